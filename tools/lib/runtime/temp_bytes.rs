//! Counts the bytes in temporary files, for the peak that `--report` gives.
//!
//! Each file has a [`TempBytes`], and all of them add up to one figure for the process, as its resident memory does.
//! Nothing but the report reads that figure.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

static HELD: AtomicU64 = AtomicU64::new(0);
static PEAK: AtomicU64 = AtomicU64::new(0);

/// The bytes of one temporary file. They stop counting when this is dropped.
#[derive(Debug, Default)]
pub struct TempBytes(AtomicU64);

impl TempBytes {
    /// For a file that is empty.
    pub const fn new() -> Self {
        Self(AtomicU64::new(0))
    }

    /// Counts a file that has no holes as having at least this length.
    pub fn grow_to(&self, bytes: u64) {
        add_to_process(bytes.saturating_sub(self.0.fetch_max(bytes, Relaxed)));
    }

    /// Counts bytes that are written to a part of the file that held none.
    pub fn add(&self, bytes: u64) {
        add_to_process(bytes);
        self.0.fetch_add(bytes, Relaxed);
    }

    /// Takes off bytes that were added, and that the file system has got back.
    pub fn remove(&self, bytes: u64) {
        self.0.fetch_sub(bytes, Relaxed);
        HELD.fetch_sub(bytes, Relaxed);
    }

    /// The bytes that the file holds now.
    pub fn held(&self) -> u64 {
        self.0.load(Relaxed)
    }
}

impl Drop for TempBytes {
    fn drop(&mut self) {
        self.remove(self.held());
    }
}

/// Counts the bytes of a temporary file that lasts for the rest of the run.
pub fn add_to_process(bytes: u64) {
    PEAK.fetch_max(HELD.fetch_add(bytes, Relaxed) + bytes, Relaxed);
}

/// The most that this process's temporary files have held at once.
pub fn peak() -> u64 {
    PEAK.load(Relaxed)
}
