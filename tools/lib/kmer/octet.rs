//! Eight super-k-mers of the default scheme, one per [lane](super::lanes).

use super::bits::Padded;
use super::lanes::{Lanes, inlined};
use super::route::{MULTIPLIERS, Route, SEED};
use super::superkmer::Scheme;

/// The vector twin of [`Flanks`](super::superkmer::Flanks), with 16 bases on each side.
#[derive(Clone, Copy)]
pub struct FlankOctet {
    /// The bases before the minimizer, which end in the top bits.
    pub left: Lanes,
    /// The bases after it.
    pub right: Lanes,
    /// The bases before the minimizer in the first k-mer.
    pub offset: Lanes,
    /// The same in the last k-mer.
    pub last_offset: Lanes,
}

impl FlankOctet {
    /// How many k-mers each has. It is 0 or less where [`FlankOctet::shared`] found none.
    #[inline(always)]
    pub fn kmers(&self) -> Lanes {
        self.offset + 1 - self.last_offset
    }

    /// These flanks, cut down to the k-mers in common with `other`, which has the same minimizers.
    #[inline(always)]
    pub fn shared(&self, other: &Self) -> Self {
        const LOW_BITS_OF_BASES: u32 = 0x5555_5555;
        let differing_bases = inlined(
            #[inline(always)]
            |a: Lanes, b: Lanes| ((a ^ b) | (a ^ b) >> 1) & LOW_BITS_OF_BASES,
        );
        let all = inlined(
            #[inline(always)]
            |number| self.left.avx2().all(number),
        );
        let flank = Scheme::DEFAULT.flank();
        // How many bases agree on each side. With no difference, that comes out as more than a flank has.
        let left = (all(2 * (flank - 1)) - differing_bases(self.left, other.left).highest_bit()) >> 1;
        let right = differing_bases(self.right, other.right).lowest_bit() >> 1;
        Self {
            offset: left.min(self.offset).min(other.offset),
            last_offset: (all(flank) - right).max(self.last_offset).max(other.last_offset),
            ..*self
        }
    }
}

/// The vector twin of [`Placed`](super::splitter::Placed).
#[derive(Clone, Copy)]
pub struct PlacedOctet {
    /// Each on its minimizer's strand.
    pub flanks: FlankOctet,
    /// The bases between them.
    pub minimizer: Lanes,
    /// The position of the page's first k-mer in each.
    pub position: Lanes,
    /// The mask of those that are spelled on the other strand.
    pub reversed: Lanes,
}

impl PlacedOctet {
    /// Reads the super-k-mers whose k-mers start from `position` up to `end`. Each has its minimizer at `offset`, which
    /// is bit number `minimizer_bit` of `packed`.
    #[inline(always)]
    pub(super) fn read(packed: Padded<'_>, minimizer_bit: Lanes, [position, end]: [Lanes; 2], offset: Lanes) -> Self {
        let m = Scheme::DEFAULT.m();
        let [left, middle, rest] = (minimizer_bit - u32::BITS).gather(packed);
        let right = middle.joined_with(rest, 2 * m);
        let last_offset = offset + 1 - (end - position);
        let from_other_end = inlined(
            #[inline(always)]
            |offset| left.avx2().all(Scheme::DEFAULT.flank()) - offset,
        );
        // The high bit of the minimizer's middle base.
        let reversed = (middle & 1 << m).is_above(0);
        let flanks = FlankOctet {
            left: reversed.select(right.reverse_complement(), left),
            right: reversed.select(left.reverse_complement(), right),
            offset: reversed.select(from_other_end(last_offset), offset),
            last_offset: reversed.select(from_other_end(offset), last_offset),
        };
        let minimizer = reversed.select(middle.reverse_complement() >> (u32::BITS - 2 * m), middle.low_bits(2 * m));
        Self { flanks, minimizer, position, reversed }
    }

    /// The vector twin of [`Route::of`], as far as the key of each route, in the top bits of its lane.
    #[inline(always)]
    pub fn route_keys(&self) -> Lanes {
        let m = Scheme::DEFAULT.m();
        let below_middle = (1 << m) - 1;
        let spare_bits = u32::BITS - Route::key_bits(m);
        let key = (self.minimizer & below_middle) | (self.minimizer >> 1 & !below_middle);
        let x = ((key ^ SEED as u32) << spare_bits) * MULTIPLIERS[0] as u32;
        (x ^ (x >> m & !0 << spare_bits)) * MULTIPLIERS[1] as u32
    }

    /// The bases of each super-k-mer, in three words. The bits after them are 0.
    #[inline(always)]
    pub fn bases(&self) -> [Lanes; 3] {
        let FlankOctet { left, right, offset, last_offset } = self.flanks;
        let minimizer_bits = 2 * Scheme::DEFAULT.m();
        let all = inlined(
            #[inline(always)]
            |number| left.avx2().all(number),
        );
        let right = right & all(u32::MAX) >> (last_offset << 1);
        let middle = self.minimizer | right << minimizer_bits;
        let last = right >> (u32::BITS - minimizer_bits);
        let unused_bits = all(u32::BITS) - (offset << 1);
        [left.joined_with(middle, unused_bits), middle.joined_with(last, unused_bits), last >> unused_bits]
    }
}
