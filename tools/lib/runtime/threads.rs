//! Two ways to use several threads: [`on_threads`] runs one loop on each, and [`Spread`] shares out a list.
//!
//! Both hand their work to a function that is not generic. They have dozens of callers, and a copy of the standard
//! library's or rayon's machinery for each would be that much more code to compile.

use super::{call, serial};
use crate::Result;
use rayon::prelude::*;
use std::sync::{Mutex, MutexGuard, PoisonError};

/// The CPUs that this process may use, by its affinity mask, its cgroup and Slurm.
pub fn default_threads() -> usize {
    let allowed = std::thread::available_parallelism().map_or(1, usize::from);
    let slurm = std::env::var("SLURM_CPUS_PER_TASK").ok().and_then(|text| text.parse().ok());
    slurm.map_or(allowed, |cpus: usize| cpus.clamp(1, allowed))
}

/// Runs `work` on `threads` threads, this one among them, and gives their results or the first one's error.
pub fn on_threads<T: Send>(threads: usize, work: impl Fn() -> Result<T> + Sync) -> Result<Vec<T>> {
    let results = Slots::empty(threads.max(1));
    on_numbered_threads(threads, &|thread| results.put(thread, work()));
    results.into_values().collect()
}

fn on_numbered_threads(threads: usize, work: &(dyn Fn(usize) + Sync)) {
    let _shared = (threads > 1).then(serial::leave);
    std::thread::scope(|scope| {
        // A thread that the system refuses leaves its share to the others.
        let spawn = |thread| std::thread::Builder::new().spawn_scoped(scope, call::inherit(move || work(thread))).ok();
        let others: Vec<_> = (1..threads).filter_map(spawn).collect();
        work(0);
        for thread in others {
            thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic));
        }
    });
}

/// Whether the work inside one partition spreads over the thread pool. It does not while every thread has a
/// partition of its own.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Spread {
    /// The calling thread does it all.
    OneThread,
    /// The threads of rayon's pool share it.
    Pool,
}

impl Spread {
    /// The result of `work` on each item, in their order. Each item is a task of its own, so it should be large.
    pub fn map<T: Send, R: Send>(self, items: Vec<T>, work: impl Fn(T) -> R + Sync + Send) -> Vec<R> {
        let count = items.len();
        let items = Slots::of(items);
        let results = Slots::empty(count);
        self.for_each_index(count, &|index| results.put(index, work(items.take(index))));
        results.into_values().collect()
    }

    /// How many threads share the work.
    pub fn threads(self) -> usize {
        if self == Self::Pool { call::pool_threads() } else { 1 }
    }

    fn for_each_index(self, count: usize, work: &(dyn Fn(usize) + Sync)) {
        match self {
            Self::OneThread => (0..count).for_each(work),
            Self::Pool => {
                let _shared = (count > 1).then(serial::leave);
                call::in_pool(|| (0..count).into_par_iter().with_max_len(1).for_each(work));
            }
        }
    }

    /// Sorts in place. Items with equal keys come in any order.
    pub fn sort_by_key<T: Send, K: Ord>(self, items: &mut [T], key: impl Fn(&T) -> K + Sync) {
        match self {
            Self::OneThread => items.sort_unstable_by_key(key),
            Self::Pool => {
                let _shared = serial::leave();
                call::in_pool(|| items.par_sort_unstable_by_key(&key));
            }
        }
    }
}

/// Numbered places through which values pass between threads.
struct Slots<T>(Vec<Mutex<Option<T>>>);

impl<T> Slots<T> {
    fn empty(count: usize) -> Self {
        Self((0..count).map(|_| Mutex::new(None)).collect())
    }

    fn of(values: Vec<T>) -> Self {
        Self(values.into_iter().map(|value| Mutex::new(Some(value))).collect())
    }

    fn put(&self, index: usize, value: T) {
        *lock(&self.0[index]) = Some(value);
    }

    fn take(&self, index: usize) -> T {
        lock(&self.0[index]).take().expect("each slot is taken once")
    }

    fn into_values(self) -> impl Iterator<Item = T> {
        self.0.into_iter().filter_map(|slot| slot.into_inner().unwrap_or_else(PoisonError::into_inner))
    }
}

/// Locks a mutex. A poisoned one is no trouble, as the panic that poisoned it ends the whole run.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
