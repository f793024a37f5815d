//! The share of bases in which two genomes differ, from the k-mers that their reads or assemblies have in common.
//!
//! If a share d of the bases differs, a k-mer is in both genomes with chance (1 − d)^k. Each sample's profile gives the
//! chance that it was then read, and the chance that a misread k-mer matches the other sample by accident. The distance
//! is the d at which as many shared k-mers are expected as were found.
//!
//! The expectation scales with the geometric mean of the two genomes' sizes. A thin skim fixes neither its size nor its
//! coverage well, but it does fix √size × coverage, through the k-mers seen twice. So those two errors cancel.
//!
//! Every k-mer of an organelle is read, and it changes at a pace of its own. Where both samples have one, its matches
//! are taken out. The *surplus* tells how many they are: it is what the lesser counts of the shared k-mers add up to
//! beyond 1 each, so a k-mer of the organelle adds about its depth, and one of a thin nucleus next to nothing.

use super::profile::{Profile, Reading, Stratum, misreading_odds, neighbours};
use libm::{erf, exp, log1p, pow};
use std::f64::consts::{PI, SQRT_2};

/// Shared k-mers come in runs of about this many, so their number varies as if there were that many times fewer.
const RUN_KMERS: f64 = 30.0;
/// Errors are not spread as evenly as the model has them, so the matches that they make may be off by this share.
const ACCIDENT_ERROR: f64 = 0.25;
/// An organelle's depth is uneven, so the k-mers that its surplus stands for may be off by this share.
const ORGANELLE_SURPLUS_ERROR: f64 = 0.1;
/// Repeats outlast other k-mers or die out sooner, so the surplus of a nucleus may be off by this share.
const NUCLEAR_SURPLUS_ERROR: f64 = 0.3;
/// However much the organelles seem to explain, this share of the shared k-mers is left to the nucleus.
const LEAST_NUCLEAR_SHARE: f64 = 0.05;
/// From this depth up, counts are taken to follow a normal law.
const NORMAL_DEPTH: f64 = 20.0;
/// The accidental matches and those of organelles depend a little on the distance. This many rounds settle them.
const ROUNDS: usize = 8;

/// A share of a genome's k-mers that are read equally often.
#[derive(Clone, Copy, Debug)]
struct Layer {
    share: f64,
    /// The mean count of such a k-mer, and of a given one with one wrong base.
    depths: [f64; 2],
    /// The chance that the sample has such a k-mer, a given one with one wrong base, and a given one with two.
    seen: [f64; 3],
}

/// A genome, or its nucleus or its organelles alone.
#[derive(Clone, Debug)]
struct Part {
    kmers: f64,
    /// The deepest first.
    layers: Vec<Layer>,
}

impl Part {
    fn new(mut strata: Vec<Stratum>, reading: &Reading) -> Self {
        strata.sort_by(|a, b| b.depth.total_cmp(&a.depth));
        let kmers: f64 = strata.iter().map(|stratum| stratum.kmers).sum();
        let odds = misreading_odds(reading.error_rate);
        let chance_seen = |depth: f64, dispersion: f64| {
            // Enough k-mers that none of their rows is dropped as negligible.
            const KMERS: f64 = 1e12;
            let missed = Stratum { kmers: KMERS, depth }.spread(dispersion, &mut vec![0.0; reading.least_count]);
            (1.0 - missed / KMERS).max(0.0)
        };
        let layer = |stratum: &Stratum| {
            let misread = |odds: f64| chance_seen(stratum.depth * odds, reading.error_dispersion);
            let seen = [chance_seen(stratum.depth, reading.dispersion), misread(odds), misread(odds * odds)];
            Layer { share: stratum.kmers / kmers, depths: [stratum.depth, stratum.depth * odds], seen }
        };
        Self { kmers, layers: strata.iter().map(layer).collect() }
    }

    /// Calls `each` with the layers of both that lie at the same rank, and the share of the k-mers that they have in
    /// common. What is a repeat in one genome is most likely one in its relative.
    fn pair_layers(&self, other: &Self, mut each: impl FnMut(f64, &Layer, &Layer)) {
        let mut theirs = other.layers.iter().copied();
        let mut their_layer = theirs.next();
        for mut ours in self.layers.iter().copied() {
            while let Some(layer) = their_layer.as_mut().filter(|_| ours.share > 0.0) {
                let share = ours.share.min(layer.share);
                each(share, &ours, layer);
                ours.share -= share;
                layer.share -= share;
                if layer.share <= 0.0 {
                    their_layer = theirs.next();
                }
            }
        }
    }

    /// The surplus that is expected per k-mer that both genomes have.
    fn surplus_with(&self, other: &Self, k: u32) -> f64 {
        let [near, _] = neighbours(k);
        let mut surplus = 0.0;
        self.pair_layers(other, |share, a, b| {
            surplus += share * (mean_surplus(a.depths[0], b.depths[0]) + near * mean_surplus(a.depths[1], b.depths[1]));
        });
        surplus
    }
}

/// The mean of what the lesser of two Poisson counts with these means has beyond 1.
fn mean_surplus(first: f64, second: f64) -> f64 {
    if first.min(second) >= NORMAL_DEPTH {
        let spread = (first + second).sqrt();
        let gap = (first - second) / spread;
        let mean_gap = spread * (gap * erf(gap / SQRT_2) + (2.0 / PI).sqrt() * exp(-gap * gap / 2.0));
        return (first + second - mean_gap) / 2.0 - 1.0;
    }
    // The chances of a count of at least 2, at least 3, and so on.
    let tails = |mean: f64| {
        let mut chance = exp(-mean);
        let mut tail = 1.0 - chance;
        (1..).map(move |count| {
            chance *= mean / f64::from(count);
            tail -= chance;
            tail
        })
    };
    tails(first).zip(tails(second)).map(|(first, second)| first * second).take_while(|&both| both > 1e-12).sum()
}

/// What the samples of two parts are expected to have in common.
struct Overlap {
    k: f64,
    /// The geometric mean of the parts' sizes.
    kmers: f64,
    /// The k-mers that both samples have, per place where the genomes' k-mers differ in no base, in one, and in two.
    matches: [f64; 3],
    /// Those of the first kind that are not misread.
    true_matches: f64,
}

impl Overlap {
    fn new(first: &Part, second: &Part, k: u32) -> Self {
        let [near, far] = neighbours(k);
        let mut matches = [0.0; 3];
        let mut true_matches = 0.0;
        first.pair_layers(second, |share, &Layer { seen: a, .. }, &Layer { seen: b, .. }| {
            matches[0] += share * (a[0] * b[0] + near * a[1] * b[1] + far * a[2] * b[2]);
            matches[1] += share * (a[0] * b[1] + a[1] * b[0] + 2.0 * a[1] * b[1]);
            matches[1] += share * (near - 3.0) * (a[1] * b[2] + a[2] * b[1]);
            matches[2] += share * (a[0] * b[2] + a[2] * b[0] + 2.0 * a[1] * b[1]);
            true_matches += share * a[0] * b[0];
        });
        Self { k: k.into(), kmers: (first.kmers * second.kmers).sqrt(), matches, true_matches }
    }

    /// The k-mers that both samples have, per k-mer that both genomes have.
    fn per_identical_kmer(&self, identity: f64) -> f64 {
        let odds = (1.0 - identity) / identity;
        self.matches[0] + self.k * odds * (self.matches[1] + (self.k - 1.0) / 2.0 * odds * self.matches[2])
    }

    /// The identity at which the samples have this many k-mers in common.
    fn identity(&self, shared: f64) -> f64 {
        let rounds = if self.matches[1] > 0.0 { ROUNDS } else { 1 };
        let better = |identity, _| pow(shared / self.kmers / self.per_identical_kmer(identity), 1.0 / self.k).min(1.0);
        (0..rounds).fold(1.0, better)
    }

    /// The variance of the logarithm of the shared k-mers, from sampling and from accidents.
    fn variance(&self, shared: f64, identity: f64) -> f64 {
        let accident_error = ACCIDENT_ERROR * (1.0 - self.true_matches / self.per_identical_kmer(identity));
        RUN_KMERS / shared * (1.0 - shared / self.kmers).max(0.0) + accident_error * accident_error
    }
}

/// A genome with organelles, in its two parts.
#[derive(Clone, Debug)]
struct Parted {
    nucleus: Part,
    organelles: Part,
}

/// The shared k-mers that are due to organelles.
#[derive(Clone, Copy, Default)]
struct OrganelleMatches {
    kmers: f64,
    /// About how many more or fewer they may be.
    error: f64,
}

impl Parted {
    /// Finds them from the surplus that the nuclei, whose overlap is `nuclear`, leave unexplained.
    fn organelle_matches(&self, other: &Self, nuclear: &Overlap, shared: Shared, k: u32) -> OrganelleMatches {
        let overlap = Overlap::new(&self.organelles, &other.organelles, k);
        let surplus_per_kmer = self.organelles.surplus_with(&other.organelles, k).max(1.0);
        let surplus_of_same_nuclei = nuclear.kmers * self.nucleus.surplus_with(&other.nucleus, k);
        let most_identical = self.organelles.kmers.min(other.organelles.kmers);
        let mut matches = OrganelleMatches::default();
        for _ in 0..ROUNDS {
            let nuclear_identity = nuclear.identity(shared.kmers as f64 - matches.kmers);
            let nuclear_surplus = surplus_of_same_nuclei * pow(nuclear_identity, k.into());
            let identical = ((shared.surplus as f64 - nuclear_surplus) / surplus_per_kmer).min(most_identical).max(1.0);
            let per_identical = overlap.per_identical_kmer(pow(identical / overlap.kmers, 1.0 / overlap.k));
            let identical_error =
                ORGANELLE_SURPLUS_ERROR * identical + NUCLEAR_SURPLUS_ERROR * nuclear_surplus / surplus_per_kmer;
            let accidents = identical * (per_identical - overlap.true_matches);
            matches = OrganelleMatches {
                kmers: (identical * per_identical).min((1.0 - LEAST_NUCLEAR_SHARE) * shared.kmers as f64),
                error: identical_error.min(most_identical) * per_identical + ACCIDENT_ERROR * accidents,
            };
        }
        matches
    }
}

/// What two samples have in common.
#[derive(Clone, Copy, Debug)]
pub struct Shared {
    pub kmers: u64,
    /// What the lesser of their two counts add up to beyond 1 each.
    pub surplus: u64,
}

/// What a sample contributes to its distances.
#[derive(Clone, Debug)]
pub struct Skim {
    genome: Part,
    /// The same, if it has organelles.
    parted: Option<Parted>,
    standard_error: f64,
}

/// A distance, and what it may be off by.
#[derive(Clone, Copy, Debug)]
pub struct SkimDistance {
    pub distance: f64,
    /// The standard error, from sampling and from the two fits.
    pub standard_error: f64,
    /// About how far organelles may still move it.
    pub organelle_error: f64,
    /// The share of the shared k-mers that it rests on, which is all but those of organelles.
    pub nuclear_share: f64,
}

impl Skim {
    /// A sample that has every k-mer of its genome, and no other.
    pub fn of_assembly(kmers: u64) -> Self {
        let layers = vec![Layer { share: 1.0, depths: [1.0, 0.0], seen: [1.0, 0.0, 0.0] }];
        Self { genome: Part { kmers: kmers as f64, layers }, parted: None, standard_error: 0.0 }
    }

    /// A sample of reads.
    pub fn of_reads(profile: &Profile) -> Self {
        let reading @ Reading { nucleus, organelles, .. } = &profile.reading;
        let part = |strata: &[Stratum]| Part::new(strata.to_vec(), reading);
        Self {
            genome: part(&[&nucleus[..], organelles].concat()),
            parted: (!organelles.is_empty()).then(|| Parted { nucleus: part(nucleus), organelles: part(organelles) }),
            standard_error: reading.standard_error,
        }
    }

    /// The distinct k-mers of its genome.
    pub fn kmers(&self) -> f64 {
        self.genome.kmers
    }

    /// The shared k-mers that would be due to its organelles, if `other` had them all but at no great depth.
    fn lone_organelle_matches(&self, other: &Self, k: u32) -> f64 {
        let Some(Parted { organelles, .. }) = &self.parted else { return 0.0 };
        let deepest = other.genome.layers.iter().take(1).map(|&layer| Layer { share: 1.0, ..layer }).collect();
        organelles.kmers * Overlap::new(organelles, &Part { kmers: organelles.kmers, layers: deepest }, k).matches[0]
    }

    /// The distance to a sample with which this one has `shared` in common. It is 1 if they have no k-mer in common.
    pub fn distance(&self, other: &Self, shared: Shared, k: u32) -> SkimDistance {
        if shared.kmers == 0 {
            let distance = if self.kmers() + other.kmers() > 0.0 { 1.0 } else { 0.0 };
            return SkimDistance { distance, standard_error: distance, organelle_error: 0.0, nuclear_share: 1.0 };
        }
        let (overlap, organelles) = if let (Some(ours), Some(theirs)) = (&self.parted, &other.parted) {
            let nuclear = Overlap::new(&ours.nucleus, &theirs.nucleus, k);
            let organelles = ours.organelle_matches(theirs, &nuclear, shared, k);
            (nuclear, organelles)
        } else {
            // Nothing tells whether the other sample has the organelle too, so it counts as a part of the genome.
            let error = (self.lone_organelle_matches(other, k) + other.lone_organelle_matches(self, k)) / 2.0;
            (Overlap::new(&self.genome, &other.genome, k), OrganelleMatches { kmers: 0.0, error })
        };
        let nuclear_kmers = shared.kmers as f64 - organelles.kmers;
        let identity = overlap.identity(nuclear_kmers);
        let fit_variance = self.standard_error * self.standard_error + other.standard_error * other.standard_error;
        SkimDistance {
            distance: 1.0 - identity,
            standard_error: (overlap.variance(nuclear_kmers, identity) + fit_variance).sqrt() / overlap.k,
            organelle_error: organelles.error / nuclear_kmers / overlap.k,
            nuclear_share: nuclear_kmers / shared.kmers as f64,
        }
    }
}

/// The substitutions per base that leave this share of bases different, after Jukes and Cantor. It is at most 1.
pub fn jukes_cantor(differing: f64) -> f64 {
    (-0.75 * log1p(-differing.min(0.75) / 0.75)).min(1.0).abs()
}

#[test]
fn the_mean_surplus_is_that_of_random_counts() {
    let mut rng = fastrand::Rng::with_seed(1);
    let mut poisson = |mean: f64| {
        let arrivals = std::iter::successors(Some(0.0), |time| Some(time - (1.0 - rng.f64()).ln()));
        arrivals.skip(1).take_while(|&time| time < mean).count()
    };
    for [first, second] in [[0.8, 1.5], [3.0, 900.0], [19.0, 21.0], [21.0, 21.0], [100.0, 30.0]] {
        let draws = (2e6 / (first + second)) as usize;
        let sum: usize = (0..draws).map(|_| poisson(first).min(poisson(second)).saturating_sub(1)).sum();
        assert!((mean_surplus(first, second) * draws as f64 / sum as f64 - 1.0).abs() < 0.05, "{first} {second}");
    }
}
