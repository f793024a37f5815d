//! Chooses the order in which a shard stores its samples, so that similar ones stand side by side.
//!
//! A set is stored as ranges of places in that order, and has a range's end wherever it holds one of two neighbours
//! and not the other. The best order is therefore the shortest path through the samples, where two lie as far apart as
//! there are sets that tell them apart. Each sample gets a signature whose Hamming distances follow that, and a
//! greedy walk finds a short path. Many samples are first divided among pivots, so the work is not quadratic.
//!
//! The order follows from the shard's sets alone, so partitions stay independent of each other.

use super::sample_set::{SampleSet, for_each_one};
use crate::kmer::simd::bitwise;
use crate::kmer::word::mix;

/// Each set flips one bit in the signatures of its samples. Close relatives differ in a few dozen sets, so with this
/// many bits those seldom fall on the same one.
const SIGNATURE_BITS: usize = 1024;
/// Up to this many samples are each compared with all the others.
const MOST_TO_WALK: usize = 1024;
/// More are divided among this many pivots.
const PIVOTS: usize = 32;
/// Samples that are all equally far apart do not divide, so dividing stops at this depth.
const MOST_DIVISIONS: u32 = 4;

#[derive(Clone, Copy)]
struct Signed {
    signature: [u64; SIGNATURE_BITS / 64],
    sample: u32,
}

impl Signed {
    #[inline(always)]
    fn distance(&self, other: &Self) -> u32 {
        self.signature.iter().zip(&other.signature).map(|(ours, theirs)| (ours ^ theirs).count_ones()).sum()
    }

    /// The place of the nearest of `others`, and of equals the first.
    #[inline(always)]
    fn nearest(&self, others: &[Self]) -> usize {
        let mut least = u64::MAX;
        for (place, other) in (0..).zip(others) {
            least = least.min(u64::from(self.distance(other)) << 32 | place);
        }
        least as u32 as usize
    }
}

/// The samples that occur in `sets`, in the order to store them. It is empty where the index's own order will do,
/// as the samples share too little to repay storing another.
pub fn choose(sets: &[SampleSet<'_>], samples: u32) -> Vec<u32> {
    // Only a sample that joins another in a set can gain from standing beside it.
    let companions: u64 = sets.iter().map(|set| u64::from(set.size()) - 1).sum();
    if companions < u64::from(samples / 8) || samples <= 2 {
        return Vec::new();
    }
    let mut signed = bitwise!(
        #[inline(always)]
        || sign(sets, samples),
    );
    if companions < 2 * signed.len() as u64 {
        return Vec::new();
    }
    arrange(&mut signed, MOST_DIVISIONS);
    signed.iter().map(|signed| signed.sample).collect()
}

/// The signature of each sample that occurs. A set that is much like the one before it will be stored as the
/// difference, so then only the difference counts.
#[inline(always)]
fn sign(sets: &[SampleSet<'_>], samples: u32) -> Vec<Signed> {
    const ABSENT: u32 = u32::MAX;
    let mut places = vec![ABSENT; samples as usize];
    let mut signed = Vec::new();
    for (number, &set) in sets.iter().enumerate() {
        let bit = mix(number as u64) as usize % SIGNATURE_BITS;
        let flip = |sample: u32| {
            let place = &mut places[sample as usize];
            if *place == ABSENT {
                *place = signed.len() as u32;
                signed.push(Signed { signature: [0; _], sample });
            }
            signed[*place as usize].signature[bit / 64] ^= 1 << (bit % 64);
        };
        if let (SampleSet::Bitmap(words), Some(SampleSet::Bitmap(before))) = (set, sets[..number].last()) {
            let difference = words.iter().zip(*before).map(|(ours, theirs)| ours ^ theirs);
            if difference.clone().map(u32::count_ones).sum::<u32>() < set.size() {
                for_each_one(difference, flip);
                continue;
            }
        }
        set.for_each(flip);
    }
    signed
}

fn arrange(signed: &mut [Signed], divisions_left: u32) {
    if signed.len() <= MOST_TO_WALK || divisions_left == 0 {
        return signed.chunks_mut(MOST_TO_WALK).for_each(walk);
    }
    let mut pivots: Vec<_> = signed.iter().step_by(signed.len().div_ceil(PIVOTS)).copied().collect();
    walk(&mut pivots);
    let pivot_of = |one: &Signed| {
        bitwise!(
            #[inline(always)]
            || one.nearest(&pivots),
        )
    };
    signed.sort_by_cached_key(pivot_of);
    let mut rest = signed;
    while let Some(first) = rest.first() {
        let pivot = pivot_of(first);
        let len = rest.partition_point(|one| pivot_of(one) == pivot);
        arrange(rest.split_off_mut(..len).expect("the group is a part of the rest"), divisions_left - 1);
    }
}

/// Starts from the first sample, and always goes on to the nearest that is left.
fn walk(signed: &mut [Signed]) {
    bitwise!(
        #[inline(always)]
        || {
            for next in 1..signed.len() {
                let nearest = signed[next - 1].nearest(&signed[next..]);
                signed.swap(next, next + nearest);
            }
        },
    );
}
