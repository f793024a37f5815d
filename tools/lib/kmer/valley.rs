//! The valley of a spectrum, between the peak of sequencing errors and the peak of the genome.
//!
//! A false valley throws real k-mers away and a missed one only costs space, so a peak has to earn belief: it must
//! stand clear of the noise, hold a fair share of the data, and be as wide as random sampling makes it.

use super::spectrum::Spectrum;

/// No peak is sought beyond this count.
const HIGHEST_COUNT: u64 = 1 << 20;
/// How many times higher than the valley both peaks must be.
const RISE: f64 = 1.2;
/// The least share of all occurrences under a peak. Repeats in an assembly and organelles in a skim hold less.
const LEAST_SHARE: f64 = 1.0 / 6.0;
/// The fewest distinct k-mers under a peak. One tandem repeat can hold most occurrences, but in few k-mers.
const LEAST_KMERS: u64 = 100;
/// The least count that is taken for a coverage. Below it lie the ploidies of assemblies.
const LEAST_COVERAGE: u64 = 3;

/// What the shape of a spectrum says about the reads.
#[derive(Clone, Debug, PartialEq)]
pub struct Valley {
    /// The count at the bottom of the valley, or 1 if there is none.
    pub min_count: u64,
    /// Why `min_count` is what it is.
    pub reason: String,
    /// The mean count of the k-mers under the genome's peak.
    pub coverage: Option<f64>,
    /// The occurrences from `min_count` up, divided by the coverage.
    pub genome_size: Option<u64>,
}

/// A range of counts. Bins widen as counts grow, which smooths the thin tail and leaves the first counts as they are.
#[derive(Clone, Copy)]
struct Bin {
    first: u64,
    last: u64,
    kmers: f64,
}

impl Bin {
    fn width(self) -> f64 {
        (self.last - self.first + 1) as f64
    }

    fn middle(self) -> u64 {
        self.first.midpoint(self.last)
    }

    fn height(self) -> f64 {
        self.kmers / self.width()
    }

    /// Whether this is higher than `floor` by [`RISE`], and by four standard deviations of counting noise.
    fn towers_over(self, floor: Bin) -> bool {
        let variance = self.height() / self.width() + floor.height() / floor.width();
        self.height() > RISE * floor.height() && self.height() - floor.height() > 4.0 * variance.sqrt()
    }
}

impl Valley {
    pub(super) fn find(spectrum: &Spectrum) -> Self {
        let Some((least, _)) = spectrum.iter().next() else { return Self::none("there are no k-mers") };
        let bins = bins(spectrum, least);
        let mut first_doubt = None;
        let mut floor = 0;
        for (index, bin) in bins.iter().enumerate() {
            if bin.height() < bins[floor].height() {
                floor = index;
            } else if bin.towers_over(bins[floor]) {
                match Self::at(spectrum, &bins, floor) {
                    Ok(valley) => return valley,
                    Err(doubt) => first_doubt = first_doubt.or(Some(doubt)),
                }
            }
        }
        let falling = "the spectrum has no coverage peak, as in an assembly, a genome skim or very noisy reads";
        Self::none(first_doubt.as_deref().unwrap_or(falling))
    }

    fn none(why: &str) -> Self {
        Self { min_count: 1, reason: format!("no valley: {why}"), coverage: None, genome_size: None }
    }

    /// The valley in `bins[floor]`, or why the peak beyond it is not a genome's.
    fn at(spectrum: &Spectrum, bins: &[Bin], floor: usize) -> Result<Self, String> {
        let beyond = &bins[floor + 1..];
        let tallest = highest(beyond, Bin::height);
        // In a diploid the heterozygous peak may be the taller one, but the peak at twice its count is the coverage.
        let near = &beyond[..beyond.partition_point(|bin| 2 * bin.first <= 5 * tallest.last)];
        let peak = highest(near, |bin| bin.height() * bin.middle() as f64).middle();

        let (kmers, occurrences) = sums(spectrum, bins[floor].first, 3 * peak);
        let share = occurrences / sums(spectrum, 1, u64::MAX).1;
        if share < LEAST_SHARE || kmers < LEAST_KMERS as f64 {
            return Err(format!(
                "the peak near count {peak} is too small for a genome, with {kmers} k-mers and {:.1}% of the \
                 occurrences, like repeats in an assembly or an organelle in a genome skim",
                100.0 * share
            ));
        }
        let after = bins.iter().find(|bin| bin.first > tallest.last).map_or(0.0, |bin| bin.height());
        let is_cliff = 20.0 * after < tallest.height() && bins[floor].kmers > 0.0;
        if is_cliff || peak < LEAST_COVERAGE {
            return Err(format!(
                "the peak near count {} is too sharp for reads, like several assemblies or a cap on counts",
                tallest.middle()
            ));
        }

        let has_errors = highest(&bins[..=floor], Bin::height).towers_over(bins[floor]);
        let around = bins[floor.saturating_sub(1)].first..=bins[floor + 1].last;
        let min_count = around.min_by_key(|&count| spectrum.get(count)).filter(|_| has_errors).unwrap_or(1);
        let coverage = centre(spectrum, min_count, peak);
        let reason = if has_errors {
            format!("the valley between the error peak and the coverage peak at {coverage:.1}")
        } else {
            format!("no valley: no error peak comes before the coverage peak at {coverage:.1}")
        };
        let genome_size = (sums(spectrum, min_count, u64::MAX).1 / coverage).round() as u64;
        Ok(Self { min_count, reason, coverage: Some(coverage), genome_size: Some(genome_size) })
    }
}

/// The bins from count `least` on. Counts below it may have been cut off, so their absence means nothing.
fn bins(spectrum: &Spectrum, least: u64) -> Vec<Bin> {
    let (mut bins, mut first, mut rows) = (vec![], least, spectrum.iter().peekable());
    while first <= HIGHEST_COUNT && rows.peek().is_some() {
        let last = first + first / 12;
        let kmers = std::iter::from_fn(|| rows.next_if(|&(count, _)| count <= last)).map(|row| row.1 as f64).sum();
        bins.push(Bin { first, last, kmers });
        first = last + 1;
    }
    bins
}

/// The first of the bins that measure most. There must be one.
fn highest(bins: &[Bin], measure: impl Fn(Bin) -> f64) -> Bin {
    bins.iter().fold(bins[0], |best, &bin| if measure(bin) > measure(best) { bin } else { best })
}

/// The distinct k-mers and the occurrences with counts from `first` to `last`.
fn sums(spectrum: &Spectrum, first: u64, last: u64) -> (f64, f64) {
    let rows = spectrum.iter().skip_while(|row| row.0 < first).take_while(|row| row.0 <= last);
    rows.fold((0.0, 0.0), |sums, (count, kmers)| (sums.0 + kmers as f64, sums.1 + count as f64 * kmers as f64))
}

/// The mean count near `peak`, in a window that is moved until it is centred and that leaves out the peaks at half and
/// at twice the count.
fn centre(spectrum: &Spectrum, min_count: u64, peak: u64) -> f64 {
    (0..8).fold(peak as f64, |centre, _| {
        let (first, last) = ((centre * 0.65).round() as u64, (centre * 1.4).round() as u64);
        let (kmers, occurrences) = sums(spectrum, first.max(min_count), last);
        if kmers > 0.0 { occurrences / kmers } else { centre }
    })
}
