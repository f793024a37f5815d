//! Rank and LF over the lines, and the sampled suffix array.

use super::line::{LINE_ROWS, Line, Rank, SUPERBLOCK_ROWS, Superblock};
use crate::kmer::simd::prefetch;
use bytemuck::{Pod, Zeroable};

/// The two numbers from which the lengths of the large arrays follow.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct Shape {
    /// The length of the text, separators included.
    pub rows: u64,
    /// One position of the text in this many is sampled.
    pub sample_rate: u64,
}

impl Shape {
    /// An interval ends one past its last row, and that row needs a line too, even when the others are exactly full.
    pub fn lines(self) -> usize {
        (self.rows / LINE_ROWS + 1) as usize
    }

    /// As with lines, there is one for the row past the last.
    pub fn superblocks(self) -> usize {
        (self.rows / SUPERBLOCK_ROWS + 1) as usize
    }

    /// A sample is a position divided by the rate.
    pub fn sample_bits(self) -> u64 {
        u64::from(u64::BITS - (self.rows / self.sample_rate).leading_zeros())
    }

    /// With eight bytes to spare, so that any sample can be read as one word.
    pub fn sample_bytes(self) -> usize {
        (self.rows.div_ceil(self.sample_rate) * self.sample_bits() / 8 + 8) as usize
    }
}

/// A row whose BWT symbol is a separator: the suffix that starts a segment.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Separator {
    pub row: u64,
    pub position: u64,
}

/// The rows from `start` up to `end`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Interval {
    /// The first row.
    pub start: u64,
    /// One past the last row.
    pub end: u64,
}

impl Interval {
    /// The number of rows.
    #[inline(always)]
    pub fn len(self) -> u64 {
        self.end.saturating_sub(self.start)
    }

    /// Whether it has no rows.
    #[inline(always)]
    pub fn is_empty(self) -> bool {
        self.end <= self.start
    }
}

/// Where a step of LF with some base leads.
#[derive(Clone, Copy)]
pub struct Followed {
    /// The C table's entry for the base, plus its rank at the row that the step began in.
    pub row: u64,
    /// Whether the base is the symbol of that row.
    pub matches: bool,
}

/// Steps each lane, and prefetches what its next step will read.
///
/// A prefetch that misses the TLB holds up the instructions behind it, so prefetches go in bursts whose misses overlap.
/// Long bursts are slower again, because the CPU drops the prefetches that it has no room for.
#[inline(always)]
pub fn advance<L>(lanes: &mut [L], mut step: impl FnMut(&mut L), prefetch: impl Fn(&L)) {
    const BURST: usize = 8;
    for burst in lanes.chunks_mut(BURST) {
        for lane in &mut *burst {
            step(lane);
        }
        for lane in burst {
            prefetch(lane);
        }
    }
}

/// The arrays that a search reads, as any backing lends them.
///
/// Checksums keep damage out. A file that was made up with right checksums and wrong counts leads to rows that do
/// not exist, and those read the first line in place of a panic.
#[derive(Clone, Copy)]
pub struct Bwt<'a> {
    pub shape: Shape,
    pub lines: &'a [Line],
    pub superblocks: &'a [Superblock],
    pub separators: &'a [Separator],
    pub samples: &'a [u8],
}

impl<'a> Bwt<'a> {
    /// The interval of the empty pattern, from which every search starts.
    pub fn all_rows(&self) -> Interval {
        Interval { start: 0, end: self.shape.rows }
    }

    /// Asks the cache for the line of `row`.
    #[inline(always)]
    pub fn prefetch(&self, row: u64) {
        prefetch(self.lines, (row / LINE_ROWS) as usize);
    }

    /// Asks the cache for what a step from `rows` will read.
    #[inline(always)]
    pub fn prefetch_interval(&self, rows: Interval) {
        self.prefetch(rows.start);
        self.prefetch(rows.end);
    }

    /// The line and the superblock that hold `row`.
    #[inline(always)]
    pub fn line(&self, row: u64) -> (&'a Line, &'a Superblock) {
        match (self.lines.get((row / LINE_ROWS) as usize), self.superblocks.get((row / SUPERBLOCK_ROWS) as usize)) {
            (Some(line), Some(superblock)) => (line, superblock),
            _ => {
                std::hint::cold_path();
                (&self.lines[0], &self.superblocks[0])
            }
        }
    }

    /// How many separators the lines before that of `row` hold.
    #[inline(always)]
    fn separators_before_line(&self, row: u64) -> u64 {
        let (line, superblock) = self.line(row);
        let rows_before = row % SUPERBLOCK_ROWS / LINE_ROWS * LINE_ROWS;
        // Each earlier row of the superblock that holds no base holds a separator.
        superblock.separators.wrapping_add(rows_before).wrapping_sub(line.bases_before())
    }

    /// The separators of the line of `row`.
    #[inline(always)]
    fn separators_near(&self, row: u64) -> &'a [Separator] {
        let from_line = self.separators.get(self.separators_before_line(row) as usize..);
        from_line.and_then(|rest| rest.get(..self.line(row).0.separators())).unwrap_or_default()
    }

    fn separators_before(&self, row: u64) -> u64 {
        let in_line = self.separators_near(row).iter().take_while(|separator| separator.row < row).count();
        self.separators_before_line(row).wrapping_add(in_line as u64)
    }

    /// Those of `rows` that start a segment.
    pub fn separators_among(&self, rows: Interval) -> &'a [Separator] {
        let among = self.separators_before(rows.start) as usize..self.separators_before(rows.end) as usize;
        self.separators.get(among).unwrap_or_default()
    }

    /// The rows that start with a separator. They are the last, and the first of them is the end of the text.
    pub fn separator_rows(&self) -> Interval {
        Interval { start: self.shape.rows - self.separators.len() as u64, end: self.shape.rows }
    }

    /// As [`Bwt::lf`], for the separator. `origin` is the row of the text's first position, which is listed among the
    /// separators although nothing comes before it.
    pub fn across_separator(&self, row: u64, origin: u64) -> u64 {
        (self.separator_rows().start + u64::from(row <= origin)).wrapping_add(self.separators_before(row))
    }

    /// The position of `row`, if it starts a segment.
    #[inline(always)]
    pub fn segment_start(&self, row: u64) -> Option<u64> {
        if self.line(row).0.separators() == 0 {
            return None;
        }
        std::hint::cold_path();
        self.separators_near(row).iter().find(|separator| separator.row == row).map(|separator| separator.position)
    }

    /// The C table's entry for `base`, plus its rank at `row`.
    #[inline(always)]
    pub fn lf(&self, base: usize, row: u64) -> u64 {
        self.follow(base, row).row
    }

    /// As [`Bwt::lf`], and whether `base` is the symbol of `row`.
    #[inline(always)]
    pub fn follow(&self, base: usize, row: u64) -> Followed {
        let (line, superblock) = self.line(row);
        let Rank { before: rank, matches } = line.rank(base, row);
        let next = superblock.bases[base & 3].wrapping_add(rank);
        if line.separators() == 0 {
            return Followed { row: next, matches };
        }
        std::hint::cold_path();
        // The line has counted its separators as A, so take them off again.
        let near = if base == 0 { self.separators_near(row) } else { &[] };
        let before = near.iter().take_while(|separator| separator.row < row).count();
        let is_separator = near.get(before).is_some_and(|separator| separator.row == row);
        Followed { row: next.wrapping_sub(before as u64), matches: matches && !is_separator }
    }

    /// One step of backward search: the rows that start with `base` and go on as one of `rows` does.
    #[inline(always)]
    pub fn extend(&self, base: usize, rows: Interval) -> Interval {
        Interval { start: self.lf(base, rows.start), end: self.lf(base, rows.end) }
    }

    /// [`Bwt::extend`] by A, C, G and T.
    #[inline(always)]
    pub fn extend_by_each(&self, rows: Interval) -> [Interval; 4] {
        [self.extend(0, rows), self.extend(1, rows), self.extend(2, rows), self.extend(3, rows)]
    }

    /// Where the sample of `row` starts, in bits.
    #[inline(always)]
    pub fn sample_address(&self, row: u64) -> u64 {
        let (line, superblock) = self.line(row);
        superblock.samples.wrapping_add(line.sample_rank(row)).wrapping_mul(self.shape.sample_bits())
    }

    /// The position that the sample at `address` stands for.
    #[inline(always)]
    pub fn sample(&self, address: u64) -> Option<u64> {
        Some(self.packed_sample(address)? * self.shape.sample_rate)
    }

    /// The sample at `address` as it is stored: a position divided by the rate.
    #[inline(always)]
    pub fn packed_sample(&self, address: u64) -> Option<u64> {
        let word = u64::from_le_bytes(*self.samples.get((address / 8) as usize..)?.first_chunk()?);
        Some(word >> (address % 8) & ((1 << self.shape.sample_bits()) - 1))
    }
}
