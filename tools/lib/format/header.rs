//! The header of a section: its phase, its parameters and its partition.
//!
//! A header is one frame. Each phase copies the header that it reads and adds its own parameters, so any file tells how
//! it was made, and files that were made in different ways can be refused.

use super::damage::{cut_short, damaged};
use super::frame::{FRAME, seal, unseal};
use crate::kmer::entropy::{self, EntropyFilter};
use crate::kmer::route::Prefix;
use crate::kmer::simd::Simd;
use crate::kmer::splitter::Splitter;
use crate::kmer::superkmer::Scheme;
use crate::{Error, Result};
use serde_json::{Map, Value, json};

/// The newest version of the format that this release reads and writes. A section is marked with the oldest version
/// that describes it, so that older releases read whatever they can.
pub const VERSION: u16 = 2;

/// The first bytes of every section. The high byte and the line ends show up a transfer in text mode.
pub const MAGIC: [u8; 8] = *b"\x89OBI\r\n\x1a\n";
/// The largest p. Its 65,536 partitions are as many files as a folder and a workflow can comfortably take.
pub const MAX_PARTITION_BITS: u32 = 16;

/// What the file has in place of a partition's number, when the section covers them all.
const ALL_PARTITIONS: u32 = u32::MAX;
/// What the file has in place of the bits of a count, when each block chooses its own.
const AUTOMATIC_COUNT_BITS: u8 = u8::MAX;

/// What a file holds, by the phase that wrote it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Phase {
    /// Super-k-mers, in no order.
    Scatter = 1,
    /// Each distinct super-k-mer once, with its multiplicity.
    Derep,
    /// Each k-mer once, with its count.
    Count,
    /// The k-mers whose counts lie within the bounds.
    Compact,
    /// The unitigs of each partition.
    Unitig,
    /// The k-mer index.
    Mphf,
    /// An FM-index.
    Fm,
    /// A partition's sums for the distances between samples.
    Distance,
    /// The super-k-mers of a stitch, dealt out to ranges.
    Fragments,
    /// The parts of unitigs that a stitch has still to join.
    Patches,
}

/// The words that go with a phase, in names of files and in messages.
struct PhaseWords {
    name: &'static str,
    extension: &'static str,
    contents: &'static str,
    /// The tool that reads the phase's files.
    next_tool: &'static str,
}

impl Phase {
    /// The phases that turn reads into an index, in order.
    pub const CHAIN: [Self; 6] = [Self::Scatter, Self::Derep, Self::Count, Self::Compact, Self::Unitig, Self::Mphf];

    fn words(self) -> PhaseWords {
        let [name, extension, contents, next_tool] = match self {
            Self::Scatter => ["scatter", "skm", "scattered super-k-mers", "obi-derep"],
            Self::Derep => ["derep", "drp", "dereplicated super-k-mers", "obi-count"],
            Self::Count => ["count", "cnt", "counted k-mers", "obi-compact"],
            Self::Compact => ["compact", "cmp", "compacted k-mers", "obi-unitig"],
            Self::Unitig => ["unitig", "utg", "unitigs", "obi-mphf"],
            Self::Mphf => ["mphf", "obi", "a k-mer index", "obi-query"],
            Self::Fm => ["fmindex", "fmi", "an FM-index", "obi-locate"],
            Self::Distance => ["distance", "dst", "partial distance sums", "obi-distance --combine"],
            Self::Fragments => ["stitch", "frg", "the fragments of a stitch", "obi-stitch"],
            Self::Patches => ["stitch", "pat", "the patches of a stitch", "obi-stitch"],
        };
        PhaseWords { name, extension, contents, next_tool }
    }

    /// The name of the tool that writes it, without `obi-`.
    pub fn name(self) -> &'static str {
        self.words().name
    }

    /// The extension of its files, without the dot.
    pub fn extension(self) -> &'static str {
        self.words().extension
    }

    /// What its files hold, in words for a message.
    pub fn contents(self) -> &'static str {
        self.words().contents
    }

    /// Whether the file is read in place, and so has a directory of its blocks.
    pub fn is_mapped(self) -> bool {
        matches!(self, Self::Mphf | Self::Fm)
    }

    /// Refuses a file of this phase where one of `wanted` is needed.
    pub fn expect(self, wanted: Self) -> Result<()> {
        if self == wanted {
            return Ok(());
        }
        let PhaseWords { name, extension, contents, next_tool } = self.words();
        let maker = wanted.name();
        let wanted_extension = wanted.extension();
        Err(Error::failure(format!(
            "this holds {contents} (.{extension}, from obi-{name}) where a .{wanted_extension} file from obi-{maker} \
             is needed; give it to {next_tool}"
        )))
    }

    fn from_byte(byte: u8) -> Option<Self> {
        Self::CHAIN
            .into_iter()
            .chain([Self::Fm, Self::Distance, Self::Fragments, Self::Patches])
            .find(|phase| *phase as u8 == byte)
    }
}

/// How an index tells whether it holds a k-mer.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Evidence {
    /// Exact answers from the sequence, found by minimizer.
    #[default]
    Dense,
    /// Exact answers from the sequence, found by a perfect hash of each k-mer.
    Exact,
    /// A fingerprint per k-mer and no sequence, so there are false positives.
    Approx,
}

impl Evidence {
    /// Every kind, in the order of their numbers in a header.
    pub(crate) const ALL: [Self; 3] = [Self::Dense, Self::Exact, Self::Approx];

    /// The name that `--evidence` takes.
    pub fn name(self) -> &'static str {
        ["dense", "exact", "approx"][self as usize]
    }

    /// The oldest format version that describes this evidence as it is written today.
    pub(crate) fn format_version(self) -> u16 {
        if self == Self::Dense { 2 } else { 1 }
    }
}

/// The parameters of `obi-mphf`. Those that the evidence does not use are 0.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Layout {
    /// How the index tells whether it holds a k-mer.
    pub evidence: Evidence,
    /// Whether it keeps counts, or only presence.
    pub counts: bool,
    /// The bits per count. `None` lets each block choose.
    pub count_bits: Option<u8>,
    /// Exact evidence keeps an offset for every 2^`block_bits` chunks of sequence.
    pub block_bits: u8,
    /// The bits of each fingerprint of approximate evidence, b.
    pub fingerprint_bits: u8,
    /// The hits in a row that approximate evidence needs before it counts them, z.
    pub window: u8,
}

impl Layout {
    /// The share of absent k-mers that are hits. With a window it is a little above 2^−bz, as a k-mer may stand
    /// anywhere in the run.
    pub fn false_positive_rate(&self) -> f64 {
        let lone_rate = 0.5f64.powi(self.fingerprint_bits.into());
        let window = i32::from(self.window);
        if self.evidence == Evidence::Approx {
            lone_rate.powi(window) * (1.0 + f64::from(window - 1) * (1.0 - lone_rate))
        } else {
            0.0
        }
    }
}

/// Everything that decides a file's bytes but the data. Each phase fills in its own and passes the rest on.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Params {
    /// The format version of the section. Sections of different versions may belong together.
    pub version: u16,
    /// The lengths k and m.
    pub scheme: Scheme,
    /// There are 2^p partitions, and this is p.
    pub partition_bits: u32,
    /// The threshold of the entropy filter. It is 0 when the filter is off, and then the level is 0 too.
    pub entropy: f64,
    /// The longest words that the entropy score looks at.
    pub entropy_level: u32,
    /// The least count that compact kept.
    pub min_count: u64,
    /// The greatest count that compact kept.
    pub max_count: u64,
    /// The form of the index.
    pub layout: Layout,
}

impl Default for Params {
    fn default() -> Self {
        Self::new(Scheme::DEFAULT, 0, 0.0, 0).expect("these are valid")
    }
}

impl Params {
    /// Checks the parameters of a scatter. Those of the later phases start at their defaults.
    pub fn new(scheme: Scheme, partition_bits: u32, entropy: f64, entropy_level: u32) -> Result<Self> {
        let most_level = (entropy::MAX_LEVEL as u32).min(scheme.k() - 1);
        if partition_bits > MAX_PARTITION_BITS {
            return Err(Error::usage(format!("p must be from 0 to {MAX_PARTITION_BITS}, not {partition_bits}")));
        } else if !(0.0..1.0).contains(&entropy) {
            return Err(Error::usage(format!("the entropy threshold must be at least 0 and below 1, not {entropy}")));
        } else if entropy > 0.0 && !(1..=most_level).contains(&entropy_level) {
            return Err(Error::usage(format!("the entropy level must be from 1 to {most_level}, not {entropy_level}")));
        }
        let filtered = entropy > 0.0;
        let entropy = if filtered { entropy } else { 0.0 };
        let entropy_level = if filtered { entropy_level } else { 0 };
        let layout = Layout::default();
        Ok(Self {
            version: 1,
            scheme,
            partition_bits,
            entropy,
            entropy_level,
            min_count: 1,
            max_count: u64::MAX,
            layout,
        })
    }

    /// A splitter that applies the entropy filter.
    pub fn splitter(&self) -> Splitter {
        let k = self.scheme.k() as usize;
        let simd = Simd::chosen();
        Splitter::new(self.scheme, EntropyFilter::new(k, self.entropy, self.entropy_level as usize, simd), simd)
    }

    /// The parameters that a file of `phase` has, by the names of their flags.
    pub fn describe(&self, phase: Phase) -> Map<String, Value> {
        let layout = self.layout;
        let index = phase == Phase::Mphf;
        let approx = index && layout.evidence == Evidence::Approx;
        let all = [
            ("k", true, json!(self.scheme.k())),
            ("m", true, json!(self.scheme.m())),
            ("partition_bits", true, json!(self.partition_bits)),
            ("entropy", true, json!(self.entropy)),
            ("entropy_level", true, json!(self.entropy_level)),
            ("min_count", phase >= Phase::Compact, json!(self.min_count)),
            ("max_count", phase >= Phase::Compact, json!((self.max_count < u64::MAX).then_some(self.max_count))),
            ("evidence", index, json!(layout.evidence.name())),
            ("counts", index, json!(layout.counts)),
            ("count_bits", index, json!(layout.count_bits)),
            ("block_bits", index && layout.evidence == Evidence::Exact, json!(layout.block_bits)),
            ("fingerprint_bits", approx, json!(layout.fingerprint_bits)),
            ("window", approx, json!(layout.window)),
        ];
        let applying = all.into_iter().filter(|(_, applies, _)| *applies && phase != Phase::Fm);
        applying.map(|(name, _, value)| (name.to_owned(), value)).collect()
    }

    /// Refuses parameters that differ from those of `other`, which came from `other_name`.
    pub fn expect(&self, other: &Self, other_name: &str) -> Result<()> {
        if *self == (Self { version: self.version, ..*other }) {
            return Ok(());
        }
        let ours = self.describe(Phase::Mphf);
        let theirs = other.describe(Phase::Mphf);
        let (name, value) =
            ours.iter().find(|(name, value)| theirs.get(*name) != Some(value)).ok_or(damaged("header"))?;
        let flag = if name == "partition_bits" { "p (partition_bits)" } else { name };
        Err(Error::failure(format!(
            "{flag} is {value} here but {} in {other_name}; make both with the same parameters",
            theirs[name]
        )))
    }
}

/// What a section says of itself before its first block.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Header {
    /// The phase that wrote the section.
    pub phase: Phase,
    /// The parameters of that phase and of those before it.
    pub params: Params,
    /// `None` for a scatter's stream, which has the blocks of all partitions in one section.
    pub partition: Option<u32>,
}

/// A header as it lies in the file.
#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
struct HeaderFields {
    magic: [u8; 8],
    version: u16,
    phase: u8,
    k: u8,
    m: u8,
    partition_bits: u8,
    entropy_level: u8,
    evidence: u8,
    partition: u32,
    counts: u8,
    count_bits: u8,
    block_bits: u8,
    fingerprint_bits: u8,
    entropy: f64,
    min_count: u64,
    max_count: u64,
    window: u8,
    spare: [u8; 7],
    checksum: u64,
}

impl Header {
    /// The routes that the section covers.
    pub fn prefix(&self) -> Prefix {
        self.partition.map_or(Prefix::default(), |number| Prefix { bits: self.params.partition_bits, number })
    }

    pub(super) fn to_frame(self) -> [u8; FRAME] {
        let params = self.params;
        let layout = self.params.layout;
        seal(HeaderFields {
            magic: MAGIC,
            version: params.version,
            phase: self.phase as u8,
            k: params.scheme.k() as u8,
            m: params.scheme.m() as u8,
            partition_bits: params.partition_bits as u8,
            entropy_level: params.entropy_level as u8,
            evidence: layout.evidence as u8,
            partition: self.partition.unwrap_or(ALL_PARTITIONS),
            counts: layout.counts.into(),
            count_bits: layout.count_bits.unwrap_or(AUTOMATIC_COUNT_BITS),
            block_bits: layout.block_bits,
            fingerprint_bits: layout.fingerprint_bits,
            entropy: params.entropy,
            min_count: params.min_count,
            max_count: params.max_count,
            window: layout.window,
            spare: [0; 7],
            checksum: 0,
        })
    }

    /// Reads the header at the start of `bytes`, which are fewer than a frame only where the file ends.
    pub(super) fn parse(bytes: &[u8]) -> Result<Self> {
        if bytes.is_empty() {
            return Err(Error::damaged("there is no data; if this is a pipe, the tool before it failed"));
        } else if !MAGIC.starts_with(&bytes[..bytes.len().min(8)]) {
            let message =
                "this is not an obi file, or its header is damaged; sequences go to obi-scatter or obi-build first";
            return Err(if lacks_only_its_magic(bytes) { Error::damaged(message) } else { Error::failure(message) });
        }
        let frame = bytes.first_chunk().ok_or_else(cut_short)?;
        // A later version may check its header in another way, so the version comes first.
        let version = u16::from_le_bytes([frame[8], frame[9]]);
        if version > VERSION {
            return Err(Error::failure(format!(
                "this file has format version {version}, newer than the version {VERSION} that this release reads; \
                 upgrade obi"
            )));
        }
        Self::from_fields(unseal(frame, "a header")?).ok_or_else(|| damaged("a header has impossible parameters"))
    }

    /// `None` if a field has a value that no writer gives it.
    fn from_fields(fields: HeaderFields) -> Option<Self> {
        let scheme = Scheme::new(fields.k.into(), Some(fields.m.into())).ok()?;
        let layout = Layout {
            evidence: *Evidence::ALL.get(fields.evidence as usize)?,
            counts: fields.counts != 0,
            count_bits: (fields.count_bits != AUTOMATIC_COUNT_BITS).then_some(fields.count_bits),
            block_bits: fields.block_bits,
            fingerprint_bits: fields.fingerprint_bits,
            window: fields.window,
        };
        let scatter = Params::new(scheme, fields.partition_bits.into(), fields.entropy, fields.entropy_level.into());
        let params = Params {
            version: fields.version,
            min_count: fields.min_count,
            max_count: fields.max_count,
            layout,
            ..scatter.ok()?
        };
        let phase = Phase::from_byte(fields.phase)?;
        let partition = Some(fields.partition).filter(|&number| number != ALL_PARTITIONS);
        let sound = partition.map_or(phase == Phase::Scatter, |number| number >> params.partition_bits == 0)
            && fields.version > 0
            && layout.count_bits.is_none_or(|bits| bits <= 64)
            && layout.block_bits <= 16
            && layout.fingerprint_bits <= 32;
        sound.then_some(Self { phase, params, partition })
    }
}

/// Whether `bytes` would start with a sound header if their first eight were right. That tells a damaged file of ours
/// from a file of another kind.
fn lacks_only_its_magic(bytes: &[u8]) -> bool {
    let Some(mut frame) = bytes.first_chunk::<FRAME>().copied() else { return false };
    frame[..MAGIC.len()].copy_from_slice(&MAGIC);
    seal(frame) == frame
}
