//! Compact, the fourth phase: keeps the k-mers whose counts lie within bounds.
//!
//! Each k-mer stands once in the input, so this is a plain mask. A super-k-mer is cut at each k-mer that is dropped,
//! and a record that loses nothing is copied as it is.

use crate::engine::Step;
use crate::engine::blockwise;
use crate::format::reader::Sections;
use crate::format::record::{self, RecordBuilder, RecordCounts};
use crate::format::roster::Roster;
use crate::format::source::Source;
use crate::format::{Block, Header, Item, Params, Phase, Sink};
use crate::kmer::simd::bitwise;
use crate::kmer::superkmer::Scheme;
use crate::kmer::word::{Word, with_word};
use crate::runtime::Resources;
use crate::runtime::output::Output;
use crate::runtime::report::Plan;
use crate::{Error, Result};

/// A thread holds the block that it reads and the one that it makes, which cuts may make larger. This many times the
/// largest block of the input allows for both.
const BLOCKS_IN_HAND: u64 = 3;

/// The counts to keep, both ends included.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Compact {
    min_count: u64,
    max_count: u64,
}

impl Compact {
    /// A least count of 0 means the same as 1.
    pub fn new(min_count: u64, max_count: Option<u64>) -> Result<Self> {
        let min_count = min_count.max(1);
        let max_count = max_count.unwrap_or(u64::MAX);
        if max_count < min_count {
            return Err(Error::usage(format!(
                "--max-count {max_count} is below --min-count {min_count}, so nothing would be kept"
            )));
        }
        Ok(Self { min_count, max_count })
    }

    /// The parameters of the output, from those of the input.
    pub fn applied_to(self, params: Params) -> Params {
        Params { min_count: self.min_count, max_count: self.max_count, ..params }
    }

    /// Whether a k-mer with this count is kept.
    #[inline(always)]
    pub fn keeps(self, count: u64) -> bool {
        (self.min_count <= count) & (count <= self.max_count)
    }

    /// Compacts one block. `None` if nothing is left of it.
    pub fn block(self, block: Block, scheme: Scheme) -> Result<Option<Block>> {
        let block = match (self.min_count, self.max_count) {
            (1, u64::MAX) => block,
            _ => with_word!(scheme.k(), W => bitwise!(#[inline(always)] || self.mask::<W>(&block, scheme)))?,
        };
        Ok(Some(block).filter(|block| block.label.records > 0))
    }

    #[inline(always)]
    fn mask<W: Word>(self, block: &Block, scheme: Scheme) -> Result<Block> {
        let mut out = RecordBuilder::new(scheme, block.label.key, block.payload.len());
        let mut array = [0; 64];
        record::for_each::<W>(
            &block.payload,
            scheme,
            #[inline(always)]
            |record, bytes| {
                let kmers = record.superkmer.span.kmers;
                if let RecordCounts::Same(count) = record.counts {
                    if self.keeps(count) {
                        out.copy(bytes, kmers);
                    }
                    return Ok(());
                }
                let counts = record.counts.unpack(kmers, &mut array);
                let kept = counts.iter().rev().fold(0u64, |mask, &count| mask << 1 | u64::from(self.keeps(count)));
                if kept.count_ones() == kmers {
                    out.copy(bytes, kmers);
                    return Ok(());
                }
                for (first, run) in record.superkmer.masked(kept, scheme) {
                    out.push_each(&run, &counts[first as usize..][..run.span.kmers as usize]);
                }
                Ok(())
            },
        )?;
        Ok(out.block)
    }
}

fn plan(input: &Sections, resources: &Resources) -> Plan {
    blockwise::plan(input, 0, BLOCKS_IN_HAND, resources)
}

impl Step for Compact {
    const PHASE: Phase = Phase::Compact;

    fn open(&self, sources: &[Source], resources: &Resources) -> Sections {
        Sections::open(sources, Roster::of(Phase::Count), "compact", resources)
    }

    fn plan(&self, input: &mut Sections, resources: &Resources) -> Result<Plan> {
        input.skim().map(|()| plan(input, resources))
    }

    fn run(
        &self,
        input: &mut Sections,
        sink: &mut Sink<'_>,
        _: Option<&mut Output>,
        resources: &Resources,
    ) -> Result<Plan> {
        let scheme = input.first()?.params.scheme;
        let rename =
            |header: Header| Header { phase: Phase::Compact, params: self.applied_to(header.params), ..header };
        blockwise::run(
            input,
            |input| plan(input, resources),
            || (),
            |(), run, emit| {
                run.for_each(|block| self.block(block, scheme)?.map_or(Ok(()), |block| emit(Item::Block(block))))
            },
            |item| Some(blockwise::renamed(item, rename)),
            sink,
            resources,
        )?;
        Ok(plan(input, resources))
    }
}
