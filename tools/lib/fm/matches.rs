//! What a search finds for a pattern: intervals of rows, and the hits that they become once they are located.

use super::bwt::Interval;
use super::pattern::Strand;

/// Rows at which a pattern occurs in one and the same way.
#[derive(Clone, Copy, Debug)]
pub struct Match {
    /// The rows of the match's first base.
    pub rows: Interval,
    /// The pattern's number among those that were searched together.
    pub(super) pattern: u16,
    pub(super) strand: Strand,
    pub(super) mismatches: u8,
    /// The letters that are not bases before that first base.
    pub(super) leading: u8,
}

/// All that was found for one pattern. No place is in it twice on a strand.
#[derive(Clone, Copy, Default)]
pub struct Matches<'a> {
    /// From a search that allows no mismatches: the intervals of each strand.
    pub(super) exact: [&'a [Interval]; 2],
    /// From one that allows some: sorted by mismatches, then by strand, then by row.
    pub(super) inexact: &'a [Match],
    /// Whether a place was left out because a file of version 1 does not tell if its record ends with N.
    pub unsure: bool,
}

impl Matches<'_> {
    /// The number of hits on both strands.
    #[inline]
    pub fn total(&self) -> u64 {
        self.all().fold(0, |total, found| total.saturating_add(found.rows.len()))
    }

    /// Whether an index of `rows` rows has all of these. Only a damaged one gives others.
    #[inline]
    pub(super) fn lie_within(&self, rows: u64) -> bool {
        self.all().all(|found| found.rows.is_empty() || found.rows.end <= rows)
    }

    /// The share of `strand` in the best `most` hits. Fewer mismatches are better, and then the forward strand is.
    #[inline]
    pub fn best(&self, most: u64, strand: Strand) -> impl Iterator<Item = Match> {
        let capped = self.all().scan(most, |left, found| {
            let taken = found.rows.len().min(*left);
            *left -= taken;
            Some(Match { rows: Interval { start: found.rows.start, end: found.rows.start + taken }, ..found })
        });
        capped.filter(move |found| found.strand == strand && !found.rows.is_empty())
    }

    #[inline]
    fn all(&self) -> impl Iterator<Item = Match> {
        let exact = |strand: Strand| {
            let intervals = self.exact[strand as usize].iter();
            intervals.map(move |&rows| Match { rows, pattern: 0, strand, mismatches: 0, leading: 0 })
        };
        exact(Strand::Forward).chain(exact(Strand::Reverse)).chain(self.inexact.iter().copied())
    }
}

/// A hit in the text, in one word that sorts as the hits' starts do: its position, above its tag.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(transparent)]
pub struct TextHit(u64);

impl TextHit {
    /// A tag is two numbers of this many bits: the leading letters, inverted since more of them start earlier, above
    /// the mismatches.
    const FIELD_BITS: u32 = 2;
    const FIELD_MASK: u8 = (1 << Self::FIELD_BITS) - 1;
    const TAG_BITS: u32 = 2 * Self::FIELD_BITS;

    /// The position in the text of its first base.
    #[inline]
    pub fn position(self) -> u64 {
        self.0 >> Self::TAG_BITS
    }

    /// How many letters before that base it starts.
    #[inline]
    pub fn leading(self) -> u64 {
        u64::from(!(self.0 as u8) >> Self::FIELD_BITS & Self::FIELD_MASK)
    }

    /// The letters at which the reference differs from the pattern.
    #[inline]
    pub fn mismatches(self) -> u8 {
        self.0 as u8 & Self::FIELD_MASK
    }
}

/// Rows that wait to be located together, each with the tag of its match.
#[derive(Default)]
pub struct PendingRows {
    pub(super) rows: Vec<u64>,
    tags: Vec<u8>,
}

impl PendingRows {
    /// The memory of a row.
    pub const BYTES_PER_ROW: usize = size_of::<u64>() + size_of::<u8>();

    /// Adds the rows of a match.
    #[inline]
    pub fn push(&mut self, found: Match) {
        let tag = (!found.leading & TextHit::FIELD_MASK) << TextHit::FIELD_BITS | found.mismatches;
        self.rows.extend(found.rows.start..found.rows.end);
        self.tags.resize(self.rows.len(), tag);
    }

    /// The number of rows.
    pub fn len(&self) -> usize {
        self.rows.len()
    }

    /// Whether it has no rows.
    pub fn is_empty(&self) -> bool {
        self.rows.is_empty()
    }

    /// Forgets the rows, and keeps their memory.
    pub fn clear(&mut self) {
        self.rows.clear();
        self.tags.clear();
    }

    /// The hits, once each row has been replaced by its position.
    pub(super) fn tagged(&mut self) -> &mut [TextHit] {
        for (position, &tag) in self.rows.iter_mut().zip(&self.tags) {
            *position = *position << TextHit::TAG_BITS | u64::from(tag);
        }
        bytemuck::cast_slice_mut(&mut self.rows)
    }
}
