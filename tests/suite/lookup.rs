//! What each kind of evidence answers, through the Rust API.

use crate::reference::*;
use crate::shell::Dir;
use fastrand::Rng;
use obi::Index;

fn check(index: &Index, expected: &Counts, queries: &[String], exact: bool) {
    assert_eq!(index.kmers(), expected.len() as u64);
    for query in queries.iter().flat_map(|query| [query.clone(), reverse_complement(&query.to_uppercase())]) {
        let kmers = positions(&query, index.k());
        let found = index.counts(query.as_bytes()).unwrap();
        assert_eq!(kmers.len(), found.len());
        for (kmer, found) in kmers.iter().zip(found) {
            let count = kmer.as_ref().map(|kmer| expected.get(&canonical(kmer)).copied().unwrap_or(0));
            assert!(found == count || (!exact && count == Some(0)), "{kmer:?}: {found:?}, not {count:?}");
            assert_eq!(kmer.as_ref().map(|kmer| index.count(kmer.as_bytes()).unwrap()), found);
        }
    }
    if exact {
        assert!(index.iter().unwrap().collect::<Result<Counts, _>>().unwrap() == *expected);
    }
}

/// The kernels that this process does not use give the same answers from `index`.
fn check_kernels(dir: &Dir, queries: &[String]) {
    dir.write("queries.fa", fasta(queries));
    dir.run(
        "for simd in scalar avx2 best; do OBI_SIMD=$simd obi-query -i index queries.fa --format kmers > $simd; done",
    );
    dir.assert_same("scalar", "best");
    dir.assert_same("avx2", "best");
}

#[test]
fn every_kmer_is_found_on_both_strands_with_its_count_and_no_other() {
    let mut rng = Rng::with_seed(40);
    for round in 0..30 {
        let dir = Dir::new();
        let (k, m) = scheme(&mut rng, round);
        let p = rng.u32(..4);
        let source = genome(&mut rng, 3000);
        let sequences = reads(&mut rng, &source, 100);
        // Other reads of the same genome miss by a single base, which is the hardest kind of miss.
        let queries = [&sequences[..20], &reads(&mut rng, &source, 20), &[source]].concat();
        dir.write("in.fa", fasta(&sequences));
        let counts = count(&sequences, k);
        let ones = counts.keys().map(|kmer| (kmer.clone(), 1)).collect();
        for evidence in [
            "dense".to_owned(),
            format!("exact --block-bits {}", rng.u32(..9)),
            format!("approx --fingerprint-bits {}", rng.u32(1..=32)),
        ] {
            let values = [String::new(), "--no-counts".to_owned(), format!("--count-bits {}", rng.u32(..6))]
                [rng.usize(..3)]
            .clone();
            let output = dir.output(&format!(
                "obi-build in.fa -k {k} -m {m} -p {p} --evidence {evidence} {values} -o index; obi-info --verify index"
            ));
            assert!(output.status.success() && output.stderr.is_empty(), "{}", String::from_utf8_lossy(&output.stderr));
            let expected = if values == "--no-counts" { &ones } else { &counts };
            check(&Index::open(dir.path("index")).unwrap(), expected, &queries, !evidence.starts_with("approx"));
            check_kernels(&dir, &queries);
        }
    }
}

#[test]
fn huge_buckets_and_minimizers_that_occur_twice_are_answered_exactly() {
    let dir = Dir::new();
    let mut rng = Rng::with_seed(41);
    let mut sequences = one_minimizer(&mut rng, 3000);
    let minimizer = sequences[0][16..31].to_owned();
    for second in [minimizer.clone(), reverse_complement(&minimizer)] {
        sequences.extend((0..200).map(|gap| {
            random(&mut rng, 20) + &minimizer + &random(&mut rng, gap % 3) + &second + &random(&mut rng, 20)
        }));
    }
    rng.shuffle(&mut sequences);
    // From a few super-k-mers per minimizer, which share a cell, to many, which are cut into ever more bands.
    for indexed in [14, 16, 20, 31, 40, 200, 1000, 3000] {
        dir.write("in.fa", fasta(&sequences[..indexed]));
        dir.run("obi-build in.fa -o index");
        check_kernels(&dir, &sequences[..indexed + 200]);
        check(
            &Index::open(dir.path("index")).unwrap(),
            &count(&sequences[..indexed], 31),
            &sequences[indexed / 2..indexed + 200],
            true,
        );
    }
}

#[test]
fn the_copies_of_a_repeat_are_told_apart_however_crowded_their_minimizers_are() {
    let mut rng = Rng::with_seed(44);
    for (k, m, copies) in
        [(31, 15, 60), (31, 15, 600), (31, 15, 6000), (33, 17, 600), (21, 11, 600), (63, 15, 300), (9, 3, 300)]
    {
        let dir = Dir::new();
        let repeat = random(&mut rng, k + 24);
        let mut mutate = |base| if rng.u32(..12) == 0 { b"ACGT"[rng.usize(..4)] as char } else { base };
        let sequences: Vec<String> = (0..copies + 100).map(|_| repeat.chars().map(&mut mutate).collect()).collect();
        dir.write("in.fa", fasta(&sequences[..copies]));
        dir.run(&format!("obi-build in.fa -k {k} -m {m} -p 0 -o index; obi-info --verify index"));
        let queries = &sequences[copies - 50..];
        check(&Index::open(dir.path("index")).unwrap(), &count(&sequences[..copies], k), queries, true);
        check_kernels(&dir, queries);
    }
}

#[test]
fn perfect_hashes_of_every_small_size_build_in_silence() {
    let dir = Dir::new();
    dir.write("in.fa", fasta(&[random(&mut Rng::with_seed(42), 600_000)]));
    for p in [7, 8, 10, 13, 16] {
        let output = dir.output(&format!("obi-build in.fa -p {p} --evidence exact | obi-info --verify"));
        assert!(output.status.success() && output.stderr.is_empty(), "{}", String::from_utf8_lossy(&output.stderr));
    }
}

#[test]
fn false_positives_come_at_the_stated_rate_and_fall_with_the_window() {
    let dir = Dir::new();
    let mut rng = Rng::with_seed(43);
    let known = random(&mut rng, 200_000);
    let absent = random(&mut rng, 1_000_000);
    dir.write("in.fa", fasta(&[&known]));
    for (bits, window) in [(1, 1), (4, 1), (8, 1), (12, 1), (32, 1), (4, 2), (2, 5)] {
        let flags = format!("-p 0 --evidence approx --fingerprint-bits {bits} --window {window} --no-counts");
        let facts = dir.run_json(&format!("obi-build in.fa {flags} -o index; obi-info --json index"));
        let index = Index::open(dir.path("index")).unwrap();
        assert!(index.counts(known.as_bytes()).unwrap() == vec![Some(1); known.len() - 30]);
        assert!(facts["bits_per_kmer"].as_f64().unwrap() <= f64::from(bits) + 3.5);

        let counts = index.counts(absent.as_bytes()).unwrap();
        let runs: Vec<_> = counts.split(|count| *count == Some(0)).map(<[_]>::len).filter(|&run| run > 0).collect();
        assert!(runs.iter().all(|&run| run >= window as usize));
        // A position is a hit if a run of `window` starts at it, or starts up to `window` − 1 before it after a miss.
        let one = 0.5f64.powi(bits);
        let rate = one.powi(window) * (1.0 + f64::from(window - 1) * (1.0 - one));
        let found = runs.iter().sum::<usize>() as f64;
        let expected = rate * counts.len() as f64;
        assert!(
            (found - expected).abs() <= 5.0 * (expected * f64::from(window)).sqrt(),
            "{flags}: {found} for {expected}"
        );
        assert!((facts["false_positive_rate"].as_f64().unwrap() / rate - 1.0).abs() < 1e-9);
    }
}

#[test]
fn tools_that_need_the_kmers_refuse_an_approximate_index() {
    let dir = Dir::new();
    dir.run("obi-build test-data/lambda.fa --evidence approx -o a.obi; obi-build test-data/lambda.fa -o b.obi");
    for tool in ["obi-dump a.obi", "obi-merge b.obi a.obi", "obi-select -i a.obi", "obi-distance -i a.obi"] {
        dir.fails(tool, 1, &["a.obi", "no sequence", "--evidence dense"]);
    }
    assert!(Index::open(dir.path("a.obi")).unwrap().iter().is_err());
}
