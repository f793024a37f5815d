//! The index from unitigs, a whole partition at a time.
//!
//! The unitigs are cut into super-k-mers again, and each is filed in a [`Draft`] under the shard that its route names.
//! The draft then builds every shard's evidence and counts.

use super::Mphf;
use crate::Result;
use crate::engine::partitionwise::{PartitionInput, Site, Work};
use crate::format::block::Totals;
use crate::format::record::CountArray;
use crate::format::store::{Store, Stored};
use crate::format::unitigs::{CountRun, CountRuns, Unitigs};
use crate::format::{Block, Header, Params};
use crate::index::builder::SHARD_KMERS;
use crate::index::draft::{BuiltLayer, Draft};
use crate::kmer::simd::{Simd, bitwise};
use crate::kmer::splitter::{PAGE_BASES, Placed, Splitter};
use crate::kmer::superkmer::Scheme;
use crate::kmer::word::{Word, with_word};

/// The memory of a thread's splitter.
const SPLITTER_BYTES: u64 = 256 << 10;
/// For a guess: the working memory per k-mer of a shard that is being built.
const SHARD_BYTES_PER_KMER: u64 = 40;
/// For a guess: the finished index per k-mer.
const INDEX_BYTES_PER_KMER: u64 = 3;
/// For a guess: the threads that work on one partition.
const GUESSED_THREADS: u64 = 2;
/// The blocks that a thread cuts into a draft of its own, before that is appended to the partition's.
const BLOCKS_PER_PART: usize = 2;
/// The blocks per thread that are cut before their drafts are appended: few, so that little is held twice.
const BLOCKS_PER_THREAD: usize = 2 * BLOCKS_PER_PART;
/// The bases from one page's start to the next. Pages overlap by more than any k, so each k-mer lies whole in one.
const PAGE_STEP_BASES: usize = PAGE_BASES - 64;

impl Mphf {
    /// The blocks of the index section with this header, from those of a `.utg` section.
    fn index_unitigs<W: Word>(&self, header: Header, blocks: &[&Block], site: &mut Site<'_, '_>) -> Result<Vec<Block>> {
        let params = header.params;
        let totals = Totals::from_iter(blocks.iter().copied());
        if totals.kmers == 0 {
            return Ok(vec![self.manifest(None)]);
        }
        let splitter_bytes = site.threads as u64 * SPLITTER_BYTES;
        let draft_bytes = draft_bytes(totals, params.scheme);
        site.require(draft_bytes + splitter_bytes)?;
        let empty_draft = || Draft::new(params, header.prefix(), totals.kmers);
        let mut draft = empty_draft();
        draft.reserve(draft_bytes);
        if site.threads == 1 {
            fill::<W>(&mut draft, blocks, &params)?;
        } else {
            for round in blocks.chunks(BLOCKS_PER_THREAD * site.threads) {
                let parts = site.spread.map(round.chunks(BLOCKS_PER_PART).collect(), |blocks| {
                    let mut part = empty_draft();
                    fill::<W>(&mut part, blocks, &params).map(|()| part)
                });
                for part in parts {
                    draft.append(part?);
                }
            }
        }

        site.require(draft.need(site.threads) + splitter_bytes)?;
        if site.sizing {
            return Ok(Vec::new());
        }
        let BuiltLayer { entry, blocks } = self.with_value_rule(|rule| draft.finish(0, rule, site.spread))?;
        Ok(std::iter::once(self.manifest(Some(entry))).chain(blocks).collect())
    }
}

/// About what unitigs take once they are cut into super-k-mers.
fn draft_bytes(totals: Totals, scheme: Scheme) -> u64 {
    // In random sequence a super-k-mer has (window + 1) / 2 k-mers.
    let superkmers = totals.records.max(2 * totals.kmers / u64::from(scheme.window() + 1));
    // Each cut repeats k − 1 bases, and each record has a head of two bytes.
    let repeated_bytes = (superkmers - totals.records) * u64::from(scheme.k() / 4 + 1);
    totals.payload_bytes + repeated_bytes + 2 * superkmers
}

/// Cuts unitigs into super-k-mers again, and files them with their counts.
fn fill<W: Word>(draft: &mut Draft, blocks: &[&Block], params: &Params) -> Result<()> {
    let k = params.scheme.k() as usize;
    let mut splitter = Splitter::new(params.scheme, None, Simd::chosen());
    for block in blocks {
        let unitigs = Unitigs::parse(block, k as u32)?;
        let mut counts = unitigs.counts();
        let mut count_array: CountArray = [0; _];
        // For each unitig, the positions in the block where its k-mers start.
        let mut starts = unitigs.ranges().map(|bases| bases.start..bases.end + 1 - k).peekable();
        for page in (0..4 * unitigs.packed.len()).step_by(PAGE_STEP_BASES) {
            // Takes the parts of those ranges that lie in this page, counted from the page's start.
            let in_page = std::iter::from_fn(|| {
                let next = starts.peek_mut().filter(|next| next.start < page + PAGE_STEP_BASES)?;
                let part = next.start - page..next.end.min(page + PAGE_STEP_BASES) - page;
                next.start = page + part.end;
                starts.next_if(|rest| rest.is_empty());
                Some(part)
            });
            let page_end_byte = unitigs.packed.len().min((page + PAGE_BASES) / 4);
            splitter.split_packed(&unitigs.packed[page / 4..page_end_byte], in_page);
            bitwise!(
                #[inline(always)]
                || {
                    for Placed { superkmer, route, reversed, .. } in splitter.superkmers::<W>(params.scheme) {
                        let kmers = u64::from(superkmer.span.kmers);
                        let shard = draft.shard_of(route)?;
                        let run = counts.take(kmers);
                        if run.kmers == kmers {
                            shard.push(&superkmer, run.count);
                            continue;
                        }
                        let own_counts = &mut count_array[..kmers as usize];
                        spell_out_counts(run, &mut counts, own_counts);
                        if reversed {
                            own_counts.reverse();
                        }
                        shard.push_each(&superkmer, own_counts);
                    }
                    Ok::<_, crate::Error>(())
                },
            )?;
        }
    }
    Ok(())
}

/// Fills `counts` with one count per k-mer: those of the `first` run, and then as many of the `later` runs as it takes.
#[inline(always)]
fn spell_out_counts(first: CountRun, later: &mut CountRuns<'_>, counts: &mut [u64]) {
    let mut filled = first.kmers as usize;
    counts[..filled].fill(first.count);
    while filled < counts.len() {
        let run = later.take((counts.len() - filled) as u64);
        counts[filled..][..run.kmers as usize].fill(run.count);
        filled += run.kmers as usize;
    }
}

impl Work<Vec<Stored>> for Mphf {
    fn header(&self, input: Header) -> Header {
        Mphf::header(self, input)
    }

    fn guess(&self, header: &Header, totals: Totals) -> u64 {
        // A shard may be twice its usual size, and a draft may take twice its estimate as its vectors grow.
        let shard_bytes = totals.kmers.min(2 * SHARD_KMERS) * SHARD_BYTES_PER_KMER;
        totals.payload_bytes
            + 2 * draft_bytes(totals, header.params.scheme)
            + INDEX_BYTES_PER_KMER * totals.kmers
            + GUESSED_THREADS * (shard_bytes + SPLITTER_BYTES)
    }

    fn run(
        &self,
        partition: &PartitionInput<Vec<Stored>>,
        store: &Store,
        site: &mut Site<'_, '_>,
    ) -> Result<Vec<Block>> {
        let header = self.header(partition.header);
        site.load(
            store,
            &partition.input,
            |site, blocks| with_word!(header.params.scheme.k(), W => self.index_unitigs::<W>(header, blocks, site)),
        )
    }
}
