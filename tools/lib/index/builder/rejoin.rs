//! The rule that decides which super-k-mers an index stores, from one minimizer's k-mers alone.
//!
//! A k-mer with the minimizer at offset o + 1 can be followed by one with the minimizer at offset o. The k − 1 bases that
//! they share are a *node* of *level* o. Up to four k-mers enter a node, and up to four leave it. Each side is ranked,
//! the heaviest k-mer first and then by the base that it has outside the node, and those of equal rank are joined.
//!
//! ```text
//! offset      4 3 2 1 0
//! given       A─B─F─G            A─B─C─D─E    if C is heavier than F
//!                 C─D      ⇒         F─G
//!                     E
//! ```
//!
//! So the result does not depend on how the k-mers came cut, and no other cut has fewer super-k-mers. A weight is a
//! count or a number of samples, which keeps the common form of a repeat in one super-k-mer.
//!
//! The work goes by super-k-mers and not by k-mers. Only a node that several of the given ones touch, a *junction*, can
//! change anything. Between junctions a result follows the super-k-mer that it is in.

use crate::Result;
use crate::format::damaged;
use crate::kmer::route::Route;
use crate::kmer::superkmer::{Flanks, Scheme, Span, SuperKmer};
use crate::kmer::word::{Bases, Word};
use std::cmp::Reverse;

/// Up to this many super-k-mers are compared in pairs. More go through a hash table, once for each level.
const MOST_PAIRED: usize = 40;
/// The hash table has at least this many slots per super-k-mer, so that most find theirs free.
const SLOTS_PER_STRAND: usize = 4;
/// Ends a list of strands.
const NO_STRAND: u32 = u32::MAX;

/// Gives the weight of a k-mer from its value.
pub type Weight<'a> = dyn Fn(u64) -> u64 + Sync + 'a;

/// The greater part of the order in which a minimizer's super-k-mers are stored: the longest first, and then by offset
/// and by their first bases. Counting leaves them in this order too.
#[inline(always)]
pub fn order_key<W: Word>(superkmer: &SuperKmer<W>) -> u128 {
    u128::from(span_order(superkmer.span)) << 64 | u128::from(superkmer.bases.low_u64())
}

#[inline(always)]
fn span_order(span: Span) -> u32 {
    (63 - span.kmers) << 8 | span.offset
}

/// One of the given super-k-mers. Its masks have a bit for each offset or level.
#[derive(Clone, Copy)]
struct Strand<W> {
    flanks: Flanks<W>,
    /// The number of its first k-mer among those of all strands.
    first_kmer: u32,
    /// The levels of its junctions.
    junctions: u64,
    /// The k-mers that no other is joined before.
    starts: u64,
    /// The k-mers after which a result leaves this strand.
    exits: u64,
}

impl<W: Word> Strand<W> {
    /// The number of its k-mer with the minimizer at `offset`.
    #[inline(always)]
    fn kmer_at(&self, offset: u32) -> usize {
        (self.first_kmer + self.flanks.span.offset - offset) as usize
    }

    /// Whether it has a k-mer that enters or leaves a node of this level.
    #[inline(always)]
    fn reaches(&self, level: u32) -> bool {
        self.flanks.span.offset.wrapping_sub(level) <= self.flanks.span.kmers
    }
}

/// A node that several strands touch, by the first of them.
#[derive(Clone, Copy)]
struct Junction {
    strand: u32,
    level: u32,
}

/// A super-k-mer of the result, and the strand that it starts in.
#[derive(Clone, Copy)]
struct Path<W: Word> {
    bases: <W::Wide as Bases>::Limbs,
    span_order: u32,
    strand: u32,
}

impl<W: Word> Path<W> {
    #[inline(always)]
    fn superkmer(&self) -> SuperKmer<W> {
        let span = Span { kmers: 63 - (self.span_order >> 8), offset: self.span_order & 0xff };
        SuperKmer { bases: W::Wide::from_limbs(self.bases), span }
    }

    /// The same as [`order_key`] of its super-k-mer.
    #[inline(always)]
    fn order_key(&self) -> u128 {
        u128::from(self.span_order) << 64 | u128::from(W::Wide::from_limbs(self.bases).low_u64())
    }
}

/// The k-mers on one side of a junction, each as its strand, at the place of the base that it has outside the node.
struct Side {
    strands: [u32; 4],
    kmers: usize,
}

impl Side {
    const EMPTY: Self = Self { strands: [NO_STRAND; 4], kmers: 0 };

    #[inline(always)]
    fn add(&mut self, base: u64, strand: u32) -> Result<()> {
        self.kmers += 1;
        let earlier = std::mem::replace(&mut self.strands[base as usize & 3], strand);
        if earlier == NO_STRAND { Ok(()) } else { Err(damaged("a k-mer is there twice")) }
    }

    /// The strands by rank, and then [`NO_STRAND`].
    #[inline(always)]
    fn ranked(&self, weight_of: impl Fn(u32) -> u64) -> [u32; 4] {
        let mut ranked = [NO_STRAND; 4];
        if self.kmers <= 1 {
            ranked[0] = self.strands.into_iter().fold(NO_STRAND, u32::min);
            return ranked;
        }
        // Closing the gaps keeps the order of the bases, and so does a stable sort.
        let mut filled = 0;
        for strand in self.strands {
            ranked[filled & 3] = if filled < self.kmers { strand } else { ranked[filled & 3] };
            filled += usize::from(strand != NO_STRAND);
        }
        if self.kmers == 2 {
            let is_second_heavier = weight_of(ranked[1]) > weight_of(ranked[0]);
            ranked.swap(0, usize::from(is_second_heavier));
        } else {
            ranked[..self.kmers].sort_by_key(|&strand| Reverse(weight_of(strand)));
        }
        ranked
    }
}

/// One thread's space for applying the rule.
#[derive(Default)]
pub struct Rejoiner<W: Word> {
    strands: Vec<Strand<W>>,
    /// An entry for each node of each strand. At a junction it first names the next strand that touches it. Once that
    /// is settled, it names the strand in which a result goes on.
    links: Vec<u32>,
    junctions: Vec<Junction>,
    slots: Vec<u32>,
    paths: Vec<Path<W>>,
}

impl<W: Word> Rejoiner<W> {
    /// The most memory that it takes for a minimizer with so many super-k-mers and k-mers.
    pub fn bytes(superkmers: u64, kmers: u64) -> u64 {
        let slot_bytes = 2 * SLOTS_PER_STRAND * size_of::<u32>();
        let strand_bytes = size_of::<Strand<W>>() + size_of::<Path<W>>() + 2 * size_of::<Junction>() + slot_bytes;
        superkmers * strand_bytes as u64 + (superkmers + kmers) * size_of::<u32>() as u64
    }

    /// Applies the rule to all super-k-mers of one minimizer, whose k-mers have these `values` in order. Returns how
    /// many it makes of them, which [`Rejoiner::for_each`] then gives.
    #[inline(always)]
    pub fn rejoin(
        &mut self,
        given: &[(Route, SuperKmer<W>)],
        values: &[u64],
        weight: &Weight<'_>,
        scheme: Scheme,
    ) -> Result<usize> {
        self.begin(given, values.len(), scheme);
        if given.len() <= MOST_PAIRED {
            self.meet_in_pairs(scheme);
        } else {
            self.meet_by_levels(scheme);
        }
        for number in 0..self.junctions.len() {
            self.settle(self.junctions[number], values, weight, scheme)?;
        }
        self.trace_paths(given[0].1.minimizer(scheme), scheme);
        Ok(self.paths.len())
    }

    /// Calls `each` with the super-k-mers of the result in order, and adds the values of their k-mers to `out`.
    #[inline(always)]
    pub fn for_each(&self, values: &[u64], out: &mut Vec<u64>, mut each: impl FnMut(SuperKmer<W>)) {
        for path in &self.paths {
            let superkmer = path.superkmer();
            self.walk(path.strand, superkmer.span.offset, |strand, first, last| {
                out.extend_from_slice(&values[strand.kmer_at(first)..=strand.kmer_at(last)]);
            });
            each(superkmer);
        }
    }

    #[inline(always)]
    fn begin(&mut self, given: &[(Route, SuperKmer<W>)], kmers: usize, scheme: Scheme) {
        self.strands.clear();
        self.junctions.clear();
        self.links.resize(self.links.len().max(kmers + given.len()), NO_STRAND);
        let mut first_kmer = 0;
        for (number, (_, superkmer)) in given.iter().enumerate() {
            let span = superkmer.span;
            let flanks = superkmer.flanks(scheme);
            let starts = 1 << span.offset;
            self.strands.push(Strand { flanks, first_kmer, junctions: 0, starts, exits: 1 << span.last_offset() });
            first_kmer += span.kmers;
            self.links[first_kmer as usize + number] = NO_STRAND;
        }
    }

    /// The place in `links` of the node after a strand's k-mer at `offset`, which is the node of level `offset − 1`.
    #[inline(always)]
    fn link_after(&self, strand: u32, offset: u32) -> usize {
        let Strand { first_kmer, flanks, .. } = &self.strands[strand as usize];
        (first_kmer + strand + flanks.span.offset + 1 - offset) as usize
    }

    /// Notes that strand `later` touches a node that strand `first` was the first to touch.
    #[inline(always)]
    fn meet(&mut self, first: u32, later: u32, level: u32) {
        let first_link = self.link_after(first, level + 1);
        let later_link = self.link_after(later, level + 1);
        if self.strands[first as usize].junctions >> level & 1 == 0 {
            self.strands[first as usize].junctions |= 1 << level;
            self.links[first_link] = NO_STRAND;
            self.junctions.push(Junction { strand: first, level });
        }
        self.strands[later as usize].junctions |= 1 << level;
        self.links[later_link] = std::mem::replace(&mut self.links[first_link], later);
    }

    /// Two strands share the nodes that reach no further from the minimizer than their flanks agree.
    #[inline(always)]
    fn meet_in_pairs(&mut self, scheme: Scheme) {
        for later in 1..self.strands.len() {
            let ours = self.strands[later].flanks;
            for first in 0..later {
                let theirs = self.strands[first].flanks;
                let left_bases = (ours.left ^ theirs.left).zeros_above() / 2;
                let right_bases = (ours.right ^ theirs.right).zeros_below() / 2;
                if left_bases + right_bases + 1 < scheme.flank() {
                    continue;
                }
                let end = (left_bases.min(ours.span.offset).min(theirs.span.offset) + 1).min(scheme.flank());
                let last_offset = ours.span.last_offset().max(theirs.span.last_offset());
                let start = scheme.flank().saturating_sub(right_bases).max(last_offset).saturating_sub(1);
                for level in start..end {
                    if self.strands[later].junctions >> level & 1 == 0 {
                        self.meet(first as u32, later as u32, level);
                    }
                }
            }
        }
    }

    /// The table holds the first strand that touches each node of one level.
    #[inline(always)]
    fn meet_by_levels(&mut self, scheme: Scheme) {
        let slots = (SLOTS_PER_STRAND * self.strands.len()).next_power_of_two();
        let all = !W::default();
        for level in 0..scheme.flank() {
            let left_mask = !(all >> (2 * level));
            let right_mask = all.first(scheme.flank() - 1 - level);
            let node_of = |strand: &Strand<W>| strand.flanks.left & left_mask | strand.flanks.right & right_mask;
            self.slots.clear();
            self.slots.resize(slots, NO_STRAND);
            for later in 0..self.strands.len() {
                if !self.strands[later].reaches(level) {
                    continue;
                }
                let node = node_of(&self.strands[later]);
                let mut slot = node.hashed() as usize & (slots - 1);
                loop {
                    let first = self.slots[slot];
                    if first == NO_STRAND {
                        self.slots[slot] = later as u32;
                        break;
                    } else if node_of(&self.strands[first as usize]) == node {
                        self.meet(first, later as u32, level);
                        break;
                    }
                    slot = (slot + 1) & (slots - 1);
                }
            }
        }
    }

    /// Joins the k-mers that enter a junction to those that leave it, rank by rank.
    #[inline(always)]
    fn settle(&mut self, junction: Junction, values: &[u64], weight: &Weight<'_>, scheme: Scheme) -> Result<()> {
        let level = junction.level;
        let mut entering = Side::EMPTY;
        let mut leaving = Side::EMPTY;
        let mut number = junction.strand;
        while number != NO_STRAND {
            let Flanks { left, right, span } = self.strands[number as usize].flanks;
            if level < span.offset {
                entering.add((left >> (W::BITS - 2 * (level + 1))).low_u64(), number)?;
            }
            if level >= span.last_offset() {
                leaving.add(right.skip(scheme.flank() - 1 - level).low_u64(), number)?;
            }
            number = self.links[self.link_after(number, level + 1)];
        }
        let weight_at = |number: u32, offset: u32| weight(values[self.strands[number as usize].kmer_at(offset)]);
        let befores = entering.ranked(|number| weight_at(number, level + 1));
        let afters = leaving.ranked(|number| weight_at(number, level));
        for (before, after) in befores.into_iter().zip(afters).take(entering.kmers.max(leaving.kmers)) {
            if before != NO_STRAND && before != after {
                let link = self.link_after(before, level + 1);
                self.links[link] = after;
                self.strands[before as usize].exits |= 2 << level;
            }
            if after != NO_STRAND {
                let starts = &mut self.strands[after as usize].starts;
                *starts = *starts & !(1 << level) | u64::from(before == NO_STRAND) << level;
            }
        }
        Ok(())
    }

    /// Follows a result from a strand's k-mer at `offset`. Calls `each` with every strand on the way, and the offsets of
    /// the first and the last k-mer taken from it.
    #[inline(always)]
    fn walk(&self, mut number: u32, mut offset: u32, mut each: impl FnMut(&Strand<W>, u32, u32)) {
        while number != NO_STRAND {
            let strand = &self.strands[number as usize];
            let last_offset = (strand.exits & !0 >> (63 - offset)).ilog2();
            each(strand, offset, last_offset);
            number = self.links[self.link_after(number, last_offset)];
            offset = last_offset.wrapping_sub(1);
        }
    }

    /// A result has the left flank of its first k-mer, and the right flank of its last.
    #[inline(always)]
    fn trace_paths(&mut self, minimizer: u64, scheme: Scheme) {
        self.paths.clear();
        for number in 0..self.strands.len() as u32 {
            let Strand { mut flanks, mut starts, .. } = self.strands[number as usize];
            while starts != 0 {
                let offset = starts.trailing_zeros();
                starts &= starts - 1;
                self.walk(number, offset, |strand, _, last_offset| {
                    flanks.right = strand.flanks.right;
                    flanks.span = Span { kmers: offset + 1 - last_offset, offset };
                });
                let bases = flanks.around(minimizer, scheme).bases.to_limbs();
                self.paths.push(Path { bases, span_order: span_order(flanks.span), strand: number });
            }
        }
        self.paths.sort_unstable_by_key(Path::order_key);
        for tied in self.paths.chunk_by_mut(|a, b| a.order_key() == b.order_key()).filter(|tied| tied.len() > 1) {
            tied.sort_unstable_by_key(|path| path.bases);
        }
    }
}
