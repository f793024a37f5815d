//! Crowded minimizers, which have too many super-k-mers for one cell, as those of a repeat do.
//!
//! The offsets that a minimizer can have in a k-mer are cut into a few [bands](Band), and its super-k-mers are cut where
//! they cross from one to the next. Within a band, the k-mers of a super-k-mer share a *core*: the minimizer and most
//! of the bases around it. The core's hash picks one of the cells that the band has in the shard's second table. So a
//! lookup takes a step per band, and not per k-mer. The more crowded the minimizer, the narrower its bands and the
//! longer its cores.

use super::ring::Band;
use super::table::Shape;
use crate::kmer::bits::width_of;
use crate::kmer::simd::prefetch;
use crate::kmer::superkmer::{Flanks, Scheme, Span};
use crate::kmer::word::Word;
use std::ops::Range;

/// A minimizer with more super-k-mers than this is crowded. Cutting them costs room, and sifting them costs time.
pub const MOST_SUPERKMERS: usize = 32;
/// Up to this many super-k-mers, two bands leave few with the same core.
const MOST_IN_TWO_BANDS: usize = 256;
/// And up to this many, three.
const MOST_IN_THREE_BANDS: usize = 2048;
/// Beyond that, a band has this many offsets. A core then leaves three bases open, so at most 256 k-mers share it.
const NARROWEST_BAND: u32 = 4;
/// The super-k-mers in a cell, on average.
const SUPERKMERS_PER_CELL: usize = 6;
/// The bits of a stored crowd's first cell, and of its cells per band.
const CELL_NUMBER_BITS: u32 = 29;

/// The shape of the table of crowded minimizers.
#[inline(always)]
pub fn shape(scheme: Scheme) -> Shape {
    Shape::new(scheme, scheme.window().div_ceil(2))
}

/// Where the super-k-mers of one crowded minimizer are.
#[derive(Clone, Copy)]
pub struct Crowd {
    /// The bits of its route that the shard does not give.
    pub minimizer: u64,
    first_cell: u32,
    cells_per_band: u32,
    /// The offsets in each band. The last band may have fewer.
    band_offsets: u32,
}

/// A crowd as it is stored: its minimizer, and then its other three numbers from the highest bit to the lowest.
type Slot = [u8; 16];

impl Crowd {
    /// The crowd for super-k-mers with these spans, whose cells start at `first_cell`.
    pub fn new(minimizer: u64, first_cell: u32, spans: impl ExactSizeIterator<Item = Span>, scheme: Scheme) -> Self {
        let window = scheme.window();
        let band_offsets = match spans.len() {
            ..=MOST_IN_TWO_BANDS => window.div_ceil(2),
            superkmers if superkmers <= MOST_IN_THREE_BANDS => window.div_ceil(3),
            _ => window.div_ceil(3).min(NARROWEST_BAND),
        };
        let crowd = Self { minimizer, first_cell, cells_per_band: 0, band_offsets };
        let cut_superkmers: usize = spans.map(|span| crowd.bands_of(span).len()).sum();
        let cells_per_band = cut_superkmers.div_ceil(crowd.bands(scheme).len() * SUPERKMERS_PER_CELL);
        Self { cells_per_band: cells_per_band as u32, ..crowd }
    }

    /// The numbers of all its bands.
    #[inline(always)]
    pub fn bands(&self, scheme: Scheme) -> Range<u32> {
        0..scheme.window().div_ceil(self.band_offsets)
    }

    /// The numbers of the bands that a span has k-mers in.
    #[inline(always)]
    pub fn bands_of(&self, span: Span) -> Range<u32> {
        span.last_offset() / self.band_offsets..span.offset / self.band_offsets + 1
    }

    /// The band with this number.
    #[inline(always)]
    pub fn band(&self, number: u32, scheme: Scheme) -> Band {
        let least = number * self.band_offsets;
        Band { least, most: (least + self.band_offsets - 1).min(scheme.flank()) }
    }

    /// The cells of a band.
    #[inline(always)]
    pub fn cells(&self, band: u32) -> Range<u32> {
        let first = self.first_cell.wrapping_add(band.wrapping_mul(self.cells_per_band));
        first..first.wrapping_add(self.cells_per_band)
    }

    /// The cell for the k-mers that `flanks` have in a band.
    #[inline(always)]
    pub fn cell_of<W: Word>(&self, band: u32, flanks: &Flanks<W>, scheme: Scheme) -> u32 {
        let hash = self.band(band, scheme).core(flanks, scheme).hashed() >> 32;
        self.cells(band).start.wrapping_add(((hash * u64::from(self.cells_per_band)) >> 32) as u32)
    }

    fn to_slot(self) -> Slot {
        let cells = u64::from(self.first_cell) << CELL_NUMBER_BITS | u64::from(self.cells_per_band);
        let numbers = cells << (u64::BITS - 2 * CELL_NUMBER_BITS) | u64::from(self.band_offsets);
        (u128::from(numbers) << 64 | u128::from(self.minimizer)).to_le_bytes()
    }

    /// `None` for an empty slot.
    #[inline(always)]
    fn from_slot(slot: &Slot) -> Option<Self> {
        let slot = u128::from_le_bytes(*slot);
        let numbers = (slot >> 64) as u64;
        let cells = numbers >> (u64::BITS - 2 * CELL_NUMBER_BITS);
        let band_offsets = numbers as u32 & !(!0 << (u64::BITS - 2 * CELL_NUMBER_BITS));
        (band_offsets > 0).then_some(Self {
            minimizer: slot as u64,
            first_cell: (cells >> CELL_NUMBER_BITS) as u32,
            cells_per_band: cells as u32 & !(!0 << CELL_NUMBER_BITS),
            band_offsets,
        })
    }
}

/// The crowds of a shard, in order. Each is in the slot that its minimizer's top bits name, or in the first free one
/// after it.
pub struct Crowds<'a> {
    slots: &'a [Slot],
    /// The bits of a minimizer below those that name its slot.
    shift: u32,
}

impl<'a> Crowds<'a> {
    /// The shift and the slots for crowds in order, whose minimizers have this many bits.
    pub fn encode(crowds: &[Crowd], minimizer_bits: u32) -> (u32, Vec<u8>) {
        // At least a third of the slots stay empty, which keeps each crowd near its own.
        let shift = minimizer_bits.saturating_sub(width_of(crowds.len() as u64 * 3 / 2));
        let mut slots = Vec::new();
        for crowd in crowds {
            slots.resize(slots.len().max((crowd.minimizer >> shift) as usize), Slot::default());
            slots.push(crowd.to_slot());
        }
        (shift, slots.into_flattened())
    }

    /// `None` unless `bytes` are slots.
    pub fn parse(bytes: &'a [u8], shift: u64) -> Option<Self> {
        let (slots, rest) = bytes.as_chunks();
        (rest.is_empty() && shift < 64).then_some(Self { slots, shift: shift as u32 })
    }

    /// Asks for the memory that [`Crowds::find`] will read.
    #[inline(always)]
    pub fn prefetch(&self, minimizer: u64) {
        prefetch(self.slots, (minimizer >> self.shift) as usize);
    }

    /// The crowd of a minimizer, if it is crowded.
    #[inline(always)]
    pub fn find(&self, minimizer: u64) -> Option<Crowd> {
        for slot in self.slots.get((minimizer >> self.shift) as usize..)? {
            let crowd = Crowd::from_slot(slot)?;
            if crowd.minimizer >= minimizer {
                return (crowd.minimizer == minimizer).then_some(crowd);
            }
        }
        None
    }

    /// All of them, in order.
    pub fn iter(&self) -> impl Iterator<Item = Crowd> {
        self.slots.iter().filter_map(Crowd::from_slot)
    }
}
