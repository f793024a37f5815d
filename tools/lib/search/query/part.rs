//! Tallies the hits in one part of a batch's text, which come in the order of the index and not of the records.

use super::owners::Owners;
use super::samples::{RecordHits, RecordRun, SampleFindings, add_runs};
use super::strings::Strings;
use super::tally::Tally;
use crate::Result;
use crate::index::counts::{Counts, FieldSum};
use crate::index::finder::Match;
use crate::index::rows::SampleTally;
use crate::index::scanner::{Found, PAGE_KMERS, Scanner};
use crate::index::set::PartitionSet;
use crate::index::shard::Values;
use crate::kmer::simd::{bitwise, for_each_ahead, prefetch_near};
use std::cell::Cell;
use std::ops::{Range, RangeInclusive};

/// The lengths that a part may have: about as many k-mers as the scanner groups at once.
pub const PART_KMERS: RangeInclusive<usize> = 32 * PAGE_KMERS..=128 * PAGE_KMERS;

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
#[derive(Clone, Copy)]
struct OverflowRun<'a> {
    counts: &'a Counts<'a>,
    /// The number of the run's first k-mer in its shard.
    number: u32,
    escapes: u32,
    owner: u32,
}

/// A short read keeps its runs however few the samples are, which spares adding them up twice.
const MOST_RUNS_OF_A_READ: usize = 64;

/// The low bits of a short tally, which hold its hits. They are enough for all k-mers of a part.
const HIT_BITS: u32 = PART_KMERS.end().ilog2() + 1;
/// A sum below this goes into the other bits, which have room for two from each k-mer of a part.
const SHORT_SUM_LIMIT: u128 = 1 << (u64::BITS - 2 * HIT_BITS - 1);

/// Adds hits to their records. Records are counted from the part's first.
struct Tallier<'a, 'r> {
    owners: Owners,
    /// The hits of each owner, below the sum of their small counts. Hits come in no order, so these must be small enough
    /// to stay in the cache.
    short_tallies: Vec<u64>,
    /// The rest of each record's tally.
    tallies: Vec<Tally>,
    /// Those of the hits in hand.
    overflows: Vec<OverflowRun<'a>>,
    /// `None` if only the number of hits is wanted.
    runs: Option<&'r mut RowRuns<'a>>,
}

impl<'a> PartTallies<'a> {
    /// Looks up the k-mers of `sequences` that start in `range`. Without `runs`, neither counts nor the hits of each
    /// sample are added up.
    pub fn new(
        index: &PartitionSet,
        sequences: &Strings,
        range: Range<usize>,
        scanner: &mut Scanner<'a>,
        mut runs: Option<&mut RowRuns<'a>>,
    ) -> Result<Self> {
        let first = sequences.at(range.start);
        let last = sequences.at(range.end - 1);
        let owners = Owners::new(sequences, range.clone(), index.params.scheme.k());

        // A part that met damage has left its runs behind.
        runs.iter_mut().for_each(|runs| runs.found.clear());
        let mut tallier = Tallier {
            short_tallies: vec![0; owners.count()],
            owners,
            tallies: vec![Tally::default(); last + 1 - first],
            overflows: Vec::new(),
            runs,
        };
        scanner.scan(&sequences.bytes, range, &mut |found| match found {
            Found::Hits(hits) => {
                bitwise!(
                    #[inline(always)]
                    || tallier.add(hits)
                );
                bitwise!(
                    #[inline(always)]
                    || tallier.add_overflows()
                );
            }
            Found::Page(page, splitter) => {
                for record in sequences.at(page.start)..=sequences.at(page.end - 1) {
                    let own = sequences.range(record);
                    let start_in_page = own.start.max(page.start) - page.start;
                    let end_in_page = (own.end + 1).min(page.end) - page.start;
                    tallier.tallies[record - first].kmers += splitter.kmers_in(start_in_page..end_in_page);
                }
            }
        })?;
        tallier.finish();
        let samples = tallier.samples(index.samples.len());
        Ok(Self { first_record: first, tallies: tallier.tallies, samples })
    }
}

impl<'a> Tallier<'a, '_> {
    #[inline(always)]
    fn add(&mut self, hits: &[Match<'a>]) {
        let Self { owners, short_tallies, tallies, overflows, runs } = self;
        let short_tallies = Cell::from_mut(&mut short_tallies[..]).as_slice_of_cells();
        let wants_values = runs.is_some();
        for_each_ahead(
            hits,
            #[inline(always)]
            |hit| {
                let owner = owners.at(hit.origin());
                prefetch_near(short_tallies, owner);
                if wants_values {
                    hit.shard.prefetch_values(hit.number);
                }
                owner
            },
            #[inline(always)]
            |&Match { shard, kmers, number, .. }, owner| {
                let mut short_sum = 0;
                match (&shard.values, &mut *runs) {
                    (_, None) => {}
                    (Values::One(counts), _) => {
                        let FieldSum { sum, escapes } = counts.sum(number, kmers);
                        if sum < SHORT_SUM_LIMIT {
                            short_sum = sum as u64;
                        } else {
                            tallies[owners.record(owner) as usize].sum += sum;
                        }
                        if escapes > 0 {
                            counts.prefetch_group(number);
                            overflows.push(OverflowRun { counts, number, escapes, owner: owner as u32 });
                        }
                    }
                    (Values::Many(rows), Some(runs)) => {
                        let record = owners.record(owner);
                        shard.runs(
                            number,
                            kmers,
                            #[inline(always)]
                            |id, _, kmers| runs.found.push(RecordRun { rows, id, record, kmers }),
                        );
                    }
                }
                short_tallies[owner].update(|short| short + (short_sum << HIT_BITS | u64::from(kmers)));
            },
        );
    }

    /// Adds the counts that the hits so far have in overflow tables.
    #[inline(always)]
    fn add_overflows(&mut self) {
        for_each_ahead(
            &self.overflows,
            #[inline(always)]
            |run| run.counts.prefetch_overflow(run.number),
            #[inline(always)]
            |&OverflowRun { counts, number, escapes, owner }, ()| match counts.overflow_sum(number, escapes) {
                sum if sum < SHORT_SUM_LIMIT => self.short_tallies[owner as usize] += (sum as u64) << HIT_BITS,
                sum => self.tallies[self.owners.record(owner as usize) as usize].sum += sum,
            },
        );
        self.overflows.clear();
    }

    /// Completes the tallies.
    fn finish(&mut self) {
        for (owner, short) in self.short_tallies.iter().enumerate() {
            let tally = &mut self.tallies[self.owners.record(owner) as usize];
            tally.hits += short & !(!0 << HIT_BITS);
            tally.sum += u128::from(short >> HIT_BITS);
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
