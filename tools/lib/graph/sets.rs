//! The distinct sets of samples that an index's k-mers are in.
//!
//! Threads number the sets as they meet them. The output numbers them anew in sorted order, so that it does not depend
//! on the threads.

use crate::Result;
use crate::runtime::lock;
use foldhash::HashMap;
use std::io::Write;
use std::sync::Mutex;

/// What a set takes beside its bits: its allocation, its place in a table that is growing, and its new number.
const OVERHEAD_BYTES: u64 = 128;

/// A bit for each sample, the first in the top bit of the first byte.
type Members = Box<[u8]>;

/// K-mers that follow one another and are in the same samples.
#[derive(Clone, Copy, Debug)]
pub struct SetRun {
    /// The number of the set of samples.
    pub set: u32,
    /// How many they are.
    pub kmers: u32,
}

#[derive(Default)]
struct Known {
    numbers: HashMap<Members, u32>,
    bytes: u64,
}

/// The sets met so far, by any thread.
pub struct SampleSets {
    names: Vec<String>,
    most_bytes: u64,
    known: Mutex<Known>,
}

impl SampleSets {
    /// Sets beyond `most_bytes` are only counted, for the refusal that must follow.
    pub fn new(names: Vec<String>, most_bytes: u64) -> Self {
        Self { names, most_bytes, known: Mutex::default() }
    }

    /// The number of the set with these samples.
    pub fn number(&self, samples: impl Iterator<Item = u32>) -> u32 {
        let mut members: Members = vec![0; self.names.len().div_ceil(8)].into();
        for sample in samples.filter(|&sample| (sample as usize) < self.names.len()) {
            members[sample as usize / 8] |= 0x80 >> (sample % 8);
        }
        let mut known = lock(&self.known);
        if let Some(&number) = known.numbers.get(&members) {
            return number;
        }
        let number = known.numbers.len() as u32;
        known.bytes += members.len() as u64 + OVERHEAD_BYTES;
        if known.bytes <= self.most_bytes {
            known.numbers.insert(members, number);
        }
        number
    }

    /// The memory that holds all the sets. It is too high if they outgrew their room.
    pub fn bytes(&self) -> u64 {
        lock(&self.known).bytes
    }

    /// Writes a row for each set, with 1 or 0 for each sample. Returns the row of each number that was given out.
    pub fn write(&self, out: &mut dyn Write) -> Result<Vec<u32>> {
        let known = lock(&self.known);
        let mut sorted: Vec<_> = known.numbers.iter().collect();
        sorted.sort_unstable_by(|a, b| b.cmp(a));
        let mut rows = vec![0; sorted.len()];
        let mut line = Vec::new();
        writeln!(out, "set\t{}", self.names.join("\t"))?;
        for (row, (members, &number)) in (0..).zip(sorted) {
            rows[number as usize] = row;
            line.clear();
            write!(line, "{row}")?;
            for sample in 0..self.names.len() {
                line.extend([b'\t', b'0' + (members[sample / 8] >> (7 - sample % 8) & 1)]);
            }
            line.push(b'\n');
            out.write_all(&line)?;
        }
        Ok(rows)
    }
}
