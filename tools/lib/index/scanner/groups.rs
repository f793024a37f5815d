//! The probes that wait to be looked up, in groups by the first bits of their routes.

use crate::Result;
use crate::kmer::route::Route;
use crate::kmer::simd::prefetch;
use std::sync::atomic::{AtomicU8, Ordering};

/// 256 groups are few enough that the end of each stays in the cache while probes are filed.
pub const MOST_GROUP_BITS: u32 = 8;
const GROUPS: usize = 1 << MOST_GROUP_BITS;
/// How far beyond its end a group is prefetched, in words: two cache lines.
const PREFETCH_WORDS: usize = 16;

/// Probes of any form, as words.
pub struct Groups {
    groups: Box<[Vec<u64>; GROUPS]>,
    /// Where it starts among the groups, in 256ths. A shard is read and checked by the first thread to need it, so
    /// threads that all went the same way would wait for one to check the whole index.
    turn: u8,
    /// The words that an emptied group keeps: twice its even share.
    kept_words: usize,
}

impl Groups {
    /// Empty groups, which will be drained whenever they have about `bytes` in all.
    pub fn new(bytes: usize) -> Self {
        static MADE: AtomicU8 = AtomicU8::new(0);
        Self {
            groups: Box::new([const { Vec::new() }; _]),
            turn: MADE.fetch_add(1, Ordering::Relaxed).reverse_bits(),
            kept_words: 2 * bytes / GROUPS / size_of::<u64>(),
        }
    }

    /// Adds a probe to the group that the first `bits` bits of its route name.
    #[inline(always)]
    pub fn push(&mut self, route: Route, bits: u32, probe: &[u64]) {
        let group = &mut self.groups[route.bits(0, bits) as usize % GROUPS];
        prefetch(group, group.len() + PREFETCH_WORDS);
        group.extend_from_slice(probe);
    }

    /// Calls `each` with every group of `bits` bits, and empties it.
    #[inline(always)]
    pub fn drain(&mut self, bits: u32, mut each: impl FnMut(&[u64]) -> Result<()>) -> Result<()> {
        let first_group = usize::from(self.turn) << bits >> u8::BITS;
        let (last, first) = self.groups[..1 << bits].split_at_mut(first_group);
        for group in first.iter_mut().chain(last) {
            each(group)?;
            // A repeat may have sent all its super-k-mers to one group, which must not keep that room.
            group.clear();
            group.shrink_to(self.kept_words);
        }
        Ok(())
    }

    /// Drops all probes.
    pub fn clear(&mut self) {
        self.groups.iter_mut().for_each(Vec::clear);
    }
}
