//! `obi-pcr`: a library of sequences and pairs of primers in, their amplicons out.
//!
//! A `primer` becomes two probes, one for each strand, and a pair with its four probes is an `assay`. The `sites` of the
//! probes are found by a vector scan of `streamed` records, or by the search of an FM-index in `indexed`. From there on
//! both ways are one: `pairing` decides which sites make amplicons, and a `printer` on each thread writes them. The
//! `run` puts that text in order, and only then are the names completed by `numbering` and the `summary` fed.

mod assay;
mod budget;
mod indexed;
mod numbering;
mod pairing;
mod primer;
mod printer;
mod run;
mod sites;
mod streamed;
mod summary;
mod template;
mod worker;

pub use primer::{Mismatches, Primer, PrimerPair};
pub use summary::{LengthCount, PairSummary, PrimerSummary, StoredSummary};

use crate::engine::Job;
use crate::format::source::Source;
use crate::runtime::Resources;
use crate::runtime::output::Output;
use crate::runtime::report::{Outcome, Plan, fields};
use crate::seqio::Input;
use crate::{Error, Result};
use printer::{PcrTally, UNLIKELY_LENGTH};
use run::{Run, Searched};
use serde_json::json;
use std::path::{Path, PathBuf};

/// How amplicons are written.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum, serde::Serialize)]
#[serde(rename_all = "lowercase")]
pub enum AmpliconFormat {
    /// Each amplicon's sequence, read from the forward primer
    Fasta,
    /// Each amplicon's place, with the mismatches of both primers as its score
    Bed,
    /// A table with the place, the sites of the primers and the sequence
    Tsv,
}

/// What counts as an amplicon, and how it is written. The names of the fields are keys in reports.
#[derive(Clone, Copy, Debug, serde::Serialize)]
pub struct PcrOptions {
    /// The most mismatches of each primer.
    pub mismatches: Mismatches,
    /// The last letters of a primer that allow none.
    pub exact_3prime: usize,
    /// The fewest letters between the primers.
    pub min_length: u64,
    /// The most letters between the primers.
    pub max_length: Option<u64>,
    /// Whether a record's end is joined to its start.
    pub circular: bool,
    /// Whether every two sites that face each other make an amplicon, whatever lies between them.
    pub all_pairs: bool,
    /// Whether the place and the sequence of an amplicon include the sites of its primers.
    pub keep_primers: bool,
    /// Whether the rest of a record's header is written too.
    pub keep_descriptions: bool,
    /// The form of the output.
    pub format: AmpliconFormat,
}

/// What is searched.
pub enum Library {
    /// Files of sequences, which are read once.
    Sequences(Vec<Input>),
    /// A file that `obi-fmindex` wrote.
    Index(Source),
}

/// The job of `obi-pcr`.
pub struct Pcr {
    /// What is searched.
    pub library: Library,
    /// The primers.
    pub pairs: Vec<PrimerPair>,
    /// The table that they were read from.
    pub primers_file: Option<PathBuf>,
    /// What to find and to print.
    pub options: PcrOptions,
    /// `None` is standard output.
    pub output: Option<PathBuf>,
    /// Where to write the summary, if one is wanted.
    pub summary: Option<PathBuf>,
}

impl Pcr {
    /// Refuses settings that contradict each other, and primers that would bind everywhere.
    pub fn checked(self) -> Result<Self> {
        let PcrOptions { mismatches, min_length, max_length, .. } = self.options;
        if max_length.is_some_and(|max_length| max_length < min_length) {
            return Err(Error::usage("--max-length is less than --min-length, so nothing could be found"));
        } else if self.options.keep_descriptions && self.options.format == AmpliconFormat::Bed {
            return Err(Error::usage("BED has no column for --keep-descriptions; use --format tsv"));
        }
        for pair in &self.pairs {
            for (primer, most) in [(&pair.forward, mismatches.forward), (&pair.reverse, mismatches.reverse)] {
                if primer.telling_letters() <= most.into() {
                    let cause = format!("with --mismatches {most}, the primer {} binds everywhere", primer.letters());
                    return Err(Error::usage(cause).with_cure("give a longer primer, or allow fewer mismatches"));
                }
            }
        }
        Ok(self)
    }

    /// Says what the output does not show.
    fn remark(&self, tally: PcrTally, records: u64, resources: &Resources) {
        if records == 0 {
            resources.warn("the input has no records");
        } else if tally.amplicons == 0 {
            resources.warn(
                "there is no amplicon; check that both primers are written from 5' to 3', or allow more with \
                 --mismatches and the limits of length",
            );
        }
        if tally.records_with_gaps > 0 {
            let count = tally.records_with_gaps;
            resources.warn(format_args!(
                "{count} of {records} records have alignment gaps, which are skipped and do not count in positions"
            ));
        }
        if tally.long_amplicons > 0 && self.options.max_length.is_none() {
            let PcrTally { long_amplicons, amplicons, .. } = tally;
            resources.warn(format_args!(
                "{long_amplicons} of {amplicons} amplicons have over {UNLIKELY_LENGTH} bases, which PCR rarely \
                 copies; --max-length leaves them out"
            ));
        }
        if tally.products_displaced > 0 {
            let count = tally.products_displaced;
            resources.tell(format_args!(
                "longer products that reach past a nearer site of a primer: {count}; --all-pairs lists them too"
            ));
        }
    }
}

impl Job for Pcr {
    fn inputs(&self) -> Vec<&Path> {
        let library: Vec<_> = match &self.library {
            Library::Sequences(inputs) => inputs.iter().map(Input::path).collect(),
            Library::Index(source) => vec![source.path()],
        };
        library.into_iter().map(|path| path.unwrap_or(Path::new("-"))).chain(self.primers_file.as_deref()).collect()
    }

    fn outputs(&self) -> Vec<PathBuf> {
        [self.output.clone().unwrap_or_else(|| "-".into())].into_iter().chain(self.summary.clone()).collect()
    }

    fn plan(&self, resources: &Resources) -> Result<Plan> {
        Run { pcr: self, resources }.plan()
    }

    fn run(&self, resources: &Resources) -> Result<Outcome> {
        if self.inputs().iter().filter(|&&path| path == "-").count() > 1 {
            return Err(Error::usage("standard input can be read only once; name the primers' table or the library"));
        }
        let mut output = Output::create(self.output.as_deref())?;
        let mut summary_file = self.summary.as_deref().map(|path| Output::create(Some(path))).transpose()?;
        let Searched { tally, summary, records, plan } = Run { pcr: self, resources }.search(&mut output)?;
        if let Some((summary, file)) = summary.zip(summary_file.as_mut()) {
            summary.write(records, &self.options, file)?;
        }
        Output::commit_all([output].into_iter().chain(summary_file))?;
        self.remark(tally, records, resources);
        Ok(Outcome {
            parameters: fields(self.options),
            input: fields(json!({ "records": records, "pairs": self.pairs.len() })),
            output: fields(tally),
            plan,
            ..Outcome::default()
        })
    }
}
