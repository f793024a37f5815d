//! What an input's reader hands to the thread that will scan it: text, or the place in a file where the text lies.

use super::buffer::{BufferPool, Portion};
use crate::{Error, Result};
use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::sync::Arc;

/// The next bytes of an input, in a form that can go to another thread.
pub(super) enum Lot {
    Text(Portion),
    Unread(FileRange),
}

impl Lot {
    /// Its text, which is read now if it has not been.
    pub fn into_portion(self, pool: &BufferPool) -> Result<Portion> {
        match self {
            Self::Text(portion) => Ok(portion),
            Self::Unread(range) => range.read(pool),
        }
    }
}

/// A portion that has yet to be read.
pub(super) struct FileRange {
    pub file: Arc<File>,
    pub start: u64,
    pub bytes: usize,
}

impl FileRange {
    fn read(self, pool: &BufferPool) -> Result<Portion> {
        let mut buffer = pool.take();
        match self.file.read_exact_at(&mut buffer[..self.bytes], self.start) {
            Ok(()) => Ok(Portion { buffer, range: 0..self.bytes }),
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => {
                Err(Error::failure("the file became shorter while it was read; wait until it has been written"))
            }
            Err(error) => Err(error.into()),
        }
    }
}
