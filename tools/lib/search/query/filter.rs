//! Read filtering: the rule, and the files that the records go to.

use super::pairing::Pairing;
use super::tally::Tally;
use crate::{Error, Result};
use std::path::PathBuf;

/// Which reads match the index, and where each kind goes.
#[derive(Clone, Debug, Default)]
pub struct Filter {
    /// For the reads that match: no file, one file, or one for each mate.
    pub keep: Vec<PathBuf>,
    /// For the others, in the same way.
    pub discard: Vec<PathBuf>,
    /// A read matches only with at least this many hits.
    pub min_hits: u64,
    /// A read matches only if at least this fraction of its k-mers are hits.
    pub min_fraction: f64,
}

impl Filter {
    /// Refuses settings that make no sense for reads with this pairing.
    pub fn checked(self, pairing: Pairing) -> Result<Self> {
        if !(0.0..=1.0).contains(&self.min_fraction) {
            return Err(Error::usage(format!("--min-fraction must be from 0 to 1, not {}", self.min_fraction)));
        } else if self.keep.len().max(self.discard.len()) > pairing.mates() {
            return Err(Error::usage(
                "give --keep and --discard once each, or twice with --paired or --interleaved to write one file per mate",
            ));
        }
        Ok(self)
    }

    /// Whether any reads are written.
    pub fn is_on(&self) -> bool {
        self.files().next().is_some()
    }

    /// The files of kept reads, and then those of discarded ones.
    pub fn files(&self) -> impl Iterator<Item = &PathBuf> {
        self.keep.iter().chain(&self.discard)
    }

    /// Whether a read with this tally matches.
    pub fn passes(&self, tally: Tally) -> bool {
        tally.hits >= self.min_hits && tally.hits as f64 / tally.kmers.max(1) as f64 >= self.min_fraction
    }

    /// About how many hits a read with this many k-mers needs to match.
    pub fn hits_needed(&self, kmers: u64) -> u64 {
        self.min_hits.max((self.min_fraction * kmers as f64) as u64 + 1)
    }

    /// Whether the reads that `passed`, or those that did not, go to one file per mate.
    pub fn parts_mates(&self, passed: bool) -> bool {
        (if passed { &self.keep } else { &self.discard }).len() > 1
    }

    /// The place among [`Filter::files`] of the file for mate number `mate` of a read that `passed` or not.
    pub fn file(&self, passed: bool, mate: usize) -> Option<usize> {
        let own = if passed { &self.keep } else { &self.discard };
        let before = if passed { 0 } else { self.keep.len() };
        (!own.is_empty()).then(|| before + mate % own.len())
    }
}
