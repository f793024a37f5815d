//! Makes the tree of the samples, with the support of its branches.
//!
//! A replicate of the bootstrap draws as many ranges of routes as there are, with replacement, and makes the tree of
//! their k-mers. A branch's support is the share of the replicates that have it. The skims' profiles are not fitted
//! again: an error in one moves all distances of its sample alike, which changes only that sample's own branch.

use super::metric::{Amounts, Metric};
use super::ranges::RANGES;
use super::skims::{Mentions, Skims};
use super::sums::{OpenSums, Sums};
use super::table::Distances;
use crate::Result;
use crate::runtime::{Resources, on_threads};
use crate::stats::tree::{Split, Tree, Triangle};
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;
use xxhash_rust::xxh3::xxh3_64;

/// What a sample takes in a tree, its splits and its text.
const SAMPLE_BYTES: u64 = 512;

/// How many replicates to make, and on how many threads.
#[derive(Clone, Copy)]
pub struct TreePlan {
    pub replicates: u32,
    pub threads: usize,
    /// The memory beside the sums of all k-mers.
    pub bytes: u64,
    /// The same on one thread.
    pub least_bytes: u64,
}

impl TreePlan {
    /// Further threads take up to a quarter of the budget.
    pub fn new(samples: usize, metric: Metric, replicates: u32, resources: &Resources) -> Self {
        let thread_bytes = 2 * Triangle::bytes(samples) + samples as u64 * SAMPLE_BYTES;
        let kinds = 1 + u64::from(metric.uses_counts());
        let range_bytes = kinds * OpenSums::pair_bytes(samples) + OpenSums::fixed_bytes(samples);
        let least_bytes = thread_bytes + if replicates > 0 { (RANGES as u64 + 1) * range_bytes } else { 0 };
        let more_threads = (resources.spare().saturating_sub(least_bytes) / 4 / thread_bytes).min(replicates.into());
        let threads = resources.threads.min(1 + more_threads as usize);
        Self { replicates, threads, bytes: least_bytes + (threads as u64 - 1) * thread_bytes, least_bytes }
    }
}

/// What the k-mers of one range amount to, in each sample and in each pair.
pub struct RangeAmounts {
    own: Vec<f64>,
    pairs: Triangle,
}

impl RangeAmounts {
    /// Takes from a range's sums what `metric` needs.
    pub fn new(sums: &Sums, metric: Metric) -> Self {
        let amount = |a: usize, b: usize| sums.amount(metric, a as u32, b as u32);
        let samples = sums.samples() as usize;
        Self { own: (0..samples).map(|a| amount(a, a)).collect(), pairs: Triangle::from_fn(samples, amount) }
    }

    /// The sum of the ranges that the replicate with this number draws.
    fn drawn(ranges: &[Self], replicate: u32) -> Self {
        let mut times_drawn = [0.0; RANGES];
        for draw in 0..RANGES as u64 {
            times_drawn[xxh3_64(&(u64::from(replicate) << 32 | draw).to_le_bytes()) as usize % RANGES] += 1.0;
        }
        let samples = ranges[0].own.len();
        let mut sum = Self { own: vec![0.0; samples], pairs: Triangle::from_fn(samples, |_, _| 0.0) };
        for (range, times) in ranges.iter().zip(times_drawn).filter(|&(_, times)| times > 0.0) {
            sum.own.iter_mut().zip(&range.own).for_each(|(sum, own)| *sum += times * own);
            sum.pairs.add_multiple(&range.pairs, times);
        }
        sum
    }
}

/// What the skims' profiles make of each pair, which is the same in every replicate.
struct Corrections {
    /// The factor by which they change the share of identical bases.
    factors: Triangle,
    /// The distance from all k-mers.
    distances: Triangle,
    /// How many times as far from that the nucleus alone would stray.
    noise_factors: Triangle,
}

impl Corrections {
    /// The skim distance of a pair in a replicate, from the distance that two assemblies would have.
    fn apply(&self, uncorrected: f64, a: usize, b: usize) -> f64 {
        let usual = self.distances.get(a, b);
        let deviation = 1.0 - (1.0 - uncorrected) * self.factors.get(a, b) - usual;
        (usual + deviation * self.noise_factors.get(a, b)).clamp(0.0, 1.0)
    }
}

/// For each of `splits`, how many replicates have it.
fn support(splits: &[Split], distances: Distances<'_>, ranges: &[RangeAmounts], plan: TreePlan) -> Result<Vec<u32>> {
    let Distances { sums, metric, k, .. } = distances;
    let samples = distances.names.len();
    let correction = |a: usize, b: usize| {
        let uncorrected = 1.0 - sums.distance(metric, a as u32, b as u32, k);
        if uncorrected > 0.0 { (1.0 - distances.plain(a as u32, b as u32)) / uncorrected } else { 1.0 }
    };
    // Without the matches of organelles a distance rests on fewer k-mers, and varies more than all of them do.
    let noise_factor =
        |skims: &Skims, a: usize, b: usize| skims.between(sums, a as u32, b as u32).nuclear_share.sqrt().recip();
    let corrections = distances.skims.map(|skims| Corrections {
        factors: Triangle::from_fn(samples, correction),
        distances: Triangle::from_fn(samples, |a, b| distances.plain(a as u32, b as u32)),
        noise_factors: Triangle::from_fn(samples, |a, b| noise_factor(skims, a, b)),
    });
    let next_replicate = AtomicU32::new(0);
    let found: Vec<_> = splits.iter().map(|_| AtomicU32::new(0)).collect();
    on_threads(plan.threads, || {
        let take = || next_replicate.try_update(Relaxed, Relaxed, |next| (next < plan.replicates).then(|| next + 1));
        while let Ok(replicate) = take() {
            let RangeAmounts { own, pairs } = RangeAmounts::drawn(ranges, replicate);
            let distance = |a: usize, b: usize| {
                let distance = metric.of(Amounts { in_both: pairs.get(a, b), in_a: own[a], in_b: own[b] }, k);
                distances
                    .finished(corrections.as_ref().map_or(distance, |corrections| corrections.apply(distance, a, b)))
            };
            let triangle = Triangle::from_fn(samples, distance);
            drop(pairs);
            let supported = triangle.bionj().supported_splits(samples);
            for (_, found) in splits.iter().zip(&found).filter(|(split, _)| supported.contains(split)) {
                found.fetch_add(1, Relaxed);
            }
        }
        Ok(())
    })?;
    Ok(found.into_iter().map(AtomicU32::into_inner).collect())
}

/// The tree, with the samples' names and, if there are replicates, the support in percent.
pub fn tree(distances: Distances<'_>, ranges: &[RangeAmounts], plan: TreePlan, resources: &Resources) -> Result<Tree> {
    let names = distances.names;
    let mut unrelated = Mentions::default();
    let distance = |a: usize, b: usize| {
        let distance = distances.between(a as u32, b as u32);
        if distance >= 1.0 {
            unrelated.add(|| format!("{:?} with {:?}", names[b], names[a]));
        }
        distance
    };
    let mut tree = Triangle::from_fn(names.len(), distance).bionj();
    if let Some(pairs) = unrelated.list() {
        resources.warn(format_args!(
            "for {pairs}: the samples share no k-mer, so the branches between them mean nothing; a smaller -k reaches \
             further"
        ));
    }
    tree.nodes.iter_mut().zip(names).for_each(|(leaf, name)| leaf.label.clone_from(name));
    if plan.replicates > 0 {
        let found = support(&tree.splits(names.len()), distances, ranges, plan)?;
        for (fork, found) in
            tree.nodes.iter_mut().zip(found).skip(names.len()).filter(|(fork, _)| fork.parent.is_some())
        {
            // Rounded down, so that 100 means every replicate.
            fork.label = (100 * u64::from(found) / u64::from(plan.replicates)).to_string();
        }
    }
    Ok(tree)
}
