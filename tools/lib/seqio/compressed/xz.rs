//! Takes apart a stream of xz that has many blocks, as `xz -T` writes, so that each can be decompressed alone.
//!
//! liblzma decodes and checks each block, as the first of a stream of its own. We find where the block ends, from the
//! sizes of its LZMA2 chunks, and check the stream's index against the blocks that were seen.

use super::step::{Decoding, Fault, Step};
use super::stored::StoredCursor;
use crate::Error;
use liblzma::stream::{self, Stream};

const STREAM_HEADER_BYTES: usize = 12;
/// Where a stream's header has its flags, the second byte of which names the blocks' check.
const STREAM_FLAGS: std::ops::Range<usize> = 6..8;
/// The length of each kind of check.
const CHECK_BYTES: [usize; 16] = [0, 4, 4, 4, 8, 8, 8, 16, 16, 16, 32, 32, 32, 64, 64, 64];
/// The flags of a block's header that say that it gives both sizes, which only encoders of many blocks do.
const HAS_SIZES: u8 = 0xc0;
/// The longest header of a block that is searched for. Those of real files have 12 to 24 bytes.
pub(super) const SOUGHT_HEADER_BYTES: usize = 64;
/// Blocks and the index are padded to a multiple of this.
const ALIGNMENT: usize = 4;

/// The bytes that a stream starts with.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct StreamHeader([u8; STREAM_HEADER_BYTES]);

/// What the index says of one block.
#[derive(Clone, Copy)]
pub(super) struct BlockSizes {
    unpadded_bytes: u64,
    text_bytes: u64,
}

/// A stream that is being read block by block.
pub(super) struct XzStream {
    pub header: StreamHeader,
    blocks: u64,
    /// The index's entries for the blocks so far. Each number has one valid spelling, so the bytes can be compared.
    entries: Vec<u8>,
}

impl XzStream {
    /// Passes the header of the stream that `input` is at, if it is one to take apart.
    pub fn open(input: &mut StoredCursor) -> Decoding<Option<Self>> {
        let start = input.peek(STREAM_HEADER_BYTES + SOUGHT_HEADER_BYTES)?;
        let Some((&header, _)) = start.split_first_chunk().filter(|(_, block)| starts_block(block)) else {
            return Ok(None);
        };
        input.consume(STREAM_HEADER_BYTES);
        Ok(Some(Self { header: StreamHeader(header), blocks: 0, entries: Vec::new() }))
    }

    pub fn blocks(&self) -> u64 {
        self.blocks
    }

    /// Counts in the next block.
    pub fn push(&mut self, sizes: BlockSizes) {
        self.blocks += 1;
        push_number(&mut self.entries, sizes.unpadded_bytes);
        push_number(&mut self.entries, sizes.text_bytes);
    }

    /// Passes the index and the footer, which must be those of the blocks that were pushed.
    pub fn finish(self, input: &mut StoredCursor) -> Decoding<()> {
        let mut expected = vec![0];
        push_number(&mut expected, self.blocks);
        expected.extend(self.entries);
        expected.resize(expected.len().next_multiple_of(ALIGNMENT), 0);
        expected.extend(crc32fast::hash(&expected).to_le_bytes());
        let index_size = (expected.len() / ALIGNMENT - 1) as u32;
        let footer = [&index_size.to_le_bytes(), &self.header.0[STREAM_FLAGS]].concat();
        expected.extend([&crc32fast::hash(&footer).to_le_bytes(), &footer[..], b"YZ"].concat());

        let found = input.peek(expected.len())?;
        if found != expected {
            return Err(if expected.starts_with(found) { Fault::CutShort } else { Fault::Damaged });
        }
        input.consume(expected.len());
        Ok(())
    }
}

/// Seven bits per byte, the lowest first.
fn push_number(bytes: &mut Vec<u8>, mut number: u64) {
    while number >= 0x80 {
        bytes.push(number as u8 | 0x80);
        number >>= 7;
    }
    bytes.push(number as u8);
}

/// Whether a stream has no more blocks, if `input` is where the next would start.
pub(super) fn is_at_index(input: &mut StoredCursor) -> Decoding<bool> {
    Ok(*input.available()?.first().ok_or(Fault::CutShort)? == 0)
}

/// Whether `bytes` start with the whole header of a block that gives its sizes.
pub(super) fn starts_block(bytes: &[u8]) -> bool {
    let &[size, flags, ..] = bytes else { return false };
    let header = bytes.get(..header_bytes(size)).filter(|header| header.len() <= SOUGHT_HEADER_BYTES);
    size > 0
        && flags & HAS_SIZES == HAS_SIZES
        && header
            .and_then(<[u8]>::split_last_chunk::<4>)
            .is_some_and(|(fields, sum)| crc32fast::hash(fields).to_le_bytes() == *sum)
}

fn header_bytes(first_byte: u8) -> usize {
    (usize::from(first_byte) + 1) * ALIGNMENT
}

/// A block that is being decompressed.
pub(super) struct XzBlock {
    decoder: Stream,
    check_bytes: usize,
    /// The length of the header and of the chunks that have been started.
    known_bytes: u64,
    /// What the decoder has yet to take of the header, of a chunk, or of the block's end.
    left_bytes: usize,
    is_ending: bool,
}

impl XzBlock {
    pub fn open(header: StreamHeader, input: &mut StoredCursor, window_limit: u64) -> Decoding<Self> {
        let mut decoder = decoder(window_limit)?;
        step(&mut decoder, &header.0, &mut [0])?;
        let left_bytes = header_bytes(*input.available()?.first().ok_or(Fault::CutShort)?);
        let check_bytes = CHECK_BYTES[usize::from(header.0[STREAM_FLAGS.end - 1]) % CHECK_BYTES.len()];
        Ok(Self { decoder, check_bytes, known_bytes: left_bytes as u64, left_bytes, is_ending: false })
    }

    /// How many of the bytes that `input` is at are known to be this block's.
    pub fn next_bytes(&mut self, input: &mut StoredCursor) -> Decoding<usize> {
        if self.left_bytes > 0 {
            return Ok(self.left_bytes);
        }
        let size = |high, low| usize::from(u16::from_be_bytes([high, low])) + 1;
        self.left_bytes = match *input.peek(5)? {
            // A chunk that is stored as it is, one that is compressed, and one that also sets the coder's properties.
            [1 | 2, high, low, ..] => 3 + size(high, low),
            [0x80..0xc0, _, _, high, low] => 5 + size(high, low),
            [0xc0..=0xff, _, _, high, low] => 6 + size(high, low),
            [0, ..] => {
                self.is_ending = true;
                1
            }
            [3..0x80, ..] => return Err(Fault::Damaged),
            // The input ends within a chunk's header, and the decoder may still have text to give.
            _ => return Ok(usize::MAX),
        };
        self.known_bytes += self.left_bytes as u64;
        if self.is_ending {
            let padding = self.known_bytes.next_multiple_of(ALIGNMENT as u64) - self.known_bytes;
            self.left_bytes += padding as usize + self.check_bytes;
        }
        Ok(self.left_bytes)
    }

    /// Decodes no more than [`XzBlock::next_bytes`] of input.
    pub fn step(&mut self, input: &[u8], out: &mut [u8]) -> Decoding<Step> {
        let step = step(&mut self.decoder, input, out)?;
        self.left_bytes = self.left_bytes.checked_sub(step.consumed).ok_or(Fault::CutShort)?;
        Ok(Step { ended: self.is_ending && self.left_bytes == 0, ..step })
    }

    pub fn sizes(&self, text_bytes: u64) -> BlockSizes {
        BlockSizes { unpadded_bytes: self.known_bytes + self.check_bytes as u64, text_bytes }
    }
}

/// The decoder of one stream, which may take `window_limit` bytes.
pub(super) fn decoder(window_limit: u64) -> Decoding<Stream> {
    Stream::new_stream_decoder(window_limit, 0).map_err(|error| Error::from(std::io::Error::from(error)).into())
}

/// One call of such a decoder.
pub(super) fn step(decoder: &mut Stream, input: &[u8], out: &mut [u8]) -> Decoding<Step> {
    let consumed_before = decoder.total_in();
    let produced_before = decoder.total_out();
    let status = decoder.process(input, out, stream::Action::Run).map_err(|error| match error {
        stream::Error::MemLimit => Fault::WindowTooLarge,
        _ => Fault::Damaged,
    })?;
    Ok(Step {
        consumed: (decoder.total_in() - consumed_before) as usize,
        produced: (decoder.total_out() - produced_before) as usize,
        ended: status == stream::Status::StreamEnd,
    })
}
