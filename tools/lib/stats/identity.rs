//! The identity of an organism to a reference, from the counts that the reference's k-mers have in its reads.
//!
//! If the organism has the share c of the k-mers, the identity is c^(1/k). [`super::depth`] tells how many of those the
//! reads miss by chance, and at a low depth that hangs on the duplicated reads. They are found from the [`Steps`] in the
//! count between neighbouring k-mers: duplicates start and end together, so a step is as high as its family is large.
//!
//! An error in only one read of a family makes steps of 1 too, and so hides duplicates. The steps down to 0 tell how
//! many. Those from a count of 2 or more are mutations or the ends of families, so they give a second figure for the
//! identity, which hardly depends on the depth. Steps of 1 are put down to errors until both figures agree, or
//! until no more steps are left than the ends of the reads must make.

use super::depth::{Bounded, DepthFit, Duplicates, MOST_DUPLICATES, STANDARD_ERRORS};
use super::spectrum::Spectrum;
use std::ops::RangeInclusive;

/// The counts that steps are kept for. The last stands for all higher ones too.
const COUNTS: usize = 16;
/// A step tells of duplicates only above these counts. A step to 0 may be a mutation, and above higher counts unrelated
/// reads often end together.
const LOW_COUNTS: RangeInclusive<usize> = 1..=4;
/// The heights of the steps that one read cannot make.
const FAMILY_SIZES: RangeInclusive<usize> = 2..=MOST_DUPLICATES;
/// Reads that end together by chance move an identity by less than this.
const NEGLIGIBLE_CORRECTION: f64 = 0.0007;
/// Reads are taken to be no longer than this. Their ends then make at least one step up per so many k-mers.
const READ_BASES: f64 = 151.0;
/// Errors are taken to make at most this share of the steps of 1.
const MOST_ERROR_SHARE: f64 = 0.99;
/// The search for that share takes this much of the remaining steps at a time, and then halves the last stride so often.
const STRIDE: f64 = 0.1;
const BISECTIONS: usize = 5;
/// A mutated copy of a repeat may have the k-mer of another copy. That hides up to this share of the differences.
const HIDDEN_DIFFERENCES: f64 = 0.01;
/// Steps to 0 overlook differences that cluster, and genes that are missing. In real strains of bacteria those were up
/// to this many times the differences that they showed.
const OVERLOOKED_DIFFERENCES: f64 = 3.0;

/// How many pairs of neighbouring k-mers have each two counts.
#[derive(Clone, Default)]
pub struct Steps([[u64; COUNTS]; COUNTS]);

impl Steps {
    /// Adds pairs that have these two counts.
    #[inline(always)]
    pub fn add(&mut self, counts: [u16; 2], pairs: u32) {
        let [first, second] = counts.map(|count| usize::from(count).min(COUNTS - 1));
        self.0[first][second] += u64::from(pairs);
    }

    /// Adds the pairs of other k-mers.
    pub fn merge(&mut self, other: &Self) {
        self.0.as_flattened_mut().iter_mut().zip(other.0.as_flattened()).for_each(|(pairs, more)| *pairs += more);
    }

    /// How often a k-mer with one count has a neighbour with another, on either side.
    fn between(&self, from: usize, to: usize) -> f64 {
        (self.0[from][to] + self.0[to][from]) as f64
    }

    /// How often a k-mer with one of these counts has any neighbour.
    fn neighbours(&self, counts: RangeInclusive<usize>) -> f64 {
        counts.flat_map(|from| (0..COUNTS).map(move |to| self.between(from, to))).sum()
    }

    /// The steps of this height up from a low count.
    fn rises(&self, height: usize) -> f64 {
        LOW_COUNTS.map(|count| self.between(count, count + height)).sum()
    }

    /// The steps up that only a family of duplicates can make.
    fn families(&self) -> f64 {
        FAMILY_SIZES.map(|height| self.rises(height)).sum()
    }

    /// The steps of each height from 1, if errors made this share of the lowest.
    fn read_ends(&self, error_share: f64) -> [f64; MOST_DUPLICATES] {
        std::array::from_fn(|place| self.rises(place + 1) * if place == 0 { 1.0 - error_share } else { 1.0 })
    }

    /// The share of bases that differ by the steps to 0, if the reads have a k-mer with `seen_chance`.
    fn divergence(&self, seen_chance: f64, k: u32) -> Divergence {
        let falls: f64 = FAMILY_SIZES.map(|count| self.between(count, 0)).sum();
        let families = self.families();
        let high_neighbours = self.neighbours(FAMILY_SIZES);
        // As many families end at a count of 0 as start there, and they start there as often as at any other count.
        let all_neighbours = self.neighbours(1..=COUNTS - 1) / seen_chance;
        let family_rate = families / self.neighbours(LOW_COUNTS);
        let family_falls = family_rate * all_neighbours * (1.0 - seen_chance);
        // A higher identity means more k-mers that were missed, and so more falls that are no mutations.
        let feedback = f64::from(k) * family_rate * all_neighbours / high_neighbours;
        // A mutation and a family each make two steps.
        let variance = 2.0 * (falls + family_falls * family_falls / families);
        Divergence {
            share: (falls - family_falls) / high_neighbours,
            standard_error: variance.sqrt() / high_neighbours / (1.0 - feedback).max(0.0),
        }
    }
}

/// A share of bases that differ.
struct Divergence {
    share: f64,
    standard_error: f64,
}

/// Some k-mers of a reference, and the counts of those that the reads have.
#[derive(Clone, Default)]
pub struct CountedKmers {
    pub kmers: u64,
    pub seen: Spectrum,
}

impl CountedKmers {
    /// Adds other k-mers.
    pub fn merge(&mut self, other: &Self) {
        self.kmers += other.kmers;
        self.seen.merge(&other.seen);
    }
}

/// What the counts tell of an organism.
#[derive(Clone, Copy)]
pub struct Likeness {
    pub fit: DepthFit,
    pub duplicates: Duplicates,
    /// As a fraction.
    pub identity: Bounded,
    /// Whether most of its error is due to duplicates.
    pub is_blurred_by_duplicates: bool,
    /// The identity before it is capped at 1.
    raw_identity: f64,
}

/// A likeness, and the share of the steps of 1 that it puts down to errors.
#[derive(Clone, Copy)]
struct Trial {
    error_share: f64,
    likeness: Likeness,
}

impl Trial {
    /// The last trial before the first that fails, as the share grows. Later ones may pass again, so strides are short.
    fn raised_while(mut self, likeness_at: &dyn Fn(f64) -> Option<Likeness>, passes: &dyn Fn(&Self) -> bool) -> Self {
        for halvings in 0..=BISECTIONS {
            let next = |last: &Self| {
                let error_share = last.error_share + (1.0 - last.error_share) * STRIDE / f64::from(1u32 << halvings);
                Some(Self { error_share, likeness: likeness_at(error_share)? })
            };
            while let Some(trial) = next(&self).filter(|trial| trial.error_share < MOST_ERROR_SHARE && passes(trial)) {
                self = trial;
            }
        }
        self
    }
}

impl Likeness {
    fn of_fit(counted: &CountedKmers, fit: DepthFit, duplicates: Duplicates, k: u32) -> Self {
        let containment = fit.containment(counted.seen.distinct(), counted.kmers);
        let raw = containment.map(|share| share.powf(1.0 / f64::from(k)));
        let identity = raw.map(|identity| identity.min(1.0));
        let low = identity.low - HIDDEN_DIFFERENCES * (1.0 - identity.best);
        Self {
            fit,
            duplicates,
            identity: Bounded { low, ..identity },
            is_blurred_by_duplicates: false,
            raw_identity: raw.best,
        }
    }

    /// For assembled sequence, which misses no k-mer by chance. `None` if no k-mer was seen.
    pub fn of_assembly(counted: &CountedKmers, k: u32) -> Option<Self> {
        Some(Self::of_fit(counted, DepthFit::deep(counted.seen.median()? as f64), Duplicates::NONE, k))
    }

    /// For reads whose duplicates are known, and whose counts start at `least_count`. `None` if no k-mer was seen.
    pub fn with_duplicates(counted: &CountedKmers, duplicates: Duplicates, least_count: u64, k: u32) -> Option<Self> {
        Some(Self::of_fit(counted, DepthFit::of_spectrum(&counted.seen, least_count, &duplicates)?, duplicates, k))
    }

    /// For reads whose duplicates must be found from their `steps`. `None` if no k-mer was seen.
    pub fn of_reads(counted: &CountedKmers, steps: &Steps, least_count: u64, k: u32) -> Option<Self> {
        let with_errors = |error_share: f64| {
            Self::with_duplicates(counted, Duplicates::from_steps(&steps.read_ends(error_share)), least_count, k)
        };
        let plain = with_errors(0.0)?;
        let uncorrected = Self::with_duplicates(counted, Duplicates::NONE, least_count, k)?;
        // A threshold makes steps to 0 of its own.
        if least_count > 1 || plain.raw_identity - uncorrected.raw_identity < NEGLIGIBLE_CORRECTION {
            return Some(plain);
        }
        let divergence = |likeness: &Self| steps.divergence(likeness.fit.seen_chance.best, k);
        let is_too_low = |trial: &Trial| divergence(&trial.likeness).share < 1.0 - trial.likeness.raw_identity;
        // The families are few, so their noise decides how many read ends there seem to be.
        let noise = 1.0 + STANDARD_ERRORS * (2.0 / steps.families()).sqrt();
        let has_ends = |trial: &Trial, slack: f64| {
            let fragments = trial.likeness.fit.depth.best * (1.0 - trial.likeness.duplicates.share());
            let least_ends = steps.neighbours(LOW_COUNTS) * fragments / (READ_BASES + 1.0 - f64::from(k));
            steps.read_ends(trial.error_share).iter().sum::<f64>() * slack > least_ends
        };
        let start = Trial { error_share: 0.0, likeness: plain };
        let agreed = start.raised_while(&with_errors, &is_too_low);
        // Few duplicates at a high depth and many at a low one both leave enough ends, and what lies between does not.
        // So the ends only rule on a figure that the steps to 0 have proposed. If even the start lacks them, the reads
        // are longer.
        let best = match has_ends(&agreed, noise * noise) || !has_ends(&start, noise) {
            true => agreed.likeness,
            false => start.raised_while(&with_errors, &|trial| is_too_low(trial) && has_ends(trial, noise)).likeness,
        };
        let best = best.checked_by(&divergence(&best), plain.identity.best);
        Some(Self { is_blurred_by_duplicates: best.identity_error() > 2.0 * uncorrected.identity_error(), ..best })
    }

    /// Narrows the range of the identity to what the steps to 0 allow, and widens it for what they may have overlooked
    /// in raising it from `plain_identity`.
    fn checked_by(self, divergence: &Divergence, plain_identity: f64) -> Self {
        let Bounded { low, best, high } = self.identity;
        let reach = STANDARD_ERRORS * divergence.standard_error + (1.0 - divergence.share - best).abs();
        let overlooked = (best - plain_identity).min(OVERLOOKED_DIFFERENCES * divergence.share.max(0.0));
        let identity = Bounded { low: low.max(best - reach) - overlooked, best, high: high.min(best + reach) };
        Self { identity, ..self }
    }

    /// How far the identity may be off.
    pub fn identity_error(&self) -> f64 {
        (self.identity.high - self.identity.best).max(self.identity.best - self.identity.low)
    }
}
