//! However the work is cut up, the index is the same, byte for byte.

use crate::reference::*;
use crate::shell::Dir;
use fastrand::Rng;

const REST: &str = "obi-count | obi-compact --min-count 2 | obi-unitig | obi-mphf $EVIDENCE";

#[test]
fn every_way_to_build_gives_the_same_index() {
    let dir = Dir::new();
    let mut rng = Rng::with_seed(30);
    let source = genome(&mut rng, 150_000);
    dir.write("a.fa", fasta(&reads(&mut rng, &source, 2000)));
    dir.write("b.fa", fasta(&[&source, &source[1000..]]));
    for (k, evidence) in [(31, "dense"), (21, "exact"), (40, "approx")] {
        let run =
            |script: &str| dir.run(&format!("rm -rf work; EVIDENCE='--evidence {evidence}' K='-k {k}'; {script}"));
        let build = "obi-build a.fa b.fa $K -p 2 --min-count 2 $EVIDENCE";
        run(&format!("{build} -o expected"));
        let ways = [
            format!("{build} -t 1"),
            format!("{build} -t 9"),
            format!("OBI_SIMD=scalar {build}"),
            format!("OBI_SIMD=avx2 {build}"),
            format!("{build} --memory 48M"),
            format!("{build} --keep-intermediate work"),
            format!("{build} -o work/; cat work/*"),
            format!("{build} --until count | obi-compact --min-count 2 | obi-unitig | obi-mphf $EVIDENCE"),
            format!("{build} --until compact | obi-mphf $EVIDENCE"),
            format!("{build} --until compact -o work/; obi-mphf $EVIDENCE work -t 3"),
            format!("{build} --until scatter | obi-derep | {REST}"),
            format!("cat b.fa a.fa | gzip | obi-scatter $K -p 2 | obi-derep | {REST}"),
            format!("(obi-scatter a.fa $K -p 2; obi-scatter b.fa $K -p 2) | obi-derep | {REST}"),
            format!("obi-scatter a.fa b.fa $K -p 0 | obi-derep -p 2 | {REST}"),
            format!("obi-scatter a.fa b.fa $K -p 11 -o work/; obi-derep work | obi-derep -p 2 | {REST}"),
            format!(
                "for x in a b; do obi-scatter $x.fa $K -p 2 -o work/$x/; done; for n in 0 1 2 3; do obi-derep work/?/part_0000$n.skm | {REST}; done"
            ),
            format!("{build} --keep-intermediate work --until derep >/dev/null; cat work/*.drp | {REST}"),
            format!("{build} --keep-intermediate work >/dev/null; obi-mphf $EVIDENCE $(ls -r work/*.utg)"),
        ];
        for way in ways {
            run(&format!("({way}) > found"));
            assert!(dir.read("found") == dir.read("expected"), "{evidence}: {way}");
        }
    }
}

/// Partitions of several shards, with minimizers that fill several blocks and a repeat whose copies differ.
#[test]
fn an_index_from_counted_superkmers_is_that_from_unitigs() {
    let dir = Dir::new();
    let mut rng = Rng::with_seed(31);
    let repeat = random(&mut rng, 300);
    let mut sequences = one_minimizer(&mut rng, 12_000);
    sequences.push(genome(&mut rng, 900_000));
    for _ in 0..600 {
        let change = |base| if rng.u32(..25) == 0 { ['A', 'C', 'G', 'T'][rng.usize(..4)] } else { base };
        sequences.push(repeat.chars().map(change).collect());
    }
    dir.write("in.fa", fasta(&sequences));
    for (scatter, index) in [("-p 0", ""), ("-p 1 -k 45 -m 27", "--no-counts"), ("-p 0 -k 15 -m 5", "--count-bits 0")] {
        dir.run(&format!(
            "obi-build in.fa {scatter} {index} -t 3 -o built
             obi-build in.fa {scatter} --until unitig | obi-mphf {index} | cmp - built
             obi-info --verify built"
        ));
    }
}

#[test]
fn kept_files_are_those_that_the_single_tools_write() {
    let dir = Dir::new();
    dir.run(
        "obi-build test-data/reads_?.fq.gz -p 3 --min-count 2 --keep-intermediate kept -o index.obi
         obi-scatter test-data/reads_?.fq.gz -p 3 -o own/
         obi-derep own -o own/; obi-count own -o own/; obi-compact --min-count 2 own -o own/; obi-unitig own -o own/; obi-mphf own -o own/",
    );
    let files = dir.list("own");
    assert_eq!(files.len(), 6 * 8);
    // The order of a scatter's blocks follows its threads.
    files
        .iter()
        .filter(|file| !file.ends_with(".skm"))
        .for_each(|file| dir.assert_same(&format!("own/{file}"), &format!("kept/{file}")));
}

#[test]
fn the_most_partitions_work_even_when_nearly_all_are_empty() {
    let dir = Dir::new();
    dir.run(
        "obi-build test-data/lambda.fa -p 16 -o built
         obi-scatter test-data/lambda.fa -p 16 | obi-derep | obi-count | obi-compact | obi-unitig | obi-mphf -o piped",
    );
    dir.assert_same("built", "piped");
    assert!(dir.run("obi-query -i built test-data/lambda.fa").contains("\t48472\t48472\t"));
}
