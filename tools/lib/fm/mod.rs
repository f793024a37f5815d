//! The FM-index, which says where in a reference a pattern occurs.
//!
//! The text is the reference's runs of ACGT, its *segments*, each closed by a separator. A *row* is a suffix of that
//! text in sorted order. No pattern holds a separator, so no exact match crosses an N or a record's end.
//!
//! The rows that start with a pattern are one interval, which *backward search* finds a letter at a time, from the
//! last letter to the first. Each step uses the BWT, the symbol before each row's suffix, to go from a row to that of
//! the suffix one letter longer. That step is called *LF*. The *C table* counts the rows that start with a smaller base.
//!
//! [`Reference`] gathers the text, [`Recipe`] builds the arrays from it, and [`FmIndex`] searches them.
//! [`Extractor`] reads the text back.

mod backing;
mod bwt;
mod construct;
mod degenerate;
mod extract;
pub mod file;
mod gaps;
mod index;
mod line;
mod locate;
mod matches;
mod mismatch;
mod pattern;
mod records;
mod reference;
mod search;
#[cfg(test)]
mod tests;

pub use backing::{Backing, InMemory};
pub use bwt::Interval;
pub use construct::{DEFAULT_SAMPLE_RATE, MAX_SAMPLE_RATE, Recipe};
pub use extract::{Extractor, Stretch};
pub use index::{FmIndex, Hit, Hits, LOOKUP_BYTES, SEARCH_BYTES, SearchBuffers};
pub use matches::{Match, Matches, PendingRows, TextHit};
pub use pattern::{MAX_MISMATCHES, Patterns, Strand, Tolerance, bases_of, is_iupac};
pub use records::{PlacedSegment, Records};
pub use reference::{Census, Reference};
