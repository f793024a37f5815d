//! Divides shelves into waves. The shelves of a wave are worked on at the same time, and the waves one after another.
//!
//! So what one wave makes can be put on a shelf of a later wave, and be worked on again in the same pass.

use std::ops::Range;

/// With this many waves, a few in a hundred of the things that a wave makes are wanted again in the same wave.
pub const USUAL_WAVES: usize = 64;
/// A wave ends with its last shelf, so with fewer shelves than this for each thread, many would stand idle.
const LEAST_SHELVES_PER_THREAD: usize = 4;
/// Many threads need wide waves, but with fewer waves than this a pass would leave too much undone.
const LEAST_WAVES: usize = 8;
/// A wave with fewer records than this is not worth starting threads for.
const LEAST_RECORDS_FOR_THREADS: u64 = 4096;

/// The waves of some shelves that are numbered from 0.
#[derive(Clone, Copy, Debug)]
pub struct Waves {
    shelf_bits: u32,
    /// The bits that number a shelf within its wave.
    width_bits: u32,
}

impl Waves {
    /// The waves of `1 << shelf_bits` shelves, for this many threads.
    pub fn new(shelf_bits: u32, threads: usize) -> Self {
        let shelves = 1usize << shelf_bits;
        let width = (shelves / USUAL_WAVES)
            .max((LEAST_SHELVES_PER_THREAD * threads).next_power_of_two())
            .min(shelves / LEAST_WAVES);
        Self { shelf_bits, width_bits: width.ilog2() }
    }

    /// One wave of all the shelves.
    pub fn one(shelf_bits: u32) -> Self {
        Self { shelf_bits, width_bits: shelf_bits }
    }

    /// The shelves of each wave, in order.
    pub fn all(self) -> impl Iterator<Item = Range<usize>> {
        let width = 1 << self.width_bits;
        (0..1 << self.shelf_bits).step_by(width).map(move |first| first..first + width)
    }

    /// The number of a shelf's wave.
    #[inline(always)]
    pub fn of(self, shelf: usize) -> usize {
        shelf >> self.width_bits
    }
}

/// The workers that are worth starting for a wave of this many records.
pub fn crew_for<T>(workers: &mut [T], records: u64) -> &mut [T] {
    if records < LEAST_RECORDS_FOR_THREADS { &mut workers[..1] } else { workers }
}
