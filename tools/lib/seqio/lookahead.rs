//! A buffered reader that can look a chosen distance ahead, even on a pipe that gives a byte at a time.

use super::buffer::{BufferPool, PORTION_BYTES, Portion};
use super::lot::Lot;
use std::io::{self, BufRead, Read};

/// What a pipe holds on Linux, and the most that a block of BGZF does.
const BUFFER_BYTES: usize = 64 << 10;

/// A source of bytes that may be able to pass them on without a copy.
pub(super) trait Layer: Read + Send {
    /// Up to `most_bytes` of the next bytes, or `None` if they must be read.
    fn lend(&mut self, most_bytes: usize) -> crate::Result<Option<Lot>>;
}

/// A source whose bytes must always be read.
struct Copying(Box<dyn Read + Send>);

impl Read for Copying {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        self.0.read(out)
    }
}

impl Layer for Copying {
    fn lend(&mut self, _: usize) -> crate::Result<Option<Lot>> {
        Ok(None)
    }
}

/// One layer of an input's bytes.
pub(super) struct Lookahead {
    source: Box<dyn Layer>,
    buffer: Vec<u8>,
    start: usize,
    end: usize,
}

impl Lookahead {
    pub fn new(source: impl Read + Send + 'static) -> Self {
        Self::over(Copying(Box::new(source)))
    }

    pub fn over(source: impl Layer + 'static) -> Self {
        Self { source: Box::new(source), buffer: vec![0; BUFFER_BYTES], start: 0, end: 0 }
    }

    /// Up to `most_bytes` of the next bytes, or `None` at the end.
    pub fn next_lot(&mut self, most_bytes: usize, pool: &BufferPool) -> crate::Result<Option<Lot>> {
        if self.start == self.end
            && let Some(lot) = self.source.lend(most_bytes)?
        {
            return Ok(Some(lot));
        }
        let mut buffer = pool.take();
        let count = self.read(&mut buffer[..most_bytes.min(PORTION_BYTES)])?;
        Ok((count > 0).then_some(Lot::Text(Portion { buffer, range: 0..count })))
    }

    /// The next `count` bytes, or fewer if the input ends, left unread.
    pub fn peek(&mut self, count: usize) -> io::Result<&[u8]> {
        if self.end - self.start < count {
            self.buffer.copy_within(self.start..self.end, 0);
            self.end -= self.start;
            self.start = 0;
            self.buffer.resize(self.buffer.len().max(count), 0);
            while self.end < count {
                match read_patiently(&mut self.source, &mut self.buffer[self.end..])? {
                    0 => break,
                    read => self.end += read,
                }
            }
        }
        Ok(&self.buffer[self.start..self.end.min(self.start + count)])
    }

    /// Skips bytes for as long as `skipped` holds.
    pub fn skip_while(&mut self, skipped: impl Fn(u8) -> bool) -> io::Result<()> {
        loop {
            let buffered = self.fill_buf()?;
            let count = buffered.iter().take_while(|&&byte| skipped(byte)).count();
            if count == 0 {
                return Ok(());
            }
            self.consume(count);
        }
    }
}

fn read_patiently(source: &mut impl Read, out: &mut [u8]) -> io::Result<usize> {
    loop {
        match source.read(out) {
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            result => return result,
        }
    }
}

impl Read for Lookahead {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        // A large read goes straight to the source, so that the layers cost no copies.
        if self.start == self.end && out.len() >= BUFFER_BYTES / 4 {
            return read_patiently(&mut self.source, out);
        }
        let count = self.fill_buf()?.read(out)?;
        self.consume(count);
        Ok(count)
    }
}

impl BufRead for Lookahead {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        self.peek(1)?;
        Ok(&self.buffer[self.start..self.end])
    }

    fn consume(&mut self, count: usize) {
        self.start = self.end.min(self.start + count);
    }
}

/// A layer that rewrites its input a portion at a time.
pub(super) trait Rewrite: Send + 'static {
    /// Appends the next portion, which may be empty, and returns false at the end of the input.
    fn rewrite(&mut self, input: &mut Lookahead, out: &mut Vec<u8>) -> io::Result<bool>;

    /// The rewritten form of `input`.
    fn apply(self, input: Lookahead) -> Lookahead
    where
        Self: Sized,
    {
        Lookahead::new(Rewritten { layer: self, input, out: Vec::new(), start: 0, more: Ok(true) })
    }
}

struct Rewritten<R> {
    layer: R,
    input: Lookahead,
    out: Vec<u8>,
    start: usize,
    /// An error waits here until the text before it has been read, so that it is reported at the right record.
    more: crate::Result<bool>,
}

impl<R: Rewrite> Read for Rewritten<R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        if self.start == self.out.len() {
            self.start = 0;
            self.out.clear();
            self.out.shrink_to(4 * BUFFER_BYTES);
            while self.out.len() < BUFFER_BYTES && matches!(self.more, Ok(true)) {
                self.more = self.layer.rewrite(&mut self.input, &mut self.out).map_err(Into::into);
            }
            if self.out.is_empty() {
                self.more.clone()?;
            }
        }
        let count = (&self.out[self.start..]).read(out)?;
        self.start += count;
        Ok(count)
    }
}
