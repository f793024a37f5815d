//! What a query is asked to do.

use super::filter::Filter;
use super::pairing::Pairing;
use super::rows::ResultFormat;
use super::samples::SampleBounds;
use crate::index::set::PartitionSet;
use crate::kmer::word::code;
use crate::seqio::Input;
use crate::{Error, Result};
use std::path::PathBuf;
use std::sync::Arc;

/// One run of `obi-query`.
pub struct Query {
    /// A whole index.
    pub index: Arc<PartitionSet>,
    /// The sequences to look up, in the order of their rows.
    pub inputs: Vec<Input>,
    /// Which records are mates.
    pub pairing: Pairing,
    /// Whether mates must have fitting names.
    pub checks_names: bool,
    /// How the results are written.
    pub format: ResultFormat,
    /// Whether JSON results have the count at each position.
    pub detail: bool,
    /// Which samples the results list.
    pub sample_bounds: SampleBounds,
    /// Where the results go, if anywhere. `-` is standard output.
    pub table: Option<PathBuf>,
    /// Which reads match, and where they go.
    pub filter: Filter,
    /// The largest chunk, which only tests change.
    pub chunk_bytes: usize,
}

impl Query {
    /// The k-mers of `--kmer`, as an input in which each is its own id.
    pub fn kmers_as_input(kmers: &[String], index: &PartitionSet) -> Result<Input> {
        let k = index.params.scheme.k() as usize;
        let is_kmer = |word: &str| word.len() == k && word.bytes().all(|letter| code(letter).is_some());
        if let Some(odd) = kmers.iter().find(|word| !is_kmer(word)) {
            return Err(Error::usage(format!(
                "--kmer {odd:?} is not a k-mer of this index; give {k} letters of A, C, G and T"
            )));
        }
        expect_lone_kmers_are_found(index)?;
        let fasta: String = kmers.iter().map(|kmer| format!(">{kmer}\n{kmer}\n")).collect();
        Ok(Input::from_bytes("--kmer", fasta.into_bytes()))
    }

    /// The place of the table among the outputs: after the files of reads.
    pub(super) fn table_place(&self) -> usize {
        self.filter.files().count()
    }
}

/// Refuses an index that would answer 0 for every k-mer that is looked up alone.
pub(super) fn expect_lone_kmers_are_found(index: &PartitionSet) -> Result<()> {
    if index.params.layout.window > 1 {
        return Err(Error::usage(
            "this index was built with --window, so it never finds a lone k-mer; query longer sequences",
        ));
    }
    Ok(())
}
