//! Cuts one group of homes.
//!
//! A fragment is cut into *segments* at the nodes that the [filter](super::filter) finds shared, and a visitor is one
//! segment. Their ends [meet](super::meetings), and each [path](super::paths) of linked segments becomes a patch.

use super::carry::Destinations;
use super::filter::{self, NodeFilter};
use super::fragment::{self, Dealt};
use super::homes::Homes;
use super::meetings::{Meetings, SegmentEnd, Strings};
use super::patch::EndKind;
use super::paths::{Linked, Segment, Walker};
use super::router::Router;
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
    walker: Walker,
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
            walker: Walker::default(),
        }
    }

    /// The memory that it takes to cut a group of these records into this many segments.
    pub fn bytes_for(group: Totals, segments: u64) -> u64 {
        let segment_bytes = size_of::<Segment>() as u64
            + Walker::BYTES_PER_SEGMENT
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
        let linked = Linked {
            records: group.records,
            segments: &self.segments,
            meetings: &self.meetings,
            destinations: &self.destinations,
        };
        self.walker.walk(&linked, router, homes.waves, scheme)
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
}
