//! Bytes put aside for later: in memory up to a limit, and beyond it in a temporary file.
//!
//! A spool is one range of offsets, which a counter hands out. Bytes that end within the limit lie at their offset in
//! a memory map, and all others at the same offset in the file, whose front is thus a hole.

use super::region::Region;
use super::temp_bytes::TempBytes;
use crate::Result;
use crate::error::Context;
use crate::kmer::simd::prefetch;
use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// Up to this length, copying two slices together costs less than a second write.
const JOINED_BYTES: u64 = 64 << 10;
/// A prefetch asks for this much of an extent's start. The CPU's own prefetcher follows on from there.
const PREFETCH_BYTES: u64 = 1024;

/// The place of some bytes in a [`Spool`].
#[derive(Clone, Copy, Debug, Default, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub struct Extent {
    /// The offset of the first byte.
    pub start: u64,
    /// The number of bytes.
    pub len: u64,
}

/// Any number of threads may add to a spool, and read what has been added.
///
/// The file has no name, so it goes when the process does, however that ends.
pub struct Spool {
    memory: Region,
    file: OnceLock<Result<File>>,
    file_bytes: TempBytes,
    tmp_dir: PathBuf,
    end: AtomicU64,
}

impl Spool {
    /// A spool that keeps its first `memory_bytes` in memory. Its file is made only when it is needed.
    pub fn new(memory_bytes: u64, tmp_dir: &Path) -> Self {
        Self {
            memory: Region::new(memory_bytes),
            file: OnceLock::new(),
            file_bytes: TempBytes::default(),
            tmp_dir: tmp_dir.into(),
            end: 0.into(),
        }
    }

    /// Adds bytes, and tells where they are.
    pub fn put(&self, bytes: &[u8]) -> Result<Extent> {
        self.put_joined(bytes, &[])
    }

    /// Puts two slices one after the other.
    pub fn put_joined(&self, first: &[u8], second: &[u8]) -> Result<Extent> {
        let len = (first.len() + second.len()) as u64;
        let extent = Extent { start: self.end.fetch_add(len, Relaxed), len };
        let mut parts = [(first, 0), (second, first.len())].into_iter();
        if let Some(address) = self.address(extent) {
            self.memory.prepare(extent.start..extent.start + extent.len);
            // SAFETY: the extent lies inside the map, and the counter gave it to this call alone.
            parts.for_each(|(bytes, skip)| unsafe {
                address.add(skip).copy_from_nonoverlapping(bytes.as_ptr(), bytes.len());
            });
            return Ok(extent);
        }
        self.file_bytes.add(len);
        let write =
            |bytes: &[u8], skip: usize| self.file()?.write_all_at(bytes, extent.start + skip as u64).at(self.place());
        if extent.len <= JOINED_BYTES && !second.is_empty() {
            return write(&[first, second].concat(), 0).map(|()| extent);
        }
        parts.try_for_each(|(bytes, skip)| write(bytes, skip)).map(|()| extent)
    }

    /// Empties the file. Nothing that was put may be read afterwards.
    pub fn release(&self) {
        if let Some(Ok(file)) = self.file.get()
            && self.file_bytes.held() > 0
            && file.set_len(0).is_ok()
        {
            self.file_bytes.remove(self.file_bytes.held());
        }
    }

    /// Forgets all that was put. The memory stays, to be filled again.
    pub fn clear(&mut self) {
        self.release();
        self.end = 0.into();
    }

    /// The bytes that its file takes.
    pub fn disk_bytes(&self) -> u64 {
        self.file_bytes.held()
    }

    /// The folder of its file.
    pub fn tmp_dir(&self) -> &Path {
        &self.tmp_dir
    }

    /// The bytes of an extent that [`Spool::put`] returned, or of a part of one. They pass through `buffer` if they
    /// are on disk.
    pub fn get<'a>(&'a self, extent: Extent, buffer: &'a mut Vec<u8>) -> Result<&'a [u8]> {
        if let Some(address) = self.address(extent) {
            // SAFETY: the extent lies inside the map, and is not written again while the spool is borrowed.
            return Ok(unsafe { std::slice::from_raw_parts(address, extent.len as usize) });
        }
        buffer.resize(extent.len as usize, 0);
        self.file()?.read_exact_at(buffer, extent.start).at(self.place())?;
        Ok(buffer)
    }

    /// The bytes of `part` of the extent `whole`. Unlike [`Spool::get`], this finds the front of an extent that
    /// starts within the limit on memory and ends beyond it.
    pub fn get_part<'a>(&'a self, whole: Extent, part: Extent, buffer: &'a mut Vec<u8>) -> Result<&'a [u8]> {
        if self.address(whole).is_some() {
            return self.get(part, buffer);
        }
        buffer.resize(part.len as usize, 0);
        self.file()?.read_exact_at(buffer, part.start).at(self.place())?;
        Ok(buffer)
    }

    /// Asks for the start and the end of an extent that is in memory, or for all of one that is on disk.
    pub fn prefetch(&self, extent: Extent) {
        if let Some(address) = self.address(extent) {
            // SAFETY: the slice is empty, and only lends its address.
            let start = unsafe { std::slice::from_raw_parts(address, 0) };
            (0..extent.len.min(PREFETCH_BYTES))
                .step_by(64)
                .chain([extent.len.saturating_sub(8)])
                .for_each(|at| prefetch(start, at as usize));
        } else if let Some(Ok(file)) = self.file.get()
            && extent.len > 0
        {
            read_ahead(file, extent);
        }
    }

    /// The bytes put so far.
    pub fn size(&self) -> u64 {
        self.end.load(Relaxed)
    }

    fn address(&self, extent: Extent) -> Option<*mut u8> {
        self.memory.address(extent.start..extent.start + extent.len)
    }

    fn file(&self) -> Result<&File> {
        self.file.get_or_init(|| tempfile::tempfile_in(&self.tmp_dir).at(self.place())).as_ref().map_err(Clone::clone)
    }

    fn place(&self) -> impl std::fmt::Display {
        std::fmt::from_fn(|f| write!(f, "cannot use a temporary file in {} (see --tmp-dir)", self.tmp_dir.display()))
    }
}

/// Starts to read an extent into the system's cache, and does not wait for it.
pub fn read_ahead(file: &File, extent: Extent) {
    #[cfg(target_os = "linux")]
    // SAFETY: the descriptor is open, and advice changes no byte.
    unsafe {
        let descriptor = std::os::fd::AsRawFd::as_raw_fd(file);
        libc::posix_fadvise(descriptor, extent.start as _, extent.len as _, libc::POSIX_FADV_WILLNEED);
    }
    let _ = (file, extent);
}
