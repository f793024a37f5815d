//! The k-mer index: its kinds of evidence, its counts, its layers, and lookup.
//!
//! An index is a set of partitions, a partition a stack of layers, and a layer a row of shards.

mod approx;
pub mod builder;
pub mod counts;
pub mod crowding;
mod dense;
pub mod draft;
mod exact;
pub mod finder;
mod huge_pages;
pub mod manifest;
pub mod names;
pub mod partition;
mod parts;
mod perfect;
pub mod rows;
pub mod scanner;
pub mod set;
pub mod shard;
