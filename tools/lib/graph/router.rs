//! Sends each patch to the shelf where it will next be joined, or among the finished unitigs.
//!
//! A hash of its key gives each junction a *place*, and a patch waits at the open end with the earliest place that is
//! still to come. A junction is joined when both its patches wait at it. Each pass or round has a hash of its own.

use super::patch::{EndKind, Patch};
use super::shelves::{Filer, ShelfBits};
use super::unitig::Unitig;
use crate::Result;
use crate::kmer::word::{Word, mix};
use crate::runtime::spool::Spool;
use std::hint::select_unpredictable;
use std::ops::Range;

/// The bits that name a shelf within a job. More shelves would cost a cache miss per record.
pub const SHELF_BITS: u32 = 10;
/// The shelves on which fragments wait at their homes, and later patches at their junctions.
pub const WAITING: Range<usize> = 0..1 << SHELF_BITS;
/// The shelves of the patches that wait for the next pass. There are several only so that threads can share them out.
pub const LEFT_OVER: Range<usize> = WAITING.end..WAITING.end + 16;
/// The shelves of the finished unitigs, by the hash of their first k-mer.
pub const FINISHED: Range<usize> = LEFT_OVER.end..LEFT_OVER.end + (1 << SHELF_BITS);
/// Comes after the place of every junction, as those have their lowest bit clear.
pub const NO_PLACE: u64 = u64::MAX;

/// How junctions are laid out on shelves in one pass or round.
#[derive(Clone, Copy, Debug)]
pub struct Course {
    /// Chooses the hash.
    pub round: u64,
    /// The bits of a place that name its shelf.
    pub shelf_bits: ShelfBits,
    /// The places before this one have been passed.
    pub first_place: u64,
}

impl Course {
    /// The start of a round.
    pub fn new(round: u64, shelf_bits: ShelfBits) -> Self {
        Self { round, shelf_bits, first_place: 0 }
    }

    /// A round whose places have all been passed, so that every open patch is left over for the next.
    pub fn over(self) -> Self {
        Self { first_place: NO_PLACE, ..self }
    }

    #[inline(always)]
    fn place<W: Word>(&self, key: W) -> u64 {
        mix(key.hashed().wrapping_add(self.round)) & !1
    }
}

/// One thread's patches on their way.
pub struct Router<'a> {
    /// Files the patches.
    pub filer: Filer<'a>,
    /// The layout in force.
    pub course: Course,
    /// Holds the middles of long patches. Only the last job has one, and only that job finishes unitigs.
    pub parked: Option<&'a Spool>,
    /// The length of a k-mer.
    pub k: u32,
    /// The junctions that this thread has joined.
    pub joins: u64,
}

impl<'a> Router<'a> {
    /// A router that has sent nothing.
    pub fn new(filer: Filer<'a>, course: Course, parked: Option<&'a Spool>, k: u32) -> Self {
        Self { filer, course, parked, k, joins: 0 }
    }

    /// Sends a patch on.
    #[inline(always)]
    pub fn send<W: Word>(&mut self, patch: &Patch<'_>) -> Result<()> {
        let keys = [patch.key::<W>(0, self.k), patch.key::<W>(1, self.k)];
        let open = [patch.ends[0] != EndKind::Closed, patch.ends[1] != EndKind::Closed];
        if !(open[0] | open[1]) | (open[0] & open[1] & (keys[0] == keys[1])) {
            return self.finish::<W>(patch);
        }
        let place_of = |end: usize| {
            let place = self.course.place(keys[end]);
            select_unpredictable(open[end] & (place >= self.course.first_place), place, NO_PLACE)
        };
        let places = [place_of(0), place_of(1)];
        let shelf = match places[0].min(places[1]) {
            NO_PLACE => LEFT_OVER.start + keys[0].hashed() as usize % LEFT_OVER.len(),
            place => self.course.shelf_bits.of(place),
        };
        patch.put(usize::from(places[1] < places[0]), self.filer.page(shelf, patch.bytes(), 0)?);
        Ok(())
    }

    /// Sends on a patch that is a whole path or a whole cycle.
    fn finish<W: Word>(&mut self, patch: &Patch<'_>) -> Result<()> {
        let path = Unitig::<W>::path(*patch, self.k);
        let Some(parked) = self.parked else {
            // It only passes through the jobs before the last, so any range will do.
            let shelf = self.course.shelf_bits.of(self.course.place(path.first));
            patch.put(0, self.filer.page(shelf, patch.bytes(), 0)?);
            return Ok(());
        };
        let unitig = if patch.ends[0] == EndKind::Closed { path } else { Unitig::cycle(*patch, parked, self.k)? };
        let shelf = FINISHED.start + (unitig.first.hashed() >> (64 - SHELF_BITS)) as usize;
        unitig.put(self.filer.page(shelf, patch.bytes(), 0)?);
        Ok(())
    }
}
