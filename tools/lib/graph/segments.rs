//! Cuts one group of homes.
//!
//! A fragment is cut into *segments* at the nodes that the [filter](super::filter) finds shared, and a visitor is one
//! segment. Their ends [meet](super::meetings), and each path of linked segments becomes a patch.

use super::carry::{self, Destinations, NO_SHELF};
use super::filter::{self, NodeFilter};
use super::fragment::{self, Dealt, SetRun, set_runs};
use super::homes::Homes;
use super::meetings::{Meetings, NO_END, SegmentEnd, Strings};
use super::patch::{Draft, EndKind};
use super::router::Router;
use super::waves::Waves;
use crate::Result;
use crate::format::block::Totals;
use crate::format::record::RecordCounts;
use crate::kmer::superkmer::Scheme;
use crate::kmer::word::{Bases, Word};
use std::hint::select_unpredictable;
use std::ops::Range;

/// Up to this count, the counts of a fragment's k-mers add up to a [`Segment::sum`].
const MOST_PLAIN_COUNT: u64 = u32::MAX as u64 / 64;

/// The records of some homes.
pub struct Group<'a> {
    /// The records of the whole shelf.
    pub records: &'a [u8],
    /// Where the fragments of these homes lie among them.
    pub fragments: Range<usize>,
    /// Where their stubs and carried patches lie.
    pub visitors: Range<usize>,
}

/// A fragment, as it was read.
#[derive(Clone, Copy)]
struct Fragment<W: Word> {
    bases: W::Wide,
    /// Where its record starts.
    offset: u32,
    /// The count of each of its k-mers, unless `has_details`.
    count: u32,
    kmers: u8,
    ends: [EndKind; 2],
    has_details: bool,
}

/// A stub or a carried patch, at its node.
#[derive(Clone, Copy)]
struct Visitor<W> {
    /// Its k-mer there, read towards the node.
    outward: W,
    end: SegmentEnd,
    /// What its other end is.
    far_kind: EndKind,
    /// The node there, if that is unsettled.
    far_node: W,
}

/// Some of the bases of a record.
#[derive(Clone, Copy)]
struct Segment {
    /// Where the record starts.
    offset: u32,
    /// The sum of its counts, unless `has_details`.
    sum: u32,
    /// Where its bases start, counted in bases from the start of the record.
    first_base: u16,
    bases: u16,
    /// What each end is if it has no link.
    ends: [EndKind; 2],
    /// Whether the record must be read again, for counts that differ or are large, or for samples.
    has_details: bool,
}

/// One thread's working space for a group.
pub struct Cutter<W: Word> {
    fragments: Vec<Fragment<W>>,
    visitors: Vec<Visitor<W>>,
    end_nodes: Vec<W>,
    filter: NodeFilter,
    /// Those of the visitors, and then those of the fragments.
    segments: Vec<Segment>,
    meetings: Meetings<W>,
    destinations: Destinations<W>,
    visited: Vec<bool>,
    draft: Draft,
}

impl<W: Word> Cutter<W> {
    /// A cutter that takes no memory yet.
    pub fn new(strings: Strings) -> Self {
        Self {
            fragments: Vec::new(),
            visitors: Vec::new(),
            end_nodes: Vec::new(),
            filter: NodeFilter::default(),
            segments: Vec::new(),
            meetings: Meetings::new(strings),
            destinations: Destinations::default(),
            visited: Vec::new(),
            draft: Draft::default(),
        }
    }

    /// The memory that it takes to cut a group of these records into this many segments.
    pub fn bytes_for(group: Totals, segments: u64) -> u64 {
        let segment_bytes = (size_of::<Segment>() + size_of::<bool>()) as u64
            + Meetings::<W>::BYTES_PER_SEGMENT
            + Destinations::<W>::BYTES_PER_SEGMENT;
        let end_bytes = W::BYTES as u64 + filter::BYTES_PER_END + Destinations::<W>::BYTES_PER_END;
        let record_bytes = size_of::<Fragment<W>>().max(size_of::<Visitor<W>>()) as u64 + 2 * end_bytes;
        group.records * record_bytes + group.kmers * filter::BYTES_PER_KMER + segments * segment_bytes
    }

    /// Settles the nodes of a group, and sends on its patches.
    #[inline(always)]
    pub fn cut(&mut self, group: Group<'_>, router: &mut Router<'_>, homes: Homes, scheme: Scheme) -> Result<()> {
        self.read_visitors(group.records, group.visitors, scheme)?;
        self.read_fragments(group.records, group.fragments, scheme)?;
        self.sift(scheme.k());
        self.link(scheme)?;
        self.destinations.find(self.segments.len(), homes, scheme);
        self.visited.clear();
        self.visited.resize(self.segments.len(), false);
        // Nearly every path has one segment of a fragment. Those come first, so that this branch is easy to foresee.
        for segment in (0..self.segments.len()).rev() {
            if !self.visited[segment] {
                self.follow(group.records, segment, router, homes.waves, scheme)?;
            }
        }
        Ok(())
    }

    /// Makes a segment of each visitor.
    #[inline(always)]
    fn read_visitors(&mut self, records: &[u8], range: Range<usize>, scheme: Scheme) -> Result<()> {
        let k = scheme.k();
        self.visitors.clear();
        self.segments.clear();
        let mut rest = &records[range.start..];
        while records.len() - rest.len() < range.end {
            let offset = (records.len() - rest.len()) as u32;
            let first_end = 2 * self.segments.len() as SegmentEnd;
            match Dealt::<W>::take(&mut rest, scheme)? {
                Dealt::Carried(patch) => {
                    let marked_end = patch.marked_end;
                    let kind = |end: usize| select_unpredictable(end == marked_end, EndKind::Closed, patch.ends[end]);
                    self.segments.push(Segment {
                        offset,
                        sum: patch.sum as u32,
                        first_base: (fragment::FLAG_BASES + patch.bases_before()) as u16,
                        bases: patch.bases as u16,
                        ends: [kind(0), kind(1)],
                        has_details: patch.has_notes() | u32::try_from(patch.sum).is_err(),
                    });
                    let end = first_end + marked_end as SegmentEnd;
                    self.visitors.push(Visitor {
                        outward: patch.outward(marked_end, k),
                        end,
                        far_kind: select_unpredictable(marked_end == 0, patch.ends[1], patch.ends[0]),
                        far_node: patch.end_node(marked_end ^ 1, k),
                    });
                }
                Dealt::Stub(outward) => {
                    self.segments.push(Segment {
                        offset,
                        sum: 0,
                        first_base: fragment::FLAG_BASES as u16,
                        bases: k as u16,
                        ends: [EndKind::Stub, EndKind::Closed],
                        has_details: false,
                    });
                    self.visitors.push(Visitor {
                        outward,
                        end: first_end + 1,
                        far_kind: EndKind::Stub,
                        far_node: W::default(),
                    });
                }
                Dealt::Fragment { .. } => unreachable!("fragments are sorted apart"),
            }
        }
        Ok(())
    }

    #[inline(always)]
    fn read_fragments(&mut self, records: &[u8], range: Range<usize>, scheme: Scheme) -> Result<()> {
        self.fragments.clear();
        let mut rest = &records[range.start..];
        while records.len() - rest.len() < range.end {
            let offset = (records.len() - rest.len()) as u32;
            let Dealt::Fragment { ends, record, sets } = Dealt::<W>::take(&mut rest, scheme)? else {
                unreachable!("visitors are sorted apart");
            };
            let count = match record.counts {
                RecordCounts::Same(count) if count <= MOST_PLAIN_COUNT => count as u32,
                _ => 0,
            };
            let bases = record.superkmer.bases;
            let kmers = record.superkmer.span.kmers as u8;
            let has_details = count == 0 || !sets.is_empty();
            self.fragments.push(Fragment { bases, offset, count, kmers, ends, has_details });
        }
        Ok(())
    }

    /// Shows the nodes to the filter.
    #[inline(always)]
    fn sift(&mut self, k: u32) {
        let node_bases = k - 1;
        let kmers: usize = self.fragments.iter().map(|fragment| usize::from(fragment.kmers)).sum();
        self.filter.reset(kmers + self.visitors.len());
        self.end_nodes.clear();
        self.end_nodes.extend(self.visitors.iter().map(|visitor| visitor.outward.skip(1)));
        self.end_nodes.extend(self.fragments.iter().map(|fragment| W::narrow(fragment.bases)));
        self.end_nodes
            .extend(self.fragments.iter().map(|fragment| W::narrow(fragment.bases.skip(fragment.kmers.into()))));
        self.filter.add_ends(&self.end_nodes, node_bases);
        for &Fragment { bases, kmers, .. } in &self.fragments {
            self.filter.add_inner(bases, kmers.into(), node_bases);
        }
    }

    /// Cuts the fragments into segments, and links all segments.
    #[inline(always)]
    fn link(&mut self, scheme: Scheme) -> Result<()> {
        let k = scheme.k();
        self.meetings.reset(self.visitors.len() + self.fragments.len() + self.filter.settle());
        self.destinations.reset(self.visitors.len() + 2 * self.fragments.len());
        for visitor in &self.visitors {
            self.destinations.note(visitor.end ^ 1, visitor.far_kind, visitor.far_node);
            self.meetings.meet(visitor.end, visitor.outward, k)?;
        }
        let mut inner_nodes = 0;
        for fragment in &self.fragments {
            let all_kmers = u32::from(fragment.kmers);
            // Bit i is set if a segment ends after k-mer i.
            let mut cuts = self.filter.shared(inner_nodes, all_kmers - 1) | 1 << (all_kmers - 1);
            inner_nodes += all_kmers as usize - 1;
            let mut first = 0;
            while cuts != 0 {
                let last = cuts.trailing_zeros();
                cuts &= cuts - 1;
                let ends = [
                    if first == 0 { fragment.ends[0] } else { EndKind::Closed },
                    if cuts == 0 { fragment.ends[1] } else { EndKind::Closed },
                ];
                let end = 2 * self.segments.len() as SegmentEnd;
                let first_kmer = W::narrow(fragment.bases.skip(first));
                let first_outward = first_kmer.reverse_complement(k);
                let last_outward = W::narrow(fragment.bases.skip(last)).first(k);
                self.meetings.bring(end, first_outward, ends[0] == EndKind::Closed);
                // Both ends of a k-mer that is its own reverse complement are one and the same way out.
                let is_own_way = first_outward != last_outward;
                self.meetings.bring(end + 1, last_outward, (ends[1] == EndKind::Closed) & is_own_way);
                self.destinations.note(end, ends[0], first_kmer);
                self.destinations.note(end + 1, ends[1], last_outward.skip(1));
                let kmers = last + 1 - first;
                self.segments.push(Segment {
                    offset: fragment.offset,
                    sum: fragment.count * kmers,
                    first_base: (fragment::bases_before(scheme) + first) as u16,
                    bases: (kmers + k - 1) as u16,
                    ends,
                    has_details: fragment.has_details,
                });
                first = last + 1;
            }
            if self.meetings.is_crowded() {
                self.meetings.settle(k)?;
            }
        }
        self.meetings.settle(k)
    }

    /// The end by which the path of a segment comes into its first segment. `None` if the path is a cycle.
    #[inline(always)]
    fn path_start(&self, segment: usize) -> Option<SegmentEnd> {
        let own_end = 2 * segment as SegmentEnd;
        // Most paths start here or one step back, and no branch could foresee which.
        let before = self.meetings.link(own_end);
        let mut start = select_unpredictable(before == NO_END, own_end, before ^ 1);
        while self.meetings.link(start) != NO_END {
            if start == own_end {
                return None;
            }
            start = self.meetings.link(start) ^ 1;
        }
        Some(start)
    }

    /// Sends on the path or the cycle that a segment lies on.
    #[inline(always)]
    fn follow(
        &mut self,
        records: &[u8],
        segment: usize,
        router: &mut Router<'_>,
        waves: Waves,
        scheme: Scheme,
    ) -> Result<()> {
        let k = scheme.k();
        let path_start = self.path_start(segment);
        let mut end = path_start.unwrap_or(2 * segment as SegmentEnd);
        let first_end = self.segments[end as usize / 2].ends[end as usize % 2];
        self.draft.start(if path_start.is_some() { first_end } else { EndKind::Owner });
        let mut shelves = [self.destinations.shelf(end), NO_SHELF];
        let mut overlap = 0;
        loop {
            let segment = &self.segments[end as usize / 2];
            let record = &records[segment.offset as usize..];
            let reversed = end % 2 == 1;
            let first_base = u32::from(segment.first_base);
            let bases = first_base..first_base + u32::from(segment.bases);
            if std::mem::replace(&mut self.visited[end as usize / 2], true) {
                // A cycle is opened by making its first k-mer a junction, with the stub at its last end.
                self.draft.push_packed(record, first_base..first_base + k, false, overlap);
                self.draft.ends[1] = EndKind::Stub;
                break;
            }
            if self.draft.is_full(segment.bases.into()) {
                split_path::<W>(&mut self.draft, std::mem::replace(&mut shelves[0], NO_SHELF), router, waves)?;
            }
            if segment.has_details {
                add_details::<W>(record, segment, reversed, &mut self.draft, scheme)?;
            } else {
                self.draft.sum += u128::from(segment.sum);
            }
            self.draft.push_packed(record, bases, reversed, overlap);
            self.draft.ends[1] = segment.ends[usize::from(!reversed)];
            shelves[1] = self.destinations.shelf(end ^ 1);
            overlap = k - 1;
            end = self.meetings.link(end ^ 1);
            if end == NO_END {
                break;
            }
        }
        carry::send::<W>(&mut self.draft, shelves, router, waves)
    }
}

/// Sends the patch so far, and goes on with one that has its last k-mer as a stub.
#[cold]
fn split_path<W: Word>(draft: &mut Draft, first_shelf: u16, router: &mut Router<'_>, waves: Waves) -> Result<()> {
    draft.ends[1] = EndKind::Owner;
    let last = draft.patch().end_kmer::<W>(1, router.k);
    carry::send::<W>(draft, [first_shelf, NO_SHELF], router, waves)?;
    draft.start(EndKind::Stub);
    draft.push_bases(last.widen(), router.k);
    Ok(())
}

/// Adds a segment's counts and samples from its record.
#[inline(always)]
fn add_details<W: Word>(
    mut record: &[u8],
    segment: &Segment,
    reversed: bool,
    draft: &mut Draft,
    scheme: Scheme,
) -> Result<()> {
    let (record, sets) = match Dealt::<W>::take(&mut record, scheme)? {
        Dealt::Fragment { record, sets, .. } => (record, sets),
        Dealt::Carried(patch) => {
            draft.push_details(&patch, reversed, scheme.k() - 1);
            return Ok(());
        }
        Dealt::Stub(_) => return Ok(()),
    };
    let all_kmers = record.superkmer.span.kmers;
    let first = usize::from(segment.first_base) - fragment::bases_before(scheme) as usize;
    let wanted = first..first + usize::from(segment.bases) + 1 - scheme.k() as usize;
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
