//! With `--format none`, `obi-query` looks up only some k-mers, and sorts the reads exactly as it does with a table.

use crate::reference::*;
use crate::shell::Dir;
use fastrand::Rng;
use obi::engine::Job;
use obi::index::set::PartitionSet;
use obi::runtime::Resources;
use obi::search::query::{Filter, Pairing, Query, ResultFormat};
use obi::seqio::Input;

/// A read whose hits may lie anywhere: it is made of stretches of `source`, foreign ones, and runs of `N` and of `A`.
fn chimera(rng: &mut Rng, source: &str) -> String {
    let longest = [40, 150, 700][rng.usize(..3)];
    let stretch = |rng: &mut Rng| {
        let length = rng.usize(..longest);
        match rng.u32(..8) {
            0..4 => source[rng.usize(..source.len() - length)..][..length].to_owned(),
            4..6 => random(rng, length),
            6 => "N".repeat(length / 4),
            _ => "A".repeat(length / 2),
        }
    };
    (0..rng.usize(1..5)).map(|_| stretch(rng)).collect()
}

fn fastq<'a>(reads: impl Iterator<Item = (usize, &'a String)>) -> String {
    let record = |(number, read): (usize, &String)| {
        format!("@r{}/{}\n{read}\n+\n{}\n", number / 2, number % 2 + 1, "I".repeat(read.len()))
    };
    reads.map(record).collect()
}

/// Filters the files of `dir`, and gives the reads that were kept and those that were discarded.
fn sorted(dir: &Dir, pairing: Pairing, filter: &Filter, format: ResultFormat, chunk_bytes: usize) -> [Vec<u8>; 2] {
    let files: &[&str] = if pairing == Pairing::Files { &["1.fq", "2.fq"] } else { &["all.fq"] };
    let files: Vec<_> = files.iter().map(|file| dir.path(file)).collect();
    let query = Query {
        index: PartitionSet::open(&[dir.path("index")], true, &std::env::temp_dir()).unwrap().into(),
        inputs: Input::resolve(&files, None).unwrap(),
        pairing,
        checks_names: true,
        format,
        detail: false,
        sample_bounds: Default::default(),
        table: (format != ResultFormat::None).then(|| dir.path("table")),
        filter: Filter { keep: vec![dir.path("kept")], discard: vec![dir.path("rest")], ..filter.clone() },
        chunk_bytes,
    };
    query.run(&Resources { threads: 2, ..Resources::default() }).unwrap();
    ["kept", "rest"].map(|file| dir.read(file))
}

#[test]
fn the_same_reads_are_kept_with_any_flags_pairing_and_index() {
    let mut rng = Rng::with_seed(70);
    let builds = [
        "",
        "-k 47 --no-counts",
        "-k 21 --entropy 0.7",
        "--evidence exact",
        "--evidence approx --fingerprint-bits 6",
        "--evidence approx --fingerprint-bits 2 --window 4",
        "--sample-per record",
        "-k 15 --sample-per record --evidence exact",
    ];
    let mut runs_that_part_the_reads = 0;
    for flags in builds {
        let dir = Dir::new();
        let source = genome(&mut rng, 4000);
        dir.write("in.fa", fasta(&[&source[..2500], &source[1500..], &"A".repeat(80)]));
        dir.run(&format!("obi-build in.fa -p 1 {flags} -o index"));
        let reads: Vec<_> = (0..300).map(|_| chimera(&mut rng, &source)).collect();
        dir.write("all.fq", fastq(reads.iter().enumerate()));
        dir.write("1.fq", fastq(reads.iter().enumerate().step_by(2)));
        dir.write("2.fq", fastq(reads.iter().enumerate().skip(1).step_by(2)));
        for round in 0..12 {
            let pairing = [Pairing::Single, Pairing::Files, Pairing::Interleaved][round % 3];
            let min_hits = [1, 1, 0, 2, rng.u64(..40), rng.u64(..400)][rng.usize(..6)];
            let min_fraction = [0.0, 0.0, 0.5, 1.0, rng.f64(), rng.f64() / 8.0][rng.usize(..6)];
            let filter = Filter { min_hits, min_fraction, ..Filter::default() };
            let chunk_bytes = [5000, 1 << 20][round % 2];
            let expected = sorted(&dir, pairing, &filter, ResultFormat::Tsv, 1 << 20);
            let found = sorted(&dir, pairing, &filter, ResultFormat::None, chunk_bytes);
            assert!(found == expected, "{flags}: round {round}, {min_hits} hits and {min_fraction}");
            runs_that_part_the_reads += usize::from(expected.iter().all(|reads| !reads.is_empty()));
        }
    }
    assert!(runs_that_part_the_reads > 70, "{runs_that_part_the_reads}");
}

#[test]
fn nothing_is_printed_and_the_report_claims_no_hits() {
    let dir = Dir::new();
    let query = "obi-query -i index test-data/lambda.fa test-data/genomes/dwv.fa --format none";
    dir.run("obi-build test-data/lambda.fa -o index");
    let output = dir.output(&format!("{query} --keep kept.fa --discard rest.fa --report run.json"));
    assert!(output.status.success() && output.stdout.is_empty() && output.stderr.is_empty());
    dir.run("cmp kept.fa test-data/lambda.fa; cmp rest.fa test-data/genomes/dwv.fa");
    let report = dir.json("run.json");
    assert_eq!(report["output"]["kept"], 1);
    assert!(report["output"]["hits"].is_null() && report["input"]["kmers"].is_null());
    dir.fails(query, 2, &["--keep or --discard"]);
    dir.fails(&format!("{query} --keep kept.fa -o table"), 2, &["--output"]);
}
