//! Chooses how to count a run of blocks. One block is counted a minimizer at a time ([`bucket`](super::bucket)).
//! Several go through one hash table if there is memory for it ([`table`]), and otherwise through temporary files
//! ([`external`]). All ways give the same records.

use super::bucket::{BucketTables, MOST_RECORDS};
use super::{external, table};
use crate::Result;
use crate::engine::blockwise::{self, BlockRun, RunGatherer};
use crate::format::record::{self, RecordCounts};
use crate::format::store::{Store, Stored};
use crate::format::{Block, Emit};
use crate::kmer::superkmer::Scheme;
use crate::kmer::word::{Word, with_word};
use crate::phases::derep::{DerepEntry, EntryBlock};
use crate::runtime::Resources;
use crate::runtime::memory::resident;
use crate::stats::spectrum::Spectrum;
use std::path::{Path, PathBuf};

/// One thread's means to count blocks of entries.
pub(super) struct EntryCounter<W: Word> {
    scheme: Scheme,
    tmp_dir: PathBuf,
    tables: Option<BucketTables<W>>,
    /// What it may take beyond its tables, for a minimizer that spans several blocks.
    borrowed_bytes: u64,
    runs: RunGatherer,
}

impl<W: Word> EntryCounter<W> {
    /// Takes the tables' memory at once.
    pub fn new(scheme: Scheme, borrowed_bytes: u64, tmp_dir: &Path) -> Self {
        let tables = Some(BucketTables::new());
        Self { scheme, tmp_dir: tmp_dir.into(), tables, borrowed_bytes, runs: RunGatherer::new(tmp_dir) }
    }

    /// Takes the next block, and emits the counted blocks of the run that it ends, if it ends one.
    pub fn push(&mut self, block: &EntryBlock<'_, W>, emit: &mut Emit<'_>) -> Result<()> {
        if !block.label.continued && !self.runs.is_open() {
            return emit(self.count_one(block));
        }
        match self.runs.push(block.encode(self.scheme))? {
            Some(BlockRun::Many(store, blocks)) => self.count_many(&store, &blocks, emit),
            Some(BlockRun::One(_)) => unreachable!("this block is one of several"),
            None => Ok(()),
        }
    }

    fn count_one(&mut self, block: &EntryBlock<'_, W>) -> Block {
        self.tables.get_or_insert_with(BucketTables::new).count(block, self.scheme)
    }

    fn count_many(&mut self, store: &Store, blocks: &[Stored], emit: &mut Emit<'_>) -> Result<()> {
        if table::count_blocks::<W>(store, blocks, self.scheme, self.borrowed_bytes, emit)? {
            return Ok(());
        }
        // The sorts take the tables' place.
        self.tables = None;
        external::count::<W>(store, blocks, self.scheme, &self.tmp_dir, emit)
    }
}

/// Emits a counted block for each block of a run. It hides the word type, so that the code around it is compiled only
/// once.
type CountRun = dyn FnMut(BlockRun, &mut Emit<'_>) -> Result<()> + Send;

/// One thread's means to count the blocks of a file.
pub struct Counter(Box<CountRun>);

/// The memory of one thread's tables, and of the entries of a block.
pub(super) fn table_bytes(scheme: Scheme) -> u64 {
    with_word!(scheme.k(), W => BucketTables::<W>::BYTES + (MOST_RECORDS * size_of::<DerepEntry<W>>()) as u64)
}

impl Counter {
    /// Takes the tables' memory at once.
    pub fn new(scheme: Scheme, resources: &Resources) -> Self {
        with_word!(scheme.k(), W => {
            let mut counter = EntryCounter::<W>::new(scheme, 0, &resources.tmp_dir);
            let mut entries = resident(MOST_RECORDS);
            Self(Box::new(move |run, emit| match run {
                BlockRun::One(block) => emit(counter.count_one(&EntryBlock::decode(&block, &mut entries, scheme)?)),
                BlockRun::Many(store, blocks) => counter.count_many(&store, &blocks, emit),
            }))
        })
    }

    /// Emits a counted block for each block of `run`.
    pub fn count(&mut self, run: BlockRun, emit: &mut Emit<'_>) -> Result<()> {
        self.0(run, emit)
    }

    /// The memory of a thread that counts what it has dereplicated, with any blocks that derep may write.
    pub fn most_bytes(scheme: Scheme) -> u64 {
        with_word!(scheme.k(), W => BucketTables::<W>::BYTES) + blockwise::MOST_BLOCKS_BYTES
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
