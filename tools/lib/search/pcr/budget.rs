//! Shares the memory budget between the threads, one long record, the decoder and the tables.
//!
//! Threads take a quarter, and each searches the records that fit its part. A longer record takes the half that is kept
//! for it, so only one of those is held at a time. The decoder takes an eighth, and the tables of names and of the summary
//! a sixteenth each, beyond which they go to disk.

use super::sites::Site;
use super::{Pcr, numbering, summary};
use crate::Error;
use crate::runtime::Resources;
use crate::runtime::memory::{KIB, MIB};
use crate::runtime::report::Plan;
use crate::seqio::{Input, ReadAhead, SOURCE_BYTES};

/// A job has about this much text: enough to hide the cost of taking it, and little enough to stay in the cache.
pub const JOB_BYTES: u64 = 256 * KIB;

/// The output that a thread may have waiting for its turn.
pub const BACKLOG_BYTES: u64 = MIB;

/// A record is held as it was read, with its lines joined, and without its gaps. Its sites may take as much again.
const RECORD_COPIES: u64 = 4;

/// A thread's stack, its text and the lists of a job's records, beside the backlog.
const THREAD_FIXED_BYTES: u64 = MIB + BACKLOG_BYTES;

/// What every thread has room for, so that an ordinary job never counts as a long record.
const LEAST_THREAD_RECORD_BYTES: u64 = 3 * JOB_BYTES;
const LEAST_THREAD_BYTES: u64 = THREAD_FIXED_BYTES + RECORD_COPIES * LEAST_THREAD_RECORD_BYTES;

/// The probes of a pair of the longest primers, and its counts in the summary.
const PAIR_BYTES: u64 = 5 * KIB;

/// What the shared bytes are divided by, to give each share.
const THREADS_DIVISOR: u64 = 4;
const LONG_RECORD_DIVISOR: u64 = 2;
const DECODER_DIVISOR: u64 = 8;
const TABLE_DIVISOR: u64 = 16;

/// As much of a library as decides the memory.
#[derive(Clone, Copy, Default)]
pub struct LibrarySize {
    pub records: u64,
    /// The most bytes that must be held of one record.
    pub longest_bytes: u64,
}

/// The sizes that a run works with.
pub struct Budget<'a> {
    resources: &'a Resources,
    fixed_bytes: u64,
    shared_bytes: u64,
    pairs: u64,
    has_summary: bool,
    pub threads: usize,
    pub read_ahead: ReadAhead,
    read_ahead_bytes: u64,
}

impl<'a> Budget<'a> {
    /// The budget of a run that holds `index_bytes` throughout.
    pub fn new(pcr: &Pcr, index_bytes: u64, resources: &'a Resources) -> Self {
        let pairs = pcr.pairs.len() as u64;
        let fixed_bytes = index_bytes + SOURCE_BYTES + pairs * PAIR_BYTES;
        let shared_bytes = resources.spare().saturating_sub(fixed_bytes);
        let threads = resources.threads.min((shared_bytes / THREADS_DIVISOR / LEAST_THREAD_BYTES) as usize).max(1);
        let has_summary = pcr.summary.is_some();
        let read_ahead = ReadAhead::default();
        Self { resources, fixed_bytes, shared_bytes, pairs, has_summary, threads, read_ahead, read_ahead_bytes: 0 }
    }

    /// The same budget, in which up to a quarter of the decoder's share goes to decompressing `inputs` ahead.
    pub fn reading(self, inputs: &[Input]) -> Self {
        let read_ahead_bytes = ReadAhead::planned_bytes(inputs, self.threads, self.decoder_bytes() / 4);
        Self { read_ahead: ReadAhead::new(self.threads, read_ahead_bytes), read_ahead_bytes, ..self }
    }

    /// The longest record that every thread can hold at once.
    pub fn thread_record_bytes(&self) -> u64 {
        (self.shared_bytes / THREADS_DIVISOR / self.threads as u64).saturating_sub(THREAD_FIXED_BYTES) / RECORD_COPIES
    }

    /// The longest record of all.
    pub fn long_record_bytes(&self) -> u64 {
        self.shared_bytes / LONG_RECORD_DIVISOR / RECORD_COPIES
    }

    /// The most sites that a pair may have in a record, which is a long one or not.
    pub fn most_sites(&self, is_long: bool) -> u64 {
        (if is_long { self.long_record_bytes() } else { self.thread_record_bytes() }) / size_of::<Site>() as u64
    }

    /// The window of a decoder, or in its place the hits in an index.
    pub fn decoder_bytes(&self) -> u64 {
        self.shared_bytes / DECODER_DIVISOR - self.read_ahead_bytes
    }

    /// The memory of each of the two tables.
    pub fn table_bytes(&self) -> u64 {
        self.shared_bytes / TABLE_DIVISOR
    }

    /// The plan for a library in which every record has one amplicon of each pair.
    pub fn plan(&self, size: LibrarySize) -> Plan {
        let threads = self.threads as u64;
        let ordinary_bytes = size.longest_bytes.min(self.thread_record_bytes());
        let long_bytes = if size.longest_bytes > ordinary_bytes { size.longest_bytes } else { 0 };
        let record_bytes = RECORD_COPIES * (threads.min(size.records) * ordinary_bytes + long_bytes);

        let summary_bytes = if self.has_summary { summary::BYTES_PER_AMPLICON } else { 0 };
        let tables = [numbering::BYTES_PER_STEM, summary_bytes].map(|bytes| bytes * size.records * self.pairs);
        let held_table_bytes: u64 = tables.iter().map(|&bytes| bytes.min(self.table_bytes())).sum();
        let disk_bytes = tables.iter().filter(|&&bytes| bytes > self.table_bytes()).sum();

        let peak_bytes =
            self.fixed_bytes + threads * LEAST_THREAD_BYTES + record_bytes + held_table_bytes + self.read_ahead_bytes;
        let least_shared_bytes =
            (THREADS_DIVISOR * LEAST_THREAD_BYTES).max(size.longest_bytes * RECORD_COPIES * LONG_RECORD_DIVISOR);
        Plan::new(self.threads, peak_bytes, self.fixed_bytes + least_shared_bytes).with_temp_disk(disk_bytes)
    }

    /// The error for a record, or an amplicon, of so many bytes.
    pub fn refuse_record(&self, longest_bytes: u64) -> Error {
        self.resources.refuse(self.plan(LibrarySize { records: 1, longest_bytes }).least_budget_bytes, "")
    }

    /// The error for a pair that has so many sites in one record. It names a budget that holds them on every thread.
    pub fn refuse_sites(&self, sites: u64) -> Error {
        let thread_bytes = THREAD_FIXED_BYTES + RECORD_COPIES * sites * size_of::<Site>() as u64;
        let shared_bytes = THREADS_DIVISOR * self.resources.threads as u64 * thread_bytes;
        let least_bytes = Plan::new(1, 0, self.fixed_bytes + shared_bytes).least_budget_bytes;
        self.resources.refuse(least_bytes, &format!(", or primers that bind at fewer than these {sites} places"))
    }
}
