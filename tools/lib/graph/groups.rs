//! Sorts the records of one shelf into groups that each fit in a core's nearest caches.
//!
//! The number of shelves is fixed, so a shelf of a large graph holds many megabytes. Work that hops about in so much
//! would wait for main memory at every step. One counting sort, which reads and writes in streams, spares it that.

use crate::format::block::Totals;
use std::ops::Range;

/// More groups would make the sort itself miss the cache for each record.
const MOST_GROUPS: usize = 1024;
/// A record of up to this length is copied with what follows it, as a copy of a fixed length is faster. So there is
/// this much room after each group.
const COPY_BYTES: usize = 64;

/// The number of groups for some items, if each should have about `per_group`. It is a power of two.
pub fn group_count(items: u64, per_group: u64) -> usize {
    ((items / per_group) as usize).next_power_of_two().min(MOST_GROUPS)
}

#[derive(Clone, Copy)]
struct Label {
    group: u16,
    bytes: u16,
}

/// Records, each in a numbered group.
#[derive(Default)]
pub struct Groups {
    arrived: Vec<u8>,
    /// One for each record that has arrived.
    labels: Vec<Label>,
    sorted: Vec<u8>,
    /// The bytes of each group, and after the sort where it ends.
    ends: Vec<usize>,
}

impl Groups {
    /// The memory that these records take here.
    pub fn bytes_for(records: Totals) -> u64 {
        2 * records.payload_bytes + records.records * size_of::<Label>() as u64
    }

    /// Starts again with `groups` empty groups, and with room for `expected`.
    pub fn reset(&mut self, groups: usize, expected: Totals) {
        self.arrived.clear();
        self.arrived.reserve_exact(expected.payload_bytes as usize + COPY_BYTES);
        self.labels.clear();
        self.labels.reserve_exact(expected.records as usize);
        self.ends.clear();
        self.ends.resize(groups, 0);
    }

    /// Adds some whole records. [`Groups::label`] must follow for each of them in turn.
    #[inline(always)]
    pub fn append(&mut self, records: &[u8]) {
        self.arrived.extend_from_slice(records);
    }

    /// Gives the next record, which is of this length, to a group.
    #[inline(always)]
    pub fn label(&mut self, group: usize, bytes: usize) {
        self.ends[group] += bytes;
        self.labels.push(Label { group: group as u16, bytes: bytes as u16 });
    }

    /// Once all records are in, brings those of each group together.
    #[inline(always)]
    pub fn sort(&mut self) {
        let mut start = 0;
        for end in &mut self.ends {
            start += std::mem::replace(end, start) + COPY_BYTES;
        }
        // What an earlier sort left can stay, as it is overwritten.
        self.sorted.reserve_exact(start.saturating_sub(self.sorted.len()));
        self.sorted.resize(start.max(self.sorted.len()), 0);
        self.arrived.extend_from_slice(&[0; COPY_BYTES]);
        let sorted = &mut self.sorted[..];
        let ends = &mut self.ends[..];
        let mut rest = &self.arrived[..];
        for label in &self.labels {
            let bytes = usize::from(label.bytes);
            let end = &mut ends[usize::from(label.group)];
            if bytes <= COPY_BYTES {
                sorted[*end..][..COPY_BYTES].copy_from_slice(&rest[..COPY_BYTES]);
            } else {
                sorted[*end..][..bytes].copy_from_slice(&rest[..bytes]);
            }
            *end += bytes;
            rest = &rest[bytes..];
        }
    }

    /// After the sort, all the groups, with other bytes between and after them.
    #[inline(always)]
    pub fn sorted(&self) -> &[u8] {
        &self.sorted
    }

    /// Where the records of a group lie in [`Groups::sorted`].
    #[inline(always)]
    pub fn range(&self, group: usize) -> Range<usize> {
        group.checked_sub(1).map_or(0, |before| self.ends[before] + COPY_BYTES)..self.ends[group]
    }
}

#[test]
fn each_group_has_its_records_in_the_order_that_they_came() {
    let mut rng = fastrand::Rng::with_seed(1);
    let mut groups = Groups::default();
    for _ in 0..200 {
        let mut expected = vec![Vec::new(); rng.usize(1..20)];
        groups.reset(expected.len(), Totals::default());
        for _ in 0..rng.usize(..300) {
            let record: Vec<_> = (0..rng.usize(1..2 * COPY_BYTES)).map(|_| rng.u8(..)).collect();
            let group = rng.usize(..expected.len());
            groups.append(&record);
            groups.label(group, record.len());
            expected[group].extend(record);
        }
        groups.sort();
        for (group, records) in expected.iter().enumerate() {
            assert_eq!(&groups.sorted()[groups.range(group)], records);
        }
    }
}
