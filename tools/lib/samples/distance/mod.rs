//! Distance: exact distances between the samples of an index, at once or through partial sums.
//!
//! Every metric follows from a few `sums` over the k-mers, and for `skims` from the samples' `spectra`. A `sweep` adds
//! a shard to the sums, and `partial` stores and combines those of partitions. `table` prints the distances, and
//! `newick` their tree, whose support comes from the sums of `ranges` of routes.

mod input;
mod metric;
mod newick;
mod of_index;
mod origin;
mod pairs;
mod partial;
mod ranges;
mod skims;
mod spectra;
mod sums;
mod sweep;
mod table;

use crate::engine::Job;
use crate::error::Context;
use crate::format::Phase;
use crate::runtime::Resources;
use crate::runtime::output::Output;
use crate::runtime::report::{Outcome, Plan, fields};
use crate::{Error, Result};
pub use input::Compared;
pub use metric::Metric;
use newick::{RangeAmounts, TreePlan};
pub use of_index::{Holding, SumsPlan};
pub use origin::Origin;
pub use partial::{Partial, Partials};
use ranges::{RANGES, Wanted};
use serde_json::json;
use skims::{PairDoubts, Skims};
use std::io::Write;
use std::path::{Path, PathBuf};
use sums::OpenSums;
pub use sums::Sums;
use table::Distances;
pub use table::TableFormat;

/// Telling reads from an assembly needs no higher counts.
const MOST_COUNT_FOR_MASH: u64 = 5;

/// The job of `obi-distance`, unless it writes partial sums.
pub struct Distance {
    pub origin: Origin,
    pub options: DistanceOptions,
}

/// What to work out, and where to put it.
pub struct DistanceOptions {
    pub metric: Metric,
    /// Whether to count substitutions, of which a base may have had several.
    pub jukes_cantor: bool,
    /// The samples that are assemblies whatever their spectra look like. An entry may list several, with commas.
    pub assemblies: Vec<String>,
    pub format: TableFormat,
    /// The replicates that give a tree its support.
    pub bootstrap: u32,
    /// If it is set, only the pairs that are at most this far apart are printed.
    pub max_distance: Option<f64>,
    pub output: Option<PathBuf>,
    /// Where to write what the skim distance assumed of each sample.
    pub profiles: Option<PathBuf>,
}

impl DistanceOptions {
    /// Refuses options that do not go together.
    pub fn check(&self) -> Result<()> {
        let is_tree = self.format == TableFormat::Newick;
        let is_per_base = matches!(self.metric, Metric::Mash | Metric::Skim);
        let faults = [
            (self.jukes_cantor && !is_per_base, "--jukes-cantor needs --metric mash or skim"),
            (!self.assemblies.is_empty() && !is_per_base, "--assemblies needs --metric mash or skim"),
            (self.profiles.is_some() && self.metric != Metric::Skim, "--profiles needs --metric skim"),
            (self.bootstrap > 0 && !is_tree, "--bootstrap needs --format newick"),
            (is_tree && !self.metric.is_symmetric(), "containment differs by direction, so it gives no tree; use mash"),
        ];
        faults.into_iter().find(|(applies, _)| *applies).map_or(Ok(()), |(_, fault)| Err(Error::usage(fault)))
    }
}

impl Distance {
    /// The square table as numbers, row after row.
    pub fn matrix(&self, resources: &Resources) -> Result<Vec<f64>> {
        let DistanceOptions { metric, jukes_cantor, .. } = self.options;
        self.check_origin()?;
        let names = &self.origin.names();
        let matrix_bytes = (names.len().pow(2) * size_of::<f64>()) as u64;
        let plan = self.sums_plan(&resources.less(matrix_bytes))?.plan;
        resources.admit(plan.holding(matrix_bytes, matrix_bytes))?;
        let is_assembly = Skims::named_assemblies(names, &self.options.assemblies)?;
        let (sums, _) = self.all_sums(plan, resources)?;
        let skims = self.skims(&sums, names, &is_assembly, plan, resources)?;
        let mut doubts = PairDoubts::default();
        skims.iter().for_each(|skims| skims.judge_pairs(&sums, names, 1.0, &mut doubts));
        doubts.warn(resources);
        let k = self.origin.params().scheme.k();
        Distances { names, sums: &sums, metric, k, skims: skims.as_ref(), jukes_cantor }.square(plan.threads)
    }

    /// Refuses what the input cannot give.
    fn check_origin(&self) -> Result<()> {
        let DistanceOptions { metric, bootstrap, .. } = self.options;
        let lacks_counts = !self.origin.params().layout.counts;
        if metric == Metric::BrayCurtis && lacks_counts {
            return Err(Error::failure(
                "bray-curtis needs counts, and this index has none; make it without --no-counts, or use jaccard",
            ));
        }
        if metric == Metric::Skim && lacks_counts {
            return Err(Error::failure(
                "skim needs the counts of all samples, and this index has none; make it without --no-counts, or use \
                 mash if all samples are assemblies",
            ));
        }
        match &self.origin {
            Origin::Partials(Partials { first_of_version_1: Some(name), .. })
                if metric == Metric::Skim || bootstrap > 0 =>
            {
                Err(Error::failure(
                    "this file is of format version 1, which lacks what --metric skim and --bootstrap need; make it \
                     again with obi-distance --partial",
                ))
                .at(name)
            }
            _ => Ok(()),
        }
    }

    /// How far up the samples' spectra are needed, if at all.
    fn most_count(&self) -> Option<u64> {
        match self.options.metric {
            Metric::Skim => Some(u64::MAX),
            Metric::Mash if self.origin.params().layout.counts => Some(MOST_COUNT_FOR_MASH),
            _ => None,
        }
    }

    fn tree_plan(&self, resources: &Resources) -> Option<TreePlan> {
        let DistanceOptions { metric, bootstrap, format, .. } = self.options;
        (format == TableFormat::Newick).then(|| TreePlan::new(self.origin.samples(), metric, bootstrap, resources))
    }

    fn sums_plan(&self, resources: &Resources) -> Result<SumsPlan> {
        let DistanceOptions { metric, max_distance, .. } = self.options;
        let holding = if max_distance.is_some() { Holding::Bands } else { Holding::AllPairs };
        let profile_bytes = if metric == Metric::Skim { Skims::SAMPLE_BYTES * self.origin.samples() as u64 } else { 0 };
        let sample_bytes = profile_bytes + self.most_count().map_or(0, |count| self.origin.spectra_bytes(count));
        let tree = self.tree_plan(resources);
        let bytes = sample_bytes + tree.map_or(0, |tree| tree.bytes);
        let least_bytes = sample_bytes + tree.map_or(0, |tree| tree.least_bytes);
        let sums = self.origin.sums_plan(metric.uses_counts(), holding, &resources.less(bytes))?;
        Ok(SumsPlan { plan: sums.plan.holding(bytes, least_bytes), ..sums })
    }

    /// The sums of all pairs, and for a bootstrap what each range of routes adds to them.
    fn all_sums(&self, plan: Plan, resources: &Resources) -> Result<(Sums, Vec<RangeAmounts>)> {
        let DistanceOptions { metric, bootstrap, .. } = self.options;
        let samples = self.origin.samples() as u32;
        let add_to = |wanted: Wanted<'_>| self.origin.add_to(wanted, metric.uses_counts(), plan, resources);
        let mut ranges = Vec::new();
        let sums = Sums::of_all(samples, |all| {
            if bootstrap == 0 {
                return add_to(Wanted::All(all));
            }
            for range in Sums::of_parts(samples, RANGES, |parts| add_to(Wanted::EachRange(parts)))? {
                all.add_all(&range);
                ranges.push(RangeAmounts::new(&range, metric));
            }
            Ok(())
        })?;
        Ok((sums, ranges))
    }

    /// Looks at the samples' spectra, if the metric has a use for them. `sums` may be those of any band.
    fn skims(
        &self,
        sums: &Sums,
        names: &[String],
        is_assembly: &[bool],
        plan: Plan,
        resources: &Resources,
    ) -> Result<Option<Skims>> {
        let Some(most_count) = self.most_count() else { return Ok(None) };
        let spectra = self.origin.spectra(most_count, plan, resources)?;
        if self.options.metric != Metric::Skim {
            skims::warn_of_reads(&spectra, sums, names, is_assembly, resources);
            return Ok(None);
        }
        let skims = Skims::fit(&spectra, sums, is_assembly, self.origin.params().scheme.k(), resources.threads)?;
        skims.tell(names, is_assembly, resources);
        Ok(Some(skims))
    }
}

impl Job for Distance {
    fn inputs(&self) -> Vec<&Path> {
        self.origin.paths()
    }

    fn outputs(&self) -> Vec<PathBuf> {
        let DistanceOptions { output, profiles, .. } = &self.options;
        [output.clone().unwrap_or_else(|| "-".into())].into_iter().chain(profiles.clone()).collect()
    }

    fn plan(&self, resources: &Resources) -> Result<Plan> {
        let earlier = if let Origin::Index(compared) = &self.origin { compared.plan } else { Plan::default() };
        Ok(earlier.then(self.sums_plan(resources)?.plan))
    }

    fn run(&self, resources: &Resources) -> Result<Outcome> {
        let DistanceOptions { metric, jukes_cantor, format, max_distance, .. } = self.options;
        self.check_origin()?;
        let SumsPlan { plan, room_bytes } = self.sums_plan(resources)?;
        if plan.least_budget_bytes > resources.memory && max_distance.is_none() && format != TableFormat::Newick {
            return Err(resources.refuse(plan.least_budget_bytes, ", or print only the near pairs with --max-distance"));
        }
        resources.admit(plan)?;
        let names = &self.origin.names();
        let is_assembly = Skims::named_assemblies(names, &self.options.assemblies)?;
        let labels = table::row_labels(format, names, resources)?;
        let mut out = Output::create(self.options.output.as_deref())?;
        let mut profiles = self.options.profiles.as_deref().map(|path| Output::create(Some(path))).transpose()?;
        let params = self.origin.params();
        let mut skims = None;
        let mut doubts = PairDoubts::default();
        let mut printed = 0;
        let mut print = |sums: &Sums, ranges: &[RangeAmounts]| {
            if sums.band.start == 0 {
                skims = self.skims(sums, names, &is_assembly, plan, resources)?;
            }
            skims.iter().for_each(|skims| skims.judge_pairs(sums, names, max_distance.unwrap_or(1.0), &mut doubts));
            let distances =
                Distances { names, sums, metric, k: params.scheme.k(), skims: skims.as_ref(), jukes_cantor };
            if let Some(max_distance) = max_distance {
                printed += distances.write_near(max_distance, &mut out)?;
                return Ok(());
            }
            printed = (names.len() as u64).pow(2);
            match self.tree_plan(resources) {
                Some(plan) => Ok(writeln!(out, "{}", newick::tree(distances, ranges, plan, resources)?.to_newick())?),
                None => distances.write_square(format, &labels, plan.threads, &mut out),
            }
        };
        if max_distance.is_some() {
            let fill = |sums: &OpenSums| self.origin.add_to(Wanted::All(sums), metric.uses_counts(), plan, resources);
            Sums::for_each_band(names.len() as u32, room_bytes, fill, |sums| print(sums, &[]))?;
        } else {
            let (sums, ranges) = self.all_sums(plan, resources)?;
            print(&sums, &ranges)?;
        }
        doubts.warn(resources);
        if let (Some(skims), Some(profiles)) = (&skims, &mut profiles) {
            skims.write(names, profiles)?;
        }
        Output::commit_all([out].into_iter().chain(profiles))?;
        Ok(Outcome {
            parameters: params.describe(Phase::Mphf),
            input: fields(json!({ "samples": names.len() })),
            output: fields(json!({ "distances": printed })),
            plan: self.plan(resources)?,
            ..Outcome::default()
        })
    }
}
