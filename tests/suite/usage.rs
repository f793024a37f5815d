//! What every tool has in common.

use crate::shell::Dir;

fn tools() -> Vec<String> {
    let sources = std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/tools")).unwrap();
    let names: Vec<_> =
        sources.filter_map(|entry| Some(entry.ok()?.file_name().to_str()?.strip_suffix(".rs")?.to_owned())).collect();
    assert!(names.len() >= 10);
    names
}

#[test]
fn every_tool_has_help_with_an_example_and_a_version_and_exits_2_on_wrong_usage() {
    let dir = Dir::new();
    for tool in tools() {
        let help = dir.run(&format!("{tool} --help"));
        assert!(help.split_once("Example").is_some_and(|(_, examples)| examples.contains(&tool)), "{tool}");
        assert_eq!(dir.run(&format!("{tool} --version")), format!("{tool} {}\n", env!("CARGO_PKG_VERSION")));
        dir.fails(&format!("{tool} --no-such-flag"), 2, &["--no-such-flag"]);
    }
}

#[test]
fn parameters_out_of_range_are_wrong_usage() {
    let dir = Dir::new();
    for flags in [
        "-k 2",
        "-k 64",
        "-m 14",
        "-k 11 -m 13",
        "-p 17",
        "-t 0",
        "--entropy 1.5",
        "--min-count 5 --max-count 4",
        "--window 2",
        "--memory lots",
        "--evidence approx --fingerprint-bits 33",
    ] {
        dir.fails(&format!("obi-build test-data/lambda.fa {flags} -o out"), 2, &["error"]);
    }
    assert!(!dir.path("out").exists());
}

/// What a script writes to a terminal, and whether it succeeded.
#[cfg(target_os = "linux")]
fn on_a_terminal(dir: &Dir, script: &str) -> (String, bool) {
    dir.write("script.sh", script);
    let output = dir.output("TERM=xterm script -qec 'stty cols 80; bash script.sh' /dev/null");
    (String::from_utf8_lossy(&output.stdout).into_owned(), output.status.success())
}

#[test]
#[cfg(target_os = "linux")]
fn progress_shows_on_a_terminal_only_and_binary_data_never_does() {
    let dir = Dir::new();
    for command in [
        "obi-scatter test-data/lambda.fa -o skm",
        "obi-derep skm -o drp",
        "obi-count drp -o cnt",
        "obi-compact cnt -o cmp",
        "obi-unitig cmp -o utg",
        "obi-mphf utg -o obi",
        "obi-build test-data/lambda.fa -o built",
        "obi-merge obi built -o all",
        "obi-select -i all -o chosen",
        "obi-distance -i all -o text",
        "obi-query -i obi test-data/lambda.fa -o text",
        "obi-pcr test-data/lambda.fa --forward GGGCGGCGACCTCGCGGG --reverse AAGAAGAACGGAAACGCC -o text",
        "obi-dump obi -o text",
        "obi-info obi -o text",
    ] {
        assert!(matches!(on_a_terminal(&dir, command), (shown, true) if shown.contains('%')), "{command}");
        assert_eq!(on_a_terminal(&dir, &format!("{command} -q")), (String::new(), true), "{command}");
        assert!(dir.output(command).stderr.is_empty(), "{command}");
        if !command.ends_with("text") {
            let (shown, succeeded) = on_a_terminal(&dir, command.split(" -o").next().unwrap());
            assert!(!succeeded && shown.contains("terminal"), "{command}");
        }
    }
}
