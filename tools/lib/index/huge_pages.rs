//! Asks Linux to cache a file in huge pages.
//!
//! Lookups read an index at random, and with small pages most of their time goes to finding those pages. A file that was
//! written or read a little at a time is cached in small ones. Moving it costs a copy, but only once: the huge pages stay
//! in the cache for every later process.

use std::fs::File;

/// Does nothing where the system cannot, which only costs speed.
pub fn collapse(file: &File) {
    #[cfg(target_os = "linux")]
    {
        /// As in `linux/mman.h`. The libc crate lacks it for musl.
        const MADV_COLLAPSE: libc::c_int = 25;
        // SAFETY: nothing is read through this map.
        let Ok(map) = (unsafe { memmap2::Mmap::map(file) }) else { return };
        // SAFETY: the range is that of the map, and this advice changes none of its bytes.
        unsafe { libc::madvise(map.as_ptr().cast_mut().cast(), map.len(), MADV_COLLAPSE) };
    }
    let _ = file;
}
