//! The record of `.skm`, `.drp`, `.cnt` and `.cmp` files: a super-k-mer with its counts.
//!
//! The number of k-mers and the minimizer's offset come first, each in as many bits as the window takes, then a tag of
//! two bits, then the bases up to a whole byte. A tag of 1 or 2 is the count of every k-mer, 0 says that one varint
//! follows with that count, and 3 that a varint follows for each k-mer. Before counting, the count is the
//! super-k-mer's multiplicity.

use super::{Block, damaged, varint};
use crate::kmer::bits::width_of;
use crate::kmer::superkmer::{Scheme, Span, SuperKmer};
use crate::kmer::word::{Bases, Word};
#[cfg(target_arch = "x86_64")]
use crate::kmer::{lanes::OCTET, octet::PlacedOctet};
use crate::{Error, Result};

/// The tag of a record whose k-mers share a count that follows the bases.
const ONE_VARINT: u32 = 0;
/// The tag of a record with a count for each k-mer. The tags between these two are themselves the count.
const VARINT_EACH: u32 = 3;
/// The bits of a tag.
const TAG_BITS: u32 = 2;

/// Room for any record whose k-mers share a count: two bytes of head, the widest word of bases, which is written whole,
/// and the longest varint.
pub const UNIFORM_BYTES: usize = 2 + 32 + 10;

/// Filling this many counts, whatever the length, takes no branch and covers every super-k-mer at the default k and m.
const FIXED_FILL: usize = 20;

/// The bits of each of a span's two numbers.
#[inline(always)]
fn field_bits(scheme: Scheme) -> u32 {
    width_of(scheme.window().into())
}

/// The bits of all that comes before the bases.
#[inline(always)]
pub fn head_bits(scheme: Scheme) -> u32 {
    2 * field_bits(scheme) + TAG_BITS
}

/// A count for each k-mer of a super-k-mer.
pub type CountArray = [u64; 64];

/// The counts of a record's k-mers, as the record stores them.
#[derive(Clone, Copy, Debug)]
pub enum RecordCounts<'a> {
    /// Every k-mer has this count.
    Same(u64),
    /// One varint for each k-mer.
    Each(&'a [u8]),
}

impl RecordCounts<'_> {
    /// Writes the counts of `kmers` k-mers to the start of `array`, and returns them. The rest of it may change too.
    #[inline(always)]
    pub fn unpack(self, kmers: u32, array: &mut CountArray) -> &[u64] {
        if let Self::Same(count) = self
            && kmers as usize <= FIXED_FILL
        {
            array[..FIXED_FILL].fill(count);
            return &array[..kmers as usize];
        }
        let counts = &mut array[..kmers as usize];
        match self {
            Self::Same(count) => counts.fill(count),
            Self::Each(bytes) if bytes.len() == counts.len() => {
                counts.iter_mut().zip(bytes).for_each(|(count, &byte)| *count = byte.into());
            }
            Self::Each(mut bytes) => counts.fill_with(|| varint::take(&mut bytes).unwrap_or(0)),
        }
        counts
    }
}

/// One record, which borrows its counts from the payload.
#[derive(Clone, Copy, Debug)]
pub struct SuperKmerRecord<'a, W: Word> {
    /// The bases, and where the minimizer lies in them.
    pub superkmer: SuperKmer<W>,
    /// The counts of its k-mers.
    pub counts: RecordCounts<'a>,
}

impl<'a, W: Word> SuperKmerRecord<'a, W> {
    /// Takes a record off the front of `bytes`.
    #[inline(always)]
    pub fn take(bytes: &mut &'a [u8], scheme: Scheme) -> Result<Self> {
        let head = u32::from(u16::from_le_bytes(*bytes.first_chunk().ok_or_else(malformed)?));
        let field_bits = field_bits(scheme);
        let head_bits = head_bits(scheme);
        let field_mask = !(!0 << field_bits);
        let span = Span { kmers: head & field_mask, offset: head >> field_bits & field_mask };
        let bases = span.bases(scheme);
        let rest = bytes
            .get((head_bits + 2 * bases).div_ceil(8) as usize..)
            .filter(|_| span.fits(scheme))
            .ok_or_else(malformed)?;
        let superkmer = SuperKmer { bases: W::Wide::load_bits(bytes, head_bits as usize).first(bases), span };
        *bytes = rest;
        let counts = match head >> (2 * field_bits) & 3 {
            tag @ 1..VARINT_EACH => RecordCounts::Same(tag.into()),
            ONE_VARINT => RecordCounts::Same(varint::take(bytes).ok_or_else(malformed)?),
            _ => RecordCounts::Each(take_varints(bytes, span.kmers).ok_or_else(malformed)?),
        };
        Ok(Self { superkmer, counts })
    }

    /// The count that all the k-mers share, as they must before counting.
    #[inline(always)]
    pub fn multiplicity(&self) -> Result<u64> {
        if let RecordCounts::Same(count) = self.counts { Ok(count) } else { Err(malformed()) }
    }
}

/// Takes `count` varints off the front of `bytes`, without decoding them.
#[inline(always)]
fn take_varints<'a>(bytes: &mut &'a [u8], count: u32) -> Option<&'a [u8]> {
    /// The bit of each of 16 bytes that says that its varint goes on.
    const GOES_ON: u128 = !0 / 255 * 0x80;
    // Most counts are one byte each. One wide load shows that for 16 of them, and the last is looked at on its own.
    if count <= 17 && u128::load(bytes, 0) & GOES_ON & !(!0 << 8 << (8 * count.min(16) - 8)) == 0 {
        let all = bytes.get(..count as usize)?;
        if all[count as usize - 1] < 0x80 {
            return bytes.split_off(..count as usize);
        }
    }
    let last = bytes.iter().enumerate().filter(|(_, byte)| **byte < 0x80).nth(count as usize - 1)?.0;
    bytes.split_off(..=last)
}

#[cold]
fn malformed() -> Error {
    damaged("a super-k-mer is not valid")
}

/// Calls `each` with every record of a payload, and with the bytes that it was read from.
#[inline(always)]
pub fn for_each<'a, W: Word>(
    mut payload: &'a [u8],
    scheme: Scheme,
    mut each: impl FnMut(SuperKmerRecord<'a, W>, &'a [u8]) -> Result<()>,
) -> Result<()> {
    while !payload.is_empty() {
        let start = payload;
        let record = SuperKmerRecord::take(&mut payload, scheme)?;
        each(record, &start[..start.len() - payload.len()])?;
    }
    Ok(())
}

/// Writes a record up to its varints, and returns its length.
#[inline(always)]
fn write_bases<W: Word>(superkmer: &SuperKmer<W>, tag: u32, scheme: Scheme, out: &mut [u8]) -> usize {
    let span = superkmer.span;
    let field_bits = field_bits(scheme);
    let head_bits = head_bits(scheme);
    let head = span.kmers | span.offset << field_bits | tag << (2 * field_bits);
    let whole_bytes = head_bits as usize / 8;
    out[0] = head as u8;
    // The head has an even number of bits, so what is left of it takes at most six, which the bases leave spare.
    let rest = superkmer.bases << (head_bits % 8) | W::Wide::from_u64((head >> (8 * whole_bytes)).into());
    rest.to_slice(&mut out[whole_bytes..][..W::Wide::BYTES]);
    (head_bits + 2 * span.bases(scheme)).div_ceil(8) as usize
}

/// Writes a record whose k-mers share a count, and returns its length.
#[inline(always)]
pub fn write<W: Word>(superkmer: &SuperKmer<W>, count: u64, scheme: Scheme, out: &mut [u8; UNIFORM_BYTES]) -> usize {
    if (1..VARINT_EACH.into()).contains(&count) {
        return write_bases(superkmer, count as u32, scheme, out);
    }
    let mut len = write_bases(superkmer, ONE_VARINT, scheme, out);
    let mut rest = count;
    while rest >= 0x80 {
        out[len] = rest as u8 | 0x80;
        len += 1;
        rest >>= 7;
    }
    out[len] = rest as u8;
    len + 1
}

/// A record of the default scheme with a count of 1, and zeros after it.
pub type ShortRecord = [u8; 16];

/// The length of such a record with this many k-mers.
#[inline(always)]
pub fn short_record_bytes(kmers: u32) -> usize {
    (head_bits(Scheme::DEFAULT) + 2 * (kmers + Scheme::DEFAULT.k() - 1) + 7) as usize / 8
}

/// The vector twin of [`write()`], for eight super-k-mers that were each seen once.
#[cfg(target_arch = "x86_64")]
#[inline(always)]
pub fn write_octet(placed: &PlacedOctet) -> [ShortRecord; OCTET] {
    let field_bits = field_bits(Scheme::DEFAULT);
    let head_bits = head_bits(Scheme::DEFAULT);
    let head = placed.flanks.kmers() | placed.flanks.offset << field_bits | 1 << (2 * field_bits);
    let [a, b, c] = placed.bases();
    let rest_bits = u32::BITS - head_bits;
    let words = [head | a << head_bits, a.joined_with(b, rest_bits), b.joined_with(c, rest_bits), c >> rest_bits];
    bytemuck::cast(head.avx2().rows(words))
}

/// Fills a block with records.
#[derive(Clone, Debug)]
pub struct RecordBuilder {
    scheme: Scheme,
    /// The block so far.
    pub block: Block,
}

impl RecordBuilder {
    /// Starts a block with this key, and with room for `capacity` bytes.
    pub fn new(scheme: Scheme, key: u64, capacity: usize) -> Self {
        Self { scheme, block: Block::keyed(key, Vec::with_capacity(capacity + UNIFORM_BYTES)) }
    }

    /// Hands out the block so far, and starts another with the same key and room.
    pub fn take(&mut self) -> Block {
        let next = Block::keyed(self.block.label.key, Vec::with_capacity(self.block.payload.capacity()));
        std::mem::replace(&mut self.block, next)
    }

    #[inline(always)]
    fn append(&mut self, kmers: u32, write: impl FnOnce(&mut [u8; UNIFORM_BYTES]) -> usize) {
        self.block.label.records += 1;
        self.block.label.kmers += u64::from(kmers);
        let payload = &mut self.block.payload;
        let start = payload.len();
        payload.extend_from_slice(&[0; UNIFORM_BYTES]);
        let len = write(payload.last_chunk_mut().expect("room was just made"));
        payload.truncate(start + len);
    }

    /// Adds a super-k-mer whose k-mers all have this count.
    #[inline(always)]
    pub fn push<W: Word>(&mut self, superkmer: &SuperKmer<W>, count: u64) {
        let scheme = self.scheme;
        self.append(
            superkmer.span.kmers,
            #[inline(always)]
            |out| write(superkmer, count, scheme, out),
        );
    }

    /// Adds a super-k-mer with a count for each of its k-mers.
    #[inline(always)]
    pub fn push_each<W: Word>(&mut self, superkmer: &SuperKmer<W>, counts: &[u64]) {
        let scheme = self.scheme;
        let differences = counts.iter().fold(0, |bits, count| bits | (count ^ counts[0]));
        if differences == 0 {
            return self.push(superkmer, counts[0]);
        }
        self.append(
            superkmer.span.kmers,
            #[inline(always)]
            |out| write_bases(superkmer, VARINT_EACH, scheme, out),
        );
        // This is the OR of all the counts, so it tells whether each fits in one byte.
        if differences | counts[0] < 0x80 {
            self.block.payload.extend(counts.iter().map(|&count| count as u8));
        } else {
            counts.iter().for_each(|&count| varint::put(count, &mut self.block.payload));
        }
    }

    /// Adds a record as it was read.
    #[inline(always)]
    pub fn copy(&mut self, bytes: &[u8], kmers: u32) {
        self.block.payload.extend_from_slice(bytes);
        self.block.label.records += 1;
        self.block.label.kmers += u64::from(kmers);
    }
}
