//! Holds a whole input by bin: as records while they fit in memory, and beyond that as packed runs on disk.
//!
//! When the memory is full, the thread that finds it so takes the fullest bin's records, merges the equal ones, and
//! writes them as one [run](super::run). So the work of spilling is spread over all threads and all the time of reading.
//!
//! With a budget that nobody chose, the records get far less than the budget allows. A temporary file costs little more
//! time than fresh memory does, as the system keeps it in its cache while it has room.

use super::run::{self, RunCursor};
use super::table::DerepTable;
use crate::Result;
use crate::engine::bins::{BIN_BITS, Bins, Evicted, Loads};
use crate::format::block::{Label, Totals};
use crate::kmer::superkmer::Scheme;
use crate::kmer::word::{Word, with_word};
use crate::runtime::bin_files::BinFiles;
use crate::runtime::memory::MIB;
use crate::runtime::{Resources, lock, temp_folder};
use std::path::Path;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

/// What the smallest tables take, with the work that follows them. The input may use none of it.
const LEAST_WORKING_BYTES: u64 = 16 * MIB;
/// The tables that pack runs take up to one part in this many of the input's memory.
const PACKERS_SHARE: u64 = 16;
/// Runs from a smaller table would be too many to read side by side, so the records then go to disk as they are.
const LEAST_PACKER_ENTRIES: u64 = 1 << 13;
/// A larger table would outgrow the cache.
const MOST_PACKER_ENTRIES: u64 = 1 << 17;
/// A frugal input has this much memory, with which a run has a megabyte of records.
const FRUGAL_BYTES: u64 = 512 * MIB;
/// Or it has one part in this many of its size, if that is more, so that a bin never has more than about 70 runs.
const FRUGAL_SHARE: u64 = 32;
/// Its memory grows in steps of this size.
const GROWTH_BYTES: u64 = 32 * MIB;
/// Up to this much of it goes to disk unpacked, if the budget could have held twice that. Packing saves a third of the
/// room and costs a third more time, which does not pay while the system's cache holds the file.
const MOST_UNPACKED_BYTES: u64 = 4096 * MIB;
/// It goes to disk by choice only while this much stays free there, and twice what it has taken.
const FREE_DISK_BYTES: u64 = 1024 * MIB;

/// The most memory for a whole input: half of what the smallest tables leave. The rest is for larger ones, and for the
/// other tools of a pipe.
pub fn spool_bytes(resources: &Resources) -> u64 {
    resources.spare().saturating_sub(LEAST_WORKING_BYTES) / 2
}

fn frugal_bytes(record_bytes: u64) -> u64 {
    FRUGAL_BYTES.max(record_bytes / FRUGAL_SHARE / GROWTH_BYTES * GROWTH_BYTES)
}

/// The tables that pack runs.
#[derive(Clone, Copy)]
struct PackerBudget {
    tables: u64,
    entries: u64,
    /// For all of them.
    bytes: u64,
}

impl PackerBudget {
    fn new(scheme: Scheme, resources: &Resources) -> Self {
        let table_bytes = |entries| with_word!(scheme.k(), W => DerepTable::<W>::bytes(entries));
        let limit_bytes = spool_bytes(resources) / PACKERS_SHARE;
        let tables = (resources.threads as u64).min(limit_bytes / table_bytes(LEAST_PACKER_ENTRIES));
        let mut entries = MOST_PACKER_ENTRIES;
        while tables * table_bytes(entries) > limit_bytes {
            entries /= 2;
        }
        Self { tables, entries, bytes: tables * table_bytes(entries) }
    }
}

/// What it takes to hold an input.
#[derive(Clone, Copy, Debug)]
pub struct InputRoom {
    /// The most memory.
    pub memory_bytes: u64,
    /// The most temporary disk, which is for records that neither repeat nor shrink.
    pub disk_bytes: u64,
}

impl InputRoom {
    /// The room for records of this size.
    pub fn new(record_bytes: u64, scheme: Scheme, resources: &Resources) -> Self {
        let packer_bytes = PackerBudget::new(scheme, resources).bytes;
        let mut limit_bytes = spool_bytes(resources) - packer_bytes;
        if resources.is_frugal {
            limit_bytes = limit_bytes.min(frugal_bytes(record_bytes));
        }
        let memory_bytes = if record_bytes > limit_bytes { limit_bytes + packer_bytes } else { record_bytes };
        // When the input ends, the bins that have just been spilled may have left a little of the memory unused.
        let disk_bytes = if record_bytes > limit_bytes { record_bytes - limit_bytes / 4 * 3 } else { 0 };
        Self { memory_bytes, disk_bytes }
    }
}

/// Writes loads to a bin as runs. It hides the word type.
type Packer = dyn FnMut(&mut Loads<'_>, &BinFiles, usize) -> Result<()> + Send;

fn packer<W: Word>(entries: u64, scheme: Scheme) -> Box<Packer> {
    let mut table = DerepTable::<W>::new(entries, scheme);
    Box::new(move |loads, runs, bin| {
        let mut write = |table: &mut DerepTable<W>| runs.put(bin, run::pack(table));
        // After an error, the table may still have the entries of another bin.
        table.clear();
        table.add_loads(loads, &mut write)?;
        if table.is_empty() { Ok(()) } else { write(&mut table) }
    })
}

/// The records of a whole input. Any number of threads may add to them, and then any number may read them.
pub struct InputBins {
    records: Bins,
    runs: BinFiles,
    scheme: Scheme,
    /// Each is made when it is first needed. With none, records go to disk as they are.
    packers: Vec<Mutex<Option<Box<Packer>>>>,
    packer_entries: u64,
    is_frugal: bool,
    /// What may go to disk before packing begins.
    unpacked_bytes: u64,
    /// The bytes of all the records so far.
    record_bytes: AtomicU64,
    releases: bool,
    is_released: AtomicBool,
}

impl InputBins {
    /// Bins that take up to [`spool_bytes`].
    pub fn new(scheme: Scheme, resources: &Resources) -> Self {
        let packers = PackerBudget::new(scheme, resources);
        let most_bytes = spool_bytes(resources) - packers.bytes;
        let first_bytes = if resources.is_frugal { FRUGAL_BYTES } else { most_bytes };
        Self {
            records: Bins::growing(first_bytes, most_bytes, resources),
            runs: BinFiles::new(1 << BIN_BITS, &resources.tmp_dir),
            scheme,
            packers: (0..packers.tables).map(|_| Mutex::default()).collect(),
            packer_entries: packers.entries,
            is_frugal: resources.is_frugal,
            unpacked_bytes: if resources.is_frugal { MOST_UNPACKED_BYTES.min(most_bytes / 2) } else { 0 },
            record_bytes: AtomicU64::new(0),
            releases: false,
            is_released: AtomicBool::new(false),
        }
    }

    /// Bins that never merge records, so that [`InputBins::records`] can give them all back.
    pub fn unmerged(scheme: Scheme, resources: &Resources) -> Self {
        Self { packers: Vec::new(), ..Self::new(scheme, resources) }
    }

    /// The same bins with less memory for records, so that a small test makes many runs.
    #[cfg(test)]
    pub(super) fn holding_only(self, bytes: u64, resources: &Resources) -> Self {
        Self { records: Bins::for_input(bytes, resources), ..self }
    }

    /// The records of bins that were made [unmerged](InputBins::unmerged).
    pub fn records(&self) -> &Bins {
        assert!(self.packers.is_empty(), "some of the records may be in runs");
        &self.records
    }

    /// Adds a load of records to a bin.
    pub fn push(&self, bin: usize, label: Label, records: &[u8]) -> Result<()> {
        self.record_bytes.fetch_add(records.len() as u64, Relaxed);
        self.records.push_with(bin, label, records, &|| self.is_frugal && self.grow(), &|evicted| self.spill(evicted))
    }

    /// Gives a frugal input more memory if it has become large, or if the disk is short of room.
    fn grow(&self) -> bool {
        let record_bytes = self.record_bytes.load(Relaxed);
        if self.records.raise_limit(frugal_bytes(record_bytes)) {
            return true;
        }
        let disk_bytes = self.runs.disk_bytes() + self.records.disk_bytes();
        temp_folder::free_bytes(self.tmp_dir()) < FREE_DISK_BYTES + 2 * disk_bytes
            && self.records.raise_limit(self.records.limit_bytes() + GROWTH_BYTES)
    }

    fn spill(&self, mut evicted: Evicted<'_>) -> Result<()> {
        if self.packers.is_empty() || self.records.disk_bytes() < self.unpacked_bytes {
            return self.records.file(evicted);
        }
        let idle = self.packers.iter().find_map(|packer| packer.try_lock().ok());
        let mut slot = idle.unwrap_or_else(|| lock(&self.packers[evicted.bin % self.packers.len()]));
        let make = || with_word!(self.scheme.k(), W => packer::<W>(self.packer_entries, self.scheme));
        slot.get_or_insert_with(make)(&mut evicted.loads, &self.runs, evicted.bin)
    }

    /// The totals of all the records that each bin was given.
    pub fn census(&self) -> Vec<Totals> {
        self.records.census()
    }

    /// The folder of the temporary files.
    pub fn tmp_dir(&self) -> &Path {
        self.runs.tmp_dir()
    }

    /// Makes the next pass through the bins the last, which gives the disk back as the bins are read.
    pub fn release_as_read(&mut self) {
        self.releases = true;
    }

    /// Starts a pass through the bins.
    pub(super) fn begin_pass(&self) {
        assert!(!self.is_released.swap(self.releases, Relaxed), "the bins were released by the pass before");
        self.packers.iter().for_each(|packer| *lock(packer) = None);
    }

    /// The records of a bin that are in no run.
    pub(super) fn loads(&self, bin: usize) -> Loads<'_> {
        self.records.loads(bin)
    }

    /// The runs of a bin.
    pub(super) fn runs(&self, bin: usize) -> Result<Vec<RunCursor<'_>>> {
        let mut extents = self.runs.extents(bin);
        let mut runs = Vec::new();
        while let Some(extent) = extents.next_extent()? {
            runs.push(RunCursor::open(extents.spool(), extent)?);
        }
        Ok(runs)
    }

    /// Starts to read a bin's records and runs from the disk, and does not wait for them.
    pub(super) fn read_ahead(&self, bin: usize) {
        self.records.read_ahead(bin);
        self.runs.read_ahead(bin);
    }

    /// Takes note that this pass is done with a bin.
    pub(super) fn finish(&self, bin: usize) {
        if self.releases {
            self.records.release(bin);
            self.runs.release(bin);
        }
    }
}
