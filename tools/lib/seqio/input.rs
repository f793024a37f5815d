//! One thing to read: a file, a pipe, standard input or bytes in memory.

use super::compression::MAGIC_BYTES;
use crate::error::Context;
use crate::runtime::pipes::InputPipe;
use crate::{Error, Result};
use std::fmt;
use std::fs::{self, File};
use std::io::{self, Cursor, IsTerminal, Read};
use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

/// Something to read, not yet opened. It displays as its name in messages.
#[derive(Clone, Debug)]
pub struct Input {
    origin: Origin,
    /// Set if another program writes it.
    pipe: Option<InputPipe>,
    min_quality: u8,
}

#[derive(Clone, Debug)]
enum Origin {
    Stdin,
    File {
        path: PathBuf,
        size: u64,
    },
    /// A named pipe or a device, which has no size.
    Stream(PathBuf),
    Memory {
        name: String,
        bytes: Arc<[u8]>,
    },
}

impl Input {
    /// An input that holds `bytes`.
    pub fn from_bytes(name: impl Into<String>, bytes: impl Into<Arc<[u8]>>) -> Self {
        Self { origin: Origin::Memory { name: name.into(), bytes: bytes.into() }, pipe: None, min_quality: 0 }
    }

    /// The same input, in which a base with a Phred quality below `min_quality` is read as `N`.
    pub fn with_min_quality(self, min_quality: u8) -> Self {
        Self { min_quality, ..self }
    }

    /// The quality below which a base is read as `N`, which is 0 unless one was set.
    pub fn min_quality(&self) -> u8 {
        self.min_quality
    }

    /// The path that it was named by, or `None` for standard input and for bytes in memory.
    pub fn path(&self) -> Option<&Path> {
        match &self.origin {
            Origin::File { path, .. } | Origin::Stream(path) => Some(path),
            Origin::Stdin | Origin::Memory { .. } => None,
        }
    }

    /// The size as stored, or `None` for a pipe.
    pub fn size(&self) -> Option<u64> {
        match &self.origin {
            Origin::File { size, .. } => Some(*size),
            Origin::Memory { bytes, .. } => Some(bytes.len() as u64),
            Origin::Stdin | Origin::Stream(_) => None,
        }
    }

    /// The sum of the sizes, or `None` if any input is a pipe.
    pub fn total_size(inputs: &[Input]) -> Option<u64> {
        inputs.iter().map(Self::size).sum()
    }

    /// How many of `inputs` are pipes.
    pub fn count_pipes(inputs: &[Input]) -> usize {
        inputs.iter().filter_map(Self::pipe).count()
    }

    pub(super) fn pipe(&self) -> Option<&InputPipe> {
        self.pipe.as_ref()
    }

    /// False for a pipe that has nothing to give now, while another may have.
    pub(super) fn is_ready(&self) -> bool {
        self.pipe().is_none_or(InputPipe::is_ready)
    }

    pub(super) fn is_stdin(&self) -> bool {
        matches!(self.origin, Origin::Stdin)
    }

    pub(super) fn named(path: &Path) -> Result<Self> {
        if path == Path::new("-") {
            if io::stdin().is_terminal() {
                return Err(Error::usage("standard input is a terminal; name a file, or pipe one in (see --help)"));
            }
            return Ok(Self { origin: Origin::Stdin, pipe: InputPipe::named(path), min_quality: 0 });
        }
        let metadata = fs::metadata(path).at(path.display())?;
        let kind = metadata.file_type();
        if kind.is_fifo() || kind.is_char_device() || kind.is_socket() {
            return Ok(Self { origin: Origin::Stream(path.to_owned()), pipe: InputPipe::named(path), min_quality: 0 });
        }
        Ok(Self { origin: Origin::File { path: path.to_owned(), size: metadata.len() }, pipe: None, min_quality: 0 })
    }

    /// Enough bytes to tell how it is compressed, or `None` if looking would use them up. A file that cannot be read
    /// has none.
    pub(super) fn first_bytes(&self) -> Option<Vec<u8>> {
        self.size()?;
        let mut bytes = Vec::new();
        let _ = self.open(&AtomicBool::new(false)).and_then(|all| all.take(MAGIC_BYTES as u64).read_to_end(&mut bytes));
        Some(bytes)
    }

    /// Opens it if it is a file that can be read at any place. Those of `/proc`, which have no size, may not be.
    pub(super) fn open_file(&self) -> io::Result<Option<File>> {
        match &self.origin {
            Origin::File { path, size: 1.. } => File::open(path).map(Some),
            _ => Ok(None),
        }
    }

    /// Opens the raw bytes. The wait for a named pipe's writer ends when `abandoned` is set.
    pub(super) fn open(&self, abandoned: &AtomicBool) -> io::Result<Box<dyn Read + Send>> {
        if let Some(pipe) = self.pipe() {
            if pipe.is_finished() {
                return Err(Error::usage("a pipe can be read only once; save its data to a file first").into());
            }
            pipe.wait_for_writer(abandoned)?;
            return Ok(Box::new(pipe.clone()));
        }
        Ok(match &self.origin {
            Origin::Stdin => Box::new(io::stdin()),
            Origin::File { path, .. } | Origin::Stream(path) => Box::new(File::open(path)?),
            Origin::Memory { bytes, .. } => Box::new(Cursor::new(bytes.clone())),
        })
    }
}

impl fmt::Display for Input {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.origin {
            Origin::Stdin => f.write_str("standard input"),
            Origin::File { path, .. } | Origin::Stream(path) => path.display().fmt(f),
            Origin::Memory { name, .. } => f.write_str(name),
        }
    }
}
