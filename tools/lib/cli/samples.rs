//! The flags with which `obi-build` makes an index of many samples.

use super::flags::{BuildFlags, ReadFlags};
use crate::exchange::import::Counted;
use crate::format::header::{Evidence, Layout};
use crate::format::{Params, Phase};
use crate::phases::chain::Auto;
use crate::phases::scatter::Reads;
use crate::samples::collection::sheet::{self, SheetSample};
use crate::samples::collection::{Collection, OpenCounted, SampleFiles, Samples};
use crate::seqio::Input;
use crate::{Error, Result};
use std::path::PathBuf;

/// What makes one sample.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum SampleUnit {
    /// Each file is a sample, named by the file without endings such as .fa.gz
    File,
    /// Each record is a sample, named by its id
    Record,
}

/// How the input is divided into samples.
#[derive(Clone, Debug, clap::Args)]
#[command(next_help_heading = "Many samples")]
#[group(multiple = false, conflicts_with_all = ["sample", "keep_intermediate", "spectrum", "count_bits"])]
pub struct SampleFlags {
    /// Make an index of many samples, with a column for each; count bounds apply to each on its own
    #[arg(long, value_name = "UNIT")]
    pub sample_per: Option<SampleUnit>,
    /// The same, from a table with the columns sample, fastq_1 and fastq_2, in which a sample may have several rows
    #[arg(long, value_name = "SHEET", conflicts_with_all = ["sequences", "inputs_from"])]
    pub samples: Option<PathBuf>,
}

impl SampleFlags {
    /// Whether an index of many samples is asked for.
    pub fn are_given(&self) -> bool {
        self.sample_per.is_some() || self.samples.is_some()
    }

    /// The job that builds it.
    pub fn collection(&self, sequences: &ReadFlags, flags: &BuildFlags) -> Result<Collection> {
        self.collection_of(sequences, flags, &|| match (&self.samples, self.sample_per) {
            (Some(path), _) => {
                let files = sheet::read(path)?.into_iter().map(|sample| sample_files(sample, sequences));
                Ok(Samples::Files(files.collect::<Result<_>>()?))
            }
            (None, Some(SampleUnit::Record)) => Ok(Samples::Records(sequences.inputs()?)),
            (None, _) => Samples::per_file(sequences.inputs()?),
        })
    }

    /// The job that builds an index of the samples that `find_samples` gives, once the flags have been checked.
    pub fn collection_of(
        &self,
        sequences: &ReadFlags,
        flags: &BuildFlags,
        find_samples: &dyn Fn() -> Result<Samples>,
    ) -> Result<Collection> {
        let build = flags.build(Reads::new(Vec::new(), None))?;
        if build.until != Phase::Mphf {
            return Err(Error::usage("only an index can hold many samples, so leave out --until"));
        } else if build.mphf.layout.evidence == Evidence::Approx {
            return Err(Error::usage("an index of many samples needs --evidence dense or exact"));
        } else if build.min_count == Auto::Auto && self.sample_per == Some(SampleUnit::Record) {
            return Err(Error::usage(
                "--min-count auto needs reads, and a sample of one record has none; give a number",
            ));
        }

        let samples = find_samples()?;
        let layout = Layout { count_bits: None, ..build.mphf.layout };
        Ok(Collection {
            samples,
            params: Params { max_count: build.max_count.unwrap_or(u64::MAX), layout, ..build.params },
            auto_partitions: build.auto_partitions,
            min_count: build.min_count,
            max_open_files: sequences.files.max_open_files.map(|files| files as usize),
            destination: build.destination,
        })
    }
}

fn sample_files(SheetSample { name, files, is_counted }: SheetSample, flags: &ReadFlags) -> Result<SampleFiles> {
    let open_counted: OpenCounted = |inputs, k, resources| {
        let counted = Counted::open(inputs, resources)?;
        counted.k(Some(k))?;
        Ok(Box::new(counted))
    };
    let inputs = flags.masked(Input::resolve(&files, None)?);
    Ok(SampleFiles { name, inputs, open_counted: is_counted.then_some(open_counted) })
}
