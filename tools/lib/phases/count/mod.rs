//! Count, the third phase: gives each k-mer once, with its exact total.
//!
//! Distinct super-k-mers still overlap, but only those with the same minimizer can share a k-mer, and derep has put
//! them side by side. So each block is counted on its own, by a [`Counter`], and the phase streams in little memory.

mod binned;
mod bucket;
mod counter;
mod external;
mod table;

use crate::Result;
use crate::engine::{Step, blockwise};
use crate::format::reader::Sections;
use crate::format::roster::Roster;
use crate::format::source::Source;
use crate::format::{Header, Item, Phase, Sink};
use crate::kmer::superkmer::Scheme;
use crate::runtime::Resources;
use crate::runtime::output::Output;
use crate::runtime::report::Plan;
use crate::stats::spectrum::Spectrum;
pub use binned::CountedBins;
pub use counter::{Counter, add_to_spectrum};
use std::path::{Path, PathBuf};

/// A thread holds the block that it reads and the one that it makes, which a count per k-mer may make larger. This
/// many times the largest block of the input allows for both.
const BLOCKS_IN_HAND: u64 = 4;

/// The phase, with its settings.
#[derive(Clone, Debug, Default)]
pub struct Count {
    /// Where to write the spectrum, if anywhere.
    pub spectrum: Option<PathBuf>,
}

fn plan(input: &Sections, resources: &Resources) -> Plan {
    let scheme = input.header().map_or(Scheme::DEFAULT, |header| header.params.scheme);
    let plan = blockwise::plan(input, counter::table_bytes(scheme), BLOCKS_IN_HAND, resources);
    plan.with_temp_disk(plan.threads as u64 * input.longest_run_kmers * external::DISK_BYTES_PER_KMER)
}

impl Step for Count {
    const PHASE: Phase = Phase::Count;

    fn open(&self, sources: &[Source], resources: &Resources) -> Sections {
        Sections::open(sources, Roster::of(Phase::Derep), "count", resources)
    }

    fn side_output(&self) -> Option<&Path> {
        self.spectrum.as_deref()
    }

    fn plan(&self, input: &mut Sections, resources: &Resources) -> Result<Plan> {
        input.skim().map(|()| plan(input, resources))
    }

    fn run(
        &self,
        input: &mut Sections,
        sink: &mut Sink<'_>,
        side: Option<&mut Output>,
        resources: &Resources,
    ) -> Result<Plan> {
        let scheme = input.first()?.params.scheme;
        let wants_spectrum = side.is_some();
        if plan(input, resources).least_budget_bytes > resources.memory {
            resources.admit(self.plan(input, resources)?)?;
        }
        let states = blockwise::run(
            input,
            |input| plan(input, resources),
            || (Counter::new(scheme, resources), Spectrum::default()),
            |(counter, spectrum), run, emit| {
                counter.count(run, &mut |block| {
                    if wants_spectrum {
                        add_to_spectrum(&block, scheme, spectrum)?;
                    }
                    emit(Item::Block(block))
                })
            },
            |item| Some(blockwise::renamed(item, |header| Header { phase: Phase::Count, ..header })),
            sink,
            resources,
        )?;
        if let Some(output) = side {
            states.iter().flat_map(|(_, spectrum)| spectrum.iter()).collect::<Spectrum>().write(output)?;
        }
        Ok(plan(input, resources))
    }
}
