//! Finds the homes of all the records of a page at once, which is far faster than one at a time.

use super::fragment::{self, Dealt, MOST_RECORD_BYTES};
use super::homes::Homes;
use crate::kmer::simd::tuned;
use crate::kmer::superkmer::Scheme;
use crate::kmer::word::Word;
use crate::{Error, Result};

/// What sorting a record takes, beside its home.
#[derive(Clone, Copy)]
pub struct Outline {
    /// Its length.
    pub bytes: u16,
    /// The k-mers that its shelf counts it as.
    pub kmers: u8,
    /// Whether it is a stub or a carried patch.
    pub is_visitor: bool,
}

/// One thread's working space.
pub struct Survey<W> {
    /// A record with any other flag is refused.
    allowed_flags: u8,
    outlines: Vec<Outline>,
    nodes: Vec<W>,
    homes: Vec<u64>,
}

impl<W: Word> Survey<W> {
    /// For the pages that this job has filled.
    pub fn of_shelves() -> Self {
        Self { allowed_flags: u8::MAX, outlines: Vec::new(), nodes: Vec::new(), homes: Vec::new() }
    }

    /// For the pages of a `.frg` file.
    pub fn of_files() -> Self {
        Self { allowed_flags: fragment::STORED_FLAGS, ..Self::of_shelves() }
    }

    /// Each record of a page in turn, with its home.
    pub fn page(&mut self, page: &[u8], homes: Homes, scheme: Scheme) -> Result<impl Iterator<Item = (Outline, u64)>> {
        self.outlines.clear();
        self.nodes.clear();
        tuned!(
            scheme,
            W,
            #[inline(always)]
            |scheme| {
                let mut rest = page;
                while let Some(&flags) = rest.first() {
                    if flags & !self.allowed_flags != 0 {
                        return Err(fragment::malformed());
                    }
                    let bytes_before = rest.len();
                    let (node, kmers, is_visitor) = match Dealt::<W>::take(&mut rest, scheme)? {
                        Dealt::Fragment { record, .. } => {
                            (fragment::own_node(&record.superkmer), record.superkmer.span.kmers as u8, false)
                        }
                        Dealt::Stub(outward) => (outward.skip(1), 1, true),
                        Dealt::Carried(patch) => (patch.end_node(patch.marked_end, scheme.k()), 1, true),
                    };
                    let bytes = bytes_before - rest.len();
                    if bytes > MOST_RECORD_BYTES {
                        return Err(fragment::malformed());
                    }
                    self.outlines.push(Outline { bytes: bytes as u16, kmers, is_visitor });
                    self.nodes.push(node);
                }
                Ok::<_, Error>(())
            },
        )?;
        homes.find(&self.nodes, &mut self.homes, scheme);
        Ok(self.outlines.iter().copied().zip(self.homes.iter().copied()))
    }
}
