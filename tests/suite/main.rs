//! The tools from reads to index and query, against naive references.

mod counting;
mod damage;
mod faults;
mod fixtures;
mod kernels;
mod lookup;
mod manual;
mod memory;
mod query;
mod reference;
mod same_bytes;
mod samples;
mod shell;
mod unitigs;
mod usage;
