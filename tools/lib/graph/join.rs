//! The third step: joins patches at their junctions, until each is a whole unitig.
//!
//! A *pass* goes through the shelves in order, a *wave* of them at a time. What a wave joins moves on to a later shelf,
//! where it is joined again. So one pass does nearly every join, with two records read and one written for each. It
//! misses only a junction whose patch was busy with another in the same wave, and the next, far smaller pass takes
//! those. A job that has only a range of the junctions can do no more than one wave, which is a *round*.

use super::crew::share_shelves;
use super::deal::ShelfBits;
use super::patch::{Draft, EndKind, MOST_BASES, Patch};
use super::router::{Course, LEFT_OVER, NO_PLACE, Router, SHELF_BITS};
use super::shelves::Shelves;
use crate::Result;
use crate::format::{Block, damaged};
use crate::kmer::simd::bitwise;
use crate::kmer::word::Word;
use crate::runtime::progress::Progress;
use std::ops::Range;

/// A pass of this many waves misses about one junction in 15.
const WAVES: usize = 64;
/// A later pass has a shelf for about this many patches.
const PATCHES_PER_SHELF: u64 = 1024;
/// A wave with fewer patches than this is not worth starting threads for.
const LEAST_PATCHES_FOR_THREADS: u64 = 4096;
/// Offsets into the patches that wait for their partner have 32 bits.
const MOST_PART_BYTES: u64 = 1 << 30;
/// An empty slot of the table, and the offset of a patch whose partner has come.
const NONE: u32 = u32::MAX;

/// The layout of the first pass of the last job.
pub fn first_course() -> Course {
    Course::new(u64::from(u32::MAX), ShelfBits { skip: 0, bits: SHELF_BITS })
}

/// Sends on the patches of a block of a `.pat` file.
pub fn import<W: Word>(block: &Block, router: &mut Router<'_>) -> Result<()> {
    let mut rest = &block.payload[..];
    while !rest.is_empty() {
        let is_sound = |patch: &Patch<'_>| {
            // One k-mer is too short to lead from one junction to another, unless the patch owns it.
            let least_bases =
                router.k + u32::from(patch.ends.contains(&EndKind::Stub) && !patch.ends.contains(&EndKind::Closed));
            !patch.has_notes() && (least_bases..=MOST_BASES).contains(&patch.bases)
        };
        let patch = Patch::take(&mut rest).filter(is_sound).ok_or_else(|| damaged("a patch is not valid"))?;
        router.send::<W>(&patch)?;
    }
    Ok(())
}

/// Joins what waits on `waiting`, and sends it all on for another job.
pub fn round<W: Word>(
    waiting: &Shelves<'_>,
    routers: &mut [Router<'_>],
    work_bytes: u64,
    progress: &Progress,
) -> Result<()> {
    let mut joiners = Joiner::<W>::all(routers, work_bytes);
    share_shelves(&mut joiners, &mut waiting.all(), &|joiner, shelf| {
        progress.advance(waiting.totals(shelf).records);
        joiner.join_shelf(waiting, shelf)
    })
}

/// Joins everything. The routers have filled `shelves` on the [`first_course`].
pub fn passes<W: Word>(
    shelves: &Shelves<'_>,
    routers: &mut [Router<'_>],
    work_bytes: u64,
    progress: &Progress,
) -> Result<()> {
    let mut joiners = Joiner::<W>::all(routers, work_bytes);
    let mut course = first_course();
    loop {
        let joins = pass(shelves, &mut joiners, course)?;
        progress.advance(joins);
        let left_over = gather(shelves, &mut joiners, LEFT_OVER)?;
        if left_over == 0 {
            return Ok(());
        } else if joins == 0 {
            // The junction with the earliest place is always joined, if both its patches exist.
            return Err(damaged("a part of a unitig is missing"));
        }
        let bits = (left_over / PATCHES_PER_SHELF).max(1).ilog2().clamp(WAVES.ilog2(), SHELF_BITS);
        course = Course::new(course.round + 1, ShelfBits { skip: 0, bits });
        joiners.iter_mut().for_each(|joiner| joiner.router.course = course);
        share_shelves(crew_for(&mut joiners, left_over), &mut LEFT_OVER.clone(), &|joiner, shelf| {
            shelves.read(shelf, |mut page| {
                std::iter::from_fn(|| Patch::take(&mut page)).try_for_each(|patch| joiner.router.send::<W>(&patch))
            })?;
            shelves.clear(shelf);
            Ok(())
        })?;
    }
}

/// Goes through the waiting shelves once, and returns the number of joins.
fn pass<W: Word>(shelves: &Shelves<'_>, joiners: &mut [Joiner<'_, '_, W>], course: Course) -> Result<u64> {
    let bits = course.shelf_bits.bits;
    let count = 1 << bits;
    // Many threads need wide waves, at the price of more missed junctions.
    let width = (count / WAVES).max(joiners.len().next_power_of_two()).min(count / 8);
    for start in (0..count).step_by(width) {
        let mut wave = start..start + width;
        let patches = gather(shelves, joiners, wave.clone())?;
        let first_place = if wave.end == count { NO_PLACE } else { (wave.end as u64) << (64 - bits) };
        joiners.iter_mut().for_each(|joiner| joiner.router.course.first_place = first_place);
        share_shelves(crew_for(joiners, patches), &mut wave, &|joiner, shelf| joiner.join_shelf(shelves, shelf))?;
    }
    Ok(joiners.iter_mut().map(|joiner| std::mem::take(&mut joiner.router.joins)).sum())
}

/// Has every thread hand over what it holds for some shelves, and returns the patches on those.
fn gather<W: Word>(shelves: &Shelves<'_>, joiners: &mut [Joiner<'_, '_, W>], wanted: Range<usize>) -> Result<u64> {
    joiners.iter_mut().try_for_each(|joiner| joiner.router.filer.flush(wanted.clone()))?;
    Ok(shelves.sum(wanted).records)
}

fn crew_for<T>(joiners: &mut [T], patches: u64) -> &mut [T] {
    if patches < LEAST_PATCHES_FOR_THREADS { &mut joiners[..1] } else { joiners }
}

/// A patch that came to its junction first.
#[derive(Clone, Copy)]
struct Early<W> {
    key: W,
    /// Where its record is, until its partner comes.
    offset: u32,
}

/// One thread's working space.
struct Joiner<'a, 'b, W> {
    router: &'a mut Router<'b>,
    room_bytes: u64,
    /// A hash table of numbers in `early`.
    slots: Vec<u32>,
    early: Vec<Early<W>>,
    records: Vec<u8>,
    draft: Draft,
}

impl<'a, 'b, W: Word> Joiner<'a, 'b, W> {
    /// What a patch takes beside its record, with a table that may be a quarter full.
    const BYTES_PER_PATCH: u64 = (size_of::<Early<W>>() + 4 * size_of::<u32>()) as u64;

    fn all(routers: &'a mut [Router<'b>], work_bytes: u64) -> Vec<Self> {
        let room_bytes = (work_bytes / routers.len() as u64).clamp(1, MOST_PART_BYTES);
        let new = |router| Self {
            router,
            room_bytes,
            slots: Vec::new(),
            early: Vec::new(),
            records: Vec::new(),
            draft: Draft::default(),
        };
        routers.iter_mut().map(new).collect()
    }

    /// Joins and empties a shelf. One that is too large is read several times, for a part of its keys each time.
    fn join_shelf(&mut self, shelves: &Shelves<'_>, shelf: usize) -> Result<()> {
        let totals = shelves.totals(shelf);
        let parts = (totals.payload_bytes + totals.records * Self::BYTES_PER_PATCH).div_ceil(self.room_bytes);
        let k = self.router.k;
        for part in 0..parts {
            self.slots.clear();
            self.slots.resize((2 * (totals.records / parts) as usize + 2).next_power_of_two(), NONE);
            self.early.clear();
            self.records.clear();
            bitwise!(
                #[inline(always)]
                || {
                    shelves.read(
                        shelf,
                        #[inline(always)]
                        |mut page| {
                            loop {
                                let record = page;
                                let Some(patch) = Patch::take(&mut page) else { return Ok(()) };
                                let key = patch.key::<W>(patch.marked_end, k);
                                if ((key.hashed() >> 32) * parts) >> 32 == part {
                                    self.meet(key, &patch, record, record.len() - page.len())?;
                                }
                            }
                        },
                    )
                },
            )?;
            for early in self.early.iter().filter(|early| early.offset != NONE) {
                self.router.send::<W>(&stored(&self.records, early.offset))?;
            }
        }
        shelves.clear(shelf);
        Ok(())
    }

    /// Joins a patch to its partner if that has come, and otherwise keeps the first `bytes` of `record`.
    #[inline(always)]
    fn meet(&mut self, key: W, patch: &Patch<'_>, record: &[u8], bytes: usize) -> Result<()> {
        // A finished unitig that passes through has no partner. A full table only puts a junction off.
        if patch.ends[patch.marked_end] == EndKind::Closed || self.early.len() + 1 == self.slots.len() {
            return self.pass_on(patch);
        }
        let mask = self.slots.len() - 1;
        let mut slot = key.hashed() as usize & mask;
        let partner_offset = loop {
            match self.early.get_mut(self.slots[slot] as usize) {
                Some(early) if early.key == key && early.offset != NONE => {
                    break std::mem::replace(&mut early.offset, NONE);
                }
                Some(_) => slot = (slot + 1) & mask,
                None => {
                    self.slots[slot] = self.early.len() as u32;
                    self.early.push(Early { key, offset: self.records.len() as u32 });
                    super::shelves::append_start(&mut self.records, record, bytes);
                    return Ok(());
                }
            }
        };
        let k = self.router.k;
        let partner = stored(&self.records, partner_offset);
        self.draft.join(&partner, patch, k);
        if self.draft.is_full(0) {
            let Some(parked) = self.router.parked else {
                // A file has no room for a longer patch, so the last job joins these.
                return [&partner, patch].into_iter().try_for_each(|patch| self.router.send::<W>(patch));
            };
            self.draft.park::<W>(parked, k)?;
        }
        self.router.joins += 1;
        self.router.send::<W>(&self.draft.patch())
    }

    #[inline(never)]
    fn pass_on(&mut self, patch: &Patch<'_>) -> Result<()> {
        self.router.send::<W>(patch)
    }
}

#[inline(always)]
fn stored(records: &[u8], offset: u32) -> Patch<'_> {
    Patch::take(&mut &records[offset as usize..]).expect("it was read before")
}
