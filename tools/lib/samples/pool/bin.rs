//! Pools one bin of sightings.
//!
//! Related samples mostly have the very same super-k-mers. So equal ones are found first, with a hash table, and each
//! gets one row for all who hold it. Only the distinct ones are then taken apart into k-mers.

use super::joiner::{DistinctPart, Joiner};
use super::sightings::{self, Holder};
use crate::Result;
use crate::engine::bins::Bins;
use crate::format::block::Totals;
use crate::index::rows::{CountRule, RowBuilder, RowTable, SampleCount};
use crate::kmer::route::{Prefix, Route};
use crate::kmer::simd::tuned;
use crate::kmer::superkmer::{Scheme, SuperKmer};
use crate::kmer::word::{Bases, Word};
use crate::samples::gathered::Gathered;
use std::hash::{Hash, Hasher};

/// A super-k-mer with a count. Sightings that agree in both are one part.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Key<W: Word> {
    superkmer: SuperKmer<W>,
    count: u64,
}

impl<W: Word> Hash for Key<W> {
    #[inline(always)]
    fn hash<H: Hasher>(&self, state: &mut H) {
        state.write_u64(self.superkmer.bases.hashed() ^ self.count << 8 ^ u64::from(self.superkmer.span.kmers));
    }
}

/// A sighting once its key has a number.
#[derive(Clone, Copy)]
struct Held {
    key: u32,
    holder: Holder,
}

/// A bin's distinct keys, and who holds each.
struct Grouped<W: Word> {
    keys: Vec<Key<W>>,
    /// Where each key's holders start, and then where the last end.
    starts: Vec<u32>,
    holders: Vec<Holder>,
}

/// What pooling needs besides the sightings.
pub struct Pool<'a> {
    pub scheme: Scheme,
    /// Applied to each k-mer's row, once all its sightings are added up.
    pub rule: CountRule,
    /// The rows that holders beyond the samples stand for.
    pub held_rows: &'a RowTable,
}

impl Pool<'_> {
    /// The most that [`Pool::bin`] takes for a bin with these totals, which is when no two sightings are alike.
    pub(super) fn bin_bytes<W: Word>(&self, totals: Totals) -> u64 {
        // A hash table that grows holds its old and its new slots, three for each entry.
        let key_bytes = 3 * size_of::<(Key<W>, u32)>() + size_of::<SuperKmer<W>>();
        // A row that is held stands once among the parts, and once in the result.
        let mean_row_bytes = self.held_rows.bytes() / (self.held_rows.rows() as u64).max(1);
        totals.records * ((key_bytes + size_of::<Held>()) as u64 + 2 * mean_row_bytes) + 8 * totals.kmers
    }

    /// The k-mers of a bin, or with `only` those in that range of routes.
    pub(super) fn bin<W: Word>(&self, bins: &Bins, bin: usize, only: Option<Prefix>) -> Result<Gathered<W>> {
        tuned!(
            self.scheme,
            W,
            #[inline(always)]
            |scheme| Ok(self.join(&group::<W>(bins, bin, only, scheme)?, scheme)),
        )
    }

    #[inline(always)]
    fn join<W: Word>(&self, grouped: &Grouped<W>, scheme: Scheme) -> Gathered<W> {
        let samples = self.held_rows.samples();
        let mut by_route: Vec<(Route, u32)> =
            grouped.keys.iter().map(|key| key.superkmer.route(scheme)).zip(0..).collect();
        by_route.sort_unstable_by_key(|&(route, _)| route);
        let mut gathered = Gathered::new(samples);
        let mut joiner = Joiner::new(samples, self.rule.clone());
        let mut builder = RowBuilder::new(samples, self.rule.for_parts());
        let mut part_rows = RowTable::new(samples);
        let mut parts = Vec::new();
        for minimizer in by_route.chunk_by(|a, b| a.0 == b.0) {
            parts.clear();
            part_rows.clear();
            for &(_, key) in minimizer {
                let Key { superkmer, count } = grouped.keys[key as usize];
                let holders = grouped.starts[key as usize] as usize..grouped.starts[key as usize + 1] as usize;
                for &holder in &grouped.holders[holders] {
                    match holder.checked_sub(samples) {
                        None => builder.add(SampleCount { sample: holder, count }),
                        Some(row) => builder.add_row(self.held_rows.get(row)),
                    }
                }
                parts.extend(builder.finish().map(|row| DistinctPart { superkmer, row: part_rows.push(row) }));
            }
            joiner.join(&parts, &part_rows, scheme, &mut gathered);
        }
        gathered.rows.forget();
        gathered
    }
}

/// Numbers a bin's distinct keys, and sorts the holders by key.
#[inline(always)]
fn group<W: Word>(bins: &Bins, bin: usize, only: Option<Prefix>, scheme: Scheme) -> Result<Grouped<W>> {
    let mut numbers = foldhash::HashMap::<Key<W>, u32>::default();
    let mut held = Vec::with_capacity(bins.totals(bin).records as usize);
    sightings::for_each::<W>(
        bins,
        bin,
        scheme,
        #[inline(always)]
        |sighting| {
            if only.is_none_or(|range| range.contains(sighting.superkmer.route(scheme))) {
                let next_number = numbers.len() as u32;
                let key = Key { superkmer: sighting.superkmer, count: sighting.count };
                // Most keys are known, and `get` is inlined where `entry` is not.
                let key = numbers.get(&key).copied().unwrap_or_else(|| *numbers.entry(key).or_insert(next_number));
                held.push(Held { key, holder: sighting.holder });
            }
            Ok(())
        },
    )?;
    let mut keys = vec![Key { superkmer: SuperKmer::default(), count: 0 }; numbers.len()];
    numbers.into_iter().for_each(|(key, number)| keys[number as usize] = key);

    // Each key's entry first becomes the end of its holders, and then moves back over them as they are placed.
    let mut starts = vec![0; keys.len() + 1];
    held.iter().for_each(|held| starts[held.key as usize] += 1);
    let mut holders_so_far = 0;
    for start in &mut starts {
        holders_so_far += *start;
        *start = holders_so_far;
    }
    let mut holders = vec![0; held.len()];
    for Held { key, holder } in held {
        starts[key as usize] -= 1;
        holders[starts[key as usize] as usize] = holder;
    }
    Ok(Grouped { keys, starts, holders })
}
