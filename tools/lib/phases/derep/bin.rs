//! Dereplicates one bin into blocks in route order. The blocks do not depend on the memory that it has.
//!
//! The bin is merged in one hash table if it is likely to fit. If not, or if the table fills after all, the bin is
//! split by more bits of the route and each part is merged in turn. A part that still does not fit goes through an
//! external sort. In each case a [`BlockCutter`] gets the same entries in the same order.

use super::table::{DerepEntry, DerepTable};
use crate::Result;
use crate::engine::bins::{Bins, SPLIT_BYTES};
use crate::format::Emit;
use crate::format::block::Totals;
use crate::format::record::{RecordBuilder, SuperKmerRecord};
use crate::kmer::route::{Prefix, Route};
use crate::kmer::simd::{prefetch, tuned};
use crate::kmer::superkmer::{Scheme, SuperKmer};
use crate::kmer::word::Word;
use crate::runtime::memory::MIB;
use crate::runtime::sorter::Sorter;

/// A block ends with the minimizer that takes it past this many k-mers, and within one at twice as many. That keeps
/// count's tables in a core's cache.
pub const BLOCK_KMERS: u64 = 1 << 16;
/// The same limit for its records.
pub const BLOCK_RECORDS: u64 = 1 << 13;
/// A table larger than this would be slower than splitting the bin first.
const MOST_ENTRIES: u64 = 1 << 18;
/// A smaller table would save little beside the buffers of a split.
const LEAST_ENTRIES: u64 = 1 << 12;
/// The records whose slots and entries are prefetched before any is added.
const PREFETCHED_RECORDS: usize = 32;
/// The memory of the external sort.
const MERGE_BYTES: u64 = MIB;
/// A block starts with room for this much per record, which is enough at the default k.
const USUAL_RECORD_BYTES: u64 = 14;
/// A bin is expected to have up to this many times the last bin's share of distinct records.
const DISTINCT_MARGIN: f64 = 1.25;
/// A bin is split by at most this many bits, since each part needs a buffer.
const MOST_SPLIT_BITS: u32 = 8;
/// How far ahead of the record being read its bin's bytes are prefetched.
const READ_AHEAD_BYTES: usize = 1024;

/// How many of the first bits of their routes some records share.
#[derive(Clone, Copy, Debug, Default)]
pub struct RouteBits {
    /// Those of any one bin. A split uses the bits after these.
    pub shared_in_bin: u32,
    /// Those of any one block of the output, which so lies in one bin and one partition.
    pub shared_in_block: u32,
}

/// A record on its way into the table.
#[derive(Clone, Copy, Default)]
struct HashedRecord<W: Word> {
    superkmer: SuperKmer<W>,
    hash: u64,
    count: u64,
}

/// The memory that one thread has for merging.
#[derive(Clone, Copy, Debug)]
pub struct TableBudget {
    /// The distinct super-k-mers that its table holds.
    entries: u64,
    /// For the parts of a bin that is split. The rest of them go to disk.
    split_bytes: u64,
    /// The table, the parts and their buffers together.
    pub bytes: u64,
}

impl TableBudget {
    /// The memory that bins of up to `largest` can use, within `limit` bytes if that is possible.
    pub fn new<W: Word>(largest: Totals, limit: u64) -> Self {
        let mut entries = largest.records.clamp(1, MOST_ENTRIES);
        let table_bytes = |entries: u64| {
            DerepTable::<W>::bytes(entries as usize)
                + if entries < largest.records { SPLIT_BYTES.max(MERGE_BYTES) } else { 0 }
        };
        while table_bytes(entries) > limit && entries > LEAST_ENTRIES {
            entries /= 2;
        }
        let split_bytes = if entries < largest.records {
            largest.payload_bytes.min(limit.saturating_sub(table_bytes(entries)))
        } else {
            0
        };
        Self { entries, split_bytes, bytes: table_bytes(entries) + split_bytes }
    }

    /// The temporary disk that a bin may take.
    pub fn disk_bytes<W: Word>(&self, bin: Totals) -> u64 {
        if bin.records > self.entries {
            bin.payload_bytes - self.split_bytes.min(bin.payload_bytes)
                + bin.records * size_of::<DerepEntry<W>>() as u64
        } else {
            0
        }
    }
}

/// One thread's means to dereplicate bins.
pub struct Dereplicator<W: Word> {
    table: DerepTable<W>,
    budget: TableBudget,
    scheme: Scheme,
    /// The share of the last bin's records that were distinct.
    distinct_share: f64,
}

impl<W: Word> Dereplicator<W> {
    /// Takes the table's memory at once.
    pub fn new(budget: TableBudget, scheme: Scheme) -> Self {
        Self { table: DerepTable::new(budget.entries as usize), budget, scheme, distinct_share: 1.0 }
    }

    /// Emits the blocks of one bin.
    pub fn run(&mut self, bins: &Bins, bin: usize, route_bits: RouteBits, emit: &mut Emit<'_>) -> Result<()> {
        let totals = bins.totals(bin);
        let capacity = totals.payload_bytes.min(USUAL_RECORD_BYTES * BLOCK_RECORDS) as usize;
        let builder = RecordBuilder::new(self.scheme, 0, capacity);
        let mut cutter =
            BlockCutter { builder, last: Route(0), entries: 0, cut_bits: route_bits.shared_in_block, emit };
        // Deep reads are mostly repeats, so a bin with far more records than the table holds may still fit.
        let likely_distinct = (totals.records as f64 * (DISTINCT_MARGIN * self.distinct_share).min(1.0)) as u64;
        if likely_distinct > self.budget.entries || !self.merge(bins, bin, WhenFull::GiveUp, &mut cutter)? {
            // Enough parts that each would half fill the table at most, even with no repeats.
            let bits = ((2 * totals.records / self.budget.entries).ilog2() + 1).min(MOST_SPLIT_BITS);
            let parts = bins.split::<W>(bin, route_bits.shared_in_bin, bits, self.scheme, self.budget.split_bytes)?;
            for part in 0..1 << bits {
                self.merge(&parts, part, WhenFull::Spill, &mut cutter)?;
            }
        }
        self.distinct_share = cutter.entries as f64 / totals.records.max(1) as f64;
        if cutter.builder.block.label.records > 0 { (cutter.emit)(cutter.builder.block) } else { Ok(()) }
    }

    /// Returns false if it gave up, and then the cutter has had nothing.
    fn merge(
        &mut self,
        bins: &Bins,
        bin: usize,
        when_full: WhenFull,
        cutter: &mut BlockCutter<'_, '_>,
    ) -> Result<bool> {
        let table = &mut self.table;
        let scheme = self.scheme;
        let mut overflow = None;
        let mut gave_up = false;
        let mut hashed = [Default::default(); PREFETCHED_RECORDS];
        tuned!(
            scheme,
            W,
            #[inline(always)]
            |scheme| {
                bins.for_each(
                    bin,
                    #[inline(always)]
                    |_, mut records| {
                        while !records.is_empty() {
                            if table.room() == 0 {
                                gave_up = when_full == WhenFull::GiveUp;
                                if gave_up {
                                    break;
                                }
                                spill(table, overflow.get_or_insert_with(|| Sorter::new(MERGE_BYTES, bins.tmp_dir())))?;
                            }
                            add_some(table, &mut records, &mut hashed, scheme)?;
                        }
                        Ok(())
                    },
                )?;
                if overflow.is_none() {
                    for entry in table.drain().iter().take_while(|_| !gave_up) {
                        cutter.push(entry)?;
                    }
                }
                Ok::<_, crate::Error>(())
            },
        )?;
        let Some(mut sorter) = overflow else { return Ok(!gave_up) };
        // One minimizer has more distinct super-k-mers than the table holds, and no split can part them.
        spill(table, &mut sorter)?;
        let mut held: Option<DerepEntry<W>> = None;
        sorter.drain(|entry| match &mut held {
            Some(held) if held.is_same(&entry) => {
                held.count = held.count.saturating_add(entry.count);
                Ok(())
            }
            _ => held.replace(entry).map_or(Ok(()), |done| cutter.push(&done)),
        })?;
        held.map_or(Ok(()), |done| cutter.push(&done)).map(|()| true)
    }
}

/// What a merge does when its table is full.
#[derive(Clone, Copy, PartialEq, Eq)]
enum WhenFull {
    /// Stops, so that the bin can be split.
    GiveUp,
    /// Moves the entries to an external sort, and goes on.
    Spill,
}

/// Takes some records off the front of `records`, as many as the table has room for.
#[inline(always)]
fn add_some<W: Word>(
    table: &mut DerepTable<W>,
    records: &mut &[u8],
    hashed: &mut [HashedRecord<W>; PREFETCHED_RECORDS],
    scheme: Scheme,
) -> Result<()> {
    let mut len = 0;
    let most = table.room().min(PREFETCHED_RECORDS);
    while len < most && !records.is_empty() {
        prefetch(records, READ_AHEAD_BYTES);
        let record = SuperKmerRecord::<W>::take(records, scheme)?;
        hashed[len] = HashedRecord {
            superkmer: record.superkmer,
            hash: table.hash(&record.superkmer),
            count: record.multiplicity()?,
        };
        len += 1;
    }
    for HashedRecord { hash, .. } in &hashed[..len] {
        table.prefetch(*hash);
    }
    for HashedRecord { superkmer, hash, count } in &hashed[..len] {
        table.add(superkmer, *hash, *count, scheme);
    }
    Ok(())
}

#[cold]
fn spill<W: Word>(table: &mut DerepTable<W>, sorter: &mut Sorter<DerepEntry<W>>) -> Result<()> {
    sorter.push_sorted(table.drain())
}

/// Cuts entries in order into blocks.
struct BlockCutter<'a, 'b> {
    builder: RecordBuilder,
    /// The route of the entry before.
    last: Route,
    /// The entries that it has had.
    entries: u64,
    /// No block spans two prefixes of this many bits.
    cut_bits: u32,
    emit: &'a mut Emit<'b>,
}

impl BlockCutter<'_, '_> {
    #[inline(always)]
    fn push<W: Word>(&mut self, entry: &DerepEntry<W>) -> Result<()> {
        let route = entry.route();
        let label = self.builder.block.label;
        let key = Prefix::of(route, self.cut_bits).first().0;
        let continued = route == self.last;
        // Within a minimizer the limits are doubled.
        let full = (label.kmers >= BLOCK_KMERS << u32::from(continued))
            | (label.records >= BLOCK_RECORDS << u32::from(continued));
        if (full || key != label.key) && label.records > 0 {
            self.builder.block.label.continued = continued;
            (self.emit)(self.builder.take())?;
        }
        self.builder.block.label.key = key;
        self.last = route;
        self.builder.push(&entry.superkmer(), entry.count);
        self.entries += 1;
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::bins::Buffers;
    use crate::format::record;
    use crate::kmer::minimizer::lone_kmer;
    use std::collections::BTreeMap;

    /// The bins differ in depth, so that the guess from each is right, too low and too high for the next.
    #[test]
    fn the_blocks_are_the_same_whether_a_bin_is_merged_whole_split_or_given_up_on() {
        let scheme = Scheme::new(31, None).unwrap();
        let mut rng = fastrand::Rng::with_seed(5);
        let shapes = [(100, 200), (1000, 20), (9000, 2), (50, 300), (4096, 3), (10, 900), (4097, 3), (1, 1)];
        let bins = Bins::new(3, 100_000, &std::env::temp_dir());
        let sink = |bin, label, records: &[u8]| bins.push(bin, label, records);
        let mut buffers = Buffers::new(3, 1024);
        let mut expected = vec![BTreeMap::new(); shapes.len()];
        for (bin, (distinct, copies)) in shapes.into_iter().enumerate() {
            let superkmers: Vec<_> = (0..distinct).map(|_| lone_kmer(rng.u64(..1 << 62), scheme)).collect();
            for superkmer in (0..copies).flat_map(|_| &superkmers) {
                buffers.push::<u64>(bin, superkmer, 1, scheme, &sink).unwrap();
                *expected[bin].entry(*superkmer).or_insert(0) += 1;
            }
        }
        buffers.flush(&sink).unwrap();
        let largest = bins.census().into_iter().fold(Totals::default(), Totals::max);
        let mut workers =
            [0, u64::MAX].map(|limit| Dereplicator::<u64>::new(TableBudget::new::<u64>(largest, limit), scheme));
        assert!(workers[0].budget.entries < 9000);
        for (bin, expected) in expected.into_iter().enumerate() {
            let [tight, roomy] = workers.each_mut().map(|worker| {
                let mut blocks = Vec::new();
                let mut keep = |block: crate::format::Block| {
                    blocks.push(block.payload);
                    Ok(())
                };
                worker.run(&bins, bin, RouteBits::default(), &mut keep).unwrap();
                blocks
            });
            assert!(tight == roomy, "bin {bin}");
            let mut found = Vec::new();
            record::for_each::<u64>(&tight.concat(), scheme, |record, _| {
                record.multiplicity().map(|count| found.push((record.superkmer, count)))
            })
            .unwrap();
            found.sort_unstable();
            assert!(found.into_iter().eq(expected), "bin {bin}");
        }
    }
}
