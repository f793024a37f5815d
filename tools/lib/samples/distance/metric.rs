//! The distances that follow from [`Sums`].

use super::sums::{Sum, Sums};

/// A distance from sample A to sample B.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
#[non_exhaustive]
pub enum Metric {
    /// 1 − |A ∩ B| / |A ∪ B|, over the k-mers of samples A and B
    Jaccard,
    /// 1 − |A ∩ B| / |A|, where A is the row's sample
    Containment,
    /// −ln(2J / (1 + J)) / k for the Jaccard index J, and at most 1; this is about the share of bases that differ
    Mash,
    /// The share of bases that differ, corrected for the coverage and the errors of reads, which may be thin skims
    Skim,
    /// 1 − 2 Σ min(a, b) / (Σ a + Σ b), over the counts of the k-mers
    BrayCurtis,
}

/// The k-mers of two samples, or for Bray-Curtis their occurrences.
#[derive(Clone, Copy)]
pub struct Amounts {
    pub in_both: f64,
    pub in_a: f64,
    pub in_b: f64,
}

impl Metric {
    /// Whether its sums need the counts, and not only which samples have a k-mer.
    pub(crate) fn uses_counts(self) -> bool {
        matches!(self, Self::BrayCurtis | Self::Skim)
    }

    /// Whether the distance from A to B is always that from B to A.
    pub(crate) fn is_symmetric(self) -> bool {
        self != Self::Containment
    }

    /// The distance from A to B. Where there is nothing to compare, it is 0. For skims it is that of two assemblies,
    /// which their profiles then correct.
    pub(crate) fn of(self, amounts: Amounts, k: u32) -> f64 {
        let Amounts { in_both, in_a, in_b } = amounts;
        let unlike = |part: f64, whole: f64| if whole > 0.0 { (whole - part) / whole } else { 0.0 };
        match self {
            Self::Jaccard => unlike(in_both, in_a + in_b - in_both),
            Self::Containment => unlike(in_both, in_a),
            // 2J / (1 + J) is the share in common of the two sets' mean size.
            Self::Mash => (-(-unlike(2.0 * in_both, in_a + in_b)).ln_1p() / f64::from(k)).min(1.0).abs(),
            Self::Skim if in_both == 0.0 => unlike(0.0, in_a + in_b),
            Self::Skim => -libm::expm1(libm::log(in_both / (in_a * in_b).sqrt()) / f64::from(k)),
            Self::BrayCurtis => unlike(2.0 * in_both, in_a + in_b),
        }
    }
}

impl Sums {
    /// What two samples have in common, or one has, as `metric` counts it.
    pub fn amount(&self, metric: Metric, a: u32, b: u32) -> f64 {
        let surplus = if metric == Metric::BrayCurtis { self.get(Sum::Surplus, a, b) } else { 0 };
        self.get(Sum::Kmers, a, b).saturating_add(surplus) as f64
    }

    /// The distance from sample `a` to sample `b`, as [`Metric::of`] gives it.
    pub fn distance(&self, metric: Metric, a: u32, b: u32, k: u32) -> f64 {
        let amount = |a, b| self.amount(metric, a, b);
        metric.of(Amounts { in_both: amount(a, b), in_a: amount(a, a), in_b: amount(b, b) }, k)
    }
}
