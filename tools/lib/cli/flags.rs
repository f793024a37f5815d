//! The flags of the phases, which the single tools and `obi-build` share.
//!
//! Each group of flags is a struct that a binary flattens into its own. A method turns it into the phase's plain
//! settings, so no phase sees clap. A value comes from its flag, or else from `--params`, or else from the default.

use crate::engine::{Step, StepJob};
use crate::error::Context;
use crate::format::header::{Evidence, Layout};
use crate::format::source::Source;
use crate::format::writer::Destination;
use crate::format::{Params, Phase};
use crate::index::builder::BLOCK_BITS;
use crate::index::names::check_sample_name;
use crate::kmer::superkmer::Scheme;
use crate::phases::chain::{Auto, IndexBuild};
use crate::phases::mphf::Mphf;
use crate::phases::scatter::{Feed, Reads};
use crate::seqio::{Input, MOST_QUALITY};
use crate::{Error, Result};
use clap::builder::PossibleValue;
use clap::value_parser;
use std::path::PathBuf;
use std::sync::OnceLock;

/// The p of a build that asks for none. Its 64 partitions suit up to about 600 million distinct k-mers.
pub const DEFAULT_PARTITION_BITS: u32 = 6;
/// The longest words of the entropy score, unless k is too small for them. They find repeats of up to this period.
const DEFAULT_ENTROPY_LEVEL: u32 = 6;
/// A byte per k-mer, which lets one absent k-mer in 256 through.
const DEFAULT_FINGERPRINT_BITS: u8 = 8;
/// The memory for decompressing a `--params` file, which is a few kilobytes long.
const PARAMS_DECODER_BYTES: u64 = 16 << 20;

impl clap::ValueEnum for Evidence {
    fn value_variants<'a>() -> &'a [Self] {
        &Self::ALL
    }

    fn to_possible_value(&self) -> Option<PossibleValue> {
        let help = match self {
            Self::Dense => {
                "Gives exact answers, and finds k-mers by their minimizer; the smallest exact kind, and the fastest"
            }
            Self::Exact => "Gives exact answers, and finds each k-mer by a perfect hash",
            Self::Approx => "Stores fingerprints and no sequence, so it takes a few absent k-mers for present",
        };
        Some(PossibleValue::new(self.name()).help(help))
    }
}

impl clap::ValueEnum for Phase {
    fn value_variants<'a>() -> &'a [Self] {
        &Self::CHAIN
    }

    fn to_possible_value(&self) -> Option<PossibleValue> {
        Some(PossibleValue::new(self.name()))
    }
}

/// The input and output of a tool that turns one phase's sections into the next.
#[derive(Clone, Debug, clap::Args)]
pub struct SectionFlags {
    /// The files that the phase before wrote, or folders of them [default: standard input]
    pub files: Vec<PathBuf>,
    /// Write to this file, or give DIR/ to write one file per partition [default: standard output]
    #[arg(short, long, value_name = "PATH")]
    pub output: Option<PathBuf>,
}

impl SectionFlags {
    /// The job that runs `step` between these files.
    pub fn job<S: Step>(&self, step: S) -> Result<StepJob<S>> {
        let before = Phase::CHAIN.into_iter().take_while(|&phase| phase < S::PHASE).last();
        Ok(StepJob {
            step,
            sources: Source::resolve(&self.files, before)?,
            destination: Destination::new(self.output.as_deref()),
        })
    }
}

/// The input of a tool that reads sequences.
#[derive(Clone, Debug, clap::Args)]
pub struct SequenceFlags {
    /// FASTA, FASTQ, GenBank or BAM files, compressed or not, or folders of them [default: standard input]
    #[arg(value_name = "SEQS")]
    pub sequences: Vec<PathBuf>,
    /// Also read the files that are listed in this file, one path per line
    #[arg(long, value_name = "FILE")]
    pub inputs_from: Option<PathBuf>,
    /// Keep at most this many files open at once; a value below 11 counts as 11 [default: the system's limit]
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(1..))]
    pub max_open_files: Option<u32>,
}

impl SequenceFlags {
    /// Every input that the flags name, with folders and lists opened out.
    pub fn inputs(&self) -> Result<Vec<Input>> {
        if let Some(files) = self.max_open_files {
            crate::runtime::descriptors::keep_within(files as usize);
        }
        Input::resolve(&self.sequences, self.inputs_from.as_deref())
    }
}

/// The input of a tool that counts the k-mers of sequences.
#[derive(Clone, Debug, clap::Args)]
pub struct ReadFlags {
    #[command(flatten)]
    pub files: SequenceFlags,
    /// Treat a base as N if its Phred quality is below this, so that no k-mer has it [default: 0, keep every base]
    #[arg(long, value_name = "Q", value_parser = value_parser!(u8).range(..=i64::from(MOST_QUALITY)))]
    pub min_quality: Option<u8>,
}

impl ReadFlags {
    /// Sets the threshold of quality on some inputs.
    pub fn masked(&self, inputs: Vec<Input>) -> Vec<Input> {
        inputs.into_iter().map(|input| input.with_min_quality(self.min_quality.unwrap_or(0))).collect()
    }

    /// Every input that the flags name.
    pub fn inputs(&self) -> Result<Vec<Input>> {
        Ok(self.masked(self.files.inputs()?))
    }

    /// The same inputs, ready to be scattered.
    pub fn reads(&self) -> Result<Reads> {
        Ok(Reads::new(self.inputs()?, self.files.max_open_files.map(|files| files as usize)))
    }
}

/// What `--params` can set.
#[derive(Clone, Copy, Debug, Default, serde::Deserialize)]
pub struct Suggested {
    /// The length of a k-mer.
    pub k: Option<u32>,
    /// The threshold of the entropy filter.
    pub entropy: Option<f64>,
    /// The longest words of the entropy score.
    pub entropy_level: Option<u32>,
    /// The p for 2^p partitions.
    pub partition_bits: Option<u32>,
    /// The least count to keep.
    pub min_count: Option<u64>,
    /// The bits per count in the index.
    pub count_bits: Option<u8>,
}

/// The flag that brings in the choices of `obi-estimate`.
#[derive(Clone, Debug, clap::Args)]
pub struct ParamsFlag {
    /// Use the settings in this JSON file from obi-estimate, except those that you give as flags
    #[arg(long, value_name = "FILE")]
    pub params: Option<PathBuf>,
    /// The file may be a pipe, so it is read only once.
    #[arg(skip)]
    suggested: OnceLock<Result<Suggested>>,
}

impl ParamsFlag {
    /// What the file sets, which is nothing if there is no file.
    pub fn read(&self) -> Result<Suggested> {
        self.suggested.get_or_init(|| self.parse()).clone()
    }

    fn parse(&self) -> Result<Suggested> {
        let Some(path) = &self.params else { return Ok(Suggested::default()) };
        let input = Input::resolve(std::slice::from_ref(path), None)?.remove(0);
        let text = crate::seqio::decompress(&input, PARAMS_DECODER_BYTES, Default::default())?;
        let wrong =
            |cause: &dyn std::fmt::Display| Error::failure(format!("this is not the JSON of obi-estimate ({cause})"));
        let suggested: Suggested = serde_json::from_reader(text).map_err(|error| wrong(&error)).at(&input)?;
        match (suggested.k, suggested.partition_bits, suggested.min_count, suggested.count_bits) {
            (None, None, None, None) => Err(wrong(&"it sets no parameter").at(&input)),
            (.., Some(65..)) => Err(wrong(&"count_bits is above 64").at(&input)),
            _ => Ok(suggested),
        }
    }
}

/// The flags that decide which k-mers there are.
#[derive(Clone, Debug, clap::Args)]
#[command(next_help_heading = "K-mers")]
pub struct KmerFlags {
    /// The length of a k-mer, from 3 to 63 [default: 31]
    #[arg(short, long = "kmer-size", value_name = "K")]
    pub k: Option<u32>,
    /// The length of a minimizer, which must be odd [default: about two thirds of k, and at most 15]
    #[arg(short, long = "minimizer-size", value_name = "M")]
    pub m: Option<u32>,
    /// Drop the k-mers whose entropy score is at most this; 0.7 removes simple repeats [default: 0, no filter]
    #[arg(long, value_name = "SCORE")]
    pub entropy: Option<f64>,
    /// The length of the longest words that the entropy score looks at [default: 6]
    #[arg(long, value_name = "N")]
    pub entropy_level: Option<u32>,
}

impl KmerFlags {
    /// The parameters of a scatter.
    pub fn params(&self, partition_bits: Option<u32>, suggested: &Suggested) -> Result<Params> {
        let scheme = Scheme::new(self.k.or(suggested.k).unwrap_or(Scheme::DEFAULT.k()), self.m)?;
        let level = self
            .entropy_level
            .or(suggested.entropy_level.filter(|&level| level > 0))
            .unwrap_or(DEFAULT_ENTROPY_LEVEL.min(scheme.k() - 1));
        let bits = partition_bits.or(suggested.partition_bits).unwrap_or(DEFAULT_PARTITION_BITS);
        Params::new(scheme, bits, self.entropy.or(suggested.entropy).unwrap_or(0.0), level)
    }
}

/// The flags that decide the form of an index.
#[derive(Clone, Debug, clap::Args)]
#[command(next_help_heading = "Index")]
pub struct IndexFlags {
    /// The kind of index, which decides how it tells whether it holds a k-mer
    #[arg(long, default_value = "dense")]
    pub evidence: Evidence,
    /// Store only which k-mers are present; each then has a count of 1
    #[arg(long)]
    pub no_counts: bool,
    /// Store each count in this many bits; larger counts go to a table and stay exact [default: the fewest bits that
    /// fit over 99% of the counts]
    #[arg(long, value_name = "N", conflicts_with = "no_counts", value_parser = value_parser!(u8).range(..=64))]
    pub count_bits: Option<u8>,
    /// With --evidence exact, store the position of one chunk of sequence in every 2^N; a smaller N gives a faster and
    /// larger index [default: 3]
    #[arg(long, value_name = "N", value_parser = value_parser!(u8).range(..=16))]
    pub block_bits: Option<u8>,
    /// With --evidence approx, store B bits per k-mer; one absent k-mer in 2^B is then taken for present [default: 8]
    #[arg(long, value_name = "B", value_parser = value_parser!(u8).range(1..=32))]
    pub fingerprint_bits: Option<u8>,
    /// With --evidence approx, count a hit only if it is one of Z hits in a row [default: 1]
    #[arg(long, value_name = "Z", value_parser = value_parser!(u8).range(1..))]
    pub window: Option<u8>,
    /// The name of the sample, which obi-merge uses [default: none, and obi-merge then uses the file's name]
    #[arg(long, value_name = "NAME")]
    pub sample: Option<String>,
}

impl IndexFlags {
    /// The last phase, with these settings. Refuses flags that do not go with the kind of index.
    pub fn mphf(&self, suggested: &Suggested) -> Result<Mphf> {
        let approx = self.evidence == Evidence::Approx;
        let exact = self.evidence == Evidence::Exact;
        if !approx && (self.fingerprint_bits.is_some() || self.window.is_some_and(|window| window > 1)) {
            return Err(Error::usage("--fingerprint-bits and --window need --evidence approx"));
        }
        self.sample.as_deref().map(check_sample_name).transpose()?;
        let layout = Layout {
            evidence: self.evidence,
            counts: !self.no_counts,
            count_bits: self.count_bits.or(suggested.count_bits).filter(|_| !self.no_counts),
            block_bits: if exact { self.block_bits.unwrap_or(BLOCK_BITS) } else { 0 },
            fingerprint_bits: if approx { self.fingerprint_bits.unwrap_or(DEFAULT_FINGERPRINT_BITS) } else { 0 },
            window: if approx { self.window.unwrap_or(1) } else { 0 },
        };
        Ok(Mphf { layout, sample: self.sample.clone().unwrap_or_default() })
    }
}

/// The flags of a whole build, but for its input.
#[derive(Clone, Debug, clap::Args)]
pub struct BuildFlags {
    /// Write the index to this file, or give DIR/ to write one file per partition [default: standard output]
    #[arg(short, long, value_name = "PATH")]
    pub output: Option<PathBuf>,
    /// Stop after this phase, and write its file instead of an index
    #[arg(long, value_name = "PHASE", default_value = "mphf")]
    pub until: Phase,
    /// Keep the files of every phase in this folder, and carry on from those that an earlier run left there
    #[arg(long, value_name = "DIR")]
    pub keep_intermediate: Option<PathBuf>,
    /// Also write the spectrum of all k-mers, kept or not: each line has a count and the number of k-mers with that
    /// count
    #[arg(long, value_name = "FILE")]
    pub spectrum: Option<PathBuf>,
    #[command(flatten)]
    pub params: ParamsFlag,
    #[command(flatten)]
    pub kmer: KmerFlags,
    /// Make 2^P partitions, with P from 0 to 16; auto puts about 10 million distinct k-mers in each [default: 6]
    #[arg(short, long, value_name = "P")]
    pub partition_bits: Option<Auto<u32>>,
    /// Keep the k-mers seen at least this many times; auto chooses the valley of the spectrum [default: 1]
    #[arg(long, value_name = "N")]
    pub min_count: Option<Auto<u64>>,
    /// Keep the k-mers seen at most this many times [default: no limit]
    #[arg(long, value_name = "N")]
    pub max_count: Option<u64>,
    #[command(flatten)]
    pub index: IndexFlags,
}

impl BuildFlags {
    /// The build of the k-mers that `feed` gives.
    pub fn build(&self, feed: impl Feed + 'static) -> Result<IndexBuild> {
        let suggested = self.params.read()?;
        let bits = self.partition_bits.map(|bits| if let Auto::Fixed(bits) = bits { bits } else { 0 });
        Ok(IndexBuild {
            feed: Box::new(feed),
            params: self.kmer.params(bits, &suggested)?,
            auto_partitions: self.partition_bits == Some(Auto::Auto),
            min_count: self.min_count.unwrap_or(Auto::Fixed(suggested.min_count.unwrap_or(1))),
            max_count: self.max_count,
            mphf: self.index.mphf(&suggested)?,
            until: self.until,
            keep: self.keep_intermediate.clone(),
            spectrum: self.spectrum.clone(),
            destination: Destination::new(self.output.as_deref()),
        })
    }
}
