//! The stream path: worker threads share out the reading of many inputs, a page at a time.
//!
//! A thread that asks for a page does the tasks that `schedule.rs` gives it until one is to gather a page. No lock is
//! held during a task. A thread with no task opens another input if it may, and otherwise helps to decompress.
//!
//! Pages overlap by k − 1 bases, and their cuts depend only on a file's content.
//!
//! Of several pipes, whichever has bytes is read, so one program may fill them in step with nothing piling up.

use super::bam::Detail;
use super::bases::Mask;
use super::buffer::BufferPool;
use super::compressed::Allowance;
use super::detect::Sequences;
use super::foresight::Foresight;
use super::lookahead::Lookahead;
use super::lot::Lot;
use super::page::{Cutter, PAGE_BYTES, Page};
use super::read_ahead::Readers;
use super::schedule::{Done, OpenInput, Scanned, Schedule, Task};
use super::{Input, ReadAhead, SequenceFormat, Text, Totals, quality};
use crate::error::Context;
use crate::kmer::simd::Simd;
use crate::runtime::errands::Errands;
use crate::runtime::lock;
use crate::runtime::pipes::relieve_inputs;
use crate::runtime::progress::Progress;
use crate::runtime::serial::{self, SerialWork};
use crate::{Error, Result};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, MutexGuard};
use std::time::{Duration, Instant};

/// What reading takes at most for each thread or each open input, whichever there are more of. That leaves out the
/// window of zstd or xz, the 4 MB of bzip2, and what is decompressed ahead.
pub const SOURCE_BYTES: u64 = 1920 << 10;

/// A read that waits for its qualities shares the allowance of its decoder. From BAM it is held as text too.
const MASKED_BYTES_PER_BASE: u64 = 4;

/// How often an idle thread looks whether one of the pipes has bytes. Their backlogs take longer than this to fill.
const PIPE_POLL: Duration = Duration::from_micros(500);

/// How inputs are cut into pages, and what their reading may take.
#[derive(Clone)]
pub struct PageOptions {
    /// How many bases a page repeats from the one before: k − 1.
    pub overlap: usize,
    /// The length of a full page, above `overlap`.
    pub page_bytes: usize,
    /// How many inputs may be open at once.
    pub max_open: usize,
    /// The bytes that one zstd or xz decoder may take.
    pub window_limit: u64,
    /// Advances by the bytes read, as they are stored.
    pub progress: Progress,
    /// How many threads ask for pages, and what they may decompress ahead.
    pub read_ahead: ReadAhead,
}

impl PageOptions {
    /// Pages for k-mers of length `k`, from one input at a time, with no bound on a decoder.
    pub fn new(k: usize) -> Self {
        Self {
            overlap: k - 1,
            page_bytes: PAGE_BYTES,
            max_open: 1,
            window_limit: u64::MAX,
            progress: Progress::default(),
            read_ahead: ReadAhead::default(),
        }
    }
}

/// The pages of some inputs. Each worker loops `while pages.fill(&mut page)? { … }`.
pub struct Pages {
    inputs: Vec<Input>,
    options: PageOptions,
    schedule: Mutex<Schedule>,
    abandoned: AtomicBool,
    has_pipes: bool,
}

impl Pages {
    /// Nothing is opened until a page is asked for.
    pub fn new(inputs: &[Input], options: PageOptions) -> Self {
        assert!(options.page_bytes > options.overlap, "a page must be longer than its overlap");
        Self {
            inputs: inputs.to_vec(),
            schedule: Mutex::new(Schedule::new(inputs.len(), options.max_open, options.read_ahead.threads())),
            options,
            abandoned: AtomicBool::new(false),
            has_pipes: Input::count_pipes(inputs) > 0,
        }
    }

    /// Fills `page` with the next page of any input, or returns false when none is left. After an error, every call on
    /// every thread gives that error.
    pub fn fill(&self, page: &mut Page) -> Result<bool> {
        // Pages that one thread has to itself hold up no other.
        let _reading = (self.options.read_ahead.threads() > 1).then(|| serial::enter(SerialWork::Reading));
        let mut schedule = lock(&self.schedule);
        loop {
            if let Some(error) = &schedule.failure {
                return Err(error.clone());
            }
            let Some((input, task)) = schedule.choose(&self.inputs, page.input) else {
                if schedule.is_finished() {
                    self.errands().wake_all();
                    return Ok(false);
                }
                schedule = self.wait(schedule);
                continue;
            };
            page.input = input;
            schedule.idle_since = None;
            let has_waiting = schedule.waiting > 0;
            drop(schedule);
            if has_waiting {
                // There may be a second task, and whoever takes that wakes the next thread in turn.
                self.errands().wake_one();
            }
            let outcome = match task {
                Task::Open => self.open(input).map(Done::Opened),
                Task::Read(reader) => Ok(self.read(reader)),
                Task::Scan { number, lot, foresight } => {
                    Ok(Done::Scanned { number, scanned: self.scan(lot, foresight) })
                }
                Task::Cut(cutter, scanned) => cut(cutter, scanned).at(&self.inputs[input]),
                Task::Gather(parts) => {
                    let _shared = serial::leave();
                    page.gather(parts);
                    return Ok(true);
                }
            };
            let done = outcome.inspect_err(|error| self.abandon(error.clone()));
            schedule = lock(&self.schedule);
            if let Ok(done) = done {
                schedule.finish(input, done);
            }
        }
    }

    /// Makes every call of [`Pages::fill`] fail with `error`, unless one has failed already. A worker that stops early
    /// calls this, so that no other is left waiting for a named pipe that comes later.
    pub fn abandon(&self, error: Error) {
        lock(&self.schedule).failure.get_or_insert(error);
        self.abandoned.store(true, Ordering::Relaxed);
        self.errands().wake_all();
    }

    /// What the inputs that have been read to their end held.
    pub fn totals(&self) -> Totals {
        lock(&self.schedule).totals
    }

    fn errands(&self) -> &Errands {
        self.options.read_ahead.errands()
    }

    fn pool(&self) -> &BufferPool {
        self.options.read_ahead.pool()
    }

    /// Runs an errand, or waits until there may be a task again.
    fn wait<'a>(&'a self, mut schedule: MutexGuard<'a, Schedule>) -> MutexGuard<'a, Schedule> {
        let awaits_a_pipe = self.has_pipes && schedule.has_room_for_bytes();
        if awaits_a_pipe {
            // The writer may be stuck on a pipe for which there is no room among the open inputs.
            relieve_inputs(schedule.idle_since.get_or_insert_with(Instant::now).elapsed());
        }
        let seen = self.errands().wakings();
        schedule.waiting += 1;
        drop(schedule);
        let idle = serial::leave();
        self.errands().help_or_sleep(seen, awaits_a_pipe.then_some(PIPE_POLL));
        drop(idle);
        schedule = lock(&self.schedule);
        schedule.waiting -= 1;
        schedule
    }

    fn open(&self, input: usize) -> Result<OpenInput> {
        let input = &self.inputs[input];
        let PageOptions { overlap, page_bytes, window_limit, ref progress, ref read_ahead, .. } = self.options;
        let allowance = Allowance { window_limit, read_ahead: read_ahead.clone(), readers: Readers::OnePerInput };
        let text = Text::open(input, &allowance, progress.clone(), &self.abandoned)?;
        let most_bases = usize::try_from(window_limit / MASKED_BYTES_PER_BASE).unwrap_or(usize::MAX);
        let mask = quality::least_character(input).map(|least| Mask { least, most_bases, is_fastq: false });
        let detail = if mask.is_some() { Detail::Qualities { limit: most_bases } } else { Detail::Bases };
        let sequences = Sequences::new(text, detail)?;
        quality::warn_if_unrated(input, sequences.format);
        let simd = Simd::chosen();
        let foresight = Foresight { simd, mask, is_fasta: sequences.format != Some(SequenceFormat::Fastq) };
        Ok(OpenInput::new(sequences.text, Cutter::new(simd, overlap, page_bytes, mask), foresight))
    }

    fn read(&self, mut reader: Lookahead) -> Done {
        // Half of FASTQ is bases.
        match reader.next_lot(2 * self.options.page_bytes, self.pool()) {
            Ok(Some(lot)) => Done::Read(reader, lot),
            Ok(None) => Done::ReadToEnd(Scanned::End),
            Err(error) => Done::ReadToEnd(Scanned::Failed(error)),
        }
    }

    fn scan(&self, lot: Lot, foresight: Foresight) -> Scanned {
        let _shared = serial::leave();
        let portion = lot.into_portion(self.pool());
        portion.map_or_else(Scanned::Failed, |portion| Scanned::Text(Box::new(foresight.scan(portion, self.pool()))))
    }
}

fn cut(mut cutter: Box<Cutter>, scanned: Scanned) -> Result<Done> {
    match scanned {
        Scanned::Text(foreseen) => cutter.push(*foreseen).map(|pages| Done::Cut(cutter, pages)),
        Scanned::End => cutter.finish().map(|pages| Done::CutToEnd(cutter.scanner.totals(), pages)),
        Scanned::Failed(error) => Err(cutter.scanner.locate(error)),
    }
}
