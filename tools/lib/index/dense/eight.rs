//! Sifts eight [rings](super::ring) of 32 bits at once, each in a lane of its own.

use super::ring::{Band, Sieve};
use crate::kmer::lanes::{Avx2, Lanes, inlined};
use crate::kmer::superkmer::Flanks;
use crate::kmer::word::Word;

/// The bytes that hold eight rings, wherever in a byte they start.
pub const RINGS_BYTES: usize = 36;

/// The rings that start at bit `shift` of `bytes`, which is less than 8.
#[inline(always)]
pub fn eight_rings(bytes: &[u8; RINGS_BYTES], shift: u32, avx2: Avx2) -> Lanes {
    let words = avx2.each(bytemuck::pod_read_unaligned(&bytes[..32]));
    words.joined_with(avx2.each(bytemuck::pod_read_unaligned(&bytes[4..])), avx2.all(shift))
}

/// In each lane, the mask of the slots that the right flank fills in a k-mer whose minimizer is at that offset.
#[inline(always)]
pub fn right_slots_of(offsets: Lanes) -> Lanes {
    offsets.avx2().all(u32::MAX) >> (offsets + offsets)
}

/// The 16 bases on either side of the minimizer.
#[inline(always)]
pub fn narrowed<W: Word>(flanks: &Flanks<W>) -> Flanks<u32> {
    let left = (flanks.left >> (W::BITS - u32::BITS)).low_u64() as u32;
    Flanks { left, right: flanks.right.low_u64() as u32, span: flanks.span }
}

impl Sieve<u32> {
    /// The vector twin of [`Sieve::passes`], with a bit for each ring.
    #[inline(always)]
    pub fn passes_eight(&self, rings: Lanes) -> u32 {
        let differences = rings ^ self.ring;
        (differences & self.above).min_unsigned(differences & self.below).equals(0).bits()
    }
}

/// Eight stored super-k-mers, but for their extras.
pub struct Eight {
    pub rings: Lanes,
    /// One less than the k-mers of each, and its offset within the band.
    pub lengths: Lanes,
    pub offsets: Lanes,
}

impl Eight {
    /// A bit for each that may share a k-mer with `probe`.
    ///
    /// The variants of a repeat differ in the very slots that a [`Sieve`] leaves out. This takes each one's span into
    /// account, and so passes hardly any but those that do share a k-mer.
    #[inline(always)]
    pub fn sift_finely(&self, probe: &Flanks<u32>, band: Band) -> u32 {
        let first = self.offsets + band.least;
        let last = first - self.lengths;
        // The ring is the k-mer at this offset, and a shared k-mer has an offset from `least` to `most`.
        let anchor = last.max(band.pivot()).min(first);
        let least = last.max(probe.span.last_offset());
        let most = first.min(probe.span.offset);
        let differences = inlined(
            #[inline(always)]
            |left_offset: Lanes, right_offset: Lanes| {
                (self.rings ^ probe.left) & !right_slots_of(left_offset)
                    | (self.rings ^ probe.right) & right_slots_of(right_offset)
            },
        );
        let above = differences(anchor, most.max(anchor));
        let below = differences(least.min(anchor), anchor);
        (above.min_unsigned(below).equals(0) & !least.is_above(most)).bits()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::index::dense::ring::Folded;
    use crate::index::dense::ring::tests::flanks_in;
    use crate::kmer::simd::Simd;
    use crate::kmer::superkmer::Scheme;
    use fastrand::Rng;

    #[test]
    fn the_vector_sieve_agrees_with_its_twin_and_the_fine_one_passes_all_that_share_a_kmer() {
        let mut rng = Rng::with_seed(4);
        let scheme = Scheme::DEFAULT;
        let Some(avx2) = Simd::available().into_iter().find_map(Avx2::of) else { return };
        for _ in 0..5000 {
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
            let rings = eight_rings(rings.first_chunk().unwrap(), shift, avx2);
            let eight = Eight { rings, lengths: avx2.fields(lengths, 5), offsets: avx2.fields(offsets, 5) };
            let coarse = sieve.narrowed().passes_eight(rings);
            let fine = eight.sift_finely(&narrowed(&probe), band);
            assert_eq!(coarse, passing & 0xff);
            assert_eq!(sharing & !fine & 0xff, 0);
        }
    }
}
