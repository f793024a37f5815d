//! Tells whether a super-k-mer may share a [node](super::rejoin) with an earlier one of its minimizer.
//!
//! A node has k − m − 1 bases beside the minimizer, so two super-k-mers that share it agree in at least half as many on
//! one side. Each side has a table, by a hash of those bases, of the last minimizer that had them.

use crate::kmer::superkmer::{Flanks, Scheme};
use crate::kmer::word::Word;

/// The tables have 2^this slots: few enough for the first-level cache.
const FILTER_BITS: u32 = 12;

/// It may say yes by chance, and never says no wrongly.
pub struct TouchFilter {
    last_minimizers: [[u16; 1 << FILTER_BITS]; 2],
    /// Counts the minimizers. When it wraps, some are put in doubt for nothing.
    minimizer: u16,
    side_bases: u32,
}

impl TouchFilter {
    #[inline(always)]
    pub fn new(scheme: Scheme) -> Self {
        Self { last_minimizers: [[0; _]; 2], minimizer: 1, side_bases: scheme.flank() / 2 }
    }

    /// `is_new` tells that the super-k-mer is the first of its minimizer.
    #[inline(always)]
    pub fn add<W: Word>(&mut self, flanks: &Flanks<W>, is_new: bool, scheme: Scheme) -> bool {
        self.minimizer = self.minimizer.wrapping_add(is_new.into());
        let left = self.add_side(0, flanks.left >> 1 >> (W::BITS - 1 - 2 * self.side_bases), flanks.span.offset);
        let right = self.add_side(1, flanks.right.first(self.side_bases), scheme.flank() - flanks.span.last_offset());
        left | right
    }

    /// `nearest` are the bases next to the minimizer, of a flank that has `flank_bases` in all.
    #[inline(always)]
    fn add_side<W: Word>(&mut self, side: usize, nearest: W, flank_bases: u32) -> bool {
        let slot = nearest.hashed() >> (u64::BITS - FILTER_BITS);
        let last_minimizer = std::mem::replace(&mut self.last_minimizers[side][slot as usize], self.minimizer);
        (last_minimizer == self.minimizer) & (flank_bases >= self.side_bases)
    }
}
