//! `--summary`: for each pair, which records it amplifies, how well its primers fit, and which records look alike.
//!
//! Every amplicon goes into a sorter, by pair, length and the hash of its sequence, which brings equal amplicons together.
//! A second sort by record then tells which records have an amplicon of their own. Both spill to disk, so a library of
//! any size fits the budget.

use super::PcrOptions;
use super::primer::{Positions, Primer, PrimerPair};
use crate::Result;
use crate::runtime::sorter::Sorter;
use bytemuck::{Pod, Zeroable};
use serde::{Deserialize, Serialize};
use std::io::Write;
use std::path::Path;

/// Lengths up to this are listed as they are. Longer ones keep three digits, so that the list stays short.
const EXACT_LENGTHS: u64 = 10_000;

/// The most memory per amplicon, in both sorters together.
pub const BYTES_PER_AMPLICON: u64 = (size_of::<Barcode>() + size_of::<Ownership>()) as u64;

/// What the summary takes from an amplicon.
pub struct Sighting {
    pub pair: usize,
    pub record: u64,
    /// Without the primers, as is the hash of its sequence, `digest`.
    pub length: u64,
    pub digest: u64,
    /// The mismatches of the forward and of the reverse primer, from their 5′ ends.
    pub differences: [Positions; 2],
}

/// How a primer fits the amplicons of its pair.
#[derive(Serialize, Deserialize)]
pub struct PrimerSummary {
    /// The primer, from 5′ to 3′.
    pub sequence: String,
    /// How many amplicons have 0, 1, 2 and more mismatches with it.
    pub amplicons_by_mismatches: Vec<u64>,
    /// How many have a mismatch at each of its letters.
    pub mismatches_by_position: Vec<u64>,
}

/// The amplicons of one length.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct LengthCount {
    /// Without the primers.
    pub length: u64,
    /// How many have it.
    pub amplicons: u64,
}

/// What one pair of primers amplifies. The names of the fields are the keys that users read.
#[derive(Serialize, Deserialize)]
pub struct PairSummary {
    /// The name of the pair.
    pub name: String,
    /// The records with at least one amplicon.
    pub records_amplified: u64,
    /// Their share of all records.
    pub share_amplified: f64,
    /// Those that have an amplicon which another record has too.
    pub records_sharing: u64,
    /// Those that have no other kind of amplicon.
    pub records_unresolved: u64,
    /// All its amplicons.
    pub amplicons: u64,
    /// The different sequences among them.
    pub distinct_amplicons: u64,
    /// The forward primer.
    pub forward: PrimerSummary,
    /// The reverse primer.
    pub reverse: PrimerSummary,
    /// The shortest first.
    pub lengths: Vec<LengthCount>,
}

/// The file of `--summary`, as `obi-report` reads it.
#[derive(Deserialize)]
pub struct StoredSummary {
    /// The records that were searched.
    pub records: u64,
    /// In the order of their table.
    pub pairs: Vec<PairSummary>,
}

/// An amplicon, in the order that brings equal ones together.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Pod, Zeroable)]
#[repr(C)]
struct Barcode {
    pair: u64,
    length: u64,
    digest: u64,
    record: u64,
}

/// A record that has some amplicon, and in the lowest bit whether another record has it too.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Pod, Zeroable)]
#[repr(transparent)]
struct Ownership(u64);

impl Ownership {
    fn new(record: u64, is_shared: bool) -> Self {
        Self(record << 1 | u64::from(is_shared))
    }

    fn record(self) -> u64 {
        self.0 >> 1
    }

    fn is_shared(self) -> bool {
        self.0 & 1 == 1
    }
}

impl PrimerSummary {
    fn new(primer: &Primer, most_mismatches: u8) -> Self {
        Self {
            sequence: primer.letters().to_owned(),
            amplicons_by_mismatches: vec![0; usize::from(most_mismatches) + 1],
            mismatches_by_position: vec![0; primer.letters().len()],
        }
    }

    fn add(&mut self, mut differences: Positions) {
        self.amplicons_by_mismatches[differences.count_ones() as usize] += 1;
        while differences != 0 {
            self.mismatches_by_position[differences.trailing_zeros() as usize] += 1;
            differences &= differences - 1;
        }
    }
}

/// A summary while the amplicons come in.
pub struct Summary<'a> {
    pairs: Vec<PairSummary>,
    barcodes: Sorter<Barcode>,
    ownership_bytes: u64,
    tmp_dir: &'a Path,
}

impl<'a> Summary<'a> {
    /// A summary that holds at most `most_bytes` of amplicons in memory.
    pub fn new(pairs: &[PrimerPair], options: &PcrOptions, most_bytes: u64, tmp_dir: &'a Path) -> Self {
        let empty = |pair: &PrimerPair| PairSummary {
            name: pair.label().to_owned(),
            records_amplified: 0,
            share_amplified: 0.0,
            records_sharing: 0,
            records_unresolved: 0,
            amplicons: 0,
            distinct_amplicons: 0,
            forward: PrimerSummary::new(&pair.forward, options.mismatches.forward),
            reverse: PrimerSummary::new(&pair.reverse, options.mismatches.reverse),
            lengths: Vec::new(),
        };
        let ownership_bytes = most_bytes / BYTES_PER_AMPLICON * size_of::<Ownership>() as u64;
        let barcodes = Sorter::new(most_bytes - ownership_bytes, tmp_dir);
        Self { pairs: pairs.iter().map(empty).collect(), barcodes, ownership_bytes, tmp_dir }
    }

    pub fn add(&mut self, sighting: &Sighting) -> Result<()> {
        let &Sighting { pair, record, length, digest, differences: [forward, reverse] } = sighting;
        let summary = &mut self.pairs[pair];
        summary.amplicons += 1;
        summary.forward.add(forward);
        summary.reverse.add(reverse);
        self.barcodes.push(Barcode { pair: pair as u64, length, digest, record })
    }

    /// Writes the JSON, with a line for each pair. Only one pair's lengths are held at a time.
    pub fn write(self, records: u64, options: &PcrOptions, out: &mut dyn Write) -> Result<()> {
        let Self { pairs, barcodes, ownership_bytes, tmp_dir } = self;
        let parameters = serde_json::to_string(options).map_err(std::io::Error::from)?;
        write!(out, "{{\"tool\":\"obi-pcr\",\"parameters\":{parameters},\"records\":{records},\"pairs\":[")?;
        let open = |(number, summary)| OpenPair {
            number,
            summary,
            owners: Sorter::new(ownership_bytes, tmp_dir),
            last: None,
            last_is_shared: false,
        };
        let mut pairs = (0..).zip(pairs).map(open).peekable();
        barcodes.drain(|barcode| {
            while let Some(pair) = pairs.next_if(|pair| pair.number < barcode.pair) {
                pair.write(records, out)?;
            }
            pairs.peek_mut().expect("every amplicon has its pair").add(barcode)
        })?;
        pairs.try_for_each(|pair| pair.write(records, out))?;
        Ok(writeln!(out, "\n]}}")?)
    }
}

/// A pair whose amplicons are coming out of the sorter.
struct OpenPair {
    number: u64,
    summary: PairSummary,
    owners: Sorter<Ownership>,
    /// The last amplicon, whose record is not yet among the owners, and whether an earlier record has it too.
    last: Option<Barcode>,
    last_is_shared: bool,
}

impl OpenPair {
    fn add(&mut self, barcode: Barcode) -> Result<()> {
        let length = listed_length(barcode.length);
        match self.summary.lengths.last_mut() {
            Some(count) if count.length == length => count.amplicons += 1,
            _ => self.summary.lengths.push(LengthCount { length, amplicons: 1 }),
        }
        let last = self.last.replace(barcode);
        if last == Some(barcode) {
            return Ok(());
        }
        let is_shared = last.is_some_and(|last| last.length == barcode.length && last.digest == barcode.digest);
        self.summary.distinct_amplicons += u64::from(!is_shared);
        if let Some(last) = last {
            self.owners.push(Ownership::new(last.record, self.last_is_shared || is_shared))?;
        }
        self.last_is_shared = is_shared;
        Ok(())
    }

    fn write(self, records: u64, out: &mut dyn Write) -> Result<()> {
        let Self { number, mut summary, mut owners, last, last_is_shared } = self;
        if let Some(last) = last {
            owners.push(Ownership::new(last.record, last_is_shared))?;
        }
        let mut before: Option<Ownership> = None;
        owners.drain(|ownership| {
            // A record's own amplicons sort before those that it shares.
            let is_first_of_record = before.is_none_or(|before| before.record() != ownership.record());
            summary.records_amplified += u64::from(is_first_of_record);
            summary.records_unresolved += u64::from(is_first_of_record && ownership.is_shared());
            summary.records_sharing += u64::from(ownership.is_shared() && before != Some(ownership));
            before = Some(ownership);
            Ok(())
        })?;
        summary.share_amplified = summary.records_amplified as f64 / records.max(1) as f64;
        out.write_all(if number == 0 { b"\n" } else { b",\n" })?;
        Ok(serde_json::to_writer(out, &summary).map_err(std::io::Error::from)?)
    }
}

fn listed_length(length: u64) -> u64 {
    if length <= EXACT_LENGTHS {
        return length;
    }
    length - length % 10u64.pow(length.ilog10() - 2)
}
