//! Count: distinct super-k-mers to each k-mer once, with its exact total.

mod bucket;
mod external;

use super::Step;
use super::blockwise::{self, Run};
use super::derep::{BLOCK_KMERS, BLOCK_RECORDS};
use crate::Result;
use crate::format::block::Totals;
use crate::format::reader::Sections;
use crate::format::record::{self, Counts};
use crate::format::roster::Roster;
use crate::format::source::Source;
use crate::format::{Block, Emit, Header, Item, Phase, Sink};
use crate::kmer::spectrum::Spectrum;
use crate::kmer::superkmer::Scheme;
use crate::kmer::word::with_word;
use crate::runtime::Resources;
use crate::runtime::output::Output;
use crate::runtime::report::Plan;
use std::path::{Path, PathBuf};

type InMemory = dyn FnMut(&Block) -> Result<Block> + Send;

/// One thread's means to count.
pub struct Counter {
    scheme: Scheme,
    tmp_dir: PathBuf,
    tables: Box<InMemory>,
}

impl Counter {
    pub fn new(scheme: Scheme, resources: &Resources) -> Self {
        let tables: Box<InMemory> = with_word!(scheme.k(), W => {
            let mut tables = bucket::Tables::<W>::default();
            Box::new(move |block| scheme.tuned::<W, _>(#[inline(always)] |scheme| tables.count(block, scheme)))
        });
        Self { scheme, tmp_dir: resources.tmp_dir.clone(), tables }
    }

    pub fn count(&mut self, run: Run, emit: &mut Emit<'_>) -> Result<()> {
        match run {
            Run::One(block) => emit((self.tables)(&block)?),
            Run::Many(store, blocks) => {
                with_word!(self.scheme.k(), W => external::count::<W>(&store, &blocks, self.scheme, &self.tmp_dir, emit))
            }
        }
    }

    /// A thread's memory, for blocks of up to `largest`. A block passes its usual size only by its last minimizer, so
    /// the excess tells how large the hash table gets.
    pub fn bytes(largest: Totals, any_continued: bool) -> u64 {
        let crowded = largest.kmers.saturating_sub(BLOCK_KMERS).max(8 * largest.records.saturating_sub(BLOCK_RECORDS));
        let table = 32 * (2 * crowded).min(largest.kmers);
        3 * largest.payload_bytes + table + if any_continued { 2 * external::SORT_BYTES } else { 0 }
    }

    /// The same, for any blocks that derep may write.
    pub fn most_bytes() -> u64 {
        let (records, kmers) = (2 * BLOCK_RECORDS, 2 * BLOCK_KMERS);
        Self::bytes(Totals { blocks: 1, records, kmers, payload_bytes: 24 * records }, true)
    }
}

/// Adds the counts of a block in which each k-mer stands once.
pub fn add_to_spectrum(block: &Block, scheme: Scheme, spectrum: &mut Spectrum) -> Result<()> {
    let mut array = [0; 64];
    with_word!(scheme.k(), W => record::for_each::<W>(&block.payload, scheme, |record, _| {
        let kmers = record.superkmer.span.kmers;
        match record.counts {
            Counts::Same(count) => spectrum.add(count, kmers.into()),
            each => each.unpack(kmers, &mut array).iter().for_each(|&count| spectrum.add(count, 1)),
        }
        Ok(())
    }))
}

#[derive(Clone, Debug, Default)]
pub struct Count {
    pub spectrum: Option<PathBuf>,
}

fn plan(input: &Sections, resources: &Resources) -> Plan {
    let plan = blockwise::plan(input, Counter::bytes(input.largest, input.longest_run > 0), resources);
    plan.with_temp_disk(plan.threads as u64 * input.longest_run * external::DISK_BYTES)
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
        let (scheme, wanted) = (input.first()?.params.scheme, side.is_some());
        let states = blockwise::run(
            input,
            (Counter::most_bytes(), &|input| plan(input, resources)),
            || (Counter::new(scheme, resources), Spectrum::default()),
            |(counter, spectrum), run, emit| {
                counter.count(run, &mut |block| {
                    if wanted {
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
