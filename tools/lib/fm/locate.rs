//! From rows to positions: walks each row back by LF to a sampled one, many at once.
//!
//! The samples are every so many positions of the text, not every so many rows. That bounds a walk by the rate,
//! whereas with sampled rows one of two equal records can be without any sample.

use super::bwt::{Bwt, advance};
use crate::kmer::simd::{Simd, prefetch};
use std::hint::select_unpredictable;

const BATCH: usize = 512;

#[derive(Clone, Copy, Default)]
struct Walk {
    /// The row that it has reached or, once it has arrived, the address of its sample.
    at: u64,
    /// Which row of the batch it started from.
    origin: u32,
    state: State,
}

#[derive(Clone, Copy, Default, PartialEq)]
enum State {
    #[default]
    Walking,
    Sampled,
    /// It reached the start of a piece, and has left its result.
    Done,
}

/// Replaces each row by its position. `None` means that the arrays contradict each other.
pub fn locate(simd: Simd, bwt: Bwt, rows: &mut [u64]) -> Option<()> {
    let (mut walking, mut arrived) = ([Walk::default(); BATCH], [(Walk::default(), 0); BATCH]);
    rows.chunks_mut(BATCH).try_for_each(|rows| {
        simd.run(
            #[inline(always)]
            || locate_batch(bwt, rows, &mut walking, &mut arrived),
        )
    })
}

#[inline(always)]
fn locate_batch(bwt: Bwt, rows: &mut [u64], walking: &mut [Walk], arrived: &mut [(Walk, u64)]) -> Option<()> {
    for (origin, (walk, &row)) in (0..).zip(walking.iter_mut().zip(&*rows)) {
        *walk = Walk { at: row, origin, state: State::Walking };
        bwt.prefetch(row);
    }
    let (mut walking_len, mut arrived_len) = (rows.len(), 0);
    for steps in 0..bwt.shape.sample_rate {
        advance(
            &mut walking[..walking_len],
            #[inline(always)]
            |walk| {
                let (row, (line, _)) = (walk.at, bwt.line(walk.at));
                if let Some(position) = bwt.piece_start(row) {
                    (rows[walk.origin as usize], walk.state) = (position.wrapping_add(steps), State::Done);
                    return;
                }
                let next = (bwt.lf(line.base(row), row), State::Walking);
                (walk.at, walk.state) = select_unpredictable(line.is_sampled(row), (row, State::Sampled), next);
            },
            #[inline(always)]
            |walk| bwt.prefetch(walk.at),
        );
        let arrived_before = arrived_len;
        for at in 0..std::mem::take(&mut walking_len) {
            let walk = walking[at];
            arrived[arrived_len] = (walk, steps);
            arrived_len += usize::from(walk.state == State::Sampled);
            walking[walking_len] = walk;
            walking_len += usize::from(walk.state == State::Walking);
        }
        for (walk, _) in &mut arrived[arrived_before..arrived_len] {
            walk.at = bwt.sample_address(walk.at);
            prefetch(bwt.samples, (walk.at / 8) as usize);
        }
        if walking_len == 0 {
            break;
        }
    }
    for (walk, steps) in &arrived[..arrived_len] {
        rows[walk.origin as usize] = bwt.sample(walk.at)? + steps;
    }
    (walking_len == 0).then_some(())
}
