//! Builds one layer of a partition from super-k-mers that share no k-mer, and that come in any order.
//!
//! A [`Draft`] files them by shard, as records whose counts are the values to store. Each shard then goes to a
//! [builder](super::builder).

use super::builder::{self, BuildShard, ShardRecords, ValueRule};
use super::manifest::{LayerEntry, ShardId};
use crate::Result;
use crate::format::block::Totals;
use crate::format::header::Evidence;
use crate::format::record::RecordBuilder;
use crate::format::{Block, Params, damaged};
use crate::kmer::route::{Prefix, Route};
use crate::runtime::memory::MAPPED_BYTES;
use crate::runtime::{Spread, lock};
use std::sync::Mutex;

/// An exact table takes about this many bits per k-mer more than the records that it is made from.
const EXACT_GROWTH_BITS: u64 = 24;

/// The records of a layer, by shard. Their counts are the values, which may be ids of rows.
pub struct Draft {
    params: Params,
    partition: Prefix,
    bits: u32,
    shards: Vec<RecordBuilder>,
}

impl Draft {
    /// `kmers` is how many will be pushed, and decides the number of shards.
    pub fn new(params: Params, partition: Prefix, kmers: u64) -> Self {
        let bits = builder::shard_bits(partition, kmers);
        Self { params, partition, bits, shards: vec![RecordBuilder::new(params.scheme, 0, 0); 1 << bits] }
    }

    /// Makes room for about `bytes` of records, so that the shards seldom move as they grow. If there are many, each
    /// is mapped on its own, and gives its memory back as soon as it is built.
    pub fn reserve(&mut self, bytes: u64) {
        // A quarter more than their share, as shards differ in size.
        let share = (bytes + bytes / 4) >> self.bits;
        let each = if self.shards.len() > 4 { share.max(MAPPED_BYTES as u64) } else { share };
        self.shards.iter_mut().for_each(|shard| shard.block.payload.reserve(each as usize));
    }

    /// The number of shards.
    pub fn shards(&self) -> usize {
        self.shards.len()
    }

    /// The k-mers in the shard that has the most.
    pub fn largest_shard_kmers(&self) -> u64 {
        self.shards.iter().map(|shard| shard.block.label.kmers).max().unwrap_or(0)
    }

    /// The records of the shard that `route` leads to.
    #[inline(always)]
    pub fn shard_of(&mut self, route: Route) -> Result<&mut RecordBuilder> {
        if !self.partition.contains(route) {
            return Err(damaged("a k-mer is in the wrong partition"));
        }
        Ok(&mut self.shards[route.bits(self.partition.bits, self.bits) as usize])
    }

    /// Takes in a draft of the same layer that was filled on another thread.
    pub fn append(&mut self, other: Self) {
        for (ours, theirs) in self.shards.iter_mut().zip(other.shards) {
            ours.block.payload.extend_from_slice(&theirs.block.payload);
            ours.block.label.records += theirs.block.label.records;
            ours.block.label.kmers += theirs.block.label.kmers;
        }
    }

    /// The most memory that the draft and [`Draft::finish`] take together, with `threads` shards built at once.
    pub fn need(&self, threads: usize) -> u64 {
        let layout = self.params.layout;
        // Each shard's records give way to its blocks, which for hashed evidence are larger by this much per k-mer.
        let growth_bits = match layout.evidence {
            Evidence::Exact => EXACT_GROWTH_BITS,
            _ => u64::from(layout.fingerprint_bits).saturating_sub(8),
        };
        let mut built_bytes = 0;
        let mut working_bytes = Vec::new();
        for shard in &self.shards {
            let totals = Totals::from_iter([&shard.block]);
            let growth_bytes = totals.kmers * growth_bits / 8;
            built_bytes += totals.payload_bytes + growth_bytes;
            working_bytes.push(builder::guess_shard_bytes(&self.params, totals).saturating_sub(growth_bytes));
        }
        working_bytes.sort_unstable_by(|a, b| b.cmp(a));
        // The blocks lie among the freed tables of those before them, and leave holes.
        built_bytes * 9 / 8 + working_bytes.iter().take(threads).sum::<u64>()
    }

    /// The blocks of layer number `layer`.
    pub fn finish(self, layer: usize, rule: ValueRule<'_>, spread: Spread) -> Result<BuiltLayer> {
        let kmers = self.shards.iter().map(|shard| shard.block.label.kmers).sum();
        let shards = self.partition.overlapping(self.partition.bits + self.bits).zip(self.shards).enumerate().collect();
        let idle_builders = Mutex::new(Vec::<Box<dyn BuildShard>>::new());
        let built = spread.map(shards, |(index, (prefix, shard))| {
            let totals = Totals::from_iter([&shard.block]);
            let records = ShardRecords { payloads: &[&shard.block.payload], totals, prefix };
            let mut builder = lock(&idle_builders).pop().unwrap_or_else(|| builder::shard_builder(&self.params));
            // The memory was asked for beforehand.
            let payloads = builder.build(records, rule, &mut |_| Ok(()))?;
            lock(&idle_builders).push(builder);
            Ok(payloads.into_blocks(ShardId { layer, index }, totals.kmers))
        });
        let blocks = built.into_iter().collect::<Result<Vec<_>>>()?.into_iter().flatten().collect();
        Ok(BuiltLayer { entry: LayerEntry { shard_bits: self.bits, kmers }, blocks })
    }
}

/// A layer that is ready to be written.
pub struct BuiltLayer {
    pub entry: LayerEntry,
    pub blocks: Vec<Block>,
}
