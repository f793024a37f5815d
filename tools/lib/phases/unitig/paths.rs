//! Walks the graph's paths, and spells them in an order and on a strand that depend on the k-mers alone.
//!
//! A unitig is read from the end whose first k-mer is the smaller number, and unitigs are sorted by that k-mer. A cycle
//! starts at its least canonical k-mer.

use super::graph::{FragmentContents, FragmentEnd, FragmentGraph, NO_END};
use crate::format::Block;
use crate::format::record::RecordCounts;
use crate::format::unitigs::UnitigBuilder;
use crate::kmer::simd::{bitwise, prefetch};
use crate::kmer::word::{Bases, Word};
use crate::runtime::Spread;
use crate::runtime::memory::with_huge_pages;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::Relaxed};

/// A block ends with the unitig that takes it past this many k-mers, so that a reader can take it in a core's cache.
const BLOCK_KMERS: u64 = 1 << 17;
/// The same limit for its unitigs.
const BLOCK_UNITIGS: usize = 1 << 14;
/// How many unitigs ahead the spelling prefetches.
const AHEAD: usize = 8;
/// The fragments that a thread starts walks from in one turn.
const FRAGMENTS_PER_TURN: usize = 1 << 14;
/// The turns per thread whose starts are gathered at once: few, so that little is held twice.
const TURNS_PER_THREAD: usize = 4;

/// A k-mer of a cycle, and where it lies. The order is that of the k-mers.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct CycleKmer<W> {
    /// In canonical form.
    kmer: W,
    fragment_number: u32,
    /// Its number in the fragment.
    index: u32,
    /// Whether the fragment has it on the other strand.
    reversed: bool,
}

/// Where a unitig is read from.
#[derive(Clone, Copy)]
#[repr(C, packed(8))]
pub struct UnitigStart<W: Word> {
    kmer: W,
    end: FragmentEnd,
    /// Saturating, which is enough to cut blocks by.
    kmers: u32,
}

/// The start of every unitig, in the order of the output. Cycles are cut open on the way.
pub fn starts<W: Word>(graph: &mut FragmentGraph<'_>, spread: Spread) -> Vec<UnitigStart<W>> {
    let count = graph.fragments.len();
    let visited: Vec<_> = (0..count).map(|_| AtomicBool::new(false)).collect();
    let mut starts = with_huge_pages(graph.paths());
    let turns: Vec<_> =
        (0..count).step_by(FRAGMENTS_PER_TURN).map(|start| start..count.min(start + FRAGMENTS_PER_TURN)).collect();
    let turns_at_once = if spread == Spread::Pool { TURNS_PER_THREAD * spread.threads() } else { 1 };
    for round in turns.chunks(turns_at_once) {
        let found = spread.map(round.to_vec(), |turn| {
            bitwise!(
                #[inline(always)]
                || walk::<W>(graph, turn, &visited),
            )
        });
        starts.extend(found.into_iter().flatten());
    }
    // What no walk from a loose end has reached lies on a cycle.
    for fragment in 0..count {
        if !visited[fragment].load(Relaxed) {
            starts.push(open_cycle(graph, 2 * fragment as FragmentEnd, &visited));
        }
    }
    spread.sort_by_key(&mut starts, |start| start.kmer);
    // Two threads may have walked one path from its two ends.
    starts.dedup_by_key(|start| start.end);
    starts
}

/// Walks each path that has a loose end among `fragments`, and chooses which of its two ends is its start.
#[inline(always)]
fn walk<W: Word>(
    graph: &FragmentGraph<'_>,
    fragments: std::ops::Range<usize>,
    visited: &[AtomicBool],
) -> Vec<UnitigStart<W>> {
    let mut starts = Vec::new();
    for fragment in fragments {
        let ends = [2 * fragment as FragmentEnd, 2 * fragment as FragmentEnd + 1];
        let Some(near) = ends.into_iter().find(|&end| graph.link(end) == NO_END) else { continue };
        if visited[fragment].load(Relaxed) {
            continue;
        }
        let mut far = near;
        let mut kmers = 0u32;
        for end in graph.path(near) {
            visited[end as usize / 2].store(true, Relaxed);
            far = end ^ 1;
            kmers = kmers.saturating_add(graph.fragments[end as usize / 2].kmers());
        }
        let (kmer, end) = (graph.first_kmer::<W>(near), near).min((graph.first_kmer(far), far));
        starts.push(UnitigStart { kmer, end, kmers });
    }
    starts
}

/// Turns the cycle through `start` into a path from its least k-mer.
fn open_cycle<W: Word>(graph: &mut FragmentGraph<'_>, start: FragmentEnd, visited: &[AtomicBool]) -> UnitigStart<W> {
    let k = graph.scheme.k();
    let mut kmers = 0u32;
    let mut least = CycleKmer { kmer: !W::default(), fragment_number: 0, index: 0, reversed: false };
    for (_, end) in graph.path(start).enumerate().take_while(|&(step, end)| step == 0 || end != start) {
        visited[end as usize / 2].store(true, Relaxed);
        let FragmentContents { superkmer, .. } = graph.read::<W>(graph.fragments[end as usize / 2]);
        kmers = kmers.saturating_add(superkmer.span.kmers);
        for (index, kmer) in (0..).zip(superkmer.kmers(graph.scheme)) {
            let canonical = kmer.canonical(k);
            least =
                least.min(CycleKmer { kmer: canonical, fragment_number: end / 2, index, reversed: kmer != canonical });
        }
    }
    // The cut is before that k-mer as it is read, which is after it in the fragment if that is on the other strand.
    let CycleKmer { kmer, fragment_number: number, index, reversed } = least;
    let fragment = graph.fragments[number as usize];
    let cut = index + u32::from(reversed);
    let set =
        |graph: &FragmentGraph<'_>, end: FragmentEnd, to: FragmentEnd| graph.links[end as usize].store(to, Relaxed);
    let end = if cut == 0 || cut == fragment.kmers() {
        let end = 2 * number + u32::from(reversed);
        set(graph, graph.link(end), NO_END);
        set(graph, end, NO_END);
        end
    } else {
        // The cut is inside the fragment, so its right part becomes a new fragment.
        let right = graph.fragments.len() as FragmentEnd;
        let next = graph.link(2 * number + 1);
        graph.fragments[number as usize] = fragment.part(0, cut);
        graph.fragments.push(fragment.part(cut, fragment.kmers() - cut));
        graph.links.extend([NO_END, next].map(AtomicU32::new));
        set(graph, next, 2 * right + 1);
        set(graph, 2 * number + 1, NO_END);
        if reversed { 2 * number + 1 } else { 2 * right }
    };
    UnitigStart { kmer, end, kmers }
}

/// Writes the unitigs with these starts into blocks.
pub fn spell<W: Word>(graph: &FragmentGraph<'_>, starts: &[UnitigStart<W>], spread: Spread) -> Vec<Block> {
    let groups = starts.split_inclusive({
        let mut kmers = 0;
        let mut unitigs = 0;
        move |start: &UnitigStart<W>| {
            kmers += u64::from(start.kmers);
            unitigs += 1;
            let full = kmers >= BLOCK_KMERS || unitigs >= BLOCK_UNITIGS;
            if full {
                kmers = 0;
                unitigs = 0;
            }
            full
        }
    });
    spread.map(groups.collect(), |starts| {
        bitwise!(
            #[inline(always)]
            || spell_block(graph, starts),
        )
    })
}

#[inline(always)]
fn spell_block<W: Word>(graph: &FragmentGraph<'_>, starts: &[UnitigStart<W>]) -> Block {
    let mut out = UnitigBuilder::default();
    let mut array = [0; 64];
    let scheme = graph.scheme;
    for (index, start) in starts.iter().enumerate() {
        if let Some(later) = starts.get(index + 2 * AHEAD) {
            prefetch(&graph.fragments, later.end as usize / 2);
            prefetch(&graph.links, later.end as usize);
            graph.prefetch_record(starts[index + AHEAD].end);
        }
        let mut kmers = 0;
        let mut overlap = 0;
        for end in graph.path(start.end) {
            let fragment = graph.fragments[end as usize / 2];
            let reversed = end % 2 == 1;
            let FragmentContents { superkmer, counts, record_kmers } = graph.read::<W>(fragment);
            let length = superkmer.span.bases(scheme);
            let bases =
                std::hint::select_unpredictable(reversed, superkmer.bases.reverse_complement(length), superkmer.bases);
            out.bases.push_bases(bases.skip(overlap), length - overlap);
            kmers += u64::from(superkmer.span.kmers);
            overlap = scheme.k() - 1;
            if let RecordCounts::Same(count) = counts {
                out.push_counts(count, superkmer.span.kmers.into());
                continue;
            }
            let counts =
                &counts.unpack(record_kmers, &mut array)[fragment.first() as usize..][..superkmer.span.kmers as usize];
            match reversed {
                true => counts.iter().rev().for_each(|&count| out.push_counts(count, 1)),
                false => counts.iter().for_each(|&count| out.push_counts(count, 1)),
            }
        }
        out.end_unitig(kmers);
    }
    out.finish()
}
