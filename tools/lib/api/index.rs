//! The stable way for other programs to use an index.

use crate::error::Context;
use crate::format::header::Evidence;
use crate::index::partition::Partition;
use crate::index::scanner::Scanner;
use crate::index::set::PartitionSet;
use crate::index::shard::{Shard, expect_sequence};
use crate::kmer::minimizer::lone_kmer;
use crate::kmer::simd::bitwise;
use crate::kmer::word::{self, Word, with_word};
use crate::{Error, Result};
use std::path::Path;

/// A whole k-mer index, mapped from its file. Threads may share one.
///
/// A k-mer and its reverse complement are the same k-mer. Its count is summed over the samples, and in an index
/// without counts it is 1 for each sample that has it.
pub struct Index(PartitionSet);

impl Index {
    /// Opens an index file, or a folder of its partitions. Blocks are read and checked when a lookup first needs them.
    ///
    /// ```
    /// let index = obi::Index::open("tests/fixtures/v1/dense.obi")?;
    /// assert_eq!(index.k(), 21);
    /// # Ok::<(), obi::Error>(())
    /// ```
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        PartitionSet::open(&[path.as_ref().to_owned()], true, &std::env::temp_dir()).map(Self)
    }

    /// The length of the k-mers.
    pub fn k(&self) -> usize {
        self.0.params.scheme.k() as usize
    }

    /// The number of distinct k-mers.
    pub fn kmers(&self) -> u64 {
        self.0.kmers()
    }

    /// Whether answers are exact, or may be false positives.
    pub fn evidence(&self) -> Evidence {
        self.0.params.layout.evidence
    }

    /// The names of the samples. One that was given no name has the stem of its file.
    pub fn samples(&self) -> Vec<String> {
        self.0.sample_names()
    }

    /// The count of one k-mer, or 0 if it is absent. Anything but k letters of ACGTU, in either case, is an error.
    ///
    /// A lone k-mer has no neighbours, so the window of an approximate index does not apply.
    ///
    /// ```
    /// let index = obi::Index::open("tests/fixtures/v1/dense.obi")?;
    /// assert_eq!(index.count(b"GATTACAGATTACCATGCTAG")?, 2);
    /// assert_eq!(index.count(b"CTAGCATGGTAATCTGTAATC")?, 2);
    /// assert_eq!(index.count(b"GGGGGGGGGGGGGGGGGGGGG")?, 0);
    /// # Ok::<(), obi::Error>(())
    /// ```
    pub fn count(&self, kmer: &[u8]) -> Result<u64> {
        with_word!(self.k(), W => bitwise!(#[inline(always)] || self.count_as::<W>(kmer)))
    }

    #[inline(always)]
    fn count_as<W: Word>(&self, letters: &[u8]) -> Result<u64> {
        let params = &self.0.params;
        let kmer = Some(letters).filter(|letters| letters.len() == self.k()).and_then(word::parse::<W>);
        let kmer =
            kmer.ok_or_else(|| Error::usage(format!("\"{}\" is not {} bases", letters.escape_ascii(), self.k())))?;
        let kmer = lone_kmer(kmer, params.scheme);
        let route = kmer.route(params.scheme);
        for layer in 0..self.0.layers {
            if let Some(shard) = self.0.partition_of(route).shard_at(layer, route)?
                && let Some(number) = shard.find(route, &kmer, params)
            {
                return Ok(shard.total_of(number));
            }
        }
        Ok(0)
    }

    /// The count of the k-mer at each position of a sequence: 0 for a miss, and `None` where the k-mer has a letter
    /// that is no base or is dropped by the index's entropy filter. Far faster than [`Index::count`] on each.
    ///
    /// ```
    /// let index = obi::Index::open("tests/fixtures/v1/dense.obi")?;
    /// assert_eq!(index.counts(b"NGGATTACAGATTACCATGCTAG")?, [None, Some(0), Some(2)]);
    /// # Ok::<(), obi::Error>(())
    /// ```
    pub fn counts(&self, sequence: &[u8]) -> Result<Vec<Option<u64>>> {
        let mut counts = vec![None; sequence.len().saturating_sub(self.k() - 1)];
        Scanner::new(&self.0).counts(sequence, 0..counts.len(), &mut counts)?;
        Ok(counts)
    }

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
        expect_sequence(&self.0.params).at(&self.0.name)?;
        let shards = Partition::all_shards(&self.0.partitions);
        Ok(shards.flat_map(|(partition, shard)| {
            let entries = partition.with_shard(shard, |shard| with_word!(self.k(), W => self.entries::<W>(shard)));
            entries.unwrap_or_else(|error| vec![Err(error)])
        }))
    }

    fn entries<W: Word>(&self, shard: &Shard<'_>) -> Result<Vec<Result<(String, u64)>>> {
        let scheme = self.0.params.scheme;
        let mut entries = Vec::new();
        shard.for_each::<W>(|superkmer, number| {
            for (number, kmer) in (number..).zip(superkmer.kmers(scheme)) {
                let mut text = Vec::with_capacity(64);
                kmer.canonical(scheme.k()).spell(scheme.k(), &mut text);
                entries.push(Ok((String::from_utf8(text).expect("bases are ASCII"), shard.total_of(number))));
            }
            Ok(())
        })?;
        Ok(entries)
    }
}

impl std::fmt::Debug for Index {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Index").field("name", &self.0.name).field("k", &self.k()).field("kmers", &self.kmers()).finish()
    }
}
