//! A page of normalised bases, and the cutting of one input's text into pages.

use super::bases::{Bases, Mask, Segment};
use super::foresight::{Foreseen, Letters, Records};
use super::scanner::TextScanner;
use crate::kmer::simd::Simd;
use crate::{Error, Result};
use std::collections::VecDeque;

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

/// Where the bases of a page lie. The thread that takes the page copies them together.
pub(super) struct PageParts(Vec<Segment>);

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
            scanned: Bases::of_unrated(Vec::new()),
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
                self.scanned = Bases::of_unrated(unrated);
                self.mask = mask;
                done = text.len();
            }
        }
        self.scan(&text[done..])?;
        if let Some(mask) = self.mask.filter(|mask| self.scanned.unrated().len() > mask.most_bases) {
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
        self.scanned.reserve_for(text);
        self.scanned.scan(&mut self.scanner, text, self.mask.as_mut())?;
        if let Some(segment) = self.scanned.take_rated() {
            self.waiting_bases += segment.range.len();
            self.waiting.push_back(segment);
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
