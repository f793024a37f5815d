//! Compressed bytes that several threads read at different places, whether they lie in a file or come through a pipe.
//!
//! They are read in slices at fixed places, so a decoder is given the same slices on any thread and from any source.

use crate::Result;
use crate::runtime::lock;
use crate::runtime::serial::{self, SerialWork};
use std::collections::VecDeque;
use std::fs::File;
use std::io::{self, Read};
use std::os::unix::fs::FileExt;
use std::sync::{Arc, Mutex};

/// An errand reads a slice more than its share, so they are small. A read of this size still costs little but its copy.
const SLICE_BYTES: usize = 32 << 10;

/// A slice that is shorter than the others is the last.
type Slice = Arc<Vec<u8>>;

/// The bytes of one compressed input.
pub struct StoredBytes {
    place: Place,
    slice_bytes: usize,
}

enum Place {
    File(File),
    /// Slices are held from when any thread needs them until the input's reader has passed them.
    Stream {
        source: Mutex<Box<dyn Read + Send>>,
        held: Mutex<HeldSlices>,
    },
}

#[derive(Default)]
struct HeldSlices {
    first_number: u64,
    slices: VecDeque<Slice>,
    /// What came after the last slice, once the source has ended or failed.
    end: Option<Result<()>>,
}

impl HeldSlices {
    /// `None` if it has yet to be read. One that has been let go is empty, as only an errand that is late can ask for it.
    fn get(&self, number: u64) -> Option<Result<Slice>> {
        let Some(index) = number.checked_sub(self.first_number) else { return Some(Ok(Slice::default())) };
        match self.slices.get(index as usize) {
            Some(slice) => Some(Ok(slice.clone())),
            None => self.end.clone().map(|end| end.map(|()| Slice::default())),
        }
    }
}

impl StoredBytes {
    /// The bytes of a regular file, for errands that make `errand_bytes` of text.
    pub fn in_file(file: File, errand_bytes: usize) -> Self {
        Self { place: Place::File(file), slice_bytes: errand_bytes.min(SLICE_BYTES) }
    }

    /// As [`StoredBytes::in_file`], for bytes that can be read only in order.
    pub fn in_stream(source: Box<dyn Read + Send>, errand_bytes: usize) -> Self {
        let place = Place::Stream { source: Mutex::new(source), held: Mutex::default() };
        Self { place, slice_bytes: errand_bytes.min(SLICE_BYTES) }
    }

    /// Whether bytes that have been read ahead take memory.
    pub(super) fn is_stream(&self) -> bool {
        matches!(self.place, Place::Stream { .. })
    }

    /// The first position that can still be read.
    fn first_held(&self) -> u64 {
        match &self.place {
            Place::File(_) => 0,
            Place::Stream { held, .. } => lock(held).first_number * self.slice_bytes as u64,
        }
    }

    /// Lets go of the slices before the one at `position`.
    fn release_before(&self, position: u64) {
        if let Place::Stream { held, .. } = &self.place {
            let mut held = lock(held);
            while held.first_number < position / self.slice_bytes as u64 && held.slices.pop_front().is_some() {
                held.first_number += 1;
            }
        }
    }

    fn slice(&self, number: u64) -> Result<Slice> {
        let (source, held) = match &self.place {
            Place::File(file) => {
                let start = number * self.slice_bytes as u64;
                let (bytes, outcome) = self.fill(|out, filled| file.read_at(out, start + filled as u64));
                return outcome.map(|()| Arc::new(bytes));
            }
            Place::Stream { source, held } => (source, held),
        };
        loop {
            if let Some(slice) = lock(held).get(number) {
                return slice;
            }
            let mut source = lock(source);
            if lock(held).get(number).is_some() {
                continue;
            }
            let _reading = serial::enter(SerialWork::Reading);
            let (bytes, outcome) = self.fill(|out, _| source.read(out));
            let mut held = lock(held);
            held.end = (bytes.len() < self.slice_bytes).then_some(outcome);
            held.slices.push_back(Arc::new(bytes));
        }
    }

    /// Reads one slice, or as much of it as comes before the end or an error.
    fn fill(&self, mut read: impl FnMut(&mut [u8], usize) -> io::Result<usize>) -> (Vec<u8>, Result<()>) {
        let mut bytes = vec![0; self.slice_bytes];
        let mut filled = 0;
        let mut outcome = Ok(());
        while filled < bytes.len() && outcome.is_ok() {
            match read(&mut bytes[filled..], filled) {
                Ok(0) => break,
                Ok(count) => filled += count,
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => outcome = Err(error.into()),
            }
        }
        bytes.truncate(filled);
        (bytes, outcome)
    }

    /// The error that cut a stream's last slice short, if one did.
    fn failure(&self) -> Result<()> {
        match &self.place {
            Place::File(_) => Ok(()),
            Place::Stream { held, .. } => lock(held).end.clone().unwrap_or(Ok(())),
        }
    }
}

/// One thread's place in some [`StoredBytes`].
pub(super) struct StoredCursor {
    pub stored: Arc<StoredBytes>,
    pub position: u64,
    /// Whether it is that of the input's reader, before which no thread needs any bytes.
    is_of_reader: bool,
    /// The slices that it read last, with their numbers. A look ahead needs them again soon.
    recent: VecDeque<(u64, Slice)>,
    /// What [`StoredCursor::peek`] gave, if that spans slices.
    joined: Vec<u8>,
}

/// Some stored bytes, and the position of the first.
pub(super) struct Held<'a> {
    pub start: u64,
    pub bytes: &'a [u8],
}

/// A block of BGZF spans no more slices than this.
const RECENT_SLICES: usize = 3;

impl StoredCursor {
    pub fn new(stored: Arc<StoredBytes>, position: u64) -> Self {
        Self { stored, position, is_of_reader: false, recent: VecDeque::new(), joined: Vec::new() }
    }

    /// The place of the input's reader, at the start.
    pub fn of_reader(stored: Arc<StoredBytes>) -> Self {
        Self { is_of_reader: true, ..Self::new(stored, 0) }
    }

    /// Moves the input's reader past bytes that another thread has read.
    pub fn skip_to(&mut self, position: u64) {
        self.position = position;
        self.stored.release_before(position);
    }

    /// Makes sure that the slice at `position` is among the recent ones, and gives its index there and the offset in it.
    fn load(&mut self, position: u64) -> Result<(usize, usize)> {
        let slice_bytes = self.stored.slice_bytes as u64;
        let number = position / slice_bytes;
        let index = match self.recent.iter().position(|(recent, _)| *recent == number) {
            Some(index) => index,
            None => {
                if self.recent.len() == RECENT_SLICES {
                    self.recent.pop_front();
                }
                if self.is_of_reader {
                    self.stored.release_before(self.position);
                }
                self.recent.push_back((number, self.stored.slice(number)?));
                self.recent.len() - 1
            }
        };
        let offset = (position % slice_bytes) as usize;
        let length = self.recent[index].1.len();
        if offset >= length {
            self.stored.failure()?;
        }
        Ok((index, offset.min(length)))
    }

    /// The bytes up to the end of their slice, left unread. There are none only at the end of the input.
    pub fn available(&mut self) -> Result<&[u8]> {
        let (index, offset) = self.load(self.position)?;
        Ok(&self.recent[index].1[offset..])
    }

    /// The next `count` bytes, or fewer if the input ends, left unread.
    pub fn peek(&mut self, count: usize) -> Result<&[u8]> {
        if self.available()?.len() >= count {
            return Ok(&self.available()?[..count]);
        }
        self.join(count)?;
        Ok(&self.joined)
    }

    /// As [`StoredCursor::peek`], for a search. It first skips what the input's reader has let go of, since nothing
    /// that starts there is of use any more.
    pub fn peek_held(&mut self, count: usize) -> Result<Held<'_>> {
        loop {
            self.position = self.position.max(self.stored.first_held());
            self.join(count)?;
            if self.stored.first_held() <= self.position {
                return Ok(Held { start: self.position, bytes: &self.joined });
            }
        }
    }

    fn join(&mut self, count: usize) -> Result<()> {
        self.joined.clear();
        while self.joined.len() < count {
            let (index, offset) = self.load(self.position + self.joined.len() as u64)?;
            let rest = &self.recent[index].1[offset..];
            if rest.is_empty() {
                break;
            }
            self.joined.extend_from_slice(&rest[..rest.len().min(count - self.joined.len())]);
        }
        Ok(())
    }

    pub fn consume(&mut self, count: usize) {
        self.position += count as u64;
    }
}
