//! `obi-estimate`, run as a user runs it, against plain counts.

use crate::reference::random;
use crate::shell::Dir;
use serde_json::{Value, json};
use std::collections::{BTreeMap, HashMap};

fn estimate_of(dir: &Dir, args: &str) -> Value {
    dir.run_json(&format!("obi-estimate {args}"))
}

/// The exit code and the standard error.
fn complaint(dir: &Dir, args: &str) -> (i32, String) {
    let output = dir.output(&format!("obi-estimate {args}"));
    (output.status.code().unwrap(), String::from_utf8(output.stderr).unwrap())
}

fn reverse_complement(text: &str) -> String {
    text.chars().rev().map(|base| "ACGT".find(base).map_or(base, |code| char::from(b"TGCA"[code]))).collect()
}

/// Reads of 150 bases from both strands. One base in 200 is drawn again, sometimes as an N.
fn reads(rng: &mut fastrand::Rng, genome: &str, depth: f64) -> Vec<String> {
    let read = |_| {
        let mut read = genome[rng.usize(..=genome.len() - 150)..][..150].to_owned();
        for at in 0..150 {
            if rng.u8(..200) == 0 {
                read.replace_range(at..=at, ["A", "C", "G", "T", "N"][rng.usize(..5)]);
            }
        }
        if rng.bool() { read } else { reverse_complement(&read) }
    };
    (0..(genome.len() as f64 * depth / 150.0) as usize).map(read).collect()
}

fn fasta(sequences: &[String]) -> String {
    sequences.iter().map(|sequence| format!(">r\n{sequence}\n")).collect()
}

/// How many distinct k-mers have each count.
fn plain_spectrum(sequences: &[String], k: usize) -> BTreeMap<u64, u64> {
    let mut counts = HashMap::<String, u64>::new();
    for run in sequences.iter().flat_map(|sequence| sequence.split('N')) {
        let reverse = reverse_complement(run);
        for end in k..=run.len() {
            let canonical = std::cmp::min(&run[end - k..end], &reverse[run.len() - end..][..k]);
            *counts.entry(canonical.to_owned()).or_default() += 1;
        }
    }
    let mut spectrum = BTreeMap::new();
    counts.into_values().for_each(|count| *spectrum.entry(count).or_default() += 1);
    spectrum
}

fn rows(estimate: &Value) -> BTreeMap<u64, u64> {
    serde_json::from_value::<Vec<(u64, u64)>>(estimate["spectrum"].clone()).unwrap().into_iter().collect()
}

fn parse_rows(text: &str) -> BTreeMap<u64, u64> {
    let numbers: Vec<u64> = text.split_whitespace().map(|number| number.parse().unwrap()).collect();
    numbers.chunks(2).map(|row| (row[0], row[1])).collect()
}

#[track_caller]
fn assert_near(got: &Value, want: f64, tolerance: f64) {
    assert!((got.as_f64().unwrap() / want - 1.0).abs() < tolerance, "{got} is not near {want}");
}

#[test]
fn a_small_input_is_counted_exactly_at_any_k() {
    let mut rng = fastrand::Rng::with_seed(1);
    let long = random(&mut rng, 70_000);
    let mut sequences = reads(&mut rng, &long[..3000], 10.0);
    sequences.extend([long, "A".repeat(6000), "ACGT".repeat(40)]);
    let folder = Dir::with(&[("a.fa", &fasta(&sequences))]);
    for k in [3, 4, 16, 31, 32, 33, 63] {
        let estimate = estimate_of(&folder, &format!("a.fa -k {k}"));
        let want = plain_spectrum(&sequences, k);
        assert_eq!(rows(&estimate), want, "k {k}");
        assert_eq!(estimate["distinct"], want.values().sum::<u64>());
        assert_eq!(estimate["total"], want.iter().map(|(count, kmers)| count * kmers).sum::<u64>());
        assert_eq!((&estimate["k"], &estimate["sampling"]), (&json!(k), &json!(1)));
    }
}

#[test]
fn a_large_input_is_estimated_within_a_percent_whatever_the_order_threads_and_budget() {
    // Random 31-mers all but never repeat, so the spectrum is known without counting.
    let mut rng = fastrand::Rng::with_seed(2);
    let once = random(&mut rng, 2_500_030);
    let thrice = random(&mut rng, 500_030);
    let others = fasta(&[reverse_complement(&thrice), thrice.clone()]);
    let folder = Dir::with(&[("a.fa", &fasta(&[once, thrice])), ("b.fa", &others)]);
    let estimate = estimate_of(&folder, "a.fa b.fa -t 1");
    assert_eq!((&estimate["total"], &estimate["sampling"]), (&json!(4_000_000), &json!(4)));
    assert_near(&estimate["distinct"], 3e6, 0.01);
    assert_eq!(rows(&estimate).into_keys().collect::<Vec<_>>(), [1, 3]);
    assert_near(&estimate["spectrum"][1][1], 5e5, 0.01);

    assert_eq!(estimate_of(&folder, "b.fa a.fa -t 5 --memory 64M --report run.json"), estimate);
    let report = folder.json("run.json");
    assert_eq!((&report["input"]["sequences"], &report["output"]["distinct"]), (&json!(4), &estimate["distinct"]));
    let measured = report["memory"]["measured_bytes"].as_u64().unwrap();
    let predicted = report["memory"]["predicted_bytes"].as_u64().unwrap();
    assert!(measured <= predicted && predicted <= 64 << 20, "{report}");
}

#[test]
fn reads_have_a_valley_and_an_assembly_or_a_skim_says_why_not() {
    let mut rng = fastrand::Rng::with_seed(3);
    let genome = random(&mut rng, 50_000);
    let deep = reads(&mut rng, &genome, 40.0);
    let skim = reads(&mut rng, &genome, 0.7);
    let folder = Dir::with(&[("deep.fa", &fasta(&deep)), ("skim.fa", &fasta(&skim)), ("asm.fa", &fasta(&[genome]))]);

    let estimate = estimate_of(&folder, "deep.fa");
    assert!((3..=14).contains(&estimate["min_count"].as_u64().unwrap()), "{estimate}");
    // A read has 120 k-mers, and a base is spoiled once in 250.
    assert_near(&estimate["coverage"], 40.0 * 120.0 / 150.0 * 0.996f64.powi(31), 0.04);
    assert_near(&estimate["genome_size"], 50_000.0, 0.04);
    assert_eq!((&estimate["partition_bits"], &estimate["count_bits"]), (&json!(0), &json!(6)));

    for name in ["skim.fa", "asm.fa"] {
        let estimate = estimate_of(&folder, name);
        assert_eq!(estimate["min_count"], 1);
        assert_ne!(estimate["fit"], "good");
        assert!(estimate["min_count_reason"].as_str().unwrap().starts_with("no valley"));
    }
    let assembly = estimate_of(&folder, "asm.fa");
    assert_eq!((&assembly["count_bits"], assembly.get("coverage")), (&json!(0), None));
}

#[test]
fn a_build_takes_the_estimate_and_finds_the_same_valley_by_itself() {
    let mut rng = fastrand::Rng::with_seed(4);
    let genome = random(&mut rng, 10_000) + &"AC".repeat(200);
    let folder = Dir::with(&[("r.fa", &fasta(&reads(&mut rng, &genome, 30.0)))]);
    folder.run("obi-estimate r.fa -k 21 --entropy 0.8 --entropy-level 4 -o e.json");
    let estimate = folder.json("e.json");
    let unfiltered = estimate_of(&folder, "r.fa -k 21");
    assert!(estimate["total"].as_u64().unwrap() < unfiltered["total"].as_u64().unwrap());

    folder.run("obi-build r.fa --params e.json --spectrum all.txt -o given.obi");
    folder.run("obi-build r.fa -k 21 --entropy 0.8 --entropy-level 4 --min-count auto -o auto.obi");
    let mut kept = rows(&estimate);
    assert_eq!(parse_rows(&folder.run("cat all.txt")), kept);
    assert_eq!(estimate_of(&folder, "--histogram all.txt")["min_count"], estimate["min_count"]);
    kept = kept.split_off(&estimate["min_count"].as_u64().unwrap());
    assert!(!kept.contains_key(&1));
    for index in ["given.obi", "auto.obi"] {
        assert_eq!(parse_rows(&folder.run(&format!("obi-dump {index} --format histo"))), kept);
    }
}

#[test]
fn every_counters_layout_gives_the_same_spectrum() {
    let folder = Dir::with(&[
        ("jellyfish", "0 0\n1 900\n2 40\n4 7\n"),
        ("kmc", "1\t900\n2\t40\n3\t0\n4\t7\n5\t0\n"),
        ("edited", "\u{feff}# by hand\r\n\r\n  4 7\r\n1 900\r\n2 40"),
        ("ntcard", "F1\t1008\nF0\t947\n1\t900\n2\t40\n3\t0\n4\t7\n"),
        ("old-ntcard", "F1\t1008\nF0\t947\nf1\t900\nf2\t40\nf3\t0\nf4\t7\n"),
        ("table", "k\tf\tn\n21\t1\t900\n21\t2\t40\n21\t3\t0\n21\t4\t7\n"),
        ("tables", "k\tf\tn\n21\t1\t900\n21\t2\t40\n21\t4\t7\n31\t1\t5\n"),
        ("part0", "1 400\n4 7\n"),
        ("part1", ""),
        ("part2", "1 500\n2 40\n"),
    ]);
    for args in ["jellyfish", "kmc", "edited", "ntcard", "old-ntcard", "table", "tables -k 21", "part0 part1 part2"] {
        let estimate = estimate_of(&folder, &format!("--histogram {args}"));
        assert_eq!(estimate["spectrum"], json!([[1, 900], [2, 40], [4, 7]]), "{args}");
        assert_eq!((&estimate["distinct"], &estimate["total"]), (&json!(947), &json!(1008)), "{args}");
        assert_eq!(estimate.get("k"), args.starts_with("table").then_some(&json!(21)), "{args}");
        assert_eq!(estimate.get("entropy"), None);
    }
    let labelled = estimate_of(&folder, "--histogram kmc -k 25 --entropy 0.7");
    assert_eq!(json!([labelled["k"], labelled["entropy"], labelled["entropy_level"]]), json!([25, 0.7, 6]));
}

#[test]
fn ntcards_totals_count_what_lies_beyond_its_last_row() {
    let folder = Dir::with(&[("h", "F1\t900000000\nF0\t40000001\n1\t30000000\n2\t500\n")]);
    let estimate = estimate_of(&folder, "--histogram h");
    assert_eq!((&estimate["total"], &estimate["partition_bits"]), (&json!(900_000_000), &json!(3)));
}

#[test]
fn what_is_not_a_histogram_is_refused_by_line_and_leaves_no_output() {
    let long = "7".repeat(100_000);
    let cases = [
        ("1 5\n2 x\n", 1, "line 2: expected a histogram's two whole numbers"),
        ("1 5\n2\n", 1, "line 2: expected"),
        ("1 -5\n", 1, "line 1: expected"),
        ("1 5 6\n", 1, "line 1: expected"),
        ("1 18446744073709551616\n", 1, "line 1: expected"),
        (&long, 1, "line 1: expected"),
        (">r\nACGT\n", 1, "line 1: this is a sequence file"),
        ("ACGTA\t3\n", 1, "line 1: this is a list of k-mers"),
        ("F1\t14\nF0\t0\n1\t9223372036854775808\n", 1, "line 3: ntCard had too few k-mers"),
        ("k\tf\tn\n21\t1\n", 1, "line 2: expected three"),
        ("k\tf\tn\n21\t1\t5\n31\t1\t5\n", 2, "the table holds k = 21, 31; choose one with -k"),
    ];
    for (text, code, words) in cases {
        let folder = Dir::with(&[("h", text)]);
        let (got, message) = complaint(&folder, "--histogram h -o e.json");
        assert!(got == code && message.contains(&format!("h: {words}")), "{got}: {message}");
        assert_eq!(folder.list(".").len(), 2);
    }
}

#[test]
fn histograms_of_different_k_are_not_mixed() {
    let folder = Dir::with(&[("a", "k\tf\tn\n21\t1\t5\n"), ("b", "k\tf\tn\n31\t1\t5\n")]);
    assert!(complaint(&folder, "--histogram a b").1.contains("b: this histogram is for k = 31"));
    assert!(complaint(&folder, "--histogram a -k 31").1.contains("no rows for -k 31"));
}

#[test]
fn no_kmers_give_an_empty_estimate_and_a_warning() {
    let folder = Dir::with(&[("short.fa", ">r\nACGT\n"), ("empty", ""), ("from-two", "2\t50\n3\t9\n")]);
    for args in ["short.fa", "--histogram empty"] {
        let estimate = estimate_of(&folder, args);
        assert_eq!(json!([estimate["distinct"], estimate["min_count"], estimate["spectrum"]]), json!([0, 1, []]));
        assert!(complaint(&folder, args).1.contains("warning"));
    }
    assert!(complaint(&folder, "--histogram from-two").1.contains("warning: no k-mer has count 1"));
}

#[test]
fn a_budget_below_the_plans_least_is_refused_and_that_least_works() {
    let folder = Dir::with(&[("a.fa", ">r\nACGTTGCA\n")]);
    let least = estimate_of(&folder, "a.fa --plan")["least_budget_bytes"].as_u64().unwrap();
    assert_eq!(estimate_of(&folder, &format!("a.fa -k 5 --memory {least}"))["total"], 4);
    let (code, message) = complaint(&folder, &format!("a.fa --memory {}", least - 1));
    assert!(code == 3 && message.contains("use --memory"), "{message}");
}

#[test]
fn the_suggested_m_grows_with_the_kmers_that_are_kept() {
    let dir = Dir::new();
    for (k, kmers, m) in [(31, 10_u64, 15), (31, 3_000_000_000, 15), (31, 30_000_000_000, 17), (21, 3_000_000_000, 15)]
    {
        dir.write("histo", format!("1 {kmers}\n"));
        assert_eq!(estimate_of(&dir, &format!("--histogram -k {k} histo"))["minimizer_size"], m, "k {k}, {kmers}");
    }
    assert!(estimate_of(&dir, "--histogram histo").get("minimizer_size").is_none());
    // A genome of 3 Gbp at a depth of 25, under 9 billion errors.
    let peak = (8..50).map(|count| format!("{count} {:.0}\n", 2.4e8 * (-f64::from(count - 25).powi(2) / 50.0).exp()));
    dir.write(
        "histo",
        "1 9000000000\n2 90000000\n3 4000000\n4 500000\n5 200000\n6 200000\n7 400000\n".to_owned()
            + &peak.collect::<String>(),
    );
    assert_eq!(estimate_of(&dir, "--histogram -k 31 histo")["minimizer_size"], 15);
}

#[test]
fn a_crowded_index_is_warned_of_with_the_m_that_cures_it() {
    let dir = Dir::new();
    let mut rng = fastrand::Rng::with_seed(9);
    dir.write("a.fa", fasta(&[random(&mut rng, 650_000)]));
    dir.write("b.fa", fasta(&[random(&mut rng, 650_000)]));
    let warnings = |script: &str| dir.run(&format!("({script}) 2>&1 > /dev/null"));
    let m = &estimate_of(&dir, "-k 13 a.fa b.fa")["minimizer_size"];
    assert_eq!(warnings(&format!("obi-build -k 13 -m {m} a.fa b.fa | obi-info")), "");
    assert_eq!(warnings("for x in a b; do obi-build -k 13 $x.fa -o $x.obi; done"), "");
    // Samples that are merged need one m, so --params leaves it alone.
    for script in [
        "obi-estimate -k 13 a.fa b.fa | obi-build a.fa b.fa --params - -o all.obi",
        "obi-build -k 13 a.fa b.fa --until compact | obi-mphf",
        "obi-build -k 13 a.fa b.fa --sample-per file",
        "obi-merge a.obi b.obi",
        "obi-info all.obi",
        "obi-info --quick all.obi",
    ] {
        let said = warnings(script);
        assert!(said.contains("crowded") && said.ends_with(&format!("with -m {m}\n")), "{script}: {said}");
    }
}
