//! Sorts what lies on one shelf into groups that each fit in a core's nearest caches.
//!
//! The number of shelves is fixed, so a shelf of a large graph holds many megabytes. Work that hops about in so much
//! would wait for main memory at every step. One counting sort, which reads and writes in streams, spares it that.

use std::ops::Range;

/// More groups would make the sort itself miss the cache for each item.
const MOST_GROUPS: usize = 1024;

/// The number of groups for some items, if each should have about `per_group`. It is a power of two.
pub fn group_count(items: u64, per_group: u64) -> usize {
    ((items / per_group) as usize).next_power_of_two().min(MOST_GROUPS)
}

/// Items, each in a numbered group.
pub struct Groups<T> {
    arrived: Vec<T>,
    /// The group of each item that has arrived.
    numbers: Vec<u16>,
    sorted: Vec<T>,
    /// The size of each group, and after the sort where it ends.
    ends: Vec<u32>,
}

impl<T> Default for Groups<T> {
    fn default() -> Self {
        Self { arrived: Vec::new(), numbers: Vec::new(), sorted: Vec::new(), ends: Vec::new() }
    }
}

impl<T: Copy> Groups<T> {
    /// What each item takes here.
    pub const BYTES_PER_ITEM: u64 = (2 * size_of::<T>() + size_of::<u16>()) as u64;

    /// Starts again with `groups` empty groups, and room for `items` items.
    pub fn reset(&mut self, groups: usize, items: usize) {
        self.arrived.clear();
        self.arrived.reserve_exact(items);
        self.numbers.clear();
        self.numbers.reserve_exact(items);
        self.ends.clear();
        self.ends.resize(groups, 0);
    }

    /// Adds an item to a group.
    #[inline(always)]
    pub fn push(&mut self, group: usize, item: T) {
        self.ends[group] += 1;
        self.numbers.push(group as u16);
        self.arrived.push(item);
    }

    /// Once all items are in, brings those of each group together.
    pub fn sort(&mut self) {
        let mut start = 0;
        for end in &mut self.ends {
            start += std::mem::replace(end, start);
        }
        // Every place is written below, so what an earlier sort left there can stay.
        let missing = self.arrived.get(self.sorted.len()..).unwrap_or_default();
        self.sorted.reserve_exact(missing.len());
        self.sorted.extend_from_slice(missing);
        for (item, &group) in self.arrived.iter().zip(&self.numbers) {
            let end = &mut self.ends[usize::from(group)];
            self.sorted[*end as usize] = *item;
            *end += 1;
        }
    }

    /// After the sort, the items of some groups that follow one another.
    #[inline(always)]
    pub fn get(&self, groups: Range<usize>) -> &[T] {
        let start = groups.start.checked_sub(1).map_or(0, |before| self.ends[before]);
        &self.sorted[start as usize..self.ends[groups.end - 1] as usize]
    }
}

#[test]
fn each_group_has_its_items_in_the_order_that_they_came() {
    let mut rng = fastrand::Rng::with_seed(1);
    let mut groups = Groups::default();
    for _ in 0..200 {
        let count = rng.usize(1..20);
        let items: Vec<_> = (0..rng.usize(..300)).map(|_| rng.usize(..)).collect();
        groups.reset(count, items.len());
        items.iter().for_each(|&item| groups.push(item % count, item));
        groups.sort();
        for group in 0..count {
            let expected: Vec<_> = items.iter().copied().filter(|item| item % count == group).collect();
            assert_eq!(groups.get(group..group + 1), expected);
        }
    }
}
