//! Decides what a thread that wants a page does next.
//!
//! An open input has two parts that one thread at a time borrows. Its reader hands out portions of text, and its cutter
//! takes them in again in order. In between, any number of threads scan them, and afterwards gather the pages.

use super::foresight::{Foreseen, Foresight};
use super::lookahead::Lookahead;
use super::lot::Lot;
use super::page::{Cutter, PageParts};
use super::{Input, Totals};
use crate::Error;
use std::collections::{BTreeMap, VecDeque};
use std::time::Instant;

/// The portions per thread that may lie between a reader and its cutter, which evens out the pace of the threads.
const PORTIONS_PER_THREAD: usize = 3;

/// What there is to do, and who has borrowed what.
#[derive(Default)]
pub(super) struct Schedule {
    threads: usize,
    max_open: usize,
    /// The open inputs, by number. One that is being opened is `None`.
    open_inputs: BTreeMap<usize, Option<OpenInput>>,
    unopened: VecDeque<usize>,
    /// When a thread first found nothing to do, if no task has been handed out since.
    pub idle_since: Option<Instant>,
    /// The threads that found nothing to do.
    pub waiting: usize,
    pub totals: Totals,
    pub failure: Option<Error>,
}

/// An open input. Its reader or its cutter is `None` while a thread has it, and once it has reached the end.
pub(super) struct OpenInput {
    reader: Option<Lookahead>,
    cutter: Option<Box<Cutter>>,
    foresight: Foresight,
    /// What has been read and not scanned, with the number of each.
    unscanned: VecDeque<(u64, Lot)>,
    /// What has been read and not cut, from number `cut_count` on. One is `None` until it has been scanned.
    uncut: VecDeque<Option<Scanned>>,
    cut_count: u64,
    pages: VecDeque<PageParts>,
    has_ended: bool,
}

/// What a cutter is given. An error queues behind the text before it, so that it is reported at the right record.
pub(super) enum Scanned {
    Text(Box<Foreseen>),
    End,
    Failed(Error),
}

/// What a thread does for one input, with the schedule unlocked.
pub(super) enum Task {
    Open,
    Read(Lookahead),
    Scan { number: u64, lot: Lot, foresight: Foresight },
    Cut(Box<Cutter>, Scanned),
    Gather(PageParts),
}

/// What came of a task.
pub(super) enum Done {
    Opened(OpenInput),
    Read(Lookahead, Lot),
    ReadToEnd(Scanned),
    Scanned { number: u64, scanned: Scanned },
    Cut(Box<Cutter>, Vec<PageParts>),
    CutToEnd(Totals, Vec<PageParts>),
}

impl OpenInput {
    pub fn new(reader: Lookahead, cutter: Cutter, foresight: Foresight) -> Self {
        Self {
            reader: Some(reader),
            cutter: Some(Box::new(cutter)),
            foresight,
            unscanned: VecDeque::new(),
            uncut: VecDeque::new(),
            cut_count: 0,
            pages: VecDeque::new(),
            has_ended: false,
        }
    }

    /// The next task, if the input has `threads` threads to keep busy.
    fn task(&mut self, input: &Input, threads: usize) -> Option<Task> {
        if threads > 1 {
            // What no other thread can speed up comes first.
            self.read(input, threads).or_else(|| self.cut(threads)).or_else(|| self.gather()).or_else(|| self.scan())
        } else {
            // Each portion is finished while it is in the cache.
            self.gather().or_else(|| self.cut(threads)).or_else(|| self.scan()).or_else(|| self.read(input, threads))
        }
    }

    fn could_be_read(&self, threads: usize) -> bool {
        self.reader.is_some() && self.uncut.len() < PORTIONS_PER_THREAD * threads
    }

    fn read(&mut self, input: &Input, threads: usize) -> Option<Task> {
        if self.could_be_read(threads) && input.is_ready() { self.reader.take().map(Task::Read) } else { None }
    }

    fn scan(&mut self) -> Option<Task> {
        let (number, lot) = self.unscanned.pop_front()?;
        Some(Task::Scan { number, lot, foresight: self.foresight })
    }

    fn cut(&mut self, threads: usize) -> Option<Task> {
        let is_due = self.cutter.is_some() && self.pages.len() < threads;
        let scanned = self.uncut.pop_front_if(|first| is_due && first.is_some())??;
        self.cut_count += 1;
        Some(Task::Cut(self.cutter.take()?, scanned))
    }

    fn gather(&mut self) -> Option<Task> {
        self.pages.pop_front().map(Task::Gather)
    }
}

impl Schedule {
    /// For `inputs` inputs, of which `max_open` may be open at once.
    pub fn new(inputs: usize, max_open: usize, threads: usize) -> Self {
        Self { threads, max_open: max_open.max(1), unopened: (0..inputs).collect(), ..Self::default() }
    }

    /// Whether every page has been handed out.
    pub fn is_finished(&self) -> bool {
        self.open_inputs.is_empty() && self.unopened.is_empty()
    }

    /// Whether bytes that arrive in a pipe could make a task, in which case no other thread will announce it.
    pub fn has_room_for_bytes(&self) -> bool {
        let threads = self.threads_per_input();
        self.may_open() || self.open_inputs.values().flatten().any(|open| open.could_be_read(threads))
    }

    /// A task and the number of its input, which is `preferred` if that has one.
    pub fn choose(&mut self, inputs: &[Input], preferred: usize) -> Option<(usize, Task)> {
        let threads = self.threads_per_input();
        let task_of = |(&input, open): (&usize, &mut Option<OpenInput>)| {
            Some((input, open.as_mut()?.task(&inputs[input], threads)?))
        };
        let own = self.open_inputs.range_mut(preferred..=preferred).find_map(task_of);
        if let Some((input, task)) = own.or_else(|| self.open_inputs.iter_mut().find_map(task_of)) {
            self.close_if_drained(input);
            return Some((input, task));
        } else if !self.may_open() {
            return None;
        }
        let place = self.unopened.iter().position(|&input| inputs[input].is_ready())?;
        let input = self.unopened.remove(place)?;
        self.open_inputs.insert(input, None);
        Some((input, Task::Open))
    }

    /// Takes back what a task borrowed, and what it made.
    pub fn finish(&mut self, input: usize, done: Done) {
        let place = self.open_inputs.get_mut(&input).expect("an input stays open while it has tasks");
        match (done, place) {
            (Done::Opened(open), place) => *place = Some(open),
            (_, None) => unreachable!("an input has no other task while it is being opened"),
            (Done::Read(reader, lot), Some(open)) => {
                open.reader = Some(reader);
                open.unscanned.push_back((open.cut_count + open.uncut.len() as u64, lot));
                open.uncut.push_back(None);
            }
            (Done::ReadToEnd(last), Some(open)) => open.uncut.push_back(Some(last)),
            (Done::Scanned { number, scanned }, Some(open)) => {
                open.uncut[(number - open.cut_count) as usize] = Some(scanned);
            }
            (Done::Cut(cutter, pages), Some(open)) => {
                open.cutter = Some(cutter);
                open.pages.extend(pages);
            }
            (Done::CutToEnd(totals, pages), Some(open)) => {
                open.has_ended = true;
                open.pages.extend(pages);
                self.totals += totals;
                self.close_if_drained(input);
            }
        }
    }

    fn close_if_drained(&mut self, input: usize) {
        if self.open_inputs[&input].as_ref().is_some_and(|open| open.has_ended && open.pages.is_empty()) {
            self.open_inputs.remove(&input);
        }
    }

    fn may_open(&self) -> bool {
        !self.unopened.is_empty() && self.open_inputs.len() < self.max_open
    }

    fn threads_per_input(&self) -> usize {
        (self.threads / self.open_inputs.len().max(1)).max(1)
    }
}
