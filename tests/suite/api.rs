//! What a call promises to the program that makes it. Its answers are compared with the tools' in tests/ecosystem.

use crate::shell::Dir;
use obi::{Build, Cancellation, DistanceSettings, ErrorKind, Index, Metric, RunOptions};
use std::sync::mpsc;

const READS: [&str; 2] = ["test-data/reads_1.fq.gz", "test-data/reads_2.fq.gz"];

/// Options whose call is cancelled by its first notice, and so in the middle of its work.
fn cancelled_by_a_notice() -> RunOptions {
    let cancellation = Cancellation::new();
    RunOptions::new().threads(2).cancelled_by(&cancellation).on_notice(move |_| cancellation.cancel())
}

#[test]
fn a_build_that_is_cancelled_midway_leaves_nothing_and_keeps_the_older_file() {
    let dir = Dir::new();
    dir.run("mkdir out && echo older > out/index.obi");
    let one_sample = Build::new(READS).auto_min_count();
    let many_samples = Build::of_samples([("a", READS), ("b", READS)]).auto_min_count();
    for build in [one_sample, many_samples] {
        let error = build.write(dir.path("out/index.obi"), &cancelled_by_a_notice().tmp_dir(dir.path("out")));
        assert_eq!(error.unwrap_err().kind(), ErrorKind::Cancelled);
        assert_eq!(dir.list("out"), ["index.obi"]);
        assert_eq!(dir.read("out/index.obi"), b"older\n");
    }
}

#[test]
fn distances_stop_when_they_are_cancelled_midway() {
    let dir = Dir::new();
    let build = Build::of_samples([("reads", READS.to_vec()), ("genome", vec!["test-data/lambda.fa"])]);
    let index = build.write(dir.path("both.obi"), &RunOptions::new()).unwrap();
    let error = index.distances(&DistanceSettings::new(Metric::Mash), &cancelled_by_a_notice()).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Cancelled);
}

#[test]
fn every_call_gets_its_own_warnings() {
    let index = Index::open("tests/fixtures/v1/dense.obi").unwrap();
    for _ in 0..2 {
        let (sender, notices) = mpsc::channel();
        let run = RunOptions::new().on_notice(move |notice| sender.send(notice).unwrap());
        let thrice = obi::Sequences::files(["tests/fixtures/reads.fa"; 3]);
        index.query(thrice, &Default::default(), &run, |_| ()).unwrap();
        let notices: Vec<_> = notices.try_iter().collect();
        assert!(matches!(&notices[..], [one] if one.is_warning && one.message.contains("named more than once")));
    }
}
