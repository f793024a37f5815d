//! Carries a patch to the home of an end that is not settled yet.
//!
//! There it takes the place of a stub, and is joined as the node is cut. That is half the work of sending a stub and
//! joining the two patches later. Only an end that the patch cannot be carried to gets a stub after all.

use super::fragment;
use super::homes::Homes;
use super::meetings::SegmentEnd;
use super::patch::{Draft, EndKind};
use super::router::Router;
use super::waves::Waves;
use crate::Result;
use crate::kmer::superkmer::Scheme;
use crate::kmer::word::Word;

/// The most that a carried record takes, which is some 250 bases. With this limit, a plan can tell how full a shelf
/// may get. A longer patch waits for the join.
pub const MOST_CARRIED_BYTES: usize = 80;
/// The shelf of an end that is settled. It comes after every other, and is in a wave of its own.
pub const NO_SHELF: u16 = u16::MAX;

/// The shelves of the unsettled ends of one group's segments.
#[derive(Default)]
pub struct Destinations<W> {
    /// The unsettled ends are the first `count` of these.
    ends: Vec<SegmentEnd>,
    nodes: Vec<W>,
    count: usize,
    homes: Vec<u64>,
    /// One for every end.
    shelves: Vec<u16>,
}

impl<W: Word> Destinations<W> {
    /// What each end of a record takes here.
    pub const BYTES_PER_END: u64 = (size_of::<SegmentEnd>() + W::BYTES + size_of::<u64>()) as u64;
    /// What each segment takes.
    pub const BYTES_PER_SEGMENT: u64 = 2 * size_of::<u16>() as u64;

    /// Starts on a group that has up to this many unsettled ends.
    pub fn reset(&mut self, most_ends: usize) {
        self.ends.resize(self.ends.len().max(most_ends + 1), 0);
        self.nodes.resize(self.ends.len(), W::default());
        self.count = 0;
    }

    /// Notes an end if it is unsettled, with no branch.
    #[inline(always)]
    pub fn note(&mut self, end: SegmentEnd, kind: EndKind, node: W) {
        self.ends[self.count] = end;
        self.nodes[self.count] = node;
        self.count += usize::from(kind == EndKind::Unsettled);
    }

    /// Once all the ends of this many segments are noted, finds their shelves.
    #[inline(always)]
    pub fn find(&mut self, segments: usize, homes: Homes, scheme: Scheme) {
        homes.find(&self.nodes[..self.count], &mut self.homes, scheme);
        self.shelves.clear();
        self.shelves.resize(2 * segments, NO_SHELF);
        for (&end, &home) in self.ends.iter().zip(&self.homes) {
            self.shelves[end as usize] = homes.shelf(home) as u16;
        }
    }

    /// The shelf of an end's node, or [`NO_SHELF`].
    #[inline(always)]
    pub fn shelf(&self, end: SegmentEnd) -> u16 {
        self.shelves[end as usize]
    }
}

/// Sends on a patch whose ends have these shelves. `router` must file onto the shelves that `waves` divides.
#[inline(always)]
pub fn send<W: Word>(draft: &mut Draft, shelves: [u16; 2], router: &mut Router<'_>, waves: Waves) -> Result<()> {
    let bytes = fragment::most_carried_bytes(&draft.patch());
    let mut earlier_end = usize::from(shelves[1] < shelves[0]);
    let mut earlier_shelf = shelves[0].min(shelves[1]);
    if (earlier_shelf == NO_SHELF) | (bytes > MOST_CARRIED_BYTES) {
        for end in (0..2).filter(|&end| shelves[end] != NO_SHELF) {
            send_stub::<W>(draft, end, shelves[end], router)?;
        }
        return router.send::<W>(&draft.patch());
    }
    if waves.of(shelves[0].into()) == waves.of(shelves[1].into()) {
        // The patch cannot be at both its ends in one wave.
        send_stub::<W>(draft, 1, shelves[1], router)?;
        earlier_end = 0;
        earlier_shelf = shelves[0];
    }
    fragment::put_carried(&draft.patch(), earlier_end, router.filer.page(earlier_shelf.into(), bytes, 1)?);
    Ok(())
}

/// Makes an end a junction, with a stub at its node's home.
#[inline(never)]
fn send_stub<W: Word>(draft: &mut Draft, end: usize, shelf: u16, router: &mut Router<'_>) -> Result<()> {
    draft.ends[end] = EndKind::Owner;
    fragment::put_stub(draft.patch().outward::<W>(end, router.k), router.filer.page(shelf.into(), W::BYTES, 1)?);
    Ok(())
}
