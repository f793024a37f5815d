//! The third step: joins patches at their junctions, until each is a whole unitig.
//!
//! A *pass* goes through the shelves in order, a [wave](super::waves) at a time. What a wave joins moves on to a later
//! shelf, where it is joined again. So one pass does nearly every join, with two records read and one written for each.
//! It misses only a junction whose patch was busy with another in the same wave, and the next, far smaller pass takes
//! those. A job that has only a range of the junctions can do no more than one wave, which is a *round*.

use super::crew::share_shelves;
use super::groups::{Groups, group_count};
use super::patch::{Draft, EndKind, MOST_BASES, Patch};
use super::router::{Course, LEFT_OVER, NO_PLACE, Router, SHELF_BITS};
use super::shelves::{ShelfBits, Shelves};
use super::waves::{USUAL_WAVES, Waves, crew_for};
use crate::Result;
use crate::format::block::Totals;
use crate::format::{Block, damaged};
use crate::kmer::simd::bitwise;
use crate::kmer::word::Word;
use crate::runtime::progress::Progress;
use std::ops::Range;

/// A later pass has a shelf for about this many patches.
const PATCHES_PER_SHELF: u64 = 1024;
/// Offsets into the patches that wait for their partner have 32 bits.
const MOST_PART_BYTES: u64 = 1 << 30;
/// Patches find their partners in groups of about this many, whose records fit in a core's second-level cache.
const PATCHES_PER_GROUP: u64 = 512;
/// Few keys collide in a table with this many slots for each patch.
const SLOTS_PER_PATCH: usize = 4;
/// An empty slot of the table.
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
            !patch.has_notes()
                && !patch.ends.contains(&EndKind::Unsettled)
                && (least_bases..=MOST_BASES).contains(&patch.bases)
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

/// Joins everything. The routers have filled `shelves` on the [`first_course`], or have left all patches over.
pub fn passes<W: Word>(
    shelves: &Shelves<'_>,
    routers: &mut [Router<'_>],
    work_bytes: u64,
    progress: &Progress,
) -> Result<()> {
    let mut joiners = Joiner::<W>::all(routers, work_bytes);
    let mut course = first_course();
    progress.advance(pass(shelves, &mut joiners, course)?);
    loop {
        let left_over = gather(shelves, &mut joiners, LEFT_OVER)?;
        if left_over == 0 {
            return Ok(());
        }
        let bits = (left_over / PATCHES_PER_SHELF).max(1).ilog2().clamp(USUAL_WAVES.ilog2(), SHELF_BITS);
        course = Course::new(course.round + 1, ShelfBits { skip: 0, bits });
        joiners.iter_mut().for_each(|joiner| joiner.router.course = course);
        share_shelves(crew_for(&mut joiners, left_over), &mut LEFT_OVER.clone(), &|joiner, shelf| {
            shelves.read(shelf, |mut page| {
                std::iter::from_fn(|| Patch::take(&mut page)).try_for_each(|patch| joiner.router.send::<W>(&patch))
            })?;
            shelves.clear(shelf);
            Ok(())
        })?;
        match pass(shelves, &mut joiners, course)? {
            // The junction with the earliest place is always joined, if both its patches exist.
            0 => return Err(damaged("a part of a unitig is missing")),
            joins => progress.advance(joins),
        }
    }
}

/// Goes through the waiting shelves once, and returns the number of joins.
fn pass<W: Word>(shelves: &Shelves<'_>, joiners: &mut [Joiner<'_, '_, W>], course: Course) -> Result<u64> {
    let bits = course.shelf_bits.bits;
    for mut wave in Waves::new(bits, joiners.len()).all() {
        let patches = gather(shelves, joiners, wave.clone())?;
        let first_place = if wave.end == 1 << bits { NO_PLACE } else { (wave.end as u64) << (64 - bits) };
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

/// A patch at its junction.
#[derive(Clone, Copy)]
struct Waiting<W> {
    key: W,
    /// Where its record is.
    offset: u32,
}

/// One thread's working space.
struct Joiner<'a, 'b, W> {
    router: &'a mut Router<'b>,
    room_bytes: u64,
    groups: Groups,
    /// The patches of the group in hand.
    waiting: Vec<Waiting<W>>,
    pairs: Pairs,
    draft: Draft,
}

impl<'a, 'b, W: Word> Joiner<'a, 'b, W> {
    fn all(routers: &'a mut [Router<'b>], work_bytes: u64) -> Vec<Self> {
        let room_bytes = (work_bytes / routers.len() as u64).clamp(1, MOST_PART_BYTES);
        let new = |router| Self {
            router,
            room_bytes,
            groups: Groups::default(),
            waiting: Vec::new(),
            pairs: Pairs::default(),
            draft: Draft::default(),
        };
        routers.iter_mut().map(new).collect()
    }

    /// Joins and empties a shelf. One that is too large is read several times, for a part of its keys each time.
    fn join_shelf(&mut self, shelves: &Shelves<'_>, shelf: usize) -> Result<()> {
        let totals = shelves.totals(shelf);
        let shelf_bytes = Groups::bytes_for(totals) + totals.records * size_of::<Waiting<W>>() as u64;
        let parts = shelf_bytes.div_ceil(self.room_bytes);
        for part in 0..parts {
            let records = totals.records / parts;
            let groups = group_count(records, PATCHES_PER_GROUP);
            self.groups.reset(groups, Totals { records, payload_bytes: totals.payload_bytes / parts, ..totals });
            let group_of = |hash: u64| (((hash >> 32) * parts) >> 32 == part).then_some(hash as usize & (groups - 1));
            bitwise!(
                #[inline(always)]
                || {
                    shelves.read(
                        shelf,
                        #[inline(always)]
                        |page| self.take_page(page, group_of),
                    )?;
                    self.groups.sort();
                    for group in 0..groups {
                        self.join_group(group)?;
                    }
                    Ok::<_, crate::Error>(())
                },
            )?;
        }
        shelves.clear(shelf);
        Ok(())
    }

    /// Keeps those patches of a page to which `group_of` gives a group, by the hash of their key.
    #[inline(always)]
    fn take_page(&mut self, mut page: &[u8], group_of: impl Fn(u64) -> Option<usize>) -> Result<()> {
        loop {
            let record = page;
            let Some(patch) = Patch::take(&mut page) else { return Ok(()) };
            let key = patch.key::<W>(patch.marked_end, self.router.k);
            let Some(group) = group_of(key.hashed()) else { continue };
            if patch.ends[patch.marked_end] == EndKind::Closed {
                // A finished unitig that passes through has no partner.
                pass_on::<W>(&patch, self.router)?;
            } else {
                let bytes = record.len() - page.len();
                self.groups.append(&record[..bytes]);
                self.groups.label(group, bytes);
            }
        }
    }

    /// Joins the patches of a group that have the same key, and sends them all on.
    #[inline(always)]
    fn join_group(&mut self, group: usize) -> Result<()> {
        let k = self.router.k;
        let records = self.groups.sorted();
        let Range { start, end } = self.groups.range(group);
        let mut rest = &records[start..];
        self.waiting.clear();
        while records.len() - rest.len() < end {
            let offset = (records.len() - rest.len()) as u32;
            let patch = Patch::take(&mut rest).expect("it was read before");
            self.waiting.push(Waiting { key: patch.key::<W>(patch.marked_end, k), offset });
        }
        self.pairs.find(&self.waiting);
        for &[first, second] in &self.pairs.offsets {
            let first = stored(records, first);
            let second = stored(records, second);
            self.draft.join(&first, &second, k);
            if self.draft.is_full(0) {
                let Some(parked) = self.router.parked else {
                    // A file has no room for a longer patch, so the last job joins these.
                    pass_on::<W>(&first, self.router)?;
                    pass_on::<W>(&second, self.router)?;
                    continue;
                };
                self.draft.park::<W>(parked, k)?;
            }
            self.router.joins += 1;
            self.router.send::<W>(&self.draft.patch())?;
        }
        for (patch, _) in self.waiting.iter().zip(&self.pairs.is_alone).filter(|(_, is_alone)| **is_alone) {
            pass_on::<W>(&stored(records, patch.offset), self.router)?;
        }
        Ok(())
    }
}

/// Sends on a patch that was not joined. That is rare, so it is kept out of the loops.
#[inline(never)]
fn pass_on<W: Word>(patch: &Patch<'_>, router: &mut Router<'_>) -> Result<()> {
    router.send::<W>(patch)
}

/// Which patches of a group belong together.
#[derive(Default)]
struct Pairs {
    /// A hash table of numbers in the group.
    slots: Vec<u32>,
    /// For each patch, whether its partner has not come.
    is_alone: Vec<bool>,
    /// Where the two records of each pair are.
    offsets: Vec<[u32; 2]>,
}

impl Pairs {
    /// Pairs the patches.
    #[inline(always)]
    fn find<W: Word>(&mut self, waiting: &[Waiting<W>]) {
        let mask = (SLOTS_PER_PATCH * waiting.len()).next_power_of_two() - 1;
        self.slots.clear();
        self.slots.resize(mask + 1, NONE);
        self.is_alone.clear();
        self.is_alone.resize(waiting.len(), false);
        self.offsets.clear();
        for (number, patch) in waiting.iter().enumerate() {
            // The lowest bits of the hash have chosen the group.
            let mut slot = (patch.key.hashed() >> 16) as usize & mask;
            loop {
                let earlier = self.slots[slot] as usize;
                match waiting.get(earlier) {
                    Some(partner) if partner.key == patch.key && self.is_alone[earlier] => {
                        self.is_alone[earlier] = false;
                        self.offsets.push([partner.offset, patch.offset]);
                        break;
                    }
                    Some(_) => slot = (slot + 1) & mask,
                    None => {
                        self.slots[slot] = number as u32;
                        self.is_alone[number] = true;
                        break;
                    }
                }
            }
        }
    }
}

#[inline(always)]
fn stored(records: &[u8], offset: u32) -> Patch<'_> {
    Patch::take(&mut &records[offset as usize..]).expect("it was read before")
}
