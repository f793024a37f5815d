//! Finds each shard's records among the counted blocks of a partition.
//!
//! The blocks are in route order, so the first route of each tells which shards it may reach into. A shard takes the
//! blocks within it whole, and a part of the one at either end.

use crate::Result;
use crate::format::block::Totals;
use crate::format::record::SuperKmerRecord;
use crate::format::store::Stored;
use crate::format::{Block, Header, damaged};
use crate::index::builder::shard_bits;
use crate::index::manifest::LayerEntry;
use crate::kmer::route::{Prefix, Route};
use crate::kmer::simd::tuned;
use crate::kmer::superkmer::Scheme;
use crate::kmer::word::{Word, with_word};
use crate::runtime::pipeline::Weigh;
use std::ops::Range;
use std::sync::Arc;

/// Where a counted block lies, and what it holds.
#[derive(Clone, Copy)]
pub struct BlockOutline {
    /// The route of its first record.
    pub first_route: Route,
    /// Its sums.
    pub totals: Totals,
}

impl BlockOutline {
    /// `None` for a block with no records.
    pub fn of(block: &Block, scheme: Scheme) -> Result<Option<Self>> {
        if block.payload.is_empty() {
            return Ok(None);
        }
        let first_route = with_word!(scheme.k(), W => {
            SuperKmerRecord::<W>::take(&mut &block.payload[..], scheme)?.superkmer.route(scheme)
        });
        // Memory is set aside by these numbers, so they must be possible.
        let totals = Totals::from_iter([block]);
        if totals.records > totals.payload_bytes || totals.kmers > totals.records * u64::from(scheme.window()) {
            return Err(damaged("a block's totals are not those of its records"));
        }
        Ok(Some(Self { first_route, totals }))
    }
}

/// A counted block that waits in a store until its partition is complete.
#[derive(Clone)]
pub struct CountedBlock {
    /// Where it lies, and what it holds.
    pub outline: BlockOutline,
    /// Two shards may share it, and it goes when both are built.
    pub(super) stored: Arc<Stored>,
}

impl Weigh for CountedBlock {
    /// The store has counted its bytes already.
    fn weight(&self) -> usize {
        0
    }
}

/// The shards of one partition.
#[derive(Clone, Copy)]
pub struct Sharding {
    partition: Prefix,
    /// The one layer that they make.
    pub layer: LayerEntry,
}

impl Sharding {
    /// The shards of a section with this header and these blocks.
    pub fn new(header: &Header, outlines: impl Iterator<Item = BlockOutline>) -> Self {
        let kmers = sum(outlines).kmers;
        Self { partition: header.prefix(), layer: LayerEntry { shard_bits: shard_bits(header.prefix(), kmers), kmers } }
    }

    /// How many there are. A partition with no k-mers has none.
    pub fn shards(&self) -> usize {
        usize::from(self.layer.kmers > 0) << self.layer.shard_bits
    }

    /// The routes of one of them.
    pub fn prefix(&self, index: usize) -> Prefix {
        let bits = self.layer.shard_bits;
        Prefix { bits: self.partition.bits + bits, number: self.partition.number << bits | index as u32 }
    }
}

/// The sums over some blocks.
pub fn sum(outlines: impl Iterator<Item = BlockOutline>) -> Totals {
    let mut totals = Totals::default();
    outlines.for_each(|outline| totals.add(outline.totals));
    totals
}

/// Which of `blocks` may have records of `shard`: those that start in it, and the one before them.
pub fn blocks_of<B>(shard: Prefix, blocks: &[B], first_route: impl Fn(&B) -> Route) -> Range<usize> {
    let start = blocks.partition_point(|block| first_route(block) < shard.first()).saturating_sub(1);
    let end = blocks.partition_point(|block| first_route(block) <= shard.last());
    start..end.max(start)
}

/// Some records of a block that stand side by side.
pub struct BlockPart<'a> {
    /// Their bytes.
    pub payload: &'a [u8],
    /// Their sums.
    pub totals: Totals,
}

impl<'a> BlockPart<'a> {
    /// All of a block.
    pub fn whole(block: &'a Block) -> Self {
        Self { payload: &block.payload, totals: Totals::from_iter([block]) }
    }

    /// Takes the records with routes up to `last` off the front.
    pub fn take_up_to(&mut self, last: Route, scheme: Scheme) -> Result<Self> {
        let taken = with_word!(scheme.k(), W => {
            tuned!(scheme, W, #[inline(always)] |scheme| totals_up_to::<W>(self.payload, last, scheme))
        })?;
        let (front, rest) = self.payload.split_at(taken.payload_bytes as usize);
        self.payload = rest;
        self.totals.records = self.totals.records.saturating_sub(taken.records);
        self.totals.kmers = self.totals.kmers.saturating_sub(taken.kmers);
        self.totals.payload_bytes = rest.len() as u64;
        Ok(Self { payload: front, totals: taken })
    }
}

#[inline(always)]
fn totals_up_to<W: Word>(payload: &[u8], last: Route, scheme: Scheme) -> Result<Totals> {
    let mut totals = Totals::default();
    let mut rest = payload;
    while !rest.is_empty() {
        let superkmer = SuperKmerRecord::<W>::take(&mut rest, scheme)?.superkmer;
        if superkmer.route(scheme) > last {
            break;
        }
        totals.records += 1;
        totals.kmers += u64::from(superkmer.span.kmers);
        totals.payload_bytes = (payload.len() - rest.len()) as u64;
    }
    Ok(totals)
}
