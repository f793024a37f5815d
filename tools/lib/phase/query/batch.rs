//! A batch of records, and the tally of each against the index.

use crate::Result;
use crate::index::finder::LAG;
use crate::index::scanner::{self, PAGE_KMERS, Scanner};
use crate::index::set::PartitionSet;
use crate::index::shard::Values;
use crate::kmer::simd::with_bit_instructions;
use crate::runtime::Spread;
use crate::seqio::Chunk;
use std::ops::Range;

/// A batch longer than this has a chromosome in it, and is shared out among the threads in parts of this length.
pub const PART_KMERS: usize = 16 * PAGE_KMERS;

/// Byte strings end to end.
#[derive(Default)]
pub struct Strings {
    pub bytes: Vec<u8>,
    ends: Vec<usize>,
}

impl Strings {
    /// Each is followed by a line feed, which also keeps a k-mer from spanning two sequences.
    fn push(&mut self, string: &[u8]) {
        self.bytes.extend_from_slice(string);
        self.bytes.push(b'\n');
        self.ends.push(self.bytes.len());
    }

    fn clear(&mut self) {
        self.bytes.clear();
        self.ends.clear();
    }

    #[inline(always)]
    pub fn range(&self, index: usize) -> Range<usize> {
        index.checked_sub(1).map_or(0, |before| self.ends[before])..self.ends[index] - 1
    }

    #[inline(always)]
    pub fn get(&self, index: usize) -> &[u8] {
        &self.bytes[self.range(index)]
    }

    /// The string that holds `position`.
    fn at(&self, position: usize) -> usize {
        self.ends.partition_point(|&end| end <= position)
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Tally {
    pub kmers: u64,
    pub hits: u64,
    /// The sum of the hits' counts.
    pub sum: u128,
}

impl Tally {
    pub fn add(&mut self, other: Self) {
        *self = Self { kmers: self.kmers + other.kmers, hits: self.hits + other.hits, sum: self.sum + other.sum };
    }
}

/// The hits of one record in one sample.
#[derive(Clone, Copy, Debug)]
pub struct SampleHits {
    pub record: usize,
    pub sample: u32,
    pub hits: u64,
}

#[derive(Default)]
pub struct Batch {
    pub headers: Strings,
    pub sequences: Strings,
    pub tallies: Vec<Tally>,
    /// By record, and for each the most hits first. Empty for an index of one sample.
    pub samples: Vec<SampleHits>,
}

impl Batch {
    pub fn load(&mut self, chunk: &Chunk) -> Result<()> {
        self.headers.clear();
        self.sequences.clear();
        chunk.for_each(|record| {
            self.headers.push(record.header);
            self.sequences.push(record.sequence);
            Ok(())
        })
    }

    pub fn records(&self) -> usize {
        self.headers.ends.len()
    }

    pub fn samples_of(&self, record: usize) -> &[SampleHits] {
        let from = &self.samples[self.samples.partition_point(|hits| hits.record < record)..];
        &from[..from.iter().take_while(|hits| hits.record == record).count()]
    }

    pub fn tally<'a>(&mut self, index: &'a PartitionSet, scanner: &mut Scanner<'a>, spread: Spread) -> Result<()> {
        let (sequences, all) = (&self.sequences, 0..self.sequences.bytes.len());
        let parts = if all.len() <= PART_KMERS || spread == Spread::OneThread {
            vec![Part::new(index, sequences, all, scanner)]
        } else {
            let ranges = all.clone().step_by(PART_KMERS).map(|start| start..all.end.min(start + PART_KMERS));
            spread.map(ranges.collect(), |range| Part::new(index, sequences, range, &mut Scanner::new(index)))
        };
        self.tallies.clear();
        self.tallies.resize(sequences.ends.len(), Tally::default());
        self.samples.clear();
        for part in parts {
            let part = part?;
            self.tallies[part.first..].iter_mut().zip(part.tallies).for_each(|(tally, more)| tally.add(more));
            self.samples.extend(part.samples.done);
        }
        self.samples.sort_by_key(|hits| (hits.record, hits.sample));
        self.samples.dedup_by(|later, first| {
            let same = (later.record, later.sample) == (first.record, first.sample);
            first.hits += if same { later.hits } else { 0 };
            same
        });
        self.samples
            .chunk_by_mut(|a, b| a.record == b.record)
            .for_each(|own| own.sort_by_key(|hits| std::cmp::Reverse(hits.hits)));
        Ok(())
    }
}

/// Adds up the samples' hits for one record at a time.
struct SampleSums {
    record: usize,
    hits: Vec<u64>,
    touched: Vec<u32>,
    done: Vec<SampleHits>,
}

impl SampleSums {
    #[inline(always)]
    fn add(&mut self, sample: u32, kmers: u32) {
        let Some(hits) = self.hits.get_mut(sample as usize) else { return };
        if *hits == 0 {
            self.touched.push(sample);
        }
        *hits += u64::from(kmers);
    }

    fn move_to(&mut self, next: usize) {
        let record = std::mem::replace(&mut self.record, next);
        self.touched.sort_unstable();
        let sums = self.touched.drain(..).map(|sample| SampleHits {
            record,
            sample,
            hits: std::mem::take(&mut self.hits[sample as usize]),
        });
        self.done.extend(sums);
    }
}

/// The tallies of the records that have k-mers in some range of the batch.
struct Part {
    first: usize,
    tallies: Vec<Tally>,
    samples: SampleSums,
}

impl Part {
    fn new(index: &PartitionSet, sequences: &Strings, range: Range<usize>, scanner: &mut Scanner<'_>) -> Result<Self> {
        let (first, last) = (sequences.at(range.start), sequences.at(range.end.saturating_sub(1)));
        let mut tallies = vec![Tally::default(); last + 1 - first];
        let mut samples =
            SampleSums { record: first, hits: vec![0; index.samples.len()], touched: Vec::new(), done: Vec::new() };
        let (mut record, mut overflows) = (first, Vec::new());
        for page in scanner::pages(range) {
            scanner.scan(&sequences.bytes, page.clone(), &mut |hits| {
                with_bit_instructions(
                    #[inline(always)]
                    || {
                        for (position, hit) in hits.iter() {
                            // Hits come nearly in order.
                            while position >= sequences.ends[record] {
                                record += 1;
                            }
                            while record > 0 && position < sequences.ends[record - 1] {
                                record -= 1;
                            }
                            let tally = &mut tallies[record - first];
                            tally.hits += u64::from(hit.kmers);
                            if let Values::One(counts) = &hit.shard.values {
                                let (sum, escapes) = counts.sum(hit.number, hit.kmers);
                                tally.sum += sum;
                                if escapes > 0 {
                                    overflows.push((counts, hit.number, escapes, record - first));
                                }
                                continue;
                            } else if samples.record != record {
                                samples.move_to(record);
                            }
                            hit.shard.runs(
                                hit.number,
                                hit.kmers,
                                #[inline(always)]
                                |id, _, kmers| {
                                    for (sample, count) in hit.shard.row(id) {
                                        samples.add(sample, kmers);
                                        tally.sum += u128::from(count) * u128::from(kmers);
                                    }
                                },
                            );
                        }
                    },
                );
            })?;
            for step in 0..overflows.len() + LAG {
                overflows.get(step).inspect(|(counts, number, ..)| counts.prefetch_overflow(*number));
                if let Some(&(counts, number, escapes, record)) = overflows.get(step.wrapping_sub(LAG)) {
                    tallies[record].sum += counts.overflow_sum(number, escapes);
                }
            }
            overflows.clear();
            for record in sequences.at(page.start)..=sequences.at(page.end - 1) {
                let own = sequences.range(record);
                tallies[record - first].kmers +=
                    scanner.kmers_in(own.start.max(page.start)..(own.end + 1).min(page.end));
            }
        }
        samples.move_to(first);
        Ok(Self { first, tallies, samples })
    }
}
