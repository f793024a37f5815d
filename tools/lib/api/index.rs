//! Opens an index, and answers the questions that are too quick to need threads.

use crate::format::damaged;
use crate::format::header::Evidence;
use crate::index::rows::SampleCount;
use crate::index::scanner::Scanner;
use crate::index::set::PartitionSet;
use crate::index::shard::Shard;
use crate::kmer::minimizer::lone_kmer;
use crate::kmer::simd::bitwise;
use crate::kmer::word::{self, Word, with_word};
use crate::{Error, Result};
use std::path::Path;
use std::sync::Arc;

/// A whole k-mer index, mapped from its file. Threads may share one, and clones share the map.
///
/// A k-mer and its reverse complement are the same k-mer. Its count is summed over the samples, and in an index
/// without counts it is 1 for each sample that has it.
#[derive(Clone)]
pub struct Index(pub(super) Arc<PartitionSet>);

impl Index {
    /// Opens an index file, or a folder of its partitions. Blocks are read and checked when a lookup first needs them.
    ///
    /// ```
    /// let index = obi::Index::open("tests/fixtures/v1/dense.obi")?;
    /// assert_eq!(index.k(), 21);
    /// # Ok::<(), obi::Error>(())
    /// ```
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        PartitionSet::open(&[path.as_ref().to_owned()], true, &std::env::temp_dir()).map(Arc::new).map(Self)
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

    /// Whether it stores counts, or only which k-mers are present.
    ///
    /// ```
    /// assert!(obi::Index::open("tests/fixtures/v1/dense.obi")?.has_counts());
    /// # Ok::<(), obi::Error>(())
    /// ```
    pub fn has_counts(&self) -> bool {
        self.0.params.layout.counts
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
        self.find(kmer, Shard::total_of).map(Option::unwrap_or_default)
    }

    /// The count of one k-mer in each sample, in the order of [`Index::samples`].
    ///
    /// ```
    /// let index = obi::Index::open("tests/fixtures/v1/merged.obi")?;
    /// assert_eq!(index.samples(), ["a", "b"]);
    /// assert_eq!(index.sample_counts(b"GATTACAGATTACCATGCTAG")?, [2, 0]);
    /// # Ok::<(), obi::Error>(())
    /// ```
    pub fn sample_counts(&self, kmer: &[u8]) -> Result<Vec<u64>> {
        let mut row = vec![0; self.0.samples.len()];
        self.fill_row(kmer, &mut row).map(|()| row)
    }

    /// Writes the counts of the samples that have a k-mer into a row of zeros.
    pub(super) fn fill_row(&self, kmer: &[u8], row: &mut [u64]) -> Result<()> {
        let Some((shard, number)) = self.find(kmer, |shard, number| (shard, number))? else { return Ok(()) };
        let mut entries = Vec::new();
        shard.runs(number, 1, |id, _, _| entries = shard.row(id));
        for SampleCount { sample, count } in entries {
            let unknown = || damaged("a k-mer has a sample that the index lacks").at(&self.0.name);
            *row.get_mut(sample as usize).ok_or_else(unknown)? = count;
        }
        Ok(())
    }

    /// What `read` makes of a k-mer's shard and its number there, or `None` if it is absent.
    #[inline(always)]
    fn find<'a, T>(&'a self, kmer: &[u8], read: impl Fn(&'a Shard<'a>, u32) -> T) -> Result<Option<T>> {
        with_word!(self.k(), W => bitwise!(#[inline(always)] || self.find_as::<W, T>(kmer, &read)))
    }

    #[inline(always)]
    fn find_as<'a, W: Word, T>(&'a self, letters: &[u8], read: impl Fn(&'a Shard<'a>, u32) -> T) -> Result<Option<T>> {
        let params = &self.0.params;
        let kmer = Some(letters).filter(|letters| letters.len() == self.k()).and_then(word::parse::<W>);
        let kmer = lone_kmer(kmer.ok_or_else(|| self.no_kmer(letters))?, params.scheme);
        let route = kmer.route(params.scheme);
        for layer in 0..self.0.layers {
            if let Some(shard) = self.0.partition_of(route).shard_at(layer, route)?
                && let Some(number) = shard.find(route, &kmer, params)
            {
                return Ok(Some(read(shard, number)));
            }
        }
        Ok(None)
    }

    #[cold]
    fn no_kmer(&self, letters: &[u8]) -> Error {
        let k = self.k();
        Error::usage(format!("\"{}\" is not {k} bases; give {k} letters of A, C, G and T", abridged(letters)))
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
}

impl std::fmt::Debug for Index {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Index").field("name", &self.0.name).field("k", &self.k()).field("kmers", &self.kmers()).finish()
    }
}

/// Some letters as a message shows them. A whole chromosome may have been passed by mistake.
pub(super) fn abridged(letters: &[u8]) -> String {
    const SHOWN_LETTERS: usize = 80;
    let shown = &letters[..letters.len().min(SHOWN_LETTERS)];
    format!("{}{}", shown.escape_ascii(), if shown.len() < letters.len() { "..." } else { "" })
}

// Programs that were written against a release rely on these.
const _: () = {
    const fn has_the_released_traits<T: Send + Sync + Unpin + std::panic::UnwindSafe + std::panic::RefUnwindSafe>() {}
    has_the_released_traits::<Index>();
};
