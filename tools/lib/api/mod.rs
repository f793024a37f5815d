//! What the crate root exports. These items keep working in every later release.
//!
//! `index` opens an index and looks up single k-mers, and the files beside it each add one kind of question. Whatever
//! can take long runs the same code as the tool of that job, under the caller's [`RunOptions`].

mod building;
mod distances;
mod fm_index;
mod index;
mod kmers;
mod lookups;
mod query;
mod run;
mod sequences;
mod spectrum;

pub use building::Build;
pub use distances::{DistanceMatrix, DistanceSettings};
pub use fm_index::{FmIndex, LocateSettings, Location};
pub use index::Index;
pub use kmers::{KmerBatch, KmerBatches};
pub use query::QuerySettings;
pub use run::{Cancellation, RunOptions};
pub use sequences::Sequences;
pub use spectrum::SpectrumRow;
