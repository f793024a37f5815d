//! Tells the k-mers that miss a reference by one base from those of unknown organisms.
//!
//! An error or a mutation spoils k k-mers, so even a pure sample has many that no reference has. If a base differs with
//! the chance d, there are k·d / (1 − d) k-mers with one difference for each that has none. So counting those *near
//! misses* gives d. That takes 3k lookups per k-mer, and is done for a sample: the k-mers of least hash, which are the
//! same on any number of threads, and for the reads as for their index.

use crate::Result;
use crate::index::scanner::{Found, Scanner};
use crate::index::set::PartitionSet;
use crate::index::shard::Shard;
use crate::kmer::route::Route;
use crate::kmer::word::{Bases, Word};
use crate::runtime::{lock, on_threads};
use std::sync::Mutex;

/// The k-mers that a sample keeps. Even in good reads, that leaves about a thousand misses.
const SAMPLED_KMERS: usize = 1 << 14;
/// Only the k-mers on one route in 2^this are hashed at all.
const SAMPLED_ROUTE_BITS: u32 = 4;
/// The misses whose variants are looked up together.
const MISSES_AT_ONCE: usize = 128;

/// A k-mer and some of its occurrences.
#[derive(Clone, Copy)]
struct SampledKmer {
    hash: u64,
    bases: u128,
    count: u64,
}

/// The k-mers with the least hashes, each with its exact count.
pub struct KmerSample {
    /// New ones are only appended, as the lookups between two would push a hash table out of the cache.
    kmers: Vec<SampledKmer>,
    /// The greatest hash that is still taken.
    limit: u64,
    /// The occurrences of all k-mers on the sampled routes.
    offered: u64,
}

impl Default for KmerSample {
    fn default() -> Self {
        Self { kmers: Vec::new(), limit: u64::MAX, offered: 0 }
    }
}

impl KmerSample {
    /// Whether the k-mers on this route should be given to [`KmerSample::add`].
    #[inline(always)]
    pub fn takes(route: Route) -> bool {
        route.bits(0, SAMPLED_ROUTE_BITS) == 0
    }

    /// Offers a k-mer, as it is spelled in a super-k-mer.
    #[inline(always)]
    pub fn add<W: Word>(&mut self, kmer: W, count: u64) {
        self.offered = self.offered.saturating_add(count);
        let hash = kmer.hashed();
        if hash <= self.limit {
            let mut bytes = [0; size_of::<u128>()];
            kmer.to_slice(&mut bytes[..W::BYTES]);
            self.kmers.push(SampledKmer { hash, bases: u128::from_le_bytes(bytes), count });
            if self.kmers.len() >= 2 * SAMPLED_KMERS {
                self.settle();
            }
        }
    }

    /// Leaves the sample itself: each k-mer once, in the order of the hashes.
    fn settle(&mut self) {
        // This sort finds the part that is in order already.
        self.kmers.sort_by_key(|kmer| (kmer.hash, kmer.bases));
        self.kmers.dedup_by(|next, kept| {
            let is_same = next.bases == kept.bases;
            kept.count = kept.count.saturating_add(if is_same { next.count } else { 0 });
            is_same
        });
        self.kmers.truncate(SAMPLED_KMERS);
        self.limit = self.kmers.get(SAMPLED_KMERS - 1).map_or(self.limit, |kmer| kmer.hash);
    }
}

/// What the pass over the reads found, apart from the counts of the references' k-mers.
#[derive(Default)]
pub struct ReadTotals {
    /// The occurrences of all k-mers, and of those that some reference has.
    pub kmers: u64,
    pub hits: u64,
    pub sample: KmerSample,
}

impl ReadTotals {
    /// Adds what a thread found, and settles the sample.
    pub fn merge(mut self, other: Self) -> Self {
        self.kmers = self.kmers.saturating_add(other.kmers);
        self.hits = self.hits.saturating_add(other.hits);
        self.sample.offered = self.sample.offered.saturating_add(other.sample.offered);
        // A k-mer that either side has dropped lies behind a whole sample of others, so its short count is never used.
        self.sample.kmers.extend(other.sample.kmers);
        self.sample.settle();
        self
    }

    /// Estimates the occurrences of near misses in all the reads, from at most `most_misses` misses. `counts_as_hit`
    /// says whether a k-mer of the references, given by its shard and its number, is one to compare with.
    pub fn near_misses(
        &self,
        references: &PartitionSet,
        most_misses: usize,
        threads: usize,
        counts_as_hit: impl Fn(&Shard<'_>, u32) -> bool + Sync,
    ) -> Result<f64> {
        let k = references.params.scheme.k();
        // Whether any of the k-mers in each group of `size` is a hit.
        let find = |scanner: &mut Scanner<'_>, kmers: &[u128], size: usize| -> Result<Vec<bool>> {
            let mut text = Vec::new();
            for kmer in kmers {
                kmer.spell(k, &mut text);
                text.push(b'\n');
            }
            let mut has_hit = vec![false; kmers.len() / size];
            scanner.scan(&text, 0..text.len(), &mut |found| {
                let Found::Hits(hits) = found else { return };
                for hit in hits.iter().filter(|hit| counts_as_hit(hit.shard, hit.number)) {
                    has_hit[hit.origin() / (k as usize + 1) / size] = true;
                }
            })?;
            Ok(has_hit)
        };

        let sample = &self.sample.kmers;
        let is_hit = find(&mut Scanner::new(references), &sample.iter().map(|kmer| kmer.bases).collect::<Vec<_>>(), 1)?;
        let misses = sample.iter().zip(is_hit).filter(|(_, is_hit)| !is_hit).map(|(kmer, _)| kmer);
        let misses: Vec<_> = misses.take(most_misses).collect();
        let last_tested =
            if misses.len() == most_misses { misses.last().copied() } else { sample.get(SAMPLED_KMERS - 1) };
        let hash_share = last_tested.map_or(1.0, |kmer| kmer.hash as f64 / u64::MAX as f64);
        let route_share = self.sample.offered.max(1) as f64 / self.kmers.max(1) as f64;

        let waiting = Mutex::new(misses.chunks(MISSES_AT_ONCE));
        let parts = on_threads(threads, || {
            let mut scanner = Scanner::new(references);
            let mut occurrences = 0u128;
            while let Some(some) = { lock(&waiting).next() } {
                let variants: Vec<_> = some.iter().flat_map(|kmer| variants(kmer.bases, k)).collect();
                let are_near = find(&mut scanner, &variants, 3 * k as usize)?;
                let near = some.iter().zip(are_near).filter(|(_, is_near)| *is_near);
                occurrences += near.map(|(kmer, _)| u128::from(kmer.count)).sum::<u128>();
            }
            Ok(occurrences)
        })?;
        Ok(parts.into_iter().sum::<u128>() as f64 / hash_share / route_share)
    }
}

/// The 3k k-mers that differ from `kmer` in one base.
fn variants(kmer: u128, k: u32) -> impl Iterator<Item = u128> {
    (0..k).flat_map(move |position| (1..4).map(move |change| kmer ^ change << (2 * position)))
}
