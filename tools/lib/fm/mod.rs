//! The FM-index, which says where in a reference a pattern occurs.
//!
//! The text is the reference's runs of ACGT, its *segments*, each closed by a separator. A *row* is a suffix of that
//! text in sorted order. No pattern holds a separator, so no match crosses an N or a record's end.
//!
//! The rows that start with a pattern are one interval, which *backward search* finds a letter at a time, from the
//! last letter to the first. Each step uses the BWT, the symbol before each row's suffix, to go from a row to that of
//! the suffix one letter longer. That step is called *LF*. The *C table* counts the rows that start with a smaller base.
//!
//! [`Reference`] gathers the text, [`Recipe`] builds the arrays from it, and [`FmIndex`] searches them.

mod backing;
mod bwt;
mod construct;
mod degenerate;
pub mod file;
mod index;
mod line;
mod locate;
mod pattern;
mod reference;
mod search;
#[cfg(test)]
mod tests;

pub use backing::{Backing, InMemory};
pub use bwt::Interval;
pub use construct::{DEFAULT_SAMPLE_RATE, MAX_SAMPLE_RATE, Recipe};
pub use degenerate::Frontier;
pub use index::{FmIndex, LOOKUP_BYTES, Place};
pub use pattern::{Patterns, Strand, bases_of, is_iupac};
pub use reference::{Census, Reference};
