//! Splits reads into super-k-mers on all threads.
//!
//! Each thread takes a page of bases from any input, splits it, and gathers the super-k-mers in a buffer per bin. A
//! full buffer goes to the sink.

use super::{Fed, Feed, page};
use crate::Result;
use crate::engine::bins::{BIN_BITS, BinSink, Buffers};
use crate::format::Params;
use crate::kmer::route::Route;
use crate::kmer::superkmer::{Scheme, SuperKmer};
use crate::kmer::word::{Word, with_word};
use crate::runtime::memory::{KIB, MIB};
use crate::runtime::output::open_file_limit;
use crate::runtime::report::Plan;
use crate::runtime::{Resources, on_threads};
use crate::seqio::{Input, PAGE_BYTES, Page, PageOptions, Pages, ReadAhead, SOURCE_BYTES};

/// A thread's splitter and page, its copy of a repetitive page, and an open input.
const THREAD_BYTES: u64 = 4 * MIB + SOURCE_BYTES;
/// Each of a thread's buffers. Larger ones mean fewer, longer writes.
const BUFFER_BYTES: std::ops::RangeInclusive<u64> = KIB..=16 * KIB;
/// Buffers of this size stay in the cache, which makes a scatter a quarter faster than the largest do.
const SHORT_LOAD_BYTES: u64 = 2 * KIB;
/// All threads take one lock for each load, so more threads need longer loads.
const LOAD_BYTES_PER_THREAD: u64 = 256;
/// Enough for a decoder of what xz and zstd write by default.
const WINDOW_BYTES: u64 = 10 * MIB;
/// The standard streams, the signal handler's pair, a report, a temporary file, and a little to spare.
const OTHER_DESCRIPTORS: usize = 10;

/// Two mates, two index reads and unpaired reads, with some to spare. Further pipes wait in a temporary file.
const MOST_PIPES_IN_STEP: usize = 8;

/// Sequence files, as the feed of a scatter.
pub struct Reads {
    /// In any order, which does not change the result.
    pub inputs: Vec<Input>,
    /// A bound on descriptors, below the process's own.
    pub max_open_files: Option<usize>,
    /// The length of a page, which only tests change.
    pub page_bytes: usize,
}

/// How the budget is shared out.
struct Shares {
    threads: usize,
    buffer_bytes: u64,
    open_inputs: usize,
    window_bytes: u64,
    read_ahead_bytes: u64,
}

impl Reads {
    /// Reads `inputs` in pages of the usual size.
    pub fn new(inputs: Vec<Input>, max_open_files: Option<usize>) -> Self {
        Self { inputs, max_open_files, page_bytes: PAGE_BYTES }
    }

    fn descriptors(&self) -> usize {
        self.max_open_files.unwrap_or(usize::MAX).min(open_file_limit()).saturating_sub(OTHER_DESCRIPTORS).max(1)
    }

    /// How many inputs are best open at once: one per thread, or all the pipes that one program may fill in step.
    pub fn wanted_open(&self, threads: usize) -> usize {
        let pipes = Input::count_pipes(&self.inputs).min(MOST_PIPES_IN_STEP);
        threads.max(pipes).min(self.inputs.len())
    }

    /// Threads and their buffers take up to half of the budget, and decoders up to a quarter.
    fn shares(&self, resources: &Resources) -> Shares {
        let bytes_for_threads = resources.spare() / 2;
        let bytes_for_decoders = bytes_for_threads / 2;
        let least_thread_bytes = THREAD_BYTES + (BUFFER_BYTES.start() << BIN_BITS);
        let threads = resources.threads.min((bytes_for_threads / least_thread_bytes) as usize).max(1);
        let buffer_bytes = (bytes_for_threads / threads as u64).saturating_sub(THREAD_BYTES) >> BIN_BITS;
        let most_decoders = (bytes_for_decoders / WINDOW_BYTES) as usize;
        let open_inputs = self.wanted_open(threads).min(self.descriptors() / 2).min(most_decoders).max(1);
        let buffer_bytes = buffer_bytes.clamp(*BUFFER_BYTES.start(), *BUFFER_BYTES.end());
        let left_by_threads =
            bytes_for_threads.saturating_sub(threads as u64 * (THREAD_BYTES + (buffer_bytes << BIN_BITS)));
        Shares {
            threads,
            buffer_bytes,
            read_ahead_bytes: ReadAhead::planned_bytes(&self.inputs, threads, left_by_threads),
            open_inputs,
            window_bytes: bytes_for_decoders / open_inputs as u64,
        }
    }
}

impl Feed for Reads {
    fn inputs(&self) -> &[Input] {
        &self.inputs
    }

    fn plan(&self, resources: &Resources) -> Plan {
        let Shares { threads, buffer_bytes, open_inputs, window_bytes, read_ahead_bytes } = self.shares(resources);
        let peak = threads as u64 * (THREAD_BYTES + (buffer_bytes << BIN_BITS))
            + open_inputs as u64 * window_bytes.min(WINDOW_BYTES)
            + read_ahead_bytes
            + open_inputs.saturating_sub(threads) as u64 * SOURCE_BYTES;
        Plan::new(threads, peak, 2 * (THREAD_BYTES + (BUFFER_BYTES.start() << BIN_BITS)))
    }

    fn spare_descriptors(&self, resources: &Resources) -> usize {
        // Any of the pipes may have to be opened ahead of its turn.
        self.descriptors().saturating_sub(self.shares(resources).open_inputs.max(Input::count_pipes(&self.inputs)))
    }

    fn feed(&self, params: &Params, sink: &BinSink<'_>, resources: &Resources) -> Result<Fed> {
        self.feed_loads(params, sink, *BUFFER_BYTES.end(), resources)
    }

    fn feed_memory(&self, params: &Params, sink: &BinSink<'_>, resources: &Resources) -> Result<Fed> {
        let load_bytes = SHORT_LOAD_BYTES.max(resources.threads as u64 * LOAD_BYTES_PER_THREAD);
        self.feed_loads(params, sink, load_bytes, resources)
    }
}

impl Reads {
    fn feed_loads(
        &self,
        params: &Params,
        sink: &BinSink<'_>,
        most_load_bytes: u64,
        resources: &Resources,
    ) -> Result<Fed> {
        resources.admit(self.plan(resources))?;
        let shares = self.shares(resources);
        let scheme = params.scheme;
        let options = PageOptions {
            overlap: scheme.k() as usize - 1,
            page_bytes: self.page_bytes,
            max_open: shares.open_inputs,
            window_limit: shares.window_bytes,
            progress: resources.progress("scatter", Input::total_size(&self.inputs)),
            read_ahead: ReadAhead::new(shares.threads, shares.read_ahead_bytes),
        };
        let pages = Pages::new(&self.inputs, options);
        let parts = on_threads(shares.threads, || {
            let buffers = Buffers::new(BIN_BITS, shares.buffer_bytes.min(most_load_bytes) as usize);
            with_word!(scheme.k(), W => work::<W>(&pages, params, buffers, sink))
                .inspect_err(|error| pages.abandon(error.clone()))
        })?;
        let totals = pages.totals();
        Ok(Fed {
            sequences: totals.records,
            bases: totals.bases,
            kmers: parts.iter().map(|part| part.kmers).sum(),
            dataset: parts.iter().fold(0, |sum, part| part.dataset.wrapping_add(sum)),
        })
    }
}

fn work<W: Word>(pages: &Pages, params: &Params, mut buffers: Buffers, sink: &BinSink<'_>) -> Result<Fed> {
    let mut page = Page::default();
    let mut splitter = params.splitter();
    let mut fed = Fed::default();
    while pages.fill(&mut page)? {
        crate::runtime::call::check_cancelled()?;
        splitter.split(page.bases());
        page::scatter::<W>(&splitter, page.bases().len(), params.scheme, &mut buffers, &mut fed, sink)?;
    }
    buffers.flush(sink)?;
    Ok(fed)
}

impl Fed {
    /// Counts in some occurrences of k-mers that have one route.
    #[inline(always)]
    pub fn count(&mut self, route: Route, occurrences: u64) {
        self.kmers = self.kmers.saturating_add(occurrences);
        self.dataset = self.dataset.wrapping_add(route.0.wrapping_mul(occurrences));
    }

    /// Sends a super-k-mer to its bin, and counts it in.
    #[inline(always)]
    pub fn put<W: Word>(
        &mut self,
        superkmer: &SuperKmer<W>,
        count: u64,
        scheme: Scheme,
        buffers: &mut Buffers,
        sink: &BinSink<'_>,
    ) -> Result<()> {
        let route = superkmer.route(scheme);
        let occurrences = count.wrapping_mul(superkmer.span.kmers.into());
        self.count(route, occurrences);
        buffers.push(route.bits(0, BIN_BITS) as usize, superkmer, count, scheme, sink)
    }
}
