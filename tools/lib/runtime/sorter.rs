//! Sorts more records than fit in memory: sorted runs in a temporary file, then a k-way merge.

use super::spool::{Extent, Spool};
use crate::Result;
use bytemuck::Pod;
use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;
use std::path::Path;

/// The most runs in one merge. With more, each read would be too short to be worth its seek.
const FAN_IN: usize = 128;

pub struct Sorter<T> {
    held: Vec<T>,
    capacity: usize,
    spool: Spool,
    runs: Vec<Extent>,
}

impl<T: Pod + Ord> Sorter<T> {
    /// A sorter that never holds more than `bytes` of records.
    pub fn new(bytes: u64, tmp_dir: &Path) -> Self {
        let capacity = (bytes as usize / size_of::<T>()).max(2);
        Self { held: Vec::new(), capacity, spool: Spool::new(0, tmp_dir), runs: Vec::new() }
    }

    #[inline]
    pub fn push(&mut self, record: T) -> Result<()> {
        if self.held.len() == self.held.capacity() {
            self.spill()?;
            self.held.reserve_exact(self.capacity);
        }
        self.held.push(record);
        Ok(())
    }

    /// Adds records that are in order already, without a copy in memory.
    pub fn push_sorted(&mut self, records: &[T]) -> Result<()> {
        if !records.is_empty() {
            self.runs.push(self.spool.put(bytemuck::cast_slice(records))?);
        }
        Ok(())
    }

    fn spill(&mut self) -> Result<()> {
        let mut held = std::mem::take(&mut self.held);
        held.sort_unstable();
        self.push_sorted(&held)?;
        held.clear();
        self.held = held;
        Ok(())
    }

    /// Hands every record to `take`, least first.
    pub fn drain(mut self, mut take: impl FnMut(T) -> Result<()>) -> Result<()> {
        if self.runs.is_empty() {
            self.held.sort_unstable();
            return self.held.into_iter().try_for_each(take);
        }
        self.spill()?;
        self.held = Vec::new();
        while self.runs.len() > FAN_IN {
            let runs: Vec<_> = self.runs.drain(..FAN_IN).collect();
            let (start, mut buffer) = (self.spool.size(), Vec::new());
            self.merge(&runs, |record| {
                buffer.extend_from_slice(bytemuck::bytes_of(&record));
                if buffer.len() >= 32 << 10 {
                    self.spool.put(&buffer)?;
                    buffer.clear();
                }
                Ok(())
            })?;
            self.spool.put(&buffer)?;
            self.runs.push(Extent { start, len: self.spool.size() - start });
        }
        self.merge(&self.runs, &mut take)
    }

    fn merge(&self, runs: &[Extent], mut take: impl FnMut(T) -> Result<()>) -> Result<()> {
        let size = size_of::<T>();
        let step = ((self.capacity / runs.len()).clamp(1, 8192) * size) as u64;
        let mut cursors: Vec<_> = runs.iter().map(|&run| (run, Vec::new(), 0)).collect();
        let mut next = |run: usize| -> Result<Option<T>> {
            let (rest, buffer, at) = &mut cursors[run];
            if *at == buffer.len() {
                let len = rest.len.min(step);
                if len == 0 {
                    return Ok(None);
                }
                self.spool.get(Extent { start: rest.start, len }, buffer)?;
                (*rest, *at) = (Extent { start: rest.start + len, len: rest.len - len }, 0);
            }
            *at += size;
            Ok(Some(bytemuck::pod_read_unaligned(&buffer[*at - size..*at])))
        };
        let mut heap = BinaryHeap::new();
        for run in 0..runs.len() {
            heap.extend(next(run)?.map(|record| Reverse((record, run))));
        }
        while let Some(mut least) = heap.peek_mut() {
            let Reverse((record, run)) = *least;
            take(record)?;
            match next(run)? {
                Some(record) => least.0.0 = record,
                None => drop(PeekMut::pop(least)),
            }
        }
        Ok(())
    }
}

#[test]
fn any_amount_of_memory_gives_the_order_of_a_plain_sort() {
    let mut rng = fastrand::Rng::with_seed(1);
    for (records, bytes) in [(0, 64), (5, 1 << 20), (1000, 800), (5000, 16), (5000, 128)] {
        let mut expected: Vec<u64> = (0..records).map(|_| rng.u64(..700)).collect();
        let (mut sorter, mut sorted) = (Sorter::new(bytes, &std::env::temp_dir()), Vec::new());
        expected.iter().for_each(|&record| sorter.push(record).unwrap());
        let keep = |record| {
            sorted.push(record);
            Ok(())
        };
        sorter.drain(keep).unwrap();
        expected.sort();
        assert_eq!(sorted, expected);
    }
}
