//! Derep and count in one go, for an input that is in bins.
//!
//! Each block is counted by the thread that dereplicated it, while it is still in that core's cache.

use super::counter::{Counter, EntryCounter, add_to_spectrum};
use crate::Result;
use crate::format::{Block, Emit};
use crate::kmer::word::with_word;
use crate::phases::derep::{BinWorker, Binned, Downstream, Schedule};
use crate::runtime::Resources;
use crate::runtime::pipeline::Weigh;
use crate::runtime::report::Plan;
use crate::stats::spectrum::Spectrum;

/// What [`Binned::count`] leaves behind.
#[derive(Default)]
pub struct CountedBins<S> {
    /// The state of each thread.
    pub states: Vec<S>,
    /// The plan that the work followed.
    pub plan: Plan,
}

impl Binned {
    /// As [`Binned::work`], where `then` takes the blocks once they are counted. It holds `shared_bytes` in all.
    pub fn count<S: Send, O: Weigh + Send>(
        &self,
        shared_bytes: u64,
        state: impl Fn() -> S + Sync,
        then: impl Fn(&mut S, Block, &mut dyn FnMut(O) -> Result<()>) -> Result<()> + Sync,
        sink: impl FnMut(O) -> Result<()> + Send,
        resources: &Resources,
    ) -> Result<CountedBins<S>> {
        let downstream = Downstream { shared_bytes, thread_bytes: Counter::most_bytes(self.params.scheme) };
        let schedule = Schedule::new(&self.bins.census(), &self.params, downstream, resources);
        let scheme = self.params.scheme;
        let worker = || -> Box<BinWorker<'_>> {
            with_word!(scheme.k(), W => {
                let mut dereplicator = self.dereplicator::<W>(schedule);
                let mut counter = EntryCounter::<W>::new(scheme, schedule.borrowed_bytes, &resources.tmp_dir);
                Box::new(move |bin, emit| dereplicator.run(&self.bins, bin, &mut |block| counter.push(block, emit)))
            })
        };
        let states = self.work(schedule, &worker, state, then, sink, resources)?;
        Ok(CountedBins { states, plan: schedule.plan })
    }

    /// Counts everything, only for the spectrum.
    pub fn spectrum(&self, resources: &Resources) -> Result<Spectrum> {
        let add = |spectrum: &mut Spectrum, block: Block, _: &mut Emit<'_>| {
            add_to_spectrum(&block, self.params.scheme, spectrum)
        };
        let counted = self.count(0, Spectrum::default, add, |_| Ok(()), resources)?;
        Ok(counted.states.iter().flat_map(Spectrum::iter).collect())
    }
}
