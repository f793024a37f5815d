//! The rows of a shard as format version 2 stores them: the sets of samples, and apart from those the counts.
//!
//! ```text
//! k-mer's number ─┬─ runs ─ id of a set ──── ranges of places ─ order ─ samples
//!                 └─ runs ─ id of a list ─── a count for each of those samples
//! ```
//!
//! An index of up to 64 samples stores each distinct set as a plain bit mask, and has no order of its own.

use super::count_lists::CountLists;
use super::order;
use super::runs::{IdRun, RowRun, RunIds, RunIdsBuilder};
use super::sample_set::{SampleSet, sort_distinct};
use super::sets::{Change, StoredSets};
use super::table::{RowId, RowTable, SampleCount};
use crate::index::parts;
use crate::kmer::bits::Packed;
use std::hash::Hash;
use std::ops::Range;

/// A mask is read with one load, and up to this width is about as short as ranges would be.
const MOST_MASKED_SAMPLES: u32 = u64::BITS;
/// The order is read in a query's innermost loop, so it has whole bytes: two per sample up to this many, or else four.
const MOST_SHORT_SAMPLES: u32 = 1 << 16;

/// The distinct sets of a shard.
pub(super) enum Sets<'a> {
    Masks(Packed<'a>),
    Ranges(StoredSets<'a>),
}

/// Which sample stands at each place of a shard.
#[derive(Clone, Copy)]
pub enum Order<'a> {
    /// Each of this many samples stands at its own number.
    Given(u32),
    Short(&'a [[u8; 2]]),
    Long(&'a [[u8; 4]]),
}

impl<'a> Order<'a> {
    fn encode(order: &[u32], samples: u32) -> Vec<u8> {
        let sample_bytes = if samples <= MOST_SHORT_SAMPLES { 2 } else { 4 };
        order.iter().flat_map(|sample| sample.to_le_bytes().into_iter().take(sample_bytes)).collect()
    }

    fn parse(bytes: &'a [u8], samples: u32) -> Option<Self> {
        let order = match bytes {
            [] => return Some(Self::Given(samples)),
            _ if samples <= MOST_SHORT_SAMPLES => Self::Short(bytes.as_chunks().0),
            _ => Self::Long(bytes.as_chunks().0),
        };
        let mut greatest = 0;
        order.for_each(0..order.places(), |sample| greatest = greatest.max(sample));
        (greatest < samples && order.places() <= samples).then_some(order)
    }

    /// The number of places, which is at most that of the index's samples.
    #[inline(always)]
    pub fn places(self) -> u32 {
        match self {
            Self::Given(samples) => samples,
            Self::Short(order) => order.len() as u32,
            Self::Long(order) => order.len() as u32,
        }
    }

    /// Calls `each` with the samples at some places.
    #[inline(always)]
    pub fn for_each(self, places: Range<u32>, mut each: impl FnMut(u32)) {
        let indexes = places.start as usize..places.end as usize;
        match self {
            Self::Given(_) => places.for_each(each),
            Self::Short(order) => order[indexes].iter().for_each(|&sample| each(u16::from_le_bytes(sample).into())),
            Self::Long(order) => order[indexes].iter().for_each(|&sample| each(u32::from_le_bytes(sample))),
        }
    }
}

/// The rows of one shard. A row's id has that of its set in the low 32 bits, and that of its counts in the high.
pub struct RangedRows<'a> {
    pub(super) set_ids: RunIds<'a>,
    pub(super) sets: Sets<'a>,
    pub(super) order: Order<'a>,
    /// `None` if every count is 1.
    pub(super) counts: Option<(RunIds<'a>, CountLists<'a>)>,
    samples: u32,
}

/// Numbers distinct things in the order in which they come.
struct Numbering<T> {
    things: Vec<T>,
    ids: foldhash::HashMap<T, u32>,
    runs: RunIdsBuilder,
}

impl<T: Copy + Eq + Hash> Numbering<T> {
    fn new() -> Self {
        Self { things: Vec::new(), ids: Default::default(), runs: Default::default() }
    }

    fn push(&mut self, thing: T, kmers: u32) {
        let id = *self.ids.entry(thing).or_insert_with(|| {
            self.things.push(thing);
            self.things.len() as u32 - 1
        });
        self.runs.push(IdRun { id, kmers });
    }
}

fn mask_of(set: SampleSet<'_>) -> u64 {
    let mut mask = 0;
    set.for_each(|sample| mask |= 1 << sample);
    mask
}

impl<'a> RangedRows<'a> {
    /// The block of values for k-mers that have these rows of `table`. The bytes depend on the rows, not on their ids.
    pub fn encode(row_ids: &[u64], table: &RowTable) -> Vec<u8> {
        let samples = table.samples();
        let rows = || row_ids.chunk_by(|a, b| a == b).map(|same| (table.get(same[0] as RowId), same.len() as u32));

        let mut sets = Numbering::new();
        rows().for_each(|(row, kmers)| sets.push(row.set, kmers));
        let Numbering { things: sets, runs: set_ids, .. } = sets;
        let order = if samples <= MOST_MASKED_SAMPLES { Vec::new() } else { order::choose(&sets, samples) };
        let stored_sets = if samples <= MOST_MASKED_SAMPLES {
            Packed::encode(sets.iter().copied().map(mask_of), !0 >> (u64::BITS - samples))
        } else {
            StoredSets::encode(&sets, &order, samples)
        };

        let mut list_ids = Vec::new();
        let mut stored_lists = Vec::new();
        if rows().any(|(row, _)| !row.counts.is_empty()) {
            let mut lists = Numbering::new();
            rows().for_each(|(row, kmers)| lists.push(row.counts, kmers));
            list_ids = lists.runs.finish();
            stored_lists = CountLists::encode(&lists.things);
        }
        let order = Order::encode(&order, samples);
        parts::join(&[sets.len() as u64], &[&order, &set_ids.finish(), &stored_sets, &list_ids, &stored_lists])
    }

    /// `None` unless `payload` has rows for this many k-mers.
    pub fn parse(payload: &'a [u8], kmers: u64, samples: u32) -> Option<Self> {
        let ([set_count], [order, set_ids, sets, list_ids, lists]) = parts::split(payload)?;
        let order = Order::parse(order.bytes(), samples)?;
        let sets = if samples <= MOST_MASKED_SAMPLES {
            let is_sound = |masks: &Packed<'_>| masks.width == samples && matches!(order, Order::Given(_));
            Sets::Masks(Packed::parse(sets, set_count).filter(is_sound)?)
        } else {
            Sets::Ranges(StoredSets::parse(sets.bytes(), set_count, order.places())?)
        };
        let counts = match list_ids.bytes() {
            [] => None,
            list_ids => Some((RunIds::parse(list_ids, kmers)?, CountLists::parse(lists.bytes(), samples)?)),
        };
        Some(Self { set_ids: RunIds::parse(set_ids.bytes(), kmers)?, sets, order, counts, samples })
    }

    /// Asks for the memory that [`RangedRows::run`] reads first.
    #[inline(always)]
    pub fn prefetch(&self, number: u32) {
        self.set_ids.prefetch(number);
        if let Some((list_ids, _)) = &self.counts {
            list_ids.prefetch(number);
        }
    }

    /// The run that goes on from k-mer `number`.
    #[inline(always)]
    pub fn run(&self, number: u32) -> RowRun {
        let set = self.set_ids.run(number);
        let list = self.counts.as_ref().map_or(IdRun { id: 0, kmers: u32::MAX }, |(list_ids, _)| list_ids.run(number));
        RowRun { id: u64::from(list.id) << 32 | u64::from(set.id), kmers: set.kmers.min(list.kmers) }
    }

    /// Calls `each` with the id and the numbers of every run of a shard with this many k-mers, in order.
    #[inline(always)]
    pub fn for_each_run(&self, kmers: u32, mut each: impl FnMut(u64, Range<u32>)) {
        let mut sets = self.set_ids.walk();
        let mut lists = self.counts.as_ref().map(|(list_ids, _)| list_ids.walk());
        let mut start = 0;
        while start < kmers {
            let list_id = lists.as_ref().map_or(0, |lists| lists.id);
            let end = sets.end.min(lists.as_ref().map_or(kmers, |lists| lists.end.min(kmers)));
            each(u64::from(list_id) << 32 | u64::from(sets.id), start..end);
            start = end;
            if sets.end == end {
                sets.advance();
            }
            if let Some(lists) = lists.as_mut().filter(|lists| lists.end == end) {
                lists.advance();
            }
        }
    }

    /// The distinct sets.
    pub fn set_count(&self) -> u32 {
        self.set_ids.ids
    }

    /// Calls `each` with ranges of places that add up to a row's set.
    #[inline(always)]
    pub fn changes(&self, id: u64, mut each: impl FnMut(Change)) {
        match &self.sets {
            Sets::Ranges(sets) => sets.changes(id as u32, each),
            Sets::Masks(masks) => {
                let mut mask = masks.get(id as u32 as usize);
                while mask != 0 {
                    let start = mask.trailing_zeros();
                    let end = start + (mask >> start).trailing_ones();
                    each(Change { start, end, sign: 1 });
                    mask &= u64::MAX.unbounded_shl(end);
                }
            }
        }
    }

    /// What a row's counts add up to beyond 1 each.
    #[inline(always)]
    pub fn surplus(&self, id: u64) -> u128 {
        self.counts.as_ref().map_or(0, |(_, lists)| lists.surplus((id >> 32) as u32))
    }

    /// Fills `edges` with the start and the end of each range of a row's set.
    pub fn edges(&self, id: u64, edges: &mut Vec<u32>) {
        edges.clear();
        self.changes(id, |change| edges.extend([change.start, change.end]));
        // Each change flips its places, so two edges at one place undo each other.
        if !edges.is_sorted_by(|a, b| a < b) {
            edges.sort_unstable();
            *edges = edges.chunk_by(|a, b| a == b).filter(|same| same.len() % 2 == 1).map(|same| same[0]).collect();
        }
    }

    /// The samples of a row, in order.
    pub fn row(&self, id: u64) -> Vec<SampleCount> {
        let mut edges = Vec::new();
        self.edges(id, &mut edges);
        let mut samples = Vec::new();
        for &[start, end] in edges.as_chunks().0 {
            self.order.for_each(start..end, |sample| samples.push(sample));
        }
        sort_distinct(&mut samples, self.samples);
        let mut row: Vec<_> = samples.into_iter().map(|sample| SampleCount { sample, count: 1 }).collect();
        let mut entries = row.iter_mut();
        for run in self.counts.iter().flat_map(|(_, lists)| lists.runs((id >> 32) as u32)) {
            entries.by_ref().take(run.samples as usize).for_each(|entry| entry.count = run.count);
        }
        row
    }
}
