//! Counts one large sample on all threads, as a build of it alone would, and files what is kept as sightings.
//!
//! Deep reads hold each k-mer many times, and most of their distinct k-mers are errors. Counting them first leaves far
//! less to wait for the other samples. It also gives the spectrum that `--min-count auto` needs.

use super::settings::SampleFiles;
use crate::Result;
use crate::engine::bins::{BIN_BITS, Bins};
use crate::format::{Block, Emit, Params, record};
use crate::kmer::superkmer::Scheme;
use crate::kmer::word::{Word, with_word};
use crate::phases::chain::Auto;
use crate::phases::compact::Compact;
use crate::phases::derep::{self, Binned, InputBins, InputRoom};
use crate::phases::scatter::{Fed, Reads};
use crate::runtime::Resources;
use crate::runtime::memory::{self, MIB};
use crate::runtime::report::Plan;
use crate::samples::pool::sightings::{Holder, Sighting, SightingBuffers};
use crate::stats::profile::Survey;

/// The buffers of the sightings, together. Counted records come in route order, so few are in use at a time.
pub const BUFFER_BYTES: u64 = 4 * MIB;

/// What came of counting a sample.
pub struct CountedSample {
    pub fed: Fed,
    /// The least count that was kept.
    pub min_count: u64,
    pub plan: Plan,
}

/// Files the k-mers of `files` that lie within the bounds in `bins`, as those of sample number `holder`.
pub fn add(
    files: &SampleFiles,
    holder: Holder,
    params: &Params,
    min_count: Auto<u64>,
    max_open_files: Option<usize>,
    bins: &Bins,
    resources: &Resources,
) -> Result<CountedSample> {
    let resources = &resources.less(BUFFER_BYTES);
    let spool_bytes = derep::spool_bytes(resources);
    let own_bins = InputBins::new(params.scheme, resources);
    let feeding = resources.less(spool_bytes);
    let feed = match files.open_counted {
        Some(open) => open(files.inputs.clone(), params.scheme.k(), &feeding)?,
        None => Box::new(Reads::new(files.inputs.clone(), max_open_files)),
    };
    let fed = feed.feed_memory(params, &|bin, label, records| own_bins.push(bin, label, records), &feeding)?;
    let record_bytes: u64 = own_bins.census().iter().map(|bin| bin.payload_bytes).sum();
    memory::release_freed();

    let mut binned = Binned {
        bins: own_bins,
        params: Params { partition_bits: 0, ..*params },
        dataset: fed.dataset,
        partitions: vec![0],
    };
    let min_count = match min_count {
        Auto::Fixed(count) => count,
        Auto::Auto => {
            let valley = Survey::exact(&binned.spectrum(resources)?, params.scheme.k()).threshold();
            resources
                .tell(format_args!("{}: --min-count auto chose {}: {}", files.name, valley.min_count, valley.reason));
            valley.min_count
        }
    };
    let compact = Compact::new(min_count, Some(params.max_count)).map_err(|error| error.at(&files.name))?;
    let scheme = params.scheme;
    let keep = |(): &mut (), block: Block, emit: &mut Emit<'_>| compact.block(block, scheme)?.map_or(Ok(()), emit);
    let mut buffers = SightingBuffers::new(bins, 0, BIN_BITS, BUFFER_BYTES);
    let file = |block: Block| with_word!(scheme.k(), W => file_block::<W>(&block, holder, scheme, &mut buffers));
    binned.bins.release_as_read();
    let counting = binned.count(0, || (), keep, file, resources)?.plan;
    buffers.flush()?;
    let room = InputRoom::new(record_bytes, scheme, resources);
    let plan = feed.plan(&feeding).holding(room.memory_bytes, 0).then(counting);
    let plan = plan.holding(BUFFER_BYTES, BUFFER_BYTES).with_temp_disk(room.disk_bytes);
    Ok(CountedSample { fed, min_count: min_count.max(1), plan })
}

/// A sighting has one count, so a record is cut wherever its k-mers' counts change.
fn file_block<W: Word>(block: &Block, holder: Holder, scheme: Scheme, buffers: &mut SightingBuffers<'_>) -> Result<()> {
    let mut array = [0; _];
    record::for_each::<W>(&block.payload, scheme, |record, _| {
        let bin = buffers.bin_of(record.superkmer.route(scheme));
        let mut first = 0;
        for same in record.counts.unpack(record.superkmer.span.kmers, &mut array).chunk_by(|a, b| a == b) {
            let superkmer = record.superkmer.slice(first, same.len() as u32, scheme);
            buffers.push(bin, &Sighting { superkmer, count: same[0], holder }, scheme)?;
            first += same.len() as u32;
        }
        Ok(())
    })
}
