//! Routes, and the ranges of routes that make partitions and blocks.
//!
//! A route is a hash of the minimizer that can be undone. Its top bits are the partition, and the bits after those
//! choose the bin, the block, the shard and the cell. So every unit of work is a [`Prefix`] of routes.

use super::word::mix;

/// Those of SplitMix64. They are odd, so multiplying by them can be undone. Changing them changes the file format.
pub(super) const MULTIPLIERS: [u64; 2] = [0xbf58_476d_1ce4_e5b9, 0x94d0_49bb_1331_11eb];
/// The fraction of √2. It keeps the minimizer that is all A, whose number is 0, from having the route 0.
pub(super) const SEED: u64 = 0x6a09_e667_f3bc_c908;

/// The hash of a minimizer, which decides where its k-mers go.
///
/// The top [`Route::key_bits`] bits are a permutation of the minimizer, so an index need not store the bits that a
/// cell's place already gives.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
#[repr(transparent)]
pub struct Route(pub u64);

impl Route {
    /// A minimizer is read on the strand where its middle base is A or C, which leaves one bit fewer than 2m.
    #[inline(always)]
    pub fn key_bits(m: u32) -> u32 {
        2 * m - 1
    }

    /// The route of a minimizer of `m` bases, read on its own strand.
    #[inline(always)]
    pub fn of(minimizer: u64, m: u32) -> Self {
        let below_middle = (1 << m) - 1;
        let spare_bits = 64 - Self::key_bits(m);
        // Leaves out bit m, the high bit of the middle base, which is always 0.
        let key = (minimizer & below_middle) | (minimizer >> 1 & !below_middle);
        // The key is hashed in the top bits of the word, so that products wrap at its own width.
        let x = ((key ^ SEED) << spare_bits).wrapping_mul(MULTIPLIERS[0]);
        let x = (x ^ (x >> m & !0 << spare_bits)).wrapping_mul(MULTIPLIERS[1]);
        Self::from_key(x, m)
    }

    /// The route with these top [`Route::key_bits`] bits. The other bits of `key` must be 0.
    #[inline(always)]
    pub fn from_key(key: u64, m: u32) -> Self {
        // The bits below are filled too, so that a short minimizer can still be routed by many bits.
        Self(key | mix(key) >> Self::key_bits(m))
    }

    /// The inverse of [`Route::of`]. It reads the top [`Route::key_bits`] bits only.
    #[inline(always)]
    pub fn minimizer(self, m: u32) -> u64 {
        const INVERSES: [u64; 2] = [inverse(MULTIPLIERS[0]), inverse(MULTIPLIERS[1])];
        let below_middle = (1 << m) - 1;
        let spare_bits = 64 - Self::key_bits(m);
        let x = (self.0 & !0 << spare_bits).wrapping_mul(INVERSES[1]);
        let x = (x ^ (x >> m & !0 << spare_bits)).wrapping_mul(INVERSES[0]);
        let key = (x ^ SEED << spare_bits) >> spare_bits;
        (key & below_middle) | (key & !below_middle) << 1
    }

    /// The `bits` bits after the first `skip`. Either may be 0.
    #[inline(always)]
    pub fn bits(self, skip: u32, bits: u32) -> u64 {
        self.0 << skip >> 1 >> (63 - bits)
    }
}

/// The inverse of an odd number modulo 2^64, by Newton's method.
const fn inverse(odd: u64) -> u64 {
    let mut x = odd;
    while odd.wrapping_mul(x) != 1 {
        x = x.wrapping_mul(2u64.wrapping_sub(odd.wrapping_mul(x)));
    }
    x
}

/// The routes whose top `bits` bits are `number`: a partition, or a block within one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Prefix {
    /// How many bits the routes share.
    pub bits: u32,
    /// The value of those bits.
    pub number: u32,
}

impl Prefix {
    /// The prefix of `bits` bits that holds `route`.
    #[inline(always)]
    pub fn of(route: Route, bits: u32) -> Self {
        Self { bits, number: route.bits(0, bits) as u32 }
    }

    /// Every prefix of `bits` bits, in order.
    pub fn all(bits: u32) -> impl Iterator<Item = Self> {
        Self::default().overlapping(bits)
    }

    /// The least route that it holds.
    pub fn first(self) -> Route {
        Route(u64::from(self.number) << 1 << (63 - self.bits))
    }

    /// The greatest route that it holds.
    pub fn last(self) -> Route {
        Route(self.first().0 | !0 >> self.bits)
    }

    /// Whether `route` starts with these bits.
    #[inline(always)]
    pub fn contains(self, route: Route) -> bool {
        Self::of(route, self.bits) == self
    }

    /// The prefixes of `bits` bits that share routes with this one: its parts, or the one that holds it.
    pub fn overlapping(self, bits: u32) -> impl Iterator<Item = Self> {
        (Self::of(self.first(), bits).number..=Self::of(self.last(), bits).number)
            .map(move |number| Self { bits, number })
    }
}
