//! The first step: deals the k-mers of any input out to their homes, as [fragments and stubs](super::fragment).
//!
//! Unitigs are cut into super-k-mers again, so all inputs look alike from here on, and p plays no further part.

use super::fragment::{self, Dealt, STORED_FLAGS, SetRun};
use super::homes::Homes;
use super::sets::SampleSets;
use super::shelves::{Filer, append_start};
use crate::Result;
use crate::format::record::{CountArray, RecordBuilder, SuperKmerRecord};
use crate::format::unitigs::Unitigs;
use crate::format::{Block, damaged};
use crate::index::shard::{Shard, Values};
use crate::kmer::simd::{Simd, bitwise, tuned};
use crate::kmer::splitter::{PAGE_BASES, Placed, Splitter};
use crate::kmer::superkmer::{Scheme, SuperKmer};
use crate::kmer::word::Word;
use foldhash::HashMap;

/// The k-mers of one page of the splitter. The rest of the page is room for the bases of its last k-mer.
const PAGE_KMERS: usize = PAGE_BASES - 64;

/// What a row of an index comes to in the graph.
#[derive(Clone, Copy)]
struct RowSummary {
    /// The sum over the samples.
    count: u64,
    set: u32,
}

/// One thread's part in dealing.
pub struct Dealer<'a> {
    /// Files the records by home.
    pub filer: Filer<'a>,
    /// The k-mers of the fragments so far.
    pub kmers: u64,
    /// For each shelf, the visitors that earlier waves of the cut will send to it.
    pub due_visitors: Vec<u64>,
    homes: Homes,
    scheme: Scheme,
}

impl<'a> Dealer<'a> {
    /// A dealer that has dealt nothing.
    pub fn new(filer: Filer<'a>, homes: Homes, scheme: Scheme) -> Self {
        Self { filer, kmers: 0, due_visitors: vec![0; 1 << homes.shelf_bits.bits], homes, scheme }
    }

    /// Deals a block of a `.cmp` file.
    pub fn records<W: Word>(&mut self, block: &Block) -> Result<()> {
        tuned!(
            self.scheme,
            W,
            #[inline(always)]
            |scheme| {
                let mut rest = &block.payload[..];
                while !rest.is_empty() {
                    let record = rest;
                    let superkmer = SuperKmerRecord::<W>::take(&mut rest, scheme)?.superkmer;
                    self.deal(&superkmer, record, record.len() - rest.len(), &[], scheme)?;
                }
                Ok(())
            },
        )
    }

    /// Deals a block of a `.utg` file.
    pub fn unitigs<W: Word>(&mut self, block: &Block, splitter: &mut Splitter) -> Result<()> {
        let k = self.scheme.k() as usize;
        let unitigs = Unitigs::parse(block, k as u32)?;
        let mut runs = unitigs.counts();
        let mut counts: CountArray = [0; _];
        let mut builder = RecordBuilder::new(self.scheme, 0, 0);
        // For each unitig, the positions in the block where its k-mers start.
        let mut starts = unitigs.ranges().map(|bases| bases.start..bases.end + 1 - k).peekable();
        for page in (0..4 * unitigs.packed.len()).step_by(PAGE_KMERS) {
            let starts_in_page = std::iter::from_fn(|| {
                let next = starts.peek_mut().filter(|next| next.start < page + PAGE_KMERS)?;
                let part = next.start - page..next.end.min(page + PAGE_KMERS) - page;
                next.start = page + part.end;
                starts.next_if(|rest| rest.is_empty());
                Some(part)
            });
            let end_byte = unitigs.packed.len().min((page + PAGE_BASES) / 4);
            splitter.split_packed(&unitigs.packed[page / 4..end_byte], starts_in_page);
            tuned!(
                self.scheme,
                W,
                #[inline(always)]
                |scheme| {
                    for Placed { superkmer, reversed, .. } in splitter.superkmers::<W>(scheme) {
                        let kmers = superkmer.span.kmers as usize;
                        let first = runs.take(kmers as u64);
                        let mut filled = first.kmers as usize;
                        builder.block.payload.clear();
                        if filled == kmers {
                            builder.push(&superkmer, first.count);
                        } else {
                            counts[..filled].fill(first.count);
                            while filled < kmers {
                                let run = runs.take((kmers - filled) as u64);
                                counts[filled..][..run.kmers as usize].fill(run.count);
                                filled += run.kmers as usize;
                            }
                            if reversed {
                                counts[..kmers].reverse();
                            }
                            builder.push_each(&superkmer, &counts[..kmers]);
                        }
                        let record = &builder.block.payload;
                        self.deal(&superkmer, record, record.len(), &[], scheme)?;
                    }
                    Ok::<_, crate::Error>(())
                },
            )?;
        }
        Ok(())
    }

    /// A splitter for [`Dealer::unitigs`].
    pub fn splitter(scheme: Scheme) -> Splitter {
        Splitter::new(scheme, None, Simd::chosen())
    }

    /// Deals a shard of an index. A k-mer's count is the sum over the samples.
    pub fn shard<W: Word>(&mut self, shard: &Shard<'_>, sets: Option<&SampleSets>) -> Result<()> {
        let scheme = self.scheme;
        let ids_are_counts = matches!(shard.values, Values::One(_)) && sets.is_none();
        let mut rows = HashMap::default();
        let mut counts: CountArray = [0; _];
        let mut set_runs = Vec::new();
        let mut builder = RecordBuilder::new(scheme, 0, 0);
        shard.for_each::<W>(|superkmer, number| {
            set_runs.clear();
            shard.runs(number, superkmer.span.kmers, |id, first, kmers| {
                let row = match ids_are_counts {
                    true => RowSummary { count: id, set: 0 },
                    false => *rows.entry(id).or_insert_with(|| summarise(shard, id, sets)),
                };
                counts[first as usize..][..kmers as usize].fill(row.count);
                if sets.is_some() {
                    fragment::put_set_run(SetRun { set: row.set, kmers }, &mut set_runs);
                }
            });
            builder.block.payload.clear();
            builder.push_each(superkmer, &counts[..superkmer.span.kmers as usize]);
            let record = &builder.block.payload;
            bitwise!(
                #[inline(always)]
                || self.deal(superkmer, record, record.len(), &set_runs, scheme),
            )
        })
    }

    /// Files a block of a `.frg` file, whose records another job has dealt to this one's range.
    pub fn refile<W: Word>(&mut self, block: &Block) -> Result<()> {
        let scheme = self.scheme;
        let mut rest = &block.payload[..];
        bitwise!(
            #[inline(always)]
            || {
                while !rest.is_empty() {
                    let start = rest;
                    if start[0] & !STORED_FLAGS != 0 {
                        return Err(damaged("a fragment is not valid"));
                    }
                    let record = Dealt::<W>::take(&mut rest, scheme)?;
                    let shelf = self.homes.shelf(record.home(self.homes, scheme));
                    let bytes = start.len() - rest.len();
                    append_start(self.filer.page(shelf, bytes, record.kmers())?, start, bytes);
                }
                Ok(())
            },
        )
    }

    /// Files one super-k-mer, and a stub for each of its ends that needs one at once.
    #[inline(always)]
    fn deal<W: Word>(
        &mut self,
        superkmer: &SuperKmer<W>,
        record: &[u8],
        record_bytes: usize,
        sets: &[u8],
        scheme: Scheme,
    ) -> Result<()> {
        let kmers = superkmer.span.kmers;
        let home = self.homes.of_superkmer(superkmer, scheme);
        let first_outward = superkmer.kmer(0, scheme).reverse_complement(scheme.k());
        let first_flags = self.deal_end(first_outward, home, scheme)?;
        let last_flags = self.deal_end(superkmer.kmer(kmers - 1, scheme), home, scheme)?;
        self.kmers += u64::from(kmers);
        let page = self.filer.page(self.homes.shelf(home), record_bytes + sets.len(), kmers)?;
        fragment::put_fragment(first_flags | last_flags << 1, record, record_bytes, sets, page);
        Ok(())
    }

    /// Returns the flags for an end of a fragment of this `home`. `outward` is the end's k-mer, read towards its node.
    #[inline(always)]
    fn deal_end<W: Word>(&mut self, outward: W, home: u64, scheme: Scheme) -> Result<u8> {
        let homes = self.homes;
        let node_home = homes.of_node(outward.skip(1), scheme);
        let node_shelf = homes.shelf(node_home);
        let is_away = node_home != home;
        let is_later = homes.waves.of(node_shelf) > homes.waves.of(homes.shelf(home));
        self.due_visitors[node_shelf] += u64::from(is_later);
        if is_away != is_later {
            fragment::put_stub(outward, self.filer.page(node_shelf, W::BYTES, 1)?);
        }
        Ok(fragment::end_flags(is_away, is_later))
    }
}

fn summarise(shard: &Shard<'_>, id: u64, sets: Option<&SampleSets>) -> RowSummary {
    let set = sets.map_or(0, |sets| sets.number(shard.row(id).iter().map(|cell| cell.sample)));
    RowSummary { count: shard.total(id), set }
}
