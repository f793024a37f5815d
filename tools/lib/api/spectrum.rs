//! The spectrum of an index, from its values alone.

use super::index::Index;
use super::run::RunOptions;
use crate::Result;
use crate::engine::shardwise;
use crate::index::partition::Partition;
use crate::index::shard::Shard;
use crate::stats::spectrum::Spectrum;

/// A shard's table of distinct rows takes at most about this many times the bytes of the shard.
const TABLE_BYTES_PER_SHARD_BYTE: u64 = 4;

/// One line of a spectrum.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SpectrumRow {
    /// A count.
    pub count: u64,
    /// The number of distinct k-mers that have it.
    pub kmers: u64,
}

impl Index {
    /// How many k-mers have each count, in the order of the counts, as `obi-dump --format histo` gives it. The counts
    /// are those in the sample with this name, or else their sums over all samples.
    ///
    /// ```
    /// let index = obi::Index::open("tests/fixtures/v1/merged.obi")?;
    /// let run = obi::RunOptions::new();
    /// let spectrum = index.spectrum(None, &run)?;
    /// assert_eq!(spectrum.iter().map(|row| row.kmers).sum::<u64>(), index.kmers());
    /// let alone = obi::Index::open("tests/fixtures/v1/dense.obi")?;
    /// assert_eq!(index.spectrum(Some("a"), &run)?, alone.spectrum(None, &run)?);
    /// # Ok::<(), obi::Error>(())
    /// ```
    pub fn spectrum(&self, sample: Option<&str>, run: &RunOptions) -> Result<Vec<SpectrumRow>> {
        let sample = sample.map(|name| self.0.sample(name)).transpose()?;
        let add = |spectrum: &mut Spectrum, _: &Partition, shard: &Shard<'_>| {
            for (id, kmers) in shard.kmers_by_id(|id| id) {
                let count = match sample {
                    Some(sample) => shard.row(id).iter().find(|entry| entry.sample == sample).map(|entry| entry.count),
                    None => Some(shard.total(id)),
                };
                count.into_iter().for_each(|count| spectrum.add(count, kmers.into()));
            }
            Ok(())
        };
        let parts = run.call(|resources| {
            let plan = shardwise::plan(&self.0, |shard_bytes| TABLE_BYTES_PER_SHARD_BYTE * shard_bytes, resources)?;
            shardwise::fold(&self.0.partitions, "spectrum", plan, Spectrum::default, add, resources)
        })?;
        let spectrum: Spectrum = parts.iter().flat_map(Spectrum::iter).collect();
        Ok(spectrum.iter().map(|(count, kmers)| SpectrumRow { count, kmers }).collect())
    }
}
