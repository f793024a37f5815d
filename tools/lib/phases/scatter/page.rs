//! Sends the super-k-mers of one page to their bins.

use super::Fed;
use crate::Result;
use crate::engine::bins::{BIN_BITS, BinSink, Buffers};
#[cfg(target_arch = "x86_64")]
use crate::format::record::{self, ShortRecord};
#[cfg(target_arch = "x86_64")]
use crate::kmer::lanes::{Avx2, OCTET, in_lanes};
use crate::kmer::simd::tuned;
use crate::kmer::splitter::Splitter;
use crate::kmer::superkmer::{Scheme, SuperKmer};
use crate::kmer::word::Word;
#[cfg(target_arch = "x86_64")]
use crate::kmer::{route::Route, simd::Simd};

/// A super-k-mer is written this many after its place in the buffers is prefetched, to hide the memory's latency.
const LAG: usize = 8;
/// The super-k-mers that go through each step of a scatter together.
const STAGED: usize = 128;

/// Scatters the page of `bases` bases that `splitter` holds, and counts it into `fed`.
pub fn scatter<W: Word>(
    splitter: &Splitter,
    bases: usize,
    scheme: Scheme,
    buffers: &mut Buffers,
    fed: &mut Fed,
    sink: &BinSink<'_>,
) -> Result<()> {
    // In a tandem repeat the minimizer moves with every period, so the page makes many short records, nearly all the
    // same. They are counted here, and each is written once.
    if scheme.is_repetitive(splitter.count(), bases) {
        return tuned!(
            scheme,
            W,
            #[inline(always)]
            |scheme| {
                let mut all: Vec<_> = splitter.superkmers::<W>(scheme).map(|placed| placed.superkmer).collect();
                all.sort_unstable();
                all.chunk_by(|a, b| a == b)
                    .try_for_each(|same| fed.put(&same[0], same.len() as u64, scheme, buffers, sink))
            }
        );
    }
    #[cfg(target_arch = "x86_64")]
    if let Some(avx2) = Avx2::of(Simd::chosen()).filter(|_| scheme == Scheme::DEFAULT) {
        return in_lanes!(
            avx2,
            #[inline(always)]
            || in_octets(splitter, buffers, fed, sink, avx2)
        );
    }
    tuned!(
        scheme,
        W,
        #[inline(always)]
        |scheme| one_by_one::<W>(splitter, scheme, buffers, fed, sink)
    )
}

#[inline(always)]
fn one_by_one<W: Word>(
    splitter: &Splitter,
    scheme: Scheme,
    buffers: &mut Buffers,
    fed: &mut Fed,
    sink: &BinSink<'_>,
) -> Result<()> {
    let mut superkmers = splitter.superkmers::<W>(scheme);
    let mut kmers = 0;
    let mut dataset = 0u64;
    // From a position to its bin is one long chain of steps. In three short loops, the CPU overlaps many such chains.
    let mut staged = [SuperKmer::<W>::default(); STAGED];
    let mut bins = [0; STAGED + LAG];
    while superkmers.len() > 0 {
        let staged = &mut staged[..superkmers.len().min(STAGED)];
        for superkmer in &mut *staged {
            let Some(placed) = superkmers.next() else { break };
            *superkmer = placed.superkmer;
        }
        for (superkmer, bin) in staged.iter().zip(&mut bins) {
            let route = superkmer.route(scheme);
            kmers += u64::from(superkmer.span.kmers);
            dataset = dataset.wrapping_add(route.0.wrapping_mul(superkmer.span.kmers.into()));
            *bin = route.bits(0, BIN_BITS) as usize;
        }
        for &bin in &bins[..LAG] {
            buffers.prefetch(bin);
        }
        for (index, superkmer) in staged.iter().enumerate() {
            buffers.prefetch(bins[index + LAG]);
            buffers.push(bins[index], superkmer, 1, scheme, sink)?;
        }
    }
    fed.kmers += kmers;
    fed.dataset = fed.dataset.wrapping_add(dataset);
    Ok(())
}

/// The vector twin of [`one_by_one`], for the default scheme.
#[cfg(target_arch = "x86_64")]
#[inline(always)]
fn in_octets(splitter: &Splitter, buffers: &mut Buffers, fed: &mut Fed, sink: &BinSink<'_>, avx2: Avx2) -> Result<()> {
    let m = Scheme::DEFAULT.m();
    let bin_of = |key: u32| (key >> (u32::BITS - BIN_BITS)) as usize;
    let mut records = [[ShortRecord::default(); OCTET]; STAGED / OCTET];
    let mut keys = [[0; OCTET]; (STAGED + LAG) / OCTET];
    let mut kmers = [[0; OCTET]; STAGED / OCTET];
    for first in (0..splitter.count()).step_by(STAGED) {
        let count = (splitter.count() - first).min(STAGED);
        for number in 0..count.div_ceil(OCTET) {
            let placed = splitter.octet(first + number * OCTET, avx2);
            records[number] = record::write_octet(&placed);
            keys[number] = placed.route_keys().to_array();
            kmers[number] = placed.flanks.kmers().to_array();
        }
        let keys = keys.as_flattened();
        let kmers = &kmers.as_flattened()[..count];
        for &key in &keys[..LAG] {
            buffers.prefetch(bin_of(key));
        }
        let mut all_kmers = 0;
        let mut dataset = 0u64;
        for (&key, &kmers) in keys.iter().zip(kmers) {
            all_kmers += u64::from(kmers);
            dataset =
                dataset.wrapping_add(Route::from_key(u64::from(key) << u32::BITS, m).0.wrapping_mul(kmers.into()));
        }
        fed.kmers += all_kmers;
        fed.dataset = fed.dataset.wrapping_add(dataset);
        for (index, (record, &kmers)) in records.as_flattened().iter().zip(kmers).enumerate() {
            buffers.prefetch(bin_of(keys[index + LAG]));
            buffers.push_short(bin_of(keys[index]), record, kmers, sink)?;
        }
    }
    Ok(())
}
