//! One mapped partition of an index: a stack of layers that share no k-mer.

use super::counts::Counts;
use super::manifest::{LayerEntry, evidence_key};
use super::rows::Rows;
use super::shard::{Shard, Values};
use crate::Result;
use crate::format::damaged;
use crate::format::mapped::Section;
use crate::kmer::route::{Prefix, Route};
use std::sync::OnceLock;

struct Layer {
    entry: LayerEntry,
    /// These borrow from the partition's section, not for ever, and are handed out only for the life of `&self`.
    shards: Box<[OnceLock<Result<Box<Shard<'static>>>>]>,
}

pub struct Partition {
    layers: Vec<Layer>,
    pub prefix: Prefix,
    samples: usize,
    section: Section,
}

impl Partition {
    pub(super) fn new(section: Section, layers: &[LayerEntry], samples: usize) -> Self {
        let layer = |&entry: &LayerEntry| Layer {
            entry,
            shards: (0..1 << entry.shard_bits).map(|_| OnceLock::new()).collect(),
        };
        Self { layers: layers.iter().map(layer).collect(), prefix: section.header.prefix(), samples, section }
    }

    pub fn section(&self) -> &Section {
        &self.section
    }

    pub fn layers(&self) -> impl ExactSizeIterator<Item = LayerEntry> {
        self.layers.iter().map(|layer| layer.entry)
    }

    pub fn layer(&self, number: usize) -> LayerEntry {
        self.layers[number].entry
    }

    pub fn kmers(&self) -> u64 {
        self.layers().map(|layer| layer.kmers).sum()
    }

    /// The shard of a layer that `route` leads to, checked on first use and then kept. `None` past the last layer.
    #[inline(always)]
    pub fn shard_at(&self, layer: usize, route: Route) -> Result<Option<&Shard<'_>>> {
        let Some(Layer { entry, shards }) = self.layers.get(layer) else { return Ok(None) };
        let index = route.bits(self.prefix.bits, entry.shard_bits) as usize;
        let shard = shards[index].get_or_init(|| {
            // SAFETY: the shard borrows the map, which never moves and which `self.section` keeps for as long as
            // `self.layers` lives.
            self.shard(layer, index)
                .map(|shard| Box::new(unsafe { std::mem::transmute::<Shard<'_>, Shard<'static>>(shard) }))
        });
        shard.as_deref().map(Some).map_err(Clone::clone)
    }

    /// Checks and parses a shard, for a caller that goes through it once.
    pub fn shard(&self, layer: usize, index: usize) -> Result<Shard<'_>> {
        let (params, key) = (&self.section.header.params, evidence_key(layer, index));
        let (kmers, bits) = (self.section.label(key)?.0.kmers, self.layers[layer].entry.shard_bits);
        let invalid = || damaged("an index block is not valid").at(self.section.place());
        let values = match (self.samples, params.layout.counts) {
            (1, false) => None,
            (1, true) => Some(Values::One(Counts::parse(self.section.block(key + 1)?, kmers).ok_or_else(invalid)?)),
            (_, counts) => {
                Some(Values::Many(Rows::parse(self.section.block(key + 1)?, kmers, counts).ok_or_else(invalid)?))
            }
        };
        let prefix = Prefix { bits: self.prefix.bits + bits, number: self.prefix.number << bits | index as u32 };
        Shard::parse(self.section.block(key)?, values, kmers, (layer, prefix), params).ok_or_else(invalid)
    }

    /// The layer and the index of each shard that has routes of `range`.
    pub fn shards_in(&self, range: Prefix) -> impl Iterator<Item = (usize, usize)> {
        let range = if range.bits > self.prefix.bits { range } else { self.prefix };
        self.layers.iter().enumerate().flat_map(move |(number, layer)| {
            let bits = layer.entry.shard_bits;
            range.overlapping(self.prefix.bits + bits).map(move |shard| (number, shard.number as usize & !(!0 << bits)))
        })
    }

    /// Every shard of some partitions, in order.
    pub fn all_shards(partitions: &[Self]) -> impl Iterator<Item = (&Self, (usize, usize))> {
        partitions
            .iter()
            .flat_map(|partition| partition.shards_in(partition.prefix).map(move |shard| (partition, shard)))
    }

    /// Calls `each` with a shard, and then lets go of its pages.
    pub fn with_shard<T>(
        &self,
        (layer, index): (usize, usize),
        each: impl FnOnce(&Shard<'_>) -> Result<T>,
    ) -> Result<T> {
        let result = each(&self.shard(layer, index)?);
        self.section.release();
        result
    }

    /// The k-mers in a shard, and the bytes of its blocks.
    pub fn shard_size(&self, (layer, index): (usize, usize)) -> Result<(u64, u64)> {
        let key = evidence_key(layer, index);
        let (label, bytes) = self.section.label(key)?;
        Ok((label.kmers, bytes + self.section.label(key + 1).map_or(0, |(_, bytes)| bytes)))
    }
}
