//! A string of bits that can tell, with one read, how many ones come before a place.
//!
//! It is stored in groups of 16 bytes: 96 of the bits, below a 32-bit count of the ones in all earlier groups.

use crate::kmer::simd::prefetch;
use crate::kmer::word::Bases;

const GROUP_BITS: u32 = 96;
const GROUP_BYTES: usize = size_of::<u128>();

/// The stored bits.
#[derive(Clone, Copy)]
pub struct RankedBits<'a>(&'a [u8]);

/// What one read tells of a place.
#[derive(Clone, Copy)]
pub struct Rank {
    /// Whether the bit at the place is a one.
    pub is_set: bool,
    /// The ones up to the place, with its own.
    pub ones: u32,
    /// The next one is at least this far on, and at least 1.
    pub clear_for: u32,
}

/// Goes through the ones.
pub struct Ones<'a> {
    /// The groups after the one in hand.
    groups: &'a [[u8; GROUP_BYTES]],
    /// The ones that are left in the group in hand, and where it starts.
    bits: u128,
    first_place: u32,
}

impl Iterator for Ones<'_> {
    type Item = u32;

    #[inline(always)]
    fn next(&mut self) -> Option<u32> {
        while self.bits == 0 {
            self.bits = u128::from_le_bytes(*self.groups.split_off_first()?) & !(!0 << GROUP_BITS);
            self.first_place = self.first_place.wrapping_add(GROUP_BITS);
        }
        let place = self.first_place.wrapping_add(self.bits.trailing_zeros());
        self.bits &= self.bits - 1;
        Some(place)
    }
}

impl<'a> RankedBits<'a> {
    /// No bits at all.
    pub const EMPTY: Self = Self(&[]);

    /// Stores `len` bits, with ones at the places given.
    pub fn encode(ones: impl IntoIterator<Item = u32>, len: usize) -> Vec<u8> {
        let mut groups = vec![0u128; len.div_ceil(GROUP_BITS as usize)];
        for place in ones {
            groups[(place / GROUP_BITS) as usize] |= 1 << (place % GROUP_BITS);
        }
        let mut ones_before = 0;
        for group in &mut groups {
            let own_ones = group.count_ones();
            *group |= u128::from(ones_before) << GROUP_BITS;
            ones_before += own_ones;
        }
        bytemuck::cast_slice(&groups).to_vec()
    }

    /// `None` unless `bytes` hold `len` bits.
    pub fn parse(bytes: &'a [u8], len: u64) -> Option<Self> {
        (bytes.len() as u64 == len.div_ceil(GROUP_BITS.into()) * GROUP_BYTES as u64).then_some(Self(bytes))
    }

    /// Asks for the memory that [`RankedBits::rank`] will read.
    #[inline(always)]
    pub fn prefetch(&self, place: u32) {
        prefetch(self.0, (place / GROUP_BITS) as usize * GROUP_BYTES);
    }

    /// The places of the ones, in order.
    #[inline(always)]
    pub fn ones(self) -> Ones<'a> {
        Ones { groups: self.0.as_chunks().0, bits: 0, first_place: GROUP_BITS.wrapping_neg() }
    }

    /// A place past the end reads as a zero with no ones before it.
    #[inline(always)]
    pub fn rank(&self, place: u32) -> Rank {
        let group = u128::load(self.0, (place / GROUP_BITS) as usize * GROUP_BYTES);
        let bit = place % GROUP_BITS;
        let up_to_place = group << (127 - bit);
        Rank {
            is_set: up_to_place >> 127 == 1,
            ones: ((group >> GROUP_BITS) as u32).wrapping_add(up_to_place.count_ones()),
            clear_for: (group >> (bit + 1)).trailing_zeros().min(GROUP_BITS - 1 - bit) + 1,
        }
    }
}
