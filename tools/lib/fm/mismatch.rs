//! Backward search with mismatches, which follows every spelling near a pattern that the reference holds.
//!
//! The spellings form a tree, whose *nodes* are the intervals of their last letters. A node *forks* if several bases
//! may come next, because it has a mismatch to spare or the next letter is a code. Nearly all nodes are *straight*:
//! they have spent their mismatches, and die within a few letters. One that is straight from an early letter on *jumps*
//! to the end of the lookup table's word. Each of the three kinds has its own list and loop, which many patterns share,
//! so that the waits for memory overlap.
//!
//! Two nodes of a pattern's strand never spell the same, so no place is found twice.

use super::backing::damaged;
use super::bwt::{Bwt, Interval};
use super::gaps::{Gaps, Verdict};
use super::locate::locate;
use super::matches::{Match, Matches};
use super::pattern::{ANY_BASE, MAX_MISMATCHES, Strand, Tolerance, bases_of, complement};
use super::records::Records;
use super::search::Lookup;
use crate::kmer::simd::{Simd, vectorized};
use crate::runtime::call;
use crate::{Error, Result};
use std::ops::Range;

/// Patterns that are searched together: enough to fill the lists even with one mismatch.
pub const GROUP: usize = 32;

/// A search is given up after this many steps more than its patterns' own paths take, which is under a second.
const MAX_STEPS: u64 = 1 << 26;
/// It is also given up with more matches than this, which take 12 MiB.
const MAX_MATCHES: usize = 1 << 19;
/// Or with more nodes than this waiting to fork. Only a long run of N gets there.
const MAX_FORKS: usize = 1 << 16;

/// The steps that a fork counts for: one for each base.
const FORK_STEPS: u64 = 4;
/// The steps that the check of a row's gaps counts for, which is about what locating it takes.
const CHECK_STEPS: u64 = 16;

/// The forks of a round. The newest are taken, so that the tree is walked depth first and the list stays short.
const FORK_ROUND: usize = 128;
/// Straight nodes wait until there are this many, so that a round is long beside the wait at its start.
const STRAIGHT_ROUND: usize = 512;
/// Prefetches go in bursts of this many nodes, as in [`super::bwt::advance`].
const BURST: usize = 8;
/// How many nodes ahead of its step a node is prefetched.
const AHEAD: usize = 3 * BURST;

/// The bases that match a letter of a pattern, a bit each. None marks the pattern's end.
#[derive(Clone, Copy)]
struct Wanted(u8);

impl Wanted {
    const END: Self = Self(0);

    #[inline(always)]
    fn is_one_base(self) -> bool {
        self.0.is_power_of_two()
    }

    #[inline(always)]
    fn first_base(self) -> usize {
        self.0.trailing_zeros() as usize & 3
    }
}

/// A pattern on one strand. Its ranges are of the group's `wanted`, which has the letters in the order of the search.
struct Query {
    letters: Range<u32>,
    /// The letters at which a mismatch is allowed.
    lenient: Range<u32>,
    /// The letters from which the rest of the lookup table's word has no code. The word ends where they do.
    jumps: Range<u32>,
    /// That word, with any of its bases for a code.
    word: u32,
}

/// The rows that start with one spelling of the letters that a query has taken so far.
#[derive(Clone, Copy)]
struct Node {
    rows: Interval,
    /// The next letter, in the group's `wanted`.
    next: u32,
    /// The spelling, as far as the lookup table's word goes.
    word: u32,
    /// Twice the number of the pattern, plus its strand.
    query: u32,
    /// The mismatches that it may still have.
    spare: u8,
    gaps: Gaps,
}

/// The index, as a search with mismatches reads it.
#[derive(Clone, Copy)]
pub struct Haystack<'a> {
    pub simd: Simd,
    pub bwt: Bwt<'a>,
    pub lookup: Lookup<'a>,
    pub records: Records<'a>,
    /// The row of the text's first position.
    pub origin: u64,
}

/// Why a search ended early.
enum Stop {
    TooAmbiguous,
    Failed(Error),
}

impl From<Error> for Stop {
    fn from(error: Error) -> Self {
        Self::Failed(error)
    }
}

type Progress = std::result::Result<(), Stop>;

/// The search of a group of patterns, whose buffers serve the next group too.
#[derive(Default)]
pub struct Backtrack {
    mismatches: u8,
    wanted: Vec<Wanted>,
    queries: Vec<Query>,
    forks: Vec<Node>,
    jumps: Vec<Node>,
    straight: Vec<Node>,
    /// Nodes that have taken all their letters.
    ended: Vec<Node>,
    steps_left: u64,
    matches: Vec<Match>,
    unsure: [bool; GROUP],
}

impl Backtrack {
    /// The most memory that one takes, apart from two bytes for each letter of a pattern. The forks' list may have
    /// doubled, and the other lists are far smaller than it.
    pub const BYTES: u64 = (MAX_MATCHES * size_of::<Match>() + 3 * MAX_FORKS * size_of::<Node>()) as u64;

    /// Searches up to [`GROUP`] patterns, and tells whether it came to an end. If not, they are too ambiguous together.
    pub fn search<'p>(
        &mut self,
        haystack: Haystack,
        patterns: impl Iterator<Item = &'p [u8]>,
        tolerance: Tolerance,
    ) -> Result<bool> {
        call::check_cancelled()?;
        match self.start(&haystack, patterns, tolerance).and_then(|()| self.explore(haystack)) {
            Ok(()) => {}
            Err(Stop::TooAmbiguous) => return Ok(false),
            Err(Stop::Failed(error)) => return Err(error),
        }
        let order = |found: &Match| (found.pattern, found.mismatches, found.strand, found.rows.start, found.leading);
        self.matches.sort_unstable_by_key(order);
        Ok(true)
    }

    /// What the last search found for one of its patterns.
    pub fn matches(&self, pattern: usize) -> Matches<'_> {
        let start = self.matches.partition_point(|found| usize::from(found.pattern) < pattern);
        let end = self.matches.partition_point(|found| usize::from(found.pattern) <= pattern);
        Matches { inexact: &self.matches[start..end], unsure: self.unsure[pattern], ..Matches::default() }
    }

    fn start<'p>(
        &mut self,
        haystack: &Haystack,
        patterns: impl Iterator<Item = &'p [u8]>,
        tolerance: Tolerance,
    ) -> Progress {
        for list in [&mut self.forks, &mut self.jumps, &mut self.straight, &mut self.ended] {
            list.clear();
        }
        self.wanted.clear();
        self.queries.clear();
        self.matches.clear();
        self.unsure = [false; GROUP];
        self.mismatches = tolerance.mismatches;
        for letters in patterns {
            let overflows = u32::try_from(self.wanted.len() + 2 * (letters.len() + 1)).is_err();
            if overflows || matches_anywhere(letters, tolerance) {
                return Err(Stop::TooAmbiguous);
            }
            for strand in Strand::BOTH {
                self.add_query(letters, strand, tolerance.exact_3prime, haystack.lookup.depth);
                self.add_roots(&haystack.bwt);
            }
        }
        self.steps_left = MAX_STEPS + FORK_STEPS * self.wanted.len() as u64;
        Ok(())
    }

    fn add_query(&mut self, letters: &[u8], strand: Strand, exact_3prime: usize, depth: usize) {
        let first = self.wanted.len();
        let bases = letters.iter().map(|&letter| bases_of(letter));
        match strand {
            Strand::Forward => self.wanted.extend(bases.rev().map(Wanted)),
            Strand::Reverse => self.wanted.extend(bases.map(complement).map(Wanted)),
        }
        let start = first as u32;
        let end = self.wanted.len() as u32;
        let strict = exact_3prime.min(letters.len()) as u32;
        let lenient = if strand == Strand::Forward { start + strict..end } else { start..end - strict };
        let word_letters = self.wanted.get(first..first + depth).unwrap_or_default();
        let word = word_letters.iter().rev().fold(0, |word, wanted| word << 2 | wanted.first_base() as u32);
        let plain = word_letters.iter().rev().take_while(|wanted| wanted.is_one_base()).count() as u32;
        let word_end = start + word_letters.len() as u32;
        self.queries.push(Query { letters: start..end, lenient, jumps: word_end - plain..word_end, word });
        self.wanted.push(Wanted::END);
    }

    /// Starts the newest query: from all rows, and from the segments' ends for matches that end in a gap.
    fn add_roots(&mut self, bwt: &Bwt) {
        let query = self.queries.len() - 1;
        let letters = self.queries[query].letters.clone();
        if letters.is_empty() {
            return;
        }
        let root = Node {
            rows: bwt.all_rows(),
            next: letters.start,
            word: 0,
            query: query as u32,
            spare: self.mismatches,
            gaps: Gaps::default(),
        };
        self.file(root);
        for trailing in 1..=self.longest_gap(&root) {
            let mut node = Node { rows: bwt.separator_rows(), ..root.past_gap(trailing) };
            node.gaps.trailing = trailing;
            self.file(node);
        }
    }

    fn explore(&mut self, haystack: Haystack) -> Progress {
        while !(self.forks.is_empty() && self.jumps.is_empty() && self.straight.is_empty()) {
            let steps = vectorized!(
                haystack.simd,
                #[inline(always)]
                || {
                    self.jump_round(haystack.lookup);
                    if self.straight.len() >= STRAIGHT_ROUND || self.forks.is_empty() {
                        self.straight_round(haystack.bwt)
                    } else {
                        self.fork_round(&haystack)
                    }
                },
            );
            self.spend(steps)?;
            if self.forks.len() > MAX_FORKS {
                return Err(Stop::TooAmbiguous);
            }
            while let Some(node) = self.ended.pop() {
                self.accept(&haystack, node)?;
            }
        }
        Ok(())
    }

    fn spend(&mut self, steps: u64) -> Progress {
        self.steps_left = self.steps_left.checked_sub(steps).ok_or(Stop::TooAmbiguous)?;
        Ok(())
    }

    /// Puts a node on the list of its kind.
    #[inline(always)]
    fn file(&mut self, node: Node) {
        let query = &self.queries[node.query as usize];
        let may_differ = node.spare > 0 && node.next < query.lenient.end;
        // Only forks note what they spell, so a node that will jump later counts as one until then.
        let jumps_later = node.next < query.jumps.start;
        if node.next == query.letters.end {
            self.ended.push(node);
        } else if may_differ || jumps_later || !self.wanted[node.next as usize].is_one_base() {
            self.forks.push(node);
        } else if query.jumps.contains(&node.next) && node.gaps.are_none() {
            let taken_bits = 2 * (node.next - query.letters.start);
            self.jumps.push(Node { word: node.word | query.word >> taken_bits << taken_bits, ..node });
        } else {
            self.straight.push(node);
        }
    }

    /// Takes each node that jumps through the lookup table.
    #[inline(always)]
    fn jump_round(&mut self, lookup: Lookup) {
        let mut jumps = std::mem::take(&mut self.jumps);
        for at in 0..jumps.len() {
            look_ahead(&jumps, at, |node| lookup.prefetch(node.word as usize));
            let node = jumps[at];
            match lookup.rows(node.word as usize) {
                Some(rows) if rows.is_empty() => {}
                Some(rows) => self.file(Node { rows, next: self.queries[node.query as usize].jumps.end, ..node }),
                None => self.straight.push(node),
            }
        }
        jumps.clear();
        self.jumps = jumps;
    }

    /// Takes each straight node one letter on, and returns the steps.
    #[inline(always)]
    fn straight_round(&mut self, bwt: Bwt) -> u64 {
        let Self { wanted, straight, forks, ended, .. } = self;
        let nodes = &mut straight[..];
        let steps = nodes.len();
        let mut kept = 0;
        for at in 0..steps {
            look_ahead(nodes, at, |node| bwt.prefetch_interval(node.rows));
            let mut node = nodes[at];
            node.rows = bwt.extend(wanted[node.next as usize].first_base(), node.rows);
            node.next += 1;
            let upcoming = wanted[node.next as usize];
            if upcoming.is_one_base() {
                // Whether it lives is as good as random, so it is kept by counting it, not by a branch.
                nodes[kept] = node;
                kept += usize::from(!node.rows.is_empty());
            } else if !node.rows.is_empty() {
                if upcoming.0 == Wanted::END.0 { ended.push(node) } else { forks.push(node) }
            }
        }
        straight.truncate(kept);
        steps as u64
    }

    /// Replaces the newest forks by their children, and returns the steps.
    #[inline(always)]
    fn fork_round(&mut self, haystack: &Haystack) -> u64 {
        let bwt = haystack.bwt;
        let first = self.forks.len().saturating_sub(FORK_ROUND);
        let end = self.forks.len();
        for at in first..end {
            look_ahead(&self.forks[first..end], at - first, |node| bwt.prefetch_interval(node.rows));
            let node = self.forks[at];
            let query = &self.queries[node.query as usize];
            let taken = node.next - query.letters.start;
            let may_differ = node.spare > 0 && query.lenient.contains(&node.next);
            let wanted = self.wanted[node.next as usize];
            let children = bwt.extend_by_each(node.rows);
            let mut rows_after_a_base = 0u64;
            for (base, rows) in (0u32..).zip(children) {
                rows_after_a_base = rows_after_a_base.wrapping_add(rows.len());
                let differs = wanted.0 >> base & 1 == 0;
                if !rows.is_empty() && (may_differ || !differs) {
                    let word = node.word | base.unbounded_shl(taken.saturating_mul(2));
                    self.file(Node { rows, next: node.next + 1, word, spare: node.spare - u8::from(differs), ..node });
                }
            }
            // Gaps at the very end of a match have roots of their own.
            if rows_after_a_base != node.rows.len() && may_differ && taken > 0 {
                self.enter_gaps(haystack, node);
            }
        }
        self.forks.drain(first..end);
        FORK_STEPS * (end - first) as u64
    }

    /// The most letters in a row, from the next on, that may all be mismatches.
    fn longest_gap(&self, node: &Node) -> u8 {
        let lenient = &self.queries[node.query as usize].lenient;
        let letters = if lenient.contains(&node.next) { lenient.end - node.next } else { 0 };
        letters.min(node.spare.into()) as u8
    }

    /// Follows the rows of `node` that start a segment into a gap of each length that it can afford.
    #[inline(never)]
    fn enter_gaps(&mut self, haystack: &Haystack, node: Node) {
        let bwt = haystack.bwt;
        let letters_left = self.queries[node.query as usize].letters.end - node.next;
        let across = |row| bwt.across_separator(row, haystack.origin);
        let rows = Interval { start: across(node.rows.start), end: across(node.rows.end) };
        for letters in 1..=self.longest_gap(&node) {
            let mut child = node.past_gap(letters);
            if u32::from(letters) == letters_left {
                child.gaps.leading = letters;
                self.ended.push(child);
            } else if !rows.is_empty() {
                self.file(Node { rows, gaps: node.gaps.with_inner(letters), ..child });
            }
        }
    }

    /// Keeps the rows of a node that has taken all its letters, as far as the reference has the gaps that it assumed.
    fn accept(&mut self, haystack: &Haystack, node: Node) -> Progress {
        /// Rows that are located together.
        const CHECKED_ROWS: usize = 512;

        let bwt = haystack.bwt;
        if node.gaps.are_none() {
            return self.keep(&node, node.rows);
        }
        if node.gaps.leading > 0 {
            for separator in bwt.separators_among(node.rows) {
                self.check(haystack, &node, separator.row, separator.position)?;
            }
            return Ok(());
        }
        for first in (node.rows.start..node.rows.end).step_by(CHECKED_ROWS) {
            let mut positions: Vec<u64> = (first..node.rows.end).take(CHECKED_ROWS).collect();
            locate(haystack.simd, bwt, &mut positions).ok_or_else(damaged)?;
            for (row, position) in (first..node.rows.end).zip(positions) {
                self.check(haystack, &node, row, position)?;
            }
        }
        Ok(())
    }

    fn check(&mut self, haystack: &Haystack, node: &Node, row: u64, position: u64) -> Progress {
        match node.gaps.check(&haystack.records, position)? {
            Verdict::Present => self.keep(node, Interval { start: row, end: row.saturating_add(1) })?,
            Verdict::Absent => {}
            Verdict::Unknown => self.unsure[node.query as usize / 2] = true,
        }
        self.spend(CHECK_STEPS)
    }

    fn keep(&mut self, node: &Node, rows: Interval) -> Progress {
        if self.matches.len() == MAX_MATCHES {
            return Err(Stop::TooAmbiguous);
        }
        self.matches.push(Match {
            rows,
            pattern: (node.query / 2) as u16,
            strand: Strand::BOTH[node.query as usize % 2],
            mismatches: self.mismatches - node.spare,
            leading: node.gaps.leading,
        });
        Ok(())
    }
}

impl Node {
    /// The node after so many letters of a gap, still with the rows and the gaps from before it.
    fn past_gap(self, letters: u8) -> Self {
        const { assert!(MAX_MISMATCHES < 4, "a gap's length is kept in two bits") };
        Self { next: self.next + u32::from(letters), spare: self.spare - letters, ..self }
    }
}

/// Whether any bases at all would be a match. Listing the whole reference is never what was meant.
fn matches_anywhere(letters: &[u8], tolerance: Tolerance) -> bool {
    let (lenient, strict) = letters.split_at(letters.len().saturating_sub(tolerance.exact_3prime));
    let telling = |letters: &[u8]| letters.iter().filter(|&&letter| bases_of(letter) != ANY_BASE).count();
    !letters.is_empty() && telling(strict) == 0 && telling(lenient) <= tolerance.mismatches.into()
}

/// At the start of each burst of `nodes`, prefetches a later one.
#[inline(always)]
fn look_ahead(nodes: &[Node], at: usize, prefetch: impl Fn(&Node)) {
    if at.is_multiple_of(BURST) {
        let first = if at == 0 { 0 } else { at + AHEAD };
        for node in nodes.get(first..nodes.len().min(at + AHEAD + BURST)).unwrap_or_default() {
            prefetch(node);
        }
    }
}
