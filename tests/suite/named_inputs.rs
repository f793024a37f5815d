//! Folders with sidecar files, and files that are named twice.

use crate::reference::{fasta, random};
use crate::shell::Dir;

const CHECKSUM: &str = "d41d8cd98f00b204e9800998ecf8427e  a.fa\n";

fn genome() -> Dir {
    let dir = Dir::with(&[("ref/a.fa", &fasta(&[random(&mut fastrand::Rng::with_seed(1), 500)]))]);
    dir.run("obi-build ref/a.fa -o a.obi");
    dir
}

/// What a script that must succeed prints to standard error.
fn said(dir: &Dir, script: &str) -> String {
    dir.fails(script, 0, &[])
}

#[test]
fn indexes_and_checksums_in_a_folder_are_skipped_and_named() {
    let dir = genome();
    for (name, contents) in [
        ("a.fa.fai", "s0\t500\t4\t500\t501\n"),
        ("a.fa.gz.gzi", "\0\0\0\0\0\0\0\0"),
        ("a.bam.bai", "BAI\x01"),
        ("a.dict", "@HD\tVN:1.0\n@SQ\tSN:s0\tLN:500\n"),
        ("a.fa.pac", ">\x01\x02"),
        ("a.rev.1.bt2", "\x01\0\0\0"),
        ("a.fa.md5", "ACAD8cd98f00b204e9800998ecf8427e\n"),
        ("a.fa.sha256", CHECKSUM),
        ("md5sum.txt", CHECKSUM),
        ("MD5.txt", ""),
        ("SHA256SUMS", CHECKSUM),
        ("CHECKSUMS", "12345 678 a.fa\n"),
        ("md5checksums.txt", CHECKSUM),
        ("run7_md5_list.tsv", CHECKSUM),
    ] {
        dir.write(&format!("ref/{name}"), contents);
        dir.fails("obi-build ref -o b.obi; cmp a.obi b.obi", 0, &["skipping", name]);
        std::fs::remove_file(dir.path(&format!("ref/{name}"))).unwrap();
    }
}

#[test]
fn every_kind_of_folder_may_hold_sidecars() {
    let dir = genome();
    dir.run(
        "obi-scatter ref -p 1 -o parts/; obi-build ref -p 1 -o index/; mkdir tables; obi-dump a.obi > tables/a.txt",
    );
    let commands = [
        "obi-query -i a.obi ref",
        "obi-query -i index ref/a.fa",
        "obi-estimate ref",
        "obi-fmindex ref",
        "obi-locate --reference ref --pattern ACGT",
        "obi-pcr ref --forward ACG --reverse TTG",
        "obi-import tables",
        "obi-derep parts",
        "obi-dump index",
    ];
    let expected = commands.map(|command| dir.run(&format!("{command} | cksum")));
    for folder in ["ref", "parts", "index", "tables"] {
        dir.write(&format!("{folder}/md5sum.txt"), CHECKSUM);
        // macOS leaves these on foreign disks.
        for hidden in ["._part_00000.skm", "._part_00000.obi"] {
            dir.write(&format!("{folder}/{hidden}"), "\0\x05\x16\x07");
        }
    }
    for (command, expected) in commands.iter().zip(expected) {
        dir.fails(&format!("{command} > out"), 0, &["skipping", "md5sum.txt"]);
        assert_eq!(dir.run("cksum < out"), expected, "{command}");
        assert_eq!(said(&dir, &format!("{command} --quiet > out")), "", "{command}");
    }
}

#[test]
fn sequences_are_never_taken_for_a_sidecar_and_other_strays_are_refused() {
    let dir = genome();
    dir.run("cp ref/a.fa ref/strain.sa; cp ref/a.fa ref/md5.txt; gzip < ref/a.fa > ref/check_md5.fa.gz");
    assert_eq!(dir.run("obi-query -i a.obi ref").lines().count(), 5);
    dir.write("ref/README", "Our genomes.\n");
    dir.fails("obi-build ref -o b.obi", 1, &["ref/README"]);
    dir.write("sums/md5sum.txt", CHECKSUM);
    dir.fails("obi-build sums -o b.obi", 1, &["sums", "holds no files"]);
}

#[test]
fn a_file_named_twice_by_any_path_gets_one_warning_that_names_it() {
    let dir = genome();
    dir.run("ln -s ref/a.fa soft.fa; ln ref/a.fa hard.fa; cp ref/a.fa copy.fa; echo ref/a.fa > list");
    dir.run("obi-scatter ref -o a.skm; obi-dump a.obi > a.txt; ln -s a.obi b.obi");
    let second_names = ["ref/a.fa", "./ref/a.fa", "soft.fa", "hard.fa", "ref", "--inputs-from list", "- < hard.fa"];
    let builds = second_names.map(|second| format!("obi-build ref/a.fa {second}"));
    let others = [
        "obi-query -i a.obi --paired ref/a.fa soft.fa",
        "obi-scatter ref/a.fa soft.fa hard.fa",
        "obi-estimate ref/a.fa soft.fa",
        "obi-fmindex ref/a.fa soft.fa",
        "obi-import a.txt ./a.txt",
        "obi-derep a.skm ./a.skm",
        "obi-merge a.obi b.obi",
        "obi-distance -i a.obi b.obi",
    ];
    for command in builds.iter().map(String::as_str).chain(others) {
        let message = said(&dir, &format!("{command} > out"));
        let warnings: Vec<_> = message.lines().filter(|line| line.contains("named more than once")).collect();
        assert!(warnings.len() == 1 && warnings[0].contains("a."), "{command}: {message}");
    }
    assert_eq!(said(&dir, "obi-build ref/a.fa copy.fa > out; obi-locate --reference soft.fa soft.fa > out"), "");
}
