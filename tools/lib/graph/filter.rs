//! Finds the nodes inside fragments that some other fragment or stub may touch too.
//!
//! This is the only work that stitching does for each k-mer, so it is kept to flat loops: vector code hashes the nodes,
//! and two Bloom filters that fit in a core's cache tell those seen from those seen again. A false positive only cuts a
//! fragment where it need not, and the parts are linked again at once.

use crate::kmer::overlap::{halves, sixteen_bases};
use crate::kmer::word::{Bases, Word};

/// The nodes that are hashed at once. They are all the inner nodes of a fragment at the default k and m.
const LANES: usize = 16;
/// With two bits set for each, about one node in a hundred is a false positive.
const NODES_PER_WORD: usize = 2;
/// What the filter takes for each k-mer: a hash, a share of a word, and a flag.
pub const BYTES_PER_KMER: u64 = 9;
/// What it takes for the node at an end.
pub const BYTES_PER_END: u64 = 4;
/// The hash of every node that is its own reverse complement. The graph folds back there, so it counts as shared.
const PALINDROME: u32 = 0;

/// One word of both filters, so that a node costs one cache line.
#[derive(Clone, Copy, Default)]
struct FilterWord {
    seen: u32,
    again: u32,
}

/// The nodes of one group of homes.
#[derive(Default)]
pub struct NodeFilter {
    words: Vec<FilterWord>,
    /// The hashes of the inner nodes, and room to write a vector past them.
    hashes: Vec<u32>,
    inner_nodes: usize,
    end_hashes: Vec<u32>,
    /// A bit for each inner node.
    shared: Vec<u64>,
}

/// A node is hashed by the first 16 bases of each of its strands.
#[inline(always)]
fn hash(forward: u32, reverse: u32) -> u32 {
    let sum =
        forward.min(reverse).wrapping_mul(0x9e37_79b1).wrapping_add(forward.max(reverse).wrapping_mul(0x85eb_ca6b));
    if forward == reverse { PALINDROME } else { sum ^ sum >> 15 }
}

/// The scalar twin of [`hash_lanes`].
#[inline(always)]
fn hash_node<W: Word>(node: W, node_bases: u32) -> u32 {
    hash(node.low_u64() as u32, node.reverse_complement(node_bases).low_u64() as u32)
}

/// The hashes of the nodes at the first positions of `bases`.
#[inline(always)]
fn hash_lanes<B: Bases>(bases: B, node_bases: u32, hashes: &mut [u32; LANES]) {
    let hashed_bases = node_bases.min(16);
    let mask = !0 >> (32 - 2 * hashed_bases);
    let forward = bases.low_u64();
    let reverse = bases.skip(node_bases - hashed_bases).low_u64().reverse_complement(hashed_bases + LANES as u32 - 1);
    for (lane, slot) in (0..LANES as u32).zip(hashes) {
        *slot = hash(sixteen_bases(halves(forward), lane) & mask, sixteen_bases(halves(reverse), 15 - lane) & mask);
    }
}

#[inline(always)]
fn bits(hash: u32) -> u32 {
    1 << (hash & 31) | 1 << (hash >> 5 & 31)
}

#[inline(always)]
fn word_index(hash: u32, words: usize) -> usize {
    ((u64::from(hash) * words as u64) >> 32) as usize
}

impl NodeFilter {
    /// Starts on a group with this many k-mers.
    pub fn reset(&mut self, kmers: usize) {
        self.words.clear();
        self.words.resize(kmers / NODES_PER_WORD + 1, FilterWord::default());
        self.words[0].again = bits(PALINDROME);
        self.hashes.resize(kmers + LANES, 0);
        self.inner_nodes = 0;
    }

    /// Adds the nodes at the ends of fragments and visitors. A node may have other bases after it.
    #[inline(always)]
    pub fn add_ends<W: Word>(&mut self, nodes: &[W], node_bases: u32) {
        self.end_hashes.clear();
        self.end_hashes.resize(nodes.len(), 0);
        for (hash, node) in self.end_hashes.iter_mut().zip(nodes) {
            *hash = hash_node(node.first(node_bases), node_bases);
        }
        let words = &mut self.words[..];
        for &hash in &self.end_hashes {
            words[word_index(hash, words.len())].again |= bits(hash);
        }
    }

    /// Adds the nodes between the k-mers of a fragment.
    #[inline(always)]
    pub fn add_inner<B: Bases>(&mut self, bases: B, kmers: u32, node_bases: u32) {
        let mut position = 1;
        loop {
            let room = self.hashes[self.inner_nodes + position as usize - 1..].first_chunk_mut();
            hash_lanes(bases.skip(position), node_bases, room.expect("the k-mers were counted"));
            position += LANES as u32;
            if position >= kmers {
                break;
            }
        }
        self.inner_nodes += kmers as usize - 1;
    }

    /// Once all nodes are in, finds the inner ones that may be shared, and returns their number.
    #[inline(always)]
    pub fn settle(&mut self) -> usize {
        let hashes = &self.hashes[..self.inner_nodes];
        let words = &mut self.words[..];
        for &hash in hashes {
            let word = &mut words[word_index(hash, words.len())];
            let bits = bits(hash);
            word.again |= std::hint::select_unpredictable(word.seen & bits == bits, bits, 0);
            word.seen |= bits;
        }
        self.shared.clear();
        for group in hashes.chunks(64) {
            let mut flags = 0;
            for &hash in group.iter().rev() {
                flags = flags << 1 | u64::from(!words[word_index(hash, words.len())].again & bits(hash) == 0);
            }
            self.shared.push(flags);
        }
        self.shared.iter().map(|flags| flags.count_ones() as usize).sum()
    }

    /// A bit for each of `count` inner nodes from number `first` on, which is set if it may be shared.
    #[inline(always)]
    pub fn shared(&self, first: usize, count: u32) -> u64 {
        u128::load_bits(bytemuck::cast_slice(&self.shared), first) as u64 & !(!0 << count)
    }
}

#[test]
fn the_lanes_agree_with_the_scalar_hash_on_both_strands() {
    let mut rng = fastrand::Rng::with_seed(1);
    for _ in 0..2000 {
        let bases = rng.u128(..);
        let node_bases = rng.u32(2..=48);
        let mut hashes = [0; LANES];
        hash_lanes(bases, node_bases, &mut hashes);
        for (position, hash) in (0..).zip(hashes) {
            let node = bases.skip(position).first(node_bases);
            assert_eq!(hash, hash_node(node, node_bases));
            assert_eq!(hash, hash_node(node.reverse_complement(node_bases), node_bases));
        }
    }
}
