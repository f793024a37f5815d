//! The columns of many samples, stored by row: for each k-mer, only the samples that have it.
//!
//! A row is a varint with its number of samples, then for each the step from the sample before and, if the index
//! keeps counts, its count. A shard stores each distinct row once. Neighbouring k-mers mostly have the same row, so
//! it is named once a run.

use super::parts;
use crate::format::varint;
use crate::kmer::bits::Packed;
use crate::kmer::simd::prefetch;
use crate::kmer::word::Bases;
use foldhash::HashMap;
use xxhash_rust::xxh3::xxh3_64;

pub struct Rows<'a> {
    /// For each 32 k-mers, a word: a bit for each that starts a run, below the number of runs before them.
    starts: &'a [u8],
    /// Where each run's row lies in `table`.
    runs: Packed<'a>,
    table: &'a [u8],
    counts: bool,
}

/// The samples of one k-mer, in order, each with its count.
#[derive(Clone, Copy, Debug)]
pub struct Row<'a> {
    bytes: &'a [u8],
    left: u64,
    next_sample: u32,
    /// The count of each sample, unless the bytes have one for each.
    count: Option<u64>,
}

impl Row<'_> {
    /// The row of an index with one sample.
    #[inline(always)]
    pub fn lone(count: u64) -> Self {
        Self { bytes: &[0], left: 1, next_sample: 0, count: Some(count) }
    }

    /// The sum of the samples' counts.
    #[inline(always)]
    pub fn total(self) -> u64 {
        self.count.map_or_else(
            || self.fold(0, |sum, (_, count)| count.saturating_add(sum)),
            |each| each.saturating_mul(self.left),
        )
    }
}

impl Iterator for Row<'_> {
    type Item = (u32, u64);

    #[inline(always)]
    fn next(&mut self) -> Option<(u32, u64)> {
        self.left = self.left.checked_sub(1)?;
        let sample = self.next_sample.checked_add(varint::take(&mut self.bytes)? as u32)?;
        self.next_sample = sample.saturating_add(1);
        Some((sample, self.count.or_else(|| varint::take(&mut self.bytes))?))
    }
}

impl<'a> Rows<'a> {
    /// Takes an id for each k-mer. `cells` appends the samples and counts of an id, in order of sample.
    pub fn encode(ids: &[u64], counts: bool, cells: impl Fn(u64, &mut Vec<(u32, u64)>)) -> Vec<u8> {
        let (mut starts, mut runs, mut table) = (vec![0u64; ids.len().div_ceil(32)], Vec::new(), Vec::new());
        let (mut by_id, mut by_hash) = (HashMap::default(), HashMap::default());
        let (mut row, mut number) = (Vec::new(), 0);
        for same in ids.chunk_by(|a, b| a == b) {
            let place = *by_id.entry(same[0]).or_insert_with(|| {
                let (end, mut next_sample) = (table.len(), 0);
                cells(same[0], &mut row);
                varint::put(row.len() as u64, &mut table);
                for (sample, count) in row.drain(..) {
                    varint::put((sample - std::mem::replace(&mut next_sample, sample + 1)).into(), &mut table);
                    if counts {
                        varint::put(count, &mut table);
                    }
                }
                // Two ids may stand for the same row.
                let earlier = *by_hash.entry(xxh3_64(&table[end..])).or_insert(end);
                if earlier < end && table[earlier..].starts_with(&table[end..]) {
                    table.truncate(end);
                    return earlier as u64;
                }
                end as u64
            });
            if runs.last() != Some(&place) {
                starts[number / 32] |= 1 << (number % 32);
                runs.push(place);
            }
            number += same.len();
        }
        let mut before = 0;
        for word in &mut starts {
            (*word, before) = (*word | before << 32, before + u64::from(word.count_ones()));
        }
        let count = runs.len() as u64;
        parts::join(&[count], &[bytemuck::cast_slice(&starts), &Packed::encode(runs, table.len() as u64), &table])
    }

    pub fn parse(payload: &'a [u8], kmers: u64, counts: bool) -> Option<Self> {
        let ([runs], [starts, places, table]) = parts::split(payload)?;
        let (runs, starts, table) = (Packed::parse(places, runs)?, starts.bytes(), table.bytes());
        (starts.len() as u64 == 8 * kmers.div_ceil(32)).then_some(Self { starts, runs, table, counts })
    }

    #[inline(always)]
    pub fn prefetch(&self, number: u32) {
        prefetch(self.starts, number as usize / 32 * 8);
    }

    /// The step after [`Rows::prefetch`].
    #[inline(always)]
    pub fn prefetch_run(&self, number: u32) {
        self.runs.prefetch((u64::load(self.starts, number as usize / 32 * 8) >> 32) as usize);
    }

    #[inline(always)]
    pub fn prefetch_row(&self, id: u64) {
        prefetch(self.table, id as usize);
    }

    /// The id of k-mer `number`'s row, and how many k-mers from it on have that row, at least.
    #[inline(always)]
    pub fn run(&self, number: u32) -> (u64, u32) {
        let (word, bit) = (u64::load(self.starts, number as usize / 32 * 8), number % 32);
        let run = (word >> 32) as usize + ((word as u32) << (31 - bit)).count_ones() as usize;
        let same = (word as u32 >> bit >> 1).trailing_zeros().min(31 - bit) + 1;
        (self.runs.get_short(run.wrapping_sub(1)), same)
    }

    #[inline(always)]
    pub fn row(&self, id: u64) -> Row<'a> {
        let mut bytes = self.table.get(id as usize..).unwrap_or_default();
        let left = varint::take(&mut bytes).unwrap_or(0);
        Row { bytes, left, next_sample: 0, count: (!self.counts).then_some(1) }
    }
}
