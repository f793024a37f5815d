//! Sorts the two halves of a text apart, and merges their rows.
//!
//! A backward search of the right half through the left half's BWT gives the rank of each right suffix among the left
//! rows. That says how many right rows go into the *gap* before each left row, and they go there in their own order.

use super::cut::Cut;
use super::encoder::Encoder;
use super::sort::{RIGHT, SURPLUS, SortTask, Sorted, sort};
use crate::Result;
use crate::fm::bwt::{Bwt, Shape, advance};
use crate::fm::reference::SEPARATOR;
use crate::kmer::simd::{Simd, prefetch, vectorized};
use crate::runtime::Spread;
use crate::runtime::call::in_pool;
use std::sync::atomic::{AtomicU8, Ordering};

/// The search of the right half runs as this many stretches at once on a thread, to hide the wait for memory.
const LANES: usize = 32;

/// A stretch starts from a binary search, which is slow in a long repeat, so there are never more than this.
const MAX_STRETCHES: usize = 8 * LANES;

/// The memory of the gaps and of the left half's own index: for each left row, a byte of gap, half a byte of lines and
/// a little for carries, and for each segment a separator.
pub fn bytes(left_rows: u64, segments: u64) -> u64 {
    left_rows + left_rows / 2 + left_rows / 16 + 16 * segments
}

/// Gives `encoder` the rows of the whole text. With `in_turn`, only one half is being sorted at a time, and the
/// text of the left half is freed to make room for the sort of the right.
pub fn sort_and_merge(
    mut text: Vec<u8>,
    cut: Cut,
    sample_rate: u64,
    in_turn: bool,
    threads: usize,
    encoder: &mut Encoder,
) -> Result<()> {
    let stretches = (threads * LANES).min(MAX_STRETCHES);
    let stretch = (text.len() - cut.at).div_ceil(stretches);
    let ends: Vec<usize> = (cut.at..text.len()).step_by(stretch).map(|at| text.len().min(at + stretch)).collect();
    let last_symbol = text[cut.left_len() - 1];
    let sort_left = |text: &[u8]| {
        sort(SortTask { stretch: 0..cut.left_len(), surplus: cut.at, ..SortTask::whole(text) }, sample_rate, &ends)
    };
    let sort_right = |text: &[u8], first_position: usize| {
        let stretch = cut.at - first_position..text.len();
        sort(SortTask { first_position, stretch, ..SortTask::whole(text) }, sample_rate, &[])
    };
    let right_len = text.len() - cut.at;
    let (left, right) = if in_turn || threads == 1 {
        let left = sort_left(&text)?;
        // The last symbol before the cut stays, as it is in the BWT of the right half.
        let freed = cut.at - 1;
        text.drain(..freed);
        text.shrink_to_fit();
        (left, sort_right(&text, freed)?)
    } else {
        let (left, right) = in_pool(|| rayon::join(|| sort_left(&text), || sort_right(&text, 0)));
        (left?, right?)
    };

    let spread = if threads > 1 { Spread::Pool } else { Spread::OneThread };
    let stretches = text[text.len() - right_len..].chunks(stretch);
    let mut lanes: Vec<_> = stretches.zip(&left.ranks).map(|(rest, &rank)| RankLane { rest, rank }).collect();
    let gaps = Gaps::count(&left, last_symbol, &mut lanes, spread)?;
    drop(text);
    interleave(&left, &right, gaps, encoder);
    Ok(())
}

/// A stretch of the right half, and the rank of the suffix that follows it.
struct RankLane<'a> {
    rest: &'a [u8],
    rank: u64,
}

/// How many right rows come before each left row, and after the last.
struct Gaps {
    low_bytes: Vec<AtomicU8>,
    /// A row for each time that its byte wrapped, in order.
    carries: Vec<u64>,
}

impl Gaps {
    fn count(left: &Sorted, last_symbol: u8, lanes: &mut [RankLane], spread: Spread) -> Result<Self> {
        let rows = left.symbols().len();
        // Only ranks are asked of this index, so its samples are blank and its rate is one that gives them no bits.
        let mut index = Encoder::new(Shape { rows: rows as u64, sample_rate: u64::MAX })?;
        index.push(left.symbols(), |_| 0);
        let ranker = Ranker { bwt: index.bwt(), first_row: left.first_row, last_symbol };
        let low_bytes: Vec<AtomicU8> = std::iter::repeat_with(AtomicU8::default).take(rows + 1).collect();
        let search = |lanes: &mut [RankLane]| {
            vectorized!(
                Simd::chosen(),
                #[inline(always)]
                || ranker.search(lanes, &low_bytes),
            )
        };
        let mut carries = spread.map(lanes.chunks_mut(LANES).collect(), search).concat();
        carries.sort_unstable();
        Ok(Self { low_bytes, carries })
    }
}

/// The left half's BWT, and what corrects it for having been cut from a longer text.
struct Ranker<'a> {
    bwt: Bwt<'a>,
    first_row: u64,
    last_symbol: u8,
}

impl Ranker<'_> {
    /// The rank of a suffix that starts with `symbol`, from the rank of the suffix after it.
    #[inline(always)]
    fn rank(&self, symbol: u8, after: u64) -> u64 {
        // The left half's last symbol is in no row of its BWT, and its first row has a separator that is not in it.
        let last = u64::from(symbol >= self.last_symbol);
        if symbol != SEPARATOR {
            return self.bwt.lf(symbol.into(), after) + last;
        }
        let later = |base| self.bwt.lf(base, self.bwt.shape.rows) - self.bwt.lf(base, after);
        after + (0..4).map(later).sum::<u64>() + last - u64::from(self.first_row < after)
    }

    /// Adds the suffixes of `lanes` to `gaps`, and returns the carries.
    #[inline(always)]
    fn search(&self, mut lanes: &mut [RankLane], gaps: &[AtomicU8]) -> Vec<u64> {
        let mut carries = Vec::new();
        // Only the last stretch can be shorter than the others.
        while let Some(steps) = lanes.last().map(|lane| lane.rest.len()) {
            for _ in 0..steps {
                advance(
                    lanes,
                    #[inline(always)]
                    |lane| lane.rank = self.rank(*lane.rest.split_off_last().expect("a step is left"), lane.rank),
                    #[inline(always)]
                    |lane| {
                        self.bwt.prefetch(lane.rank);
                        prefetch(gaps, lane.rank as usize);
                    },
                );
                for lane in &*lanes {
                    if gaps[lane.rank as usize].fetch_add(1, Ordering::Relaxed) == u8::MAX {
                        carries.push(lane.rank);
                    }
                }
            }
            lanes.split_off_last_mut();
        }
        carries
    }
}

/// Gives `encoder` each left row, surplus ones aside, after the right rows of its gap.
fn interleave(left: &Sorted, right: &Sorted, gaps: Gaps, encoder: &mut Encoder) {
    /// Merged rows reach the encoder about this many at a time, while they are still in the nearest cache.
    const BUFFER: usize = 1 << 14;
    /// Most gaps are short, and copying a fixed length spares a branch that would be as good as random.
    const SHORT: usize = 16;

    let mut positions = [left.positions.iter(), right.positions.iter()];
    let mut flush = |merged: &mut [u8], len: usize| {
        let side = |symbol: u8| usize::from(symbol & RIGHT != 0);
        let position = |symbol| positions[side(symbol)].next().expect("each flagged row has a position").get();
        let taken = encoder.push(&merged[..len], position);
        merged.copy_within(taken..len, 0);
        len - taken
    };
    let mut merged = vec![0; 2 * BUFFER];
    let mut len = 0;
    let left = left.symbols();
    let mut right = right.symbols();
    let mut carries = &gaps.carries[..];
    // The encoder ends the text at its last row, so the buffer is only flushed to make room for another.
    for (row, gap) in gaps.low_bytes.into_iter().enumerate() {
        let mut gap = usize::from(gap.into_inner());
        while carries.first() == Some(&(row as u64)) {
            gap += 1 << u8::BITS;
            carries = &carries[1..];
        }
        let symbol = left.get(row).copied().unwrap_or(SURPLUS);
        if gap <= SHORT && len < BUFFER && right.len() >= SHORT {
            merged[len..len + SHORT].copy_from_slice(&right[..SHORT]);
            merged[len + gap] = symbol;
            len += gap + usize::from(symbol & SURPLUS == 0);
        } else {
            for run in right[..gap].chunks(BUFFER / 2).chain((symbol & SURPLUS == 0).then_some(&[symbol][..])) {
                if len >= BUFFER {
                    len = flush(&mut merged, len);
                }
                merged[len..len + run.len()].copy_from_slice(run);
                len += run.len();
            }
        }
        right = &right[gap..];
    }
    flush(&mut merged, len);
}
