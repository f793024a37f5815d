//! Backward search for patterns of plain bases.
//!
//! Each step of a search waits for a cache line that the step before chose. So a batch of searches advances in
//! rounds, a letter each, and a line is prefetched a round before it is read.

use super::backing::Pages;
use super::bwt::{Bwt, Followed, Interval, advance};
use super::pattern::{Patterns, Span, base_of};
use crate::Result;
use crate::kmer::simd::{Simd, prefetch, vectorized};

/// The lookup table answers for this many letters at most. Filling it takes milliseconds, so it is not stored.
pub const MAX_DEPTH: usize = 10;

/// Patterns that advance together: few enough that their letters and their state stay in the nearest caches.
const BATCH: usize = 128;

/// How far ahead a pass over sorted intervals prefetches.
pub const AHEAD: usize = 24;

/// An entry of the table is an interval: its start, above its length in this many bits.
const LENGTH_BITS: u32 = 24;

/// The greatest length means "too long to tell", and such a search starts from all rows.
const TOO_LONG: u64 = (1 << LENGTH_BITS) - 1;

/// The interval of every word of `depth` bases. The first base of a word is the highest digit of its index.
#[derive(Clone, Copy)]
pub struct Lookup<'a> {
    entries: &'a [u64],
    pub depth: usize,
}

impl<'a> Lookup<'a> {
    /// Takes what [`fill_lookup`] made.
    pub fn new(entries: &'a [u64]) -> Self {
        Self { entries, depth: entries.len().ilog2() as usize / 2 }
    }

    /// Asks the cache for the entry of `word`.
    #[inline(always)]
    pub fn prefetch(&self, word: usize) {
        prefetch(self.entries, word);
    }

    /// The rows that start with `word`, unless they are too many to tell.
    #[inline(always)]
    pub fn rows(&self, word: usize) -> Option<Interval> {
        let start = self.entries[word] >> LENGTH_BITS;
        let len = self.entries[word] & TOO_LONG;
        (len != TOO_LONG).then_some(Interval { start, end: start + len })
    }
}

/// Makes the lookup table, with no more words than the text has rows.
pub fn fill_lookup(bwt: Bwt) -> Result<Pages<u64>> {
    let depth = (bwt.shape.rows.max(1).ilog2() as usize / 2).clamp(1, MAX_DEPTH);
    let mut table = Pages::<u64>::zeroed(1 << (2 * depth))?;
    // A step keeps the order of intervals, so each pass runs through the lines from left to right.
    let mut words = vec![bwt.all_rows()];
    for _ in 1..depth {
        let mut longer = vec![Interval::default(); 4 * words.len()];
        extend_all(bwt, &words, |word, rows| longer[word] = rows);
        words = longer;
    }
    extend_all(bwt, &words, |word, rows| table[word] = rows.start << LENGTH_BITS | rows.len().min(TOO_LONG));
    Ok(table)
}

/// Gives `each` the index and the interval of every word that is a base followed by one of `words`.
fn extend_all(bwt: Bwt, words: &[Interval], mut each: impl FnMut(usize, Interval)) {
    vectorized!(
        Simd::chosen(),
        #[inline(always)]
        || {
            for (word, &rows) in words.iter().enumerate() {
                bwt.prefetch(words.get(word + AHEAD).map_or(0, |rows| rows.end));
                for base in 0..4 {
                    each(base * words.len() + word, bwt.extend(base, rows));
                }
            }
        },
    );
}

/// A search under way.
#[derive(Clone, Copy, Default)]
struct SearchLane {
    rows: Interval,
    /// The letters to go lie between `next` and `last`, which are indices of the gaps between letters.
    next: usize,
    last: usize,
    pattern: usize,
}

impl SearchLane {
    /// Takes a base. The reverse complement is searched by reading the pattern forwards and complementing it.
    #[inline(always)]
    fn take<const REVERSE: bool>(&mut self, letters: &[u8]) -> usize {
        let at = if REVERSE { self.next } else { self.next - 1 };
        self.next = if REVERSE { at + 1 } else { at };
        usize::from(base_of(letters[at]) ^ if REVERSE { 3 } else { 0 })
    }
}

type SearchLanes = [SearchLane; BATCH];

/// Fills `found` with the rows of each pattern on each strand.
pub fn search(simd: Simd, bwt: Bwt, lookup: Lookup, patterns: &Patterns, found: &mut Vec<[Interval; 2]>) {
    found.clear();
    found.resize(patterns.len(), Default::default());
    let lanes = &mut [[SearchLane::default(); BATCH]; 2];
    for (spans, found) in patterns.spans.chunks(BATCH).zip(found.chunks_mut(BATCH)) {
        vectorized!(
            simd,
            #[inline(always)]
            || {
                search_strand::<false>(bwt, lookup, &patterns.letters, spans, lanes, found);
                search_strand::<true>(bwt, lookup, &patterns.letters, spans, lanes, found);
            },
        );
    }
}

/// A search is *wide* while it has several rows, and *narrow* once it has one.
///
/// Whether a search goes on is as good as random, so a lane is kept by counting it, not by a branch.
#[inline(always)]
fn search_strand<const REVERSE: bool>(
    bwt: Bwt,
    lookup: Lookup,
    letters: &[u8],
    spans: &[Span],
    [wide, narrow]: &mut [SearchLanes; 2],
    found: &mut [[Interval; 2]],
) {
    let strand = usize::from(REVERSE);
    let mut wide_len = start::<REVERSE>(bwt, lookup, letters, spans, wide, found);
    let mut narrow_len = 0;
    while wide_len > 0 {
        advance(
            &mut wide[..wide_len],
            #[inline(always)]
            |lane| lane.rows = bwt.extend(lane.take::<REVERSE>(letters), lane.rows),
            #[inline(always)]
            |lane| bwt.prefetch_interval(lane.rows),
        );
        for at in 0..std::mem::take(&mut wide_len) {
            let lane = wide[at];
            found[lane.pattern][strand] = lane.rows;
            let goes_on = lane.next != lane.last;
            wide[wide_len] = lane;
            wide_len += usize::from(goes_on & (lane.rows.len() > 1));
            narrow[narrow_len] = lane;
            narrow_len += usize::from(goes_on & (lane.rows.len() == 1));
        }
    }
    // Most of a long pattern is matched against a single row, which takes one rank a letter instead of two.
    while narrow_len > 0 {
        let mut all_go_on = true;
        advance(
            &mut narrow[..narrow_len],
            #[inline(always)]
            |lane| {
                let Followed { row: start, matches } = bwt.follow(lane.take::<REVERSE>(letters), lane.rows.start);
                lane.rows = Interval { start, end: start.wrapping_add(matches.into()) };
                all_go_on &= matches & (lane.next != lane.last);
            },
            #[inline(always)]
            |lane| bwt.prefetch(lane.rows.start),
        );
        if all_go_on {
            continue;
        }
        for at in 0..std::mem::take(&mut narrow_len) {
            let lane = narrow[at];
            found[lane.pattern][strand] = lane.rows;
            narrow[narrow_len] = lane;
            narrow_len += usize::from(!lane.rows.is_empty() & (lane.next != lane.last));
        }
    }
}

/// Takes each pattern through the lookup table, and returns how many `lanes` have further to go.
#[inline(always)]
fn start<const REVERSE: bool>(
    bwt: Bwt,
    lookup: Lookup,
    letters: &[u8],
    spans: &[Span],
    lanes: &mut SearchLanes,
    found: &mut [[Interval; 2]],
) -> usize {
    let whole = |pattern: usize| {
        let range = &spans[pattern].range;
        let next = if REVERSE { range.start } else { range.end };
        let last = if REVERSE { range.end } else { range.start };
        SearchLane { rows: bwt.all_rows(), next, last, pattern }
    };
    let mut words = [None; BATCH];
    for (pattern, (span, word)) in spans.iter().zip(&mut words).enumerate() {
        lanes[pattern] = whole(pattern);
        if span.range.len() >= lookup.depth {
            let mut lane = lanes[pattern];
            let index = (0..lookup.depth).fold(0, |word, digit| word | lane.take::<REVERSE>(letters) << (2 * digit));
            lookup.prefetch(index);
            lanes[pattern] = lane;
            *word = Some(index as u32);
        }
    }
    let mut kept = 0;
    for (pattern, (span, word)) in spans.iter().zip(words).enumerate() {
        if span.degenerate || span.range.is_empty() {
            continue;
        }
        let lane = match word.and_then(|word| lookup.rows(word as usize)) {
            Some(rows) => SearchLane { rows, ..lanes[pattern] },
            None => whole(pattern),
        };
        found[pattern][usize::from(REVERSE)] = lane.rows;
        bwt.prefetch(lane.rows.start);
        lanes[kept] = lane;
        kept += usize::from(lane.next != lane.last && !lane.rows.is_empty());
    }
    kept
}
