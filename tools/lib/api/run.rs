//! What a long call may use, how it is cancelled, and where its warnings go.

use crate::runtime::call::{Call, Listener, Notice, check_cancelled};
use crate::runtime::memory::{self, Size};
use crate::runtime::temp_folder::TempFolder;
use crate::runtime::{Resources, default_threads};
use crate::{Error, Result};
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

/// As many as the tools' `--threads` takes.
const MOST_THREADS: usize = 4096;

/// Stops calls from another thread. Clones share one state.
///
/// A cancelled call soon fails with [`ErrorKind::Cancelled`](crate::ErrorKind::Cancelled). It leaves no output and no
/// temporary file, and a file that it was to replace stays as it was.
///
/// ```
/// let cancellation = obi::Cancellation::new();
/// let run = obi::RunOptions::new().cancelled_by(&cancellation);
/// cancellation.cancel();
/// let error = obi::Index::open("tests/fixtures/v1/dense.obi")?.spectrum(None, &run).unwrap_err();
/// assert_eq!(error.kind(), obi::ErrorKind::Cancelled);
/// # Ok::<(), obi::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct Cancellation(Arc<AtomicBool>);

impl Cancellation {
    /// One that has not been cancelled.
    pub fn new() -> Self {
        Self::default()
    }

    /// Stops the calls that are under way, and any later ones.
    pub fn cancel(&self) {
        self.0.store(true, Relaxed);
    }
}

/// The tools' `--threads`, `--memory` and `--tmp-dir`, for one call. The defaults are theirs too.
///
/// A call prints nothing and installs no signal handler. Its threads have ended when it returns.
///
/// ```
/// let (sender, notices) = std::sync::mpsc::channel();
/// let run = obi::RunOptions::new().threads(2).memory(256 << 20).on_notice(move |notice| sender.send(notice).unwrap());
/// let index = obi::Index::open("tests/fixtures/v1/dense.obi")?;
/// index.query(obi::Sequences::from_iter(["GATTACA"]), &Default::default(), &run, |_| ())?;
/// assert_eq!(notices.recv().unwrap().message, "the input has no 21-mers to look up");
/// # Ok::<(), obi::Error>(())
/// ```
#[derive(Clone, Default)]
pub struct RunOptions {
    threads: Option<usize>,
    memory_bytes: Option<u64>,
    tmp_dir: Option<PathBuf>,
    cancellation: Cancellation,
    listener: Option<Listener>,
}

impl RunOptions {
    /// One thread per CPU that the process may use, nine tenths of the free memory, and the system's temporary folder.
    pub fn new() -> Self {
        Self::default()
    }

    /// The most threads to keep busy.
    pub fn threads(self, threads: usize) -> Self {
        Self { threads: Some(threads), ..self }
    }

    /// The most memory that the call may take, beside what the program holds already.
    pub fn memory(self, bytes: u64) -> Self {
        Self { memory_bytes: Some(bytes), ..self }
    }

    /// As [`RunOptions::memory`], from a size such as `512M` or `8G`.
    ///
    /// ```
    /// assert!(obi::RunOptions::new().memory_size("1.5G").is_ok());
    /// assert!(obi::RunOptions::new().memory_size("plenty").is_err());
    /// ```
    pub fn memory_size(self, size: &str) -> Result<Self> {
        let Size(bytes) = size.parse().map_err(|cause| Error::usage(format!("the memory is {size:?}; {cause}")))?;
        Ok(self.memory(bytes))
    }

    /// The folder for temporary files.
    pub fn tmp_dir(self, folder: impl Into<PathBuf>) -> Self {
        Self { tmp_dir: Some(folder.into()), ..self }
    }

    /// Lets `cancellation` stop the call.
    pub fn cancelled_by(self, cancellation: &Cancellation) -> Self {
        Self { cancellation: cancellation.clone(), ..self }
    }

    /// Has `listener` called, on any thread, with each warning and note that a tool would print.
    pub fn on_notice(self, listener: impl Fn(Notice) + Send + Sync + 'static) -> Self {
        Self { listener: Some(Arc::new(listener)), ..self }
    }

    /// Does `work` as one call.
    pub(super) fn call<T>(&self, work: impl FnOnce(&Resources) -> Result<T>) -> Result<T> {
        let resources = self.resources()?;
        Call::new(self.cancellation.0.clone(), self.listener.clone(), resources.threads).run(|| {
            check_cancelled()?;
            // A decoder whose input was stopped may take that for damage.
            work(&resources).map_err(|error| check_cancelled().err().unwrap_or(error))
        })
    }

    /// As [`RunOptions::call`], for work that may need temporary files. Their folder is tried first.
    pub(super) fn call_with_files<T>(&self, work: impl FnOnce(&Resources) -> Result<T>) -> Result<T> {
        self.call(|resources| {
            let folder = TempFolder::choose(self.tmp_dir.as_deref())?;
            folder.warning.iter().for_each(|warning| resources.warn(warning));
            work(&Resources { tmp_dir: folder.path, ..resources.clone() })
        })
    }

    fn resources(&self) -> Result<Resources> {
        let threads = self.threads.unwrap_or_else(|| default_threads().min(MOST_THREADS));
        if !(1..=MOST_THREADS).contains(&threads) {
            return Err(Error::usage(format!("the number of threads must be from 1 to {MOST_THREADS}, not {threads}")));
        }
        Ok(Resources {
            threads,
            memory: self.memory_bytes.unwrap_or_else(memory::available),
            is_frugal: self.memory_bytes.is_none(),
            held: 0,
            tmp_dir: self.tmp_dir.clone().unwrap_or_else(std::env::temp_dir),
            quiet: true,
        })
    }
}

impl std::fmt::Debug for RunOptions {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("RunOptions")
            .field("threads", &self.threads)
            .field("memory_bytes", &self.memory_bytes)
            .field("tmp_dir", &self.tmp_dir)
            .finish_non_exhaustive()
    }
}
