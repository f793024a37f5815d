//! The skim distance, against the true share of bases that differ.

use crate::fixtures::FOLDER;
use crate::shell::{Dir, rows};
use crate::simulation::{distance, fasta, genome, mutated, reads, with_duplicates};
use fastrand::Rng;

/// The standard output and the standard error of `obi-distance`.
fn distances(dir: &Dir, flags: &str) -> (String, String) {
    let output = dir.output(&format!("obi-distance {flags}"));
    let messages = String::from_utf8(output.stderr).unwrap();
    assert!(output.status.success(), "{messages}");
    (String::from_utf8(output.stdout).unwrap(), messages)
}

fn cell(table: &str, a: usize, b: usize) -> f64 {
    rows(table)[a + 1][b + 1].parse().unwrap()
}

#[test]
fn skims_deep_reads_and_assemblies_give_the_true_distance_by_every_route() {
    let dir = Dir::new();
    let mut rng = Rng::with_seed(1);
    let ancestor = genome(&mut rng, 300_000);
    let genomes: Vec<_> = (0..5).map(|_| mutated(&mut rng, &ancestor, 0.015)).collect();
    dir.write("in/a.fa", fasta(&genomes[0]));
    // The errors of two deep samples match each other, and must not count as likeness.
    for (name, index, depth, error_rate) in
        [("b", 1, 1.0, 0.002), ("c", 2, 3.0, 0.01), ("d", 3, 20.0, 0.01), ("e", 4, 20.0, 0.01)]
    {
        dir.write(&format!("in/{name}.fa"), reads(&mut rng, &genomes[index], depth, error_rate).concat());
    }
    dir.run("obi-build in --sample-per file -p 1 -o all.obi; obi-distance -i all.obi --partial -o sums/");
    let (table, messages) = distances(&dir, "-i all.obi --metric skim --profiles profiles.tsv");
    let (corrected, _) = distances(&dir, "--combine sums --metric skim --jukes-cantor");
    for (a, b) in (0..5).flat_map(|a| (0..a).map(move |b| (a, b))) {
        let found = cell(&table, a, b);
        let tolerance = if b == 1 || a == 1 { 0.08 } else { 0.03 };
        assert!((found / distance(&genomes[a], &genomes[b]) - 1.0).abs() < tolerance, "{a} {b}\n{table}");
        assert_eq!((cell(&table, b, a), cell(&table, a, a)), (found, 0.0));
        assert!((cell(&corrected, a, b) + 0.75 * (1.0 - found / 0.75).ln()).abs() < 1e-8);
    }
    assert!(
        messages.contains("assemblies, and so not corrected: \"a\";") && !messages.contains("warning"),
        "{messages}"
    );
    let profiles = String::from_utf8(dir.read("profiles.tsv")).unwrap();
    let kinds: Vec<_> = rows(&profiles).iter().map(|row| row[1]).collect();
    assert_eq!(kinds, ["kind", "assembly", "reads", "reads", "reads", "reads"]);
    assert_eq!(distances(&dir, "--combine sums --metric skim -t 1"), (table.clone(), messages));
    let (near, _) = distances(&dir, "--combine sums --metric skim --max-distance 0.5");
    assert_eq!(rows(&near)[0], ["a", "b", rows(&table)[1][2]]);

    let (mash, warning) = distances(&dir, "--combine sums --metric mash");
    assert!(cell(&mash, 0, 4) > 1.5 * cell(&table, 0, 4));
    assert!(warning.contains("like reads: \"b\", \"c\", \"d\" and 1 more") && warning.contains("--metric skim"));
    assert_eq!(distances(&dir, "--combine sums --metric mash --assemblies b,c d e").1, "");

    // A threshold drops k-mers of the genome too.
    dir.run("obi-build in/a.fa -o a.obi; obi-build in/d.fa --min-count 10 -o d.obi");
    let (bounded, _) = distances(&dir, "-i a.obi d.obi --metric skim");
    assert!((cell(&bounded, 0, 1) / distance(&genomes[0], &genomes[3]) - 1.0).abs() < 0.03, "{bounded}");
}

#[test]
fn organelles_are_taken_out_of_the_distance_by_every_route() {
    let dir = Dir::new();
    let mut rng = Rng::with_seed(3);
    let [nucleus, organelle] = [1_000_000, 60_000].map(|bases| genome(&mut rng, bases));
    let relative = mutated(&mut rng, &nucleus, 0.04);
    dir.write(
        "a.fa",
        [reads(&mut rng, &nucleus, 1.5, 0.002), reads(&mut rng, &organelle, 60.0, 0.002)].concat().concat(),
    );
    // An organelle may change more slowly than its nucleus, as in plants, or faster, as in animals.
    for rate in [0.0, 0.01, 0.1] {
        let other = mutated(&mut rng, &organelle, rate);
        dir.write(
            "b.fa",
            [reads(&mut rng, &relative, 1.5, 0.002), reads(&mut rng, &other, 40.0, 0.002)].concat().concat(),
        );
        dir.run("obi-build a.fa b.fa --sample-per file -p 2 -o all.obi; obi-distance -i all.obi --partial -o all.dst");
        let (table, messages) = distances(&dir, "-i all.obi --metric skim");
        assert!((cell(&table, 0, 1) / distance(&nucleus, &relative) - 1.0).abs() < 0.05, "{rate}: {table}");
        assert_eq!(messages, "");
        assert_eq!(distances(&dir, "--combine all.dst --metric skim").0, table);
    }
}

#[test]
fn duplicates_organelles_contamination_and_noise_are_warned_of() {
    let dir = Dir::new();
    let mut rng = Rng::with_seed(2);
    let [nucleus, organelle, stranger] = [500_000, 16_000, 500_000].map(|bases| genome(&mut rng, bases));
    let relative = mutated(&mut rng, &nucleus, 0.05);
    let with_organelle = |rng: &mut Rng, genome: &[u8]| {
        [reads(rng, genome, 1.0, 0.002), reads(rng, &organelle, 300.0, 0.002)].concat().concat()
    };
    let cases = [
        (with_duplicates(&reads(&mut rng, &nucleus, 3.0, 0.002)), fasta(&relative), "duplicate"),
        (with_organelle(&mut rng, &nucleus), with_organelle(&mut rng, &relative), "organelle"),
        (reads(&mut rng, &[&nucleus[..], &stranger].concat(), 2.0, 0.002).concat(), fasta(&relative), "contaminated"),
        (reads(&mut rng, &nucleus, 0.5, 0.002).concat(), fasta(&mutated(&mut rng, &nucleus, 0.001)), "chance"),
    ];
    for (first, second, word) in cases {
        dir.write("a.fa", first);
        dir.write("b.fa", second);
        dir.run("obi-build a.fa b.fa --sample-per file -o all.obi");
        let (_, messages) = distances(&dir, "-i all.obi --metric skim");
        assert!(messages.lines().any(|line| line.contains("warning") && line.contains(word)), "{word}: {messages}");
    }
}

#[test]
fn what_cannot_give_a_skim_distance_or_a_tree_is_refused() {
    let dir = Dir::new();
    dir.run("obi-build test-data/genomes --sample-per file -o all.obi; obi-merge all.obi --no-counts -o sets.obi");
    assert_eq!(distances(&dir, "-i all.obi --metric mash").1, "");
    dir.fails("obi-distance -i sets.obi --metric skim", 1, &["--no-counts"]);
    for flags in ["--metric skim", "--format newick --bootstrap 5"] {
        dir.fails(&format!("obi-distance --combine {FOLDER}/v1/merged.dst {flags}"), 1, &["merged.dst", "--partial"]);
    }
    assert_eq!(
        distances(&dir, &format!("--combine {FOLDER}/v1/merged.dst --metric mash --format newick")).0,
        distances(&dir, &format!("-i {FOLDER}/v1/merged.obi --metric mash --format newick")).0
    );
    for (flags, word) in [
        ("--jukes-cantor", "mash or skim"),
        ("--bootstrap 5", "newick"),
        ("--profiles p.tsv", "skim"),
        ("--metric containment --format newick", "direction"),
        ("--metric skim --assemblies nobody", "nobody"),
    ] {
        dir.fails(&format!("obi-distance -i all.obi {flags}"), 2, &[word]);
    }
}
