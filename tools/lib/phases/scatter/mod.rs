//! Scatter: sequences to canonical super-k-mers, by partition.
//!
//! A [`Feed`] makes the super-k-mers on all threads and groups them into bins. `files` writes them as one stream, or
//! as one file per partition or per batch of partitions.

mod files;
mod page;
mod reads;

use crate::engine::bins::BinSink;
use crate::engine::{Job, written};
use crate::format::writer::{Destination, Target};
use crate::format::{Params, Phase};
use crate::runtime::Resources;
use crate::runtime::report::{Outcome, Plan, fields};
use crate::seqio::Input;
use crate::{Error, Result};
use files::Grouping;
pub use files::{write_bins, write_feed};
pub use reads::Reads;
use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

/// Records take about 1.2 bytes per base, and plain text has at most one base per byte.
const RECORD_BYTES_PER_TWO_PLAIN_BYTES: u64 = 3;
/// Compressed sequences have up to about four bases per byte.
const RECORD_BYTES_PER_TWO_COMPRESSED_BYTES: u64 = 10;

/// Where super-k-mers come from: reads, or k-mers that another program has counted.
pub trait Feed: Sync {
    /// The files that it reads.
    fn inputs(&self) -> &[Input];
    /// The memory that [`Feed::feed`] takes, apart from its sink's.
    fn plan(&self, resources: &Resources) -> Plan;
    /// Gives all the records to `sink`, grouped by the top [`BIN_BITS`](crate::engine::bins::BIN_BITS) bits of their routes.
    fn feed(&self, params: &Params, sink: &BinSink<'_>, resources: &Resources) -> Result<Fed>;

    /// As [`Feed::feed`], for a sink that keeps the records in memory, and to which many short loads cost little.
    fn feed_memory(&self, params: &Params, sink: &BinSink<'_>, resources: &Resources) -> Result<Fed> {
        self.feed(params, sink, resources)
    }

    /// The descriptors that the feed leaves to its caller.
    fn spare_descriptors(&self, _: &Resources) -> usize {
        0
    }

    /// A generous guess at the bytes of records, from the sizes of the inputs. `None` for a pipe.
    fn guess_bytes(&self) -> Option<u64> {
        let guess = |input: &Input| {
            // The size comes first, as a pipe has none and must not be read here.
            let file_bytes = input.size()?;
            let plain = input.path().is_some_and(is_plain_text);
            let rate = if plain { RECORD_BYTES_PER_TWO_PLAIN_BYTES } else { RECORD_BYTES_PER_TWO_COMPRESSED_BYTES };
            Some(file_bytes * rate / 2)
        };
        self.inputs().iter().map(guess).sum()
    }
}

/// Whether a file starts as FASTA, FASTQ or GenBank does when it is not compressed.
fn is_plain_text(path: &Path) -> bool {
    let mut first_byte = [0];
    let was_read = File::open(path).and_then(|mut file| file.read_exact(&mut first_byte)).is_ok();
    was_read && b">@L".contains(&first_byte[0])
}

/// What a feed has read.
#[derive(Clone, Copy, Debug, Default, serde::Serialize)]
pub struct Fed {
    /// Records of the input.
    pub sequences: u64,
    /// The sum of their lengths.
    pub bases: u64,
    /// K-mer occurrences.
    pub kmers: u64,
    /// The dataset id: the wrapping sum of the routes of all those k-mers.
    #[serde(skip)]
    pub dataset: u64,
}

impl Fed {
    /// Warns if there was no k-mer, which is most often a mistake.
    pub fn warn_if_empty(&self, params: &Params, resources: &Resources) {
        if self.kmers == 0 {
            let filter = if params.entropy > 0.0 { " that pass the entropy filter" } else { "" };
            resources.warn(format_args!("the input has no {}-mers{filter}, so the result is empty", params.scheme.k()));
        }
    }
}

/// The job of `obi-scatter`.
pub struct Scatter {
    /// The sequences to split.
    pub reads: Reads,
    /// How to split them, and into how many partitions.
    pub params: Params,
    /// Where the sections go.
    pub destination: Destination,
    /// The consecutive partitions in each file of a folder.
    pub batch_size: u32,
}

impl Scatter {
    fn grouping(&self) -> Result<Grouping> {
        match (&self.destination, self.batch_size) {
            (Destination::Stream(_), ..=1) => Ok(Grouping::Stream),
            (Destination::Stream(_), _) => Err(Error::usage("--batch-size makes several files, so it needs -o DIR/")),
            (Destination::Folder(_), ..=1) => Ok(Grouping::Partitions),
            (Destination::Folder(_), batch_size) => Ok(Grouping::Batches(batch_size)),
        }
    }
}

impl Job for Scatter {
    fn inputs(&self) -> Vec<&Path> {
        self.reads.inputs().iter().filter_map(Input::path).collect()
    }

    fn outputs(&self) -> Vec<PathBuf> {
        self.destination.files(Phase::Scatter)
    }

    fn plan(&self, resources: &Resources) -> Result<Plan> {
        Ok(files::plan(&self.reads, &self.params, self.grouping()?, resources))
    }

    fn run(&self, resources: &Resources) -> Result<Outcome> {
        let grouping = self.grouping()?;
        let mut target = Target::create(&self.destination)?;
        let fed = match grouping {
            Grouping::Batches(size) => files::write_batches(&self.reads, &self.params, size, &mut target, resources)?,
            Grouping::Stream | Grouping::Partitions => write_feed(&self.reads, &self.params, &mut target, resources)?,
        };
        let outcome = Outcome { input: fields(fed), plan: self.plan(resources)?, ..Outcome::default() };
        Ok(written(outcome, Some(files::header(&self.params, None)), target.commit([])?))
    }
}
