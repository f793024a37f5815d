//! Decompresses the members of one input on many threads.
//!
//! The file is cut into shares, without a look at it. An errand searches its share for what looks like the start of a
//! member, and decompresses members from there until one starts beyond its share. The input's reader adopts that run
//! only if it arrives at the run's first byte between two members. So a wrong guess or damage costs time and nothing
//! else: the reader then decompresses that part itself, and every error comes from it.

use super::decoded::DecodedText;
use super::gzip::BgzfInflater;
use super::member::Member;
use super::stored::{Held, StoredBytes, StoredCursor};
use super::xz::{self, BlockSizes, StreamHeader};
use crate::runtime::errands::Ticket;
use crate::seqio::buffer::{BUFFER_BYTES, BufferPool, PORTION_BYTES, Portion};
use crate::seqio::compression::{Compression, MAGIC_BYTES};
use crate::seqio::read_ahead::{InputShare, Reservation};
use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

/// How much of a share is searched at once.
const SEARCH_BYTES: usize = 8 << 10;
/// Other bytes look like the start of a member once in megabytes, so a share with more such places is not worth it.
const MOST_TRIES: usize = 4;
/// What the decoder of bzip2 takes.
const BZIP2_BYTES: usize = 4 << 20;

/// The kind of members that errands look for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Sought {
    Members(Compression),
    XzBlocks(StreamHeader),
}

/// Whole members that follow one another, decompressed and checked.
#[derive(Default)]
pub(super) struct MemberRun {
    pub stored: Range<u64>,
    pub text: VecDeque<Portion>,
    /// The text of its largest member, and that of its last.
    pub largest_bytes: u64,
    pub last_bytes: u64,
    pub xz_blocks: Vec<BlockSizes>,
}

/// What an errand found, if anything, and the memory that it is kept in.
pub(super) struct Found {
    pub run: Option<MemberRun>,
    pub reservation: Reservation,
}

struct Posted {
    share: Range<u64>,
    ticket: Ticket<Found>,
}

/// The errands of one input, in the order of their shares.
#[derive(Default)]
pub(super) struct MemberRuns {
    sought: Option<Sought>,
    posted: VecDeque<Posted>,
    /// A run that starts beyond where the reader was when it asked.
    early: Option<Found>,
    next_share: u64,
}

/// What the members so far lead the input's reader to expect.
#[derive(Clone, Copy)]
pub(super) struct Expected {
    pub sought: Sought,
    pub member_text_bytes: u64,
    /// The stored bytes per byte of text.
    pub shrinkage: f64,
    pub window_limit: u64,
}

impl MemberRuns {
    /// Withdraws the errands whose shares end by `position`, and returns whether none is left.
    pub fn withdraw_before(&mut self, position: u64) -> bool {
        while self.posted.pop_front_if(|posted| posted.share.end <= position).is_some() {}
        self.posted.is_empty()
    }

    /// The run that starts at `input`, or `None` if the reader is to decompress the member there itself.
    pub fn next(&mut self, input: &StoredCursor, expected: Expected, share: &InputShare) -> Option<Found> {
        let position = input.position;
        if self.sought != Some(expected.sought) {
            *self = Self { sought: Some(expected.sought), ..Self::default() };
        }
        self.withdraw_before(position);
        self.next_share = self.next_share.max(position);
        self.post(&input.stored, expected, share);
        if let Some(posted) = self.posted.pop_front_if(|posted| posted.share.start <= position) {
            self.early = share.run().errands().redeem(posted.ticket);
        }
        let start = |found: &Found| found.run.as_ref().map(|run| run.stored.start);
        self.early.take_if(|found| start(found) <= Some(position)).filter(|found| start(found) == Some(position))
    }

    fn post(&mut self, stored: &Arc<StoredBytes>, expected: Expected, share: &InputShare) {
        let run = share.run();
        let aimed_bytes = run.errand_bytes().max(expected.member_text_bytes as usize);
        let share_bytes = ((aimed_bytes as f64 * expected.shrinkage.min(1.0)) as u64).max(1);
        // A share may have the starts of two members.
        let most_text_bytes = 2 * aimed_bytes + PORTION_BYTES;
        let buffer_bytes = (most_text_bytes / PORTION_BYTES + 2) * BUFFER_BYTES;
        let decoder_bytes = match expected.sought {
            Sought::Members(Compression::Gzip | Compression::Bgzf) => 0,
            Sought::Members(Compression::Bzip2) => BZIP2_BYTES,
            // A window takes memory only as it is filled.
            _ => most_text_bytes + 2 * BUFFER_BYTES,
        };
        let held_bytes = if stored.is_stream() { 2 * share_bytes } else { 0 };
        while self.posted.len() < share.most_errands()
            && let Some(reservation) = run.reserve((buffer_bytes + decoder_bytes) as u64 + held_bytes)
        {
            let share = self.next_share..self.next_share + share_bytes;
            self.next_share = share.end;
            let errand = MemberErrand {
                stored: stored.clone(),
                pool: run.pool().clone(),
                expected,
                share: share.clone(),
                most_text_bytes,
            };
            let ticket = run.errands().post(move || Found { run: errand.run(), reservation });
            self.posted.push_back(Posted { share, ticket });
        }
    }
}

/// The work on the members that start in one share of the file.
struct MemberErrand {
    stored: Arc<StoredBytes>,
    pool: BufferPool,
    expected: Expected,
    share: Range<u64>,
    most_text_bytes: usize,
}

impl MemberErrand {
    fn run(self) -> Option<MemberRun> {
        let mut input = StoredCursor::new(self.stored.clone(), self.share.start);
        for _ in 0..MOST_TRIES {
            let start = self.search(&mut input)?;
            let run = self.decompress(&mut input);
            if !run.stored.is_empty() {
                return Some(run);
            }
            input.position = start + 1;
        }
        None
    }

    /// Moves `input` to the next place in the share where a member seems to start.
    fn search(&self, input: &mut StoredCursor) -> Option<u64> {
        while input.position < self.share.end {
            let Held { start, bytes } = input.peek_held(SEARCH_BYTES + xz::SOUGHT_HEADER_BYTES).ok()?;
            if bytes.is_empty() {
                break;
            }
            let searched = SEARCH_BYTES.min(self.share.end.saturating_sub(start) as usize);
            let found = match self.expected.sought {
                Sought::Members(kind) => memchr::memmem::find_iter(bytes, kind.magic())
                    .find(|&at| Compression::detect(&bytes[at..]) == Some(kind)),
                Sought::XzBlocks(_) => (0..bytes.len()).find(|&at| xz::starts_block(&bytes[at..])),
            };
            let found = found.filter(|&at| at < searched);
            input.consume(found.unwrap_or(searched));
            if found.is_some() {
                return Some(input.position);
            }
        }
        None
    }

    /// The members from `input` on, up to the first that starts beyond the share or gives any trouble.
    fn decompress(&self, input: &mut StoredCursor) -> MemberRun {
        let mut run = MemberRun { stored: input.position..input.position, ..MemberRun::default() };
        let mut text = DecodedText::new(&self.pool);
        let mut bgzf = BgzfInflater::default();
        while input.position < self.share.end && text.len() <= self.most_text_bytes {
            let length_before = text.len();
            if self.add_member(input, &mut text, &mut bgzf, &mut run.xz_blocks).is_none() {
                text.retract(text.len() - length_before);
                break;
            }
            run.stored.end = input.position;
            run.last_bytes = (text.len() - length_before) as u64;
            run.largest_bytes = run.largest_bytes.max(run.last_bytes);
        }
        MemberRun { text: text.into_portions(), ..run }
    }

    fn add_member(
        &self,
        input: &mut StoredCursor,
        text: &mut DecodedText,
        bgzf: &mut BgzfInflater,
        xz_blocks: &mut Vec<BlockSizes>,
    ) -> Option<()> {
        let window_limit = self.expected.window_limit;
        let member = match self.expected.sought {
            Sought::Members(kind) if Compression::detect(input.peek(MAGIC_BYTES).ok()?) != Some(kind) => return None,
            Sought::Members(Compression::Bgzf) if bgzf.whole_block(input, text).is_some() => return Some(()),
            Sought::Members(kind) => Member::open(kind, input, window_limit),
            Sought::XzBlocks(_) if xz::is_at_index(input).ok()? => return None,
            Sought::XzBlocks(header) => Member::open_xz_block(header, input, window_limit),
        };
        let mut member = member.ok()?;
        // A member that gives no text must not draw a whole pipe into memory.
        let farthest = self.share.end + self.most_text_bytes as u64;
        while !member.step(input, text).ok()? {
            if text.len() > self.most_text_bytes || input.position > farthest {
                return None;
            }
        }
        xz_blocks.extend(member.xz_sizes());
        Some(())
    }
}
