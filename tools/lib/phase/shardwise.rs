//! Drives the tools that go through an index once: each shard is a job, and is let go of afterwards.

use crate::Result;
use crate::index::partition::Partition;
use crate::index::set::PartitionSet;
use crate::index::shard::Shard;
use crate::runtime::Resources;
use crate::runtime::pipeline::Pipeline;
use crate::runtime::report::Plan;

/// Takes a piece of text, which reaches the output in the order of the shards.
pub type EmitText<'a> = dyn FnMut(Vec<u8>) -> Result<()> + 'a;

/// `thread_bytes` gives what a thread takes beside its shard, from the bytes of the largest one.
pub fn plan(index: &PartitionSet, thread_bytes: impl Fn(u64) -> u64, resources: &Resources) -> Result<Plan> {
    let (mut largest, mut shards) = (0, 0);
    for partition in &index.partitions {
        for shard in partition.shards_in(partition.prefix) {
            (largest, shards) = (largest.max(partition.shard_size(shard)?.1), shards + 1);
        }
        partition.section().release();
    }
    let resources = Resources { threads: resources.threads.min(shards).max(1), ..resources.clone() };
    Ok(resources.streaming_plan(0, largest + thread_bytes(largest)))
}

/// Runs `work` on every shard of `partitions`, under a progress bar with this label. Returns the threads' states.
pub fn run<S: Send>(
    partitions: &[Partition],
    (label, pipeline): (&'static str, Pipeline),
    state: impl Fn() -> S + Sync,
    work: impl Fn(&mut S, &Partition, &Shard<'_>, &mut EmitText<'_>) -> Result<()> + Sync,
    sink: impl FnMut(Vec<u8>) -> Result<()> + Send,
    resources: &Resources,
) -> Result<Vec<S>> {
    let progress = resources.progress(label, Some(partitions.iter().map(Partition::kmers).sum()));
    let mut shards = Partition::all_shards(partitions);
    let work = |state: &mut S, (partition, shard): (&Partition, _), emit: &mut EmitText<'_>| {
        partition.with_shard(shard, |shard| {
            progress.advance(shard.kmers.into());
            work(state, partition, shard, emit)
        })
    };
    pipeline.run(|| Ok(shards.next()), state, work, sink)
}

/// As [`run`], for work that writes nothing.
pub fn fold<S: Send>(
    partitions: &[Partition],
    (label, plan): (&'static str, Plan),
    state: impl Fn() -> S + Sync,
    work: impl Fn(&mut S, &Partition, &Shard<'_>) -> Result<()> + Sync,
    resources: &Resources,
) -> Result<Vec<S>> {
    let pipeline = Pipeline { threads: resources.admit(plan)?.threads, backlog: 1 << 20 };
    let work = |state: &mut S, partition: &_, shard: &Shard<'_>, _: &mut EmitText<'_>| work(state, partition, shard);
    run(partitions, (label, pipeline), state, work, |_| Ok(()), resources)
}
