//! What a run needs from the machine: memory, threads, temporary files, progress and reports.

pub mod progress;
