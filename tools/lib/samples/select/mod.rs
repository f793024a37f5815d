//! Select: an index to a new one of the k-mers that the right samples have.
//!
//! Each distinct row of a shard is judged once by the `rule`. Those that pass lose the samples that are dropped, and
//! their k-mers are gathered into one new layer.

mod columns;
mod rule;

use super::gathered::{Gathered, derived_dataset, guess_bytes};
use crate::Result;
use crate::engine::partitionwise::{Driver, PartitionInput, Site, Work};
use crate::engine::{Job, written};
use crate::error::Context;
use crate::format::block::Totals;
use crate::format::mapped::MAPPED_AROUND_BYTES;
use crate::format::store::Store;
use crate::format::writer::{Destination, Target};
use crate::format::{Block, Header, Phase, Sink};
use crate::index::manifest::Preface;
use crate::index::partition::Partition;
use crate::index::rows::{CountRule, RowBuilder, RowId, RowTable, SampleCount};
use crate::index::set::PartitionSet;
use crate::index::shard::{Shard, expect_sequence};
use crate::kmer::word::{Word, with_word};
use crate::runtime::Resources;
use crate::runtime::report::{Outcome, Plan, fields};
use columns::NewSamples;
pub use columns::SampleChanges;
use rule::Rule;
pub use rule::{Criteria, Group};
use serde_json::json;
use std::path::{Path, PathBuf};

/// The job of `obi-select`.
pub struct Select {
    index: PartitionSet,
    rule: Rule,
    columns: NewSamples,
    preface: Preface,
    dataset: u64,
    destination: Destination,
}

impl Select {
    /// Refuses criteria and columns that do not fit the index.
    pub fn new(
        index: PartitionSet,
        criteria: &Criteria,
        columns: &SampleChanges,
        destination: Destination,
    ) -> Result<Self> {
        expect_sequence(&index.params).at(&index.name)?;
        index.expect_names()?;
        let names = index.sample_names();
        let rule = Rule::new(criteria, &index, &names)?;
        let new = columns.apply(&index, &names)?;
        // A lone sample that has no name stays without one, and so takes that of the new file.
        let preface = Preface::new(if columns.change_nothing() { &index.samples } else { &new.names });
        let origin = if columns.change_nothing() {
            json!([index.dataset, rule])
        } else {
            json!([index.dataset, rule, new.names, new.numbers])
        };
        Ok(Self { dataset: derived_dataset(&origin), index, rule, columns: new, preface, destination })
    }

    /// Sends the new index to `sink`. With no sink it only plans.
    pub fn drive(&self, sink: Option<&mut Sink<'_>>, resources: &Resources) -> Result<Plan> {
        let count = self.index.partitions.len();
        let progress = resources.progress("select", Some(count as u64));
        let mut partitions = self.index.partitions.iter();
        let source = || {
            progress.advance(1);
            Ok(partitions.next().map(|input| PartitionInput {
                header: input.section().header,
                dataset: self.dataset,
                totals: Totals { kmers: input.kmers(), ..Totals::default() },
                input,
            }))
        };
        let name_bytes = self.index.name_bytes();
        Ok(Driver::new(&resources.less(name_bytes)).run(count, source, self, sink)?.holding(name_bytes, name_bytes))
    }

    /// The row that a row of the input becomes, unless its k-mers are left out.
    fn judge(&self, row: &[SampleCount], builder: &mut RowBuilder, rows: &mut RowTable) -> Option<RowId> {
        if !self.rule.passes(row) {
            return None;
        }
        for entry in row {
            if let Some(sample) = self.columns.numbers[entry.sample as usize] {
                builder.add(SampleCount { sample, ..*entry });
            }
        }
        builder.finish().map(|row| rows.push(row))
    }

    fn add_shard<W: Word>(&self, shard: &Shard<'_>, chosen: &mut Gathered<W>) -> Result<()> {
        let params = &self.index.params;
        let mut builder = RowBuilder::new(chosen.rows.samples(), CountRule::unbounded(params.layout.counts));
        let mut verdicts = foldhash::HashMap::<u64, Option<RowId>>::default();
        shard.for_each::<W>(|superkmer, number| {
            let mut kept = 0;
            shard.runs(number, superkmer.span.kmers, |id, first, kmers| {
                let judge = || self.judge(&shard.row(id), &mut builder, &mut chosen.rows);
                if let Some(row) = *verdicts.entry(id).or_insert_with(judge) {
                    kept |= !(!0 << kmers) << first;
                    chosen.row_ids.extend(std::iter::repeat_n(row, kmers as usize));
                }
            });
            chosen.superkmers.extend(superkmer.masked(kept, params.scheme).map(|(_, run)| run));
            Ok(())
        })
    }

    fn partition<W: Word>(&self, partition: &Partition, header: Header, site: &mut Site<'_, '_>) -> Result<Vec<Block>> {
        let mut chosen = Gathered::<W>::new(self.columns.names.len() as u32);
        for id in partition.shards_in(partition.prefix) {
            let size = partition.shard_size(id)?;
            chosen.require(8 * size.kmers + size.bytes + MAPPED_AROUND_BYTES, site)?;
            partition.with_shard(id, |shard| self.add_shard(shard, &mut chosen))?;
        }
        chosen.into_section(header, &self.preface, site)
    }
}

impl Work<&Partition> for Select {
    fn header(&self, mut input: Header) -> Header {
        input.params.layout.count_bits = None;
        input.params.version = self.preface.version(input.params.layout.evidence);
        input
    }

    fn guess(&self, header: &Header, totals: Totals) -> u64 {
        guess_bytes(totals.kmers, self.index.samples.len(), header)
    }

    fn run(&self, partition: &PartitionInput<&Partition>, _: &Store, site: &mut Site<'_, '_>) -> Result<Vec<Block>> {
        let header = self.header(partition.header);
        with_word!(header.params.scheme.k(), W => self.partition::<W>(partition.input, header, site))
    }

    fn cure(&self, bits: u32) -> String {
        format!(", or split the index first with obi-merge -p {bits}")
    }
}

impl Job for Select {
    fn inputs(&self) -> Vec<&Path> {
        self.index.paths()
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
        let header = target.header();
        let totals = target.commit([])?;
        if totals.kmers == 0 {
            resources.warn("no k-mer passes, so the result is empty");
        }
        let input = fields(json!({ "kmers": self.index.kmers() }));
        Ok(written(Outcome { input, plan, ..Outcome::default() }, header, totals))
    }
}
