//! Counts and indexes the k-mers of sequencing data.
//!
//! [`Build`] writes an index, and [`Index`] answers questions about its k-mers and samples. [`FmIndex`] finds where
//! patterns occur in a reference. A call that can take long has [`RunOptions`], which set its threads and its memory,
//! take its warnings, and can cancel it.
//!
//! The hidden modules are the tools' own, and may change in any release.

mod error;

#[doc(hidden)]
pub mod kmer;

#[doc(hidden)]
pub mod stats;

#[doc(hidden)]
pub mod runtime;

#[doc(hidden)]
pub mod seqio;

#[doc(hidden)]
pub mod format;

#[doc(hidden)]
pub mod index;

#[doc(hidden)]
pub mod fm;

#[doc(hidden)]
pub mod engine;

#[doc(hidden)]
pub mod phases;

#[doc(hidden)]
pub mod graph;

#[doc(hidden)]
pub mod samples;

#[doc(hidden)]
pub mod search;

#[doc(hidden)]
pub mod exchange;

#[doc(hidden)]
pub mod inspect;

#[doc(hidden)]
pub mod cli;

mod api;

pub use api::{
    Build, Cancellation, DistanceMatrix, DistanceSettings, FmIndex, Index, KmerBatch, KmerBatches, LocateSettings,
    Location, QuerySettings, RunOptions, Sequences, SpectrumRow,
};
pub use error::{Error, ErrorKind, Result};
pub use format::header::Evidence;
pub use runtime::call::Notice;
pub use samples::distance::Metric;
pub use search::query::QueryRow;
