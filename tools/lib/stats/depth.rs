//! The depth of a sequence in some reads, and the chance that the reads have a k-mer of it.
//!
//! Reads fall on a genome as a Poisson process, and each fragment may have been read several times, so a k-mer's count
//! is a compound Poisson variable. A count of 0 may also mean that the sample lacks the k-mer, so zeros are left out.
//! High counts are left out too, since they come from repeats, plasmids and organelles. The rate of fragments is the
//! one that gives the mean of the counts in between.

use super::spectrum::Spectrum;

/// The largest family of duplicates that is modelled.
pub const MOST_DUPLICATES: usize = 8;
/// With fewer read ends than this, their sizes tell nothing of duplicates.
const LEAST_READ_ENDS: f64 = 30.0;
/// Neighbouring k-mers come from the same reads. About this many in short reads make one independent observation.
const KMERS_PER_OBSERVATION: f64 = 80.0;
/// From this median on, in fragments, fewer than one k-mer in 100,000 is missed by chance.
const DEEP_FRAGMENTS: f64 = 12.0;
/// The rates that a fit searches between.
const RATES: std::ops::Range<f64> = 1e-6..128.0;
/// Enough halvings of that range, in logarithms, for six digits.
const BISECTIONS: usize = 25;
/// The standard errors on either side of an estimate, for about 95% confidence.
pub const STANDARD_ERRORS: f64 = 2.0;
/// The rate times the observations, above which seeing no overlap of reads at all has a chance under 5%.
const UNSEEN_OVERLAPS: f64 = 6.0;

/// How often a fragment was read once, twice and so on.
#[derive(Clone, Copy, Debug)]
pub struct Duplicates {
    shares: [f64; MOST_DUPLICATES],
    /// The standard error of the mean size of a family.
    error: f64,
}

impl Duplicates {
    /// Every fragment was read once.
    pub const NONE: Self = Self { shares: [1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0], error: 0.0 };

    /// From how often the count steps by 1, by 2 and so on between neighbouring k-mers. Duplicates start and end
    /// together, so a step is as high as its family is large.
    pub fn from_steps(steps: &[f64; MOST_DUPLICATES]) -> Self {
        let read_ends: f64 = steps.iter().sum();
        if read_ends < LEAST_READ_ENDS {
            return Self::NONE;
        }
        let duplicates = Self { shares: steps.map(|count| count / read_ends), error: 0.0 };
        let variance = Moments::of(duplicates.sizes()).variance;
        Self { error: (variance / read_ends).sqrt(), ..duplicates }
    }

    /// The share of the reads that repeat another.
    pub fn share(&self) -> f64 {
        1.0 - 1.0 / self.mean_size()
    }

    fn sizes(&self) -> impl Iterator<Item = (u64, f64)> {
        (1..).zip(self.shares)
    }

    fn mean_size(&self) -> f64 {
        Moments::of(self.sizes()).mean
    }

    /// The chance of each count from 0 to `most` at this rate of fragments, by Panjer's recursion.
    fn chances(&self, rate: f64, most: u64) -> Vec<f64> {
        let mut chances = vec![(-rate).exp()];
        for count in 1..=most {
            let ways = self.sizes().zip(chances.iter().rev());
            let sum: f64 = ways.map(|((size, share), rest)| size as f64 * share * rest).sum();
            chances.push(rate * sum / count as f64);
        }
        chances
    }

    fn moments(&self, rate: f64, window: &Window) -> Moments {
        Moments::of((0..).zip(self.chances(rate, window.most)).skip(window.least as usize))
    }
}

/// The mean and the variance of some weighted counts.
struct Moments {
    weight: f64,
    mean: f64,
    variance: f64,
}

impl Moments {
    fn of(rows: impl Iterator<Item = (u64, f64)>) -> Self {
        let mut weight = 0.0;
        let mut sum = 0.0;
        let mut squares = 0.0;
        for (count, share) in rows {
            weight += share;
            sum += share * count as f64;
            squares += share * (count as f64).powi(2);
        }
        let mean = if weight > 0.0 { sum / weight } else { 0.0 };
        Self { weight, mean, variance: (squares / weight - mean * mean).max(0.0) }
    }
}

/// The k-mers whose counts lie from `least` to `most`.
#[derive(Clone, Copy, Debug)]
pub struct Window {
    /// 1, unless a threshold has removed low counts.
    pub least: u64,
    pub most: u64,
    pub kmers: f64,
    /// The mean of their counts.
    pub mean: f64,
}

/// An estimate, with the range that it lies in about 19 times in 20.
#[derive(Clone, Copy, Debug)]
pub struct Bounded {
    pub low: f64,
    pub best: f64,
    pub high: f64,
}

impl Bounded {
    fn exactly(value: f64) -> Self {
        Self { low: value, best: value, high: value }
    }

    /// The same after a function that never falls.
    pub fn map(self, rising: impl Fn(f64) -> f64) -> Self {
        Self { low: rising(self.low), best: rising(self.best), high: rising(self.high) }
    }
}

/// What the counts of a sequence's k-mers tell.
#[derive(Clone, Copy, Debug)]
pub struct DepthFit {
    /// The mean count of a k-mer that the sample has once, zeros included.
    pub depth: Bounded,
    /// The chance that the reads have such a k-mer.
    pub seen_chance: Bounded,
    /// The variance of the counts over that of the model. It is above 1 if the depth is uneven.
    pub dispersion: f64,
}

impl DepthFit {
    /// A depth at which the reads have every k-mer.
    pub fn deep(depth: f64) -> Self {
        Self { depth: Bounded::exactly(depth), seen_chance: Bounded::exactly(1.0), dispersion: 1.0 }
    }

    /// Fits the mean of the counts in a window, which must have some k-mers.
    pub fn of_window(window: &Window, duplicates: &Duplicates) -> Self {
        let mut rates = RATES;
        for _ in 0..BISECTIONS {
            let middle = (rates.start * rates.end).sqrt();
            if duplicates.moments(middle, window).mean < window.mean {
                rates.start = middle;
            } else {
                rates.end = middle;
            }
        }
        let best = rates.start;
        let observations = window.kmers / KMERS_PER_OBSERVATION;
        // At a low rate the mean grows by half of the rate, hence the factors of 2.
        let error = (2.0 * best / observations).sqrt().hypot(2.0 * duplicates.error);
        let low = (best - STANDARD_ERRORS * error).max(RATES.start);
        let high = (best + STANDARD_ERRORS * error + UNSEEN_OVERLAPS / observations).min(RATES.end);
        let rate = Bounded { low, best, high };
        let seen_chance = |rate| 1.0 - duplicates.chances(rate, window.least - 1).iter().sum::<f64>();
        Self {
            depth: rate.map(|rate| rate * duplicates.mean_size()),
            seen_chance: rate.map(|rate| seen_chance(rate).max(f64::MIN_POSITIVE)),
            dispersion: 1.0,
        }
    }

    /// Fits the counts around the median of a spectrum that starts at `least`. `None` if it is empty.
    pub fn of_spectrum(spectrum: &Spectrum, least: u64, duplicates: &Duplicates) -> Option<Self> {
        let median = spectrum.median()?;
        let most = median.saturating_mul(2).saturating_add((4.0 * duplicates.mean_size()).round() as u64);
        let observed = moments_between(spectrum, median / 4, most);
        if median as f64 >= (DEEP_FRAGMENTS * duplicates.mean_size() + 2.0 * (least - 1) as f64).min(RATES.end) {
            return Some(Self::deep(observed.mean));
        }
        let observed = moments_between(spectrum, least, most);
        let window = Window { least, most, kmers: observed.weight, mean: observed.mean };
        let fit = Self::of_window(&window, duplicates);
        let expected = duplicates.moments(fit.depth.best / duplicates.mean_size(), &window);
        Some(Self { dispersion: observed.variance / expected.variance.max(f64::MIN_POSITIVE), ..fit })
    }

    /// The share of `kmers` k-mers that the sample has, given that the reads have `seen` of them. It is not capped at
    /// 1, and passes that only by chance or where the model does not hold.
    pub fn containment(&self, seen: u64, kmers: u64) -> Bounded {
        let share = seen as f64 / kmers.max(1) as f64;
        let observations = seen.max(1) as f64 / KMERS_PER_OBSERVATION;
        // One standard error only, since the error of the depth is added to it in full.
        let noise = 1.0 + ((1.0 - self.seen_chance.best) / observations).sqrt();
        let Bounded { low, best, high } = self.seen_chance;
        Bounded { low: share / high / noise, best: share / best, high: share / low * noise }
    }
}

fn moments_between(spectrum: &Spectrum, least: u64, most: u64) -> Moments {
    let rows = spectrum.iter().filter(|(count, _)| (least..=most).contains(count));
    Moments::of(rows.map(|(count, kmers)| (count, kmers as f64)))
}

/// The chance that a correct k-mer has a count below `least`, from the spectrum of those that have not. Where the
/// counts vary more than Poisson's, as with duplicates or two haplotypes, a negative binomial law is taken.
pub fn gap_chance(spectrum: &Spectrum, least: u64) -> Option<f64> {
    let median = spectrum.median()?;
    let poisson = 1.0 - DepthFit::of_spectrum(spectrum, least, &Duplicates::NONE)?.seen_chance.best;
    // The window ends below the peak of two copies.
    let Moments { mean, variance, .. } = moments_between(spectrum, median / 4, median.saturating_mul(7) / 4 + 3);
    let success = (mean / variance).min(1.0 - 1e-6);
    let shape = mean * success / (1.0 - success);
    let mut chance = success.powf(shape);
    let mut below = 0.0;
    for count in 0..least.min(median) {
        below += chance;
        chance *= (shape + count as f64) / (count + 1) as f64 * (1.0 - success);
    }
    Some(poisson.max(below))
}

impl Spectrum {
    /// The count of the middle k-mer, if there are any.
    pub fn median(&self) -> Option<u64> {
        let mut left = self.distinct().div_ceil(2);
        let is_middle = |&(_, kmers): &(u64, u64)| {
            left = left.saturating_sub(kmers);
            left == 0
        };
        self.iter().find(is_middle).map(|(count, _)| count)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Throws fragments at k-mers, and reads each a second time with the chance `repeated`.
    fn simulated(rate: f64, repeated: f64) -> Vec<u64> {
        let mut rng = fastrand::Rng::with_seed(7);
        let mut counts = vec![0; 200_000];
        for _ in 0..(rate * 200_000.0) as usize {
            counts[rng.usize(..200_000)] += 1 + u64::from(rng.f64() < repeated);
        }
        counts
    }

    #[test]
    fn a_fit_finds_the_depth_and_the_share_seen_despite_duplicates_thresholds_and_an_organelle() {
        for (rate, repeated, least) in [(0.3, 0.0, 1), (0.5, 0.3, 1), (0.5, 1.0, 1), (3.0, 0.0, 2), (25.0, 0.2, 1)] {
            let kept = simulated(rate, repeated).into_iter().filter(|&count| count >= least);
            let mut spectrum: Spectrum = kept.map(|count| (count, 1)).collect();
            let seen_share = spectrum.distinct() as f64 / 200_000.0;
            spectrum.add(900, 5000);
            let duplicates =
                Duplicates::from_steps(&[1e6 * (1.0 - repeated), 1e6 * repeated, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0]);
            let fit = DepthFit::of_spectrum(&spectrum, least, &duplicates).unwrap();
            assert!((fit.depth.best / (rate * (1.0 + repeated)) - 1.0).abs() < 0.04, "{rate} {fit:?}");
            assert!((fit.seen_chance.best / seen_share - 1.0).abs() < 0.04, "{rate} {fit:?}");
            assert!((fit.dispersion - 1.0).abs() < 0.1, "{rate} {fit:?}");
        }
    }

    #[test]
    fn the_chance_of_a_gap_is_near_the_share_of_zeros() {
        for (rate, repeated) in [(1.0, 0.0), (4.0, 0.0), (7.0, 0.0), (6.0, 0.3)] {
            let counts = simulated(rate, repeated);
            let zeros = counts.iter().filter(|&&count| count == 0).count() as f64 / 200_000.0;
            let chance = gap_chance(&counts.into_iter().map(|count| (count, 1)).collect(), 1).unwrap();
            assert!((0.4..2.0).contains(&(chance / zeros)), "{rate}: {chance} against {zeros}");
        }
    }
}
