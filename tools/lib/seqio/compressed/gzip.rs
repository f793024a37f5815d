//! A member of gzip: its header, its deflate stream and its checksum.
//!
//! The framing is done here and not by the inflating crate, so that stretches of the stream can be inflated on other
//! threads and their checksums joined.

use super::decoded::DecodedText;
use super::inflater::Inflater;
use super::step::{Decoding, Fault};
use super::stored::StoredCursor;
use crc32fast::Hasher;

/// The part of the header that is always there, and the places in it.
const FIXED_HEADER_BYTES: usize = 10;
const METHOD_AT: usize = 2;
const FLAGS_AT: usize = 3;
const DEFLATE_METHOD: u8 = 8;

const HAS_HEADER_CHECKSUM: u8 = 2;
const HAS_EXTRA_FIELD: u8 = 4;
const HAS_NAME: u8 = 8;
const HAS_COMMENT: u8 = 16;
const RESERVED_FLAGS: u8 = 0xe0;

/// A checksum and a length.
const TRAILER_BYTES: usize = 8;

/// The header of a BGZF block whose extra field holds only the block's size.
const BGZF_HEADER_BYTES: usize = 18;
/// The most text that a BGZF block has.
const BGZF_TEXT_BYTES: usize = 64 << 10;

/// A member whose header has been read.
pub(super) struct GzipMember {
    pub inflater: Inflater,
    /// Of the text so far.
    pub checksum: Hasher,
}

impl GzipMember {
    /// Reads the header that `input` is at.
    pub fn open(input: &mut StoredCursor) -> Decoding<Self> {
        let start = input.peek(FIXED_HEADER_BYTES)?;
        let flags = *start.get(FLAGS_AT).ok_or(Fault::CutShort)?;
        if start[METHOD_AT] != DEFLATE_METHOD || flags & RESERVED_FLAGS != 0 {
            return Err(Fault::Damaged);
        }
        let mut header = Header { input, checksum: Hasher::new() };
        header.take(FIXED_HEADER_BYTES)?;
        if flags & HAS_EXTRA_FIELD != 0 {
            let length = header.take_number()?;
            header.take(length.into())?;
        }
        for _ in [HAS_NAME, HAS_COMMENT].into_iter().filter(|flag| flags & flag != 0) {
            header.take_string()?;
        }
        if flags & HAS_HEADER_CHECKSUM != 0 && header.checksum.clone().finalize() as u16 != header.take_number()? {
            return Err(Fault::Damaged);
        }
        Ok(Self { inflater: Inflater::new(), checksum: Hasher::new() })
    }

    /// Adds up to `most` bytes to `text`, of which the member has had `text_bytes`. Returns whether it has ended.
    pub fn step(
        &mut self,
        input: &mut StoredCursor,
        text: &mut DecodedText,
        most: usize,
        text_bytes: u64,
    ) -> Decoding<bool> {
        let inflated = self.inflater.step(input.available()?, text, most)?;
        input.consume(inflated.consumed);
        self.checksum.update(text.around_end(inflated.produced, 0));
        if inflated.ended {
            self.check_trailer(input, text_bytes + inflated.produced as u64)?;
        }
        Ok(inflated.ended)
    }

    fn check_trailer(&self, input: &mut StoredCursor, text_bytes: u64) -> Decoding<()> {
        // The length wraps at 4 GiB.
        for expected in [self.checksum.clone().finalize(), text_bytes as u32] {
            let found = input.peek(size_of::<u32>())?.first_chunk().ok_or(Fault::CutShort)?;
            if u32::from_le_bytes(*found) != expected {
                return Err(Fault::Damaged);
            }
            input.consume(size_of::<u32>());
        }
        Ok(())
    }
}

/// A header that is being passed.
struct Header<'a> {
    input: &'a mut StoredCursor,
    checksum: Hasher,
}

impl Header<'_> {
    fn take(&mut self, count: usize) -> Decoding<()> {
        self.checksum.update(self.input.peek(count)?.get(..count).ok_or(Fault::CutShort)?);
        self.input.consume(count);
        Ok(())
    }

    fn take_number(&mut self) -> Decoding<u16> {
        let number = u16::from_le_bytes(*self.input.peek(2)?.first_chunk().ok_or(Fault::CutShort)?);
        self.take(2).map(|()| number)
    }

    fn take_string(&mut self) -> Decoding<()> {
        loop {
            let available = self.input.available()?;
            let end = memchr::memchr(0, available);
            let count = end.map_or(available.len().max(1), |end| end + 1);
            self.take(count)?;
            if end.is_some() {
                return Ok(());
            }
        }
    }
}

/// Inflates whole blocks of BGZF, which libdeflate does faster than any decoder that can pause.
#[derive(Default)]
pub(super) struct BgzfInflater(Option<libdeflater::Decompressor>);

impl BgzfInflater {
    /// Adds the block that `input` is at to `text`, and returns its length. If anything is unusual or wrong, it adds
    /// nothing and returns `None`, and the block is to be read as any member of gzip is.
    pub fn whole_block(&mut self, input: &mut StoredCursor, text: &mut DecodedText) -> Option<usize> {
        let &[.., 6, 0, b'B', b'C', 2, 0, low, high] = input.peek(BGZF_HEADER_BYTES).ok()? else { return None };
        let block_bytes = usize::from(u16::from_le_bytes([low, high])) + 1;
        let block = input.peek(block_bytes).ok()?.get(BGZF_HEADER_BYTES..block_bytes)?;
        let (deflated, trailer) = block.split_last_chunk::<TRAILER_BYTES>()?;
        let checksum = u32::from_le_bytes(*trailer.first_chunk()?);
        let text_bytes = u32::from_le_bytes(*trailer.last_chunk()?) as usize;
        if text_bytes > BGZF_TEXT_BYTES {
            return None;
        } else if text_bytes > text.room() {
            text.close();
        }
        let out = text.around_end(0, text_bytes);
        let produced =
            self.0.get_or_insert_with(libdeflater::Decompressor::new).deflate_decompress(deflated, out).ok()?;
        // An empty block's checksum proves nothing about its size, which might hide another block.
        let is_proven = text_bytes > 0 && produced == text_bytes && libdeflater::crc32(out) == checksum;
        is_proven.then(|| {
            text.advance(text_bytes);
            input.consume(block_bytes);
            text_bytes
        })
    }
}
