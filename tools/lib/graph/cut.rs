//! The second step: settles every node, one group of a shelf's homes at a time, and turns the fragments into patches.
//!
//! A fragment is cut into *segments* at the nodes that the [filter](super::filter) finds shared, and a stub is a
//! segment of one k-mer. Their ends [meet](super::meetings), and each path of linked segments becomes a patch. After
//! this step no branch is left to find: every open end of a patch has exactly one partner.

use super::crew::share_shelves;
use super::filter::{self, NodeFilter};
use super::fragment::{self, AWAY, Dealt, HAS_SETS, STUB, SetRun, set_runs};
use super::groups::{Groups, group_count};
use super::meetings::{Meetings, NO_END, SegmentEnd, Strings};
use super::patch::{Draft, EndKind};
use super::router::Router;
use super::shelves::Shelves;
use crate::format::block::Totals;
use crate::format::record::RecordCounts;
use crate::kmer::simd::tuned;
use crate::kmer::superkmer::Scheme;
use crate::kmer::word::{Bases, Word};
use crate::runtime::progress::Progress;
use crate::{Error, Result};
use std::hint::select_unpredictable;

/// A segment adds at most this many bases to a patch, and one more closes a cycle.
const MOST_ADDED_BASES: u32 = 64;
/// The homes of a shelf are cut in groups of about this many k-mers, whose tables fit in a core's nearest caches.
const KMERS_PER_GROUP: u64 = 4096;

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
    let resident_bytes = shelf.payload_bytes + shelf.records * Groups::<Resident<W>>::BYTES_PER_ITEM;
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
            routers[..threads].iter_mut().map(|router| (ShelfCutter::<W>::new(strings), router)).collect();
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
                |scheme| cutter.cut(totals, router, scheme),
            )
        })?;
    }
    Ok(())
}

/// One thread's working space for a shelf.
struct ShelfCutter<W: Word> {
    records: Vec<u8>,
    /// For each group of homes its fragments, and then its stubs. Kept apart, they make branches easy to foresee.
    residents: Groups<Resident<W>>,
    cutter: Cutter<W>,
}

impl<W: Word> ShelfCutter<W> {
    fn new(strings: Strings) -> Self {
        Self { records: Vec::new(), residents: Groups::default(), cutter: Cutter::new(strings) }
    }

    /// Cuts the shelf whose records are loaded.
    #[inline(always)]
    fn cut(&mut self, totals: Totals, router: &mut Router<'_>, scheme: Scheme) -> Result<()> {
        let groups = group_count(totals.kmers, KMERS_PER_GROUP);
        self.residents.reset(2 * groups, totals.records as usize);
        self.read(groups, scheme)?;
        self.residents.sort();
        for number in 0..groups {
            let group = Group { records: &self.records, residents: self.residents.get(2 * number..2 * number + 2) };
            self.cutter.sift(group.residents, scheme.k());
            self.cutter.link(group.residents, scheme.k())?;
            self.cutter.walk(group, router, scheme)?;
        }
        Ok(())
    }

    /// Decodes the records, and gives each to the group of its home.
    #[inline(always)]
    fn read(&mut self, groups: usize, scheme: Scheme) -> Result<()> {
        // The top bits of a home have chosen the shelf.
        let group_of = |home: u64| home as usize & (groups - 1);
        let mut rest = &self.records[..];
        while !rest.is_empty() {
            let offset = (self.records.len() - rest.len()) as u32;
            match Dealt::<W>::take(&mut rest, scheme)? {
                Dealt::Stub(kmer) => {
                    let bases = kmer.widen();
                    let stub = Resident { bases, count: 0, offset, kmers: 1, flags: STUB, has_details: false };
                    self.residents.push(2 * group_of(fragment::node_home(kmer.skip(1), scheme)) + 1, stub);
                }
                Dealt::Fragment { flags, record, .. } => {
                    let bases = record.superkmer.bases;
                    let kmers = record.superkmer.span.kmers as u8;
                    let count = if let RecordCounts::Same(count) = record.counts { count } else { 0 };
                    let has_details = count == 0 || flags & HAS_SETS != 0;
                    let group = group_of(fragment::fragment_home(&record.superkmer, scheme));
                    self.residents.push(2 * group, Resident { bases, count, offset, kmers, flags, has_details });
                }
            }
        }
        Ok(())
    }
}

/// The residents of some homes.
#[derive(Clone, Copy)]
struct Group<'a, W: Word> {
    /// The records of the whole shelf.
    records: &'a [u8],
    residents: &'a [Resident<W>],
}

/// One thread's working space for a group.
struct Cutter<W: Word> {
    filter: NodeFilter,
    segments: Vec<Segment>,
    meetings: Meetings<W>,
    visited: Vec<bool>,
    draft: Draft,
}

impl<W: Word> Cutter<W> {
    fn new(strings: Strings) -> Self {
        Self {
            filter: NodeFilter::default(),
            segments: Vec::new(),
            meetings: Meetings::new(strings),
            visited: Vec::new(),
            draft: Draft::default(),
        }
    }

    /// Shows the nodes of the residents to the filter.
    #[inline(always)]
    fn sift(&mut self, residents: &[Resident<W>], k: u32) {
        let node_bases = k - 1;
        self.filter.reset(residents.iter().map(|resident| usize::from(resident.kmers)).sum());
        for &Resident { bases, kmers, flags, .. } in residents {
            self.filter.add_end(W::narrow(bases.skip(kmers.into())), node_bases);
            if flags != STUB {
                self.filter.add_end(W::narrow(bases).first(node_bases), node_bases);
                self.filter.add_inner(bases, kmers.into(), node_bases);
            }
        }
    }

    /// Cuts the residents into segments, and links those.
    #[inline(always)]
    fn link(&mut self, residents: &[Resident<W>], k: u32) -> Result<()> {
        self.meetings.reset(residents.len() + self.filter.settle());
        self.segments.clear();
        let mut inner_nodes = 0;
        for (number, resident) in (0..).zip(residents) {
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
                self.meetings.bring(end, first_outward, ends[0] == EndKind::Closed);
                // Both ends of a k-mer that is its own reverse complement are one and the same way out.
                let is_own_way = first_outward != last_outward;
                self.meetings.bring(end + 1, last_outward, (ends[1] == EndKind::Closed) & is_own_way);
                self.segments.push(Segment {
                    resident: number,
                    first: first as u8,
                    kmers: (last + 1 - first) as u8,
                    ends,
                });
                first = last + 1;
            }
            if self.meetings.is_crowded() || number as usize + 1 == residents.len() {
                self.meetings.settle(k)?;
            }
        }
        Ok(())
    }

    /// Sends a patch for each path of segments, and then for each cycle.
    #[inline(always)]
    fn walk(&mut self, group: Group<'_, W>, router: &mut Router<'_>, scheme: Scheme) -> Result<()> {
        self.visited.clear();
        self.visited.resize(self.segments.len(), false);
        for wants_cycles in [false, true] {
            if wants_cycles && !self.visited.contains(&false) {
                break;
            }
            for segment in 0..self.segments.len() {
                let end = 2 * segment as SegmentEnd;
                let start = end + SegmentEnd::from(self.meetings.link(end) != NO_END);
                if !self.visited[segment] & (wants_cycles | (self.meetings.link(start) == NO_END)) {
                    self.follow(group, start, wants_cycles, router, scheme)?;
                }
            }
        }
        Ok(())
    }

    /// Sends the path or the cycle that comes into a segment by `start`.
    #[inline(always)]
    fn follow(
        &mut self,
        group: Group<'_, W>,
        start: SegmentEnd,
        is_cycle: bool,
        router: &mut Router<'_>,
        scheme: Scheme,
    ) -> Result<()> {
        let k = scheme.k();
        let first_end = self.segments[start as usize / 2].ends[start as usize % 2];
        self.draft.start(if is_cycle { EndKind::Owner } else { first_end });
        let mut end = start;
        let mut overlap = 0;
        loop {
            let segment = self.segments[end as usize / 2];
            let resident = &group.residents[segment.resident as usize];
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
            if resident.has_details {
                add_details::<W>(
                    &group.records[resident.offset as usize..],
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
