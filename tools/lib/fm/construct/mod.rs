//! Builds the arrays of an index.
//!
//! libsais sorts on one thread, and its suffix array is most of the memory. So the text is cut in two where that can
//! be done safely, the halves are sorted apart, and their rows are merged. The bytes are the same either way.

mod cut;
mod encoder;
mod merge;
mod sort;

pub(super) use cut::Cut;
pub(super) use encoder::Encoder;
pub(super) use sort::SortTask;
#[cfg(test)]
pub(super) use sort::{SAMPLED, sort_with};

use super::backing::{InMemory, Pages};
use super::bwt::{Separator, Shape};
use super::line::{Line, Superblock};
use super::reference::{Census, Reference, Segment};
use crate::{Error, Result};

/// A row or a position must fit 40 bits, as in the lookup table.
pub const MAX_ROWS: u64 = (1 << 40) - 1;

/// Keeps a genome's index under 0.75 bytes per base, and places a hit in 7.5 steps on average.
pub const DEFAULT_SAMPLE_RATE: u32 = 16;
/// Beyond this the index hardly shrinks, and placing a hit only gets slower.
pub const MAX_SAMPLE_RATE: u32 = 1 << 16;

/// How the index of one reference will be built.
#[derive(Clone, Copy, Debug)]
pub struct Recipe {
    census: Census,
    shape: Shape,
    pub(super) cut: Option<Cut>,
    pub(super) in_turn: bool,
}

impl Recipe {
    /// Keeps one text position in `sample_rate`. A reference that was only counted is taken to have no cut.
    pub fn new(reference: &Reference, sample_rate: u32) -> Result<Self> {
        Ok(Self { cut: Cut::find(reference.text()), ..Self::uncut(reference.census(), sample_rate)? })
    }

    pub(super) fn uncut(census: Census, sample_rate: u32) -> Result<Self> {
        if !(1..=MAX_SAMPLE_RATE).contains(&sample_rate) {
            return Err(Error::usage(format!("the sample rate must be from 1 to {MAX_SAMPLE_RATE}")));
        }
        if census.rows() > MAX_ROWS {
            return Err(Error::failure("an FM-index holds fewer than 2^40 bases; split the reference"));
        }
        let shape = Shape { rows: census.rows(), sample_rate: sample_rate.into() };
        Ok(Self { census, shape, cut: None, in_turn: false })
    }

    /// Sorts the halves one after the other, which is slower and takes less memory.
    pub fn in_turn(self) -> Self {
        Self { in_turn: true, ..self }
    }

    /// The size of the arrays.
    pub fn index_bytes(&self) -> u64 {
        let Self { census, shape, .. } = self;
        let lines = shape.lines() * size_of::<Line>() + shape.superblocks() * size_of::<Superblock>();
        let per_segment = (size_of::<Separator>() + size_of::<Segment>()) as u64;
        (size_of::<Shape>() + lines + shape.sample_bytes()) as u64
            + census.segments * per_segment
            + census.record_bytes()
    }

    /// The most that [`Recipe::build`] holds at once, the reference included.
    pub fn peak_bytes(&self) -> u64 {
        let rows = self.shape.rows;
        let halves = self.cut.map(|cut| [cut.left_len() as u64, rows - cut.at as u64]);
        // The text takes a byte per row, and so do the rows' symbols once they are sorted.
        let largest_stage = match halves {
            None => rows + sort::suffix_bytes(rows).max(rows + self.index_bytes()),
            Some([left, right]) => {
                let merging = rows + merge::bytes(left, self.census.segments) + self.index_bytes();
                if self.in_turn {
                    let sorting_left = rows + sort::suffix_bytes(left);
                    let sorting_right = left + sort::suffix_bytes(right);
                    sorting_left.max(right + sorting_right.max(merging))
                } else {
                    rows + merging.max(sort::suffix_bytes(left) + sort::suffix_bytes(right))
                }
            }
        };
        let positions = rows.div_ceil(self.shape.sample_rate) + self.census.segments;
        let tables = self.census.bytes() - rows;
        tables + positions * size_of::<sort::Position>() as u64 + largest_stage
    }

    /// More than one of `threads` are those of the rayon pool.
    pub fn build(&self, reference: Reference, threads: usize) -> Result<InMemory> {
        let content = reference.finish().ok_or_else(|| Error::failure("the reference was counted but not kept"))?;
        let text = content.text;
        let sample_rate = self.shape.sample_rate;
        let mut encoder = Encoder::new(self.shape)?;
        if let Some(cut) = self.cut {
            merge::sort_and_merge(text, cut, sample_rate, self.in_turn, threads, &mut encoder)?;
        } else {
            let whole = sort::sort(SortTask::whole(&text), sample_rate, &[])?;
            let mut positions = whole.positions.iter();
            encoder.push(whole.symbols(), |_| positions.next().expect("each flagged row has a position").get());
        }
        let places = [
            Pages::of(&content.segments)?,
            Pages::of(&content.name_ends)?,
            Pages::of(&content.names)?,
            Pages::of(&content.lengths)?,
        ];
        encoder.finish(places)
    }
}
