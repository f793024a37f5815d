//! K-mers that have been gathered for one partition, each with its row of samples, and the layer built from them.

use crate::engine::partitionwise::Site;
use crate::format::mapped::MAPPED_AROUND_BYTES;
use crate::format::{Block, Header};
use crate::index::builder::{EncodeValues, ValueRule};
use crate::index::counts::Counts;
use crate::index::draft::{BuiltLayer, Draft};
use crate::index::manifest::Preface;
use crate::index::rows::{RangedRows, RowId, RowTable};
use crate::kmer::superkmer::SuperKmer;
use crate::kmer::word::Word;
use crate::{Error, Result};

/// What encoding a shard's values takes for each k-mer: its row's id, and its share of the runs and the tables.
const VALUE_BYTES: u64 = 14;
/// What it takes for each distinct row of the shard: its entries in the hash tables that number sets and counts.
const DISTINCT_ROW_BYTES: u64 = 96;
/// What it takes for each sample that the shard has: a signature and a place, to choose the shard's order.
const SAMPLE_BYTES: u64 = 300;
/// Rows and k-mers are numbered in 32 bits, with room for one more shard.
const MOST_KMERS: usize = 1 << 31;

/// Super-k-mers that share no k-mer, and the row of each k-mer.
pub struct Gathered<W: Word> {
    pub superkmers: Vec<SuperKmer<W>>,
    /// One for each k-mer, in the order of the super-k-mers.
    pub row_ids: Vec<RowId>,
    pub rows: RowTable,
}

impl<W: Word> Gathered<W> {
    /// None yet, for an index with this many samples.
    pub fn new(samples: u32) -> Self {
        Self { superkmers: Vec::new(), row_ids: Vec::new(), rows: RowTable::new(samples) }
    }

    /// Takes in k-mers that were gathered apart.
    pub fn append(&mut self, other: &Self) {
        let first_row = self.rows.append(&other.rows);
        self.superkmers.extend_from_slice(&other.superkmers);
        self.row_ids.extend(other.row_ids.iter().map(|id| first_row + id));
    }

    /// Each super-k-mer with the rows of its k-mers.
    pub fn iter(&self) -> impl Iterator<Item = (&SuperKmer<W>, &[RowId])> {
        let mut row_ids = &self.row_ids[..];
        self.superkmers.iter().map(move |superkmer| {
            (superkmer, row_ids.split_off(..superkmer.span.kmers as usize).expect("each k-mer has a row"))
        })
    }

    /// Asks for the memory that it holds, with `more_bytes` beside it.
    pub fn require(&self, more_bytes: u64, site: &mut Site<'_, '_>) -> Result<()> {
        if self.row_ids.len().max(self.rows.rows()) >= MOST_KMERS {
            return Err(Error::failure("a partition has too many k-mers to work on at once; use a larger -p"));
        }
        let kmer_bytes = size_of_val(&self.superkmers[..]) + size_of_val(&self.row_ids[..]);
        site.require(kmer_bytes as u64 + self.rows.bytes() + more_bytes)
    }

    /// What [`encode_values`] takes for a shard of this many k-mers.
    pub fn encoding_bytes(&self, kmers: u64) -> u64 {
        let samples = u64::from(self.rows.samples());
        kmers * VALUE_BYTES + kmers.min(self.rows.rows() as u64) * DISTINCT_ROW_BYTES + samples * SAMPLE_BYTES
    }

    /// All blocks of the section with `header`, which has these k-mers as its one layer.
    pub fn into_section(self, header: Header, preface: &Preface, site: &mut Site<'_, '_>) -> Result<Vec<Block>> {
        Ok(match self.into_layer(header, 0, site)? {
            Some(layer) => preface.section(&header, vec![layer.entry], layer.blocks),
            None => preface.section(&header, Vec::new(), Vec::new()),
        })
    }

    /// Builds layer number `layer` of the section with `header`. `None` if there are no k-mers, or only for a plan.
    pub fn into_layer(mut self, header: Header, layer: usize, site: &mut Site<'_, '_>) -> Result<Option<BuiltLayer>> {
        if self.row_ids.is_empty() {
            return Ok(None);
        }
        let scheme = header.params.scheme;
        // A record has about half a byte for each base of a k-mer, with the ids of its rows.
        let record_bytes = self.superkmers.len() as u64 * u64::from(scheme.k() / 2);
        self.rows.forget();
        self.require(record_bytes, site)?;
        let mut draft = Draft::new(header.params, header.prefix(), self.row_ids.len() as u64);
        draft.reserve(record_bytes);
        let mut wide_ids = [0; 64];
        for (superkmer, row_ids) in self.iter() {
            wide_ids.iter_mut().zip(row_ids).for_each(|(wide_id, &id)| *wide_id = id.into());
            draft.shard_of(superkmer.route(scheme))?.push_each(superkmer, &wide_ids[..row_ids.len()]);
        }
        self.superkmers = Vec::new();
        self.row_ids = Vec::new();
        let encoding_bytes = site.threads.min(draft.shards()) as u64 * self.encoding_bytes(draft.largest_shard_kmers());
        // The rows are written out again, in the shards' blocks.
        self.require(draft.need(site.threads) + encoding_bytes + self.rows.bytes(), site)?;
        if site.sizing {
            return Ok(None);
        }
        let encode = |row_ids: &[u64]| encode_values(row_ids, &self.rows);
        let encode = has_values(&header, self.rows.samples()).then_some(&encode as &EncodeValues);
        let weight = |id: u64| self.rows.get(id as RowId).set.size().into();
        draft.finish(layer, ValueRule { weight: &weight, encode }, site.spread).map(Some)
    }
}

/// Whether the shards of an index have blocks of values.
pub fn has_values(header: &Header, samples: u32) -> bool {
    samples > 1 || header.params.layout.counts
}

/// The block of values for k-mers with these rows.
pub fn encode_values(row_ids: &[u64], rows: &RowTable) -> Vec<u8> {
    if rows.samples() > 1 {
        return RangedRows::encode(row_ids, rows);
    }
    let mut counts = Vec::with_capacity(row_ids.len());
    row_ids.iter().for_each(|&id| rows.get(id as RowId).for_each(|entry| counts.push(entry.count)));
    Counts::encode(&counts, None)
}

/// A dataset id for an index made from others, the same for all its partitions.
pub fn derived_dataset(origin: &serde_json::Value) -> u64 {
    xxhash_rust::xxh3::xxh3_64(origin.to_string().as_bytes())
}

/// The dataset id of an index with these samples, which is made of parts that have these ids.
pub fn merged_dataset(names: &[String], datasets: &[u64]) -> u64 {
    derived_dataset(&serde_json::json!([names, datasets]))
}

/// More than gathering and building the section with `header` takes in all but contrived cases, if its samples have
/// `kmers` k-mers there in all. It serves only to advise a budget.
pub fn guess_bytes(kmers: u64, samples: usize, header: &Header) -> u64 {
    let kmer_bytes = if header.params.scheme.k() < 32 { 88 } else { 152 };
    kmers * kmer_bytes + samples as u64 * SAMPLE_BYTES + 2 * MAPPED_AROUND_BYTES
}
