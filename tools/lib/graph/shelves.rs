//! Records sorted onto numbered shelves, in memory while they fit and then on disk.
//!
//! A thread's [`Filer`] fills a page for each shelf, and hands it over when it is full. Each stage empties its shelves
//! while it fills those of the next, so pages and places in the temporary file are used again. That is why these are
//! not the bins of `engine`, which only ever grow.

use crate::Result;
use crate::error::Context;
use crate::format::block::Totals;
use crate::kmer::simd::prefetch;
use crate::runtime::lock;
use crate::runtime::temp_bytes::TempBytes;
use std::fs::File;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, OnceLock};

/// A record may be written with this many bytes too many and then cut back, as a copy of a fixed length is faster.
pub const SLACK_BYTES: usize = 64;
/// A cache line past the record in hand, which the next record of its shelf will reach.
const PREFETCH_AHEAD_BYTES: usize = 64;

/// The pages that all shelves share.
pub struct Pages {
    page_bytes: usize,
    /// A plan only counts its records.
    keeps_records: bool,
    stock: Mutex<Stock>,
    file: OnceLock<Result<File>>,
    file_bytes: TempBytes,
    tmp_dir: PathBuf,
}

#[derive(Default)]
struct Stock {
    empty_pages: Vec<Vec<u8>>,
    /// How many more pages may lie on shelves in memory.
    room_pages: u64,
    free_slots: Vec<u64>,
    /// The length of the file, in pages.
    slots: u64,
}

/// A page in the temporary file.
#[derive(Clone, Copy)]
struct DiskPage {
    slot: u64,
    bytes: usize,
}

impl Pages {
    /// Pages that take up to `memory_bytes` on shelves. With `None`, records are counted and dropped.
    pub fn new(page_bytes: u64, memory_bytes: Option<u64>, tmp_dir: &Path) -> Self {
        Self {
            page_bytes: page_bytes as usize,
            keeps_records: memory_bytes.is_some(),
            stock: Mutex::new(Stock { room_pages: memory_bytes.unwrap_or(0) / page_bytes, ..Stock::default() }),
            file: OnceLock::new(),
            file_bytes: TempBytes::default(),
            tmp_dir: tmp_dir.into(),
        }
    }

    fn empty_page(&self) -> Vec<u8> {
        lock(&self.stock).empty_pages.pop().unwrap_or_else(|| Vec::with_capacity(self.page_bytes))
    }

    /// Moves a page's records to a shelf.
    fn shelve(&self, mut page: Vec<u8>, shelf: &mut Shelf) -> Result<()> {
        if self.keeps_records {
            let mut stock = lock(&self.stock);
            if stock.room_pages > 0 {
                stock.room_pages -= 1;
                shelf.in_memory.push(page);
                return Ok(());
            }
            let slot = stock.free_slots.pop().unwrap_or(stock.slots);
            stock.slots = stock.slots.max(slot + 1);
            self.file_bytes.grow_to(stock.slots * self.page_bytes as u64);
            drop(stock);
            self.file()?.write_all_at(&page, slot * self.page_bytes as u64).at(self.place())?;
            shelf.on_disk.push(DiskPage { slot, bytes: page.len() });
        }
        page.clear();
        lock(&self.stock).empty_pages.push(page);
        Ok(())
    }

    fn file(&self) -> Result<&File> {
        self.file.get_or_init(|| tempfile::tempfile_in(&self.tmp_dir).at(self.place())).as_ref().map_err(Clone::clone)
    }

    fn place(&self) -> impl std::fmt::Display {
        std::fmt::from_fn(|f| write!(f, "cannot use a temporary file in {} (see --tmp-dir)", self.tmp_dir.display()))
    }
}

#[derive(Default)]
struct Shelf {
    in_memory: Vec<Vec<u8>>,
    on_disk: Vec<DiskPage>,
    /// Its `blocks` is the number of pages.
    totals: Totals,
}

/// The shelves of one stage. A shelf gives its records back in no fixed order.
pub struct Shelves<'a> {
    pages: &'a Pages,
    shelves: Vec<Mutex<Shelf>>,
}

impl<'a> Shelves<'a> {
    /// Makes `count` empty shelves.
    pub fn new(count: usize, pages: &'a Pages) -> Self {
        Self { pages, shelves: (0..count).map(|_| Mutex::default()).collect() }
    }

    /// The numbers of the shelves.
    pub fn all(&self) -> Range<usize> {
        0..self.shelves.len()
    }

    /// What one shelf holds.
    pub fn totals(&self, shelf: usize) -> Totals {
        lock(&self.shelves[shelf]).totals
    }

    /// What some shelves hold together.
    pub fn sum(&self, shelves: Range<usize>) -> Totals {
        let mut sum = Totals::default();
        shelves.for_each(|shelf| sum.add(self.totals(shelf)));
        sum
    }

    /// Calls `each` with every page of a shelf. A page has whole records. `each` must not add to the same shelf.
    #[inline(always)]
    pub fn read(&self, shelf: usize, mut each: impl FnMut(&[u8]) -> Result<()>) -> Result<()> {
        let shelf = lock(&self.shelves[shelf]);
        let mut buffer = Vec::new();
        for number in 0..shelf.in_memory.len() + shelf.on_disk.len() {
            let page = match shelf.in_memory.get(number) {
                Some(page) => page,
                None => {
                    let DiskPage { slot, bytes } = shelf.on_disk[number - shelf.in_memory.len()];
                    let offset = slot * self.pages.page_bytes as u64;
                    buffer.resize(bytes, 0);
                    self.pages.file()?.read_exact_at(&mut buffer, offset).at(self.pages.place())?;
                    &buffer
                }
            };
            each(page)?;
        }
        Ok(())
    }

    /// Replaces the contents of `records` with those of a shelf.
    pub fn load(&self, shelf: usize, records: &mut Vec<u8>) -> Result<()> {
        records.clear();
        records.reserve_exact(self.totals(shelf).payload_bytes as usize);
        self.read(shelf, |page| {
            records.extend_from_slice(page);
            Ok(())
        })
    }

    /// Empties a shelf.
    pub fn clear(&self, shelf: usize) {
        let Shelf { mut in_memory, on_disk, .. } = std::mem::take(&mut *lock(&self.shelves[shelf]));
        in_memory.iter_mut().for_each(Vec::clear);
        let mut stock = lock(&self.pages.stock);
        stock.room_pages += in_memory.len() as u64;
        stock.empty_pages.append(&mut in_memory);
        stock.free_slots.extend(on_disk.iter().map(|page| page.slot));
    }

    /// What a thread adds records with.
    pub fn filer(&self) -> Filer<'_> {
        Filer { shelves: self, open: self.all().map(|_| OpenPage::default()).collect() }
    }
}

#[derive(Default)]
struct OpenPage {
    bytes: Vec<u8>,
    records: u32,
    kmers: u32,
}

/// One thread's records on their way to the shelves.
pub struct Filer<'a> {
    shelves: &'a Shelves<'a>,
    open: Vec<OpenPage>,
}

impl Filer<'_> {
    /// The page to which the caller appends one record, of up to `bytes` and with this many k-mers.
    #[inline(always)]
    pub fn page(&mut self, shelf: usize, bytes: usize, kmers: u32) -> Result<&mut Vec<u8>> {
        let page = &self.open[shelf].bytes;
        if page.capacity() - page.len() < bytes + SLACK_BYTES {
            self.turn_page(shelf)?;
        }
        let page = &mut self.open[shelf];
        page.records += 1;
        page.kmers += kmers;
        // Stores leave the core in order, so one that must fetch its line from memory holds up all the others.
        prefetch(&page.bytes, page.bytes.len() + bytes + PREFETCH_AHEAD_BYTES);
        Ok(&mut page.bytes)
    }

    #[cold]
    fn turn_page(&mut self, shelf: usize) -> Result<()> {
        self.flush(shelf..shelf + 1)?;
        self.open[shelf].bytes = self.shelves.pages.empty_page();
        Ok(())
    }

    /// Hands over the pages of some shelves, full or not.
    pub fn flush(&mut self, shelves: Range<usize>) -> Result<()> {
        for number in shelves {
            let OpenPage { bytes, records, kmers } = std::mem::take(&mut self.open[number]);
            if records > 0 {
                let mut shelf = lock(&self.shelves.shelves[number]);
                let payload_bytes = bytes.len() as u64;
                shelf.totals.add(Totals { blocks: 1, records: records.into(), kmers: kmers.into(), payload_bytes });
                self.shelves.pages.shelve(bytes, &mut shelf)?;
            }
        }
        Ok(())
    }

    /// Hands over every page.
    pub fn finish(mut self) -> Result<()> {
        self.flush(self.shelves.all())
    }
}

/// Appends the first `bytes` of `source`, which may go on beyond them, to a page.
#[inline(always)]
pub fn append_start(page: &mut Vec<u8>, source: &[u8], bytes: usize) {
    let end = page.len() + bytes;
    match source.first_chunk::<32>() {
        Some(chunk) if bytes <= chunk.len() => {
            page.extend_from_slice(chunk);
            page.truncate(end);
        }
        _ => page.extend_from_slice(&source[..bytes]),
    }
}
