//! Derep, the second phase: merges equal super-k-mers, and keeps each once with its multiplicity.
//!
//! Deep reads repeat most super-k-mers many times, so this leaves the later phases far less to do. The whole input is
//! first filed by bin ([`InputBins`]), and what does not fit in memory is merged and packed on its way to disk. Each
//! thread then takes a bin, merges it in a hash table, and writes it in route order. A [`Schedule`] shares out the
//! memory, and a [`Sectioner`] puts the blocks into their partitions.

mod bin;
mod binned;
mod entry;
mod input;
mod run;
mod schedule;
mod sections;
mod sort;
mod table;
#[cfg(test)]
mod tests;

use crate::Result;
use crate::engine::Step;
use crate::error::Context;
use crate::format::reader::Sections;
use crate::format::roster::Roster;
use crate::format::source::Source;
use crate::format::{Phase, Sink};
use crate::runtime::Resources;
use crate::runtime::output::Output;
use crate::runtime::report::Plan;
pub use bin::{BLOCK_KMERS, BLOCK_RECORDS, Dereplicator};
pub use binned::{BinCensus, BinWorker, Binned, census};
pub use entry::{DerepEntry, EntryBlock, EntryWriter};
pub use input::{InputBins, InputRoom, spool_bytes};
pub use schedule::{Downstream, Schedule};
pub use sections::Sectioner;

/// The phase, with its settings.
#[derive(Clone, Copy, Debug, Default)]
pub struct Derep {
    /// A new p. With one, `.drp` files are taken too.
    pub partition_bits: Option<u32>,
}

impl Step for Derep {
    const PHASE: Phase = Phase::Derep;

    fn open(&self, sources: &[Source], resources: &Resources) -> Sections {
        let phases: &[Phase] =
            if self.partition_bits.is_some() { &[Phase::Scatter, Phase::Derep] } else { &[Phase::Scatter] };
        Sections::open(sources, Roster::lanes(phases), "read", resources)
    }

    fn plan(&self, input: &mut Sections, resources: &Resources) -> Result<Plan> {
        let BinCensus { bins, params } = census(input)?;
        Ok(Schedule::new(&bins, &params, Downstream::default(), resources).plan)
    }

    fn run(
        &self,
        input: &mut Sections,
        sink: &mut Sink<'_>,
        _: Option<&mut Output>,
        resources: &Resources,
    ) -> Result<Plan> {
        if resources.spare() == 0 {
            resources.admit(self.plan(input, resources)?)?;
        }
        let mut binned = Binned::read(input, resources)?;
        self.partition_bits.map(|bits| binned.repartition(bits)).transpose().at("the input")?;
        binned.write(sink, resources)
    }
}
