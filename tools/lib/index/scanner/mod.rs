//! Looks up every k-mer of a text.
//!
//! The super-k-mers of many pages are grouped by route before any is looked up. Lookups in a row then touch the same
//! few hundred pages of the index, where in the order of the text each would miss the TLB four times.

mod groups;
#[cfg(target_arch = "x86_64")]
mod octets;

#[cfg(target_arch = "x86_64")]
use super::finder::octets::OctetFinder;
use super::finder::{BATCH, Finder, Match};
use super::set::PartitionSet;
use crate::Result;
use crate::kmer::simd::{bitwise, for_each_ahead, tuned};
use crate::kmer::splitter::{PAGE_BASES, Splitter};
use crate::kmer::superkmer::{Probe, Scheme};
use crate::kmer::word::{Word, with_word};
#[cfg(target_arch = "x86_64")]
use crate::kmer::{lanes::Avx2, simd::Simd};
use groups::{Groups, MOST_GROUP_BITS};
use std::ops::Range;

/// The k-mers of one page. The rest of it is room for the longest k-mer.
pub const PAGE_KMERS: usize = PAGE_BASES - 64;
/// The bytes of probes that are usually grouped at once: those of 2 to 4 million k-mers at k = 31.
pub const GROUPED_BYTES: usize = 8 << 20;
/// The bases of text that give a batch of probes, at about 8 k-mers per super-k-mer.
const BASES_PER_BATCH: usize = 8 * BATCH;

/// A match of a probe that a [`Scanner`] made, whose tag tells where it lies in the text.
impl Match<'_> {
    /// Where the first k-mer of its super-k-mer starts.
    #[inline(always)]
    pub fn origin(&self) -> usize {
        (self.tag / 2) as usize
    }

    /// Where `kmers` of its k-mers start, from its number `first` on. The numbers fall along the text if the
    /// super-k-mer is on the other strand.
    fn position(&self, first: u32, kmers: u32) -> usize {
        let first = u32::from(self.first) + first;
        self.origin() + if self.tag % 2 == 1 { u32::from(self.of) - first - kmers } else { first } as usize
    }
}

/// Writes the total count of each k-mer of `hits` into `counts`, which starts at position `start` of the text.
pub fn write_counts(hits: &[Match<'_>], start: usize, counts: &mut [Option<u64>]) {
    for_each_ahead(
        hits,
        |hit| hit.shard.prefetch_values(hit.number),
        |hit, ()| {
            hit.shard.runs(hit.number, hit.kmers, |id, first, kmers| {
                counts[hit.position(first, kmers) - start..][..kmers as usize].fill(Some(hit.shard.total(id)));
            });
        },
    );
}

/// What a scan tells as it goes.
pub enum Found<'s, 'a> {
    /// The k-mers that start in this range of the text, which the splitter holds from its own position 0.
    Page(Range<usize>, &'s Splitter),
    /// Some hits, in no set order.
    Hits(&'s [Match<'a>]),
}

/// One thread's means to search a whole index.
pub struct Scanner<'a> {
    index: &'a PartitionSet,
    splitter: Splitter,
    finder: Finder<'a>,
    #[cfg(target_arch = "x86_64")]
    octets: Option<OctetFinder<'a>>,
    groups: Groups,
    grouped_bytes: usize,
}

impl<'a> Scanner<'a> {
    /// `index` must have all its partitions.
    pub fn new(index: &'a PartitionSet) -> Self {
        Self::grouping(index, GROUPED_BYTES)
    }

    /// A scanner that groups this many bytes of probes at once. The larger the index, the more that pays.
    pub fn grouping(index: &'a PartitionSet, grouped_bytes: usize) -> Self {
        Self {
            index,
            splitter: index.params.splitter(),
            finder: Finder::new(index.params.scheme),
            #[cfg(target_arch = "x86_64")]
            octets: Avx2::of(Simd::chosen()).and_then(|avx2| OctetFinder::new(index, avx2)),
            groups: Groups::new(grouped_bytes),
            grouped_bytes,
        }
    }

    /// Looks up the k-mers of `text` that start in `range`.
    pub fn scan(&mut self, text: &[u8], range: Range<usize>, take: &mut dyn FnMut(Found<'_, 'a>)) -> Result<()> {
        // A scan that met damage leaves probes behind, whose positions mean nothing in the next text.
        self.scan_windows(text, range, take).inspect_err(|_| self.groups.clear())
    }

    /// Gives only the hits that lie in a run as long as the index's window.
    fn scan_windows(&mut self, text: &[u8], range: Range<usize>, take: &mut dyn FnMut(Found<'_, 'a>)) -> Result<()> {
        let window = usize::from(self.index.params.layout.window);
        if window <= 1 {
            return self.scan_plainly(text, range, take);
        }
        // Only approximate evidence has a window, and its hits are single k-mers. A run may go on outside the page.
        for page in pages(range) {
            let mut hits = Vec::new();
            for part in [
                page.start.saturating_sub(window - 1)..page.start,
                page.clone(),
                page.end..text.len().min(page.end + window - 1),
            ] {
                self.scan_plainly(text, part.clone(), &mut |found| match found {
                    Found::Hits(more) => hits.extend_from_slice(more),
                    own if part == page => take(own),
                    _ => {}
                })?;
            }
            hits.sort_unstable_by_key(|hit| hit.position(0, 1));
            let runs = hits.chunk_by(|a, b| a.position(0, 1) + 1 == b.position(0, 1)).filter(|run| run.len() >= window);
            let in_page: Vec<_> = runs.flatten().filter(|hit| page.contains(&hit.position(0, 1))).copied().collect();
            take(Found::Hits(&in_page));
        }
        Ok(())
    }

    /// Gives every hit.
    fn scan_plainly(&mut self, text: &[u8], range: Range<usize>, take: &mut dyn FnMut(Found<'_, 'a>)) -> Result<()> {
        let scheme = self.index.params.scheme;
        let k = scheme.k() as usize;
        let mut grouped = 0;
        // Each group should fill a batch.
        let bits = (range.len() / BASES_PER_BATCH).max(1).ilog2().min(MOST_GROUP_BITS);
        #[cfg(target_arch = "x86_64")]
        if let Some(scanned) = self.scan_in_octets(text, range.clone(), bits, take) {
            return scanned;
        }
        for page in pages(range.clone()) {
            self.split(text, page.clone(), take);
            grouped += with_word!(k, W => tuned!(scheme, W, #[inline(always)] |scheme| self.group::<W>(page.start, bits, scheme)));
            if grouped >= self.grouped_bytes || page.end == range.end {
                with_word!(k, W => bitwise!(#[inline(always)] || self.find::<W>(bits, take)))?;
                grouped = 0;
            }
        }
        Ok(())
    }

    /// Splits the k-mers that start in `page`.
    fn split(&mut self, text: &[u8], page: Range<usize>, take: &mut dyn FnMut(Found<'_, 'a>)) {
        let end = page.end + self.index.params.scheme.k() as usize - 1;
        self.splitter.split(&text[page.start..text.len().min(end)]);
        take(Found::Page(page, &self.splitter));
    }

    /// Files the super-k-mers of the page that starts at `origin`, and returns their bytes.
    #[inline(always)]
    fn group<W: Word>(&mut self, origin: usize, bits: u32, scheme: Scheme) -> usize {
        let probes = self.splitter.probes::<W>(origin, scheme);
        let bytes = probes.len() * size_of::<Probe<W>>();
        for probe in probes {
            self.groups.push(probe.route, bits, bytemuck::cast_slice(&[probe]));
        }
        bytes
    }

    /// Looks up and empties the groups.
    #[inline(always)]
    fn find<W: Word>(&mut self, bits: u32, take: &mut dyn FnMut(Found<'_, 'a>)) -> Result<()> {
        let index = self.index;
        self.groups.drain(
            bits,
            #[inline(always)]
            |group| {
                for probes in bytemuck::cast_slice::<_, Probe<W>>(group).chunks(BATCH) {
                    take(Found::Hits(self.finder.find(probes, index.layers, |route| index.partition_of(route))?));
                }
                Ok(())
            },
        )
    }

    /// Fills `counts` with the total count at each position of `range`: 0 for a miss, `None` where there is no k-mer.
    pub fn counts(&mut self, text: &[u8], range: Range<usize>, counts: &mut [Option<u64>]) -> Result<()> {
        let start = range.start;
        self.scan(text, range, &mut |found| match found {
            Found::Page(page, splitter) => {
                let own = counts[page.start - start..page.end - start].iter_mut().enumerate();
                own.for_each(|(position, count)| *count = splitter.has_kmer_at(position).then_some(0));
            }
            Found::Hits(hits) => write_counts(hits, start, counts),
        })
    }
}

/// Cuts a range of positions into pages.
pub fn pages(range: Range<usize>) -> impl Iterator<Item = Range<usize>> {
    range.clone().step_by(PAGE_KMERS).map(move |start| start..range.end.min(start + PAGE_KMERS))
}
