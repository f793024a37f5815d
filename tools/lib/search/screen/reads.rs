//! Counts the k-mers of the references in the reads, which are sequences or an index. Both give the same counts.

use super::WINDOW_BYTES;
use super::misses::{KmerSample, ReadTotals};
use super::shards::ShardState;
use crate::error::Context;
use crate::format::header::MAGIC;
use crate::index::finder::{BATCH, Finder};
use crate::index::scanner::{Found, PAGE_KMERS, Scanner};
use crate::index::set::PartitionSet;
use crate::index::shard::{Shard, expect_sequence};
use crate::kmer::simd::{bitwise, tuned};
use crate::kmer::splitter::Splitter;
use crate::kmer::superkmer::{Probe, Scheme};
use crate::kmer::word::{Word, with_word};
use crate::runtime::{Resources, on_threads};
use crate::search::ledger::Ledger;
use crate::seqio::{Input, Page, PageOptions, Pages, ReadAhead};
use crate::{Error, Result};
use std::io::Read;
use std::path::{Path, PathBuf};

/// Pages are joined into a text of this length, so that the scanner can group many lookups.
const TEXT_BYTES: usize = 60 * PAGE_KMERS;

/// The reads of a screen.
pub enum ScreenedReads {
    Sequences(Vec<Input>),
    Index(Box<PartitionSet>),
}

impl ScreenedReads {
    /// Takes the inputs for an index if they are files that start as one does. A pipe is taken for sequences.
    pub fn detect(inputs: Vec<Input>, tmp_dir: &Path) -> Result<Self> {
        let is_ours = |path: &&Path| {
            let mut start = [0; MAGIC.len()];
            std::fs::File::open(path).and_then(|mut file| file.read_exact(&mut start)).is_ok() && start == MAGIC
        };
        let files = inputs.iter().filter(|input| input.size().is_some()).filter_map(Input::path);
        let ours: Vec<PathBuf> = files.filter(is_ours).map(Path::to_owned).collect();
        match ours.first() {
            None => Ok(Self::Sequences(inputs)),
            Some(_) if ours.len() == inputs.len() => Self::open_index(&ours, tmp_dir),
            Some(path) => Err(Error::usage(format!(
                "{} is one of obi's files, but other inputs are not; give either sequences, or one index with \
                 --reads-index",
                path.display()
            ))),
        }
    }

    /// Opens a whole index of reads.
    pub fn open_index(paths: &[PathBuf], tmp_dir: &Path) -> Result<Self> {
        Ok(Self::Index(Box::new(PartitionSet::open(paths, true, tmp_dir)?)))
    }

    pub(super) fn index(&self) -> Option<&PartitionSet> {
        match self {
            Self::Sequences(_) => None,
            Self::Index(index) => Some(index),
        }
    }

    pub(super) fn paths(&self) -> Vec<&Path> {
        match self {
            Self::Sequences(inputs) => inputs.iter().filter_map(Input::path).collect(),
            Self::Index(index) => index.paths(),
        }
    }

    /// The count below which k-mers have been removed.
    pub(super) fn least_count(&self) -> u64 {
        self.index().map_or(1, |index| index.params.min_count.max(1))
    }

    /// Refuses an index that cannot stand for its reads.
    pub(super) fn expect_fit(&self, references: &PartitionSet) -> Result<()> {
        let Some(index) = self.index() else { return Ok(()) };
        expect_sequence(&index.params).at(&index.name)?;
        let ours = &index.params;
        let theirs = &references.params;
        let cause = if ours.scheme != theirs.scheme {
            let describe = |scheme: Scheme| format!("-k {} -m {}", scheme.k(), scheme.m());
            format!("it has {}, but {} has {}", describe(ours.scheme), references.name, describe(theirs.scheme))
        } else if (ours.entropy, ours.entropy_level) != (theirs.entropy, theirs.entropy_level) {
            format!("its entropy filter is not that of {}", references.name)
        } else if !ours.layout.counts {
            "it was built with --no-counts, so it does not tell depths".to_owned()
        } else if ours.max_count < u64::MAX {
            "it was built with --max-count, so it lacks the most abundant k-mers".to_owned()
        } else {
            return Ok(());
        };
        Err(Error::failure(cause).with_cure("give the reads themselves, or build their index again").at(&index.name))
    }

    /// Reads everything once. `window_bytes` is what each thread's decoder may take.
    pub(super) fn count(
        &self,
        references: &PartitionSet,
        ledger: &Ledger<'_, ShardState<'_>>,
        threads: usize,
        window_bytes: u64,
        resources: &Resources,
    ) -> Result<ReadTotals> {
        let k = references.params.scheme.k();
        let parts = match self {
            Self::Sequences(inputs) => {
                // An input that is not open needs no window, and the plan has one for each thread.
                let max_open = threads.min(inputs.len());
                let read_ahead_bytes =
                    ReadAhead::planned_bytes(inputs, threads, (threads - max_open) as u64 * WINDOW_BYTES);
                // Moving the index into huge pages costs a copy, which only many reads pay back.
                let has_many_reads = Input::total_size(inputs).is_some_and(|bytes| bytes >= references.bytes());
                if has_many_reads && references.bytes() <= resources.spare() {
                    references.use_huge_pages();
                }
                let options = PageOptions {
                    max_open,
                    read_ahead: ReadAhead::new(threads, read_ahead_bytes),
                    window_limit: window_bytes,
                    progress: resources.progress("screen", Input::total_size(inputs)),
                    ..PageOptions::new(k as usize)
                };
                let pages = Pages::new(inputs, options);
                on_threads(threads, || {
                    count_pages(&pages, references, ledger).inspect_err(|error| pages.abandon(error.clone()))
                })?
            }
            Self::Index(index) => {
                if index.samples.len() > 1 {
                    resources.warn(format_args!("{} has several samples, whose counts are added up", index.name));
                }
                let progress = resources.progress("screen", Some(index.kmers()));
                Ledger::<()>::new(index).fold(threads, ReadTotals::default, |totals, shard, ()| {
                    progress.advance(shard.kmers.into());
                    with_word!(k, W => count_shard::<W>(shard, references, ledger, totals))
                })?
            }
        };
        Ok(parts.into_iter().fold(ReadTotals::default(), ReadTotals::merge))
    }
}

fn count_pages(pages: &Pages, references: &PartitionSet, ledger: &Ledger<'_, ShardState<'_>>) -> Result<ReadTotals> {
    let scheme = references.params.scheme;
    let mut scanner = Scanner::new(references);
    let mut totals = ReadTotals::default();
    let mut page = Page::default();
    let mut text = Vec::new();
    loop {
        text.clear();
        while text.len() < TEXT_BYTES && pages.fill(&mut page)? {
            text.extend_from_slice(page.bases());
            text.push(0);
        }
        if text.is_empty() {
            return Ok(totals);
        }
        scanner.scan(&text, 0..text.len(), &mut |found| match found {
            Found::Page(positions, splitter) => {
                totals.kmers += splitter.kmers_in(0..positions.len());
                with_word!(scheme.k(), W => tuned!(scheme, W,
                    #[inline(always)]
                    |scheme| sample_page::<W>(splitter, scheme, &mut totals.sample),
                ));
            }
            Found::Hits(hits) => ledger.record(hits, |state, hits| {
                state.counters.add_hits(hits);
                totals.hits += hits.iter().map(|hit| u64::from(hit.kmers)).sum::<u64>();
            }),
        })?;
    }
}

#[inline(always)]
fn sample_page<W: Word>(splitter: &Splitter, scheme: Scheme, sample: &mut KmerSample) {
    for placed in splitter.superkmers::<W>(scheme) {
        if KmerSample::takes(placed.route) {
            for kmer in placed.superkmer.kmers(scheme) {
                sample.add(kmer, 1);
            }
        }
    }
}

/// Looks up the super-k-mers of one shard of the reads' index.
fn count_shard<W: Word>(
    shard: &Shard<'_>,
    references: &PartitionSet,
    ledger: &Ledger<'_, ShardState<'_>>,
    totals: &mut ReadTotals,
) -> Result<()> {
    let scheme = references.params.scheme;
    let mut finder = Finder::new(scheme);
    let mut hit_occurrences = 0u64;
    let mut look_up = |probes: &[Probe<W>]| -> Result<()> {
        let hits = bitwise!(
            #[inline(always)]
            || finder.find(probes, references.layers, |route| references.partition_of(route)).map(<[_]>::to_vec),
        )?;
        ledger.record(&hits, |state, hits| {
            hits.iter().for_each(|hit| state.counters.prefetch(hit.number, hit.kmers));
            for hit in hits {
                shard.runs(hit.tag as u32 + u32::from(hit.first), hit.kmers, |row, first, kmers| {
                    let count = shard.total(row);
                    hit_occurrences = hit_occurrences.saturating_add(count.saturating_mul(kmers.into()));
                    state.counters.add(hit.number.wrapping_add(first), kmers, count);
                });
            }
        });
        Ok(())
    };
    let mut probes = Vec::with_capacity(BATCH);
    shard.for_each::<W>(|superkmer, first_number| {
        let probe = Probe::of(superkmer, scheme, first_number.into());
        let is_sampled = KmerSample::takes(probe.route);
        for (number, kmer) in (first_number..).zip(superkmer.kmers(scheme)) {
            let count = shard.total_of(number);
            totals.kmers = totals.kmers.saturating_add(count);
            if is_sampled {
                totals.sample.add(kmer, count);
            }
        }
        probes.push(probe);
        if probes.len() == BATCH {
            look_up(&probes)?;
            probes.clear();
        }
        Ok(())
    })?;
    look_up(&probes)?;
    totals.hits = totals.hits.saturating_add(hit_occurrences);
    Ok(())
}
