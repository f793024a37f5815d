//! Folds the two flanks of a super-k-mer into a *ring* of fixed width, by which a lookup sifts many at once.
//!
//! A k-mer has F = k − m bases beside its minimizer. Give them F slots: the right flank fills the slots from the lowest
//! up, and the left flank those that remain, so that it ends in the highest. A base then has the same slot in every
//! k-mer of its super-k-mer.
//!
//! ```text
//! slot          0 1 2 3 4 5 6 7         F = 8, and four k-mers, whose minimizer's offsets are 6 down to 3
//! right flank   R R R R R
//! left flank        L L L L L L
//! ring          R R R R L L L L         the pivot is offset 4
//! extras            x x x               left XOR right
//! ```
//!
//! With n k-mers, n − 1 slots have a base of each flank. The ring takes the one that a k-mer at the *pivot* offset would
//! have, and the *extras* give the other. A k-mer therefore differs from the ring of its super-k-mer only in the slots
//! between its own offset and the pivot, and a [`Sieve`] compares all the others.

use crate::kmer::superkmer::{Flanks, Scheme, Span};
use crate::kmer::word::Word;

/// The k-mers that have their minimizer at an offset from `least` to `most`. No stored super-k-mer crosses a band.
#[derive(Clone, Copy, Debug, Default)]
pub struct Band {
    pub least: u32,
    pub most: u32,
}

/// The mask of the slots that the right flank fills in a k-mer whose minimizer is at `offset`.
#[inline(always)]
fn right_slots<W: Word>(offset: u32, scheme: Scheme) -> W {
    (!W::default()).first(scheme.flank() - offset)
}

/// The left flank in its slots.
#[inline(always)]
fn left_in_slots<W: Word>(flanks: &Flanks<W>, scheme: Scheme) -> W {
    flanks.left >> 1 >> (W::BITS - 1 - 2 * scheme.flank())
}

impl Band {
    /// Every offset.
    #[inline(always)]
    pub fn whole(scheme: Scheme) -> Self {
        Self { least: 0, most: scheme.flank() }
    }

    #[inline(always)]
    pub fn pivot(self) -> u32 {
        (self.least + self.most) / 2
    }

    /// The k-mers of `span` that lie in this band, which must have some.
    #[inline(always)]
    pub fn clip(self, span: Span) -> Span {
        let offset = span.offset.min(self.most);
        Span { kmers: offset + 1 - span.last_offset().max(self.least), offset }
    }

    /// The bases that all k-mers of a super-k-mer have in common within this band.
    #[inline(always)]
    pub fn core<W: Word>(self, flanks: &Flanks<W>, scheme: Scheme) -> W {
        let right = flanks.right & right_slots(self.most, scheme);
        right | left_in_slots(flanks, scheme) & !right_slots::<W>(self.least, scheme)
    }
}

/// The flanks of a super-k-mer as a cell stores them.
#[derive(Clone, Copy, Default)]
pub struct Folded<W> {
    /// Has k − m bases.
    pub ring: W,
    /// Has one base fewer than the super-k-mer has k-mers.
    pub extras: W,
    pub span: Span,
}

impl<W: Word> Folded<W> {
    /// Folds flanks whose span lies in `band`.
    #[inline(always)]
    pub fn new(flanks: &Flanks<W>, band: Band, scheme: Scheme) -> Self {
        let span = flanks.span;
        let left = left_in_slots(flanks, scheme);
        let from_right = right_slots::<W>(band.pivot().max(span.last_offset()).min(span.offset), scheme);
        let extras = (left ^ flanks.right).skip(scheme.flank() - span.offset).first(span.kmers - 1);
        Self { ring: flanks.right & from_right | left & !from_right, extras, span }
    }

    /// The inverse of [`Folded::new`]. The span must [fit](Span::fits).
    #[inline(always)]
    pub fn flanks(&self, band: Band, scheme: Scheme) -> Flanks<W> {
        let differences = self.extras << (2 * (scheme.flank() - self.span.offset));
        let from_right = right_slots::<W>(band.pivot(), scheme);
        let left = self.ring ^ differences & from_right;
        let right = self.ring ^ differences & !from_right;
        Flanks { left: left << 1 << (W::BITS - 1 - 2 * scheme.flank()), right, span: self.span }
    }
}

/// Passes the ring of every super-k-mer that shares a k-mer with a probe, and few others.
#[derive(Clone, Copy)]
pub struct Sieve<W> {
    pub ring: W,
    /// The slots that must agree for a shared k-mer whose offset is above the pivot, and for one below it.
    pub above: W,
    pub below: W,
}

impl<W: Word> Sieve<W> {
    /// The sieve for a probe whose span lies in `band`.
    #[inline(always)]
    pub fn new(probe: &Flanks<W>, band: Band, scheme: Scheme) -> Self {
        let pivot = band.pivot();
        let from_right = right_slots::<W>(pivot, scheme);
        let from_left = right_slots::<W>(0, scheme) ^ from_right;
        Self {
            ring: probe.right & from_right | left_in_slots(probe, scheme) & from_left,
            above: from_left | right_slots(probe.span.offset.max(pivot), scheme),
            below: from_right | from_left & !right_slots::<W>(probe.span.last_offset().min(pivot), scheme),
        }
    }

    /// Bits beyond the ring may hold anything.
    #[inline(always)]
    pub fn passes(&self, ring: W) -> bool {
        let differences = ring ^ self.ring;
        (differences & self.above == W::default()) | (differences & self.below == W::default())
    }

    /// The same sieve for rings of 32 bits.
    #[cfg(target_arch = "x86_64")]
    #[inline(always)]
    pub fn narrowed(&self) -> Sieve<u32> {
        let narrow = |word: W| word.low_u64() as u32;
        Sieve { ring: narrow(self.ring), above: narrow(self.above), below: narrow(self.below) }
    }
}

#[cfg(test)]
pub(super) mod tests {
    use super::*;
    use fastrand::Rng;

    pub fn flanks_in(band: Band, like: u128, rng: &mut Rng) -> Flanks<u128> {
        let offset = rng.u32(band.least..=band.most);
        let span = Span { kmers: rng.u32(1..=offset + 1 - band.least), offset };
        Flanks { left: like ^ 1 << rng.u32(..128), right: !like ^ 1 << rng.u32(..128), span }
    }

    #[test]
    fn flanks_come_back_and_the_sieve_passes_all_that_share_a_kmer() {
        let mut rng = Rng::with_seed(3);
        let mut sharing = 0;
        let mut stopped = 0;
        for _ in 0..20_000 {
            let scheme = Scheme::new(rng.u32(15..=63), Some(2 * rng.u32(..8) + 1)).unwrap();
            let least = rng.u32(0..=scheme.flank());
            let band = Band { least, most: rng.u32(least..=scheme.flank()) };
            let like = rng.u128(..);
            let stored = flanks_in(band, like, &mut rng);
            let probe = flanks_in(band, like, &mut rng);
            let folded = Folded::new(&stored, band, scheme);
            assert_eq!(folded.flanks(band, scheme).around(0, scheme), stored.around(0, scheme));
            let passes = Sieve::new(&probe, band, scheme).passes(folded.ring);
            if probe.shared(&stored, scheme).kmers > 0 {
                assert!(passes && band.core(&probe, scheme) == band.core(&stored, scheme));
                sharing += 1;
            }
            stopped += u32::from(!passes);
        }
        assert!(sharing > 1000 && stopped > 1000);
    }
}
