//! Rolls over the k-mers of a page, and picks the hashes that the sketch wants.
//!
//! A sketch keeps only the k-mers whose hash is under a limit, which is a fair sample of the distinct ones. It needs no
//! minimizers, so this is faster than splitting the page.

use super::entropy::EntropyFilter;
use super::pack;
use super::simd::{Simd, vectorized};
use super::word::{Bases, with_word};

/// A thread's space for one page.
pub struct Sampler {
    k: u32,
    simd: Simd,
    filter: Option<EntropyFilter>,
    /// A bit for each position where a k-mer starts.
    starts: Vec<u64>,
    hashes: Vec<u64>,
}

impl Sampler {
    /// A sampler that passes over the k-mers that `filter` drops.
    pub fn new(k: u32, filter: Option<EntropyFilter>, simd: Simd) -> Self {
        Self { k, simd, filter, starts: vec![], hashes: vec![] }
    }

    /// Picks the hashes up to `limit`, and returns how many k-mers there are in all. `bases` holds `ACGT` and 0.
    pub fn sample(&mut self, bases: &[u8], limit: u64) -> u64 {
        self.hashes.clear();
        if bases.len() < self.k as usize {
            return 0;
        }
        vectorized!(
            self.simd,
            #[inline(always)]
            || {
                self.find_starts(bases);
                with_word!(self.k, W => self.roll::<W>(bases, limit));
                self.starts.iter().map(|word| u64::from(word.count_ones())).sum()
            },
        )
    }

    /// The hashes picked from the last page, one for each occurrence.
    pub fn hashes(&self) -> &[u64] {
        &self.hashes
    }

    #[inline(always)]
    fn find_starts(&mut self, bases: &[u8]) {
        let (groups, rest) = bases.as_chunks::<64>();
        self.starts.resize(groups.len() + 2, 0);
        for (word, group) in self.starts.iter_mut().zip(groups) {
            *word = pack::bits(|i| group[i] != 0);
        }
        self.starts[groups.len()] = pack::bits(|i| rest.get(i).is_some_and(|&base| base != 0));
        self.starts[groups.len() + 1] = 0;
        pack::keep_kmer_starts(&mut self.starts, self.k);
        if let Some(filter) = &mut self.filter {
            filter.drop_low(bases, &mut self.starts);
        }
    }

    /// Rolls straight over cuts, with no branch, and then picks from 64 hashes at a time.
    #[inline(always)]
    fn roll<W: Bases>(&mut self, bases: &[u8], limit: u64) {
        let code = |base: u8| u64::from((base >> 1 ^ base >> 2) & 3);
        // By bits 1 and 2 of a letter, which tell the four apart.
        let letters = *b"ACTG";
        let last = letters.map(|base| W::from_u64(code(base)) << (2 * (self.k - 1)));
        let complement = letters.map(|base| W::from_u64(code(base) ^ 3));
        let mask = (!W::default()).first(self.k);
        let step = |(forward, reverse): (W, W), &base: &u8| {
            let letter = usize::from(base >> 1 & 3);
            (forward.skip(1) | last[letter], reverse << 2 | complement[letter])
        };
        let (head, rest) = bases.split_at(self.k as usize - 1);
        let mut strands = head.iter().fold(Default::default(), step);
        let mut hashes = [0; 64];
        for (group, starts) in rest.chunks(64).zip(&self.starts) {
            for (hash, base) in hashes.iter_mut().zip(group) {
                strands = step(strands, base);
                *hash = strands.0.min(strands.1 & mask).hashed();
            }
            let mut picked = starts & pack::bits(|i| hashes[i] <= limit);
            while picked != 0 {
                self.hashes.push(hashes[picked.trailing_zeros() as usize]);
                picked &= picked - 1;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::kmer::word::code;

    #[test]
    fn every_kernel_picks_the_hashes_of_the_canonical_kmers_under_the_limit() {
        let mut rng = fastrand::Rng::with_seed(1);
        for (k, simd) in (3..=63).flat_map(|k| Simd::available().into_iter().map(move |simd| (k, simd))) {
            let mut sampler = Sampler::new(k, None, simd);
            for length in [900, 0, k as usize - 1, k as usize, 128, rng.usize(..400)] {
                let mut letter = |_| if rng.u8(..100) == 0 { 0 } else { b"ACGT"[rng.usize(..4)] };
                let bases: Vec<u8> = (0..length).map(&mut letter).collect();
                let hash = |kmer: &[u8]| {
                    with_word!(k, W => {
                        let push = |word: W, &base| Some(word << 2 | W::from(code(base)?));
                        Some(kmer.iter().rev().try_fold(0, push)?.canonical(k).hashed())
                    })
                };
                let mut all: Vec<_> = bases.windows(k as usize).filter_map(hash).collect();
                let limit = u64::MAX >> rng.u32(..3);
                assert_eq!(sampler.sample(&bases, limit), all.len() as u64);
                all.retain(|&hash| hash <= limit);
                assert_eq!(sampler.hashes(), all, "k {k}, {simd:?}");
            }
        }
    }
}
