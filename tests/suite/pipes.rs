//! No tool hangs on named pipes, in whatever order one other program opens, fills or drains them.

use crate::reference::{fasta, random};
use crate::shell::Dir;
use fastrand::Rng;
use std::fs::File;
use std::io::Write;
use std::path::PathBuf;

/// A hang fails the test after this long.
const TIMEOUT: &str = "timeout 120";

/// How one writer, with one thread, serves several pipes.
#[derive(Clone, Copy, Debug)]
enum Order {
    InStep,
    LastFirstInStep,
    InTurn,
    LastFirstInTurn,
}

const ORDERS: [Order; 4] = [Order::InStep, Order::LastFirstInStep, Order::InTurn, Order::LastFirstInTurn];

/// `1.fq` and `2.fq`, mates that are several times what a pipe and its backlog hold, and `host.obi`, which has a third
/// of the pairs.
fn reads() -> Dir {
    let dir = Dir::new();
    let mut rng = Rng::with_seed(1);
    for mate in [1, 2] {
        let sequences: Vec<_> = (0..3000).map(|_| random(&mut rng, 100)).collect();
        let comment = "x".repeat(400);
        let record = |(number, bases)| format!("@r{number}/{mate} {comment}\n{bases}\n+\n{}\n", "I".repeat(100));
        dir.write(&format!("{mate}.fq"), sequences.iter().enumerate().map(record).collect::<String>());
        dir.write("host.fa", fasta(&sequences.iter().step_by(3).collect::<Vec<_>>()));
    }
    dir.run("obi-build -p 1 host.fa -o host.obi");
    dir
}

fn serve(mut streams: Vec<(PathBuf, Vec<u8>)>, order: Order) -> std::io::Result<()> {
    if matches!(order, Order::LastFirstInStep | Order::LastFirstInTurn) {
        streams.reverse();
    }
    if matches!(order, Order::InTurn | Order::LastFirstInTurn) {
        return streams.iter().try_for_each(|(pipe, bytes)| std::fs::write(pipe, bytes));
    }
    let mut pipes: Vec<_> = streams.iter().map(|(pipe, _)| File::create(pipe)).collect::<Result<_, _>>()?;
    let steps: Vec<Vec<_>> = streams.iter().map(|(_, bytes)| bytes.chunks(4096).collect()).collect();
    for step in 0..steps.iter().map(Vec::len).max().unwrap() {
        for (pipe, steps) in pipes.iter_mut().zip(&steps) {
            pipe.write_all(steps.get(step).copied().unwrap_or_default())?;
        }
    }
    Ok(())
}

/// Runs `command` on `files`, and then on pipes of the same names in another folder. It must print the same.
fn assert_same_from_pipes(dir: &Dir, command: &str, files: &[&str]) {
    let expected = dir.run(&format!("{} | cksum", command.replace("THREADS", "-t 1")));
    for (round, order) in ORDERS.into_iter().enumerate() {
        let piped = Dir::new();
        piped.run(&format!("ln -s {} host; mkfifo {}", dir.path("host.obi").display(), files.join(" ")));
        let streams = files.iter().map(|name| (piped.path(name), dir.read(name))).collect();
        let writer = std::thread::spawn(move || serve(streams, order));
        let command = command.replace("THREADS", ["-t 1", "-t 3", "-t 2", "-t 1"][round]);
        assert_eq!(piped.run(&format!("{TIMEOUT} {command} | cksum")), expected, "{command}, {order:?}");
        writer.join().unwrap().unwrap();
    }
}

#[test]
fn sequences_come_through_pipes_that_one_writer_serves_in_any_order() {
    let dir = reads();
    dir.run("ln -s host.obi host; gzip -k 2.fq");
    for command in [
        "obi-query -i host THREADS --paired 1.fq 2.fq --discard -",
        "obi-query -i host THREADS 1.fq 2.fq",
        "obi-build THREADS -p 1 1.fq 2.fq",
        "obi-estimate THREADS 1.fq 2.fq",
        "obi-locate THREADS --reference 1.fq 2.fq --count",
        "obi-pcr THREADS 1.fq 2.fq --forward ACGT --reverse TTGA",
    ] {
        assert_same_from_pipes(&dir, command, &["1.fq", "2.fq"]);
    }
    assert_same_from_pipes(&dir, "obi-scatter THREADS -p 1 1.fq 2.fq.gz | obi-derep", &["1.fq", "2.fq.gz"]);
    assert_same_from_pipes(&dir, "obi-query THREADS -i host.obi 1.fq", &["host.obi", "1.fq"]);
}

#[test]
fn tables_and_our_own_files_come_through_pipes_that_one_writer_serves_in_any_order() {
    let dir = reads();
    dir.run("for n in 1 2; do obi-scatter -p 1 $n.fq -o $n.skm; obi-build -p 1 $n.fq -o $n.obi; done");
    dir.run("for n in 1 2; do obi-dump $n.obi | sed -n 1,30000p > $n.txt; done");
    assert_same_from_pipes(&dir, "obi-import THREADS -p 1 1.txt 2.txt", &["1.txt", "2.txt"]);
    assert_same_from_pipes(&dir, "obi-derep THREADS 1.skm 2.skm", &["1.skm", "2.skm"]);
    assert_same_from_pipes(&dir, "obi-merge THREADS 1.obi 2.obi", &["1.obi", "2.obi"]);
    assert_same_from_pipes(&dir, "obi-info THREADS 1.obi 2.obi", &["1.obi", "2.obi"]);
}

#[test]
fn mates_in_step_are_counted_with_no_temporary_file_and_one_may_be_standard_input() {
    let dir = reads();
    dir.run("obi-build 1.fq 2.fq -o want.obi; mkfifo p; obi-build 1.fq 1.fq -o twice.obi");
    let split = "paste 1.fq 2.fq | awk -F '\\t' '{ print $1; print $2 > \"p\" }'";
    // No file can be made in /proc.
    dir.run(&format!("{split} | TMPDIR=/proc {TIMEOUT} obi-scatter -t 1 - p -o both.skm"));
    dir.run("cmp <(obi-derep both.skm | obi-count | obi-dump | sort) <(obi-dump want.obi | sort)");
    dir.run(&format!("tee p < 1.fq | {TIMEOUT} obi-build -t 1 p - -o got.obi; cmp got.obi twice.obi"));
}

#[test]
fn more_pipes_than_can_be_open_as_inputs_are_read_in_step() {
    let dir = reads();
    let names: Vec<_> = (0..12).map(|number| format!("lane{number}")).collect();
    let names: Vec<_> = names.iter().map(String::as_str).collect();
    dir.run(&format!("for name in {}; do head -n 2800 1.fq > $name; done", names.join(" ")));
    assert_same_from_pipes(&dir, "obi-build THREADS -p 1 lane*", &names);
}

#[test]
fn outputs_go_through_pipes_that_one_reader_drains_in_any_order() {
    let dir = reads();
    let query = format!("{TIMEOUT} obi-query -i host.obi --paired 1.fq 2.fq");
    dir.run(&format!("{query} --discard a --discard b --keep c -o d; mkdir pipes; mkfifo pipes/{{a,b,c,d}}"));
    for threads in [1, 3] {
        let outputs = format!("-t {threads} --discard pipes/a --discard pipes/b --keep pipes/c -o pipes/d");
        for reader in ["paste a b c d", "paste d c b a", "cat a b c d", "cat d c b a"] {
            let script = format!("{query} {outputs} & (cd pipes; {TIMEOUT} {reader}) > got; wait $!");
            dir.run(&format!("{script}; {reader} | cmp - got"));
        }
        dir.run(&format!("{query} -t {threads} --discard - --discard pipes/b | paste pipes/b - | cmp - <(paste b a)"));
    }
}

#[test]
fn a_program_may_fill_the_input_before_it_opens_the_outputs() {
    let dir = reads();
    dir.run("mkfifo in out side; obi-build 1.fq -o want.obi --spectrum want.txt");
    let build = format!("{TIMEOUT} obi-build in -o out --spectrum side");
    dir.run(&format!(
        "{build} & {TIMEOUT} cp 1.fq in; {TIMEOUT} cat side out | cmp - <(cat want.txt want.obi); wait $!"
    ));
    let query = format!("{TIMEOUT} obi-query -i host.obi --min-hits 0 --memory 48M -o /dev/null in --keep out");
    dir.run(&format!("{query} & {TIMEOUT} cp 1.fq in; {TIMEOUT} cmp out 1.fq; wait $!"));
}

#[test]
fn a_failure_leaves_no_reader_waiting_and_a_pipe_named_twice_is_refused() {
    let dir = reads();
    dir.run("mkfifo p q; echo '@cut' > cut.fq");
    let readers = format!("{TIMEOUT} cat p q");
    dir.run(&format!("{readers} & if obi-query -i host.obi cut.fq --keep p --discard q; then exit 1; fi; wait $!"));
    dir.fails(&format!("{TIMEOUT} obi-query -i host.obi --paired p ./p"), 2, &["./p", "only once"]);
    dir.fails(&format!("cat 1.fq | {TIMEOUT} obi-build - /dev/stdin -o x"), 2, &["only once"]);
}

#[test]
fn parameters_may_come_through_a_pipe() {
    let dir = Dir::with(&[("kmers.txt", "GATTACA\t3\n")]);
    for tool in ["obi-import kmers.txt", "obi-build test-data/lambda.fa", "obi-scatter test-data/lambda.fa"] {
        let script =
            format!(r#"timeout 20 {tool} --params <(echo '{{"k": 7, "partition_bits": 1}}') | obi-info --json"#);
        assert_eq!(dir.run_json(&script)["partition_bits"], 1, "{tool}");
    }
}
