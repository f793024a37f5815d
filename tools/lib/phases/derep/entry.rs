//! The form in which derep and count work on a super-k-mer: its minimizer as a key, and its two flanks.
//!
//! Records must be read one after another. Entries have one size, so they can be hashed and sorted, and their flanks
//! line up for counting.

use crate::Result;
use crate::format::Block;
use crate::format::block::Label;
use crate::format::record::{self, RecordBuilder, SuperKmerRecord, UNIFORM_BYTES};
use crate::kmer::route::Route;
use crate::kmer::simd::tuned;
use crate::kmer::superkmer::{Flanks, Scheme, Span, SuperKmer};
use crate::kmer::word::{Bases, Word};
use bytemuck::{Pod, Zeroable};

/// A block starts with room for this much per record, which is enough at the default k.
const USUAL_RECORD_BYTES: usize = 14;

/// Records are written to a block this many at a time.
const WRITTEN_RECORDS: usize = 64;

/// A super-k-mer with its multiplicity.
///
/// Each flank has a set bit just after its last base, which is its *end mark*. So the flanks also tell the span.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct DerepEntry<W: Word> {
    /// The top [`Route::key_bits`] bits of the route, which tell the minimizer. The other bits are 0.
    pub key: u64,
    left: W::Limbs,
    right: W::Limbs,
    /// How often it has been seen.
    pub count: u64,
}

// SAFETY: every field is one or more `u64`s, so there is no padding and any bits are valid.
unsafe impl<W: Word> Zeroable for DerepEntry<W> {}
// SAFETY: as above.
unsafe impl<W: Word> Pod for DerepEntry<W> {}

impl<W: Word> Default for DerepEntry<W> {
    fn default() -> Self {
        Self::zeroed()
    }
}

/// The low bits of a key, which are always 0.
#[inline(always)]
pub fn spare_key_bits(scheme: Scheme) -> u32 {
    64 - Route::key_bits(scheme.m())
}

/// Some bases followed by an end mark.
#[inline(always)]
pub fn marked<W: Word>(bases: W, len: u32) -> W {
    bases.first(len) | W::from_u64(1) << (2 * len)
}

/// The bases before a flank's end mark.
#[inline(always)]
fn marked_len<W: Word>(flank: W) -> u32 {
    (W::BITS - 1 - flank.zeros_above()) / 2
}

impl<W: Word> DerepEntry<W> {
    /// Both flanks have their end marks.
    #[inline(always)]
    pub fn new(key: u64, left: W, right: W, count: u64) -> Self {
        Self { key, left: left.to_limbs(), right: right.to_limbs(), count }
    }

    /// The entry of a super-k-mer.
    #[inline(always)]
    pub fn of(superkmer: &SuperKmer<W>, count: u64, scheme: Scheme) -> Self {
        let span = superkmer.span;
        let key = superkmer.route(scheme).0 & !0 << spare_key_bits(scheme);
        let left = marked(W::narrow(superkmer.bases), span.offset);
        let right = W::narrow(superkmer.bases.skip(span.offset).skip(scheme.m()));
        Self::new(key, left, marked(right, scheme.flank() - span.last_offset()), count)
    }

    /// Takes a record that has not been counted off the front of `bytes`.
    #[inline(always)]
    pub fn take(bytes: &mut &[u8], scheme: Scheme) -> Result<Self> {
        let record = SuperKmerRecord::<W>::take(bytes, scheme)?;
        Ok(Self::of(&record.superkmer, record.multiplicity()?, scheme))
    }

    /// As [`DerepEntry::take`], in a *closed* form that is quicker to make: the span as its key, and the two halves of
    /// the bases as its flanks. Closed entries can only be hashed, compared with each other, and opened.
    #[inline(always)]
    pub fn take_closed(bytes: &mut &[u8], scheme: Scheme) -> Result<Self> {
        let record = SuperKmerRecord::<W>::take(bytes, scheme)?;
        let SuperKmer { bases, span } = record.superkmer;
        let key = u64::from(span.offset << u16::BITS | span.kmers);
        Ok(Self::new(key, W::narrow(bases), W::narrow(bases >> W::BITS), record.multiplicity()?))
    }

    /// The usual form of a closed entry.
    #[inline(always)]
    pub fn opened(&self, scheme: Scheme) -> Self {
        let span = Span { kmers: u32::from(self.key as u16), offset: self.key as u32 >> u16::BITS };
        Self::of(&SuperKmer { bases: self.left().widen() | self.right().widen() << W::BITS, span }, self.count, scheme)
    }

    /// The bases before the minimizer, and the end mark.
    #[inline(always)]
    pub fn left(&self) -> W {
        W::from_limbs(self.left)
    }

    /// The bases after the minimizer, and the end mark.
    #[inline(always)]
    pub fn right(&self) -> W {
        W::from_limbs(self.right)
    }

    /// How many bases stand before the minimizer.
    #[inline(always)]
    pub fn left_len(&self) -> u32 {
        marked_len(self.left())
    }

    /// How many bases stand after it.
    #[inline(always)]
    pub fn right_len(&self) -> u32 {
        marked_len(self.right())
    }

    /// Where the k-mers lie around the minimizer.
    #[inline(always)]
    pub fn span(&self, scheme: Scheme) -> Span {
        Span { kmers: self.left_len() + self.right_len() + 1 - scheme.flank(), offset: self.left_len() }
    }

    /// The place of its span in the order of a `.drp` file, which is below the square of the window. The longest come
    /// first, so that counting meets a whole super-k-mer before the stubs that read ends leave of it.
    #[inline(always)]
    pub fn span_rank(&self, scheme: Scheme) -> u32 {
        let span = self.span(scheme);
        (scheme.window() - span.kmers) * scheme.window() + span.offset
    }

    /// Whether both have the same minimizer and the same span.
    #[inline(always)]
    pub fn has_shape_of(&self, other: &Self) -> bool {
        // This holds just when two words have the same highest bit.
        let is_as_long = |one: W, other: W| (one ^ other) < (one & other);
        (self.key == other.key) & is_as_long(self.left(), other.left()) & is_as_long(self.right(), other.right())
    }

    /// Whether both are one super-k-mer, whatever their counts.
    #[inline(always)]
    pub fn is_same(&self, other: &Self) -> bool {
        let differences =
            W::from_u64(self.key ^ other.key) | (self.left() ^ other.left()) | (self.right() ^ other.right());
        differences == W::default()
    }

    /// A hash of all but the count.
    #[inline(always)]
    pub fn hashed(&self) -> u64 {
        /// An odd number with no pattern in its bits.
        const MULTIPLIER: u64 = 0xd6e8_feb8_6659_fd93;
        let rest = if W::BITS == u64::BITS { self.right().low_u64() } else { self.right().hashed() };
        (self.left() ^ W::from_u64((rest ^ self.key.rotate_left(u32::BITS)).wrapping_mul(MULTIPLIER))).hashed()
    }

    /// The flanks, lined up for comparing.
    #[inline(always)]
    pub fn flanks(&self, scheme: Scheme) -> Flanks<W> {
        Flanks { left: self.left() << 1 << self.left().zeros_above(), right: self.right(), span: self.span(scheme) }
    }

    /// The super-k-mer itself.
    #[inline(always)]
    pub fn superkmer(&self, scheme: Scheme) -> SuperKmer<W> {
        let minimizer = W::Wide::from_u64(Route(self.key).minimizer(scheme.m()));
        let from_minimizer = minimizer | self.right().first(self.right_len()).widen() << (2 * scheme.m());
        let bases = self.left().first(self.left_len()).widen() | from_minimizer << (2 * self.left_len());
        SuperKmer { bases, span: self.span(scheme) }
    }
}

/// An entry in a form whose plain order is that of a `.drp` file, for an external sort.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
#[repr(C)]
pub struct OrderedEntry<W: Word> {
    key: u64,
    span_rank: u64,
    bases: <W::Wide as Bases>::Limbs,
    count: u64,
}

// SAFETY: every field is one or more `u64`s, so there is no padding and any bits are valid.
unsafe impl<W: Word> Zeroable for OrderedEntry<W> {}
// SAFETY: as above.
unsafe impl<W: Word> Pod for OrderedEntry<W> {}

impl<W: Word> OrderedEntry<W> {
    /// The same super-k-mer and count as `entry`.
    pub fn of(entry: &DerepEntry<W>, scheme: Scheme) -> Self {
        let bases = entry.superkmer(scheme).bases.to_limbs();
        Self { key: entry.key, span_rank: entry.span_rank(scheme).into(), bases, count: entry.count }
    }

    /// The inverse of [`OrderedEntry::of`].
    pub fn entry(&self, scheme: Scheme) -> DerepEntry<W> {
        let rank = self.span_rank as u32;
        let span = Span { kmers: scheme.window() - rank / scheme.window(), offset: rank % scheme.window() };
        DerepEntry::of(&SuperKmer { bases: W::Wide::from_limbs(self.bases), span }, self.count, scheme)
    }
}

/// Adds entries to a block as they are, which is quicker for many than adding each.
pub struct EntryWriter([u8; WRITTEN_RECORDS * UNIFORM_BYTES]);

impl Default for EntryWriter {
    fn default() -> Self {
        Self([0; _])
    }
}

impl EntryWriter {
    /// Adds a record for each entry to `block`.
    #[inline(always)]
    pub fn write<W: Word>(&mut self, entries: &[DerepEntry<W>], scheme: Scheme, block: &mut Block) {
        for some in entries.chunks(WRITTEN_RECORDS) {
            let mut bytes = 0;
            let mut kmers = 0;
            for entry in some {
                let superkmer = entry.superkmer(scheme);
                let room = self.0[bytes..].first_chunk_mut().expect("there is room for every record");
                bytes += record::write(&superkmer, entry.count, scheme, room);
                kmers += superkmer.span.kmers;
            }
            block.payload.extend_from_slice(&self.0[..bytes]);
            block.label.records += some.len() as u64;
            block.label.kmers += u64::from(kmers);
        }
    }
}

/// A block of a `.drp` file, as entries.
pub struct EntryBlock<'a, W: Word> {
    /// What the block would say of itself.
    pub label: Label,
    /// Its distinct super-k-mers, in order.
    pub entries: &'a [DerepEntry<W>],
}

impl<'a, W: Word> EntryBlock<'a, W> {
    /// An empty block with the same key, and with room for about as many records.
    pub fn builder(&self, scheme: Scheme) -> RecordBuilder {
        RecordBuilder::new(scheme, self.label.key, self.entries.len() * USUAL_RECORD_BYTES * W::BYTES / u64::BYTES)
    }

    /// The block as a file has it.
    pub fn encode(&self, scheme: Scheme) -> Block {
        let mut block = self.builder(scheme).block;
        tuned!(
            scheme,
            W,
            #[inline(always)]
            |scheme| EntryWriter::default().write(self.entries, scheme, &mut block),
        );
        Block { label: self.label, ..block }
    }

    /// A file's block, whose entries take the place of what `buffer` had.
    pub fn decode(block: &Block, buffer: &'a mut Vec<DerepEntry<W>>, scheme: Scheme) -> Result<Self> {
        buffer.clear();
        tuned!(
            scheme,
            W,
            #[inline(always)]
            |scheme| {
                let mut records = &block.payload[..];
                while !records.is_empty() {
                    buffer.push(DerepEntry::take(&mut records, scheme)?);
                }
                Ok::<_, crate::Error>(())
            },
        )?;
        Ok(Self { label: block.label, entries: buffer })
    }
}
