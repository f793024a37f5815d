//! Drives the phases that need a whole partition in memory, with as many at once as the budget allows.
//!
//! What a partition needs is known only as its work goes on. So the work asks its [`Site`] before each stage, and the
//! site asks a gate that all workers share. If the memory is in use, the work starts again when enough is free. With
//! fewer partitions than threads, each partition is spread over several. A plan is the same run, stopped in each
//! partition once its need is known.

use crate::engine::Step;
use crate::format::block::Totals;
use crate::format::reader::Sections;
use crate::format::roster::Roster;
use crate::format::source::Source;
use crate::format::store::{Store, Stored};
use crate::format::{Block, Header, Item, Phase, Sink};
use crate::runtime::gate::{Gate, Lease};
use crate::runtime::memory::{self, MIB};
use crate::runtime::output::Output;
use crate::runtime::pipeline::{Pipeline, Weigh};
use crate::runtime::report::Plan;
use crate::runtime::{Resources, Spread, lock};
use crate::{Result, format::header::MAX_PARTITION_BITS};
use std::sync::Mutex;

/// The output of each worker but one that may wait for its turn.
const BACKLOG_BYTES: u64 = 2 * MIB;
/// An idle thread still holds what its heap retains, so each after the first needs this much of the budget.
pub const BYTES_PER_THREAD: u64 = 16 * MIB;
/// Kept back for the buffers of the input and the output, which matter at the least budget.
pub const RESERVE_BYTES: u64 = MIB;
/// One part in this many of the budget holds partitions that wait to be worked on or written. The rest go to disk.
pub const WAITING_SHARE: u64 = 8;

/// The allocator holds a little more than it is asked for: about one part in this many.
const ALLOCATOR_SHARE: u64 = 12;
/// The heaps of a job's threads keep up to one part in this many of what a stage frees.
const RETAINED_SHARE: u64 = 5;
/// No thread's heap keeps more than this, which is the allocator's threshold for giving memory back.
const MOST_RETAINED_BYTES: u64 = 2 * MIB;
/// Threads that race may cut a graph a little more from one run to the next: by less than one part in this many.
const RACE_SHARE: u64 = 64;
/// With less room than this the fixed costs are most of the need, and smaller partitions would be no cure.
const LEAST_ROOM_FOR_A_CURE: u64 = 8 * MIB;

/// What the work on one partition starts from.
pub struct PartitionInput<T> {
    /// The header of the section that it comes from.
    pub header: Header,
    /// The dataset id, which passes on to the output.
    pub dataset: u64,
    /// The size of the input, from which its memory is guessed.
    pub totals: Totals,
    /// The blocks, or whatever else the work reads.
    pub input: T,
}

/// The memory and the threads that the work on one partition is given.
pub struct Site<'a, 'b> {
    lease: &'a mut Lease<'b>,
    /// The bytes that the job holds apart from the stage in hand.
    pub held: u64,
    /// The bytes of the input that came back from disk.
    loaded: u64,
    /// A job that needs more bytes than this outgrows the holes that the job before left in the heap, so they are given
    /// back.
    outgrows: u64,
    /// Whether the work may use more threads than its own.
    pub spread: Spread,
    /// The threads that work on this partition.
    pub threads: usize,
    /// For `--plan`: the job stops, with no blocks, once it knows what it needs.
    pub sizing: bool,
}

impl Site<'_, '_> {
    /// Asks for the memory of the next stage, before it is taken.
    pub fn require(&mut self, bytes: u64) -> Result<()> {
        crate::runtime::call::check_cancelled()?;
        let retained = (bytes / RETAINED_SHARE).min(self.threads as u64 * MOST_RETAINED_BYTES);
        let need = with_slack(self.held + bytes) + retained;
        if need > self.outgrows {
            self.outgrows = u64::MAX;
            memory::release_freed();
        }
        self.lease.require(need)
    }

    /// The blocks of a partition, read back if they were on disk.
    pub fn load<T>(
        &mut self,
        store: &Store,
        stored: &[Stored],
        work: impl FnOnce(&mut Self, &[&Block]) -> Result<T>,
    ) -> Result<T> {
        self.loaded = stored.iter().map(Stored::bytes_on_disk).sum();
        self.held += self.loaded;
        self.require(0)?;
        let blocks = stored.iter().map(|stored| store.get(stored)).collect::<Result<Vec<_>>>()?;
        work(self, &blocks.iter().map(|block| &**block).collect::<Vec<_>>())
    }
}

/// A phase's work on one partition.
pub trait Work<T>: Sync {
    /// The header of the output.
    fn header(&self, input: Header) -> Header;
    /// More bytes than the work will need in all but contrived cases, from the totals alone. It is for advice only.
    fn guess(&self, header: &Header, totals: Totals) -> u64;
    /// Makes the output's blocks. It may be called again for the same partition, if the site could not give the memory
    /// at once.
    fn run(&self, partition: &PartitionInput<T>, store: &Store, site: &mut Site<'_, '_>) -> Result<Vec<Block>>;
    /// How to get 2^`bits` partitions, as the end of the message that refuses a budget.
    fn cure(&self, bits: u32) -> String {
        format!(", or -p {bits} (obi-derep -p splits .skm and .drp files without the reads)")
    }
}

/// A [`Step`] that is such work on the sections of another phase.
pub trait WholeStep: Work<Vec<Stored>> {
    /// The phase of its input.
    const READS: Phase;
    /// The phase of its output.
    const WRITES: Phase;
}

impl<S: WholeStep> Step for S {
    const PHASE: Phase = S::WRITES;

    fn open(&self, sources: &[Source], resources: &Resources) -> Sections {
        Sections::open(sources, Roster::of(S::READS), S::WRITES.name(), resources)
    }

    fn plan(&self, input: &mut Sections, resources: &Resources) -> Result<Plan> {
        Driver::new(resources).run_sections(input, self, None)
    }

    fn run(
        &self,
        input: &mut Sections,
        sink: &mut Sink<'_>,
        _: Option<&mut Output>,
        resources: &Resources,
    ) -> Result<Plan> {
        Driver::new(resources).run_sections(input, self, Some(sink))
    }
}

/// Hands partitions to threads, and writes their output in order.
pub struct Driver<'a> {
    /// Holds the blocks that wait to be worked on or written.
    pub store: Store,
    resources: &'a Resources,
}

/// An item of the output while it waits for its turn.
enum WaitingOutput {
    Mark(Item),
    Block(Stored),
}

impl Weigh for WaitingOutput {
    fn weight(&self) -> usize {
        if let Self::Block(stored) = self { stored.totals().payload_bytes as usize } else { 0 }
    }
}

/// The memory that one partition turned out to need.
#[derive(Clone, Copy, Default)]
struct PartitionNeed {
    work_bytes: u64,
    input_bytes: u64,
}

impl PartitionNeed {
    fn bytes(&self) -> u64 {
        self.work_bytes + self.input_bytes
    }
}

/// How the threads are shared among partitions.
#[derive(Clone, Copy)]
struct Crew {
    /// All the threads.
    threads: usize,
    /// The partitions that are worked on at once.
    workers: usize,
}

impl Crew {
    fn new(partitions: usize, resources: &Resources) -> Self {
        let threads = resources.threads.min(1 + (resources.spare() / BYTES_PER_THREAD) as usize);
        Self { threads, workers: threads.min(partitions).max(1) }
    }

    fn backlog_bytes(self) -> u64 {
        (self.workers as u64 - 1) * BACKLOG_BYTES
    }
}

impl<'a> Driver<'a> {
    /// A driver that keeps within `resources`.
    pub fn new(resources: &'a Resources) -> Self {
        Self { store: Store::new(resources.spare() / WAITING_SHARE, &resources.tmp_dir), resources }
    }

    /// The most that the store holds in memory.
    pub fn waiting_bytes(&self) -> u64 {
        self.resources.spare() / WAITING_SHARE
    }

    /// What the work on partitions may take.
    fn room_bytes(&self) -> u64 {
        (self.resources.spare() - self.waiting_bytes()).saturating_sub(RESERVE_BYTES)
    }

    /// Refuses work that a partition of about these totals is not likely to fit, before the partition is complete. The
    /// budget that it names has a margin, as the totals are only a forecast.
    pub fn expect_room<T>(&self, header: &Header, totals: Totals, work: &dyn Work<T>) -> Result<()> {
        let need = work.guess(header, totals);
        let room = self.room_bytes();
        if need <= room { Ok(()) } else { Err(self.refuse(with_margin(with_slack(need)), room, header, work)) }
    }

    /// Works through the sections of `input`. With no sink it only plans.
    pub fn run_sections(
        &self,
        input: &mut Sections,
        work: &dyn Work<Vec<Stored>>,
        sink: Option<&mut Sink<'_>>,
    ) -> Result<Plan> {
        let mut header = Some(input.first()?);
        let partitions = input.expected.unwrap_or(1 << header.map_or(0, |header| header.params.partition_bits));
        let source = || {
            let mut blocks = Vec::new();
            let mut totals = Totals::default();
            loop {
                match input.item()? {
                    None => return Ok(None),
                    Some(Item::Begin(next)) => header = Some(next),
                    Some(Item::Block(block)) => {
                        totals.add(Totals::from_iter([&block]));
                        blocks.push(self.store.keep(block)?);
                    }
                    Some(Item::End { dataset }) => {
                        return Ok(header.map(|header| PartitionInput { header, dataset, totals, input: blocks }));
                    }
                }
            }
        };
        self.run(partitions, source, work, sink)
    }

    /// Works through about `partitions` partitions from `source`. With no sink it only plans.
    pub fn run<T>(
        &self,
        partitions: usize,
        source: impl FnMut() -> Result<Option<PartitionInput<T>>> + Send,
        work: &dyn Work<T>,
        mut sink: Option<&mut Sink<'_>>,
    ) -> Result<Plan> {
        let sizing = sink.is_none();
        let crew = Crew::new(partitions, self.resources);
        let threads = crew.threads.div_ceil(crew.workers);
        let spread = if threads > 1 { Spread::Pool } else { Spread::OneThread };
        let room_bytes = self.room_bytes();
        let source = Mutex::new(source);
        // Planning tells what the work needs even where the budget could not bear it.
        let gate = Gate::new(if sizing { room_bytes.max(memory::available()) } else { room_bytes });
        let needs = Pipeline { threads: crew.workers, backlog: crew.backlog_bytes() }.run(
            || lock(&source)(),
            Vec::new,
            |needs: &mut Vec<PartitionNeed>, partition: PartitionInput<T>, emit| {
                let outgrows = needs.last().map_or(u64::MAX, |before| with_margin(before.work_bytes));
                let mut loaded = 0;
                let done = gate.admit(|lease| {
                    let mut site = Site { lease, held: 0, loaded: 0, outgrows, spread, threads, sizing };
                    let blocks = work.run(&partition, &self.store, &mut site)?;
                    loaded = site.loaded;
                    blocks.into_iter().map(|block| self.store.keep(block)).collect::<Result<Vec<_>>>()
                })?;
                let PartitionInput { header, dataset, totals, input } = partition;
                drop(input);
                let Some(blocks) = done.result else {
                    // The budget that the refusal names should do for the partitions still to come, too.
                    let mut need = with_margin(done.need).max(with_slack(work.guess(&header, totals)));
                    while let Some(later) = lock(&source)()? {
                        need = need.max(with_slack(work.guess(&later.header, later.totals)));
                    }
                    return Err(self.refuse(need, room_bytes, &header, work));
                };
                let work_bytes = done.need.saturating_sub(with_slack(loaded));
                needs.push(PartitionNeed { work_bytes, input_bytes: totals.payload_bytes });
                emit(WaitingOutput::Mark(Item::Begin(work.header(header))))?;
                blocks.into_iter().try_for_each(|stored| emit(WaitingOutput::Block(stored)))?;
                memory::release_if_large(done.need / 4);
                emit(WaitingOutput::Mark(Item::End { dataset }))
            },
            |out| match (&mut sink, out) {
                (None, _) => Ok(()),
                (Some(sink), WaitingOutput::Mark(item)) => sink(item),
                (Some(sink), WaitingOutput::Block(stored)) => sink(Item::Block(self.store.take(stored)?)),
            },
        )?;
        Ok(self.plan_for(needs.concat(), crew))
    }

    /// The plan for partitions with these needs. At the peak, the largest of them are worked on together.
    fn plan_for(&self, mut needs: Vec<PartitionNeed>, crew: Crew) -> Plan {
        needs.sort_unstable_by_key(|need| std::cmp::Reverse(need.bytes()));
        let largest = needs.first().copied().unwrap_or_default();
        let at_once = &needs[..crew.workers.min(needs.len())];
        let all_input_bytes: u64 = needs.iter().map(|need| need.input_bytes).sum();

        // With less memory the input may come back from disk, and so from the allocator.
        let least_bytes = largest.work_bytes + largest.work_bytes / RACE_SHARE + with_slack(largest.input_bytes);
        let working_bytes: u64 = at_once.iter().map(PartitionNeed::bytes).sum();
        // Output waits only if a worker goes on to another partition, and then it is a small part of the whole.
        let backlog_bytes = if needs.len() > crew.workers { crew.backlog_bytes().min(all_input_bytes / 8) } else { 0 };
        let peak_bytes = (working_bytes + backlog_bytes).min(self.resources.spare().max(least_bytes));

        // The store takes a partition's input and then its output, which is about as large.
        let stored_bytes: u64 = at_once.iter().map(|need| 2 * need.input_bytes).sum();
        let disk_bytes = if stored_bytes > self.waiting_bytes() { 2 * all_input_bytes } else { 0 };
        Plan::new(crew.threads, peak_bytes, with_waiting(least_bytes + RESERVE_BYTES)).with_temp_disk(disk_bytes)
    }

    /// The error for work that needs `need` bytes and has `room`. Each further bit of p halves the need.
    fn refuse<T>(&self, need: u64, room: u64, header: &Header, work: &dyn Work<T>) -> crate::Error {
        let bits = header.params.partition_bits + (need / room.max(1)).max(1).ilog2() + 1;
        let curable = bits <= MAX_PARTITION_BITS && room >= LEAST_ROOM_FOR_A_CURE;
        let cure = if curable { work.cure(bits) } else { String::new() };
        self.resources.refuse(budget_for(need), &cure)
    }
}

/// What the allocator holds when it is asked for `bytes`.
pub fn with_slack(bytes: u64) -> u64 {
    bytes + bytes / ALLOCATOR_SHARE
}

/// An eighth more, which covers the usual difference between one partition and the next.
fn with_margin(bytes: u64) -> u64 {
    bytes + bytes / 8
}

/// The budget that leaves `need` beside the share for what waits.
pub fn with_waiting(need: u64) -> u64 {
    (need * WAITING_SHARE).div_ceil(WAITING_SHARE - 1) + 1
}

/// The least budget in which work can have `need` bytes.
pub fn budget_for(need: u64) -> u64 {
    memory::baseline() + with_waiting(need + RESERVE_BYTES)
}

/// The bytes of some blocks.
pub fn bytes_of(blocks: &[Block]) -> u64 {
    Totals::from_iter(blocks).payload_bytes
}
