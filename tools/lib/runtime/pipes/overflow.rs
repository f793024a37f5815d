//! The temporary file for what the pipes' backlogs cannot hold in memory.
//!
//! All pipes share it, so it takes one descriptor. It is cut into equal slots, which are used again once they have been
//! read, so it is only as large as the backlogs were at their peak.

use crate::Result;
use crate::error::Context;
use crate::runtime::lock;
use crate::runtime::temp_bytes::TempBytes;
use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

/// What a pipe holds on Linux, and so the most that one read of it usually gives.
pub const SLOT_BYTES: usize = 64 << 10;

struct Overflow {
    folder: Option<PathBuf>,
    file: Option<Arc<File>>,
    file_bytes: TempBytes,
    slots: u64,
    free_offsets: Vec<u64>,
}

static OVERFLOW: Mutex<Overflow> =
    Mutex::new(Overflow { folder: None, file: None, file_bytes: TempBytes::new(), slots: 0, free_offsets: Vec::new() });

/// Chooses the folder of the temporary file, in place of the system's.
pub fn set_tmp_dir(folder: &Path) {
    lock(&OVERFLOW).folder = Some(folder.to_owned());
}

/// Some bytes in the temporary file. Dropping it frees their room.
pub struct Slot {
    file: Arc<File>,
    offset: u64,
    len: usize,
}

impl Slot {
    /// Stores at most [`SLOT_BYTES`].
    pub fn store(bytes: &[u8]) -> Result<Self> {
        let stored =
            Self::claim(bytes.len()).and_then(|slot| slot.file.write_all_at(bytes, slot.offset).map(|()| slot));
        stored
            .at("its data must wait while another pipe is served, but the temporary folder refuses it (see --tmp-dir)")
    }

    fn claim(len: usize) -> std::io::Result<Self> {
        let mut overflow = lock(&OVERFLOW);
        let file = match &overflow.file {
            Some(file) => file.clone(),
            None => Arc::new(tempfile::tempfile_in(overflow.folder.clone().unwrap_or_else(std::env::temp_dir))?),
        };
        overflow.file = Some(file.clone());
        let offset = overflow.free_offsets.pop().unwrap_or_else(|| {
            overflow.slots += 1;
            (overflow.slots - 1) * SLOT_BYTES as u64
        });
        overflow.file_bytes.grow_to(overflow.slots * SLOT_BYTES as u64);
        Ok(Self { file, offset, len })
    }

    /// Reads the bytes back.
    pub fn load(self) -> Result<Vec<u8>> {
        let mut bytes = vec![0; self.len];
        self.file.read_exact_at(&mut bytes, self.offset).at("cannot read its data back from a temporary file")?;
        Ok(bytes)
    }
}

impl Drop for Slot {
    fn drop(&mut self) {
        let mut overflow = lock(&OVERFLOW);
        overflow.free_offsets.push(self.offset);
        if overflow.free_offsets.len() as u64 == overflow.slots {
            // Nothing waits any more, so the disk gets its room back.
            overflow.file = None;
            overflow.file_bytes = TempBytes::new();
            overflow.slots = 0;
            overflow.free_offsets = Vec::new();
        }
    }
}
