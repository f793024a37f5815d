//! Something of the caller's for each shard of an index, such as a counter per k-mer, which all threads update.
//!
//! Hits come in batches from few shards, so one lock is taken for many of them.

use crate::index::finder::Match;
use crate::index::manifest::ShardId;
use crate::index::partition::Partition;
use crate::index::set::PartitionSet;
use crate::index::shard::Shard;
use crate::kmer::route::{Prefix, Route};
use crate::runtime::{lock, on_threads};
use crate::{Error, Result};
use std::sync::Mutex;

/// What a shard takes beside the caller's own tables: its entry here, and its parsed form in the index.
const ENTRY_BYTES: u64 = 1024;
/// A batch that changes its shard more often than this is sorted first.
const MOST_SHARD_CHANGES: usize = 8;

struct Entry<'a, T> {
    partition: &'a Partition,
    layer: usize,
    first_route: Route,
    state: Mutex<T>,
}

impl<'a, T> Entry<'a, T> {
    fn shard(&self) -> Result<&'a Shard<'a>> {
        Ok(self.partition.shard_at(self.layer, self.first_route)?.expect("the partition listed this layer"))
    }
}

/// A `T` for each shard of a whole index.
pub struct Ledger<'a, T> {
    /// By layer, and then by route.
    entries: Vec<Entry<'a, T>>,
}

/// The shards in all layers of an index.
pub fn shard_count(index: &PartitionSet) -> u64 {
    Partition::all_shards(&index.partitions).count() as u64
}

/// The memory of a ledger for `index`, apart from what each `T` points to.
pub fn bytes(index: &PartitionSet) -> u64 {
    shard_count(index) * ENTRY_BYTES
}

/// Refuses an index whose false hits would be taken for evidence.
pub fn expect_exact_answers(index: &PartitionSet) -> Result<()> {
    if index.params.layout.evidence == crate::Evidence::Approx {
        let cause = "this index has approx evidence, whose false hits would bias the result";
        return Err(Error::failure(cause).with_cure("build it with --evidence dense or exact").at(&index.name));
    }
    Ok(())
}

impl<'a, T: Send> Ledger<'a, T> {
    /// Every shard starts with the default.
    pub fn new(index: &'a PartitionSet) -> Self
    where
        T: Default,
    {
        Self::of_states(index, std::iter::repeat_with(T::default))
    }

    /// Every shard starts with what `start` makes of the number of its k-mers.
    pub fn with(index: &'a PartitionSet, mut start: impl FnMut(u64) -> Result<T>) -> Result<Self> {
        let states =
            Partition::all_shards(&index.partitions).map(|(partition, id)| start(partition.shard_size(id)?.kmers));
        Ok(Self::of_states(index, states.collect::<Result<Vec<_>>>()?.into_iter()))
    }

    fn of_states(index: &'a PartitionSet, states: impl Iterator<Item = T>) -> Self {
        let entry = |((partition, id), state): ((&'a Partition, ShardId), T)| {
            let shard_bits = partition.layer(id.layer).shard_bits;
            let number = partition.prefix.number << shard_bits | id.index as u32;
            let first_route = Prefix { bits: partition.prefix.bits + shard_bits, number }.first();
            Entry { partition, layer: id.layer, first_route, state: Mutex::new(state) }
        };
        let mut entries: Vec<_> = Partition::all_shards(&index.partitions).zip(states).map(entry).collect();
        entries.sort_by_key(|entry| (entry.layer, entry.first_route.0));
        Self { entries }
    }

    /// Calls `update` with the state of each shard that has hits, and with those hits.
    #[inline(always)]
    pub fn record<'s>(&self, hits: &[Match<'s>], mut update: impl FnMut(&mut T, &[Match<'s>])) {
        let same_shard = |a: &Match<'s>, b: &Match<'s>| std::ptr::eq(a.shard, b.shard);
        let mut sorted = Vec::new();
        if hits.chunk_by(same_shard).nth(MOST_SHARD_CHANGES).is_some() {
            sorted.extend_from_slice(hits);
            sorted.sort_unstable_by_key(|hit| std::ptr::from_ref(hit.shard));
        }
        for own in if sorted.is_empty() { hits } else { &sorted }.chunk_by(same_shard) {
            let key = (own[0].shard.id.layer, own[0].shard.prefix.first().0);
            let place = self.entries.partition_point(|entry| (entry.layer, entry.first_route.0) < key);
            update(&mut lock(&self.entries[place].state), own);
        }
    }

    /// Calls `work` with every shard and its state, on `threads` threads. Returns what each thread made of `start`.
    pub fn fold<S: Send>(
        &self,
        threads: usize,
        start: impl Fn() -> S + Sync,
        work: impl Fn(&mut S, &'a Shard<'a>, &mut T) -> Result<()> + Sync,
    ) -> Result<Vec<S>> {
        let waiting = Mutex::new(self.entries.iter());
        on_threads(threads, || {
            let mut own = start();
            while let Some(entry) = { lock(&waiting).next() } {
                work(&mut own, entry.shard()?, &mut lock(&entry.state))?;
            }
            Ok(own)
        })
    }
}
