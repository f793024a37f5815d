//! `obi-screen` on mixtures whose truth is known.

use crate::fixtures::FOLDER;
use crate::mixtures::{NamedRow, mutated, named_rows, sequenced};
use crate::reference::{count, fasta, random};
use crate::shell::Dir;
use fastrand::Rng;

/// A folder with `references.obi`, whose references are named `s0`, `s1` and so on.
fn with_references(genomes: &[String], flags: &str) -> Dir {
    let dir = Dir::with(&[("references.fa", &fasta(genomes))]);
    dir.run(&format!("obi-build references.fa --sample-per record {flags} -o references.obi"));
    dir
}

fn screen(dir: &Dir, reads: &[String]) -> Vec<NamedRow> {
    dir.write("reads.fa", fasta(reads));
    named_rows(&dir.run("obi-screen -i references.obi reads.fa"))
}

fn names(rows: &[NamedRow]) -> Vec<&str> {
    rows.iter().map(|row| row.text("reference")).collect()
}

/// Strains that each come from an earlier one.
fn strains(rng: &mut Rng, bases: usize, count: usize, rate: f64) -> Vec<String> {
    let mut strains = vec![random(rng, bases)];
    while strains.len() < count {
        let parent = strains[rng.usize(..strains.len())].clone();
        strains.push(mutated(rng, &parent, rate));
    }
    strains
}

#[test]
fn the_counts_equal_those_on_strings_and_every_route_gives_the_same_bytes() {
    let mut rng = Rng::with_seed(1);
    for (k, flags) in [(31, ""), (40, "--evidence exact -p 0"), (21, "--no-counts -p 9")] {
        let mut genomes = strains(&mut rng, 8000, 3, 0.01);
        genomes.push(crate::reference::genome(&mut rng, 8000));
        let dir = with_references(&genomes, &format!("-k {k} {flags}"));
        let reads =
            [(1, 20.0), (3, 6.0)].map(|(place, depth)| sequenced(&mut rng, &genomes[place], depth, 0.01)).concat();
        let rows = screen(&dir, &reads);
        assert_eq!(names(&rows), ["s1", "s3"]);
        let in_reads = count(&reads, k);
        for (row, genome) in rows.iter().zip([&genomes[1], &genomes[3]]) {
            let kmers = count(&[genome], k);
            row.assert_near("kmers", kmers.len() as f64, 0.0);
            row.assert_near("seen", kmers.keys().filter(|kmer| in_reads.contains_key(*kmer)).count() as f64, 0.0);
        }
        dir.run(&format!(
            "obi-screen -i references.obi reads.fa -t 1 > one
             gzip < reads.fa | obi-screen -i references.obi -t 3 > piped
             obi-build reads.fa -k {k} -p 2 -o parts/; obi-screen -i references.obi parts > folder
             obi-build reads.fa -k {k} --evidence exact | obi-screen -i references.obi --reads-index - > index"
        ));
        ["piped", "folder", "index"].iter().for_each(|other| dir.assert_same("one", other));
    }
}

#[test]
fn among_many_relatives_only_the_strains_that_are_there_are_named() {
    let mut rng = Rng::with_seed(2);
    let genomes = strains(&mut rng, 30_000, 100, 0.002);
    let dir = with_references(&genomes, "");
    for (mixture, error_rate) in [
        (&[(70, 30.0)][..], 0.02),
        (&[(5, 0.5)], 0.002),
        (&[(99, 30.0), (40, 2.0)], 0.002),
        (&[(0, 12.0), (61, 8.0), (33, 5.0)], 0.005),
    ] {
        let reads = mixture.iter().flat_map(|&(place, depth)| sequenced(&mut rng, &genomes[place], depth, error_rate));
        let expected: Vec<_> = mixture.iter().map(|(place, _)| format!("s{place}")).collect();
        assert_eq!(names(&screen(&dir, &reads.collect::<Vec<_>>())), expected);
    }
    let unknown = mutated(&mut rng, &genomes[50], 0.02);
    let rows = screen(&dir, &sequenced(&mut rng, &unknown, 20.0, 0.005));
    assert_eq!(names(&rows), ["s50"]);
    rows[0].assert_near("identity", 98.0, 0.3);
}

#[test]
fn the_identity_holds_at_low_depth_with_duplicates_repeats_and_an_organelle() {
    let mut rng = Rng::with_seed(3);
    let organelle = random(&mut rng, 2000);
    let nuclear = random(&mut rng, 600_000) + &random(&mut rng, 20_000).repeat(4);
    let dir = with_references(&[nuclear.clone() + &organelle, random(&mut rng, 5000)], "");
    for (rate, duplicated) in [(0.0, 0), (0.03, 0), (0.03, 1500)] {
        let organism = mutated(&mut rng, &nuclear, rate);
        let mut reads = sequenced(&mut rng, &organism, 1.0, 0.005);
        reads.extend_from_within(..duplicated);
        reads.extend(sequenced(&mut rng, &organelle, 300.0, 0.005));
        let rows = screen(&dir, &reads);
        assert_eq!(names(&rows), ["s0"]);
        rows[0].assert_near("identity", 100.0 - 100.0 * rate, 0.5);
        assert_eq!(rows[0].text("note").contains("duplicates"), duplicated > 0);
    }
}

/// Checks that the identity is within half a point of the truth, and within the error that the row claims.
#[track_caller]
fn assert_honest_identity(row: &NamedRow, reference: &str, organism: &str) {
    let truth = 100.0 * (1.0 - crate::simulation::distance(reference.as_bytes(), organism.as_bytes()));
    row.assert_near("identity", truth, row.number("identity_error").min(0.5));
}

#[test]
fn the_ends_of_repeats_are_not_taken_for_duplicates() {
    let mut rng = Rng::with_seed(7);
    let mut reference = String::new();
    // As in a malaria parasite, microsatellites with a flaw or two lie all over the genome.
    while reference.len() < 3_000_000 {
        let unit = ["A", "AT", "AAT", "ATAC"][rng.usize(..4)];
        reference += &(random(&mut rng, 250) + &mutated(&mut rng, &unit.repeat(60 / unit.len()), 0.03));
    }
    let dir = with_references(std::slice::from_ref(&reference), "");
    let organism = mutated(&mut rng, &reference, 0.03);
    let rows = screen(&dir, &sequenced(&mut rng, &organism, 0.7, 0.002));
    assert_honest_identity(&rows[0], &reference, &organism);
    assert_eq!(rows[0].text("note"), "-");
}

#[test]
fn duplicates_with_errors_of_their_own_are_allowed_for() {
    let mut rng = Rng::with_seed(8);
    let reference = random(&mut rng, 1_500_000);
    let dir = with_references(std::slice::from_ref(&reference), "");
    for (rate, error_rate, duplicated_share) in [(0.0, 0.003, 0.25), (0.03, 0.01, 0.25), (0.0, 0.003, 1.0)] {
        let organism = mutated(&mut rng, &reference, rate);
        let mut fragments = sequenced(&mut rng, &organism, 0.7, 0.0);
        fragments.extend_from_within(..(duplicated_share * fragments.len() as f64) as usize);
        let reads: Vec<_> = fragments.iter().map(|fragment| mutated(&mut rng, fragment, error_rate)).collect();
        let rows = screen(&dir, &reads);
        assert_honest_identity(&rows[0], &reference, &organism);
        assert!(rows[0].text("note").contains("duplicates"));
    }
}

#[test]
fn a_distant_relative_is_named_as_left_out_and_listed_on_request() {
    let mut rng = Rng::with_seed(9);
    let genomes = [(); 3].map(|()| random(&mut rng, 100_000));
    let dir = with_references(&genomes, "");
    let organisms = [genomes[0].repeat(2), mutated(&mut rng, &genomes[2], 0.13)];
    assert_eq!(
        names(&screen(&dir, &organisms.map(|genome| sequenced(&mut rng, &genome, 5.0, 0.002)).concat())),
        ["s0"]
    );
    dir.fails("obi-screen -i references.obi reads.fa --report run.json", 0, &["left out s2:", "--min-identity 0"]);
    assert_eq!(dir.json("run.json")["output"]["left_out"], serde_json::json!(["s2"]));
    let rows = named_rows(&dir.run("obi-screen -i references.obi reads.fa --min-identity 0"));
    assert_eq!(names(&rows), ["s0", "s2"]);
    rows[1].assert_near("identity", 87.0, 0.7);
}

#[test]
fn references_of_format_version_1_give_the_table_of_their_rebuilt_index() {
    let dir = Dir::new();
    let table = dir.run(&format!(
        "ln -s {FOLDER}/v1/merged.obi old.obi; obi-merge old.obi --flatten -o new.obi
         obi-dump old.obi | awk 'NR > 1 {{ for (i = 0; i < 5; i++) {{ print \">k\"; print $1 }} }}' > kmers.fa
         obi-screen -i old.obi kmers.fa > old.tsv; obi-screen -i new.obi kmers.fa | tee new.tsv"
    ));
    assert_eq!(names(&named_rows(&table)), ["a", "b"]);
    dir.assert_same("old.tsv", "new.tsv");
}

#[test]
fn errors_and_mutations_count_for_their_reference_and_unknown_reads_for_none() {
    let mut rng = Rng::with_seed(4);
    let genomes = [(); 3].map(|()| random(&mut rng, 100_000));
    let dir = with_references(&genomes[..2], "");
    let organisms =
        [(genomes[0].clone(), 10.0), (mutated(&mut rng, &genomes[1], 0.02), 6.0), (genomes[2].clone(), 4.0)];
    let rows = screen(&dir, &organisms.map(|(genome, depth)| sequenced(&mut rng, &genome, depth, 0.01)).concat());
    rows[0].assert_near("read_share", 0.5, 0.04);
    rows[1].assert_near("read_share", 0.3, 0.04);
    rows[0].assert_near("unexplained_share", 0.2, 0.05);
    rows[0].assert_near("depth", 10.0 * 0.8 * 0.99f64.powi(31), 0.3);

    assert!(screen(&dir, &sequenced(&mut rng, &genomes[2], 2.0, 0.0)).is_empty());
    dir.fails("obi-screen -i references.obi reads.fa", 0, &["found 0 of 2", "100.0% of the reads are unexplained"]);
}

#[test]
fn what_cannot_be_trusted_is_noted() {
    let mut rng = Rng::with_seed(5);
    let mut genomes = strains(&mut rng, 100_000, 2, 0.03);
    genomes.push(genomes[0].clone());
    let dir = with_references(&genomes, "");
    let sparse = screen(&dir, &sequenced(&mut rng, &genomes[1], 0.05, 0.0));
    assert!(sparse[0].text("identity") == "NA" && sparse[0].text("note").contains("too few reads"));
    let twins = screen(&dir, &sequenced(&mut rng, &genomes[0], 5.0, 0.0));
    assert!(names(&twins) == ["s0"] && twins[0].text("note").contains("cannot tell it from s2"));
    let assembled = screen(&dir, &[mutated(&mut rng, &genomes[1], 0.01)]);
    assert!(names(&assembled) == ["s1"] && assembled[0].text("note").contains("assembled"));
    assembled[0].assert_near("identity", 99.0, 0.1);

    dir.write("reads.fa", fasta(&sequenced(&mut rng, &genomes[1], 4.0, 0.0)));
    let cut = named_rows(&dir.run("obi-build reads.fa --min-count 3 -o cut.obi; obi-screen -i references.obi cut.obi"));
    assert!(cut[0].text("note").contains("--min-count 3"));
    cut[0].assert_near("identity", 100.0, 0.5);
}

#[test]
fn a_lone_reference_and_counts_beyond_a_counter_keep_their_depth() {
    let genome = random(&mut Rng::with_seed(6), 40);
    let dir = Dir::with(&[("one.fa", &fasta(&[&genome]))]);
    dir.run("obi-build one.fa -o references.obi");
    screen(&dir, &vec![genome; 70_000])[0].assert_near("depth", 70_000.0, 0.0);
}

#[test]
fn unfit_indexes_are_refused_and_a_refused_budget_names_one_that_works() {
    let dir = Dir::new();
    dir.run("obi-build test-data/genomes --sample-per file -o all.obi; ln -s test-data/genomes/dwv.fa a.fa");
    for (flags, cause) in [("-k 21", "-k 21"), ("--no-counts", "--no-counts"), ("--entropy 0.7", "entropy")] {
        dir.fails(&format!("obi-build a.fa {flags} -o a.obi; obi-screen -i all.obi a.obi"), 1, &["a.obi", cause]);
    }
    dir.fails("obi-screen -i all.obi a.obi a.fa", 2, &["--reads-index"]);
    dir.fails("obi-screen -i all.obi a.fa --min-identity 0.95", 2, &["percentage"]);
    dir.fails("obi-build a.fa --evidence approx | obi-screen -i - a.fa", 1, &["approx"]);
    let refusal = dir.fails("obi-screen -i all.obi a.fa --memory 12M", 3, &["use --memory"]);
    let budget = refusal.rsplit(' ').next().unwrap().trim();
    let table = dir.run(&format!("obi-screen -i all.obi a.fa --memory {budget} --report run.json"));
    assert_eq!(names(&named_rows(&table)), ["dwv"]);
    let memory = &dir.json("run.json")["memory"];
    assert!(memory["measured_bytes"].as_u64() <= memory["declared_bytes"].as_u64());
}

#[test]
fn the_report_draws_a_bar_per_reference_and_keeps_names_as_text() {
    let dir = Dir::new();
    let page = dir.run(
        "obi-build test-data/lambda.fa --sample '<i>' -o one.obi
         obi-screen -i one.obi test-data/lambda.fa > a.screen.tsv
         obi-screen -i one.obi test-data/genomes > b.screen.tsv
         obi-report a.screen.tsv b.screen.tsv",
    );
    assert!(page.contains("&#60;i&#62;") && !page.contains("<i>") && page.contains("No reference was found"));
    assert_eq!(page.matches("<rect").count(), 3);
    dir.fails("head -c 120 a.screen.tsv > cut.tsv; obi-report cut.tsv", 1, &["cut.tsv", "line 2"]);
}
