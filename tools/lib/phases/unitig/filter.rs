//! Finds the (k−1)-mers that more than one super-k-mer touches. These nodes are the only places where a unitig can
//! branch, or pass from one super-k-mer to another.
//!
//! Two Bloom filters do it, one for nodes seen and one for nodes seen again. A false positive only cuts a super-k-mer
//! where it need not, and the exact join that follows puts it back together.

use crate::Result;
use crate::format::Block;
use crate::format::record;
use crate::kmer::simd::{prefetch, tuned};
use crate::kmer::superkmer::{Scheme, SuperKmer};
use crate::kmer::word::{Bases, Word};
use crate::runtime::Spread;
use crate::runtime::memory::with_huge_pages;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// Eight bits per node, with which a few nodes in a hundred are false positives.
const NODES_PER_SEEN_WORD: u64 = 8;
/// Only a small share of the nodes is seen again, so the second filter can be smaller.
const NODES_PER_REPEATED_WORD: u64 = 16;
/// The super-k-mers whose nodes are hashed and prefetched before any is looked up.
const PREFETCHED_RECORDS: usize = 24;

/// A Bloom filter with all three bits of a key in one word, so that a key costs one cache miss.
struct Bloom(Vec<AtomicU64>);

impl Bloom {
    fn new(words: u64) -> Self {
        let mut bits = with_huge_pages(words as usize + 1);
        bits.resize_with(words as usize + 1, AtomicU64::default);
        Self(bits)
    }

    #[inline(always)]
    fn index(&self, hash: u64) -> usize {
        ((u128::from(hash) * self.0.len() as u128) >> 64) as usize
    }

    #[inline(always)]
    fn bits(hash: u64) -> u64 {
        1 << (hash & 63) | 1 << (hash >> 6 & 63) | 1 << (hash >> 12 & 63)
    }

    /// Tells whether it was there already. All its bits are in one word, so of two threads that race, one sees so.
    #[inline(always)]
    fn insert(&self, hash: u64, spread: Spread) -> bool {
        let word = &self.0[self.index(hash)];
        let bits = Self::bits(hash);
        let old = match spread {
            Spread::Pool => word.fetch_or(bits, Relaxed),
            Spread::OneThread => {
                let old = word.load(Relaxed);
                word.store(old | bits, Relaxed);
                old
            }
        };
        old & bits == bits
    }

    #[inline(always)]
    fn has(&self, hash: u64) -> bool {
        !self.0[self.index(hash)].load(Relaxed) & Self::bits(hash) == 0
    }
}

/// The memory of [`shared_nodes`].
pub fn bytes(records: u64, kmers: u64) -> u64 {
    let nodes = records + kmers;
    // The masks, a word per record, take the place of the first filter.
    8 * (nodes / NODES_PER_REPEATED_WORD + records.max(nodes / NODES_PER_SEEN_WORD))
}

/// For each record of each block, a mask with bit i set if the node before its k-mer i may be shared. The bit after
/// the last k-mer's is for the node after it.
pub fn shared_nodes<W: Word>(blocks: &[&Block], scheme: Scheme, spread: Spread) -> Result<Vec<Vec<u64>>> {
    let nodes: u64 = blocks.iter().map(|block| block.label.records + block.label.kmers).sum();
    let seen = Bloom::new(nodes / NODES_PER_SEEN_WORD);
    let repeated = Bloom::new(nodes / NODES_PER_REPEATED_WORD);
    let marked = spread.map(blocks.to_vec(), |block| {
        with_node_hashes::<W>(
            block,
            scheme,
            &seen,
            #[inline(always)]
            |hashes, _| {
                for &hash in hashes {
                    if seen.insert(hash, spread) || hash == PALINDROME {
                        repeated.insert(hash, spread);
                    }
                }
            },
        )
    });
    marked.into_iter().collect::<Result<()>>()?;
    drop(seen);
    let masks = spread.map(blocks.to_vec(), |block| {
        let mut masks = Vec::with_capacity(block.label.records as usize);
        with_node_hashes::<W>(
            block,
            scheme,
            &repeated,
            #[inline(always)]
            |hashes, nodes| {
                // A bit for each node of these records, which is then cut into a mask per record.
                let mut flags = [0u64; PREFETCHED_RECORDS + 1];
                let mut at = 0;
                for (word, hashes) in flags.iter_mut().zip(hashes.chunks(64)) {
                    *word = hashes.iter().rev().fold(0, |word, &hash| word << 1 | u64::from(repeated.has(hash)));
                }
                for &count in nodes {
                    let both = u128::from(flags[at / 64]) | u128::from(flags[at / 64 + 1]) << 64;
                    masks.push((both >> (at % 64)) as u64 & !0 >> (64 - count));
                    at += count as usize;
                }
            },
        )?;
        Ok(masks)
    });
    masks.into_iter().collect()
}

/// The hash of every node that is its own reverse complement. The graph folds back there, so it counts as shared.
const PALINDROME: u64 = 0;

/// Calls `each` with the hashes of the nodes of a few records, and how many each record has.
#[inline(always)]
fn with_node_hashes<W: Word>(
    block: &Block,
    scheme: Scheme,
    filter: &Bloom,
    mut each: impl FnMut(&[u64], &[u32]),
) -> Result<()> {
    tuned!(
        scheme,
        W,
        #[inline(always)]
        |scheme| {
            let mut hashes = [0; 64 * PREFETCHED_RECORDS];
            let mut nodes = [0; PREFETCHED_RECORDS];
            let mut rest = &block.payload[..];
            while !rest.is_empty() {
                let mut records = 0;
                let mut filled = 0;
                while records < PREFETCHED_RECORDS && !rest.is_empty() {
                    let superkmer = record::SuperKmerRecord::<W>::take(&mut rest, scheme)?.superkmer;
                    nodes[records] = superkmer.span.kmers + 1;
                    hash_nodes(&superkmer, scheme, filter, &mut hashes[filled..][..nodes[records] as usize]);
                    filled += nodes[records] as usize;
                    records += 1;
                }
                each(&hashes[..filled], &nodes[..records]);
            }
            Ok(())
        },
    )
}

#[inline(always)]
fn hash_nodes<W: Word>(superkmer: &SuperKmer<W>, scheme: Scheme, filter: &Bloom, hashes: &mut [u64]) {
    let bases = scheme.k() - 1;
    let mut forward = W::narrow(superkmer.bases).first(bases);
    let mut coming = W::narrow(superkmer.bases.skip(bases));
    let mut reverse = forward.reverse_complement(bases);
    for hash in hashes {
        *hash = if forward == reverse { PALINDROME } else { forward.min(reverse).hashed() };
        prefetch(&filter.0, filter.index(*hash));
        forward = forward.skip(1) | coming.first(1) << (2 * bases - 2);
        reverse = (reverse << 2 | (!coming).first(1)).first(bases);
        coming = coming.skip(1);
    }
}
