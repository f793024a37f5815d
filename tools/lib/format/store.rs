//! Holds blocks between two steps of one process: in memory up to a limit, and beyond it on disk.
//!
//! The store counts the bytes that it may still hold. A block in memory carries a [`Reservation`] of its bytes, which
//! gives them back when the block is dropped, on whatever thread that happens.

use super::Block;
use super::block::{Label, Totals};
use crate::Result;
use crate::runtime::spool::{Extent, Spool};
use std::borrow::Cow;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// Keeps blocks for any number of threads.
pub struct Store {
    /// The bytes that may still be held in memory.
    free_bytes: Arc<AtomicU64>,
    memory_bytes: u64,
    /// The least that `free_bytes` has been.
    least_free_bytes: AtomicU64,
    disk: Spool,
}

/// A block in a [`Store`]. Dropping it makes room for another.
pub enum Stored {
    /// The block itself.
    Memory(Block, Reservation),
    /// Its label, and the place of its payload in the temporary file.
    Disk(Label, Extent),
}

/// The part of a store's memory that one block takes.
pub struct Reservation {
    free_bytes: Arc<AtomicU64>,
    bytes: u64,
}

impl Drop for Reservation {
    fn drop(&mut self) {
        self.free_bytes.fetch_add(self.bytes, Relaxed);
    }
}

impl Store {
    /// Holds up to `memory_bytes` of payloads in memory, and the rest in a file in `tmp_dir`.
    pub fn new(memory_bytes: u64, tmp_dir: &Path) -> Self {
        let free_bytes = Arc::new(memory_bytes.into());
        Self { free_bytes, memory_bytes, least_free_bytes: memory_bytes.into(), disk: Spool::new(0, tmp_dir) }
    }

    /// The most that it has held in memory at once.
    pub fn peak_bytes(&self) -> u64 {
        self.memory_bytes - self.least_free_bytes.load(Relaxed)
    }

    /// What it has written to its file.
    pub fn disk_bytes(&self) -> u64 {
        self.disk.size()
    }

    /// Takes a block, and returns what to ask for it by.
    pub fn keep(&self, mut block: Block) -> Result<Stored> {
        let bytes = block.payload.len() as u64;
        let Ok(free_before) = self.free_bytes.fetch_update(Relaxed, Relaxed, |free| free.checked_sub(bytes)) else {
            return Ok(Stored::Disk(block.label, self.disk.put(&block.payload)?));
        };
        self.least_free_bytes.fetch_min(free_before - bytes, Relaxed);
        if block.payload.capacity() > block.payload.len() + super::FRAME {
            // Shrinking in place would leave a hole beside each block that nothing fits in.
            block.payload = block.payload.clone();
        }
        Ok(Stored::Memory(block, Reservation { free_bytes: self.free_bytes.clone(), bytes }))
    }

    /// Lends a block, which is read back if it is on disk.
    pub fn get<'a>(&self, stored: &'a Stored) -> Result<Cow<'a, Block>> {
        match stored {
            Stored::Memory(block, _) => Ok(Cow::Borrowed(block)),
            &Stored::Disk(label, extent) => {
                let mut payload = Vec::new();
                self.disk.get(extent, &mut payload)?;
                Ok(Cow::Owned(Block { label, payload }))
            }
        }
    }

    /// Gives a block back for good.
    pub fn take(&self, stored: Stored) -> Result<Block> {
        match stored {
            Stored::Memory(block, _) => Ok(block),
            on_disk => self.get(&on_disk).map(Cow::into_owned),
        }
    }
}

impl Stored {
    /// The block's totals, without reading it back.
    pub fn totals(&self) -> Totals {
        match self {
            Self::Memory(block, _) => Totals::of(block.label, block.payload.len() as u64),
            Self::Disk(label, extent) => Totals::of(*label, extent.len),
        }
    }

    /// The memory that it takes to read this back.
    pub fn bytes_on_disk(&self) -> u64 {
        if let Self::Disk(_, extent) = self { extent.len } else { 0 }
    }
}
