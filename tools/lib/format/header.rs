//! The header of a section: its phase, its parameters and its partition.

use super::{FRAME, VERSION, damaged, seal, unseal};
use crate::kmer::entropy::{self, EntropyFilter};
use crate::kmer::route::Prefix;
use crate::kmer::simd::Simd;
use crate::kmer::splitter::Splitter;
use crate::kmer::superkmer::Scheme;
use crate::{Error, Result};
use serde_json::{Map, Value, json};

/// The high byte and the line ends show up a transfer in text mode.
pub const MAGIC: [u8; 8] = *b"\x89OBI\r\n\x1a\n";
pub const MAX_PARTITION_BITS: u32 = 16;

/// What a file holds, by the phase that wrote it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Phase {
    Scatter = 1,
    Derep,
    Count,
    Compact,
    Unitig,
    Mphf,
    Fm,
    Distance,
}

impl Phase {
    /// The phases that turn reads into an index, in order.
    pub const CHAIN: [Self; 6] = [Self::Scatter, Self::Derep, Self::Count, Self::Compact, Self::Unitig, Self::Mphf];

    /// The name, the extension, the contents, and the tool that reads it.
    fn facts(self) -> [&'static str; 4] {
        match self {
            Self::Scatter => ["scatter", "skm", "scattered super-k-mers", "obi-derep"],
            Self::Derep => ["derep", "drp", "dereplicated super-k-mers", "obi-count"],
            Self::Count => ["count", "cnt", "counted k-mers", "obi-compact"],
            Self::Compact => ["compact", "cmp", "compacted k-mers", "obi-unitig"],
            Self::Unitig => ["unitig", "utg", "unitigs", "obi-mphf"],
            Self::Mphf => ["mphf", "obi", "a k-mer index", "obi-query"],
            Self::Fm => ["fmindex", "fmi", "an FM-index", "obi-locate"],
            Self::Distance => ["distance", "dst", "partial distance sums", "obi-distance --combine"],
        }
    }

    pub fn name(self) -> &'static str {
        self.facts()[0]
    }

    pub fn extension(self) -> &'static str {
        self.facts()[1]
    }

    pub fn contents(self) -> &'static str {
        self.facts()[2]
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
        let ([name, extension, contents, reader], [maker, wanted_extension, ..]) = (self.facts(), wanted.facts());
        Err(Error::failure(format!(
            "this holds {contents} (.{extension}, from obi-{name}) where a .{wanted_extension} file from obi-{maker} \
             is needed; give it to {reader}"
        )))
    }

    fn from_byte(byte: u8) -> Option<Self> {
        Self::CHAIN.into_iter().chain([Self::Fm, Self::Distance]).find(|phase| *phase as u8 == byte)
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
    /// A fingerprint for each k-mer and no sequence, so there are false positives.
    Approx,
}

impl Evidence {
    pub(crate) const ALL: [Self; 3] = [Self::Dense, Self::Exact, Self::Approx];

    /// The name that `--evidence` takes.
    pub fn name(self) -> &'static str {
        ["dense", "exact", "approx"][self as usize]
    }
}

/// The parameters of `obi-mphf`. Those that the evidence does not use are 0.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Layout {
    pub evidence: Evidence,
    pub counts: bool,
    /// `None` lets each block choose.
    pub count_bits: Option<u8>,
    pub block_bits: u8,
    pub fingerprint_bits: u8,
    pub window: u8,
}

impl Layout {
    /// The share of absent k-mers that are hits. With a window it is a little above 2^−bz, as a k-mer may stand
    /// anywhere in the run.
    pub fn false_positive_rate(&self) -> f64 {
        let (one, window) = (0.5f64.powi(self.fingerprint_bits.into()), i32::from(self.window));
        if self.evidence == Evidence::Approx {
            one.powi(window) * (1.0 + f64::from(window - 1) * (1.0 - one))
        } else {
            0.0
        }
    }
}

/// Everything that decides a file's bytes but the data. Each phase fills in its own and passes the rest on.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Params {
    pub scheme: Scheme,
    pub partition_bits: u32,
    /// 0 when the filter is off, and then the level is 0 too.
    pub entropy: f64,
    pub entropy_level: u32,
    pub min_count: u64,
    pub max_count: u64,
    pub layout: Layout,
}

impl Default for Params {
    fn default() -> Self {
        Self::new(Scheme::DEFAULT, 0, 0.0, 0).expect("these are valid")
    }
}

impl Params {
    pub fn new(scheme: Scheme, partition_bits: u32, entropy: f64, entropy_level: u32) -> Result<Self> {
        let most_level = (entropy::MAX_LEVEL as u32).min(scheme.k() - 1);
        if partition_bits > MAX_PARTITION_BITS {
            return Err(Error::usage(format!("p must be from 0 to {MAX_PARTITION_BITS}, not {partition_bits}")));
        } else if !(0.0..1.0).contains(&entropy) {
            return Err(Error::usage(format!("the entropy threshold must be at least 0 and below 1, not {entropy}")));
        } else if entropy > 0.0 && !(1..=most_level).contains(&entropy_level) {
            return Err(Error::usage(format!("the entropy level must be from 1 to {most_level}, not {entropy_level}")));
        }
        let (entropy, entropy_level) = if entropy > 0.0 { (entropy, entropy_level) } else { (0.0, 0) };
        let layout = Layout::default();
        Ok(Self { scheme, partition_bits, entropy, entropy_level, min_count: 1, max_count: u64::MAX, layout })
    }

    /// A splitter that applies the entropy filter.
    pub fn splitter(&self) -> Splitter {
        let (k, simd) = (self.scheme.k() as usize, Simd::chosen());
        Splitter::new(self.scheme, EntropyFilter::new(k, self.entropy, self.entropy_level as usize, simd), simd)
    }

    /// The parameters that a file of `phase` has, by the names of their flags.
    pub fn describe(&self, phase: Phase) -> Map<String, Value> {
        let (layout, index) = (self.layout, phase == Phase::Mphf);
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
        let held = all.into_iter().filter(|(_, applies, _)| *applies && phase != Phase::Fm);
        held.map(|(name, _, value)| (name.to_owned(), value)).collect()
    }

    /// Refuses parameters that differ from those of `other`, which came from `other_name`.
    pub fn expect(&self, other: &Self, other_name: &str) -> Result<()> {
        if self == other {
            return Ok(());
        }
        let (ours, theirs) = (self.describe(Phase::Mphf), other.describe(Phase::Mphf));
        let (name, value) =
            ours.iter().find(|(name, value)| theirs.get(*name) != Some(value)).ok_or(damaged("header"))?;
        let flag = if name == "partition_bits" { "p (partition_bits)" } else { name };
        Err(Error::failure(format!(
            "{flag} is {value} here but {} in {other_name}; make both with the same parameters",
            theirs[name]
        )))
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Header {
    pub phase: Phase,
    pub params: Params,
    /// `None` for a scatter's stream, which has the blocks of all partitions in one section.
    pub partition: Option<u32>,
}

#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
struct Fields {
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
        let (params, layout) = (self.params, self.params.layout);
        seal(Fields {
            magic: MAGIC,
            version: VERSION,
            phase: self.phase as u8,
            k: params.scheme.k() as u8,
            m: params.scheme.m() as u8,
            partition_bits: params.partition_bits as u8,
            entropy_level: params.entropy_level as u8,
            evidence: layout.evidence as u8,
            partition: self.partition.unwrap_or(u32::MAX),
            counts: layout.counts.into(),
            count_bits: layout.count_bits.unwrap_or(u8::MAX),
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
            return Err(Error::failure("there is no data; if this is a pipe, the tool before it failed"));
        } else if !MAGIC.starts_with(&bytes[..bytes.len().min(8)]) {
            return Err(Error::failure(
                "this is not an obi file, or its header is damaged; sequences go to obi-scatter or obi-build first",
            ));
        }
        let frame = bytes.first_chunk().ok_or_else(super::cut_short)?;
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

    fn from_fields(fields: Fields) -> Option<Self> {
        let scheme = Scheme::new(fields.k.into(), Some(fields.m.into())).ok()?;
        let layout = Layout {
            evidence: *Evidence::ALL.get(fields.evidence as usize)?,
            counts: fields.counts != 0,
            count_bits: (fields.count_bits != u8::MAX).then_some(fields.count_bits),
            block_bits: fields.block_bits,
            fingerprint_bits: fields.fingerprint_bits,
            window: fields.window,
        };
        let scatter = Params::new(scheme, fields.partition_bits.into(), fields.entropy, fields.entropy_level.into());
        let params = Params { min_count: fields.min_count, max_count: fields.max_count, layout, ..scatter.ok()? };
        let (phase, partition) = (Phase::from_byte(fields.phase)?, Some(fields.partition).filter(|&p| p != u32::MAX));
        let sound = partition.map_or(phase == Phase::Scatter, |number| number >> params.partition_bits == 0)
            && fields.version > 0
            && layout.count_bits.is_none_or(|bits| bits <= 64)
            && layout.block_bits <= 16
            && layout.fingerprint_bits <= 32;
        sound.then_some(Self { phase, params, partition })
    }
}
