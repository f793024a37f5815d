//! Inflates one long member of gzip on many threads.
//!
//! An errand takes a stretch of the stream between two places where blocks seem to start. It does not know the 32 KiB
//! of history that the stretch may copy from, so it inflates the stretch twice, on two made-up histories. They differ in
//! every byte, and each pair of their bytes names its place. So a byte that is the same in both results is the true one,
//! and any other says where in the history to find it. The errand before then hands over the true history. An errand
//! mends its own last 32 KiB first and hands those on, so the chain runs far ahead of the bulk of the work.
//!
//! A stretch starts where the one before it ended, and proves that a block starts at its own end. If anything does not
//! fit, the input's reader drops the chain and goes on alone for a while, so every error comes from that reader.

use super::block_starts;
use super::decoded::{DecodedText, last_bytes};
use super::inflater::Inflater;
use super::stored::{StoredBytes, StoredCursor};
use crate::runtime::errands::Ticket;
use crate::runtime::serial::{self, SerialWork};
use crate::seqio::buffer::{BUFFER_BYTES, BufferPool, HISTORY_BYTES, PORTION_BYTES, Portion};
use crate::seqio::read_ahead::{InputShare, Reservation};
use crc32fast::Hasher;
use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, SyncSender};

/// The threads per reader from which on this pays. It takes 3 times the CPU time of inflating, and the rest of scatter
/// takes about 2 times that, so with 5 threads it is only as fast as one thread that inflates alone.
const LEAST_THREADS: usize = 6;

/// More than the stored bytes, and usually than the text, of one block from common encoders.
const BLOCK_BYTES: usize = 512 << 10;

/// After a failure the reader goes on alone for this many times as long as after the last, up to so many stretches.
const PAUSE_GROWTH: u64 = 4;
const LONGEST_PAUSE: u64 = 256;

/// What a made-up last block holds. It comes out only if a block starts where it was put.
const PROOF: &[u8; 8] = b"\xf0obi\x0f\xe1\x5a\xc3";

/// A place between two blocks.
#[derive(Clone)]
pub(super) struct Seam {
    /// Counted from the start of the file.
    pub bit: u64,
    pub history: Arc<[u8]>,
}

/// The text of a stretch.
pub(super) struct Stretch {
    pub text: VecDeque<Portion>,
    pub checksum: Hasher,
    pub end: Seam,
    pub reservation: Reservation,
}

/// The errands of one input, in the order of their stretches.
#[derive(Default)]
pub(super) struct Stretches {
    tickets: VecDeque<Ticket<Option<Stretch>>>,
    /// Where the last errand's share of the file ends, and where that errand will leave its seam.
    next_share: Option<(u64, Receiver<Seam>)>,
    paused_until: u64,
    /// The length of the last pause, in stretches.
    pause: u64,
}

/// How far the input's reader has come in its member.
pub(super) struct ReaderPlace<'a> {
    pub input: &'a StoredCursor,
    pub inflater: &'a Inflater,
    pub history: &'a [u8],
    pub member_text_bytes: u64,
    /// The stored bytes per byte of text so far.
    pub shrinkage: f64,
}

impl Stretches {
    /// The stretch that follows on `reader`, or `None` if the reader is to take the next step itself.
    pub fn next(&mut self, reader: ReaderPlace<'_>, share: &InputShare) -> Option<Stretch> {
        let errand_bytes = share.run().errand_bytes();
        let share_bytes = (errand_bytes as f64 * reader.shrinkage.min(1.0)).ceil() as u64;
        // Before a member has a whole history, a made-up one would hide a copy from before its start.
        let is_long = reader.member_text_bytes >= errand_bytes.max(HISTORY_BYTES) as u64;
        if is_long && share.threads_per_reader() >= LEAST_THREADS && reader.input.position >= self.paused_until {
            self.post(&reader, share_bytes.max(1), share);
        }
        let stretch = share.run().errands().redeem(self.tickets.pop_front()?).flatten();
        if stretch.is_some() {
            self.pause /= 2;
        } else {
            self.tickets.clear();
            self.pause = (self.pause * PAUSE_GROWTH).clamp(2, LONGEST_PAUSE);
            self.paused_until = reader.input.position + self.pause * share_bytes;
        }
        if self.tickets.is_empty() {
            self.next_share = None;
        }
        stretch
    }

    fn post(&mut self, reader: &ReaderPlace<'_>, share_bytes: u64, share: &InputShare) {
        let run = share.run();
        let stored = &reader.input.stored;
        let most_text_bytes = 2 * run.errand_bytes() + BLOCK_BYTES;
        // A pipe's bytes are held too, and the last step may pass the limit by a portion.
        let copies = 2 + usize::from(stored.is_stream());
        let reserved_bytes = copies * (most_text_bytes / PORTION_BYTES + 2) * BUFFER_BYTES;
        while self.tickets.len() < share.most_errands()
            && let Some(reservation) = run.reserve(reserved_bytes as u64)
        {
            let (share_start, start) = match self.next_share.take() {
                Some((share_start, seam)) => (share_start, Start::Sought(seam)),
                None => (reader.input.position, Start::Known(reader.inflater.clone(), reader.history.to_vec())),
            };
            let (next_errand, seam) = mpsc::sync_channel(1);
            let errand = StretchErrand {
                stored: stored.clone(),
                pool: run.pool().clone(),
                share: share_start..share_start + share_bytes,
                most_text_bytes,
                next_errand,
            };
            self.next_share = Some((errand.share.end, seam));
            self.tickets.push_back(run.errands().post(move || errand.run(start, reservation)));
        }
    }
}

/// Where an errand's stretch starts.
enum Start {
    /// Where the input's reader is, with a copy of its decoder and its history.
    Known(Inflater, Vec<u8>),
    /// At the first block in the errand's share of the file, if the errand before ends there.
    Sought(Receiver<Seam>),
}

/// The work on one stretch, which ends at the first block after its share of the file.
struct StretchErrand {
    stored: Arc<StoredBytes>,
    pool: BufferPool,
    share: Range<u64>,
    most_text_bytes: usize,
    /// Dropping it tells the next errand that the chain is broken.
    next_errand: SyncSender<Seam>,
}

impl StretchErrand {
    fn run(self, start: Start, reservation: Reservation) -> Option<Stretch> {
        let end_bit = self.block_from(self.share.end)?;
        let (text, end) = match start {
            Start::Known(inflater, history) => {
                let mut text = DecodedText::new(&self.pool);
                text.set_history(&history);
                let text = self.inflate(inflater, text, self.share.start, end_bit)?;
                let end = self.hand_over(end_bit, &history, &last_bytes(&text, HISTORY_BYTES));
                (text, end)
            }
            Start::Sought(seam) => self.inflate_and_mend(&seam, end_bit)?,
        };
        let mut checksum = Hasher::new();
        text.iter().for_each(|portion| checksum.update(portion.text()));
        Some(Stretch { text, checksum, end, reservation })
    }

    fn block_from(&self, position: u64) -> Option<u64> {
        block_starts::find(StoredCursor::new(self.stored.clone(), position), BLOCK_BYTES as u64)
    }

    fn inflate_and_mend(&self, seam: &Receiver<Seam>, end_bit: u64) -> Option<(VecDeque<Portion>, Seam)> {
        let start_bit = self.block_from(self.share.start)?;
        let inflate_on = |history: &[u8; HISTORY_BYTES]| {
            if start_bit == end_bit {
                return Some(VecDeque::new());
            }
            let mut text = DecodedText::new(&self.pool);
            let inflater = Inflater::at_block((start_bit % 8) as u32, history, &mut text).ok()?;
            self.inflate(inflater, text, start_bit / 8, end_bit)
        };
        let mut text = inflate_on(&FIRST_HISTORY)?;
        let twin = inflate_on(&SECOND_HISTORY)?;
        let mut last_text = last_bytes(&text, HISTORY_BYTES);
        let last_twin = last_bytes(&twin, HISTORY_BYTES);
        let mut mender = Mender::new();

        let start = seam.recv().ok().filter(|seam| seam.bit == start_bit)?;
        let in_chain = serial::enter(SerialWork::Reading);
        mender.learn(&start.history);
        mender.mend(&mut last_text, &last_twin);
        let end = self.hand_over(end_bit, &start.history, &last_text);
        drop(in_chain);

        for (Portion { buffer, range }, twin) in text.iter_mut().zip(twin) {
            mender.mend(&mut buffer[range.clone()], twin.text());
        }
        Some((text, end))
    }

    /// Gives the next errand the seam after a stretch that began with `history` and ended with `last_text`.
    fn hand_over(&self, bit: u64, history: &[u8], last_text: &[u8]) -> Seam {
        let seam = Seam { bit, history: [&history[last_text.len()..], last_text].concat().into() };
        // The next errand may have failed or been withdrawn.
        let _ = self.next_errand.send(seam.clone());
        seam
    }

    /// The text from byte `start` up to `end_bit`, if a block starts there.
    fn inflate(
        &self,
        mut inflater: Inflater,
        mut text: DecodedText,
        start: u64,
        end_bit: u64,
    ) -> Option<VecDeque<Portion>> {
        let mut input = StoredCursor::new(self.stored.clone(), start);
        while input.position < end_bit / 8 {
            let left = (end_bit / 8 - input.position) as usize;
            let bytes = input.available().ok()?;
            let step = inflater.step(&bytes[..left.min(bytes.len())], &mut text, PORTION_BYTES).ok()?;
            if step.ended || text.len() > self.most_text_bytes {
                return None;
            }
            input.consume(step.consumed);
        }
        let ending = made_up_ending(*input.available().ok()?.first()?, (end_bit % 8) as u32);
        let mut rest = &ending[..];
        loop {
            let step = inflater.step(rest, &mut text, PORTION_BYTES).ok()?;
            rest = &rest[step.consumed..];
            if step.ended {
                break;
            }
        }
        let is_proven = rest.is_empty() && text.len() >= PROOF.len() && text.history().ends_with(PROOF);
        is_proven.then(|| {
            text.retract(PROOF.len());
            text.into_portions()
        })
    }
}

/// The first `bits` bits of `byte`, and then a last block that stores [`PROOF`].
fn made_up_ending(byte: u8, bits: u32) -> Vec<u8> {
    // Of the header's three bits, the first says that the block is the last. Zeros then fill the byte.
    let start = (u16::from(byte) & ((1 << bits) - 1) | 1 << bits).to_le_bytes();
    let length = PROOF.len() as u16;
    [&start[..(bits as usize + 3).div_ceil(8)], &length.to_le_bytes(), &(!length).to_le_bytes(), PROOF].concat()
}

/// The first has the low byte of each place. The second differs from it by one more than the high byte.
static FIRST_HISTORY: [u8; HISTORY_BYTES] = made_up_history(false);
static SECOND_HISTORY: [u8; HISTORY_BYTES] = made_up_history(true);

const fn made_up_history(is_second: bool) -> [u8; HISTORY_BYTES] {
    let mut history = [0; HISTORY_BYTES];
    let mut place = 0;
    while place < HISTORY_BYTES {
        history[place] = place as u8 ^ if is_second { 1 + (place >> 8) as u8 } else { 0 };
        place += 1;
    }
    history
}

/// The true byte for each difference of the two results and each byte of the first: the 256 bytes themselves, and then
/// the history.
struct Mender(Box<[u8; 1 << 16]>);

impl Mender {
    const HISTORY_AT: usize = 256;

    fn new() -> Self {
        Self(Box::new(std::array::from_fn(|index| index as u8)))
    }

    fn learn(&mut self, history: &[u8]) {
        self.0[Self::HISTORY_AT..][..HISTORY_BYTES].copy_from_slice(history);
    }

    /// Turns `text`, which was inflated on the first history, into the true text.
    fn mend(&self, text: &mut [u8], twin: &[u8]) {
        /// Most runs of this length need no mending, once a stretch is well under way.
        const RUN_BYTES: usize = 32;
        let mend_run = |text: &mut [u8], twin: &[u8]| {
            for (byte, &twin) in text.iter_mut().zip(twin) {
                *byte = self.0[usize::from(*byte ^ twin) << 8 | usize::from(*byte)];
            }
        };
        let (runs, rest) = text.as_chunks_mut::<RUN_BYTES>();
        let (twin_runs, twin_rest) = twin.as_chunks::<RUN_BYTES>();
        runs.iter_mut()
            .zip(twin_runs)
            .filter(|(run, twin)| **run != **twin)
            .for_each(|(run, twin)| mend_run(run, twin));
        mend_run(rest, twin_rest);
    }
}
