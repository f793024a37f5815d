//! Finds the minimizer of every k-mer of a page.
//!
//! An m-mer's rank is a 21-bit hash of its canonical form; for m over 15, of its middle 15 bases, so that 32-bit
//! lanes serve every m. The minimizer is the m-mer of least rank, and among equals the first in the canonical k-mer.
//! The kernels give the first and the last of least rank, and the caller settles the rare ties.

use super::superkmer::{Scheme, Span, SuperKmer};
use super::word::{Bases, Word};

/// The k-mers of one round of the vector kernel, few enough that its arrays stay in the first-level cache.
pub const TILE: usize = 1024;
/// The m-mers of a tile, with room for the widest window and for whole vectors past it.
const SPAN: usize = TILE + 128;
/// A key is a rank above a position in the tile.
pub(super) const POSITION: u32 = (1 << 11) - 1;
pub(super) const LANES: usize = 16;
/// Chosen so that repeats of period 1 to 3 rank high and seldom become minimizers.
pub(super) const RANK_MULTIPLIER: u32 = 0xff48_01a9;

#[inline(always)]
fn rank(forward: u32, reverse: u32) -> u32 {
    !forward.min(reverse).wrapping_mul(RANK_MULTIPLIER) & !POSITION
}

/// The bases of an m-mer that are ranked, and how many come before them.
#[inline(always)]
pub(super) fn core(scheme: Scheme) -> (u32, usize) {
    let bases = scheme.m().min(15);
    (bases, (scheme.m() - bases) as usize / 2)
}

#[repr(align(64))]
#[derive(Clone)]
pub struct Scratch([[u32; SPAN]; 3]);

impl Default for Scratch {
    fn default() -> Self {
        Self([[0; SPAN]; 3])
    }
}

/// For the k-mers from `start` on, a multiple of 64 and at most [`TILE`] of them, the offsets of the `first` and the
/// `last` m-mer of least rank.
#[inline(always)]
pub fn least(packed: &[u8], start: usize, scheme: Scheme, scratch: &mut Scratch, first: &mut [u8], last: &mut [u8]) {
    let [keys, left, right] = &mut scratch.0;
    let (window, kmers) = (scheme.window() as usize, first.len());
    let length = kmers + (window - 1).next_multiple_of(LANES);
    fill_keys(packed, start, scheme, &mut keys[..length]);
    // The least of each four keys. With the positions flipped, the last of equal ranks is the least.
    let mut known = window.min(4);
    let [a, b, c, d] = parts(keys, 1, known, length);
    for (i, (left, right)) in left[..length].iter_mut().zip(&mut right[..length]).enumerate() {
        *left = a[i].min(b[i]).min(c[i].min(d[i]));
        *right = (a[i] ^ POSITION).min(b[i] ^ POSITION).min((c[i] ^ POSITION).min(d[i] ^ POSITION));
    }
    let (mut left, mut right) = (left, right);
    if window > 5 * known {
        widen(left, &mut keys[..length]);
        widen(right, &mut left[..length]);
        (left, right, known) = (keys, left, 16);
    }
    for (offsets, from, flip) in [(first, &*left, 0), (last, &*right, POSITION)] {
        let [a, b, c, d, e] = parts(from, known, window, kmers);
        for (i, offset) in offsets[..kmers].iter_mut().enumerate() {
            *offset = ((a[i].min(b[i]).min(c[i].min(d[i])).min(e[i]) ^ flip) as u8).wrapping_sub(i as u8);
        }
    }
}

/// The ranked bases of a vector of m-mers from `position` on, and their reverse complement.
#[inline(always)]
pub(super) fn strands(packed: &[u8], position: usize, scheme: Scheme) -> (u64, u64) {
    let (bases, skip) = core(scheme);
    let forward = u128::load_bits(packed, 2 * (position + skip)) as u64;
    (forward, forward.reverse_complement(bases + 15))
}

#[inline(always)]
fn fill_keys(packed: &[u8], start: usize, scheme: Scheme, keys: &mut [u32]) {
    let mask = (1 << (2 * core(scheme).0)) - 1;
    for (group, keys) in keys.as_chunks_mut::<LANES>().0.iter_mut().enumerate() {
        let (forward, reverse) = strands(packed, start + group * LANES, scheme);
        for (lane, key) in (0..LANES as u32).zip(keys) {
            let window =
                |x: u64, base: u32| (x as u32 >> (2 * base) | ((x >> 32) as u32) << 1 << (31 - 2 * base)) & mask;
            *key = rank(window(forward, lane), window(reverse, 15 - lane)) | ((group * LANES) as u32 + lane);
        }
    }
}

/// `from` has the least of each `known` keys. These stretches of it, taken together, have the least of each `wider`.
#[inline(always)]
fn parts<const N: usize>(from: &[u32; SPAN], known: usize, wider: usize, length: usize) -> [&[u32]; N] {
    let mut parts = [&from[..length]; N];
    for (step, part) in parts.iter_mut().enumerate() {
        *part = &from[(step * known).min(wider - known)..][..length];
    }
    parts
}

/// From the least of each 4 keys, the least of each 16.
#[inline(always)]
fn widen(from: &[u32; SPAN], to: &mut [u32]) {
    let [a, b, c, d] = parts(from, 4, 16, to.len());
    for (i, least) in to.iter_mut().enumerate() {
        *least = a[i].min(b[i]).min(c[i].min(d[i]));
    }
}

/// The scalar twin of [`least`]: it keeps the least so far, and scans the window again when that falls out.
pub fn least_scalar(
    packed: &[u8],
    start: usize,
    scheme: Scheme,
    scratch: &mut Scratch,
    first: &mut [u8],
    last: &mut [u8],
) {
    let ((bases, skip), window) = (core(scheme), scheme.window() as usize);
    let ranks = &mut scratch.0[0][..first.len() + window - 1];
    for (i, slot) in ranks.iter_mut().enumerate() {
        let forward = u64::load_bits(packed, 2 * (start + skip + i)).first(bases);
        *slot = rank(forward as u32, forward.reverse_complement(bases) as u32);
    }
    let (mut left, mut right) = (0, 0);
    for i in 0..first.len() {
        let mut unseen = i + window - 1;
        if i == 0 || left < i {
            (left, right, unseen) = (i, i, i);
        }
        for next in unseen..i + window {
            if ranks[next] < ranks[left] {
                (left, right) = (next, next);
            } else if ranks[next] == ranks[left] {
                right = next;
            }
        }
        (first[i], last[i]) = ((left - i) as u8, (right - i) as u8);
    }
}

/// One k-mer, on either strand, as a super-k-mer of its own.
#[inline]
pub fn lone_kmer<W: Word>(kmer: W, scheme: Scheme) -> SuperKmer<W> {
    let ((bases, skip), flank) = (core(scheme), scheme.flank());
    let other = kmer.reverse_complement(scheme.k());
    let (forward, reverse) = (kmer.min(other), kmer.max(other));
    let part = |strand: W, offset: u32| strand.skip(offset + skip as u32).low_u64().first(bases) as u32;
    let keys = (0..=flank).map(|offset| rank(part(forward, offset), part(reverse, flank - offset)) | offset);
    let offset = keys.min().unwrap_or(0) & POSITION;
    let reversed = forward.skip(offset + scheme.m() / 2).low_u64() & 2 != 0;
    let (bases, offset) = if reversed { (reverse, flank - offset) } else { (forward, offset) };
    SuperKmer { bases: bases.widen(), span: Span { kmers: 1, offset } }
}
