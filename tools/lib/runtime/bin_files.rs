//! Strings of bytes on disk, filed by bin, whose room is given back a range of bins at a time.
//!
//! Each range of bins has a temporary file, as a file takes only one write at a time. The file is emptied when its last
//! bin is done with. Making a hole for each string would give the room back sooner, but on a file system that discards
//! freed blocks every hole waits for the disk, which took a quarter of the time of counting a mammal.
//!
//! Only the places of a bin's latest strings are in memory. The earlier ones are in the file, in a chain of lists, so
//! the memory does not grow with the input.

use super::descriptors::Permit;
use super::lock;
use super::spool::{Extent, Spool};
use crate::Result;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, OnceLock};
use std::thread::JoinHandle;

/// The places in one list. So many reads from the disk can be under way at once.
const LIST_EXTENTS: usize = 32;
/// The bins that share a file. So a whole input has 16 files, and the parts of one bin have a few.
const BINS_PER_FILE: usize = 64;

/// Where the strings of one bin are.
#[derive(Clone, Default)]
struct BinPlaces {
    latest: Vec<Extent>,
    /// The list before those, which ends with the place of the list before itself. The first's is empty.
    earlier: Extent,
    strings: u64,
    bytes: u64,
}

/// The file of a range of bins.
struct RangeFile {
    spool: Arc<Spool>,
    /// The strings that have not been released.
    live_strings: Mutex<u64>,
    /// Each file but the first needs leave to be open.
    _permit: Option<Permit>,
    /// Emptying a large file waits for the disk, so a thread of its own does that.
    emptier: Mutex<Option<JoinHandle<()>>>,
}

impl RangeFile {
    fn new(tmp_dir: &Path, permit: Option<Permit>) -> Self {
        let spool = Arc::new(Spool::new(0, tmp_dir));
        Self { spool, live_strings: 0.into(), _permit: permit, emptier: Mutex::default() }
    }

    fn start_emptying(&self) {
        let spool = self.spool.clone();
        let emptier = std::thread::Builder::new().spawn(move || spool.release());
        *lock(&self.emptier) = emptier.inspect_err(|_| self.spool.release()).ok();
    }

    fn wait_until_empty(&self) {
        if let Some(emptier) = lock(&self.emptier).take() {
            emptier.join().expect("emptying a file does not panic");
        }
    }
}

impl Drop for RangeFile {
    fn drop(&mut self) {
        self.wait_until_empty();
    }
}

/// The strings of all bins. Any number of threads may add to them, and then read them.
pub struct BinFiles {
    tmp_dir: PathBuf,
    bins: Vec<Mutex<BinPlaces>>,
    /// Made for the first string.
    files: OnceLock<Vec<RangeFile>>,
}

impl BinFiles {
    /// Empty bins, which have no file yet.
    pub fn new(bins: usize, tmp_dir: &Path) -> Self {
        let bins = (0..bins).map(|_| Mutex::default()).collect();
        Self { tmp_dir: tmp_dir.into(), bins, files: OnceLock::new() }
    }

    /// The folder of the files.
    pub fn tmp_dir(&self) -> &Path {
        &self.tmp_dir
    }

    /// With few descriptors to spare, the ranges are fewer and wider.
    fn make_files(&self) -> Vec<RangeFile> {
        let file = |permit| RangeFile::new(&self.tmp_dir, permit);
        let permits = std::iter::from_fn(Permit::take).map(Some);
        std::iter::once(None).chain(permits).take(self.bins.len().div_ceil(BINS_PER_FILE)).map(file).collect()
    }

    fn file(&self, bin: usize) -> &RangeFile {
        let files = self.files.get_or_init(|| self.make_files());
        &files[bin * files.len() / self.bins.len()]
    }

    /// The spool that has a bin's strings.
    pub fn spool(&self, bin: usize) -> &Spool {
        &self.file(bin).spool
    }

    /// Adds a string to a bin, in one write.
    pub fn put(&self, bin: usize, bytes: &[u8]) -> Result<()> {
        let file = self.file(bin);
        *lock(&file.live_strings) += 1;
        let extent = file.spool.put(bytes)?;
        let places = &mut *lock(&self.bins[bin]);
        if places.latest.len() == LIST_EXTENTS {
            let list = bytemuck::cast_slice(&places.latest);
            places.earlier = file.spool.put_joined(list, bytemuck::bytes_of(&places.earlier))?;
            places.latest.clear();
        }
        places.latest.push(extent);
        places.strings += 1;
        places.bytes += extent.len;
        Ok(())
    }

    /// The bytes of a bin's strings.
    pub fn bytes(&self, bin: usize) -> u64 {
        lock(&self.bins[bin]).bytes
    }

    /// The bytes that the files take.
    pub fn disk_bytes(&self) -> u64 {
        self.files.get().into_iter().flatten().map(|file| file.spool.disk_bytes()).sum()
    }

    /// Starts to read a bin's latest strings from the disk, and does not wait for them.
    pub fn read_ahead(&self, bin: usize) {
        let latest = lock(&self.bins[bin]).latest.clone();
        latest.into_iter().for_each(|extent| self.spool(bin).prefetch(extent));
    }

    /// The places of a bin's strings in its [spool](Self::spool), the last first. They are read ahead.
    pub fn extents(&self, bin: usize) -> Extents<'_> {
        self.read_ahead(bin);
        Extents { files: self, bin, places: lock(&self.bins[bin]).clone() }
    }

    /// Empties a bin. The last of a range gives the room of all back.
    pub fn release(&self, bin: usize) {
        let strings = std::mem::take(&mut *lock(&self.bins[bin])).strings;
        if strings == 0 {
            return;
        }
        let file = self.file(bin);
        let mut live_strings = lock(&file.live_strings);
        *live_strings -= strings;
        if *live_strings == 0 {
            file.start_emptying();
        }
    }
}

/// Walks through the places of a bin's strings.
pub struct Extents<'a> {
    files: &'a BinFiles,
    bin: usize,
    /// Those that are still to come.
    places: BinPlaces,
}

impl<'a> Extents<'a> {
    /// The spool that the places are in.
    pub fn spool(&self) -> &'a Spool {
        self.files.spool(self.bin)
    }

    /// The next place, or `None` after the last.
    pub fn next_extent(&mut self) -> Result<Option<Extent>> {
        if self.places.latest.is_empty() && self.places.earlier.len > 0 {
            let spool = self.spool();
            let mut buffer = Vec::new();
            let list = spool.get(self.places.earlier, &mut buffer)?;
            self.places.latest.extend(list.chunks(size_of::<Extent>()).map(bytemuck::pod_read_unaligned::<Extent>));
            self.places.earlier = self.places.latest.pop().unwrap_or_default();
            self.places.latest.iter().for_each(|&extent| spool.prefetch(extent));
        }
        Ok(self.places.latest.pop())
    }
}

#[test]
fn released_bins_give_their_room_back_and_leave_the_others_whole() {
    const BINS: usize = 16;
    // Only every so many bins are used, which is two per file.
    const STRIDE: usize = BINS_PER_FILE / 2;
    const STRINGS: usize = 2 * LIST_EXTENTS + 1;
    let string = |bin: usize, number: usize| vec![(bin * STRINGS + number) as u8; [40_001, 1, 33_000][number % 3]];
    let files = BinFiles::new(BINS * STRIDE, &std::env::temp_dir());
    for number in 0..STRINGS {
        (0..BINS).for_each(|bin| files.put(bin * STRIDE, &string(bin, number)).unwrap());
    }
    let full_bytes = files.disk_bytes();
    assert!(full_bytes >= (0..BINS).map(|bin| files.bytes(bin * STRIDE)).sum::<u64>());
    for bin in 0..BINS {
        let mut extents = files.extents(bin * STRIDE);
        for number in (0..STRINGS).rev() {
            let extent = extents.next_extent().unwrap().unwrap();
            assert!(extents.spool().get(extent, &mut Vec::new()).unwrap() == string(bin, number));
        }
        assert!(extents.next_extent().unwrap().is_none());
        files.release(bin * STRIDE);
        files.file(bin * STRIDE).wait_until_empty();
        if bin + 1 == BINS / 2 {
            assert!(files.disk_bytes() < full_bytes / 10 * 6);
        }
    }
    assert_eq!(files.disk_bytes(), 0);
}
