//! Writes a scatter's records as `.skm` sections.
//!
//! The records arrive in no order, from all threads. They go straight to their file when there is one stream, or when
//! every partition's file can be open at once. Otherwise they wait in a spool, and the sections are written one after
//! another at the end. A file that holds a batch of partitions is always written that way.

use super::{Fed, Feed};
use crate::Result;
use crate::engine::bins::{BIN_BITS, Bins, SPLIT_BYTES};
use crate::error::Context;
use crate::format::block::{Head, Label};
use crate::format::writer::{PartitionFile, SectionWriter, Target, partition_files, partition_path};
use crate::format::{Block, Header, Item, Params, Phase, Sink};
use crate::kmer::route::Prefix;
use crate::kmer::word::with_word;
use crate::runtime::output::Output;
use crate::runtime::report::Plan;
use crate::runtime::{Resources, lock};
use std::path::Path;
use std::sync::Mutex;

/// Holds a block's head, its payload and its padding, so that they reach a partition's file in one write.
const FILE_BUFFER_BYTES: u64 = 17 << 10;
/// What is kept for each file until all are renamed.
const PENDING_FILE_BYTES: u64 = 512;
/// The feed takes up to three quarters of the budget, so the open files' buffers get half of the rest.
const FILE_BUFFERS_SHARE: u64 = 8;
/// The part of the budget in which a spool keeps its records. A second spool may be open to split a bin.
const SPOOL_SHARE: u64 = 16;
/// This already makes a spool's writes long, so more would gain nothing.
const MOST_SPOOL_BYTES: u64 = 32 << 20;

/// How the sections are shared out among files.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Grouping {
    /// One stream, whose only section has every partition.
    Stream,
    /// A folder with one file per partition.
    Partitions,
    /// A folder with one file per this many consecutive partitions.
    Batches(u32),
}

/// Whether every partition's file can be open at once.
fn can_open_all(feed: &dyn Feed, params: &Params, resources: &Resources) -> bool {
    let files = 1 << params.partition_bits;
    params.partition_bits <= BIN_BITS
        && files <= feed.spare_descriptors(resources)
        && files as u64 * FILE_BUFFER_BYTES <= resources.spare() / FILE_BUFFERS_SHARE
}

fn spool_bytes(resources: &Resources) -> u64 {
    (resources.spare() / SPOOL_SHARE).min(MOST_SPOOL_BYTES)
}

/// The memory and the temporary disk that it takes to write `feed`.
pub fn plan(feed: &dyn Feed, params: &Params, grouping: Grouping, resources: &Resources) -> Plan {
    let feeding = feed.plan(resources);
    let files = 1 << params.partition_bits;
    match grouping {
        Grouping::Stream => feeding,
        Grouping::Partitions if can_open_all(feed, params, resources) => feeding.holding(files * FILE_BUFFER_BYTES, 0),
        Grouping::Partitions | Grouping::Batches(_) => {
            let pending_bytes = files * PENDING_FILE_BYTES;
            let writing = Plan::new(1, pending_bytes + SPLIT_BYTES, 2 * pending_bytes + SPLIT_BYTES);
            feeding.then(writing).holding(2 * spool_bytes(resources), 0).with_temp_disk(feed.guess_bytes().unwrap_or(0))
        }
    }
}

/// The header of one partition's section, or with `None` of a stream's only section.
pub fn header(params: &Params, partition: Option<u32>) -> Header {
    Header { phase: Phase::Scatter, params: *params, partition }
}

/// Writes all of `feed` to a stream, or to a folder with one file per partition.
pub fn write_feed(feed: &dyn Feed, params: &Params, target: &mut Target, resources: &Resources) -> Result<Fed> {
    let grouping = if target.folder().is_some() { Grouping::Partitions } else { Grouping::Stream };
    resources.admit(plan(feed, params, grouping, resources))?;
    let fed = if grouping == Grouping::Stream {
        target.put(Item::Begin(header(params, None)))?;
        write_directly(feed, params, target.stream().into_iter().collect(), resources)?
    } else if can_open_all(feed, params, resources) {
        let begin = |number| target.begin_file(header(params, Some(number)), FILE_BUFFER_BYTES as usize);
        let mut writers: Vec<_> = (0..1 << params.partition_bits).map(begin).collect::<Result<_>>()?;
        let fed = write_directly(feed, params, writers.iter_mut().collect(), resources)?;
        writers.into_iter().try_for_each(|writer| target.close(writer))?;
        fed
    } else {
        let (bins, fed) = spool(feed, params, resources)?;
        write_bins(&bins, params, fed.dataset, target, resources)?;
        fed
    };
    fed.warn_if_empty(params, resources);
    Ok(fed)
}

/// Writes all of `feed` to the folder of `target`, with `batch_size` partitions in each file. The files are numbered
/// as partitions' files are, so that they replace those of any earlier scatter and are never added to them.
pub fn write_batches(
    feed: &dyn Feed,
    params: &Params,
    batch_size: u32,
    target: &mut Target,
    resources: &Resources,
) -> Result<Fed> {
    resources.admit(plan(feed, params, Grouping::Batches(batch_size), resources))?;
    let folder = target.folder().expect("batches go to a folder").to_owned();
    let (bins, fed) = spool(feed, params, resources)?;
    let mut open = None;
    let mut put = |item: Item| {
        if let Item::Begin(Header { partition: Some(partition), .. }) = item
            && partition % batch_size == 0
        {
            open.take().map(|writer| target.close(writer)).transpose()?;
            let path = partition_path(&folder, Phase::Scatter, partition / batch_size);
            open = Some(SectionWriter::new(Output::create(Some(&path))?));
        }
        open.as_mut().expect("partition 0 opens a file").put(item)
    };
    write_sections(&bins, params, fed.dataset, &mut put, resources)?;
    open.map(|writer| target.close(writer)).transpose()?;
    remove_files_from(&folder, (1u32 << params.partition_bits).div_ceil(batch_size))?;
    fed.warn_if_empty(params, resources);
    Ok(fed)
}

/// Removes what an earlier scatter into more files left in `folder`, which `obi-derep` would take for another lane.
fn remove_files_from(folder: &Path, first_number: u32) -> Result<()> {
    for PartitionFile { number, path } in partition_files(folder, Phase::Scatter) {
        if number >= first_number {
            std::fs::remove_file(&path).at(path.display())?;
        }
    }
    Ok(())
}

/// Gives each block to the writer of its range of routes. The number of `writers` is a power of two.
fn write_directly(
    feed: &dyn Feed,
    params: &Params,
    writers: Vec<&mut SectionWriter<Output>>,
    resources: &Resources,
) -> Result<Fed> {
    let writer_bits = writers.len().ilog2();
    let writers: Vec<_> = writers.into_iter().map(Mutex::new).collect();
    let sink = |bin: usize, label, records: &[u8]| {
        let range = Prefix { bits: BIN_BITS, number: bin as u32 };
        // The head holds the checksum, so it is made before the lock is taken.
        let head = Head::new(keyed(label, range), records);
        lock(&writers[bin >> (BIN_BITS - writer_bits)]).block(head, records)
    };
    let fed = feed.feed(params, &sink, resources)?;
    writers.iter().try_for_each(|writer| lock(writer).end(fed.dataset))?;
    Ok(fed)
}

/// A block's key is the first route of the range that it lies in.
fn keyed(label: Label, range: Prefix) -> Label {
    Label { key: range.first().0, ..label }
}

fn spool(feed: &dyn Feed, params: &Params, resources: &Resources) -> Result<(Bins, Fed)> {
    let bins = Bins::new(BIN_BITS, spool_bytes(resources), &resources.tmp_dir);
    let fed = feed.feed(params, &|bin, label, records| bins.push(bin, label, records), resources)?;
    Ok((bins, fed))
}

/// Writes a section for each partition, one after another. The bins cannot be read again.
pub fn write_bins(
    bins: &Bins,
    params: &Params,
    dataset: u64,
    target: &mut Target,
    resources: &Resources,
) -> Result<()> {
    write_sections(bins, params, dataset, &mut |item| target.put(item), resources)
}

fn write_sections(
    bins: &Bins,
    params: &Params,
    dataset: u64,
    sink: &mut Sink<'_>,
    resources: &Resources,
) -> Result<()> {
    let scheme = params.scheme;
    // With more partitions than bins, each bin is split by this many more bits of the route when its turn comes.
    let finer_bits = params.partition_bits.saturating_sub(BIN_BITS);
    let mut split_bin = None;
    for partition in Prefix::all(params.partition_bits) {
        sink(Item::Begin(header(params, Some(partition.number))))?;
        for range in partition.overlapping(BIN_BITS + finer_bits) {
            let bin = range.number as usize >> finer_bits;
            let place_in_bin = range.number as usize % (1 << finer_bits);
            if finer_bits > 0 && place_in_bin == 0 {
                drop(split_bin.take());
                split_bin = Some(
                    with_word!(scheme.k(), W => bins.split::<W>(bin, BIN_BITS, finer_bits, scheme, spool_bytes(resources)))?,
                );
            }
            let write = |label, records: &[u8]| {
                sink(Item::Block(Block { label: keyed(label, range), payload: records.to_vec() }))
            };
            match &split_bin {
                Some(parts) => parts.for_each(place_in_bin, write)?,
                None => bins.for_each(bin, write)?,
            }
            if place_in_bin == 0 {
                bins.release(bin);
            }
        }
        sink(Item::End { dataset })?;
    }
    Ok(())
}
