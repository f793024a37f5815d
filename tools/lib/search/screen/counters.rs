//! The count in the reads of each k-mer of the references.
//!
//! A hit is a run of k-mers with consecutive numbers. So while the reads are counted, a cell holds the difference
//! between its k-mer's count and the one before, and a hit changes two cells however long it is. One running sum at the
//! end turns the differences into counts.

use crate::Result;
use crate::error::Context;
use crate::index::finder::Match;
use crate::index::set::PartitionSet;
use crate::kmer::simd::prefetch;
use crate::search::ledger::shard_count;
use memmap2::MmapMut;
use std::ops::Range;

/// The size of a huge page, by which the memory of the cells grows.
const HUGE_PAGE_BYTES: u64 = 2 << 20;

/// The cells of all shards, in one piece of memory. Hits fall all over it, so it asks for huge pages.
pub struct Cells(MmapMut);

impl Cells {
    /// The memory of the cells for these references. Each shard has one more, for the end of its last run.
    pub fn bytes(references: &PartitionSet) -> u64 {
        ((references.kmers() + shard_count(references)) * size_of::<u16>() as u64).next_multiple_of(HUGE_PAGE_BYTES)
    }

    /// Cells that are all 0, and take no memory until they are written.
    pub fn new(references: &PartitionSet) -> Result<Self> {
        let memory = MmapMut::map_anon(Self::bytes(references) as usize).at("the counters of the references")?;
        // A system with no huge pages refuses the advice, and small ones do as well.
        #[cfg(target_os = "linux")]
        let _ = memory.advise(memmap2::Advice::HugePage);
        Ok(Self(memory))
    }

    /// All of them, for [`Counters::take`] to share out.
    pub fn all(&mut self) -> &mut [u16] {
        bytemuck::cast_slice_mut(&mut self.0)
    }
}

/// The counts of one shard's k-mers, by their numbers.
pub struct Counters<'a> {
    /// Signed differences, and after [`Counters::settle`] counts that stop at their greatest value.
    cells: &'a mut [u16],
    /// What the few cells that would overflow could not take. Differences wrap here.
    overflow: foldhash::HashMap<u32, u64>,
    has_hits: bool,
}

impl<'a> Counters<'a> {
    /// Takes the cells of a shard with this many k-mers from the front of `cells`. `None` if too few are left.
    pub fn take(cells: &mut &'a mut [u16], kmers: u64) -> Option<Self> {
        let cells = cells.split_off_mut(..=usize::try_from(kmers).ok()?)?;
        Some(Self { cells, overflow: Default::default(), has_hits: false })
    }

    /// Asks for the memory that [`Counters::add`] will change.
    #[inline(always)]
    pub fn prefetch(&self, first: u32, kmers: u32) {
        prefetch(self.cells, first as usize);
        prefetch(self.cells, first as usize + kmers as usize);
    }

    /// Adds 1 to each k-mer of some hits.
    #[inline(always)]
    pub fn add_hits(&mut self, hits: &[Match<'_>]) {
        const AHEAD: usize = 24;
        hits.iter().take(AHEAD).for_each(|hit| self.prefetch(hit.number, hit.kmers));
        for (place, hit) in hits.iter().enumerate() {
            if let Some(later) = hits.get(place + AHEAD) {
                self.prefetch(later.number, later.kmers);
            }
            self.add(hit.number, hit.kmers, 1);
        }
    }

    /// Adds `count` to each of `kmers` k-mers from the number `first` on.
    #[inline(always)]
    pub fn add(&mut self, first: u32, kmers: u32, count: u64) {
        let end = first as usize + kmers as usize;
        // Only a damaged index gives numbers beyond its shard.
        if end < self.cells.len() {
            self.has_hits = true;
            self.shift(first as usize, count);
            self.shift(end, count.wrapping_neg());
        }
    }

    #[inline(always)]
    fn shift(&mut self, number: usize, difference: u64) {
        let sum = widened(self.cells[number]).wrapping_add(difference);
        self.cells[number] = i16::try_from(sum as i64).map_or_else(|_| self.carry(number, sum), |sum| sum as u16);
    }

    /// Keeps a difference apart, and returns the 0 that is left for its cell.
    #[cold]
    fn carry(&mut self, number: usize, difference: u64) -> u16 {
        let carried = self.overflow.entry(number as u32).or_default();
        *carried = carried.wrapping_add(difference);
        0
    }

    /// Turns the differences into counts. It is called once, after the last hit.
    pub fn settle(&mut self) {
        if !self.has_hits {
            return;
        }
        let mut carries: Vec<_> = self.overflow.drain().collect();
        carries.push((self.cells.len() as u32, 0));
        carries.sort_unstable();
        let mut count = 0u64;
        let mut start = 0;
        for (end, carried) in carries {
            for (number, cell) in (start..).zip(&mut self.cells[start as usize..end as usize]) {
                count = count.wrapping_add(widened(*cell));
                *cell = u16::try_from(count).unwrap_or_else(|_| keep_excess(&mut self.overflow, number, count));
            }
            count = count.wrapping_add(carried);
            start = end;
        }
    }

    /// The settled count of each k-mer, which stops at its greatest value.
    #[inline(always)]
    pub fn counts(&self) -> &[u16] {
        &self.cells[..self.cells.len() - 1]
    }

    /// The whole settled counts of some k-mers.
    pub fn whole(&self, numbers: Range<u32>) -> impl Iterator<Item = u64> {
        numbers.map(|number| self.overflow.get(&number).unwrap_or(&0) + u64::from(self.cells[number as usize]))
    }

    /// The number of each k-mer whose count has stopped, with what it lacks.
    pub fn excesses(&self) -> impl Iterator<Item = (u32, u64)> {
        self.overflow.iter().map(|(&number, &excess)| (number, excess))
    }

    /// Whether the reads have any k-mer of the shard.
    pub fn has_hits(&self) -> bool {
        self.has_hits
    }
}

/// The signed difference in a cell, as a number that wraps.
#[inline(always)]
fn widened(cell: u16) -> u64 {
    i64::from(cell as i16) as u64
}

/// Keeps what a cell cannot hold of a count, and returns the rest.
#[cold]
fn keep_excess(excesses: &mut foldhash::HashMap<u32, u64>, number: u32, count: u64) -> u16 {
    excesses.insert(number, count - u64::from(u16::MAX));
    u16::MAX
}

#[test]
fn settled_counts_equal_plain_sums_however_large_they_are() {
    let mut rng = fastrand::Rng::with_seed(1);
    for most_count in [1, 300, 70_000, u64::MAX >> 10] {
        let mut plain = [0; 200];
        let mut cells = [0; 201];
        let mut counters = Counters::take(&mut &mut cells[..], 200).unwrap();
        for _ in 0..1000 {
            let first = rng.u32(..200);
            let kmers = rng.u32(1..=17).min(200 - first);
            let count = rng.u64(1..=most_count);
            counters.add(first, kmers, count);
            plain[first as usize..][..kmers as usize].iter_mut().for_each(|sum| *sum += count);
        }
        counters.add(199, 2, 1);
        counters.settle();
        assert!(counters.whole(0..200).eq(plain), "{most_count}");
    }
}
