//! Inflates a deflate stream, from its start or from the start of any of its blocks.
//!
//! A block may start at any bit, and copy from the 32 KiB before it. The sirocco crate starts only at a stream's first
//! byte. So we give it a made-up beginning, which fills the history and ends at the wanted bit of a byte. It keeps the
//! history in our buffer, where the true one can then be put.

use super::decoded::DecodedText;
use super::step::{Decoding, Fault, Step};
use crate::seqio::buffer::HISTORY_BYTES;
use sirocco::inflate::Decoder;

/// A block's first three bits say whether it is the last, and its type.
const BLOCK_HEADER_BITS: usize = 3;
/// The header of a block with fixed codes that is not the last.
const FIXED_BLOCK_HEADER: u64 = 0b010;
/// Among the fixed codes, the end of a block is 7 zeros and the byte 255 is 9 ones.
const END_OF_BLOCK_BITS: usize = 7;
const LONG_LITERAL_BITS: usize = 9;

/// One deflate stream that is being inflated.
#[derive(Clone)]
pub(super) struct Inflater {
    decoder: Box<Decoder>,
    /// The bytes of text that the decoder expects to find before its output.
    behind: usize,
    /// The low bits of the next byte that belong to the block before the first, and are to be read as zeros.
    foreign_bits: u32,
}

impl Inflater {
    /// For a stream's start.
    pub fn new() -> Self {
        Self { decoder: Box::new(Decoder::new(sirocco::Format::Deflate)), behind: 0, foreign_bits: 0 }
    }

    /// For a block that starts at bit `bit` of its first byte. The history is put into `text`.
    pub fn at_block(bit: u32, history: &[u8], text: &mut DecodedText) -> Decoding<Self> {
        let mut inflater = Self { behind: HISTORY_BYTES, foreign_bits: bit, ..Self::new() };
        let beginning = made_up_beginning(bit as usize);
        text.close();
        let progress = inflater.decoder.decompress(&beginning, text.around_end(HISTORY_BYTES, 1), false);
        if !progress.is_ok_and(|made| made.consumed == beginning.len() && made.output.len() == HISTORY_BYTES) {
            return Err(Fault::Damaged);
        }
        text.set_history(history);
        Ok(inflater)
    }

    /// Adds up to `most` bytes to `text`. `input` is empty only if there is no more.
    pub fn step(&mut self, input: &[u8], text: &mut DecodedText, most: usize) -> Decoding<Step> {
        if text.room() == 0 || self.behind > text.behind() {
            // The decoder learns that it may forget only by moving bytes, so it is given some that do not matter.
            let mut fresh = text.spare_buffer();
            self.behind -= self.decoder.make_room(&mut fresh);
            text.continue_in(fresh);
        }
        let first_byte;
        let input = match input.first() {
            Some(byte) if self.foreign_bits > 0 => {
                first_byte = [byte & (u8::MAX << std::mem::take(&mut self.foreign_bits))];
                &first_byte[..]
            }
            _ => input,
        };
        let buffer = text.around_end(self.behind, most.min(text.room()));
        let progress = self.decoder.decompress(input, buffer, false).map_err(|_| Fault::Damaged)?;
        let step = Step { consumed: progress.consumed, produced: progress.output.len(), ended: progress.done };
        self.behind += step.produced;
        text.advance(step.produced);
        step.checked(input)
    }
}

/// The whole bytes of some blocks that hold [`HISTORY_BYTES`] of text. Their last `bit` bits, which are zeros, are left
/// for the next byte.
fn made_up_beginning(bit: usize) -> Vec<u8> {
    // An empty block has an even number of bits, so an odd number takes a block with one long literal.
    let literals = bit % 2;
    let stored_bytes = (HISTORY_BYTES - literals) as u16;
    let mut bytes = [&[0][..], &stored_bytes.to_le_bytes(), &(!stored_bytes).to_le_bytes()].concat();
    bytes.resize(bytes.len() + usize::from(stored_bytes), 0);

    let mut bits = 0u128;
    let mut length = 0;
    if literals == 1 {
        bits = u128::from(FIXED_BLOCK_HEADER | ((1 << LONG_LITERAL_BITS) - 1) << BLOCK_HEADER_BITS);
        length = BLOCK_HEADER_BITS + LONG_LITERAL_BITS + END_OF_BLOCK_BITS;
    }
    while length % 8 != bit {
        bits |= u128::from(FIXED_BLOCK_HEADER) << length;
        length += BLOCK_HEADER_BITS + END_OF_BLOCK_BITS;
    }
    bytes.extend_from_slice(&bits.to_le_bytes()[..length / 8]);
    bytes
}
