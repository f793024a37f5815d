//! Backward search for a pattern with IUPAC codes, which follows every spelling that the reference holds.

use super::bwt::{Bwt, Interval};
use super::pattern::{ANY_BASE, Strand, bases_of, complement};
use super::search::AHEAD;
use crate::kmer::simd::{Simd, vectorized};

/// A pattern is too ambiguous if it has more intervals than this at once. They take 8 MiB.
const MAX_INTERVALS: usize = 1 << 19;

/// It is also too ambiguous if it takes this many steps more than a plain pattern, which is a fraction of a second.
const MAX_STEPS: usize = 1 << 25;

/// The intervals of each strand so far, in the order of their rows, and room for the next.
#[derive(Default)]
pub struct Frontier {
    strands: [Vec<Interval>; 2],
    next: Vec<Interval>,
}

impl Frontier {
    /// The most memory that one takes.
    pub const BYTES: u64 = (3 * MAX_INTERVALS * size_of::<Interval>()) as u64;
}

/// The rows of a pattern on each strand, or `None` if it is too ambiguous.
pub fn search<'f>(simd: Simd, bwt: Bwt, letters: &[u8], frontier: &'f mut Frontier) -> Option<[&'f [Interval]; 2]> {
    // Nothing but N would list the whole reference, which is never what a failed read was meant to ask.
    if letters.iter().all(|&letter| bases_of(letter) == ANY_BASE) {
        return None;
    }
    for (strand, current) in Strand::BOTH.into_iter().zip(&mut frontier.strands) {
        search_strand(simd, bwt, letters, strand, current, &mut frontier.next)?;
    }
    Some(frontier.strands.each_ref().map(Vec::as_slice))
}

fn search_strand(
    simd: Simd,
    bwt: Bwt,
    letters: &[u8],
    strand: Strand,
    current: &mut Vec<Interval>,
    next: &mut Vec<Interval>,
) -> Option<()> {
    current.clear();
    current.push(bwt.all_rows());
    let mut steps_left = MAX_STEPS + letters.len();
    vectorized!(
        simd,
        #[inline(always)]
        || {
            for done in 0..letters.len() {
                let bases = match strand {
                    Strand::Forward => bases_of(letters[letters.len() - 1 - done]),
                    Strand::Reverse => complement(bases_of(letters[done])),
                };
                steps_left = steps_left.checked_sub(current.len() * bases.count_ones() as usize)?;
                step(bwt, bases, current, next)?;
                std::mem::swap(current, next);
                if current.is_empty() {
                    break;
                }
            }
            Some(())
        },
    )
}

/// Fills `next` with the rows that start with any of `bases` and go on as one of `current` does.
#[inline(always)]
fn step(bwt: Bwt, bases: u8, current: &[Interval], next: &mut Vec<Interval>) -> Option<()> {
    next.clear();
    for base in (0..4).filter(|base| bases >> base & 1 == 1) {
        for (at, &rows) in current.iter().enumerate() {
            bwt.prefetch(current.get(at + AHEAD).map_or(0, |rows| rows.start));
            let rows = bwt.extend(base, rows);
            let full = next.len() == MAX_INTERVALS;
            match next.last_mut() {
                _ if rows.is_empty() => {}
                // Joining neighbours keeps a run of N at the end of a pattern to a few intervals.
                Some(last) if last.end == rows.start => last.end = rows.end,
                _ if full => return None,
                _ => next.push(rows),
            }
        }
    }
    Some(())
}
