//! Files of each released format version open whole. They are never made again.

use crate::reference::*;
use crate::shell::{Dir, rows};

pub const FOLDER: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures");
pub const SEQUENCE: &[u8] = b"GATTACAGATTACCATGCTAGCTTGACCGTAAGGCTATCGGATACCTGAGTCATTGCAGGT";

fn sequences(name: &str) -> Vec<String> {
    std::fs::read_to_string(format!("{FOLDER}/{name}")).unwrap().lines().skip(1).step_by(2).map(str::to_owned).collect()
}

#[test]
fn files_of_version_1_hold_the_kmers_that_they_were_made_from() {
    let dir = Dir::new();
    let run = |script: &str| dir.run(&format!("cd {FOLDER}/v1; {script}"));
    run("obi-info --verify *");
    for (file, source, k) in ["reads.skm", "reads.drp", "reads.cnt", "reads.cmp", "reads.utg", "dense.obi", "exact.obi"]
        .map(|file| (file, "reads.fa", 21))
        .into_iter()
        .chain([
            ("wide.obi", "reads.fa", 40),
            ("crowded.obi", "crowded.fa", 31),
            ("--sample b merged.obi", "other.fa", 21),
            ("--sample a merged.obi", "reads.fa", 21),
        ])
    {
        assert_eq!(parse_counts(&run(&format!("obi-dump {file}"))), count(&sequences(source), k), "{file}");
    }
    for (file, source, k) in [
        ("dense.obi", "reads.fa", 21),
        ("exact.obi", "reads.fa", 21),
        ("approx.obi", "reads.fa", 21),
        ("wide.obi", "reads.fa", 40),
        ("crowded.obi", "crowded.fa", 31),
    ] {
        let table = run(&format!("obi-query -i {file} ../{source} --format kmers"));
        let expected = count(&sequences(source), k);
        assert!(
            rows(&table)[1..].iter().map(|row| (canonical(row[2]), row[3].parse().unwrap())).collect::<Counts>()
                == expected,
            "{file}"
        );
    }
    assert_eq!(run("obi-distance --combine merged.dst"), run("obi-distance -i merged.obi"));
}

#[test]
fn dense_indexes_of_both_versions_give_the_same_answers_and_merge() {
    let dir = Dir::new();
    dir.run(&format!("cp -R '{FOLDER}'/* .; obi-info --verify v2/dense.obi"));
    let expected = count(&[sequences("reads.fa"), sequences("crowded.fa")].concat(), 31);
    assert_eq!(parse_counts(&dir.run("obi-dump v2/dense.obi")), expected);
    let table = dir.run("obi-query -i v2/dense.obi reads.fa crowded.fa --format kmers");
    let found: Counts = rows(&table)[1..].iter().map(|row| (canonical(row[2]), row[3].parse().unwrap())).collect();
    assert!(found == expected);
    let answers = |index: &str| dir.run(&format!("obi-query -i {index} crowded.fa --format kmers"));
    dir.run("obi-build crowded.fa -p 0 -o today.obi");
    assert_eq!(answers("v1/crowded.obi"), answers("today.obi"));
    for flags in ["", "--flatten"] {
        dir.run(&format!("obi-merge v1/crowded.obi v2/dense.obi {flags} -o both.obi; obi-info --verify both.obi"));
        assert_eq!(parse_counts(&dir.run("obi-dump --sample dense both.obi")), expected);
        assert_eq!(parse_counts(&dir.run("obi-dump --sample crowded both.obi")), count(&sequences("crowded.fa"), 31));
        let table = dir.run("obi-query -i both.obi crowded.fa");
        assert!(rows(&table)[1..].iter().all(|row| row[4] == "1.000000" && row[6].contains(',')), "{table}");
    }
}

#[test]
fn files_of_version_1_carry_on_through_todays_tools() {
    let dir = Dir::new();
    let script = format!(
        "obi-scatter -k 21 -p 1 {FOLDER}/other.fa | obi-derep - {FOLDER}/v1/reads.skm | obi-count | obi-compact | obi-unitig | obi-mphf | obi-dump"
    );
    assert_eq!(parse_counts(&dir.run(&script)), count(&[sequences("reads.fa"), sequences("other.fa")].concat(), 21));
}

#[test]
fn the_fm_index_of_version_1_finds_what_a_plain_search_finds() {
    let records = sequences("reads.fa");
    let pattern = "GATTAC";
    let mut expected = String::new();
    for (letters, strand) in [(pattern.to_owned(), '+'), (reverse_complement(pattern), '-')] {
        for (number, record) in records.iter().enumerate() {
            for (start, _) in record.match_indices(&letters) {
                expected += &format!("s{number}\t{start}\t{}\t{pattern}\t0\t{strand}\n", start + pattern.len());
            }
        }
    }
    assert!(expected.lines().count() > 1);
    assert_eq!(Dir::new().run(&format!("obi-locate -i {FOLDER}/v1/reads.fmi --pattern {pattern}")), expected);
}
