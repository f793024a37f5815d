//! `obi-fmindex` and `obi-locate`, as users run them.

use crate::input_cases::gzip;
use crate::reference::random;
use crate::shell::Dir;
use fastrand::Rng;
use serde_json::Value;
use std::fmt::Write as _;

const SMALL: &str = ">one first\nTTGAATTCagcu\nNNAAAAC\n>empty\n>two\nGGTTTTGAAT\n";

/// A folder with `reference` as `ref.fa`, and its index as `ref.fmi`.
fn indexed(reference: &str) -> Dir {
    let dir = Dir::with(&[("ref.fa", reference)]);
    dir.run("obi-fmindex ref.fa -o ref.fmi");
    dir
}

struct Ran {
    out: String,
    err: String,
}

/// What a command that must succeed prints, with `input` on a pipe.
#[track_caller]
fn fed(dir: &Dir, command: &str, input: &[u8]) -> Ran {
    dir.write("stdin", input);
    let out = dir.run(&format!("{command} < <(cat stdin) 2> stderr || ! cat stderr >&2"));
    Ran { out, err: String::from_utf8(dir.read("stderr")).unwrap() }
}

fn fasta(records: &[(String, String)]) -> String {
    records.iter().map(|(name, letters)| format!(">{name}\n{letters}\n")).collect()
}

fn naive_bed(records: &[(String, String)], patterns: &[(String, String)]) -> String {
    let mut bed = String::new();
    for (id, pattern) in patterns {
        let reversed: String = pattern.chars().rev().map(|base| b"TGCA"["ACGT".find(base).unwrap()] as char).collect();
        for (letters, strand) in [(pattern, '+'), (&reversed, '-')] {
            for (name, record) in records {
                let mut from = 0;
                while let Some(start) = record[from..].find(letters.as_str()).map(|at| from + at) {
                    writeln!(bed, "{name}\t{start}\t{}\t{id}\t0\t{strand}", start + letters.len()).unwrap();
                    from = start + 1;
                }
            }
        }
    }
    bed
}

#[test]
fn rows_are_bed6_on_both_strands_and_never_cross_an_n_or_an_end() {
    let folder = indexed(SMALL);
    let rows = folder.run("obi-locate -i ref.fmi --pattern GAATTC,aaaa --pattern CAGCT,RAAY,CTNNAA,CTAA,AACGG");
    let expected = "one 2 8 GAATTC 0 +|one 2 8 GAATTC 0 -|one 14 18 aaaa 0 +|two 2 6 aaaa 0 -|one 7 12 CAGCT 0 +|\
                    one 2 6 RAAY 0 +|one 15 19 RAAY 0 +|two 6 10 RAAY 0 +|one 4 8 RAAY 0 -|two 1 5 RAAY 0 -|";
    assert_eq!(rows, expected.replace(' ', "\t").replace('|', "\n"));
}

#[test]
fn the_file_and_the_reference_give_the_rows_of_a_naive_search_on_any_threads() {
    let rng = &mut Rng::with_seed(1);
    let record = |name: &str, rng: &mut Rng| (name.to_owned(), random(rng, 9000) + "NNN" + &random(rng, 3000));
    let records = [record("a", rng), record("b", rng), record("c", rng)];
    let pattern = |number: usize| {
        let start = rng.usize(..8800);
        let len = if number.is_multiple_of(100) { rng.usize(2..6) } else { rng.usize(6..200) };
        (format!("p{number}"), records[number % 3].1[start..start + len].to_owned())
    };
    let patterns: Vec<_> = (0..3000).map(pattern).collect();
    let folder = indexed(&fasta(&records));
    let expected = naive_bed(&records, &patterns);
    folder.write("patterns.fa", fasta(&patterns));
    for args in ["-i ref.fmi -t 1", "-i ref.fmi -t 5", "--reference ref.fa", "--reference ref.fa --sample-rate 7"] {
        assert!(folder.run(&format!("obi-locate {args} patterns.fa")) == expected, "{args}");
    }
    let mut ids = expected.lines().map(|row| row.split('\t').nth(3).unwrap()).peekable();
    let mut count = |id: &str| format!("{id}\t{}\n", std::iter::from_fn(|| ids.next_if_eq(&id)).count());
    let counts: String = patterns.iter().map(|(id, _)| count(id)).collect();
    assert!(folder.run("obi-locate -i ref.fmi --count patterns.fa") == counts);
}

#[test]
fn patterns_come_as_sequences_or_as_lines_from_files_and_pipes() {
    let folder = indexed(SMALL);
    let forms: [&[u8]; 6] = [
        b">GAAT x\nGA\nAT\n>CCCC\ncccc",
        b"@GAAT\nGAAU\n+\nIIII\n@CCCC\nCCCC\n+\n@III\n",
        b"GAAT\t12\nCCCC\t1\n",
        b"\xef\xbb\xbf# probes\r\n\r\nGAAT \r\nCCCC",
        b"GAAT\rCCCC\r",
        &gzip(b"GAAT\nCCCC\n"),
    ];
    for form in forms {
        folder.write("patterns", form);
        assert_eq!(folder.run("obi-locate -i ref.fmi --count patterns"), "GAAT\t3\nCCCC\t0\n");
        assert_eq!(fed(&folder, "obi-locate -i ref.fmi --count", form).out, "GAAT\t3\nCCCC\t0\n");
    }
    assert_eq!(
        fed(&folder, "obi-locate -i ref.fmi --count --pattern GG -", b">\nGAAT\n>e\n").out,
        "GG\t1\n1\t3\ne\t0\n"
    );
    assert_eq!(fed(&folder, "obi-locate -i - --count --pattern GAAT", &folder.read("ref.fmi")).out, "GAAT\t3\n");
    assert!(fed(&folder, "obi-locate -i ref.fmi", b"").err.contains("no patterns"));
}

#[test]
fn inosine_matches_as_n_however_the_pattern_arrives() {
    let genome = random(&mut Rng::with_seed(4), 3000);
    let folder = indexed(&format!(">g\n{genome}\n"));
    // One inosine, and as many as would make a file of other letters pass for protein.
    for every in [30, 3] {
        let spelled = |code: char| -> String {
            genome[100..136].char_indices().map(|(at, base)| if at % every == 0 { code } else { base }).collect()
        };
        let hit = "g\t100\t136\t+\n";
        let locate = |arguments: &str| folder.run(&format!("obi-locate -i ref.fmi {arguments} | cut -f 1-3,6"));
        assert_eq!(locate(&format!("--pattern {}", spelled('N'))), hit);
        for primer in [spelled('I'), spelled('i')] {
            assert_eq!(locate(&format!("--pattern {primer}")), hit);
            for form in [
                format!("{primer}\n"),
                format!("{primer}\t7\r\n"),
                format!(">p\n{primer}\n"),
                format!("@p\n{primer}\n+\n{}\n", "I".repeat(primer.len())),
                format!("LOCUS       p\nORIGIN\n        1 {primer}\n//\n"),
            ] {
                folder.write("primers", &form);
                assert_eq!(locate("primers"), hit, "{form}");
                assert_eq!(locate("< <(gzip < primers)"), hit, "{form}");
            }
        }
    }
    folder.fails("obi-locate -i ref.fmi --pattern IINII", 1, &["too ambiguous"]);
    folder.fails("echo 'ID   X56734; SV 1; linear' | obi-locate -i ref.fmi", 1, &["EMBL"]);
}

#[test]
fn a_wrong_pattern_is_refused_with_its_place_and_leaves_no_output() {
    let folder = indexed(SMALL);
    folder.write("list", "ACGTACGT\n".repeat(40_000) + "AC-T\n");
    folder.write("p.fa", ">fine\nACGT\n>bad\nACGX\n");
    folder.fails("obi-locate -i ref.fmi list -o out", 1, &["list: line 40001 (AC-T): letter 3 is '-'"]);
    folder.fails("obi-locate -i ref.fmi p.fa -o out", 1, &["p.fa: record 2 (bad): letter 4 is 'X'"]);
    folder.fails("obi-locate -i ref.fmi --pattern AC.T -o out", 2, &["letter 3 is '.'"]);
    folder.fails("obi-locate -i ref.fmi --pattern= -o out", 2, &["at least one letter"]);
    folder.fails("obi-locate --reference - -o out", 2, &["only once"]);
    assert!(!folder.path("out").exists());
    folder.fails("obi-locate -i ref.fmi --pattern A -o ref.fmi", 2, &["ref.fmi"]);
    folder.fails("obi-fmindex ref.fa -o ref.fa", 2, &["ref.fa"]);
}

#[test]
fn max_hits_caps_each_pattern_and_says_when_it_did() {
    let folder = indexed(SMALL);
    let all = folder.run("obi-locate -i ref.fmi --pattern AA");
    let capped = "-i ref.fmi --pattern AA --max-hits";
    assert_eq!(all.lines().count(), 10);
    for cap in 1..12 {
        let ran = fed(&folder, &format!("obi-locate {capped} {cap}"), b"");
        let rows: std::collections::HashSet<_> = ran.out.lines().collect();
        assert!(rows.len() == cap.min(10) && rows.iter().all(|row| all.contains(row)));
        assert_eq!(ran.err.contains(&format!("--pattern AA: --max-hits kept {cap} of its 10 hits")), cap < 10);
    }
    let many = fed(&folder, "obi-locate -i ref.fmi --max-hits 2", "AA\nGG\n".repeat(50).as_bytes());
    assert!(many.err.lines().count() == 11 && many.err.contains("50 of 100 patterns were capped"), "{}", many.err);
}

#[test]
fn a_pattern_too_ambiguous_is_refused_or_skipped_and_a_gapped_motif_is_found() {
    let genome = random(&mut Rng::with_seed(2), 3_000_000);
    let folder = indexed(&format!(">g\n{genome}\n"));
    let gap = "N".repeat(30);
    for pattern in [gap.clone(), format!("A{gap}C"), "RY".repeat(4) + &"N".repeat(100_000) + "RY"] {
        folder.fails(&format!("obi-locate -i ref.fmi --pattern {pattern}"), 1, &["too ambiguous"]);
    }
    let motif = format!("{}{gap}{}", &genome[500..508], &genome[538..546]);
    let ran = fed(&folder, &format!("obi-locate -i ref.fmi --skip-ambiguous --pattern {gap},{motif}"), b"");
    assert_eq!(ran.out, format!("g\t500\t546\t{motif}\t0\t+\n"));
    assert!(ran.err.contains("was skipped"));
}

#[test]
fn a_pattern_with_more_hits_than_are_sorted_at_once_gets_each_row_once() {
    let folder = indexed(&format!(">r\n{}\n", "A".repeat(1_100_000)));
    let rows = folder.run("obi-locate -i ref.fmi --pattern TTT");
    let mut starts: Vec<u32> = rows.lines().map(|row| row.split('\t').nth(1).unwrap().parse().unwrap()).collect();
    starts.sort_unstable();
    assert!(starts.into_iter().eq(0..1_099_998));
}

#[test]
fn every_form_of_a_reference_gives_the_same_file() {
    let folder = indexed(">a\nACGTNNGGCA\n>b\nTTGAC\n");
    let genbank = "LOCUS       a\nORIGIN\n        1 acgtnnggca\n//\nLOCUS       b\nORIGIN\n        1 ttgac\n//\n";
    let forms: [&[u8]; 4] = [
        b">a x\r\nacgu\r\nRYgg\r\nCA\r\n\r\n>b\r\nTTGAC",
        b"@a\nACGTNNGGCA\n+\nIIIIIIIIII\n@b\nTTGAC\n+\nIIIII\n",
        genbank.as_bytes(),
        &gzip(&folder.read("ref.fa")),
    ];
    for form in forms {
        fed(&folder, "obi-fmindex -o again.fmi", form);
        assert!(folder.read("again.fmi") == folder.read("ref.fmi"), "{}", form.escape_ascii());
    }
    folder.write("cut.fq", "@a\nACGT\n+\nII");
    folder.fails("obi-fmindex cut.fq -o again.fmi", 1, &["cut.fq: record 1"]);
    assert!(folder.read("again.fmi") == folder.read("ref.fmi"));
}

#[test]
fn an_empty_reference_an_alignment_and_a_repeated_name_get_warnings() {
    let folder = indexed("");
    assert_eq!(folder.run("obi-locate -i ref.fmi --count --pattern ACGT,AR"), "ACGT\t0\nAR\t0\n");
    assert!(fed(&folder, "obi-fmindex -o n.fmi", b">n\nNNNN\n").err.contains("no A, C, G or T"));
    assert!(fed(&folder, "obi-fmindex -o n.fmi", b">a\nAC--GT\n").err.contains("gaps of an alignment"));
    assert_eq!(fed(&folder, "obi-fmindex -o n.fmi", b">a-1.2\nACNNGT\n").err, "");
    assert!(fed(&folder, "obi-fmindex -o n.fmi", b">x 1\nAC\n>y\nA\n>x 2\nGT\n").err.contains("records are named x"));
}

#[test]
fn a_damaged_cut_doubled_or_foreign_index_is_refused() {
    let folder = indexed(SMALL);
    let whole = folder.read("ref.fmi");
    let changed = (0..whole.len()).step_by(13).map(|at| [&whole[..at], &[whole[at] ^ 4], &whole[at + 1..]].concat());
    let cut = (0..whole.len()).step_by(32).map(|len| whole[..len].to_vec());
    for bytes in changed.chain(cut).chain([whole.repeat(2), SMALL.into()]) {
        folder.write("bad.fmi", bytes);
        folder.fails("obi-locate -i bad.fmi --pattern ACGT", 1, &["bad.fmi: "]);
    }
}

#[test]
fn the_build_keeps_to_its_prediction_and_to_the_least_budget_with_the_same_bytes() {
    let rng = &mut Rng::with_seed(3);
    let genome = format!(">g\n{}\n", random(rng, 6_000_000));
    let reads = fasta(&(0..100_000).map(|number| (format!("read{number}"), random(rng, 25))).collect::<Vec<_>>());
    for (reference, rate) in [(genome, 16), (reads, 1)] {
        let folder = indexed("");
        folder.write("ref.fa", reference);
        let json = |text: &[u8]| serde_json::from_slice::<Value>(text).unwrap();
        let build = format!("ref.fa -t 2 --sample-rate {rate}");
        let least =
            json(folder.run(&format!("obi-fmindex {build} --plan")).as_bytes())["least_budget_bytes"].as_u64().unwrap();
        for budget in [least - 1, 1 << 20] {
            folder.fails(&format!("obi-fmindex {build} -o out.fmi --memory {budget}"), 3, &["use --memory"]);
            assert!(!folder.path("out.fmi").exists());
        }
        for budget in [least, 1 << 30] {
            folder.run(&format!("obi-fmindex {build} -o {budget}.fmi --memory {budget} --report report.json"));
            let memory = &json(&folder.read("report.json"))["memory"];
            let predicted = memory["predicted_bytes"].as_u64().unwrap();
            let measured = memory["measured_bytes"].as_u64();
            assert!(predicted <= budget, "{memory}");
            assert!(!cfg!(target_os = "linux") || measured.unwrap() <= predicted, "{memory}");
        }
        assert!(folder.read(&format!("{least}.fmi")) == folder.read("1073741824.fmi"));
        folder.fails("obi-locate --reference ref.fa --pattern A --memory 20M", 3, &["use --memory"]);
        folder.fails("obi-locate -i ref.fmi --pattern A --memory 20M", 3, &["use --memory"]);
    }
}
