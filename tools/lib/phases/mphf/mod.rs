//! Mphf, the sixth phase: builds the index. It is named for the minimal perfect hash function that some kinds of
//! evidence use.
//!
//! An index stores super-k-mers, which [a rule](crate::index::builder) cuts from the k-mers alone. So the phase can
//! start from either of two files, and gives the same bytes. Counted super-k-mers are in route order already, and
//! [`stream`] builds a shard at a time from them. Unitigs are in no such order, and take a whole partition in memory.

mod shards;
pub mod stream;
mod unitigs;

use crate::Result;
use crate::engine::Step;
use crate::engine::partitionwise::Driver;
use crate::format::header::Layout;
use crate::format::reader::Sections;
use crate::format::roster::Roster;
use crate::format::source::Source;
use crate::format::{Block, Header, Params, Phase, Sink};
use crate::index::builder::{EncodeValues, ValueRule};
use crate::index::counts::Counts;
use crate::index::crowding::warn_if_crowded;
use crate::index::manifest::{LayerEntry, Manifest};
use crate::runtime::Resources;
use crate::runtime::output::Output;
use crate::runtime::report::Plan;

/// The phase, with its settings.
#[derive(Clone, Debug)]
pub struct Mphf {
    /// The form of the index.
    pub layout: Layout,
    /// Empty for a sample with no name.
    pub sample: String,
}

impl Mphf {
    /// The header of the index section that is made from a section with this header.
    pub fn header(&self, input: Header) -> Header {
        let version = self.layout.evidence.format_version();
        Header { phase: Phase::Mphf, params: Params { version, layout: self.layout, ..input.params }, ..input }
    }

    /// The first block of a section. One with no k-mers has no layer.
    fn manifest(&self, layer: Option<LayerEntry>) -> Block {
        Manifest { layers: layer.into_iter().collect(), ..Manifest::lone(&self.sample) }.to_block()
    }

    /// Calls `work` with the rule for counts. They are the k-mers' weights even if they are not stored.
    fn with_value_rule<T>(&self, work: impl FnOnce(ValueRule<'_>) -> T) -> T {
        let encode = |counts: &[u64]| Counts::encode(counts, self.layout.count_bits);
        work(ValueRule { weight: &|count| count, encode: self.layout.counts.then_some(&encode as &EncodeValues) })
    }
}

impl Step for Mphf {
    const PHASE: Phase = Phase::Mphf;

    fn open(&self, sources: &[Source], resources: &Resources) -> Sections {
        Sections::open(sources, Roster::one_of(&[Phase::Unitig, Phase::Compact]), Phase::Mphf.name(), resources)
    }

    fn plan(&self, input: &mut Sections, resources: &Resources) -> Result<Plan> {
        match input.first()?.phase {
            Phase::Unitig => Driver::new(resources).run_sections(input, self, None),
            _ => stream::plan_sections(self, input, resources),
        }
    }

    fn run(
        &self,
        input: &mut Sections,
        sink: &mut Sink<'_>,
        _: Option<&mut Output>,
        resources: &Resources,
    ) -> Result<Plan> {
        let first = input.first()?;
        let plan = match first.phase {
            Phase::Unitig => Driver::new(resources).run_sections(input, self, Some(sink))?,
            _ => stream::run_sections(self, input, sink, resources)?,
        };
        if input.roster.expect_whole().is_ok() {
            warn_if_crowded(&self.header(first).params, input.totals.kmers, resources);
        }
        Ok(plan)
    }
}
