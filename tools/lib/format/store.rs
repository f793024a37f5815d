//! Holds blocks between two steps of one process: in memory up to a limit, and beyond it on disk.

use super::Block;
use super::block::{Label, Totals};
use crate::Result;
use crate::runtime::spool::{Extent, Spool};
use std::borrow::Cow;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

pub struct Store {
    /// The bytes that may still be held in memory.
    room: Arc<AtomicU64>,
    disk: Spool,
}

/// A block in a [`Store`]. Dropping it makes room for another.
pub enum Stored {
    Memory(Block, Room),
    Disk(Label, Extent),
}

pub struct Room(Arc<AtomicU64>, u64);

impl Drop for Room {
    fn drop(&mut self) {
        self.0.fetch_add(self.1, Relaxed);
    }
}

impl Store {
    pub fn new(memory_bytes: u64, tmp_dir: &Path) -> Self {
        Self { room: Arc::new(memory_bytes.into()), disk: Spool::new(0, tmp_dir) }
    }

    pub fn keep(&self, mut block: Block) -> Result<Stored> {
        let bytes = block.payload.len() as u64;
        if self.room.fetch_update(Relaxed, Relaxed, |room| room.checked_sub(bytes)).is_err() {
            return Ok(Stored::Disk(block.label, self.disk.put(&block.payload)?));
        }
        if block.payload.capacity() > block.payload.len() + super::FRAME {
            // Shrinking in place would leave a hole beside each block that nothing fits in.
            block.payload = block.payload.clone();
        }
        Ok(Stored::Memory(block, Room(self.room.clone(), bytes)))
    }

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

    pub fn take(&self, stored: Stored) -> Result<Block> {
        match stored {
            Stored::Memory(block, _) => Ok(block),
            on_disk => self.get(&on_disk).map(Cow::into_owned),
        }
    }
}

impl Stored {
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
