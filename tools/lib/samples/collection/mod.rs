//! A collection: the index of many samples, built from their sequences in one run.
//!
//! The super-k-mers of all samples go into one set of bins, each with its sample. Those of small samples go there as
//! they are read (`sequences`), and large samples are `counted` first. The bins are then pooled, a partition at a time,
//! just as a merge pools those of indexes. So the result is that of `obi-merge --flatten` on the single builds.

mod counted;
mod indexing;
mod sequences;
mod settings;
pub mod sheet;

use super::gathered::merged_dataset;
use super::pool::{DividedBins, Pool};
use crate::engine::bins::{BIN_BITS, Bins};
use crate::engine::{Job, written};
use crate::format::writer::{Destination, Target};
use crate::format::{Params, Phase};
use crate::index::crowding::warn_if_crowded;
use crate::index::manifest::Preface;
use crate::index::rows::{CountRule, RowTable};
use crate::index::set::NAME_BYTES;
use crate::kmer::route::Prefix;
use crate::phases::chain::{self, Auto};
use crate::phases::compact::Compact;
use crate::phases::derep;
use crate::phases::scatter::{Fed, Feed, Reads};
use crate::runtime::Resources;
use crate::runtime::memory::{self, MIB};
use crate::runtime::report::{Outcome, Plan, fields};
use crate::seqio::Input;
use crate::stats::spectrum::partition_bits;
use crate::{Error, Result};
use indexing::PoolIndexing;
use sequences::{SampleFed, SmallSample, SplittingShares};
pub use settings::{OpenCounted, SampleFiles, Samples};
use std::path::{Path, PathBuf};

/// A sample whose files are larger than this is counted on its own. Up to here it may well be an assembly, which
/// counting would not shrink, and one thread reads it in a moment.
const MOST_SMALL_BYTES: u64 = 32 * MIB;
/// The most sightings that wait in memory. They are written and read once, in order, so the system's cache of a
/// temporary file serves about as well, and gives way to other jobs.
const MOST_WAITING_BYTES: u64 = 512 * MIB;
/// For a plan: the sightings take up to this many times the bytes of the files, if those are compressed.
const RECORD_BYTES_PER_FILE_BYTE: u64 = 5;
/// For a plan: the work on a partition takes up to this many times the bytes of its sightings.
const WORK_PER_RECORD_BYTE: u64 = 16;

/// The job of `obi-build` for many samples.
pub struct Collection {
    pub samples: Samples,
    /// With the layout of the index and the greatest count. Its p counts only without `auto_partitions`.
    pub params: Params,
    /// Whether p is chosen from the number of distinct k-mers.
    pub auto_partitions: bool,
    /// The least count to keep, in each sample on its own.
    pub min_count: Auto<u64>,
    /// The most descriptors that reading one sample may use.
    pub max_open_files: Option<usize>,
    pub destination: Destination,
}

/// The samples, once their sightings are in the bins.
#[derive(Default)]
struct FiledSamples {
    names: Vec<String>,
    fed: Vec<SampleFed>,
    /// The least of the samples' least counts.
    min_count: u64,
    plan: Plan,
}

/// The memory for sightings that wait. It leaves room to count a large sample beside them.
fn waiting_bytes(resources: &Resources) -> u64 {
    (derep::spool_bytes(resources) / 2).min(MOST_WAITING_BYTES)
}

impl Collection {
    /// The least count that is applied when the sightings are pooled. Samples with a count of their own have had theirs.
    fn common_min_count(&self) -> u64 {
        if let Auto::Fixed(count) = self.min_count { count.max(1) } else { 1 }
    }

    fn is_small(&self, files: &SampleFiles) -> bool {
        let is_short = Input::total_size(&files.inputs).is_some_and(|bytes| bytes <= MOST_SMALL_BYTES);
        is_short && files.open_counted.is_none() && self.min_count != Auto::Auto
    }

    fn scatter(&self, bins: &Bins, resources: &Resources) -> Result<FiledSamples> {
        let mut filed = FiledSamples {
            min_count: self.common_min_count(),
            plan: SplittingShares::new(resources).plan(),
            ..FiledSamples::default()
        };
        match &self.samples {
            Samples::Records(inputs) => {
                let records = sequences::add_records(inputs, &self.params, bins, resources)?;
                filed.names = records.names;
                filed.fed = records.fed;
            }
            Samples::Files(samples) => {
                filed.names = samples.iter().map(|files| files.name.clone()).collect();
                let (small, large): (Vec<_>, Vec<_>) = (0..).zip(samples).partition(|(_, files)| self.is_small(files));
                let small: Vec<_> =
                    small.iter().map(|&(sample, files)| SmallSample { sample, inputs: &files.inputs }).collect();
                if small.is_empty() {
                    filed.min_count = u64::MAX;
                } else {
                    filed.fed = sequences::add_files(&small, &self.params, bins, resources)?;
                }
                for (sample, files) in large {
                    memory::release_freed();
                    let counted = counted::add(
                        files,
                        sample,
                        &self.params,
                        self.min_count,
                        self.max_open_files,
                        bins,
                        resources,
                    )?;
                    filed.fed.push(SampleFed { sample, fed: counted.fed });
                    filed.min_count = filed.min_count.min(counted.min_count);
                    filed.plan = filed.plan.then(counted.plan);
                }
            }
        }
        if filed.names.is_empty() {
            return Err(Error::failure("the input has no record, so there is no sample"));
        }
        filed.fed.sort_unstable_by_key(|sample| sample.sample);
        Ok(filed)
    }

    fn warn_of_empty_samples(&self, filed: &FiledSamples, resources: &Resources) {
        let mut empty = filed.fed.iter().filter(|sample| sample.fed.kmers == 0);
        let Some(first) = empty.next() else { return };
        let name = &filed.names[first.sample as usize];
        let k = self.params.scheme.k();
        match empty.count() {
            0 => resources.warn(format_args!("the sample {name:?} has no {k}-mers, so its column is empty")),
            more => resources
                .warn(format_args!("{name:?} and {more} more samples have no {k}-mers, so their columns are empty")),
        }
    }
}

impl Job for Collection {
    fn inputs(&self) -> Vec<&Path> {
        self.samples.inputs().into_iter().filter_map(Input::path).collect()
    }

    fn outputs(&self) -> Vec<PathBuf> {
        self.destination.files(Phase::Mphf)
    }

    /// How much the samples share is not known beforehand, so this takes them to share nothing.
    fn plan(&self, resources: &Resources) -> Result<Plan> {
        let file_bytes: Option<u64> = self.samples.inputs().into_iter().map(Input::size).sum();
        let record_bytes = file_bytes.map(|bytes| RECORD_BYTES_PER_FILE_BYTE * bytes);
        let waiting_bytes = waiting_bytes(resources).min(record_bytes.unwrap_or(u64::MAX));
        let left = resources.less(waiting_bytes);
        let mut plan = SplittingShares::new(&left).plan().holding(waiting_bytes, 0);
        let partitions_at_once = (resources.threads as u64).min(1 << self.params.partition_bits);
        let mut indexing_bytes = record_bytes.map_or(u64::MAX, |bytes| {
            WORK_PER_RECORD_BYTE * (bytes >> self.params.partition_bits) * partitions_at_once
        });
        if let Samples::Files(samples) = &self.samples
            && let Some(large) = samples.iter().find(|files| !self.is_small(files))
        {
            let counting = Reads::new(large.inputs.clone(), self.max_open_files)
                .plan(&left)
                .then(chain::least_plan(&self.params, &left));
            // Counting gets three quarters of the budget, and its reading half of that.
            plan = plan.then(counting.holding(0, counting.least_budget_bytes / 3 + counted::BUFFER_BYTES));
            indexing_bytes = indexing_bytes.max(record_bytes.unwrap_or(0));
        }
        plan.peak_bytes = plan.peak_bytes.saturating_add(indexing_bytes).min(resources.memory).max(plan.peak_bytes);
        Ok(plan.with_temp_disk(record_bytes.unwrap_or(0).saturating_sub(waiting_bytes)))
    }

    fn run(&self, resources: &Resources) -> Result<Outcome> {
        resources.admit(self.plan(resources)?)?;
        // Bounds that keep nothing are refused before any work is done.
        Compact::new(self.common_min_count(), Some(self.params.max_count))?;
        let mut target = Target::create(&self.destination)?;
        let mut outcome = Outcome::default();

        let room_bytes = waiting_bytes(resources);
        let sightings =
            DividedBins { bins: Bins::for_input(room_bytes, resources), range: Prefix::default(), bits: BIN_BITS };
        let filed = outcome.stage("scatter", || self.scatter(&sightings.bins, &resources.less(room_bytes)))?;
        self.warn_of_empty_samples(&filed, resources);
        let FiledSamples { names, fed, min_count, plan } = filed;
        let record_bytes = sightings.record_bytes();
        let name_bytes = names.len() as u64 * NAME_BYTES;
        let held_bytes = record_bytes.min(room_bytes) + name_bytes;
        let dataset = merged_dataset(&names, &fed.iter().map(|sample| sample.fed.dataset).collect::<Vec<_>>());
        let total = |field: fn(&Fed) -> u64| fed.iter().fold(0, |sum, sample| field(&sample.fed).saturating_add(sum));
        outcome.input = fields(Fed {
            sequences: total(|fed| fed.sequences),
            bases: total(|fed| fed.bases),
            kmers: total(|fed| fed.kmers),
            dataset,
        });
        outcome.input.insert("samples".to_owned(), names.len().into());
        drop(fed);
        memory::release_freed();

        let rule = CountRule {
            bounds: self.common_min_count()..=self.params.max_count,
            keeps_counts: self.params.layout.counts,
        };
        let pool = Pool { scheme: self.params.scheme, rule, held_rows: &RowTable::new(names.len() as u32) };
        let preface = Preface::new(&names);
        let mut params = Params { version: preface.version(self.params.layout.evidence), min_count, ..self.params };
        if self.auto_partitions {
            let distinct = pool.estimate_kmers(&sightings)?;
            params.partition_bits = partition_bits(distinct).into();
            resources
                .tell(format_args!("-p auto chose {} for about {distinct} distinct k-mers", params.partition_bits));
        }
        let indexing = PoolIndexing { sightings: &sightings, pool, preface };
        let left = resources.less(held_bytes);
        let indexing_plan =
            outcome.stage("index", || indexing.run(params, dataset, &mut |item| target.put(item), &left))?;
        outcome.plan = plan.then(indexing_plan).holding(held_bytes, name_bytes);
        outcome.plan.temp_disk_bytes += record_bytes.saturating_sub(room_bytes);
        let header = target.header();
        let totals = target.commit([])?;
        if let Some(header) = &header {
            warn_if_crowded(&header.params, totals.kmers, resources);
        }
        Ok(written(outcome, header, totals))
    }
}
