//! `obi-locate`: an FM-index and patterns in, BED rows or counts out.
//!
//! `source` cuts the inputs into jobs of up to a few thousand patterns. A `worker` on each thread searches and prints one job
//! at a time, and the pipeline writes their text in the order of the input.

mod source;
mod worker;

pub use worker::LocateOptions;

use crate::engine::Job;
use crate::fm::{Backing, FmIndex, LOOKUP_BYTES, Patterns, file};
use crate::format::source::Source;
use crate::runtime::Resources;
use crate::runtime::memory::{self, MIB};
use crate::runtime::output::Output;
use crate::runtime::pipeline::Pipeline;
use crate::runtime::report::{Outcome, Plan, fields};
use crate::search::fmindex::{FmBuild, Prepared};
use crate::seqio::{ChunkOptions, Input, ReadAhead, SOURCE_BYTES};
use crate::{Error, Result};
use serde_json::json;
use source::PatternJobs;
use std::io::Write;
use std::path::{Path, PathBuf};
use worker::{LocateTally, NAMED, Printed, Worker};

/// How the work is portioned, which depends on what a pattern costs.
struct Portions {
    /// The text of a job's patterns.
    chunk_bytes: usize,
    /// The output that a thread may have waiting for its turn. Threads stall if a job's rows are often more.
    backlog_bytes: u64,
    /// How many times a long pattern is in memory.
    pattern_copies: u64,
}

/// A job is small, because a few thousand patterns can have megabytes of rows.
const EXACT: Portions = Portions { chunk_bytes: 128 << 10, backlog_bytes: 4 * MIB, pattern_copies: 4 };

/// With mismatches a hundred patterns can have as many, and the search spells out both strands of each.
const INEXACT: Portions = Portions { chunk_bytes: 2 << 10, backlog_bytes: 16 * MIB, pattern_copies: 8 };

/// A pattern of this many bytes always fits. A longer one needs several times its length of the budget that is left.
const PATTERN_BYTES: u64 = MIB / 2;

/// The window of a decoder that always fits: that of `xz` and of `zstd -19`.
const WINDOW_BYTES: u64 = 9 * MIB;

/// What is searched.
pub enum Subject {
    /// A file that `obi-fmindex` wrote.
    Index(Source),
    /// Sequences to index in memory first.
    Reference(FmBuild),
}

/// The job of `obi-locate`.
pub struct Locate {
    /// What is searched.
    pub subject: Subject,
    /// Patterns that are given as they are, and come before those of `inputs`.
    pub patterns: Vec<String>,
    /// Files of patterns.
    pub inputs: Vec<Input>,
    /// What to print for each pattern.
    pub options: LocateOptions,
    /// `None` is standard output.
    pub output: Option<PathBuf>,
}

/// Checks a pattern that is given on the command line.
pub fn parse_pattern(text: &str) -> Result<String> {
    if text.is_empty() {
        return Err(Error::usage("a pattern needs at least one letter"));
    }
    Patterns::default().push(text.as_bytes()).map(|()| text.to_owned())
}

impl Locate {
    fn portions(&self) -> Portions {
        if self.options.tolerance.mismatches == 0 { EXACT } else { INEXACT }
    }

    /// The plan of the search, beside an index that holds `resident` bytes.
    fn search_plan(&self, resident: u64, resources: &Resources) -> Plan {
        self.threads_plan(resident, resources).holding(self.read_ahead_bytes(resident, resources), 0)
    }

    fn read_ahead_bytes(&self, resident: u64, resources: &Resources) -> u64 {
        let plan = self.threads_plan(resident, resources);
        ReadAhead::planned_bytes(&self.inputs, plan.threads, resources.memory.saturating_sub(plan.peak_bytes) / 4)
    }

    fn threads_plan(&self, resident: u64, resources: &Resources) -> Plan {
        let Portions { backlog_bytes, pattern_copies, .. } = self.portions();
        let each = worker::bytes(self.options) + backlog_bytes + pattern_copies * PATTERN_BYTES + 2 * MIB;
        resources.streaming_plan(resident + LOOKUP_BYTES + SOURCE_BYTES + WINDOW_BYTES, each)
    }

    fn mapped_plan(&self, source: &Source, resources: &Resources) -> Plan {
        Plan { mapped_bytes: source.size().unwrap_or(0), ..self.search_plan(0, resources) }
    }

    /// The plan of a run that builds its own index.
    fn building_plan(&self, prepared: &Prepared, resources: &Resources) -> Plan {
        prepared.plan.then(self.search_plan(prepared.recipe.index_bytes(), resources))
    }

    fn search(
        &self,
        index: &FmIndex<impl Backing>,
        resident: u64,
        output: &mut Output,
        resources: &Resources,
    ) -> Result<LocateTally> {
        let Portions { chunk_bytes, backlog_bytes, pattern_copies } = self.portions();
        let plan = self.search_plan(resident, resources);
        // Of the budget that the plan leaves, half goes to longer patterns and half to a larger window.
        let left = resources.memory.saturating_sub(plan.peak_bytes) / 2;
        let read_ahead = ReadAhead::new(plan.threads, self.read_ahead_bytes(resident, resources));
        let options = ChunkOptions {
            chunk_bytes,
            record_limit: (PATTERN_BYTES + left / pattern_copies / plan.threads as u64) as usize,
            window_limit: WINDOW_BYTES + left,
            progress: resources.progress("locating", Input::total_size(&self.inputs)),
            read_ahead: read_ahead.clone(),
        };
        let mut jobs = PatternJobs::new(&self.patterns, &self.inputs, options);
        let mut warned = 0;
        let workers = Pipeline { threads: plan.threads, backlog: backlog_bytes * plan.threads as u64 }.run_with(
            read_ahead.errands(),
            || jobs.next(),
            || Worker::new(index, &self.options),
            |worker, job, emit| worker.work(&job, emit),
            |printed: Printed| {
                for warning in printed.warnings.iter().take(NAMED - warned) {
                    resources.warn(warning);
                    warned += 1;
                }
                Ok(output.write_all(&printed.text)?)
            },
        )?;
        drop(jobs);
        let tally = workers.iter().fold(LocateTally::default(), |sum, worker| sum + worker.tally);
        let capped = tally.patterns_capped;
        let skipped = tally.patterns_skipped;
        if tally.patterns == 0 {
            resources.warn("the input has no patterns");
        } else if capped + skipped > NAMED as u64 {
            let totals = [(capped, "were capped by --max-hits"), (skipped, "were too ambiguous to search")];
            for (count, fate) in totals.into_iter().filter(|&(count, _)| count > 0) {
                resources.warn(format_args!("in all, {count} of {} patterns {fate}", tally.patterns));
            }
        }
        if let (unsure @ 1.., Subject::Index(source)) = (tally.patterns_unsure, &self.subject) {
            resources.warn(format_args!(
                "{source}: {unsure} of {} patterns would have another hit if N followed a record's last base, which an \
                 index from obi 0.1.0 does not tell; if a record ends with N, build the index again with obi-fmindex",
                tally.patterns
            ));
        }
        Ok(tally)
    }
}

impl Job for Locate {
    fn inputs(&self) -> Vec<&Path> {
        let subject = match &self.subject {
            Subject::Index(source) => vec![source.path().unwrap_or(Path::new("-"))],
            Subject::Reference(build) => build.paths(),
        };
        subject.into_iter().chain(self.inputs.iter().map(|input| input.path().unwrap_or(Path::new("-")))).collect()
    }

    fn outputs(&self) -> Vec<PathBuf> {
        vec![self.output.clone().unwrap_or_else(|| "-".into())]
    }

    fn plan(&self, resources: &Resources) -> Result<Plan> {
        Ok(match &self.subject {
            Subject::Index(source) => self.mapped_plan(source, resources),
            Subject::Reference(build) => self.building_plan(&build.prepare(resources)?, resources),
        })
    }

    fn run(&self, resources: &Resources) -> Result<Outcome> {
        if self.inputs().iter().filter(|&&path| path == "-").count() > 1 {
            return Err(Error::usage("standard input can be read only once; name a file, or use --pattern"));
        }
        let mut output = Output::create(self.output.as_deref())?;
        let mut outcome = Outcome::default();
        let tally = match &self.subject {
            Subject::Index(source) => {
                let plan = resources.admit(self.mapped_plan(source, resources))?;
                outcome.plan = plan;
                let index = outcome.stage("open", || file::load(source, &resources.tmp_dir))?;
                outcome.stage("search", || self.search(&index, 0, &mut output, resources))?
            }
            Subject::Reference(build) => {
                let prepared = outcome.stage("read", || build.prepare(resources))?;
                let plan = self.building_plan(&prepared, resources);
                let resident = prepared.recipe.index_bytes();
                let index = outcome.stage("build", || FmIndex::new(prepared.build(plan, resources)?))?;
                outcome.plan = plan;
                memory::release_freed();
                outcome.stage("search", || self.search(&index, resident, &mut output, resources))?
            }
        };
        output.commit()?;
        let input = fields(json!({ "patterns": tally.patterns }));
        Ok(Outcome { parameters: fields(self.options), input, output: fields(tally), ..outcome })
    }
}
