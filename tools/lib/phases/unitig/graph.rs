//! The graph of fragments: super-k-mers cut at their shared nodes, and linked wherever the way on is the only one.
//!
//! Each end of a fragment that lies at a shared node is noted as a [`Meeting`]. One sort brings the meetings of a node
//! together. If a node has exactly two, one on each side, their ends are linked.

use crate::Result;
use crate::format::record::{self, RecordCounts, SuperKmerRecord};
use crate::format::{Block, damaged};
use crate::kmer::simd::{prefetch, tuned};
use crate::kmer::superkmer::{Scheme, SuperKmer};
use crate::kmer::word::{Bases, Word};
use crate::runtime::Spread;
use crate::runtime::memory::{release_if_large, with_huge_pages};
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

/// The bits of a fragment for the number of its block, and for its record's offset there.
pub const PLACE_BITS: u32 = 26;
/// The bits of a fragment for the number of its first k-mer, and for how many it has. A record has at most 63.
const KMER_BITS: u32 = 6;
const KMER_MASK: u32 = (1 << KMER_BITS) - 1;
const OFFSET_SHIFT: u32 = 2 * KMER_BITS;
const BLOCK_SHIFT: u32 = OFFSET_SHIFT + PLACE_BITS;
/// The meetings that a thread links in one turn: enough that handing out the turns costs nothing.
const MEETINGS_PER_TURN: usize = 1 << 16;

/// Some k-mers of a record, in one word:
///
/// ```text
/// 63            38 37                 12 11           6 5       0
/// |     block     | offset of the record | first k-mer | k-mers |
/// ```
#[derive(Clone, Copy, Default)]
pub struct Fragment(u64);

impl Fragment {
    /// How many k-mers it has.
    #[inline(always)]
    pub fn kmers(self) -> u32 {
        self.0 as u32 & KMER_MASK
    }

    /// The number of its first k-mer in the record.
    #[inline(always)]
    pub fn first(self) -> u32 {
        self.0 as u32 >> KMER_BITS & KMER_MASK
    }

    /// `kmers` k-mers of the same record, from this fragment's number `skip` on.
    #[inline(always)]
    pub fn part(self, skip: u32, kmers: u32) -> Self {
        Self(self.0 & !0 << OFFSET_SHIFT | u64::from((self.first() + skip) << KMER_BITS | kmers))
    }
}

/// An end of a fragment: twice its number, plus 1 for the end of its last k-mer. A path that comes in by an odd end
/// reads the fragment on the other strand.
pub type FragmentEnd = u32;
/// The link of an end that is joined to nothing.
pub const NO_END: FragmentEnd = FragmentEnd::MAX;
/// Leaves room for the fragments that cutting cycles adds.
pub const MOST_FRAGMENTS: u64 = 1 << 30;

/// An end at a shared node.
#[derive(Clone, Copy)]
#[repr(C, packed(4))]
pub struct Meeting<W: Word> {
    /// The canonical node, above a bit for the side of it that the fragment is on.
    node: W,
    end: FragmentEnd,
}

/// The size of the graph, or of one block's part in it.
#[derive(Clone, Copy, Default)]
pub struct GraphSize {
    /// The fragments that the records are cut into.
    pub fragments: usize,
    /// Those of their ends that lie at shared nodes.
    pub meetings: usize,
}

impl GraphSize {
    /// The size of several parts together.
    pub fn sum(parts: &[Self]) -> Self {
        Self {
            fragments: parts.iter().map(|part| part.fragments).sum(),
            meetings: parts.iter().map(|part| part.meetings).sum(),
        }
    }
}

/// One block's part of the graph's arrays, which a thread fills in.
struct BlockPart<'a, W: Word> {
    block_number: usize,
    masks: Vec<u64>,
    /// The number, in the whole graph, of the first of `fragments`.
    first_fragment: usize,
    fragments: &'a mut [Fragment],
    meetings: &'a mut [Meeting<W>],
}

/// A fragment as it is read from its record.
pub struct FragmentContents<'a, W: Word> {
    /// The fragment's own bases.
    pub superkmer: SuperKmer<W>,
    /// The counts of the whole record.
    pub counts: RecordCounts<'a>,
    /// The k-mers of the whole record.
    pub record_kmers: u32,
}

/// What one block adds to the graph, when it is cut where its masks say.
#[inline(always)]
pub fn size<W: Word>(block: &Block, masks: &[u64], scheme: Scheme) -> Result<GraphSize> {
    let mut masks = masks.iter();
    let mut fragments = 0;
    let mut meetings = 0;
    record::for_each::<W>(
        &block.payload,
        scheme,
        #[inline(always)]
        |record, _| {
            let mask = masks.next().copied().unwrap_or(0);
            // A shared node inside a record makes one more fragment, and is met by two ends.
            let inner = (mask & !1 & !(1 << record.superkmer.span.kmers)).count_ones() as usize;
            fragments += 1 + inner;
            meetings += mask.count_ones() as usize + inner;
            Ok(())
        },
    )?;
    if block.payload.len() >> PLACE_BITS != 0 {
        Err(damaged("a block is too long"))
    } else {
        Ok(GraphSize { fragments, meetings })
    }
}

/// The graph of one partition. Its bases stay in the blocks that it was made from.
pub struct FragmentGraph<'a> {
    blocks: &'a [&'a Block],
    /// The lengths k and m.
    pub scheme: Scheme,
    /// The fragments, by number.
    pub fragments: Vec<Fragment>,
    /// For each end, the end that it is joined to.
    pub links: Vec<AtomicU32>,
}

fn filled<T: Clone>(len: usize, value: T) -> Vec<T> {
    let mut items = with_huge_pages(len);
    items.resize(len, value);
    items
}

impl<'a> FragmentGraph<'a> {
    /// `sizes` has what [`size`] gives for each block.
    pub fn new<W: Word>(
        blocks: &'a [&'a Block],
        masks: Vec<Vec<u64>>,
        sizes: &[GraphSize],
        scheme: Scheme,
        spread: Spread,
    ) -> Result<Self> {
        let total = GraphSize::sum(sizes);
        let mut fragments = filled(total.fragments, Fragment::default());
        let mut meetings = filled(total.meetings, Meeting { node: !W::default(), end: NO_END });
        let mut later_fragments = &mut fragments[..];
        let mut later_meetings = &mut meetings[..];
        let parts = masks.into_iter().zip(sizes).enumerate().map(|(block_number, (masks, size))| BlockPart {
            block_number,
            masks,
            first_fragment: total.fragments - later_fragments.len(),
            fragments: later_fragments.split_off_mut(..size.fragments).unwrap_or_default(),
            meetings: later_meetings.split_off_mut(..size.meetings).unwrap_or_default(),
        });
        let done = spread.map(parts.collect(), |part| {
            tuned!(
                scheme,
                W,
                #[inline(always)]
                |scheme| cut(blocks[part.block_number], part, scheme),
            )
        });
        done.into_iter().collect::<Result<()>>()?;
        // The masks are gone now, and they took up to a word per fragment.
        release_if_large(8 * fragments.len() as u64);

        let links = link(&mut meetings, fragments.len(), spread);
        Ok(Self { blocks, scheme, fragments, links })
    }

    /// The end that `end` is joined to, or [`NO_END`].
    #[inline(always)]
    pub fn link(&self, end: FragmentEnd) -> FragmentEnd {
        self.links[end as usize].load(Relaxed)
    }

    /// The number of paths, which leaves out the cycles.
    pub fn paths(&self) -> usize {
        self.links.iter().filter(|link| link.load(Relaxed) == NO_END).count() / 2
    }

    /// The ends by which a path from `start` comes into each of its fragments. It never ends on a cycle.
    #[inline(always)]
    pub fn path(&self, start: FragmentEnd) -> impl Iterator<Item = FragmentEnd> {
        std::iter::successors(Some(start), |&end| Some(self.link(end ^ 1)).filter(|&next| next != NO_END))
    }

    #[inline(always)]
    fn bytes(&self, fragment: Fragment) -> &'a [u8] {
        &self.blocks[(fragment.0 >> BLOCK_SHIFT) as usize].payload
            [(fragment.0 >> OFFSET_SHIFT) as usize & ((1 << PLACE_BITS) - 1)..]
    }

    /// Asks for the record that holds the fragment of `end`.
    #[inline(always)]
    pub fn prefetch_record(&self, end: FragmentEnd) {
        prefetch(self.bytes(self.fragments[end as usize / 2]), 0);
    }

    /// Decodes a fragment.
    #[inline(always)]
    pub fn read<W: Word>(&self, fragment: Fragment) -> FragmentContents<'a, W> {
        let record = SuperKmerRecord::<W>::take(&mut self.bytes(fragment), self.scheme).expect("it was read before");
        FragmentContents {
            superkmer: record.superkmer.slice(fragment.first(), fragment.kmers(), self.scheme),
            counts: record.counts,
            record_kmers: record.superkmer.span.kmers,
        }
    }

    /// The first k-mer that a path reads when it comes in by `end`.
    #[inline(always)]
    pub fn first_kmer<W: Word>(&self, end: FragmentEnd) -> W {
        let FragmentContents { superkmer, .. } = self.read::<W>(self.fragments[end as usize / 2]);
        match end % 2 {
            0 => superkmer.kmer(0, self.scheme),
            _ => superkmer.kmer(superkmer.span.kmers - 1, self.scheme).reverse_complement(self.scheme.k()),
        }
    }
}

/// For each end of `fragments` fragments, the end that it is joined to.
fn link<W: Word>(meetings: &mut [Meeting<W>], fragments: usize, spread: Spread) -> Vec<AtomicU32> {
    spread.sort_by_key(meetings, |meeting| meeting.node);
    let meetings = &*meetings;
    let mut links = with_huge_pages(2 * fragments);
    links.resize_with(2 * fragments, || AtomicU32::new(NO_END));
    let node = |index: usize| meetings.get(index).map(|meeting| meeting.node >> 1);
    let turns = (0..meetings.len())
        .step_by(MEETINGS_PER_TURN)
        .map(|start| start..meetings.len().min(start + MEETINGS_PER_TURN));
    spread.map(turns.collect(), |turn| {
        for index in turn {
            let Some(&this) = meetings.get(index) else { break };
            let Some(&next) = meetings.get(index + 1) else { break };
            let alone = node(index.wrapping_sub(1)) != node(index) && node(index + 2) != node(index);
            // They differ in the bit for the side, and in nothing else.
            if alone && (this.node ^ next.node) == W::from_u64(1) {
                links[this.end as usize].store(next.end, Relaxed);
                links[next.end as usize].store(this.end, Relaxed);
            }
        }
    });
    links
}

/// Fills in the fragments of one block and their meetings. Ends that can never be joined leave theirs blank.
#[inline(always)]
fn cut<W: Word>(block: &Block, part: BlockPart<'_, W>, scheme: Scheme) -> Result<()> {
    let number = part.block_number;
    let mut masks = part.masks.iter();
    let mut fragments = (part.first_fragment as FragmentEnd..).zip(part.fragments);
    let mut meetings = part.meetings.iter_mut();
    let mut at = 0;
    let bases = scheme.k() - 1;
    record::for_each::<W>(
        &block.payload,
        scheme,
        #[inline(always)]
        |SuperKmerRecord { superkmer, .. }, bytes| {
            let whole = Fragment((number as u64) << BLOCK_SHIFT | at << OFFSET_SHIFT);
            let mask = masks.next().copied().unwrap_or(0);
            at += bytes.len() as u64;
            let mut first = 0;
            while first < superkmer.span.kmers {
                let kmers = (mask >> first >> 1).trailing_zeros().min(superkmer.span.kmers - first - 1) + 1;
                let (id, fragment) = fragments.next().expect("the fragments were counted");
                *fragment = whole.part(first, kmers);
                for (side, position) in
                    [(0, first), (1, first + kmers)].into_iter().filter(|(_, position)| mask >> position & 1 != 0)
                {
                    let node = W::narrow(superkmer.bases.skip(position)).first(bases);
                    let slot = meetings.next();
                    let other = node.reverse_complement(bases);
                    // Both ends of a k-mer that is its own reverse complement are one and the same way out.
                    let twin = side == 1 && kmers == 1 && scheme.k().is_multiple_of(2) && {
                        let kmer = superkmer.kmer(first, scheme);
                        kmer == kmer.reverse_complement(scheme.k())
                    };
                    if let Some(slot) = slot.filter(|_| node != other && !twin) {
                        *slot = Meeting {
                            node: node.min(other) << 1 | W::from_u64(u64::from(side ^ u32::from(node < other))),
                            end: 2 * id + side,
                        };
                    }
                }
                // The fragment goes up to the next shared node, or to the end of the record.
                first += kmers;
            }
            Ok(())
        },
    )
}
