//! The least rank among the m-mers of a (k−1)-mer, which is the overlap of two k-mers that follow one another.
//!
//! Unlike a minimizer, a least rank needs no rule for ties, and is the same on both strands. Every overlap that holds a
//! k-mer's minimizer has that minimizer's rank.

use super::minimizer::{POSITION_MASK, RANK_MULTIPLIER, RankedBases, ranked_bases};
use super::superkmer::Scheme;
use super::word::{Bases, Word};

/// The m-mers that one pass ranks in each overlap. They are all of them at the default k and m.
const PASS_MMERS: u32 = 16;
/// The overlaps of one pass.
const PASS_OVERLAPS: usize = 128;

/// The first 16 of 32 bases, and the last.
#[inline(always)]
pub fn halves(bases: u64) -> [u32; 2] {
    [bases as u32, (bases >> 32) as u32]
}

/// The 16 bases from number `base` on, which is at most 15. The shifts stay within 32 bits, so that a loop vectorises.
#[inline(always)]
pub fn sixteen_bases([low, high]: [u32; 2], base: u32) -> u32 {
    low >> (2 * base) | high << 1 << (31 - 2 * base)
}

/// Replaces `ranks` with the least rank in each overlap, which may have other bases after it. If m is k, an overlap
/// has no m-mer, and its rank is all ones.
///
/// Each overlap has a vector lane to itself. That is several times as fast as a lane for each of its m-mers.
#[inline(always)]
pub fn least_ranks<W: Word>(overlaps: &[W], scheme: Scheme, ranks: &mut Vec<u32>) {
    let RankedBases { count, skip } = ranked_bases(scheme);
    let mask = (1 << (2 * count)) - 1;
    ranks.clear();
    ranks.resize(overlaps.len(), u32::MAX);
    // Each strand is kept as two halves, because a loop that has any wider number gets half as many lanes.
    let mut forward = [[0; PASS_OVERLAPS]; 2];
    let mut reverse = [[0; PASS_OVERLAPS]; 2];
    for start in (0..scheme.flank()).step_by(PASS_MMERS as usize) {
        let mut kept_bits = [0; PASS_MMERS as usize];
        kept_bits[..PASS_MMERS.min(scheme.flank() - start) as usize].fill(u32::MAX);
        for (ranks, overlaps) in ranks.chunks_mut(PASS_OVERLAPS).zip(overlaps.chunks(PASS_OVERLAPS)) {
            for (lane, overlap) in overlaps.iter().enumerate() {
                let bases = overlap.skip(start + skip as u32).low_u64();
                [forward[0][lane], forward[1][lane]] = halves(bases);
                [reverse[0][lane], reverse[1][lane]] = halves(bases.reverse_complement(count + PASS_MMERS - 1));
            }
            for (lane, least) in ranks.iter_mut().enumerate() {
                // A rank is the complement of a product, so the least rank is that of the greatest product. This is
                // spelt out, or the compiler would vectorise the loop over m-mers and not the one over overlaps.
                macro_rules! greatest_product {
                    ($($mmer:literal)*) => {
                        0u32$(.max({
                            let one = sixteen_bases([forward[0][lane], forward[1][lane]], $mmer);
                            let other = sixteen_bases([reverse[0][lane], reverse[1][lane]], PASS_MMERS - 1 - $mmer);
                            (one & mask).min(other & mask).wrapping_mul(RANK_MULTIPLIER) & kept_bits[$mmer]
                        }))*
                    };
                }
                let greatest = greatest_product!(0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15);
                *least = (!greatest & !POSITION_MASK).min(*least);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::kmer::word::with_word;

    fn rank_of(mmer: u64, scheme: Scheme) -> u32 {
        let RankedBases { count, skip } = ranked_bases(scheme);
        let ranked = mmer.skip(skip as u32).first(count);
        !(ranked.canonical(count) as u32).wrapping_mul(RANK_MULTIPLIER) & !POSITION_MASK
    }

    fn check<W: Word>(rng: &mut fastrand::Rng, scheme: Scheme) {
        let count = rng.usize(..3 * PASS_OVERLAPS);
        let kmers: Vec<_> = (0..count).map(|_| W::load(&rng.u128(..).to_le_bytes(), 0).first(scheme.k())).collect();
        let ranks_after = |skipped| {
            let overlaps: Vec<_> = kmers.iter().map(|kmer| kmer.skip(skipped)).collect();
            let mut ranks = Vec::new();
            least_ranks(&overlaps, scheme, &mut ranks);
            ranks
        };
        let lefts = ranks_after(0);
        let rights = ranks_after(1);
        for (number, kmer) in kmers.iter().enumerate() {
            let ranks = (0..scheme.flank()).map(|offset| rank_of(kmer.skip(offset).low_u64(), scheme));
            assert_eq!(Some(lefts[number]), ranks.min());
            let minimizer = crate::kmer::minimizer::lone_kmer(*kmer, scheme).minimizer(scheme);
            assert_eq!(lefts[number].min(rights[number]), rank_of(minimizer, scheme));
        }
    }

    #[test]
    fn the_least_rank_is_that_of_a_plain_scan_and_of_the_minimizer() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..300 {
            let k = rng.u32(3..=63);
            let scheme = Scheme::new(k, Some(2 * rng.u32(..(k / 2).min(16)) + 1)).unwrap();
            with_word!(k, W => check::<W>(&mut rng, scheme));
        }
    }
}
