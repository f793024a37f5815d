//! `obi-screen`: which references are in some reads, at what depth and identity.
//!
//! One pass over the reads ([`reads`]) counts every k-mer of the references ([`counters`]). The k-mers that the same
//! references have form a class, and all later work on thousands of references is done on classes ([`classes`]).
//! References are then chosen one by one, each taking its k-mers from the rest ([`choice`]). Those that were chosen are
//! measured ([`measure`], [`stretches`]) and written out ([`rows`]). A sample of the reads' k-mers tells how many differ from a
//! reference only by errors or mutations ([`misses`]).

mod choice;
mod classes;
mod counters;
mod measure;
mod misses;
mod reads;
mod rows;
mod shards;
mod stretches;

pub use reads::ScreenedReads;
pub use rows::TABLE_HEADER;

use super::ledger::{self, Ledger};
use crate::Result;
use crate::engine::Job;
use crate::format::{Phase, damaged};
use crate::index::set::PartitionSet;
use crate::index::shard::Shard;
use crate::runtime::Resources;
use crate::runtime::memory::MIB;
use crate::runtime::output::Output;
use crate::runtime::report::{Outcome, Plan, fields};
use crate::seqio::SOURCE_BYTES;
use choice::Rules;
use classes::Classes;
use counters::{Cells, Counters};
use serde_json::json;
use shards::ShardState;
use std::path::{Path, PathBuf};

/// A thread's splitter, its text and probes, its sample of k-mers, and an open input.
const THREAD_BYTES: u64 = 24 * MIB + SOURCE_BYTES;
/// Enough for a decoder of what xz and zstd write by default.
const WINDOW_BYTES: u64 = 10 * MIB;
/// What is kept of each reference while they are chosen, and what each thread adds to that.
const REFERENCE_BYTES: u64 = 400;
const REFERENCE_BYTES_PER_THREAD: u64 = 128;
/// The misses that are tested for a rough rate of errors, and for the shares of the reads.
const ROUGH_MISSES: usize = 512;
const EXACT_MISSES: usize = 4096;

/// The job of `obi-screen`.
pub struct Screen {
    /// An index with a sample for each reference.
    pub references: PartitionSet,
    /// What is searched for them.
    pub reads: ScreenedReads,
    /// The identity, in percent, that a reference must surely reach to be listed.
    pub min_identity: f64,
    /// Where the table goes, if not to standard output.
    pub output: Option<PathBuf>,
}

impl Screen {
    /// Refuses indexes that cannot be screened, or not with each other.
    pub fn checked(self) -> Result<Self> {
        ledger::expect_exact_answers(&self.references)?;
        self.reads.expect_fit(&self.references)?;
        Ok(self)
    }

    fn thread_bytes(&self) -> u64 {
        THREAD_BYTES + REFERENCE_BYTES_PER_THREAD * self.references.samples.len() as u64
    }
}

impl Job for Screen {
    fn inputs(&self) -> Vec<&Path> {
        self.reads.paths().into_iter().chain(self.references.paths()).collect()
    }

    fn outputs(&self) -> Vec<PathBuf> {
        vec![self.output.clone().unwrap_or_else(|| "-".into())]
    }

    fn plan(&self, resources: &Resources) -> Result<Plan> {
        let references = &self.references;
        let fixed_bytes = Cells::bytes(references)
            + classes::bytes(references, resources.threads)?
            + REFERENCE_BYTES * references.samples.len() as u64
            + ledger::bytes(references)
            + self.reads.index().map_or(0, ledger::bytes);
        let plan = resources.streaming_plan(fixed_bytes, self.thread_bytes() + WINDOW_BYTES);
        Ok(Plan { mapped_bytes: references.bytes() + self.reads.index().map_or(0, PartitionSet::bytes), ..plan })
    }

    fn run(&self, resources: &Resources) -> Result<Outcome> {
        let mut outcome = Outcome::default();
        let plan = resources.admit(outcome.stage("plan", || self.plan(resources))?)?;
        let mut table = Output::create(self.output.as_deref())?;
        let references = &self.references;
        let threads = plan.threads;
        let k = references.params.scheme.k();
        let window_bytes = WINDOW_BYTES + resources.memory.saturating_sub(plan.peak_bytes) / threads as u64;
        let mut cells = Cells::new(references)?;
        let mut free_cells = cells.all();
        let ledger = Ledger::with(references, |kmers| {
            let too_many = || damaged("its blocks have more k-mers than its manifest says").at(&references.name);
            let counters = Counters::take(&mut free_cells, kmers).ok_or_else(too_many)?;
            Ok(ShardState { counters, classes: Vec::new() })
        })?;
        let counted =
            outcome.stage("count", || self.reads.count(references, &ledger, threads, window_bytes, resources))?;

        let classes = Classes { ledger: &ledger, references: references.samples.len(), threads };
        let (rules, chosen) = outcome.stage("choose", || -> Result<_> {
            let totals = classes.sort()?;
            let near_misses = counted.near_misses(references, ROUGH_MISSES, threads, |_, _| true)?;
            let miss_ratio = near_misses / counted.hits.max(1) as f64;
            let rules = Rules::new(k, self.min_identity, self.reads.least_count(), miss_ratio, &totals);
            Ok((rules, choice::choose(&classes, &totals, &rules)?))
        })?;
        let findings = outcome.stage("measure", || -> Result<_> {
            let measured = measure::measure(&classes, &chosen, &rules, references.params.scheme)?;
            let is_explained = |shard: &Shard<'_>, number| chosen.any_has(shard, number);
            let near_misses = counted.near_misses(references, EXACT_MISSES, threads, is_explained)?;
            Ok(rows::Findings::new(measured, near_misses, counted.kmers, &rules))
        })?;
        let names = references.sample_names();
        findings.write(&names, &mut table)?;
        table.commit()?;

        if counted.kmers == 0 {
            resources.warn(format_args!("the reads have no {k}-mers"));
        } else {
            rules.caveat().iter().for_each(|caveat| resources.warn(caveat));
            resources.tell(findings.summary(references.samples.len()));
            rows::left_out_notice(&chosen.left_out, &names, self.min_identity)
                .iter()
                .for_each(|notice| resources.tell(notice));
        }
        outcome.parameters = references.params.describe(Phase::Mphf);
        outcome.parameters.extend(fields(json!({ "min_identity": self.min_identity })));
        outcome.input = fields(json!({ "kmers": counted.kmers, "references": references.samples.len() }));
        outcome.output = fields(json!({
            "hits": counted.hits,
            "references": findings.found(),
            "left_out": chosen.left_out.iter().map(|&reference| &names[reference]).collect::<Vec<_>>(),
            "unexplained_share": findings.unexplained_share(),
        }));
        Ok(Outcome { plan, ..outcome })
    }
}
