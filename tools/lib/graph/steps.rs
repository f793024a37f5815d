//! Takes an input through the steps: all that are left, or with `--partial` only the next.

use super::budget::{self, Budget, MOST_LINK_BYTES, Needs};
use super::carry::MOST_CARRIED_BYTES;
use super::compress::TextOutput;
use super::cut::{self, Cut};
use super::deal::Dealer;
use super::homes::Homes;
use super::input::GraphInput;
use super::order::{self, Finished};
use super::ranges::{self, Origin, Received, Stage};
use super::router::{Course, FINISHED, LEFT_OVER, Router, SHELF_BITS, WAITING};
use super::sets::SampleSets;
use super::settings::{GraphFormat, Stitch};
use super::shelves::{Pages, ShelfBits, Shelves};
use super::text::Graph;
use super::{join, links};
use crate::engine::written;
use crate::error::Context;
use crate::format::block::Totals;
use crate::format::writer::{Destination, Target};
use crate::format::{Header, Params, Phase, damaged};
use crate::kmer::word::Word;
use crate::runtime::output::Output;
use crate::runtime::report::{Outcome, fields};
use crate::runtime::spool::Spool;
use crate::runtime::{Resources, memory};
use crate::{Error, Result};
use serde_json::json;

/// One run, or one plan.
pub struct StitchRun<'a> {
    job: &'a Stitch,
    resources: &'a Resources,
    /// A plan reads the input, and stops.
    only_plans: bool,
    header: Header,
    budget: Budget,
    pages: Pages,
    sets: Option<SampleSets>,
}

impl<'a> StitchRun<'a> {
    /// Refuses settings that do not go with this input.
    pub fn new(job: &'a Stitch, input: &GraphInput, only_plans: bool, resources: &'a Resources) -> Result<Self> {
        let header = input.header;
        if input.stage.strings.is_some_and(|strings| strings != job.format.strings()) && !job.partial {
            return Err(Error::failure(format!(
                "{}: these files were cut for another --format; give --format simplitigs to every step or to none",
                job.name
            )));
        }
        let budget = Budget::new(if job.partial { 1 << header.params.partition_bits } else { 0 }, resources);
        // A budget that no input fits in is refused only when the input has told what would do.
        let keeps_records = !only_plans && resources.admit(budget.plan(Needs::default())).is_ok();
        let pages = Pages::new(budget.page_bytes, keeps_records.then_some(budget.shelved_bytes()), &resources.tmp_dir);
        let names = job.samples.as_ref().map(|_| input.sample_names()).transpose()?;
        let sets = names.map(|names| SampleSets::new(names, budget.set_bytes()));
        Ok(Self { job, resources, only_plans, header, budget, pages, sets })
    }

    /// Does every step that is left, and writes the graph.
    pub fn whole<W: Word>(&self, mut input: GraphInput) -> Result<Outcome> {
        let create = |path| TextOutput::create(path, self.budget.threads);
        let out = (!self.only_plans).then(|| create(self.job.output.as_deref())).transpose()?;
        let table_path = self.job.samples.as_deref().filter(|_| !self.only_plans);
        let mut table = table_path.map(|path| create(Some(path))).transpose()?;
        input.expect_whole_index()?;

        let mut outcome = Outcome { parameters: self.header.params.describe(Phase::Compact), ..Outcome::default() };
        let parked = Spool::new(if self.only_plans { 0 } else { self.budget.parked_bytes() }, &self.resources.tmp_dir);
        let shelves = Shelves::new(FINISHED.end, &self.pages);
        let mut routers = self.routers(&shelves, join::first_course(), Some(&parked));
        let received = if self.header.phase == Phase::Patches {
            self.read_patches::<W>(&mut input, &shelves, &mut routers, &mut outcome)?
        } else {
            let homes = Homes::in_order(SHELF_BITS, self.budget.threads);
            let (received, kmers) = self.read_fragments::<W>(&mut input, &shelves, homes, &mut outcome)?;
            // The shelves for waiting at junctions are still those of the homes.
            routers.iter_mut().for_each(|router| router.course = router.course.over());
            self.cut::<W>(&shelves, homes, kmers, &mut routers, &mut outcome)?;
            received
        };
        let Some(mut out) = out else { return Ok(outcome) };

        outcome.stage("join", || {
            let progress = self.resources.progress("join", Some(shelves.sum(WAITING.start..LEFT_OVER.end).records));
            join::passes::<W>(&shelves, &mut routers, self.budget.work_bytes(), &progress).at(&self.job.name)?;
            routers.into_iter().try_for_each(|router| router.filer.finish())
        })?;
        memory::release_freed();
        let finished = Finished::new(&shelves, self.header.params.scheme.k());
        let links = match self.job.has_links() {
            true => Some(outcome.stage("link", || links::find::<W>(&finished, &self.pages, &self.budget))?),
            false => None,
        };
        let set_rows = self.sets.as_ref().zip(table.as_mut()).map(|(sets, table)| sets.write(table)).transpose()?;
        let graph = Graph {
            finished: &finished,
            parked: &parked,
            links: links.as_ref(),
            set_rows: set_rows.as_deref(),
            is_gfa: self.job.format == GraphFormat::Gfa,
        };
        let progress = self.resources.progress("write", Some(finished.count()));
        let written = outcome.stage("write", || graph.write::<W>(&mut out, &self.budget, &progress))?;
        if written.kmers != received.kmers {
            let cause = format!("the graph has {} k-mers where the input had {}", written.kmers, received.kmers);
            return Err(damaged(cause).at(&self.job.name));
        }
        outcome.output = fields(written);
        let outputs = [Some(out), table].into_iter().flatten().map(TextOutput::finish);
        Output::commit_all(outputs.collect::<Result<Vec<_>>>()?)?;
        Ok(outcome)
    }

    /// Does the next step, and writes a section for every range.
    pub fn partial<W: Word>(&self, mut input: GraphInput) -> Result<Outcome> {
        let destination = Destination::new(self.job.output.as_deref());
        let target = (!self.only_plans).then(|| Target::create(&destination)).transpose()?;
        let mut outcome = Outcome::default();
        let range_bits = self.header.params.partition_bits;
        let by_range = ShelfBits { skip: 0, bits: range_bits };
        let within_range = ShelfBits { skip: range_bits, bits: SHELF_BITS };
        let onward = Shelves::new(1 << range_bits, &self.pages);
        let own = Shelves::new(WAITING.end, &self.pages);
        let mut stage = input.stage;
        let received = match self.header.phase {
            Phase::Fragments => {
                let homes = Homes::hashed(within_range);
                let (received, kmers) = self.read_fragments::<W>(&mut input, &own, homes, &mut outcome)?;
                stage = Stage { strings: Some(self.job.format.strings()), round: 0 };
                let mut routers = self.routers(&onward, Course::new(0, by_range), None);
                self.cut::<W>(&own, homes, kmers, &mut routers, &mut outcome)?;
                routers.into_iter().try_for_each(|router| router.filer.finish())?;
                received
            }
            Phase::Patches => {
                let mut routers = self.routers(&own, Course::new(stage.round.into(), within_range), None);
                let received = self.read_patches::<W>(&mut input, &own, &mut routers, &mut outcome)?;
                stage.round = stage.round.wrapping_add(1);
                routers = self.routers(&onward, Course::new(stage.round.into(), by_range), None);
                if !self.only_plans {
                    let progress = self.resources.progress("join", Some(own.sum(WAITING).records));
                    outcome
                        .stage("join", || join::round::<W>(&own, &mut routers, self.budget.work_bytes(), &progress))?;
                }
                routers.into_iter().try_for_each(|router| router.filer.finish())?;
                received
            }
            _ => self.read_fragments::<W>(&mut input, &onward, Homes::hashed(by_range), &mut outcome)?.0,
        };
        let Some(mut target) = target else { return Ok(outcome) };
        let phase = if stage.strings.is_some() { Phase::Patches } else { Phase::Fragments };
        let header =
            Header { phase, params: Params { version: ranges::VERSION, ..self.header.params }, partition: None };
        let origin = Origin { stage, sources: ranges::as_runs(&received.ranges), kmers: received.kmers };
        outcome.stage("write", || ranges::write(&onward, header, &origin, received.dataset, &mut target))?;
        Ok(written(outcome, target.header(), target.commit([])?))
    }

    fn routers<'b>(&self, shelves: &'b Shelves<'b>, course: Course, parked: Option<&'b Spool>) -> Vec<Router<'b>> {
        let k = self.header.params.scheme.k();
        (0..self.budget.threads).map(|_| Router::new(shelves.filer(), course, parked, k)).collect()
    }

    /// Deals the input. Returns what it was, and the k-mers that the cut will count.
    fn read_fragments<W: Word>(
        &self,
        input: &mut GraphInput,
        dealt: &Shelves<'_>,
        homes: Homes,
        outcome: &mut Outcome,
    ) -> Result<(Received, u64)> {
        let scheme = self.header.params.scheme;
        let mut dealers: Vec<_> = (0..self.budget.threads).map(|_| Dealer::new(dealt.filer(), homes, scheme)).collect();
        outcome.stage("deal", || input.deal::<W>(&mut dealers, self.sets.as_ref(), self.resources))?;
        dealers.iter_mut().try_for_each(|dealer| dealer.filer.flush(dealt.all()))?;
        let received = input.finish(!self.job.partial, dealers.iter().map(|dealer| dealer.kmers).sum())?;
        let will_cut = !self.job.partial || self.header.phase == Phase::Fragments;
        let mut needs = Needs::default();
        for shelf in 0..1 << homes.shelf_bits.bits {
            let visitors: u64 = dealers.iter().map(|dealer| dealer.due_visitors[shelf]).sum();
            let with_visitors = |visitor_bytes: usize| {
                let payload_bytes = visitors * visitor_bytes as u64;
                let mut totals = dealt.totals(shelf);
                totals.add(Totals { blocks: 0, records: visitors, kmers: visitors, payload_bytes });
                totals
            };
            // A carried patch takes the room that its fragments have left, but links need more.
            needs.records.add(with_visitors(if self.job.has_links() { W::BYTES } else { 0 }));
            if will_cut {
                let fullest = with_visitors(MOST_CARRIED_BYTES);
                needs.most_work_bytes = needs.most_work_bytes.max(cut::most_bytes::<W>(fullest));
                needs.usual_work_bytes = needs.usual_work_bytes.max(cut::usual_bytes::<W>(fullest));
            }
        }
        self.admit(needs, input, &received, outcome).map(|()| (received, needs.records.kmers))
    }

    fn read_patches<W: Word>(
        &self,
        input: &mut GraphInput,
        shelves: &Shelves<'_>,
        routers: &mut [Router<'_>],
        outcome: &mut Outcome,
    ) -> Result<Received> {
        outcome.stage("read", || input.route::<W>(routers))?;
        routers.iter_mut().try_for_each(|router| router.filer.flush(shelves.all()))?;
        let received = input.finish(!self.job.partial, 0)?;
        let mut records = shelves.sum(shelves.all());
        // Joining fits in any room. Writing takes a shelf of unitigs, and at most each patch becomes one of those.
        let unitig_bytes = records.payload_bytes + records.records * (order::BYTES_PER_UNITIG + MOST_LINK_BYTES);
        let most_work_bytes = if self.job.partial { 0 } else { unitig_bytes >> SHELF_BITS };
        records.kmers = if self.job.partial { 0 } else { received.kmers };
        let needs =
            Needs { records, most_work_bytes, usual_work_bytes: unitig_bytes >> SHELF_BITS, ..Needs::default() };
        self.admit(needs, input, &received, outcome).map(|()| received)
    }

    /// Makes the plan, and refuses to run in a budget that is too small for it.
    fn admit(&self, mut needs: Needs, input: &GraphInput, received: &Received, outcome: &mut Outcome) -> Result<()> {
        let block_bytes = input.largest_bytes()?;
        needs.most_work_bytes = needs.most_work_bytes.max(block_bytes);
        needs.usual_work_bytes = needs.usual_work_bytes.max(block_bytes);
        needs.set_bytes = self.sets.as_ref().map_or(0, SampleSets::bytes);
        if !self.job.partial {
            needs.tangle_bytes =
                budget::tangle_bytes(received.kmers, self.header.params.scheme.k(), self.job.has_links());
        }
        outcome.plan = self.budget.plan(needs);
        outcome.input = fields(json!({ "kmers": received.kmers, "records": needs.records.records }));
        if self.only_plans { Ok(()) } else { self.resources.admit(outcome.plan).map(drop) }
    }

    fn cut<W: Word>(
        &self,
        dealt: &Shelves<'_>,
        homes: Homes,
        kmers: u64,
        routers: &mut [Router<'_>],
        outcome: &mut Outcome,
    ) -> Result<()> {
        if self.only_plans {
            return Ok(());
        }
        let cut = Cut {
            dealt,
            homes,
            strings: self.job.format.strings(),
            scheme: self.header.params.scheme,
            work_bytes: self.budget.work_bytes(),
            progress: &self.resources.progress("cut", Some(kmers)),
        };
        outcome.stage("cut", || cut.run::<W>(routers)).at(&self.job.name)?;
        memory::release_freed();
        Ok(())
    }
}
