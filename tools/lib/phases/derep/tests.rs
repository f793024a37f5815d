//! Whatever way a bin's records take, its blocks are those of a plain sort.

use super::bin::{Dereplicator, TableBudget};
use super::entry::EntryBlock;
use super::input::InputBins;
use crate::engine::bins::{BIN_BITS, Buffers};
use crate::format::block::Totals;
use crate::kmer::route::Route;
use crate::kmer::superkmer::{Scheme, Span, SuperKmer};
use crate::kmer::word::{Bases, Word, with_word};
use crate::runtime::Resources;
use crate::runtime::memory::{self, MIB};
use fastrand::Rng;
use std::cmp::Reverse;
use std::collections::BTreeMap;

/// The order of a `.drp` file.
type Order<W> = (Route, Reverse<u32>, u32, <<W as Word>::Wide as Bases>::Limbs);

fn order<W: Word>(superkmer: &SuperKmer<W>, scheme: Scheme) -> Order<W> {
    (superkmer.route(scheme), Reverse(superkmer.span.kmers), superkmer.span.offset, superkmer.bases.to_limbs())
}

/// A super-k-mer of any span around the minimizer of this route. Most have one of a few strings of bases.
fn superkmer<W: Word>(route: Route, scheme: Scheme, rng: &mut Rng) -> SuperKmer<W> {
    let offset = if rng.bool() { scheme.flank() } else { rng.u32(..=scheme.flank()) };
    let span = Span { kmers: if rng.bool() { offset + 1 } else { rng.u32(1..=offset + 1) }, offset };
    let mut source = Rng::with_seed(if rng.bool() { rng.u64(..2) } else { rng.u64(..) });
    let bytes = std::array::from_fn::<u8, 32, _>(|_| source.u8(..));
    let bases = W::Wide::from_slice(&bytes[..W::Wide::BYTES]);
    let minimizer_mask = (!W::Wide::default()).first(scheme.m()) << (2 * offset);
    let minimizer = W::Wide::from_u64(route.minimizer(scheme.m())) << (2 * offset);
    SuperKmer { bases: (bases & !minimizer_mask | minimizer).first(span.bases(scheme)), span }
}

fn check<W: Word>(scheme: Scheme, rng: &mut Rng) {
    let mut records = Vec::new();
    for _ in 0..40_000 {
        let route = match rng.u32(..4) {
            // One minimizer that outgrows a small table, and some whose routes differ only in their last bits.
            0 => 5 << 54,
            1 => 5 << 54 | rng.u64(..256),
            2 => rng.u64(..3) << 54 | rng.u64(..1000) << 40,
            _ => u64::MAX - rng.u64(..1 << 54),
        };
        let count = if rng.bool() { 1 } else { rng.u64(1..) >> rng.u32(..64) | 1 };
        records.push((superkmer::<W>(Route(route), scheme, rng), count));
    }
    let mut expected = BTreeMap::new();
    for (superkmer, count) in &records {
        let total = expected.entry(order(superkmer, scheme)).or_insert(0u64);
        *total = total.saturating_add(*count);
    }

    let resources = |spool_bytes: u64| Resources {
        memory: memory::baseline() + 16 * MIB + 2 * spool_bytes,
        is_frugal: false,
        threads: 1,
        ..Resources::default()
    };
    let ways = [
        ("in memory", InputBins::new(scheme, &resources(64 * MIB))),
        ("all on disk", InputBins::new(scheme, &resources(0))),
        ("partly on disk", InputBins::unmerged(scheme, &resources(100_000))),
        ("as packed runs", InputBins::new(scheme, &resources(64 * MIB)).holding_only(30_000, &resources(0))),
        ("as runs of one load", InputBins::new(scheme, &resources(64 * MIB)).holding_only(0, &resources(0))),
    ];
    let mut first_labels = None;
    for (way, bins) in &ways {
        let sink = |bin, label, records: &[u8]| bins.push(bin, label, records);
        let mut buffers = Buffers::new(BIN_BITS, 2048);
        for (superkmer, count) in &records {
            buffers.push(superkmer.route(scheme).bits(0, BIN_BITS) as usize, superkmer, *count, scheme, &sink).unwrap();
        }
        buffers.flush(&sink).unwrap();
        let census = bins.census();
        let largest = census.iter().copied().fold(Totals::default(), Totals::max);
        for limit_bytes in [0, 2 * MIB, u64::MAX] {
            let budget = TableBudget::new::<W>(largest, limit_bytes);
            let mut dereplicator = Dereplicator::<W>::new(budget, scheme, BIN_BITS, bins.tmp_dir());
            let mut found = Vec::new();
            let mut labels = Vec::new();
            let mut keep = |block: &EntryBlock<'_, W>| {
                labels.push(block.label);
                found.extend(block.entries.iter().map(|entry| (order(&entry.superkmer(scheme), scheme), entry.count)));
                Ok(())
            };
            for bin in (0..census.len()).filter(|&bin| census[bin].records > 0) {
                dereplicator.run(bins, bin, &mut keep).unwrap();
            }
            assert!(found.into_iter().eq(expected.clone()), "{scheme:?} {way}, a table of {limit_bytes} bytes");
            assert!(*first_labels.get_or_insert(labels.clone()) == labels, "{scheme:?} {way}");
        }
    }
}

#[test]
fn the_blocks_are_those_of_a_plain_sort_wherever_the_records_wait() {
    let mut rng = Rng::with_seed(5);
    for (k, m) in [(31, 15), (31, 1), (31, 31), (31, 27), (3, 1), (13, 7), (32, 15), (63, 1), (63, 31)] {
        let scheme = Scheme::new(k, Some(m)).unwrap();
        with_word!(k, W => check::<W>(scheme, &mut rng));
    }
}
