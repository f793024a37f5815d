//! `obi-pcr` on what users bring: primers and tables as they are typed, odd libraries, and small budgets.

use crate::pcr::other_strand;
use crate::reference::random;
use crate::shell::{Dir, rows};
use fastrand::Rng;
use std::collections::BTreeSet;

const FORWARD: &str = "GTGCCAGCAGCCGCGGTAA";
const REVERSE: &str = "GGACTACCAGGGTATCTAAT";
const PRIMERS: &str = "--forward GTGYCAGCMGCCGCGGTAA --reverse GGACTACNVGGGTWTCTAAT";

fn gene(insert: &str) -> String {
    format!("{FORWARD}{insert}{}", other_strand(REVERSE))
}

fn small_library() -> Dir {
    Dir::with(&[("library.fa", &format!(">one Apis\tmellifera\nTT{}TT\n", gene("GATTACA")))])
}

fn said(dir: &Dir, script: &str) -> String {
    dir.run(&format!("({script}) 2>&1 > /dev/null"))
}

#[test]
fn each_copy_of_a_gene_gives_one_amplicon_with_a_name_that_obi_build_takes() {
    let mut rng = Rng::with_seed(1);
    let mut copy = |at: usize| {
        let letters = random(&mut rng, 3000) + &gene(&random(&mut rng, 253));
        if at % 3 == 1 { other_strand(&letters) } else { letters }
    };
    let genome: String = (0..7).map(&mut copy).collect();
    // The names `g_1` and `g` meet in `g_1_1` and `g_1`, and a record with no name is called by its number.
    let library = format!(">g\n{genome}\n>g_1\n{}\n>g\n{}\n>\n{}\n", copy(0), copy(0), copy(0));
    let dir = Dir::with(&[("library.fa", &library)]);
    let table = dir.run(&format!("obi-pcr library.fa {PRIMERS} --format tsv | tail -n +2"));
    assert!(rows(&table).iter().all(|row| row[6] == "253"));
    let info = dir.run_json(&format!("obi-pcr library.fa {PRIMERS} | obi-build --sample-per record | obi-info --json"));
    let names = ["g_1", "g_2", "g_3", "g_4", "g_5", "g_6", "g_7", "g_1_1", "g_8", "4_1"];
    assert_eq!(info["samples"], serde_json::json!(names));
    assert!(said(&dir, &format!("obi-pcr library.fa {PRIMERS}")).contains("primer: 11; --all-pairs"));
    assert!(said(&dir, &format!("obi-pcr library.fa {PRIMERS} --all-pairs")).contains("over 10000 bases"));
}

#[test]
fn a_primer_is_read_as_papers_and_order_forms_write_it() {
    let dir = small_library();
    for forward in ["gtgycagcmgccgcggtaa", "5'-GTG YCA GCM GCC GCG GTA A-3'", "5′–GUGICAGCIGCCGCGGUAA–3′"] {
        let bed = dir.run(&format!("obi-pcr library.fa --forward \"{forward}\" --reverse {REVERSE} --format bed"));
        assert_eq!(bed, "one\t21\t28\tone_1\t0\t+\n", "{forward}");
    }
    let long = "A".repeat(129);
    for (flags, words) in [
        ("--forward ACXT", "letter 3"),
        ("--forward ''", "at least one letter"),
        ("--forward \"3'-ACGTACGT-5'\"", "from 5' to 3'"),
        (&format!("--forward {long}"), "at most 128"),
        ("--forward ANNNNC --mismatches 2", "binds everywhere"),
        ("--forward ACGT --mismatches 1,2,3", "2,1"),
        ("--forward ACGT --min-length 5 --max-length 4", "--max-length"),
        ("--forward ACGT --keep-descriptions --format bed", "--format tsv"),
        ("", "--forward"),
    ] {
        dir.fails(&format!("obi-pcr library.fa --reverse {REVERSE} {flags}"), 2, &[words]);
    }
}

#[test]
fn a_table_of_primers_is_read_as_spreadsheets_save_it() {
    let dir = small_library();
    let fill = |form: &str| form.replace("FF", "GTGYCAGCMGCCGCGGTAA").replace("RR", "GGACTACNVGGGTWTCTAAT");
    let command = "obi-pcr library.fa --primers pairs --format tsv | tail -n +2 | cut -f 1,2,12";
    for form in [
        "name,forward,reverse\n16S V4,FF,RR\n",
        "16S V4\tFF\tRR",
        "\u{feff}sep=;\r\nOur primers;;\r\n;;\r\nName;Forward;Reverse\r\n\"16S V4\";FF ; RR\r\n;;\r\n",
        "# from the freezer\rReverse primer (5'-3')\tPair\tNotes\tFwd\rRR\t16S V4\tone, two, three, four, five\t5'-FF-3'\r",
        "\"\",\"name\",\"forward\",\"reverse\"\n\"1\",\"16S V4\",\"FF\",\"RR\"\n",
        "\"name\" \"forward\" \"reverse\"\n\"1\" \"16S V4\" \"FF\" \"RR\"\n",
        "Assay,Forward primer,Forward sequence,Reverse primer,Reverse sequence\n16S V4,515F,FF,806R,RR\n",
    ] {
        dir.write("pairs", fill(form));
        assert_eq!(dir.run(command), "one_16S_V4_1\t16S V4\tGATTACA\n", "{form}");
    }
    dir.write("pairs", fill("forward,reverse\nFF,RR\nRR,FF\n"));
    assert_eq!(dir.run(command), "one_pair1_1\tpair1\tGATTACA\none_pair2_1\tpair2\tTGTAATC\n");
    for (form, words) in [
        ("name,forward,reverse\na,FF,RR\nb,FF,GGXC\n", "line 3: the reverse primer: letter 3"),
        ("a,FFX,RR\nb,FF,RR\n", "line 1: the forward primer"),
        ("name,forward,reverse\na,FF,\n", "line 2: the reverse primer"),
        ("a b,FF,RR\na_b,RR,FF\n", "lines 1 and 2"),
        ("name,forward,fwd,reverse\na,FF,FF,RR\n", "several columns"),
        ("name,one,two\na,FF,RR\n", "name,forward,reverse"),
        ("name,forward,reverse\n", "no pair"),
        ("", "no pair"),
        (">515F\nFF\n>806R\nRR\n", "FASTA"),
        ("PK\x03\x04", "CSV"),
    ] {
        dir.write("pairs", fill(form));
        dir.fails("obi-pcr library.fa --primers pairs", 1, &["pairs: ", words]);
    }
}

#[test]
fn alignment_gaps_are_skipped_with_a_warning_and_descriptions_stay_in_one_column() {
    let dir = small_library();
    let spread: String = format!("TT{}TT", gene("GAUUACA")).chars().flat_map(|letter| [letter, '-']).collect();
    dir.write("aligned.fa", format!(">one Apis\tmellifera\n....{spread}....\n"));
    let command = |file: &str| format!("obi-pcr {file} {PRIMERS} --keep-descriptions");
    let header = ">one_1 source=one start=21 end=28 strand=+ forward_mismatches=0 reverse_mismatches=0";
    assert_eq!(dir.run(&command("aligned.fa")), format!("{header} Apis mellifera\nGATTACA\n"));
    assert!(said(&dir, &command("aligned.fa")).contains("1 of 1 records have alignment gaps"));
    assert_eq!(said(&dir, &command("library.fa")), "");
    assert_eq!(dir.run(&(command("library.fa --format tsv") + " | cut -f 13-")), "description\nApis mellifera\n");
}

#[test]
fn two_equal_primers_give_each_amplicon_once_and_no_amplicon_gets_a_warning() {
    let dir = Dir::with(&[("library.fa", &format!(">one\n{FORWARD}GATTACA{}\n", other_strand(FORWARD)))]);
    let bed = dir.run(&format!("obi-pcr library.fa --forward {FORWARD} --reverse {FORWARD} --format bed"));
    assert_eq!(bed, "one\t19\t26\tone_1\t0\t+\n");
    assert!(said(&dir, &format!("obi-pcr library.fa {PRIMERS} -o none.fa")).contains("no amplicon"));
    assert!(dir.read("none.fa").is_empty());
    assert!(said(&dir, &format!("obi-pcr {PRIMERS}")).contains("no records"));
}

#[test]
fn an_index_of_version_1_gives_the_amplicons_of_its_sequences() {
    let dir = Dir::new();
    let fixtures = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures");
    let flags = "--forward GATT --reverse TTGC --mismatches 1 --keep-primers";
    let expected = dir.run(&format!("obi-pcr {fixtures}/reads.fa {flags}"));
    assert!(expected.lines().count() > 4);
    assert_eq!(dir.run(&format!("obi-pcr -i {fixtures}/v1/reads.fmi {flags}")), expected);
    assert!(said(&dir, &format!("obi-pcr -i {fixtures}/v1/reads.fmi {flags} --circular")).contains("build it again"));
    dir.fails(&format!("obi-pcr -i {fixtures}/v1/reads.fmi {fixtures}/reads.fa {flags}"), 2, &["--index"]);
    dir.fails(&format!("obi-pcr -i {fixtures}/reads.fa {flags}"), 1, &["reads.fa"]);
}

/// The budget in MiB that a refusal names.
fn named_budget(dir: &Dir, command: &str) -> u64 {
    let refusal = dir.fails(command, 3, &["use --memory"]);
    refusal.split("use --memory ").nth(1).unwrap().split('M').next().unwrap().parse().unwrap()
}

/// Runs `command` within a budget, and checks its peak.
fn within(dir: &Dir, command: &str, budget_mib: u64) {
    dir.run(&format!("{command} --memory {budget_mib}M --report run.json"));
    let peak_bytes = dir.json("run.json")["memory"]["measured_bytes"].as_u64().unwrap_or(0);
    assert!(peak_bytes <= budget_mib << 20, "{command}: {peak_bytes} bytes in {budget_mib} MiB");
}

#[test]
fn many_records_give_the_same_names_and_summary_in_the_least_budget() {
    let mut rng = Rng::with_seed(2);
    let record = |_| format!(">r{}\n{}\n", rng.u32(..60_000), gene(&random(&mut rng, 8)));
    let dir = Dir::with(&[("library.fa", &(0..70_000).map(record).collect::<String>())]);
    let command = |name: &str| format!("obi-pcr library.fa {PRIMERS} --format bed -o {name}.bed --summary {name}.json");
    dir.run(&(command("roomy") + " -t 4"));
    let least_mib = named_budget(&dir, &(command("tight") + " --memory 1M"));
    let plan = dir.run_json(&format!("{} --memory {least_mib}M --plan", command("tight")));
    assert!(plan["temp_disk_bytes"].as_u64().unwrap() > 0);
    within(&dir, &command("tight"), least_mib);
    dir.assert_same("roomy.bed", "tight.bed");
    dir.assert_same("roomy.json", "tight.json");
    dir.run("obi-fmindex library.fa -o library.fmi");
    for (name, flags) in [("sites", "-t 3"), ("scan", "--memory 1M")] {
        // In the least budget, the sites do not fit and the records are scanned.
        let mut command = format!("{} {flags}", command(name).replace("library.fa", "-i library.fmi"));
        if name == "scan" {
            command = command.replace("1M", &format!("{}M", named_budget(&dir, &command)));
        }
        dir.run(&command);
        dir.assert_same("roomy.bed", &format!("{name}.bed"));
        dir.assert_same("roomy.json", &format!("{name}.json"));
    }
    assert_eq!(dir.run("cut -f 4 tight.bed").lines().collect::<BTreeSet<_>>().len(), 70_000);
}

#[test]
fn a_long_record_or_a_primer_that_binds_all_over_is_refused_with_a_budget_that_works() {
    let insert = random(&mut Rng::with_seed(3), 100_000).repeat(50);
    let dir = Dir::with(&[("long.fa", &format!(">long\n{}\n", other_strand(&gene(&insert))))]);
    let command = format!("obi-pcr long.fa {PRIMERS} -t 2 -o out.fa");
    for too_small in ["1M", "40M"] {
        let least_mib = named_budget(&dir, &format!("{command} --memory {too_small}"));
        within(&dir, &command, least_mib);
        assert!(dir.run("tail -n 1 out.fa; rm out.fa").trim() == insert);
    }
    dir.write("repeat.fa", format!(">repeat\n{}\n", "A".repeat(300_000)));
    let command = "obi-pcr repeat.fa --forward AAAAAAAA --reverse CCCCCCCC -t 1 -o out.fa";
    let least_mib = named_budget(&dir, &format!("{command} --memory 40M"));
    assert!(!dir.path("out.fa").exists());
    within(&dir, command, least_mib);
}

#[test]
fn the_report_draws_a_summary_and_takes_names_for_text() {
    let weak = gene("GATTACAGG").replacen("GTAA", "GTCA", 1);
    let library = format!(">a\n{0}\n>b\n{0}\n>c\n{weak}\n>d\nACGT\n", gene("GATTACA"));
    let pairs = format!("<b>V4,{FORWARD},{REVERSE}\nnone,AAAAAAAAAAAA,CCCCCCCCCCCC\n");
    let dir = Dir::with(&[("library.fa", &library), ("pairs.csv", &pairs)]);
    let page = dir.run(
        "mkdir out; obi-pcr library.fa --primers pairs.csv --mismatches 1 --summary out/bees.pcr.json -o out/bees.fa
         obi-report out",
    );
    for part in [
        "<h3>bees <small>4 records",
        "<td>&#60;b&#62;V4</td><td>3 (75%)</td><td>2 (66.7%)</td><td>2 (66.7%)</td><td>3</td><td>2</td><td>7</td>",
        "<td>none</td><td>0 (0%)</td><td>–</td>",
        "<title>9 bases: 1</title>",
        "<title>letter 18: 1 (33.3%)</title>",
    ] {
        assert!(page.contains(part), "{part}");
    }
    assert!(!page.contains("<b>") && !page.contains("NaN"));
}
