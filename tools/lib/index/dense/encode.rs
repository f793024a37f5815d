//! Writes the dense evidence of one shard: the main table first, and then the cells of each crowded minimizer.

use super::crowd::{self, Crowd, Crowds};
use super::ring::{Band, Folded};
use super::table::{Keyed, TableSize, TableWriter};
use super::{LAYOUT_MARK, RouteFields, main_shape};
use crate::index::parts;
use crate::kmer::route::{Prefix, Route};
use crate::kmer::simd::tuned;
use crate::kmer::superkmer::{Flanks, Scheme, SuperKmer};
use crate::kmer::word::Word;
use std::ops::Range;

/// A shard's evidence, and how it numbers the k-mers.
pub struct EncodedDense {
    pub payload: Vec<u8>,
    /// The crowded minimizers' k-mers in the order of their numbers, as runs of their places among those that were given.
    /// The other k-mers come before them, and keep their order.
    crowded_order: Vec<Range<u32>>,
}

/// `superkmers` are in route order, and one with no k-mers marks a crowded minimizer. The super-k-mers of those are in
/// `crowded`, in the same order.
pub fn encode<W: Word>(
    superkmers: &[(Route, SuperKmer<W>)],
    crowded: &[SuperKmer<W>],
    scheme: Scheme,
    prefix: Prefix,
) -> EncodedDense {
    let mut size = TableSize::default();
    for (_, superkmer) in superkmers {
        size.superkmers += u64::from(superkmer.span.kmers > 0);
        size.extras += u64::from(superkmer.span.kmers.saturating_sub(1));
    }
    let fields = RouteFields::new(scheme, prefix, size.superkmers);
    let main = tuned!(
        scheme,
        W,
        #[inline(always)]
        |scheme| main_table(superkmers, size, fields, scheme),
    );
    let CrowdWriter { table, crowds, order, .. } = tuned!(
        scheme,
        W,
        #[inline(always)]
        |scheme| crowded_table(crowded, fields, scheme),
    );
    let crowded_cells = table.cells() as u64;
    let main = main.finish();
    let crowded = table.finish();
    let (slot_shift, slots) = Crowds::encode(&crowds, fields.cell_bits + fields.key_bits);
    let numbers =
        [LAYOUT_MARK, size.superkmers, size.extras, crowded.size.superkmers, crowded_cells, slot_shift.into()];
    let payload = parts::join(&numbers, &[&main.directory, &main.cells, &crowded.directory, &crowded.cells, &slots]);
    EncodedDense { payload, crowded_order: order }
}

impl EncodedDense {
    /// Fills `ordered` with the values of the crowded minimizers' k-mers, in the order of their numbers.
    pub fn order_crowded(&self, given: &[u64], ordered: &mut [u64]) {
        let places = self.crowded_order.iter().cloned().flatten();
        let mut ordered = ordered.iter_mut();
        places.for_each(|place| *ordered.next().expect("there is room for each value") = given[place as usize]);
    }
}

#[inline(always)]
fn main_table<W: Word>(
    superkmers: &[(Route, SuperKmer<W>)],
    size: TableSize,
    fields: RouteFields,
    scheme: Scheme,
) -> TableWriter {
    let shape = main_shape(scheme);
    let band = Band::whole(scheme);
    let mut table = TableWriter::new(shape, fields.key_bits, size);
    let mut rest = superkmers.iter().peekable();
    let mut in_cell = Vec::new();
    for cell in 0..1 << fields.cell_bits {
        let mut has_crowd = false;
        in_cell.clear();
        while let Some((route, superkmer)) = rest.next_if(|(route, _)| fields.cell(*route) == cell) {
            if superkmer.span.kmers == 0 {
                has_crowd = true;
                continue;
            }
            let folded = Folded::new(&superkmer.flanks(scheme), band, scheme);
            in_cell.push(Keyed { key: fields.key(*route), folded });
        }
        table.push(&in_cell, band, has_crowd, shape);
    }
    assert!(rest.next().is_none(), "the super-k-mers are in route order");
    table
}

/// The crowded minimizers that have been written so far.
struct CrowdWriter {
    table: TableWriter,
    crowds: Vec<Crowd>,
    /// As [`EncodedDense`] has it.
    order: Vec<Range<u32>>,
    kmers: u32,
}

#[inline(always)]
fn crowded_table<W: Word>(superkmers: &[SuperKmer<W>], fields: RouteFields, scheme: Scheme) -> CrowdWriter {
    let table = TableWriter::new(crowd::shape(scheme), 0, TableSize::default());
    let mut writer = CrowdWriter { table, crowds: Vec::new(), order: Vec::new(), kmers: 0 };
    for own in superkmers.chunk_by(|a, b| a.minimizer(scheme) == b.minimizer(scheme)) {
        let minimizer = fields.minimizer(own[0].route(scheme));
        let spans = own.iter().map(|superkmer| superkmer.span);
        writer.push(Crowd::new(minimizer, writer.table.cells() as u32, spans, scheme), own, scheme);
    }
    writer
}

/// The part of a super-k-mer that lies in one band.
#[derive(Clone, Copy, Default)]
struct BandPart {
    /// Counted from the band's first.
    cell: u32,
    superkmer: u32,
    /// The place of the super-k-mer's first k-mer in the input.
    first_kmer: u32,
}

impl CrowdWriter {
    /// Writes the cells of a crowd.
    #[inline(always)]
    fn push<W: Word>(&mut self, crowd: Crowd, superkmers: &[SuperKmer<W>], scheme: Scheme) {
        let mut parts = Vec::with_capacity(superkmers.len());
        let mut in_cell = Vec::new();
        for band_number in crowd.bands(scheme) {
            let band = crowd.band(band_number, scheme);
            let cells = crowd.cells(band_number);
            let mut first_kmer = self.kmers;
            parts.clear();
            for (index, superkmer) in (0..).zip(superkmers) {
                if superkmer.span.offset >= band.least && superkmer.span.last_offset() <= band.most {
                    let cell = crowd.cell_of(band_number, &superkmer.flanks(scheme), scheme) - cells.start;
                    parts.push(BandPart { cell, superkmer: index, first_kmer });
                }
                first_kmer += superkmer.span.kmers;
            }
            let sorted = by_cell(&parts, cells.len());
            let mut rest = sorted.iter().peekable();
            for cell in 0..cells.len() as u32 {
                in_cell.clear();
                while let Some(part) = rest.next_if(|part| part.cell == cell) {
                    let whole = superkmers[part.superkmer as usize].flanks(scheme);
                    let span = band.clip(whole.span);
                    in_cell.push(Keyed { key: 0, folded: Folded::new(&Flanks { span, ..whole }, band, scheme) });
                    let start = part.first_kmer + whole.span.offset - span.offset;
                    self.order.push(start..start + span.kmers);
                }
                self.table.push(&in_cell, band, false, crowd::shape(scheme));
            }
        }
        self.kmers += superkmers.iter().map(|superkmer| superkmer.span.kmers).sum::<u32>();
        self.crowds.push(crowd);
    }
}

/// A counting sort, which keeps the order within each cell.
fn by_cell(parts: &[BandPart], cells: usize) -> Vec<BandPart> {
    let mut places = vec![0u32; cells];
    parts.iter().for_each(|part| places[part.cell as usize] += 1);
    let mut parts_before = 0;
    for place in &mut places {
        parts_before += std::mem::replace(place, parts_before);
    }
    let mut sorted = vec![BandPart::default(); parts.len()];
    for part in parts {
        let place = &mut places[part.cell as usize];
        sorted[*place as usize] = *part;
        *place += 1;
    }
    sorted
}
