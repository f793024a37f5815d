//! The stream path: worker threads share out the reading of many inputs, a page at a time.
//!
//! An open input has two parts that threads borrow apart: its reader, which decompresses a few buffers ahead, and its
//! cutter, which parses them. So one gzip file keeps one thread inflating while others parse. No lock is held during
//! either, and a new input is opened only by a thread that has nothing else to do.

use super::bam::Detail;
use super::detect::Sequences;
use super::lookahead::Lookahead;
use super::page::{Cutter, PAGE_BYTES, Page};
use super::{Input, Text, Totals};
use crate::kmer::simd::Simd;
use crate::runtime::progress::Progress;
use crate::{Error, Result};
use std::collections::{BTreeMap, VecDeque};
use std::io::Read;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};

/// What an open input takes at most, apart from the window of zstd or xz and the 4 MB of bzip2.
pub const SOURCE_BYTES: u64 = 1920 << 10;

/// The buffers of text that a reader may be ahead of its cutter.
const READ_AHEAD: usize = 8;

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
        }
    }
}

/// The pages of some inputs. Each worker loops `while pages.fill(&mut page)? { … }`.
pub struct Pages {
    inputs: Vec<Input>,
    options: PageOptions,
    shared: Mutex<Shared>,
    changed: Condvar,
    abandoned: AtomicBool,
}

#[derive(Default)]
struct Shared {
    /// The open inputs, by number.
    sources: BTreeMap<usize, Source>,
    next_input: usize,
    spare_buffers: Vec<Vec<u8>>,
    waiting: usize,
    totals: Totals,
    failure: Option<Error>,
}

/// An open input. A part is `None` while a thread has it.
#[derive(Default)]
struct Source {
    reader: Option<Lookahead>,
    cutter: Option<Box<Cutter>>,
    ready: VecDeque<Piece>,
}

/// What one read gave. An error queues behind the text before it, so that it is reported at the right record.
enum Piece {
    Text(Vec<u8>, usize),
    End,
    Failed(Error),
}

enum Task {
    Open,
    Read(Lookahead),
    /// With no piece, the cutter has a page already.
    Cut(Box<Cutter>, Option<Piece>),
}

impl Source {
    fn task(&mut self) -> Option<Task> {
        // Reading comes first, because it is the part that no other thread can speed up.
        if let Some(reader) = self.reader.take_if(|_| self.ready.len() < READ_AHEAD) {
            return Some(Task::Read(reader));
        }
        let piece = if self.cutter.as_ref()?.has_page() { None } else { Some(self.ready.pop_front()?) };
        Some(Task::Cut(self.cutter.take()?, piece))
    }
}

impl Pages {
    pub fn new(inputs: &[Input], options: PageOptions) -> Self {
        assert!(options.page_bytes > options.overlap, "a page must be longer than its overlap");
        let (shared, changed, abandoned) = Default::default();
        Self { inputs: inputs.to_vec(), options, shared, changed, abandoned }
    }

    /// Fills `page` with the next page of any input, or returns false when none is left. After an error, every call on
    /// every thread gives that error.
    pub fn fill(&self, page: &mut Page) -> Result<bool> {
        let mut shared = self.lock();
        loop {
            if let Some(error) = &shared.failure {
                return Err(error.clone());
            }
            let Some((input, task)) = self.choose(&mut shared, page.input) else {
                if shared.sources.is_empty() {
                    self.changed.notify_all();
                    return Ok(false);
                }
                shared.waiting += 1;
                shared = self.changed.wait(shared).unwrap_or_else(PoisonError::into_inner);
                shared.waiting -= 1;
                continue;
            };
            page.input = input;
            // There may be a second task, and whoever takes that wakes the next thread in turn.
            self.wake_one(&shared);
            let outcome = match task {
                Task::Open => {
                    drop(shared);
                    self.open(input)
                }
                Task::Read(reader) => {
                    let buffer = shared.spare_buffers.pop();
                    drop(shared);
                    Ok((self.read(input, reader, buffer), false))
                }
                Task::Cut(cutter, piece) => {
                    drop(shared);
                    self.cut(input, cutter, piece, page).map_err(|error| error.at(&self.inputs[input]))
                }
            };
            shared = match outcome {
                Ok((shared, true)) => {
                    self.wake_one(&shared);
                    return Ok(true);
                }
                Ok((shared, false)) => shared,
                Err(error) => {
                    self.abandon(error);
                    self.lock()
                }
            };
        }
    }

    /// Makes every call of [`Pages::fill`] fail with `error`, unless one has failed already. A worker that stops early
    /// calls this, so that no other is left waiting for a named pipe that comes later.
    pub fn abandon(&self, error: Error) {
        self.lock().failure.get_or_insert(error);
        self.abandoned.store(true, Ordering::Relaxed);
        self.changed.notify_all();
    }

    /// What the inputs that have been read to their end held.
    pub fn totals(&self) -> Totals {
        self.lock().totals
    }

    fn lock(&self) -> MutexGuard<'_, Shared> {
        self.shared.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn wake_one(&self, shared: &Shared) {
        if shared.waiting > 0 {
            self.changed.notify_one();
        }
    }

    fn choose(&self, shared: &mut Shared, preferred: usize) -> Option<(usize, Task)> {
        if let Some(task) = shared.sources.get_mut(&preferred).and_then(Source::task) {
            return Some((preferred, task));
        }
        if let Some(found) = shared.sources.iter_mut().find_map(|(&input, source)| Some((input, source.task()?))) {
            return Some(found);
        }
        let input = shared.next_input;
        (input < self.inputs.len() && shared.sources.len() < self.options.max_open.max(1)).then(|| {
            shared.next_input += 1;
            shared.sources.insert(input, Source::default());
            (input, Task::Open)
        })
    }

    fn open(&self, input: usize) -> Result<(MutexGuard<'_, Shared>, bool)> {
        let PageOptions { overlap, page_bytes, window_limit, ref progress, .. } = self.options;
        let text = Text::open(&self.inputs[input], window_limit, progress.clone(), &self.abandoned)?;
        let reader = Some(Sequences::new(text, Detail::Bases)?.text);
        let cutter = Some(Box::new(Cutter::new(Simd::chosen(), overlap, page_bytes)));
        let mut shared = self.lock();
        shared.sources.insert(input, Source { reader, cutter, ready: VecDeque::new() });
        Ok((shared, false))
    }

    fn read(&self, input: usize, mut reader: Lookahead, buffer: Option<Vec<u8>>) -> MutexGuard<'_, Shared> {
        let mut buffer = buffer.unwrap_or_else(|| vec![0; 2 * self.options.page_bytes.min(PAGE_BYTES)]);
        let piece = match reader.read(&mut buffer) {
            Ok(0) => Piece::End,
            Ok(count) => Piece::Text(buffer, count),
            Err(error) => Piece::Failed(error.into()),
        };
        let reader = matches!(piece, Piece::Text(..)).then_some(reader);
        let mut shared = self.lock();
        let source = shared.sources.entry(input).or_default();
        source.reader = reader;
        source.ready.push_back(piece);
        shared
    }

    /// Parses `piece`, and tells whether that filled `page`.
    fn cut(
        &self,
        input: usize,
        mut cutter: Box<Cutter>,
        piece: Option<Piece>,
        page: &mut Page,
    ) -> Result<(MutexGuard<'_, Shared>, bool)> {
        let spent = match piece {
            None => None,
            Some(Piece::Text(buffer, count)) => cutter.push(&buffer[..count]).map(|()| Some(buffer))?,
            Some(Piece::Failed(error)) => return Err(cutter.scanner.locate(error)),
            Some(Piece::End) => {
                let (filled, totals) = cutter.finish(page)?;
                let mut shared = self.lock();
                shared.totals += totals;
                shared.sources.remove(&input);
                return Ok((shared, filled));
            }
        };
        let filled = cutter.take_page(page);
        let mut shared = self.lock();
        shared.spare_buffers.extend(spent);
        shared.sources.entry(input).or_default().cutter = Some(cutter);
        Ok((shared, filled))
    }
}
