//! Cuts an assembly into stretches of equal length, whatever its sequences are, and looks up their k-mers.
//!
//! The sequences of a chunk are joined with line feeds. A stretch is a copy of a part of that text, so one chromosome
//! keeps all threads busy and is let go of before the next is read.

use super::copies::Copies;
use crate::Result;
use crate::index::scanner::{Found, PAGE_KMERS, Scanner, write_counts};
use crate::runtime::pipeline::Weigh;
use crate::search::ledger::Ledger;
use crate::seqio::{Chunk, ChunkOptions, Chunks, Input};
use std::collections::VecDeque;

/// Long enough for the scanner to group its lookups.
pub const STRETCH_BASES: usize = 8 * PAGE_KMERS;
/// Stands for a position at which no k-mer starts.
pub const NO_KMER: u8 = u8::MAX;
/// Higher counts are taken for this one, which no threshold exceeds.
pub const MOST_COUNT: u8 = NO_KMER - 1;
/// A chunk ends at this many sequences, so that their names take little beside it.
const MOST_SEQUENCES: usize = 8192;

/// Where a sequence starts.
pub struct Start {
    pub position: usize,
    pub id: Vec<u8>,
}

/// A part of the assembly, with a byte for each position.
pub struct Stretch {
    /// At first the letters, with k − 1 more for the last k-mers. After [`Stretch::look_up`], the counts in the reads.
    pub bytes: Vec<u8>,
    /// The sequences that start in it. What lies before the first goes on from the stretch before.
    pub starts: Vec<Start>,
}

impl Weigh for Stretch {
    fn weight(&self) -> usize {
        self.bytes.capacity() + self.starts.iter().map(|start| size_of::<Start>() + start.id.len()).sum::<usize>()
    }
}

impl Stretch {
    /// Puts counts in place of the letters, and adds each hit to `copies`. `counts` is room to work in.
    pub fn look_up(
        mut self,
        scanner: &mut Scanner<'_>,
        counts: &mut Vec<Option<u64>>,
        copies: &Ledger<'_, Copies>,
    ) -> Result<Self> {
        counts.resize(self.bytes.len().min(STRETCH_BASES), None);
        scanner.scan(&self.bytes, 0..counts.len(), &mut |found| match found {
            Found::Page(page, splitter) => {
                for (position, count) in counts[page].iter_mut().enumerate() {
                    *count = splitter.has_kmer_at(position).then_some(0);
                }
            }
            Found::Hits(hits) => {
                write_counts(hits, 0, counts);
                copies.record(hits, Copies::add);
            }
        })?;
        self.bytes.clear();
        self.bytes.extend(counts.iter().map(|count| count.map_or(NO_KMER, |count| count.min(MOST_COUNT.into()) as u8)));
        Ok(self)
    }
}

/// The stretches of all the inputs, in order.
pub struct Stretches<'a> {
    inputs: std::slice::Iter<'a, Input>,
    open: Option<Chunks>,
    options: ChunkOptions,
    k: usize,
    chunk: Chunk,
    /// The joined sequences of the chunk, and how much of them has been handed out.
    text: Vec<u8>,
    done: usize,
    starts: VecDeque<Start>,
}

impl<'a> Stretches<'a> {
    /// Nothing is opened until a stretch is asked for.
    pub fn new(inputs: &'a [Input], k: usize, options: ChunkOptions) -> Self {
        let chunk = Chunk::default();
        Self {
            inputs: inputs.iter(),
            open: None,
            options,
            k,
            chunk,
            text: Vec::new(),
            done: 0,
            starts: VecDeque::new(),
        }
    }

    /// The next stretch, or `None` at the end.
    pub fn next(&mut self) -> Result<Option<Stretch>> {
        if self.done == self.text.len() && !self.load()? {
            return Ok(None);
        }
        let first = self.done;
        self.done = self.text.len().min(first + STRETCH_BASES);
        let own_starts = self.starts.partition_point(|start| start.position < self.done);
        let starts = self.starts.drain(..own_starts).map(|start| Start { position: start.position - first, ..start });
        let bytes = self.text[first..self.text.len().min(self.done + self.k - 1)].to_vec();
        Ok(Some(Stretch { bytes, starts: starts.collect() }))
    }

    /// Reads the next chunk, or returns false at the end.
    fn load(&mut self) -> Result<bool> {
        self.text = Vec::new();
        self.done = 0;
        while self.open.as_mut().map_or(Ok(0), |chunks| chunks.next_at_most(&mut self.chunk, 1, MOST_SEQUENCES))? == 0 {
            let Some(input) = self.inputs.next() else { return Ok(false) };
            self.open = Some(Chunks::open(input, self.options.clone())?);
        }
        self.text.reserve_exact(self.chunk.text_len());
        self.chunk.for_each(|record| {
            self.starts.push_back(Start { position: self.text.len(), id: record.id().to_vec() });
            self.text.extend_from_slice(record.sequence);
            self.text.push(b'\n');
            Ok(())
        })?;
        Ok(true)
    }
}
