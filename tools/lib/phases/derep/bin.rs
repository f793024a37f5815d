//! Dereplicates one bin into blocks in route order. The blocks do not depend on the memory that it has.
//!
//! A bin whose distinct super-k-mers fit in the table is merged and sorted there. Otherwise its records are packed into
//! [runs](super::run) too, as those on disk are already, and all the runs are merged a range of routes at a time. A
//! range that still does not fit goes through an external sort. In each case a [`BlockCutter`] gets the same entries in
//! the same order.

use super::entry::{DerepEntry, EntryBlock, OrderedEntry};
use super::input::InputBins;
use super::run::{self, RunCursor, Unpacker};
use super::table::{DerepTable, MOST_ENTRIES};
use crate::Result;
use crate::format::block::{Label, Totals};
use crate::kmer::bits::width_of;
use crate::kmer::route::{Prefix, Route};
use crate::kmer::simd::tuned;
use crate::kmer::superkmer::Scheme;
use crate::kmer::word::Word;
use crate::runtime::memory::{KIB, MIB, filled};
use crate::runtime::sorter::Sorter;
use crate::runtime::spool::Spool;
use std::path::Path;

/// A block ends with the minimizer that takes it past this many k-mers, and within one at twice as many. That keeps
/// count's tables in a core's cache.
pub const BLOCK_KMERS: u64 = 1 << 16;
/// The same limit for its records.
pub const BLOCK_RECORDS: u64 = 1 << 13;
/// A smaller table would save little beside the buffers of an external sort.
const LEAST_ENTRIES: u64 = 1 << 12;
/// The memory of the external sort.
const MERGE_BYTES: u64 = MIB;
/// No record is shorter.
const LEAST_RECORD_BYTES: u64 = 2;
/// What a thread holds of a bin's loads while it reads them.
const LOADS_BYTES: u64 = 256 * KIB;
/// A range of routes should have from half this many entries to this many, which a core's own cache holds.
const RANGE_ENTRIES: u64 = 1 << 12;
/// But if the table allows, it has this many per run, so that a read from each is worth its cost.
const RANGE_ENTRIES_PER_RUN: u64 = 1 << 10;
/// With fewer per run than this, an external sort is quicker than so many reads.
const LEAST_RANGE_ENTRIES_PER_RUN: u64 = 1 << 4;

/// The table looks for repeats if more than one in this many of the last bin's super-k-mers were repeats.
const MERGING_SHARE: u64 = 5;

/// The memory that one thread has for merging.
#[derive(Clone, Copy, Debug)]
pub struct TableBudget {
    /// The distinct super-k-mers that its table holds.
    entries: u64,
    /// Those of the largest block.
    block_entries: u64,
    /// For the runs that it packs itself. The rest of them go to disk.
    run_bytes: u64,
    /// The table, the runs and their buffers together.
    pub bytes: u64,
}

impl TableBudget {
    /// The memory that bins of up to `largest` can use, within `limit` bytes if that is possible.
    pub fn new<W: Word>(largest: Totals, limit: u64) -> Self {
        let mut entries = largest.records.clamp(1, MOST_ENTRIES);
        // A damaged file's labels may tell of too few records, and a block must hold those that there are.
        let block_entries = largest.records.max(largest.payload_bytes / LEAST_RECORD_BYTES).min(2 * BLOCK_RECORDS);
        let buffer_bytes = block_entries * size_of::<DerepEntry<W>>() as u64
            + largest.payload_bytes.min(LOADS_BYTES + Unpacker::BYTES);
        let table_bytes = |entries: u64| {
            DerepTable::<W>::bytes(entries) + buffer_bytes + if entries < largest.records { MERGE_BYTES } else { 0 }
        };
        while table_bytes(entries) > limit && entries > LEAST_ENTRIES {
            entries /= 2;
        }
        // Half of the room is left to the work that follows.
        let run_bytes = largest.payload_bytes.min(limit.saturating_sub(table_bytes(entries)) / 2);
        Self { entries, block_entries, run_bytes, bytes: table_bytes(entries) + run_bytes }
    }

    /// The temporary disk that a bin may take.
    pub fn disk_bytes<W: Word>(&self, bin: Totals) -> u64 {
        let sorted_bytes =
            if bin.records > self.entries { bin.records * size_of::<OrderedEntry<W>>() as u64 } else { 0 };
        bin.payload_bytes.saturating_sub(self.run_bytes) + sorted_bytes
    }
}

/// Takes each block of a bin.
pub type EmitEntries<'a, W> = dyn FnMut(&EntryBlock<'_, W>) -> Result<()> + 'a;

/// One thread's means to dereplicate bins.
pub struct Dereplicator<W: Word> {
    table: DerepTable<W>,
    unpacker: Unpacker,
    /// The runs that it has packed for the bin in hand.
    own_runs: Spool,
    /// Room for the entries of a block.
    block_entries: Vec<DerepEntry<W>>,
    /// No block spans two prefixes of this many bits.
    cut_bits: u32,
}

impl<W: Word> Dereplicator<W> {
    /// Takes the table's memory at once. The routes of each block will share their first `cut_bits` bits.
    pub fn new(budget: TableBudget, scheme: Scheme, cut_bits: u32, tmp_dir: &Path) -> Self {
        Self {
            table: DerepTable::new(budget.entries, scheme),
            unpacker: Unpacker::new(scheme),
            own_runs: Spool::new(budget.run_bytes, tmp_dir),
            block_entries: filled(DerepEntry::default(), budget.block_entries as usize),
            cut_bits,
        }
    }

    /// Emits the blocks of one bin.
    pub fn run(&mut self, bins: &InputBins, bin: usize, emit: &mut EmitEntries<'_, W>) -> Result<()> {
        self.own_runs.clear();
        let own_runs = &self.own_runs;
        let pack = |table: &mut DerepTable<W>| RunCursor::open(own_runs, own_runs.put(run::pack(table))?);
        let mut runs = bins.runs(bin)?;
        // Runs may have few repeats only because they were merged before they were packed, so these records are too.
        let merges = self.table.merges;
        self.table.merges |= !runs.is_empty();
        let records = self.table.add_loads(&mut bins.loads(bin), &mut |table| pack(table).map(|run| runs.push(run)))?;
        if !runs.is_empty() && !self.table.is_empty() {
            runs.push(pack(&mut self.table)?);
        }
        self.table.merges = merges;

        let scheme = self.table.scheme();
        let mut cutter = BlockCutter {
            entries: &mut self.block_entries,
            label: Label::default(),
            emitted_records: 0,
            scheme,
            cut_bits: self.cut_bits,
            emit,
        };
        let gathered = if runs.is_empty() {
            self.table.drain_sorted(&mut |entries| cutter.extend(entries))?;
            records
        } else {
            merge_runs(&mut runs, &mut self.unpacker, &mut self.table, &mut cutter, bins.tmp_dir())?;
            runs.iter().map(|run| run.head.entries).sum()
        };
        cutter.cut(false)?;
        self.table.merges = gathered.saturating_sub(cutter.emitted_records) > gathered / MERGING_SHARE;
        Ok(())
    }
}

/// Gives the cutter the entries of all the runs, a range of routes at a time.
fn merge_runs<W: Word>(
    runs: &mut [RunCursor<'_>],
    unpacker: &mut Unpacker,
    table: &mut DerepTable<W>,
    cutter: &mut BlockCutter<'_, '_, W>,
    tmp_dir: &Path,
) -> Result<()> {
    let scheme = table.scheme();
    let ranges = KeyRanges::new(runs, table.capacity() as u64);
    table.expect(ranges.likely_entries);
    for last_key in ranges.last_keys() {
        let mut overflow = None;
        for run in &mut *runs {
            while !unpacker.unpack(run, last_key, table)? {
                spill(table, overflow.get_or_insert_with(|| Sorter::new(MERGE_BYTES, tmp_dir)))?;
            }
        }
        match overflow {
            None => table.drain_sorted(&mut |entries| cutter.extend(entries))?,
            // Most often, one minimizer has more distinct super-k-mers than the table holds.
            Some(mut sorter) => {
                spill(table, &mut sorter)?;
                sorter.drain(|ordered| cutter.extend(&[ordered.entry(scheme)]))?;
            }
        }
    }
    Ok(())
}

#[cold]
fn spill<W: Word>(table: &mut DerepTable<W>, sorter: &mut Sorter<OrderedEntry<W>>) -> Result<()> {
    let scheme = table.scheme();
    table.drain_sorted(&mut |entries| entries.iter().try_for_each(|entry| sorter.push(OrderedEntry::of(entry, scheme))))
}

/// Equal ranges that cover the keys of some runs, and that split no group of any.
struct KeyRanges {
    first_key: u64,
    /// The keys of a range agree in all but this many low bits.
    shift: u32,
    count: u64,
    likely_entries: u64,
}

impl KeyRanges {
    /// There must be a run.
    fn new(runs: &[RunCursor<'_>], table_entries: u64) -> Self {
        let some_key = runs[0].head.groups.first_key;
        let mut width = 0;
        let mut least_shift = 0;
        let mut entries = 0;
        for RunCursor { head, .. } in runs {
            width = width.max(head.groups.width).max(width_of(head.groups.first_key ^ some_key));
            least_shift = least_shift.max(head.groups.shift);
            entries += head.entries;
        }
        let runs = runs.len() as u64;
        let wanted_entries = RANGE_ENTRIES
            .max(runs * RANGE_ENTRIES_PER_RUN)
            .min(table_entries.div_ceil(2))
            .max(runs * LEAST_RANGE_ENTRIES_PER_RUN);
        let bits = width_of((entries - 1) / wanted_entries).min(width - least_shift);
        let first_key = some_key & !(u64::MAX >> (64 - width));
        Self { first_key, shift: width - bits, count: 1 << bits, likely_entries: entries >> bits }
    }

    /// The greatest key of each range.
    fn last_keys(&self) -> impl Iterator<Item = u64> {
        (0..self.count).map(|number| self.first_key | number << 1 << (self.shift - 1) | u64::MAX >> (64 - self.shift))
    }
}

/// Cuts entries in order into blocks, and merges the equal ones that the table missed.
struct BlockCutter<'a, 'b, W: Word> {
    /// The first of these are the block so far.
    entries: &'a mut [DerepEntry<W>],
    label: Label,
    emitted_records: u64,
    scheme: Scheme,
    cut_bits: u32,
    emit: &'a mut EmitEntries<'b, W>,
}

impl<W: Word> BlockCutter<'_, '_, W> {
    fn extend(&mut self, mut entries: &[DerepEntry<W>]) -> Result<()> {
        while let Some((first, rest)) = entries.split_first() {
            self.push(first)?;
            entries = tuned!(
                self.scheme,
                W,
                #[inline(always)]
                |scheme| self.fill(*first, rest, scheme),
            );
        }
        Ok(())
    }

    /// Takes entries for as long as they plainly belong in the block, which ends with `last`. Returns the rest.
    #[inline(always)]
    fn fill<'e>(&mut self, last: DerepEntry<W>, entries: &'e [DerepEntry<W>], scheme: Scheme) -> &'e [DerepEntry<W>] {
        // Keys that agree in these bits have routes that agree in the first `cut_bits`.
        let prefix_mask = !(u64::MAX >> self.cut_bits);
        let mut records = self.label.records as usize;
        let mut kmers = self.label.kmers;
        let mut before = &last;
        let mut taken = 0;
        for entry in entries {
            if entry.is_same(before) {
                let twin = &mut self.entries[records - 1];
                twin.count = twin.count.saturating_add(entry.count);
            } else {
                let may_be_full = (kmers >= BLOCK_KMERS) | (records >= BLOCK_RECORDS as usize);
                if may_be_full | ((entry.key ^ last.key) & prefix_mask != 0) {
                    break;
                }
                self.entries[records] = *entry;
                records += 1;
                kmers += u64::from(entry.span(scheme).kmers);
            }
            before = entry;
            taken += 1;
        }
        self.label.records = records as u64;
        self.label.kmers = kmers;
        &entries[taken..]
    }

    /// Takes any entry.
    fn push(&mut self, entry: &DerepEntry<W>) -> Result<()> {
        // A short minimizer's key has fewer bits than a partition may.
        let route = Route::of(Route(entry.key).minimizer(self.scheme.m()), self.scheme.m());
        let key = Prefix::of(route, self.cut_bits).first().0;
        if let Some(last) = self.entries[..self.label.records as usize].last_mut() {
            if last.is_same(entry) {
                last.count = last.count.saturating_add(entry.count);
                return Ok(());
            }
            let continued = last.key == entry.key;
            // Within a minimizer the limits are doubled.
            let is_full = self.label.kmers >= BLOCK_KMERS << u32::from(continued)
                || self.label.records >= BLOCK_RECORDS << u32::from(continued);
            if is_full || key != self.label.key {
                self.cut(continued)?;
            }
        }
        self.entries[self.label.records as usize] = *entry;
        self.label.key = key;
        self.label.records += 1;
        self.label.kmers += u64::from(entry.span(self.scheme).kmers);
        Ok(())
    }

    /// Emits the block so far, unless it is empty.
    fn cut(&mut self, continued: bool) -> Result<()> {
        let label = Label { continued, ..std::mem::take(&mut self.label) };
        self.emitted_records += label.records;
        let entries = &self.entries[..label.records as usize];
        if entries.is_empty() { Ok(()) } else { (self.emit)(&EntryBlock { label, entries }) }
    }
}
