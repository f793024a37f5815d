//! Spectra of k-mer counts, their models, distances and trees. Nothing here does I/O.

pub mod depth;
pub mod identity;
mod least_squares;
pub mod pangenome;
pub mod profile;
pub mod skim;
pub mod spectrum;
pub mod tree;
pub mod valley;
