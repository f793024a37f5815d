//! Reads stretches of the reference back out of the index.
//!
//! The BWT spells the text backwards from any row. The samples give the position of some rows, and one pass over them
//! turns that round for a few: the *anchors*, whose rows are then known by position. A stretch is read by a walk from
//! each anchor in it, and from the first one after it.

use super::backing::damaged;
use super::bwt::{Bwt, Shape, advance};
use super::line::LINE_ROWS;
use super::records::Records;
use crate::kmer::simd::{Simd, vectorized};
use crate::{Error, Result};
use std::ops::Range;

/// Anchors are at least this many positions apart. A short stretch wastes half as many steps, which is about its length.
const LEAST_SPACING: u64 = 256;

/// Walks that advance together, to hide the wait for memory.
const BATCH: usize = 128;

/// Some letters of a record.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Stretch {
    /// The record's number, from 0.
    pub record: u64,
    /// The letters' offsets on the forward strand, from 0 and with every N counted.
    pub range: Range<u64>,
}

/// An index with its anchors.
pub struct Extractor<'a> {
    bwt: Bwt<'a>,
    records: Records<'a>,
    /// The row of the text's first position.
    origin: u64,
    spacing: u64,
    /// The row of each multiple of `spacing`.
    anchors: Vec<u64>,
}

/// A walk towards the start of the text.
struct Spelling {
    row: u64,
    /// The position of `row`. The next letter is the one before it.
    position: u64,
    /// The positions whose letters are kept.
    wanted: Range<u64>,
    /// The stretch that they belong to, and where in it the first one goes.
    stretch: usize,
    first_letter: usize,
}

/// One sample in this many is an anchor. It is a power of two, which spares a division per sample.
fn samples_per_anchor(shape: Shape) -> u64 {
    LEAST_SPACING.div_ceil(shape.sample_rate).next_power_of_two()
}

fn anchor_count(shape: Shape) -> u64 {
    shape.rows.div_ceil(shape.sample_rate * samples_per_anchor(shape))
}

impl<'a> Extractor<'a> {
    /// The memory of the anchors.
    pub(super) fn bytes(shape: Shape) -> u64 {
        anchor_count(shape) * size_of::<u64>() as u64
    }

    pub(super) fn new(bwt: Bwt<'a>, records: Records<'a>, origin: u64) -> Result<Self> {
        let stride = samples_per_anchor(bwt.shape);
        let mut anchors = vec![0; anchor_count(bwt.shape) as usize];
        let mut address = 0;
        for (number, line) in (0..).zip(bwt.lines) {
            let mut sampled = line.sampled_rows();
            while sampled != 0 {
                let sample = bwt.packed_sample(address).ok_or_else(damaged)?;
                if sample & (stride - 1) == 0 {
                    let anchor = anchors.get_mut((sample >> stride.ilog2()) as usize).ok_or_else(damaged)?;
                    *anchor = number * LINE_ROWS + u64::from(sampled.trailing_zeros());
                }
                address += bwt.shape.sample_bits();
                sampled &= sampled - 1;
            }
        }
        Ok(Self { bwt, records, origin, spacing: stride * bwt.shape.sample_rate, anchors })
    }

    /// The letters of each stretch, in upper case. U is given as T, and any letter that is not a base as N.
    pub fn extract(&self, stretches: &[Stretch]) -> Result<Vec<Vec<u8>>> {
        let mut letters = Vec::with_capacity(stretches.len());
        let mut walks = Vec::with_capacity(BATCH);
        for (stretch, Stretch { record, range }) in stretches.iter().enumerate() {
            self.check(*record, range)?;
            letters.push(vec![b'N'; (range.end - range.start) as usize]);
            for segment in self.records.segments_among(*record, range.clone()) {
                let position_of = |offset: u64| segment.positions.start + (offset - segment.offsets.start);
                let mut start = position_of(range.start.max(segment.offsets.start));
                let end = position_of(range.end.min(segment.offsets.end));
                while start < end {
                    let first_letter = (segment.offset_of(start) - range.start) as usize;
                    let walk = self.walk(start..end, stretch, first_letter);
                    start = walk.wanted.end;
                    walks.push(walk);
                    if walks.len() == BATCH {
                        self.spell(&mut walks, &mut letters);
                    }
                }
            }
        }
        self.spell(&mut walks, &mut letters);
        Ok(letters)
    }

    fn check(&self, record: u64, range: &Range<u64>) -> Result<()> {
        if record >= self.records.count() {
            return Err(Error::usage(format!("the index has no record {record}, counting from 0")));
        }
        let length = self.records.length(record)?;
        if range.start > range.end || range.end > length {
            let name = self.records.name(record)?.escape_ascii();
            let Range { start, end } = range;
            return Err(Error::usage(format!("{start} to {end} is no stretch of {name}, which has {length} letters")));
        }
        Ok(())
    }

    /// The walk that spells `positions` as far as the next anchor. The text's last separator is an anchor too.
    fn walk(&self, positions: Range<u64>, stretch: usize, first_letter: usize) -> Spelling {
        let anchor = positions.start / self.spacing + 1;
        let (row, position) = match self.anchors.get(anchor as usize) {
            Some(&row) => (row, anchor * self.spacing),
            None => (self.bwt.separator_rows().start, self.bwt.shape.rows - 1),
        };
        Spelling { row, position, wanted: positions.start..positions.end.min(position), stretch, first_letter }
    }

    /// Takes every walk to its end.
    fn spell(&self, walks: &mut Vec<Spelling>, letters: &mut [Vec<u8>]) {
        let bwt = self.bwt;
        vectorized!(
            Simd::chosen(),
            #[inline(always)]
            || {
                while !walks.is_empty() {
                    advance(
                        walks,
                        #[inline(always)]
                        |walk| {
                            let base = bwt.line(walk.row).0.base(walk.row);
                            walk.row = match bwt.segment_start(walk.row) {
                                Some(_) => bwt.across_separator(walk.row, self.origin),
                                None => bwt.lf(base, walk.row),
                            };
                            walk.position -= 1;
                            if walk.position < walk.wanted.end {
                                let at = walk.first_letter + (walk.position - walk.wanted.start) as usize;
                                letters[walk.stretch][at] = b"ACGT"[base];
                            }
                        },
                        #[inline(always)]
                        |walk| bwt.prefetch(walk.row),
                    );
                    walks.retain(|walk| walk.position > walk.wanted.start);
                }
            },
        );
    }
}
