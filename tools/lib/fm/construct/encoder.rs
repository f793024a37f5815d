//! Turns rows, a byte each and in order, into lines, superblocks, samples and the list of separators.

use super::sort::SAMPLED;
use crate::Result;
use crate::fm::backing::{InMemory, Pages};
use crate::fm::bwt::{Bwt, Separator, Shape};
use crate::fm::line::{LINE_ROWS, Line, SUPERBLOCK_ROWS, Superblock};
use crate::fm::reference::SEPARATOR;
use crate::kmer::simd::{Simd, vectorized};

const ROWS: usize = LINE_ROWS as usize;

/// The arrays of the rows so far.
pub struct Encoder {
    shape: Shape,
    lines: Pages<Line>,
    superblocks: Vec<Superblock>,
    separators: Vec<Separator>,
    samples: Pages<u8>,
    /// The bits of the last byte of samples, which is not full yet.
    open_byte: u64,
    rows: u64,
    /// What those rows hold. The C table is added only at the end, when the totals are known.
    counts: Superblock,
}

impl Encoder {
    /// An encoder with room for all the rows of `shape`.
    pub fn new(shape: Shape) -> Result<Self> {
        let lines = Pages::zeroed(shape.lines())?;
        let samples = Pages::zeroed(shape.sample_bytes())?;
        Ok(Self {
            shape,
            lines,
            superblocks: Vec::new(),
            separators: Vec::new(),
            samples,
            open_byte: 0,
            rows: 0,
            counts: Superblock::default(),
        })
    }

    /// Takes the whole lines of `symbols`, or all of it if it ends the text, and returns how many rows that was.
    /// `position` is called with each row that is sampled or has a separator.
    pub fn push(&mut self, symbols: &[u8], mut position: impl FnMut(u8) -> u64) -> usize {
        let ends = self.rows + symbols.len() as u64 == self.shape.rows;
        let (lines, rest) = symbols.as_chunks::<ROWS>();
        vectorized!(
            Simd::chosen(),
            #[inline(always)]
            || {
                for line in lines {
                    self.push_line(line, ROWS, &mut position);
                }
            },
        );
        if !ends {
            return lines.len() * ROWS;
        }
        let mut last = [0; ROWS];
        last[..rest.len()].copy_from_slice(rest);
        self.push_line(&last, rest.len(), &mut position);
        self.add_c_table();
        symbols.len()
    }

    #[inline(always)]
    fn push_line(&mut self, symbols: &[u8; ROWS], rows: usize, position: &mut impl FnMut(u8) -> u64) {
        if self.rows.is_multiple_of(SUPERBLOCK_ROWS) {
            self.superblocks.push(self.counts);
        }
        let low = plane(symbols, 1);
        let high = plane(symbols, 2);
        let separators = plane(symbols, SEPARATOR);
        let sampled = plane(symbols, SAMPLED);
        let counts = &self.counts;
        let superblock = &self.superblocks[self.superblocks.len() - 1];
        let bases = std::array::from_fn(|base| (counts.bases[base] - superblock.bases[base]) as u32);
        let samples = (counts.samples - superblock.samples) as u32;
        let line = Line::new(bases, samples, [low, high, sampled], separators.count_ones());
        self.lines[(self.rows / LINE_ROWS) as usize] = line;

        self.counts.bases[0] += rows as u64 - u64::from((low | high | separators).count_ones());
        for (count, rows) in self.counts.bases[1..].iter_mut().zip([low & !high, high & !low, low & high]) {
            *count += u64::from(rows.count_ones());
        }
        let mut flagged = separators | sampled;
        while flagged != 0 {
            let row = flagged.trailing_zeros() as usize;
            flagged &= flagged - 1;
            let position = position(symbols[row]);
            if symbols[row] & SEPARATOR != 0 {
                self.separators.push(Separator { row: self.rows + row as u64, position });
                self.counts.separators += 1;
            }
            if symbols[row] & SAMPLED != 0 {
                self.push_sample(position / self.shape.sample_rate);
            }
        }
        self.rows += rows as u64;
    }

    #[inline(always)]
    fn push_sample(&mut self, sample: u64) {
        let width = self.shape.sample_bits();
        let address = self.counts.samples * width;
        let word = self.open_byte | sample << (address % 8);
        self.samples[(address / 8) as usize..][..8].copy_from_slice(&word.to_le_bytes());
        self.open_byte = word >> ((address % 8 + width) / 8 * 8);
        self.counts.samples += 1;
    }

    fn add_c_table(&mut self) {
        for superblock in &mut self.superblocks {
            for base in 0..4 {
                superblock.bases[base] += self.counts.bases[..base].iter().sum::<u64>();
            }
        }
    }

    /// The arrays, once every row is in.
    pub fn bwt(&self) -> Bwt<'_> {
        let Self { shape, lines, superblocks, separators, samples, .. } = self;
        Bwt { shape: *shape, lines, superblocks, separators, samples }
    }

    /// The whole index, given the arrays that lead from positions to records.
    pub fn finish(self, [segments, name_ends, names, lengths]: [Pages<u8>; 4]) -> Result<InMemory> {
        let shape = Pages::of(&[self.shape])?;
        let superblocks = Pages::of(&self.superblocks)?;
        let lines = self.lines.into_bytes();
        let separators = Pages::of(&self.separators)?;
        Ok(InMemory([shape, superblocks, lines, self.samples, separators, segments, name_ends, names, lengths]))
    }
}

/// The bit `flag` of each symbol, gathered eight at a time by a multiplication.
#[inline(always)]
fn plane(symbols: &[u8; ROWS], flag: u8) -> u128 {
    let mut plane = [0; ROWS / 8];
    for (byte, &word) in plane.iter_mut().zip(symbols.as_chunks().0) {
        let bits = u64::from_le_bytes(word) >> flag.ilog2() & 0x0101_0101_0101_0101;
        *byte = (bits.wrapping_mul(0x0102_0408_1020_4080) >> 56) as u8;
    }
    u128::from_le_bytes(plane)
}
