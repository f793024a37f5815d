//! One call into the library from another program: its cancellation, its notices and its pool of threads.
//!
//! A tool has its process to itself, so it dies of a signal, prints its warnings and uses rayon's global pool. A call
//! shares the process with other calls, and the process may fork afterwards, so it has all three of its own. They
//! belong to the thread that [`Call::run`] is on, and pass to every thread that is started through [`inherit`]. That
//! way they reach code that is too deep to be handed anything, such as a decoder. In a tool, no thread has a call.

use crate::{Error, Result};
use rayon::{ThreadPool, ThreadPoolBuilder};
use std::cell::RefCell;
use std::collections::BTreeSet;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, OnceLock, PoisonError};
use std::thread::JoinHandle;

/// Something that a tool would print on standard error.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Notice {
    /// One sentence.
    pub message: String,
    /// Whether the result may not be what was meant. Other notices tell of a choice, such as that of a threshold.
    pub is_warning: bool,
}

/// Takes the notices of a call, on any of its threads.
pub type Listener = Arc<dyn Fn(Notice) + Send + Sync>;

/// What the threads of one call share.
#[derive(Clone)]
pub struct Call {
    is_cancelled: Arc<AtomicBool>,
    listener: Option<Listener>,
    raised_topics: Arc<Mutex<BTreeSet<String>>>,
    threads: usize,
    /// Started when it is first needed. The pool's own threads have `None`, or it would keep itself alive.
    pool: Option<Arc<OnceLock<OwnPool>>>,
}

thread_local! {
    static CURRENT: RefCell<Option<Call>> = const { RefCell::new(None) };
}

/// Gives a thread back the call that it had before, even after a panic.
struct Restore(Option<Call>);

impl Drop for Restore {
    fn drop(&mut self) {
        CURRENT.set(self.0.take());
    }
}

impl Call {
    /// A call that stops once `is_cancelled` is set, and whose pool has this many threads.
    pub fn new(is_cancelled: Arc<AtomicBool>, listener: Option<Listener>, threads: usize) -> Self {
        Self { is_cancelled, listener, raised_topics: Arc::default(), threads, pool: Some(Arc::default()) }
    }

    /// The call that this thread works for.
    pub fn current() -> Option<Self> {
        CURRENT.with_borrow(Clone::clone)
    }

    /// Does `work` on this thread, as a part of the call.
    pub fn run<T>(self, work: impl FnOnce() -> T) -> T {
        let _restore = Restore(CURRENT.replace(Some(self)));
        work()
    }

    /// Passes a notice to the caller.
    pub fn notify(&self, message: String, is_warning: bool) {
        if let Some(listener) = &self.listener {
            listener(Notice { message, is_warning });
        }
    }

    /// True the first time that it is asked about `topic`.
    pub fn is_new_topic(&self, topic: &str) -> bool {
        self.raised_topics.lock().unwrap_or_else(PoisonError::into_inner).insert(topic.to_owned())
    }
}

/// Fails if this thread's call has been cancelled. Any loop that can run for seconds must come by here.
pub fn check_cancelled() -> Result<()> {
    let is_cancelled = CURRENT.with_borrow(|call| call.as_ref().is_some_and(|call| call.is_cancelled.load(Relaxed)));
    if is_cancelled { Err(Error::cancelled()) } else { Ok(()) }
}

/// Wraps the body of a new thread, so that it works for the same call as this one.
pub fn inherit<T>(work: impl FnOnce() -> T) -> impl FnOnce() -> T {
    let call = Call::current();
    move || {
        let _restore = Restore(CURRENT.replace(call));
        work()
    }
}

/// Does `work`, which uses rayon, in the pool of this thread's call, or else in the global one.
pub fn in_pool<T: Send>(work: impl FnOnce() -> T + Send) -> T {
    let mut work = Some(work);
    let mut result = None;
    install(&mut || result = work.take().map(|work| work()));
    result.expect("the work has run")
}

/// This is not generic, so that rayon's machinery is compiled once.
fn install(work: &mut (dyn FnMut() + Send)) {
    let Some(mut call) = Call::current() else { return work() };
    let Some(pool) = call.pool.take() else { return work() };
    match &pool.get_or_init(|| OwnPool::start(&call)).pool {
        Some(pool) => pool.install(work),
        None => work(),
    }
}

/// The number of threads in the pool that [`in_pool`] uses.
pub fn pool_threads() -> usize {
    CURRENT.with_borrow(|call| call.as_ref().map(|call| call.threads)).unwrap_or_else(rayon::current_num_threads)
}

/// A pool whose threads have all ended once it has been dropped.
struct OwnPool {
    /// `None` if the system had no threads to give.
    pool: Option<ThreadPool>,
    threads: Vec<JoinHandle<()>>,
}

impl OwnPool {
    fn start(call: &Call) -> Self {
        let mut threads = Vec::new();
        let builder = ThreadPoolBuilder::new().num_threads(call.threads).spawn_handler(|thread| {
            let call = call.clone();
            threads.push(std::thread::Builder::new().spawn(move || call.run(|| thread.run()))?);
            Ok(())
        });
        Self { pool: builder.build().ok(), threads }
    }
}

impl Drop for OwnPool {
    fn drop(&mut self) {
        self.pool = None;
        self.threads.drain(..).for_each(|thread| drop(thread.join()));
    }
}
