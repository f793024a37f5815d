//! Keeps what the scanner finds as normalised bases, and hides those of low quality.

use super::buffer::Buffer;
use super::kernel::{BLOCK, Kernel, normalise};
use super::scanner::{RecordSink, TextScanner};
use crate::Result;
use std::ops::Range;
use std::sync::Arc;

/// Normalised bases, in a buffer that several pages may draw on.
#[derive(Clone)]
pub(super) struct Segment {
    pub buffer: Arc<Buffer>,
    pub range: Range<usize>,
}

impl Segment {
    pub fn copy_of(bases: &[u8]) -> Self {
        Self { buffer: Arc::new(bases.to_vec().into()), range: 0..bases.len() }
    }

    pub fn bases(&self) -> &[u8] {
        &self.buffer[self.range.clone()]
    }
}

/// Normalised bases as the scanner finds them: `buffer[..end]`.
pub(super) struct Bases {
    buffer: Buffer,
    end: usize,
    /// How many of the last bases still wait for their qualities.
    unrated: usize,
}

impl Bases {
    pub fn new(buffer: Buffer) -> Self {
        Self { buffer, end: 0, unrated: 0 }
    }

    /// Holds just `bases`, which wait for their qualities.
    pub fn of_unrated(bases: Vec<u8>) -> Self {
        Self { end: bases.len(), unrated: bases.len(), buffer: bases.into() }
    }

    /// Makes room for the bases of `text`, in a buffer that has no pool.
    pub fn reserve_for(&mut self, text: &[u8]) {
        self.buffer.grow_to(self.end + text.len() + BLOCK);
    }

    /// Takes out the bases that are as they will stay, if there are any.
    pub fn take_rated(&mut self) -> Option<Segment> {
        let rated = self.rated_len();
        (rated > 0).then(|| {
            let segment = Segment::copy_of(&self.buffer[..rated]);
            self.buffer.copy_within(rated..self.end, 0);
            self.end -= rated;
            segment
        })
    }

    pub fn len(&self) -> usize {
        self.end
    }

    /// How many bases are as they will stay.
    pub fn rated_len(&self) -> usize {
        self.end - self.unrated
    }

    pub fn unrated(&self) -> &[u8] {
        &self.buffer[self.rated_len()..self.end]
    }

    pub fn into_buffer(self) -> Buffer {
        self.buffer
    }

    /// Adds the bases of `text`, for which the buffer must have room and a block to spare.
    pub fn scan(&mut self, scanner: &mut TextScanner, text: &[u8], mask: Option<&mut Mask>) -> Result<()> {
        match mask {
            Some(mask) => scanner.scan(text, &mut MaskedBases { bases: self, mask, text }),
            None => scanner.scan(text, self),
        }
    }
}

impl RecordSink for Bases {
    #[inline(always)]
    fn record(&mut self, _: usize) {
        self.buffer[self.end] = 0;
        self.end += 1;
    }

    #[inline(always)]
    fn letters(&mut self, kernel: impl Kernel, text: &[u8], range: Range<usize>, letters: usize) {
        let out = &mut self.buffer[self.end..];
        if letters == range.len() {
            kernel.copy(text, range, out, normalise);
        } else {
            kernel.squeeze(text, range, out, normalise);
        }
        self.end += letters;
    }
}

/// Hides the bases of low quality.
#[derive(Clone, Copy)]
pub(super) struct Mask {
    /// The least quality character that lets a base count.
    pub least: u8,
    /// The longest read that may be held until its qualities come.
    pub most_bases: usize,
    /// Whether the record in hand has qualities.
    pub is_fastq: bool,
}

/// A sink of its own, so that the scanner is compiled without any of this for a run that has no mask.
struct MaskedBases<'a> {
    bases: &'a mut Bases,
    mask: &'a mut Mask,
    text: &'a [u8],
}

impl RecordSink for MaskedBases<'_> {
    #[inline(always)]
    fn record(&mut self, at: usize) {
        self.mask.is_fastq = self.text[at] == b'@';
        self.bases.record(at);
    }

    #[inline(always)]
    fn letters(&mut self, kernel: impl Kernel, text: &[u8], range: Range<usize>, letters: usize) {
        self.bases.letters(kernel, text, range, letters);
        self.bases.unrated += if self.mask.is_fastq { letters } else { 0 };
    }

    #[inline(always)]
    fn qualities(&mut self, characters: &[u8]) {
        let Bases { buffer, end, unrated, .. } = self.bases;
        let least = self.mask.least;
        for (base, &character) in buffer[*end - *unrated..*end].iter_mut().zip(characters) {
            *base = if character < least { 0 } else { *base };
        }
        *unrated = unrated.saturating_sub(characters.len());
    }
}
