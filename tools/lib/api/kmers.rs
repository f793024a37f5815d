//! Reads the k-mers back from an index, a shard at a time.

use super::index::Index;
use crate::Result;
use crate::error::Context;
use crate::index::manifest::ShardId;
use crate::index::shard::{Shard, expect_sequence};
use crate::kmer::superkmer::Scheme;
use crate::kmer::word::{Word, with_word};

/// Some k-mers of an index, with their counts.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct KmerBatch {
    /// The k-mers in canonical form, end to end, with k letters each.
    pub letters: String,
    /// The count of each.
    pub counts: Vec<u64>,
}

/// The batches of [`Index::kmer_batches`]. It keeps the index mapped.
#[derive(Debug)]
pub struct KmerBatches {
    index: Index,
    /// The shards that are still to come, each with the place of its partition.
    shards: std::vec::IntoIter<(usize, ShardId)>,
}

impl Iterator for KmerBatches {
    type Item = Result<KmerBatch>;

    fn next(&mut self) -> Option<Self::Item> {
        let (partition, shard) = self.shards.next()?;
        let scheme = self.index.0.params.scheme;
        let partition = &self.index.0.partitions[partition];
        Some(partition.with_shard(shard, |shard| with_word!(scheme.k(), W => spell::<W>(shard, scheme))))
    }
}

fn spell<W: Word>(shard: &Shard<'_>, scheme: Scheme) -> Result<KmerBatch> {
    let mut letters = Vec::new();
    let mut counts = Vec::new();
    shard.for_each::<W>(|superkmer, number| {
        for (number, kmer) in (number..).zip(superkmer.kmers(scheme)) {
            kmer.canonical(scheme.k()).spell(scheme.k(), &mut letters);
            counts.push(shard.total_of(number));
        }
        Ok(())
    })?;
    Ok(KmerBatch { letters: String::from_utf8(letters).expect("bases are ASCII"), counts })
}

impl Index {
    /// Every k-mer once, in canonical form and in no set order, with its count. An approximate index is refused.
    ///
    /// ```
    /// let index = obi::Index::open("tests/fixtures/v1/dense.obi")?;
    /// let mut kmers = 0;
    /// for entry in index.iter()? {
    ///     let (kmer, count) = entry?;
    ///     assert_eq!(index.count(kmer.as_bytes())?, count);
    ///     kmers += 1;
    /// }
    /// assert_eq!(kmers, index.kmers());
    /// # Ok::<(), obi::Error>(())
    /// ```
    pub fn iter(&self) -> Result<impl Iterator<Item = Result<(String, u64)>>> {
        let k = self.k();
        Ok(self.kmer_batches()?.flat_map(move |batch| match batch {
            Ok(KmerBatch { letters, counts }) => {
                let entry = |(place, count): (usize, u64)| Ok((letters[place * k..][..k].to_owned(), count));
                counts.into_iter().enumerate().map(entry).collect()
            }
            Err(error) => vec![Err(error)],
        }))
    }

    /// The k-mers of [`Index::iter`], with no allocation for each. A batch has up to some hundred thousand, or none.
    ///
    /// ```
    /// let index = obi::Index::open("tests/fixtures/v1/dense.obi")?;
    /// let mut kmers = 0;
    /// for batch in index.kmer_batches()? {
    ///     let batch = batch?;
    ///     assert_eq!(batch.letters.len(), index.k() * batch.counts.len());
    ///     kmers += batch.counts.len() as u64;
    /// }
    /// assert_eq!(kmers, index.kmers());
    /// # Ok::<(), obi::Error>(())
    /// ```
    pub fn kmer_batches(&self) -> Result<KmerBatches> {
        expect_sequence(&self.0.params).at(&self.0.name)?;
        let mut shards = Vec::new();
        for (place, partition) in self.0.partitions.iter().enumerate() {
            shards.extend(partition.shards_in(partition.prefix).map(|shard| (place, shard)));
        }
        Ok(KmerBatches { index: self.clone(), shards: shards.into_iter() })
    }
}
