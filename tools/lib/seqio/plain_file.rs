//! A file that is not compressed, whose ranges any thread can read for itself.

use super::buffer::PORTION_BYTES;
use super::lookahead::Layer;
use super::lot::{FileRange, Lot};
use crate::Result;
use crate::runtime::call::check_cancelled;
use crate::runtime::progress::Progress;
use std::fs::File;
use std::io::{self, Read};
use std::os::unix::fs::FileExt;
use std::sync::Arc;

/// The lowest layer of such a file.
pub(super) struct PlainFile {
    file: Arc<File>,
    /// Its size when it was opened. Whatever has been added since is read in the ordinary way.
    size: u64,
    position: u64,
    progress: Progress,
}

impl PlainFile {
    pub fn new(file: File, size: u64, progress: Progress) -> Self {
        Self { file: Arc::new(file), size, position: 0, progress }
    }

    fn advance(&mut self, bytes: usize) -> Result<()> {
        self.position += bytes as u64;
        self.progress.advance(bytes as u64);
        check_cancelled()
    }
}

impl Read for PlainFile {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let count = self.file.read_at(out, self.position)?;
        self.advance(count)?;
        Ok(count)
    }
}

impl Layer for PlainFile {
    fn lend(&mut self, most_bytes: usize) -> Result<Option<Lot>> {
        let bytes = self.size.saturating_sub(self.position).min(most_bytes.min(PORTION_BYTES) as u64) as usize;
        let range = FileRange { file: self.file.clone(), start: self.position, bytes };
        self.advance(bytes)?;
        Ok((bytes > 0).then_some(Lot::Unread(range)))
    }
}
