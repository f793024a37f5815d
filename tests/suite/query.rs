//! What `obi-query` prints, and the reads that it sorts.

use crate::reference::*;
use crate::shell::{Dir, rows};
use fastrand::Rng;
use obi::engine::Job;
use obi::index::set::PartitionSet;
use obi::runtime::Resources;
use obi::search::query::{Filter, Pairing, Query, ResultFormat};
use obi::seqio::Input;
use serde_json::{Value, json};

struct Setting {
    dir: Dir,
    counts: Counts,
    queries: Vec<String>,
}

fn setting(seed: u64, k: usize) -> Setting {
    let dir = Dir::new();
    let mut rng = Rng::with_seed(seed);
    let source = genome(&mut rng, 8000);
    let indexed = reads(&mut rng, &source[..4000], 100);
    let queries = reads(&mut rng, &source, 200);
    dir.write("in.fa", fasta(&indexed));
    dir.write("q.fa", fasta(&queries));
    dir.run(&format!("obi-build in.fa -k {k} -p 2 -o index"));
    Setting { dir, counts: count(&indexed, k), queries }
}

impl Setting {
    fn counts_at(&self, sequence: &str) -> Vec<Option<u64>> {
        let kmers = positions(sequence, self.counts.keys().next().unwrap().len());
        kmers.iter().map(|kmer| Some(self.counts.get(&canonical(kmer.as_ref()?)).copied().unwrap_or(0))).collect()
    }

    /// Length, k-mers, hits, fraction and mean count.
    fn results(&self, sequence: &str) -> [f64; 5] {
        let counts: Vec<_> = self.counts_at(sequence).into_iter().flatten().collect();
        let kmers = counts.len() as f64;
        let hits = counts.iter().filter(|&&count| count > 0).count() as f64;
        [sequence.len() as f64, kmers, hits, hits / kmers.max(1.0), counts.iter().sum::<u64>() as f64 / hits.max(1.0)]
    }

    #[track_caller]
    fn check(&self, sequence: &str, found: impl Iterator<Item = f64>) {
        let found: Vec<_> = found.collect();
        let expected = self.results(sequence);
        assert!(
            found.len() == 5 && found.iter().zip(expected).all(|(a, b)| (a - b).abs() < 6e-5),
            "{found:?}, not {expected:?}"
        );
    }

    #[track_caller]
    fn check_table(&self, table: &str) {
        let table = rows(table);
        assert_eq!((&table[0], table.len()), (&COLUMNS.to_vec(), self.queries.len() + 1));
        for (number, (row, query)) in table[1..].iter().zip(&self.queries).enumerate() {
            assert_eq!(row[0], format!("s{number}"));
            self.check(query, row[1..].iter().map(|cell| cell.parse().unwrap()));
        }
    }
}

const COLUMNS: [&str; 6] = ["id", "length", "kmers", "hits", "fraction", "mean_count"];

#[test]
fn rows_come_in_input_order_with_the_naive_results_at_any_chunk_size() {
    for (seed, k, chunk_bytes) in [(1, 31, 1), (2, 12, 100), (3, 47, 777), (4, 21, 1 << 20)] {
        let setting = setting(seed, k);
        let query = Query {
            index: PartitionSet::open(&[setting.dir.path("index")], true, &std::env::temp_dir()).unwrap().into(),
            inputs: Input::resolve(&[setting.dir.path("q.fa")], None).unwrap(),
            pairing: Pairing::Single,
            checks_names: true,
            format: ResultFormat::Tsv,
            detail: false,
            sample_bounds: Default::default(),
            table: Some(setting.dir.path("out")),
            filter: Filter::default(),
            chunk_bytes,
        };
        query.run(&Resources { threads: 4, ..Resources::default() }).unwrap();
        setting.check_table(&setting.dir.run("cat out"));
    }
}

#[test]
fn every_format_gives_the_same_results() {
    let setting = setting(5, 31);
    let run = |flags: &str| setting.dir.run(&format!("obi-query -i index {flags} < q.fa"));
    setting.check_table(&run("--format csv").replace(',', "\t"));
    let jsonl = run("--format jsonl --detail");
    let fasta = run("--format fasta");
    let mut fasta = fasta.lines();
    let mut kmers = "id\tposition\tkmer\tcount\n".to_owned();
    assert_eq!(jsonl.lines().count(), setting.queries.len());
    for (number, (line, query)) in jsonl.lines().zip(&setting.queries).enumerate() {
        let header = fasta.next().unwrap().strip_prefix(&format!(">s{number} ")).unwrap();
        assert_eq!(fasta.next(), Some(query.as_str()));
        let [object, in_header]: [Value; 2] = [line, header].map(|text| serde_json::from_str(text).unwrap());
        assert_eq!(
            (&object["id"], &object["counts"]),
            (&json!(format!("s{number}")), &json!(setting.counts_at(query)))
        );
        [object, in_header]
            .iter()
            .for_each(|object| setting.check(query, COLUMNS[1..].iter().map(|name| object[name].as_f64().unwrap())));
        for (position, (kmer, count)) in positions(query, 31).into_iter().zip(setting.counts_at(query)).enumerate() {
            kmers.extend(kmer.map(|kmer| format!("s{number}\t{position}\t{kmer}\t{}\n", count.unwrap())));
        }
    }
    assert!(run("--format kmers") == kmers);
}

#[test]
fn a_chromosome_among_reads_is_answered_alike_on_any_number_of_threads() {
    let mut setting = setting(6, 31);
    let unit = setting.queries.concat() + "N";
    let once = setting.results(&unit);
    let times = 7_000_000 / unit.len();
    setting.queries.insert(50, unit.repeat(5));
    setting.dir.write("q.fa", fasta(&setting.queries));
    setting.check_table(&setting.dir.run("obi-query -i index q.fa -t 3"));
    let line = setting.dir.run("obi-query -i index q.fa -t 3 --format jsonl --detail | sed -n 51p");
    assert!(serde_json::from_str::<Value>(&line).unwrap()["counts"] == json!(setting.counts_at(&setting.queries[50])));
    setting
        .dir
        .run("cmp <(obi-query -i index q.fa --format kmers -t 1) <(obi-query -i index q.fa --format kmers -t 3)");

    setting.queries[50] = unit.repeat(times);
    setting.dir.write("q.fa", fasta(&setting.queries));
    setting.dir.run("obi-build q.fa -o own; obi-merge index own -o both");
    let expected = [0, 1, 2].map(|column| (once[column] as usize * times).to_string());
    assert_eq!(rows(&setting.dir.run("obi-query -i index q.fa -t 3"))[51][1..4], expected);
    assert_eq!(
        rows(&setting.dir.run("obi-query -i both q.fa -t 3"))[51][6],
        format!("own:{},index:{}", expected[1], expected[2])
    );
    setting.dir.run("cmp <(obi-query -i both q.fa --format fasta -t 1) <(obi-query -i both q.fa --format fasta -t 3)");
    setting.dir.fails("obi-query -i index q.fa --memory 32M -o out", 3, &["record 51", "--memory"]);
}

#[test]
fn counts_of_every_size_add_up() {
    let dir = Dir::new();
    let mut rng = Rng::with_seed(11);
    let sequence = random(&mut rng, 3030);
    dir.write("q.fa", fasta(&[&sequence]));
    for most_bits in [2, 17, 22, 36] {
        let count = |rng: &mut Rng| if rng.u32(..200) == 0 { 1 << 40 } else { rng.u64(1..1 << most_bits) };
        let counts: Vec<u64> = (0..3000).map(|_| count(&mut rng)).collect();
        let lines = counts.iter().enumerate().map(|(start, count)| format!("{}\t{count}\n", &sequence[start..][..31]));
        dir.write("counts.tsv", lines.collect::<String>());
        let table = dir.run("obi-import counts.tsv | obi-query -i - q.fa");
        let scaled = (u128::from(counts.iter().sum::<u64>()) * 10_000 + 1500) / 3000;
        assert_eq!(rows(&table)[1][5], format!("{}.{:04}", scaled / 10_000, scaled % 10_000));
    }
}

#[test]
fn any_bytes_in_an_id_stay_text() {
    let setting = setting(7, 31);
    let ids: [&[u8]; 7] =
        [b"=SUM(A1)", b"a,\"b\";=c", b"caf\xe9", "é\u{2028}".as_bytes(), b"\x1b[2J\x01", b"back\\slash", b"@x"];
    setting.dir.write("q.fa", ids.map(|id| [b">", id, b" \"rest\xff\nACGT\n"].concat()).concat());
    let run = |format: &str| setting.dir.run(&format!("obi-query -i index q.fa --format {format}"));
    let plain = ["=SUM(A1)", "a,\"b\";=c", "caf\\xe9", "é\\xe2\\x80\\xa8", "\\x1b[2J\\x01", "back\\slash", "@x"];
    assert!(rows(&run("tsv"))[1..].iter().map(|row| row[0]).eq(plain));
    assert!(run("jsonl").lines().map(|line| serde_json::from_str::<Value>(line).unwrap()["id"].clone()).eq(plain));
    for header in run("fasta").lines().step_by(2) {
        assert_eq!(
            serde_json::from_str::<Value>(header.split_once(' ').unwrap().1).unwrap()["description"],
            "\"rest\\xff"
        );
    }
    let csv = run("csv");
    let quoted = ["'=SUM(A1)", "\"a,\"\"b\"\";=c\"", plain[2], plain[3], plain[4], plain[5], "'@x"];
    assert!(csv.lines().skip(1).map(|line| line.strip_suffix(",4,0,0,0.000000,0.0000").unwrap()).eq(quoted));
}

#[test]
fn kmers_on_the_command_line_are_looked_up() {
    let setting = setting(8, 31);
    let (kmer, count) = setting.counts.iter().nth(500).unwrap();
    let absent = random(&mut Rng::with_seed(0), 31);
    let other = reverse_complement(kmer);
    let table = setting
        .dir
        .run(&format!("obi-query -i index --format kmers --kmer {kmer},{} --kmer {absent}", other.to_lowercase()));
    let found: Vec<_> = rows(&table)[1..].iter().map(|row| (row[2].to_owned(), row[3].parse().unwrap())).collect();
    assert_eq!(found, [(kmer.clone(), *count), (other, *count), (absent, 0)]);
    setting.dir.fails("obi-query -i index --kmer ACGT", 2, &["ACGT", "31"]);
}

fn record(number: usize, mate: usize, sequence: &str) -> String {
    format!("@r{number}/{mate} note\r\n{sequence}\r\n+\r\n{}\r\n", "@".repeat(sequence.len()))
}

#[test]
fn filtered_reads_come_out_unchanged_in_order_and_in_pairs() {
    let setting = setting(9, 31);
    let dir = &setting.dir;
    let queries = &setting.queries;
    let text = |wanted: &dyn Fn(usize) -> bool| {
        (0..queries.len()).filter(|&i| wanted(i)).map(|i| record(i / 2, i % 2 + 1, &queries[i])).collect::<String>()
    };
    let passes = |i: usize| setting.results(&queries[i])[2] >= 20.0 && setting.results(&queries[i])[3] >= 0.5;
    let pair_passes = |i: usize| passes(i) || passes(i ^ 1);
    assert!((0..200).any(|i| passes(i) != passes(i ^ 1)) && (0..200).any(|i| !pair_passes(i)));
    dir.write("all.fq", text(&|_| true));
    dir.write("1.fq", text(&|i| i % 2 == 0));
    dir.write("2.fq", text(&|i| i % 2 == 1));
    let query = "obi-query -i index --min-hits 20 --min-fraction 0.5";
    assert_eq!(dir.run(&format!("{query} all.fq --keep - --discard rest.fq.gz")), text(&passes));
    assert_eq!(dir.run("gzip -dc rest.fq.gz"), text(&|i| !passes(i)));
    for input in ["--paired 1.fq 2.fq", "--interleaved all.fq"] {
        assert_eq!(dir.run(&format!("{query} {input} --keep k1 --keep k2 --discard rest")).lines().count(), 201);
        assert_eq!(
            dir.run("cat k1 k2"),
            text(&|i| pair_passes(i) && i % 2 == 0) + &text(&|i| pair_passes(i) && i % 2 == 1)
        );
        assert_eq!(dir.run("cat rest"), text(&|i| !pair_passes(i)));
    }
    for (extension, magic) in [("gz", &b"\x1f\x8b"[..]), ("zst", b"\x28\xb5"), ("xz", b"\xfd7zXZ"), ("bz2", b"BZh")] {
        dir.run(&format!("obi-query -i index all.fq --min-hits 0 --keep k.{extension} --discard none.{extension}"));
        assert!(["k", "none"].iter().all(|name| dir.read(&format!("{name}.{extension}")).starts_with(magic)));
        assert_eq!(
            dir.run(&format!("obi-query -i index k.{extension} none.{extension} --min-hits 0 --keep -")),
            text(&|_| true)
        );
    }
}

#[test]
fn pairs_out_of_step_are_an_error_and_leave_no_output() {
    let dir = setting(10, 31).dir;
    let reads =
        |mate, numbers: &[usize]| numbers.iter().map(|&number| record(number, mate, "ACGT")).collect::<String>();
    dir.write("1.fq", reads(1, &[1, 2, 3]));
    for (second, words) in
        [(&[1, 2][..], "2.fq ends after 2"), (&[1, 2, 3, 4], "1.fq ends after 3"), (&[1, 3, 2], "record 2")]
    {
        dir.write("2.fq", reads(2, second));
        dir.fails("obi-query -i index --paired 1.fq 2.fq --keep out.a --keep out.b", 1, &[words, "out of step"]);
    }
    dir.fails("obi-query -i index --interleaved 1.fq --discard out.a", 1, &["1.fq", "mate"]);
    dir.fails("head -8 1.fq | obi-query -i index --interleaved --discard out.a", 1, &["out of step"]);
    dir.fails("obi-query -i index 1.fq q.fa --discard out.a", 1, &["q.fa", "FASTA and FASTQ"]);
    assert!(!dir.list("").iter().any(|name| name.starts_with("out") || name.starts_with('.')));
}
