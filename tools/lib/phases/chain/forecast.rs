//! What the phases after compact will need, from the sizes of a build's input files alone.
//!
//! How many k-mers are distinct is not known before they are counted, so they are all taken to be.

use super::settings::IndexBuild;
use crate::engine::bins::BIN_BITS;
use crate::engine::partitionwise::{WAITING_SHARE, Work, budget_for, with_slack};
use crate::format::{Header, Params, Phase};
use crate::index::builder::{SHARD_KMERS, USUAL_MOST_KMERS};
use crate::phases::mphf::stream::{Room, usual_need, usual_totals};
use crate::phases::unitig::Unitig;
use crate::runtime::Resources;
use crate::stats::spectrum::PARTITION_KMERS;

/// One partition may have up to this many times the mean.
const PARTITION_SPREAD: f64 = 1.25;
/// The k-mers of the most crowded minimizer of a repetitive genome are up to one in this many.
const LARGEST_REPEAT_SHARE: u64 = 2048;

/// What the phases after compact add to a build.
pub struct IndexingForecast {
    /// The memory that they hold beside that of the phases before.
    pub held_bytes: u64,
    /// What they write to a temporary file.
    pub disk_bytes: u64,
    /// A budget that does even if no k-mer is there twice, and the genome is full of repeats.
    pub safe_budget_bytes: u64,
    /// The budget that shards of the usual size need. A smaller one is refused before any input is read.
    pub least_budget_bytes: u64,
}

impl IndexingForecast {
    /// `record_bytes` is the guess at the scattered records, which a pipe lacks.
    pub fn new(build: &IndexBuild, record_bytes: Option<u64>, resources: &Resources) -> Self {
        let params = Params { layout: build.mphf.layout, ..build.params };
        let scheme = params.scheme;
        // A scattered record has two bytes of head, and in random sequence (window + 1) / 2 k-mers.
        let mean_kmers = f64::from(scheme.window() + 1) / 2.0;
        let kmers_per_byte = mean_kmers / (2.0 + (mean_kmers + f64::from(scheme.k() - 1)) / 4.0);
        let possible_kmers = 4f64.powi(scheme.k() as i32);
        let kmers = record_bytes.map(|bytes| (bytes as f64 * kmers_per_byte).min(possible_kmers) as u64);
        // `-p auto` may choose any p, and keeps partitions small.
        let partition_bits = if build.auto_partitions { 0 } else { params.partition_bits };
        let most_kmers = if build.auto_partitions { PARTITION_KMERS } else { u64::MAX };
        let partition_kmers =
            kmers.map(|kmers| ((kmers >> partition_bits).min(most_kmers) as f64 * PARTITION_SPREAD) as u64);

        let builds_index = build.until == Phase::Mphf;
        let makes_unitigs = build.until == Phase::Unitig || builds_index && build.keep.is_some();
        let usual_kmers = partition_kmers.unwrap_or(u64::MAX).min(USUAL_MOST_KMERS);
        let least_need = if builds_index { usual_need(&params, usual_kmers) } else { 0 };
        let huge_kmers = kmers.map_or(0, |kmers| largest_minimizer_kmers(kmers, &params));
        let shard_need = if builds_index { usual_need(&params, usual_kmers + huge_kmers) } else { 0 };
        let partition = usual_totals(partition_kmers.unwrap_or(SHARD_KMERS) + huge_kmers, scheme);
        let header = Header { phase: Phase::Compact, params, partition: None };
        let partition_need = if makes_unitigs { with_slack(Unitig.guess(&header, partition)) } else { 0 };

        let threads = resources.threads as u64;
        let all_bytes = record_bytes.unwrap_or(u64::MAX);
        let (waiting_bytes, store_bytes) = match build.until {
            Phase::Mphf => {
                // One partition is built while the next is counted, and threads may run ahead by a bin each.
                let ahead_bytes =
                    (all_bytes >> partition_bits).saturating_add((all_bytes >> BIN_BITS) * threads.min(1 << BIN_BITS));
                (ahead_bytes.saturating_mul(2).min(all_bytes), Room::beside_counting(resources).store_bytes())
            }
            Phase::Unitig => (all_bytes, resources.spare() / WAITING_SHARE),
            _ => (0, 0),
        };
        let is_postponed = shard_need > Room::beside_counting(resources).store_bytes();
        let spills = waiting_bytes > store_bytes || is_postponed;
        let working_bytes = (threads * shard_need).max(threads.min(1 << partition_bits) * partition_need);
        Self {
            held_bytes: waiting_bytes.min(store_bytes) + working_bytes,
            disk_bytes: if spills { record_bytes.unwrap_or(0) } else { 0 },
            safe_budget_bytes: budget_for(shard_need.max(partition_need)),
            least_budget_bytes: budget_for(least_need),
        }
    }
}

/// A generous guess at the most k-mers that share a minimizer, among so many distinct ones.
fn largest_minimizer_kmers(kmers: u64, params: &Params) -> u64 {
    let scheme = params.scheme;
    // The m-mer of least rank is the minimizer of every k-mer that has it, on either strand and at any offset.
    let by_chance = kmers as f64 * (2.0 * f64::from(scheme.window()) / 4f64.powi(scheme.m() as i32)).min(1.0);
    let possible = f64::from(scheme.window()) * 4f64.powi(scheme.flank() as i32);
    by_chance.max((kmers / LARGEST_REPEAT_SHARE) as f64).min(possible) as u64
}
