//! The filter that drops k-mers of low complexity.
//!
//! [`score`] defines the answer for one k-mer and is slow. [`screen`] brackets the scores of a whole page in integer
//! vector code, which settles all but a few k-mers in a thousand; only those are scored.

mod score;
mod screen;
#[cfg(test)]
mod tests;

use super::simd::Simd;
use score::Scorer;
use screen::{LANES, Screen, Verdict};

/// The largest word size that the filter looks at.
pub const MAX_LEVEL: usize = 8;

/// The largest word size whose words fit in a byte, and so in a lane of the screen.
const SCREENED: usize = 4;

/// Letters that the screen slides over before the page starts. They are all alike, so its first sum is known, and there
/// are so many that its second verdict starts at the page's first k-mer.
const LEAD_IN: usize = LANES + 1;

/// Drops the k-mers whose entropy score is at most a threshold. Each thread needs its own.
#[derive(Clone)]
pub struct EntropyFilter {
    k: usize,
    level: usize,
    simd: Simd,
    scorer: Scorer,
    screens: Vec<Screen>,
    letters: Vec<u8>,
    words: Vec<u8>,
    verdicts: [Vec<Verdict>; SCREENED],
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
        let screens = (1..=level.min(SCREENED))
            .map(|size| {
                // Longer words repeat no more than shorter ones, so the last screen also clears k-mers for the sizes
                // above it.
                let last = if size == SCREENED { level } else { size };
                let least = (size..=last).map(|size| scorer.limit(size)).fold(f64::INFINITY, f64::min);
                Screen::new(k - size + 1, scorer.limit(size), least)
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
                let sizes = size..=if size == SCREENED { self.level } else { size };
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
        simd.run(
            #[inline(always)]
            || {
                for (letter, base) in letters[LEAD_IN..].iter_mut().zip(bases) {
                    *letter = ((base >> 1) ^ (base >> 2)) & 3;
                }
                for (last, (screen, verdicts)) in screens.iter().zip(verdicts).enumerate() {
                    for (word, letter) in words.iter_mut().zip(&letters[last..]) {
                        *word = (*word << 2) | letter;
                    }
                    verdicts.resize(blocks + 1, Verdict::default());
                    screen.slide(*simd, words, verdicts);
                }
            },
        );
    }
}
