//! What users bring, through the real tools: scatter for the stream path and query for the record path.

use crate::input_cases as cases;
use crate::shell::Dir;
use std::collections::BTreeMap;

const K: usize = 31;
const DUMP: &str = "obi-derep | obi-count | obi-dump | LC_ALL=C sort";

/// A folder with `clean.fa` and its index `clean.obi`.
struct Folder {
    dir: Dir,
    sequences: Vec<String>,
}

impl std::ops::Deref for Folder {
    type Target = Dir;

    fn deref(&self) -> &Dir {
        &self.dir
    }
}

impl Folder {
    /// The longest sequence spans two pages.
    fn new() -> Self {
        let this = Self { dir: Dir::new(), sequences: cases::sequences(70_000) };
        this.write("clean.fa", cases::fasta(&this.sequences, 60));
        this.run("obi-build -p 0 clean.fa -o clean.obi");
        this
    }

    /// The message of a script that must exit with `code` and leave no file behind.
    fn refusal(&self, script: &str, code: i32) -> String {
        let before = self.list(".");
        let message = self.fails(script, code, &[]);
        assert_eq!(self.list("."), before, "{script}: {message}");
        message
    }

    /// The sorted dump of `copies` copies of the sequences, by plain counting.
    fn dump(&self, copies: usize) -> String {
        let mut counts = BTreeMap::new();
        for kmer in self.sequences.iter().flat_map(|sequence| kmers(sequence)) {
            let complement = |base| b"TGCA"[b"ACGT".iter().position(|known| known == base).unwrap()];
            *counts.entry(kmer.to_vec().min(kmer.iter().rev().map(complement).collect())).or_insert(0) += copies;
        }
        counts.iter().map(|(kmer, count)| format!("{}\t{count}\n", kmer.escape_ascii())).collect()
    }

    /// Checks that a query's `table` has a row for each sequence, `copies` times over, with all its k-mers found.
    fn assert_all_found(&self, table: &str, copies: usize, what: &str) {
        let rows = table.lines().skip(1).map(|row| row.split('\t').collect::<Vec<_>>());
        let found: Vec<_> = rows.filter(|row| row[1] != "0").map(|row| row[..4].join(" ").replace("/1", "")).collect();
        let row = |(index, sequence): (usize, &String)| {
            format!("s{index} {} {1} {1}", sequence.len(), kmers(sequence).count())
        };
        let expected: Vec<_> = self.sequences.iter().enumerate().map(row).collect();
        assert_eq!(found, vec![expected; copies].concat(), "{what}");
    }

    /// Checks both paths on a script in which `TOOL` reads `copies` copies of the sequences.
    fn assert_reads(&self, script: &str, copies: usize) {
        let dump = self.run(&format!("({}) | {DUMP}", script.replace("TOOL", "obi-scatter -t 3")));
        assert!(dump == self.dump(copies), "{script}");
        self.assert_all_found(&self.run(&script.replace("TOOL", "obi-query -i clean.obi")), copies, script);
    }
}

fn kmers(sequence: &str) -> impl Iterator<Item = &[u8]> {
    sequence.as_bytes().windows(K).filter(|kmer| kmer.iter().all(|base| b"ACGT".contains(base)))
}

#[test]
fn every_format_compression_and_spelling_gives_the_same_kmers() {
    let folder = Folder::new();
    folder.assert_reads("TOOL clean.fa", 1);
    for (name, bytes) in cases::same(&folder.sequences) {
        // The name gives nothing away.
        folder.write("input.txt", bytes);
        let script = "obi-build -p 0 input.txt -o same.obi; cmp same.obi clean.obi; obi-query -i clean.obi input.txt";
        folder.assert_all_found(&folder.run(&format!("{script} # {name}")), 1, name);
    }
}

#[test]
fn a_directory_or_a_list_of_mixed_formats_is_read_whole() {
    let folder = Folder::new();
    let files = cases::same(&folder.sequences);
    for (name, bytes) in &files {
        folder.write(&format!("run/{name}"), bytes);
    }
    folder.write("run/.DS_Store", [0; 9]);
    folder.assert_reads("TOOL run", files.len());
    folder.write("list.txt", "\u{feff}run/reads.bam\r\n\r\nrun/records.gbk\r\n");
    folder.assert_reads("TOOL run/frames.fq.zst --inputs-from list.txt", 3);
    folder.assert_reads("ls run/*.xz run/*.bz2 | TOOL --inputs-from -", 2);
}

#[test]
fn standard_input_named_pipes_and_process_substitution_are_read() {
    let folder = Folder::new();
    folder.write("reads", cases::gzip(cases::fastq(&folder.sequences, "I", usize::MAX).as_bytes()));
    folder.assert_reads("cat reads | TOOL", 1);
    folder.assert_reads("TOOL clean.fa - < reads", 2);
    folder.assert_reads("TOOL <(cat reads) <(cat clean.fa) /dev/stdin < reads", 3);
    folder.run("mkfifo a b c");
    folder.assert_reads("(cat clean.fa > a; cat reads > b; cat clean.fa > c) > /dev/null & TOOL a b c", 3);
    assert!(folder.refusal("obi-scatter - - < reads", 2).contains("named twice"));
}

#[test]
fn a_refusal_names_the_file_and_the_cause_and_leaves_no_output() {
    let folder = Folder::new();
    for (name, bytes, cause) in cases::broken(&folder.sequences) {
        folder.write(name, bytes);
        for tool in ["obi-scatter", "obi-query -i clean.obi"] {
            let message = folder.refusal(&format!("{tool} clean.fa {name} -o out"), 1);
            assert!(message.contains(&format!(" {name}: ")) && message.contains(cause), "{message}");
            assert_eq!(message.lines().count(), 1, "{message}");
        }
    }
    assert!(folder.refusal("obi-build clean.fa cut-short.gbk -o out", 1).contains("cut-short.gbk: record 5"));
    assert!(folder.refusal("obi-build clean.fa gone.fa -o out", 1).contains("gone.fa: No such file"));
    assert!(folder.refusal("obi-scatter clean.obi -o out", 1).contains("obi-dump"));
    folder.refusal("obi-scatter cut-short.fq.gz | obi-derep -o out", 1);
}

#[test]
fn bgzf_with_no_end_block_gets_one_warning_per_run() {
    let folder = Folder::new();
    let fastq = cases::fastq(&folder.sequences, "I", usize::MAX);
    folder.write("whole.gz", cases::bgzf(fastq.as_bytes()));
    for lane in ["lanes/1.gz", "lanes/2.gz"] {
        folder.write(lane, cases::without_end_block(fastq.as_bytes()));
    }
    for tool in ["obi-build -p 0", "obi-estimate", "obi-query -i clean.obi", "obi-fmindex"] {
        let message = folder.fails(&format!("{tool} lanes -o out"), 0, &["warning: lanes/", "cannot be seen"]);
        assert_eq!(message.matches("end-of-file block").count(), 1, "{message}");
        assert_eq!(folder.fails(&format!("{tool} whole.gz -o out; {tool} lanes -q -o out"), 0, &[]), "");
    }
}

#[test]
fn input_with_no_kmers_gives_a_valid_empty_result_and_a_warning() {
    let folder = Folder::new();
    for (name, bytes) in cases::empty() {
        folder.write(name, bytes);
        for script in [
            format!("obi-scatter {name} | {DUMP}"),
            format!("obi-build {name} -o empty.obi; obi-dump empty.obi"),
            format!("obi-query -i clean.obi --format kmers {name} | tail -n +2"),
        ] {
            let output = folder.output(&script);
            assert!(output.status.success() && output.stdout.is_empty(), "{script}");
            assert!(String::from_utf8_lossy(&output.stderr).contains("warning: the input has no 31-mers"), "{script}");
        }
    }
}

/// Prints 100 MB of `letter`.
fn long_line(letter: char) -> String {
    format!("head -c 100000000 /dev/zero | tr '\\0' {letter}")
}

#[test]
#[cfg(target_os = "linux")]
fn the_memory_of_scatter_does_not_grow_with_a_record_or_a_line() {
    let folder = Folder::new();
    let peak = |text: &str| {
        folder.run(&format!("({text}) | obi-scatter -t 2 -o out.skm --report report.json"));
        let report: serde_json::Value = serde_json::from_str(&folder.run("cat report.json")).unwrap();
        report["memory"]["measured_bytes"].as_u64().unwrap()
    };
    // A record of 10 MB fills the buffers that every long input uses.
    let small = peak("echo '>r'; head -c 10000000 /dev/zero | tr '\\0' N");
    let unknown = long_line('N');
    let other = long_line('I');
    for text in [
        format!("printf '>'; {other}; echo; {unknown}"),
        format!("echo @r; {unknown}; printf '\\n+\\n'; {other}"),
        format!("printf 'LOCUS r\\nCOMMENT '; {other}; printf '\\nORIGIN\\n1 '; {unknown}; printf '\\n//'"),
    ] {
        assert!(peak(&text) < small + (8 << 20), "{text}");
    }
}

#[test]
fn a_record_beyond_the_budget_of_a_query_is_refused_before_its_end() {
    let script = "(echo '>endless'; yes ACGT || true) | obi-query -i clean.obi --memory 64M -o out";
    let message = Folder::new().refusal(script, 3);
    assert!(message.contains("standard input: record 1") && message.contains("--memory"), "{message}");
}

#[test]
fn many_inputs_and_partitions_need_few_descriptors() {
    let folder = Folder::new();
    for copy in 0..100 {
        folder.write(&format!("run/{copy}.fa"), cases::fasta(&folder.sequences, 60));
    }
    folder.assert_reads("ulimit -n 16; TOOL run", 100);
    folder.run("ulimit -n 64; obi-scatter -p 12 -t 8 run -o parts/");
    assert_eq!(folder.list("parts").len(), 4096);
    assert!(folder.run(&format!("cat parts/* | {DUMP}")) == folder.dump(100));
}

#[test]
fn max_open_files_bounds_the_descriptors_in_use() {
    let folder = Folder::new();
    // With descriptors 16 to 255 taken, only the flag tells the tool how few of its 256 are free.
    let crowded = "ulimit -n 256; for fd in {16..255}; do eval \"exec $fd< clean.fa\"; done";
    let inputs = ["clean.fa"; 40].join(" ");
    folder.run(&format!("{crowded}; obi-scatter -t 16 -p 7 --max-open-files 16 {inputs} -o parts/"));
    assert!(folder.run(&format!("cat parts/* | {DUMP}")) == folder.dump(40));
}
