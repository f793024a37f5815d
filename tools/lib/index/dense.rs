//! Dense evidence: pieces filed under their minimizer's route, and compared a whole super-k-mer at a time.
//!
//! The route's next bits after the shard's name a cell, and the rest of its key bits are kept with each piece, so the
//! minimizer itself is never stored. A cell holds its pieces' heads, then their flanks, and so mostly lies in one or
//! two cache lines. The directory gives the pieces and the k-mers before each cell, from which both its place and the
//! numbers of its k-mers follow.
//!
//! A minimizer with too many pieces to scan has one head with no k-mers, which sends the lookup to an
//! [`Exact`](super::exact::Exact) table.

use super::parts;
use crate::kmer::bits::{BitWriter, Packed, read_bits, width_of};
use crate::kmer::route::{Prefix, Route};
use crate::kmer::simd::prefetch;
use crate::kmer::superkmer::{Flanks, Scheme, Span, SuperKmer};
use crate::kmer::word::{Bases, Word};

/// Scanning this many pieces costs about as much as hashing each k-mer of a super-k-mer.
pub const MOST_PIECES: usize = 32;
/// Cells hold from half this many pieces to this many, on average.
const PIECES_A_CELL: u64 = 8;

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

/// The widths of the fields.
#[derive(Clone, Copy)]
struct Widths {
    prefix: u32,
    cell: u32,
    /// The bits of the route that a head keeps.
    key: u32,
    span: u32,
    /// Of the k-mers before a cell.
    kmers: u32,
    head: u32,
    /// The bits that a piece takes, besides two for each of its k-mers.
    piece: usize,
}

impl Widths {
    fn new(scheme: Scheme, prefix: Prefix, pieces: u64, kmers: u64) -> Self {
        let left = Route::key_bits(scheme.m()).saturating_sub(prefix.bits);
        let cell = width_of(pieces.saturating_sub(1) / PIECES_A_CELL).min(left);
        let (key, span) =
            (left - cell, width_of(span_code(Span { kmers: scheme.window(), offset: scheme.flank() }).into()).max(2));
        let head = key + span;
        let piece = (head + 2 * scheme.flank() - 2) as usize;
        Self { prefix: prefix.bits, cell, key, span, kmers: width_of(kmers), head, piece }
    }

    #[inline(always)]
    fn cell_of(&self, route: Route) -> usize {
        route.bits(self.prefix, self.cell) as usize
    }

    #[inline(always)]
    fn key_of(&self, route: Route) -> u64 {
        route.bits(self.prefix + self.cell, self.key)
    }
}

pub struct Dense<'a> {
    directory: Packed<'a>,
    cells: &'a [u8],
    widths: Widths,
    scheme: Scheme,
    prefix: Prefix,
    /// The k-mers in the cells. Those of the crowded minimizers are numbered after them.
    pub kmers: u32,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Cell {
    bit: usize,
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
        let mut cells =
            BitWriter::after(Vec::with_capacity((pieces.len() * widths.piece + 2 * kmers as usize) / 8 + 64));
        let (mut directory, mut before) = (Vec::with_capacity((1 << widths.cell) + 1), 0);
        for cell in pieces.chunk_by(|a, b| widths.cell_of(a.0) == widths.cell_of(b.0)) {
            directory.resize(widths.cell_of(cell[0].0) + 1, before);
            for (route, piece) in cell {
                cells.push(span_code(piece.span).into(), widths.span);
                cells.push(widths.key_of(*route), widths.key);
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
        let whole = (pieces * widths.piece as u64 + 2 * kmers).div_ceil(8) == cells.len() as u64;
        whole.then_some((Self { directory, cells, widths, scheme, prefix, kmers: kmers as u32 }, crowded))
    }

    /// The first step of a lookup. Each step asks for the memory that the next will read.
    #[inline(always)]
    pub fn prefetch(&self, route: Route) {
        self.directory.prefetch(self.widths.cell_of(route));
        self.directory.prefetch(self.widths.cell_of(route) + 3);
    }

    #[inline(always)]
    pub fn cell(&self, route: Route) -> Cell {
        let cell = self.cell_at(self.widths.cell_of(route));
        prefetch(self.cells, cell.bit / 8);
        prefetch(self.cells, cell.bit / 8 + 64);
        cell
    }

    #[inline(always)]
    fn cell_at(&self, index: usize) -> Cell {
        let (this, next, bits) = (self.directory.get(index), self.directory.get(index + 1), self.widths.kmers);
        let (before, number) = ((this >> bits) as u32, this as u32 & !(!0 << bits));
        let bit = before as usize * self.widths.piece + 2 * number as usize;
        Cell { bit, pieces: ((next >> bits) as u32).saturating_sub(before), number }
    }

    /// Calls `each` with the key, the span, the place of the flanks and the first k-mer's number of a cell's pieces,
    /// until it returns false.
    #[inline(always)]
    fn walk(&self, cell: Cell, mut each: impl FnMut(u64, Span, usize, u32) -> bool) {
        let (widths, mask) = (&self.widths, !(!0 << self.widths.span));
        let (mut head, mut number) = (cell.bit, cell.number);
        let mut flanks = cell.bit + cell.pieces as usize * widths.head as usize;
        for _ in 0..cell.pieces {
            let bits = u64::load_bits(self.cells, head);
            let [kmers, offset] = SPANS[(bits & mask) as usize % SPANS.len()];
            let span = Span { kmers: kmers.into(), offset: offset.into() };
            let key = match widths.head {
                ..=56 => bits >> widths.span & !(!0 << widths.key),
                _ => read_bits(self.cells, head + widths.span as usize, widths.key),
            };
            if !each(key, span, flanks, number) {
                break;
            }
            head += widths.head as usize;
            flanks = flanks.wrapping_add(2 * (span.kmers + self.scheme.flank()) as usize).wrapping_sub(2);
            number = number.wrapping_add(span.kmers);
        }
    }

    #[inline(always)]
    fn flanks<W: Word>(&self, span: Span, at: usize) -> Flanks<W> {
        let both = W::Wide::load_bits(self.cells, at);
        let left = W::narrow(both) << 1 << (W::BITS - 1 - 2 * span.offset);
        Flanks { left, right: W::narrow(both.skip(span.offset)), span }
    }

    /// The last step. Calls `hit` for each run of `query` that is here, with its first k-mer, its length and that
    /// k-mer's number. Returns true if the minimizer is crowded, and the exact table must be asked instead.
    #[inline(always)]
    pub fn scan<W: Word>(
        &self,
        cell: Cell,
        route: Route,
        query: &SuperKmer<W>,
        mut hit: impl FnMut(u32, u32, u32),
    ) -> bool {
        let (wanted, flanks) = (self.widths.key_of(route), query.flanks(self.scheme));
        let (mut missing, mut crowded) = (query.span.kmers, false);
        self.walk(
            cell,
            #[inline(always)]
            |key, span, at, number| {
                if key != wanted {
                    return key < wanted;
                } else if !span.fits(self.scheme) {
                    crowded = true;
                    return false;
                }
                let shared = flanks.shared(&self.flanks(span, at), self.scheme);
                if shared.kmers > 0 {
                    hit(
                        query.span.offset - shared.offset,
                        shared.kmers,
                        number.wrapping_add(span.offset - shared.offset),
                    );
                    missing = missing.saturating_sub(shared.kmers);
                }
                missing > 0
            },
        );
        crowded
    }

    /// Calls `each` with every piece of the cells, in the order of their k-mers' numbers.
    pub fn for_each<W: Word>(&self, mut each: impl FnMut(SuperKmer<W>)) {
        let Widths { prefix, cell, key, .. } = self.widths;
        for index in 0..1 << cell {
            self.walk(self.cell_at(index), |rest, span, at, _| {
                if span.fits(self.scheme) {
                    let known = (u64::from(self.prefix.number) << cell | index as u64) << key | rest;
                    let minimizer = Route(known << (64 - prefix - cell - key)).minimizer(self.scheme.m());
                    each(self.flanks(span, at).around(minimizer, self.scheme));
                }
                true
            });
        }
    }
}
