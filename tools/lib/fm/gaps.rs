//! Matches that cover letters of the reference which are not bases. Each such letter is one mismatch.
//!
//! A *gap* is a run of those letters. The text has one separator for a gap of any length, and the same for the end of a
//! record. So a search that steps over a separator only guesses what it stands for, and each row that it arrives at is
//! checked here against the table of segments.

use super::records::Records;
use crate::Result;

/// The bits of an inner gap's length. Three such gaps, of up to three letters, fit a byte.
const LENGTH_BITS: u32 = 2;

/// The gaps that a search has assumed, from left to right on the forward strand.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Gaps {
    /// The letters of the match before its first base.
    pub leading: u8,
    /// The length of each gap that it spans, the leftmost in the lowest bits.
    inner: u8,
    /// Its letters after its last base.
    pub trailing: u8,
}

/// Whether the reference has the gaps that were assumed.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Verdict {
    Present,
    Absent,
    /// It depends on what follows the last base of a record, which a file of version 1 does not tell.
    Unknown,
}

impl Gaps {
    /// Whether the match has only bases.
    #[inline(always)]
    pub fn are_none(self) -> bool {
        self.leading | self.inner | self.trailing == 0
    }

    /// With one more inner gap, to the left of the others.
    pub fn with_inner(self, letters: u8) -> Self {
        Self { inner: self.inner << LENGTH_BITS | letters, ..self }
    }

    /// Checks a match whose first base is at `position` of the text.
    pub fn check(self, records: &Records, position: u64) -> Result<Verdict> {
        let mut segment = records.segment_at(position)?;
        let gap_start = records.before(&segment).map_or(0, |before| before.offsets.end);
        if segment.offsets.start.saturating_sub(gap_start) < self.leading.into() {
            return Ok(Verdict::Absent);
        }
        let mut inner = self.inner;
        while inner != 0 {
            let letters = u64::from(inner % (1 << LENGTH_BITS));
            match records.after(&segment) {
                Some(next) if next.offsets.start.checked_sub(segment.offsets.end) == Some(letters) => segment = next,
                _ => return Ok(Verdict::Absent),
            }
            inner >>= LENGTH_BITS;
        }
        let gap_end = match records.after(&segment) {
            Some(next) => next.offsets.start,
            None if self.trailing > 0 && !records.are_whole() => return Ok(Verdict::Unknown),
            None => records.length(segment.record)?,
        };
        let has_room = gap_end.saturating_sub(segment.offsets.end) >= self.trailing.into();
        Ok(if has_room { Verdict::Present } else { Verdict::Absent })
    }
}
