//! Fits a [`Mixture`] to the rows of a spectrum, and chooses among its variants.
//!
//! A skim's few rows cannot fix every parameter. So each parameter is also drawn, weakly, towards what genomes and
//! sequencers usually give. That keeps the fit sane, and lets its standard errors say what the rows leave open.

use super::mixture::{Expected, Family, Mixture, Ploidy, SINGLE_COPY_NUMBERS, Stratum};
use super::shape;
use crate::stats::least_squares::Minimum;
use crate::stats::spectrum::Spectrum;
use libm::{exp, log, pow};
use std::ops::Range;

/// Neighbouring k-mers lie in the same reads, so a row varies as if its k-mers came in runs of this many.
const RUN_KMERS: f64 = 40.0;
/// No model is right to better than this share of a row.
const MODEL_ERROR: f64 = 0.004;
/// Errors recur in ways that the model only sketches, so the rows below a valley may be off by this share.
const RECURRING_ERROR: f64 = 0.4;
/// Rows are pooled into bins as wide as their count divided by this.
const BINS_PER_COUNT: usize = 24;
/// What a further parameter must gain to be believed, as a sum of squares. This is about 3.5 standard errors.
const LEAST_GAIN: f64 = 12.0;
/// Below this coverage, heterozygosity cannot be told from repeats.
const LEAST_DIPLOID_COVERAGE: f64 = 2.5;
/// Haplotypes that differ more than this are taken for a haploid with some two-copy repeats.
const MOST_HETEROZYGOSITY: f64 = 0.06;
/// More two-copy k-mers than this, per unique one, are more likely those of further sets of chromosomes.
pub const MOST_TWO_COPY_SHARE: f64 = 0.3;
/// A haploid with more than this looks just like a diploid of half its size, which is the more common.
const MOST_HAPLOID_TWO_COPY_SHARE: f64 = 0.12;
/// Families of k-mers get rarer with about this power of their copies.
const REPEAT_POWER: f64 = -2.5;
/// The standard deviation around that, from one family to the next, as a logarithm.
const REPEAT_SPREAD: f64 = 0.9;

/// A usual value, and the standard deviation of the logarithm around it.
#[derive(Clone, Copy)]
struct Prior {
    usual: f64,
    spread: f64,
}

impl Prior {
    const ERROR_RATE: Self = Self { usual: 0.004, spread: 1.5 };
    /// The k-mers with two copies, per k-mer with one.
    const TWO_COPIES: Self = Self { usual: 0.008, spread: 1.2 };
    const NO_DISPERSION: Self = Self { usual: 0.0005, spread: 0.1 };
    const DISPERSION: Self = Self { usual: 0.1, spread: 2.5 };
    const HETEROZYGOUS_ODDS: Self = Self { usual: 0.2, spread: 2.0 };

    fn residual(self, logarithm: f64) -> f64 {
        (logarithm - log(self.usual)) / self.spread
    }
}

// The places of the parameters, which are all logarithms. From `REPEATS` on, each is the k-mers per copy number of one
// family, per k-mer with one copy.
const COVERAGE: usize = 0;
const UNIQUE_KMERS: usize = 1;
const ERROR_RATE: usize = 2;
const DISPERSION: usize = 3;
const ERROR_DISPERSION: usize = 4;
const HETEROZYGOUS_ODDS: usize = 5;
const REPEATS: usize = 6;

/// Some neighbouring rows.
struct Bin {
    counts: Range<usize>,
    kmers: f64,
    /// The variance of `kmers`, per k-mer.
    noise: f64,
}

/// The part of a spectrum that is fitted row by row, and the rest.
pub struct Rows {
    k: u32,
    bins: Vec<Bin>,
    pub last_count: usize,
    pub tail: Vec<Stratum>,
}

/// Which parameters are free.
#[derive(Clone, Copy)]
pub struct Variant {
    pub ploidy: Ploidy,
    /// Whether counts may vary more than random reading explains.
    pub is_dispersed: bool,
    /// The share of bases in which a diploid's haplotypes differ, if it is not left to the fit.
    pub heterozygosity: Option<f64>,
}

/// A variant at its best.
pub struct Fit {
    pub variant: Variant,
    /// The copy numbers of the families from two copies up.
    copies: Vec<f64>,
    pub minimum: Minimum,
}

impl Rows {
    /// The rows from `least_count` to well past `rough_coverage`. Those below `valley` are mostly errors.
    pub fn new(
        spectrum: &Spectrum,
        k: u32,
        sampling: u64,
        least_count: usize,
        valley: usize,
        rough_coverage: f64,
    ) -> Self {
        let last_count = (5.0 * rough_coverage) as usize + 12 + least_count;
        let next = |&first: &usize| Some(first + 1 + first / BINS_PER_COUNT).filter(|&next| next <= last_count);
        let bin = |first: usize| {
            let counts = first..next(&first).unwrap_or(last_count + 1);
            let kmers: f64 = counts.clone().map(|count| spectrum.get(count as u64) as f64).sum();
            let error = if (2..valley).contains(&first) { RECURRING_ERROR } else { MODEL_ERROR };
            Bin { counts, kmers, noise: RUN_KMERS + sampling as f64 + error * error * kmers }
        };
        let bins = std::iter::successors(Some(least_count), next).map(bin).collect();
        Self { k, bins, last_count, tail: shape::tail(spectrum, last_count) }
    }

    /// What `mixture` expects in these rows.
    pub fn expected(&self, mixture: &Mixture) -> Expected {
        mixture.expected(self.last_count, &self.tail)
    }

    fn mixture(&self, ploidy: Ploidy, copies: &[f64], parameters: &[f64]) -> Mixture {
        let unique_kmers = exp(parameters[UNIQUE_KMERS]);
        let mut families = vec![Family { copies: 1.0, kmers: unique_kmers }];
        for (&copies, &density) in copies.iter().zip(&parameters[REPEATS..]) {
            let copy_numbers = copies - families[families.len() - 1].copies;
            families.push(Family { copies, kmers: unique_kmers * exp(density) * copy_numbers });
        }
        let share_of = |odds: f64| odds / (1.0 + odds);
        Mixture {
            k: self.k,
            coverage: exp(parameters[COVERAGE]),
            families,
            heterozygous_share: (ploidy == Ploidy::Diploid).then(|| share_of(exp(parameters[HETEROZYGOUS_ODDS]))),
            error_rate: share_of(exp(parameters[ERROR_RATE])),
            dispersion: exp(parameters[DISPERSION]),
            error_dispersion: exp(parameters[ERROR_DISPERSION]),
        }
    }

    /// The mixture that `fit` has at these parameters.
    pub fn mixture_at(&self, fit: &Fit, parameters: &[f64]) -> Mixture {
        self.mixture(fit.variant.ploidy, &fit.copies, parameters)
    }

    fn heterozygous_odds(&self, variant: Variant) -> Prior {
        let odds = |heterozygosity: f64| pow(1.0 - heterozygosity, -f64::from(self.k)) - 1.0;
        variant.heterozygosity.map_or(Prior::HETEROZYGOUS_ODDS, |share| Prior { usual: odds(share), spread: 0.01 })
    }

    fn residuals(&self, variant: Variant, copies: &[f64], parameters: &[f64]) -> Vec<f64> {
        let Expected { genome, errors, .. } = self.expected(&self.mixture(variant.ploidy, copies, parameters));
        // Square roots have the same variance in full rows and in empty ones.
        let of_bin = |bin: &Bin| {
            let expected: f64 = bin.counts.clone().map(|count| genome[count] + errors[count]).sum();
            2.0 * ((expected + RUN_KMERS).sqrt() - (bin.kmers + RUN_KMERS).sqrt()) / bin.noise.sqrt()
        };
        let mut residuals: Vec<_> = self.bins.iter().map(of_bin).collect();
        let dispersion = if variant.is_dispersed { Prior::DISPERSION } else { Prior::NO_DISPERSION };
        residuals.extend([
            Prior::ERROR_RATE.residual(parameters[ERROR_RATE]),
            dispersion.residual(parameters[DISPERSION]),
            dispersion.residual(parameters[ERROR_DISPERSION]),
            self.heterozygous_odds(variant).residual(parameters[HETEROZYGOUS_ODDS]),
            Prior::TWO_COPIES.residual(parameters[REPEATS]),
        ]);
        for (copies, densities) in copies.windows(2).zip(parameters[REPEATS..].windows(2)) {
            residuals.push((densities[1] - densities[0] - REPEAT_POWER * log(copies[1] / copies[0])) / REPEAT_SPREAD);
        }
        residuals
    }

    fn fit(&self, variant: Variant, coverage: f64) -> Fit {
        let next = |&copies: &f64| {
            Some(if copies < SINGLE_COPY_NUMBERS as f64 { copies + 1.0 } else { (1.4 * copies).round() })
        };
        let reaches_rows = |&copies: &f64| copies <= 3.0 || copies * coverage < 1.5 * self.last_count as f64;
        let copies: Vec<_> = std::iter::successors(Some(2.0), next).take_while(reaches_rows).collect();
        let dispersion = if variant.is_dispersed { Prior::DISPERSION } else { Prior::NO_DISPERSION };
        let mut start = vec![0.0; REPEATS];
        start[COVERAGE] = log(coverage);
        start[UNIQUE_KMERS] = log(1e6);
        start[ERROR_RATE] = log(Prior::ERROR_RATE.usual);
        // A peak that starts too narrow may not reach the real one.
        start[DISPERSION] = log(dispersion.usual * (1.0 + coverage / 10.0));
        start[ERROR_DISPERSION] = log(dispersion.usual);
        start[HETEROZYGOUS_ODDS] = log(self.heterozygous_odds(variant).usual);
        start.extend(copies.iter().map(|copies| log(Prior::TWO_COPIES.usual * pow(copies / 2.0, REPEAT_POWER))));

        let genome = self.expected(&self.mixture(variant.ploidy, &copies, &start)).genome;
        let around_peak = || self.bins.iter().filter(|bin| bin.counts.end as f64 > (0.4 * coverage).max(2.0));
        let expected: f64 = around_peak().flat_map(|bin| &genome[bin.counts.clone()]).sum();
        let observed: f64 = around_peak().map(|bin| bin.kmers).sum();
        start[UNIQUE_KMERS] += log((observed + 1.0) / (expected + 1.0));
        let minimum = Minimum::near(start, |parameters| self.residuals(variant, &copies, parameters));
        Fit { variant, copies, minimum }
    }

    /// How many times as much the rows stray from `fit` as noise explains, in variance. It is at least 1.
    pub fn excess_variance(&self, fit: &Fit) -> f64 {
        (fit.minimum.cost / self.bins.len() as f64).max(1.0)
    }

    /// The share of bases in which the haplotypes of `fit` differ.
    pub fn heterozygosity(&self, fit: &Fit) -> Option<f64> {
        let share = self.mixture_at(fit, &fit.minimum.parameters).heterozygous_share?;
        Some(1.0 - pow(1.0 - share, 1.0 / f64::from(self.k)))
    }

    /// Whether a diploid with this heterozygosity explains the rows about as well as `fit`, or better.
    pub fn allows_diploid(&self, fit: &Fit, heterozygosity: f64) -> bool {
        let variant = Variant { ploidy: Ploidy::Diploid, heterozygosity: Some(heterozygosity), ..fit.variant };
        let rival = self.fit(variant, exp(fit.minimum.parameters[COVERAGE]));
        rival.minimum.cost - fit.minimum.cost < LEAST_GAIN * self.excess_variance(fit)
    }

    /// The simplest variant that no other beats clearly. Without a peak, a dispersion must prove itself too.
    pub fn best_fit(&self, rough_coverage: f64, has_peak: bool, ploidy: Option<Ploidy>) -> Fit {
        let ploidies = match ploidy {
            Some(ploidy) => vec![ploidy],
            None if rough_coverage < LEAST_DIPLOID_COVERAGE => vec![Ploidy::Haploid],
            None => vec![Ploidy::Haploid, Ploidy::Diploid],
        };
        let mut fits = Vec::new();
        for &candidate in &ploidies {
            // The tallest peak of a diploid may be the heterozygous one, and that of a haploid its two-copy repeats.
            let other_coverage = rough_coverage * if candidate == Ploidy::Diploid { 2.0 } else { 0.5 };
            for is_dispersed in [true, false].into_iter().take(if has_peak { 1 } else { 2 }) {
                let variant = Variant { ploidy: candidate, is_dispersed, heterozygosity: None };
                fits.extend([rough_coverage, other_coverage].map(|coverage| self.fit(variant, coverage)));
            }
        }
        fits.retain(|fit| ploidy.is_some() || self.heterozygosity(fit).is_none_or(|share| share < MOST_HETEROZYGOSITY));
        // Every genome can also be read as one of twice the size whose k-mers nearly all have two copies. That reading
        // has more families under the peaks, so it follows the uneven depth of real reads better, and must not win by it.
        let coverages: Vec<_> = fits.iter().map(|fit| exp(fit.minimum.parameters[COVERAGE])).collect();
        fits.retain(|fit| {
            let coverage = exp(fit.minimum.parameters[COVERAGE]);
            let has_twin = coverages.iter().any(|other| (1.7..2.3).contains(&(other / coverage)));
            let is_haploid = fit.variant.ploidy == Ploidy::Haploid && ploidy.is_none();
            let most_share = if is_haploid { MOST_HAPLOID_TWO_COPY_SHARE } else { MOST_TWO_COPY_SHARE };
            !(has_twin && has_peak && exp(fit.minimum.parameters[REPEATS]) > most_share)
        });
        let least_gain = LEAST_GAIN * fits.iter().map(|fit| self.excess_variance(fit)).fold(f64::INFINITY, f64::min);
        let score = |fit: &Fit| {
            let freedoms = u8::from(fit.variant.is_dispersed) + u8::from(fit.variant.ploidy == Ploidy::Diploid);
            fit.minimum.cost + least_gain * f64::from(freedoms)
        };
        fits.into_iter().min_by(|a, b| score(a).total_cmp(&score(b))).expect("a haploid or the chosen ploidy is kept")
    }
}
