//! The search for minimizers with AVX2, which is slow at moving data between lanes.
//!
//! A tile is cut into eight stretches, and each lane walks along one. So neighbouring m-mers lie in neighbouring vectors,
//! and a window's least key takes three comparisons whatever its width: the keys are cut into blocks as wide as a
//! window, and each window is the end of one block and the start of the next (van Herk's method).
//!
//! It gives the same answer as [`least`](super::minimizer::least), which is the one to read first.

use super::minimizer::{LONG_TILE, POSITION_MASK, RANK_MULTIPLIER, RankedBases, ranked_bases};
use super::superkmer::Scheme;
use bytemuck::Zeroable;
use std::arch::x86_64::*;

const LANES: usize = 8;
/// The k-mers of one stretch. Each costs a window's worth of keys more, and longer ones would outgrow the cache.
const STRETCH: usize = LONG_TILE / LANES;
/// No window has more m-mers.
const WIDEST: usize = 64;
/// The bases in one lane of a vector.
const WORD_BASES: usize = 16;
/// The words that are read of each stretch: enough for its last window, in whole squares of [`LANES`].
const WORDS: usize = 24;

/// The working space of [`least`]. Each vector has one position of all the stretches.
#[derive(Clone, Copy, Zeroable)]
pub struct LaneArrays {
    /// The last block may reach past the keys that count.
    keys: [__m256i; STRETCH + 2 * WIDEST + WORD_BASES],
    /// For the block in hand: the first and the last of least rank, from each key to the block's end.
    to_end: [[__m256i; 2]; WIDEST],
    /// For each window: the position of the first of least rank in the low half, and the flipped one of the last above.
    least: [__m256i; STRETCH + WIDEST],
}

impl LaneArrays {
    /// Made on the heap.
    pub fn boxed() -> Box<Self> {
        Box::new(Self::zeroed())
    }
}

/// For the [`LONG_TILE`] k-mers from `start` on, which is a multiple of 4, the offsets of the `first` and the `last` m-mer of
/// least rank. `packed` must go on for 128 bases after the tile.
#[target_feature(enable = "avx2")]
pub fn least(packed: &[u8], start: usize, scheme: Scheme, scratch: &mut LaneArrays, first: &mut [u8], last: &mut [u8]) {
    if scheme == Scheme::DEFAULT {
        least_positions::<true>(&packed[start / 4..], scheme, scratch);
    } else {
        least_positions::<false>(&packed[start / 4..], scheme, scratch);
    }
    write_offsets(scratch, first, last);
}

#[inline]
#[target_feature(enable = "avx2")]
fn all(value: u32) -> __m256i {
    _mm256_set1_epi32(value as i32)
}

/// Fills `scratch.least`. The default scheme has a copy of its own, in which the loops are unrolled.
#[target_feature(enable = "avx2")]
fn least_positions<const IS_DEFAULT: bool>(packed: &[u8], scheme: Scheme, scratch: &mut LaneArrays) {
    let scheme = if IS_DEFAULT { Scheme::DEFAULT } else { scheme };
    let window = scheme.window() as usize;
    let RankedBases { count: bases, skip } = ranked_bases(scheme);

    let mut words = [all(0); WORDS];
    for (number, square) in words.as_chunks_mut::<LANES>().0.iter_mut().enumerate() {
        for (lane, row) in square.iter_mut().enumerate() {
            *row = bytemuck::pod_read_unaligned(&packed[lane * STRETCH / 4 + 32 * number..][..32]);
        }
        *square = transposed(*square);
    }

    let mask = all((1 << (2 * bases)) - 1);
    let down = |word, bits: u32| _mm256_srlv_epi32(word, all(bits));
    let up = |word, bits: u32| _mm256_sllv_epi32(word, all(bits));
    // The keys before `skip` are of no m-mer.
    let mut position = all((skip as u32).wrapping_neg());
    let mut next_reverse = reverse_complement(words[0]);
    let groups = (skip + STRETCH + window - 1).div_ceil(WORD_BASES);
    for (group, keys) in scratch.keys.as_chunks_mut::<WORD_BASES>().0[..groups].iter_mut().enumerate() {
        let this_reverse = std::mem::replace(&mut next_reverse, reverse_complement(words[group + 1]));
        // A word's worth of bases holds two m-mers.
        for (pair, keys) in (0u32..).zip(keys.as_chunks_mut::<2>().0) {
            let forward = _mm256_or_si256(down(words[group], 4 * pair), up(words[group + 1], 32 - 4 * pair));
            let reverse = _mm256_or_si256(up(this_reverse, 4 * pair), down(next_reverse, 32 - 4 * pair));
            for (base, key) in (0u32..).zip(keys) {
                let forward = _mm256_and_si256(down(forward, 2 * base), mask);
                let reverse = _mm256_and_si256(down(reverse, 32 - 2 * (bases + base)), mask);
                let product = _mm256_mullo_epi32(_mm256_min_epu32(forward, reverse), all(RANK_MULTIPLIER));
                *key = _mm256_or_si256(_mm256_andnot_si256(product, all(!POSITION_MASK)), position);
                position = _mm256_add_epi32(position, all(1));
            }
        }
    }

    // With the positions flipped, the last of equal ranks is the least.
    let join = |[first, last]: [__m256i; 2], key| {
        [_mm256_min_epu32(first, key), _mm256_min_epu32(last, _mm256_xor_si256(key, all(POSITION_MASK)))]
    };
    let to_end = &mut scratch.to_end[..window];
    for block_start in (0..STRETCH).step_by(window) {
        let (block, next_block) = scratch.keys[skip + block_start..][..2 * window].split_at(window);
        let mut running = [all(u32::MAX); 2];
        for (to_end, &key) in to_end.iter_mut().zip(block).rev() {
            running = join(running, key);
            *to_end = running;
        }
        let mut running = [all(u32::MAX); 2];
        for ((least, to_end), &key) in scratch.least[block_start..][..window].iter_mut().zip(&*to_end).zip(next_block) {
            let first = _mm256_min_epu32(to_end[0], running[0]);
            let last = _mm256_min_epu32(to_end[1], running[1]);
            *least = _mm256_blend_epi16::<0xaa>(first, _mm256_slli_epi32::<16>(last));
            running = join(running, key);
        }
    }
}

/// Turns the positions into offsets, a byte each, and puts them in the order of the sequence.
#[target_feature(enable = "avx2")]
fn write_offsets(scratch: &LaneArrays, first: &mut [u8], last: &mut [u8]) {
    let first = &mut first[..LONG_TILE];
    let last = &mut last[..LONG_TILE];
    // The low bytes of both halves, from two vectors by turns.
    let interleave = |a, b| _mm256_or_si256(_mm256_and_si256(a, all(0x00ff_00ff)), _mm256_slli_epi16::<8>(b));
    let mut own_positions = all(0x0302_0100);
    for (number, windows) in scratch.least[..STRETCH].as_chunks::<{ 4 * LANES }>().0.iter().enumerate() {
        let mut firsts = [all(0); LANES];
        let mut lasts = [all(0); LANES];
        for (row, &[a, b, c, d]) in windows.as_chunks::<4>().0.iter().enumerate() {
            let early = interleave(a, b);
            let late = interleave(c, d);
            let first_positions = _mm256_blend_epi16::<0xaa>(early, _mm256_slli_epi32::<16>(late));
            let flipped_positions = _mm256_blend_epi16::<0xaa>(_mm256_srli_epi32::<16>(early), late);
            firsts[row] = _mm256_sub_epi8(first_positions, own_positions);
            lasts[row] = _mm256_sub_epi8(_mm256_xor_si256(flipped_positions, all(u32::MAX)), own_positions);
            own_positions = _mm256_add_epi8(own_positions, all(0x0404_0404));
        }
        for (offsets, rows) in [(&mut *first, firsts), (&mut *last, lasts)] {
            for (lane, row) in transposed(rows).iter().enumerate() {
                offsets[lane * STRETCH + 32 * number..][..32].copy_from_slice(bytemuck::bytes_of(row));
            }
        }
    }
}

/// The other strand of the 16 bases in each lane.
#[inline]
#[target_feature(enable = "avx2")]
pub(super) fn reverse_complement(bases: __m256i) -> __m256i {
    const REVERSED_BYTES: [u32; LANES] =
        [0x0001_0203, 0x0405_0607, 0x0809_0a0b, 0x0c0d_0e0f, 0x0001_0203, 0x0405_0607, 0x0809_0a0b, 0x0c0d_0e0f];
    let swap = |word, bits: u32, low: u32| {
        let lowered = _mm256_and_si256(_mm256_srlv_epi32(word, all(bits)), all(low));
        _mm256_or_si256(lowered, _mm256_sllv_epi32(_mm256_and_si256(word, all(low)), all(bits)))
    };
    let complement = _mm256_xor_si256(_mm256_shuffle_epi8(bases, bytemuck::cast(REVERSED_BYTES)), all(u32::MAX));
    swap(swap(complement, 4, 0x0f0f_0f0f), 2, 0x3333_3333)
}

/// Swaps the rows and the columns of a square of 32-bit numbers.
#[inline]
#[target_feature(enable = "avx2")]
fn transposed(rows: [__m256i; LANES]) -> [__m256i; LANES] {
    // Each half of each result is a column of four rows.
    let of_four = |a, b, c, d| {
        let low_ab = _mm256_unpacklo_epi32(a, b);
        let low_cd = _mm256_unpacklo_epi32(c, d);
        let high_ab = _mm256_unpackhi_epi32(a, b);
        let high_cd = _mm256_unpackhi_epi32(c, d);
        [
            _mm256_unpacklo_epi64(low_ab, low_cd),
            _mm256_unpackhi_epi64(low_ab, low_cd),
            _mm256_unpacklo_epi64(high_ab, high_cd),
            _mm256_unpackhi_epi64(high_ab, high_cd),
        ]
    };
    let upper = of_four(rows[0], rows[1], rows[2], rows[3]);
    let lower = of_four(rows[4], rows[5], rows[6], rows[7]);
    let mut columns = rows;
    for column in 0..LANES / 2 {
        columns[column] = _mm256_permute2x128_si256::<0x20>(upper[column], lower[column]);
        columns[column + LANES / 2] = _mm256_permute2x128_si256::<0x31>(upper[column], lower[column]);
    }
    columns
}
