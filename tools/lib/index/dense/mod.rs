//! Dense evidence: super-k-mers filed under their minimizer's route, and compared a whole super-k-mer at a time.
//!
//! The top 2m − 1 bits of a route stand for its minimizer. The first of them name the partition and the shard, the
//! next a *cell* of the shard's main [`table`], and only the rest, the *key*, are stored. So the minimizer itself takes
//! no room.
//!
//! ```text
//! route      │ partition │ shard │  cell  │   key   │ unused │        from the highest bit to the lowest
//!            └───── prefix ──────┘
//! ```
//!
//! A cell stores each super-k-mer's flanks as a [`ring`], so that one vector comparison finds the few that may match.
//! The super-k-mers of a [crowded](crowd) minimizer are in a second table, and its cell in the first has a flag.
//! [`encode()`] writes all this, and [`v1`] reads what format version 1 stored.

pub mod crowd;
#[cfg(target_arch = "x86_64")]
mod eight;
mod encode;
#[cfg(target_arch = "x86_64")]
pub mod octet;
pub mod ring;
pub mod table;
pub mod v1;

pub use crowd::MOST_SUPERKMERS;
pub use encode::encode;

use super::parts;
use crate::kmer::bits::width_of;
#[cfg(target_arch = "x86_64")]
use crate::kmer::lanes::Lanes;
use crate::kmer::route::{Prefix, Route};
use crate::kmer::simd::Simd;
use crate::kmer::superkmer::{Flanks, Scheme, SuperKmer};
use crate::kmer::word::Word;
use crowd::Crowds;
use ring::Band;
use table::{Cell, Head, MOST_KEY_BITS, Shape, Sought, Table, TableSize};

/// A shard holds fewer k-mers than this, so that one short read gives a whole entry of a directory.
pub const MOST_KMERS: u64 = 1 << 28;
/// The first number of a payload. In format version 1 that is a count, which is less than [`MOST_KMERS`].
const LAYOUT_MARK: u64 = u64::MAX;
/// The main table's cells hold from half this many super-k-mers to this many, on average.
const SUPERKMERS_PER_CELL: u64 = 8;

/// The shape of the main table.
#[inline(always)]
pub fn main_shape(scheme: Scheme) -> Shape {
    Shape::new(scheme, scheme.window())
}

/// How a shard divides the bits of a route, as the diagram above names them.
#[derive(Clone, Copy)]
pub struct RouteFields {
    minimizer_mask: u64,
    cell_bits: u32,
    key_bits: u32,
    unused_bits: u32,
}

impl RouteFields {
    /// For a main table of this many super-k-mers.
    fn new(scheme: Scheme, prefix: Prefix, superkmers: u64) -> Self {
        let minimizer_bits = Route::key_bits(scheme.m()).saturating_sub(prefix.bits);
        let for_size = width_of(superkmers.saturating_sub(1) / SUPERKMERS_PER_CELL);
        let for_short_keys = minimizer_bits.saturating_sub(MOST_KEY_BITS);
        let cell_bits = for_size.max(for_short_keys).min(minimizer_bits);
        Self {
            minimizer_mask: !(!0 << minimizer_bits),
            cell_bits,
            key_bits: minimizer_bits - cell_bits,
            unused_bits: u64::BITS - prefix.bits - minimizer_bits,
        }
    }

    /// The cell above the key, which together tell a shard's minimizers apart.
    #[inline(always)]
    pub fn minimizer(&self, route: Route) -> u64 {
        route.0 >> self.unused_bits & self.minimizer_mask
    }

    /// The cell of the main table.
    #[inline(always)]
    pub fn cell(&self, route: Route) -> u32 {
        (self.minimizer(route) >> self.key_bits) as u32
    }

    /// The vector twin of [`RouteFields::cell`] and [`RouteFields::key`], for the top halves of eight routes.
    #[cfg(target_arch = "x86_64")]
    #[inline(always)]
    pub fn cells_and_keys(&self, routes: Lanes) -> [Lanes; 2] {
        let minimizers = routes >> self.unused_bits.wrapping_sub(u32::BITS) & self.minimizer_mask as u32;
        [minimizers >> self.key_bits, minimizers.low_bits(self.key_bits)]
    }

    /// What that cell stores of the minimizer.
    #[inline(always)]
    pub fn key(&self, route: Route) -> u64 {
        route.0 >> self.unused_bits & !(!0 << self.key_bits)
    }
}

/// The evidence of one shard. What every lookup reads comes first, so that it takes few cache lines.
#[repr(C)]
pub struct Dense<'a> {
    pub fields: RouteFields,
    pub main: Table<'a>,
    pub crowds: Crowds<'a>,
    /// The super-k-mers of the crowded minimizers, whose k-mers are numbered after those of the main table.
    pub crowded: Table<'a>,
    pub crowded_cells: u32,
    scheme: Scheme,
    prefix: Prefix,
}

/// A super-k-mer where it is stored.
struct Stored<'s, 'a> {
    /// As [`RouteFields::minimizer`] gives it.
    minimizer: u64,
    table: &'s Table<'a>,
    cell: &'s Cell,
    head: &'s Head,
    band: Band,
    shape: Shape,
}

impl<'a> Dense<'a> {
    /// Whether a payload has this layout, and not that of format version 1.
    pub fn is_layout_of(payload: &[u8]) -> bool {
        payload.starts_with(&LAYOUT_MARK.to_le_bytes())
    }

    /// `None` unless `payload` is the evidence of this many k-mers.
    pub fn parse(payload: &'a [u8], kmers: u64, scheme: Scheme, prefix: Prefix) -> Option<Self> {
        let (numbers, [directory, cells, crowded_directory, crowded_cells, slots]) = parts::split(payload)?;
        let [_, superkmers, extras, crowded_superkmers, crowded_cell_count, slot_shift] = numbers;
        let main_kmers = superkmers.checked_add(extras).filter(|&kmers| kmers < MOST_KMERS)?;
        let crowded_extras = kmers.checked_sub(main_kmers)?.checked_sub(crowded_superkmers)?;
        let fields = RouteFields::new(scheme, prefix, superkmers);
        let size = TableSize { superkmers, extras };
        let main =
            Table::parse([directory, cells], size, 1 << fields.cell_bits, main_shape(scheme), fields.key_bits, 0)?;
        let crowded = Table::parse(
            [crowded_directory, crowded_cells],
            TableSize { superkmers: crowded_superkmers, extras: crowded_extras },
            crowded_cell_count,
            crowd::shape(scheme),
            0,
            main_kmers as u32,
        )?;
        let crowded_cells = u32::try_from(crowded_cell_count).ok().filter(|&cells| u64::from(cells) <= kmers)?;
        let crowds = Crowds::parse(slots.bytes(), slot_shift)?;
        Some(Self { fields, main, crowds, crowded, crowded_cells, scheme, prefix })
    }

    /// The number of a single k-mer. Batches go through the finder, which is faster.
    #[inline(always)]
    pub fn find<W: Word>(&self, route: Route, flanks: Flanks<W>, scheme: Scheme) -> Option<u32> {
        let mut table = &self.main;
        let mut shape = main_shape(scheme);
        let mut cell = table.cell(self.fields.cell(route));
        let mut sought = Sought { key: Some(self.fields.key(route)), flanks, band: Band::whole(scheme) };
        if cell.flag
            && let Some(crowd) = self.crowds.find(self.fields.minimizer(route))
        {
            let band = crowd.bands_of(flanks.span).start;
            table = &self.crowded;
            shape = crowd::shape(scheme);
            cell = table.cell(crowd.cell_of(band, &flanks, scheme));
            sought = Sought { key: None, flanks, band: crowd.band(band, scheme) };
        }
        table.prefetch_cell(&cell, shape);
        let mut number = None;
        table.scan(&cell, &sought, shape, Simd::chosen(), |run| number = Some(run.number));
        number
    }

    /// Goes through the super-k-mers in the order of their k-mers' numbers.
    #[inline(always)]
    fn for_each_stored(&self, mut each: impl FnMut(Stored<'_, 'a>)) {
        let scheme = self.scheme;
        let table = &self.main;
        let band = Band::whole(scheme);
        let shape = main_shape(scheme);
        for number in 0..1 << self.fields.cell_bits {
            let cell = &table.cell(number);
            table.for_each_head(
                cell,
                band,
                shape,
                #[inline(always)]
                |head| {
                    let minimizer = u64::from(number) << self.fields.key_bits | head.key;
                    each(Stored { minimizer, table, cell, head, band, shape });
                },
            );
        }
        let table = &self.crowded;
        let shape = crowd::shape(scheme);
        for crowd in self.crowds.iter() {
            let minimizer = crowd.minimizer & self.fields.minimizer_mask;
            for band_number in crowd.bands(scheme) {
                let band = crowd.band(band_number, scheme);
                for number in crowd.cells(band_number).take_while(|&number| number < self.crowded_cells) {
                    let cell = &table.cell(number);
                    table.for_each_head(
                        cell,
                        band,
                        shape,
                        #[inline(always)]
                        |head| each(Stored { minimizer, table, cell, head, band, shape }),
                    );
                }
            }
        }
    }

    /// Calls `each` with every super-k-mer, in the order of their k-mers' numbers. Those of a minimizer come together.
    pub fn for_each<W: Word>(&self, mut each: impl FnMut(SuperKmer<W>)) {
        self.for_each_stored(
            #[inline(always)]
            |Stored { minimizer, table, cell, head, band, shape }| {
                let route = Route(self.prefix.first().0 | minimizer << self.fields.unused_bits);
                each(table.flanks(cell, head, band, shape).around(route.minimizer(self.scheme.m()), self.scheme));
            },
        );
    }

    /// As [`Dense::for_each`], with only each one's k-mers and whether it is the first of its minimizer.
    #[inline(always)]
    pub fn for_each_span(&self, mut each: impl FnMut(u32, bool)) {
        let mut last_minimizer = None;
        self.for_each_stored(
            #[inline(always)]
            |Stored { minimizer, head, .. }| {
                each(head.span.kmers, last_minimizer.replace(minimizer) != Some(minimizer))
            },
        );
    }
}
