//! The chain of all six phases in one process, which is what `obi-build` runs.
//!
//! There are two ways, with the same bytes. `fused` passes blocks from phase to phase in memory. `kept` goes through a
//! folder of files, so that a run which was killed can be taken up again.

mod forecast;
mod fused;
mod indexing;
mod kept;
mod settings;

use crate::Result;
use crate::engine::{Job, written};
use crate::format::Phase;
use crate::format::writer::Target;
use crate::index::crowding::warn_if_crowded;
use crate::phases::compact::Compact;
use crate::runtime::Resources;
use crate::runtime::memory::MIB;
use crate::runtime::output::Output;
use crate::runtime::report::{Outcome, Plan};
use crate::seqio::Input;
use forecast::IndexingForecast;
pub use fused::least_plan;
pub use settings::{Auto, IndexBuild};
use std::path::{Path, PathBuf};

/// For a plan: the tables of derep and count on one thread, from a small input to a huge one with crowded minimizers.
const COUNTING_THREAD_BYTES: std::ops::RangeInclusive<u64> = 32 * MIB..=184 * MIB;
/// Those tables take up to this many times the bytes of all the records, which one minimizer may have.
const COUNTING_BYTES_PER_RECORD_BYTE: u64 = 10;

impl IndexBuild {
    /// The plan, with the least budget that any input of this size needs.
    fn plan_with(&self, indexing: &IndexingForecast, record_bytes: Option<u64>, resources: &Resources) -> Plan {
        let scatter = self.scatter_plan(record_bytes, resources);
        let counting = fused::least_plan(&self.params, resources);
        let thread_bytes = record_bytes
            .map_or(u64::MAX, |bytes| bytes.saturating_mul(COUNTING_BYTES_PER_RECORD_BYTE))
            .clamp(*COUNTING_THREAD_BYTES.start(), *COUNTING_THREAD_BYTES.end());
        let working_bytes = resources.threads as u64 * thread_bytes + indexing.held_bytes;
        let peak_bytes = (scatter.peak_bytes + working_bytes).min(resources.memory).max(scatter.peak_bytes);
        let temp_disk_bytes = scatter.temp_disk_bytes + indexing.disk_bytes;
        let least_budget_bytes = scatter.least_budget_bytes.max(indexing.least_budget_bytes);
        Plan { peak_bytes, temp_disk_bytes, least_budget_bytes, ..scatter }.then(counting)
    }
}

impl Job for IndexBuild {
    fn inputs(&self) -> Vec<&Path> {
        self.feed.inputs().iter().filter_map(Input::path).collect()
    }

    fn outputs(&self) -> Vec<PathBuf> {
        self.destination.files(self.until).into_iter().chain(self.spectrum.clone()).collect()
    }

    fn plan(&self, resources: &Resources) -> Result<Plan> {
        let record_bytes = self.feed.guess_bytes();
        let indexing = IndexingForecast::new(self, record_bytes, resources);
        let plan = self.plan_with(&indexing, record_bytes, resources);
        Ok(Plan { least_budget_bytes: plan.least_budget_bytes.max(indexing.safe_budget_bytes), ..plan })
    }

    fn run(&self, resources: &Resources) -> Result<Outcome> {
        // Deep reads need far less than the plan's safe budget, so only what every input needs is asked for here.
        let record_bytes = self.feed.guess_bytes();
        let indexing = IndexingForecast::new(self, record_bytes, resources);
        resources.admit(self.plan_with(&indexing, record_bytes, resources))?;
        // Bounds that keep nothing are refused before any work is done.
        Compact::new(if let Auto::Fixed(count) = self.min_count { count } else { 1 }, self.max_count)?;
        let mut target = Target::create(&self.destination)?;
        let mut side = self.spectrum.as_deref().map(|path| Output::create(Some(path))).transpose()?;
        let mut outcome = Outcome::default();
        let spectrum = match &self.keep {
            Some(folder) => kept::run(self, folder, &mut target, &mut outcome, resources)?,
            None => fused::run(self, &mut target, &mut outcome, resources)?,
        };
        if let Some((output, spectrum)) = side.as_mut().zip(spectrum) {
            spectrum.write(output)?;
        }
        let header = target.header();
        let totals = target.commit(side)?;
        // With a folder of files, the phase itself has warned.
        if let Some(header) = header.filter(|header| header.phase == Phase::Mphf && self.keep.is_none()) {
            warn_if_crowded(&header.params, totals.kmers, resources);
        }
        Ok(written(outcome, header, totals))
    }
}
