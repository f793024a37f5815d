//! Samples the k-mers of sequences on all threads, into one sketch.

use super::sketch::Sketch;
use super::suggestion::SPECTRUM_BYTES;
use crate::Result;
use crate::format::Params;
use crate::inspect::histogram::Histogram;
use crate::kmer::entropy::EntropyFilter;
use crate::kmer::sampler::Sampler;
use crate::kmer::simd::Simd;
use crate::phases::scatter::{Fed, Feed, Reads};
use crate::runtime::memory::MIB;
use crate::runtime::report::Plan;
use crate::runtime::{Resources, lock, on_threads};
use crate::seqio::{Input, Page, PageOptions, Pages, ReadAhead, SOURCE_BYTES};
use std::sync::Mutex;

/// The sketch's size does not follow the budget, so that the result does not either.
const SLOTS: usize = 1 << 21;
/// Enough for a decoder of what xz and zstd write by default.
const WINDOW_BYTES: u64 = 10 * MIB;
/// What is held at any number of threads.
const FIXED_BYTES: u64 = (SLOTS * Sketch::SLOT_BYTES) as u64 + SPECTRUM_BYTES;
/// A thread's page, its hashes and its filter, and an open input.
const THREAD_BYTES: u64 = MIB + SOURCE_BYTES;
/// More threads would only wait for the inputs or for the sketch.
const MOST_THREADS: usize = 16;

/// How the budget is shared out.
struct Shares {
    threads: usize,
    open_inputs: usize,
    window_bytes: u64,
    read_ahead_bytes: u64,
}

impl Shares {
    /// Of what the sketch leaves, threads take up to half and decoders the rest.
    fn new(reads: &Reads, resources: &Resources) -> Self {
        let left = resources.spare().saturating_sub(FIXED_BYTES);
        let threads = resources.threads.min((left / 2 / THREAD_BYTES) as usize).clamp(1, MOST_THREADS);
        let windows = left.saturating_sub(threads as u64 * THREAD_BYTES);
        // A feed keeps at least one descriptor for its inputs, and nothing here wants those that it spares.
        let descriptors = 1 + reads.spare_descriptors(resources);
        let most_open = reads.inputs.len().min(descriptors).min((windows / WINDOW_BYTES) as usize);
        let open_inputs = reads.wanted_open(threads).min(most_open).max(1);
        let beyond_usual_windows = windows.saturating_sub(open_inputs as u64 * WINDOW_BYTES);
        let read_ahead_bytes = ReadAhead::planned_bytes(&reads.inputs, threads, beyond_usual_windows / 4);
        Self { threads, open_inputs, window_bytes: (windows - read_ahead_bytes) / open_inputs as u64, read_ahead_bytes }
    }
}

/// The threads and the memory that [`sample`] takes.
pub fn plan(reads: &Reads, resources: &Resources) -> Plan {
    let Shares { threads, open_inputs, window_bytes, read_ahead_bytes } = Shares::new(reads, resources);
    let peak = FIXED_BYTES + threads as u64 * THREAD_BYTES + open_inputs as u64 * window_bytes.min(WINDOW_BYTES);
    Plan::new(threads, peak + read_ahead_bytes, FIXED_BYTES + 2 * THREAD_BYTES)
}

/// The spectrum of a sample, scaled up, and the exact totals of what was read.
pub struct Sampled {
    pub histogram: Histogram,
    pub fed: Fed,
}

/// Reads all the sequences once.
pub fn sample(reads: &Reads, params: &Params, resources: &Resources) -> Result<Sampled> {
    let shares = Shares::new(reads, resources);
    let k = params.scheme.k();
    let simd = Simd::chosen();
    let options = PageOptions {
        overlap: k as usize - 1,
        page_bytes: reads.page_bytes,
        max_open: shares.open_inputs,
        window_limit: shares.window_bytes,
        progress: resources.progress("estimate", Input::total_size(&reads.inputs)),
        read_ahead: ReadAhead::new(shares.threads, shares.read_ahead_bytes),
    };
    let pages = Pages::new(&reads.inputs, options);
    let sketch = Mutex::new(Sketch::new(SLOTS));
    let filter = EntropyFilter::new(k as usize, params.entropy, params.entropy_level as usize, simd);
    let kmers = on_threads(shares.threads, || {
        let mut page = Page::default();
        let mut sampler = Sampler::new(k, filter.clone(), simd);
        // The limit only falls, so a stale one just lets through hashes that the sketch then turns away.
        let mut limit = u64::MAX;
        let mut kmers = 0;
        while pages.fill(&mut page)? {
            kmers += sampler.sample(page.bases(), limit);
            let mut sketch = lock(&sketch);
            sketch.add(sampler.hashes());
            limit = sketch.limit();
        }
        Ok(kmers)
    })?;
    let sketch = lock(&sketch);
    let totals = pages.totals();
    let total = kmers.iter().sum::<u64>();
    let spectrum = sketch.spectrum();
    let distinct = spectrum.distinct().min(total);
    Ok(Sampled {
        histogram: Histogram { spectrum, distinct, total, k: Some(k.into()), sampling: Some(sketch.sampling()) },
        fed: Fed { sequences: totals.records, bases: totals.bases, kmers: total, ..Fed::default() },
    })
}
