//! Counts and indexes the k-mers of sequencing data.
//!
//! The tools build an index, and [`Index`] reads one. The hidden modules are the tools' own, and may change in any
//! release.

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

mod api;

#[doc(hidden)]
pub mod cli;

pub use api::Index;
pub use error::{Error, ErrorKind, Result};
pub use format::header::Evidence;
pub use search::query::QueryRow;
