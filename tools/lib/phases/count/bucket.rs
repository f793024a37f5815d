//! Counts the k-mers of one block, a minimizer at a time. A *bucket* is the super-k-mers of one minimizer.
//!
//! A k-mer belongs to the first super-k-mer that has it. What each owns is written as records of their own, so every
//! k-mer comes out once, with its total.
//!
//! In a genome, most super-k-mers of a bucket come from unrelated places and share no k-mer. Two that do share one
//! agree in at least half a flank on one side of the minimizer. One pass finds the buckets in which any two agree so
//! far, which are *tangled*, and all other super-k-mers are written as they are.

use super::table::KmerTable;
use crate::format::Block;
use crate::format::record::RecordBuilder;
use crate::kmer::simd::tuned;
use crate::kmer::superkmer::{Flanks, Scheme, SuperKmer};
use crate::kmer::word::Word;
use crate::phases::derep::{BLOCK_KMERS, BLOCK_RECORDS, DerepEntry, EntryBlock, EntryWriter};
use crate::runtime::memory::resident;
use std::hint::select_unpredictable;

/// Up to this many super-k-mers of a minimizer are compared in pairs, which costs nothing for each k-mer. More go
/// through a hash table.
const MOST_PAIRED: usize = 48;

/// The most records in a block that derep writes.
pub const MOST_RECORDS: usize = 2 * BLOCK_RECORDS as usize;
/// The most k-mers in such a block, whose last record may pass the limit.
const MOST_KMERS: usize = 2 * BLOCK_KMERS as usize + 64;
/// An allowance for the small arrays of the count by pairs, and for the signatures.
const PAIRS_BYTES: u64 = 128 << 10;
/// [`MOST_PAIRED`] multiplicities of this many bits cannot add up to more than a `u64` holds.
const MOST_PAIRED_COUNT_BITS: u32 = 56;

/// A *signature* is a hash of the half of a flank that is next to the minimizer. With this many bits, few buckets seem
/// tangled by chance, and the table of both sides stays in the first-level cache.
const SIGNATURE_BITS: u32 = 11;
/// No more bases than this go into a signature.
const MOST_SIGNED_BASES: u32 = 16;
/// The odd number nearest to 2^32 over the golden ratio, which spreads any bits over the top ones.
const SIGNATURE_MULTIPLIER: u32 = 0x9e37_79b1;

/// A run of k-mers that no earlier super-k-mer of the minimizer has.
struct Owner<W: Word> {
    run: SuperKmer<W>,
    flanks: Flanks<W>,
    /// The place of its first k-mer in `steps`.
    first_step: usize,
}

/// One thread's space for counting.
pub struct BucketTables<W: Word> {
    /// For each side and each signature, one more than the index of the last entry that had it.
    last_signed: Box<[[u32; 1 << SIGNATURE_BITS]; 2]>,
    /// The first entry of each tangled bucket.
    tangled: Vec<u32>,
    /// For pairs: the runs of k-mers seen first.
    owners: Vec<Owner<W>>,
    /// For pairs: the change in count from the k-mer before. All 0 between minimizers.
    steps: Vec<u64>,
    table: KmerTable<W>,
    writer: EntryWriter,
}

impl<W: Word> BucketTables<W> {
    /// The memory that the tables take.
    pub const BYTES: u64 = KmerTable::<W>::bytes(MOST_RECORDS, MOST_KMERS) + 4 * MOST_RECORDS as u64 + PAIRS_BYTES;

    /// Takes all that memory at once, so that the peak does not depend on the data.
    pub fn new() -> Self {
        Self {
            last_signed: Box::new([[0; _]; _]),
            tangled: resident(MOST_RECORDS + 1),
            owners: Vec::new(),
            steps: vec![0; (MOST_PAIRED + 2) * 64],
            table: KmerTable::resident(MOST_RECORDS, MOST_KMERS),
            writer: EntryWriter::default(),
        }
    }

    /// Turns a dereplicated block into a counted one.
    pub fn count(&mut self, block: &EntryBlock<'_, W>, scheme: Scheme) -> Block {
        tuned!(
            scheme,
            W,
            #[inline(always)]
            |scheme| {
                let entries = block.entries;
                let mut out = block.builder(scheme);
                let mut done = 0;
                self.find_tangled(entries, scheme);
                for number in 0..=self.tangled.len() {
                    let start = self.tangled.get(number).map_or(entries.len(), |&start| start as usize);
                    self.writer.write(&entries[done..start], scheme, &mut out.block);
                    let rest = &entries[start..];
                    let bucket = &rest[..rest.iter().take_while(|entry| entry.key == rest[0].key).count()];
                    done = start + bucket.len();
                    // Differences cannot saturate, so counts that might overflow go to the table.
                    let is_small = |entry: &DerepEntry<W>| entry.count >> MOST_PAIRED_COUNT_BITS == 0;
                    if bucket.len() <= MOST_PAIRED && bucket.iter().all(is_small) {
                        self.by_pairs(bucket, scheme, &mut out);
                    } else {
                        self.by_table(bucket, scheme, &mut out);
                    }
                }
                out.block
            },
        )
    }

    /// Lists the buckets in which a super-k-mer has the signature of an earlier one. It takes no branch.
    #[inline(always)]
    fn find_tangled(&mut self, entries: &[DerepEntry<W>], scheme: Scheme) {
        let signed_bases = scheme.flank().div_ceil(2).min(MOST_SIGNED_BASES);
        let [last_left, last_right] = &mut *self.last_signed;
        last_left.fill(0);
        last_right.fill(0);
        self.tangled.resize(entries.len() + 1, 0);
        let tangled = &mut self.tangled[..];
        let mut listed = 0;
        let mut key = 0;
        let mut start = 0;
        // One more than the start of the last bucket that was listed.
        let mut listed_mark = 0;
        for (index, entry) in (0u32..).zip(entries) {
            start = select_unpredictable(std::mem::replace(&mut key, entry.key) == entry.key, start, index);
            // A flank that is too short has no signature, and leaves the table as it is.
            let was_seen = |last_signed: &mut [u32; 1 << SIGNATURE_BITS], bases: W, len: u32| {
                let bases = bases.first(signed_bases).low_u64() as u32;
                let last =
                    &mut last_signed[(bases.wrapping_mul(SIGNATURE_MULTIPLIER) >> (32 - SIGNATURE_BITS)) as usize];
                let is_signed = len >= signed_bases;
                let before = *last;
                *last = select_unpredictable(is_signed, index + 1, before);
                is_signed & (before > start)
            };
            let near_left = entry.left().skip(entry.left_len().saturating_sub(signed_bases));
            let is_tangled = was_seen(last_left, near_left, entry.left_len())
                | was_seen(last_right, entry.right(), entry.right_len());
            tangled[listed] = start;
            listed += usize::from(is_tangled & (listed_mark != start + 1));
            listed_mark = select_unpredictable(is_tangled, start + 1, listed_mark);
        }
        self.tangled.truncate(listed);
    }

    /// Compares each super-k-mer with the owners so far. What it shares with one is a single run of k-mers, so its
    /// multiplicity is added with two steps: up where the run starts, and down after it. A running sum then turns the
    /// steps into counts.
    #[inline(always)]
    fn by_pairs(&mut self, bucket: &[DerepEntry<W>], scheme: Scheme, out: &mut RecordBuilder) {
        let steps = &mut self.steps[..];
        let mut used = 0;
        let mut add = |at: usize, kmers: u32, count: u64| {
            steps[at] = steps[at].wrapping_add(count);
            steps[at + kmers as usize] = steps[at + kmers as usize].wrapping_sub(count);
        };
        self.owners.clear();
        for entry in bucket {
            let flanks = entry.flanks(scheme);
            let mut unseen = !(!0 << flanks.span.kmers);
            for Owner { flanks: owner, first_step, .. } in &self.owners {
                let shared = flanks.shared(owner, scheme);
                add(first_step + (owner.span.offset - shared.offset) as usize, shared.kmers, entry.count);
                // Clears the bits of the shared k-mers. Bit i stands for k-mer i of this super-k-mer.
                unseen &= !(!(!0u64 << shared.kmers) << (flanks.span.offset - shared.offset));
                if unseen == 0 {
                    break;
                }
            }
            if unseen == 0 {
                continue;
            }
            for (_, run) in entry.superkmer(scheme).masked(unseen, scheme) {
                self.owners.push(Owner { run, flanks: Flanks { span: run.span, ..flanks }, first_step: used });
                add(used, run.span.kmers, entry.count);
                used += run.span.kmers as usize;
            }
        }
        let mut count = 0u64;
        for step in &mut steps[..used] {
            count = count.wrapping_add(*step);
            *step = count;
        }
        for Owner { run, first_step, .. } in &self.owners {
            out.push_each(run, &steps[*first_step..][..run.span.kmers as usize]);
        }
        steps[..=used].fill(0);
    }

    #[inline(always)]
    fn by_table(&mut self, bucket: &[DerepEntry<W>], scheme: Scheme, out: &mut RecordBuilder) {
        self.table.start(bucket.iter().map(|entry| entry.span(scheme).kmers as usize).sum());
        for entry in bucket {
            self.table.add(&entry.superkmer(scheme), entry.count, scheme);
        }
        for entry in bucket {
            self.table.write(&entry.superkmer(scheme), scheme, out);
        }
    }
}
