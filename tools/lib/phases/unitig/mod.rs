//! Unitig, the fifth phase: the maximal unitigs of a partition's own de Bruijn graph.
//!
//! The graph is built over super-k-mers, not k-mers: [`filter`] finds where they touch, [`graph`] cuts and links them
//! there, and [`paths`] reads the links off.

mod filter;
mod graph;
mod paths;

use crate::engine::partitionwise::{PartitionInput, Site, WholeStep, Work};
use crate::format::block::Totals;
use crate::format::store::{Store, Stored};
use crate::format::{Block, Header, Phase};
use crate::kmer::simd::tuned;
use crate::kmer::superkmer::Scheme;
use crate::kmer::word::{Word, with_word};
use crate::{Error, Result};
use graph::{FragmentGraph, GraphSize, Meeting};

/// A fragment's eight bytes, and four for the link at each of its ends.
const BYTES_PER_FRAGMENT: u64 = 16;

/// The unitigs of blocks in which each k-mer stands once.
pub fn unitigs(blocks: &[&Block], scheme: Scheme, site: &mut Site<'_, '_>) -> Result<Vec<Block>> {
    with_word!(scheme.k(), W => build::<W>(blocks, scheme, site))
}

fn build<W: Word>(blocks: &[&Block], scheme: Scheme, site: &mut Site<'_, '_>) -> Result<Vec<Block>> {
    let totals = Totals::from_iter(blocks.iter().copied());
    let spread = site.spread;
    site.require(filter::bytes(totals.records, totals.kmers))?;
    let masks = filter::shared_nodes::<W>(blocks, scheme, spread)?;
    let sizes = spread.map(blocks.iter().zip(&masks).collect(), |(block, masks)| {
        tuned!(
            scheme,
            W,
            #[inline(always)]
            |scheme| graph::size::<W>(block, masks, scheme),
        )
    });
    let sizes = sizes.into_iter().collect::<Result<Vec<_>>>()?;
    let size = GraphSize::sum(&sizes);
    let fragments = size.fragments as u64;
    let meetings = size.meetings as u64;
    if fragments >= graph::MOST_FRAGMENTS || blocks.len() >> graph::PLACE_BITS != 0 {
        return Err(Error::failure(format!(
            "a partition of {} k-mers is too large for one graph; use a larger -p",
            totals.kmers
        )));
    }
    site.require(joining_bytes::<W>(fragments, meetings))?;
    let mut graph = FragmentGraph::new::<W>(blocks, masks, &sizes, scheme, spread)?;
    site.require(spelling_bytes::<W>(totals, fragments, graph.paths() as u64, scheme))?;
    if site.sizing {
        return Ok(Vec::new());
    }
    let starts = paths::starts::<W>(&mut graph, spread);
    Ok(paths::spell(&graph, &starts, spread))
}

/// The fragments, the meetings, and first the masks and then the links.
fn joining_bytes<W: Word>(fragments: u64, meetings: u64) -> u64 {
    BYTES_PER_FRAGMENT * fragments + meetings * size_of::<Meeting<W>>() as u64
}

/// The fragments and their links, the unitigs' starts, and the output.
fn spelling_bytes<W: Word>(totals: Totals, fragments: u64, unitigs: u64, scheme: Scheme) -> u64 {
    let packed_bytes = |records: u64| (totals.kmers + records * u64::from(scheme.k() - 1)) / 4;
    // What the input has beside its bases and its heads, of a byte and a half each, is counts.
    let count_bytes = totals.payload_bytes.saturating_sub(packed_bytes(totals.records) + 3 * totals.records / 2);
    // Each fragment has a flag for the walk, and each unitig a byte for its length.
    let graph_bytes = (BYTES_PER_FRAGMENT + 1) * fragments;
    let unitig_bytes = unitigs * (1 + size_of::<paths::UnitigStart<W>>() as u64);
    // Counts may take more as runs than they did one by one.
    graph_bytes + unitig_bytes + packed_bytes(unitigs) + count_bytes * 3 / 2
}

/// The phase, which has no settings.
#[derive(Clone, Copy, Debug)]
pub struct Unitig;

impl Work<Vec<Stored>> for Unitig {
    fn header(&self, input: Header) -> Header {
        Header { phase: Phase::Unitig, ..input }
    }

    fn guess(&self, header: &Header, totals: Totals) -> u64 {
        let scheme = header.params.scheme;
        // Real branches cut a few records, and so do the filters' false positives, which come with the k-mers.
        let fragments = totals.records * 5 / 4 + totals.kmers / 32;
        let joining = with_word!(scheme.k(), W => joining_bytes::<W>(fragments, 2 * fragments));
        let spelling = with_word!(scheme.k(), W => spelling_bytes::<W>(totals, fragments, fragments, scheme));
        totals.payload_bytes + joining.max(spelling)
    }

    fn run(
        &self,
        partition: &PartitionInput<Vec<Stored>>,
        store: &Store,
        site: &mut Site<'_, '_>,
    ) -> Result<Vec<Block>> {
        site.load(store, &partition.input, |site, blocks| unitigs(blocks, partition.header.params.scheme, site))
    }
}

impl WholeStep for Unitig {
    const READS: Phase = Phase::Compact;
    const WRITES: Phase = Phase::Unitig;
}
