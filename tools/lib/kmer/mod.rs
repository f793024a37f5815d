//! K-mers, super-k-mers, minimizers, routes and entropy. Nothing here does I/O.

pub mod entropy;
pub mod simd;
pub mod spectrum;
mod valley;
