//! The stored super-k-mers against the rule, written out on text.

use super::*;
use crate::format::record::RecordBuilder;
use crate::kmer::superkmer::Span;
use crate::kmer::word::Bases;
use fastrand::Rng;
use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

/// Some k-mers that follow one another, by the minimizer's offset in the first, with their counts.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Spelled {
    offset: u32,
    bases: Vec<u8>,
    counts: Vec<u64>,
}

/// The count of each k-mer, by the minimizer's offset in it and its bases.
type KmerCounts = BTreeMap<(u32, Vec<u8>), u64>;

/// The k-mers of stretches of some copies of one sequence, each with a few changes. The minimizer is all A.
fn related_kmers(rng: &mut Rng, scheme: Scheme, copies: usize) -> KmerCounts {
    let flank = scheme.flank() as usize;
    let ancestor: Vec<u8> = (0..2 * flank).map(|_| rng.u8(..4)).collect();
    let changes = rng.usize(1..2 * flank + 2);
    let mut kmers = KmerCounts::new();
    for _ in 0..copies {
        let mut copy = ancestor.clone();
        for _ in 0..rng.usize(..=changes).min(2 * flank) {
            copy[rng.usize(..2 * flank)] = rng.u8(..4);
        }
        let bases = [&copy[..flank], &vec![0; scheme.m() as usize], &copy[flank..]].concat();
        let first = rng.usize(..=flank) / 2;
        for start in first..=rng.usize(first..=flank).max(rng.usize(..=flank)) {
            *kmers.entry(((flank - start) as u32, bases[start..][..scheme.k() as usize].to_vec())).or_default() += 1;
        }
    }
    kmers
}

/// Joins k-mers of equal rank at every node, or with `may_join` only at some.
fn joined(kmers: &KmerCounts, rank: impl Fn(u64) -> u64, mut may_join: impl FnMut() -> bool) -> Vec<Spelled> {
    let mut paths: Vec<Spelled> = Vec::new();
    let mut ranked: Vec<_> = kmers.iter().collect();
    ranked.sort_by_key(|&((offset, bases), &count)| (Reverse(*offset), Reverse(rank(count)), bases.last()));
    for ((offset, bases), &count) in ranked {
        let overlap = &bases[..bases.len() - 1];
        let open = paths.iter_mut().filter(|path| path.offset == offset + path.counts.len() as u32);
        let before = open
            .filter(|path| path.bases.ends_with(overlap))
            .min_by_key(|path| (Reverse(rank(*path.counts.last().unwrap())), path.bases[path.counts.len() - 1]));
        match before.filter(|_| may_join()) {
            Some(path) => {
                path.bases.extend(bases.last());
                path.counts.push(count);
            }
            None => paths.push(Spelled { offset: *offset, bases: bases.clone(), counts: vec![count] }),
        }
    }
    paths
}

/// What the builder makes of these records, in its order.
fn stored<W: Word>(given: &[Spelled], scheme: Scheme) -> Result<Vec<Spelled>> {
    let mut records = RecordBuilder::new(scheme, 0, 0);
    for Spelled { offset, bases, counts } in given {
        let pack = |word: W::Wide, &base: &u8| word << 2 | W::Wide::from_u64(base.into());
        let bases = bases.iter().rev().fold(W::Wide::default(), pack);
        records
            .push_each(&SuperKmer::<W> { bases, span: Span { kmers: counts.len() as u32, offset: *offset } }, counts);
    }
    let totals = Totals::from_iter([&records.block]);
    let records = ShardRecords { payloads: &[&records.block.payload], totals, prefix: Prefix::default() };
    let params = Params::new(scheme, 0, 0.0, 0)?;
    let mut arranged = Arranged::<W>::default();
    arranged.arrange(Arranging { params: &params, records, weight: &|count| count, require: &mut |_| Ok(()) })?;
    let scanned = arranged.scanned.iter().map(|(_, superkmer)| superkmer).filter(|superkmer| superkmer.span.kmers > 0);
    let mut values = if arranged.hashed.is_empty() { &arranged.values[..] } else { &arranged.hashed_values[..] };
    let spell = |&SuperKmer { bases, span }: &SuperKmer<W>| Spelled {
        offset: span.offset,
        bases: (0..span.bases(scheme)).map(|base| bases.skip(base).low_u64() as u8 & 3).collect(),
        counts: values.split_off(..span.kmers as usize).unwrap().to_vec(),
    };
    Ok(scanned.chain(&arranged.hashed).map(spell).collect())
}

fn stored_in_any_word(given: &[Spelled], scheme: Scheme) -> Result<Vec<Spelled>> {
    with_word!(scheme.k(), W => stored::<W>(given, scheme))
}

const LENGTHS: [(u32, u32); 8] = [(31, 15), (31, 1), (21, 13), (7, 7), (8, 7), (9, 7), (40, 15), (63, 1)];

#[test]
fn the_stored_superkmers_follow_the_rule_however_the_kmers_come_cut() {
    let mut rng = Rng::with_seed(20);
    for (k, m) in LENGTHS {
        let scheme = Scheme::new(k, Some(m)).unwrap();
        for copies in [1, 2, 2, 2, 3, 3, 3, 5, 5, 10, 20, 90] {
            let kmers = related_kmers(&mut rng, scheme, copies);
            let expected = joined(&kmers, |count| count, || true);
            let mut orders = BTreeSet::new();
            for cuts_in_100 in [0, 0, 10, 100] {
                let mut given = joined(&kmers, |count| !count, || rng.u32(..100) >= cuts_in_100);
                rng.shuffle(&mut given);
                orders.insert(stored_in_any_word(&given, scheme).unwrap());
            }
            assert_eq!(orders.len(), 1, "k {k}, m {m}, {copies} copies");
            let found = orders.pop_first().unwrap();
            assert_eq!(BTreeSet::from_iter(&found), BTreeSet::from_iter(&expected), "k {k}, m {m}, {copies} copies");
            assert_eq!(found.len(), expected.len());
        }
    }
}

#[test]
fn a_kmer_that_is_there_twice_is_refused() {
    let mut rng = Rng::with_seed(21);
    for (k, m) in LENGTHS.into_iter().filter(|(k, m)| k > m) {
        let scheme = Scheme::new(k, Some(m)).unwrap();
        for copies in [1, 3, 60] {
            let kmers = related_kmers(&mut rng, scheme, copies);
            let mut given = joined(&kmers, |count| count, || true);
            let ((offset, bases), _) = kmers.into_iter().nth(rng.usize(..given.len())).unwrap();
            given.push(Spelled { offset, bases, counts: vec![1] });
            let error = stored_in_any_word(&given, scheme).unwrap_err();
            assert!(error.to_string().contains("twice"), "{error}");
        }
    }
}
