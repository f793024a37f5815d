//! Measures the CPU time that only one thread at a time can spend, which bounds what more cores can gain.
//!
//! Each thread is in one kind of [`SerialWork`] or in none, and its own CPU clock is read whenever that changes. So
//! waiting counts for nothing, and other programs on the machine do not count either. The main thread starts
//! [`SerialWork::Alone`], and leaves that while several threads share its work.
//!
//! Only a tool that is to write a report starts the clock. Until then a change costs one load.

use serde::Serialize;
use std::cell::Cell;
use std::marker::PhantomData;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

/// Work that a second thread cannot share.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SerialWork {
    /// Done with an input in hand, or under the lock that hands out its parts.
    Reading,
    /// Done with an output in hand.
    Writing,
    /// Done by the main thread while no other runs.
    Alone,
}

static IS_RUNNING: AtomicBool = AtomicBool::new(false);
/// The nanoseconds of each kind of work, over all threads.
static SPENT: [AtomicU64; 3] = [const { AtomicU64::new(0) }; 3];

thread_local! {
    static CURRENT: Cell<Option<SerialWork>> = const { Cell::new(None) };
    /// This thread's CPU clock when [`CURRENT`] last changed, in nanoseconds.
    static SINCE: Cell<u64> = const { Cell::new(0) };
}

/// Starts to measure. Call it on the main thread, all of whose time so far counts as spent alone.
pub fn start() {
    CURRENT.set(Some(SerialWork::Alone));
    IS_RUNNING.store(true, Relaxed);
}

/// Counts this thread's time as `work`, until the result is dropped.
pub fn enter(work: SerialWork) -> Stint {
    Stint { outer: switch(Some(work)), on_one_thread: PhantomData }
}

/// Counts this thread's time as work that any number of threads can share, until the result is dropped.
pub fn leave() -> Stint {
    Stint { outer: switch(None), on_one_thread: PhantomData }
}

/// A stretch of one thread's time. The thread then goes back to what it did before.
#[must_use = "the stint ends when this is dropped"]
pub struct Stint {
    outer: Option<SerialWork>,
    on_one_thread: PhantomData<*const ()>,
}

impl Drop for Stint {
    fn drop(&mut self) {
        switch(self.outer);
    }
}

fn switch(next: Option<SerialWork>) -> Option<SerialWork> {
    if !IS_RUNNING.load(Relaxed) {
        return None;
    }
    let previous = CURRENT.replace(next);
    if previous != next {
        let now = nanoseconds(libc::CLOCK_THREAD_CPUTIME_ID);
        let since = SINCE.replace(now);
        if let Some(work) = previous {
            SPENT[work as usize].fetch_add(now.saturating_sub(since), Relaxed);
        }
    }
    previous
}

fn nanoseconds(clock: libc::clockid_t) -> u64 {
    let mut time = libc::timespec { tv_sec: 0, tv_nsec: 0 };
    // SAFETY: the call only writes `time`. If it fails, that stays zero.
    unsafe { libc::clock_gettime(clock, &mut time) };
    time.tv_sec as u64 * 1_000_000_000 + time.tv_nsec as u64
}

/// The CPU time of a run. The names of the fields are keys of `--report`, so they must not change.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct CpuTime {
    /// Of all threads, in the tool and in the kernel.
    pub seconds: f64,
    /// Spent on [`SerialWork::Reading`].
    pub reading_seconds: f64,
    /// Spent on [`SerialWork::Writing`].
    pub writing_seconds: f64,
    /// Spent on [`SerialWork::Alone`].
    pub alone_seconds: f64,
    /// Those three together, over `seconds`.
    pub serial_share: f64,
}

/// What has been measured since [`start`].
pub fn measured() -> CpuTime {
    // This books the calling thread's time up to now.
    let _booked = leave();
    let spent = |work: SerialWork| SPENT[work as usize].load(Relaxed) as f64 / 1e9;
    let reading_seconds = spent(SerialWork::Reading);
    let writing_seconds = spent(SerialWork::Writing);
    let alone_seconds = spent(SerialWork::Alone);
    let seconds = nanoseconds(libc::CLOCK_PROCESS_CPUTIME_ID).max(1) as f64 / 1e9;
    let serial_share = ((reading_seconds + writing_seconds + alone_seconds) / seconds).min(1.0);
    CpuTime { seconds, reading_seconds, writing_seconds, alone_seconds, serial_share }
}
