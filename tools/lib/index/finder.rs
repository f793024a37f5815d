//! Looks up super-k-mers in batches. Each step runs over the whole batch and prefetches for the next, so that the
//! cache misses of many lookups overlap.

use super::approx::Approx;
use super::dense::Cell;
use super::exact::{Exact, Place};
use super::partition::Partition;
use super::shard::Shard;
use crate::Result;
use crate::kmer::route::Route;
use crate::kmer::superkmer::{Scheme, SuperKmer};
use crate::kmer::word::Word;

/// Enough lookups to hide the memory's latency, and few enough that what is prefetched stays in the nearest cache.
pub const BATCH: usize = 64;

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

struct Probe<'a> {
    shard: &'a Shard<'a>,
    route: Route,
    query: u32,
    cell: Cell,
}

/// One k-mer on its way through a perfect hash.
struct Task<'a, T> {
    shard: &'a Shard<'a>,
    table: &'a T,
    query: u32,
    kmer: u32,
    slot: usize,
    place: Place,
}

pub struct Finder<'a> {
    scheme: Scheme,
    probes: Vec<Probe<'a>>,
    exact: [Vec<Task<'a, Exact<'a>>>; 2],
    approx: Vec<Task<'a, Approx<'a>>>,
    matches: Vec<Match<'a>>,
}

impl<'a> Finder<'a> {
    pub fn new(scheme: Scheme) -> Self {
        Self { scheme, probes: Vec::new(), exact: Default::default(), approx: Vec::new(), matches: Vec::new() }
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
        let mut found = [0; BATCH];
        for layer in 0..layers {
            self.probes.clear();
            for (query, superkmer) in queries.iter().enumerate() {
                let route = superkmer.route(self.scheme);
                if found[query] < superkmer.span.kmers
                    && let Some(shard) = partition_of(route).shard_at(layer, route)?
                {
                    shard.dense.iter().for_each(|dense| dense.prefetch(route));
                    self.probes.push(Probe { shard, route, query: query as u32, cell: Cell::default() });
                }
            }
            let before = self.matches.len();
            self.scan(queries);
            if !self.exact[0].is_empty() {
                self.hash_exact(queries);
            }
            if !self.approx.is_empty() {
                self.hash_approx(queries);
            }
            for run in &self.matches[before..] {
                run.shard.prefetch_values(run.number);
                found[run.query as usize] += run.kmers;
            }
        }
        Ok(&mut self.matches)
    }

    /// Settles what dense tables can, and leaves tasks for the rest.
    #[inline(always)]
    fn scan<W: Word>(&mut self, queries: &[SuperKmer<W>]) {
        for probe in &mut self.probes {
            if let Some(dense) = &probe.shard.dense {
                probe.cell = dense.cell(probe.route);
            }
        }
        for &Probe { shard, route, query, cell } in &self.probes {
            let superkmer = &queries[query as usize];
            let hit = |first, kmers, number| self.matches.push(Match { shard, query, first, kmers, number });
            if let Some(dense) = &shard.dense
                && !dense.scan(cell, route, superkmer, hit)
            {
                continue;
            }
            let (slot, place) = Default::default();
            if let Some(table) = &shard.exact {
                self.exact[0].push(Task { shard, table, query, kmer: 0, slot, place });
            } else if let Some(table) = &shard.approx {
                self.approx.extend((0..superkmer.span.kmers).map(|kmer| Task {
                    shard,
                    table,
                    query,
                    kmer,
                    slot,
                    place,
                }));
            }
        }
    }

    /// A hit on a query's first k-mer mostly settles all of it. What it leaves goes k-mer by k-mer in a second round.
    #[inline(always)]
    fn hash_exact<W: Word>(&mut self, queries: &[SuperKmer<W>]) {
        let [firsts, rest] = &mut self.exact;
        locate(firsts, queries, self.scheme);
        for task in firsts.drain(..) {
            let superkmer = &queries[task.query as usize];
            let kmers = task.table.matches(task.place, superkmer, 0);
            self.matches.extend((kmers > 0).then(|| task.matched(kmers)));
            rest.extend((kmers.max(1)..superkmer.span.kmers).map(|kmer| Task { kmer, ..task }));
        }
        locate(rest, queries, self.scheme);
        let mut settled = (u32::MAX, 0);
        for task in rest.drain(..) {
            if task.query != settled.0 || task.kmer >= settled.1 {
                let kmers = task.table.matches(task.place, &queries[task.query as usize], task.kmer);
                self.matches.extend((kmers > 0).then(|| task.matched(kmers)));
                settled = (task.query, task.kmer + kmers);
            }
        }
    }

    #[inline(always)]
    fn hash_approx<W: Word>(&mut self, queries: &[SuperKmer<W>]) {
        let kmer = |task: &Task<_>| queries[task.query as usize].kmer(task.kmer, self.scheme);
        for task in &mut self.approx {
            task.slot = task.table.hash.slot(kmer(task));
            task.table.fingerprints.prefetch(task.slot);
        }
        for task in self.approx.drain(..).filter(|task| task.table.matches(task.slot, kmer(task))) {
            let Task { shard, query, kmer: first, slot, .. } = task;
            self.matches.push(Match { shard, query, first, kmers: 1, number: slot as u32 });
        }
    }
}

#[inline(always)]
fn locate<W: Word>(tasks: &mut [Task<'_, Exact<'_>>], queries: &[SuperKmer<W>], scheme: Scheme) {
    for task in tasks.iter_mut() {
        task.slot = task.table.hash.slot(queries[task.query as usize].kmer(task.kmer, scheme));
        task.table.places.prefetch(task.slot);
    }
    tasks.iter_mut().for_each(|task| task.place = task.table.place(task.slot));
    tasks.iter_mut().for_each(|task| task.place = task.table.number(task.place));
}

impl<'a> Task<'a, Exact<'a>> {
    #[inline(always)]
    fn matched(&self, kmers: u32) -> Match<'a> {
        let number = self.place.number.wrapping_add(self.shard.exact_base());
        Match { shard: self.shard, query: self.query, first: self.kmer, kmers, number }
    }
}
