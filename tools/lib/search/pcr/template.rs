//! The letters that amplicons are copied from, read along either strand and across the origin of a circle.

use crate::Result;
use crate::fm::Strand;
use std::ops::Range;

/// A long amplicon is read this many letters at a time, so that no copy of it is held.
const STEP_LETTERS: u64 = 64 << 10;

/// What a letter is written as: its base in upper case, or N. An index keeps no more than that, and both ways of searching
/// must give the same bytes. It has no table, so that it compiles to vector code.
#[inline(always)]
fn written(letter: u8, [a, c, g, t]: [u8; 4]) -> u8 {
    let upper = letter & !0x20;
    let change_if = |is_base: bool, base: u8| if is_base { base ^ b'N' } else { 0 };
    let purine = change_if(upper == b'A', a) | change_if(upper == b'G', g);
    let pyrimidine = change_if(upper == b'C', c) | change_if(upper | 1 == b'U', t);
    b'N' ^ (purine | pyrimidine)
}

/// A whole record, whose letters come round again after its end, or just the part of one that an amplicon covers.
#[derive(Clone, Copy)]
pub struct Template<'a> {
    pub letters: &'a [u8],
    /// The position of the first of them in the record.
    pub start: u64,
}

impl Template<'_> {
    /// Adds the letters of `range` to `out`, as they read on `strand`.
    pub fn read(self, range: Range<u64>, strand: Strand, out: &mut Vec<u8>) {
        let bases = if strand == Strand::Forward { *b"ACGT" } else { *b"TGCA" };
        let out_start = out.len();
        let mut position = range.start;
        while position < range.end {
            let lap = &self.letters[(position - self.start) as usize % self.letters.len()..];
            let letters = &lap[..lap.len().min((range.end - position) as usize)];
            out.extend(letters.iter().map(|&letter| written(letter, bases)));
            position += letters.len() as u64;
        }
        if strand == Strand::Reverse {
            out[out_start..].reverse();
        }
    }
}

/// Gives `each` the short ranges that make up `range`, in the order of `strand`.
pub fn in_steps(range: Range<u64>, strand: Strand, mut each: impl FnMut(Range<u64>) -> Result<()>) -> Result<()> {
    let len = range.end - range.start;
    (0..len).step_by(STEP_LETTERS as usize).try_for_each(|done| {
        let next = (done + STEP_LETTERS).min(len);
        each(match strand {
            Strand::Forward => range.start + done..range.start + next,
            Strand::Reverse => range.end - next..range.end - done,
        })
    })
}
