//! Damaged, cut, mixed and misplaced files are refused.

use crate::container::{consume, resealed, verify};
use crate::fixtures::{FOLDER, SEQUENCE};
use crate::shell::Dir;
use fastrand::Rng;
use obi::format::Phase;

/// A file of each phase, in their order.
const FILES: [&str; 6] = ["reads.skm", "reads.drp", "reads.cnt", "reads.cmp", "reads.utg", "dense.obi"];

fn fixture(name: &str) -> Vec<u8> {
    std::fs::read(format!("{FOLDER}/{name}")).unwrap()
}

/// Every file in the folders, so that a new fixture is damaged too.
fn all_fixtures() -> Vec<String> {
    let of_version = |version| {
        Dir::new().list(&format!("{FOLDER}/{version}")).into_iter().map(move |name| format!("{version}/{name}"))
    };
    let names: Vec<_> = ["v1", "v2"].into_iter().flat_map(of_version).collect();
    assert!(names.len() >= 17, "{names:?}");
    names
}

/// Writes `file` anew. Writing over it would make ext4 flush it each time, which is far slower than the test itself.
fn replace_file(dir: &Dir, bytes: impl AsRef<[u8]>) {
    let _ = std::fs::remove_file(dir.path("file"));
    dir.write("file", bytes);
}

/// Where an index has further copies of its samples' names. Only a tool that is given that partition alone reads one.
fn spare_names(index: &[u8]) -> Vec<std::ops::Range<usize>> {
    let number = |at: usize| u64::from_le_bytes(index[at..at + 8].try_into().unwrap()) as usize;
    let names = (0..index.len()).step_by(64).filter(|&at| index[at..].starts_with(b"BLCK") && number(at + 8) == 2);
    names.skip(1).map(|at| at..at + 64 + number(at + 32).next_multiple_of(64)).collect()
}

#[test]
fn any_changed_byte_and_any_cut_is_refused() {
    let dir = Dir::new();
    let path = dir.path("file");
    for name in all_fixtures() {
        let whole = fixture(&name);
        let (_, phase) = resealed(&whole, &[]);
        replace_file(&dir, &whole);
        verify(&path).and(consume(&path, phase, SEQUENCE)).unwrap();
        let spare_names = if phase == Phase::Mphf { spare_names(&whole) } else { Vec::new() };
        for place in 0..whole.len() {
            let mut changed = whole.clone();
            changed[place] ^= 1 << (place % 8);
            replace_file(&dir, changed);
            let is_read = !spare_names.iter().any(|block| block.contains(&place));
            assert!(
                verify(&path).is_err() && consume(&path, phase, SEQUENCE).is_err() == is_read,
                "{name}: byte {place}"
            );
            replace_file(&dir, &whole[..place]);
            // Unitigs cut between two partitions are a valid file of fewer, and the index made of them is refused.
            let between = phase == Phase::Unitig && whole[place..].starts_with(b"\x89OBI");
            assert!(
                verify(&path).is_err() && (between || consume(&path, phase, SEQUENCE).is_err()),
                "{name}: cut at {place}"
            );
        }
    }
}

#[test]
fn damage_behind_valid_checksums_never_panics() {
    let dir = Dir::new();
    let mut rng = Rng::with_seed(60);
    for name in all_fixtures() {
        let whole = fixture(&name);
        let mut refused = 0;
        assert!(resealed(&whole, &[]).0 == whole);
        for _ in 0..400 {
            let changes: Vec<_> = (0..rng.usize(1..4)).map(|_| (rng.usize(..), rng.u8(1..))).collect();
            let (bytes, phase) = resealed(&whole, &changes);
            replace_file(&dir, bytes);
            refused +=
                usize::from(verify(&dir.path("file")).is_err() | consume(&dir.path("file"), phase, SEQUENCE).is_err());
        }
        assert!(refused > 40, "{name}: {refused}");
    }
}

#[test]
fn blocks_that_are_dropped_repeated_or_swapped_are_refused() {
    let dir = Dir::new();
    let whole = fixture("v1/reads.drp");
    let starts: Vec<_> = (0..whole.len()).step_by(64).filter(|&at| whole[at..].starts_with(b"BLCK")).collect();
    let before = &whole[..starts[0]];
    let a = &whole[starts[0]..starts[1]];
    let b = &whole[starts[1]..starts[2]];
    let after = &whole[starts[2]..];
    for parts in [&[before, b, after][..], &[before, a, a, b, after], &[before, b, a, after]] {
        dir.write("file", parts.concat());
        dir.fails("obi-count file -o out", 1, &["file", "damaged"]);
    }
}

#[test]
fn a_newer_format_is_named_as_such() {
    let dir = Dir::new();
    for (name, tool) in
        [("reads.skm", "obi-derep"), ("dense.obi", "obi-query test-data/lambda.fa -i"), ("dense.obi", "obi-info")]
    {
        let mut bytes = fixture(&format!("v1/{name}"));
        bytes[8] = 3;
        dir.write("file", bytes);
        dir.fails(&format!("{tool} file"), 1, &["version 3, newer", "upgrade"]);
    }
}

#[test]
fn a_file_of_the_wrong_phase_is_refused_with_the_tool_that_it_needs() {
    let dir = Dir::new();
    let tools = ["obi-derep", "obi-count", "obi-compact", "obi-unitig", "obi-mphf", "obi-query test-data/lambda.fa -i"];
    for (given, file) in FILES.iter().enumerate() {
        let takes_it = |tool: &str| tool == tools[given] || tool == "obi-mphf" && file.ends_with(".cmp");
        for tool in tools.iter().filter(|tool| !takes_it(tool)) {
            dir.fails(
                &format!("{tool} {FOLDER}/v1/{file} -o out"),
                1,
                &[file, &format!("give it to {}", tools[given].split(' ').next().unwrap())],
            );
        }
    }
    dir.fails("obi-count test-data/lambda.fa -o out", 1, &["lambda.fa", "obi-scatter"]);
    dir.fails("obi-count -o out < /dev/null", 1, &["no data"]);
    assert!(!dir.path("out").exists());
}

#[test]
fn companions_with_other_parameters_are_refused_with_the_one_that_differs() {
    let dir = Dir::new();
    dir.run("obi-build test-data/lambda.fa -p 1 --keep-intermediate a -o a.obi");
    for (flags, words, phase) in [
        ("-p 2", "p (partition_bits) is 2", "skm"),
        ("-p 1 -k 29", "k is 29", "skm"),
        ("-p 1 -m 11", "m is 11", "drp"),
        ("-p 1 --entropy 0.7", "entropy is 0.7", "cnt"),
        ("-p 1 --min-count 2", "min_count is 2", "cmp"),
        ("-p 1 --max-count 9", "max_count is 9", "utg"),
        ("-p 1 --evidence exact", "evidence is \"exact\"", "obi"),
        ("-p 1 --sample x", "--sample", "obi"),
    ] {
        dir.run(&format!("obi-build test-data/lambda.fa {flags} --keep-intermediate b -o b.obi"));
        for tool in ["obi-dump", "obi-info --whole"] {
            dir.fails(&format!("{tool} a/part_00000.{phase} b/part_00001.{phase}"), 1, &[words, "partition 1"]);
        }
    }
}

#[test]
fn missing_repeated_and_mixed_partitions_are_refused_by_name() {
    let dir = Dir::new();
    let rest = "obi-count | obi-compact | obi-unitig | obi-mphf";
    dir.run(&format!(
        "for lane in 1 2; do obi-scatter test-data/reads_$lane.fq.gz -p 2 -o lane$lane/; done
         obi-derep lane1 lane2 | {rest} -o whole/
         obi-derep lane1/part_00002.skm | {rest} -o short.obi
         cat whole/part_0000[013].obi > missing; cat whole/* whole/part_00002.obi > repeated; cat missing short.obi > mixed"
    ));
    for tool in ["obi-info --whole", "obi-query test-data/lambda.fa -i", "obi-distance -i"] {
        for (file, word) in
            [("missing", "is missing"), ("repeated", "is repeated"), ("mixed", "only some of the lanes")]
        {
            dir.fails(&format!("{tool} {file}"), 1, &["partition 2", word]);
        }
    }
    dir.fails("obi-derep lane1 lane2/part_0000[013].skm -o out", 1, &["partition 2", "only some of the lanes"]);
    dir.fails("obi-derep -p 1 lane1/part_0000[012].skm -o out", 1, &["partition 3 is missing"]);
    dir.fails("obi-derep lane1/part_00002.skm -o x; obi-count x x -o out", 1, &["partition 2 is repeated"]);
}
