//! The layer that every reader shares: an input as plain text.

use super::compression::{Compression, Decompressor, MAGIC_BYTES};
use super::lookahead::Lookahead;
use super::{Input, unicode};
use crate::error::Context;
use crate::runtime::progress::Progress;
use crate::{Error, Result};
use std::io::{self, BufRead, Read};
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
    Text::open(input, window_limit, progress, &AtomicBool::new(false))
}

impl Text {
    pub(super) fn open(input: &Input, window_limit: u64, progress: Progress, abandoned: &AtomicBool) -> Result<Self> {
        let source = input.open(abandoned).at(input)?;
        Self::from_reader(input.to_string(), Metered { source, progress }, window_limit)
    }

    /// As [`decompress`], for bytes that are already open.
    pub fn from_reader(name: String, source: impl Read + Send + 'static, window_limit: u64) -> Result<Self> {
        let mut bytes = Lookahead::new(source);
        for _ in 0..=MOST_LAYERS {
            match Compression::detect(bytes.peek(MAGIC_BYTES).at(&name)?) {
                Some(kind) => bytes = Lookahead::new(Decompressor::new(name.clone(), bytes, kind, window_limit)),
                None => return Ok(Self { bytes: unicode::decode(bytes).at(&name)?, name }),
            }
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
