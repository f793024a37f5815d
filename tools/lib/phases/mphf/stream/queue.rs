//! The shards that wait to be built, and the output that waits to be written.
//!
//! Partitions join at the back. Handing out a shard also gives it a place in the output, so the sections come out in
//! order, however the shards finish.

use super::super::Mphf;
use super::super::shards::{CountedBlock, Sharding, blocks_of};
use crate::format::store::Stored;
use crate::format::{Header, Item};
use crate::kmer::route::Prefix;
use std::collections::VecDeque;

/// A partition whose blocks are all there.
struct WholePartition {
    /// The header of its section of the index.
    header: Header,
    dataset: u64,
    sharding: Sharding,
    /// The blocks that the shards still to be handed out may need.
    blocks: VecDeque<CountedBlock>,
    next_shard: usize,
}

/// A shard to build.
pub struct ShardTask {
    /// The number of its place in the output.
    pub place: u64,
    /// Its number in its partition.
    pub index: usize,
    pub prefix: Prefix,
    pub blocks: Vec<CountedBlock>,
}

/// A part of the output.
pub enum DueOutput {
    /// The start of a section, or its manifest.
    Mark(Item),
    /// The blocks of a shard.
    Shard(Vec<Stored>),
    /// The end of a section, whose shards must have this many k-mers in all.
    End { dataset: u64, kmers: u64 },
}

/// What all threads share.
#[derive(Default)]
pub struct ShardQueue {
    partitions: VecDeque<WholePartition>,
    /// Shards that were handed out, and found too little memory.
    pub postponed: Vec<ShardTask>,
    /// The output from place number `written` on. A shard has `None` until it is built.
    outputs: VecDeque<Option<DueOutput>>,
    written: u64,
    /// The shards that are being built.
    pub building: usize,
    /// Whether a thread has failed, so that the others need not go on.
    pub failed: bool,
}

impl ShardQueue {
    /// Adds a partition, whose blocks are in route order.
    pub fn push(&mut self, header: Header, dataset: u64, blocks: Vec<CountedBlock>) {
        let sharding = Sharding::new(&header, blocks.iter().map(|block| block.outline));
        self.partitions.push_back(WholePartition { header, dataset, sharding, blocks: blocks.into(), next_shard: 0 });
    }

    /// Hands out the next shard, and puts the marks of the sections on the way there in the output. It stops at a
    /// partition with no shards, so that its marks can be written.
    pub fn next_task(&mut self, mphf: &Mphf) -> Option<ShardTask> {
        let partition = self.partitions.front_mut()?;
        let sharding = partition.sharding;
        let index = partition.next_shard;
        if index == 0 {
            let manifest = mphf.manifest((sharding.shards() > 0).then_some(sharding.layer));
            let marks = [Item::Begin(partition.header), Item::Block(manifest)];
            self.outputs.extend(marks.map(|item| Some(DueOutput::Mark(item))));
        }
        let task = (index < sharding.shards()).then(|| {
            let prefix = sharding.prefix(index);
            let needed = blocks_of(prefix, partition.blocks.make_contiguous(), |block| block.outline.first_route);
            let blocks = partition.blocks.range(needed.clone()).cloned().collect();
            // The last block may reach into the next shard.
            partition.blocks.drain(..needed.end.saturating_sub(1));
            self.outputs.push_back(None);
            ShardTask { place: self.written + self.outputs.len() as u64 - 1, index, prefix, blocks }
        });
        partition.next_shard += 1;
        if partition.next_shard >= sharding.shards() {
            self.outputs.push_back(Some(DueOutput::End { dataset: partition.dataset, kmers: sharding.layer.kmers }));
            self.partitions.pop_front();
        }
        task
    }

    /// Whether any partition has yet to be handed out in full.
    pub fn has_partitions(&self) -> bool {
        !self.partitions.is_empty()
    }

    /// Takes in the blocks of the shard with this place in the output.
    pub fn hand_in(&mut self, place: u64, blocks: Vec<Stored>) {
        self.outputs[(place - self.written) as usize] = Some(DueOutput::Shard(blocks));
    }

    /// The next part of the output, if it is there.
    pub fn next_output(&mut self) -> Option<DueOutput> {
        let output = self.outputs.front_mut()?.take()?;
        self.outputs.pop_front();
        self.written += 1;
        Some(output)
    }

    /// The parts of the output that have a place, and have not been written.
    pub fn unwritten(&self) -> usize {
        self.outputs.len()
    }
}
