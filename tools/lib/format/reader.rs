//! Reads sections from front to back, checking every byte.
//!
//! A [`SectionReader`] turns one stream into items, and never seeks, so it works on a pipe. [`Sections`] reads all the
//! inputs of a phase with it, and keeps the totals that the phase plans its memory from.

use super::block::{Head, Label, Totals};
use super::damage::{cut_short, damaged};
use super::roster::Roster;
use super::source::{Source, Stream};
use super::trailer::{self, Trailer};
use super::{Block, FRAME, Header, Item, Phase};
use crate::Result;
use crate::error::Context;
use crate::runtime::Resources;
use crate::runtime::progress::Progress;
use std::io::{BufReader, Read};
use xxhash_rust::xxh3::Xxh3Default;

/// Tells whether a caller needs a block's payload. Any other is checked as it passes, and is given as empty.
pub type Wanted = fn(Phase, Label) -> bool;

/// A payload that is not wanted is read this many bytes at a time, so that it takes no memory to speak of.
pub const PASSING_BYTES: u64 = 128 << 10;
/// A read reserves at most this much beforehand, so that a false length cannot exhaust the memory.
const MOST_RESERVED_BYTES: u64 = 16 << 20;
/// The buffer for frames. Large payloads bypass so small a buffer, and are not copied twice.
const BUFFER_BYTES: usize = 4096;
/// A byte holds four bases, and each k-mer of a record adds at least one.
const MOST_KMERS_PER_BYTE: u64 = 4;

/// Reads the sections of one stream.
pub struct SectionReader<R> {
    input: R,
    /// The bytes read so far.
    pub position: u64,
    /// The phase and the running sums of the section being read.
    section: Option<(Phase, Trailer)>,
    /// Whether the last trailer said that no section need follow.
    may_end: bool,
    wanted: Wanted,
}

impl<R: Read> SectionReader<R> {
    /// Reads `input`, which must be at the start of a section.
    pub fn new(input: R) -> Self {
        Self { input, position: 0, section: None, may_end: false, wanted: |_, _| true }
    }

    /// The next item, or `None` where the stream ends as it should.
    pub fn item(&mut self) -> Result<Option<Item>> {
        let start = self.position;
        self.read_item().map_err(|error| if start == 0 { error } else { error.at(format_args!("at byte {start}")) })
    }

    fn read_item(&mut self) -> Result<Option<Item>> {
        let bytes = self.read(FRAME as u64)?;
        let Some((phase, mut sums)) = self.section.take() else {
            if bytes.is_empty() && self.position > 0 {
                return if self.may_end { Ok(None) } else { Err(cut_short()) };
            }
            let header = Header::parse(&bytes)?;
            self.section = Some((header.phase, Trailer::start(bytes.first_chunk().ok_or_else(cut_short)?)));
            return Ok(Some(Item::Begin(header)));
        };
        let frame = bytes.first_chunk().ok_or_else(cut_short)?;
        if frame.starts_with(&trailer::TAG) {
            let found = Trailer::parse(frame)?;
            if !found.has_same_sums(&sums) {
                return Err(damaged("a section's blocks are not those that its trailer lists"));
            }
            self.may_end = found.followed == 0;
            return Ok(Some(Item::End { dataset: found.dataset }));
        }
        let head = Head::parse(frame)?;
        // Phases size their tables from these numbers, so they must be ones that the payload could bear.
        if phase <= Phase::Unitig
            && (head.label.records > head.len || head.label.kmers > MOST_KMERS_PER_BYTE * head.len)
        {
            return Err(damaged("a block claims more than it can hold"));
        }
        sums.add(&head, frame);
        self.section = Some((phase, sums));
        if !(self.wanted)(phase, head.label) {
            return self.pass(&head).map(|()| Some(Item::Block(Block { label: head.label, payload: Vec::new() })));
        }
        let mut payload = self.read_whole(head.padded_len())?;
        head.check(&payload)?;
        payload.truncate(head.len as usize);
        Ok(Some(Item::Block(Block { label: head.label, payload })))
    }

    /// Checks a payload without keeping it.
    fn pass(&mut self, head: &Head) -> Result<()> {
        let mut hasher = Xxh3Default::new();
        for done in (0..head.len).step_by(PASSING_BYTES as usize) {
            hasher.update(&self.read_whole(PASSING_BYTES.min(head.len - done))?);
        }
        head.compare(hasher.digest(), &self.read_whole(head.padded_len() - head.len)?)
    }

    fn read_whole(&mut self, len: u64) -> Result<Vec<u8>> {
        Some(self.read(len)?).filter(|bytes| bytes.len() as u64 == len).ok_or_else(cut_short)
    }

    /// Reads up to `len` bytes. A long read grows its buffer as the bytes really come.
    fn read(&mut self, len: u64) -> Result<Vec<u8>> {
        let mut bytes = Vec::with_capacity(len.min(MOST_RESERVED_BYTES) as usize);
        self.position += self.input.by_ref().take(len).read_to_end(&mut bytes)? as u64;
        Ok(bytes)
    }
}

/// Reads the inputs of a phase one after another, and refuses sections that do not belong together.
pub struct Sections {
    sources: std::vec::IntoIter<Source>,
    current: Option<(Source, SectionReader<BufReader<Stream>>)>,
    header: Option<Header>,
    progress: Progress,
    /// The blocks whose payloads the caller needs. It applies to the inputs not yet opened.
    pub wanted: Wanted,
    /// The partitions and dataset ids seen so far.
    pub roster: Roster,
    /// The bytes read so far, of all inputs.
    pub bytes: u64,
    /// The sums over the blocks read so far.
    pub totals: Totals,
    /// The most of each measure in any one block.
    pub largest: Totals,
    /// A bound on the k-mers of any run of blocks that one minimizer continues through.
    pub longest_run_kmers: u64,
    /// The k-mers of the continued blocks in the run that is being read.
    run_kmers: u64,
    /// The number of sections, where the inputs tell it beforehand.
    pub expected: Option<usize>,
}

impl Sections {
    /// Files are taken in the order of their partitions, so that the output does not depend on how they were named.
    pub fn open(sources: &[Source], roster: Roster, label: &'static str, resources: &Resources) -> Self {
        let mut peeked: Vec<_> = sources
            .iter()
            .map(|source| (source.size().and_then(|_| source.clone().peek().ok()), source.clone()))
            .collect();
        let mut expected = None;
        if peeked.iter().all(|(header, _)| header.is_some()) {
            peeked.sort_by_key(|(header, _)| header.map(|header| header.partition));
            expected = peeked.iter().map(|(_, source)| count_sections(source)).sum();
        }
        Self {
            sources: peeked.into_iter().map(|(_, source)| source).collect::<Vec<_>>().into_iter(),
            current: None,
            header: None,
            progress: resources.progress(label, sources.iter().map(Source::size).sum()),
            wanted: |_, _| true,
            roster,
            bytes: 0,
            totals: Totals::default(),
            largest: Totals::default(),
            longest_run_kmers: 0,
            run_kmers: 0,
            expected,
        }
    }

    /// The next item of any input, or `None` after the last.
    pub fn item(&mut self) -> Result<Option<Item>> {
        loop {
            let Some((source, reader)) = &mut self.current else {
                let Some(source) = self.sources.next() else {
                    self.progress = Progress::default();
                    return Ok(None);
                };
                let buffered = BufReader::with_capacity(BUFFER_BYTES, source.open()?);
                let reader = SectionReader { wanted: self.wanted, ..SectionReader::new(buffered) };
                self.current = Some((source, reader));
                continue;
            };
            let start = reader.position;
            let item = reader.item().at(&*source)?;
            self.bytes += reader.position - start;
            self.progress.advance(reader.position - start);
            match (&item, self.header) {
                (None, _) => self.current = None,
                (Some(Item::Begin(header)), _) => {
                    self.roster.begin(header, source)?;
                    self.header = Some(*header);
                }
                (Some(Item::Block(block)), _) => {
                    let totals = Totals::of(block.label, block.payload.len() as u64);
                    self.totals.add(totals);
                    self.largest = self.largest.max(totals);
                    self.run_kmers = if block.label.continued { self.run_kmers + block.label.kmers } else { 0 };
                    // The block that ends a run is not marked as continued. Doubling allows for it.
                    self.longest_run_kmers = self.longest_run_kmers.max(2 * self.run_kmers);
                }
                (Some(Item::End { dataset }), header) => {
                    self.roster.end(&header.expect("a section begins before it ends"), *dataset, source)?;
                }
            }
            if item.is_some() {
                return Ok(item);
            }
        }
    }

    /// The next block, whatever section it is in.
    pub fn block(&mut self) -> Result<Option<Block>> {
        loop {
            match self.item()? {
                Some(Item::Block(block)) => return Ok(Some(block)),
                Some(_) => {}
                None => return Ok(None),
            }
        }
    }

    /// The header that opens the input. The next item is what follows it, however often this is asked.
    pub fn first(&mut self) -> Result<Header> {
        if self.header.is_none() {
            self.item()?;
        }
        self.header.ok_or_else(|| crate::Error::usage("there is no input"))
    }

    /// The header of the section being read.
    pub fn header(&self) -> Option<Header> {
        self.header
    }

    /// The name of the input being read.
    pub fn name(&self) -> String {
        self.current.as_ref().map(|(source, _)| source.to_string()).unwrap_or_default()
    }

    /// Reads and checks the rest, only for its totals.
    pub fn skim(&mut self) -> Result<()> {
        while self.item()?.is_some() {}
        Ok(())
    }
}

/// The sections in a file. `None` if that cannot be told, and then reading it will say what is wrong.
fn count_sections(source: &Source) -> Option<usize> {
    let file = source.descriptor().ok()?;
    Some(trailer::find_sections(&file).ok()?.len())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::format::Params;
    use crate::format::writer::SectionWriter;

    fn refusal(file: &[u8]) -> Option<crate::Error> {
        let mut reader = SectionReader::new(file);
        std::iter::from_fn(|| reader.item().transpose()).find_map(Result::err)
    }

    #[test]
    fn every_cut_and_changed_byte_is_damage_but_a_foreign_or_newer_file_is_not() {
        const VERSION_BYTES: std::ops::Range<usize> = 8..10;
        let mut writer = SectionWriter::new(Vec::new());
        writer.begin(Header { phase: Phase::Count, params: Params::default(), partition: Some(0) }).unwrap();
        writer.put(Item::Block(Block::keyed(0, vec![7; 10]))).unwrap();
        writer.end(1).unwrap();
        let file = writer.finish().unwrap();
        assert!(refusal(&file).is_none());
        for offset in 0..file.len() {
            assert!(refusal(&file[..offset]).unwrap().is_damaged(), "cut at {offset}");
            let mut changed = file.clone();
            changed[offset] ^= 0x40;
            assert_eq!(refusal(&changed).unwrap().is_damaged(), !VERSION_BYTES.contains(&offset), "byte {offset}");
        }
        assert!(!refusal(">read\nACGT\n".repeat(20).as_bytes()).unwrap().is_damaged());
    }
}
