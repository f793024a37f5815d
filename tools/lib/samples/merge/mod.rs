//! Merge: several indexes to one with a column for each sample.
//!
//! For each partition of the result, the k-mers of all inputs are pooled. Unless the merge flattens, the first index
//! keeps its `layers`, and only the k-mers that they lack make a new one.

mod layers;
mod pooling;
mod range;

use super::gathered::{guess_bytes, merged_dataset};
use super::lists::first_repeat;
use super::pool::DividedBins;
use crate::engine::partitionwise::{Driver, PartitionInput, Site, Work};
use crate::engine::{Job, written};
use crate::error::Context;
use crate::format::block::Totals;
use crate::format::header::Layout;
use crate::format::store::Store;
use crate::format::writer::{Destination, Target};
use crate::format::{Block, Header, Params, Phase, Sink};
use crate::index::crowding::warn_if_crowded;
use crate::index::manifest::Preface;
use crate::index::names::{MOST_SAMPLES, check_sample_name};
use crate::index::set::PartitionSet;
use crate::index::shard::expect_sequence;
use crate::kmer::route::Prefix;
use crate::kmer::word::{Word, with_word};
use crate::runtime::report::{Outcome, Plan, fields};
use crate::runtime::{Resources, identity};
use crate::{Error, Result};
pub use range::PartitionRange;
use serde_json::json;
use std::path::{Path, PathBuf};

/// What is known of each open partition of an input: its header, its directory and its layers.
const OPEN_PARTITION_BYTES: u64 = 640;

/// The flags of `obi-merge`.
#[derive(Clone, Debug, Default)]
pub struct MergeOptions {
    /// Build one layer from all k-mers.
    pub flatten: bool,
    /// Keep only which samples have each k-mer.
    pub no_counts: bool,
    /// By default that of the first index. Another one flattens.
    pub partition_bits: Option<u32>,
    /// Make only these partitions of the result. The inputs may hold others too.
    pub partitions: Option<PartitionRange>,
    /// A name for each sample, in place of its own.
    pub names: Option<Vec<String>>,
}

/// The job of `obi-merge`.
pub struct Merge {
    inputs: Vec<PartitionSet>,
    names: Vec<String>,
    preface: Preface,
    params: Params,
    partitions: Vec<Prefix>,
    /// Whether the partitions were asked for, so that a lack of the others is no surprise.
    partitions_are_chosen: bool,
    flatten: bool,
    destination: Destination,
}

impl Merge {
    /// Each path is one index, or some partitions of one. Refuses indexes that cannot be merged.
    pub fn new(
        paths: &[PathBuf],
        options: MergeOptions,
        destination: Destination,
        resources: &Resources,
    ) -> Result<Self> {
        identity::warn_of_repeats(paths.iter().map(PathBuf::as_path));
        let open = |path: &PathBuf| PartitionSet::open(std::slice::from_ref(path), false, &resources.tmp_dir);
        Self::of_indexes(paths.iter().map(open).collect::<Result<_>>()?, options, destination)
    }

    /// As [`Merge::new`], for indexes that are open.
    pub fn of_indexes(inputs: Vec<PartitionSet>, options: MergeOptions, destination: Destination) -> Result<Self> {
        let first = inputs.first().ok_or_else(|| Error::usage("name the indexes to merge"))?;
        let bits = options.partition_bits.unwrap_or(first.params.partition_bits);
        let mut partitions: Vec<_> = match options.partitions {
            Some(range) => range.prefixes(bits)?,
            None => first.partitions.iter().flat_map(|partition| partition.prefix.overlapping(bits)).collect(),
        };
        partitions.dedup();
        inputs.iter().try_for_each(|input| check_fit(input, first, &partitions, &options))?;
        let names = match options.names {
            Some(names) => checked_new_names(names, &inputs)?,
            None => own_names(&inputs)?,
        };
        if names.len() > MOST_SAMPLES {
            return Err(Error::failure(format!("an index can have at most {MOST_SAMPLES} samples")));
        }
        let preface = Preface::new(&names);
        let counts = first.params.layout.counts && !options.no_counts;
        let params = Params {
            version: preface.version(first.params.layout.evidence),
            partition_bits: bits,
            min_count: inputs.iter().map(|input| input.params.min_count).min().unwrap_or(1),
            max_count: inputs.iter().map(|input| input.params.max_count).max().unwrap_or(u64::MAX),
            layout: Layout { counts, count_bits: None, ..first.params.layout },
            ..first.params
        };
        let flatten = options.flatten || bits != first.params.partition_bits;
        let partitions_are_chosen = options.partitions.is_some();
        Ok(Self { inputs, names, preface, params, partitions, partitions_are_chosen, flatten, destination })
    }

    /// About the k-mers that the inputs have in a range of routes, each counted once per input.
    fn kmers_in(&self, range: Prefix) -> Result<u64> {
        let mut kmers = 0;
        for input in &self.inputs {
            let finer_bits = range.bits.saturating_sub(input.params.partition_bits);
            kmers += input.covering(range)?.iter().map(|partition| partition.kmers() >> finer_bits).sum::<u64>();
        }
        Ok(kmers)
    }

    /// Sends the merged index to `sink`. With no sink it only plans.
    pub fn drive(&self, sink: Option<&mut Sink<'_>>, resources: &Resources) -> Result<Plan> {
        let open_bytes =
            |input: &PartitionSet| OPEN_PARTITION_BYTES * input.partitions.len() as u64 + input.name_bytes();
        let held_bytes = self.inputs.iter().map(open_bytes).sum();
        let dataset = merged_dataset(&self.names, &self.inputs.iter().map(|input| input.dataset).collect::<Vec<_>>());
        let progress = resources.progress("merge", Some(self.partitions.len() as u64));
        let mut partitions = self.partitions.iter();
        let mut most_kmers = 0;
        let source = || {
            let Some(&range) = partitions.next() else { return Ok(None) };
            let totals = Totals { kmers: self.kmers_in(range)?, ..Totals::default() };
            most_kmers = totals.kmers.max(most_kmers);
            progress.advance(1);
            let header = Header { phase: Phase::Mphf, params: self.params, partition: Some(range.number) };
            Ok(Some(PartitionInput { header, dataset, totals, input: resources.tmp_dir.as_path() }))
        };
        let plan = Driver::new(&resources.less(held_bytes)).run(self.partitions.len(), source, self, sink)?;
        let partitions_at_once = plan.threads.min(self.partitions.len()) as u64;
        let disk_bytes =
            partitions_at_once * DividedBins::disk_bytes(pooling::sighting_bytes(most_kmers, self.params.scheme));
        Ok(plan.holding(held_bytes, held_bytes).with_temp_disk(plan.temp_disk_bytes + disk_bytes))
    }

    fn partition<W: Word>(&self, partition: &PartitionInput<&Path>, site: &mut Site<'_, '_>) -> Result<Vec<Block>> {
        let header = partition.header;
        let base = if self.flatten { None } else { Some(self.inputs[0].covering(header.prefix())?[0]) };
        let mut layers = base.map(layers::to_keep).unwrap_or_default();
        let pooled_kmers = partition.totals.kmers - layers.iter().map(|layer| layer.kmers).sum::<u64>();
        let mut gathered =
            pooling::gather::<W>(&self.inputs, &header, layers.len(), pooled_kmers, partition.input, site)?;
        let mut blocks = match base {
            Some(base) => layers::copy(base, layers.len(), &mut gathered, &header, site)?,
            None => Vec::new(),
        };
        if let Some(new) = gathered.into_layer(header, layers.len(), site)? {
            layers.push(new.entry);
            blocks.extend(new.blocks);
        }
        Ok(self.preface.section(&header, layers, blocks))
    }
}

/// The names that the samples have in their indexes, which must all differ.
fn own_names(inputs: &[PartitionSet]) -> Result<Vec<String>> {
    inputs.iter().try_for_each(PartitionSet::expect_names)?;
    let names: Vec<_> = inputs.iter().flat_map(PartitionSet::sample_names).collect();
    let Some(places) = first_repeat(&names) else { return Ok(names) };
    let owners: Vec<_> =
        inputs.iter().flat_map(|input| std::iter::repeat_n(&input.name, input.samples.len())).collect();
    let [earlier, later] = places.map(|place| owners[place]);
    Err(Error::failure(format!(
        "{later} and {earlier} both have a sample named {:?}; build one with another --sample, rename an unnamed \
         index's file, or name all samples with obi-merge --names-from",
        names[places[0]]
    )))
}

fn checked_new_names(names: Vec<String>, inputs: &[PartitionSet]) -> Result<Vec<String>> {
    let samples: usize = inputs.iter().map(|input| input.samples.len()).sum();
    if names.len() != samples {
        return Err(Error::usage(format!("--names-from gives {} names, but there are {samples} samples", names.len())));
    } else if let Some([place, _]) = first_repeat(&names) {
        return Err(Error::usage(format!("--names-from gives the name {:?} twice", names[place])));
    }
    names.iter().try_for_each(|name| check_sample_name(name))?;
    Ok(names)
}

/// Refuses an input that was made with other parameters than the first, or that has other partitions.
fn check_fit(input: &PartitionSet, first: &PartitionSet, partitions: &[Prefix], options: &MergeOptions) -> Result<()> {
    expect_sequence(&input.params).at(&input.name)?;
    let Params { scheme, entropy, entropy_level, .. } = input.params;
    Params { scheme, entropy, entropy_level, ..first.params }.expect(&first.params, &first.name).at(&input.name)?;
    if input.params.layout.counts != first.params.layout.counts && !options.no_counts {
        let [with, without] = if first.params.layout.counts { [first, input] } else { [input, first] };
        return Err(Error::failure(format!(
            "{} has counts and {} has none; merge them with --no-counts",
            with.name, without.name
        )));
    }
    partitions.iter().try_for_each(|&range| input.covering(range).map(drop))?;
    if options.partitions.is_some() {
        return Ok(());
    }
    // A partition that the first index has no share of means that the first lacks one.
    for partition in &input.partitions {
        let mut ranges = partition.prefix.overlapping(first.params.partition_bits);
        if !ranges.any(|range| first.covering(range).is_ok()) {
            first.covering(partition.prefix)?;
        }
    }
    Ok(())
}

/// Each partition comes with the folder for its temporary files.
impl Work<&Path> for Merge {
    fn header(&self, input: Header) -> Header {
        input
    }

    fn guess(&self, header: &Header, totals: Totals) -> u64 {
        guess_bytes(totals.kmers, self.names.len(), header)
    }

    fn run(&self, partition: &PartitionInput<&Path>, _: &Store, site: &mut Site<'_, '_>) -> Result<Vec<Block>> {
        with_word!(self.params.scheme.k(), W => self.partition::<W>(partition, site))
    }

    fn cure(&self, bits: u32) -> String {
        format!(", or -p {bits}")
    }
}

impl Job for Merge {
    fn inputs(&self) -> Vec<&Path> {
        self.inputs.iter().flat_map(PartitionSet::paths).collect()
    }

    fn outputs(&self) -> Vec<PathBuf> {
        self.destination.files(Phase::Mphf)
    }

    fn plan(&self, resources: &Resources) -> Result<Plan> {
        self.drive(None, resources)
    }

    fn run(&self, resources: &Resources) -> Result<Outcome> {
        let mut target = Target::create(&self.destination)?;
        let plan = self.drive(Some(&mut |item| target.put(item)), resources)?;
        let all_partitions = 1 << self.params.partition_bits;
        if !self.partitions_are_chosen && (2..all_partitions).contains(&self.partitions.len()) {
            resources.warn(format_args!(
                "the inputs have only {} of their {all_partitions} partitions",
                self.partitions.len()
            ));
        }
        let kmers: u64 = self.inputs.iter().map(PartitionSet::kmers).sum();
        let input = fields(json!({ "samples": self.names.len(), "kmers": kmers }));
        let header = target.header();
        let totals = target.commit([])?;
        if self.partitions.len() == all_partitions {
            warn_if_crowded(&self.params, totals.kmers, resources);
        }
        Ok(written(Outcome { input, plan, ..Outcome::default() }, header, totals))
    }
}
