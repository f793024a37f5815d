//! Gives each node its home, and each home its shelf, its group and its wave.
//!
//! A *node* is a (k−1)-mer, and its *home* is a number that follows from the least rank among its m-mers. All the nodes
//! inside a super-k-mer have the home of its minimizer's rank. The node at one of its ends may lack the minimizer, and
//! then it has a higher rank.
//!
//! A job that cuts the whole graph puts the homes in the order of their ranks. So the node beyond an end is nearly
//! always cut in a later [wave](super::waves) than the super-k-mer, which can be [carried](super::carry) there.

use super::shelves::ShelfBits;
use super::waves::Waves;
use crate::kmer::overlap::{least_rank, rank_of};
use crate::kmer::superkmer::{Scheme, SuperKmer};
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

    /// The home of a super-k-mer.
    #[inline(always)]
    pub fn of_superkmer<W: Word>(self, superkmer: &SuperKmer<W>, scheme: Scheme) -> u64 {
        self.of_rank(rank_of(superkmer.minimizer(scheme), scheme), scheme)
    }

    /// The home of a node, read on either strand.
    #[inline(always)]
    pub fn of_node<W: Word>(self, node: W, scheme: Scheme) -> u64 {
        match scheme.flank() {
            // The node has no m-mer, and lies inside no super-k-mer, so any home will do.
            0 => node.canonical(scheme.k() - 1).hashed(),
            _ => self.of_rank(least_rank(node, scheme), scheme),
        }
    }

    #[inline(always)]
    fn of_rank(self, rank: u32, scheme: Scheme) -> u64 {
        if self.is_in_order { spread_out(rank, scheme) } else { mix(rank.into()) }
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
/// With ranks from 0 to 1, the share of k-mers whose minimizer has a rank above r is (1 − r) to the power of the window.
/// That would give each shelf as many k-mers. But super-k-mers of a high rank are short, and more is carried to them,
/// so three quarters of that power shares out the work better.
#[inline(always)]
fn spread_out(rank: u32, scheme: Scheme) -> u64 {
    let times = |a: u64, b: u64| ((u128::from(a) * u128::from(b)) >> 64) as u64;
    let exponent = (3 * scheme.window() / 4).max(1);
    let share_above = !(u64::from(rank) << 32);
    let mut power = share_above;
    for bit in (0..exponent.ilog2()).rev() {
        power = times(power, power);
        if exponent >> bit & 1 == 1 {
            power = times(power, share_above);
        }
    }
    !power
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
        let mut nodes: Vec<_> = (0..NODES).map(|_| rng.u128(..).first(k - 1)).collect();
        nodes.sort_by_key(|&node| least_rank(node, scheme));
        let shelves: Vec<_> = nodes.iter().map(|&node| homes.shelf(homes.of_node(node, scheme))).collect();
        assert!(shelves.is_sorted(), "k={k} m={m}");
        let fullest = shelves.chunk_by(|a, b| a == b).map(<[_]>::len).max().unwrap();
        assert!(2 * fullest < 3 * NODES / SHELVES, "k={k} m={m}: {fullest}");
    }
}
