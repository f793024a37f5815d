//! The second step: settles every node, one shelf of homes at a time, and turns the fragments into patches.
//!
//! A fragment is cut into *segments* at the nodes that the [filter](super::filter) finds shared, and a stub is a
//! segment of one k-mer. Their ends [meet](super::meetings), and each path of linked segments becomes a patch. After
//! this step no branch is left to find: every open end of a patch has exactly one partner.

use super::crew::share_shelves;
use super::filter::{self, NodeFilter};
use super::fragment::{AWAY, Dealt, HAS_SETS, STUB, SetRun, set_runs};
use super::meetings::{Meetings, NO_END, SegmentEnd, Strings};
use super::patch::{Draft, EndKind};
use super::router::Router;
use super::shelves::Shelves;
use crate::format::block::Totals;
use crate::format::record::RecordCounts;
use crate::kmer::simd::{prefetch, tuned};
use crate::kmer::superkmer::Scheme;
use crate::kmer::word::{Bases, Word};
use crate::runtime::progress::Progress;
use crate::{Error, Result};
use std::hint::select_unpredictable;

/// A segment adds at most this many bases to a patch, and one more closes a cycle.
const MOST_ADDED_BASES: u32 = 64;
/// How far ahead the walk prefetches: enough segments to take longer than a read from memory.
const SEGMENTS_AHEAD: usize = 8;

/// A fragment or a stub, as it was read.
#[derive(Clone, Copy)]
struct Resident<W: Word> {
    bases: W::Wide,
    /// The count of each of its k-mers, unless `has_details`.
    count: u64,
    /// Where its record starts.
    offset: u32,
    kmers: u8,
    flags: u8,
    /// Whether its record must be read again, for counts that differ or for samples.
    has_details: bool,
}

/// Some k-mers of a resident.
#[derive(Clone, Copy)]
struct Segment {
    resident: u32,
    first: u8,
    kmers: u8,
    /// What each end is if it has no link.
    ends: [EndKind; 2],
}

/// The most memory that cutting a shelf can take, which it does if every node is shared.
pub fn most_bytes<W: Word>(shelf: Totals) -> u64 {
    bytes_with::<W>(shelf, shelf.kmers)
}

/// The memory that cutting a shelf takes when few of its nodes are branches.
pub fn usual_bytes<W: Word>(shelf: Totals) -> u64 {
    bytes_with::<W>(shelf, shelf.kmers.min(shelf.records + shelf.kmers / 8))
}

fn bytes_with<W: Word>(shelf: Totals, segments: u64) -> u64 {
    let segment_bytes = size_of::<Segment>() as u64 + 1 + Meetings::<W>::BYTES_PER_SEGMENT;
    let resident_bytes = shelf.payload_bytes + shelf.records * size_of::<Resident<W>>() as u64;
    resident_bytes + shelf.kmers * filter::BYTES_PER_KMER + segments * segment_bytes
}

/// Cuts and empties all the shelves. Those too large for one thread's share of `work_bytes` are cut one at a time.
pub fn run<W: Word>(
    dealt: &Shelves<'_>,
    routers: &mut [Router<'_>],
    strings: Strings,
    scheme: Scheme,
    work_bytes: u64,
    progress: &Progress,
) -> Result<()> {
    let thread_bytes = work_bytes / routers.len() as u64;
    let (small, large): (Vec<_>, Vec<_>) =
        dealt.all().partition(|&shelf| most_bytes::<W>(dealt.totals(shelf)) <= thread_bytes);
    for (shelves, threads) in [(small, routers.len()), (large, 1)] {
        let mut workers: Vec<_> =
            routers[..threads].iter_mut().map(|router| (Cutter::<W>::new(strings), router)).collect();
        share_shelves(&mut workers, &mut shelves.into_iter(), &|(cutter, router), shelf| {
            let totals = dealt.totals(shelf);
            if totals.payload_bytes.max(2 * totals.kmers) >= NO_END.into() {
                return Err(Error::failure("too many k-mers share a few minimizers; build with a larger -m"));
            }
            dealt.load(shelf, &mut cutter.records)?;
            dealt.clear(shelf);
            progress.advance(totals.payload_bytes);
            tuned!(
                scheme,
                W,
                #[inline(always)]
                |scheme| {
                    cutter.read(totals, scheme)?;
                    cutter.link(scheme.k())?;
                    cutter.walk(router, scheme)
                },
            )
        })?;
    }
    Ok(())
}

/// One thread's working space.
struct Cutter<W: Word> {
    records: Vec<u8>,
    residents: Vec<Resident<W>>,
    filter: NodeFilter,
    segments: Vec<Segment>,
    meetings: Meetings<W>,
    visited: Vec<bool>,
    draft: Draft,
}

impl<W: Word> Cutter<W> {
    fn new(strings: Strings) -> Self {
        Self {
            records: Vec::new(),
            residents: Vec::new(),
            filter: NodeFilter::default(),
            segments: Vec::new(),
            meetings: Meetings::new(strings),
            visited: Vec::new(),
            draft: Draft::default(),
        }
    }

    /// Decodes the records, and shows their nodes to the filter.
    #[inline(always)]
    fn read(&mut self, totals: Totals, scheme: Scheme) -> Result<()> {
        let node_bases = scheme.k() - 1;
        self.filter.reset(totals.kmers as usize);
        self.residents.clear();
        let mut rest = &self.records[..];
        while !rest.is_empty() {
            let offset = (self.records.len() - rest.len()) as u32;
            let resident = match Dealt::<W>::take(&mut rest, scheme)? {
                Dealt::Stub(kmer) => {
                    self.filter.add_end(kmer.skip(1), node_bases);
                    Resident { bases: kmer.widen(), count: 0, offset, kmers: 1, flags: STUB, has_details: false }
                }
                Dealt::Fragment { flags, record, .. } => {
                    let bases = record.superkmer.bases;
                    let kmers = record.superkmer.span.kmers;
                    self.filter.add_end(W::narrow(bases).first(node_bases), node_bases);
                    self.filter.add_end(W::narrow(bases.skip(kmers)), node_bases);
                    self.filter.add_inner(bases, kmers, node_bases);
                    let count = if let RecordCounts::Same(count) = record.counts { count } else { 0 };
                    let has_details = count == 0 || flags & HAS_SETS != 0;
                    Resident { bases, count, offset, kmers: kmers as u8, flags, has_details }
                }
            };
            self.residents.push(resident);
        }
        Ok(())
    }

    /// Cuts the residents into segments, and links those.
    #[inline(always)]
    fn link(&mut self, k: u32) -> Result<()> {
        self.meetings.reset(self.residents.len() + self.filter.settle());
        self.segments.clear();
        let mut inner_nodes = 0;
        for (number, resident) in (0..).zip(&self.residents) {
            let all_kmers = u32::from(resident.kmers);
            let kind = |flag: u8, kind| select_unpredictable(resident.flags & flag != 0, kind, EndKind::Closed);
            let first_end = select_unpredictable(resident.flags == STUB, EndKind::Stub, kind(AWAY[0], EndKind::Owner));
            // Bit i is set if a segment ends after k-mer i.
            let mut cuts = self.filter.shared(inner_nodes, all_kmers - 1) | 1 << (all_kmers - 1);
            inner_nodes += all_kmers as usize - 1;
            let mut first = 0;
            while cuts != 0 {
                let last = cuts.trailing_zeros();
                cuts &= cuts - 1;
                let ends = [
                    if first == 0 { first_end } else { EndKind::Closed },
                    if cuts == 0 { kind(AWAY[1], EndKind::Owner) } else { EndKind::Closed },
                ];
                let end = 2 * self.segments.len() as SegmentEnd;
                let first_outward = W::narrow(resident.bases.skip(first)).reverse_complement(k);
                let last_outward = W::narrow(resident.bases.skip(last)).first(k);
                if ends[0] == EndKind::Closed {
                    self.meetings.meet(end, first_outward, k)?;
                }
                // Both ends of a k-mer that is its own reverse complement are one and the same way out.
                if ends[1] == EndKind::Closed && first_outward != last_outward {
                    self.meetings.meet(end + 1, last_outward, k)?;
                }
                self.segments.push(Segment {
                    resident: number,
                    first: first as u8,
                    kmers: (last + 1 - first) as u8,
                    ends,
                });
                first = last + 1;
            }
        }
        Ok(())
    }

    /// Sends a patch for each path of segments, and then for each cycle.
    #[inline(always)]
    fn walk(&mut self, router: &mut Router<'_>, scheme: Scheme) -> Result<()> {
        self.visited.clear();
        self.visited.resize(self.segments.len(), false);
        for wants_cycles in [false, true] {
            for segment in 0..self.segments.len() {
                if !wants_cycles {
                    self.prefetch_partners(segment);
                }
                if self.visited[segment] {
                    continue;
                }
                let end = 2 * segment as SegmentEnd;
                let start = end + SegmentEnd::from(self.meetings.link(end) != NO_END);
                if wants_cycles || self.meetings.link(start) == NO_END {
                    self.follow(start, wants_cycles, router, scheme)?;
                }
            }
        }
        Ok(())
    }

    /// Asks for the segments that later ones are linked to, and then for their residents.
    #[inline(always)]
    fn prefetch_partners(&self, segment: usize) {
        let last = self.segments.len() - 1;
        // An end with no link stands for the last segment, which spares a branch.
        let partner = |ahead: usize, side: usize| {
            (self.meetings.link((2 * last.min(segment + ahead) + side) as SegmentEnd) as usize / 2).min(last)
        };
        for side in 0..2 {
            let far = partner(2 * SEGMENTS_AHEAD, side);
            prefetch(&self.segments, far);
            self.meetings.prefetch(2 * far as SegmentEnd);
            prefetch(&self.residents, self.segments[partner(SEGMENTS_AHEAD, side)].resident as usize);
        }
    }

    /// Sends the path or the cycle that comes into a segment by `start`.
    #[inline(always)]
    fn follow(&mut self, start: SegmentEnd, is_cycle: bool, router: &mut Router<'_>, scheme: Scheme) -> Result<()> {
        let k = scheme.k();
        let first_end = self.segments[start as usize / 2].ends[start as usize % 2];
        self.draft.start(if is_cycle { EndKind::Owner } else { first_end });
        let mut end = start;
        let mut overlap = 0;
        loop {
            let segment = self.segments[end as usize / 2];
            let resident = &self.residents[segment.resident as usize];
            let reversed = end % 2 == 1;
            let length = u32::from(segment.kmers) + k - 1;
            let bases = resident.bases.skip(segment.first.into());
            let bases = select_unpredictable(reversed, bases.reverse_complement(length), bases);
            if std::mem::replace(&mut self.visited[end as usize / 2], true) {
                // A cycle is opened by making its first k-mer a junction, with the stub at its last end.
                self.draft.push_bases(bases.skip(overlap), 1);
                self.draft.ends[1] = EndKind::Stub;
                break;
            }
            if self.draft.is_full(MOST_ADDED_BASES) {
                self.split_path(router, k)?;
            }
            self.draft.push_bases(bases.skip(overlap), length - overlap);
            let resident = &self.residents[segment.resident as usize];
            if resident.has_details {
                add_details::<W>(
                    &self.records[resident.offset as usize..],
                    segment,
                    reversed,
                    &mut self.draft,
                    scheme,
                )?;
            } else {
                self.draft.sum += u128::from(resident.count) * u128::from(segment.kmers);
            }
            self.draft.ends[1] = segment.ends[usize::from(!reversed)];
            overlap = k - 1;
            end = self.meetings.link(end ^ 1);
            if end == NO_END {
                break;
            }
        }
        router.send::<W>(&self.draft.patch())
    }

    /// Sends the patch so far, and goes on with one that has its last k-mer as a stub.
    #[cold]
    fn split_path(&mut self, router: &mut Router<'_>, k: u32) -> Result<()> {
        self.draft.ends[1] = EndKind::Owner;
        let last = self.draft.patch().end_kmer::<W>(1, k);
        router.send::<W>(&self.draft.patch())?;
        self.draft.start(EndKind::Stub);
        self.draft.push_bases(last.widen(), k);
        Ok(())
    }
}

/// Adds a segment's counts and samples from its record.
#[inline(always)]
fn add_details<W: Word>(
    mut record: &[u8],
    segment: Segment,
    reversed: bool,
    draft: &mut Draft,
    scheme: Scheme,
) -> Result<()> {
    let Dealt::Fragment { record, sets, .. } = Dealt::<W>::take(&mut record, scheme)? else { return Ok(()) };
    let all_kmers = record.superkmer.span.kmers;
    let wanted = usize::from(segment.first)..usize::from(segment.first + segment.kmers);
    draft.sum += match record.counts {
        RecordCounts::Each(bytes) if bytes.len() == all_kmers as usize => {
            bytes[wanted.clone()].iter().map(|&count| u32::from(count)).sum::<u32>().into()
        }
        counts => {
            counts.unpack(all_kmers, &mut [0; _])[wanted.clone()].iter().map(|&count| u128::from(count)).sum::<u128>()
        }
    };
    if !sets.is_empty() {
        let mut set_of_kmer = [0; 64];
        let mut filled = 0;
        for SetRun { set, kmers } in set_runs(sets) {
            set_of_kmer[filled..][..kmers as usize].fill(set);
            filled += kmers as usize;
        }
        let own = &mut set_of_kmer[wanted];
        if reversed {
            own.reverse();
        }
        own.chunk_by(|a, b| a == b).for_each(|run| draft.push_samples(SetRun { set: run[0], kmers: run.len() as u32 }));
    }
    Ok(())
}
