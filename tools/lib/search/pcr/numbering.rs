//! Numbers the amplicons that share the stem of a name, so that no two get the same name.
//!
//! A library may repeat a record's name millions of records later, so every stem is remembered, as a hash in a table with
//! linear probing. A table that outgrows its memory moves to a temporary file. Two stems with one hash would only share
//! a counter, and their names would still differ.

use crate::Result;
use crate::error::Context;
use bytemuck::{Pod, Zeroable};
use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::Path;

/// The slots that a table starts with, and that are read at a time when it grows.
const FIRST_SLOTS: u64 = 1 << 10;
const SLOT_BYTES: u64 = size_of::<Slot>() as u64;

/// The most memory per stem: a table that is half full, beside one of twice its size while it grows.
pub const BYTES_PER_STEM: u64 = 6 * SLOT_BYTES;

/// A slot with a count of 0 is free.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Slot {
    stem: u64,
    count: u64,
}

enum Store {
    Memory(Vec<Slot>),
    Disk(File),
}

struct Slots {
    store: Store,
    /// A power of two.
    len: u64,
}

impl Slots {
    fn read(&self, first: u64, slots: &mut [Slot]) -> std::io::Result<()> {
        match &self.store {
            Store::Memory(all) => slots.copy_from_slice(&all[first as usize..][..slots.len()]),
            Store::Disk(file) => file.read_exact_at(bytemuck::cast_slice_mut(slots), first * SLOT_BYTES)?,
        }
        Ok(())
    }

    /// Adds to the count of a stem, and returns the sum.
    fn add(&mut self, added: Slot) -> std::io::Result<u64> {
        let mut place = added.stem & (self.len - 1);
        let mut slot = Slot::zeroed();
        loop {
            self.read(place, std::slice::from_mut(&mut slot))?;
            if slot.count == 0 || slot.stem == added.stem {
                break;
            }
            place = (place + 1) & (self.len - 1);
        }
        let sum = Slot { stem: added.stem, count: slot.count + added.count };
        match &mut self.store {
            Store::Memory(all) => all[place as usize] = sum,
            Store::Disk(file) => file.write_all_at(bytemuck::bytes_of(&sum), place * SLOT_BYTES)?,
        }
        Ok(sum.count)
    }
}

/// How many amplicons each stem has had.
pub struct Numbering<'a> {
    slots: Slots,
    stems: u64,
    most_bytes: u64,
    tmp_dir: &'a Path,
}

impl<'a> Numbering<'a> {
    /// A numbering that holds at most `most_bytes` in memory.
    pub fn new(most_bytes: u64, tmp_dir: &'a Path) -> Self {
        let slots = Slots { store: Store::Memory(vec![Slot::zeroed(); FIRST_SLOTS as usize]), len: FIRST_SLOTS };
        Self { slots, stems: 0, most_bytes, tmp_dir }
    }

    /// The number of the next amplicon with this stem, from 1.
    pub fn next(&mut self, stem: u64) -> Result<u64> {
        let tmp_dir = self.tmp_dir;
        self.count(stem).at(format_args!("cannot use a temporary file in {}", tmp_dir.display()))
    }

    fn count(&mut self, stem: u64) -> std::io::Result<u64> {
        if 2 * self.stems >= self.slots.len {
            self.grow()?;
        }
        let number = self.slots.add(Slot { stem, count: 1 })?;
        self.stems += u64::from(number == 1);
        Ok(number)
    }

    fn grow(&mut self) -> std::io::Result<()> {
        let len = 2 * self.slots.len;
        let store = if self.stems * BYTES_PER_STEM <= self.most_bytes {
            Store::Memory(vec![Slot::zeroed(); len as usize])
        } else {
            let file = tempfile::tempfile_in(self.tmp_dir)?;
            file.set_len(len * SLOT_BYTES)?;
            Store::Disk(file)
        };
        let old = std::mem::replace(&mut self.slots, Slots { store, len });
        let mut slots = [Slot::zeroed(); FIRST_SLOTS as usize];
        for first in (0..old.len).step_by(slots.len()) {
            old.read(first, &mut slots)?;
            for &slot in slots.iter().filter(|slot| slot.count > 0) {
                self.slots.add(slot)?;
            }
        }
        Ok(())
    }
}
