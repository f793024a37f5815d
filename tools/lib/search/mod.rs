//! The tools that look sequences up: in a k-mer index ([`query`]), or in an FM-index ([`fmindex`], [`locate`]).
//!
//! [`screen`] and [`qv`] draw conclusions from such lookups: which references a sample has, and how good an assembly is.

pub mod fmindex;
mod ledger;
pub mod locate;
pub mod pcr;
pub mod query;
pub mod qv;
pub mod screen;
