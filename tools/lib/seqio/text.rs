//! The layer that every reader shares: an input as plain text.

use super::compressed::{Allowance, Decompressor, StoredBytes};
use super::compression::{Compression, MAGIC_BYTES};
use super::lookahead::Lookahead;
use super::plain_file::PlainFile;
use super::read_ahead::Readers;
use super::{Input, ReadAhead, unicode};
use crate::error::Context;
use crate::runtime::progress::Progress;
use crate::{Error, Result};
use std::fs::File;
use std::io::{self, BufRead, Read};
use std::os::unix::fs::FileExt;
use std::sync::atomic::AtomicBool;

/// A file is compressed twice by mistake now and then, but only a crafted one goes on for ever.
const MOST_LAYERS: usize = 3;

/// An input, decompressed, with no byte-order mark, and with UTF-16 turned into UTF-8.
///
/// Errors from [`Read`] and [`BufRead`] give the cause alone, for the caller to add [`Text::name`] and the place.
pub struct Text {
    name: String,
    pub(super) bytes: Lookahead,
}

/// Opens `input` as plain text. A zstd or xz decoder may take `window_limit` bytes, and `progress` advances by the
/// bytes read as they are stored.
pub fn decompress(input: &Input, window_limit: u64, progress: Progress) -> Result<Text> {
    decompress_ahead(input, window_limit, progress, &ReadAhead::default())
}

/// As [`decompress`], with the help of other threads.
pub fn decompress_ahead(input: &Input, window_limit: u64, progress: Progress, read_ahead: &ReadAhead) -> Result<Text> {
    let allowance = Allowance { window_limit, read_ahead: read_ahead.clone(), readers: Readers::One };
    Text::open(input, &allowance, progress, &AtomicBool::new(false))
}

impl Text {
    pub(super) fn open(
        input: &Input,
        allowance: &Allowance,
        progress: Progress,
        abandoned: &AtomicBool,
    ) -> Result<Self> {
        let name = input.to_string();
        if let Some(file) = input.open_file().at(input)? {
            return Self::from_file(name, file, allowance, progress);
        }
        let source = input.open(abandoned).at(input)?;
        Self::peel(name, Lookahead::new(Metered { source, progress }), 0, allowance)
    }

    /// As [`decompress`], for bytes that are already open.
    pub fn from_reader(name: String, source: impl Read + Send + 'static, window_limit: u64) -> Result<Self> {
        Self::peel(
            name,
            Lookahead::new(source),
            0,
            &Allowance { window_limit, read_ahead: ReadAhead::default(), readers: Readers::One },
        )
    }

    fn from_file(name: String, file: File, allowance: &Allowance, progress: Progress) -> Result<Self> {
        let mut start = [0; MAGIC_BYTES];
        let count = file.read_at(&mut start, 0).at(&name)?;
        let Some(kind) = Compression::detect(&start[..count]) else {
            let size = file.metadata().at(&name)?.len();
            return Self::peel(name, Lookahead::over(PlainFile::new(file, size, progress)), 0, allowance);
        };
        let stored = StoredBytes::in_file(file, allowance.read_ahead.errand_bytes());
        let bytes = Lookahead::over(Decompressor::new(name.clone(), stored, kind, allowance, progress));
        Self::peel(name, bytes, 1, allowance)
    }

    /// Takes off the layers of compression that `bytes` still have, after the `outer_layers` that they have lost.
    fn peel(name: String, mut bytes: Lookahead, outer_layers: usize, allowance: &Allowance) -> Result<Self> {
        // An errand of an inner layer would read the outer one, and could so come to wait for itself.
        let inner = Allowance { read_ahead: ReadAhead::default(), ..*allowance };
        for layer in outer_layers..=MOST_LAYERS {
            let Some(kind) = Compression::detect(bytes.peek(MAGIC_BYTES).at(&name)?) else {
                return Ok(Self { bytes: unicode::decode(bytes).at(&name)?, name });
            };
            let allowance = if layer == 0 { allowance } else { &inner };
            let stored = StoredBytes::in_stream(Box::new(bytes), allowance.read_ahead.errand_bytes());
            bytes = Lookahead::over(Decompressor::new(name.clone(), stored, kind, allowance, Progress::default()));
        }
        Err(Error::failure(format!("it is compressed more than {MOST_LAYERS} times over; decompress it first"))
            .at(name))
    }

    /// The input's name for messages.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The next `count` bytes, or fewer if the text ends, left unread.
    pub fn peek(&mut self, count: usize) -> Result<&[u8]> {
        self.bytes.peek(count).at(&self.name)
    }
}

impl Read for Text {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        self.bytes.read(out)
    }
}

impl BufRead for Text {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        self.bytes.fill_buf()
    }

    fn consume(&mut self, count: usize) {
        self.bytes.consume(count);
    }
}

struct Metered {
    source: Box<dyn Read + Send>,
    progress: Progress,
}

impl Read for Metered {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        crate::runtime::call::check_cancelled()?;
        self.source.read(out).inspect(|&count| self.progress.advance(count as u64))
    }
}
