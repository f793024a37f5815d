//! A whole input grouped into bins, and the work through them on all threads.
//!
//! A bin is a range of routes, so taking the bins in order gives the output in route order. The bins do not depend on
//! p, which is why p can be changed here.

use super::bin::Dereplicator;
use super::input::{InputBins, spool_bytes};
use super::schedule::{Downstream, Schedule};
use super::sections::Sectioner;
use crate::engine::bins::BIN_BITS;
use crate::format::block::Totals;
use crate::format::reader::Sections;
use crate::format::{Block, Emit, Header, Params, Phase, Sink};
use crate::kmer::route::{Prefix, Route};
use crate::kmer::word::{Word, with_word};
use crate::runtime::Resources;
use crate::runtime::memory::MIB;
use crate::runtime::pipeline::{Pipeline, Weigh};
use crate::runtime::report::Plan;
use crate::{Error, Result};

/// Filing blocks in fresh memory takes about twice as long as reading them, so this many threads keep up with the
/// input.
const FILING_THREADS: usize = 3;
/// What such a thread reads in one turn.
const FILING_BYTES: u64 = 128 << 10;
/// The spool must have this much memory for each filing thread after the first. With less, the disk sets the pace.
const SPOOL_BYTES_PER_FILING_THREAD: u64 = 32 * MIB;

/// A whole input, grouped into bins.
pub struct Binned {
    /// The records.
    pub bins: InputBins,
    /// The parameters of the scatters that made them.
    pub params: Params,
    /// The dataset id of all those scatters together.
    pub dataset: u64,
    /// The partitions that it covers, in order.
    pub partitions: Vec<u32>,
}

impl Binned {
    /// Reads all of `input`, for one pass through the bins.
    pub fn read(input: &mut Sections, resources: &Resources) -> Result<Self> {
        let params = input.first()?.params;
        let mut bins = InputBins::new(params.scheme, resources);
        bins.release_as_read();
        let threads = resources
            .threads
            .min(FILING_THREADS)
            .min(1 + (spool_bytes(resources) / SPOOL_BYTES_PER_FILING_THREAD) as usize);
        let some_blocks = || {
            let mut blocks = Vec::new();
            let start = input.bytes;
            while input.bytes - start < FILING_BYTES
                && let Some(block) = input.block()?
            {
                blocks.push(block);
            }
            Ok(Some(blocks).filter(|blocks| !blocks.is_empty()))
        };
        let file = |(): &mut (), blocks: Vec<Block>, _: &mut Emit<'_>| {
            blocks.iter().try_for_each(|block| bins.push(bin_of(block), block.label, &block.payload))
        };
        Pipeline { threads, backlog: MIB }.run(some_blocks, || (), file, |_| Ok(()))?;
        Ok(Self { bins, params, dataset: input.roster.dataset()?, partitions: input.roster.partitions() })
    }

    /// Changes p. Joining partitions needs all the parts of each.
    pub fn repartition(&mut self, bits: u32) -> Result<()> {
        let old_bits = self.params.partition_bits;
        let old = &self.partitions;
        let mut new: Vec<_> =
            old.iter().flat_map(|&number| Prefix { bits: old_bits, number }.overlapping(bits)).collect();
        new.dedup();
        for partition in &new {
            if let Some(part) = partition.overlapping(old_bits).find(|part| old.binary_search(&part.number).is_err()) {
                return Err(Error::failure(format!(
                    "partition {} is missing, and is needed to make partition {} at -p {bits}",
                    part.number, partition.number
                )));
            }
        }
        self.params.partition_bits = bits;
        self.partitions = new.iter().map(|partition| partition.number).collect();
        Ok(())
    }

    /// One thread's means to dereplicate these bins.
    pub fn dereplicator<W: Word>(&self, schedule: Schedule) -> Dereplicator<W> {
        // A block lies in one bin and in one partition.
        let cut_bits = self.params.partition_bits.max(BIN_BITS);
        Dereplicator::new(schedule.table, self.params.scheme, cut_bits, self.bins.tmp_dir())
    }

    /// Takes the bins through a `worker` on each thread. `then` takes each block on the thread that made it, and what
    /// it emits reaches `sink` in route order. Returns the threads' states.
    pub fn work<'a, S: Send, O: Weigh + Send>(
        &'a self,
        schedule: Schedule,
        worker: &(dyn Fn() -> Box<BinWorker<'a>> + Sync),
        state: impl Fn() -> S + Sync,
        then: impl Fn(&mut S, Block, &mut dyn FnMut(O) -> Result<()>) -> Result<()> + Sync,
        sink: impl FnMut(O) -> Result<()> + Send,
        resources: &Resources,
    ) -> Result<Vec<S>> {
        let threads = resources.admit(schedule.plan)?.threads;
        let census = self.bins.census();
        let progress = resources.progress("derep", Some(census.iter().map(|bin| bin.payload_bytes).sum()));
        let mut jobs = (0..census.len()).filter(|&bin| census[bin].records > 0);
        self.bins.begin_pass();
        let states = Pipeline { threads, backlog: schedule.backlog_bytes }.run(
            || Ok(jobs.next()),
            || (worker(), state()),
            |(worker, state), bin, emit| {
                // This thread's next bin is likely to be that one.
                if bin + threads < census.len() {
                    self.bins.read_ahead(bin + threads);
                }
                worker(bin, &mut |block| then(state, block, emit))?;
                progress.advance(census[bin].payload_bytes);
                self.bins.finish(bin);
                Ok(())
            },
            sink,
        )?;
        Ok(states.into_iter().map(|(_, state)| state).collect())
    }

    /// Writes the `.drp` sections.
    pub fn write(&self, sink: &mut Sink<'_>, resources: &Resources) -> Result<Plan> {
        let schedule = Schedule::new(&self.bins.census(), &self.params, Downstream::default(), resources);
        let header = Header { phase: Phase::Derep, params: self.params, partition: None };
        let mut sections = Sectioner::new(header, &self.partitions, self.dataset, sink);
        let scheme = self.params.scheme;
        let worker = || -> Box<BinWorker<'_>> {
            with_word!(scheme.k(), W => {
                let mut dereplicator = self.dereplicator::<W>(schedule);
                Box::new(move |bin, emit| dereplicator.run(&self.bins, bin, &mut |block| emit(block.encode(scheme))))
            })
        };
        self.work(schedule, &worker, || (), |(), block, emit| emit(block), |block| sections.push(block), resources)?;
        sections.finish().map(|()| schedule.plan)
    }
}

/// Makes blocks of the bin of this number. It hides the word type, so that the code around it is compiled only once.
pub type BinWorker<'a> = dyn FnMut(usize, &mut Emit<'_>) -> Result<()> + Send + 'a;

fn bin_of(block: &Block) -> usize {
    Route(block.label.key).bits(0, BIN_BITS) as usize
}

/// What planning needs to know of an input.
pub struct BinCensus {
    /// The totals of each bin.
    pub bins: Vec<Totals>,
    /// The parameters of its scatters.
    pub params: Params,
}

/// Reads all of `input` without keeping its records.
pub fn census(input: &mut Sections) -> Result<BinCensus> {
    let mut bins = vec![Totals::default(); 1 << BIN_BITS];
    let params = input.first()?.params;
    while let Some(block) = input.block()? {
        bins[bin_of(&block)].add(Totals::from_iter([&block]));
    }
    Ok(BinCensus { bins, params })
}
