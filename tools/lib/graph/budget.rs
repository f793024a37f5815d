//! How stitching shares out its budget, and what it needs.
//!
//! Each use has a fixed share, so the least budget follows from the largest single need. That is nearly always the
//! cutting of the fullest shelf, which is known once the input has been read, and before any other work is done.

use super::router::FINISHED;
use super::shelves::TRAY_BYTES;
use crate::format::block::Totals;
use crate::runtime::Resources;
use crate::runtime::memory::{KIB, MIB};
use crate::runtime::report::Plan;

/// The shares are counted in this many parts of the budget.
const PARTS: u64 = 16;
/// The pages that threads are filling.
const OPEN_PARTS: u64 = 4;
/// The pages on shelves. The rest of those go to disk.
const SHELVED_PARTS: u64 = 4;
/// The middles of long patches. The rest of those go to disk.
const PARKED_PARTS: u64 = 1;
/// The sets of samples, and the lists of pages.
const TABLE_PARTS: u64 = 1;
/// The threads' work on the shelves in hand.
const WORK_PARTS: u64 = 6;

/// A page must hold the longest record.
const LEAST_PAGE_BYTES: u64 = 4 * KIB;
/// The least that a thread takes for each shelf that it fills.
const LEAST_OPEN_BYTES: u64 = LEAST_PAGE_BYTES + TRAY_BYTES as u64;
/// Larger pages would save few system calls, and would mostly stand half empty.
const MOST_PAGE_BYTES: u64 = 16 * KIB;
/// A thread's block of input, or its text and its compressor.
pub const LEAST_THREAD_BYTES: u64 = 8 * MIB;
/// What a page takes in the lists of its shelf and of free places, which grow by doubling.
const LIST_BYTES_PER_PAGE: u64 = 32;
/// The most links that leave a unitig, at 16 bytes each.
pub const MOST_LINK_BYTES: u64 = 8 * 16;

/// The shares of one run.
#[derive(Clone, Copy, Debug)]
pub struct Budget {
    /// The threads that fit.
    pub threads: usize,
    /// The size of a page.
    pub page_bytes: u64,
    /// The most pages that a thread fills at once.
    open_pages: u64,
    part_bytes: u64,
}

/// What the input turned out to need.
#[derive(Clone, Copy, Debug, Default)]
pub struct Needs {
    /// All the records on the first shelves.
    pub records: Totals,
    /// The most that the work on one shelf or block can take.
    pub most_work_bytes: u64,
    /// What it is likely to take.
    pub usual_work_bytes: u64,
    /// The sets of samples.
    pub set_bytes: u64,
    /// The finished unitigs and their links, if k is so short that most branches come about by chance.
    pub tangle_bytes: u64,
}

/// About what the unitigs of a graph take that end where two k-mers overlap by chance, with their links if `has_links`.
pub fn tangle_bytes(kmers: u64, k: u32, has_links: bool) -> u64 {
    /// Six other k-mers could touch the node after a k-mer. Real sequence is more alike than random, so allow for more.
    const RIVALS: f64 = 10.0;
    /// The record of a unitig that is little longer than such a k.
    const UNITIG_BYTES: u64 = 16;
    let possible_kmers = 4f64.powi(k as i32) / 2.0;
    let unitigs = kmers as f64 * (RIVALS * kmers as f64 / possible_kmers).min(1.0);
    unitigs as u64 * (UNITIG_BYTES + if has_links { MOST_LINK_BYTES } else { 0 })
}

impl Budget {
    /// `ranges` is the number of ranges that the job writes for other jobs, if it does.
    pub fn new(ranges: u64, resources: &Resources) -> Self {
        let part_bytes = resources.spare() / PARTS;
        let open_pages = ranges.max(FINISHED.end as u64);
        let open_bytes = OPEN_PARTS * part_bytes;
        let fitting = (open_bytes / (open_pages * LEAST_OPEN_BYTES)).min(WORK_PARTS * part_bytes / LEAST_THREAD_BYTES);
        let threads = resources.threads.min(fitting as usize).max(1);
        let shelf_room = open_bytes / (open_pages * threads as u64);
        let page_room = shelf_room.saturating_sub(TRAY_BYTES as u64).clamp(LEAST_PAGE_BYTES, MOST_PAGE_BYTES);
        Self { threads, page_bytes: 1 << page_room.ilog2(), open_pages, part_bytes }
    }

    /// The most that pages on shelves may take: their share, and what open pages leave of theirs.
    pub fn shelved_bytes(&self) -> u64 {
        let open_bytes = self.threads as u64 * self.open_pages * (self.page_bytes + TRAY_BYTES as u64);
        SHELVED_PARTS * self.part_bytes + (OPEN_PARTS * self.part_bytes).saturating_sub(open_bytes)
    }

    /// The most that parked patches may take.
    pub fn parked_bytes(&self) -> u64 {
        PARKED_PARTS * self.part_bytes
    }

    /// The most that the sets of samples may take.
    pub fn set_bytes(&self) -> u64 {
        TABLE_PARTS * self.part_bytes
    }

    /// The most that all threads may take for the shelves in hand.
    pub fn work_bytes(&self) -> u64 {
        WORK_PARTS * self.part_bytes
    }

    /// The threads that fit if each takes `bytes` beside its least.
    pub fn threads_with(&self, bytes: u64) -> usize {
        self.threads.min((self.work_bytes() / (bytes + LEAST_THREAD_BYTES)) as usize).max(1)
    }

    /// The plan for an input with these needs.
    pub fn plan(&self, needs: Needs) -> Plan {
        // Patches take a little more than the fragments that they are made from, and links more again.
        let record_bytes = needs.records.payload_bytes * 3 / 2;
        let list_bytes = record_bytes / LEAST_PAGE_BYTES * LIST_BYTES_PER_PAGE;
        let least_part_bytes = (self.open_pages * LEAST_OPEN_BYTES)
            .div_ceil(OPEN_PARTS)
            .max((needs.most_work_bytes + LEAST_THREAD_BYTES).div_ceil(WORK_PARTS))
            .max((needs.set_bytes + list_bytes).div_ceil(TABLE_PARTS));

        let record_bytes = record_bytes.max(needs.tangle_bytes);
        let threads = self.threads as u64;
        // A new page is resident only as far as it has been filled, but one that is used again may be so in full.
        let touched_bytes = threads * self.open_pages.min(needs.records.records) * LEAST_PAGE_BYTES + record_bytes;
        let open_bytes = touched_bytes.min(threads * self.open_pages * self.page_bytes);
        let tray_bytes = threads * self.open_pages * TRAY_BYTES as u64;
        let page_bytes = tray_bytes + open_bytes + record_bytes.min(self.shelved_bytes());
        let parked_bytes = (needs.records.kmers / 4).min(self.parked_bytes());
        let work_bytes = (threads * (needs.usual_work_bytes + LEAST_THREAD_BYTES / 2)).min(self.work_bytes());
        let peak_bytes = page_bytes + parked_bytes + work_bytes + needs.set_bytes;
        let disk_bytes = record_bytes.saturating_sub(self.shelved_bytes()) + needs.records.kmers / 4 - parked_bytes;
        Plan::new(self.threads, peak_bytes, PARTS * least_part_bytes).with_temp_disk(disk_bytes)
    }
}
