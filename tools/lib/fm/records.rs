//! The records of an index: their names and lengths, and where their segments lie in the text.

use super::backing::damaged;
use super::reference::Segment;
use crate::Result;
use std::ops::Range;

/// The arrays that lead from the text to the reference, as any backing lends them. Records are numbered from 0.
#[derive(Clone, Copy)]
pub struct Records<'a> {
    pub(super) segments: &'a [Segment],
    pub(super) name_ends: &'a [u64],
    pub(super) names: &'a [u8],
    /// Empty in a file of version 1.
    pub(super) lengths: &'a [u64],
    /// The length of the text.
    pub(super) rows: u64,
}

/// A segment, with both of its ends.
#[derive(Clone, Debug, Default)]
pub struct PlacedSegment {
    /// Its number among all segments.
    pub(super) number: usize,
    /// Where its bases lie in the text.
    pub positions: Range<u64>,
    /// Its record.
    pub record: u64,
    /// Where its bases lie in the record.
    pub offsets: Range<u64>,
}

impl PlacedSegment {
    /// The offset in the record of one of its `positions`.
    #[inline]
    pub fn offset_of(&self, position: u64) -> u64 {
        self.offsets.start + (position - self.positions.start)
    }
}

impl<'a> Records<'a> {
    /// The number of records, empty ones included.
    pub fn count(&self) -> u64 {
        self.name_ends.len() as u64
    }

    /// The first word of a record's header.
    pub fn name(&self, record: u64) -> Result<&'a [u8]> {
        let end = *self.name_ends.get(record as usize).ok_or_else(damaged)?;
        let start = self.name_ends[..record as usize].last().copied().unwrap_or(0);
        self.names.get(start as usize..end as usize).ok_or_else(damaged)
    }

    /// Whether the records' lengths are stored. A file of version 1 does not tell if an N follows a record's last base.
    pub fn are_whole(&self) -> bool {
        self.lengths.len() == self.name_ends.len()
    }

    /// The letters of a record, N included. Unless the records [are whole](Self::are_whole), that is up to its last base.
    pub fn length(&self, record: u64) -> Result<u64> {
        if self.are_whole() {
            return self.lengths.get(record as usize).copied().ok_or_else(damaged);
        }
        let segments_to_end = self.segments.partition_point(|segment| segment.record <= record);
        let last = segments_to_end.checked_sub(1).and_then(|number| self.segment_in(record, number));
        Ok(last.map_or(0, |last| last.offsets.end))
    }

    /// The segment that has a base at this position of the text.
    pub fn segment_at(&self, position: u64) -> Result<PlacedSegment> {
        let started = self.segments.partition_point(|segment| segment.position <= position);
        let segment = started.checked_sub(1).and_then(|number| self.segment(number));
        segment.filter(|segment| segment.positions.contains(&position)).ok_or_else(damaged)
    }

    /// The segments of `record` that have a base among `offsets`, in order.
    pub(super) fn segments_among(self, record: u64, offsets: Range<u64>) -> impl Iterator<Item = PlacedSegment> {
        let Range { start, end } = offsets;
        let started = self.segments.partition_point(|segment| (segment.record, segment.offset) <= (record, start));
        let earlier = started.checked_sub(1).and_then(|number| self.segment_in(record, number));
        let later = (started..).map_while(move |number| self.segment_in(record, number));
        let candidates = earlier.into_iter().chain(later.take_while(move |segment| segment.offsets.start < end));
        candidates.filter(move |segment| segment.offsets.start.max(start) < segment.offsets.end.min(end))
    }

    /// The segment before this one in its record.
    pub(super) fn before(&self, segment: &PlacedSegment) -> Option<PlacedSegment> {
        self.segment_in(segment.record, segment.number.checked_sub(1)?)
    }

    /// The segment after this one in its record.
    pub(super) fn after(&self, segment: &PlacedSegment) -> Option<PlacedSegment> {
        self.segment_in(segment.record, segment.number + 1)
    }

    fn segment_in(&self, record: u64, number: usize) -> Option<PlacedSegment> {
        self.segment(number).filter(|segment| segment.record == record)
    }

    fn segment(&self, number: usize) -> Option<PlacedSegment> {
        let &Segment { position, record, offset } = self.segments.get(number)?;
        let next_position = self.segments.get(number + 1).map_or(self.rows, |next| next.position.min(self.rows));
        let separator = next_position.checked_sub(1)?;
        let end_offset = offset.checked_add(separator.checked_sub(position)?)?;
        Some(PlacedSegment { number, positions: position..separator, record, offsets: offset..end_offset })
    }
}
