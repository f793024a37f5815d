//! The rows of a query as numbers, for a caller in the same process.
//!
//! They travel as bytes, like those of every other format, and are neither rounded nor spelled out. A row is a head,
//! the id, and a pair of numbers for each sample that it lists. No row is split between two parts of the output.

use super::tally::Tally;
use super::text::printable;
use crate::Result;
use crate::index::rows::SampleHits;

/// Takes some whole rows.
pub type TakeRows<'a> = dyn FnMut(&[u8]) -> Result<()> + Send + 'a;

#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
struct RowHead {
    sum: u128,
    length: u64,
    kmers: u64,
    hits: u64,
    id_bytes: u32,
    samples: u32,
}

/// A sample's number and its hits.
type PackedSample = [u64; 2];

/// Appends the row of one record.
pub fn pack(id: &[u8], length: usize, tally: Tally, samples: &[SampleHits], out: &mut Vec<u8>) {
    let id = printable(id);
    let head = RowHead {
        sum: tally.sum,
        length: length as u64,
        kmers: tally.kmers,
        hits: tally.hits,
        id_bytes: id.len() as u32,
        samples: samples.len() as u32,
    };
    out.extend_from_slice(bytemuck::bytes_of(&head));
    out.extend_from_slice(&id);
    for sample in samples {
        out.extend_from_slice(bytemuck::bytes_of::<PackedSample>(&[sample.sample.into(), sample.hits]));
    }
}

/// What a query found for one sequence.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct QueryRow<'a> {
    /// The first word of its header. Control characters and bytes that are not UTF-8 are written as `\xNN`.
    pub id: &'a str,
    /// The number of its letters.
    pub length: u64,
    /// The k-mers that were looked up: those that have only bases, and that pass the index's entropy filter.
    pub kmers: u64,
    /// How many of them are in the index.
    pub hits: u64,
    sum: u128,
    samples: &'a [u8],
}

impl<'a> QueryRow<'a> {
    /// Takes the first of some packed rows.
    pub(crate) fn unpack(rows: &mut &'a [u8]) -> Option<Self> {
        let head: RowHead = bytemuck::pod_read_unaligned(rows.split_off(..size_of::<RowHead>())?);
        let id = str::from_utf8(rows.split_off(..head.id_bytes as usize)?).expect("printable text is UTF-8");
        let samples = rows.split_off(..head.samples as usize * size_of::<PackedSample>())?;
        Some(Self { id, length: head.length, kmers: head.kmers, hits: head.hits, sum: head.sum, samples })
    }

    /// Hits divided by k-mers, or 0 if there are no k-mers.
    pub fn fraction(&self) -> f64 {
        self.hits as f64 / self.kmers.max(1) as f64
    }

    /// The mean count of the hits, or 0 if there are none. The counts of several samples are added up.
    pub fn mean_count(&self) -> f64 {
        // Converting 64 bits is far quicker, and nearly every sum fits.
        let sum = u64::try_from(self.sum).map_or_else(|_| self.sum as f64, |sum| sum as f64);
        sum / self.hits.max(1) as f64
    }

    /// The number of each sample that has hits, and its hits, with the most hits first. An index of one sample lists
    /// none.
    pub fn samples(&self) -> impl Iterator<Item = (usize, u64)> + use<'a> {
        let samples = self.samples.chunks_exact(size_of::<PackedSample>()).map(bytemuck::pod_read_unaligned);
        samples.map(|[sample, hits]: PackedSample| (sample as usize, hits))
    }
}
