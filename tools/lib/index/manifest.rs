//! The first block of an index section, which tells its samples and layers, and the keys of the other blocks.

use super::names::{EncodedNames, MOST_SAMPLES, NamesDigest};
use crate::format::block::{Label, Totals};
use crate::format::header::Evidence;
use crate::format::mapped::Section;
use crate::format::{Block, Header, damaged};
use crate::{Error, Result};
use serde::{Deserialize, Serialize};

/// The key of the manifest's block.
pub const MANIFEST_KEY: u64 = 0;
/// More layers than any release stacks, and few enough for the keys of their blocks.
const MOST_LAYERS: usize = 64;

/// What a section holds. It is stored as JSON.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Manifest {
    /// The name of a lone sample, which is empty if it was given none. In format version 1, the names of any number.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub samples: Vec<String>,
    /// Stands for the names of several samples, which have [a block of their own](super::names).
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub names: Option<NamesDigest>,
    pub layers: Vec<LayerEntry>,
}

/// One layer of a partition.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct LayerEntry {
    /// The bits of the route, after the partition's, that name a shard.
    pub shard_bits: u32,
    pub kmers: u64,
}

impl Manifest {
    /// The manifest of one sample, with no layers yet.
    pub fn lone(name: &str) -> Self {
        Self { samples: vec![name.to_owned()], ..Self::default() }
    }

    /// The block that stores it.
    pub fn to_block(&self) -> Block {
        Block::keyed(MANIFEST_KEY, serde_json::to_vec(self).expect("names and numbers make valid JSON"))
    }

    /// The number of samples.
    pub fn sample_count(&self) -> usize {
        self.names.map_or(self.samples.len(), |names| names.samples as usize)
    }

    fn names_digest(&self) -> NamesDigest {
        self.names.unwrap_or_else(|| EncodedNames::new(&self.samples).digest)
    }

    /// Refuses the manifest of the partition with `header` if it names other samples than this one.
    pub fn expect_same_samples(&self, other: &Self, header: &Header) -> Result<()> {
        if (&self.samples, self.names) == (&other.samples, other.names) || self.names_digest() == other.names_digest() {
            return Ok(());
        }
        Err(Error::failure(format!(
            "partition {} has other sample names than those before it; build them all with the same --sample",
            header.prefix().number
        )))
    }

    /// Reads the payload of its block.
    pub fn from_payload(payload: &[u8]) -> Result<Self> {
        let is_sound = |manifest: &Self| {
            (1..=MOST_SAMPLES).contains(&manifest.sample_count()) && manifest.layers.len() < MOST_LAYERS
        };
        let manifest = serde_json::from_slice(payload).ok().filter(is_sound);
        manifest.ok_or_else(|| damaged("the list of samples and layers is not valid"))
    }

    /// As [`Manifest::from_payload`], and checks that `section` has room for the layers.
    pub fn parse(payload: &[u8], section: &Section) -> Result<Self> {
        let blocks = section.keys().count() as u64;
        let free_bits = 31 - section.header.params.partition_bits;
        let fits = |layer: &LayerEntry| {
            layer.shard_bits <= free_bits && 1 << layer.shard_bits < blocks && layer.kmers >> 48 == 0
        };
        let manifest = Self::from_payload(payload).map_err(|error| error.at(section.place()))?;
        if !manifest.layers.iter().all(fits) {
            return Err(damaged("the list of layers is not valid").at(section.place()));
        }
        Ok(manifest)
    }
}

/// Puts the manifest, and the names where they are due, before the other blocks of each section of an index.
#[derive(Clone)]
pub enum Preface {
    /// The name of one sample is stored as in format version 1.
    Lone(String),
    Many(EncodedNames),
}

impl Preface {
    /// The preface for an index with these samples.
    pub fn new(names: &[String]) -> Self {
        match names {
            [name] => Self::Lone(name.clone()),
            _ => Self::Many(EncodedNames::new(names)),
        }
    }

    /// The oldest format version that describes such an index with this evidence.
    pub fn version(&self, evidence: Evidence) -> u16 {
        match self {
            Self::Lone(_) => evidence.format_version(),
            Self::Many(_) => 2,
        }
    }

    /// The first blocks of a section of partial sums. Those are used only all together, so only the first partition has
    /// the names.
    pub fn of_sums(&self, header: &Header) -> Vec<Block> {
        let mut blocks = self.section(header, Vec::new(), Vec::new());
        blocks.truncate(if header.prefix().number == 0 { 2 } else { 1 });
        blocks
    }

    /// All blocks of the section with `header`, from those of its layers.
    pub fn section(&self, header: &Header, layers: Vec<LayerEntry>, blocks: Vec<Block>) -> Vec<Block> {
        let mut section = Vec::with_capacity(blocks.len() + 2);
        match self {
            Self::Lone(name) => section.push(Manifest { layers, ..Manifest::lone(name) }.to_block()),
            Self::Many(names) => {
                section.push(Manifest { samples: Vec::new(), names: Some(names.digest), layers }.to_block());
                section.extend(names.block_for(header, Totals::from_iter(&blocks).payload_bytes));
            }
        }
        section.extend(blocks);
        section
    }
}

/// Names a shard within its partition.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ShardId {
    pub layer: usize,
    /// Its place among the layer's shards.
    pub index: usize,
}

impl ShardId {
    /// The key of the block with the shard's evidence.
    pub fn evidence_key(self) -> u64 {
        (self.layer as u64 + 1) << 40 | (self.index as u64) << 1
    }

    /// The key of the block with the shard's values.
    pub fn values_key(self) -> u64 {
        self.evidence_key() + 1
    }
}

/// A shard that is ready to be written.
pub struct ShardPayloads {
    pub evidence: Vec<u8>,
    /// `None` for one sample without counts.
    pub values: Option<Vec<u8>>,
}

impl ShardPayloads {
    /// The blocks of a shard with this many k-mers.
    pub fn into_blocks(self, id: ShardId, kmers: u64) -> Vec<Block> {
        let label = Label { key: id.evidence_key(), kmers, ..Label::default() };
        let values = self.values.map(|values| Block::keyed(id.values_key(), values));
        std::iter::once(Block { label, payload: self.evidence }).chain(values).collect()
    }
}
