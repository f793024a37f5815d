//! What a screen keeps for each shard of the references: the count of each k-mer in the reads, and the classes.

use super::counters::Counters;
use crate::index::rows::Rows;
use crate::index::shard::{Shard, Values};
use std::ops::Range;

/// Counts up to this one are what a low depth is fitted to. Higher ones may come from repeats and organelles.
pub const MOST_LOW_COUNT: u64 = 8;
/// The k-mers that [`RunningSums`] holds at once. Their sums fit in one word.
const WINDOW_KMERS: usize = 1024;
// The first bit of each sum in that word. The lowest bits hold the occurrences.
const SEEN_BIT: u32 = 26;
const LOW_SEEN_BIT: u32 = 37;
const LOW_OCCURRENCES_BIT: u32 = 48;

/// Sums over some k-mers of the references. They wrap, so that a range of references can be added as two differences.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct KmerSums {
    pub kmers: u64,
    /// Those that the reads have, and the sum of their counts.
    pub seen: u64,
    pub occurrences: u64,
    /// The same for those with a count of at most [`MOST_LOW_COUNT`].
    pub low_seen: u64,
    pub low_occurrences: u64,
}

impl KmerSums {
    /// The sums over the k-mers of both.
    #[inline(always)]
    pub fn plus(self, other: Self) -> Self {
        self.combine(other, u64::wrapping_add)
    }

    /// The sums without the k-mers of `other`.
    #[inline(always)]
    pub fn minus(self, other: Self) -> Self {
        self.combine(other, u64::wrapping_sub)
    }

    #[inline(always)]
    fn combine(self, other: Self, operation: impl Fn(u64, u64) -> u64) -> Self {
        Self {
            kmers: operation(self.kmers, other.kmers),
            seen: operation(self.seen, other.seen),
            occurrences: operation(self.occurrences, other.occurrences),
            low_seen: operation(self.low_seen, other.low_seen),
            low_occurrences: operation(self.low_occurrences, other.low_occurrences),
        }
    }
}

/// Gives the sums over runs of a shard's k-mers, each as the difference of two running sums.
pub struct RunningSums<'a> {
    counts: &'a [u16],
    /// The k-mers that are held.
    window: Range<usize>,
    /// The sums over those before each of them, packed in a word.
    before: [u64; WINDOW_KMERS + 1],
}

impl<'a> RunningSums<'a> {
    /// For a shard whose k-mers have these counts.
    pub fn new(counts: &'a [u16]) -> Self {
        Self { counts, window: 0..0, before: [0; WINDOW_KMERS + 1] }
    }

    /// Adds some k-mers to `sums`. They must come next after those of the last call.
    #[inline(always)]
    pub fn add(&mut self, numbers: Range<u32>, sums: &mut KmerSums) {
        sums.kmers += u64::from(numbers.end - numbers.start);
        let mut start = numbers.start as usize;
        loop {
            let end = self.window.end.min(numbers.end as usize);
            let packed = self.before[end - self.window.start] - self.before[start - self.window.start];
            let field = |bits: Range<u32>| packed >> bits.start & !(!0 << bits.len());
            sums.occurrences = sums.occurrences.wrapping_add(field(0..SEEN_BIT));
            sums.seen += field(SEEN_BIT..LOW_SEEN_BIT);
            sums.low_seen += field(LOW_SEEN_BIT..LOW_OCCURRENCES_BIT);
            sums.low_occurrences += packed >> LOW_OCCURRENCES_BIT;
            if end == numbers.end as usize {
                return;
            }
            start = end;
            self.advance();
        }
    }

    #[inline(always)]
    fn advance(&mut self) {
        self.window = self.window.end..self.window.end + WINDOW_KMERS;
        let counts = self.counts.get(self.window.start..).unwrap_or_default();
        // The first loop works on vectors, which one loop for both could not.
        for (packed, &count) in self.before[1..].iter_mut().zip(counts) {
            let count = u64::from(count);
            let low = if count <= MOST_LOW_COUNT { 1 << LOW_SEEN_BIT | count << LOW_OCCURRENCES_BIT } else { 0 };
            *packed = if count > 0 { count | 1 << SEEN_BIT | low } else { 0 };
        }
        let mut sum = 0;
        for packed in self.before[1..].iter_mut().take(counts.len()) {
            sum += *packed;
            *packed = sum;
        }
    }
}

/// The k-mers of one shard that the same references have.
pub struct Class {
    /// The id of that set of references in the shard.
    pub set: u64,
    pub sums: KmerSums,
    /// The chosen references that have it, as a place in the list of such groups.
    pub group: u32,
}

/// A screen's part of one shard.
pub struct ShardState<'a> {
    pub counters: Counters<'a>,
    /// In the order of their sets' ids.
    pub classes: Vec<Class>,
}

impl ShardState<'_> {
    /// The group of the class with this set.
    #[inline(always)]
    pub fn group_of(&self, set: u64) -> u32 {
        // Only in format version 1 is a set's id not its place.
        match self.classes.get(set as usize) {
            Some(class) if class.set == set => class.group,
            _ => self.classes[self.classes.partition_point(|class| class.set < set)].group,
        }
    }
}

/// How many distinct sets of references a shard has.
pub fn set_count(shard: &Shard<'_>) -> u64 {
    match &shard.values {
        Values::One(_) => 1,
        Values::Many(Rows::Ranged(rows)) => rows.set_count().into(),
        Values::Many(rows) => shard.kmers_by_id(|row| rows.set_id(row)).len() as u64,
    }
}

/// The id of the set of references in a row. An index of one reference has one set.
#[inline(always)]
pub fn set_of(shard: &Shard<'_>, row: u64) -> u64 {
    match &shard.values {
        Values::One(_) => 0,
        Values::Many(rows) => rows.set_id(row),
    }
}

/// Whether no reference has the k-mers of a row more than once.
#[inline(always)]
pub fn is_single_copy(shard: &Shard<'_>, row: u64) -> bool {
    match &shard.values {
        Values::One(_) => row == 1,
        Values::Many(rows) => rows.surplus(row) == 0,
    }
}

/// The reference at each place of a shard. Relatives stand side by side, so a set is a few ranges of places.
pub fn references_by_place(shard: &Shard<'_>) -> Vec<u32> {
    let Values::Many(rows) = &shard.values else { return vec![0] };
    let order = rows.order();
    let mut references = Vec::with_capacity(order.places() as usize);
    order.for_each(0..order.places(), |reference| references.push(reference));
    references
}

/// Fills `edges` with the start and the end of each range of places in a set.
pub fn edges_of(shard: &Shard<'_>, set: u64, edges: &mut Vec<u32>) {
    match &shard.values {
        Values::One(_) => [0, 1][..].clone_into(edges),
        Values::Many(rows) => rows.edges(set, edges),
    }
}
