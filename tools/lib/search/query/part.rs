//! Tallies the hits in one part of a batch's text, which come in the order of the index and not of the records.

use super::samples::{RecordHits, RecordRun, SampleFindings, add_runs};
use super::strings::Strings;
use super::tally::Tally;
use crate::Result;
use crate::index::counts::{Counts, FieldSum};
use crate::index::finder::Match;
use crate::index::rows::SampleTally;
use crate::index::scanner::{Found, Scanner};
use crate::index::set::PartitionSet;
use crate::index::shard::Values;
use crate::kmer::simd::{bitwise, prefetch};
use std::ops::Range;

/// The tallies of the records that have k-mers in the part.
pub struct PartTallies<'a> {
    /// The record that the part starts in.
    pub first_record: usize,
    /// From that record on.
    pub tallies: Vec<Tally>,
    /// Empty for an index of one sample. Its records are counted from `first_record`.
    pub samples: SampleFindings<'a>,
}

/// The runs of a part, as they are found and by record. A thread keeps these, as fresh memory costs more than the sort.
#[derive(Default)]
pub struct RowRuns<'a> {
    found: Vec<RecordRun<'a>>,
    sorted: Vec<RecordRun<'a>>,
}

/// A run of hits with counts in an overflow table, which are added up once they have been prefetched.
struct OverflowRun<'a> {
    counts: &'a Counts<'a>,
    /// The number of the run's first k-mer in its shard.
    number: u32,
    escapes: u32,
    record: u32,
}

/// A short read keeps its runs however few the samples are, which spares adding them up twice.
const MOST_RUNS_OF_A_READ: usize = 64;

/// Adds hits to their records. Records are counted from the part's first.
struct Tallier<'a, 'r> {
    /// Where the part starts in the text.
    start: usize,
    /// The record of each stretch of 2^`shift` positions. A stretch is no longer than a k-mer and its line feed, so the
    /// k-mers that start in it all belong to the record that it ends in.
    records: Vec<u32>,
    shift: u32,
    /// The record of each hit in hand.
    owners: Vec<u32>,
    tallies: Vec<Tally>,
    overflows: Vec<OverflowRun<'a>>,
    /// `None` if the hits of each sample are not wanted.
    runs: Option<&'r mut RowRuns<'a>>,
}

impl<'a> PartTallies<'a> {
    /// Looks up the k-mers of `sequences` that start in `range`. Without `runs`, the hits of each sample and their
    /// counts are not added up.
    pub fn new(
        index: &PartitionSet,
        sequences: &Strings,
        range: Range<usize>,
        scanner: &mut Scanner<'a>,
        mut runs: Option<&mut RowRuns<'a>>,
    ) -> Result<Self> {
        let first = sequences.at(range.start);
        let last = sequences.at(range.end - 1);
        let shift = (index.params.scheme.k() + 1).ilog2();
        let mut records = Vec::with_capacity((range.len() >> shift) + 2);
        for record in first..=last {
            let end_in_part = sequences.range(record).end + 1 - range.start;
            let stretches = end_in_part.min(range.len() + (1 << shift)) >> shift;
            records.resize(stretches, (record - first) as u32);
        }

        // A part that met damage has left its runs behind.
        runs.iter_mut().for_each(|runs| runs.found.clear());
        let mut tallier = Tallier {
            start: range.start,
            records,
            shift,
            owners: Vec::new(),
            tallies: vec![Tally::default(); last + 1 - first],
            overflows: Vec::new(),
            runs,
        };
        scanner.scan(&sequences.bytes, range, &mut |found| match found {
            Found::Hits(hits) => bitwise!(
                #[inline(always)]
                || tallier.add(hits),
            ),
            Found::Page(page, splitter) => {
                for record in sequences.at(page.start)..=sequences.at(page.end - 1) {
                    let own = sequences.range(record);
                    let start_in_page = own.start.max(page.start) - page.start;
                    let end_in_page = (own.end + 1).min(page.end) - page.start;
                    tallier.tallies[record - first].kmers += splitter.kmers_in(start_in_page..end_in_page);
                }
            }
        })?;
        let samples = tallier.samples(index.samples.len());
        Ok(Self { first_record: first, tallies: tallier.tallies, samples })
    }
}

impl<'a> Tallier<'a, '_> {
    #[inline(always)]
    fn add(&mut self, hits: &[Match<'a>]) {
        self.owners.resize(hits.len(), 0);
        for (hit, record) in hits.iter().zip(&mut self.owners) {
            *record = self.records[(hit.origin() - self.start) >> self.shift];
            prefetch(&self.tallies, *record as usize);
        }
        for (&Match { shard, kmers, number, .. }, &record) in hits.iter().zip(&self.owners) {
            let tally = &mut self.tallies[record as usize];
            tally.hits += u64::from(kmers);
            let counts = match (&shard.values, &mut self.runs) {
                (Values::One(counts), _) => counts,
                (Values::Many(_), None) => continue,
                (Values::Many(rows), Some(runs)) => {
                    shard.runs(
                        number,
                        kmers,
                        #[inline(always)]
                        |id, _, kmers| runs.found.push(RecordRun { rows, id, record, kmers }),
                    );
                    continue;
                }
            };
            let FieldSum { sum, escapes } = counts.sum(number, kmers);
            tally.sum += sum;
            if escapes > 0 {
                self.overflows.push(OverflowRun { counts, number, escapes, record });
            }
        }
        for run in &self.overflows {
            run.counts.prefetch_overflow(run.number);
        }
        for OverflowRun { counts, number, escapes, record } in self.overflows.drain(..) {
            self.tallies[record as usize].sum += counts.overflow_sum(number, escapes);
        }
    }

    /// Hands over each record's runs, or its hits in each sample where those are fewer.
    fn samples(&mut self, samples: usize) -> SampleFindings<'a> {
        let mut findings = SampleFindings::default();
        let Some(runs) = self.runs.as_mut().filter(|runs| !runs.found.is_empty()) else { return findings };
        runs.sort(self.tallies.len());
        let mut tally = None;
        for own in runs.sorted.chunk_by(|a, b| a.record == b.record) {
            let record = own[0].record;
            if own.len() <= samples.max(MOST_RUNS_OF_A_READ) {
                findings.push_runs(record, own);
                continue;
            }
            let tally = tally.get_or_insert_with(|| SampleTally::new(samples as u32));
            add_runs(own, tally);
            self.tallies[record as usize].sum +=
                tally.drain_all(|hits| findings.summed.push(RecordHits { record, hits }));
        }
        findings
    }
}

impl RowRuns<'_> {
    /// Moves the runs that were found into `sorted`, in the order of their records, by a counting sort.
    fn sort(&mut self, records: usize) {
        let Self { found, sorted } = self;
        let mut places = vec![0; records];
        found.iter().for_each(|run| places[run.record as usize] += 1);
        let mut runs_before = 0;
        for place in &mut places {
            runs_before += std::mem::replace(place, runs_before);
        }
        // A run has no default value, so any runs will do to bring `sorted` to its length.
        sorted.truncate(found.len());
        sorted.extend_from_slice(&found[sorted.len()..]);
        for run in found.drain(..) {
            sorted[places[run.record as usize]] = run;
            places[run.record as usize] += 1;
        }
    }
}
