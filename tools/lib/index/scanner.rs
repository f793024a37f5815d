//! Looks up every k-mer of a text.
//!
//! The super-k-mers of many pages are grouped by route before any is looked up. Lookups in a row then touch the same
//! few hundred pages of the index, where in the order of the text each would miss the TLB four times.

use super::finder::{BATCH, Finder, Match};
use super::set::PartitionSet;
use crate::Result;
use crate::kmer::simd::{bitwise, prefetch, tuned};
use crate::kmer::splitter::{PAGE_BASES, Splitter};
use crate::kmer::superkmer::{Probe, Scheme};
use crate::kmer::word::{Word, with_word};
use std::ops::Range;
use std::sync::atomic::{AtomicU8, Ordering};

/// The k-mers of one page. The rest of it is room for the longest k-mer.
pub const PAGE_KMERS: usize = PAGE_BASES - 64;
/// The bytes of super-k-mers that are grouped at once: those of about 2 million k-mers at k = 31.
pub const GROUPED_BYTES: usize = 8 << 20;
/// 256 groups are few enough that the end of each stays in the cache while probes are filed.
const GROUP_BITS: u32 = 8;
/// The bases of text that give a batch of probes, at about 8 k-mers per super-k-mer.
const BASES_PER_BATCH: usize = 8 * BATCH;
/// How far beyond its end a group is prefetched, in words: two cache lines.
const PREFETCH_WORDS: usize = 16;
/// The words that an emptied group keeps: twice its even share.
const KEPT_WORDS: usize = 2 * (GROUPED_BYTES >> GROUP_BITS) / size_of::<u64>();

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

    /// Writes each k-mer's total count into `counts`, which starts at position `start` of the text.
    pub fn write_counts(&self, start: usize, counts: &mut [Option<u64>]) {
        self.shard.runs(self.number, self.kmers, |id, first, kmers| {
            counts[self.position(first, kmers) - start..][..kmers as usize].fill(Some(self.shard.total(id)));
        });
    }
}

/// What a scan tells as it goes.
pub enum Found<'s, 'a> {
    /// The k-mers that start in this range of the text, which the splitter holds from its own position 0.
    Page(Range<usize>, &'s Splitter),
    /// Some hits, in no set order and with their values prefetched.
    Hits(&'s [Match<'a>]),
}

/// One thread's means to search a whole index.
pub struct Scanner<'a> {
    index: &'a PartitionSet,
    splitter: Splitter,
    finder: Finder<'a>,
    /// Probes, as words.
    groups: Vec<Vec<u64>>,
    /// Where it starts among the groups, in 256ths. A shard is read and checked by the first thread to need it, so
    /// threads that all went the same way would wait for one to check the whole index.
    turn: u8,
}

impl<'a> Scanner<'a> {
    /// `index` must have all its partitions.
    pub fn new(index: &'a PartitionSet) -> Self {
        static MADE: AtomicU8 = AtomicU8::new(0);
        Self {
            index,
            splitter: index.params.splitter(),
            finder: Finder::new(index.params.scheme),
            groups: vec![Vec::new(); 1 << GROUP_BITS],
            turn: MADE.fetch_add(1, Ordering::Relaxed).reverse_bits(),
        }
    }

    /// Says whether the caller reads the values of its hits. If not, they are not prefetched.
    pub fn prefetch_values(&mut self, wanted: bool) {
        self.finder.prefetch_values(wanted);
    }

    /// Looks up the k-mers of `text` that start in `range`.
    pub fn scan(&mut self, text: &[u8], range: Range<usize>, take: &mut dyn FnMut(Found<'_, 'a>)) -> Result<()> {
        // A scan that met damage leaves probes behind, whose positions mean nothing in the next text.
        self.scan_windows(text, range, take).inspect_err(|_| self.forget())
    }

    fn forget(&mut self) {
        self.groups.iter_mut().for_each(Vec::clear);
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
        let bits = (range.len() / BASES_PER_BATCH).max(1).ilog2().min(GROUP_BITS);
        for page in pages(range.clone()) {
            self.splitter.split(&text[page.start..text.len().min(page.end + k - 1)]);
            take(Found::Page(page.clone(), &self.splitter));
            grouped += with_word!(k, W => tuned!(scheme, W, #[inline(always)] |scheme| self.group::<W>(page.start, bits, scheme)));
            if grouped >= GROUPED_BYTES || page.end == range.end {
                with_word!(k, W => bitwise!(#[inline(always)] || self.find::<W>(bits, take)))?;
                grouped = 0;
            }
        }
        Ok(())
    }

    /// Files the super-k-mers of the page that starts at `origin`, and returns their bytes.
    #[inline(always)]
    fn group<W: Word>(&mut self, origin: usize, bits: u32, scheme: Scheme) -> usize {
        let probes = self.splitter.probes::<W>(origin, scheme);
        let bytes = probes.len() * size_of::<Probe<W>>();
        for probe in probes {
            let group = &mut self.groups[probe.route.bits(0, bits) as usize];
            prefetch(group, group.len() + PREFETCH_WORDS);
            group.extend_from_slice(bytemuck::cast_slice(&[probe]));
        }
        bytes
    }

    /// Looks up and empties the groups.
    #[inline(always)]
    fn find<W: Word>(&mut self, bits: u32, take: &mut dyn FnMut(Found<'_, 'a>)) -> Result<()> {
        let index = self.index;
        let first_group = usize::from(self.turn) << bits >> u8::BITS;
        let (last, first) = self.groups[..1 << bits].split_at_mut(first_group);
        for group in first.iter_mut().chain(last) {
            for probes in bytemuck::cast_slice::<_, Probe<W>>(group).chunks(BATCH) {
                take(Found::Hits(self.finder.find(probes, index.layers, |route| index.partition_of(route))?));
            }
            // A repeat may have sent all its super-k-mers to one group, which must not keep that room.
            group.clear();
            group.shrink_to(KEPT_WORDS);
        }
        Ok(())
    }

    /// Fills `counts` with the total count at each position of `range`: 0 for a miss, `None` where there is no k-mer.
    pub fn counts(&mut self, text: &[u8], range: Range<usize>, counts: &mut [Option<u64>]) -> Result<()> {
        let start = range.start;
        self.scan(text, range, &mut |found| match found {
            Found::Page(page, splitter) => {
                let own = counts[page.start - start..page.end - start].iter_mut().enumerate();
                own.for_each(|(position, count)| *count = splitter.has_kmer_at(position).then_some(0));
            }
            Found::Hits(hits) => hits.iter().for_each(|hit| hit.write_counts(start, counts)),
        })
    }
}

/// Cuts a range of positions into pages.
pub fn pages(range: Range<usize>) -> impl Iterator<Item = Range<usize>> {
    range.clone().step_by(PAGE_KMERS).map(move |start| start..range.end.min(start + PAGE_KMERS))
}
