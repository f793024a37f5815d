//! Drives the phases that stream: each block is a job, and the output keeps the order of the input.
//!
//! All the k-mers of a minimizer must be counted together, so blocks that one minimizer continues through make one job,
//! a [`BlockRun`]. The plan follows the largest block seen so far, and the input is refused as soon as that outgrows the
//! budget.

use crate::Result;
use crate::format::reader::Sections;
use crate::format::store::{Store, Stored};
use crate::format::{Block, Header, Item, damaged};
use crate::runtime::Resources;
use crate::runtime::memory::KIB;
use crate::runtime::pipeline::{Pipeline, Weigh};
use crate::runtime::report::Plan;
use std::path::{Path, PathBuf};

/// The output of each thread but one that may wait for its turn.
const BACKLOG_BYTES: u64 = 384 * KIB;

/// A bound on the memory of the blocks that one thread has in hand, since derep limits their size.
pub const MOST_BLOCKS_BYTES: u64 = 2048 * KIB;

/// Blocks that hold all the k-mers of their minimizers.
pub enum BlockRun {
    /// A block whose last minimizer ends in it, as nearly all do.
    One(Block),
    /// One minimizer goes on from each of these to the next. They wait on disk.
    Many(Store, Vec<Stored>),
}

impl BlockRun {
    /// For a phase that can take the blocks one at a time.
    pub fn for_each(self, mut each: impl FnMut(Block) -> Result<()>) -> Result<()> {
        match self {
            Self::One(block) => each(block),
            Self::Many(store, blocks) => blocks.into_iter().try_for_each(|stored| each(store.take(stored)?)),
        }
    }
}

/// Gathers blocks into runs.
pub struct RunGatherer {
    tmp_dir: PathBuf,
    /// The blocks of a run that has not ended yet.
    open: Option<(Store, Vec<Stored>)>,
}

impl RunGatherer {
    /// Blocks that must wait go to a file in `tmp_dir`.
    pub fn new(tmp_dir: &Path) -> Self {
        Self { tmp_dir: tmp_dir.to_owned(), open: None }
    }

    /// Whether a run has begun and not ended.
    pub fn is_open(&self) -> bool {
        self.open.is_some()
    }

    /// Takes the next block, and returns the run that it ends, if it ends one.
    pub fn push(&mut self, block: Block) -> Result<Option<BlockRun>> {
        let continued = block.label.continued;
        if !continued && self.open.is_none() {
            return Ok(Some(BlockRun::One(block)));
        }
        let (store, blocks) = self.open.get_or_insert_with(|| (Store::new(0, &self.tmp_dir), Vec::new()));
        blocks.push(store.keep(block)?);
        Ok(self.open.take_if(|_| !continued).map(|(store, blocks)| BlockRun::Many(store, blocks)))
    }
}

/// The plan for the blocks that `input` has given so far. Each thread takes `fixed_bytes`, and `blocks_in_hand` times
/// the largest block while it works. The threads are those that fit with any blocks, as they start before one is read.
pub fn plan(input: &Sections, fixed_bytes: u64, blocks_in_hand: u64, resources: &Resources) -> Plan {
    let threads = resources.streaming_plan(0, fixed_bytes + MOST_BLOCKS_BYTES + BACKLOG_BYTES).threads;
    let busy_threads = (threads as u64).min(input.totals.blocks);
    let working_bytes = blocks_in_hand * input.largest.payload_bytes;
    let backlog_bytes = (busy_threads.saturating_sub(1) * BACKLOG_BYTES).min(input.totals.payload_bytes);
    let peak_bytes = threads as u64 * fixed_bytes + busy_threads * working_bytes + backlog_bytes;
    Plan::new(threads, peak_bytes, fixed_bytes + working_bytes)
}

/// Refuses `input` if the budget cannot bear the blocks that it has given so far.
pub fn admit(input: &mut Sections, plan: impl Fn(&Sections) -> Plan, resources: &Resources) -> Result<()> {
    if plan(input).least_budget_bytes > resources.memory {
        // Only the whole input tells what budget would do.
        input.skim()?;
        resources.admit(plan(input))?;
    }
    Ok(())
}

/// Passes on the start or the end of a section, with a new header.
pub fn renamed(item: Item, rename: impl Fn(Header) -> Header) -> Item {
    if let Item::Begin(header) = item { Item::Begin(rename(header)) } else { item }
}

enum BlockTask {
    /// The start or the end of a section, which only has to keep its place in the output.
    Mark(Item),
    Work(BlockRun),
}

/// Runs `work` on the blocks of `input`, whose first header has been read. `mark` gives what to write for the start
/// and the end of each section. `plan` gives the plan for the blocks seen so far.
pub fn run<S: Send, O: Weigh + Send>(
    input: &mut Sections,
    plan: impl Fn(&Sections) -> Plan + Sync,
    state: impl Fn() -> S + Sync,
    work: impl Fn(&mut S, BlockRun, &mut dyn FnMut(O) -> Result<()>) -> Result<()> + Sync,
    mark: impl Fn(Item) -> Option<O> + Sync,
    sink: impl FnMut(O) -> Result<()> + Send,
    resources: &Resources,
) -> Result<Vec<S>> {
    let threads = plan(input).threads;
    let mut first = input.header().map(Item::Begin);
    let mut runs = RunGatherer::new(&resources.tmp_dir);
    let source = || loop {
        let item = if first.is_some() { first.take() } else { input.item()? };
        admit(input, &plan, resources)?;
        match item {
            Some(Item::Block(block)) => match runs.push(block)? {
                Some(run) => return Ok(Some(BlockTask::Work(run))),
                None => continue,
            },
            _ if runs.is_open() => return Err(damaged("a section ends within a minimizer").at(input.name())),
            other => return Ok(other.map(BlockTask::Mark)),
        }
    };
    let work = |state: &mut S, task, emit: &mut dyn FnMut(O) -> Result<()>| match task {
        BlockTask::Mark(item) => mark(item).map_or(Ok(()), emit),
        BlockTask::Work(run) => work(state, run, emit),
    };
    Pipeline { threads, backlog: (threads as u64 - 1) * BACKLOG_BYTES }.run(source, state, work, sink)
}
