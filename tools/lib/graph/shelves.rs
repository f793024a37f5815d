//! Records sorted onto numbered shelves, in memory while they fit and then on disk.
//!
//! A thread's [`Filer`] fills a page for each shelf, and hands it over when it is full. Each stage empties its shelves
//! while it fills those of the next, so pages and places in the temporary file are used again. That is why these are
//! not the bins of `engine`, which only ever grow.

use crate::Result;
use crate::error::Context;
use crate::format::block::Totals;
use crate::kmer::route::Route;
use crate::kmer::simd::prefetch;
use crate::runtime::lock;
use crate::runtime::spool::{Extent, read_ahead};
use crate::runtime::temp_bytes::TempBytes;
use std::fs::File;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, OnceLock};

/// A record may be written with this many bytes too many and then cut back, as a copy of a fixed length is faster.
pub const SLACK_BYTES: usize = 64;
/// Small records gather in a tray of this size before they go to their page. The trays of a thousand shelves lie close
/// enough together for the TLB, which their pages do not.
pub const TRAY_BYTES: usize = 512;
/// The trays that are made when the first of them is needed.
const TRAYS_MADE_TOGETHER: usize = 64;
/// A cache line past the record in hand, which the next record of its shelf will reach.
const PREFETCH_AHEAD_BYTES: usize = 64;

/// Which bits of a hash name a shelf.
#[derive(Clone, Copy, Debug)]
pub struct ShelfBits {
    /// The top bits, which have chosen the job's range already.
    pub skip: u32,
    /// The bits after those.
    pub bits: u32,
}

impl ShelfBits {
    /// The shelf of a hash.
    #[inline(always)]
    pub fn of(self, hash: u64) -> usize {
        Route(hash).bits(self.skip, self.bits) as usize
    }
}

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

    /// Starts to read the pages that a shelf has on disk, and does not wait for them. The shelf need not exist.
    pub fn read_ahead(&self, shelf: usize) {
        let (Some(shelf), Some(Ok(file))) = (self.shelves.get(shelf), self.pages.file.get()) else { return };
        let pages = lock(shelf).on_disk.clone();
        for DiskPage { slot, bytes } in pages {
            read_ahead(file, Extent { start: slot * self.pages.page_bytes as u64, len: bytes as u64 });
        }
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
        let trays = self.all().map(|_| Tray::default()).collect();
        Filer { shelves: self, trays, pages: vec![Vec::new(); self.shelves.len()] }
    }
}

#[derive(Default)]
struct Tray {
    bytes: Vec<u8>,
    /// The records of the tray and of its page that the shelf has not counted.
    records: u32,
    kmers: u32,
}

/// One thread's records on their way to the shelves.
pub struct Filer<'a> {
    shelves: &'a Shelves<'a>,
    trays: Vec<Tray>,
    pages: Vec<Vec<u8>>,
}

impl Filer<'_> {
    /// The bytes to which the caller appends one record, of up to `bytes` and with this many k-mers.
    #[inline(always)]
    pub fn page(&mut self, shelf: usize, bytes: usize, kmers: u32) -> Result<&mut Vec<u8>> {
        let room_bytes = bytes + SLACK_BYTES;
        let tray = &self.trays[shelf].bytes;
        let is_large = room_bytes > TRAY_BYTES;
        if is_large {
            self.make_room(shelf, room_bytes)?;
        } else if tray.capacity() - tray.len() < room_bytes {
            self.empty_tray(shelf)?;
        }
        let tray = &mut self.trays[shelf];
        tray.records += 1;
        tray.kmers += kmers;
        if is_large {
            return Ok(&mut self.pages[shelf]);
        }
        // Stores leave the core in order, so one that must fetch its line holds up all the others.
        prefetch(&tray.bytes, tray.bytes.len() + PREFETCH_AHEAD_BYTES);
        Ok(&mut tray.bytes)
    }

    #[inline(never)]
    fn empty_tray(&mut self, shelf: usize) -> Result<()> {
        if self.trays[shelf].bytes.capacity() == 0 {
            // All at once, so that they lie side by side.
            let first = shelf / TRAYS_MADE_TOGETHER * TRAYS_MADE_TOGETHER;
            let neighbours = self.trays[first..].iter_mut().take(TRAYS_MADE_TOGETHER);
            neighbours.for_each(|tray| tray.bytes.reserve_exact(TRAY_BYTES));
            return Ok(());
        }
        self.make_room(shelf, self.trays[shelf].bytes.len())?;
        self.pages[shelf].append(&mut self.trays[shelf].bytes);
        Ok(())
    }

    /// Turns a shelf's page if it has no room for `bytes` more.
    fn make_room(&mut self, shelf: usize, bytes: usize) -> Result<()> {
        let page = &self.pages[shelf];
        if page.capacity() - page.len() < bytes {
            self.hand_over(shelf)?;
            self.pages[shelf] = self.shelves.pages.empty_page();
        }
        Ok(())
    }

    fn hand_over(&mut self, number: usize) -> Result<()> {
        let page = std::mem::take(&mut self.pages[number]);
        if page.is_empty() {
            return Ok(());
        }
        let tray = &mut self.trays[number];
        let records = std::mem::take(&mut tray.records).into();
        let kmers = std::mem::take(&mut tray.kmers).into();
        let mut shelf = lock(&self.shelves.shelves[number]);
        shelf.totals.add(Totals { blocks: 1, records, kmers, payload_bytes: page.len() as u64 });
        self.shelves.pages.shelve(page, &mut shelf)
    }

    /// Hands over the pages of some shelves, full or not.
    pub fn flush(&mut self, shelves: Range<usize>) -> Result<()> {
        for shelf in shelves {
            if !self.trays[shelf].bytes.is_empty() {
                self.empty_tray(shelf)?;
            }
            self.hand_over(shelf)?;
        }
        Ok(())
    }

    /// Hands over every page.
    pub fn finish(mut self) -> Result<()> {
        self.flush(self.shelves.all())
    }
}

/// Appends the first `bytes` of `source`, which may go on beyond them, to a page. That is fastest for up to
/// `USUAL_BYTES`, which must be no more than [`SLACK_BYTES`].
#[inline(always)]
pub fn append_start<const USUAL_BYTES: usize>(page: &mut Vec<u8>, source: &[u8], bytes: usize) {
    let end = page.len() + bytes;
    match source.first_chunk::<USUAL_BYTES>() {
        Some(chunk) if bytes <= chunk.len() => {
            page.extend_from_slice(chunk);
            page.truncate(end);
        }
        _ => page.extend_from_slice(&source[..bytes]),
    }
}
