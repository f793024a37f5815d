//! Plans and runs the search of a library of either kind, and puts the threads' text in order.

use super::assay::Assay;
use super::budget::{BACKLOG_BYTES, Budget, LibrarySize};
use super::indexed::{self, IndexJobs, IndexSites, OpenIndex};
use super::numbering::Numbering;
use super::printer::{Emit, PcrTally, Printed, TABLE_HEADER};
use super::streamed::{self, ChunkJobs, ChunkPool};
use super::summary::Summary;
use super::worker::{Reaction, Worker};
use super::{AmpliconFormat, Library, Pcr};
use crate::Result;
use crate::error::Context;
use crate::fm::file::{self, Mapped};
use crate::fm::{FmIndex, LOOKUP_BYTES, SEARCH_BYTES};
use crate::format::source::Source;
use crate::runtime::Resources;
use crate::runtime::output::Output;
use crate::runtime::pipeline::Pipeline;
use crate::runtime::report::Plan;
use crate::seqio::Input;
use std::io::Write;

/// A job with what it may use.
#[derive(Clone, Copy)]
pub struct Run<'a> {
    pub pcr: &'a Pcr,
    pub resources: &'a Resources,
}

/// What a search has found, in how many records and in what memory.
pub struct Searched<'a> {
    pub tally: PcrTally,
    /// It is still to be written.
    pub summary: Option<Summary<'a>>,
    pub records: u64,
    pub plan: Plan,
}

/// An index whose sites have been searched for, which decides what the rest of the work takes.
struct PreparedIndex<'a> {
    index: FmIndex<Mapped>,
    /// `None` if its records must be scanned.
    sites: Option<IndexSites>,
    budget: Budget<'a>,
    plan: Plan,
}

/// Where the threads' text goes, in order.
struct Collector<'a, 'b> {
    output: &'a mut Output,
    numbering: Numbering<'a>,
    summary: Option<&'a mut Summary<'b>>,
}

impl Collector<'_, '_> {
    fn take(&mut self, printed: &Printed) -> Result<()> {
        let mut written_bytes = 0;
        for blank in &printed.blanks {
            self.output.write_all(&printed.text[written_bytes..blank.at])?;
            self.output.write_all(itoa::Buffer::new().format(self.numbering.next(blank.stem)?).as_bytes())?;
            written_bytes = blank.at;
        }
        self.output.write_all(&printed.text[written_bytes..])?;
        let Some(summary) = &mut self.summary else { return Ok(()) };
        printed.sightings.iter().try_for_each(|sighting| summary.add(sighting))
    }
}

impl<'a> Run<'a> {
    /// Says what the search would need. That takes a pass over sequence files.
    pub fn plan(self) -> Result<Plan> {
        match &self.pcr.library {
            Library::Sequences(inputs) => {
                let budget = Budget::new(self.pcr, 0, self.resources).reading(inputs);
                Ok(budget.plan(streamed::measure(inputs, &budget)?))
            }
            Library::Index(source) => Ok(self.prepare(source)?.plan),
        }
    }

    /// Writes the amplicons to `output`.
    pub fn search(self, output: &mut Output) -> Result<Searched<'a>> {
        match &self.pcr.library {
            Library::Sequences(inputs) => self.search_sequences(inputs, output),
            Library::Index(source) => self.search_index(source, output),
        }
    }

    fn search_sequences(self, inputs: &[Input], output: &mut Output) -> Result<Searched<'a>> {
        let budget = Budget::new(self.pcr, 0, self.resources).reading(inputs);
        if let Err(refusal) = self.resources.admit(budget.plan(LibrarySize::default())) {
            return Err(streamed::refusal_with_budget(inputs, &budget).unwrap_or(refusal));
        }
        let pool = ChunkPool::default();
        let progress = self.resources.progress("amplifying", Input::total_size(inputs));
        let mut jobs = ChunkJobs::new(inputs, &pool, &budget, progress);
        let mut summary = self.new_summary(&budget);
        let tally = self.in_order(
            || jobs.next(),
            |job, worker, emit| job.run(worker, emit),
            &budget,
            output,
            summary.as_mut(),
        )?;
        Ok(Searched { tally, summary, records: jobs.size.records, plan: budget.plan(jobs.size) })
    }

    fn prepare(self, source: &Source) -> Result<PreparedIndex<'a>> {
        let index = file::load(source, &self.resources.tmp_dir)?;
        let index_bytes = LOOKUP_BYTES + SEARCH_BYTES + index.extractor_bytes().at(source)?;
        let budget = Budget::new(self.pcr, index_bytes, self.resources);
        let sites = IndexSites::find(&index, &self.pcr.pairs, &self.pcr.options, &budget).at(source)?;
        let size = index.records().and_then(|records| indexed::measure(records, sites.is_none())).at(source)?;
        let plan = budget.plan(size).holding(sites.as_ref().map_or(0, IndexSites::bytes), 0);
        Ok(PreparedIndex { index, sites, budget, plan: Plan { mapped_bytes: source.size().unwrap_or(0), ..plan } })
    }

    fn search_index(self, source: &Source, output: &mut Output) -> Result<Searched<'a>> {
        let PreparedIndex { index, sites, budget, plan } = self.prepare(source)?;
        self.resources.admit(plan)?;
        let circular = self.pcr.options.circular;
        let records = index.records().at(source)?;
        if !records.are_whole() && (circular || sites.as_ref().is_none_or(|sites| sites.may_lack_some)) {
            self.resources.warn(format_args!(
                "{source}: this older index lacks any Ns that end a record, so amplicons there may be missed or too \
                 short; build it again with obi-fmindex"
            ));
        }
        let open = OpenIndex::new(&index, sites.as_ref()).at(source)?;
        let progress = self.resources.progress("amplifying", Some(records.count()));
        let mut jobs = IndexJobs::new(&open, &budget, circular, progress);
        let mut summary = self.new_summary(&budget);
        let tally = self.in_order(
            || jobs.next().at(source),
            |job, worker, emit| job.run(worker, emit),
            &budget,
            output,
            summary.as_mut(),
        )?;
        Ok(Searched { tally, summary, records: records.count(), plan })
    }

    fn new_summary(self, budget: &Budget<'_>) -> Option<Summary<'a>> {
        let Pcr { pairs, options, summary, .. } = self.pcr;
        summary.is_some().then(|| Summary::new(pairs, options, budget.table_bytes(), &self.resources.tmp_dir))
    }

    /// Runs `work` on each of `jobs`, and gives their amplicons to `output` and `summary` in the order of the jobs.
    fn in_order<J>(
        self,
        jobs: impl FnMut() -> Result<Option<J>> + Send,
        work: impl Fn(J, &mut Worker<'_>, Emit<'_>) -> Result<()> + Sync,
        budget: &Budget<'_>,
        output: &mut Output,
        summary: Option<&mut Summary<'_>>,
    ) -> Result<PcrTally> {
        let Pcr { pairs, options, .. } = self.pcr;
        let assays: Vec<_> = pairs.iter().enumerate().map(|(number, pair)| Assay::new(number, pair, options)).collect();
        if options.format == AmpliconFormat::Tsv {
            writeln!(output, "{TABLE_HEADER}{}", if options.keep_descriptions { "\tdescription" } else { "" })?;
        }
        let has_summary = summary.is_some();
        let numbering = Numbering::new(budget.table_bytes(), &self.resources.tmp_dir);
        let mut collector = Collector { output, numbering, summary };
        let workers = Pipeline { threads: budget.threads, backlog: BACKLOG_BYTES * budget.threads as u64 }.run_with(
            budget.read_ahead.errands(),
            jobs,
            || Worker::new(Reaction { assays: &assays, options, budget }, has_summary),
            |worker, job, emit| {
                work(job, worker, emit)?;
                worker.printer.flush(emit)
            },
            |printed| collector.take(&printed),
        )?;
        Ok(workers.iter().map(|worker| worker.printer.tally).fold(PcrTally::default(), PcrTally::plus))
    }
}
