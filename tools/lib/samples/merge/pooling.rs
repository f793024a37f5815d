//! Reads one range of routes from all the indexes of a merge, and pools their k-mers.

use crate::Result;
use crate::engine::partitionwise::Site;
use crate::format::Header;
use crate::format::mapped::MAPPED_AROUND_BYTES;
use crate::index::rows::{CountRule, RowBuilder, RowTable, SampleCount};
use crate::index::set::PartitionSet;
use crate::index::shard::{Shard, Values};
use crate::kmer::route::Prefix;
use crate::kmer::simd::tuned;
use crate::kmer::superkmer::Scheme;
use crate::kmer::word::Word;
use crate::samples::gathered::Gathered;
use crate::samples::pool::sightings::{Holder, Sighting, SightingBuffers};
use crate::samples::pool::{DividedBins, Pool};
use std::path::Path;

/// About the sightings that `kmers` k-mers make. A super-k-mer has half a window of k-mers on average.
fn sightings_of(kmers: u64, scheme: Scheme) -> u64 {
    2 * kmers / u64::from(scheme.window() + 1)
}

/// About the bytes that those take in bins. They take more where the counts cut super-k-mers short.
pub fn sighting_bytes(kmers: u64, scheme: Scheme) -> u64 {
    sightings_of(kmers, scheme) * u64::from(scheme.k() / 2)
}

/// Turns the shards of the inputs into sightings.
struct ShardReader<'a> {
    scheme: Scheme,
    range: Prefix,
    keeps_counts: bool,
    buffers: SightingBuffers<'a>,
    /// The rows of the inputs that have several samples.
    held_rows: RowTable,
    builder: RowBuilder,
}

impl ShardReader<'_> {
    /// Adds a shard of an index whose samples are numbered from `first_sample` on in the result.
    #[inline(always)]
    fn add<W: Word>(&mut self, shard: &Shard<'_>, first_sample: u32, scheme: Scheme) -> Result<()> {
        let mut holders = foldhash::HashMap::<u64, Option<Holder>>::default();
        shard.for_each::<W>(
            #[inline(always)]
            |superkmer, number| {
                let route = superkmer.route(scheme);
                if !self.range.contains(route) {
                    return Ok(());
                }
                let bin = self.buffers.bin_of(route);
                if !self.keeps_counts && matches!(shard.values, Values::One(_)) {
                    let sighting = Sighting { superkmer: *superkmer, count: 1, holder: first_sample };
                    return self.buffers.push(bin, &sighting, scheme);
                }
                let mut result = Ok(());
                shard.runs(number, superkmer.span.kmers, |id, first, kmers| {
                    let superkmer = superkmer.slice(first, kmers, scheme);
                    let sighting = match shard.values {
                        Values::One(_) => (id > 0).then_some(Sighting { superkmer, count: id, holder: first_sample }),
                        Values::Many(_) => {
                            let holder = *holders.entry(id).or_insert_with(|| self.hold(shard, id, first_sample));
                            holder.map(|holder| Sighting { superkmer, count: 1, holder })
                        }
                    };
                    if let Some(sighting) = sighting.filter(|_| result.is_ok()) {
                        result = self.buffers.push(bin, &sighting, scheme);
                    }
                });
                result
            },
        )
    }

    /// Keeps a row of an input, and gives the holder that stands for it.
    fn hold(&mut self, shard: &Shard<'_>, id: u64, first_sample: u32) -> Option<Holder> {
        for entry in shard.row(id) {
            self.builder.add(SampleCount { sample: first_sample + entry.sample, ..entry });
        }
        self.builder.finish().map(|row| self.held_rows.samples() + self.held_rows.push(row))
    }
}

/// The k-mers of the section with `header`, but for the first `kept_layers` layers of the first input.
/// The inputs have about `kmers` there in all.
pub fn gather<W: Word>(
    inputs: &[PartitionSet],
    header: &Header,
    kept_layers: usize,
    kmers: u64,
    tmp_dir: &Path,
    site: &mut Site<'_, '_>,
) -> Result<Gathered<W>> {
    let scheme = header.params.scheme;
    let range = header.prefix();
    let samples = inputs.iter().map(|input| input.samples.len() as u32).sum();
    let rule = CountRule::unbounded(header.params.layout.counts);
    let divided = DividedBins::new(range, sightings_of(kmers, scheme), tmp_dir);
    let mut reader = ShardReader {
        scheme,
        range,
        keeps_counts: rule.keeps_counts,
        buffers: divided.buffers(),
        held_rows: RowTable::new(samples),
        builder: RowBuilder::new(samples, rule.clone()),
    };
    let mut first_sample = 0;
    for input in inputs {
        for partition in input.covering(range)? {
            for id in partition.shards_in(range).filter(|id| first_sample > 0 || id.layer >= kept_layers) {
                let size = partition.shard_size(id)?;
                // At worst each k-mer is a sighting, and the shard's rows are some times larger in memory than stored.
                let bin_bytes =
                    DividedBins::memory_bytes(divided.record_bytes() + size.kmers * u64::from(scheme.k() / 2));
                let row_bytes = reader.held_rows.bytes() + if input.samples.len() > 1 { 8 * size.bytes } else { 0 };
                site.require(bin_bytes + row_bytes + size.bytes + MAPPED_AROUND_BYTES)?;
                partition.with_shard(id, |shard| {
                    tuned!(
                        reader.scheme,
                        W,
                        #[inline(always)]
                        |scheme| reader.add::<W>(shard, first_sample, scheme),
                    )
                })?;
            }
        }
        first_sample += input.samples.len() as u32;
    }
    let ShardReader { buffers, held_rows, .. } = reader;
    buffers.flush()?;
    let held_bytes = DividedBins::memory_bytes(divided.record_bytes()) + held_rows.bytes();
    site.held += held_bytes;
    let mut gathered = Gathered::new(samples);
    Pool { scheme, rule, held_rows: &held_rows }.gather(&divided, range, &mut gathered, site)?;
    site.held -= held_bytes;
    Ok(gathered)
}
