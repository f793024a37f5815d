//! Counts and indexes the k-mers of sequencing data.

mod error;

#[doc(hidden)]
pub mod kmer;

#[doc(hidden)]
pub mod runtime;

#[doc(hidden)]
pub mod seqio;

#[doc(hidden)]
pub mod fm;

pub use error::{Error, ErrorKind, Result};
