//! `obi-build` for other programs.
//!
//! Each setting is kept as the flag that it stands for, and the tool's own parser reads them. So a call has the tool's
//! defaults, its checks and its messages, and writes the same bytes.

use super::index::Index;
use super::run::RunOptions;
use crate::cli::{BuildFlags, ReadFlags, SampleFlags};
use crate::engine::Job;
use crate::format::header::Evidence;
use crate::index::names::check_sample_name;
use crate::runtime::Resources;
use crate::runtime::output::refuse_overlap;
use crate::samples::collection::{SampleFiles, Samples};
use crate::samples::lists::first_repeat;
use crate::seqio::Input;
use crate::{Error, Result};
use clap::Parser;
use std::collections::BTreeMap;
use std::fmt::Display;
use std::path::{Path, PathBuf};

#[derive(Parser)]
#[command(no_binary_name = true)]
struct Flags {
    #[command(flatten)]
    sequences: ReadFlags,
    #[command(flatten)]
    build: BuildFlags,
    #[command(flatten)]
    samples: SampleFlags,
}

#[derive(Clone, Debug)]
struct NamedSample {
    name: String,
    paths: Vec<PathBuf>,
}

/// The input and the settings of a new index. Each setting is the flag of `obi-build` with that name, and has its
/// default.
///
/// ```
/// let folder = tempfile::tempdir()?;
/// let build = obi::Build::new(["tests/fixtures/reads.fa"]).k(21).min_count(2);
/// let index = build.write(folder.path().join("reads.obi"), &obi::RunOptions::new())?;
/// assert_eq!(index.count(b"GATTACAGATTACCATGCTAG")?, 2);
/// # Ok::<(), obi::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct Build {
    paths: Vec<PathBuf>,
    samples: Vec<NamedSample>,
    /// The value of each flag that is set, which is `None` for a switch.
    flags: BTreeMap<&'static str, Option<String>>,
}

impl Build {
    /// An index of FASTA, FASTQ, GenBank or BAM files, or folders of them. They are one sample unless you say otherwise.
    pub fn new(paths: impl IntoIterator<Item = impl Into<PathBuf>>) -> Self {
        Self { paths: paths.into_iter().map(Into::into).collect(), ..Self::default() }
    }

    /// An index of many samples, each with its name and its files.
    ///
    /// ```
    /// let folder = tempfile::tempdir()?;
    /// let build = obi::Build::of_samples([("x", ["tests/fixtures/reads.fa"]), ("y", ["tests/fixtures/other.fa"])]);
    /// let index = build.k(21).write(folder.path().join("both.obi"), &obi::RunOptions::new())?;
    /// assert_eq!(index.samples(), ["x", "y"]);
    /// # Ok::<(), obi::Error>(())
    /// ```
    pub fn of_samples<Name: Into<String>, Paths: IntoIterator<Item: Into<PathBuf>>>(
        samples: impl IntoIterator<Item = (Name, Paths)>,
    ) -> Self {
        let named = |(name, paths): (Name, Paths)| NamedSample {
            name: name.into(),
            paths: paths.into_iter().map(Into::into).collect(),
        };
        Self { samples: samples.into_iter().map(named).collect(), ..Self::default() }.sample_per_file()
    }

    fn with(mut self, flag: &'static str, value: impl Display) -> Self {
        self.flags.insert(flag, Some(value.to_string()));
        self
    }

    /// The length of a k-mer, from 3 to 63.
    pub fn k(self, k: u32) -> Self {
        self.with("kmer-size", k)
    }

    /// The length of a minimizer, which must be odd.
    pub fn minimizer_size(self, m: u32) -> Self {
        self.with("minimizer-size", m)
    }

    /// Keeps the k-mers that are seen at least this many times.
    pub fn min_count(self, count: u64) -> Self {
        self.with("min-count", count)
    }

    /// Takes the valley of the spectrum as the least count. A notice tells what was chosen.
    pub fn auto_min_count(self) -> Self {
        self.with("min-count", "auto")
    }

    /// Keeps the k-mers that are seen at most this many times.
    pub fn max_count(self, count: u64) -> Self {
        self.with("max-count", count)
    }

    /// Treats a base as N if its Phred quality is below this.
    pub fn min_quality(self, quality: u32) -> Self {
        self.with("min-quality", quality)
    }

    /// Drops the k-mers whose entropy score is at most this.
    pub fn entropy(self, score: f64) -> Self {
        self.with("entropy", score)
    }

    /// Makes 2^`bits` partitions.
    pub fn partition_bits(self, bits: u32) -> Self {
        self.with("partition-bits", bits)
    }

    /// Chooses the number of partitions from the number of distinct k-mers.
    pub fn auto_partitions(self) -> Self {
        self.with("partition-bits", "auto")
    }

    /// The kind of index.
    pub fn evidence(self, evidence: Evidence) -> Self {
        self.with("evidence", evidence.name())
    }

    /// With approximate evidence, stores this many bits per k-mer.
    pub fn fingerprint_bits(self, bits: u32) -> Self {
        self.with("fingerprint-bits", bits)
    }

    /// Stores only which k-mers are present. Each then has a count of 1.
    pub fn no_counts(mut self) -> Self {
        self.flags.insert("no-counts", None);
        self
    }

    /// The name of the one sample.
    pub fn sample(self, name: &str) -> Self {
        self.with("sample", name)
    }

    /// Makes each file a sample, named by the file without endings such as `.fa.gz`.
    pub fn sample_per_file(self) -> Self {
        self.with("sample-per", "file")
    }

    /// Makes each record a sample, named by its id.
    pub fn sample_per_record(self) -> Self {
        self.with("sample-per", "record")
    }

    /// Builds the index and opens it. A path that ends in `/` is a folder, with a file per partition.
    pub fn write(&self, path: impl AsRef<Path>, run: &RunOptions) -> Result<Index> {
        let path = not_a_stream(path.as_ref());
        run.call_with_files(|resources| run_job(&*self.job(path)?, resources))?;
        Index::open(path)
    }

    fn job(&self, output: &Path) -> Result<Box<dyn Job>> {
        let Flags { mut sequences, mut build, samples } = self.parse_flags()?;
        build.output = Some(output.to_owned());
        if !self.samples.is_empty() {
            return Ok(Box::new(samples.collection_of(&sequences, &build, &|| self.named_samples(&sequences))?));
        }
        sequences.files.sequences = expect_files(&self.paths)?.to_vec();
        if samples.are_given() {
            return Ok(Box::new(samples.collection(&sequences, &build)?));
        }
        Ok(Box::new(build.build(sequences.reads()?)?))
    }

    fn parse_flags(&self) -> Result<Flags> {
        let words = self.flags.iter().map(|(flag, value)| match value {
            Some(value) => format!("--{flag}={value}"),
            None => format!("--{flag}"),
        });
        Flags::try_parse_from(words).map_err(|error| {
            // The lines after the first are about the command line.
            let text = error.to_string();
            Error::usage(text.lines().next().unwrap_or_default().trim_start_matches("error: "))
        })
    }

    fn named_samples(&self, flags: &ReadFlags) -> Result<Samples> {
        if self.flags["sample-per"].as_deref() == Some("record") {
            return Err(Error::usage("these samples have names already, so they cannot be one per record"));
        }
        let names: Vec<_> = self.samples.iter().map(|sample| sample.name.clone()).collect();
        if let Some([earlier, _]) = first_repeat(&names) {
            return Err(Error::usage(format!("two samples are named {:?}; give each its own name", names[earlier])));
        }
        let files = |NamedSample { name, paths }: &NamedSample| {
            check_sample_name(name)?;
            let paths = expect_files(paths).map_err(|error| error.at(format_args!("sample {name:?}")))?;
            let inputs = flags.masked(Input::resolve(paths, None)?);
            Ok(SampleFiles { name: name.clone(), inputs, open_counted: None })
        };
        self.samples.iter().map(files).collect::<Result<_>>().map(Samples::Files)
    }
}

/// Reads the names that `obi-build --evidence` takes.
///
/// ```
/// assert_eq!("approx".parse::<obi::Evidence>()?, obi::Evidence::Approx);
/// # Ok::<(), obi::Error>(())
/// ```
impl std::str::FromStr for Evidence {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        Self::ALL.into_iter().find(|evidence| evidence.name() == name).ok_or_else(|| {
            Error::usage(format!("there is no evidence {name:?}; use one of {}", Self::ALL.map(Self::name).join(", ")))
        })
    }
}

/// Refuses an empty list, as from a glob that matched nothing. A tool would wait for standard input.
pub(super) fn expect_files(paths: &[PathBuf]) -> Result<&[PathBuf]> {
    if paths.is_empty() {
        Err(Error::usage("the list of files to read is empty; name at least one"))
    } else {
        Ok(paths)
    }
}

/// What is built is opened afterwards, so `-` is a file of that name and not standard output.
pub(super) fn not_a_stream(path: &Path) -> &Path {
    if path == "-" { Path::new("./-") } else { path }
}

/// Runs a job, unless it would write over its input.
pub(super) fn run_job(job: &dyn Job, resources: &Resources) -> Result<()> {
    refuse_overlap(&job.inputs(), &job.outputs().iter().map(PathBuf::as_path).collect::<Vec<_>>())?;
    job.run(resources).map(drop)
}
