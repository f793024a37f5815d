//! The arrays that make up an index, and where their bytes come from: memory after a build, or a mapped file.

use crate::{Error, Result};
use bytemuck::Pod;
use memmap2::MmapMut;
use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};

/// An array of the index. Its number is its key in a file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Array {
    /// The number of rows and the sample rate.
    Shape,
    /// The counts before each superblock.
    Superblocks,
    /// The BWT, with its counts and sample flags.
    Lines,
    /// The packed positions of the sampled rows.
    Samples,
    /// The rows that start a segment.
    Separators,
    /// Where each segment lies in its record.
    Segments,
    /// Where each record's name ends in `Names`.
    NameEnds,
    /// The records' names, end to end.
    Names,
    /// The letters of each record. A file of version 1 lacks it, and it is then empty.
    Lengths,
}

impl Array {
    /// Every array, in the order of their keys.
    pub const ALL: [Self; 9] = [
        Self::Shape,
        Self::Superblocks,
        Self::Lines,
        Self::Samples,
        Self::Separators,
        Self::Segments,
        Self::NameEnds,
        Self::Names,
        Self::Lengths,
    ];
}

/// A store of the arrays. Everything else about an index is the same for every backing.
pub trait Backing: Sync {
    /// The bytes of an array, aligned to a cache line.
    fn fetch(&self, array: Array) -> &[u8];
}

/// The error for arrays that contradict each other.
pub fn damaged() -> Error {
    Error::damaged("the parts of the FM-index do not fit together; build it again with obi-fmindex")
}

/// The arrays of an index that was just built, in the order of [`Array::ALL`].
pub struct InMemory(pub(super) [Pages<u8>; Array::ALL.len()]);

impl Backing for InMemory {
    fn fetch(&self, array: Array) -> &[u8] {
        &self.0[array as usize]
    }
}

/// An array on pages of its own: aligned as in a mapped file, and taking no memory until it is written.
pub struct Pages<T> {
    map: MmapMut,
    bytes: usize,
    item: PhantomData<T>,
}

impl<T: Pod> Pages<T> {
    /// An array of `len` zeros.
    pub fn zeroed(len: usize) -> Result<Self> {
        let bytes = len * size_of::<T>();
        let map = MmapMut::map_anon(bytes.max(1)).map_err(|_| {
            Error::memory(format!("the system refused {} MiB of memory; use a larger machine", bytes >> 20))
        })?;
        Ok(Self { map, bytes, item: PhantomData })
    }

    /// A copy of the bytes of `items`.
    pub fn of(items: &[T]) -> Result<Pages<u8>> {
        let mut pages = Self::zeroed(items.len())?;
        pages.copy_from_slice(items);
        Ok(pages.into_bytes())
    }

    /// The same pages, as bytes.
    pub fn into_bytes(self) -> Pages<u8> {
        Pages { map: self.map, bytes: self.bytes, item: PhantomData }
    }
}

impl<T: Pod> Deref for Pages<T> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        bytemuck::cast_slice(&self.map[..self.bytes])
    }
}

impl<T: Pod> DerefMut for Pages<T> {
    fn deref_mut(&mut self) -> &mut [T] {
        bytemuck::cast_slice_mut(&mut self.map[..self.bytes])
    }
}
