//! Looks up super-k-mers in batches. Each step of a lookup prefetches for the next and runs some lookups ahead of
//! it, so that the cache misses overlap with each other and with the comparing.

use super::approx::Approx;
use super::dense::Cell;
use super::exact::{Exact, Place};
use super::partition::Partition;
use super::shard::Shard;
use crate::Result;
use crate::kmer::route::Route;
use crate::kmer::superkmer::{Scheme, SuperKmer};
use crate::kmer::word::Word;

/// Enough lookups that filling and draining the steps is a small part of the work.
pub const BATCH: usize = 512;
/// How many lookups lie between one step and the next: enough to hide the memory's latency.
pub const LAG: usize = 12;

const RING: usize = (2 * LAG + 1).next_power_of_two();

/// A run of k-mers of one query that the index holds under consecutive numbers.
#[derive(Clone, Copy)]
pub struct Match<'a> {
    pub shard: &'a Shard<'a>,
    /// The query's place in the batch.
    pub query: u32,
    /// The run's first k-mer in the query, and its length.
    pub first: u32,
    pub kmers: u32,
    /// The number of that k-mer in the shard.
    pub number: u32,
}

impl<'a> Match<'a> {
    #[inline(always)]
    fn new(shard: &'a Shard<'a>, query: u32, first: u32, kmers: u32, number: u32) -> Self {
        shard.prefetch_values(number);
        Self { shard, query, first, kmers, number }
    }
}

#[derive(Clone, Copy, Default)]
struct Probe<'a> {
    shard: Option<&'a Shard<'a>>,
    route: Route,
    cell: Cell,
}

/// One k-mer on its way through a perfect hash.
struct Task<'a, T> {
    shard: &'a Shard<'a>,
    table: &'a T,
    query: u32,
    kmer: u32,
    /// The k-mer's hash, and then its slot.
    slot: usize,
    place: Place,
}

pub struct Finder<'a> {
    scheme: Scheme,
    exact: [Vec<Task<'a, Exact<'a>>>; 2],
    approx: Vec<Task<'a, Approx<'a>>>,
    matches: Vec<Match<'a>>,
}

impl<'a> Finder<'a> {
    pub fn new(scheme: Scheme) -> Self {
        Self { scheme, exact: Default::default(), approx: Vec::new(), matches: Vec::new() }
    }

    /// Finds at most [`BATCH`] queries in the first `layers` layers. The matches come in no set order, with their
    /// values prefetched.
    #[inline(always)]
    pub fn find<W: Word>(
        &mut self,
        queries: &[SuperKmer<W>],
        layers: usize,
        partition_of: impl Fn(Route) -> &'a Partition,
    ) -> Result<&mut [Match<'a>]> {
        self.matches.clear();
        let mut found = [0u8; BATCH];
        for layer in 0..layers {
            let (before, mut probes) = (self.matches.len(), [Probe::default(); RING]);
            for step in 0..queries.len() + 2 * LAG {
                if let Some(superkmer) = queries.get(step) {
                    let (route, open) = (superkmer.route(self.scheme), u32::from(found[step]) < superkmer.span.kmers);
                    let shard = if open { partition_of(route).shard_at(layer, route)? } else { None };
                    shard.and_then(|shard| shard.dense.as_ref()).inspect(|dense| dense.prefetch(route));
                    (probes[step % RING].shard, probes[step % RING].route) = (shard, route);
                } else {
                    probes[step % RING].shard = None;
                }
                let probe = &mut probes[step.wrapping_sub(LAG) % RING];
                if let Some(Shard { dense: Some(dense), .. }) = probe.shard {
                    probe.cell = dense.cell(probe.route);
                }
                let query = step.wrapping_sub(2 * LAG);
                if let Probe { shard: Some(shard), route, cell } = probes[query % RING] {
                    self.scan(shard, route, cell, query as u32, &queries[query]);
                }
            }
            if !self.exact[0].is_empty() {
                self.hash_exact(queries);
            }
            if !self.approx.is_empty() {
                self.hash_approx(queries);
            }
            for run in self.matches[before..].iter().filter(|_| layer + 1 < layers) {
                found[run.query as usize] = found[run.query as usize].saturating_add(run.kmers as u8);
            }
        }
        Ok(&mut self.matches)
    }

    /// Settles a query if a dense table can, or else leaves tasks for it.
    #[inline(always)]
    fn scan<W: Word>(&mut self, shard: &'a Shard<'a>, route: Route, cell: Cell, query: u32, superkmer: &SuperKmer<W>) {
        let hit = |first, kmers, number| self.matches.push(Match::new(shard, query, first, kmers, number));
        if let Some(dense) = &shard.dense
            && !dense.scan(cell, route, superkmer, hit)
        {
            return;
        }
        let (slot, place) = Default::default();
        if let Some(table) = &shard.exact {
            self.exact[0].push(Task { shard, table, query, kmer: 0, slot, place });
        } else if let Some(table) = &shard.approx {
            self.approx.extend((0..superkmer.span.kmers).map(|kmer| Task { shard, table, query, kmer, slot, place }));
        }
    }

    /// A hit on a query's first k-mer mostly settles all of it. What it leaves goes k-mer by k-mer in a second round.
    #[inline(always)]
    fn hash_exact<W: Word>(&mut self, queries: &[SuperKmer<W>]) {
        let [tasks, later] = &mut self.exact;
        for first_round in [true, false] {
            let mut settled = (u32::MAX, 0);
            for step in 0..tasks.len() + 4 * LAG {
                let at = |lags: usize| step.wrapping_sub(lags * LAG);
                if let Some(task) = tasks.get_mut(at(0)) {
                    task.slot =
                        task.table.hash.hash(queries[task.query as usize].kmer(task.kmer, self.scheme)) as usize;
                }
                if let Some(task) = tasks.get_mut(at(1)) {
                    task.slot = task.table.hash.slot_of(task.slot as u64);
                    task.table.places.prefetch(task.slot);
                }
                if let Some(task) = tasks.get_mut(at(2)) {
                    task.place = task.table.place(task.slot);
                }
                if let Some(task) = tasks.get_mut(at(3)) {
                    task.place = task.table.number(task.place);
                }
                let Some(task) = tasks.get(at(4)).filter(|task| task.query != settled.0 || task.kmer >= settled.1)
                else {
                    continue;
                };
                let superkmer = &queries[task.query as usize];
                let kmers = task.table.matches(task.place, superkmer, task.kmer);
                if kmers > 0 {
                    let number = task.place.number.wrapping_add(task.shard.exact_base());
                    self.matches.push(Match::new(task.shard, task.query, task.kmer, kmers, number));
                }
                settled = (task.query, task.kmer + kmers);
                if first_round {
                    for kmer in kmers.max(1)..superkmer.span.kmers {
                        later.push(Task { kmer, ..*task });
                    }
                }
            }
            tasks.clear();
            std::mem::swap(tasks, later);
        }
    }

    #[inline(always)]
    fn hash_approx<W: Word>(&mut self, queries: &[SuperKmer<W>]) {
        let (tasks, kmer) =
            (&mut self.approx, |task: &Task<_>| queries[task.query as usize].kmer(task.kmer, self.scheme));
        for step in 0..tasks.len() + 4 * LAG {
            if let Some(task) = tasks.get_mut(step) {
                task.slot = task.table.hash.hash(kmer(task)) as usize;
            }
            if let Some(task) = tasks.get_mut(step.wrapping_sub(2 * LAG)) {
                task.slot = task.table.hash.slot_of(task.slot as u64);
                task.table.fingerprints.prefetch(task.slot);
            }
            if let Some(task) =
                tasks.get(step.wrapping_sub(4 * LAG)).filter(|task| task.table.matches(task.slot, kmer(task)))
            {
                self.matches.push(Match::new(task.shard, task.query, task.kmer, 1, task.slot as u32));
            }
        }
        tasks.clear();
    }
}
