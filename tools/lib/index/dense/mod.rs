//! Dense evidence: pieces filed under their minimizer's route, and compared a whole super-k-mer at a time.
//!
//! The route's next bits after the shard's name a cell, and the rest of its key bits are kept with each piece, so the
//! minimizer itself is never stored. A cell holds its pieces' heads, then their flanks, and so mostly lies in one or
//! two cache lines. The directory gives the pieces and the k-mers before each cell, from which both its place and the
//! numbers of its k-mers follow.
//!
//! A minimizer with too many pieces to scan has one head with no k-mers, which sends the lookup to an
//! [`Exact`](super::exact::Exact) table.

#[cfg(target_arch = "x86_64")]
pub mod avx512;

use super::parts;
use crate::kmer::bits::{BitWriter, Packed, Padded, width_of};
use crate::kmer::route::{Prefix, Route};
use crate::kmer::superkmer::{Flanks, Probe, Scheme, Span, SuperKmer};
use crate::kmer::word::{Bases, Word};

/// Scanning this many pieces costs about as much as hashing each k-mer of a super-k-mer.
pub const MOST_PIECES: usize = 32;
/// Cells hold from half this many pieces to this many, on average.
const PIECES_A_CELL: u64 = 8;
/// Zeros before the first cell, as a left flank is read as the word that ends with it.
const LEAD_BITS: usize = 128;

/// A span as one number. Spans go by offset and then by length, so those of any window come first. 0 has no k-mers.
fn span_code(span: Span) -> u32 {
    span.offset * (span.offset + 1) / 2 + span.kmers
}

/// The k-mers and the offset of each code.
static SPANS: [[u8; 2]; 2048] = {
    let (mut spans, mut code, mut kmers, mut offset) = ([[0; 2]; 2048], 1, 1, 0);
    while code < spans.len() {
        spans[code] = [kmers, offset];
        (kmers, offset) = if kmers > offset { (1, offset + 1) } else { (kmers + 1, offset) };
        code += 1;
    }
    spans
};

/// The widths of the fields, and the shifts and masks that follow from them.
#[derive(Clone, Copy)]
struct Widths {
    cell: u32,
    /// The bits of the route that a head keeps, above those of its span.
    key: u32,
    span: u32,
    head: usize,
    /// Of the k-mers before a cell.
    kmers: u32,
    /// The bits of a piece's flanks, besides two for each of its k-mers. It wraps below 0 where m is k.
    flanks: usize,
    /// The bits of the route after the key.
    unused: u32,
    cell_mask: u64,
    key_mask: u64,
    span_mask: u64,
    head_mask: u64,
}

impl Widths {
    fn new(scheme: Scheme, prefix: Prefix, pieces: u64, kmers: u64) -> Self {
        let span = width_of(span_code(Span { kmers: scheme.window(), offset: scheme.flank() }).into()).max(2);
        let left = Route::key_bits(scheme.m()).saturating_sub(prefix.bits);
        // A head must fit one read.
        let cell = width_of(pieces.saturating_sub(1) / PIECES_A_CELL).max((left + span).saturating_sub(56)).min(left);
        let (key, mask) = (left - cell, |bits: u32| !(!0 << bits));
        Self {
            cell,
            key,
            span,
            head: (key + span) as usize,
            kmers: width_of(kmers),
            flanks: (2 * scheme.flank() as usize).wrapping_sub(2),
            unused: 64 - prefix.bits - left,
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

    /// The first bit of what follows so many pieces and k-mers.
    #[inline(always)]
    fn bit(&self, pieces: usize, kmers: usize) -> usize {
        LEAD_BITS + pieces * self.head.wrapping_add(self.flanks) + 2 * kmers
    }
}

pub struct Dense<'a> {
    directory: Packed<'a>,
    cells: Padded<'a>,
    widths: Widths,
    scheme: Scheme,
    prefix: Prefix,
    pieces: u32,
    /// The k-mers in the cells. Those of the crowded minimizers are numbered after them.
    pub kmers: u32,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Cell {
    bit: usize,
    end: usize,
    pieces: u32,
    /// The number of its first k-mer.
    number: u32,
}

impl<'a> Dense<'a> {
    /// `pieces` are in route order, and one with no k-mers marks a crowded minimizer. `crowded` is their exact table.
    pub fn encode<W: Word>(
        pieces: &[(Route, SuperKmer<W>)],
        crowded: &[u8],
        scheme: Scheme,
        prefix: Prefix,
    ) -> Vec<u8> {
        let (count, kmers) = (pieces.len() as u64, pieces.iter().map(|(_, piece)| u64::from(piece.span.kmers)).sum());
        let widths = Widths::new(scheme, prefix, count, kmers);
        let mut cells = BitWriter::after(Vec::with_capacity(widths.bit(pieces.len(), kmers as usize) / 8 + 16));
        (0..LEAD_BITS / 64).for_each(|_| cells.push(0, 64));
        let (mut directory, mut before) = (Vec::with_capacity((1 << widths.cell) + 1), 0);
        for cell in pieces.chunk_by(|a, b| widths.cell_of(a.0) == widths.cell_of(b.0)) {
            directory.resize(widths.cell_of(cell[0].0) + 1, before);
            for (route, piece) in cell {
                cells.push(widths.key_of(*route) << widths.span | u64::from(span_code(piece.span)), widths.head as u32);
                before += 1 << widths.kmers;
                before += u64::from(piece.span.kmers);
            }
            for (_, SuperKmer { bases, span }) in cell {
                cells.push_bases(W::narrow(*bases), span.offset);
                let right = span.kmers + scheme.flank() - 1 - span.offset;
                cells.push_bases(W::narrow(bases.skip(span.offset + scheme.m())), right);
            }
        }
        directory.resize((1 << widths.cell) + 1, before);
        parts::join(&[count, kmers], &[&Packed::encode(directory, before), &cells.finish(), crowded])
    }

    /// Also gives the payload of the crowded minimizers' table.
    pub fn parse(payload: &'a [u8], scheme: Scheme, prefix: Prefix) -> Option<(Self, &'a [u8])> {
        let ([pieces, kmers], [directory, cells, crowded]) = parts::split(payload)?;
        let widths = Some((pieces, kmers)).filter(|_| pieces.max(kmers) < super::shard::MOST_KMERS);
        let widths = widths.map(|(pieces, kmers)| Widths::new(scheme, prefix, pieces, kmers))?;
        let directory = Packed::parse(directory, (1 << widths.cell) + 1)?;
        let whole = widths.bit(pieces as usize, kmers as usize).div_ceil(8) == cells.bytes().len();
        whole.then_some((
            Self { directory, cells, widths, scheme, prefix, pieces: pieces as u32, kmers: kmers as u32 },
            crowded.bytes(),
        ))
    }

    /// The first step of a lookup. Each step asks for the memory that the next will read.
    #[inline(always)]
    pub fn prefetch(&self, route: Route) {
        self.directory.prefetch(self.widths.cell_of(route));
    }

    #[inline(always)]
    pub fn cell(&self, route: Route) -> Cell {
        let cell = self.cell_at(self.widths.cell_of(route));
        self.cells.prefetch(cell.bit);
        self.cells.prefetch(cell.bit + 512);
        self.cells.prefetch(cell.bit + 1023);
        cell
    }

    #[inline(always)]
    fn cell_at(&self, index: usize) -> Cell {
        let (this, next, bits) =
            (self.directory.get_short(index), self.directory.get_short(index + 1), self.widths.kmers);
        let (before, number) = ((this >> bits) as u32, this as u32 & !(!0 << bits));
        Cell {
            bit: self.widths.bit(before as usize, number as usize),
            end: self.widths.bit((next >> bits) as u32 as usize, (next as u32 & !(!0 << bits)) as usize),
            pieces: ((next >> bits) as u32).saturating_sub(before).min(self.pieces),
            number,
        }
    }

    /// The head of a cell's piece number `index`, and the span in it.
    #[inline(always)]
    fn head(&self, cell: &Cell, index: usize) -> (u64, Span) {
        let head = self.cells.load::<u64>(cell.bit + index * self.widths.head) & self.widths.head_mask;
        let [kmers, offset] = SPANS[(head & self.widths.span_mask) as usize % SPANS.len()];
        (head, Span { kmers: kmers.into(), offset: offset.into() })
    }

    /// The flanks of that piece, which has `before` k-mers before it in the cell.
    #[inline(always)]
    fn flanks<W: Word>(&self, cell: &Cell, index: usize, before: usize, span: Span) -> Flanks<W> {
        let heads = cell.bit + cell.pieces as usize * self.widths.head;
        let joint = (heads + 2 * (before + span.offset as usize)).wrapping_add(index.wrapping_mul(self.widths.flanks));
        Flanks { left: self.cells.word(joint.wrapping_sub(W::BITS as usize)), right: self.cells.word(joint), span }
    }

    /// The last step. Calls `hit` for each run of `probe` that is here, with its first k-mer, its length and that
    /// k-mer's number. Returns true if the minimizer is crowded, and the exact table must be asked instead.
    #[inline(always)]
    pub fn scan<W: Word>(&self, cell: &Cell, probe: &Probe<W>, mut hit: impl FnMut(u32, u32, u32)) -> bool {
        let least = self.widths.key_of(probe.route) << self.widths.span;
        let (mut index, mut before, mut missing) = (0, 0, probe.span().kmers);
        let (mut head, mut span) = loop {
            if index == cell.pieces as usize {
                return false;
            }
            match self.head(cell, index) {
                (head, span) if head < least => (index, before) = (index + 1, before + span.kmers as usize),
                found => break found,
            }
        };
        while head > least && head <= least | self.widths.span_mask {
            let shared = probe.flanks().shared(&self.flanks(cell, index, before, span), self.scheme);
            if shared.kmers > 0 {
                let number = cell.number.wrapping_add(before as u32).wrapping_add(span.offset - shared.offset);
                hit(probe.span().offset - shared.offset, shared.kmers, number);
            }
            (index, before, missing) = (index + 1, before + span.kmers as usize, missing.saturating_sub(shared.kmers));
            if missing == 0 || index == cell.pieces as usize {
                return false;
            }
            (head, span) = self.head(cell, index);
        }
        head == least
    }

    /// Calls `each` with every piece of the cells, in the order of their k-mers' numbers.
    pub fn for_each<W: Word>(&self, mut each: impl FnMut(SuperKmer<W>)) {
        let widths = &self.widths;
        for number in 0..1 << widths.cell {
            let (cell, mut before) = (self.cell_at(number), 0);
            for index in 0..cell.pieces as usize {
                let (head, span) = self.head(&cell, index);
                if span.fits(self.scheme) {
                    let known = (u64::from(self.prefix.number) << widths.cell | number as u64) << widths.key
                        | head >> widths.span;
                    let minimizer = Route(known << widths.unused).minimizer(self.scheme.m());
                    each(self.flanks(&cell, index, before, span).around(minimizer, self.scheme));
                }
                before += span.kmers as usize;
            }
        }
    }
}
