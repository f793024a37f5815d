//! Looks up super-k-mers in batches. Each step of a lookup prefetches for the next and runs some lookups ahead of
//! it, so that the cache misses overlap with each other and with the comparing.

mod dense;
#[cfg(target_arch = "x86_64")]
pub mod octets;
#[cfg(target_arch = "x86_64")]
pub mod short_probe;

use super::approx::Approx;
use super::dense::v1::{CellV1, DenseV1};
use super::exact::{Exact, Place};
use super::partition::Partition;
use super::shard::Shard;
use crate::Result;
use crate::kmer::route::Route;
use crate::kmer::superkmer::{Probe, Scheme, SuperKmer};
use crate::kmer::word::Word;
use dense::DenseSearch;

/// Enough lookups that filling and draining the steps is a small part of the work.
pub const BATCH: usize = 512;
/// How many lookups lie between one step and the next: enough to hide the memory's latency.
const LAG: usize = 12;
/// A perfect hash takes each step for this many k-mers before the next step, which hides the latency as well.
const HASHED_AT_ONCE: usize = 4 * LAG;

/// A run of k-mers of one probe that the index holds under consecutive numbers.
#[derive(Clone, Copy)]
pub struct Match<'a> {
    pub shard: &'a Shard<'a>,
    /// The probe's tag, its place in a [`Finder`]'s batch, and its k-mers.
    pub tag: u64,
    pub probe: u16,
    pub of: u8,
    /// The run's first k-mer in the probe, and its length.
    pub first: u8,
    pub kmers: u32,
    /// The number of that k-mer in the shard.
    pub number: u32,
}

/// The matches of a batch.
struct Matches<'a> {
    list: Vec<Match<'a>>,
}

impl<'a> Matches<'a> {
    /// Adds a run of `probe`, which is number `index` of the batch. The other arguments are the fields of a [`Match`].
    #[inline(always)]
    fn push<W: Word>(
        &mut self,
        shard: &'a Shard<'a>,
        index: u16,
        probe: &Probe<W>,
        first: u32,
        kmers: u32,
        number: u32,
    ) {
        let of = probe.span().kmers as u8;
        self.list.push(Match { shard, tag: probe.tag(), probe: index, of, first: first as u8, kmers, number });
    }
}

/// A probe on its way through a dense table of format version 1.
#[derive(Clone, Copy)]
struct Scan<'a> {
    shard: &'a Shard<'a>,
    dense: &'a DenseV1<'a>,
    probe: u16,
    cell: CellV1,
}

/// One k-mer on its way through a perfect hash.
struct Task<'a, T> {
    shard: &'a Shard<'a>,
    table: &'a T,
    probe: u16,
    kmer: u32,
    /// The k-mer's hash, and then its slot.
    slot: u64,
    place: Place,
}

/// The shard that the last probe led to, and its routes, so that the next one need not look for it again.
#[derive(Clone, Copy)]
struct LastShard<'a> {
    shard: &'a Shard<'a>,
    first_route: u64,
    later_routes: u64,
}

/// One thread's space for lookups.
pub struct Finder<'a> {
    scheme: Scheme,
    dense: DenseSearch<'a>,
    scans: Vec<Scan<'a>>,
    /// The probes that a perfect hash must settle.
    hashed: Vec<(&'a Shard<'a>, u16)>,
    exact: [Vec<Task<'a, Exact<'a>>>; 2],
    approx: Vec<Task<'a, Approx<'a>>>,
    matches: Matches<'a>,
}

impl<'a> Finder<'a> {
    /// A finder for an index with this scheme.
    pub fn new(scheme: Scheme) -> Self {
        Self {
            scheme,
            dense: DenseSearch::default(),
            scans: Vec::new(),
            hashed: Vec::new(),
            exact: Default::default(),
            approx: Vec::new(),
            matches: Matches { list: Vec::new() },
        }
    }

    /// Finds at most [`BATCH`] probes in the first `layers` layers. It is fastest if those of a shard come together.
    /// The matches come in no set order.
    #[inline(always)]
    pub fn find<W: Word>(
        &mut self,
        probes: &[Probe<W>],
        layers: usize,
        partition_of: impl Fn(Route) -> &'a Partition,
    ) -> Result<&[Match<'a>]> {
        self.matches.list.clear();
        // A batch that met damage has left these behind.
        self.hashed.clear();
        let mut found = [0u8; BATCH];
        for layer in 0..layers {
            let earlier_matches = self.matches.list.len();
            let mut last: Option<LastShard<'_>> = None;
            self.dense.clear();
            self.scans.clear();
            for ((index, probe), &found) in (0..).zip(probes).zip(&found) {
                let shard = match last {
                    _ if u32::from(found) >= probe.span().kmers => continue,
                    Some(last) if probe.route.0.wrapping_sub(last.first_route) <= last.later_routes => last.shard,
                    _ => {
                        let Some(shard) = partition_of(probe.route).shard_at(layer, probe.route)? else { continue };
                        let first_route = shard.prefix.first().0;
                        last = Some(LastShard { shard, first_route, later_routes: !0 >> shard.prefix.bits });
                        shard
                    }
                };
                if let Some(dense) = &shard.dense {
                    self.dense.add(shard, dense, index, probe.route);
                } else if let Some(dense) = &shard.dense_v1 {
                    dense.prefetch(probe.route);
                    self.scans.push(Scan { shard, dense, probe: index, cell: CellV1::default() });
                } else {
                    self.hashed.push((shard, index));
                }
            }
            self.dense.run(probes, self.scheme, &mut self.matches);
            self.scan(probes);
            if !self.hashed.is_empty() {
                self.hash(probes);
            }
            for run in self.matches.list[earlier_matches..].iter().take_while(|_| layer + 1 < layers) {
                found[run.probe as usize] = found[run.probe as usize].saturating_add(run.kmers as u8);
            }
        }
        Ok(&self.matches.list)
    }

    /// Settles what dense tables of format version 1 can.
    #[inline(always)]
    fn scan<W: Word>(&mut self, probes: &[Probe<W>]) {
        let scans = &mut self.scans[..];
        let matches = &mut self.matches;
        for step in 0..scans.len() + LAG {
            if let Some(scan) = scans.get_mut(step) {
                scan.cell = scan.dense.cell(probes[scan.probe as usize].route);
            }
            if let Some(&Scan { shard, dense, probe: index, ref cell }) = scans.get(step.wrapping_sub(LAG)) {
                let probe = &probes[index as usize];
                if dense.scan(
                    cell,
                    probe,
                    #[inline(always)]
                    |first, kmers, number| matches.push(shard, index, probe, first, kmers, number),
                ) {
                    self.hashed.push((shard, index));
                }
            }
        }
    }

    /// Settles the probes that need a perfect hash.
    #[inline(always)]
    fn hash<W: Word>(&mut self, probes: &[Probe<W>]) {
        let mut superkmers = vec![SuperKmer::default(); probes.len()];
        for (shard, probe) in self.hashed.drain(..) {
            let superkmer = probes[probe as usize].superkmer(self.scheme);
            let slot = 0;
            let place = Place::default();
            superkmers[probe as usize] = superkmer;
            if let Some(table) = &shard.exact {
                self.exact[0].push(Task { shard, table, probe, kmer: 0, slot, place });
            } else if let Some(table) = &shard.approx {
                self.approx.extend((0..superkmer.span.kmers).map(|kmer| Task {
                    shard,
                    table,
                    probe,
                    kmer,
                    slot,
                    place,
                }));
            }
        }
        self.hash_exact(probes, &superkmers);
        self.hash_approx(probes, &superkmers);
    }

    /// A hit on a probe's first k-mer mostly settles all of it. What it leaves goes k-mer by k-mer in a second round.
    #[inline(always)]
    fn hash_exact<W: Word>(&mut self, probes: &[Probe<W>], superkmers: &[SuperKmer<W>]) {
        let [tasks, later] = &mut self.exact;
        for first_round in [true, false] {
            // The last probe that was compared, and its first k-mer that is still open.
            let mut last_probe = u16::MAX;
            let mut first_open_kmer = 0;
            // Here the steps are many and short, and a loop for each costs less than interleaving them.
            for some in tasks.chunks_mut(HASHED_AT_ONCE) {
                for task in some.iter_mut() {
                    task.slot = task.table.hash.hash(superkmers[task.probe as usize].kmer(task.kmer, self.scheme));
                }
                for task in some.iter_mut() {
                    task.slot = task.table.hash.slot_of(task.slot) as u64;
                    task.table.places.prefetch(task.slot as usize);
                }
                for task in some.iter_mut() {
                    task.place = task.table.place(task.slot as usize);
                }
                for task in some.iter_mut() {
                    task.place = task.table.number(task.place);
                }
                for task in some.iter() {
                    if task.probe == last_probe && task.kmer < first_open_kmer {
                        continue;
                    }
                    let superkmer = &superkmers[task.probe as usize];
                    let kmers = task.table.matches(task.place, superkmer, task.kmer);
                    if kmers > 0 {
                        let number = task.place.number.wrapping_add(task.shard.exact_base());
                        let probe = &probes[task.probe as usize];
                        self.matches.push(task.shard, task.probe, probe, task.kmer, kmers, number);
                    }
                    last_probe = task.probe;
                    first_open_kmer = task.kmer + kmers;
                    if first_round {
                        for kmer in kmers.max(1)..superkmer.span.kmers {
                            later.push(Task { kmer, ..*task });
                        }
                    }
                }
            }
            tasks.clear();
            std::mem::swap(tasks, later);
        }
    }

    #[inline(always)]
    fn hash_approx<W: Word>(&mut self, probes: &[Probe<W>], superkmers: &[SuperKmer<W>]) {
        let kmer = |task: &Task<_>| superkmers[task.probe as usize].kmer(task.kmer, self.scheme);
        for some in self.approx.chunks_mut(HASHED_AT_ONCE) {
            for task in some.iter_mut() {
                task.slot = task.table.hash.hash(kmer(task));
            }
            for task in some.iter_mut() {
                task.slot = task.table.hash.slot_of(task.slot) as u64;
                task.table.fingerprints.prefetch(task.slot as usize);
            }
            for task in some.iter() {
                if task.table.matches(task.slot as usize, kmer(task)) {
                    let probe = &probes[task.probe as usize];
                    self.matches.push(task.shard, task.probe, probe, task.kmer, 1, task.slot as u32);
                }
            }
        }
        self.approx.clear();
    }
}
