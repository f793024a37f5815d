//! Strings of bits, the first in the lowest bit of the first byte.
//!
//! A [`BitWriter`] builds one. [`Padded`] reads one in place with no bounds check, and [`Packed`] reads it as an array
//! of numbers. The arrays of an index are all stored like this.

use super::word::{Bases, Word};

/// Builds a string of bits, of numbers or of bases.
#[derive(Clone, Debug, Default)]
pub struct BitWriter {
    bytes: Vec<u8>,
    pending: u64,
    /// The bits in `pending`, always under 64.
    used: u32,
}

impl BitWriter {
    /// Carries on after `bytes`.
    pub fn after(bytes: Vec<u8>) -> Self {
        Self { bytes, pending: 0, used: 0 }
    }

    /// Appends the low `width` bits of `value`, whose other bits must be 0.
    #[inline(always)]
    pub fn push(&mut self, value: u64, width: u32) {
        self.pending |= value << self.used;
        if self.used + width >= 64 {
            self.bytes.extend_from_slice(&self.pending.to_le_bytes());
            self.pending = value >> 1 >> (63 - self.used);
        }
        self.used = (self.used + width) % 64;
    }

    /// Appends the first `count` bases of `bases`.
    #[inline(always)]
    pub fn push_bases<B: Bases>(&mut self, bases: B, mut count: u32) {
        let mut rest = bases.first(count);
        while B::BITS > 64 && count > 32 {
            self.push(rest.low_u64(), 64);
            rest = rest.skip(32);
            count -= 32;
        }
        self.push(rest.low_u64(), 2 * count);
    }

    /// The bits so far, padded with zeros to a whole byte.
    #[inline(always)]
    pub fn finish(mut self) -> Vec<u8> {
        let end = self.bytes.len() + self.used.div_ceil(8) as usize;
        self.bytes.extend_from_slice(&self.pending.to_le_bytes());
        self.bytes.truncate(end);
        self.bytes
    }
}

/// The bits that it takes to write every number up to `most`.
pub fn width_of(most: u64) -> u32 {
    64 - most.leading_zeros()
}

/// Bytes with room to spare at their end, so that a read needs no branch.
#[derive(Clone, Copy, Debug)]
pub struct Padded<'a> {
    bytes: &'a [u8],
    /// The last place where a read may start.
    last: usize,
}

/// What a read of the widest word takes.
pub const PADDING: usize = 32;

impl<'a> Padded<'a> {
    /// An empty string, which reads as zeros everywhere.
    pub const ZEROS: Self = Self { bytes: &[0; PADDING], last: 0 };

    /// The last [`PADDING`] bytes are the padding, and may hold anything.
    pub fn new(bytes: &'a [u8]) -> Option<Self> {
        Some(Self { bytes, last: bytes.len().checked_sub(PADDING)? })
    }

    /// The bytes without the padding.
    #[inline(always)]
    pub fn bytes(&self) -> &'a [u8] {
        // SAFETY: `last` lies within the bytes.
        unsafe { self.bytes.get_unchecked(..self.last) }
    }

    /// The bytes and their padding.
    #[inline(always)]
    pub fn with_padding(&self) -> &'a [u8] {
        self.bytes
    }

    /// Reads from a bit on. The top seven bits of the result may be missing, and a read out of range gives rubbish.
    #[inline(always)]
    pub fn load<B: Bases>(&self, bit: usize) -> B {
        const { assert!(B::BYTES <= PADDING) };
        let at = (bit / 8).min(self.last);
        // SAFETY: `last` leaves `PADDING` bytes after it.
        B::from_slice(unsafe { self.bytes.get_unchecked(at..at + B::BYTES) }) >> (bit % 8) as u32
    }

    /// As [`Padded::load`], with no bit missing.
    #[inline(always)]
    pub fn word<W: Word>(&self, bit: usize) -> W {
        W::narrow(self.load(bit))
    }

    /// Asks for the cache line of a bit.
    #[inline(always)]
    pub fn prefetch(&self, bit: usize) {
        super::simd::prefetch(self.bytes, bit / 8);
    }
}

/// An array of numbers of one width.
#[derive(Clone, Copy, Debug)]
pub struct Packed<'a> {
    /// The numbers, one after another.
    pub bits: Padded<'a>,
    /// The bits per number.
    pub width: u32,
    mask: u64,
}

impl<'a> Packed<'a> {
    /// An array in which every number is 0.
    pub const ZEROS: Self = Self { bits: Padded::ZEROS, width: 0, mask: 0 };

    /// Packs `values`, none above `most`. The first byte holds the width.
    pub fn encode(values: impl IntoIterator<Item = u64>, most: u64) -> Vec<u8> {
        let width = width_of(most);
        let mut writer = BitWriter::after(vec![width as u8]);
        values.into_iter().for_each(|value| writer.push(value, width));
        writer.finish()
    }

    /// `None` unless `encoded` holds `len` numbers.
    pub fn parse(encoded: Padded<'a>, len: u64) -> Option<Self> {
        let (&width, bytes) = encoded.bytes.split_first().filter(|(width, _)| **width <= 64)?;
        let bits = Padded::new(bytes)?;
        let mask = ((1u128 << width) - 1) as u64;
        (len.checked_mul(width.into())?.div_ceil(8) == bits.last as u64).then_some(Self {
            bits,
            width: width.into(),
            mask,
        })
    }

    /// A number past the end reads as rubbish.
    #[inline(always)]
    pub fn get(&self, index: usize) -> u64 {
        self.bits.word::<u64>(index.wrapping_mul(self.width as usize)) & self.mask
    }

    /// As [`Packed::get`], for numbers of at most 56 bits.
    #[inline(always)]
    pub fn get_short(&self, index: usize) -> u64 {
        self.bits.load::<u64>(index.wrapping_mul(self.width as usize)) & self.mask
    }

    /// As [`Packed::get_short`], for a number and the one after it.
    #[inline(always)]
    pub fn get_two_short(&self, index: usize) -> [u64; 2] {
        let bit = index.wrapping_mul(self.width as usize);
        let at = (bit / 8).min(self.bits.last);
        // SAFETY: `last` leaves `PADDING` bytes after it.
        let bytes = unsafe { self.bits.bytes.get_unchecked(at..at + PADDING) };
        let number_at = |bit: usize| u64::from_slice(&bytes[bit / 8..][..8]) >> (bit % 8) & self.mask;
        [number_at(bit % 8), number_at(bit % 8 + self.width as usize % 64)]
    }

    /// Asks for the cache line of a number.
    #[inline(always)]
    pub fn prefetch(&self, index: usize) {
        self.bits.prefetch(index.wrapping_mul(self.width as usize));
    }
}
