//! Text as decoders write it: straight into the buffers in which other threads will scan it.

use crate::seqio::buffer::{BUFFER_BYTES, Buffer, BufferPool, HISTORY_BYTES, Portion};
use std::collections::VecDeque;

/// Some closed portions, and the open one after them. The latest text always lies just before the open one's end.
pub(super) struct DecodedText {
    pool: BufferPool,
    closed: VecDeque<Portion>,
    open: Buffer,
    /// The open portion is `open[HISTORY_BYTES..end]`.
    end: usize,
    /// The bytes in all the portions.
    len: usize,
}

impl DecodedText {
    pub fn new(pool: &BufferPool) -> Self {
        Self { pool: pool.clone(), closed: VecDeque::new(), open: pool.take(), end: HISTORY_BYTES, len: 0 }
    }

    pub fn len(&self) -> usize {
        self.len
    }

    /// The bytes that the open portion still takes.
    pub fn room(&self) -> usize {
        BUFFER_BYTES - self.end
    }

    /// The bytes that lie before the room, whether they are of this portion or history.
    pub fn behind(&self) -> usize {
        self.end
    }

    /// The last `behind` bytes, followed by `ahead` bytes of the room.
    pub fn around_end(&mut self, behind: usize, ahead: usize) -> &mut [u8] {
        &mut self.open[self.end - behind..self.end + ahead]
    }

    /// Takes `count` bytes of the room into the text.
    pub fn advance(&mut self, count: usize) {
        self.end += count;
        self.len += count;
    }

    /// What deflate may copy from next.
    pub fn history(&self) -> &[u8] {
        &self.open[self.end - HISTORY_BYTES..self.end]
    }

    /// Starts a new portion that follows on `history`.
    pub fn set_history(&mut self, history: &[u8]) {
        self.close();
        self.open[..HISTORY_BYTES].copy_from_slice(history);
    }

    /// Closes the open portion, unless it is empty.
    pub fn close(&mut self) {
        if self.end > HISTORY_BYTES {
            self.continue_in(self.spare_buffer());
        }
    }

    pub fn spare_buffer(&self) -> Buffer {
        self.pool.take()
    }

    /// Closes the open portion, and opens the next in `fresh`.
    pub fn continue_in(&mut self, mut fresh: Buffer) {
        fresh[..HISTORY_BYTES].copy_from_slice(self.history());
        let buffer = std::mem::replace(&mut self.open, fresh);
        let range = HISTORY_BYTES..std::mem::replace(&mut self.end, HISTORY_BYTES);
        if !range.is_empty() {
            self.closed.push_back(Portion { buffer, range });
        }
    }

    /// Adds portions that were made elsewhere. The history stays as it was.
    pub fn append(&mut self, portions: VecDeque<Portion>) {
        self.close();
        self.len += portions.iter().map(|portion| portion.range.len()).sum::<usize>();
        self.closed.extend(portions);
    }

    /// Takes back the last `count` bytes. The history is then unknown.
    pub fn retract(&mut self, mut count: usize) {
        self.len -= count;
        let from_open = count.min(self.end - HISTORY_BYTES);
        self.end -= from_open;
        count -= from_open;
        while let Some(last) = self.closed.back_mut().filter(|_| count > 0) {
            let from_last = count.min(last.range.len());
            last.range.end -= from_last;
            count -= from_last;
            if last.range.is_empty() {
                self.closed.pop_back();
            }
        }
    }

    /// Takes the first closed portion, unless it has some of the last `held_back` bytes.
    pub fn take_portion(&mut self, held_back: usize) -> Option<Portion> {
        let portion = self.closed.pop_front_if(|first| first.range.len() + held_back <= self.len)?;
        self.len -= portion.range.len();
        Some(portion)
    }

    pub fn into_portions(mut self) -> VecDeque<Portion> {
        if self.end > HISTORY_BYTES {
            self.closed.push_back(Portion { buffer: self.open, range: HISTORY_BYTES..self.end });
        }
        self.closed
    }
}

/// The last `count` bytes of `portions`, or all of them if they have fewer.
pub(super) fn last_bytes(portions: &VecDeque<Portion>, count: usize) -> Vec<u8> {
    let mut left = count;
    let mut tails = Vec::new();
    for text in portions.iter().rev().map(Portion::text) {
        let taken = left.min(text.len());
        tails.push(&text[text.len() - taken..]);
        left -= taken;
    }
    tails.reverse();
    tails.concat()
}
