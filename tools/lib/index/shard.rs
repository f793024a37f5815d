//! A shard: the k-mers of one layer in one range of routes, as a block of evidence and a block of values.
//!
//! The evidence gives each k-mer a number within the shard, and the values are looked up by that number. So a merge
//! can give a shard new values and copy its evidence unchanged.

use super::approx::Approx;
use super::counts::Counts;
use super::dense::v1::DenseV1;
use super::dense::{Dense, MOST_KMERS};
use super::exact::Exact;
use super::manifest::ShardId;
use super::rows::{RowRun, Rows, SampleCount};
use crate::format::header::Evidence;
use crate::format::{Params, damaged};
use crate::kmer::route::{Prefix, Route};
use crate::kmer::superkmer::{Probe, Scheme, SuperKmer};
use crate::kmer::word::Word;
use crate::{Error, Result};

/// What a shard stores for each k-mer.
#[allow(clippy::large_enum_variant, reason = "a box would cost every lookup another cache miss")]
pub enum Values<'a> {
    /// The counts of an index with one sample.
    One(Counts<'a>),
    /// The rows of an index with several.
    Many(Rows<'a>),
}

/// An empty shard has none of the kinds of evidence, and any other has one.
pub struct Shard<'a> {
    pub dense: Option<Dense<'a>>,
    /// It has an exact table beside it if it has crowded minimizers.
    pub dense_v1: Option<Box<DenseV1<'a>>>,
    pub values: Values<'a>,
    pub exact: Option<Exact<'a>>,
    pub approx: Option<Approx<'a>>,
    pub prefix: Prefix,
    pub id: ShardId,
    pub kmers: u32,
}

impl<'a> Shard<'a> {
    /// `None` unless `evidence` is a table of this many k-mers.
    pub fn parse(
        evidence: &'a [u8],
        values: Values<'a>,
        kmers: u64,
        id: ShardId,
        prefix: Prefix,
        params: &Params,
    ) -> Option<Self> {
        let mut shard =
            Self { dense: None, dense_v1: None, values, exact: None, approx: None, prefix, id, kmers: kmers as u32 };
        match params.layout.evidence {
            _ if kmers >= MOST_KMERS => return None,
            _ if kmers == 0 => {}
            Evidence::Approx => shard.approx = Some(Approx::parse(evidence, kmers)?),
            Evidence::Exact => shard.exact = Some(Exact::parse(evidence, kmers, params.scheme)?),
            Evidence::Dense if Dense::is_layout_of(evidence) => {
                shard.dense = Some(Dense::parse(evidence, kmers, params.scheme, prefix)?);
            }
            Evidence::Dense => {
                let dense = DenseV1::parse(evidence, params.scheme, prefix)?;
                let crowded_kmers = kmers.checked_sub(dense.kmers.into())?;
                if crowded_kmers > 0 {
                    shard.exact = Some(Exact::parse(dense.crowded, crowded_kmers, params.scheme)?);
                }
                shard.dense_v1 = Some(Box::new(dense));
            }
        }
        Some(shard)
    }

    /// The number of the first k-mer of the exact table.
    #[inline(always)]
    pub fn exact_base(&self) -> u32 {
        self.dense_v1.as_ref().map_or(0, |dense| dense.kmers)
    }

    /// The number of a single k-mer. Batches go through [`Finder`](super::finder::Finder), which is faster.
    #[inline(always)]
    pub fn find<W: Word>(&self, route: Route, kmer: &SuperKmer<W>, params: &Params) -> Option<u32> {
        if let Some(approx) = &self.approx {
            let kmer = kmer.kmer(0, params.scheme);
            return Some(approx.hash.slot(kmer)).filter(|&slot| approx.matches(slot, kmer)).map(|slot| slot as u32);
        }
        if let Some(dense) = &self.dense {
            return dense.find(route, kmer.flanks(params.scheme), params.scheme);
        }
        if let Some(dense) = &self.dense_v1 {
            let probe = Probe::new(route, kmer.flanks(params.scheme), 0);
            let mut found = None;
            let is_crowded = dense.scan(&dense.cell(route), &probe, |_, _, number| found = Some(number));
            if !is_crowded {
                return found;
            }
        }
        self.exact.as_ref()?.find(kmer).map(|number| number.wrapping_add(self.exact_base()))
    }

    /// Calls `each` with every super-k-mer and the number of its first k-mer, in the order of those numbers.
    pub fn for_each<W: Word>(&self, mut each: impl FnMut(&SuperKmer<W>, u32) -> Result<()>) -> Result<()> {
        let mut number = 0;
        let mut result = Ok(());
        let mut visit =
            |superkmer: Option<SuperKmer<W>>| match superkmer.filter(|p| number + p.span.kmers <= self.kmers) {
                _ if result.is_err() => {}
                Some(superkmer) => {
                    result = each(&superkmer, number);
                    number += superkmer.span.kmers;
                }
                None => result = Err(damaged("a super-k-mer of the index is not valid")),
            };
        self.dense.iter().for_each(|dense| dense.for_each(|superkmer| visit(Some(superkmer))));
        self.dense_v1.iter().for_each(|dense| dense.for_each(|superkmer| visit(Some(superkmer))));
        self.exact.iter().flat_map(Exact::superkmers).for_each(visit);
        result?;
        if number == self.kmers { Ok(()) } else { Err(damaged("an index block lacks some of its k-mers")) }
    }

    /// As [`Shard::for_each`], with only each super-k-mer's k-mers and whether it is the first of its minimizer.
    #[inline(always)]
    pub fn for_each_span<W: Word>(&self, scheme: Scheme, mut each: impl FnMut(u32, bool)) -> Result<()> {
        let Some(dense) = &self.dense else {
            let mut last_minimizer = None;
            return self.for_each::<W>(|superkmer, _| {
                let minimizer = superkmer.minimizer(scheme);
                each(superkmer.span.kmers, last_minimizer.replace(minimizer) != Some(minimizer));
                Ok(())
            });
        };
        let mut kmers_seen = 0;
        dense.for_each_span(
            #[inline(always)]
            |kmers, starts_minimizer| {
                kmers_seen += u64::from(kmers);
                if kmers_seen <= u64::from(self.kmers) {
                    each(kmers, starts_minimizer);
                }
            },
        );
        if kmers_seen == u64::from(self.kmers) {
            Ok(())
        } else {
            Err(damaged("an index block lacks some of its k-mers"))
        }
    }

    /// Asks for the memory that a k-mer's count or row lies in.
    #[inline(always)]
    pub fn prefetch_values(&self, number: u32) {
        match &self.values {
            Values::One(counts) => counts.prefetch(number),
            Values::Many(rows) => rows.prefetch(number),
        }
    }

    /// Cuts `kmers` k-mers from `number` on into runs with one row. Calls `each` with an id that stands for the row
    /// within this shard, the run's start among those k-mers, and its length.
    #[inline(always)]
    pub fn runs(&self, number: u32, kmers: u32, mut each: impl FnMut(u64, u32, u32)) {
        let mut done = 0;
        while done < kmers {
            let at = number.wrapping_add(done);
            let RowRun { id, kmers: same } = match &self.values {
                Values::Many(rows) => rows.run(at),
                Values::One(counts) => {
                    let count = counts.get(at);
                    let more = (1..kmers - done).take_while(|&step| counts.get(at.wrapping_add(step)) == count).count();
                    RowRun { id: count, kmers: 1 + more as u32 }
                }
            };
            let same = same.min(kmers - done);
            each(id, done, same);
            done += same;
        }
    }

    /// Cuts all k-mers into runs with one row. Calls `each` with the row's id, as [`Shard::runs`] has it, and with the
    /// numbers of the k-mers.
    #[inline(always)]
    pub fn for_each_run(&self, mut each: impl FnMut(u64, std::ops::Range<u32>)) {
        match &self.values {
            Values::Many(Rows::Ranged(rows)) => rows.for_each_run(self.kmers, each),
            _ => self.runs(
                0,
                self.kmers,
                #[inline(always)]
                |id, first, kmers| each(id, first..first + kmers),
            ),
        }
    }

    /// The row that an id from [`Shard::runs`] stands for: its samples in order, each with its count.
    pub fn row(&self, id: u64) -> Vec<SampleCount> {
        match &self.values {
            Values::One(_) => vec![SampleCount { sample: 0, count: id }],
            Values::Many(rows) => rows.row(id),
        }
    }

    /// The sum of the counts in that row.
    #[inline(always)]
    pub fn total(&self, id: u64) -> u64 {
        match &self.values {
            Values::One(_) => id,
            Values::Many(rows) => rows.total(id),
        }
    }

    /// The sum of one k-mer's counts.
    #[inline(always)]
    pub fn total_of(&self, number: u32) -> u64 {
        match &self.values {
            Values::One(counts) => counts.get(number),
            Values::Many(rows) => rows.total(rows.run(number).id),
        }
    }

    /// The id of each distinct row, with the number of k-mers that have it. With `id_of`, ids can be made one.
    pub fn kmers_by_id(&self, id_of: impl Fn(u64) -> u64) -> foldhash::HashMap<u64, u32> {
        let mut kmers_by_id = foldhash::HashMap::default();
        self.for_each_run(|id, numbers| *kmers_by_id.entry(id_of(id)).or_default() += numbers.end - numbers.start);
        kmers_by_id
    }
}

/// Refuses an index whose k-mers cannot be read back.
pub fn expect_sequence(params: &Params) -> Result<()> {
    if params.layout.evidence == Evidence::Approx {
        return Err(Error::failure(
            "this index has approx evidence, which stores fingerprints and no sequence, so its k-mers cannot be read \
             back; build it with --evidence dense or exact",
        ));
    }
    Ok(())
}
