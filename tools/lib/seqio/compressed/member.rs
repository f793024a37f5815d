//! Decompresses one member, which is a part of a file that needs no other.
//!
//! A member of gzip, a block of BGZF, a frame of zstd and a stream of bzip2 or xz are all members, and so is each block
//! of a stream that `xz -T` wrote.

use super::decoded::DecodedText;
use super::gzip::GzipMember;
use super::step::{Decoding, Fault, Step};
use super::stored::StoredCursor;
use super::xz::{BlockSizes, StreamHeader, XzBlock};
use crate::Error;
use crate::seqio::compression::Compression;
use zstd::stream::raw::{DParameter, Operation};

/// A member's text is held back until it reaches a multiple of this, and is dropped if damage shows before that. So
/// damage that is found soon is called damage and not a faulty record, at a place that no thread or pipe can change.
const HELD_BACK_BYTES: u64 = 64 << 10;

/// The windows that zstd can be limited to, as powers of two.
const ZSTD_WINDOW_BITS: std::ops::RangeInclusive<u32> = 10..=31;

enum Codec {
    Gzip(GzipMember),
    Zstd(zstd::stream::raw::Decoder<'static>),
    Xz(liblzma::stream::Stream),
    XzBlock(XzBlock),
    Bzip2(bzip2::Decompress),
}

/// A member that is being decompressed.
pub(super) struct Member {
    codec: Codec,
    /// Its text so far.
    pub text_bytes: u64,
}

impl Member {
    /// Starts the member that `input` is at. Its decoder may take `window_limit` bytes.
    pub fn open(kind: Compression, input: &mut StoredCursor, window_limit: u64) -> Decoding<Self> {
        let codec = match kind {
            Compression::Gzip | Compression::Bgzf => Codec::Gzip(GzipMember::open(input)?),
            Compression::Zstd => {
                let mut decoder = zstd::stream::raw::Decoder::new().map_err(Error::from)?;
                let bits = window_limit.max(1).ilog2().clamp(*ZSTD_WINDOW_BITS.start(), *ZSTD_WINDOW_BITS.end());
                decoder.set_parameter(DParameter::WindowLogMax(bits)).map_err(Error::from)?;
                Codec::Zstd(decoder)
            }
            Compression::Xz => Codec::Xz(super::xz::decoder(window_limit)?),
            Compression::Bzip2 => Codec::Bzip2(bzip2::Decompress::new(false)),
        };
        Ok(Self { codec, text_bytes: 0 })
    }

    /// As [`Member::open`], for a block of the stream of xz that began with `header`.
    pub fn open_xz_block(header: StreamHeader, input: &mut StoredCursor, window_limit: u64) -> Decoding<Self> {
        Ok(Self { codec: Codec::XzBlock(XzBlock::open(header, input, window_limit)?), text_bytes: 0 })
    }

    /// What the index of its stream must say of a block of xz that has ended.
    pub fn xz_sizes(&self) -> Option<BlockSizes> {
        if let Codec::XzBlock(block) = &self.codec { Some(block.sizes(self.text_bytes)) } else { None }
    }

    pub fn as_gzip(&mut self) -> Option<&mut GzipMember> {
        if let Codec::Gzip(member) = &mut self.codec { Some(member) } else { None }
    }

    /// The last bytes of its text, which may yet be dropped.
    pub fn held_back_bytes(&self) -> usize {
        (self.text_bytes % HELD_BACK_BYTES) as usize
    }

    /// Adds some text to `text`, and returns whether the member has ended. A step that finds damage adds none.
    pub fn step(&mut self, input: &mut StoredCursor, text: &mut DecodedText) -> Decoding<bool> {
        let most = HELD_BACK_BYTES as usize - self.held_back_bytes();
        let length_before = text.len();
        let outcome = match &mut self.codec {
            Codec::Gzip(member) => member.step(input, text, most, self.text_bytes),
            Codec::XzBlock(block) => {
                let most_input = block.next_bytes(input)?;
                let decode = |bytes: &[u8], out: &mut [u8]| block.step(&bytes[..bytes.len().min(most_input)], out);
                step_with(input, text, most, decode)
            }
            Codec::Xz(stream) => step_with(input, text, most, |bytes, out| super::xz::step(stream, bytes, out)),
            Codec::Zstd(decoder) => step_with(input, text, most, |bytes, out| zstd_step(decoder, bytes, out)),
            Codec::Bzip2(decoder) => step_with(input, text, most, |bytes, out| bzip2_step(decoder, bytes, out)),
        };
        if matches!(outcome, Err(Fault::Damaged)) {
            text.retract(text.len() - length_before);
        }
        self.text_bytes += (text.len() - length_before) as u64;
        outcome
    }
}

/// One step of a decoder that keeps its own history.
fn step_with(
    input: &mut StoredCursor,
    text: &mut DecodedText,
    most: usize,
    decode: impl FnOnce(&[u8], &mut [u8]) -> Decoding<Step>,
) -> Decoding<bool> {
    if text.room() == 0 {
        text.close();
    }
    let bytes = input.available()?;
    let step = decode(bytes, text.around_end(0, most.min(text.room())))?.checked(bytes)?;
    input.consume(step.consumed);
    text.advance(step.produced);
    Ok(step.ended)
}

fn zstd_step(decoder: &mut zstd::stream::raw::Decoder<'_>, input: &[u8], out: &mut [u8]) -> Decoding<Step> {
    match decoder.run_on_buffers(input, out) {
        Ok(status) => {
            Ok(Step { consumed: status.bytes_read, produced: status.bytes_written, ended: status.remaining == 0 })
        }
        // The crate keeps only the text of the library's error.
        Err(error) if error.to_string().contains("too much memory") => Err(Fault::WindowTooLarge),
        Err(_) => Err(Fault::Damaged),
    }
}

fn bzip2_step(decoder: &mut bzip2::Decompress, input: &[u8], out: &mut [u8]) -> Decoding<Step> {
    let consumed_before = decoder.total_in();
    let produced_before = decoder.total_out();
    let status = decoder.decompress(input, out).map_err(|_| Fault::Damaged)?;
    Ok(Step {
        consumed: (decoder.total_in() - consumed_before) as usize,
        produced: (decoder.total_out() - produced_before) as usize,
        ended: status == bzip2::Status::StreamEnd,
    })
}
