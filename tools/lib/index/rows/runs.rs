//! Gives each k-mer of a shard an id. Neighbouring k-mers mostly have the same, so it is named once per run.
//!
//! Ids are given out in the order in which they first appear. A run that brings a new id therefore needs only a flag:
//! its id is the number of such runs before it. The other runs have their ids in an array.

use super::ranked::{Ones, RankedBits};
use crate::index::parts;
use crate::kmer::bits::Packed;

/// Where runs are longer than this on average, a list of their starts is far smaller than a bit per k-mer.
const LONG_RUN_KMERS: u64 = 128;

/// Where the runs start.
enum Starts<'a> {
    /// A bit for each k-mer.
    Marked(RankedBits<'a>),
    /// The first k-mer of each run.
    Listed(Packed<'a>),
}

/// The stored ids.
pub struct RunIds<'a> {
    runs: u32,
    /// The distinct ids.
    pub ids: u32,
    starts: Starts<'a>,
    /// A bit for each run, set if its id is new.
    new: RankedBits<'a>,
    repeated: Packed<'a>,
}

/// Some k-mers in a row that have one id.
#[derive(Clone, Copy)]
pub struct IdRun {
    pub id: u32,
    /// At least 1. The next k-mers may have the same id too.
    pub kmers: u32,
}

/// Some k-mers in a row that have the same samples and counts.
#[derive(Clone, Copy)]
pub struct RowRun {
    /// Stands for those samples and counts, within one shard.
    pub id: u64,
    /// At least 1. The next k-mers may have the same row too.
    pub kmers: u32,
}

/// Goes through the runs in order, which needs no search for each.
pub struct RunWalk<'r, 'a> {
    stored: &'r RunIds<'a>,
    /// The marks of the later runs, unless the starts are listed.
    marks: Ones<'a>,
    run: u32,
    /// The id of the run in hand.
    pub id: u32,
    /// The k-mer after its last. The last run has no end.
    pub end: u32,
}

impl RunWalk<'_, '_> {
    /// Moves on to the next run.
    #[inline(always)]
    pub fn advance(&mut self) {
        self.id = self.stored.id_of(self.run);
        self.run += 1;
        let next_start = match &self.stored.starts {
            Starts::Marked(_) => self.marks.next(),
            Starts::Listed(starts) => (self.run < self.stored.runs).then(|| starts.get_short(self.run as usize) as u32),
        };
        // Even in a damaged list, each run has a k-mer.
        self.end = next_start.unwrap_or(u32::MAX).max(self.end.saturating_add(1));
    }
}

/// Collects the runs of a shard.
#[derive(Default)]
pub struct RunIdsBuilder {
    kmers: u32,
    last_id: Option<u32>,
    starts: Vec<u32>,
    new_runs: Vec<u32>,
    repeated: Vec<u32>,
}

impl RunIdsBuilder {
    /// Adds the next k-mers. An id that is new must be the least that has not appeared.
    pub fn push(&mut self, run: IdRun) {
        if self.last_id != Some(run.id) {
            if run.id as usize == self.new_runs.len() {
                self.new_runs.push(self.starts.len() as u32);
            } else {
                self.repeated.push(run.id);
            }
            self.starts.push(self.kmers);
            self.last_id = Some(run.id);
        }
        self.kmers += run.kmers;
    }

    /// The payload that [`RunIds::parse`] reads.
    pub fn finish(self) -> Vec<u8> {
        let runs = self.starts.len();
        let ids = self.new_runs.len() as u64;
        let starts = if are_listed(runs as u64, self.kmers.into()) {
            Packed::encode(self.starts.into_iter().map(u64::from), self.kmers.into())
        } else {
            RankedBits::encode(self.starts, self.kmers as usize)
        };
        let new = RankedBits::encode(self.new_runs, runs);
        let repeated = Packed::encode(self.repeated.into_iter().map(u64::from), ids.saturating_sub(1));
        parts::join(&[runs as u64, ids], &[&starts, &new, &repeated])
    }
}

fn are_listed(runs: u64, kmers: u64) -> bool {
    runs * LONG_RUN_KMERS < kmers
}

impl<'a> RunIds<'a> {
    /// `None` unless `payload` has ids for this many k-mers.
    pub fn parse(payload: &'a [u8], kmers: u64) -> Option<Self> {
        let ([runs, ids], [starts, new, repeated]) = parts::split(payload)?;
        if runs > kmers || ids > runs {
            return None;
        }
        let starts = if are_listed(runs, kmers) {
            Starts::Listed(Packed::parse(starts, runs)?)
        } else {
            Starts::Marked(RankedBits::parse(starts.bytes(), kmers)?)
        };
        let new = RankedBits::parse(new.bytes(), runs)?;
        Some(Self { runs: runs as u32, ids: ids as u32, starts, new, repeated: Packed::parse(repeated, runs - ids)? })
    }

    /// Asks for the memory that [`RunIds::run`] reads first.
    #[inline(always)]
    pub fn prefetch(&self, number: u32) {
        if let Starts::Marked(marks) = &self.starts {
            marks.prefetch(number);
        }
    }

    /// The run that goes on from k-mer `number`.
    #[inline(always)]
    pub fn run(&self, number: u32) -> IdRun {
        match &self.starts {
            Starts::Marked(marks) => {
                let rank = marks.rank(number);
                IdRun { id: self.id_of(rank.ones.wrapping_sub(1)), kmers: rank.clear_for }
            }
            Starts::Listed(starts) => self.search(starts, number),
        }
    }

    /// A walk that stands at the first run.
    #[inline(always)]
    pub fn walk(&self) -> RunWalk<'_, 'a> {
        let mut marks = if let Starts::Marked(marks) = self.starts { marks } else { RankedBits::EMPTY }.ones();
        marks.next();
        let mut walk = RunWalk { stored: self, marks, run: 0, id: 0, end: 0 };
        walk.advance();
        walk
    }

    /// Finds a run by bisecting the list of starts.
    #[inline(always)]
    fn search(&self, starts: &Packed<'_>, number: u32) -> IdRun {
        let start_of = |run: u32| starts.get_short(run as usize) as u32;
        let mut run = 0;
        let mut candidates = self.runs;
        while candidates > 1 {
            let half = candidates / 2;
            run += if start_of(run + half) <= number { half } else { 0 };
            candidates -= half;
        }
        let end = if run + 1 < self.runs { start_of(run + 1) } else { u32::MAX };
        IdRun { id: self.id_of(run), kmers: end.saturating_sub(number).max(1) }
    }

    #[inline(always)]
    fn id_of(&self, run: u32) -> u32 {
        let rank = self.new.rank(run);
        let repeated = self.repeated.get_short(run.wrapping_sub(rank.ones) as usize) as u32;
        if rank.is_set { rank.ones.wrapping_sub(1) } else { repeated }
    }
}

#[test]
fn every_kmer_gets_its_id_back_from_short_runs_and_from_long_ones() {
    let mut rng = fastrand::Rng::with_seed(3);
    for longest_run in [1, 3, 40, 2000] {
        let mut builder = RunIdsBuilder::default();
        let mut ids = Vec::new();
        let mut next_id = 0;
        for _ in 0..300 {
            let run =
                IdRun { id: if rng.bool() { next_id } else { rng.u32(..=next_id) }, kmers: rng.u32(1..=longest_run) };
            next_id = next_id.max(run.id + 1);
            builder.push(run);
            ids.extend(std::iter::repeat_n(run.id, run.kmers as usize));
        }
        let payload = builder.finish();
        let stored = RunIds::parse(&payload, ids.len() as u64).unwrap();
        let mut walk = stored.walk();
        for (number, &id) in (0..).zip(&ids) {
            if number == walk.end {
                walk.advance();
            }
            assert_eq!(walk.id, id);
        }
        for number in (0..ids.len()).step_by(longest_run.div_ceil(20) as usize) {
            let run = stored.run(number as u32);
            assert!(run.kmers > 0 && ids[number..].iter().take(run.kmers as usize).all(|&id| id == run.id));
        }
    }
}
