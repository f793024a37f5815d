//! The index from counted super-k-mers, a shard at a time.
//!
//! The number of a partition's shards follows from its k-mers, so its blocks wait in a store until the last has come.
//! The store moves what does not fit to disk. After that each shard is a job of its own, for any thread.
//!
//! An [`IndexStream`] has no threads. Those that supply the blocks call [`IndexStream::help`] now and then, so one
//! partition is built while the next is counted. If the memory is too little for both, the shards wait until
//! [`IndexStream::finish`], which has the whole budget.

mod queue;
mod sections;

use super::Mphf;
pub use super::shards::CountedBlock;
use super::shards::{BlockOutline, BlockPart, sum};
use crate::Result;
use crate::engine::partitionwise::{BYTES_PER_THREAD, RESERVE_BYTES, WAITING_SHARE, budget_for, with_slack};
use crate::format::block::Totals;
use crate::format::store::{Store, Stored};
use crate::format::{Block, Header, Item, Params, Sink, damaged};
use crate::index::builder::{self, BuildShard, ShardRecords, USUAL_MOST_KMERS};
use crate::index::manifest::ShardId;
use crate::kmer::route::Route;
use crate::kmer::superkmer::Scheme;
use crate::runtime::gate::{Gate, Lease};
use crate::runtime::memory::{self, MIB};
use crate::runtime::report::Plan;
use crate::runtime::serial::{self, SerialWork};
use crate::runtime::{Resources, call, lock, on_threads};
use queue::{DueOutput, ShardQueue, ShardTask};
pub(super) use sections::{plan_sections, run_sections};
use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// The store keeps no more than this in memory, however large the budget. It holds two partitions of a large genome at
/// the default p, and reading a larger one back from a temporary file costs little.
const MOST_STORED_BYTES: u64 = 512 * MIB;
/// A thread waits for the output to be written if it has more parts than this per thread.
const UNWRITTEN_PER_THREAD: usize = 4;
/// Builders are kept from one shard to the next if that takes at most one part in this many of the memory for work.
const IDLE_SHARE: u64 = 2;
/// The two blocks at a shard's ends reach beyond it, by about this many k-mers at most.
const OVERHANG_KMERS: u64 = 1 << 17;

/// The threads and the memory that a stream has.
#[derive(Clone, Copy)]
pub struct Room {
    threads: usize,
    /// For blocks that wait, whether to be built on or to be written.
    store_bytes: u64,
    /// For the shards that are being built.
    work_bytes: u64,
}

impl Room {
    /// The room of a stream that has the budget to itself.
    fn alone(resources: &Resources) -> Self {
        let waiting_bytes = resources.spare() / WAITING_SHARE;
        Self {
            threads: resources.threads.min(1 + (resources.spare() / BYTES_PER_THREAD) as usize),
            store_bytes: waiting_bytes.min(MOST_STORED_BYTES),
            work_bytes: (resources.spare() - waiting_bytes).saturating_sub(RESERVE_BYTES),
        }
    }

    /// The room of a stream that runs beside counting.
    pub fn beside_counting(resources: &Resources) -> Self {
        let half_share_bytes = resources.spare() / WAITING_SHARE / 2;
        let store_bytes = half_share_bytes.min(MOST_STORED_BYTES);
        Self { threads: resources.threads, store_bytes, work_bytes: half_share_bytes }
    }

    /// All of its memory.
    pub fn bytes(&self) -> u64 {
        self.store_bytes + self.work_bytes
    }

    /// What the store keeps in memory at most.
    pub fn store_bytes(&self) -> u64 {
        self.store_bytes
    }
}

/// The totals of counted records that hold about this many k-mers of ordinary sequence.
pub fn usual_totals(kmers: u64, scheme: Scheme) -> Totals {
    // In random sequence a super-k-mer has (window + 1) / 2 k-mers. Errors and variants leave about two thirds of that.
    let records = (3 * kmers).div_ceil(u64::from(scheme.window() + 1)).min(kmers);
    // A record has two bytes of head, and a count may take a byte.
    let payload_bytes = records * u64::from(2 + scheme.k() / 4) + kmers / 4 + kmers;
    Totals { blocks: 1, records, kmers, payload_bytes }
}

/// What a shard of about this many k-mers needs.
pub fn usual_need(params: &Params, kmers: u64) -> u64 {
    let builder_bytes = builder::guess_shard_bytes(params, usual_totals(kmers, params.scheme));
    need_of(builder_bytes, usual_totals(kmers + kmers.min(OVERHANG_KMERS), params.scheme))
}

/// What a shard needs if its builder takes `builder_bytes`, and its blocks, with these totals, come back from disk.
fn need_of(builder_bytes: u64, blocks: Totals) -> u64 {
    with_slack(builder_bytes + blocks.payload_bytes)
}

/// Shares the memory for work among the shards that are being built.
struct Workshop {
    gate: Gate,
    /// The most shards that are built at once.
    benches: usize,
    /// A builder that needed no more than this is kept for the next shard, which saves it the page faults. Its memory is
    /// set aside outside the gate.
    most_idle_bytes: u64,
    idle_builders: Mutex<Vec<Box<dyn BuildShard>>>,
    /// The most that any shard has needed.
    largest_need: AtomicU64,
    work_bytes: u64,
}

impl Workshop {
    fn new(params: &Params, room: Room) -> Self {
        let usual_bytes = usual_need(params, USUAL_MOST_KMERS);
        let benches = room.threads.min((room.work_bytes / usual_bytes) as usize).max(1);
        let keeps_builders = IDLE_SHARE * benches as u64 * usual_bytes <= room.work_bytes;
        let most_idle_bytes = if keeps_builders { usual_bytes } else { 0 };
        Self {
            gate: Gate::new(room.work_bytes - benches as u64 * most_idle_bytes),
            benches,
            most_idle_bytes,
            idle_builders: Mutex::default(),
            largest_need: 0.into(),
            work_bytes: room.work_bytes,
        }
    }

    /// The same with all of the memory for one shard at a time.
    fn for_one(room: Room) -> Self {
        Self {
            gate: Gate::new(room.work_bytes),
            benches: 1,
            most_idle_bytes: 0,
            idle_builders: Mutex::default(),
            largest_need: 0.into(),
            work_bytes: room.work_bytes,
        }
    }

    /// The most that it has held.
    fn peak_bytes(&self) -> u64 {
        (self.benches as u64 * self.largest_need.load(Relaxed)).min(self.work_bytes)
    }
}

/// The sink, and the k-mers that it has had of the open section.
struct SectionOutlet<'a, 'b> {
    sink: &'a mut Sink<'b>,
    kmers: u64,
}

/// Turns the counted blocks of whole partitions into their sections of the index.
pub struct IndexStream<'a, 'b> {
    mphf: &'a Mphf,
    /// Those of the index.
    params: Params,
    resources: &'a Resources,
    store: Store,
    workshop: Workshop,
    queue: Mutex<ShardQueue>,
    outlet: Mutex<SectionOutlet<'a, 'b>>,
}

impl<'a, 'b> IndexStream<'a, 'b> {
    /// A stream for blocks that were counted with `params`.
    pub fn new(mphf: &'a Mphf, params: Params, room: Room, sink: &'a mut Sink<'b>, resources: &'a Resources) -> Self {
        let params = Params { layout: mphf.layout, ..params };
        Self {
            mphf,
            params,
            resources,
            store: Store::new(room.store_bytes - room.store_bytes / 8, &resources.tmp_dir),
            workshop: Workshop::new(&params, room),
            queue: Mutex::default(),
            outlet: Mutex::new(SectionOutlet { sink, kmers: 0 }),
        }
    }

    /// Puts a block aside, on any thread. `None` if it has no records.
    pub fn keep(&self, block: Block) -> Result<Option<CountedBlock>> {
        let Some(outline) = BlockOutline::of(&block, self.params.scheme)? else { return Ok(None) };
        Ok(Some(CountedBlock { outline, stored: self.store.keep(block)?.into() }))
    }

    /// Adds the next partition, which is the section with this header and these blocks.
    pub fn push(&self, header: Header, dataset: u64, blocks: Vec<CountedBlock>) {
        lock(&self.queue).push(self.mphf.header(header), dataset, blocks);
    }

    /// Builds a shard if one is ready and there is room for it, and writes what is due. Returns whether it got further.
    pub fn help(&self) -> Result<bool> {
        self.step().inspect_err(|_| lock(&self.queue).failed = true)
    }

    fn has_failed(&self) -> bool {
        lock(&self.queue).failed
    }

    /// Builds and writes all that is left, with the whole budget. `before` is the plan of what ran beside the stream so
    /// far, and the result is that of everything.
    pub fn finish(mut self, before: Plan) -> Result<Plan> {
        let room = Room::alone(self.resources);
        let early_bytes = self.workshop.peak_bytes();
        let mut largest_need = self.workshop.largest_need.load(Relaxed);
        let mut late_bytes = 0;
        let mut is_alone = false;
        loop {
            // A shard that is too large to have company is built alone, and then all threads go on.
            self.workshop = if is_alone { Workshop::for_one(room) } else { Workshop::new(&self.params, room) };
            memory::release_freed();
            let mut postponed = std::mem::take(&mut lock(&self.queue).postponed);
            postponed.sort_unstable_by_key(|task| task.place);
            postponed.into_iter().try_for_each(|task| self.run(task))?;
            if !is_alone {
                on_threads(self.workshop.benches, || {
                    while self.help()? {}
                    Ok(())
                })?;
            }
            late_bytes = self.workshop.peak_bytes().max(late_bytes);
            largest_need = self.workshop.largest_need.load(Relaxed).max(largest_need);
            let queue = lock(&self.queue);
            if is_alone && !queue.postponed.is_empty() {
                drop(queue);
                return Err(self.refusal(largest_need));
            } else if queue.postponed.is_empty() && !queue.has_partitions() {
                break;
            }
            is_alone = !queue.postponed.is_empty();
        }
        self.write_what_is_due(&mut lock(&self.outlet))?;
        let stored_bytes = self.store.peak_bytes() + self.store.peak_bytes() / 8;
        let late = Plan { least_budget_bytes: budget_for(largest_need), ..Plan::new(room.threads, late_bytes, 0) };
        let plan = before.holding(early_bytes, 0).then(late).holding(stored_bytes + RESERVE_BYTES, 0);
        Ok(plan.with_temp_disk(plan.temp_disk_bytes + self.store.disk_bytes()))
    }

    /// The error for a shard that needs more than the budget. The budget that it names does for the later shards too.
    fn refusal(&self, mut need: u64) -> crate::Error {
        let mut queue = lock(&self.queue);
        let mut tasks = std::mem::take(&mut queue.postponed);
        while queue.has_partitions() {
            tasks.extend(queue.next_task(self.mphf));
        }
        for task in tasks {
            let totals = sum(task.blocks.iter().map(|block| block.outline));
            need = need_of(builder::most_shard_bytes(&self.params, totals), totals).max(need);
        }
        let cure = ", or a larger -m, since very many k-mers share one minimizer";
        let has_huge_minimizer = need > 8 * usual_need(&self.params, USUAL_MOST_KMERS);
        self.resources.refuse(budget_for(need), if has_huge_minimizer { cure } else { "" })
    }

    fn step(&self) -> Result<bool> {
        call::check_cancelled()?;
        let mut queue = lock(&self.queue);
        let may_build = queue.postponed.is_empty() && queue.building < self.workshop.benches && !queue.failed;
        if !may_build || !queue.has_partitions() {
            return Ok(false);
        }
        let task = queue.next_task(self.mphf);
        let is_behind = queue.unwritten() > UNWRITTEN_PER_THREAD * self.resources.threads;
        queue.building += usize::from(task.is_some());
        drop(queue);
        if let Some(task) = task {
            self.run(task)?;
            lock(&self.queue).building -= 1;
        }
        // What this thread leaves is written by the one that is writing, by the next to help, or at the end.
        let outlet = if is_behind { Some(lock(&self.outlet)) } else { self.outlet.try_lock().ok() };
        outlet.map_or(Ok(()), |mut outlet| self.write_what_is_due(&mut outlet)).map(|()| true)
    }

    /// Builds a shard, or postpones it if it needs more than the workshop has.
    fn run(&self, task: ShardTask) -> Result<()> {
        let workshop = &self.workshop;
        let built = workshop.gate.admit(|lease| self.build(&task, lease))?;
        match built.result {
            Some(blocks) => {
                workshop.largest_need.fetch_max(built.need, Relaxed);
                lock(&self.queue).hand_in(task.place, blocks);
            }
            None => lock(&self.queue).postponed.push(task),
        }
        Ok(())
    }

    fn build(&self, task: &ShardTask, lease: &mut Lease<'_>) -> Result<Vec<Stored>> {
        let scheme = self.params.scheme;
        let loaded_bytes: u64 = task.blocks.iter().map(|block| block.stored.bytes_on_disk()).sum();
        lease.require(with_slack(loaded_bytes))?;
        let blocks = task.blocks.iter().map(|block| self.store.get(&block.stored)).collect::<Result<Vec<_>>>()?;
        let mut parts: Vec<_> = blocks.iter().map(|block| BlockPart::whole(block)).collect();
        if let Some((first, route_before)) = parts.first_mut().zip(task.prefix.first().0.checked_sub(1)) {
            first.take_up_to(Route(route_before), scheme)?;
        }
        if let Some(last) = parts.last_mut() {
            *last = last.take_up_to(task.prefix.last(), scheme)?;
        }
        let mut totals = Totals::default();
        parts.iter().for_each(|part| totals.add(part.totals));
        let payloads: Vec<_> = parts.iter().map(|part| part.payload).collect();
        let records = ShardRecords { payloads: &payloads, totals, prefix: task.prefix };

        let idle_builder = lock(&self.workshop.idle_builders).pop();
        let mut builder = idle_builder.unwrap_or_else(|| builder::shard_builder(&self.params));
        let mut need = 0;
        let mut require = |builder_bytes: u64| {
            need = with_slack(loaded_bytes + builder_bytes).max(need);
            lease.require(need)
        };
        let built = self.mphf.with_value_rule(|rule| builder.build(records, rule, &mut require))?;
        if need <= self.workshop.most_idle_bytes {
            lock(&self.workshop.idle_builders).push(builder);
        }
        let blocks = built.into_blocks(ShardId { layer: 0, index: task.index }, totals.kmers);
        blocks.into_iter().map(|block| self.store.keep(block)).collect()
    }

    fn write_what_is_due(&self, outlet: &mut SectionOutlet<'_, '_>) -> Result<()> {
        let _writing = serial::enter(SerialWork::Writing);
        // The queue is unlocked while the sink works.
        let next_output = || Some(lock(&self.queue)).filter(|queue| !queue.failed)?.next_output();
        let written = std::iter::from_fn(next_output).try_for_each(|output| match output {
            DueOutput::Mark(item) => (outlet.sink)(item),
            DueOutput::Shard(blocks) => blocks.into_iter().try_for_each(|stored| {
                outlet.kmers += stored.totals().kmers;
                (outlet.sink)(Item::Block(self.store.take(stored)?))
            }),
            // A record that was out of order would have gone to no shard.
            DueOutput::End { kmers, .. } if std::mem::take(&mut outlet.kmers) != kmers => {
                Err(damaged("the super-k-mers of a partition are not in the order of their routes"))
            }
            DueOutput::End { dataset, .. } => (outlet.sink)(Item::End { dataset }),
        });
        // No other thread may write after a fault, so this is noted while the outlet is still locked.
        written.inspect_err(|_| lock(&self.queue).failed = true)
    }
}
