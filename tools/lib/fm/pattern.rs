//! Patterns: their letters, and the batch that is searched at once.

use crate::{Error, Result};
use std::ops::Range;

/// The strand of the reference that a pattern is found on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Strand {
    /// The pattern as it is given.
    Forward,
    /// Its reverse complement.
    Reverse,
}

impl Strand {
    /// In the order in which hits are printed.
    pub const BOTH: [Self; 2] = [Self::Forward, Self::Reverse];
}

/// The most mismatches that a search allows. Each one more makes it about ten times slower.
pub const MAX_MISMATCHES: u8 = 3;

/// How far the reference may differ from a pattern. The fields' names are keys of reports.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize)]
pub struct Tolerance {
    /// The most letters that may differ. A letter of the reference that is not a base always does.
    pub mismatches: u8,
    /// None of them may be among so many last letters of the pattern.
    pub exact_3prime: usize,
}

/// What [`bases_of`] gives for `N`.
pub const ANY_BASE: u8 = 0b1111;

/// 0 to 3 for A, C, G and T or U, in either case.
#[inline(always)]
pub fn base_of(letter: u8) -> u8 {
    (letter >> 1 ^ letter >> 2) & 3
}

/// Whether a letter is A, C, G, T or U, in either case.
#[inline(always)]
pub fn is_base(letter: u8) -> bool {
    let upper = letter & !0x20;
    // T and U differ only in the lowest bit.
    (upper == b'A') | (upper == b'C') | (upper == b'G') | (upper | 1 == b'U')
}

/// Whether every letter is one base. It has no early exit, so that it compiles to vector code.
#[inline(always)]
pub fn all_bases(letters: &[u8]) -> bool {
    letters.iter().fold(0, |others, &letter| others | u8::from(!is_base(letter))) == 0
}

/// The bases that an IUPAC code stands for, a bit each from A up; none for any other byte.
///
/// Inosine, `I`, pairs with any base, so primers use it as `N`.
pub fn bases_of(letter: u8) -> u8 {
    /// Each code stands at the place that its bits spell, less one.
    const CODES: &[u8] = b"ACMGRSVTWYHKDBN";
    let code = match letter.to_ascii_uppercase() {
        b'U' => b'T',
        b'I' => b'N',
        upper => upper,
    };
    CODES.iter().position(|&known| known == code).map_or(0, |at| at as u8 + 1)
}

/// The complements of some bases. Their bits are in the order ACGT, so that is the four bits reversed.
pub fn complement(bases: u8) -> u8 {
    bases.reverse_bits() >> 4
}

/// Whether a pattern may have this letter.
pub fn is_iupac(letter: u8) -> bool {
    bases_of(letter) != 0
}

/// A batch of patterns, end to end.
#[derive(Default)]
pub struct Patterns {
    pub(super) letters: Vec<u8>,
    pub(super) spans: Vec<Span>,
}

/// Where a pattern lies among the letters of its batch.
pub(super) struct Span {
    pub range: Range<usize>,
    pub degenerate: bool,
}

impl Patterns {
    /// Adds a pattern, or refuses one with a letter that is no code.
    pub fn push(&mut self, letters: &[u8]) -> Result<()> {
        let degenerate = !all_bases(letters);
        if degenerate && let Some(at) = letters.iter().position(|&letter| !is_iupac(letter)) {
            let letter = letters[at].escape_ascii();
            return Err(Error::failure(format!(
                "letter {} is '{letter}', which is not an IUPAC base code or I (inosine)",
                at + 1
            )));
        }
        self.spans.push(Span { range: self.letters.len()..self.letters.len() + letters.len(), degenerate });
        self.letters.extend_from_slice(letters);
        Ok(())
    }

    /// Empties the batch, and keeps its memory.
    pub fn clear(&mut self) {
        self.letters.clear();
        self.spans.clear();
    }

    /// The number of patterns.
    pub fn len(&self) -> usize {
        self.spans.len()
    }

    /// Whether it has no patterns.
    pub fn is_empty(&self) -> bool {
        self.spans.is_empty()
    }

    /// The letters of a pattern, as they were given.
    pub fn letters(&self, pattern: usize) -> &[u8] {
        &self.letters[self.spans[pattern].range.clone()]
    }

    /// Whether a letter of the pattern stands for several bases.
    pub fn is_degenerate(&self, pattern: usize) -> bool {
        self.spans[pattern].degenerate
    }
}
