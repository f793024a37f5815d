//! Finds the record that a position of a batch's text lies in, from a table that is small enough to stay in the cache.
//!
//! The text is cut into stretches that are no longer than a k-mer and its line feed. So the k-mers that start in a
//! stretch all belong to the record that it ends in, its *owner*. A bit marks each stretch that has a new owner, and
//! counting those bits gives the owner's number.

use super::strings::Strings;
use std::ops::Range;

/// The marks of 32 stretches, and how many come before them.
#[derive(Clone, Copy, Default)]
struct Marks {
    bits: u32,
    before: u32,
}

/// The owners of one part of a text, numbered in order.
pub struct Owners {
    /// Where the part starts in the text.
    start: usize,
    /// A stretch has 2^`shift` positions.
    shift: u32,
    marks: Vec<Marks>,
    /// The record of each owner, counted from the one that the part starts in.
    records: Vec<u32>,
}

impl Owners {
    /// For the k-mers of `sequences` that start in `part`, which is not empty.
    pub fn new(sequences: &Strings, part: Range<usize>, k: u32) -> Self {
        let shift = (k + 1).ilog2();
        let all_stretches = (part.len() >> shift) + 1;
        let mut marks = vec![Marks::default(); all_stretches.div_ceil(32)];
        let mut records = Vec::new();
        let mut stretches = 0;
        let first = sequences.at(part.start);
        for record in first..=sequences.at(part.end - 1) {
            let end = ((sequences.range(record).end + 1 - part.start) >> shift).min(all_stretches);
            if end > stretches {
                marks[stretches / 32].bits |= 1 << (stretches % 32);
                records.push((record - first) as u32);
                stretches = end;
            }
        }
        let mut before = 0;
        for marks in &mut marks {
            marks.before = before;
            before += marks.bits.count_ones();
        }
        Self { start: part.start, shift, marks, records }
    }

    /// How many there are.
    pub fn count(&self) -> usize {
        self.records.len()
    }

    /// The number of the owner of the k-mer that starts at `position` of the text.
    #[inline(always)]
    pub fn at(&self, position: usize) -> usize {
        let stretch = (position - self.start) >> self.shift;
        let Marks { bits, before } = self.marks[stretch / 32];
        (before + (bits << (31 - stretch % 32)).count_ones() - 1) as usize
    }

    /// The record of an owner, counted from the one that the part starts in.
    #[inline(always)]
    pub fn record(&self, owner: usize) -> u32 {
        self.records[owner]
    }
}
