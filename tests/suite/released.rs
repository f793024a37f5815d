//! What a release offered still works: its flags, its output columns and its exit codes. Additions are free.
//!
//! The expectations in `tests/fixtures/released/` were recorded from each release's own binaries.

use crate::fixtures::FOLDER;
use crate::shell::Dir;
use serde_json::Value;

/// What each release added. Each file starts with a line that says what it is.
const FLAGS: [&str; 2] =
    [include_str!("../fixtures/released/flags-0.1.0.txt"), include_str!("../fixtures/released/flags-0.2.0.txt")];
const OUTPUTS: [&str; 2] =
    [include_str!("../fixtures/released/outputs-0.1.0.txt"), include_str!("../fixtures/released/outputs-0.2.0.txt")];

#[test]
fn every_released_flag_is_still_accepted() {
    let dir = Dir::new();
    let lines: Vec<_> = FLAGS.iter().flat_map(|flags| flags.lines().skip(1)).collect();
    assert!(lines.len() >= 22);
    for line in lines {
        let (tool, flags) = line.split_once(' ').unwrap();
        // Arguments are parsed in order, so the help is printed only if the flag before it was accepted.
        dir.run(&format!("for flag in {flags}; do {tool} $flag --help > /dev/null; done"));
    }
    dir.fails("obi-query --format=no-such-format --help", 2, &["no-such-format"]);
    dir.fails("obi-query --no-such-flag --help", 2, &["--no-such-flag"]);
}

/// Whether `today` has every key of `released`, with a value of the same type.
fn has_the_shape_of(released: &Value, today: &Value) -> bool {
    match (released, today) {
        (Value::Object(released), Value::Object(today)) => {
            released.iter().all(|(key, value)| today.get(key).is_some_and(|today| has_the_shape_of(value, today)))
        }
        (Value::Array(released), Value::Array(today)) => {
            released.first().is_none_or(|first| today.first().is_some_and(|today| has_the_shape_of(first, today)))
        }
        _ => std::mem::discriminant(released) == std::mem::discriminant(today),
    }
}

/// Whether `today` has the rows of `released`, at most with more columns after them.
fn has_the_columns_of(released: &str, today: &str) -> bool {
    let extends = |(released, today): (&str, &str)| {
        today.strip_prefix(released).is_some_and(|added| added.is_empty() || added.starts_with(['\t', ',', ' ']))
    };
    released.lines().count() == today.lines().count() && released.lines().zip(today.lines()).all(extends)
}

#[test]
fn every_released_column_key_and_exit_code_is_still_given() {
    let dir = Dir::new();
    dir.run(&format!("cp -R '{FOLDER}'/* ."));
    let cases: Vec<_> = OUTPUTS.iter().flat_map(|outputs| outputs.split("\n$ ").skip(1)).collect();
    assert!(cases.len() >= 55);
    for case in cases {
        let (command, expected) = case.split_once("\nexit ").unwrap();
        let (code, released) = expected.split_once('\n').unwrap_or((expected, ""));
        let output = dir.output(command);
        let today = String::from_utf8(output.stdout).unwrap();
        assert_eq!(output.status.code(), Some(code.parse().unwrap()), "{command}");
        let kept = if released.starts_with('{') {
            has_the_shape_of(&serde_json::from_str(released).unwrap(), &serde_json::from_str(&today).unwrap())
        } else {
            has_the_columns_of(released, &today)
        };
        assert!(kept, "{command}\nreleased:\n{released}\ntoday:\n{today}");
    }
}
