//! An index that is ready to search, on either backing.

use super::backing::{Array, Backing, Pages, damaged};
use super::bwt::{Bwt, Interval, Shape};
use super::construct::{MAX_ROWS, MAX_SAMPLE_RATE};
use super::degenerate::Frontier;
use super::extract::Extractor;
use super::matches::{Matches, PendingRows, TextHit};
use super::mismatch::{Backtrack, GROUP, Haystack};
use super::pattern::{MAX_MISMATCHES, Patterns, Strand, Tolerance};
use super::records::Records;
use super::search::Lookup;
use super::{degenerate, locate, search};
use crate::kmer::simd::Simd;
use crate::{Error, Result};
use bytemuck::Pod;

/// The most memory that an index takes on top of its arrays: 8 bytes per word of the lookup table, and 5 more for the
/// intervals of the two shorter word lengths while it is filled.
pub const LOOKUP_BYTES: u64 = 13 << (2 * search::MAX_DEPTH);

/// The most memory that a search takes, with or without mismatches, apart from what grows with its patterns and hits.
pub const SEARCH_BYTES: u64 = Frontier::BYTES;
const _: () = assert!(Backtrack::BYTES <= SEARCH_BYTES);

/// The arrays, with a table that answers the first letters of a search.
pub struct FmIndex<B> {
    backing: B,
    lookup: Pages<u64>,
    /// The row of the text's first position.
    origin: u64,
}

/// The buffers that a thread keeps from one search to the next.
#[derive(Default)]
pub struct SearchBuffers {
    plain: Vec<[Interval; 2]>,
    frontier: Frontier,
    backtrack: Backtrack,
}

/// A place where a pattern occurs. Hits sort as `obi-locate` prints them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Hit {
    /// The strand that reads as the pattern does.
    pub strand: Strand,
    /// The record's number, from 0.
    pub record: u64,
    /// The offset of the leftmost letter on the forward strand, from 0 and with every N counted.
    pub start: u64,
    /// The letters at which the reference differs from the pattern.
    pub mismatches: u8,
}

/// The hits of one pattern.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Hits {
    /// How many there are.
    pub total: u64,
    /// As many of them as were asked for, sorted.
    pub listed: Vec<Hit>,
    /// Whether a place was left out because a file of version 1 does not tell if its record ends with N.
    pub unsure: bool,
}

fn items<T: Pod>(backing: &impl Backing, array: Array) -> Result<&[T]> {
    match backing.fetch(array) {
        [] => Ok(&[]),
        bytes => bytemuck::try_cast_slice(bytes).map_err(|_| damaged()),
    }
}

fn bwt(backing: &impl Backing) -> Result<Bwt<'_>> {
    let &[shape] = items::<Shape>(backing, Array::Shape)? else { return Err(damaged()) };
    let bwt = Bwt {
        shape,
        lines: items(backing, Array::Lines)?,
        superblocks: items(backing, Array::Superblocks)?,
        separators: items(backing, Array::Separators)?,
        samples: backing.fetch(Array::Samples),
    };
    let fits = shape.rows <= MAX_ROWS
        && (1..=MAX_SAMPLE_RATE.into()).contains(&shape.sample_rate)
        && bwt.lines.len() == shape.lines()
        && bwt.superblocks.len() == shape.superblocks()
        && bwt.separators.len() as u64 <= shape.rows
        && bwt.samples.len() == shape.sample_bytes();
    if fits { Ok(bwt) } else { Err(damaged()) }
}

impl<B: Backing> FmIndex<B> {
    /// Checks that the arrays' lengths fit together, and fills the lookup table.
    pub fn new(backing: B) -> Result<Self> {
        let bwt = bwt(&backing)?;
        let lookup = search::fill_lookup(bwt)?;
        let origin = bwt.separators.iter().find(|separator| separator.position == 0).map_or(0, |first| first.row);
        Ok(Self { backing, lookup, origin })
    }

    /// The names and lengths of the records.
    pub fn records(&self) -> Result<Records<'_>> {
        let records = Records {
            segments: items(&self.backing, Array::Segments)?,
            name_ends: items(&self.backing, Array::NameEnds)?,
            names: self.backing.fetch(Array::Names),
            lengths: items(&self.backing, Array::Lengths)?,
            rows: bwt(&self.backing)?.shape.rows,
        };
        if records.are_whole() || records.lengths.is_empty() { Ok(records) } else { Err(damaged()) }
    }

    /// The hits of each pattern, or `None` for one that is too ambiguous to search.
    ///
    /// With `max_hits`, only so many are listed for a pattern: those with the fewest mismatches.
    pub fn find(&self, patterns: &Patterns, tolerance: Tolerance, max_hits: Option<u64>) -> Result<Vec<Option<Hits>>> {
        let records = self.records()?;
        let mut pending = PendingRows::default();
        let mut all = Vec::with_capacity(patterns.len());
        // The rows of all patterns are located at once, so at first a hit has only its strand.
        self.search(patterns, tolerance, &mut SearchBuffers::default(), |_, matches| {
            let Some(matches) = matches else {
                all.push(None);
                return Ok(());
            };
            let mut listed = Vec::new();
            for strand in Strand::BOTH {
                for found in matches.best(max_hits.unwrap_or(u64::MAX), strand) {
                    let unplaced = Hit { strand, record: 0, start: 0, mismatches: 0 };
                    listed.extend(std::iter::repeat_n(unplaced, found.rows.len() as usize));
                    pending.push(found);
                }
            }
            all.push(Some(Hits { total: matches.total(), listed, unsure: matches.unsure }));
            Ok(())
        })?;
        let mut located = self.locate(&mut pending)?.iter();
        for Hits { listed, .. } in all.iter_mut().flatten() {
            for (hit, in_text) in listed.iter_mut().zip(&mut located) {
                let segment = records.segment_at(in_text.position())?;
                hit.record = segment.record;
                hit.start = segment.offset_of(in_text.position()).saturating_sub(in_text.leading());
                hit.mismatches = in_text.mismatches();
            }
            listed.sort_unstable();
        }
        Ok(all)
    }

    /// Gives `each` the number and the matches of every pattern in turn, or `None` if it is too ambiguous to search.
    pub fn search(
        &self,
        patterns: &Patterns,
        tolerance: Tolerance,
        buffers: &mut SearchBuffers,
        mut each: impl FnMut(usize, Option<Matches>) -> Result<()>,
    ) -> Result<()> {
        let haystack = Haystack {
            simd: Simd::chosen(),
            bwt: bwt(&self.backing)?,
            lookup: Lookup::new(&self.lookup),
            records: self.records()?,
            origin: self.origin,
        };
        let rows = haystack.bwt.shape.rows;
        let mut checked = |pattern: usize, matches: Option<Matches>| match matches {
            Some(matches) if !matches.lie_within(rows) => Err(damaged()),
            _ => each(pattern, matches),
        };
        match tolerance.mismatches {
            0 => search_exactly(haystack, patterns, buffers, checked),
            1..=MAX_MISMATCHES => search_in_groups(haystack, patterns, tolerance, &mut buffers.backtrack, &mut checked),
            more => Err(Error::usage(format!("a search allows at most {MAX_MISMATCHES} mismatches, not {more}"))),
        }
    }

    /// The hit of each pending row, in their order. The rows are used up, and only wait to be cleared.
    pub fn locate<'p>(&self, pending: &'p mut PendingRows) -> Result<&'p mut [TextHit]> {
        locate::locate(Simd::chosen(), bwt(&self.backing)?, &mut pending.rows).ok_or_else(damaged)?;
        Ok(pending.tagged())
    }

    /// The means to read the reference's letters back. Making it takes a pass over the index.
    pub fn extractor(&self) -> Result<Extractor<'_>> {
        Extractor::new(bwt(&self.backing)?, self.records()?, self.origin)
    }

    /// The memory that an [`Extractor`] takes.
    pub fn extractor_bytes(&self) -> Result<u64> {
        Ok(Extractor::bytes(bwt(&self.backing)?.shape))
    }
}

fn search_exactly(
    Haystack { simd, bwt, lookup, .. }: Haystack,
    patterns: &Patterns,
    SearchBuffers { plain, frontier, .. }: &mut SearchBuffers,
    mut each: impl FnMut(usize, Option<Matches>) -> Result<()>,
) -> Result<()> {
    search::search(simd, bwt, lookup, patterns, plain);
    for (pattern, rows) in plain.iter().enumerate() {
        let strands = match patterns.is_degenerate(pattern) {
            true => degenerate::search(simd, bwt, patterns.letters(pattern), frontier),
            false => Some([&rows[..1], &rows[1..]]),
        };
        each(pattern, strands.map(|exact| Matches { exact, ..Matches::default() }))?;
    }
    Ok(())
}

/// The limits of a search are those of one pattern, so a group that passes them is searched again one by one.
fn search_in_groups(
    haystack: Haystack,
    patterns: &Patterns,
    tolerance: Tolerance,
    backtrack: &mut Backtrack,
    each: &mut dyn FnMut(usize, Option<Matches>) -> Result<()>,
) -> Result<()> {
    for first in (0..patterns.len()).step_by(GROUP) {
        let group = first..patterns.len().min(first + GROUP);
        let letters = group.clone().map(|pattern| patterns.letters(pattern));
        let together = group.len() > 1 && backtrack.search(haystack, letters, tolerance)?;
        for pattern in group {
            if together {
                each(pattern, Some(backtrack.matches(pattern - first)))?;
            } else {
                let ended = backtrack.search(haystack, std::iter::once(patterns.letters(pattern)), tolerance)?;
                each(pattern, ended.then(|| backtrack.matches(0)))?;
            }
        }
    }
    Ok(())
}
