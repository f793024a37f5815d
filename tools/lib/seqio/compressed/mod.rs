//! gzip, BGZF, zstd, xz and bzip2, told by their first bytes and read member after member.
//!
//! The [`Decompressor`] is the input's reader: it can do all of the work alone, and it alone decides what is wrong with
//! a file. When a run has threads and memory to spare, it posts errands that decompress the parts ahead of it, and skips
//! over each part whose errand fits. `member_runs.rs` does that for files with many members, and `stretches.rs` for one
//! long member of gzip.

mod block_starts;
mod decoded;
mod gzip;
mod inflater;
mod member;
mod member_runs;
mod step;
mod stored;
mod stretches;
mod xz;

pub(super) use stored::StoredBytes;

use super::ReadAhead;
use super::buffer::Portion;
use super::compression::{Compression, MAGIC_BYTES};
use super::lookahead::Layer;
use super::lot::Lot;
use super::read_ahead::{InputShare, Readers, Reservation};
use crate::runtime::call::check_cancelled;
use crate::runtime::notice;
use crate::runtime::progress::Progress;
use crate::{Error, Result};
use decoded::DecodedText;
use gzip::BgzfInflater;
use inflater::Inflater;
use member::Member;
use member_runs::{Expected, Found, MemberRuns, Sought};
use std::collections::VecDeque;
use std::io::{self, Read};
use std::sync::Arc;
use step::{Decoding, Fault};
use stored::StoredCursor;
use stretches::{ReaderPlace, Stretches};
use xz::XzStream;

/// What decompressing one input may take.
#[derive(Clone)]
pub(super) struct Allowance {
    /// The bytes for one decoder of zstd or xz.
    pub window_limit: u64,
    pub read_ahead: ReadAhead,
    pub readers: Readers,
}

/// What comes after the text that has been decompressed.
enum Ending {
    /// The input has ended, and whether after zeros.
    Input {
        is_padded: bool,
    },
    Failed(Error),
}

/// Reads a run of members, as `cat` of compressed files gives.
pub(super) struct Decompressor {
    /// The input's name, for a warning.
    name: String,
    input: StoredCursor,
    window_limit: u64,
    progress: Progress,
    /// The kind of the member being read, or of the last one.
    kind: Compression,
    member: Option<Member>,
    xz_stream: Option<XzStream>,
    bgzf: BgzfInflater,
    seen: Seen,
    text: DecodedText,
    /// The portion that [`Read`] is in the middle of.
    partly_read: Option<Portion>,
    ending: Option<Ending>,
    share: InputShare,
    member_runs: MemberRuns,
    stretches: Stretches,
    /// The memory of the errand whose text is being handed out.
    reservation: Option<Reservation>,
}

/// What the input has been like so far.
#[derive(Default)]
struct Seen {
    text_bytes: u64,
    /// About the text of the largest recent member, or 0 before one has ended.
    member_text_bytes: u64,
    last_member_is_empty: bool,
    /// Whether the last stream of xz had several blocks, so that the next is better taken apart too.
    has_xz_blocks: bool,
    /// The first bytes that came out, which tell BAM from text, and the last one.
    first_bytes: Vec<u8>,
    last_byte: u8,
}

impl Seen {
    /// Notes that some members have ended, from the text of the largest and of the last.
    fn members(&mut self, largest_bytes: u64, last_bytes: u64) {
        self.member_text_bytes = largest_bytes.max(self.member_text_bytes - self.member_text_bytes / 8);
        self.last_member_is_empty = last_bytes == 0;
    }
}

impl Decompressor {
    /// `progress` advances by the stored bytes.
    pub fn new(
        name: String,
        stored: StoredBytes,
        kind: Compression,
        allowance: &Allowance,
        progress: Progress,
    ) -> Self {
        Self {
            name,
            input: StoredCursor::of_reader(Arc::new(stored)),
            window_limit: allowance.window_limit,
            progress,
            kind,
            member: None,
            xz_stream: None,
            bgzf: BgzfInflater::default(),
            seen: Seen::default(),
            text: DecodedText::new(allowance.read_ahead.pool()),
            partly_read: None,
            ending: None,
            share: allowance.read_ahead.share(allowance.readers),
            member_runs: MemberRuns::default(),
            stretches: Stretches::default(),
            reservation: None,
        }
    }

    /// The next portion of text, or `None` at the end.
    fn next_portion(&mut self) -> Result<Option<Portion>> {
        if let Some(portion) = self.partly_read.take() {
            return Ok(Some(portion));
        }
        loop {
            if let Some(portion) = self.text.take_portion(self.member.as_ref().map_or(0, Member::held_back_bytes)) {
                let seen = &mut self.seen;
                seen.first_bytes.extend(portion.text().iter().take(MAGIC_BYTES - seen.first_bytes.len()));
                seen.last_byte = portion.text().last().copied().unwrap_or(seen.last_byte);
                return Ok(Some(portion));
            }
            self.reservation = None;
            match &self.ending {
                None => self.advance(),
                Some(Ending::Failed(error)) => return Err(error.clone()),
                &Some(Ending::Input { is_padded }) => return self.check_end(is_padded).map(|()| None),
            }
        }
    }

    /// Decompresses some more, or sets the ending.
    fn advance(&mut self) {
        let position_before = self.input.position;
        let length_before = self.text.len();
        let outcome = check_cancelled().map_err(Fault::from).and_then(|()| match self.member {
            Some(_) => self.continue_member(),
            None => self.start_member(),
        });
        self.progress.advance(self.input.position - position_before);
        self.seen.text_bytes += (self.text.len() - length_before) as u64;
        if let Err(fault) = outcome {
            if let (Some(member), Fault::Damaged) = (self.member.take(), &fault) {
                self.text.retract(member.held_back_bytes());
            }
            self.ending = Some(Ending::Failed(self.explain(fault)));
        }
        if self.ending.is_some() {
            self.text.close();
            self.member_runs = MemberRuns::default();
            self.stretches = Stretches::default();
        }
    }

    fn start_member(&mut self) -> Decoding<()> {
        if let Some(stream) = &self.xz_stream {
            let header = stream.header;
            if xz::is_at_index(&mut self.input)? {
                self.seen.has_xz_blocks = stream.blocks() > 1;
                return self.xz_stream.take().map_or(Ok(()), |stream| stream.finish(&mut self.input));
            } else if stream.blocks() == 0 || !self.adopt_members(Sought::XzBlocks(header)) {
                self.member = Some(Member::open_xz_block(header, &mut self.input, self.window_limit)?);
            }
            return Ok(());
        }
        let is_padded = self.skip_zeros()?;
        let start = self.input.peek(MAGIC_BYTES)?;
        if start.is_empty() {
            self.ending = Some(Ending::Input { is_padded });
            return Ok(());
        }
        self.kind = Compression::detect(start).ok_or_else(|| self.kind.broken("is followed by other bytes"))?;
        if !(self.kind == Compression::Xz && self.seen.has_xz_blocks) && self.adopt_members(Sought::Members(self.kind))
        {
            return Ok(());
        }
        if self.kind == Compression::Bgzf
            && let Some(text_bytes) = self.bgzf.whole_block(&mut self.input, &mut self.text)
        {
            self.seen.members(text_bytes as u64, text_bytes as u64);
            return Ok(());
        }
        if self.kind == Compression::Xz {
            self.xz_stream = XzStream::open(&mut self.input)?;
        }
        if self.xz_stream.is_none() {
            self.member = Some(Member::open(self.kind, &mut self.input, self.window_limit)?);
        }
        Ok(())
    }

    /// Tapes and some transfer tools pad a file with zeros. Returns whether there were any.
    fn skip_zeros(&mut self) -> Result<bool> {
        let start = self.input.position;
        loop {
            match self.input.available()?.iter().take_while(|&&byte| byte == 0).count() {
                0 => return Ok(self.input.position > start),
                zeros => self.input.consume(zeros),
            }
        }
    }

    fn continue_member(&mut self) -> Decoding<()> {
        if self.adopt_stretch()? {
            return Ok(());
        }
        let Some(member) = &mut self.member else { return Ok(()) };
        if member.step(&mut self.input, &mut self.text)? {
            self.seen.members(member.text_bytes, member.text_bytes);
            if let (Some(stream), Some(sizes)) = (&mut self.xz_stream, member.xz_sizes()) {
                stream.push(sizes);
            }
            self.member = None;
        }
        Ok(())
    }

    fn shrinkage(&self) -> f64 {
        self.input.position as f64 / self.seen.text_bytes.max(1) as f64
    }

    /// Skips the members that an errand has decompressed, if one has.
    fn adopt_members(&mut self, sought: Sought) -> bool {
        // Most files have one member, and the size of the first says how much the errands must hold.
        let member_text_bytes = self.seen.member_text_bytes;
        if member_text_bytes == 0 {
            return false;
        }
        let expected =
            Expected { sought, member_text_bytes, shrinkage: self.shrinkage(), window_limit: self.window_limit };
        let Some(Found { run: Some(run), reservation }) = self.member_runs.next(&self.input, expected, &self.share)
        else {
            return false;
        };
        self.seen.members(run.largest_bytes, run.last_bytes);
        if let Some(stream) = &mut self.xz_stream {
            run.xz_blocks.into_iter().for_each(|sizes| stream.push(sizes));
        }
        self.adopt(run.text, run.stored.end, reservation);
        true
    }

    /// Skips the stretch of a gzip member that an errand has inflated, if one has.
    fn adopt_stretch(&mut self) -> Decoding<bool> {
        let shrinkage = self.shrinkage();
        // A member that is shorter than the errands reach is not worth taking apart.
        let is_long = self.member_runs.withdraw_before(self.input.position);
        let Some(member) = self.member.as_mut().filter(|_| is_long) else { return Ok(false) };
        let member_text_bytes = member.text_bytes;
        let Some(gzip) = member.as_gzip() else { return Ok(false) };
        let history = self.text.history();
        let reader =
            ReaderPlace { input: &self.input, inflater: &gzip.inflater, history, member_text_bytes, shrinkage };
        let Some(stretch) = self.stretches.next(reader, &self.share) else { return Ok(false) };
        gzip.checksum.combine(&stretch.checksum);
        gzip.inflater = Inflater::at_block((stretch.end.bit % 8) as u32, &stretch.end.history, &mut self.text)?;
        member.text_bytes += stretch.text.iter().map(|portion| portion.range.len() as u64).sum::<u64>();
        self.adopt(stretch.text, stretch.end.bit / 8, stretch.reservation);
        Ok(true)
    }

    fn adopt(&mut self, text: VecDeque<Portion>, end: u64, reservation: Reservation) {
        let length_before = self.text.len();
        self.text.append(text);
        self.share.run().count_adopted((self.text.len() - length_before) as u64);
        self.input.skip_to(end);
        self.reservation = Some(reservation);
    }

    /// BGZF closes with an empty block, so that a cut between two blocks shows. Illumina's bcl2fastq leaves it out, so
    /// text may lack it, unless something else speaks of a cut: half a line, or the zeros of an unfinished download.
    fn check_end(&self, is_padded: bool) -> Result<()> {
        if self.kind != Compression::Bgzf || self.seen.last_member_is_empty {
            return Ok(());
        }
        let may_be_whole = match self.seen.first_bytes[..] {
            [b'B', b'A', b'M', 1, ..] => false,
            // FASTQ shows a cut within a record by itself.
            [b'@', ..] => true,
            // In UTF-16, a zero may follow the line end.
            _ => matches!(self.seen.last_byte, b'\n' | b'\r' | 0),
        };
        if is_padded || !may_be_whole {
            return Err(self.kind.broken("is cut short, with no end-of-file block"));
        }
        notice::warn_once(
            "BGZF with no end",
            format_args!(
                "{}: this BGZF file has no end-of-file block, which is usual for bcl2fastq, so a cut between two \
                 blocks cannot be seen; if in doubt, compare the checksums of your files with the sender's",
                self.name
            ),
        );
        Ok(())
    }

    fn explain(&self, fault: Fault) -> Error {
        match fault {
            Fault::Damaged => self.kind.broken("is damaged"),
            Fault::CutShort => self.kind.broken("is cut short"),
            Fault::WindowTooLarge => Error::memory(format!(
                "the {} data needs a larger window than the {} MiB that the memory budget leaves for it; \
                 raise --memory, or decompress it into a pipe",
                self.kind.name(),
                self.window_limit >> 20
            )),
            Fault::Other(error) => error,
        }
    }
}

impl Read for Decompressor {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let Some(mut portion) = self.next_portion()? else { return Ok(0) };
        let count = portion.text().read(out)?;
        portion.range.start += count;
        self.partly_read = Some(portion).filter(|portion| !portion.range.is_empty());
        Ok(count)
    }
}

impl Layer for Decompressor {
    fn lend(&mut self, most_bytes: usize) -> Result<Option<Lot>> {
        self.partly_read = self.next_portion()?;
        Ok(self.partly_read.take_if(|portion| portion.range.len() <= most_bytes).map(Lot::Text))
    }
}
