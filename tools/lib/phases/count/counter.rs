//! Chooses how to count a run of blocks: one block in memory ([`bucket`]), and several through temporary files
//! ([`external`]). Both ways give the same records.

use super::{bucket, external};
use crate::Result;
use crate::engine::blockwise::{self, BlockRun};
use crate::format::record::{self, RecordCounts};
use crate::format::{Block, Emit};
use crate::kmer::simd::tuned;
use crate::kmer::superkmer::Scheme;
use crate::kmer::word::with_word;
use crate::runtime::Resources;
use crate::stats::spectrum::Spectrum;
use std::path::PathBuf;

/// Counts a block in tables of its own. It hides the word type, so that the code around it is compiled only once.
type CountBlock = dyn FnMut(&Block) -> Result<Block> + Send;

/// One thread's means to count.
pub struct Counter {
    scheme: Scheme,
    tmp_dir: PathBuf,
    tables: Option<Box<CountBlock>>,
}

/// The memory of one thread's tables.
pub(super) fn table_bytes(scheme: Scheme) -> u64 {
    with_word!(scheme.k(), W => bucket::BucketTables::<W>::BYTES)
}

fn tables(scheme: Scheme) -> Box<CountBlock> {
    with_word!(scheme.k(), W => {
        let mut tables = bucket::BucketTables::<W>::new();
        Box::new(move |block| tuned!(scheme, W, #[inline(always)] |scheme| tables.count(block, scheme)))
    })
}

impl Counter {
    /// Takes the tables' memory at once.
    pub fn new(scheme: Scheme, resources: &Resources) -> Self {
        Self { scheme, tmp_dir: resources.tmp_dir.clone(), tables: Some(tables(scheme)) }
    }

    /// Emits a counted block for each block of `run`.
    pub fn count(&mut self, run: BlockRun, emit: &mut Emit<'_>) -> Result<()> {
        match run {
            BlockRun::One(block) => emit(self.tables.get_or_insert_with(|| tables(self.scheme))(&block)?),
            BlockRun::Many(store, blocks) => {
                // The sorts take the tables' place.
                self.tables = None;
                let scheme = self.scheme;
                with_word!(scheme.k(), W => external::count::<W>(&store, &blocks, scheme, &self.tmp_dir, emit))
            }
        }
    }

    /// A thread's memory, with any blocks that derep may write.
    pub fn most_bytes(scheme: Scheme) -> u64 {
        table_bytes(scheme) + blockwise::MOST_BLOCKS_BYTES
    }
}

/// Adds the counts of a block in which each k-mer stands once.
pub fn add_to_spectrum(block: &Block, scheme: Scheme, spectrum: &mut Spectrum) -> Result<()> {
    let mut array = [0; 64];
    with_word!(scheme.k(), W => record::for_each::<W>(&block.payload, scheme, |record, _| {
        let kmers = record.superkmer.span.kmers;
        match record.counts {
            RecordCounts::Same(count) => spectrum.add(count, kmers.into()),
            each => each.unpack(kmers, &mut array).iter().for_each(|&count| spectrum.add(count, 1)),
        }
        Ok(())
    }))
}
