//! One cache line of the BWT: 128 rows, with the counts that turn a rank into a single memory access.

use bytemuck::{Pod, Zeroable};

/// Three planes of this many bits, and 16 bytes of counts, fill a cache line.
pub const LINE_ROWS: u64 = 128;

/// A line's counts start again every so many rows, which keeps them within 24 bits.
pub const SUPERBLOCK_ROWS: u64 = 1 << 22;

/// The bits of a word of `counts` that count its base.
const COUNT_MASK: u32 = (1 << 24) - 1;

/// `BELOW[i]` has a bit for each of a line's rows before row `i`.
static BELOW: [[u64; 2]; LINE_ROWS as usize] = {
    let mut masks = [[0; 2]; LINE_ROWS as usize];
    let mut row = 0;
    while row < masks.len() {
        let mask = (1u128 << row) - 1;
        masks[row] = [mask as u64, (mask >> 64) as u64];
        row += 1;
    }
    masks
};

/// The bases of 128 rows as two planes of bits. A separator is stored as an A, and listed elsewhere.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, align(64))]
pub struct Line {
    /// The low 24 bits count A, C, G and T from the start of the superblock to this line. The first top byte is the
    /// number of separators in this line, and the other three spell the number of sampled rows before it.
    counts: [u32; 4],
    low: [u64; 2],
    high: [u64; 2],
    sampled: [u64; 2],
}

/// What comes before a superblock.
#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
pub struct Superblock {
    /// For each base, its entry of the C table plus its occurrences in earlier rows.
    pub bases: [u64; 4],
    pub samples: u64,
    pub separators: u64,
}

/// What a line tells of one base at one row.
pub struct Rank {
    /// How often the base occurs in the superblock before the row.
    pub before: u64,
    /// Whether it is the row's own symbol.
    pub matches: bool,
}

#[inline(always)]
fn ones_before(bits: [u64; 2], row: u64) -> u64 {
    let below = &BELOW[(row % LINE_ROWS) as usize];
    u64::from((bits[0] & below[0]).count_ones() + (bits[1] & below[1]).count_ones())
}

#[inline(always)]
fn bit(bits: &[u64; 2], row: u64) -> u64 {
    bits[(row / 64 % 2) as usize] >> (row % 64) & 1
}

impl Line {
    /// The counts are from the start of the superblock, and the planes hold the first row in their lowest bit.
    #[inline(always)]
    pub fn new(bases: [u32; 4], samples: u32, [low, high, sampled]: [u128; 3], separators: u32) -> Self {
        let tops = [separators, samples, samples >> 8, samples >> 16];
        let words = |plane: u128| [plane as u64, (plane >> 64) as u64];
        let counts = std::array::from_fn(|base| bases[base] | tops[base] << 24);
        Self { counts, low: words(low), high: words(high), sampled: words(sampled) }
    }

    /// The symbol of `row`, with a separator as A.
    #[inline(always)]
    pub fn base(&self, row: u64) -> usize {
        (bit(&self.low, row) | bit(&self.high, row) << 1) as usize
    }

    /// How often `base` occurs in the superblock before `row`, and whether it is at `row`. This line's separators are
    /// taken for A.
    #[inline(always)]
    pub fn rank(&self, base: usize, row: u64) -> Rank {
        // A plane is inverted where the base has a 0 for it, so the rows that hold the base have a 1 in both.
        let flip_low = (base as u64 & 1).wrapping_sub(1);
        let flip_high = (base as u64 >> 1).wrapping_sub(1);
        let equal = [
            (self.low[0] ^ flip_low) & (self.high[0] ^ flip_high),
            (self.low[1] ^ flip_low) & (self.high[1] ^ flip_high),
        ];
        let own = std::hint::select_unpredictable(row & 64 == 0, equal[0], equal[1]);
        let before = u64::from(self.counts[base & 3] & COUNT_MASK) + ones_before(equal, row);
        Rank { before, matches: own >> (row % 64) & 1 == 1 }
    }

    /// Whether the position of `row` is stored.
    #[inline(always)]
    pub fn is_sampled(&self, row: u64) -> bool {
        bit(&self.sampled, row) == 1
    }

    /// A bit for each sampled row, with the first row in the lowest.
    #[inline(always)]
    pub fn sampled_rows(&self) -> u128 {
        u128::from(self.sampled[0]) | u128::from(self.sampled[1]) << 64
    }

    /// How many rows of the superblock before `row` are sampled.
    #[inline(always)]
    pub fn sample_rank(&self, row: u64) -> u64 {
        let [_, a, b, c] = self.counts;
        u64::from(a >> 24 | b >> 24 << 8 | c >> 24 << 16) + ones_before(self.sampled, row)
    }

    /// How many of this line's rows hold a separator.
    #[inline(always)]
    pub fn separators(&self) -> usize {
        (self.counts[0] >> 24) as usize
    }

    /// How many rows of the superblock before this line hold a base.
    pub fn bases_before(&self) -> u64 {
        self.counts.iter().map(|count| u64::from(count & COUNT_MASK)).sum()
    }
}
