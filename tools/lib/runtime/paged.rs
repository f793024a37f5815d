//! Many strings of bytes that grow at once, within one limit on memory.
//!
//! Each string is a list of small pages from a pool. When the pool is empty, the caller takes the longest string away,
//! and its pages serve the others. The strings then settle at all lengths between nothing and twice their share, so
//! each that is taken is twice as long as an equal share of the memory would allow.

use super::lock;
use super::region::{self, Region};
use crate::kmer::simd::prefetch;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Mutex, PoisonError, RwLock, RwLockReadGuard};

/// A thousand strings leave half a megabyte unused in their last pages, and the lists take under 1% of the pages.
pub const PAGE_BYTES: usize = 1 << 10;
const _: () = assert!(region::MOST_BYTES / PAGE_BYTES as u64 <= 1 << u32::BITS, "a page's number has 32 bits");
/// A reader asks for the page that is this far ahead, as pages that have been used before lie in no order.
const PREFETCH_PAGES: usize = 4;

/// The pages of one string.
#[derive(Default)]
struct PageList {
    pages: Vec<u32>,
    bytes: usize,
}

/// The pages that no string has.
struct Stock {
    /// Those that were given back.
    free: Vec<u32>,
    /// The first that was never used.
    fresh: usize,
    /// The first that may not be used.
    limit: usize,
}

/// The strings. Any number of threads may use them.
pub struct PagedStrings {
    memory: Region,
    stock: Mutex<Stock>,
    lists: Vec<RwLock<PageList>>,
    /// The bytes of each string, for finding the longest without a lock.
    lengths: Vec<AtomicUsize>,
    /// The threads that give the memory back when it is dropped.
    pub freeing_threads: usize,
}

impl PagedStrings {
    /// Empty strings that may take `limit_bytes` together. That limit can be raised up to `most_bytes`.
    pub fn new(strings: usize, limit_bytes: u64, most_bytes: u64) -> Self {
        let memory = Region::new(most_bytes);
        let limit = limit_bytes.min(memory.size()) as usize / PAGE_BYTES;
        Self {
            memory,
            stock: Mutex::new(Stock { free: Vec::new(), fresh: 0, limit }),
            lists: (0..strings).map(|_| RwLock::default()).collect(),
            lengths: (0..strings).map(|_| AtomicUsize::new(0)).collect(),
            freeing_threads: 1,
        }
    }

    /// Raises the limit towards `bytes`, and tells whether it rose.
    pub fn raise_limit(&self, bytes: u64) -> bool {
        let wanted = bytes.min(self.memory.size()) as usize / PAGE_BYTES;
        let mut stock = lock(&self.stock);
        let rises = wanted > stock.limit;
        stock.limit = stock.limit.max(wanted);
        rises
    }

    /// The limit as it stands.
    pub fn limit_bytes(&self) -> u64 {
        (lock(&self.stock).limit * PAGE_BYTES) as u64
    }

    /// Adds `parts` to the end of a string, unless there are too few pages for all of them.
    pub fn try_append(&self, string: usize, parts: &[&[u8]]) -> bool {
        let mut list = self.lists[string].write().unwrap_or_else(PoisonError::into_inner);
        let bytes = list.bytes + parts.iter().map(|part| part.len()).sum::<usize>();
        if !self.supply(bytes.div_ceil(PAGE_BYTES) - list.pages.len(), &mut list.pages) {
            return false;
        }
        for mut part in parts.iter().copied() {
            while !part.is_empty() {
                let within = list.bytes % PAGE_BYTES;
                let (now, later) = part.split_at(part.len().min(PAGE_BYTES - within));
                let page = self.address(list.pages[list.bytes / PAGE_BYTES]);
                // SAFETY: the bytes lie within the page, which only this list has, and the list is locked.
                unsafe { page.add(within).copy_from_nonoverlapping(now.as_ptr(), now.len()) };
                list.bytes += now.len();
                part = later;
            }
        }
        self.lengths[string].store(bytes, Relaxed);
        true
    }

    /// Moves `wanted` pages from the stock to `pages`, or none.
    fn supply(&self, wanted: usize, pages: &mut Vec<u32>) -> bool {
        let mut stock = lock(&self.stock);
        let kept = stock.free.len().saturating_sub(wanted);
        let fresh = stock.fresh..stock.fresh + wanted.saturating_sub(stock.free.len());
        if fresh.end > stock.limit {
            return false;
        }
        pages.extend(stock.free.drain(kept..));
        stock.fresh = fresh.end;
        drop(stock);
        self.memory.prepare((fresh.start * PAGE_BYTES) as u64..(fresh.end * PAGE_BYTES) as u64);
        pages.extend(fresh.map(|page| page as u32));
        true
    }

    fn address(&self, page: u32) -> *mut u8 {
        let start = u64::from(page) * PAGE_BYTES as u64;
        self.memory.address(start..start + PAGE_BYTES as u64).expect("the limit is within the region")
    }

    /// The number of the longest string, if it has at least `least_bytes` and is not empty.
    pub fn longest(&self, least_bytes: usize) -> Option<usize> {
        let lengths = self.lengths.iter().map(|length| length.load(Relaxed)).enumerate();
        lengths
            .max_by_key(|&(_, bytes)| bytes)
            .filter(|&(_, bytes)| bytes >= least_bytes.max(1))
            .map(|(string, _)| string)
    }

    /// Reads a string, which cannot grow meanwhile.
    pub fn read(&self, string: usize) -> StringReader<'_> {
        let list = self.lists[string].read().unwrap_or_else(PoisonError::into_inner);
        StringReader { strings: self, hold: Hold::Borrowed(list), position: 0 }
    }

    /// Empties a string, and reads what it had. Its pages are free once the reader is dropped.
    pub fn take(&self, string: usize) -> StringReader<'_> {
        let mut list = self.lists[string].write().unwrap_or_else(PoisonError::into_inner);
        self.lengths[string].store(0, Relaxed);
        StringReader { strings: self, hold: Hold::Taken(std::mem::take(&mut list)), position: 0 }
    }
}

impl Drop for PagedStrings {
    fn drop(&mut self) {
        let used_bytes = (lock(&self.stock).fresh * PAGE_BYTES) as u64;
        self.memory.discard(used_bytes, self.freeing_threads);
    }
}

/// How a reader keeps others from writing to its pages.
enum Hold<'a> {
    Borrowed(RwLockReadGuard<'a, PageList>),
    Taken(PageList),
}

/// Copies a string out, from its start on.
pub struct StringReader<'a> {
    strings: &'a PagedStrings,
    hold: Hold<'a>,
    position: usize,
}

impl StringReader<'_> {
    fn list(&self) -> &PageList {
        match &self.hold {
            Hold::Borrowed(list) => list,
            Hold::Taken(list) => list,
        }
    }

    /// The bytes that have not been read.
    pub fn remaining(&self) -> usize {
        self.list().bytes - self.position
    }

    /// Appends the next `bytes` to `out`. The string must have that many.
    pub fn read(&mut self, bytes: usize, out: &mut Vec<u8>) {
        assert!(bytes <= self.remaining());
        let end = self.position + bytes;
        while self.position < end {
            let pages = &self.list().pages[self.position / PAGE_BYTES..];
            let within = self.position % PAGE_BYTES;
            let len = (end - self.position).min(PAGE_BYTES - within);
            // SAFETY: the bytes lie within pages of the list, which `hold` keeps from being written.
            let bytes_of = |page: u32| unsafe { std::slice::from_raw_parts(self.strings.address(page), PAGE_BYTES) };
            if let Some(&ahead) = pages.get(PREFETCH_PAGES) {
                let ahead = bytes_of(ahead);
                (0..PAGE_BYTES).step_by(64).for_each(|at| prefetch(ahead, at));
            }
            out.extend_from_slice(&bytes_of(pages[0])[within..within + len]);
            self.position += len;
        }
    }
}

impl Drop for StringReader<'_> {
    fn drop(&mut self) {
        if let Hold::Taken(list) = &self.hold {
            lock(&self.strings.stock).free.extend(&list.pages);
        }
    }
}
