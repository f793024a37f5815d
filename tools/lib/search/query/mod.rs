//! Query: hits and counts for each sequence, and read filtering.
//!
//! The inputs are cut into chunks of whole records ([`reads`]). A thread ([`worker`]) loads a chunk as a batch, tallies
//! its hits ([`batch`], [`part`]), and turns them into rows ([`rows`]) and into sorted reads ([`filter`]). What the
//! threads make is written in the order of the chunks ([`outputs`]). [`budget`] sizes the chunks, and [`room`] lends
//! their memory. With no table to write, a [`decider`] looks up only what it takes to sort the reads.

mod batch;
mod budget;
mod decider;
mod filter;
mod mates;
mod outputs;
mod owners;
mod packed;
mod pairing;
mod part;
mod reads;
mod room;
mod rows;
mod samples;
mod settings;
mod strings;
mod tally;
mod text;
mod worker;

pub use budget::CHUNK_BYTES;
pub use filter::Filter;
pub use packed::{QueryRow, TakeRows};
pub use pairing::Pairing;
pub use rows::ResultFormat;
pub use samples::SampleBounds;
pub use settings::Query;

use crate::Result;
use crate::engine::Job;
use crate::format::Phase;
use crate::runtime::pipeline::Pipeline;
use crate::runtime::report::{Outcome, Plan, fields};
use crate::runtime::{Resources, Spread};
use crate::seqio::Input;
use budget::Budget;
use outputs::{HeaderSlot, OutputBytes, QueryOutputs};
use reads::ReadSource;
use room::Room;
use rows::RowWriter;
use serde_json::json;
use std::path::{Path, PathBuf};
use worker::{QueryTotals, QueryWorker};

/// Moving an index into huge pages takes about as long as querying an input this many times smaller.
const INDEX_BYTES_PER_INPUT_BYTE: u64 = 16;

impl Job for Query {
    fn inputs(&self) -> Vec<&Path> {
        self.inputs.iter().filter_map(Input::path).chain(self.index.paths()).collect()
    }

    fn outputs(&self) -> Vec<PathBuf> {
        self.filter.files().chain(&self.table).cloned().collect()
    }

    fn plan(&self, resources: &Resources) -> Result<Plan> {
        Ok(Budget::new(self, resources).plan)
    }

    fn run(&self, resources: &Resources) -> Result<Outcome> {
        self.run_into(None, resources)
    }
}

impl Query {
    /// Runs the query. The rows of [`ResultFormat::Packed`] go to `take_rows`, in place of the table's file.
    pub fn run_into(&self, mut take_rows: Option<&mut TakeRows<'_>>, resources: &Resources) -> Result<Outcome> {
        let budget = Budget::new(self, resources);
        let plan = resources.admit(budget.plan)?;
        let bam_header = HeaderSlot::new();
        let mut outputs = QueryOutputs::create(self, &bam_header)?;
        // The pool has all the threads that were asked for, so it may be used only if the budget bears them all.
        let has_whole_pool = plan.threads > 1 && plan.threads == resources.threads;
        let spread = if has_whole_pool { Spread::Pool } else { Spread::OneThread };
        let rows = RowWriter::new(&self.index, self.format, self.detail, spread);
        if self.table.is_some() && take_rows.is_none() {
            outputs.write(OutputBytes { place: self.table_place(), bytes: rows.header().into_bytes() })?;
        }

        let input_bytes = Input::total_size(&self.inputs);
        let index_bytes = self.index.bytes();
        if input_bytes.is_some_and(|bytes| bytes >= index_bytes / INDEX_BYTES_PER_INPUT_BYTE)
            && index_bytes <= resources.spare()
        {
            self.index.use_huge_pages();
        }
        let options = budget.chunk_options(resources.progress("query", input_bytes));
        let errands = options.read_ahead.errands().clone();
        let mut source = ReadSource::new(self, options, &bam_header);
        let room = Room::new(budget.long_chunk_bytes());
        let workers = Pipeline { threads: plan.threads, backlog: budget.backlog_bytes() }.run_with(
            &errands,
            || room.lend(|chunks| source.next(chunks, budget.most_records)),
            || QueryWorker::new(self, &rows, spread, budget.chunk_bytes),
            |worker, loan, emit| {
                worker.work(&loan.reads, emit)?;
                if loan.is_long() {
                    worker.free_batches();
                }
                room.take_back(loan);
                Ok(())
            },
            |output| match &mut take_rows {
                Some(take_rows) => take_rows(&output.bytes),
                None => outputs.write(output),
            },
        )?;
        outputs.commit()?;

        let totals: QueryTotals = workers.iter().map(|worker| worker.totals).sum();
        if totals.tally.kmers == 0 {
            resources.warn(format_args!("the input has no {}-mers to look up", self.index.params.scheme.k()));
        }
        Ok(Outcome { plan, ..self.outcome(totals) })
    }

    fn outcome(&self, totals: QueryTotals) -> Outcome {
        let mut input = fields(json!({ "sequences": totals.sequences }));
        let mut output = fields(json!({}));
        // Without results, some k-mers are never looked up.
        if self.format != ResultFormat::None {
            input.extend(fields(json!({ "kmers": totals.tally.kmers })));
            output.extend(fields(json!({ "hits": totals.tally.hits })));
        }
        if self.filter.is_on() {
            output.extend(fields(json!({ "kept": totals.kept, "discarded": totals.sequences - totals.kept })));
        }
        Outcome { parameters: self.index.params.describe(Phase::Mphf), input, output, ..Outcome::default() }
    }
}
