//! K-mers, super-k-mers, minimizers, routes and entropy. Nothing here does I/O.
//!
//! [`word`] holds bases in integers, and [`bits`] holds them in strings. The [`splitter`] turns a page of letters into
//! [`superkmer`]s: it packs the page, drops k-mers of low [`entropy`], and finds each k-mer's [`minimizer`], whose hash
//! is its [`route`]. The [`sampler`] hashes a page's k-mers for an estimate. [`simd`] chooses the instructions for all
//! this. On x86-64, `lanes` and `octet` work on eight super-k-mers at once.

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "x86_64")]
mod avx512;
pub mod bits;
pub mod entropy;
#[cfg(target_arch = "x86_64")]
pub mod lanes;
pub mod minimizer;
#[cfg(target_arch = "x86_64")]
pub mod octet;
pub mod overlap;
pub mod pack;
pub mod route;
pub mod sampler;
pub mod simd;
pub mod splitter;
pub mod superkmer;
pub mod word;
