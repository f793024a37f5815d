//! The first step: deals the k-mers of any input out to their homes, as [fragments and stubs](super::fragment).
//!
//! Unitigs are cut into super-k-mers again, so all inputs look alike from here on, and p plays no further part.

use super::fragment::{self, MOST_RECORD_BYTES};
use super::homes::Homes;
use super::sets::{SampleSets, SetRun};
use super::shelves::{Filer, append_start};
use super::survey::Survey;
use crate::Result;
use crate::format::record::{CountArray, RecordBuilder, SuperKmerRecord};
use crate::format::unitigs::Unitigs;
use crate::format::{Block, varint};
use crate::index::shard::{Shard, Values};
use crate::kmer::simd::{Simd, tuned};
use crate::kmer::splitter::{PAGE_BASES, Placed, Splitter};
use crate::kmer::superkmer::Scheme;
use crate::kmer::word::Word;
use foldhash::HashMap;

/// The k-mers of one page of the splitter. The rest of the page is room for the bases of its last k-mer.
const PAGE_KMERS: usize = PAGE_BASES - 64;
/// The super-k-mers whose homes are found together.
const BATCH_SUPERKMERS: usize = 128;
/// The records that are made from a shard are dealt once they are this long.
const GATHERED_BYTES: usize = 16 << 10;

/// A super-k-mer that waits for the homes of its nodes.
#[derive(Clone, Copy, Default)]
struct Batched<W> {
    /// Its first k-mer and its last.
    end_kmers: [W; 2],
    record_bytes: usize,
    kmers: u32,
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
        self.deal::<W>(&block.payload, &[])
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
                    }
                },
            );
            self.deal::<W>(&builder.block.payload, &[])?;
            builder.block.payload.clear();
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
        let mut gathered_sets = Vec::new();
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
            builder.push_each(superkmer, &counts[..superkmer.span.kmers as usize]);
            if sets.is_some() {
                varint::put(set_runs.len() as u64, &mut gathered_sets);
                gathered_sets.extend_from_slice(&set_runs);
            }
            if builder.block.payload.len() >= GATHERED_BYTES {
                self.deal::<W>(&builder.block.payload, &gathered_sets)?;
                builder.block.payload.clear();
                gathered_sets.clear();
            }
            Ok(())
        })?;
        self.deal::<W>(&builder.block.payload, &gathered_sets)
    }

    /// Files a block of a `.frg` file, whose records another job has dealt to this one's range.
    pub fn refile<W: Word>(&mut self, block: &Block) -> Result<()> {
        let mut rest = &block.payload[..];
        for (outline, home) in Survey::<W>::of_files().page(rest, self.homes, self.scheme)? {
            let bytes = usize::from(outline.bytes);
            append_start::<{ fragment::USUAL_BYTES }>(
                self.filer.page(self.homes.shelf(home), bytes, outline.kmers.into())?,
                rest,
                bytes,
            );
            rest = &rest[bytes..];
        }
        Ok(())
    }

    /// Files the records of a `.cmp` file. `sets` is empty, or has the sets of samples of each record in turn.
    fn deal<W: Word>(&mut self, mut records: &[u8], mut sets: &[u8]) -> Result<()> {
        let mut batch = [Batched::<W>::default(); BATCH_SUPERKMERS];
        // For each super-k-mer a node of its own home, its first node and its last.
        let mut nodes = [[W::default(); 3]; BATCH_SUPERKMERS];
        let mut homes = Vec::new();
        tuned!(
            self.scheme,
            W,
            #[inline(always)]
            |scheme| {
                while !records.is_empty() {
                    let mut rest = records;
                    let mut count = 0;
                    while count < BATCH_SUPERKMERS && !rest.is_empty() {
                        let bytes_before = rest.len();
                        let superkmer = SuperKmerRecord::<W>::take(&mut rest, scheme)?.superkmer;
                        let record_bytes = bytes_before - rest.len();
                        if record_bytes >= MOST_RECORD_BYTES {
                            return Err(fragment::malformed());
                        }
                        let kmers = superkmer.span.kmers;
                        let end_kmers = [superkmer.kmer(0, scheme), superkmer.kmer(kmers - 1, scheme)];
                        batch[count] = Batched { end_kmers, record_bytes, kmers };
                        nodes[count] = [fragment::own_node(&superkmer), end_kmers[0], end_kmers[1].skip(1)];
                        count += 1;
                    }
                    self.homes.find(nodes[..count].as_flattened(), &mut homes, scheme);
                    for (superkmer, homes) in batch.iter().zip(homes.as_chunks().0) {
                        self.file(superkmer, homes, records, fragment::take_sets(&mut sets), scheme.k())?;
                        records = &records[superkmer.record_bytes..];
                    }
                }
                Ok(())
            },
        )
    }

    /// Files one super-k-mer, and a stub for each of its ends that is away and that no patch can be carried to.
    #[inline(always)]
    fn file<W: Word>(
        &mut self,
        superkmer: &Batched<W>,
        &[home, first_home, last_home]: &[u64; 3],
        record: &[u8],
        sets: &[u8],
        k: u32,
    ) -> Result<()> {
        let homes = self.homes;
        let shelf = homes.shelf(home);
        let mut flags = 0;
        for (end, node_home) in [(0, first_home), (1, last_home)] {
            let node_shelf = homes.shelf(node_home);
            let is_away = node_home != home;
            let is_later = homes.waves.of(node_shelf) > homes.waves.of(shelf);
            self.due_visitors[node_shelf] += u64::from(is_later);
            flags |= fragment::end_flags(is_away, is_later) << end;
            if is_away != is_later {
                let kmer = superkmer.end_kmers[end];
                let outward = if end == 0 { kmer.reverse_complement(k) } else { kmer };
                fragment::put_stub(outward, self.filer.page(node_shelf, W::BYTES, 1)?);
            }
        }
        self.kmers += u64::from(superkmer.kmers);
        let page = self.filer.page(shelf, superkmer.record_bytes + sets.len(), superkmer.kmers)?;
        fragment::put_fragment(flags, record, superkmer.record_bytes, sets, page);
        Ok(())
    }
}

fn summarise(shard: &Shard<'_>, id: u64, sets: Option<&SampleSets>) -> RowSummary {
    let set = sets.map_or(0, |sets| sets.number(shard.row(id).iter().map(|cell| cell.sample)));
    RowSummary { count: shard.total(id), set }
}
