//! The records of one chunk, and the tally of each against the index.
//!
//! The sequences are joined into one text, which is scanned in parts of a fixed length. A part may hold thousands of
//! reads, or a stretch of one chromosome.

use super::part::{PART_KMERS, PartTallies, RowRuns};
use super::samples::SampleFindings;
use super::strings::Strings;
use super::tally::Tally;
use crate::Result;
use crate::index::scanner::Scanner;
use crate::index::set::PartitionSet;
use crate::runtime::Spread;
use crate::seqio::Chunk;

/// An ordinary chunk has no more parts than this, and stays on its own thread, as the others have theirs.
const ORDINARY_PARTS: usize = 3;

/// The records of a chunk, in a form that can be scanned. Reuse it from one chunk to the next.
pub struct RecordBatch<'a> {
    /// Each record's header.
    pub headers: Strings,
    /// Each record's letters.
    pub sequences: Strings,
    /// Each record's results.
    pub tallies: Vec<Tally>,
    /// Empty for an index of one sample. The counts of its runs are not in the tallies.
    pub samples: SampleFindings<'a>,
    part_kmers: usize,
}

impl<'a> RecordBatch<'a> {
    /// An empty batch, for chunks of about this size.
    pub fn new(chunk_bytes: usize) -> Self {
        Self {
            headers: Strings::default(),
            sequences: Strings::default(),
            tallies: Vec::new(),
            samples: SampleFindings::default(),
            // Half of a chunk of reads is their qualities.
            part_kmers: (chunk_bytes / 2).clamp(*PART_KMERS.start(), *PART_KMERS.end()),
        }
    }

    /// Takes the records of `chunk`, in place of those before.
    pub fn load(&mut self, chunk: &Chunk) -> Result<()> {
        self.headers.clear();
        self.sequences.clear();
        chunk.for_each(|record| {
            self.headers.push(record.header);
            self.sequences.push(record.sequence);
            Ok(())
        })
    }

    /// The number of records.
    pub fn records(&self) -> usize {
        self.headers.count()
    }

    /// Whether it is no longer than a chunk of reads, and so has no chromosome.
    pub fn is_ordinary(&self) -> bool {
        self.sequences.bytes.len() <= ORDINARY_PARTS * self.part_kmers
    }

    /// Tallies the records, a part of the text at a time. With `spread`, the parts of a chromosome go to all threads.
    pub fn tally(
        &mut self,
        index: &'a PartitionSet,
        scanner: &mut Scanner<'a>,
        mut runs: Option<&mut RowRuns<'a>>,
        spread: Spread,
    ) -> Result<()> {
        let sequences = &self.sequences;
        let wants_samples = runs.is_some();
        let length = sequences.bytes.len();
        let ranges: Vec<_> =
            (0..length).step_by(self.part_kmers).map(|start| start..length.min(start + self.part_kmers)).collect();
        let parts = if self.is_ordinary() || spread == Spread::OneThread {
            ranges
                .into_iter()
                .map(|range| PartTallies::new(index, sequences, range, scanner, runs.as_deref_mut()))
                .collect()
        } else {
            spread.map(ranges, |range| {
                PartTallies::new(
                    index,
                    sequences,
                    range,
                    &mut Scanner::new(index),
                    wants_samples.then_some(&mut RowRuns::default()),
                )
            })
        };
        self.tallies.clear();
        self.tallies.resize(sequences.count(), Tally::default());
        self.samples.clear();
        for part in parts {
            let part: PartTallies<'a> = part?;
            self.tallies[part.first_record..].iter_mut().zip(part.tallies).for_each(|(tally, more)| tally.add(more));
            self.samples.append(&part.samples, part.first_record as u32);
        }
        Ok(())
    }
}
