//! What a stitch is asked to do.

use super::meetings::Strings;
use crate::format::source::Source;
use std::path::PathBuf;

/// What `obi-stitch` writes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum GraphFormat {
    /// The unitigs, with their length and counts in BCALM's tags
    Fasta,
    /// The unitigs and the links between them, as GFA 1
    Gfa,
    /// Longer strings that go on through branches and still hold each k-mer once, as FASTA
    Simplitigs,
}

impl GraphFormat {
    pub(super) fn strings(self) -> Strings {
        if self == Self::Simplitigs { Strings::Simplitigs } else { Strings::Unitigs }
    }
}

/// The job of `obi-stitch`.
pub struct Stitch {
    /// Files of one kind.
    pub sources: Vec<Source>,
    /// What messages call them.
    pub name: String,
    /// What to write in the end.
    pub format: GraphFormat,
    /// Whether FASTA has BCALM's `L:` tags.
    pub links: bool,
    /// Where to write the table of the sets of samples, if those are wanted.
    pub samples: Option<PathBuf>,
    /// Whether to do only the next step, and write files for other jobs.
    pub partial: bool,
    /// Where to write, if not to standard output.
    pub output: Option<PathBuf>,
}

impl Stitch {
    /// Whether the graph is written with its links.
    pub(super) fn has_links(&self) -> bool {
        self.links || self.format == GraphFormat::Gfa
    }
}
