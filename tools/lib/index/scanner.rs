//! Looks up every k-mer of a sequence, a page at a time.

use super::finder::{BATCH, Finder};
use super::set::PartitionSet;
use super::shard::Shard;
use crate::Result;
use crate::kmer::simd::with_bit_instructions;
use crate::kmer::splitter::{PAGE_BASES, Splitter};
use crate::kmer::superkmer::SuperKmer;
use crate::kmer::word::{Word, with_word};
use std::ops::Range;

/// The k-mers of one page. The rest of it is room for the longest k-mer, and the widest window on both sides.
pub const PAGE_KMERS: usize = PAGE_BASES - 64 - 2 * 256;

/// Neighbouring k-mers of a sequence that the index holds under consecutive numbers.
#[derive(Clone, Copy)]
pub struct Hit<'a> {
    pub shard: &'a Shard<'a>,
    /// Where the first of them starts in the page.
    position: u32,
    pub kmers: u32,
    /// The least of their numbers, which is that of the last if `reversed`.
    pub number: u32,
    reversed: bool,
}

/// One thread's means to search a whole index.
pub struct Scanner<'a> {
    index: &'a PartitionSet,
    splitter: Splitter,
    finder: Finder<'a>,
    /// Where the page starts in the text.
    origin: usize,
}

impl<'a> Scanner<'a> {
    pub fn new(index: &'a PartitionSet) -> Self {
        Self { index, splitter: index.params.splitter(), finder: Finder::new(index.params.scheme), origin: 0 }
    }

    /// Looks up the k-mers of `text` that start in `range`, at most [`PAGE_KMERS`]. `take` gets the hits in batches,
    /// each in no set order and with its values prefetched.
    pub fn scan(&mut self, text: &[u8], range: Range<usize>, take: &mut dyn FnMut(Hits<'_, 'a>)) -> Result<()> {
        let (k, window) = (self.index.params.scheme.k() as usize, usize::from(self.index.params.layout.window));
        let margin = window.saturating_sub(1);
        let origin = range.start.saturating_sub(margin);
        self.origin = origin;
        self.splitter.split(&text[origin..text.len().min(range.end + margin + k - 1)]);
        let mut all = Vec::new();
        let mut give =
            |hits: &[Hit<'a>]| if margin > 0 { all.extend_from_slice(hits) } else { take(Hits { hits, origin }) };
        with_word!(k, W => with_bit_instructions(#[inline(always)] || self.find::<W>(&mut give)))?;
        if margin > 0 {
            // Only approximate evidence has a window, and its hits are single k-mers.
            all.sort_unstable_by_key(|hit| hit.position);
            let runs = all.chunk_by(|a, b| a.position + 1 == b.position).filter(|run| run.len() >= window);
            let hits: Vec<_> =
                runs.flatten().filter(|hit| range.contains(&(origin + hit.position as usize))).copied().collect();
            take(Hits { hits: &hits, origin });
        }
        Ok(())
    }

    #[inline(always)]
    fn find<W: Word>(&mut self, give: &mut dyn FnMut(&[Hit<'a>])) -> Result<()> {
        let (mut queries, mut places) = ([SuperKmer::<W>::default(); BATCH], [(0, false); BATCH]);
        let (mut superkmers, index) = (self.splitter.superkmers::<W>(), self.index);
        let mut hits = Vec::new();
        while superkmers.len() > 0 {
            let len = superkmers.len().min(BATCH);
            for ((query, place), placed) in queries.iter_mut().zip(&mut places).zip(&mut superkmers) {
                (*query, *place) = (placed.superkmer, (placed.position, placed.reversed));
            }
            hits.clear();
            let matches = self.finder.find(&queries[..len], index.layers, |route| index.partition_of(route))?;
            hits.extend(matches.iter().map(|run| {
                let (position, reversed) = places[run.query as usize];
                let after = queries[run.query as usize].span.kmers - run.first - run.kmers;
                let position = position + std::hint::select_unpredictable(reversed, after, run.first);
                Hit { shard: run.shard, position, kmers: run.kmers, number: run.number, reversed }
            }));
            give(&hits);
        }
        Ok(())
    }

    /// How many k-mers start in a part of the range last scanned, of those that the entropy filter keeps.
    #[inline(always)]
    pub fn kmers_in(&self, range: Range<usize>) -> u64 {
        self.splitter.kmers_in(range.start - self.origin..range.end - self.origin)
    }

    /// Fills `counts` with the total count at each position of `range`: 0 for a miss, `None` where there is no k-mer.
    pub fn counts(&mut self, text: &[u8], range: Range<usize>, counts: &mut [Option<u64>]) -> Result<()> {
        counts.fill(Some(0));
        self.scan(text, range.clone(), &mut |hits| hits.write_counts(range.start, counts))?;
        self.blank_gaps(range, counts);
        Ok(())
    }

    /// Sets `None` at each position of the range last scanned where no k-mer starts.
    pub fn blank_gaps(&self, range: Range<usize>, counts: &mut [Option<u64>]) {
        let gaps = range.zip(counts).filter(|(position, _)| !self.splitter.has_kmer_at(position - self.origin));
        gaps.for_each(|(_, count)| *count = None);
    }
}

/// A batch of hits.
#[derive(Clone, Copy)]
pub struct Hits<'s, 'a> {
    hits: &'s [Hit<'a>],
    origin: usize,
}

impl<'s, 'a> Hits<'s, 'a> {
    /// Each hit, with the position of its first k-mer in the text.
    #[inline(always)]
    pub fn iter(self) -> impl Iterator<Item = (usize, &'s Hit<'a>)> {
        self.hits.iter().map(move |hit| (self.origin + hit.position as usize, hit))
    }

    /// Writes each k-mer's total count into `counts`, which starts at position `start` of the text.
    pub fn write_counts(self, start: usize, counts: &mut [Option<u64>]) {
        for (position, hit) in self.iter() {
            hit.shard.runs(hit.number, hit.kmers, |id, first, kmers| {
                let first = if hit.reversed { hit.kmers - first - kmers } else { first };
                counts[position - start + first as usize..][..kmers as usize].fill(Some(hit.shard.row(id).total()));
            });
        }
    }
}

/// Cuts a range of positions into pages.
pub fn pages(range: Range<usize>) -> impl Iterator<Item = Range<usize>> {
    range.clone().step_by(PAGE_KMERS).map(move |start| start..range.end.min(start + PAGE_KMERS))
}
