//! A minimal perfect hash of a shard's k-mers, by ptr_hash.

use super::parts;
use crate::kmer::superkmer::{Scheme, SuperKmer};
use crate::kmer::word::{Bases, Word, mix};
use crate::{Error, Result};
use epserde::deser::{DeserInner, SliceWithPos};
use epserde::ser::{SerInner, WriterWithPos};
use ptr_hash::bucket_fn::Linear;
use ptr_hash::hash::Xxh3Int;
use ptr_hash::{PtrHash, PtrHashParams};

type Built = PtrHash<u64, Linear, Vec<u32>, Xxh3Int, Vec<u8>>;

/// What a build takes for each key at its peak: the key, its hash, the sort's buffer and the owner of each slot.
pub const BUILD_BYTES: u64 = 26;

/// Maps each of its k-mers to a slot of its own, and any other k-mer to one of those slots.
pub struct Perfect<'a> {
    table: PtrHash<u64, Linear, &'a [u32], Xxh3Int, &'a [u8]>,
    seed: u64,
}

/// A long k-mer is folded to 64 bits. Two that collide make the build fail, and the next seed parts them.
#[inline(always)]
fn key<W: Word>(kmer: W, seed: u64) -> u64 {
    kmer.low_u64() ^ if W::BITS > 64 { mix((kmer.widen() >> 64).low_u64() ^ seed) } else { 0 }
}

impl<'a> Perfect<'a> {
    /// `pieces` must hold at least one k-mer.
    pub fn encode<W: Word>(pieces: &[SuperKmer<W>], scheme: Scheme) -> Result<Vec<u8>> {
        let mut keys = Vec::with_capacity(pieces.iter().map(|piece| piece.span.kmers as usize).sum());
        // With few slots to spare, or an even number of them, a bucket can find no pilot, and ptr_hash then prints to
        // standard error.
        let (count, slots) = (keys.capacity(), (keys.capacity() * 101 / 100 + 24) | 1);
        let (alpha, lambda) = (count as f64 / (slots as f64 + 0.5), if count < 2048 { 2.0 } else { 3.0 });
        let params = PtrHashParams { alpha, lambda, ..PtrHashParams::default_fast() };
        for seed in 0..4 {
            keys.clear();
            keys.extend(pieces.iter().flat_map(|piece| piece.kmers(scheme)).map(|kmer| key(kmer, seed)));
            // The build draws from this thread's generator.
            fastrand::seed(seed);
            let Some(table) = Built::try_new(&keys, params) else { continue };
            // epserde's own header holds a type name, which may change with the compiler, so it is left out.
            let mut bytes = Vec::new();
            // SAFETY: the table's fields have no padding, so no uninitialised byte is written.
            unsafe { table._ser_inner(&mut WriterWithPos::new(&mut bytes)) }
                .map_err(|e| Error::failure(e.to_string()))?;
            return Ok(parts::join(&[seed], &[&bytes]));
        }
        Err(crate::format::damaged("a k-mer is there twice"))
    }

    /// `payload` must have passed its checksum, as epserde does not validate what it maps.
    pub fn parse(payload: &'a [u8], kmers: u64) -> Option<Self> {
        let ([seed], [bytes]) = parts::split(payload)?;
        // SAFETY: the checksum shows that these are the bytes that `encode` wrote.
        let table = unsafe { Built::_deser_eps_inner(&mut SliceWithPos::new(bytes)) }.ok()?;
        (table.n() as u64 == kmers && kmers > 0).then_some(Self { table, seed })
    }

    #[inline(always)]
    pub fn slot<W: Word>(&self, kmer: W) -> usize {
        self.table.index(&key(kmer, self.seed))
    }

    /// The slot of each k-mer of `pieces`, with the k-mer.
    pub fn slots<W: Word>(&self, pieces: &[SuperKmer<W>], scheme: Scheme) -> impl Iterator<Item = (usize, W)> {
        pieces.iter().flat_map(move |piece| piece.kmers(scheme)).map(|kmer| (self.slot(kmer), kmer))
    }
}
