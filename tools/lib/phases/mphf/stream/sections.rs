//! Runs an [`IndexStream`] on the sections of `.cmp` files.

use super::super::Mphf;
use super::super::shards::{BlockOutline, Sharding, blocks_of, sum};
use super::{IndexStream, Room, need_of};
use crate::Result;
use crate::engine::partitionwise::{budget_for, with_slack};
use crate::format::reader::Sections;
use crate::format::{Item, Sink};
use crate::index::builder::most_shard_bytes;
use crate::runtime::report::Plan;
use crate::runtime::serial::{self, SerialWork};
use crate::runtime::{Resources, lock, on_threads};
use std::sync::Mutex;

/// Builds the index of each section. A thread builds a shard if one is ready, and otherwise reads on.
pub fn run_sections(mphf: &Mphf, input: &mut Sections, sink: &mut Sink<'_>, resources: &Resources) -> Result<Plan> {
    let mut header = input.first()?;
    let room = Room::alone(resources);
    let stream = IndexStream::new(mphf, header.params, room, sink, resources);
    let mut blocks = Vec::new();
    let read_one = || {
        let _reading = serial::enter(SerialWork::Reading);
        match input.item()? {
            None => return Ok(false),
            Some(Item::Begin(next)) => header = next,
            Some(Item::Block(block)) => blocks.extend(stream.keep(block)?),
            Some(Item::End { dataset }) => stream.push(header, dataset, std::mem::take(&mut blocks)),
        }
        Ok(true)
    };
    // `None` once the input has ended or failed.
    let reader = Mutex::new(Some(read_one));
    on_threads(room.threads, || {
        loop {
            if stream.help()? {
                continue;
            }
            let mut reader = lock(&reader);
            let more: Result<bool> = reader.as_mut().filter(|_| !stream.has_failed()).map_or(Ok(false), |read| read());
            if !matches!(more, Ok(true)) {
                *reader = None;
                return more;
            }
        }
    })?;
    stream.finish(Plan::new(room.threads, 0, 0))
}

/// What [`run_sections`] needs at most. Each shard is taken to have all the blocks that reach into it.
pub fn plan_sections(mphf: &Mphf, input: &mut Sections, resources: &Resources) -> Result<Plan> {
    let mut header = mphf.header(input.first()?);
    let room = Room::alone(resources);
    let mut outlines = Vec::new();
    let mut shard_need = 0;
    let mut partition_bytes = 0;
    while let Some(item) = input.item()? {
        match item {
            Item::Begin(next) => header = mphf.header(next),
            Item::Block(block) => outlines.extend(BlockOutline::of(&block, header.params.scheme)?),
            Item::End { .. } => {
                let sharding = Sharding::new(&header, outlines.iter().copied());
                for index in 0..sharding.shards() {
                    let blocks = blocks_of(sharding.prefix(index), &outlines, |outline| outline.first_route);
                    let totals = sum(outlines[blocks].iter().copied());
                    shard_need = need_of(most_shard_bytes(&header.params, totals), totals).max(shard_need);
                }
                partition_bytes = sum(outlines.drain(..)).payload_bytes.max(partition_bytes);
            }
        }
    }
    // Each thread may hold on to a partition while the next is read, and shards may wait for their turn.
    let waiting_bytes = ((room.threads as u64 + 1) * partition_bytes).min(input.totals.payload_bytes);
    let working_bytes = (room.threads as u64 * shard_need).min(room.work_bytes.max(shard_need));
    let peak_bytes = with_slack(waiting_bytes).min(room.store_bytes) + working_bytes;
    let disk_bytes = if waiting_bytes > room.store_bytes { 2 * input.totals.payload_bytes } else { 0 };
    let plan = Plan::new(room.threads, peak_bytes, 0).with_temp_disk(disk_bytes);
    Ok(Plan { least_budget_bytes: budget_for(shard_need), ..plan })
}
