//! From rows to positions: walks each row back by LF to a sampled one, many at once.
//!
//! The samples are every so many positions of the text, not every so many rows. That bounds a walk by the rate,
//! whereas with sampled rows one of two equal records can be without any sample.

use super::bwt::{Bwt, advance};
use crate::kmer::simd::{Simd, prefetch, vectorized};
use std::hint::select_unpredictable;

/// Walks that advance together: enough to hide the wait for memory, and few enough to stay in the nearest caches.
const BATCH: usize = 512;

#[derive(Clone, Copy, Default)]
struct Walk {
    /// The row that it has reached or, once it has arrived, the address of its sample.
    at: u64,
    /// Which row of the batch it started from.
    origin: u32,
    state: State,
}

/// It is as wide as leaves a [`Walk`] no padding, since one with padding is copied in parts, which stalls.
#[derive(Clone, Copy, Default, PartialEq)]
#[repr(u32)]
enum State {
    #[default]
    Walking,
    Sampled,
    /// It reached the start of a segment, and has left its result.
    Done,
}

/// A walk that has reached a sampled row.
#[derive(Clone, Copy, Default)]
struct Arrival {
    walk: Walk,
    steps: u64,
}

/// Replaces each row by its position. `None` means that the arrays contradict each other.
pub fn locate(simd: Simd, bwt: Bwt, rows: &mut [u64]) -> Option<()> {
    let mut walking = [Walk::default(); BATCH];
    let mut arrived = [Arrival::default(); BATCH];
    rows.chunks_mut(BATCH).try_for_each(|rows| {
        vectorized!(
            simd,
            #[inline(always)]
            || locate_batch(bwt, rows, &mut walking, &mut arrived),
        )
    })
}

#[inline(always)]
fn locate_batch(bwt: Bwt, rows: &mut [u64], walking: &mut [Walk], arrived: &mut [Arrival]) -> Option<()> {
    for (origin, (walk, &row)) in (0..).zip(walking.iter_mut().zip(&*rows)) {
        *walk = Walk { at: row, origin, state: State::Walking };
        bwt.prefetch(row);
    }
    let mut walking_len = rows.len();
    let mut arrived_len = 0;
    for steps in 0..bwt.shape.sample_rate {
        advance(
            &mut walking[..walking_len],
            #[inline(always)]
            |walk| {
                let row = walk.at;
                let (line, _) = bwt.line(row);
                if let Some(position) = bwt.segment_start(row) {
                    rows[walk.origin as usize] = position.wrapping_add(steps);
                    walk.state = State::Done;
                    return;
                }
                let next = (bwt.lf(line.base(row), row), State::Walking);
                (walk.at, walk.state) = select_unpredictable(line.is_sampled(row), (row, State::Sampled), next);
            },
            #[inline(always)]
            |walk| bwt.prefetch(walk.at),
        );
        // Each walk is written to both lists, and only the right one grows, which spares a branch that is random.
        let arrived_before = arrived_len;
        for at in 0..std::mem::take(&mut walking_len) {
            let walk = walking[at];
            arrived[arrived_len] = Arrival { walk, steps };
            arrived_len += usize::from(walk.state == State::Sampled);
            walking[walking_len] = walk;
            walking_len += usize::from(walk.state == State::Walking);
        }
        for Arrival { walk, .. } in &mut arrived[arrived_before..arrived_len] {
            walk.at = bwt.sample_address(walk.at);
            prefetch(bwt.samples, (walk.at / 8) as usize);
        }
        if walking_len == 0 {
            break;
        }
    }
    for Arrival { walk, steps } in &arrived[..arrived_len] {
        rows[walk.origin as usize] = bwt.sample(walk.at)? + steps;
    }
    (walking_len == 0).then_some(())
}
