//! A finished unitig: the strand that it is read on, where a cycle starts, and its letters.
//!
//! As in a `.utg` file, a unitig is read from the end whose first k-mer is the smaller number, and a cycle from its
//! least canonical k-mer. So its text depends on its k-mers alone, and not on the order in which they were joined.
//!
//! Its record is that of its patch, with the end that it is read from marked. A cycle's patch still has open ends, and
//! its first k-mer again as its last. Two more fields follow it: the k-mer that it starts at, and that one's position.

use super::patch::{EndKind, Note, Patch};
use super::sets::SetRun;
use crate::Result;
use crate::kmer::word::{Bases, Word, code};
use crate::runtime::spool::{Extent, Spool};
use std::ops::Range;

/// Takes the letters of a unitig, some thousands at a time.
pub type TakeLetters<'a> = dyn FnMut(&[u8]) -> Result<()> + 'a;

/// A whole unitig.
#[derive(Clone, Copy)]
pub struct Unitig<'a, W> {
    /// Its bases, counts and samples.
    pub patch: Patch<'a>,
    /// Its first k-mer as it is read, which no other unitig has.
    pub first: W,
    /// Whether it is read on the other strand than its patch.
    pub reversed: bool,
    /// For a cycle, the position of `first` on that strand, from 1 up to its number of k-mers.
    rotation: Option<u64>,
}

impl<'a, W: Word> Unitig<'a, W> {
    /// The unitig of a patch whose ends are both closed.
    #[inline(always)]
    pub fn path(patch: Patch<'a>, k: u32) -> Self {
        let forward = patch.end_kmer::<W>(0, k);
        let reverse = patch.end_kmer::<W>(1, k).reverse_complement(k);
        Self { patch, first: forward.min(reverse), reversed: reverse < forward, rotation: None }
    }

    /// The unitig of a patch whose two ends have the same key.
    pub fn cycle(patch: Patch<'a>, parked: &Spool, k: u32) -> Result<Self> {
        let kmers = patch.length() - u64::from(k);
        let mut least = Self { patch, first: !W::default(), reversed: false, rotation: None };
        let mut kmer = W::default();
        let mut bases_read = 0u64;
        spell(&patch, false, 0, parked, k, &mut |letters| {
            for &letter in letters {
                kmer = kmer.skip(1) | W::from_u64(code(letter).unwrap_or(0).into()) << (2 * k - 2);
                bases_read += 1;
                let canonical = kmer.canonical(k);
                if bases_read >= k.into() && canonical < least.first {
                    let reversed = canonical != kmer;
                    let position = bases_read - u64::from(k);
                    let position = if reversed { kmers - position } else { position };
                    let rotation = Some(if position == 0 { kmers } else { position });
                    least = Self { patch, first: canonical, reversed, rotation };
                }
            }
            Ok(())
        })?;
        Ok(least)
    }

    /// Takes a record that [`Unitig::put`] wrote off the front of `bytes`.
    #[inline(always)]
    pub fn take(bytes: &mut &'a [u8], k: u32) -> Option<Self> {
        let patch = Patch::take(bytes)?;
        if patch.ends[0] == EndKind::Closed {
            return Some(Self::path(patch, k));
        }
        let first = W::from_slice(bytes.split_off(..W::BYTES)?);
        let rotation = Some(u64::from_slice(bytes.split_off(..u64::BYTES)?));
        Some(Self { patch, first, reversed: patch.marked_end == 1, rotation })
    }

    /// Appends its record.
    #[inline(always)]
    pub fn put(&self, page: &mut Vec<u8>) {
        self.patch.put(self.reversed.into(), page);
        if let Some(rotation) = self.rotation {
            page.extend_from_slice(bytemuck::bytes_of(&self.first));
            page.extend_from_slice(&rotation.to_le_bytes());
        }
    }

    /// Its bases.
    pub fn length(&self) -> u64 {
        self.patch.length() - u64::from(self.rotation.is_some())
    }

    /// The nodes at its start and at its end, each read away from the unitig.
    pub fn end_nodes(&self, k: u32) -> [W; 2] {
        let start = self.first.first(k - 1);
        let end = match (self.rotation, self.reversed) {
            (Some(_), _) => start,
            (None, false) => self.patch.end_kmer::<W>(1, k).skip(1),
            (None, true) => self.patch.end_kmer::<W>(0, k).reverse_complement(k).skip(1),
        };
        [start.reverse_complement(k - 1), end]
    }

    /// Whether [`Patch::spell`] alone gives its letters.
    pub fn is_plain(&self) -> bool {
        self.rotation.is_none() && self.patch.parked_bases == 0
    }

    /// Hands its letters to `take`.
    pub fn spell(&self, parked: &Spool, k: u32, take: &mut TakeLetters<'_>) -> Result<()> {
        let Some(rotation) = self.rotation else { return spell(&self.patch, self.reversed, 0, parked, k, take) };
        for wanted in [rotation..self.patch.length(), u64::from(k)..rotation + u64::from(k) - 1] {
            let mut position = 0;
            spell(&self.patch, self.reversed, 0, parked, k, &mut |letters| {
                let part = part_in(&wanted, &mut position, letters.len() as u64);
                take(&letters[part.start as usize..part.end as usize])
            })?;
        }
        Ok(())
    }

    /// Hands the samples of its k-mers to `take`. Runs that follow one another may have the same set.
    pub fn samples(&self, parked: &Spool, take: &mut dyn FnMut(SetRun) -> Result<()>) -> Result<()> {
        let Some(rotation) = self.rotation else { return samples(&self.patch, self.reversed, parked, take) };
        // A stub has no samples, so if the patch starts with one, the runs start a k-mer later.
        let start = rotation - u64::from(self.patch.ends[usize::from(self.reversed)] == EndKind::Stub);
        for wanted in [start..u64::MAX, 0..start] {
            let mut position = 0;
            samples(&self.patch, self.reversed, parked, &mut |run| {
                let part = part_in(&wanted, &mut position, run.kmers.into());
                if part.is_empty() { Ok(()) } else { take(SetRun { kmers: (part.end - part.start) as u32, ..run }) }
            })?;
        }
        Ok(())
    }
}

/// Of the `length` things from `position` on, those that are wanted, counted from the first. Moves past them all.
fn part_in(wanted: &Range<u64>, position: &mut u64, length: u64) -> Range<u64> {
    let start = std::mem::replace(position, *position + length);
    wanted.start.saturating_sub(start).min(length)..wanted.end.saturating_sub(start).min(length)
}

fn unpark<'a>(extent: Extent, parked: &'a Spool, buffer: &'a mut Vec<u8>) -> Result<Patch<'a>> {
    Ok(Patch::take(&mut parked.get(extent, buffer)?).expect("it was parked whole"))
}

/// The letters of a patch and its gaps, without `trim` bases at each end.
fn spell(
    patch: &Patch<'_>,
    reversed: bool,
    trim: u32,
    parked: &Spool,
    k: u32,
    take: &mut TakeLetters<'_>,
) -> Result<()> {
    let mut letters = Vec::new();
    let mut buffer = Vec::new();
    let mut done = trim;
    for note in patch.notes(reversed) {
        if let Note::Gap { position, reversed: gap_reversed, extent } = note {
            patch.spell(done..position, reversed, &mut letters);
            take(&letters)?;
            letters.clear();
            spell(&unpark(extent, parked, &mut buffer)?, gap_reversed, k, parked, k, take)?;
            done = position;
        }
    }
    patch.spell(done..patch.bases - trim, reversed, &mut letters);
    take(&letters)
}

fn samples(
    patch: &Patch<'_>,
    reversed: bool,
    parked: &Spool,
    take: &mut dyn FnMut(SetRun) -> Result<()>,
) -> Result<()> {
    let mut buffer = Vec::new();
    patch.notes(reversed).try_for_each(|note| match note {
        Note::Samples(run) => take(run),
        Note::Gap { reversed, extent, .. } => samples(&unpark(extent, parked, &mut buffer)?, reversed, parked, take),
    })
}
