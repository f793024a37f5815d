//! Counts k-mers one by one in a hash table, for a minimizer with too many super-k-mers to compare in pairs.
//!
//! The super-k-mers are gone through twice. The first time adds their k-mers, and notes which each brought first. The
//! second time writes those with their totals, which lie in the table in just that order.

use crate::Result;
use crate::format::Emit;
use crate::format::record::{self, RecordBuilder};
use crate::format::store::{Store, Stored};
use crate::kmer::simd::{bitwise, prefetch};
use crate::kmer::superkmer::{Scheme, SuperKmer};
use crate::kmer::word::Word;
use crate::runtime::memory::{resident, with_huge_pages};

/// In a table that outgrows the cache, a super-k-mer is added this many after its slots are asked for.
const PREFETCH_RECORDS: usize = 4;

/// The k-mers of some super-k-mers, with their totals.
pub struct KmerTable<W: Word> {
    /// One more than an index into `kmers` and `counts`, or 0.
    slots: Vec<u32>,
    kmers: Vec<W>,
    counts: Vec<u64>,
    /// For each super-k-mer, a bit for each k-mer that it brought first.
    owned: Vec<u64>,
    written_records: usize,
    written_kmers: usize,
}

/// The table is at most two thirds full.
const fn slots_for(kmers: usize) -> usize {
    (kmers * 3 / 2 + 1).next_power_of_two()
}

impl<W: Word> KmerTable<W> {
    /// The memory of a table for this many super-k-mers with this many k-mers.
    pub const fn bytes(records: usize, kmers: usize) -> u64 {
        (8 * records + (8 + W::BYTES) * kmers + 4 * slots_for(kmers)) as u64
    }

    /// Takes all that memory at once, so that the peak does not depend on the data.
    pub fn resident(records: usize, kmers: usize) -> Self {
        Self::of(resident(slots_for(kmers)), resident(kmers), resident(kmers), resident(records))
    }

    fn of(slots: Vec<u32>, kmers: Vec<W>, counts: Vec<u64>, owned: Vec<u64>) -> Self {
        Self { slots, kmers, counts, owned, written_records: 0, written_kmers: 0 }
    }

    /// Empties the table, for super-k-mers that have this many k-mers together.
    pub fn start(&mut self, kmers: usize) {
        self.slots.clear();
        self.slots.resize(slots_for(kmers), 0);
        self.kmers.clear();
        self.counts.clear();
        self.owned.clear();
        self.written_records = 0;
        self.written_kmers = 0;
    }

    /// Adds the k-mers of the next super-k-mer.
    #[inline(always)]
    pub fn add(&mut self, superkmer: &SuperKmer<W>, count: u64, scheme: Scheme) {
        let slots = &mut self.slots[..];
        let mask = slots.len() - 1;
        let mut owned = 0;
        'kmers: for (index, kmer) in superkmer.kmers(scheme).enumerate() {
            let mut slot = kmer.hashed() as usize & mask;
            while let Some(known) = slots[slot].checked_sub(1).map(|known| known as usize) {
                if self.kmers[known] == kmer {
                    self.counts[known] = self.counts[known].saturating_add(count);
                    continue 'kmers;
                }
                slot = (slot + 1) & mask;
            }
            self.kmers.push(kmer);
            self.counts.push(count);
            slots[slot] = self.kmers.len() as u32;
            owned |= 1 << index;
        }
        self.owned.push(owned);
    }

    /// Writes what the next super-k-mer brought first. They must come in the order in which they were added.
    #[inline(always)]
    pub fn write(&mut self, superkmer: &SuperKmer<W>, scheme: Scheme, out: &mut RecordBuilder) {
        for (_, run) in superkmer.masked(self.owned[self.written_records], scheme) {
            out.push_each(&run, &self.counts[self.written_kmers..][..run.span.kmers as usize]);
            self.written_kmers += run.span.kmers as usize;
        }
        self.written_records += 1;
    }

    #[inline(always)]
    fn prefetch(&self, superkmer: &SuperKmer<W>, scheme: Scheme) {
        for kmer in superkmer.kmers(scheme) {
            prefetch(&self.slots, kmer.hashed() as usize & (self.slots.len() - 1));
        }
    }
}

/// Counts a minimizer that spans several blocks, and emits a block for each. If that would take more than
/// `limit_bytes`, it does nothing and returns false.
pub fn count_blocks<W: Word>(
    store: &Store,
    blocks: &[Stored],
    scheme: Scheme,
    limit_bytes: u64,
    emit: &mut Emit<'_>,
) -> Result<bool> {
    let records = blocks.iter().map(|stored| stored.totals().records as usize).sum();
    let kmers = blocks.iter().map(|stored| stored.totals().kmers as usize).sum();
    if KmerTable::<W>::bytes(records, kmers) > limit_bytes {
        return Ok(false);
    }
    let slots = with_huge_pages(slots_for(kmers));
    let mut table =
        KmerTable::<W>::of(slots, Vec::with_capacity(kmers), Vec::with_capacity(kmers), Vec::with_capacity(records));
    table.start(kmers);
    for stored in blocks {
        let block = store.get(stored)?;
        bitwise!(
            #[inline(always)]
            || {
                let mut ahead = &block.payload[..];
                let mut lead = 0;
                record::for_each::<W>(
                    &block.payload,
                    scheme,
                    #[inline(always)]
                    |record, _| {
                        while lead <= PREFETCH_RECORDS && !ahead.is_empty() {
                            table.prefetch(&record::SuperKmerRecord::take(&mut ahead, scheme)?.superkmer, scheme);
                            lead += 1;
                        }
                        lead -= 1;
                        table.add(&record.superkmer, record.multiplicity()?, scheme);
                        Ok(())
                    },
                )
            },
        )?;
    }
    for stored in blocks {
        let block = store.get(stored)?;
        let mut out = RecordBuilder::new(scheme, block.label.key, block.payload.len());
        record::for_each::<W>(&block.payload, scheme, |record, _| {
            table.write(&record.superkmer, scheme, &mut out);
            Ok(())
        })?;
        emit(out.block)?;
    }
    Ok(true)
}
