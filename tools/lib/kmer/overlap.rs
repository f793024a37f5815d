//! The least rank among the m-mers of a (k−1)-mer, which is the overlap of two k-mers that follow one another.
//!
//! Unlike a minimizer, a least rank needs no rule for ties, and is the same on both strands. Every overlap that holds a
//! k-mer's minimizer has that minimizer's rank.

use super::minimizer::{POSITION_MASK, RANK_MULTIPLIER, RankedBases, ranked_bases};
use super::superkmer::Scheme;
use super::word::Word;

/// The overlaps that are ranked at once.
pub const LANES: usize = 16;
/// The 32-bit words of the longest overlap, and one of zeros after them.
const MOST_WORDS: usize = 5;

/// The 16 bases from number `base` on, which is at most 15. The shifts stay within 32 bits, so that a loop vectorises.
#[inline(always)]
pub fn sixteen_bases(bases: u64, base: u32) -> u32 {
    bases as u32 >> (2 * base) | ((bases >> 32) as u32) << 1 << (31 - 2 * base)
}

/// The least rank in each of some overlaps, which may have other bases after them. It is all ones if m is k, as an overlap
/// then has no m-mer.
///
/// Each overlap has a lane to itself. That is ten times as fast as a lane for each m-mer, which must be folded at the end.
#[inline(always)]
pub fn least_ranks<W: Word>(overlaps: &[W; LANES], scheme: Scheme) -> [u32; LANES] {
    let RankedBases { count, skip } = ranked_bases(scheme);
    let mask = (1 << (2 * count)) - 1;
    let words = W::BYTES / 4;
    let mut forward = [[0; LANES]; MOST_WORDS];
    let mut reverse = [[0; LANES]; MOST_WORDS];
    for word in 0..words {
        for lane in 0..LANES {
            forward[word][lane] = overlaps[lane].skip(16 * word as u32).low_u64() as u32;
            reverse[words - 1 - word][lane] = other_strand(forward[word][lane]);
        }
    }
    // A rank is the complement of a product, so the least rank is that of the greatest product.
    let mut greatest = [0; LANES];
    for start in skip as u32..skip as u32 + scheme.flank() {
        let forward = sixteen_in_lanes(&forward, start);
        let reverse = sixteen_in_lanes(&reverse, W::BITS / 2 - start - count);
        for lane in 0..LANES {
            let product = (forward[lane] & mask).min(reverse[lane] & mask).wrapping_mul(RANK_MULTIPLIER);
            greatest[lane] = product.max(greatest[lane]);
        }
    }
    let kept_bits = if scheme.flank() == 0 { !0 } else { !POSITION_MASK };
    for product in &mut greatest {
        *product = !*product & kept_bits;
    }
    greatest
}

/// The reverse complement of 16 bases.
#[inline(always)]
fn other_strand(bases: u32) -> u32 {
    let x = (!bases).swap_bytes();
    let x = (x >> 4 & 0x0f0f_0f0f) | (x & 0x0f0f_0f0f) << 4;
    (x >> 2 & 0x3333_3333) | (x & 0x3333_3333) << 2
}

/// The 16 bases of each lane from number `start` on.
#[inline(always)]
fn sixteen_in_lanes(words: &[[u32; LANES]; MOST_WORDS], start: u32) -> [u32; LANES] {
    let low = &words[start as usize / 16];
    let high = &words[start as usize / 16 + 1];
    let shift = 2 * (start % 16);
    let mut bases = [0; LANES];
    for lane in 0..LANES {
        bases[lane] = low[lane] >> shift | high[lane] << 1 << (31 - shift);
    }
    bases
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::kmer::word::{Bases, with_word};

    fn rank_of(mmer: u64, scheme: Scheme) -> u32 {
        let RankedBases { count, skip } = ranked_bases(scheme);
        let ranked = mmer.skip(skip as u32).first(count);
        !(ranked.canonical(count) as u32).wrapping_mul(RANK_MULTIPLIER) & !POSITION_MASK
    }

    fn check<W: Word>(rng: &mut fastrand::Rng, scheme: Scheme) {
        let kmers = [(); LANES].map(|()| W::load(&rng.u128(..).to_le_bytes(), 0).first(scheme.k()));
        let lefts = least_ranks(&kmers, scheme);
        let rights = least_ranks(&kmers.map(|kmer| kmer.skip(1)), scheme);
        for (lane, kmer) in kmers.into_iter().enumerate() {
            let ranks = (0..scheme.flank()).map(|offset| rank_of(kmer.skip(offset).low_u64(), scheme));
            assert_eq!(lefts[lane], ranks.min().unwrap_or(u32::MAX));
            if scheme.flank() > 0 {
                let minimizer = crate::kmer::minimizer::lone_kmer(kmer, scheme).minimizer(scheme);
                assert_eq!(lefts[lane].min(rights[lane]), rank_of(minimizer, scheme));
            }
        }
    }

    #[test]
    fn the_least_rank_is_that_of_a_plain_scan_and_of_the_minimizer() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..2000 {
            let k = rng.u32(3..=63);
            let scheme = Scheme::new(k, Some(2 * rng.u32(..k.min(31).div_ceil(2)) + 1)).unwrap();
            with_word!(k, W => check::<W>(&mut rng, scheme));
        }
    }
}
