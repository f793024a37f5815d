//! The ends that meet at each node of some homes, and which of them are linked.
//!
//! A hash table leads from a node to a chain of its ends. The links of a node are settled anew each time it gains an
//! end, and follow from its k-mers alone, whatever order they came in.

use crate::Result;
use crate::format::damaged;
use crate::kmer::word::Word;

/// An end of a segment: twice the segment's number, plus 1 for the end of its last k-mer.
pub type SegmentEnd = u32;
/// The link of an end that is joined to nothing.
pub const NO_END: SegmentEnd = SegmentEnd::MAX;
/// A node has four k-mers on each of its two sides at most.
const MOST_ENDS: usize = 8;
/// The table is at most half full.
const SLOTS_PER_END: usize = 2;
/// The bit of a meeting's tag for the side of the node. The two below it are the base that leads to the node.
const SIDE: u64 = 4;
const TAG_BITS: u32 = 3;
/// Ends are brought in batches of up to this many. Half of it is room for all those of the longest fragment.
const MOST_ARRIVALS: usize = 256;

/// Where strings go on through a node.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Strings {
    /// Only where there is one way in and one way out.
    Unitigs,
    /// Wherever a way in can be paired with a way out, which leaves the fewest loose ends that there can be.
    Simplitigs,
}

#[derive(Clone, Copy)]
struct Meeting<W> {
    /// The canonical node, above its tag.
    tagged_node: W,
    /// The end that came to the same node before this one.
    earlier: SegmentEnd,
    link: SegmentEnd,
}

/// An end on its way to its node.
#[derive(Clone, Copy, Default)]
struct Arrival<W> {
    /// Its k-mer, read towards the node.
    outward: W,
    end: SegmentEnd,
}

/// The ends of one group's segments.
pub struct Meetings<W> {
    strings: Strings,
    ends: Vec<Meeting<W>>,
    /// The last end that came to each node.
    slots: Vec<SegmentEnd>,
    arrivals: Box<[Arrival<W>; MOST_ARRIVALS]>,
    arrived: usize,
}

impl<W: Word> Meetings<W> {
    /// What each segment takes here.
    pub const BYTES_PER_SEGMENT: u64 = 2 * (size_of::<Meeting<W>>() + SLOTS_PER_END * size_of::<SegmentEnd>()) as u64;

    /// An empty table.
    pub fn new(strings: Strings) -> Self {
        let arrivals = Box::new([Arrival::default(); _]);
        Self { strings, ends: Vec::new(), slots: Vec::new(), arrivals, arrived: 0 }
    }

    /// Starts on this many segments, with no links.
    pub fn reset(&mut self, segments: usize) {
        self.ends.clear();
        self.ends.resize(2 * segments, Meeting { tagged_node: W::default(), earlier: NO_END, link: NO_END });
        self.slots.clear();
        self.slots.resize(2 * segments * SLOTS_PER_END + 1, NO_END);
    }

    /// The end that `end` is linked to, or [`NO_END`].
    #[inline(always)]
    pub fn link(&self, end: SegmentEnd) -> SegmentEnd {
        self.ends[end as usize].link
    }

    /// Notes an end if its node is here, with no branch. `outward` is its k-mer, read towards the node.
    #[inline(always)]
    pub fn bring(&mut self, end: SegmentEnd, outward: W, is_here: bool) {
        self.arrivals[self.arrived] = Arrival { outward, end };
        self.arrived += usize::from(is_here);
    }

    /// Whether [`Meetings::settle`] must be called before the ends of another fragment are brought.
    #[inline(always)]
    pub fn is_crowded(&self) -> bool {
        self.arrived >= MOST_ARRIVALS / 2
    }

    /// Lets the ends that were brought meet at their nodes.
    #[inline(always)]
    pub fn settle(&mut self, k: u32) -> Result<()> {
        for number in 0..std::mem::take(&mut self.arrived) {
            let Arrival { outward, end } = self.arrivals[number];
            self.meet(end, outward, k)?;
        }
        Ok(())
    }

    /// Lets an end meet those that have come to its node. `outward` is its k-mer, read towards the node.
    #[inline(always)]
    pub fn meet(&mut self, end: SegmentEnd, outward: W, k: u32) -> Result<()> {
        let forward = outward.skip(1);
        let reverse = forward.reverse_complement(k - 1);
        let node = forward.min(reverse);
        let tag = (u64::from(forward < reverse) * SIDE) | (outward.low_u64() & 3);
        // If m is k, the top bits of this hash have chosen the group, so they are the same for every node.
        let hash = node.hashed().rotate_left(32);
        let mut slot = ((u128::from(hash) * self.slots.len() as u128) >> 64) as usize;
        while self.slots[slot] != NO_END && self.ends[self.slots[slot] as usize].tagged_node >> TAG_BITS != node {
            slot = if slot + 1 == self.slots.len() { 0 } else { slot + 1 };
        }
        let earlier = std::mem::replace(&mut self.slots[slot], end);
        self.ends[end as usize] = Meeting { tagged_node: node << TAG_BITS | W::from_u64(tag), earlier, link: NO_END };
        let Some(other) = self.ends.get(earlier as usize) else { return Ok(()) };
        if other.earlier == NO_END && (other.tagged_node.low_u64() ^ tag) & SIDE != 0 {
            self.join(end, earlier);
            return Ok(());
        }
        self.settle_branch(end, forward == reverse)
    }

    #[inline(always)]
    fn join(&mut self, one: SegmentEnd, other: SegmentEnd) {
        self.ends[one as usize].link = other;
        self.ends[other as usize].link = one;
    }

    /// Settles the links of a node that has several ends on one side.
    fn settle_branch(&mut self, last: SegmentEnd, is_palindrome: bool) -> Result<()> {
        let mut by_tag = [NO_END; MOST_ENDS];
        let mut end = last;
        while let Some(meeting) = self.ends.get_mut(end as usize) {
            meeting.link = NO_END;
            if std::mem::replace(&mut by_tag[meeting.tagged_node.low_u64() as usize % MOST_ENDS], end) != NO_END {
                return Err(damaged("a k-mer is stored twice"));
            }
            end = meeting.earlier;
        }
        if self.strings == Strings::Simplitigs {
            let (one_side, other_side) = by_tag.split_at(SIDE as usize);
            let mut ways_in = one_side.iter().filter(|&&end| end != NO_END);
            let mut ways_out = other_side.iter().filter(|&&end| end != NO_END);
            // Both sides of a palindrome are the same one, so any two of its ends make a pair.
            while let Some(&way_in) = ways_in.next()
                && let Some(&way_out) = if is_palindrome { ways_in.next() } else { ways_out.next() }
            {
                self.join(way_in, way_out);
            }
        }
        Ok(())
    }
}
