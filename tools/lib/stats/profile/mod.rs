//! A genome's profile, from the spectrum of its reads: coverage, size, heterozygosity, repeats and error rate.
//!
//! One model serves deep reads and skims. `mixture` says what spectrum a genome gives, `shape` finds a start, and `fit`
//! finds the genome that gives this spectrum. This file reads the figures off the fit, and `doubts` judges them.

mod doubts;
mod fit;
mod mixture;
mod shape;
#[cfg(test)]
mod tests;

use super::spectrum::Spectrum;
use super::valley::Valley;
use doubts::Signs;
use fit::{Fit, Rows};
use libm::{expm1, log, pow};
use mixture::Mixture;
pub use mixture::{Expected, Ploidy, Stratum, misreading_odds, neighbours};

/// The k to assume for a spectrum that does not state it. The coverage and the size hardly depend on it.
pub const USUAL_K: u32 = 31;
/// A fit takes time in proportion to the coverage. Beyond this one, the valley's figures must do.
const MOST_COVERAGE: f64 = 5000.0;
/// In shorter k-mers, chance repeats and errors that hit other k-mers of the genome break the model.
const LEAST_K: u32 = 15;
/// From this coverage up, a heterozygous peak would stand clear of the errors, so its absence means something.
const LEAST_COVERAGE_FOR_PLOIDY: f64 = 10.0;
/// A genome that hides behind an organelle is at least this many times as large, and this many times less deep.
const HIDDEN_GENOME_FACTOR: f64 = 10.0;
/// A size with a greater standard error, as a share of it, tells nothing.
const MOST_TELLING_SIZE_ERROR: f64 = 0.25;
/// A skim may be of a diploid unless its rows rule out this heterozygosity, which is usual in wild animals and plants.
const USUAL_HETEROZYGOSITY: f64 = 0.01;
/// A heterozygosity is given only if its standard error is under this share of it, or under this much.
const MOST_HETEROZYGOSITY_ERROR: f64 = 0.3;
const NEGLIGIBLE_HETEROZYGOSITY: f64 = 0.001;

/// A spectrum, with what is known beyond its rows.
#[derive(Clone, Copy)]
pub struct Survey<'a> {
    pub spectrum: &'a Spectrum,
    pub k: u32,
    /// The occurrences of all k-mers, which a sampled or shortened spectrum does not add up to.
    pub total: u64,
    /// How many distinct k-mers each counted one stands for.
    pub sampling: u64,
    /// `None` leaves it to the fit.
    pub ploidy: Option<Ploidy>,
}

/// What the spectrum of reads says about their genome.
#[derive(Clone, Debug)]
pub struct Profile {
    /// The mean count of a k-mer that occurs once in each set of chromosomes.
    pub coverage: f64,
    /// The bases in one set of chromosomes. An organelle counts once.
    pub genome_size: f64,
    /// The standard error of the size, as a share of it.
    pub size_error: f64,
    /// `None` if the coverage is too low to tell.
    pub ploidy: Option<Ploidy>,
    /// The share of bases in which the haplotypes differ, if the ploidy is known and the rows fix it.
    pub heterozygosity: Option<f64>,
    /// The share of bases that were misread. `None` if the rarest k-mers were dropped.
    pub error_rate: Option<f64>,
    /// The share of the genome whose k-mers occur more than once in a set of chromosomes.
    pub repeat_fraction: f64,
    /// The share of the occurrences, errors aside, that the model puts at another count than they have.
    pub misfit: f64,
    /// The peaks far above the coverage, taken together.
    pub organelle: Option<Stratum>,
    /// Whether the genome's peak stands clear of the errors.
    pub has_peak: bool,
    /// Why the figures may be wrong, each as a clause.
    pub doubts: Vec<&'static str>,
    /// The fitted rows.
    pub expected: Expected,
    /// How the genome's k-mers were sampled.
    pub reading: Reading,
}

/// What decides whether a sample has a k-mer of its genome, or a misread one.
#[derive(Clone, Debug)]
pub struct Reading {
    /// The distinct k-mers of the genome without its organelles, and those of the organelles.
    pub nucleus: Vec<Stratum>,
    pub organelles: Vec<Stratum>,
    /// K-mers with lower counts were dropped.
    pub least_count: usize,
    pub dispersion: f64,
    pub error_dispersion: f64,
    pub error_rate: f64,
    /// The standard error of ln(seen / √all), for the genome's k-mers. A distance to another sample hangs on that.
    pub standard_error: f64,
}

/// What a spectrum turned out to be.
#[derive(Clone, Debug)]
pub enum Verdict {
    /// An assembly, or reads so thin or few that they look like one.
    Assembly,
    /// Reads that the model cannot be fitted to, and why.
    Unfit(&'static str),
    Reads(Box<Profile>),
}

impl Profile {
    /// Whether a doubt bears on distances too. A size that is merely uncertain does not, as its error cancels there.
    pub fn doubts_distances(&self) -> bool {
        self.doubts.iter().any(|&doubt| ![doubts::THIN, doubts::PLOIDY].contains(&doubt))
    }
}

impl Verdict {
    /// The profile, unless there is none or its figures mean nothing. It may still have doubts.
    pub fn profile(&self) -> Option<&Profile> {
        let Self::Reads(profile) = self else { return None };
        (!profile.doubts.contains(&doubts::MISFIT) && profile.size_error < MOST_TELLING_SIZE_ERROR).then_some(profile)
    }

    /// What was fitted, or why that is in doubt, or why nothing was, as a clause.
    pub fn reason(&self) -> String {
        let reason = match self {
            Self::Assembly => "the spectrum is like that of an assembly, or of too few or too noisy reads",
            Self::Unfit(reason) => reason,
            Self::Reads(profile) if !profile.doubts.is_empty() => return profile.doubts.join("; and "),
            Self::Reads(profile) => match profile.ploidy {
                Some(Ploidy::Diploid) => "the spectrum fits a diploid genome",
                Some(Ploidy::Haploid) => "the spectrum fits a haploid or inbred genome",
                None => {
                    "the coverage is too low to show the ploidy, so the size allows for as much heterozygosity as the \
                     spectrum does; it assumes few duplicated reads"
                }
            },
        };
        reason.to_owned()
    }
}

fn occurrences(strata: &[Stratum]) -> f64 {
    strata.iter().map(|stratum| stratum.kmers * stratum.depth).sum()
}

fn kmers(strata: &[Stratum]) -> f64 {
    strata.iter().map(|stratum| stratum.kmers).sum()
}

impl<'a> Survey<'a> {
    /// The survey of a spectrum that was counted whole.
    pub fn exact(spectrum: &'a Spectrum, k: u32) -> Self {
        Self { spectrum, k, total: spectrum.total(), sampling: 1, ploidy: None }
    }

    /// The valley that `--min-count auto` cuts at. There is none where a small peak is an organelle above a skim, which
    /// only the fit can tell from a small genome above its errors.
    pub fn threshold(&self) -> Valley {
        let valley = self.spectrum.valley();
        let is_small = valley.genome_size.is_some_and(|size| (size as f64) < shape::MOST_ORGANELLE_KMERS);
        let lies_below = |profile: &Profile| profile.coverage.max(1.0) < valley.min_count as f64;
        if is_small && valley.min_count > 1 && self.verdict().profile().is_some_and(lies_below) {
            return Valley::none("the peak is that of an organelle, and a threshold would drop the genome below it");
        }
        valley
    }

    /// Fits the model, if the spectrum is one of reads.
    pub fn verdict(&self) -> Verdict {
        let valley = self.spectrum.valley();
        if valley.coverage.is_none() && !self.spectrum.looks_like_reads() {
            return Verdict::Assembly;
        }
        if self.k < LEAST_K {
            return Verdict::Unfit("the model needs a k of at least 15");
        }
        let least_count = self.spectrum.iter().next().map_or(1, |(count, _)| count);
        let without_valley = shape::rough_coverage(self.spectrum, least_count);
        let rough_coverage = valley.coverage.unwrap_or(without_valley);
        if rough_coverage.max(least_count as f64) > MOST_COVERAGE {
            return Verdict::Unfit("the coverage is too high for the model; give it a part of the reads");
        }
        let least_count = least_count as usize;
        let mut profile = self.profile(least_count, rough_coverage, valley.coverage.map(|_| valley.min_count as usize));
        // A small peak may be an organelle, whose errors hide a skim of the genome itself.
        if profile.genome_size < shape::MOST_ORGANELLE_KMERS && without_valley < rough_coverage / HIDDEN_GENOME_FACTOR {
            let hidden = self.profile(least_count, without_valley, None);
            let is_there = hidden.genome_size > HIDDEN_GENOME_FACTOR * profile.genome_size
                && hidden.size_error < MOST_TELLING_SIZE_ERROR;
            if is_there && !hidden.doubts.contains(&doubts::MISFIT) {
                profile = hidden;
            } else if is_there {
                profile.doubts.push(doubts::HIDDEN_GENOME);
            }
        }
        let is_sane = profile.genome_size >= 1.0 && (profile.size_error + profile.reading.standard_error).is_finite();
        if is_sane { Verdict::Reads(Box::new(profile)) } else { Verdict::Unfit("no genome gives such a spectrum") }
    }

    fn profile(&self, least_count: usize, rough_coverage: f64, valley: Option<usize>) -> Profile {
        let has_peak = valley.is_some() || rough_coverage >= LEAST_COVERAGE_FOR_PLOIDY;
        let errors_end = valley.unwrap_or(rough_coverage as usize / 3);
        let rows = Rows::new(self.spectrum, self.k, self.sampling, least_count, errors_end, rough_coverage);
        let fit = rows.best_fit(rough_coverage, has_peak, self.ploidy);
        let simplest = self.describe(&rows, &fit, least_count, has_peak);
        if simplest.ploidy.is_some() || !rows.allows_diploid(&fit, USUAL_HETEROZYGOSITY) {
            return simplest;
        }
        // Taken for a haploid, a skim with 1% of heterozygosity comes out a tenth too large. Taken for a diploid whose
        // heterozygosity is free, a haploid comes out only a little too small, and the standard error covers both.
        let diploid = rows.best_fit(rough_coverage, has_peak, Some(Ploidy::Diploid));
        let diploid = self.describe(&rows, &diploid, least_count, has_peak);
        let mut doubts = simplest.doubts;
        doubts.retain(|&doubt| doubt != doubts::THIN);
        doubts.extend(diploid.doubts.iter().filter(|&&doubt| doubt == doubts::THIN));
        // A distance takes each sample for one genome, and in it the errors of the size and the coverage cancel.
        Profile { ploidy: None, heterozygosity: None, doubts, reading: simplest.reading, ..diploid }
    }

    /// Reads the figures off a fit, and judges them.
    fn describe(&self, rows: &Rows, fit: &Fit, least_count: usize, has_peak: bool) -> Profile {
        let mixture = rows.mixture_at(fit, &fit.minimum.parameters);
        let expected = rows.expected(&mixture);
        let tally = Tally::new(self.spectrum, &expected, least_count);
        let organelles = shape::organelles(self.spectrum, &rows.tail, mixture.coverage);
        // The total makes up for a tail that was sampled or cut short, unless an organelle's noise would swamp that.
        let unlisted = if organelles.is_empty() { self.total as f64 - self.spectrum.total() as f64 } else { 0.0 };
        let tail_occurrences = occurrences(&rows.tail) + unlisted;
        let nuclear_tail = tail_occurrences - occurrences(&organelles);
        let genome_size = (tally.genome + nuclear_tail) / mixture.coverage + kmers(&organelles);
        let flawless_share = 1.0 - tally.errors / (tally.errors + tally.genome + tail_occurrences);
        let error_rate = 1.0 - pow(flawless_share, 1.0 / f64::from(self.k));

        let standard_error = |figure: &dyn Fn(&Mixture, &Expected) -> f64| {
            let at = |parameters: &[f64]| {
                let mixture = rows.mixture_at(fit, parameters);
                log(figure(&mixture, &rows.expected(&mixture)))
            };
            fit.minimum.standard_error(at) * rows.excess_variance(fit).sqrt()
        };
        let size =
            |mixture: &Mixture, expected: &Expected| (occurrences(&expected.strata) + nuclear_tail) / mixture.coverage;
        let seen = |_: &Mixture, expected: &Expected| {
            (expected.genome[least_count..].iter().sum::<f64>() + kmers(&rows.tail))
                / (kmers(&expected.strata) + kmers(&rows.tail)).sqrt()
        };
        let mut strata = [&expected.strata[..], &rows.tail].concat();
        strata.retain(|stratum| !organelles.contains(stratum));
        let knows_ploidy = self.ploidy.is_some()
            || fit.variant.ploidy == Ploidy::Diploid
            || mixture.coverage >= LEAST_COVERAGE_FOR_PLOIDY;
        let organelle_kmers = kmers(&organelles);
        let is_fixed = |&heterozygosity: &f64| {
            let log_error = standard_error(&|mixture, _| mixture.heterozygous_share.unwrap_or(1.0));
            has_peak
                || log_error < MOST_HETEROZYGOSITY_ERROR
                || heterozygosity * expm1(log_error) < NEGLIGIBLE_HETEROZYGOSITY
        };
        let mut profile = Profile {
            coverage: mixture.coverage,
            genome_size,
            size_error: standard_error(&size),
            ploidy: knows_ploidy.then_some(fit.variant.ploidy),
            heterozygosity: knows_ploidy.then(|| rows.heterozygosity(fit).unwrap_or(0.0)).filter(is_fixed),
            error_rate: (least_count == 1).then_some(error_rate),
            repeat_fraction: (1.0 - (mixture.families[0].kmers + organelle_kmers) / genome_size).clamp(0.0, 1.0),
            misfit: tally.misplaced / tally.genome,
            organelle: (organelle_kmers > 0.0)
                .then(|| Stratum { kmers: organelle_kmers, depth: occurrences(&organelles) / organelle_kmers }),
            has_peak,
            doubts: Vec::new(),
            reading: Reading {
                nucleus: strata,
                organelles: organelles.clone(),
                least_count,
                dispersion: mixture.dispersion,
                error_dispersion: mixture.error_dispersion,
                error_rate: if least_count == 1 { error_rate } else { mixture.error_rate },
                standard_error: standard_error(&seen),
            },
            expected,
        };
        let Expected { genome, errors, .. } = &profile.expected;
        let signs = Signs {
            has_peak,
            misfit: profile.misfit,
            excess_variance: rows.excess_variance(fit),
            is_dispersed: fit.variant.is_dispersed,
            two_copy_share: mixture.families[1].kmers / mixture.families[0].kmers,
            guessed_heterozygous_share: mixture.heterozygous_share.filter(|_| self.ploidy.is_none()),
            error_rate: profile.error_rate,
            organelle_errors_seen_twice: profile.organelle.map(|_| errors[2] / (errors[2] + genome[2])),
            size_error: profile.size_error,
        };
        profile.doubts = signs.doubts();
        profile
    }
}

/// The occurrences in the fitted rows, with each row shared out as the model has it.
#[derive(Default)]
struct Tally {
    /// With those that a count bound dropped.
    genome: f64,
    errors: f64,
    /// Those of the genome that the model has in other rows.
    misplaced: f64,
}

impl Tally {
    fn new(spectrum: &Spectrum, expected: &Expected, least_count: usize) -> Self {
        let mut tally = Self::default();
        for (count, (&genome, &errors)) in expected.genome.iter().zip(&expected.errors).enumerate() {
            let observed = if count < least_count { genome + errors } else { spectrum.get(count as u64) as f64 };
            let genome_share = if errors > 0.0 { genome / (genome + errors) } else { 1.0 };
            let count = count as f64;
            tally.genome += count * observed * genome_share;
            tally.errors += count * observed * (1.0 - genome_share);
            // What is missing from one row is too much in another, so each counts half.
            tally.misplaced += count * (observed * genome_share - genome).abs() / 2.0;
        }
        tally
    }
}
