//! Finds the minimizer of every k-mer of a page.
//!
//! An m-mer's rank is a 21-bit hash of its canonical form; for m over 15, of its middle 15 bases, so that 32-bit
//! lanes serve every m. The minimizer is the m-mer of least rank, and among equals the first in the canonical k-mer.
//! The kernels give the first and the last of least rank, and the caller settles the rare ties.

use super::superkmer::{Scheme, Span, SuperKmer};
use super::word::{Bases, Word};

/// The k-mers of one round of the vector kernel, few enough that its arrays stay in the first-level cache.
pub const TILE: usize = 1024;
/// The k-mers of one round of the AVX2 kernel, which gives each of its lanes a part of them.
pub const LONG_TILE: usize = 2 * TILE;
/// The m-mers of a tile, with room for the widest window and for whole vectors past it.
const TILE_KEYS: usize = TILE + 128;
/// A key is a rank above an m-mer's position in the tile, which takes these bits. So the least key tells both.
pub(super) const POSITION_MASK: u32 = (1 << 11) - 1;
/// The keys in the widest vector.
pub(super) const LANES: usize = 16;
/// Chosen so that repeats of period 1 to 3 rank high and seldom become minimizers.
pub(super) const RANK_MULTIPLIER: u32 = 0xff48_01a9;

#[inline(always)]
fn rank(forward: u32, reverse: u32) -> u32 {
    !forward.min(reverse).wrapping_mul(RANK_MULTIPLIER) & !POSITION_MASK
}

/// An m-mer is ranked by at most this many bases: the largest odd number that fits in a 32-bit lane.
const MOST_RANKED_BASES: u32 = 15;

/// The middle of an m-mer, which decides its rank.
pub(super) struct RankedBases {
    /// How many they are.
    pub count: u32,
    /// The bases of the m-mer that come before them.
    pub skip: usize,
}

#[inline(always)]
pub(super) fn ranked_bases(scheme: Scheme) -> RankedBases {
    let count = scheme.m().min(MOST_RANKED_BASES);
    RankedBases { count, skip: (scheme.m() - count) as usize / 2 }
}

/// Some bases, and their reverse complement.
pub(super) struct Strands {
    /// The bases as the page has them.
    pub forward: u64,
    /// The other strand.
    pub reverse: u64,
}

/// The working space of [`least`]: a tile's keys, and their running minima from either side.
#[repr(align(64))]
#[derive(Clone)]
pub struct KeyArrays([[u32; TILE_KEYS]; 3]);

impl Default for KeyArrays {
    fn default() -> Self {
        Self([[0; TILE_KEYS]; 3])
    }
}

/// For the k-mers from `start` on, a multiple of 64 and at most [`TILE`] of them, the offsets of the `first` and the
/// `last` m-mer of least rank.
#[inline(always)]
pub fn least(packed: &[u8], start: usize, scheme: Scheme, scratch: &mut KeyArrays, first: &mut [u8], last: &mut [u8]) {
    let [keys, left, right] = &mut scratch.0;
    let window = scheme.window() as usize;
    let kmers = first.len();
    let length = kmers + (window - 1).next_multiple_of(LANES);
    fill_keys(packed, start, scheme, &mut keys[..length]);
    // The least of each four keys. With the positions flipped, the last of equal ranks is the least.
    let mut covered_keys = window.min(4);
    let [a, b, c, d] = shifted_views(keys, 1, covered_keys, length);
    for (i, (left, right)) in left[..length].iter_mut().zip(&mut right[..length]).enumerate() {
        *left = a[i].min(b[i]).min(c[i].min(d[i]));
        *right = (a[i] ^ POSITION_MASK).min(b[i] ^ POSITION_MASK).min((c[i] ^ POSITION_MASK).min(d[i] ^ POSITION_MASK));
    }
    let mut left = left;
    let mut right = right;
    // The last pass joins five stretches. If those cannot cover a window, they are widened first.
    if window > 5 * covered_keys {
        widen(left, &mut keys[..length]);
        widen(right, &mut left[..length]);
        // The results have moved one array along.
        right = left;
        left = keys;
        covered_keys = 16;
    }
    // A key's low byte is its position, and the k-mer's own position is taken off to leave the offset.
    for (offsets, from, flip) in [(first, &*left, 0), (last, &*right, POSITION_MASK)] {
        let [a, b, c, d, e] = shifted_views(from, covered_keys, window, kmers);
        for (i, offset) in offsets[..kmers].iter_mut().enumerate() {
            *offset = ((a[i].min(b[i]).min(c[i].min(d[i])).min(e[i]) ^ flip) as u8).wrapping_sub(i as u8);
        }
    }
}

/// The ranked bases of a vector of m-mers from `position` on, and their reverse complement.
#[inline(always)]
pub(super) fn strands(packed: &[u8], position: usize, scheme: Scheme) -> Strands {
    let RankedBases { count: bases, skip } = ranked_bases(scheme);
    let forward = u128::load_bits(packed, 2 * (position + skip)) as u64;
    Strands { forward, reverse: forward.reverse_complement(bases + LANES as u32 - 1) }
}

/// Gives each m-mer from `start` on its key. The shifts stay within 32 bits, so that the loop vectorises.
#[inline(always)]
fn fill_keys(packed: &[u8], start: usize, scheme: Scheme, keys: &mut [u32]) {
    let mask = (1 << (2 * ranked_bases(scheme).count)) - 1;
    for (group, keys) in keys.as_chunks_mut::<LANES>().0.iter_mut().enumerate() {
        let Strands { forward, reverse } = strands(packed, start + group * LANES, scheme);
        for (lane, key) in (0..LANES as u32).zip(keys) {
            let window =
                |x: u64, base: u32| (x as u32 >> (2 * base) | ((x >> 32) as u32) << 1 << (31 - 2 * base)) & mask;
            *key = rank(window(forward, lane), window(reverse, 15 - lane)) | ((group * LANES) as u32 + lane);
        }
    }
}

/// `from` has the least of each `covered_keys` keys. These stretches of it, taken together, have the least of each
/// `wider`.
#[inline(always)]
fn shifted_views<const N: usize>(
    from: &[u32; TILE_KEYS],
    covered_keys: usize,
    wider: usize,
    length: usize,
) -> [&[u32]; N] {
    let mut shifted_views = [&from[..length]; N];
    for (step, part) in shifted_views.iter_mut().enumerate() {
        *part = &from[(step * covered_keys).min(wider - covered_keys)..][..length];
    }
    shifted_views
}

/// From the least of each 4 keys, the least of each 16.
#[inline(always)]
fn widen(from: &[u32; TILE_KEYS], to: &mut [u32]) {
    let [a, b, c, d] = shifted_views(from, 4, 16, to.len());
    for (i, least) in to.iter_mut().enumerate() {
        *least = a[i].min(b[i]).min(c[i].min(d[i]));
    }
}

/// The scalar twin of [`least`]: it keeps the least so far, and scans the window again when that falls out.
pub fn least_scalar(
    packed: &[u8],
    start: usize,
    scheme: Scheme,
    scratch: &mut KeyArrays,
    first: &mut [u8],
    last: &mut [u8],
) {
    let RankedBases { count: bases, skip } = ranked_bases(scheme);
    let window = scheme.window() as usize;
    let ranks = &mut scratch.0[0][..first.len() + window - 1];
    for (i, slot) in ranks.iter_mut().enumerate() {
        let forward = u64::load_bits(packed, 2 * (start + skip + i)).first(bases);
        *slot = rank(forward as u32, forward.reverse_complement(bases) as u32);
    }
    let mut left = 0;
    let mut right = 0;
    for i in 0..first.len() {
        let mut unseen = i + window - 1;
        if i == 0 || left < i {
            left = i;
            right = i;
            unseen = i;
        }
        for next in unseen..i + window {
            if ranks[next] < ranks[left] {
                left = next;
                right = next;
            } else if ranks[next] == ranks[left] {
                right = next;
            }
        }
        first[i] = (left - i) as u8;
        last[i] = (right - i) as u8;
    }
}

/// One k-mer, on either strand, as a super-k-mer of its own.
#[inline]
pub fn lone_kmer<W: Word>(kmer: W, scheme: Scheme) -> SuperKmer<W> {
    let RankedBases { count: bases, skip } = ranked_bases(scheme);
    let flank = scheme.flank();
    let other = kmer.reverse_complement(scheme.k());
    let forward = kmer.min(other);
    let reverse = kmer.max(other);
    let part = |strand: W, offset: u32| strand.skip(offset + skip as u32).low_u64().first(bases) as u32;
    let keys = (0..=flank).map(|offset| rank(part(forward, offset), part(reverse, flank - offset)) | offset);
    let offset = keys.min().unwrap_or(0) & POSITION_MASK;
    // The high bit of the minimizer's middle base is set for G and T.
    let reversed = forward.skip(offset + scheme.m() / 2).low_u64() & 2 != 0;
    let bases = if reversed { reverse } else { forward };
    let offset = if reversed { flank - offset } else { offset };
    SuperKmer { bases: bases.widen(), span: Span { kmers: 1, offset } }
}
