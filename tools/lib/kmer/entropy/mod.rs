//! The filter that drops k-mers of low complexity.
//!
//! [`score`] defines the answer for one k-mer and is slow. [`screen`] brackets the scores of a whole page in integer
//! vector code, which settles all but a few k-mers in a thousand; only those are scored.

mod score;
mod screen;
#[cfg(test)]
mod tests;

use std::ops::RangeInclusive;

use super::simd::{Simd, vectorized};
use score::Scorer;
use screen::{EntropyScreen, LANES, ScreenVerdict};

/// The largest word size that the filter looks at. The scorer keeps a count for each of the 4^8 words.
pub const MAX_LEVEL: usize = 8;

/// The largest word size whose words fit in a byte, and so in a lane of the screen.
const SCREENED: usize = 4;

/// Letters that the screen slides over before the page starts. They are all alike, so its first sum is known, and there
/// are so many that its second verdict starts at the page's first k-mer.
const LEAD_IN: usize = LANES + 1;

/// The least that the sum of `c ln c` falls from one word size to the next, unless it is 0. Longer words only split the
/// groups of equal words, and the last word that repeats always leaves its group, at best a pair.
const LEAST_FALL: f64 = 2.0 * std::f64::consts::LN_2;

/// The word sizes that the screen of `size` answers for: the last one stands in for those too long to be screened.
fn sizes_behind(size: usize, level: usize) -> RangeInclusive<usize> {
    size..=if size == SCREENED { level } else { size }
}

/// Drops the k-mers whose entropy score is at most a threshold. Each thread needs its own.
#[derive(Clone)]
pub struct EntropyFilter {
    k: usize,
    level: usize,
    simd: Simd,
    scorer: Scorer,
    screens: Vec<EntropyScreen>,
    /// The page as two-bit codes, after the lead-in.
    letters: Vec<u8>,
    /// The word that starts at each of those letters, for the size being screened.
    words: Vec<u8>,
    /// What the screen of each size says of the page.
    verdicts: [Vec<ScreenVerdict>; SCREENED],
}

impl EntropyFilter {
    /// `None` when `threshold` is 0, which turns the filter off.
    ///
    /// The caller guarantees `0 <= threshold < 1`, `1 <= level <= MAX_LEVEL` and `level < k <= 63`.
    pub fn new(k: usize, threshold: f64, level: usize, simd: Simd) -> Option<Self> {
        if threshold == 0.0 {
            return None;
        }
        assert!((1..=MAX_LEVEL).contains(&level) && level < k && k < LANES, "no entropy level {level} at k = {k}");
        let scorer = Scorer::new(k, threshold, level);
        // The sum at `size` below which no k-mer is low at the larger size `other`.
        let implied = |size: usize, other: usize| scorer.limit(other) + LEAST_FALL * (other - size) as f64;
        // A size adds nothing if a smaller one drops all that it would. At k = 31 and 0.7, only three are left.
        let adds_nothing = |other: usize| (1..other).any(|size| implied(size, other) > scorer.limit(size) + 1e-6);
        let level = (1..=level).rfind(|&size| !adds_nothing(size)).unwrap_or(1);
        let screens = (1..=level.min(SCREENED))
            .map(|size| {
                let least = sizes_behind(size, level).map(|other| implied(size, other)).fold(f64::INFINITY, f64::min);
                EntropyScreen::new(k - size + 1, 1 << (2 * size), scorer.limit(size), least)
            })
            .collect();
        Some(Self { k, level, simd, scorer, screens, letters: vec![], words: vec![], verdicts: Default::default() })
    }

    /// Clears bit `i` of `keep` if the k-mer that starts at `bases[i]` scores at most the threshold.
    ///
    /// `bases` holds `ACGTU` in either case, and any other byte as a cut. Only the bits of k-mers that lie within
    /// `bases` and cross no cut may come in set.
    pub fn drop_low(&mut self, bases: &[u8], keep: &mut [u64]) {
        let blocks = (bases.len() + 1).saturating_sub(self.k).div_ceil(LANES).min(keep.len());
        if blocks == 0 {
            return;
        }
        self.screen(bases, blocks);
        for (block, keep) in keep[..blocks].iter_mut().enumerate() {
            let verdicts = self.verdicts[..self.screens.len()].iter().map(|verdicts| verdicts[block + 1]);
            *keep &= !verdicts.clone().fold(0, |low, verdict| low | verdict.low);
            for (size, verdict) in (1..).zip(verdicts) {
                let sizes = sizes_behind(size, self.level);
                let mut unsettled = *keep & verdict.suspect;
                while unsettled != 0 {
                    let lane = unsettled.trailing_zeros() as usize;
                    unsettled &= unsettled - 1;
                    let kmer = &self.letters[LEAD_IN + block * LANES + lane..][..self.k];
                    *keep &= !(u64::from(self.scorer.is_low(kmer, sizes.clone())) << lane);
                }
            }
        }
    }

    /// Fills `letters` with the two-bit codes of `bases`, and `verdicts` for the lead-in and `blocks` blocks more.
    fn screen(&mut self, bases: &[u8], blocks: usize) {
        let Self { simd, screens, letters, words, verdicts, .. } = self;
        let length = (blocks + 2) * LANES;
        letters.resize((length + SCREENED).max(LEAD_IN + bases.len()), 0);
        words.clear();
        words.resize(length, 0);
        vectorized!(
            *simd,
            #[inline(always)]
            || {
                for (letter, base) in letters[LEAD_IN..].iter_mut().zip(bases) {
                    *letter = ((base >> 1) ^ (base >> 2)) & 3;
                }
                for (last, (screen, verdicts)) in screens.iter().zip(verdicts).enumerate() {
                    for (word, letter) in words.iter_mut().zip(&letters[last..]) {
                        *word = (*word << 2) | letter;
                    }
                    verdicts.resize(blocks + 1, ScreenVerdict::default());
                    screen.slide(*simd, words, verdicts);
                }
            },
        );
    }
}
