//! Shares the memory budget among the parts of derep.
//!
//! The input comes first, as [`InputRoom`] has it. What is left, less what the caller holds, sets the number of threads
//! and the size of each one's table. If some is still free, crowded minimizers are counted in memory, and more output
//! may wait for its turn.

use super::bin::{BLOCK_KMERS, TableBudget};
use super::input::{InputRoom, spool_bytes};
use crate::engine::bins::LOAD_HEAD_BYTES;
use crate::engine::partitionwise::with_waiting;
use crate::format::Params;
use crate::format::block::Totals;
use crate::kmer::superkmer::Scheme;
use crate::kmer::word::{Word, with_word};
use crate::runtime::Resources;
use crate::runtime::memory::MIB;
use crate::runtime::paged::PAGE_BYTES;
use crate::runtime::report::Plan;

/// The output of one thread that may wait for its turn, with the block being filled.
const BACKLOG_BYTES: u64 = MIB;
/// A bin with a huge minimizer takes as long as a hundred others. So that the other threads can go on meanwhile, more
/// output may wait if the budget has room: up to one part in this many of the input that is in memory.
const EXTRA_BACKLOG_SHARE: u64 = 32;
/// With less for its table, a thread would spend its time on temporary files.
const LEAST_TABLE_BYTES: u64 = 3 * MIB;
/// The input takes a little more than its contents, as for the lists of its pages. One part in this many is allowed.
const SPOOL_OVERHEAD_SHARE: u64 = 64;
/// The most that a thread may borrow to count a crowded minimizer. It is enough for the commonest repeats of a mammal.
const MOST_BORROWED_BYTES: u64 = 128 * MIB;
/// No k-mer takes more than this in such a count.
const MOST_BORROWED_BYTES_PER_KMER: u64 = 44;

/// The memory of whatever is done with derep's blocks in the same process.
#[derive(Clone, Copy, Debug, Default)]
pub struct Downstream {
    /// What it holds for all threads together, which is the store of partitions that wait.
    pub shared_bytes: u64,
    /// What it takes on each thread.
    pub thread_bytes: u64,
}

/// How bins are worked through.
#[derive(Clone, Copy, Debug)]
pub struct Schedule {
    pub(super) table: TableBudget,
    /// The output of all threads that may wait for its turn.
    pub(super) backlog_bytes: u64,
    /// What each thread's downstream work may take for a while, beyond its own share.
    pub borrowed_bytes: u64,
    /// The threads, the memory and the disk that this takes.
    pub plan: Plan,
}

impl Schedule {
    /// The schedule for bins with these totals.
    pub fn new(bins: &[Totals], params: &Params, downstream: Downstream, resources: &Resources) -> Self {
        with_word!(params.scheme.k(), W => Self::for_word::<W>(bins, params.scheme, downstream, resources))
    }

    fn for_word<W: Word>(bins: &[Totals], scheme: Scheme, downstream: Downstream, resources: &Resources) -> Self {
        // The input stays in memory as far as it may.
        let input_bytes: u64 = bins.iter().map(|bin| bin.payload_bytes + LOAD_HEAD_BYTES * bin.blocks).sum();
        let filled_bins = bins.iter().filter(|bin| bin.records > 0).count();
        // The last page of each bin is partly empty.
        let paged_bytes = input_bytes + (filled_bins * PAGE_BYTES) as u64;
        let input = InputRoom::new(paged_bytes, scheme, resources);
        let with_overhead = |bytes: u64| bytes + bytes / SPOOL_OVERHEAD_SHARE;
        // A frugal input takes all that it may if the disk is short of room, so that much is kept free for it.
        let most_input_bytes = with_overhead(input.memory_bytes.max(paged_bytes.min(spool_bytes(resources))));
        let bytes_for_threads = resources.spare().saturating_sub(most_input_bytes + downstream.shared_bytes);

        // There are as many threads as have a bin to work on and room for a useful table.
        let bytes_beside_table = downstream.thread_bytes + BACKLOG_BYTES.min(input_bytes / 2);
        let affordable_threads = bytes_for_threads / (LEAST_TABLE_BYTES + bytes_beside_table);
        let threads = resources.threads.min(filled_bins).min(affordable_threads as usize).max(1) as u64;

        // Each has an equal share, of which its table takes what the largest bin can use.
        let largest_bin = bins.iter().copied().fold(Totals::default(), Totals::max);
        let table =
            TableBudget::new::<W>(largest_bin, (bytes_for_threads / threads).saturating_sub(bytes_beside_table));
        let working_bytes = threads * (table.bytes + bytes_beside_table);
        let unused_bytes = bytes_for_threads.saturating_sub(working_bytes);
        let extra_backlog_bytes =
            if threads > 1 { (unused_bytes / 2).min(input.memory_bytes / EXTRA_BACKLOG_SHARE) } else { 0 };
        let may_be_crowded = downstream.thread_bytes > 0 && largest_bin.kmers > BLOCK_KMERS;
        let wanted_bytes = largest_bin.kmers.saturating_mul(MOST_BORROWED_BYTES_PER_KMER).min(MOST_BORROWED_BYTES);
        let borrowed_bytes =
            if may_be_crowded { wanted_bytes.min((unused_bytes - extra_backlog_bytes) / threads) } else { 0 };

        // The least budget has one thread with the smallest table, and the input on disk.
        let least_thread_bytes = TableBudget::new::<W>(largest_bin, 0).bytes + bytes_beside_table;
        let least_bytes =
            if downstream.shared_bytes > 0 { with_waiting(least_thread_bytes) } else { least_thread_bytes };
        let peak_bytes =
            with_overhead(input.memory_bytes) + working_bytes + extra_backlog_bytes + threads * borrowed_bytes;
        let disk_bytes = input.disk_bytes + threads * table.disk_bytes::<W>(largest_bin);
        Self {
            table,
            backlog_bytes: (threads - 1) * BACKLOG_BYTES + extra_backlog_bytes,
            borrowed_bytes,
            plan: Plan::new(threads as usize, peak_bytes, least_bytes).with_temp_disk(disk_bytes),
        }
    }
}
