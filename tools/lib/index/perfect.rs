//! A minimal perfect hash of a shard's k-mers.
//!
//! ptr_hash finds the pilots, and they are stored in a layout of ours. A lookup can then prefetch its pilot and is
//! bounds-checked, and a stored index does not depend on that crate's version.

use super::parts;
use crate::kmer::bits::Packed;
use crate::kmer::simd::prefetch;
use crate::kmer::superkmer::{Scheme, SuperKmer};
use crate::kmer::word::{Bases, Word, mix};
use crate::{Error, Result};
use epserde::ser::{SchemaWriter, SerInner, WriterWithPos};
use ptr_hash::bucket_fn::Linear;
use ptr_hash::hash::Xxh3Int;
use ptr_hash::{PtrHash, PtrHashParams};
use xxhash_rust::xxh3::xxh3_64_with_seed;

type Built = PtrHash<u64, Linear, Vec<u32>, Xxh3Int, Vec<u8>>;

/// What a build takes for each key at its peak: the key, its hash, the sort's buffer and the owner of each slot.
pub const BUILD_BYTES: u64 = 24;
const PILOT_MULTIPLIER: u64 = 0x517c_c1b7_2722_0a95;

/// Maps each of its k-mers to a slot of its own, and any other k-mer to one of those slots.
pub struct Perfect<'a> {
    seed: u64,
    fold_seed: u64,
    pilots: &'a [u8],
    kmers: u64,
    /// There are a few more places than k-mers, and those beyond the last slot are moved to slots left free.
    places: u64,
    reciprocal: u64,
    moved: Packed<'a>,
}

/// A long k-mer is folded to 64 bits. Two that collide make the build fail, and the next seed parts them.
#[inline(always)]
fn key<W: Word>(kmer: W, fold_seed: u64) -> u64 {
    kmer.low_u64() ^ if W::BITS > 64 { mix((kmer.widen() >> 64).low_u64() ^ fold_seed) } else { 0 }
}

#[inline(always)]
fn scale(fraction: u64, whole: u64) -> u64 {
    ((u128::from(fraction) * u128::from(whole)) >> 64) as u64
}

impl<'a> Perfect<'a> {
    /// `pieces` must hold at least one k-mer.
    pub fn encode<W: Word>(pieces: &[SuperKmer<W>], scheme: Scheme) -> Result<Vec<u8>> {
        let count: usize = pieces.iter().map(|piece| piece.span.kmers as usize).sum();
        // With few places to spare, or an even number of them, a bucket can find no pilot, and ptr_hash then prints to
        // standard error.
        let places = (count * 101 / 100 + 64) | 1;
        let (alpha, lambda) = (count as f64 / (places as f64 + 0.5), if count < 2048 { 2.0 } else { 3.0 });
        let (params, mut keys) =
            (PtrHashParams { alpha, lambda, ..PtrHashParams::default_fast() }, Vec::with_capacity(count));
        for fold_seed in 0..4 {
            keys.clear();
            keys.extend(pieces.iter().flat_map(|piece| piece.kmers(scheme)).map(|kmer| key(kmer, fold_seed)));
            // The build draws from this thread's generator.
            fastrand::seed(fold_seed);
            if let Some(table) = Built::try_new(&keys, params) {
                return Self::store(&table, fold_seed)
                    .ok_or_else(|| Error::failure("ptr_hash's table has an unknown layout"));
            }
        }
        Err(crate::format::damaged("a k-mer is there twice"))
    }

    /// The table's fields are private, and its serialiser is the way to them.
    fn store(table: &Built, fold_seed: u64) -> Option<Vec<u8>> {
        let mut bytes = Vec::new();
        let mut position = WriterWithPos::new(&mut bytes);
        let mut writer = SchemaWriter::new(&mut position);
        // SAFETY: the table's fields have no padding, so no uninitialised byte is written.
        unsafe { table._ser_inner(&mut writer) }.ok()?;
        let rows = writer.schema.0;
        let field = |name: &str| rows.iter().find(|row| row.field == name).map(|row| &bytes[row.offset..][..row.size]);
        let moved =
            field("remap.zero").unwrap_or_default().as_chunks().0.iter().map(|slot| u32::from_le_bytes(*slot).into());
        let numbers = [u64::load(field("seed")?, 0), fold_seed, table.max_index_no_remap() as u64];
        Some(parts::join(&numbers, &[field("pilots.zero")?, &Packed::encode(moved, table.n() as u64)]))
    }

    pub fn parse(payload: &'a [u8], kmers: u64) -> Option<Self> {
        let ([seed, fold_seed, places], [pilots, moved]) = parts::split(payload)?;
        let pilots = pilots.bytes();
        let moved = Packed::parse(moved, places.checked_sub(kmers).filter(|_| kmers > 0 && !pilots.is_empty())?)?;
        Some(Self { seed, fold_seed, pilots, kmers, places, reciprocal: (u64::MAX / places).wrapping_add(1), moved })
    }

    /// The first step of a lookup, which asks for the memory that the second will read.
    #[inline(always)]
    pub fn hash<W: Word>(&self, kmer: W) -> u64 {
        let hash = xxh3_64_with_seed(&key(kmer, self.fold_seed).to_le_bytes(), self.seed);
        prefetch(self.pilots, scale(hash, self.pilots.len() as u64) as usize);
        hash
    }

    #[inline(always)]
    pub fn slot_of(&self, hash: u64) -> usize {
        let pilot = u64::from(self.pilots[scale(hash, self.pilots.len() as u64) as usize]);
        let place =
            scale(self.reciprocal.wrapping_mul(hash ^ PILOT_MULTIPLIER.wrapping_mul(pilot ^ self.seed)), self.places);
        (if place < self.kmers {
            place
        } else {
            self.moved.get_short((place - self.kmers) as usize).min(self.kmers - 1)
        }) as usize
    }

    #[inline(always)]
    pub fn slot<W: Word>(&self, kmer: W) -> usize {
        self.slot_of(self.hash(kmer))
    }

    /// The slot of each k-mer of `pieces`, with the k-mer.
    pub fn slots<W: Word>(&self, pieces: &[SuperKmer<W>], scheme: Scheme) -> impl Iterator<Item = (usize, W)> {
        pieces.iter().flat_map(move |piece| piece.kmers(scheme)).map(|kmer| (self.slot(kmer), kmer))
    }
}
