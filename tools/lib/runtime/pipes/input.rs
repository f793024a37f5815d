//! The pipes that a run reads.
//!
//! Each is registered when it is named, before any is opened. While the tool waits for one of them, the others are
//! opened and drained, in case their writer is the same program and is stuck on one of those.

use super::backlog::{Backlog, TICK};
use super::overflow::SLOT_BYTES;
use crate::Error;
use crate::runtime::descriptors::open_file_limit;
use crate::runtime::identity::{self, FileIdentity, standard_input};
use crate::runtime::{call, lock};
use std::fs::File;
use std::io::{self, Cursor, Read};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, Weak, mpsc};
use std::time::{Duration, Instant};
use std::{fmt, thread};

/// The descriptors that pipes opened ahead of their turn must leave to the rest of the tool.
const OTHER_DESCRIPTORS: usize = 16;

/// The pipes that have been named and not yet read to their end, in the order of their naming.
static UNREAD: Mutex<Vec<Weak<Shared>>> = Mutex::new(Vec::new());

/// The threads that are opening or draining a pipe, each of which takes a descriptor.
static DRAINING: AtomicUsize = AtomicUsize::new(0);

/// A pipe to read. Clones share one position in it.
#[derive(Clone)]
pub struct InputPipe(Arc<Shared>);

struct Shared {
    /// `-` is standard input.
    path: PathBuf,
    identity: FileIdentity,
    /// Whether it has been given to its own thread, or to the tool to read directly.
    is_claimed: AtomicBool,
    is_direct: AtomicBool,
    is_finished: AtomicBool,
    backlog: Arc<Backlog>,
    reading: Mutex<Reading>,
}

/// Where the tool's next bytes come from.
enum Reading {
    Direct(File),
    /// The rest of the last parcel, and then the backlog.
    Queued(Cursor<Vec<u8>>),
}

fn open_blocking(path: &Path) -> io::Result<File> {
    if path == "-" { standard_input() } else { File::open(path) }
}

fn unread() -> Vec<InputPipe> {
    lock(&UNREAD).iter().filter_map(Weak::upgrade).map(InputPipe).collect()
}

/// Helps a writer that may be stuck on another pipe than the one that the tool has awaited for `stall`.
pub fn relieve_inputs(stall: Duration) {
    if stall >= TICK {
        for pipe in unread() {
            pipe.drain_ahead();
            pipe.0.backlog.make_room(stall);
        }
    }
}

impl InputPipe {
    /// Registers the pipe that `path` leads to, without opening it. `None` if it is no pipe. `-` is standard input.
    pub fn named(path: &Path) -> Option<Self> {
        let identity = FileIdentity::of(&identity::metadata(path).ok().filter(super::is_pipe)?);
        if let Some(known) = unread().into_iter().find(|pipe| pipe.0.identity == identity) {
            return Some(known);
        }
        let shared = Arc::new(Shared {
            path: path.to_owned(),
            identity,
            is_claimed: AtomicBool::new(false),
            is_direct: AtomicBool::new(false),
            is_finished: AtomicBool::new(false),
            backlog: Arc::new(Backlog::new()),
            reading: Mutex::new(Reading::Queued(Cursor::default())),
        });
        let mut unread = lock(&UNREAD);
        unread.retain(|pipe| pipe.strong_count() > 0);
        unread.push(Arc::downgrade(&shared));
        Some(Self(shared))
    }

    /// What every name of this pipe shares.
    pub fn identity(&self) -> FileIdentity {
        self.0.identity
    }

    /// Whether it has been read to its end.
    pub fn is_finished(&self) -> bool {
        self.0.is_finished.load(Relaxed)
    }

    /// Whether it is worth reading now: it has bytes, it has ended, or there is no other pipe to prefer.
    pub fn is_ready(&self) -> bool {
        if self.0.is_direct.load(Relaxed) || self.0.backlog.is_ready() || self.is_alone() {
            return true;
        }
        self.drain_ahead();
        false
    }

    fn is_alone(&self) -> bool {
        lock(&UNREAD).iter().filter(|pipe| pipe.strong_count() > 0).nth(1).is_none()
    }

    /// Waits for its writer, who may never come once an earlier input has been refused. So the wait also ends when
    /// `abandoned` is set, and the blocking is left to a thread that nobody joins.
    pub fn wait_for_writer(&self, abandoned: &AtomicBool) -> io::Result<()> {
        let start = Instant::now();
        let (sender, receiver) = mpsc::channel();
        if self.claim_if_alone() {
            let path = self.0.path.clone();
            let sender = sender.clone();
            thread::Builder::new().spawn(move || sender.send(open_blocking(&path)))?;
        } else {
            self.drain();
        }
        while !self.0.backlog.is_ready() {
            if let Ok(file) = receiver.recv_timeout(TICK) {
                *lock(&self.0.reading) = Reading::Direct(file?);
                break;
            } else if abandoned.load(Relaxed) {
                return Err(io::Error::other("no longer waiting for this pipe's writer"));
            }
            call::check_cancelled()?;
            relieve_inputs(start.elapsed());
        }
        Ok(())
    }

    /// Returns true to the one caller who is to open the pipe.
    fn claim(&self) -> bool {
        !self.0.is_claimed.swap(true, Relaxed)
    }

    /// As [`InputPipe::claim`], for a caller who will read it directly, which is safe only with no other pipe.
    fn claim_if_alone(&self) -> bool {
        let is_ours = !self.0.is_claimed.load(Relaxed) && self.is_alone() && self.claim();
        self.0.is_direct.fetch_or(is_ours, Relaxed);
        is_ours
    }

    /// As [`InputPipe::drain`], if there is a descriptor to spare. Two mates always get theirs.
    fn drain_ahead(&self) {
        let has_descriptor =
            || DRAINING.load(Relaxed) < (open_file_limit().saturating_sub(OTHER_DESCRIPTORS) / 2).max(2);
        if !self.0.is_claimed.load(Relaxed) && has_descriptor() {
            self.drain();
        }
    }

    /// Starts the thread that opens the pipe and fills its backlog, unless it has been opened before.
    fn drain(&self) {
        if !self.claim() {
            return;
        }
        let path = self.0.path.clone();
        let backlog = self.0.backlog.clone();
        DRAINING.fetch_add(1, Relaxed);
        let started = thread::Builder::new().spawn(move || {
            let outcome = copy(&path, &backlog);
            DRAINING.fetch_sub(1, Relaxed);
            backlog.end(outcome);
        });
        if let Err(error) = started {
            DRAINING.fetch_sub(1, Relaxed);
            self.0.backlog.end(Err(error.into()));
        }
    }

    fn finish(&self) {
        self.0.is_finished.store(true, Relaxed);
        self.0.backlog.end(Ok(()));
        lock(&UNREAD).retain(|pipe| pipe.as_ptr() != Arc::as_ptr(&self.0));
    }
}

fn copy(path: &Path, backlog: &Backlog) -> crate::Result<()> {
    let mut file = open_blocking(path)?;
    let mut buffer = vec![0; SLOT_BYTES];
    loop {
        match file.read(&mut buffer) {
            Ok(0) => return Ok(()),
            Ok(count) => backlog.push(&buffer[..count], |_| {})?,
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(error.into()),
        }
    }
}

impl Read for InputPipe {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let mut reading = lock(&self.0.reading);
        if self.claim_if_alone() {
            let opened = open_blocking(&self.0.path).map_err(Error::from);
            *reading = Reading::Direct(opened.inspect_err(|error| self.0.backlog.end(Err(error.clone())))?);
        }
        let count = match &mut *reading {
            Reading::Direct(file) => file.read(out)?,
            Reading::Queued(parcel) => {
                if parcel.position() == parcel.get_ref().len() as u64 {
                    self.drain();
                    *parcel = Cursor::new(self.0.backlog.pop(relieve_inputs)?.unwrap_or_default());
                }
                parcel.read(out)?
            }
        };
        if count == 0 && !out.is_empty() {
            // This gives back the descriptor.
            *reading = Reading::Queued(Cursor::default());
            self.finish();
        }
        Ok(count)
    }
}

impl Drop for Shared {
    fn drop(&mut self) {
        self.backlog.refuse(Error::failure("the pipe is no longer read"));
    }
}

impl fmt::Debug for InputPipe {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("InputPipe").field(&self.0.path).finish()
    }
}
