//! `obi-locate --mismatches`, beside a search of every window.

use crate::fixtures::FOLDER;
use crate::reference::{random, reverse_complement};
use crate::shell::{Dir, rows};
use fastrand::Rng;
use std::fmt::Write as _;

/// The name and the letters of each record of FASTA that is not wrapped.
fn records(fasta: &str) -> Vec<(&str, &str)> {
    let records = fasta.split('>').skip(1).map(|record| record.split_once('\n').unwrap());
    records.map(|(header, letters)| (header.split(' ').next().unwrap(), letters.trim())).collect()
}

fn naive_bed(fasta: &str, patterns: &[String], mismatches: usize, exact_3prime: usize) -> String {
    let mut bed = String::new();
    for pattern in patterns {
        let len = pattern.len();
        for (letters, strand) in [(pattern.clone(), '+'), (reverse_complement(pattern), '-')] {
            let end = if strand == '+' { len - exact_3prime..len } else { 0..exact_3prime };
            for (name, record) in records(fasta) {
                for (start, window) in record.as_bytes().windows(len).enumerate() {
                    let score = window.iter().zip(letters.bytes()).filter(|&(&found, wanted)| found != wanted).count();
                    if score <= mismatches && window[end.clone()] == letters.as_bytes()[end.clone()] {
                        writeln!(bed, "{name}\t{start}\t{}\t{pattern}\t{score}\t{strand}", start + len).unwrap();
                    }
                }
            }
        }
    }
    bed
}

/// Windows of the records, with A for each N and up to three letters drawn anew.
fn patterns(rng: &mut Rng, fasta: &str, count: usize) -> Vec<String> {
    let text = records(fasta).iter().map(|(_, letters)| letters.replace('N', "A")).collect::<String>();
    let pattern = |_| {
        let len = rng.usize(8..26);
        let mut pattern = text[rng.usize(..=text.len() - len)..][..len].to_owned();
        for _ in 0..rng.usize(..4) {
            let at = rng.usize(..len);
            pattern.replace_range(at..=at, &random(rng, 1));
        }
        pattern
    };
    (0..count).map(pattern).collect()
}

#[test]
fn the_score_is_the_mismatches_and_an_n_is_one_but_no_hit_hangs_over_an_end() {
    let dir = Dir::with(&[("ref.fa", ">a\nNATTCCGANTTCGGGAATT\n>b\nCGAATTNN\n")]);
    let locate = |flags: &str| dir.run(&format!("obi-locate --reference ref.fa {flags} | cut -f 1,2,5,6 | xargs"));
    assert_eq!(locate("--pattern GAATTC --mismatches 0"), "\n");
    assert_eq!(locate("--pattern GAATTC --mismatches 1"), "a 6 1 + b 1 1 + a 6 1 - b 1 1 -\n");
    assert_eq!(locate("--pattern GAATTC --mismatches 1 --exact-3prime 1"), "a 6 1 + a 6 1 - b 1 1 -\n");
    assert_eq!(locate("--pattern GAATTC --mismatches 1 --exact-3prime 3"), "a 6 1 + b 1 1 -\n");
    assert_eq!(locate("--pattern GAATTC --mismatches 3 --exact-3prime 99"), "\n");
    assert_eq!(locate("--pattern NRTTCCG --mismatches 1"), "a 0 1 + a 12 1 -\n");
}

#[test]
fn rows_counts_and_caps_are_those_of_a_naive_search_on_any_threads() {
    let rng = &mut Rng::with_seed(1);
    let repeat = random(rng, 150);
    let mut fasta = String::new();
    for name in ["a", "b", "c"] {
        let mut part = |_| "N".repeat(rng.usize(..5)) + &random(rng, 60) + &repeat[rng.usize(..150)..];
        writeln!(fasta, ">{name}\n{}NN", (0..6).map(&mut part).collect::<String>()).unwrap();
    }
    let patterns = patterns(rng, &fasta, 300);
    let dir = Dir::with(&[("ref.fa", &fasta), ("patterns", &patterns.join("\n"))]);
    dir.run("obi-fmindex ref.fa -o ref.fmi");
    for (mismatches, exact_3prime) in [(1, 0), (2, 4), (3, 0)] {
        let locate = format!("obi-locate patterns --mismatches {mismatches} --exact-3prime {exact_3prime}");
        let expected = naive_bed(&fasta, &patterns, mismatches, exact_3prime);
        for subject in ["-i ref.fmi -t 1", "-i ref.fmi -t 3", "--reference ref.fa --sample-rate 7"] {
            assert!(dir.run(&format!("{locate} {subject}")) == expected, "{locate} {subject}");
        }
        let counts = dir.run(&format!("{locate} -i ref.fmi --count"));
        let capped = dir.run(&format!("{locate} -i ref.fmi --max-hits 3 --quiet"));
        let all = rows(&expected);
        let mut all = &all[..];
        let mut capped = rows(&capped).into_iter();
        assert_eq!(rows(&counts).len(), patterns.len());
        for count in rows(&counts) {
            let own = all.split_off(..count[1].parse().unwrap()).unwrap();
            assert!(own.iter().all(|row| row[3] == count[0]));
            let kept: Vec<_> = capped.by_ref().take(own.len().min(3)).collect();
            let worst_kept = kept.iter().map(|row| row[4]).max();
            assert!(kept.iter().all(|row| own.contains(row)));
            assert!(own.iter().all(|row| kept.contains(row) || Some(row[4]) >= worst_kept));
        }
        assert!(all.is_empty() && capped.next().is_none());
    }
}

#[test]
fn the_stored_indexes_of_both_versions_give_the_rows_of_a_naive_search() {
    let rng = &mut Rng::with_seed(2);
    for (index, source) in [("v1/reads.fmi", "reads.fa"), ("v2/gapped.fmi", "gapped.fa")] {
        let fasta = std::fs::read_to_string(format!("{FOLDER}/{source}")).unwrap();
        let patterns = patterns(rng, &fasta, 200);
        let dir = Dir::with(&[("patterns", &patterns.join("\n"))]);
        dir.run(&format!("obi-info --verify {FOLDER}/{index}"));
        for mismatches in 0..=3 {
            let found = dir.run(&format!("obi-locate -i {FOLDER}/{index} --mismatches {mismatches} patterns"));
            assert!(!found.is_empty() && found == naive_bed(&fasta, &patterns, mismatches, 0), "{index} {mismatches}");
        }
    }
}

#[test]
fn an_index_of_version_1_warns_only_of_a_hit_that_depends_on_what_ends_a_record() {
    let dir = Dir::new();
    let messages = |subject: &str, pattern: &str| {
        dir.run(&format!("obi-locate {subject} --mismatches 1 --pattern {pattern} 2>&1 > /dev/null"))
    };
    let old = format!("-i {FOLDER}/v1/reads.fmi");
    assert!(messages(&old, "GAGTCATTGCAGGTA").contains("build the index again"));
    assert_eq!(messages(&old, "GAGTCATTGCAGGT"), "");
    assert_eq!(messages(&format!("--reference {FOLDER}/reads.fa"), "GAGTCATTGCAGGTA"), "");
}

#[test]
fn a_search_that_would_explode_is_refused_or_skipped_and_its_neighbours_are_answered() {
    let genome = random(&mut Rng::with_seed(3), 1_500_000);
    let dir = Dir::with(&[("ref.fa", &format!(">g\n{genome}\n"))]);
    dir.run("obi-fmindex ref.fa -o ref.fmi");
    let locate = "obi-locate -i ref.fmi --mismatches 3 --pattern";
    let wild = format!("ACGT{}AC", "N".repeat(30));
    for pattern in ["ACG", "ANNCNNGNN", &wild] {
        dir.fails(&format!("{locate} {pattern} -o out"), 1, &["too ambiguous", "fewer --mismatches"]);
    }
    assert!(!dir.path("out").exists());
    let first = &genome[100..130];
    let last = &genome[900..930];
    let found = dir.run(&format!("{locate} {first},{wild},{last} --skip-ambiguous"));
    assert_eq!(found, format!("g\t100\t130\t{first}\t0\t+\ng\t900\t930\t{last}\t0\t+\n"));
    dir.fails("obi-locate -i ref.fmi --mismatches 4 --pattern ACGTACGTAC", 2, &["--mismatches", "0..=3"]);
}
