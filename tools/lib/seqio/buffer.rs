//! The buffers in which text and bases pass from thread to thread, and the pool that they go back to.
//!
//! All have one size, so any can serve any purpose. None is zeroed or mapped a second time.

use crate::runtime::lock;
use std::ops::{Deref, DerefMut, Range};
use std::sync::{Arc, Mutex};

/// How much is read and scanned at once: little enough to stay in the cache between the two.
pub(super) const PORTION_BYTES: usize = 128 << 10;

/// How far back deflate may copy from. A buffer has this much room before its portion.
pub(super) const HISTORY_BYTES: usize = 32 << 10;

/// The size of every buffer.
pub(super) const BUFFER_BYTES: usize = HISTORY_BYTES + PORTION_BYTES;

/// Buffers that are not in use. Clones share them.
#[derive(Clone, Default)]
pub(super) struct BufferPool(Arc<Mutex<Vec<Vec<u8>>>>);

impl BufferPool {
    /// The buffer that came back last, which is the likeliest to be in a cache. It may hold any bytes.
    pub fn take(&self) -> Buffer {
        let spare = lock(&self.0).pop();
        Buffer { bytes: spare.unwrap_or_else(|| vec![0; BUFFER_BYTES]), pool: Some(self.clone()) }
    }
}

/// Bytes that go back to their pool, if they have one, when they are dropped.
pub(super) struct Buffer {
    bytes: Vec<u8>,
    pool: Option<BufferPool>,
}

impl Buffer {
    /// Makes one that has no pool at least `bytes` long.
    pub fn grow_to(&mut self, bytes: usize) {
        self.bytes.resize(bytes.max(self.bytes.len()), 0);
    }
}

impl From<Vec<u8>> for Buffer {
    fn from(bytes: Vec<u8>) -> Self {
        Self { bytes, pool: None }
    }
}

impl Drop for Buffer {
    fn drop(&mut self) {
        if let Some(pool) = &self.pool {
            lock(&pool.0).push(std::mem::take(&mut self.bytes));
        }
    }
}

impl Deref for Buffer {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.bytes
    }
}

impl DerefMut for Buffer {
    fn deref_mut(&mut self) -> &mut [u8] {
        &mut self.bytes
    }
}

/// Up to [`PORTION_BYTES`] of an input's text, in a buffer of their own.
pub(super) struct Portion {
    pub buffer: Buffer,
    pub range: Range<usize>,
}

impl Portion {
    pub fn text(&self) -> &[u8] {
        &self.buffer[self.range.clone()]
    }
}
