//! The end of a build in one process: from counted blocks to the index, or to unitigs.
//!
//! The index needs no unitigs. The threads that count also build its shards, one partition behind. Unitigs need a whole
//! partition in memory, so they are made once everything is counted. A budget that will not do for them shows after the
//! first bins, and is refused there.

use super::settings::IndexBuild;
use crate::Result;
use crate::engine::bins::BIN_BITS;
use crate::engine::partitionwise::{Driver, PartitionInput, Site, Work};
use crate::format::block::Totals;
use crate::format::store::{Store, Stored};
use crate::format::{Block, Emit, Header, Phase, Sink};
use crate::kmer::route::{Prefix, Route};
use crate::phases::count::CountedBins;
use crate::phases::derep::Binned;
use crate::phases::mphf::stream::{CountedBlock, IndexStream, Room};
use crate::phases::unitig::Unitig;
use crate::runtime::report::Outcome;
use crate::runtime::{Resources, memory};
use crate::stats::spectrum::Spectrum;

/// The size of the partitions is forecast from this many bins. Their median is proof against a huge minimizer.
const FORECAST_BINS: usize = 15;

/// What follows counting on the thread that counted, which has its own part of the spectrum.
pub type AfterCounting<'a> = dyn Fn(&mut Spectrum, Block, &mut Emit<'_>) -> Result<()> + Sync + 'a;

/// Counts the bins, and takes the blocks that `after` makes of them to the build's last phase. `header` is theirs.
pub fn run(
    build: &IndexBuild,
    binned: Binned,
    header: Header,
    after: &AfterCounting<'_>,
    sink: &mut Sink<'_>,
    outcome: &mut Outcome,
    resources: &Resources,
) -> Result<CountedBins<Spectrum>> {
    if build.until == Phase::Unitig {
        return to_unitigs(binned, header, after, sink, outcome, resources);
    }
    outcome.stage("derep, count, compact, mphf", || to_index(build, binned, header, after, sink, resources))
}

fn to_index(
    build: &IndexBuild,
    binned: Binned,
    header: Header,
    after: &AfterCounting<'_>,
    sink: &mut Sink<'_>,
    resources: &Resources,
) -> Result<CountedBins<Spectrum>> {
    let room = Room::beside_counting(resources);
    let stream = IndexStream::new(&build.mphf, header.params, room, sink, resources);
    let partition_bits = header.params.partition_bits;
    let mut open_partition = 0;
    let mut open_blocks = Vec::new();
    let mut close_before = |partition: u32, blocks: &mut Vec<CountedBlock>| {
        for number in std::mem::replace(&mut open_partition, partition)..partition {
            stream.push(Header { partition: Some(number), ..header }, binned.dataset, std::mem::take(blocks));
        }
    };
    let keep_and_help = |part: &mut Spectrum, block: Block, emit: &mut dyn FnMut(CountedBlock) -> Result<()>| {
        after(part, block, &mut |block| stream.keep(block)?.map_or(Ok(()), &mut *emit))?;
        // A shard has the k-mers of several blocks, so one for each block keeps up.
        stream.help().map(drop)
    };
    let gather = |block: CountedBlock| {
        close_before(Prefix::of(block.outline.first_route, partition_bits).number, &mut open_blocks);
        open_blocks.push(block);
        Ok(())
    };
    let counted = binned.count(room.bytes(), Spectrum::default, keep_and_help, gather, resources)?;
    close_before(1 << partition_bits, &mut open_blocks);
    drop(binned);
    Ok(CountedBins { plan: stream.finish(counted.plan)?, ..counted })
}

fn to_unitigs(
    binned: Binned,
    header: Header,
    after: &AfterCounting<'_>,
    sink: &mut Sink<'_>,
    outcome: &mut Outcome,
    resources: &Resources,
) -> Result<CountedBins<Spectrum>> {
    let driver = Driver::new(resources);
    let partition_bits = header.params.partition_bits;
    let mut partitions: Vec<Vec<Stored>> = binned.partitions.iter().map(|_| Vec::new()).collect();
    let mut first_bins = Some([Totals::default(); FORECAST_BINS]);
    let keep = |block: Block| {
        let route = Route(block.label.key);
        if let Some(bins) = &mut first_bins {
            match bins.get_mut(route.bits(0, BIN_BITS) as usize) {
                Some(bin) => bin.add(Totals::from_iter([&block])),
                None => {
                    driver.expect_room(&header, forecast(bins, partition_bits), &BuildUnitigs)?;
                    first_bins = None;
                }
            }
        }
        let partition = Prefix::of(route, partition_bits).number;
        driver.store.keep(block).map(|stored| partitions[partition as usize].push(stored))
    };
    let counted = outcome.stage("derep, count, compact", || {
        binned.count(driver.waiting_bytes(), Spectrum::default, after, keep, resources)
    })?;
    let dataset = binned.dataset;
    drop(binned);
    memory::release_freed();

    let waiting_bytes = driver.store.peak_bytes();
    let count = partitions.len();
    let mut inputs = (0..).zip(partitions).map(|(number, input)| {
        let mut totals = Totals::default();
        input.iter().for_each(|stored| totals.add(stored.totals()));
        PartitionInput { header: Header { partition: Some(number), ..header }, dataset, totals, input }
    });
    let plan = outcome.stage("unitig", || driver.run(count, || Ok(inputs.next()), &BuildUnitigs, Some(sink)))?;
    Ok(CountedBins { plan: counted.plan.then(plan).holding(waiting_bytes, 0), ..counted })
}

/// The totals of a partition, if its bins are like the median of these.
fn forecast(bins: &mut [Totals], partition_bits: u32) -> Totals {
    bins.sort_unstable_by_key(|bin| bin.kmers);
    let median = bins[bins.len() / 2];
    let scaled = |number: u64| number << BIN_BITS >> partition_bits;
    Totals {
        blocks: scaled(median.blocks),
        records: scaled(median.records),
        kmers: scaled(median.kmers),
        payload_bytes: scaled(median.payload_bytes),
    }
}

/// Unitig, with the cure that a build has for partitions that are too large.
struct BuildUnitigs;

impl Work<Vec<Stored>> for BuildUnitigs {
    fn header(&self, input: Header) -> Header {
        Unitig.header(input)
    }

    fn guess(&self, header: &Header, totals: Totals) -> u64 {
        Unitig.guess(header, totals)
    }

    fn run(
        &self,
        partition: &PartitionInput<Vec<Stored>>,
        store: &Store,
        site: &mut Site<'_, '_>,
    ) -> Result<Vec<Block>> {
        Unitig.run(partition, store, site)
    }

    fn cure(&self, bits: u32) -> String {
        format!(", or -p {bits}")
    }
}
