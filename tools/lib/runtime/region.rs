//! A range of anonymous memory that is filled from its front, and is resident only as far as it has been.

use super::threads::on_threads;
use memmap2::{MmapOptions, MmapRaw, UncheckedAdvice};
use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// Memory is mapped in this many bytes at a time, which costs far less than a fault for each page. Huge pages would
/// cost less still on bare metal, but several times more in a virtual machine that returns free memory to its host.
#[cfg(target_os = "linux")]
const POPULATE_BYTES: u64 = 256 << 10;
/// Memory goes back to the system in steps of this size, which threads share out.
const DISCARD_BYTES: u64 = 32 << 20;
/// The most to map, 4 TiB, which fits in any 64-bit address space.
pub const MOST_BYTES: u64 = 1 << 42;

/// The memory. Its owner decides which thread may use which bytes.
pub struct Region(Option<MmapRaw>);

impl Region {
    /// Maps up to `bytes`. A limit on address space may allow less than was asked.
    pub fn new(bytes: u64) -> Self {
        let sizes = std::iter::successors(Some(bytes.min(MOST_BYTES)), |bytes| Some(bytes / 4));
        let map = sizes
            .take_while(|&bytes| bytes >= 4096)
            .find_map(|bytes| MmapOptions::new().len(bytes as usize).no_reserve_swap().map_anon().ok());
        Self(map.map(MmapRaw::from))
    }

    /// The bytes that were mapped.
    pub fn size(&self) -> u64 {
        self.0.as_ref().map_or(0, |map| map.len() as u64)
    }

    /// The address of a range, if all of it lies in the region.
    #[inline]
    pub fn address(&self, range: Range<u64>) -> Option<*mut u8> {
        let map = self.0.as_ref().filter(|map| range.end <= map.len() as u64)?;
        Some(map.as_mut_ptr().wrapping_add(range.start as usize))
    }

    /// Takes note that a range is about to be filled for the first time, and maps in what follows it.
    pub fn prepare(&self, range: Range<u64>) {
        #[cfg(target_os = "linux")]
        if let Some(map) = &self.0
            && range.start / POPULATE_BYTES < range.end / POPULATE_BYTES
        {
            let next = range.end / POPULATE_BYTES * POPULATE_BYTES;
            if next + POPULATE_BYTES <= map.len() as u64 {
                // An older kernel refuses, and faults the pages in one by one.
                let _ = map.advise_range(memmap2::Advice::PopulateWrite, next as usize, POPULATE_BYTES as usize);
            }
        }
        let _ = range;
    }

    /// Gives most of the first `bytes` back on several threads. One takes a tenth of a second for a gigabyte.
    pub fn discard(&mut self, bytes: u64, threads: usize) {
        let Some(map) = &self.0 else { return };
        let steps = bytes.min(map.len() as u64) / DISCARD_BYTES;
        let next = AtomicU64::new(0);
        // Whatever this leaves goes with the map.
        let _ = on_threads(threads.min(steps as usize).max(1), || {
            for step in std::iter::repeat_with(|| next.fetch_add(1, Relaxed)).take_while(|&step| step < steps) {
                let start = (step * DISCARD_BYTES) as usize;
                // SAFETY: the region is borrowed mutably, so nothing borrows its bytes.
                unsafe { map.unchecked_advise_range(UncheckedAdvice::DontNeed, start, DISCARD_BYTES as usize) }?;
            }
            Ok(())
        });
    }
}
