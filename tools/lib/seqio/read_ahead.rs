//! The threads and the memory with which a run may decompress ahead of its reading.

use super::Input;
use super::buffer::BufferPool;
use super::compression::Compression;
use crate::runtime::errands::Errands;
use crate::runtime::memory::MIB;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};

/// The text that one errand aims to make. It takes about a millisecond, against microseconds for handing it over.
const ERRAND_BYTES: usize = 1 << 20;

/// With fewer errands than this under way, a thread that ends one finds no next.
const ERRANDS_PER_THREAD: usize = 2;

/// What keeps one thread busy on gzip or BGZF.
const GZIP_BYTES_PER_THREAD: u64 = 8 * MIB;
/// The same for the other formats, whose members are larger: a block of `xz -T` holds 24 MiB.
const OTHER_BYTES_PER_THREAD: u64 = 128 * MIB;
/// A pipe cannot be looked into, and its stored bytes are held too. Few pipes bring the other formats.
const PIPE_BYTES_PER_THREAD: u64 = 32 * MIB;
/// Sequences seldom shrink by more than 8 times, and an errand reserves 4 times the text that it expects.
const BYTES_PER_STORED_BYTE: u64 = 32;
/// Less than this holds at most one errand, which gains nothing.
const LEAST_BYTES: u64 = 6 * MIB;
/// A plan looks into no more files than this. So many keep all threads busy by themselves.
const MOST_PROBED_INPUTS: usize = 256;

/// What the compressed inputs of one run share. Clones share it too. By default nothing is decompressed ahead.
#[derive(Clone)]
pub struct ReadAhead(Arc<Shared>);

struct Shared {
    threads: usize,
    errand_bytes: usize,
    errands: Errands,
    pool: BufferPool,
    free_bytes: Arc<AtomicU64>,
    open_inputs: AtomicUsize,
    adopted_bytes: AtomicU64,
}

impl Default for ReadAhead {
    fn default() -> Self {
        Self::new(1, 0)
    }
}

impl ReadAhead {
    /// For a run whose `threads` all take on [`ReadAhead::errands`], which may hold `bytes` together.
    pub fn new(threads: usize, bytes: u64) -> Self {
        Self::with_errand_bytes(threads, bytes, ERRAND_BYTES)
    }

    /// As [`ReadAhead::new`], with errands of another size. Tests shrink them, to put a seam at every place of a file.
    pub fn with_errand_bytes(threads: usize, bytes: u64, errand_bytes: usize) -> Self {
        Self(Arc::new(Shared {
            threads: threads.max(1),
            errand_bytes: errand_bytes.max(1),
            errands: Errands::default(),
            pool: BufferPool::default(),
            free_bytes: Arc::new(bytes.into()),
            open_inputs: 0.into(),
            adopted_bytes: 0.into(),
        }))
    }

    /// The memory that lets all `threads` decompress `inputs`, or as much of it as `room_bytes` allow. Less only leaves
    /// more of that work to one thread.
    pub fn planned_bytes(inputs: &[Input], threads: usize, room_bytes: u64) -> u64 {
        if threads < 2 || room_bytes < LEAST_BYTES {
            return 0;
        }
        let wanted_by = |input: &Input| {
            let bytes_per_thread = match input.first_bytes().map(|start| Compression::detect(&start)) {
                Some(None) => 0,
                Some(Some(Compression::Gzip | Compression::Bgzf)) => GZIP_BYTES_PER_THREAD,
                Some(Some(_)) => OTHER_BYTES_PER_THREAD,
                None => PIPE_BYTES_PER_THREAD,
            };
            let most_bytes = input.size().map_or(u64::MAX, |size| size.saturating_mul(BYTES_PER_STORED_BYTE));
            most_bytes.min(bytes_per_thread * threads as u64)
        };
        let wanted_bytes = inputs.iter().take(MOST_PROBED_INPUTS).map(wanted_by).max().unwrap_or(0);
        if wanted_bytes < LEAST_BYTES { 0 } else { wanted_bytes.min(room_bytes) }
    }

    /// What the run's threads must help with while they wait for an input.
    pub fn errands(&self) -> &Errands {
        &self.0.errands
    }

    /// How much text has come from errands so far.
    pub fn adopted_bytes(&self) -> u64 {
        self.0.adopted_bytes.load(Relaxed)
    }

    pub(super) fn count_adopted(&self, bytes: u64) {
        self.0.adopted_bytes.fetch_add(bytes, Relaxed);
    }

    pub(super) fn threads(&self) -> usize {
        self.0.threads
    }

    pub(super) fn errand_bytes(&self) -> usize {
        self.0.errand_bytes
    }

    pub(super) fn pool(&self) -> &BufferPool {
        &self.0.pool
    }

    /// Reserves memory for an errand, if that much is free.
    pub(super) fn reserve(&self, bytes: u64) -> Option<Reservation> {
        self.0.free_bytes.fetch_update(Relaxed, Relaxed, |free| free.checked_sub(bytes)).ok()?;
        Some(Reservation { free_bytes: self.0.free_bytes.clone(), bytes })
    }

    /// Counts a compressed input as open, for as long as the result lives.
    pub(super) fn share(&self, readers: Readers) -> InputShare {
        self.0.open_inputs.fetch_add(1, Relaxed);
        InputShare { run: self.clone(), readers }
    }
}

/// Memory that an errand and its text may take, until this is dropped.
pub(super) struct Reservation {
    free_bytes: Arc<AtomicU64>,
    bytes: u64,
}

impl Drop for Reservation {
    fn drop(&mut self) {
        self.free_bytes.fetch_add(self.bytes, Relaxed);
    }
}

/// How many threads can read a run's open inputs at once.
#[derive(Clone, Copy)]
pub(super) enum Readers {
    /// One reads them in turn, as it does two files of mates.
    One,
    OnePerInput,
}

/// One open input's part of the threads.
pub(super) struct InputShare {
    run: ReadAhead,
    readers: Readers,
}

impl InputShare {
    pub fn run(&self) -> &ReadAhead {
        &self.run
    }

    /// The threads that the input's reader must keep busy.
    pub fn threads_per_reader(&self) -> usize {
        match self.readers {
            Readers::One => self.run.threads(),
            Readers::OnePerInput => self.run.threads() / self.open_inputs(),
        }
    }

    /// How many errands the input may have under way.
    pub fn most_errands(&self) -> usize {
        let threads = self.run.threads();
        if threads > 1 { ERRANDS_PER_THREAD * threads.div_ceil(self.open_inputs()) } else { 0 }
    }

    fn open_inputs(&self) -> usize {
        self.run.0.open_inputs.load(Relaxed)
    }
}

impl Drop for InputShare {
    fn drop(&mut self) {
        self.run.0.open_inputs.fetch_sub(1, Relaxed);
    }
}
