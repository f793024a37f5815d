//! `obi-pcr` against a brute-force PCR on strings.

use crate::reference::random;
use crate::shell::{Dir, rows};
use fastrand::Rng;
use serde_json::{Value, json};
use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Write;

const CODES: [(char, &str); 17] = [
    ('A', "A"),
    ('C', "C"),
    ('G', "G"),
    ('T', "T"),
    ('U', "T"),
    ('R', "AG"),
    ('Y', "CT"),
    ('S', "CG"),
    ('W', "AT"),
    ('K', "GT"),
    ('M', "AC"),
    ('B', "CGT"),
    ('D', "AGT"),
    ('H', "ACT"),
    ('V', "ACG"),
    ('N', "ACGT"),
    ('I', "ACGT"),
];

fn bases(code: char) -> &'static str {
    CODES.iter().find(|(known, _)| *known == code).unwrap().1
}

pub fn other_strand(letters: &str) -> String {
    letters.chars().rev().map(|letter| "ACGT".find(letter).map_or('N', |at| b"TGCA"[at] as char)).collect()
}

/// A record as the tool writes its letters.
fn plain(letters: &str) -> String {
    letters.to_uppercase().replace('U', "T").replace(|letter| !"ACGT".contains(letter), "N")
}

struct Pair {
    name: String,
    primers: [String; 2],
}

struct Case {
    records: Vec<(String, String)>,
    pairs: Vec<Pair>,
    mismatches: [usize; 2],
    exact_3prime: usize,
    min_length: usize,
    max_length: Option<usize>,
    circular: bool,
    all_pairs: bool,
    keep_primers: bool,
}

/// An amplicon of the reference.
struct Expected {
    record: usize,
    pair: usize,
    strand: char,
    /// Where its left primer starts on the forward strand, and how far that is from the other.
    order: (usize, usize),
    start: usize,
    sites: [String; 2],
    mismatches: [Vec<usize>; 2],
    insert: String,
    sequence: String,
}

/// A primer that binds to the strand at hand.
struct Binding {
    start: usize,
    site: String,
    mismatches: Vec<usize>,
}

impl Case {
    fn random(rng: &mut Rng) -> Self {
        let primer = |rng: &mut Rng| -> String {
            let length = *rng.choice(&[6, 7, 9, 12, 20, 26, 70]).unwrap();
            let letters = random(rng, length);
            let code = |(at, base)| if at > 4 && rng.u8(..5) == 0 { rng.choice(CODES).unwrap().0 } else { base };
            letters.chars().enumerate().map(code).collect()
        };
        let pairs: Vec<_> = (0..rng.usize(1..=3))
            .map(|at| Pair { name: format!("p{at}"), primers: [primer(rng), primer(rng)] })
            .collect();
        let records = (0..rng.usize(1..12)).map(|_| (format!("r{}", rng.u8(..8)), record(rng, &pairs))).collect();
        let min_length = if rng.bool() { 0 } else { rng.usize(..40) };
        Self {
            records,
            pairs,
            mismatches: [rng.usize(..=3), if rng.u8(..8) == 0 { 4 } else { rng.usize(..=2) }],
            exact_3prime: *rng.choice(&[0, 0, 1, 3, 8]).unwrap(),
            min_length,
            max_length: rng.bool().then(|| min_length + rng.usize(..150)),
            circular: rng.bool(),
            all_pairs: rng.u8(..4) == 0,
            keep_primers: rng.bool(),
        }
    }

    /// Writes its files, and returns its flags.
    fn lay_out(&self, dir: &Dir) -> String {
        let record = |(name, letters): &(String, String)| format!(">{name} a note\n{letters}\n");
        let row = |pair: &Pair| format!("{},{}\n", pair.name, pair.primers.join(","));
        dir.write("library.fa", self.records.iter().map(record).collect::<String>());
        dir.write("pairs.csv", self.pairs.iter().map(row).collect::<String>());
        let Self { mismatches: [forward, reverse], exact_3prime, min_length, .. } = self;
        let mut flags = format!("--primers pairs.csv --mismatches {forward},{reverse} --exact-3prime {exact_3prime}");
        write!(flags, " --min-length {min_length}").unwrap();
        flags.extend(self.max_length.map(|length| format!(" --max-length {length}")));
        let switches =
            [(self.circular, " --circular"), (self.all_pairs, " --all-pairs"), (self.keep_primers, " --keep-primers")];
        flags.extend(switches.iter().filter(|(is_on, _)| *is_on).map(|(_, flag)| *flag));
        flags
    }

    /// Where the forward (0) or the reverse (1) primer binds, for a PCR that reads along `strand`.
    fn bindings(&self, pair: &Pair, which: usize, strand: &str) -> Vec<Binding> {
        let primer = &pair.primers[which];
        let text = strand.repeat(if self.circular && primer.len() <= strand.len() { 2 } else { 1 });
        let binding = |start: usize| {
            let covered = text.get(start..start + primer.len())?;
            let site = if which == 0 { covered.to_owned() } else { other_strand(covered) };
            let letters = primer.chars().zip(site.chars()).enumerate();
            let mismatches: Vec<_> =
                letters.filter(|(_, (code, base))| !bases(*code).contains(*base)).map(|(at, _)| at).collect();
            let spares_the_end = mismatches.iter().all(|at| at + self.exact_3prime < primer.len());
            (mismatches.len() <= self.mismatches[which] && spares_the_end).then_some(Binding {
                start,
                site,
                mismatches,
            })
        };
        (0..strand.len()).filter_map(binding).collect()
    }

    /// The amplicons of one strand, which is searched as if it were the only one.
    fn amplify(&self, record: usize, pair: usize, strand: char) -> Vec<Expected> {
        let forward_strand = plain(&self.records[record].1);
        let letters = if strand == '+' { forward_strand } else { other_strand(&forward_strand) };
        let len = letters.len();
        let [forwards, reverses] = [0, 1].map(|which| self.bindings(&self.pairs[pair], which, &letters));
        let [forward_len, reverse_len] = self.pairs[pair].primers.each_ref().map(String::len);
        let distance = |forward: &Binding, reverse: &Binding| match self.circular {
            true => Some((2 * len + reverse.start - forward.start - forward_len) % len),
            false => reverse.start.checked_sub(forward.start + forward_len),
        };
        let laps = letters.repeat(5);
        let mut found = Vec::new();
        for (forward, reverse) in
            forwards.iter().flat_map(|forward| reverses.iter().map(move |reverse| (forward, reverse)))
        {
            let Some(length) = distance(forward, reverse) else { continue };
            let displaces = |other: &Binding, own: &Binding, distance: Option<usize>| {
                other.mismatches.len() <= own.mismatches.len() && distance.is_some_and(|distance| distance < length)
            };
            let is_displaced = forwards.iter().any(|other| displaces(other, forward, distance(other, reverse)))
                || reverses.iter().any(|other| displaces(other, reverse, distance(forward, other)));
            if (is_displaced && !self.all_pairs)
                || !(self.min_length..=self.max_length.unwrap_or(len)).contains(&length)
            {
                continue;
            }
            let insert = forward.start + forward_len..forward.start + forward_len + length;
            let whole = forward.start..insert.end + reverse_len;
            let shown = if self.keep_primers { whole.clone() } else { insert.clone() };
            let left_of =
                |range: &std::ops::Range<usize>| (if strand == '+' { range.start } else { 5 * len - range.end }) % len;
            found.push(Expected {
                record,
                pair,
                strand,
                order: (left_of(&whole), length),
                start: left_of(&shown),
                sites: [forward.site.clone(), reverse.site.clone()],
                mismatches: [forward.mismatches.clone(), reverse.mismatches.clone()],
                insert: laps[insert].to_owned(),
                sequence: laps[shown].to_owned(),
            });
        }
        found.sort_by_key(|amplicon| amplicon.order);
        found
    }

    fn amplicons(&self) -> Vec<Expected> {
        let searches = (0..self.records.len()).flat_map(|record| (0..self.pairs.len()).map(move |pair| (record, pair)));
        searches
            .flat_map(|(record, pair)| ['+', '-'].map(|strand| self.amplify(record, pair, strand)))
            .flatten()
            .collect()
    }

    /// The FASTA, the BED and the rows of the table.
    fn outputs(&self, amplicons: &[Expected]) -> [String; 3] {
        let [mut fasta, mut bed, mut table] = <[String; 3]>::default();
        let mut numbers = BTreeMap::new();
        for Expected { record, pair, strand, start, sites, mismatches, sequence, .. } in amplicons {
            let source = &self.records[*record].0;
            let pair = &self.pairs[*pair].name;
            let name =
                format!("{source}_{pair}_{}", numbers.entry((source, pair)).and_modify(|n| *n += 1).or_insert(1));
            let length = sequence.len();
            let end = start + length;
            let [forward, reverse] = mismatches.each_ref().map(Vec::len);
            let sites = sites.join("\t");
            fasta += &format!(">{name} source={source} start={start} end={end} strand={strand} ");
            fasta += &format!("forward_mismatches={forward} reverse_mismatches={reverse} pair={pair}\n{sequence}\n");
            bed += &format!("{source}\t{start}\t{end}\t{name}\t{}\t{strand}\n", forward + reverse);
            table += &format!("{name}\t{pair}\t{source}\t{start}\t{end}\t{strand}\t{length}\t");
            table += &format!("{forward}\t{reverse}\t{sites}\t{sequence}\n");
        }
        [fasta, bed, table]
    }

    fn pair_summary(&self, pair: usize, amplicons: &[Expected]) -> Value {
        let own: Vec<_> = amplicons.iter().filter(|amplicon| amplicon.pair == pair).collect();
        let mut owners = BTreeMap::<&str, BTreeSet<usize>>::new();
        let mut lengths = BTreeMap::<usize, usize>::new();
        for amplicon in &own {
            owners.entry(&amplicon.insert).or_default().insert(amplicon.record);
            *lengths.entry(amplicon.insert.len()).or_default() += 1;
        }
        let records_with = |wanted: fn(usize) -> bool| {
            owners.values().filter(|records| wanted(records.len())).flatten().collect::<BTreeSet<_>>().len()
        };
        let primer = |which: usize| {
            let sequence = &self.pairs[pair].primers[which];
            let count =
                |has: &dyn Fn(&[usize]) -> bool| own.iter().filter(|found| has(&found.mismatches[which])).count();
            json!({
                "sequence": sequence,
                "amplicons_by_mismatches": Vec::from_iter((0..=self.mismatches[which]).map(|n| count(&|at| at.len() == n))),
                "mismatches_by_position": Vec::from_iter((0..sequence.len()).map(|place| count(&|at| at.contains(&place)))),
            })
        };
        let amplified = records_with(|_| true);
        json!({
            "name": self.pairs[pair].name,
            "records_amplified": amplified,
            "records_sharing": records_with(|owners| owners > 1),
            "records_unresolved": amplified - records_with(|owners| owners == 1),
            "amplicons": own.len(),
            "distinct_amplicons": owners.len(),
            "forward": primer(0),
            "reverse": primer(1),
            "lengths": Vec::from_iter(lengths.iter().map(|(length, count)| json!({"length": length, "amplicons": count}))),
        })
    }
}

/// Sites of the primers on both strands, whole, damaged and overlapping, among short spacers that recur. It is then turned
/// about its origin, and some letters are written as users have them.
fn record(rng: &mut Rng, pairs: &[Pair]) -> String {
    let mut letters = String::new();
    for _ in 0..rng.usize(..30) {
        let primer = &rng.choice(pairs).unwrap().primers[rng.usize(..2)];
        let mut site: Vec<_> =
            primer.chars().map(|code| rng.choice(bases(code).as_bytes()).copied().unwrap()).collect();
        for _ in 0..rng.usize(..6).saturating_sub(2) {
            let at = rng.usize(..site.len());
            site[at] = *rng.choice(b"ACGTN").unwrap();
        }
        let site = String::from_utf8(site).unwrap();
        letters += &if rng.bool() { other_strand(&site) } else { site };
        match rng.u8(..6) {
            0 => letters.truncate(letters.len() - rng.usize(..3)),
            1 => letters += &"N".repeat(rng.usize(..5)),
            2 | 3 => letters += "GATTACA",
            _ => {
                let length = rng.usize(..60);
                letters += &random(rng, length);
            }
        }
    }
    let mut letters = letters.into_bytes();
    let turn = if rng.bool() { 0 } else { rng.usize(..=letters.len()) };
    letters.rotate_left(turn);
    let spelled = |letter| match (letter, rng.u8(..4)) {
        (b'T', 0) => 'U',
        (b'N', 0) => 'R',
        (letter, 1) => letter.to_ascii_lowercase() as char,
        (letter, _) => letter as char,
    };
    letters.into_iter().map(spelled).collect()
}

#[test]
fn every_output_equals_a_brute_force_pcr_by_every_route() {
    let dir = Dir::new();
    let mut found = 0;
    for seed in 0..60 {
        let case = Case::random(&mut Rng::with_seed(seed));
        let flags = case.lay_out(&dir);
        let amplicons = case.amplicons();
        let [fasta, bed, table] = case.outputs(&amplicons);
        found += amplicons.len();
        let scalar = dir.run(&format!("OBI_SIMD=scalar obi-pcr -t 1 library.fa {flags}"));
        assert_eq!(scalar, fasta, "seed {seed}");
        dir.run("obi-fmindex library.fa > library.fmi");
        for route in ["obi-pcr library.fa", "obi-pcr -i library.fmi"] {
            let run = |more: &str| dir.run(&format!("{route} {flags} {more}"));
            let context = format!("seed {seed}: {route} {flags}");
            assert_eq!(run("--format tsv").split_once('\n').unwrap().1, table, "{context}");
            assert_eq!(run("--format bed"), bed, "{context}");
            assert_eq!(run("--summary summary.json"), fasta, "{context}");
            let mut summary = dir.json("summary.json");
            assert_eq!(summary["records"], case.records.len(), "{context}");
            for pair in 0..case.pairs.len() {
                let ours = summary["pairs"][pair].as_object_mut().unwrap();
                let share = ours.remove("share_amplified").unwrap().as_f64().unwrap();
                assert_eq!(ours["records_amplified"], (share * case.records.len() as f64).round() as u64, "{context}");
                assert_eq!(summary["pairs"][pair], case.pair_summary(pair, &amplicons), "{context}");
            }
        }
    }
    assert!(found > 1000, "{found}");
}

#[test]
fn more_mismatches_lose_no_amplicon_and_the_displaced_products_are_counted() {
    let dir = Dir::new();
    let mut displaced = 0;
    for seed in 100..115 {
        let mut case = Case { all_pairs: false, ..Case::random(&mut Rng::with_seed(seed)) };
        let mut before = BTreeSet::new();
        for mismatches in 0..=2 {
            case.mismatches = [mismatches; 2];
            let command = format!("obi-pcr library.fa --format tsv {}", case.lay_out(&dir));
            let table = dir.run(&format!("{command} --report run.json"));
            let now: BTreeSet<_> = rows(&table).iter().map(|row| row[1..].join(" ")).collect();
            assert!(now.is_superset(&before), "seed {seed}");
            before = now;
            let left_out = dir.run(&format!("{command} --all-pairs")).lines().count() - table.lines().count();
            assert_eq!(dir.json("run.json")["output"]["products_displaced"], left_out, "seed {seed}");
            displaced += left_out;
        }
    }
    assert!(displaced > 100, "{displaced}");
}

#[test]
fn the_vector_scan_finds_sites_at_every_place_of_its_blocks_and_windows() {
    let mut rng = Rng::with_seed(1);
    let [forward, reverse] = [19, 23].map(|length| random(&mut rng, length));
    // The unit's length is odd, so its copies start at every place of a block, and cross several ends of windows.
    let unit = format!("{forward}GATTACA{}", other_strand(&reverse));
    let library: String = (0..50).map(|shift| format!(">r\n{}{}\n", "c".repeat(shift), unit.repeat(400))).collect();
    let dir = Dir::with(&[("library.fa", &library)]);
    let expected: Vec<_> =
        (0..50).flat_map(|shift| (0..400).map(move |copy| (shift + 49 * copy + 19).to_string())).collect();
    for simd in obi::kmer::simd::Simd::available() {
        let flags = format!("--forward {forward} --reverse {reverse} --mismatches 1 --format bed");
        let bed = dir.run(&format!("OBI_SIMD={} obi-pcr library.fa {flags}", simd.name()));
        assert!(rows(&bed).iter().map(|row| row[1]).eq(&expected), "{}", simd.name());
    }
}
