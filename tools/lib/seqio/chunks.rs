//! The record path: cuts one input into chunks of whole records, for other threads to work on.
//!
//! Boundaries are found forwards. A file may wrap its FASTQ from any record on, so no backward scan is safe, and the
//! forward one costs about as much as the read itself. It also numbers the records, for messages and for pairs.

use super::bam::Detail;
use super::bam_notes::BamHeader;
use super::detect::{Extras, Sequences};
use super::kernel::{Kernel, is_line_end};
use super::record::{Chunk, Span};
use super::scanner::{RecordSink, TextScanner};
use super::{Input, ReadAhead, SequenceFormat, Text, Totals, decompress_ahead, quality};
use crate::kmer::simd::Simd;
use crate::runtime::lock;
use crate::runtime::progress::Progress;
use crate::{Error, Result};
use std::io::Read;
use std::ops::Range;
use std::sync::Arc;

/// The most text that one record may have on this path: 16 GiB, above the longest chromosome known.
pub const MAX_RECORD_BYTES: usize = 16 << 30;

/// How much is read and scanned at once: little enough to stay in the cache between the two.
const READ_BYTES: usize = 128 << 10;

/// How an input is cut into chunks, and what its reading may take.
#[derive(Clone)]
pub struct ChunkOptions {
    /// A chunk ends with the first record that brings it to this size.
    pub chunk_bytes: usize,
    /// The bytes of text of one record that the memory budget allows. Working on it takes about twice as many.
    pub record_limit: usize,
    /// The bytes that a zstd or xz decoder may take.
    pub window_limit: u64,
    /// Advances by the bytes read, as they are stored.
    pub progress: Progress,
    /// The threads that wait for a chunk must run its errands.
    pub read_ahead: ReadAhead,
}

impl Default for ChunkOptions {
    fn default() -> Self {
        Self {
            chunk_bytes: 1 << 20,
            record_limit: usize::MAX,
            window_limit: u64::MAX,
            progress: Progress::default(),
            read_ahead: ReadAhead::default(),
        }
    }
}

/// The chunks of one input, in order.
pub struct Chunks {
    input: Sequences,
    scanner: TextScanner,
    chunk_bytes: usize,
    record_limit: usize,
    /// The least quality character that lets a base count.
    least_quality: Option<u8>,
    /// What has been scanned beyond the last chunk.
    surplus: Chunk,
    /// Whether there is more to read, or the error that ended the reading.
    more: Result<bool>,
}

impl Chunks {
    /// Opens `input` and tells its format.
    pub fn open(input: &Input, options: ChunkOptions) -> Result<Self> {
        Self::open_with(input, options, Extras::default())
    }

    /// As [`Chunks::open`], for a caller that takes more than sequences.
    pub fn open_with(input: &Input, options: ChunkOptions, extras: Extras) -> Result<Self> {
        let text = decompress_ahead(input, options.window_limit, options.progress.clone(), &options.read_ahead)?;
        let chunks = Self::new(text, options, extras, quality::least_character(input))?;
        quality::warn_if_unrated(input, chunks.format());
        Ok(chunks)
    }

    /// Reads text that is already open, and has at most been peeked at.
    pub fn from_text(text: Text, options: ChunkOptions) -> Result<Self> {
        Self::new(text, options, Extras::default(), None)
    }

    fn new(text: Text, options: ChunkOptions, extras: Extras, least_quality: Option<u8>) -> Result<Self> {
        let record_limit = options.record_limit.min(MAX_RECORD_BYTES);
        let detail = match least_quality {
            Some(_) => Detail::Qualities { limit: record_limit },
            None => Detail::Reads { limit: record_limit },
        };
        Ok(Self {
            input: Sequences::with_extras(text, detail, extras)?,
            scanner: TextScanner::new(Simd::chosen()),
            chunk_bytes: options.chunk_bytes.max(1),
            record_limit,
            least_quality,
            surplus: Chunk::default(),
            more: Ok(true),
        })
    }

    /// `None` for an input that starts with no record, as an empty one does.
    pub fn format(&self) -> Option<SequenceFormat> {
        self.input.format
    }

    /// The header of a BAM file whose extras were asked for, once a chunk has been asked for too.
    pub fn bam_header(&self) -> Option<Arc<BamHeader>> {
        lock(self.input.bam_notes.as_ref()?).header.clone()
    }

    /// The secondary and supplementary alignments that such a file has had so far.
    pub fn skipped_alignments(&self) -> u64 {
        self.input.bam_notes.as_ref().map_or(0, |notes| lock(notes).skipped_alignments)
    }

    /// The input's name for messages.
    pub fn name(&self) -> &str {
        &self.input.name
    }

    /// What has been read so far, which may be a little more than has been handed out.
    pub fn totals(&self) -> Totals {
        self.scanner.totals()
    }

    /// Fills `chunk` with the next records, or returns false at the end.
    pub fn next(&mut self, chunk: &mut Chunk) -> Result<bool> {
        Ok(self.next_groups(chunk, 1)? > 0)
    }

    /// As [`Chunks::next`], but with a multiple of `group` records unless the input ends. Returns their number.
    pub fn next_groups(&mut self, chunk: &mut Chunk, group: usize) -> Result<usize> {
        self.next_at_most(chunk, group, usize::MAX)
    }

    /// As [`Chunks::next_groups`], but with no more groups than it takes to hold `most` records.
    pub fn next_at_most(&mut self, chunk: &mut Chunk, group: usize, most: usize) -> Result<usize> {
        let size = self.chunk_bytes;
        let notes = self.input.bam_notes.clone();
        self.fill(chunk, |spans| {
            // Tags can make BAM's records far larger than their text.
            let most = notes.as_ref().and_then(|notes| lock(notes).records_filling(size)).unwrap_or(most).min(most);
            spans.partition_point(|span| span.start < size).min(most).max(1).next_multiple_of(group)
        })
    }

    /// Fills `chunk` with exactly `count` records unless the input ends, and returns their number.
    pub fn next_records(&mut self, chunk: &mut Chunk, count: usize) -> Result<usize> {
        self.fill(chunk, |_| count)
    }

    /// Reads until the start of a record follows the number of them that is `wanted`.
    fn fill(&mut self, chunk: &mut Chunk, wanted: impl Fn(&[Span]) -> usize) -> Result<usize> {
        // The room that a chromosome took is given back.
        let usual = self.chunk_bytes.saturating_add(READ_BYTES).saturating_mul(4);
        if chunk.buffer.len() > usual {
            chunk.buffer = Vec::new();
        }
        move_records(&mut self.surplus, 0, chunk);
        while self.more.clone()? && chunk.spans.len() <= wanted(&chunk.spans) {
            self.more = self.read(chunk).map_err(|error| error.at(&self.input.name));
        }
        move_records(chunk, wanted(&chunk.spans).min(chunk.spans.len()), &mut self.surplus);
        if let Some(least) = self.least_quality {
            quality::mask_records(chunk, least);
        }
        chunk.bam_records.clear();
        if let Some(notes) = &self.input.bam_notes {
            chunk.bam_records.extend(lock(notes).take(chunk.spans.len()));
        }
        Ok(chunk.spans.len())
    }

    /// Adds some text to `chunk`, or returns false at the end.
    fn read(&mut self, chunk: &mut Chunk) -> Result<bool> {
        if chunk.spans.is_empty() {
            // Blank lines and comments before the first record.
            chunk.filled = 0;
        }
        let offset = chunk.filled;
        // The last record may grow, so its length is checked again.
        let unchecked = chunk.spans.len().saturating_sub(1);
        let room = room(&mut chunk.buffer, offset, self.chunk_bytes.min(READ_BYTES));
        let count = self.input.text.read(room).map_err(|error| self.scanner.locate(error.into()))?;
        if count == 0 {
            self.scanner.finish()?;
            if offset > 0 && !is_line_end(chunk.buffer[offset - 1]) {
                chunk.buffer[offset] = b'\n';
                chunk.filled += 1;
            }
            return Ok(false);
        }
        chunk.filled += count;
        self.scanner.scan(&room[..count], &mut Spans { spans: &mut chunk.spans, offset })?;
        self.check_lengths(chunk, unchecked)?;
        Ok(true)
    }

    fn check_lengths(&self, chunk: &Chunk, from: usize) -> Result<()> {
        let spans = &chunk.spans[from..];
        if spans.first().is_none_or(|first| chunk.filled - first.start <= self.record_limit) {
            return Ok(());
        }
        let ends = spans[1..].iter().map(|span| span.start).chain([chunk.filled]);
        let Some(index) = spans.iter().zip(ends).position(|(span, end)| end - span.start > self.record_limit) else {
            return Ok(());
        };
        let error = match self.record_limit {
            MAX_RECORD_BYTES => Error::failure("it is longer than the limit of 16 GiB for one record; split it"),
            limit => Error::memory(format!(
                "it is longer than the {limit} bytes that the memory budget leaves for one record; raise --memory"
            )),
        };
        Err(error.at(format_args!("record {}", chunk.records_before + (from + index + 1) as u64)))
    }
}

fn room(buffer: &mut Vec<u8>, start: usize, count: usize) -> &mut [u8] {
    if buffer.len() < start + count {
        buffer.resize(start + count, 0);
    }
    &mut buffer[start..start + count]
}

/// Moves all but the first `kept` records of `from` to `to`, in place of what it held.
fn move_records(from: &mut Chunk, kept: usize, to: &mut Chunk) {
    let cut = from.spans.get(kept).map_or(from.filled, |span| span.start);
    to.filled = from.filled - cut;
    room(&mut to.buffer, 0, to.filled).copy_from_slice(&from.buffer[cut..from.filled]);
    to.spans.clear();
    to.spans.extend(from.spans.drain(kept..).map(|span| Span { start: span.start - cut, ..span }));
    to.records_before = from.records_before + kept as u64;
    from.filled = cut;
}

/// Notes where records lie, while the scanner is on the portion of a chunk that starts at `offset`.
struct Spans<'a> {
    spans: &'a mut Vec<Span>,
    offset: usize,
}

impl RecordSink for Spans<'_> {
    #[inline(always)]
    fn record(&mut self, at: usize) {
        self.spans.push(Span { start: self.offset + at, sequence: 0..0, letters: 0 });
    }

    #[inline(always)]
    fn letters(&mut self, _: impl Kernel, _: &[u8], range: Range<usize>, letters: usize) {
        let Some(span) = self.spans.last_mut() else { return };
        if span.letters == 0 {
            span.sequence.start = self.offset + range.start - span.start;
        }
        span.sequence.end = self.offset + range.end - span.start;
        span.letters += letters;
    }
}
