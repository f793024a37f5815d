//! Work that one thread leaves for whichever others would wait.
//!
//! An input is in one thread's hands at a time, but much of its decompressing need not be. That thread posts the parts
//! as errands, and a thread that finds nothing else to do runs one. Errands have no threads of their own, so `-t N`
//! still means N busy threads.
//!
//! Errands start in the order of their posting, so one may wait for an earlier one.

use super::serial;
use super::threads::lock;
use std::collections::VecDeque;
use std::ops::{Deref, DerefMut};
use std::sync::mpsc::{self, Receiver, TryRecvError};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError, TryLockError, Weak};
use std::time::Duration;

/// The errands of some threads, and the place where those threads sleep. Clones share one queue.
#[derive(Clone, Default)]
pub struct Errands(Arc<Shared>);

#[derive(Default)]
struct Shared {
    board: Mutex<Board>,
    changed: Condvar,
}

/// An errand that has not started. Its [`Ticket`] owns it, so dropping that withdraws it.
type Posted = Mutex<Option<Box<dyn FnOnce() + Send>>>;

#[derive(Default)]
struct Board {
    posted: VecDeque<Weak<Posted>>,
    wakings: Wakings,
    sleepers: usize,
}

/// How often sleepers have been woken. A thread notes it before it looks for work, so that it misses no later waking.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Wakings(u64);

/// The claim to an errand's result.
pub struct Ticket<T> {
    _errand: Arc<Posted>,
    result: Receiver<T>,
}

impl Errands {
    /// Leaves `work` for any thread to do.
    pub fn post<T: Send + 'static>(&self, work: impl FnOnce() -> T + Send + 'static) -> Ticket<T> {
        let (sender, result) = mpsc::sync_channel(1);
        // Nobody may want the result by the time that it is ready.
        let errand: Arc<Posted> = Arc::new(Mutex::new(Some(Box::new(move || drop(sender.send(work()))))));
        lock(&self.0.board).posted.push_back(Arc::downgrade(&errand));
        self.wake_one();
        Ticket { _errand: errand, result }
    }

    /// Runs errands until that of `ticket` is done. `None` if it panicked on another thread.
    pub fn redeem<T>(&self, ticket: Ticket<T>) -> Option<T> {
        loop {
            match ticket.result.try_recv() {
                Err(TryRecvError::Empty) if self.run_one() => {}
                Err(TryRecvError::Empty) => return ticket.result.recv().ok(),
                result => return result.ok(),
            }
        }
    }

    /// Returns false if none is posted.
    fn run_one(&self) -> bool {
        let mut board = lock(&self.0.board);
        let errand = std::iter::from_fn(|| board.posted.pop_front()).find_map(|errand| errand.upgrade());
        drop(board);
        let Some(work) = errand.and_then(|errand| lock(&errand).take()) else { return false };
        let _shared = serial::leave();
        work();
        true
    }

    /// The count to give to [`Errands::help_or_sleep`].
    pub fn wakings(&self) -> Wakings {
        lock(&self.0.board).wakings
    }

    /// Runs an errand if there is one. Otherwise it sleeps until there has been a waking since `seen`, or for `most`.
    pub fn help_or_sleep(&self, seen: Wakings, most: Option<Duration>) {
        if self.run_one() {
            return;
        }
        let mut board = lock(&self.0.board);
        if board.wakings == seen {
            board.sleepers += 1;
            board = match most {
                Some(most) => self.0.changed.wait_timeout(board, most).unwrap_or_else(PoisonError::into_inner).0,
                None => self.0.changed.wait(board).unwrap_or_else(PoisonError::into_inner),
            };
            board.sleepers -= 1;
        }
    }

    /// Has one sleeping thread look for work again.
    pub fn wake_one(&self) {
        if self.count_waking() {
            self.0.changed.notify_one();
        }
    }

    /// Has all sleeping threads look for work again.
    pub fn wake_all(&self) {
        if self.count_waking() {
            self.0.changed.notify_all();
        }
    }

    /// Returns whether any thread sleeps.
    fn count_waking(&self) -> bool {
        let mut board = lock(&self.0.board);
        board.wakings.0 += 1;
        board.sleepers > 0
    }

    /// Locks `mutex`, and runs errands while another thread has it. Every thread must lock it in this way.
    pub fn lock_helping<'a, T>(&'a self, mutex: &'a Mutex<T>) -> Turn<'a, T> {
        loop {
            let seen = self.wakings();
            let guard = match mutex.try_lock() {
                Ok(guard) => guard,
                Err(TryLockError::Poisoned(poisoned)) => poisoned.into_inner(),
                Err(TryLockError::WouldBlock) => {
                    self.help_or_sleep(seen, None);
                    continue;
                }
            };
            return Turn { guard, _next: WakeOnDrop(self) };
        }
    }

    /// Runs `work` while the rest of `threads` do nothing but its errands.
    pub fn serve<T: Send>(&self, threads: usize, work: impl FnOnce() -> crate::Result<T> + Send) -> crate::Result<T> {
        let unclaimed = Mutex::new(Some(work));
        let results = super::on_threads(threads, || {
            let mut turn = self.lock_helping(&unclaimed);
            let _reading = serial::enter(serial::SerialWork::Reading);
            turn.take().map(|work| work()).transpose()
        })?;
        Ok(results.into_iter().flatten().next().expect("one of the threads did the work"))
    }
}

/// A locked mutex, for which other threads may be waiting in [`Errands::lock_helping`].
pub struct Turn<'a, T> {
    guard: MutexGuard<'a, T>,
    /// Fields drop in order, so the next thread wakes to a free mutex.
    _next: WakeOnDrop<'a>,
}

struct WakeOnDrop<'a>(&'a Errands);

impl Drop for WakeOnDrop<'_> {
    fn drop(&mut self) {
        self.0.wake_one();
    }
}

impl<T> Deref for Turn<'_, T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.guard
    }
}

impl<T> DerefMut for Turn<'_, T> {
    fn deref_mut(&mut self) -> &mut T {
        &mut self.guard
    }
}
