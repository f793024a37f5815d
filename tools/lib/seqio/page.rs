//! A page of normalised bases, and the cutting of one input's text into pages.

use super::buffer::Buffer;
use super::foresight::{Foreseen, Letters, Records};
use super::kernel::{BLOCK, Kernel, normalise};
use super::scanner::{RecordSink, TextScanner};
use crate::kmer::simd::Simd;
use crate::{Error, Result};
use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

/// The size of a page outside tests: what the splitter takes at once, and small enough for a core's own cache.
pub const PAGE_BYTES: usize = 65536;

/// Fewer bases than this are copied out of their buffer, so that a page never keeps many buffers from their pool.
const LEAST_SHARED_BASES: usize = 16 << 10;

/// A stretch of one input's sequences. Reuse it from one call to the next.
#[derive(Default)]
pub struct Page {
    bases: Vec<u8>,
    /// The input that it came from, which its thread goes back to while that input's decoder is in its cache.
    pub(super) input: usize,
}

impl Page {
    /// `A`, `C`, `G` and `T`, with 0 for any other letter and between records. Each k-mer lies in exactly one page.
    pub fn bases(&self) -> &[u8] {
        &self.bases
    }

    pub(super) fn gather(&mut self, parts: PageParts) {
        self.bases.clear();
        parts.0.iter().for_each(|segment| self.bases.extend_from_slice(segment.bases()));
    }
}

/// Normalised bases, in a buffer that several pages may draw on.
#[derive(Clone)]
pub(super) struct Segment {
    pub buffer: Arc<Buffer>,
    pub range: Range<usize>,
}

impl Segment {
    fn copy_of(bases: &[u8]) -> Self {
        Self { buffer: Arc::new(bases.to_vec().into()), range: 0..bases.len() }
    }

    fn bases(&self) -> &[u8] {
        &self.buffer[self.range.clone()]
    }
}

/// Where the bases of a page lie. The thread that takes the page copies them together.
pub(super) struct PageParts(Vec<Segment>);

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

/// Turns the text of one input into pages, which are cut at fixed positions of the normalised bases.
pub(super) struct Cutter {
    pub scanner: TextScanner,
    /// What its own scanner finds. Between two portions, only the bases that wait for their qualities are here.
    scanned: Bases,
    mask: Option<Mask>,
    /// The bases that wait for their page, and their number.
    waiting: VecDeque<Segment>,
    waiting_bases: usize,
    overlap: usize,
    page_bytes: usize,
}

impl Cutter {
    pub fn new(simd: Simd, overlap: usize, page_bytes: usize, mask: Option<Mask>) -> Self {
        Self {
            scanner: TextScanner::new(simd),
            scanned: Bases::new(Vec::new().into()),
            mask,
            waiting: VecDeque::new(),
            waiting_bases: 0,
            overlap,
            page_bytes,
        }
    }

    /// Takes in the next portion, and returns the pages that it completes.
    pub fn push(&mut self, foreseen: Foreseen) -> Result<Vec<PageParts>> {
        let text = foreseen.portion.text();
        let mut done = 0;
        if let Some(Letters { text: letters, bases }) = foreseen.letters {
            self.scan(&text[..letters.start])?;
            done = letters.start;
            if self.scanner.adopt_letters(bases.range.len(), text[letters.end - 1]) {
                self.queue(bases);
                done = letters.end;
            }
        }
        if let Some(Records { start, bases, unrated, scanner, mask }) = foreseen.records {
            self.scan(&text[done..start])?;
            done = start;
            if self.scanner.adopt_records(scanner)? {
                self.queue(bases);
                self.scanned = Bases { end: unrated.len(), unrated: unrated.len(), buffer: unrated.into() };
                self.mask = mask;
                done = text.len();
            }
        }
        self.scan(&text[done..])?;
        if let Some(mask) = self.mask.filter(|mask| self.scanned.unrated > mask.most_bases) {
            return Err(self.scanner.locate(Error::memory(format!(
                "--min-quality must hold it whole, and it is longer than the {} bases that the memory budget leaves \
                 for that; raise --memory",
                mask.most_bases
            ))));
        }
        Ok(std::iter::from_fn(|| self.take_page()).collect())
    }

    /// Ends the input, and returns its last page if what was left makes one.
    pub fn finish(&mut self) -> Result<Vec<PageParts>> {
        self.scanner.finish()?;
        let last = (self.waiting_bases > self.overlap).then(|| PageParts(self.waiting.drain(..).collect()));
        Ok(last.into_iter().collect())
    }

    fn scan(&mut self, text: &[u8]) -> Result<()> {
        if text.is_empty() {
            return Ok(());
        }
        let scanned = &mut self.scanned;
        scanned.buffer.grow_to(scanned.end + text.len() + BLOCK);
        scanned.scan(&mut self.scanner, text, self.mask.as_mut())?;
        let rated = scanned.rated_len();
        if rated > 0 {
            self.waiting.push_back(Segment::copy_of(&scanned.buffer[..rated]));
            self.waiting_bases += rated;
            scanned.buffer.copy_within(rated..scanned.end, 0);
            scanned.end -= rated;
        }
        Ok(())
    }

    fn queue(&mut self, segment: Segment) {
        self.waiting_bases += segment.range.len();
        let is_small = segment.range.len() < LEAST_SHARED_BASES;
        self.waiting.push_back(if is_small { Segment::copy_of(segment.bases()) } else { segment });
    }

    fn take_page(&mut self) -> Option<PageParts> {
        if self.waiting_bases < self.page_bytes {
            return None;
        }
        let mut parts = Vec::new();
        let mut missing = self.page_bytes;
        for Segment { buffer, range } in &self.waiting {
            let taken = missing.min(range.len());
            parts.push(Segment { buffer: buffer.clone(), range: range.start..range.start + taken });
            missing -= taken;
            if missing == 0 {
                break;
            }
        }
        let mut passed = self.page_bytes - self.overlap;
        self.waiting_bases -= passed;
        while let Some(whole) = self.waiting.pop_front_if(|first| first.range.len() <= passed) {
            passed -= whole.range.len();
        }
        if let Some(first) = self.waiting.front_mut() {
            first.range.start += passed;
        }
        Some(PageParts(parts))
    }
}
