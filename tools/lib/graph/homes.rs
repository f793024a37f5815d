//! Gives each node its home, and each home its shelf, its group and its wave.
//!
//! A *node* is a (k−1)-mer, and its *home* is a number that follows from the least rank among its m-mers. All the
//! nodes inside a super-k-mer have the home of its minimizer's rank. The node at one of its ends may lack the
//! minimizer, and then it has a higher rank.
//!
//! A job that cuts the whole graph puts the homes in the order of their ranks. So the node beyond an end is nearly
//! always cut in a later [wave](super::waves) than the super-k-mer, which can be [carried](super::carry) there.

use super::shelves::ShelfBits;
use super::waves::Waves;
use crate::kmer::overlap::least_ranks;
use crate::kmer::simd::tuned;
use crate::kmer::superkmer::Scheme;
use crate::kmer::word::{Word, mix};

/// How the homes of one job are laid out.
#[derive(Clone, Copy, Debug)]
pub struct Homes {
    /// The bits of a home that name its shelf.
    pub shelf_bits: ShelfBits,
    /// The shelves that are cut at the same time.
    pub waves: Waves,
    is_in_order: bool,
}

impl Homes {
    /// Homes in the order of their ranks, which this many threads will cut.
    pub fn in_order(bits: u32, threads: usize) -> Self {
        Self { shelf_bits: ShelfBits { skip: 0, bits }, waves: Waves::new(bits, threads), is_in_order: true }
    }

    /// Homes that are hashes of their ranks, in one wave. The top bits of such a home are its range in a `.frg` file.
    pub fn hashed(shelf_bits: ShelfBits) -> Self {
        Self { shelf_bits, waves: Waves::one(shelf_bits.bits), is_in_order: false }
    }

    /// Replaces `homes` with the home of each node. A node is read on either strand, and may have other bases after it.
    pub fn find<W: Word>(self, nodes: &[W], homes: &mut Vec<u64>, scheme: Scheme) {
        homes.clear();
        if scheme.flank() == 0 {
            // A node has no m-mer, and lies inside no super-k-mer, so any home will do.
            let node_bases = scheme.k() - 1;
            return homes.extend(nodes.iter().map(|node| node.first(node_bases).canonical(node_bases).hashed()));
        }
        tuned!(
            scheme,
            W,
            #[inline(always)]
            |scheme| {
                let mut ranks = Vec::new();
                least_ranks(nodes, scheme, &mut ranks);
                if self.is_in_order {
                    homes.extend(ranks.iter().map(|&rank| spread_out(rank, scheme)));
                } else {
                    homes.extend(ranks.iter().map(|&rank| mix(rank.into())));
                }
            },
        );
    }

    /// The shelf of a home.
    #[inline(always)]
    pub fn shelf(self, home: u64) -> usize {
        self.shelf_bits.of(home)
    }

    /// The bits that tell apart `groups` groups of the homes on one shelf. `groups` is a power of two.
    pub fn group_bits(self, groups: usize) -> ShelfBits {
        ShelfBits { skip: self.shelf_bits.skip + self.shelf_bits.bits, bits: groups.ilog2() }
    }
}

/// Spreads ranks over all 64 bits and keeps their order, though nearly every minimizer has a low one.
///
/// With ranks from 0 to 1, the share of k-mers whose minimizer has a rank above r is (1 − r) to the power of the
/// window. That would give each shelf as many k-mers. But super-k-mers of a high rank are short, and more is carried to
/// them, so three quarters of that power shares out the work better.
#[inline(always)]
fn spread_out(rank: u32, scheme: Scheme) -> u64 {
    /// The bits of a number from 1 to 2 that are its fraction.
    const FRACTION_BITS: u32 = f32::MANTISSA_DIGITS - 1;
    let exponent = (3 * scheme.window() / 4).max(1);
    let share = f32::from_bits(1f32.to_bits() | !rank >> (u32::BITS - FRACTION_BITS)) - 1.0;
    let mut power = share;
    for bit in (0..exponent.ilog2()).rev() {
        power *= power;
        if exponent >> bit & 1 == 1 {
            power *= share;
        }
    }
    u64::from(!(1.0 + power).to_bits()) << (u64::BITS - FRACTION_BITS)
}

#[test]
fn homes_in_order_keep_the_order_of_ranks_and_share_out_the_kmers() {
    use crate::kmer::word::Bases;
    const SHELVES: usize = 16;
    const NODES: usize = 16_000;
    let mut rng = fastrand::Rng::with_seed(1);
    let homes = Homes::in_order(SHELVES.ilog2(), 1);
    for (k, m) in [(31, 15), (63, 15), (21, 13), (15, 13), (40, 31)] {
        let scheme = Scheme::new(k, Some(m)).unwrap();
        let nodes: Vec<_> = (0..NODES).map(|_| rng.u128(..).first(k - 1)).collect();
        let mut ranks = Vec::new();
        least_ranks(&nodes, scheme, &mut ranks);
        let mut found = Vec::new();
        homes.find(&nodes, &mut found, scheme);
        let mut by_rank: Vec<_> = ranks.into_iter().zip(found).collect();
        by_rank.sort_by_key(|&(rank, _)| rank);
        let shelves: Vec<_> = by_rank.iter().map(|&(_, home)| homes.shelf(home)).collect();
        assert!(shelves.is_sorted(), "k={k} m={m}");
        let fullest = shelves.chunk_by(|a, b| a == b).map(<[_]>::len).max().unwrap();
        assert!(2 * fullest < 3 * NODES / SHELVES, "k={k} m={m}: {fullest}");
    }
}
