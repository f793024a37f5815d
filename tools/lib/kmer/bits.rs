//! Strings of bits, the first in the lowest bit of the first byte.

use super::word::Bases;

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
            (rest, count) = (rest.skip(32), count - 32);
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

/// Reads `width` bits from bit `at` on.
#[inline(always)]
pub fn read_bits(bytes: &[u8], at: usize, width: u32) -> u64 {
    if width <= 56 {
        u64::load_bits(bytes, at) & !(!0 << width)
    } else {
        (u128::load_bits(bytes, at) & !(!0 << width)) as u64
    }
}

/// An array of numbers of one width.
#[derive(Clone, Copy, Debug, Default)]
pub struct Packed<'a> {
    pub bytes: &'a [u8],
    pub width: u32,
}

impl<'a> Packed<'a> {
    /// Packs `values`, none above `most`. The first byte holds the width.
    pub fn encode(values: impl IntoIterator<Item = u64>, most: u64) -> Vec<u8> {
        let width = width_of(most);
        let mut writer = BitWriter::after(vec![width as u8]);
        values.into_iter().for_each(|value| writer.push(value, width));
        writer.finish()
    }

    /// `None` unless `encoded` holds `len` numbers.
    pub fn parse(encoded: &'a [u8], len: u64) -> Option<Self> {
        let (&width, bytes) = encoded.split_first().filter(|(width, _)| **width <= 64)?;
        (len.checked_mul(width.into())?.div_ceil(8) == bytes.len() as u64)
            .then_some(Self { bytes, width: width.into() })
    }

    /// A number past the end reads as 0.
    #[inline(always)]
    pub fn get(&self, index: usize) -> u64 {
        read_bits(self.bytes, index.wrapping_mul(self.width as usize), self.width)
    }

    #[inline(always)]
    pub fn prefetch(&self, index: usize) {
        super::simd::prefetch(self.bytes, index.wrapping_mul(self.width as usize) / 8);
    }
}
