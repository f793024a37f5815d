//! Decides which reads match, from as few of their k-mers as will do.
//!
//! The reads of a chunk are looked up in rounds. The first takes only as many k-mers from the start of each as could
//! make it match, and the later ones go on with the reads that are still open. A read is decided once its other k-mers
//! could not change the verdict, whether they hit, miss or are no k-mers at all. So the verdicts are those of a full query.

use super::batch::RecordBatch;
use super::filter::Filter;
use super::pairing::Pairing;
use super::settings::Query;
use super::tally::Tally;
use crate::Result;
use crate::index::scanner::Scanner;
use crate::runtime::Spread;

/// The first round takes one part in this many more k-mers than a match needs, to allow for errors.
const SPARE_SHARE: usize = 4;
/// The second round goes on for this many positions: to the end of a short read, and past the errors of a long one.
const SECOND_ROUND_POSITIONS: usize = 512;
/// The first round adds about a fifth to the work on a read that it leaves open. So the rounds pay only if they spare one
/// part in this many of all positions.
const LEAST_SPARED_SHARE: usize = 4;
/// When they do not pay, this many chunks are looked up whole before they are tried again.
const CHUNKS_BETWEEN_TRIES: u32 = 15;

#[derive(Clone, Copy)]
enum Round {
    First,
    Second,
    Last,
}

/// How far the lookup of one read has come.
#[derive(Clone, Copy)]
struct Progress {
    /// The places where a k-mer could start.
    positions: usize,
    /// How many of those have been looked up, and with what result.
    done: usize,
    tally: Tally,
}

impl Progress {
    /// The position at which `round` stops.
    fn end_of(&self, round: Round, filter: &Filter) -> usize {
        let hits_needed = filter.hits_needed(self.positions as u64).clamp(1, self.positions.max(1) as u64) as usize;
        let end = match round {
            Round::First => hits_needed + hits_needed / SPARE_SHARE,
            Round::Second => 2 * self.done + SECOND_ROUND_POSITIONS,
            Round::Last => self.positions,
        };
        end.min(self.positions)
    }

    /// Whether the read matches, if the positions that remain cannot change that.
    fn verdict(&self, filter: &Filter) -> Option<bool> {
        let Tally { kmers, hits, .. } = self.tally;
        let remaining = (self.positions - self.done) as u64;
        // A query warns if it has met no k-mer at all, so a read is not left before its first.
        if kmers == 0 && remaining > 0 {
            return None;
        }
        let worst = filter.passes(Tally { kmers: kmers + remaining, hits, sum: 0 });
        let best = filter.passes(Tally { kmers: kmers + remaining, hits: hits + remaining, sum: 0 });
        (worst == best).then_some(worst)
    }
}

/// One thread's space for deciding reads.
pub struct Decider<'a> {
    /// For each record, in the order in which mates are side by side.
    progress: Vec<Progress>,
    /// The records that the next round looks up.
    open: Vec<usize>,
    /// Their bases for that round.
    stretches: RecordBatch<'a>,
    chunks_until_next_try: u32,
}

impl<'a> Decider<'a> {
    /// For chunks of about this size.
    pub fn new(chunk_bytes: usize) -> Self {
        Self {
            progress: Vec::new(),
            open: Vec::new(),
            stretches: RecordBatch::new(chunk_bytes),
            chunks_until_next_try: 0,
        }
    }

    /// Whether the next chunk, which has been loaded into `batches`, is better decided in rounds than looked up whole.
    pub fn takes(&mut self, query: &Query, batches: &[RecordBatch<'_>]) -> bool {
        let waits = self.chunks_until_next_try > 0;
        self.chunks_until_next_try -= u32::from(waits);
        // A hit within a window depends on its neighbours, and there is no room for another copy of a chromosome.
        !waits && query.index.params.layout.window <= 1 && batches.iter().all(RecordBatch::is_ordinary)
    }

    /// Fills `verdicts` for each read or pair of `batches`. Returns the tally of the k-mers that it looked up.
    pub fn decide(
        &mut self,
        query: &'a Query,
        batches: &[RecordBatch<'_>],
        scanner: &mut Scanner<'a>,
        verdicts: &mut Vec<bool>,
    ) -> Result<Tally> {
        let overlap = query.index.params.scheme.k() as usize - 1;
        let records = batches.len() * batches[0].records();
        let sequence = |number: usize| match query.pairing {
            Pairing::Files => batches[number % 2].sequences.get(number / 2),
            Pairing::Single | Pairing::Interleaved => batches[0].sequences.get(number),
        };
        let mate_bits = query.pairing.mates().ilog2();
        let positions = (0..records).map(|number| sequence(number).len().saturating_sub(overlap));
        self.progress.clear();
        self.progress.extend(positions.map(|positions| Progress { positions, done: 0, tally: Tally::default() }));
        self.open.clear();
        self.open.extend(0..records);
        verdicts.clear();
        verdicts.resize(records >> mate_bits, false);

        let mut total = Tally::default();
        for round in [Round::First, Round::Second, Round::Last] {
            self.stretches.sequences.clear();
            for &number in &self.open {
                let progress = &mut self.progress[number];
                let end = progress.end_of(round, &query.filter);
                let bases = sequence(number);
                self.stretches.sequences.push(&bases[progress.done..bases.len().min(end + overlap)]);
                progress.done = end;
            }
            self.stretches.tally(&query.index, scanner, None, Spread::OneThread)?;
            let mut tallies = self.stretches.tallies.iter();
            self.open.retain(|&number| {
                let tally = *tallies.next().expect("each open record has a stretch");
                total.add(tally);
                self.progress[number].tally.add(tally);
                let verdict = self.progress[number].verdict(&query.filter);
                verdicts[number >> mate_bits] |= verdict == Some(true);
                verdict.is_none()
            });
            // A read need not go on once its mate has matched.
            self.open.retain(|&number| !verdicts[number >> mate_bits]);
        }

        let positions: usize = self.progress.iter().map(|progress| progress.positions).sum();
        let done: usize = self.progress.iter().map(|progress| progress.done).sum();
        if (positions - done) * LEAST_SPARED_SHARE < positions {
            self.chunks_until_next_try = CHUNKS_BETWEEN_TRIES;
        }
        Ok(total)
    }
}
