//! Super-k-mer records grouped by some bits of their route, in memory while they fit and then on disk.
//!
//! Each thread collects records in [`Buffers`], a small one per bin. A full buffer is added to its bin as a *load*.
//! When the memory is full, the fullest bin's loads go to disk together, so that writes and reads are long.

use crate::Result;
use crate::format::block::{Label, Totals};
use crate::format::record::{self, ShortRecord, UNIFORM_BYTES};
use crate::kmer::simd::{prefetch, prefetch_near};
use crate::kmer::superkmer::{Scheme, SuperKmer};
use crate::kmer::word::Word;
use crate::runtime::bin_files::{BinFiles, Extents};
use crate::runtime::memory::filled;
use crate::runtime::paged::{PagedStrings, StringReader};
use crate::runtime::{Resources, lock};
use std::path::Path;
use std::sync::Mutex;

/// Scatter groups its records by this many bits of the route, whatever p is. More groups than this would cost it a
/// cache miss per record, and fewer would leave derep tables that outgrow the cache.
pub const BIN_BITS: u32 = 10;

/// Takes a bin's number and some of its records, from any thread.
pub type BinSink<'a> = dyn Fn(usize, Label, &[u8]) -> Result<()> + Sync + 'a;

/// Loads go to disk together until they pass this length. A thread holds that much while it writes or reads them.
const WRITE_BYTES: usize = 128 << 10;

/// What stands before the records of a load.
#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
struct LoadHead {
    bytes: u64,
    records: u32,
    kmers: u32,
}

impl LoadHead {
    fn new(label: Label, records: &[u8]) -> Self {
        Self { bytes: records.len() as u64, records: label.records as u32, kmers: label.kmers as u32 }
    }

    fn at_start_of(bytes: &[u8]) -> Self {
        bytemuck::pod_read_unaligned(&bytes[..size_of::<Self>()])
    }
}

/// What each load takes beside its records.
pub const LOAD_HEAD_BYTES: u64 = size_of::<LoadHead>() as u64;

/// The records of all bins. Any number of threads may add to them, and then any number may read them.
pub struct Bins {
    held: PagedStrings,
    files: BinFiles,
    /// Of all that was added to each bin. Their `blocks` is the number of loads.
    totals: Vec<Mutex<Totals>>,
}

/// Loads that must leave memory, and the bin that they are of.
pub struct Evicted<'a> {
    /// The bin's number.
    pub bin: usize,
    /// Their memory is free once they are dropped.
    pub loads: Loads<'a>,
}

impl Bins {
    /// Makes 2^`bits` bins, which keep up to `memory_bytes` in memory.
    pub fn new(bits: u32, memory_bytes: u64, tmp_dir: &Path) -> Self {
        Self::with_memory(PagedStrings::new(1 << bits, memory_bytes, memory_bytes), bits, tmp_dir)
    }

    /// For all the records of an input, which are worth freeing on every thread.
    pub fn for_input(memory_bytes: u64, resources: &Resources) -> Self {
        Self::growing(memory_bytes, memory_bytes, resources)
    }

    /// As [`Bins::for_input`], with a limit on memory that [`Bins::raise_limit`] can take up to `most_bytes`.
    pub fn growing(memory_bytes: u64, most_bytes: u64, resources: &Resources) -> Self {
        let mut held = PagedStrings::new(1 << BIN_BITS, memory_bytes, most_bytes);
        held.freeing_threads = resources.threads;
        Self::with_memory(held, BIN_BITS, &resources.tmp_dir)
    }

    fn with_memory(held: PagedStrings, bits: u32, tmp_dir: &Path) -> Self {
        let totals = (0..1 << bits).map(|_| Mutex::default()).collect();
        Self { held, files: BinFiles::new(1 << bits, tmp_dir), totals }
    }

    /// Raises the limit on memory towards `bytes`, and tells whether it rose.
    pub fn raise_limit(&self, bytes: u64) -> bool {
        self.held.raise_limit(bytes)
    }

    /// The limit on memory.
    pub fn limit_bytes(&self) -> u64 {
        self.held.limit_bytes()
    }

    /// Adds a load of records to a bin.
    pub fn push(&self, bin: usize, label: Label, records: &[u8]) -> Result<()> {
        self.push_with(bin, label, records, &|| false, &|evicted| self.file(evicted))
    }

    /// As [`Bins::push`], but when the memory is full, `grow` may raise its limit. If it says that it did not, `evict`
    /// takes some loads for good, or hands them to [`Bins::file`].
    pub fn push_with(
        &self,
        bin: usize,
        label: Label,
        records: &[u8],
        grow: &dyn Fn() -> bool,
        evict: &dyn Fn(Evicted<'_>) -> Result<()>,
    ) -> Result<()> {
        lock(&self.totals[bin]).add(Totals::of(label, records.len() as u64));
        let head = LoadHead::new(label, records);
        let load = [bytemuck::bytes_of(&head), records];
        while !self.held.try_append(bin, &load) {
            if grow() {
                continue;
            }
            let Some(fullest) = self.held.longest(records.len()) else {
                return evict(Evicted { bin, loads: Loads { buffer: load.concat(), ..Loads::default() } });
            };
            evict(Evicted { bin: fullest, loads: Loads { held: Some(self.held.take(fullest)), ..Loads::default() } })?;
        }
        Ok(())
    }

    /// Keeps loads on disk as they are.
    pub fn file(&self, Evicted { bin, mut loads }: Evicted<'_>) -> Result<()> {
        loop {
            while loads.buffer.len() < WRITE_BYTES && loads.append_held() {}
            if loads.buffer.is_empty() {
                return Ok(());
            }
            self.files.put(bin, &loads.buffer)?;
            loads.buffer.clear();
        }
    }

    /// The folder of the temporary file.
    pub fn tmp_dir(&self) -> &Path {
        self.files.tmp_dir()
    }

    /// The bytes that the temporary file takes.
    pub fn disk_bytes(&self) -> u64 {
        self.files.disk_bytes()
    }

    /// The totals of all that was added to one bin.
    pub fn totals(&self, bin: usize) -> Totals {
        *lock(&self.totals[bin])
    }

    /// The totals of each bin.
    pub fn census(&self) -> Vec<Totals> {
        (0..self.totals.len()).map(|bin| self.totals(bin)).collect()
    }

    /// The loads of a bin, in no order.
    pub fn loads(&self, bin: usize) -> Loads<'_> {
        Loads {
            held: Some(self.held.read(bin)),
            filed: Some(self.files.extents(bin)),
            filed_bytes: self.files.bytes(bin),
            ..Loads::default()
        }
    }

    /// Calls `each` with the loads of a bin.
    #[inline(always)]
    pub fn for_each(&self, bin: usize, mut each: impl FnMut(Label, &[u8]) -> Result<()>) -> Result<()> {
        let mut loads = self.loads(bin);
        while let Some(Load { label, records }) = loads.next_load()? {
            each(label, records)?;
        }
        Ok(())
    }

    /// Starts to read a bin's loads from the disk, and does not wait for them.
    pub fn read_ahead(&self, bin: usize) {
        self.files.read_ahead(bin);
    }

    /// Gives up the disk that a bin takes. It must not be read again.
    pub fn release(&self, bin: usize) {
        self.files.release(bin);
    }

    /// Regroups one bin by the `bits` bits of the route after the first `skip`.
    pub fn split<W: Word>(&self, bin: usize, skip: u32, bits: u32, scheme: Scheme, memory_bytes: u64) -> Result<Self> {
        let parts = Self::new(bits, memory_bytes, self.tmp_dir());
        let sink = |part, label, records: &[u8]| parts.push(part, label, records);
        let mut buffers = Buffers::new(bits, (SPLIT_BYTES as usize >> bits).min(MOST_SPLIT_BUFFER_BYTES));
        self.for_each(bin, |_, records| {
            record::for_each::<W>(records, scheme, |record, _| {
                let part = record.superkmer.route(scheme).bits(skip, bits) as usize;
                buffers.push(part, &record.superkmer, record.multiplicity()?, scheme, &sink)
            })
        })?;
        buffers.flush(&sink)?;
        Ok(parts)
    }
}

/// Some records, as they were added to their bin.
pub struct Load<'a> {
    /// How many they are, and their k-mers.
    pub label: Label,
    /// Their bytes.
    pub records: &'a [u8],
}

/// Reads loads from memory, and then from disk.
#[derive(Default)]
pub struct Loads<'a> {
    held: Option<StringReader<'a>>,
    filed: Option<Extents<'a>>,
    filed_bytes: u64,
    /// Whole loads with their heads, of which `used_bytes` have been handed out.
    buffer: Vec<u8>,
    used_bytes: usize,
}

impl Loads<'_> {
    /// The bytes of the loads that are still to come, with their heads.
    pub fn remaining_bytes(&self) -> u64 {
        let held_bytes = self.held.as_ref().map_or(0, StringReader::remaining);
        (held_bytes + self.buffer.len() - self.used_bytes) as u64 + self.filed_bytes
    }

    /// The next load, or `None` after the last.
    pub fn next_load(&mut self) -> Result<Option<Load<'_>>> {
        if self.used_bytes == self.buffer.len() {
            self.buffer.clear();
            self.used_bytes = 0;
            if !self.append_held() && !self.read_filed()? {
                return Ok(None);
            }
        }
        let head = LoadHead::at_start_of(&self.buffer[self.used_bytes..]);
        let start = self.used_bytes + size_of::<LoadHead>();
        self.used_bytes = start + head.bytes as usize;
        let label = Label { records: head.records.into(), kmers: head.kmers.into(), ..Label::default() };
        Ok(Some(Load { label, records: &self.buffer[start..self.used_bytes] }))
    }

    /// Adds a load from memory to the buffer, if one is left.
    fn append_held(&mut self) -> bool {
        let Some(held) = self.held.as_mut().filter(|held| held.remaining() > 0) else { return false };
        let start = self.buffer.len();
        held.read(size_of::<LoadHead>(), &mut self.buffer);
        let bytes = LoadHead::at_start_of(&self.buffer[start..]).bytes as usize;
        self.buffer.reserve(bytes);
        held.read(bytes, &mut self.buffer);
        true
    }

    /// Fills the buffer with loads from disk, if any are left.
    fn read_filed(&mut self) -> Result<bool> {
        let Some(filed) = &mut self.filed else { return Ok(false) };
        let Some(extent) = filed.next_extent()? else { return Ok(false) };
        // These spools have no memory, so the bytes always come through the buffer.
        filed.spool().get(extent, &mut self.buffer)?;
        self.filed_bytes -= extent.len;
        Ok(true)
    }
}

/// The buffers of [`Bins::split`], together.
pub const SPLIT_BYTES: u64 = 1 << 20;
/// The most for one of those buffers, so that a split into a few parts stays in the cache.
const MOST_SPLIT_BUFFER_BYTES: usize = 32 << 10;
/// The bytes of a cache line.
const LINE_BYTES: usize = 64;
/// How far past the start of a record to prefetch, so as to reach the line after the one that is being written.
const PREFETCH_AHEAD_BYTES: usize = LINE_BYTES + 16;

/// What one bin's buffer holds.
#[derive(Clone, Copy, Default)]
struct BufferFill {
    bytes: usize,
    /// The records, above 32 bits for their k-mers, so that one addition counts both.
    tally: u64,
}

/// One thread's records on their way to the bins.
pub struct Buffers {
    bytes: Vec<u8>,
    fills: Vec<BufferFill>,
    /// The bytes from the start of one bin's buffer to the next.
    stride: usize,
}

impl Buffers {
    /// Makes a buffer of about `bytes_each` for each of 2^`bits` bins.
    pub fn new(bits: u32, bytes_each: usize) -> Self {
        // An odd number of cache lines, so that the ends of the buffers do not all fall in the same cache sets.
        let stride = ((bytes_each / LINE_BYTES).max(2) | 1) * LINE_BYTES;
        Self { bytes: filled(0, stride << bits), fills: vec![BufferFill::default(); 1 << bits], stride }
    }

    /// Asks for the place of a bin's next record. Stores leave the core in order, so each one that misses the
    /// first-level cache holds up all the others.
    #[inline(always)]
    pub fn prefetch(&self, bin: usize) {
        let at = bin * self.stride + self.fills[bin].bytes;
        prefetch_near(&self.bytes, at);
        // The record may reach into the next line.
        prefetch_near(&self.bytes, at + 16);
    }

    /// Adds a record to a bin's buffer, and hands the buffer to `sink` if another might not fit.
    #[inline(always)]
    pub fn push<W: Word>(
        &mut self,
        bin: usize,
        superkmer: &SuperKmer<W>,
        count: u64,
        scheme: Scheme,
        sink: &BinSink<'_>,
    ) -> Result<()> {
        self.push_with(
            bin,
            superkmer.span.kmers,
            sink,
            #[inline(always)]
            |room| record::write(superkmer, count, scheme, room),
        )
    }

    /// As [`Buffers::push`], for a record that has been written.
    #[inline(always)]
    pub fn push_short(&mut self, bin: usize, record: &ShortRecord, kmers: u32, sink: &BinSink<'_>) -> Result<()> {
        self.push_with(
            bin,
            kmers,
            sink,
            #[inline(always)]
            |room| {
                room[..record.len()].copy_from_slice(record);
                record::short_record_bytes(kmers)
            },
        )
    }

    /// `write` gives the length of the record.
    #[inline(always)]
    fn push_with(
        &mut self,
        bin: usize,
        kmers: u32,
        sink: &BinSink<'_>,
        write: impl FnOnce(&mut [u8; UNIFORM_BYTES]) -> usize,
    ) -> Result<()> {
        let fill = &mut self.fills[bin];
        let at = bin * self.stride + fill.bytes;
        fill.bytes += write(self.bytes[at..].first_chunk_mut().expect("a buffer is flushed before it is full"));
        fill.tally += 1 << u32::BITS | u64::from(kmers);
        let full = fill.bytes + UNIFORM_BYTES > self.stride;
        prefetch(&self.bytes, at + PREFETCH_AHEAD_BYTES);
        if full { self.flush_bin(bin, sink) } else { Ok(()) }
    }

    #[inline(never)]
    fn flush_bin(&mut self, bin: usize, sink: &BinSink<'_>) -> Result<()> {
        let BufferFill { bytes, tally } = std::mem::take(&mut self.fills[bin]);
        let label = Label { records: tally >> u32::BITS, kmers: (tally as u32).into(), ..Label::default() };
        if bytes == 0 { Ok(()) } else { sink(bin, label, &self.bytes[bin * self.stride..][..bytes]) }
    }

    /// Hands what is left in all the buffers to `sink`.
    pub fn flush(mut self, sink: &BinSink<'_>) -> Result<()> {
        (0..self.fills.len()).try_for_each(|bin| self.flush_bin(bin, sink))
    }
}
