//! The second step: settles every node, a wave of shelves at a time, and turns the fragments into patches.
//!
//! Each shelf is sorted into groups of homes, and each group is cut into [segments](super::segments). After this step
//! no branch is left to find: every open end of a patch has exactly one partner.

use super::crew::share_shelves;
use super::groups::{Groups, group_count};
use super::homes::Homes;
use super::meetings::Strings;
use super::router::Router;
use super::segments::{Cutter, Group};
use super::shelves::Shelves;
use super::survey::Survey;
use super::waves::crew_for;
use crate::format::block::Totals;
use crate::kmer::simd::tuned;
use crate::kmer::superkmer::Scheme;
use crate::kmer::word::Word;
use crate::runtime::progress::Progress;
use crate::{Error, Result};

/// The homes of a shelf are cut in groups of about this many k-mers, whose tables fit in a core's nearest caches.
const KMERS_PER_GROUP: u64 = 4096;
/// Offsets into a shelf's records, and the numbers of its segments' ends, have 32 bits.
const MOST_ITEMS: u64 = 1 << 31;

/// The most memory that cutting a shelf can take, which it does if it is one group and every node is shared.
pub fn most_bytes<W: Word>(shelf: Totals) -> u64 {
    Groups::bytes_for(shelf) + Cutter::<W>::bytes_for(shelf, shelf.kmers)
}

/// The memory that cutting a shelf takes when few of its nodes are branches.
pub fn usual_bytes<W: Word>(shelf: Totals) -> u64 {
    Groups::bytes_for(shelf) + Cutter::<W>::bytes_for(shelf, shelf.kmers.min(shelf.records + shelf.kmers / 8))
}

/// The settings of a cut.
pub struct Cut<'a> {
    /// The fragments and stubs. If there are several waves, the routers must file onto these shelves too.
    pub dealt: &'a Shelves<'a>,
    /// How they were dealt.
    pub homes: Homes,
    /// Where strings go on through a node.
    pub strings: Strings,
    /// The lengths of a k-mer and of its minimizer.
    pub scheme: Scheme,
    /// The most that all threads may take.
    pub work_bytes: u64,
    /// Counts the k-mers of the shelves.
    pub progress: &'a Progress,
}

/// One thread's working space.
struct Worker<'a, 'b, W: Word> {
    router: &'a mut Router<'b>,
    /// For each group of homes its fragments, and then its visitors. Kept apart, they make branches easy to foresee.
    groups: Groups,
    survey: Survey<W>,
    cutter: Cutter<W>,
}

impl<W: Word> Worker<'_, '_, W> {
    fn free_space(&mut self, strings: Strings) {
        self.groups = Groups::default();
        self.cutter = Cutter::new(strings);
    }
}

impl Cut<'_> {
    /// Cuts and empties the shelves. Those too large for one thread's share of the memory are cut one at a time.
    pub fn run<W: Word>(&self, routers: &mut [Router<'_>]) -> Result<()> {
        let thread_bytes = self.work_bytes / routers.len() as u64;
        let new = |router| Worker::<W> {
            router,
            groups: Groups::default(),
            survey: Survey::of_shelves(),
            cutter: Cutter::new(self.strings),
        };
        let mut workers: Vec<_> = routers.iter_mut().map(new).collect();
        let threads = workers.len();
        let cut = |worker: &mut Worker<'_, '_, W>, shelf| {
            self.dealt.read_ahead(shelf + threads);
            self.cut_shelf(worker, shelf)
        };
        for wave in self.homes.waves.all() {
            // Nothing is carried to the first wave. If it is the only one, the routers have other shelves.
            if wave.start > 0 {
                workers.iter_mut().try_for_each(|worker| worker.router.filer.flush(wave.clone()))?;
            }
            let records = self.dealt.sum(wave.clone()).records;
            let (small, large): (Vec<_>, Vec<_>) =
                wave.partition(|&shelf| most_bytes::<W>(self.dealt.totals(shelf)) <= thread_bytes);
            share_shelves(crew_for(&mut workers, records), &mut small.into_iter(), &cut)?;
            if !large.is_empty() {
                workers.iter_mut().for_each(|worker| worker.free_space(self.strings));
                share_shelves(&mut workers[..1], &mut large.into_iter(), &cut)?;
                workers[0].free_space(self.strings);
            }
        }
        Ok(())
    }

    fn cut_shelf<W: Word>(&self, worker: &mut Worker<'_, '_, W>, shelf: usize) -> Result<()> {
        let totals = self.dealt.totals(shelf);
        if totals.payload_bytes.max(totals.kmers) >= MOST_ITEMS {
            return Err(Error::failure("too many k-mers share a few minimizers; build with a larger -m"));
        }
        let Worker { router, groups, survey, cutter } = worker;
        let homes = self.homes;
        let group_count = group_count(totals.kmers, KMERS_PER_GROUP);
        let group_bits = homes.group_bits(group_count);
        groups.reset(2 * group_count, totals);
        self.dealt.read(shelf, |page| {
            groups.append(page);
            for (outline, home) in survey.page(page, homes, self.scheme)? {
                groups.label(2 * group_bits.of(home) + usize::from(outline.is_visitor), outline.bytes.into());
            }
            Ok(())
        })?;
        self.dealt.clear(shelf);
        self.progress.advance(totals.kmers);
        tuned!(
            self.scheme,
            W,
            #[inline(always)]
            |scheme| {
                groups.sort();
                for number in 0..group_count {
                    let fragments = groups.range(2 * number);
                    let visitors = groups.range(2 * number + 1);
                    cutter.cut(Group { records: groups.sorted(), fragments, visitors }, router, homes, scheme)?;
                }
                Ok(())
            },
        )
    }
}
