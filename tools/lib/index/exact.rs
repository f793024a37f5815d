//! Exact evidence: a perfect hash takes a k-mer to a chunk of sequence and a rank in it, to be compared there.
//!
//! A chunk is a super-k-mer as this table stores it, whole. K-mers are numbered in the order of the chunks, and
//! that number, not the hash's slot, leads to their counts. So one hit settles the rest of a super-k-mer too.

use super::parts;
use super::perfect::Perfect;
use crate::Result;
use crate::kmer::bits::{BitWriter, Packed, Padded, width_of};
use crate::kmer::simd::prefetch;
use crate::kmer::superkmer::{Scheme, Span, SuperKmer};
use crate::kmer::word::{Bases, Word};

/// The evidence of one shard, or of the crowded minimizers of a dense one in format version 1.
pub struct Exact<'a> {
    pub hash: Perfect<'a>,
    /// For each of the hash's slots, a chunk above a rank.
    pub places: Packed<'a>,
    /// The k-mers before every 2^`block_bits`-th chunk.
    marks: Packed<'a>,
    /// The k-mers in each chunk, and its minimizer's offset.
    lengths: &'a [u8],
    offsets: &'a [u8],
    bases: Padded<'a>,
    block_bits: u32,
    scheme: Scheme,
}

/// A k-mer's place among the chunks.
#[derive(Clone, Copy, Debug, Default)]
pub struct Place {
    chunk: usize,
    rank: u32,
    /// Its number among the k-mers, once [`Exact::number`] has found it.
    pub number: u32,
}

/// The bits of a k-mer's rank in its chunk.
fn rank_bits(scheme: Scheme) -> u32 {
    width_of(scheme.flank().into())
}

impl<'a> Exact<'a> {
    /// The payload for super-k-mers that have `kmers` k-mers in all. Each becomes a chunk.
    pub fn encode<W: Word>(
        superkmers: &[SuperKmer<W>],
        kmers: u64,
        scheme: Scheme,
        block_bits: u32,
    ) -> Result<Vec<u8>> {
        let table = Perfect::encode(superkmers, scheme)?;
        let hash = Perfect::parse(&table, kmers).expect("the hash was just written");
        let mut places = vec![0; kmers as usize];
        let mut marks = Vec::new();
        let mut bases = BitWriter::default();
        let mut before = 0;
        for (chunk, superkmer) in superkmers.iter().enumerate() {
            for (rank, kmer) in superkmer.kmers(scheme).enumerate() {
                places[hash.slot(kmer)] = (chunk << rank_bits(scheme) | rank) as u64;
            }
            marks.extend((chunk.trailing_zeros() >= block_bits).then_some(before));
            before += u64::from(superkmer.span.kmers);
            bases.push_bases(superkmer.bases, superkmer.span.bases(scheme));
        }
        let places = Packed::encode(places, ((superkmers.len() as u64) << rank_bits(scheme)) - 1);
        let lengths: Vec<_> = superkmers.iter().map(|superkmer| superkmer.span.kmers as u8).collect();
        let offsets: Vec<_> = superkmers.iter().map(|superkmer| superkmer.span.offset as u8).collect();
        let arrays = [&table[..], &places, &Packed::encode(marks, kmers), &lengths, &offsets, &bases.finish()];
        Ok(parts::join(&[block_bits.into()], &arrays))
    }

    /// `None` unless `payload` is a table of this many k-mers.
    pub fn parse(payload: &'a [u8], kmers: u64, scheme: Scheme) -> Option<Self> {
        let ([block_bits], [table, places, marks, lengths, offsets, bases]) = parts::split(payload)?;
        let lengths = lengths.bytes();
        let offsets = offsets.bytes();
        let block_bits = Some(block_bits as u32).filter(|_| block_bits <= 16 && lengths.len() == offsets.len())?;
        let marks = Packed::parse(marks, (lengths.len() as u64).div_ceil(1 << block_bits))?;
        let hash = Perfect::parse(table.bytes(), kmers)?;
        let places = Packed::parse(places, kmers)?;
        Some(Self { hash, places, marks, lengths, offsets, bases, block_bits, scheme })
    }

    /// The second step of a lookup, after the hash. Each step asks for the memory that the next will read.
    #[inline(always)]
    pub fn place(&self, slot: usize) -> Place {
        let place = self.places.get_short(slot);
        let bits = rank_bits(self.scheme);
        let chunk = (place >> bits) as usize;
        self.marks.prefetch(chunk >> self.block_bits);
        prefetch(self.lengths, chunk);
        Place { chunk, rank: place as u32 & !(!0 << bits), number: 0 }
    }

    /// The third step: adds the lengths of the chunks since the last mark, which gives the k-mer's number.
    #[inline(always)]
    pub fn number(&self, place: Place) -> Place {
        let mark = place.chunk >> self.block_bits;
        let between = self.lengths.get(mark << self.block_bits..place.chunk).unwrap_or_default();
        let between: u64 = match self.lengths.get(mark << self.block_bits..).and_then(|rest| rest.first_chunk::<8>()) {
            Some(eight) if between.len() < 8 => {
                let bytes = u64::from_le_bytes(*eight) & !(!0 << (8 * between.len()));
                // Lengths are under 64, so those of two bytes add up within one.
                (bytes.wrapping_add(bytes >> 8) & 0x00ff_00ff_00ff_00ff).wrapping_mul(0x0001_0001_0001_0001) >> 48
            }
            _ => between.iter().map(|&kmers| u64::from(kmers)).sum(),
        };
        let before = self.marks.get_short(mark).wrapping_add(between);
        let place = Place { number: (before as u32).wrapping_add(place.rank), ..place };
        self.bases.prefetch(self.position(place).wrapping_mul(2));
        place
    }

    /// Where a k-mer starts among the bases. Each chunk has k − 1 more bases than k-mers.
    #[inline(always)]
    fn position(&self, place: Place) -> usize {
        (place.number as usize).wrapping_add(place.chunk.wrapping_mul(self.scheme.k() as usize - 1))
    }

    /// The last step: how many k-mers of `query`, from number `first` on, stand at `place` and after it.
    #[inline(always)]
    pub fn matches<W: Word>(&self, place: Place, query: &SuperKmer<W>, first: u32) -> u32 {
        let k = self.scheme.k();
        let differences = self.bases.load::<W::Wide>(self.position(place).wrapping_mul(2)) ^ query.bases.skip(first);
        if W::narrow(differences).first(k) != W::default() {
            return 0;
        }
        let in_chunk = self.lengths.get(place.chunk).map_or(0, |&kmers| u32::from(kmers).saturating_sub(place.rank));
        (1 + W::narrow(differences.skip(k)).zeros_below() / 2).min(in_chunk).min(query.span.kmers - first)
    }

    /// The number of the first k-mer of `query`, if it is here.
    #[inline(always)]
    pub fn find<W: Word>(&self, query: &SuperKmer<W>) -> Option<u32> {
        let place = self.number(self.place(self.hash.slot(query.kmer(0, self.scheme))));
        (self.matches(place, query, 0) > 0).then_some(place.number)
    }

    /// Every chunk in order. `None` stands for one that cannot be.
    pub fn superkmers<W: Word>(&self) -> impl Iterator<Item = Option<SuperKmer<W>>> {
        let mut position = 0;
        self.lengths.iter().zip(self.offsets).map(move |(&kmers, &offset)| {
            let span =
                Some(Span { kmers: kmers.into(), offset: offset.into() }).filter(|span| span.fits(self.scheme))?;
            let bases = self.bases.load::<W::Wide>(2 * position).first(span.bases(self.scheme));
            position += span.bases(self.scheme) as usize;
            Some(SuperKmer { bases, span })
        })
    }
}
