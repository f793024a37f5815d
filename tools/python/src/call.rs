//! Runs a long call on a thread of its own, so that Python's thread is free to notice Ctrl-C.
//!
//! Python's thread waits without the GIL. It wakes to pass on each notice, and every so often to run the signal
//! handlers. If either raises, it cancels the call and waits for it to clean up.

use crate::errors::{exception, report};
use obi::{Cancellation, Notice, RunOptions};
use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::PathBuf;
use std::sync::mpsc::{self, Receiver};
use std::time::Duration;

/// Short enough that Ctrl-C feels immediate, and long enough that taking the GIL costs other threads nothing.
const SIGNAL_INTERVAL: Duration = Duration::from_millis(50);

/// As much as a tool's main thread has.
const STACK_BYTES: usize = 8 << 20;

/// A number of bytes, or a size such as `8G`.
#[derive(FromPyObject)]
enum Memory {
    #[pyo3(annotation = "int")]
    Bytes(u64),
    #[pyo3(annotation = "str")]
    Size(String),
}

/// The threads, the memory and the temporary folder of a call.
#[pyclass(frozen, module = "obi._native")]
pub struct Run(RunOptions);

#[pymethods]
impl Run {
    #[new]
    #[pyo3(signature = (threads, memory, tmp_dir=None))]
    fn new(threads: Option<usize>, memory: Option<Memory>, tmp_dir: Option<PathBuf>) -> PyResult<Self> {
        let mut options = match memory {
            Some(Memory::Bytes(bytes)) => RunOptions::new().memory(bytes),
            Some(Memory::Size(size)) => RunOptions::new().memory_size(&size).map_err(exception)?,
            None => RunOptions::new(),
        };
        options = with(options, threads, RunOptions::threads);
        Ok(Self(with(options, tmp_dir, RunOptions::tmp_dir)))
    }
}

/// Applies a setting if it is given.
pub fn with<S, V>(settings: S, value: Option<V>, set: impl FnOnce(S, V) -> S) -> S {
    match value {
        Some(value) => set(settings, value),
        None => settings,
    }
}

/// What the working thread tells Python's.
enum Event {
    Notice(Notice),
    Done,
}

impl Run {
    /// Does `work` without the GIL, until it ends or is interrupted.
    pub fn call<T: Send + 'static>(
        &self,
        py: Python<'_>,
        work: impl FnOnce(&RunOptions) -> obi::Result<T> + Send + 'static,
    ) -> PyResult<T> {
        let (sender, result) = mpsc::channel();
        self.supervise(py, Box::new(move |run| drop(sender.send(work(run)))))?;
        let panicked = |_| PyRuntimeError::new_err("obi met a fault of its own, which standard error describes");
        result.try_recv().map_err(panicked)?.map_err(exception)
    }

    fn supervise(&self, py: Python<'_>, work: Box<dyn FnOnce(&RunOptions) + Send>) -> PyResult<()> {
        let cancellation = Cancellation::new();
        let (sender, mut events) = mpsc::channel();
        let notices = sender.clone();
        let run = self.0.clone().cancelled_by(&cancellation);
        let run = run.on_notice(move |notice| drop(notices.send(Event::Notice(notice))));
        let worker = std::thread::Builder::new().stack_size(STACK_BYTES).spawn(move || {
            // A panic shows in that the work has sent no result.
            let _ = catch_unwind(AssertUnwindSafe(|| work(&run)));
            let _ = sender.send(Event::Done);
        })?;

        let outcome = wait(py, &mut events, |notice| report(py, notice));
        if outcome.is_err() {
            cancellation.cancel();
            // A second Ctrl-C gives up on work that is stuck, as on a silent pipe. It can no longer write its output.
            wait(py, &mut events, |_| Ok(()))?;
        }
        let _ = py.detach(|| worker.join());
        outcome
    }
}

/// Waits until the work is done, or a signal's handler or `take_notice` raises.
fn wait(py: Python<'_>, events: &mut Receiver<Event>, take_notice: impl Fn(Notice) -> PyResult<()>) -> PyResult<()> {
    loop {
        // Only a unique borrow of a receiver is `Send`.
        let borrowed = &mut *events;
        match py.detach(move || borrowed.recv_timeout(SIGNAL_INTERVAL)) {
            Ok(Event::Done) => return Ok(()),
            Ok(Event::Notice(notice)) => take_notice(notice)?,
            Err(_) => py.check_signals()?,
        }
    }
}
