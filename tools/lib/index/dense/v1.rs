//! Reads the dense evidence of format version 1, in which a lookup walks through the heads of a cell.
//!
//! The top 2m − 1 bits of a route stand for its minimizer. The first of them name the partition and the shard, the
//! next a *cell*, and only the rest, the *key*, are stored. So the minimizer itself takes no room.
//!
//! ```text
//! route      │ partition │ shard │  cell  │   key   │ unused │        from the highest bit to the lowest
//!            └───── prefix ──────┘
//!
//! directory  │ super-k-mers before │ k-mers before │                  an entry per cell, and one for the end
//!
//! cells      │ lead │ cell 0 │ cell 1 │ …
//! a cell     │ head 0 │ head 1 │ … │ left 0 │ right 0 │ left 1 │ right 1 │ …
//! a head     │ key │ span │                 ↑ joint 0          ↑ joint 1
//! ```
//!
//! A super-k-mer of n k-mers has n + k − 1 bases. Without the m of its minimizer, its left and right *flanks* take
//! 2n + 2(k − m − 1) bits. So it takes a fixed number of bits, and two more for each k-mer. That is why the two counts
//! in the directory give both the first bit of a cell and the number of its first k-mer. The *joint* is where the
//! minimizer was cut out: a lookup reads one word on each side of it. A cell mostly lies in one or two cache lines.
//!
//! A minimizer with too many super-k-mers to scan is *crowded*. It has one head with no k-mers, which sends the lookup
//! to an [`Exact`](crate::index::exact::Exact) table.

use super::MOST_KMERS;
use crate::index::parts;
use crate::kmer::bits::{Packed, Padded, width_of};
use crate::kmer::route::{Prefix, Route};
use crate::kmer::superkmer::{Flanks, Probe, Scheme, Span, SuperKmer};
use crate::kmer::word::Word;

/// Cells hold from half this many super-k-mers to this many, on average, which is one or two cache lines.
const SUPERKMERS_PER_CELL: u64 = 8;
/// Zeros before the first cell, as a left flank is read as the word that ends with it.
const LEAD_BITS: usize = 128;
/// A head must fit one short read, which is sure to give this many bits.
const MOST_HEAD_BITS: u32 = 56;
/// A cache line, in bits.
const LINE_BITS: usize = 512;

/// A span as one number. Spans go by offset and then by length, so those of any window come first. 0 has no k-mers.
fn span_code(span: Span) -> u32 {
    span.offset * (span.offset + 1) / 2 + span.kmers
}

/// The k-mers and the offset of each code.
static SPANS: [[u8; 2]; 2048] = {
    let mut spans = [[0; 2]; 2048];
    let mut code = 1;
    let mut kmers = 1;
    let mut offset = 0;
    while code < spans.len() {
        spans[code] = [kmers, offset];
        if kmers > offset {
            kmers = 0;
            offset += 1;
        }
        kmers += 1;
        code += 1;
    }
    spans
};

/// The widths of the fields in bits, as the diagram above names them, and the masks that follow from them.
#[derive(Clone, Copy)]
struct Widths {
    cell: u32,
    /// The bits of the route that a head keeps, above those of its span.
    key: u32,
    span: u32,
    head: usize,
    /// Of the k-mers before a cell.
    kmers: u32,
    /// The bits of a super-k-mer's flanks, besides two for each of its k-mers. It wraps below 0 where m is k.
    flanks: usize,
    /// The bits of the route after the key.
    unused: u32,
    cell_mask: u64,
    key_mask: u64,
    span_mask: u64,
    head_mask: u64,
}

impl Widths {
    fn new(scheme: Scheme, prefix: Prefix, superkmers: u64, kmers: u64) -> Self {
        let span = width_of(span_code(Span { kmers: scheme.window(), offset: scheme.flank() }).into()).max(2);
        let cell_and_key = Route::key_bits(scheme.m()).saturating_sub(prefix.bits);
        let cell_for_size = width_of(superkmers.saturating_sub(1) / SUPERKMERS_PER_CELL);
        let cell_for_short_heads = (cell_and_key + span).saturating_sub(MOST_HEAD_BITS);
        let cell = cell_for_size.max(cell_for_short_heads).min(cell_and_key);
        let key = cell_and_key - cell;
        let mask = |bits: u32| !(!0 << bits);
        Self {
            cell,
            key,
            span,
            head: (key + span) as usize,
            kmers: width_of(kmers),
            flanks: (2 * scheme.flank() as usize).wrapping_sub(2),
            unused: u64::BITS - prefix.bits - cell_and_key,
            cell_mask: mask(cell),
            key_mask: mask(key),
            span_mask: mask(span),
            head_mask: mask(key + span),
        }
    }

    #[inline(always)]
    fn cell_of(&self, route: Route) -> usize {
        (route.0 >> self.unused >> self.key & self.cell_mask) as usize
    }

    #[inline(always)]
    fn key_of(&self, route: Route) -> u64 {
        route.0 >> self.unused & self.key_mask
    }

    /// The first bit of what follows so many super-k-mers and k-mers.
    #[inline(always)]
    fn bit(&self, superkmers: usize, kmers: usize) -> usize {
        LEAD_BITS + superkmers * self.head.wrapping_add(self.flanks) + 2 * kmers
    }
}

/// The evidence of one shard.
pub struct DenseV1<'a> {
    directory: Packed<'a>,
    cells: Padded<'a>,
    widths: Widths,
    scheme: Scheme,
    prefix: Prefix,
    superkmers: u32,
    /// The k-mers in the cells. Those of the crowded minimizers are numbered after them.
    pub kmers: u32,
    /// The payload of the crowded minimizers' exact table.
    pub crowded: &'a [u8],
}

/// Where a cell lies, as the directory tells it.
#[derive(Clone, Copy, Debug, Default)]
pub struct CellV1 {
    /// Its first bit.
    bit: usize,
    superkmers: u32,
    /// The number of its first k-mer.
    number: u32,
}

/// An entry of the directory: what comes before a cell.
#[derive(Clone, Copy)]
struct Before {
    superkmers: u32,
    kmers: u32,
}

/// A super-k-mer's head.
#[derive(Clone, Copy)]
struct Head {
    /// Its key above the code of its span. A cell's heads are in order of key.
    bits: u64,
    span: Span,
}

impl<'a> DenseV1<'a> {
    /// `None` unless `payload` is a dense table.
    pub fn parse(payload: &'a [u8], scheme: Scheme, prefix: Prefix) -> Option<Self> {
        let ([superkmers, kmers], [directory, cells, crowded]) = parts::split(payload)?;
        if superkmers.max(kmers) >= MOST_KMERS {
            return None;
        }
        let widths = Widths::new(scheme, prefix, superkmers, kmers);
        let directory = Packed::parse(directory, (1 << widths.cell) + 1)?;
        let is_whole = widths.bit(superkmers as usize, kmers as usize).div_ceil(8) == cells.bytes().len();
        let crowded = crowded.bytes();
        is_whole.then_some(Self {
            directory,
            cells,
            widths,
            scheme,
            prefix,
            superkmers: superkmers as u32,
            kmers: kmers as u32,
            crowded,
        })
    }

    /// The first step of a lookup. Each step asks for the memory that the next will read.
    #[inline(always)]
    pub fn prefetch(&self, route: Route) {
        self.directory.prefetch(self.widths.cell_of(route));
    }

    /// The second step: reads the directory.
    #[inline(always)]
    pub fn cell(&self, route: Route) -> CellV1 {
        let cell = self.cell_at(self.widths.cell_of(route));
        self.cells.prefetch(cell.bit);
        self.cells.prefetch(cell.bit + LINE_BITS);
        self.cells.prefetch(cell.bit + 2 * LINE_BITS - 1);
        cell
    }

    #[inline(always)]
    fn before(&self, cell: usize) -> Before {
        let entry = self.directory.get_short(cell);
        Before { superkmers: (entry >> self.widths.kmers) as u32, kmers: entry as u32 & !(!0 << self.widths.kmers) }
    }

    #[inline(always)]
    fn cell_at(&self, index: usize) -> CellV1 {
        let this = self.before(index);
        let next = self.before(index + 1);
        CellV1 {
            bit: self.widths.bit(this.superkmers as usize, this.kmers as usize),
            superkmers: next.superkmers.saturating_sub(this.superkmers).min(self.superkmers),
            number: this.kmers,
        }
    }

    /// The head of a cell's super-k-mer number `index`.
    #[inline(always)]
    fn head(&self, cell: &CellV1, index: usize) -> Head {
        let bits = self.cells.load::<u64>(cell.bit + index * self.widths.head) & self.widths.head_mask;
        let [kmers, offset] = SPANS[(bits & self.widths.span_mask) as usize % SPANS.len()];
        Head { bits, span: Span { kmers: kmers.into(), offset: offset.into() } }
    }

    /// The flanks of that super-k-mer, which has `before` k-mers before it in the cell.
    #[inline(always)]
    fn flanks<W: Word>(&self, cell: &CellV1, index: usize, before: usize, span: Span) -> Flanks<W> {
        let first_flank = cell.bit + cell.superkmers as usize * self.widths.head;
        let earlier_flank_bits = (2 * before).wrapping_add(index.wrapping_mul(self.widths.flanks));
        let joint = (first_flank + 2 * span.offset as usize).wrapping_add(earlier_flank_bits);
        Flanks { left: self.cells.word(joint.wrapping_sub(W::BITS as usize)), right: self.cells.word(joint), span }
    }

    /// The last step. Calls `hit` for each run of `probe` that is here, with its first k-mer, its length and that
    /// k-mer's number. Returns true if the minimizer is crowded, and the exact table must be asked instead.
    #[inline(always)]
    pub fn scan<W: Word>(&self, cell: &CellV1, probe: &Probe<W>, mut hit: impl FnMut(u32, u32, u32)) -> bool {
        // The least head with the probe's key has no k-mers, and is the mark of a crowded minimizer.
        let crowded_head = self.widths.key_of(probe.route) << self.widths.span;
        let mut index = 0;
        let mut kmers_before = 0;
        let mut head = loop {
            if index == cell.superkmers as usize {
                return false;
            }
            let head = self.head(cell, index);
            if head.bits >= crowded_head {
                break head;
            }
            index += 1;
            kmers_before += head.span.kmers as usize;
        };
        let mut kmers_missing = probe.span().kmers;
        while head.bits > crowded_head && head.bits <= crowded_head | self.widths.span_mask {
            let shared = probe.flanks().shared(&self.flanks(cell, index, kmers_before, head.span), self.scheme);
            if shared.kmers > 0 {
                let first_number = cell.number.wrapping_add(kmers_before as u32);
                let number = first_number.wrapping_add(head.span.offset - shared.offset);
                hit(probe.span().offset - shared.offset, shared.kmers, number);
            }
            index += 1;
            kmers_before += head.span.kmers as usize;
            kmers_missing = kmers_missing.saturating_sub(shared.kmers);
            if kmers_missing == 0 || index == cell.superkmers as usize {
                return false;
            }
            head = self.head(cell, index);
        }
        head.bits == crowded_head
    }

    /// Calls `each` with every super-k-mer of the cells, in the order of their k-mers' numbers.
    pub fn for_each<W: Word>(&self, mut each: impl FnMut(SuperKmer<W>)) {
        let widths = &self.widths;
        for number in 0..1 << widths.cell {
            let cell = self.cell_at(number);
            let prefix_and_cell = u64::from(self.prefix.number) << widths.cell | number as u64;
            let mut kmers_before = 0;
            for index in 0..cell.superkmers as usize {
                let head = self.head(&cell, index);
                if head.span.fits(self.scheme) {
                    let key = head.bits >> widths.span;
                    let route = Route((prefix_and_cell << widths.key | key) << widths.unused);
                    let flanks = self.flanks(&cell, index, kmers_before, head.span);
                    each(flanks.around(route.minimizer(self.scheme.m()), self.scheme));
                }
                kmers_before += head.span.kmers as usize;
            }
        }
    }
}
