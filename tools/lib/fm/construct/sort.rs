//! Sorts the suffixes of a stretch of the text with libsais, and reduces them to a byte a row.

use crate::fm::reference::SEPARATOR;
use crate::kmer::simd::prefetch;
use crate::{Error, Result};
use bytemuck::Pod;
use libsais::{IsValidOutputFor, SuffixArrayConstruction};
use std::ops::Range;

// A row's byte is its BWT symbol, which is a base or `SEPARATOR`, and these flags.

/// The row's position is a multiple of the sample rate.
pub const SAMPLED: u8 = 8;
/// The row is of the right half.
pub const RIGHT: u8 = 16;
/// The row is in the left half's overlap, and is dropped in the merge.
pub const SURPLUS: u8 = 32;

/// A position in the text, in the 40 bits that any fits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Position([u8; 5]);

impl Position {
    fn new(position: u64) -> Self {
        let [a, b, c, d, e, ..] = position.to_le_bytes();
        Self([a, b, c, d, e])
    }

    /// The number.
    pub fn get(self) -> u64 {
        let [a, b, c, d, e] = self.0;
        u64::from_le_bytes([a, b, c, d, e, 0, 0, 0])
    }
}

/// What to sort. Its indices are those of `text`.
pub struct SortTask<'a> {
    /// The text, or its end.
    pub text: &'a [u8],
    /// The position of its first symbol in the whole text.
    pub first_position: usize,
    /// The suffixes to sort.
    pub stretch: Range<usize>,
    /// The suffixes from here on only serve to order the others.
    pub surplus: usize,
}

impl<'a> SortTask<'a> {
    /// Every suffix of a whole text.
    pub fn whole(text: &'a [u8]) -> Self {
        Self { text, first_position: 0, stretch: 0..text.len(), surplus: text.len() }
    }
}

/// The rows of a stretch of the text.
pub struct Sorted {
    /// What is left of the suffix array, whose front the rows' bytes were written over.
    buffer: Box<dyn Buffer>,
    rows: usize,
    /// The position of each row that is sampled or has a separator, surplus rows aside.
    pub positions: Vec<Position>,
    /// The row of the stretch's first position.
    pub first_row: u64,
    /// For each probe, how many rows are smaller than the suffix of the whole text that starts there.
    pub ranks: Vec<u64>,
}

trait Buffer: Send + Sync {
    fn bytes(&self) -> &[u8];
}

impl<S: Pod + Send + Sync> Buffer for Vec<S> {
    fn bytes(&self) -> &[u8] {
        bytemuck::cast_slice(self)
    }
}

impl Sorted {
    /// The byte of each row.
    pub fn symbols(&self) -> &[u8] {
        &self.buffer.bytes()[..self.rows]
    }
}

fn fits_32_bits(rows: u64) -> bool {
    rows <= i32::MAX as u64
}

/// The memory of a suffix array of so many rows.
pub fn suffix_bytes(rows: u64) -> u64 {
    rows * if fits_32_bits(rows) { 4 } else { 8 }
}

/// Sorts the suffixes of `task`, and ranks those that start at `probes` among them.
pub fn sort(task: SortTask, sample_rate: u64, probes: &[usize]) -> Result<Sorted> {
    let sort = if fits_32_bits(task.stretch.len() as u64) { sort_with::<i32> } else { sort_with::<i64> };
    sort(task, sample_rate, probes)
}

/// As [`sort`], with suffixes of type `S`.
pub fn sort_with<S: IsValidOutputFor<u8> + Pod + Into<i64> + Send + Sync>(
    SortTask { text, first_position, stretch, surplus }: SortTask,
    sample_rate: u64,
    probes: &[usize],
) -> Result<Sorted> {
    /// Rows that are reduced together, in buffers that fit the nearest cache.
    const BLOCK: usize = 4096;
    /// How many rows ahead the text is prefetched.
    const AHEAD: usize = 32;

    let start = stretch.start;
    let rows = stretch.len();
    let mut suffixes = Vec::new();
    let refused = |_| Error::memory("the system refused the memory for the suffix array; use a larger machine");
    suffixes.try_reserve_exact(rows).map_err(refused)?;
    suffixes.resize(rows, S::zeroed());
    if rows > 0 {
        let sorting = SuffixArrayConstruction::for_text(&text[stretch.clone()]).in_borrowed_buffer(&mut suffixes);
        sorting.single_threaded().run().map_err(|error| Error::failure(format!("libsais failed: {error}")))?;
    }
    let position = |suffix: S| start + suffix.into() as usize;
    let rank = |&probe: &usize| suffixes.partition_point(|&suffix| text[position(suffix)..stretch.end] < text[probe..]);
    let ranks = probes.iter().map(rank).map(|rank| rank as u64).collect();

    let sampled = Multiples::of(sample_rate);
    let side = if start > 0 { RIGHT } else { 0 };
    let mut positions = Vec::with_capacity(rows / sample_rate as usize + 2);
    let mut first_row = 0;
    let mut symbols = [0; BLOCK];
    let mut kept = [0u64; BLOCK];
    for first in (0..rows).step_by(BLOCK) {
        let symbols = &mut symbols[..BLOCK.min(rows - first)];
        // The loop that waits for memory does nothing else, so that many of its reads are under way at once.
        for (row, symbol) in (first..).zip(&mut *symbols) {
            prefetch(text, suffixes.get(row + AHEAD).map_or(0, |&ahead| position(ahead)));
            *symbol = text.get(position(suffixes[row]).wrapping_sub(1)).copied().unwrap_or(SEPARATOR);
        }
        let mut kept_len = 0;
        for (row, symbol) in (first..).zip(&mut *symbols) {
            let position = position(suffixes[row]);
            let in_whole_text = (first_position + position) as u64;
            let wanted = position < surplus;
            *symbol |= side | if wanted { u8::from(sampled.contain(in_whole_text)) * SAMPLED } else { SURPLUS };
            kept[kept_len] = in_whole_text;
            kept_len += usize::from(wanted & (*symbol & (SAMPLED | SEPARATOR) != 0));
            if position == start {
                first_row = row as u64;
            }
        }
        positions.extend(kept[..kept_len].iter().copied().map(Position::new));
        bytemuck::cast_slice_mut(&mut suffixes)[first..][..symbols.len()].copy_from_slice(symbols);
    }
    suffixes.truncate(rows.div_ceil(size_of::<S>()));
    suffixes.shrink_to_fit();
    Ok(Sorted { buffer: Box::new(suffixes), rows, positions, first_row, ranks })
}

/// Tests for multiples without a division: n·⌈2^64/d⌉ wraps to less than ⌈2^64/d⌉ just when d divides n, provided
/// that n and d together have at most 64 bits.
struct Multiples(u64);

impl Multiples {
    fn of(divisor: u64) -> Self {
        Self(u64::MAX / divisor)
    }

    fn contain(&self, number: u64) -> bool {
        number.wrapping_mul(self.0.wrapping_add(1)) <= self.0
    }
}
