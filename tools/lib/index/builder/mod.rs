//! Builds one shard from super-k-mers that share no k-mer.
//!
//! The records are read once, in route order, straight into the arrays that the evidence and the values are encoded
//! from. Most minimizers' super-k-mers are then already those that the index stores. The few minimizers for which that is
//! in doubt go through [the rule](rejoin), and those that turn out crowded are set apart.

mod filter;
mod rejoin;
#[cfg(test)]
mod tests;

use super::approx::Approx;
use super::dense;
use super::exact::Exact;
use super::manifest::ShardPayloads;
use super::perfect;
use crate::format::block::Totals;
use crate::format::header::Evidence;
use crate::format::record::{self, CountArray, SuperKmerRecord};
use crate::format::{Params, damaged};
use crate::kmer::bits::width_of;
use crate::kmer::route::{Prefix, Route};
use crate::kmer::simd::tuned;
use crate::kmer::superkmer::{Scheme, SuperKmer};
use crate::kmer::word::{Word, with_word};
use crate::{Error, Result};
use filter::TouchFilter;
use rejoin::{Rejoiner, Weight, order_key};
use std::hint::select_unpredictable;

/// Shards hold from half this many k-mers to this many, on average: few enough to build in cache and to check in
/// microseconds when a lookup first touches one.
pub const SHARD_KMERS: u64 = 1 << 18;
/// Chance and repeats take a shard past [`SHARD_KMERS`]. One that is larger than this has a huge minimizer.
pub const USUAL_MOST_KMERS: u64 = SHARD_KMERS * 9 / 8;
/// The default of `--block-bits`.
pub const BLOCK_BITS: u8 = 3;

/// A payload is held as its arrays and then whole, and so takes up to this many times the bytes of its records.
const PAYLOAD_COPIES: u64 = 2;
/// A minimizer with more super-k-mers than this asks for the memory to rejoin them, and gives it back afterwards.
const MANY_SUPERKMERS: usize = 1 << 11;
/// A record unpacks a whole array of counts, so there is room for one after the last k-mer.
const SPARE_VALUES: usize = size_of::<CountArray>() / size_of::<u64>();

/// Turns a value for each k-mer of a shard, in the order of their numbers, into its block of values.
pub type EncodeValues<'a> = dyn Fn(&[u64]) -> Vec<u8> + Sync + 'a;

/// Asks for the memory that a shard turns out to need, before it is taken.
pub type Require<'a> = dyn FnMut(u64) -> Result<()> + 'a;

/// What the counts of the records stand for. They are the k-mers' counts, or the ids of their rows.
#[derive(Clone, Copy)]
pub struct ValueRule<'a> {
    /// Decides which k-mers are joined at a branch.
    pub weight: &'a Weight<'a>,
    /// `None` if the shard has no block of values.
    pub encode: Option<&'a EncodeValues<'a>>,
}

/// The records of one shard.
#[derive(Clone, Copy)]
pub struct ShardRecords<'a> {
    /// Runs of whole records. It is quickest if they are in route order.
    pub payloads: &'a [&'a [u8]],
    /// The sums over those.
    pub totals: Totals,
    /// The routes of the shard.
    pub prefix: Prefix,
}

/// Builds shards one after another, in the same memory. It hides the word type, so that its callers are compiled once.
pub trait BuildShard: Send {
    /// The payloads of the shard with these records.
    fn build(
        &mut self,
        records: ShardRecords<'_>,
        rule: ValueRule<'_>,
        require: &mut Require<'_>,
    ) -> Result<ShardPayloads>;
}

/// A builder for the shards of an index with these parameters.
pub fn shard_builder(params: &Params) -> Box<dyn BuildShard> {
    with_word!(params.scheme.k(), W => Box::new(ShardBuilder::<W> { params: *params, arranged: Arranged::default() }))
}

/// The bits of the route, after those of `partition`, that name a shard of a layer with this many k-mers.
pub fn shard_bits(partition: Prefix, kmers: u64) -> u32 {
    width_of(kmers.saturating_sub(1) / SHARD_KMERS).min(31 - partition.bits)
}

/// What building a shard with these totals takes, if a lookup finds `hashed_kmers` of its k-mers by a perfect hash.
pub fn shard_bytes(params: &Params, totals: Totals, hashed_kmers: u64) -> u64 {
    let superkmer_bytes = with_word!(params.scheme.k(), W => size_of::<(Route, SuperKmer<W>)>() as u64);
    let arranged_bytes = totals.records * superkmer_bytes + totals.kmers * size_of::<u64>() as u64;
    arranged_bytes + (hashed_kmers * perfect::BUILD_BYTES).max(PAYLOAD_COPIES * totals.payload_bytes)
}

/// A generous guess at what building a shard takes, from its totals alone. A shard far above the usual size has one
/// huge minimizer. In a repetitive genome any shard may have many crowded ones, the more the wider the window is.
pub fn guess_shard_bytes(params: &Params, totals: Totals) -> u64 {
    let huge_kmers = if totals.kmers > USUAL_MOST_KMERS { totals.kmers - SHARD_KMERS / 2 } else { 0 };
    let hashed_kmers = match params.layout.evidence {
        Evidence::Dense => huge_kmers.max(totals.kmers * u64::from(params.scheme.window()) / 64),
        _ => totals.kmers,
    };
    let huge_records = (totals.records as f64 * huge_kmers as f64 / totals.kmers.max(1) as f64) as u64;
    let rejoining_bytes =
        shard_bytes(params, totals, 0) + huge_minimizer_bytes(params.scheme, huge_records, huge_kmers);
    shard_bytes(params, totals, hashed_kmers).max(rejoining_bytes)
}

/// The most that building a shard with these totals can take, which is when it is all one minimizer.
pub fn most_shard_bytes(params: &Params, totals: Totals) -> u64 {
    let rejoining_bytes = huge_minimizer_bytes(params.scheme, totals.records, totals.kmers);
    shard_bytes(params, totals, totals.kmers).max(shard_bytes(params, totals, 0) + rejoining_bytes)
}

/// What a minimizer takes while it is rejoined, and stands both as it was given and as it is stored.
fn huge_minimizer_bytes(scheme: Scheme, superkmers: u64, kmers: u64) -> u64 {
    with_word!(scheme.k(), W => {
        let copy_bytes = superkmers * size_of::<SuperKmer<W>>() as u64 + kmers * size_of::<u64>() as u64;
        copy_bytes + Rejoiner::<W>::bytes(superkmers, kmers)
    })
}

struct ShardBuilder<W: Word> {
    params: Params,
    arranged: Arranged<W>,
}

/// A shard's super-k-mers in the order of their k-mers' numbers: first those that a lookup scans, and then those that it
/// finds by a perfect hash.
#[derive(Default)]
struct Arranged<W: Word> {
    /// One with no k-mers marks a crowded minimizer.
    scanned: Vec<(Route, SuperKmer<W>)>,
    /// The values of the scanned k-mers, and then spare room.
    values: Vec<u64>,
    hashed: Vec<SuperKmer<W>>,
    hashed_values: Vec<u64>,
    rejoiner: Rejoiner<W>,
}

/// A place among the scanned super-k-mers, by what comes before it.
#[derive(Clone, Copy, Default)]
struct ScannedBefore {
    superkmers: usize,
    kmers: usize,
}

/// What arranging one shard goes by.
struct Arranging<'a, 'b> {
    params: &'a Params,
    records: ShardRecords<'a>,
    weight: &'a Weight<'a>,
    require: &'a mut Require<'b>,
}

impl<W: Word> BuildShard for ShardBuilder<W> {
    fn build(
        &mut self,
        records: ShardRecords<'_>,
        rule: ValueRule<'_>,
        require: &mut Require<'_>,
    ) -> Result<ShardPayloads> {
        let params = &self.params;
        let totals = records.totals;
        if totals.kmers >= dense::MOST_KMERS {
            return Err(Error::failure(format!(
                "{} k-mers share a few minimizers, too many to index; use a larger -m",
                totals.kmers
            )));
        }
        require(shard_bytes(params, totals, 0))?;
        let arranged = &mut self.arranged;
        if !arranged.arrange(Arranging { params, records, weight: rule.weight, require })? {
            let sorted = in_route_order::<W>(records, params.scheme)?;
            let records = ShardRecords { payloads: &[&sorted], ..records };
            arranged.arrange(Arranging { params, records, weight: rule.weight, require })?;
        }
        require(shard_bytes(params, totals, arranged.hashed_values.len() as u64))?;
        arranged.encode(totals.kmers, records.prefix, params, rule.encode)
    }
}

impl<W: Word> Arranged<W> {
    /// Fills the arrays. Returns false, and gives up, if the records are not in route order.
    fn arrange(&mut self, mut job: Arranging<'_, '_>) -> Result<bool> {
        self.scanned.clear();
        self.hashed.clear();
        self.hashed_values.clear();
        tuned!(
            job.params.scheme,
            W,
            #[inline(always)]
            |scheme| self.read(&mut job, scheme),
        )
    }

    /// The usual record takes no branch that depends on the data, not even where a minimizer ends.
    #[inline(always)]
    fn read(&mut self, job: &mut Arranging<'_, '_>, scheme: Scheme) -> Result<bool> {
        let most_scanned = if job.params.layout.evidence == Evidence::Dense { dense::MOST_SUPERKMERS } else { 0 };
        let mut filter = TouchFilter::new(scheme);
        // Where the minimizer in hand starts, and whether it must go through the rule.
        let mut start = ScannedBefore::default();
        let mut is_in_doubt = false;
        let mut kmers = 0;
        let mut last_route = job.records.prefix.first();
        let mut last_key = 0;
        for &(mut payload) in job.records.payloads {
            while !payload.is_empty() {
                let SuperKmerRecord { superkmer, counts } = SuperKmerRecord::<W>::take(&mut payload, scheme)?;
                let route = superkmer.route(scheme);
                if route < last_route {
                    return if job.records.prefix.contains(route) { Ok(false) } else { Err(misplaced()) };
                }
                let is_new = std::mem::replace(&mut last_route, route) != route;
                if is_new & is_in_doubt {
                    kmers = self.settle(start, kmers, job)?;
                }
                start.superkmers = select_unpredictable(is_new, self.scanned.len(), start.superkmers);
                start.kmers = select_unpredictable(is_new, kmers, start.kmers);

                let key = order_key(&superkmer);
                let is_out_of_order = key <= std::mem::replace(&mut last_key, key);
                let may_touch = filter.add(&superkmer.flanks(scheme), is_new, scheme);
                let is_crowded = self.scanned.len() - start.superkmers >= most_scanned;
                is_in_doubt = !is_new & (is_in_doubt | is_out_of_order | may_touch) | is_crowded;

                self.scanned.push((route, superkmer));
                if self.values.len() < kmers + SPARE_VALUES {
                    self.make_room_for_values(kmers);
                }
                let room = self.values[kmers..].first_chunk_mut().expect("room was just made");
                kmers += counts.unpack(superkmer.span.kmers, room).len();
            }
        }
        if is_in_doubt {
            kmers = self.settle(start, kmers, job)?;
        }
        if !job.records.prefix.contains(last_route) {
            return Err(misplaced());
        } else if (kmers + self.hashed_values.len()) as u64 != job.records.totals.kmers {
            return Err(damaged("a block's totals are not those of its records"));
        }
        Ok(true)
    }

    /// The values grow a page at a time, so that no more of them is resident than is used.
    #[cold]
    fn make_room_for_values(&mut self, kmers: usize) {
        self.values.resize(kmers + 8 * SPARE_VALUES, 0);
    }

    /// Applies the rule to the last minimizer, which runs from `start` to k-mer number `kmers`. Returns the k-mers that
    /// are scanned afterwards, which are fewer if it is crowded.
    #[inline(never)]
    fn settle(&mut self, start: ScannedBefore, kmers: usize, job: &mut Arranging<'_, '_>) -> Result<usize> {
        let Self { scanned, values, hashed, hashed_values, rejoiner } = self;
        let params = job.params;
        let route = scanned[start.superkmers].0;
        let given_superkmers = scanned.len() - start.superkmers;
        let given_values = &mut values[start.kmers..kmers];
        if given_superkmers > MANY_SUPERKMERS {
            let own_bytes = huge_minimizer_bytes(params.scheme, given_superkmers as u64, given_values.len() as u64);
            (job.require)(shard_bytes(params, job.records.totals, 0) + own_bytes)?;
        }
        let is_dense = params.layout.evidence == Evidence::Dense;
        let first_hashed_value = hashed_values.len();
        let is_scanned = tuned!(
            params.scheme,
            W,
            #[inline(always)]
            |scheme| {
                let superkmers = rejoiner.rejoin(&scanned[start.superkmers..], given_values, job.weight, scheme)?;
                let is_scanned = is_dense && superkmers <= dense::MOST_SUPERKMERS;
                scanned.truncate(start.superkmers);
                rejoiner.for_each(given_values, hashed_values, |superkmer| match is_scanned {
                    true => scanned.push((route, superkmer)),
                    false => hashed.push(superkmer),
                });
                Ok::<_, Error>(is_scanned)
            },
        )?;
        if is_scanned {
            // The hashed values only lent their room.
            given_values.copy_from_slice(&hashed_values[first_hashed_value..]);
            hashed_values.truncate(first_hashed_value);
            return Ok(kmers);
        }
        scanned.extend(is_dense.then(|| (route, SuperKmer::default())));
        if given_superkmers > MANY_SUPERKMERS {
            *rejoiner = Rejoiner::default();
            scanned.shrink_to_fit();
            values.truncate(start.kmers);
            values.shrink_to_fit();
        }
        Ok(start.kmers)
    }

    fn encode(
        &mut self,
        kmers: u64,
        prefix: Prefix,
        params: &Params,
        encode_values: Option<&EncodeValues>,
    ) -> Result<ShardPayloads> {
        let &Params { scheme, layout, .. } = params;
        let Self { scanned, values, hashed, hashed_values, .. } = self;
        if kmers == 0 {
            return Ok(ShardPayloads { evidence: Vec::new(), values: encode_values.map(|encode| encode(&[])) });
        }
        Ok(match layout.evidence {
            Evidence::Dense => {
                let dense = dense::encode(scanned, hashed, scheme, prefix);
                let values = encode_values.map(|encode| {
                    let kmers = kmers as usize;
                    values.resize(values.len().max(kmers), 0);
                    dense.order_crowded(hashed_values, &mut values[kmers - hashed_values.len()..kmers]);
                    encode(&values[..kmers])
                });
                ShardPayloads { evidence: dense.payload, values }
            }
            Evidence::Exact => {
                let evidence = Exact::encode(hashed, kmers, scheme, layout.block_bits.into())?;
                ShardPayloads { evidence, values: encode_values.map(|encode| encode(hashed_values)) }
            }
            Evidence::Approx => {
                let evidence = Approx::encode(hashed, kmers, scheme, layout.fingerprint_bits.into())?;
                let values = encode_values.map(|encode| {
                    let approx = Approx::parse(&evidence, kmers).expect("the table was just written");
                    let mut by_slot = vec![0; kmers as usize];
                    let slots = approx.hash.slots(hashed, scheme);
                    slots.zip(hashed_values).for_each(|((slot, _), value)| by_slot[slot] = *value);
                    encode(&by_slot)
                });
                ShardPayloads { evidence, values }
            }
        })
    }
}

#[cold]
fn misplaced() -> Error {
    damaged("a super-k-mer is out of the order of routes")
}

/// The records of a shard as one payload in route order.
fn in_route_order<W: Word>(records: ShardRecords<'_>, scheme: Scheme) -> Result<Vec<u8>> {
    let mut order = Vec::with_capacity(records.totals.records as usize);
    for payload in records.payloads {
        record::for_each::<W>(payload, scheme, |record, bytes| {
            order.push((record.superkmer.route(scheme), bytes));
            Ok(())
        })?;
    }
    order.sort_unstable_by_key(|&(route, _)| route);
    let mut sorted = Vec::with_capacity(records.totals.payload_bytes as usize);
    order.iter().for_each(|(_, bytes)| sorted.extend_from_slice(bytes));
    Ok(sorted)
}
