//! Cuts a shard into stretches: k-mers with consecutive numbers, of one kind, that have one count.
//!
//! A count changes only where a read or a super-k-mer ends, so there are several times fewer stretches than k-mers.
//! Their borders are marked in bitmaps, and no loop here has a turn for each k-mer.

use super::shards::{ShardState, is_single_copy, set_of};
use crate::Result;
use crate::index::shard::Shard;
use crate::kmer::pack;
use crate::kmer::superkmer::Scheme;
use crate::kmer::word::with_word;
use std::ops::Range;

const WORD_BITS: usize = u64::BITS as usize;

/// What a k-mer means for the chosen references.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Kind {
    /// The chosen references that have it, as a place in the list of such groups.
    pub group: u32,
    /// Whether a chosen reference has it, and some reference has it more than once.
    pub is_repeated: bool,
}

/// A stretch. A *pair* is two of its k-mers that lie one base apart in the references, and far from any repeat.
pub struct Stretch {
    pub kind: Kind,
    pub numbers: Range<u32>,
    /// It stops at its greatest value.
    pub count: u16,
    /// The pairs within it.
    pub pairs: u32,
    /// The count of the stretch before it.
    pub count_before: u16,
    /// Whether that one's last k-mer makes a pair with this one's first.
    pub is_paired: bool,
}

/// One thread's space for cutting shards.
#[derive(Default)]
pub struct Stretches {
    /// The kind of each run of k-mers that have one, and a bit for the first k-mer of each such run.
    kinds: Vec<Kind>,
    kind_starts: Vec<u64>,
    /// The numbers of the repeated k-mers.
    repeats: Vec<Range<u32>>,
    /// A bit for each k-mer that makes no pair with the one before it.
    unpaired: Vec<u64>,
}

#[inline(always)]
fn set_bit(bitmap: &mut [u64], number: u32) {
    if let Some(word) = bitmap.get_mut(number as usize / WORD_BITS) {
        *word |= 1 << (number % u64::BITS);
    }
}

impl Stretches {
    /// Finds the kinds of a shard's k-mers. There are no pairs unless [`Stretches::find_pairs`] follows.
    #[inline(always)]
    pub fn start(&mut self, shard: &Shard<'_>, state: &ShardState<'_>) {
        let words = (shard.kmers as usize).div_ceil(WORD_BITS);
        self.kinds.clear();
        self.repeats.clear();
        self.kind_starts.clear();
        self.kind_starts.resize(words, 0);
        self.unpaired.clear();
        self.unpaired.resize(words, !0);
        shard.for_each_run(
            #[inline(always)]
            |row, numbers| {
                let group = state.group_of(set_of(shard, row));
                let is_repeated = !is_single_copy(shard, row) && group != super::classes::UNCLAIMED;
                self.kinds.push(Kind { group, is_repeated });
                let is_new = !matches!(self.kinds[..], [.., before, kind] if before == kind);
                self.kinds.truncate(self.kinds.len() - usize::from(!is_new));
                self.kind_starts[numbers.start as usize / WORD_BITS] |=
                    u64::from(is_new) << (numbers.start % u64::BITS);
                if is_repeated {
                    self.repeats.push(numbers);
                }
            },
        );
    }

    /// Pairs the neighbours within each super-k-mer, unless its minimizer has a repeated k-mer.
    ///
    /// A k-mer that is one base away from a repeat gains counts from copies that have a mutation or an error there. That
    /// lasts for a few k-mers, and would look like the ends of duplicated reads.
    #[inline(always)]
    pub fn find_pairs(&mut self, shard: &Shard<'_>, scheme: Scheme) -> Result<()> {
        self.unpaired.clone_from(&self.kind_starts);
        let mut repeats = &self.repeats[..];
        let mut end_minimizer = |numbers: Range<u32>, is_whole: bool, unpaired: &mut [u64]| {
            if repeats.first().is_some_and(|repeat| repeat.start < numbers.end) && is_whole {
                repeats = &repeats[repeats.iter().take_while(|repeat| repeat.end <= numbers.end).count()..];
                numbers.for_each(|number| set_bit(unpaired, number));
            }
        };
        let mut minimizer_start = 0;
        let mut first = 0;
        with_word!(scheme.k(), W => shard.for_each_span::<W>(scheme, #[inline(always)] |kmers, starts_minimizer| {
            set_bit(&mut self.unpaired, first);
            end_minimizer(minimizer_start..first, starts_minimizer, &mut self.unpaired);
            minimizer_start = if starts_minimizer { first } else { minimizer_start };
            first += kmers;
        }))?;
        end_minimizer(minimizer_start..shard.kmers, true, &mut self.unpaired);
        Ok(())
    }

    /// Calls `each` with every stretch of the shard, whose k-mers have these counts.
    #[inline(always)]
    pub fn for_each(&self, counts: &[u16], mut each: impl FnMut(&Stretch)) {
        let mut open =
            Stretch { kind: Kind::default(), numbers: 0..0, count: 0, pairs: 0, count_before: 0, is_paired: false };
        let mut kinds_passed = 0;
        let mut pairs_before_word = 0;
        let mut pairs_up_to_open = 0;
        for (word, (&kind_starts, &unpaired)) in self.kind_starts.iter().zip(&self.unpaired).enumerate() {
            let first = word * WORD_BITS;
            let in_shard = !0 >> WORD_BITS.saturating_sub(counts.len() - first);
            let paired = !unpaired & in_shard;
            let mut borders = (kind_starts | count_changes(counts, first)) & in_shard;
            while borders != 0 {
                let bit = borders.trailing_zeros();
                borders &= borders - 1;
                let number = first as u32 + bit;
                let pairs_before = pairs_before_word + (paired & !(!0 << bit)).count_ones();
                open.numbers.end = number;
                open.pairs = pairs_before - pairs_up_to_open;
                each(&open);
                kinds_passed += (kind_starts >> bit & 1) as usize;
                open = Stretch {
                    kind: self.kinds[kinds_passed - 1],
                    numbers: number..number,
                    count: counts[number as usize],
                    pairs: 0,
                    count_before: open.count,
                    is_paired: paired >> bit & 1 == 1,
                };
                pairs_up_to_open = pairs_before + u32::from(open.is_paired);
            }
            pairs_before_word += paired.count_ones();
        }
        open.numbers.end = counts.len() as u32;
        open.pairs = pairs_before_word - pairs_up_to_open;
        each(&open);
    }
}

/// A bit for each of 64 k-mers from `first` on, set if its count is not that of the one before.
#[inline(always)]
fn count_changes(counts: &[u16], first: usize) -> u64 {
    match counts.get(first.wrapping_sub(1)..).and_then(<[u16]>::first_chunk::<{ WORD_BITS + 1 }>) {
        Some(counts) => pack::bits(|bit| counts[bit] != counts[bit + 1]),
        None => {
            let changes =
                (first.max(1)..counts.len().min(first + WORD_BITS)).filter(|&at| counts[at - 1] != counts[at]);
            changes.map(|number| 1 << (number - first)).sum()
        }
    }
}
