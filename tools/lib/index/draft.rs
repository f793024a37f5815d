//! Builds one layer of a partition from super-k-mers that share no k-mer.
//!
//! A [`Draft`] files them by shard, as records whose counts are the values to store. Each shard is then put in route
//! order, encoded as evidence, and given its values in the order in which the evidence numbers its k-mers.

use super::approx::Approx;
use super::dense::{self, Dense};
use super::exact::Exact;
use super::manifest::{LayerEntry, ShardId, ShardPayloads};
use super::perfect;
use crate::format::header::Evidence;
use crate::format::record::{self, CountArray, RecordBuilder, SuperKmerRecord};
use crate::format::{Block, Params, damaged};
use crate::kmer::bits::width_of;
use crate::kmer::route::{Prefix, Route};
use crate::kmer::simd::tuned;
use crate::kmer::superkmer::{Scheme, Span, SuperKmer};
use crate::kmer::word::{Bases, Word};
use crate::runtime::Spread;
use crate::runtime::memory::MAPPED_BYTES;
use crate::{Error, Result};

/// Shards hold from half this many k-mers to this many, on average: few enough to build in cache and to check in
/// microseconds when a lookup first touches one.
pub const SHARD_KMERS: u64 = 1 << 18;
/// The default of `--block-bits`, and the value for a dense shard's crowded minimizers.
pub const BLOCK_BITS: u8 = 3;
/// Joining super-k-mers takes quadratic time, so minimizers with more are left as they are.
const MOST_TO_JOIN: usize = 4 * dense::MOST_SUPERKMERS;

/// An exact table takes about this many bits per k-mer more than the records that it is made from.
const EXACT_GROWTH_BITS: u64 = 24;

/// Turns a value for each k-mer of a shard, in the order of their numbers, into its block of values.
pub type EncodeValues<'a> = dyn Fn(&[u64]) -> Vec<u8> + Sync + 'a;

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
        let bits = width_of(kmers.saturating_sub(1) / SHARD_KMERS).min(31 - partition.bits);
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
    /// Encoding the values takes `value_bytes` a k-mer.
    pub fn need<W: Word>(&self, threads: usize, value_bytes: u64) -> u64 {
        let layout = self.params.layout;
        // Each shard's records give way to its blocks, which for hashed evidence are larger by this much per k-mer.
        let growth_bits = match layout.evidence {
            Evidence::Exact => EXACT_GROWTH_BITS,
            _ => u64::from(layout.fingerprint_bits).saturating_sub(8),
        };
        let mut built_bytes = 0;
        let mut working_bytes = Vec::new();
        for Block { label, payload } in self.shards.iter().map(|shard| &shard.block) {
            let hashed_kmers =
                if layout.evidence == Evidence::Dense { self.crowded_kmers(label.kmers) } else { label.kmers };
            let sorting_bytes = label.records * size_of::<(Route, usize)>() as u64;
            let table_bytes = (hashed_kmers * perfect::BUILD_BYTES).max(label.kmers * value_bytes).max(sorting_bytes);
            let arranged_bytes = label.records * (size_of::<(Route, SuperKmer<W>)>() + size_of::<usize>()) as u64;
            let growth_bytes = label.kmers * growth_bits / 8;
            built_bytes += payload.len() as u64 + growth_bytes;
            working_bytes.push(arranged_bytes + table_bytes.saturating_sub(growth_bytes));
        }
        working_bytes.sort_unstable_by(|a, b| b.cmp(a));
        // The blocks lie among the freed tables of those before them, and leave holes.
        built_bytes * 9 / 8 + working_bytes.iter().take(threads).sum::<u64>()
    }

    /// A generous guess at the k-mers of a dense shard that have crowded minimizers. A shard far above the usual size is
    /// one such minimizer, and in a repetitive genome any shard may have many, the more the wider the window is.
    fn crowded_kmers(&self, kmers: u64) -> u64 {
        kmers.saturating_sub(SHARD_KMERS * 9 / 8).max(kmers * u64::from(self.params.scheme.window()) / 64)
    }

    /// The blocks of layer number `layer`. Without `encode`, it has no blocks of values.
    pub fn finish<W: Word>(self, layer: usize, encode: Option<&EncodeValues>, spread: Spread) -> Result<BuiltLayer> {
        let kmers = self.shards.iter().map(|shard| shard.block.label.kmers).sum();
        let shards = self.partition.overlapping(self.partition.bits + self.bits).zip(self.shards).enumerate().collect();
        let built = spread.map(shards, |(index, (prefix, shard))| {
            let payloads = build::<W>(&shard.block, prefix, &self.params, encode)?;
            Ok(payloads.into_blocks(ShardId { layer, index }, shard.block.label.kmers))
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

/// A shard's super-k-mers in the order of their k-mers' numbers: first those that a lookup scans, then those that it finds by
/// a perfect hash. The sources are the offsets of the records that they are made of, in the same order.
#[derive(Default)]
struct Arranged<W: Word> {
    scanned: Vec<(Route, SuperKmer<W>)>,
    scanned_sources: Vec<usize>,
    hashed: Vec<SuperKmer<W>>,
    hashed_sources: Vec<usize>,
}

/// Encodes one shard.
fn build<W: Word>(
    records: &Block,
    prefix: Prefix,
    params: &Params,
    encode: Option<&EncodeValues>,
) -> Result<ShardPayloads> {
    let &Params { scheme, layout, .. } = params;
    let kmers = records.label.kmers;
    if kmers >= dense::MOST_KMERS {
        return Err(Error::failure(format!(
            "{kmers} k-mers share a few minimizers, too many to index; use a larger -m"
        )));
    }
    let Arranged { scanned, scanned_sources, hashed, hashed_sources } = tuned!(
        scheme,
        W,
        #[inline(always)]
        |scheme| arrange::<W>(records, scheme, layout.evidence == Evidence::Dense),
    )?;
    let hashed_kmers = hashed.iter().map(|superkmer| u64::from(superkmer.span.kmers)).sum();
    let evidence = match layout.evidence {
        _ if kmers == 0 => Vec::new(),
        Evidence::Approx => Approx::encode(&hashed, kmers, scheme, layout.fingerprint_bits.into())?,
        Evidence::Exact => Exact::encode(&hashed, kmers, scheme, layout.block_bits.into())?,
        Evidence::Dense if hashed.is_empty() => Dense::encode(&scanned, &[], scheme, prefix),
        Evidence::Dense => {
            Dense::encode(&scanned, &Exact::encode(&hashed, hashed_kmers, scheme, BLOCK_BITS.into())?, scheme, prefix)
        }
    };
    let Some(encode) = encode else { return Ok(ShardPayloads { evidence, values: None }) };

    let mut values = tuned!(
        scheme,
        W,
        #[inline(always)]
        |scheme| values_of::<W>(records, [&scanned_sources, &hashed_sources], scheme),
    )?;
    if let Some(approx) = (layout.evidence == Evidence::Approx).then(|| Approx::parse(&evidence, kmers)).flatten() {
        let mut by_slot = vec![0; values.len()];
        approx.hash.slots(&hashed, scheme).zip(values).for_each(|((slot, _), value)| by_slot[slot] = value);
        values = by_slot;
    }
    Ok(ShardPayloads { evidence, values: Some(encode(&values)) })
}

/// The counts of the records at `sources`, in that order.
#[inline(always)]
fn values_of<W: Word>(records: &Block, sources: [&[usize]; 2], scheme: Scheme) -> Result<Vec<u64>> {
    // A record unpacks a whole array of counts, so there is room for one after the last k-mer.
    let mut values = vec![0; records.label.kmers as usize + size_of::<CountArray>() / 8];
    let mut done = 0;
    for sources in sources {
        for &source in sources {
            let record = SuperKmerRecord::<W>::take(&mut &records.payload[source..], scheme)?;
            let room = values[done..].first_chunk_mut().expect("the label counts the records' k-mers");
            done += record.counts.unpack(record.superkmer.span.kmers, room).len();
        }
    }
    values.truncate(done);
    Ok(values)
}

/// Puts a shard's records in route order, joins what can be joined, and sets the crowded minimizers apart.
#[inline(always)]
fn arrange<W: Word>(records: &Block, scheme: Scheme, dense: bool) -> Result<Arranged<W>> {
    let mut order = Vec::with_capacity(records.label.records as usize);
    let mut at = 0;
    record::for_each::<W>(
        &records.payload,
        scheme,
        #[inline(always)]
        |record, bytes| {
            order.push((record.superkmer.route(scheme), at));
            at += bytes.len();
            Ok(())
        },
    )?;
    order.sort_unstable_by_key(|&(route, at)| u128::from(route.0) << 64 | at as u128);
    let mut arranged = Arranged::<W>::default();
    let mut bucket = Vec::new();
    arranged.scanned.reserve(if dense { order.len() } else { 0 });
    for group in order.chunk_by(|a, b| a.0 == b.0) {
        let route = group[0].0;
        let first_scanned = arranged.scanned.len();
        let first_source = arranged.scanned_sources.len();
        if group.len() > MOST_TO_JOIN {
            arranged.hashed.reserve(group.len());
            for &(_, at) in group {
                arranged.hashed.push(SuperKmerRecord::<W>::take(&mut &records.payload[at..], scheme)?.superkmer);
                arranged.hashed_sources.push(at);
            }
        } else {
            for &(_, at) in group {
                bucket.push((SuperKmerRecord::<W>::take(&mut &records.payload[at..], scheme)?.superkmer, at));
            }
            join(&mut bucket, scheme, &mut arranged.scanned_sources, |superkmer| {
                arranged.scanned.push((route, superkmer))
            });
            if dense && arranged.scanned.len() - first_scanned <= dense::MOST_SUPERKMERS {
                continue;
            }
            arranged.hashed_sources.extend(arranged.scanned_sources.drain(first_source..));
            arranged.hashed.extend(arranged.scanned.drain(first_scanned..).map(|(_, superkmer)| superkmer));
        }
        // The mark of a crowded minimizer.
        arranged.scanned.extend(dense.then(|| (route, SuperKmer::default())));
    }
    Ok(arranged)
}

/// Empties `bucket`, joining super-k-mers end to end wherever they can be. Unitigs stop at each branch, but a super-k-mer need
/// not, and each super-k-mer saved is its flanks saved.
#[inline(always)]
fn join<W: Word>(
    bucket: &mut Vec<(SuperKmer<W>, usize)>,
    scheme: Scheme,
    sources: &mut Vec<usize>,
    mut each: impl FnMut(SuperKmer<W>),
) {
    if bucket.len() > 1 {
        bucket.sort_by_key(|(superkmer, _)| superkmer.span.offset);
    }
    while let Some((mut superkmer, source)) = bucket.pop() {
        sources.push(source);
        let follows = |superkmer: &SuperKmer<W>, next: &SuperKmer<W>| {
            next.span.offset + 1 == superkmer.span.last_offset()
                && superkmer.bases.skip(superkmer.span.kmers) == next.bases.first(scheme.k() - 1)
        };
        while let Some(index) = bucket.iter().position(|(next, _)| follows(&superkmer, next)) {
            let (next, source) = bucket.remove(index);
            let span = Span { kmers: superkmer.span.kmers + next.span.kmers, offset: superkmer.span.offset };
            superkmer = SuperKmer { bases: superkmer.bases | next.bases << (2 * superkmer.span.kmers), span };
            sources.push(source);
        }
        each(superkmer);
    }
}
