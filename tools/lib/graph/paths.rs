//! Makes a patch of each path and each cycle of linked segments, and sends it on.

use super::carry::{self, Destinations, NO_SHELF};
use super::fragment::{self, Dealt, set_runs};
use super::meetings::{Meetings, NO_END, SegmentEnd};
use super::patch::{Draft, EndKind};
use super::router::Router;
use super::sets::SetRun;
use super::waves::Waves;
use crate::Result;
use crate::format::record::RecordCounts;
use crate::kmer::superkmer::Scheme;
use crate::kmer::word::Word;
use std::hint::select_unpredictable;

/// Some of the bases of a record.
#[derive(Clone, Copy)]
pub struct Segment {
    /// Where the record starts.
    pub offset: u32,
    /// The sum of its counts, unless `has_details`.
    pub sum: u32,
    /// Where its bases start, counted in bases from the start of the record.
    pub first_base: u16,
    /// How many they are.
    pub bases: u16,
    /// What each end is if it has no link.
    pub ends: [EndKind; 2],
    /// Whether the record must be read again, for counts that differ or are large, or for samples.
    pub has_details: bool,
}

/// The segments of one group, once their nodes are settled.
pub struct Linked<'a, W> {
    /// The records of the whole shelf.
    pub records: &'a [u8],
    /// Those of the visitors, and then those of the fragments.
    pub segments: &'a [Segment],
    /// Their links.
    pub meetings: &'a Meetings<W>,
    /// The shelves of their unsettled ends.
    pub destinations: &'a Destinations<W>,
}

impl<W: Word> Linked<'_, W> {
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
}

/// One thread's working space.
#[derive(Default)]
pub struct Walker {
    visited: Vec<bool>,
    draft: Draft,
}

impl Walker {
    /// What each segment takes here.
    pub const BYTES_PER_SEGMENT: u64 = size_of::<bool>() as u64;

    /// Sends on every path and every cycle.
    #[inline(always)]
    pub fn walk<W: Word>(
        &mut self,
        linked: &Linked<'_, W>,
        router: &mut Router<'_>,
        waves: Waves,
        scheme: Scheme,
    ) -> Result<()> {
        self.visited.clear();
        self.visited.resize(linked.segments.len(), false);
        // Nearly every path has one segment of a fragment. Those come first, so that this branch is easy to foresee.
        for segment in (0..linked.segments.len()).rev() {
            if !self.visited[segment] {
                self.follow(linked, segment, router, waves, scheme)?;
            }
        }
        Ok(())
    }

    /// Sends on the path or the cycle that a segment lies on.
    #[inline(always)]
    fn follow<W: Word>(
        &mut self,
        linked: &Linked<'_, W>,
        segment: usize,
        router: &mut Router<'_>,
        waves: Waves,
        scheme: Scheme,
    ) -> Result<()> {
        let k = scheme.k();
        let path_start = linked.path_start(segment);
        let mut end = path_start.unwrap_or(2 * segment as SegmentEnd);
        let first_end = linked.segments[end as usize / 2].ends[end as usize % 2];
        self.draft.start(if path_start.is_some() { first_end } else { EndKind::Owner });
        let mut shelves = [linked.destinations.shelf(end), NO_SHELF];
        let mut overlap = 0;
        loop {
            let segment = &linked.segments[end as usize / 2];
            let record = &linked.records[segment.offset as usize..];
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
            shelves[1] = linked.destinations.shelf(end ^ 1);
            overlap = k - 1;
            end = linked.meetings.link(end ^ 1);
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
