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
#[cfg(target_arch = "x86_64")]
use std::arch::x86_64::*;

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
    fn pivot(self) -> u32 {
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
    ring: W,
    /// The slots that must agree for a shared k-mer whose offset is above the pivot, and for one below it.
    above: W,
    below: W,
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

    /// The vector twin of [`Sieve::passes`], with a bit for each of eight rings of 32 bits. They start at bit `shift` of
    /// `bytes`, which is less than 8.
    #[cfg(target_arch = "x86_64")]
    #[inline]
    #[target_feature(enable = "avx2")]
    pub fn passes_eight(&self, bytes: &[u8; 36], shift: u32) -> u32 {
        let all = |word: W| _mm256_set1_epi32(word.low_u64() as i32);
        let differences = _mm256_xor_si256(eight_rings(bytes, shift), all(self.ring));
        let agrees = |slots| _mm256_cmpeq_epi32(_mm256_and_si256(differences, all(slots)), _mm256_setzero_si256());
        _mm256_movemask_ps(_mm256_castsi256_ps(_mm256_or_si256(agrees(self.above), agrees(self.below)))) as u32
    }
}

#[cfg(target_arch = "x86_64")]
#[inline]
#[target_feature(enable = "avx2")]
fn eight_rings(bytes: &[u8; 36], shift: u32) -> __m256i {
    let low = _mm256_srl_epi32(bytemuck::pod_read_unaligned(&bytes[..32]), _mm_cvtsi32_si128(shift as i32));
    let high = _mm256_sll_epi32(bytemuck::pod_read_unaligned(&bytes[4..]), _mm_cvtsi32_si128(32 - shift as i32));
    _mm256_or_si256(low, high)
}

/// Eight stored super-k-mers with rings of 32 bits, but for their extras.
#[cfg(target_arch = "x86_64")]
pub struct Eight<'a> {
    /// The rings start at bit `shift`, which is less than 8.
    pub rings: &'a [u8; 36],
    pub shift: u32,
    /// One less than the k-mers of each, and its offset within the band, in fields of `field_bits` bits.
    pub lengths: u64,
    pub offsets: u64,
    pub field_bits: u32,
}

#[cfg(target_arch = "x86_64")]
impl Eight<'_> {
    /// A bit for each that may share a k-mer with `probe`.
    ///
    /// The variants of a repeat differ in the very slots that a [`Sieve`] leaves out. This takes each one's span into
    /// account, and so passes hardly any but those that do share a k-mer.
    #[inline]
    #[target_feature(enable = "avx2")]
    pub fn sift_finely<W: Word>(&self, probe: &Flanks<W>, band: Band) -> u32 {
        let all = |value: u32| _mm256_set1_epi32(value as i32);
        let width = self.field_bits as i32;
        let spread = |fields: u64| {
            let halves =
                _mm256_set_m128i(_mm_set1_epi32((fields >> (4 * width)) as i32), _mm_set1_epi32(fields as i32));
            let shifts = _mm256_setr_epi32(0, width, 2 * width, 3 * width, 0, width, 2 * width, 3 * width);
            _mm256_and_si256(_mm256_srlv_epi32(halves, shifts), all(!(!0 << width)))
        };
        let right_slots = |offsets| _mm256_srlv_epi32(all(!0), _mm256_add_epi32(offsets, offsets));
        let first = _mm256_add_epi32(spread(self.offsets), all(band.least));
        let last = _mm256_sub_epi32(first, spread(self.lengths));
        // The ring is the k-mer at this offset, and a shared k-mer has an offset from `least` to `most`.
        let anchor = _mm256_min_epi32(_mm256_max_epi32(all(band.pivot()), last), first);
        let least = _mm256_max_epi32(last, all(probe.span.last_offset()));
        let most = _mm256_min_epi32(first, all(probe.span.offset));

        let rings = eight_rings(self.rings, self.shift);
        let left = _mm256_xor_si256(rings, all((probe.left >> (W::BITS - 32)).low_u64() as u32));
        let right = _mm256_xor_si256(rings, all(probe.right.low_u64() as u32));
        let agrees = |left_offset, right_offset| {
            let left = _mm256_andnot_si256(right_slots(left_offset), left);
            let right = _mm256_and_si256(right_slots(right_offset), right);
            _mm256_cmpeq_epi32(_mm256_or_si256(left, right), all(0))
        };
        let above = agrees(anchor, _mm256_max_epi32(most, anchor));
        let below = agrees(_mm256_min_epi32(least, anchor), anchor);
        let passed = _mm256_andnot_si256(_mm256_cmpgt_epi32(least, most), _mm256_or_si256(above, below));
        _mm256_movemask_ps(_mm256_castsi256_ps(passed)) as u32
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use fastrand::Rng;

    fn flanks_in(band: Band, like: u128, rng: &mut Rng) -> Flanks<u128> {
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

    #[cfg(target_arch = "x86_64")]
    #[test]
    fn the_vector_sieve_agrees_with_its_twin_and_the_fine_one_passes_all_that_share_a_kmer() {
        let mut rng = Rng::with_seed(4);
        let scheme = Scheme::DEFAULT;
        for _ in (0..5000).filter(|_| std::arch::is_x86_feature_detected!("avx2")) {
            let least = rng.u32(0..=16);
            let band = Band { least, most: rng.u32(least..=16) };
            let like = rng.u128(..);
            let probe = flanks_in(band, like, &mut rng);
            let sieve = Sieve::new(&probe, band, scheme);
            let shift = rng.u32(..8);
            let mut rings = crate::kmer::bits::BitWriter::default();
            rings.push(0, shift);
            let mut lengths = 0;
            let mut offsets = 0;
            let mut passing = 0;
            let mut sharing = 0;
            for lane in 0..9 {
                let stored = flanks_in(band, like, &mut rng);
                let ring = Folded::new(&stored, band, scheme).ring;
                rings.push(ring as u64, 32);
                lengths |= u64::from(stored.span.kmers - 1) << (5 * lane);
                offsets |= u64::from(stored.span.offset - band.least) << (5 * lane);
                passing |= u32::from(sieve.passes(ring)) << lane;
                sharing |= u32::from(probe.shared(&stored, scheme).kmers > 0) << lane;
            }
            let rings = rings.finish();
            let rings = rings.first_chunk().unwrap();
            let eight = Eight { rings, shift, lengths, offsets, field_bits: 5 };
            // SAFETY: the CPU has AVX2.
            let [coarse, fine] = unsafe { [sieve.passes_eight(rings, shift), eight.sift_finely(&probe, band)] };
            assert_eq!(coarse, passing & 0xff);
            assert_eq!(sharing & !fine & 0xff, 0);
        }
    }
}
