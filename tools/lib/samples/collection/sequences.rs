//! Splits the sequences of small samples into sightings, each thread taking one sample after another.
//!
//! Nothing is counted here. That happens for all samples at once, when the sightings are pooled.

use crate::engine::bins::{BIN_BITS, Bins};
use crate::error::Context;
use crate::format::Params;
use crate::index::names::{MOST_SAMPLES, check_sample_name};
use crate::kmer::simd::tuned;
use crate::kmer::splitter::{PAGE_BASES, Splitter};
use crate::kmer::superkmer::{Scheme, SuperKmer};
use crate::kmer::word::{Word, with_word};
use crate::phases::scatter::Fed;
use crate::runtime::memory::MIB;
use crate::runtime::report::Plan;
use crate::runtime::{Resources, lock, on_threads};
use crate::samples::pool::sightings::{Holder, Sighting, SightingBuffers};
use crate::seqio::{Chunk, ChunkOptions, Chunks, Input, Page, PageOptions, Pages, ReadAhead, SOURCE_BYTES};
use crate::{Error, Result};
use std::sync::Mutex;

/// A thread's splitter, its page or chunk, its copy of a repetitive page, and an open input.
const THREAD_BYTES: u64 = 5 * MIB + SOURCE_BYTES;
/// A thread's buffers, together. Larger ones mean fewer, longer loads.
const BUFFER_BYTES: std::ops::RangeInclusive<u64> = MIB..=8 * MIB;
/// A sighting is written this many after its place in the buffers is prefetched.
const LAG: usize = 16;

/// How the threads that split share the budget. They take up to half of it, and leave the rest to decoders and records.
#[derive(Clone, Copy)]
pub struct SplittingShares {
    threads: usize,
    buffer_bytes: u64,
    /// For each thread's decoder, and as much again for its longest record.
    window_bytes: u64,
}

impl SplittingShares {
    /// The shares of what `resources` has to spare.
    pub fn new(resources: &Resources) -> Self {
        let half = resources.spare() / 2;
        let threads = resources.threads.min((half / (THREAD_BYTES + BUFFER_BYTES.start())) as usize).max(1);
        let buffer_bytes = (half / threads as u64).saturating_sub(THREAD_BYTES);
        let buffer_bytes = buffer_bytes.clamp(*BUFFER_BYTES.start(), *BUFFER_BYTES.end());
        Self { threads, buffer_bytes, window_bytes: half / 2 / threads as u64 }
    }

    /// What splitting takes, apart from the bins and from unusually long records.
    pub fn plan(self) -> Plan {
        let least_bytes = 2 * (THREAD_BYTES + BUFFER_BYTES.start());
        Plan::new(self.threads, self.threads as u64 * (THREAD_BYTES + self.buffer_bytes), least_bytes)
    }
}

/// One thread's means to split.
struct SampleSplitter<'a> {
    scheme: Scheme,
    splitter: Splitter,
    buffers: SightingBuffers<'a>,
}

impl<'a> SampleSplitter<'a> {
    fn new(bins: &'a Bins, params: &Params, shares: SplittingShares) -> Self {
        let buffers = SightingBuffers::new(bins, 0, BIN_BITS, shares.buffer_bytes);
        Self { scheme: params.scheme, splitter: params.splitter(), buffers }
    }

    /// Files the super-k-mers of a page, and counts them into `fed`.
    fn add_page(&mut self, letters: &[u8], holder: Holder, fed: &mut Fed) -> Result<()> {
        self.splitter.split(letters);
        with_word!(self.scheme.k(), W => tuned!(self.scheme, W,
            #[inline(always)]
            |scheme| self.file::<W>(letters.len(), holder, scheme, fed),
        ))
    }

    #[inline(always)]
    fn file<W: Word>(&mut self, bases: usize, holder: Holder, scheme: Scheme, fed: &mut Fed) -> Result<()> {
        let superkmers = self.splitter.superkmers::<W>(scheme);
        if scheme.is_repetitive(superkmers.len(), bases) {
            let mut all: Vec<_> = superkmers.map(|placed| placed.superkmer).collect();
            all.sort_unstable();
            for same in all.chunk_by(|a, b| a == b) {
                let sighting = Sighting { superkmer: same[0], count: same.len() as u64, holder };
                let route = sighting.superkmer.route(scheme);
                fed.count(route, sighting.count * u64::from(sighting.superkmer.span.kmers));
                self.buffers.push(self.buffers.bin_of(route), &sighting, scheme)?;
            }
            return Ok(());
        }
        let mut page_fed = *fed;
        let mut waiting = [(0, SuperKmer::<W>::default()); LAG];
        let mut seen = 0;
        for placed in superkmers {
            page_fed.count(placed.route, placed.superkmer.span.kmers.into());
            let bin = placed.route.bits(0, BIN_BITS) as usize;
            self.buffers.prefetch(bin);
            let (due_bin, superkmer) = std::mem::replace(&mut waiting[seen % LAG], (bin, placed.superkmer));
            if seen >= LAG {
                self.buffers.push(due_bin, &Sighting { superkmer, count: 1, holder }, scheme)?;
            }
            seen += 1;
        }
        for &(bin, superkmer) in &waiting[..seen.min(LAG)] {
            self.buffers.push(bin, &Sighting { superkmer, count: 1, holder }, scheme)?;
        }
        *fed = page_fed;
        Ok(())
    }

    /// Files a whole sequence, a page at a time.
    fn add_sequence(&mut self, sequence: &[u8], holder: Holder) -> Result<Fed> {
        let mut fed = Fed { sequences: 1, bases: sequence.len() as u64, ..Fed::default() };
        let overlap = self.scheme.k() as usize - 1;
        for start in (0..sequence.len().saturating_sub(overlap)).step_by(PAGE_BASES - overlap) {
            self.add_page(&sequence[start..sequence.len().min(start + PAGE_BASES)], holder, &mut fed)?;
        }
        Ok(fed)
    }
}

/// What was read for one sample.
pub struct SampleFed {
    pub sample: u32,
    pub fed: Fed,
}

/// A sample whose files one thread reads alone.
#[derive(Clone, Copy)]
pub struct SmallSample<'a> {
    pub sample: u32,
    pub inputs: &'a [Input],
}

/// Files the sequences of some samples in `bins`.
pub fn add_files(
    samples: &[SmallSample<'_>],
    params: &Params,
    bins: &Bins,
    resources: &Resources,
) -> Result<Vec<SampleFed>> {
    let shares = SplittingShares::new(resources);
    let progress = resources.progress("scatter", samples.iter().map(|sample| Input::total_size(sample.inputs)).sum());
    let waiting = Mutex::new(samples.iter());
    let add_sample = |worker: &mut SampleSplitter<'_>, page: &mut Page, &SmallSample { sample, inputs }| {
        let options = PageOptions {
            max_open: 1,
            window_limit: 2 * shares.window_bytes,
            progress: progress.clone(),
            ..PageOptions::new(params.scheme.k() as usize)
        };
        let pages = Pages::new(inputs, options);
        let mut fed = Fed::default();
        while pages.fill(page)? {
            worker.add_page(page.bases(), sample, &mut fed)?;
        }
        let totals = pages.totals();
        Ok(SampleFed { sample, fed: Fed { sequences: totals.records, bases: totals.bases, ..fed } })
    };
    let parts = on_threads(shares.threads.min(samples.len()), || {
        let mut worker = SampleSplitter::new(bins, params, shares);
        let mut page = Page::default();
        let mut done = Vec::new();
        while let Some(sample) = { lock(&waiting).next() } {
            // A failure leaves the other threads nothing more to start.
            done.push(add_sample(&mut worker, &mut page, sample).inspect_err(|_: &Error| *lock(&waiting) = [].iter())?);
        }
        worker.buffers.flush().map(|()| done)
    })?;
    Ok(parts.into_iter().flatten().collect())
}

/// Reads chunks of records, and gives each record the next sample's number.
struct RecordReader<'a> {
    inputs: std::slice::Iter<'a, Input>,
    open: Option<Chunks>,
    options: ChunkOptions,
    names: Vec<String>,
    /// The hashes of the names, which are few bytes to hold and nearly always tell that a name is new.
    name_hashes: foldhash::HashSet<u64>,
}

impl RecordReader<'_> {
    /// Fills `chunk`, and returns the number of its first sample. After the end or a failure there is no more.
    fn next(&mut self, chunk: &mut Chunk) -> Result<Option<u32>> {
        self.try_next(chunk).inspect_err(|_| self.stop())
    }

    fn stop(&mut self) {
        self.inputs = [].iter();
        self.open = None;
    }

    fn try_next(&mut self, chunk: &mut Chunk) -> Result<Option<u32>> {
        while !self.open.as_mut().map_or(Ok(false), |chunks| chunks.next(chunk))? {
            let Some(input) = self.inputs.next() else { return Ok(None) };
            self.open = Some(Chunks::open(input, self.options.clone())?);
        }
        let first_sample = self.names.len() as u32;
        let file = self.open.as_ref().map_or("", Chunks::name).to_owned();
        for (number, text) in (chunk.records_before() + 1..).zip(chunk.texts()) {
            self.add_name(&text[1..]).at(format_args!("{file}: record {number}"))?;
        }
        Ok(Some(first_sample))
    }

    fn add_name(&mut self, header_on: &[u8]) -> Result<()> {
        let header = &header_on[..memchr::memchr2(b'\n', b'\r', header_on).unwrap_or(header_on.len())];
        let name = String::from_utf8_lossy(crate::seqio::first_word(header)).into_owned();
        check_sample_name(&name).map_err(|error| Error::failure(format!("{error}; give the record an id")))?;
        if !self.name_hashes.insert(xxhash_rust::xxh3::xxh3_64(name.as_bytes())) && self.names.contains(&name) {
            return Err(Error::failure(format!(
                "an earlier record has the id {name:?} too, and each sample needs a name of its own; `seqkit rename` \
                 makes ids distinct"
            )));
        } else if self.names.len() == MOST_SAMPLES {
            return Err(Error::failure(format!("an index can have at most {MOST_SAMPLES} samples")));
        }
        self.names.push(name);
        Ok(())
    }
}

/// The samples that records made.
pub struct RecordSamples {
    pub names: Vec<String>,
    pub fed: Vec<SampleFed>,
}

/// Files each record of `inputs` in `bins`, as a sample of its own.
pub fn add_records(inputs: &[Input], params: &Params, bins: &Bins, resources: &Resources) -> Result<RecordSamples> {
    let shares = SplittingShares::new(resources);
    let progress = resources.progress("scatter", Input::total_size(inputs));
    // A record takes twice its text.
    let record_limit = (shares.window_bytes / 2) as usize;
    // One input is open, so the windows of the other threads are free.
    let room_bytes = (shares.threads as u64 - 1) * shares.window_bytes.min(THREAD_BYTES);
    let read_ahead = ReadAhead::new(shares.threads, ReadAhead::planned_bytes(inputs, shares.threads, room_bytes));
    let errands = read_ahead.errands().clone();
    let window_limit = shares.window_bytes;
    let options = ChunkOptions { record_limit, window_limit, progress, read_ahead, ..ChunkOptions::default() };
    let reader =
        RecordReader { inputs: inputs.iter(), open: None, options, names: Vec::new(), name_hashes: Default::default() };
    let reader = Mutex::new(reader);
    let parts = on_threads(shares.threads, || {
        let mut worker = SampleSplitter::new(bins, params, shares);
        let mut chunk = Chunk::default();
        let mut done = Vec::new();
        while let Some(mut sample) = { errands.lock_helping(&reader).next(&mut chunk)? } {
            let added = chunk.for_each(|record| {
                done.push(SampleFed { sample, fed: worker.add_sequence(record.sequence, sample)? });
                sample += 1;
                Ok(())
            });
            added.inspect_err(|_| errands.lock_helping(&reader).stop())?;
        }
        worker.buffers.flush().map(|()| done)
    })?;
    let names = std::mem::take(&mut lock(&reader).names);
    Ok(RecordSamples { names, fed: parts.into_iter().flatten().collect() })
}
