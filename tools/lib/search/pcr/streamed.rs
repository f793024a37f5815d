//! The search of sequence files, a chunk of whole records at a time.

use super::budget::{Budget, JOB_BYTES, LibrarySize};
use super::printer::Emit;
use super::worker::{WholeRecord, Worker};
use crate::runtime::lock;
use crate::runtime::memory::MIB;
use crate::runtime::progress::Progress;
use crate::seqio::{Chunk, ChunkOptions, Chunks, Input, Part, SequenceFormat, decompress, for_each_part};
use crate::{Error, ErrorKind, Result};
use std::sync::{Mutex, MutexGuard};

/// A chunk ends at this many records, so that the list of them does not outgrow their text.
const MOST_CHUNK_RECORDS: usize = 4096;

/// The header that a record's size allows for, when only its letters were counted.
const HEADER_BYTES: u64 = 64 << 10;

/// What the jobs of a run borrow.
#[derive(Default)]
pub struct ChunkPool {
    spare: Mutex<Vec<Chunk>>,
    /// Locked while a long record is read or searched.
    long_record: Mutex<()>,
}

/// Some records of one input.
pub struct ChunkJob<'a> {
    /// First, so that a long record is freed before the next can be read.
    chunk: Chunk,
    long_record: Option<MutexGuard<'a, ()>>,
    records_before: u64,
    pool: &'a ChunkPool,
}

impl ChunkJob<'_> {
    /// Prints the amplicons of its records.
    pub fn run(self, worker: &mut Worker<'_>, emit: Emit<'_>) -> Result<()> {
        let is_long = self.long_record.is_some();
        let mut number = self.records_before;
        self.chunk.for_each(|record| {
            let id = record.id();
            let description = record.header.trim_ascii_start().get(id.len()..).unwrap_or_default().trim_ascii();
            // A record with no name is called by its number, as in an index.
            let mut digits = itoa::Buffer::new();
            let name = if id.is_empty() { digits.format(number + 1).as_bytes() } else { id };
            worker.amplify(&WholeRecord { number, name, description, letters: record.sequence, is_long }, emit)?;
            number += 1;
            Ok(())
        })?;
        if !is_long {
            lock(&self.pool.spare).push(self.chunk);
        }
        Ok(())
    }
}

/// The jobs of a run, in order.
pub struct ChunkJobs<'a> {
    /// The first of them is the one that is being read.
    unfinished: &'a [Input],
    open: Option<Chunks>,
    pool: &'a ChunkPool,
    budget: &'a Budget<'a>,
    progress: Progress,
    /// What has been read so far.
    pub size: LibrarySize,
}

impl<'a> ChunkJobs<'a> {
    pub fn new(inputs: &'a [Input], pool: &'a ChunkPool, budget: &'a Budget<'a>, progress: Progress) -> Self {
        Self { unfinished: inputs, open: None, pool, budget, progress, size: LibrarySize::default() }
    }

    /// The next job, or `None` after the last. It waits while a long record is searched.
    pub fn next(&mut self) -> Result<Option<ChunkJob<'a>>> {
        let turn = lock(&self.pool.long_record);
        let mut chunk = lock(&self.pool.spare).pop().unwrap_or_default();
        match self.fill(&mut chunk) {
            Ok(true) => {}
            Ok(false) => return Ok(None),
            Err(error) if error.kind() == ErrorKind::Memory => {
                drop(chunk);
                self.open = None;
                return Err(refusal_with_budget(self.unfinished, self.budget).unwrap_or(error));
            }
            Err(error) => return Err(error),
        }
        let text_bytes = chunk.text_len() as u64;
        let records_before = self.size.records;
        self.size.records += chunk.len() as u64;
        self.size.longest_bytes = self.size.longest_bytes.max(text_bytes.min(self.budget.long_record_bytes()));
        let long_record = (text_bytes > self.budget.thread_record_bytes()).then_some(turn);
        Ok(Some(ChunkJob { chunk, long_record, records_before, pool: self.pool }))
    }

    fn fill(&mut self, chunk: &mut Chunk) -> Result<bool> {
        while let [input, later @ ..] = self.unfinished {
            let chunks = match &mut self.open {
                Some(chunks) => chunks,
                None => self.open.insert(Chunks::open(input, chunk_options(self.budget, self.progress.clone()))?),
            };
            if chunks.next_at_most(chunk, 1, MOST_CHUNK_RECORDS)? > 0 {
                return Ok(true);
            }
            self.open = None;
            self.unfinished = later;
        }
        Ok(false)
    }
}

/// Measures `inputs`, to name a budget for their longest record. It is `None` if that record is not what is too large, or
/// if an input is a pipe, which cannot be read again.
pub fn refusal_with_budget(inputs: &[Input], budget: &Budget<'_>) -> Option<Error> {
    if inputs.iter().any(|input| input.path().is_none() || input.size().is_none()) {
        return None;
    }
    let longest_bytes = measure(inputs, budget).ok()?.longest_bytes;
    (longest_bytes > budget.long_record_bytes()).then(|| budget.refuse_record(longest_bytes))
}

fn chunk_options(budget: &Budget<'_>, progress: Progress) -> ChunkOptions {
    ChunkOptions {
        chunk_bytes: JOB_BYTES as usize,
        record_limit: budget.long_record_bytes() as usize,
        window_limit: budget.decoder_bytes(),
        progress,
        read_ahead: budget.read_ahead.clone(),
    }
}

/// Reads `inputs` without holding a record, to tell what searching them would take.
pub fn measure(inputs: &[Input], budget: &Budget<'_>) -> Result<LibrarySize> {
    /// Enough of a file to tell its format.
    const START_BYTES: usize = 4096;
    /// Line ends add an eighth at most, to lines of 16 letters or more.
    const LETTERS_PER_LINE_END_BYTE: u64 = 8;
    /// A budget that is far too small must still get its figure, so xz's usual window is always allowed.
    const LEAST_DECODER_BYTES: u64 = 9 * MIB;

    let decoder_bytes = budget.decoder_bytes().max(LEAST_DECODER_BYTES);
    let mut size = LibrarySize::default();
    for input in inputs {
        let mut text = decompress(input, decoder_bytes, Progress::default())?;
        let format = SequenceFormat::detect(text.peek(START_BYTES)?);
        let has_qualities = !matches!(format, Ok(Some(SequenceFormat::Fasta | SequenceFormat::GenBank)));
        let mut letters = 0;
        let mut most_letters = 0;
        for_each_part(text, decoder_bytes as usize, |part| match part {
            Part::Name(_) => {
                size.records += 1;
                letters = 0;
            }
            Part::Letters(more) => {
                letters += more.len() as u64;
                most_letters = most_letters.max(letters);
            }
        })?;
        let characters = if has_qualities { 2 * most_letters } else { most_letters };
        size.longest_bytes = size.longest_bytes.max(characters + characters / LETTERS_PER_LINE_END_BYTE + HEADER_BYTES);
    }
    Ok(size)
}
