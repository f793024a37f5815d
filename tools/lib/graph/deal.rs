//! The first step: deals the k-mers of any input out to their homes, as [fragments and stubs](super::fragment).
//!
//! Unitigs are cut into super-k-mers again, so all inputs look alike from here on, and p plays no further part.

use super::fragment::{self, AWAY, Dealt, HAS_SETS, SetRun};
use super::sets::SampleSets;
use super::shelves::{Filer, append_start};
use crate::Result;
use crate::format::record::{CountArray, RecordBuilder, SuperKmerRecord};
use crate::format::unitigs::Unitigs;
use crate::format::{Block, damaged};
use crate::index::shard::{Shard, Values};
use crate::kmer::route::Route;
use crate::kmer::simd::{Simd, bitwise, tuned};
use crate::kmer::splitter::{PAGE_BASES, Placed, Splitter};
use crate::kmer::superkmer::{Scheme, SuperKmer};
use crate::kmer::word::Word;
use foldhash::HashMap;

/// The k-mers of one page of the splitter. The rest of the page is room for the bases of its last k-mer.
const PAGE_KMERS: usize = PAGE_BASES - 64;

/// Which bits of a hash name a shelf.
#[derive(Clone, Copy, Debug)]
pub struct ShelfBits {
    /// The top bits, which have chosen the job's range already.
    pub skip: u32,
    /// The bits after those.
    pub bits: u32,
}

impl ShelfBits {
    /// The shelf of a hash.
    #[inline(always)]
    pub fn of(self, hash: u64) -> usize {
        Route(hash).bits(self.skip, self.bits) as usize
    }
}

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
    shelf_bits: ShelfBits,
    scheme: Scheme,
}

impl<'a> Dealer<'a> {
    /// A dealer that has dealt nothing.
    pub fn new(filer: Filer<'a>, shelf_bits: ShelfBits, scheme: Scheme) -> Self {
        Self { filer, kmers: 0, shelf_bits, scheme }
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
                    let (home, kmers) = match Dealt::<W>::take(&mut rest, scheme)? {
                        Dealt::Stub(kmer) => (fragment::node_home(kmer.skip(1), scheme), 1),
                        Dealt::Fragment { flags, .. } if flags >= HAS_SETS => {
                            return Err(damaged("a fragment is not valid"));
                        }
                        Dealt::Fragment { record: SuperKmerRecord { superkmer, .. }, .. } => {
                            (fragment::fragment_home(&superkmer, scheme), superkmer.span.kmers)
                        }
                    };
                    let bytes = start.len() - rest.len();
                    append_start(self.filer.page(self.shelf_bits.of(home), bytes, kmers)?, start, bytes);
                }
                Ok(())
            },
        )
    }

    /// Files one super-k-mer, and a stub for each of its ends that is away.
    #[inline(always)]
    fn deal<W: Word>(
        &mut self,
        superkmer: &SuperKmer<W>,
        record: &[u8],
        record_bytes: usize,
        sets: &[u8],
        scheme: Scheme,
    ) -> Result<()> {
        let span = superkmer.span;
        let home = fragment::fragment_home(superkmer, scheme);
        let mut away = 0;
        // An end's node lacks the minimizer only if that lies at the far end of the k-mer.
        if span.offset == scheme.flank() {
            let outward = superkmer.kmer(0, scheme).reverse_complement(scheme.k());
            away |= AWAY[0] * u8::from(self.send_stub(outward, home, scheme)?);
        }
        if span.last_offset() == 0 {
            let outward = superkmer.kmer(span.kmers - 1, scheme);
            away |= AWAY[1] * u8::from(self.send_stub(outward, home, scheme)?);
        }
        self.kmers += u64::from(span.kmers);
        let page = self.filer.page(self.shelf_bits.of(home), record_bytes + sets.len(), span.kmers)?;
        fragment::put_fragment(away, record, record_bytes, sets, page);
        Ok(())
    }

    /// Tells whether the node that `outward` ends with is away from `home`, and so got a stub.
    #[inline(always)]
    fn send_stub<W: Word>(&mut self, outward: W, home: u64, scheme: Scheme) -> Result<bool> {
        let node_home = fragment::node_home(outward.skip(1), scheme);
        if node_home != home {
            fragment::put_stub(outward, self.filer.page(self.shelf_bits.of(node_home), W::BYTES, 1)?);
        }
        Ok(node_home != home)
    }
}

fn summarise(shard: &Shard<'_>, id: u64, sets: Option<&SampleSets>) -> RowSummary {
    let set = sets.map_or(0, |sets| sets.number(shard.row(id).iter().map(|cell| cell.sample)));
    RowSummary { count: shard.total(id), set }
}
