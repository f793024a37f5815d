//! The steps of a lookup in a [table](super::table), for eight probes at once.
//!
//! Each probe has a lane, and the steps are those of the table's own methods, which are the ones to read first. Only the
//! sifting goes probe by probe, with a lane for each ring. It takes the default scheme, whose rings have 32 bits.

use super::eight::{Eight, RINGS_BYTES, eight_rings, right_slots_of};
use super::ring::{Band, Sieve};
use super::table::{LANES, STEP, Shape, Table};
use crate::kmer::lanes::{Avx2, Lanes, OCTET, inlined, lanes_in, stored};
use crate::kmer::octet::FlankOctet;
use crate::kmer::superkmer::{Flanks, Span};

/// With fewer k-mers than this in a shard, a lane holds the place of any of its bits.
pub const MOST_OCTET_KMERS: u32 = 1 << 22;
const RING_BITS: u32 = u32::BITS;

/// What the lookups seek, each in its own cell.
#[derive(Clone, Copy)]
pub struct SoughtOctet {
    /// Their spans lie in their bands.
    pub flanks: FlankOctet,
    /// `None` in the table of crowded minimizers.
    pub key: Option<Lanes>,
    /// The least and the greatest offset of each band.
    pub band: [Lanes; 2],
}

/// Where the cells lie, as the directory tells it.
#[derive(Clone, Copy)]
pub struct CellOctet {
    bit: Lanes,
    end_bit: Lanes,
    superkmers: Lanes,
    /// The number of each one's first k-mer.
    number: Lanes,
    /// The mask of those that have a crowded minimizer.
    pub flagged: Lanes,
}

impl CellOctet {
    /// Cells that hold nothing.
    #[inline(always)]
    pub fn empty(avx2: Avx2) -> Self {
        let zero = avx2.all(0);
        Self { bit: zero, end_bit: zero, superkmers: zero, number: zero, flagged: zero }
    }

    /// The mask of those that are too long to be sifted at once.
    #[inline(always)]
    pub fn long(&self) -> Lanes {
        self.superkmers.is_above(LANES)
    }

    /// Takes those of a mask for empty.
    #[inline(always)]
    pub fn leave_out(&mut self, mask: Lanes) {
        self.superkmers = self.superkmers & !mask;
    }

    #[inline(always)]
    fn length_bit(&self, index: u32, shape: Shape) -> Lanes {
        self.bit + self.superkmers * RING_BITS + index * shape.length_bits
    }

    /// For [`LANES`] rings from number `first` on: the bytes where the first and the second eight start, and the bit in
    /// those bytes. A short cell has its first eight twice, so as not to draw in a cache line that it has no part in.
    #[inline(always)]
    fn ring_places(&self, first: u32) -> [Lanes; 3] {
        let near = (self.bit >> 3) + first * RING_BITS / 8;
        [near, near + (self.superkmers.is_above(first + STEP) & (STEP * RING_BITS / 8)), self.bit & 7]
    }

    /// Drops the bits of `passed` that stand for no super-k-mer, where the lowest is for number `first`.
    #[inline(always)]
    fn own_bits(&self, passed: Lanes, first: u32) -> Lanes {
        passed.low_bits((self.superkmers - first).max(0))
    }
}

/// Runs of k-mers that a table has under consecutive numbers.
pub struct FoundOctet {
    /// The length of each, which is 0 in a lane that has none.
    pub kmers: Lanes,
    /// The minimizer's offset in its first k-mer, and the number of that k-mer.
    pub offset: Lanes,
    pub number: Lanes,
}

/// One super-k-mer of each cell.
struct Candidates {
    /// The mask of the cells that have one.
    wanted: Lanes,
    index: Lanes,
    length: Lanes,
    extras_before: Lanes,
}

/// The lengths of [`LANES`] super-k-mers of each cell, in words of whole fields.
struct Lengths {
    words: [Lanes; 3],
    width: u32,
}

impl Lengths {
    /// The fields in a word.
    const FIELDS: u32 = 6;

    #[inline(always)]
    fn new([a, b, c]: [Lanes; 3], width: u32) -> Self {
        let word_bits = Self::FIELDS * width;
        let second = a.joined_with(b, word_bits);
        let third = b.joined_with(c, 2 * word_bits - u32::BITS);
        Self { words: [a.low_bits(word_bits), second.low_bits(word_bits), third.low_bits(word_bits)], width }
    }

    /// The length of super-k-mer number `index`, and the sum of those before it.
    #[inline(always)]
    fn at(&self, index: Lanes) -> [Lanes; 2] {
        let width = self.width;
        // Neighbours are added into fields of twice the width, and a product then gathers those in the highest.
        let ones = 1 | 1 << (2 * width) | 1 << (4 * width);
        let even = (ones << width) - ones;
        let mut length = index.avx2().all(0);
        let mut pairs = length;
        let mut bit = index * width;
        for word in self.words {
            let before = word.low_bits(bit.max(0));
            pairs = pairs + (before & even) + (before >> width & even);
            length = length | word >> bit;
            bit = bit - Self::FIELDS * width;
        }
        [length.low_bits(width), ((pairs * ones) >> (4 * width)).low_bits(2 * width)]
    }
}

impl Table<'_> {
    /// The first step of the lookups. Each step asks for the memory that the next will read.
    #[inline(always)]
    pub fn prefetch_directory_octet(&self, cell_numbers: Lanes) {
        (cell_numbers * self.directory.width).prefetch(self.directory.bits);
    }

    /// The super-k-mers and the extras before each cell, and its flag.
    #[inline(always)]
    fn entry_octet(&self, cell_numbers: Lanes) -> [Lanes; 3] {
        let [low, high, _] = (cell_numbers * self.directory.width).gather(self.directory.bits);
        let superkmer_bits = self.directory.width.saturating_sub(1 + self.extra_bits);
        [
            low.joined_with(high, 1 + self.extra_bits).low_bits(superkmer_bits),
            (low >> 1).low_bits(self.extra_bits),
            low & 1,
        ]
    }

    /// The second step: reads the directory for the lanes of the mask `wanted`, and asks for the rings.
    #[inline(always)]
    pub fn cell_octet(&self, cell_numbers: Lanes, wanted: Lanes) -> CellOctet {
        let [superkmers_before, extras_before, flag] = self.entry_octet(cell_numbers);
        let [superkmers_end, extras_end, _] = self.entry_octet(cell_numbers + 1);
        let cells = CellOctet {
            bit: superkmers_before * self.fixed_bits + (extras_before << 1),
            end_bit: superkmers_end * self.fixed_bits + (extras_end << 1),
            superkmers: (superkmers_end - superkmers_before).min_unsigned(self.superkmers) & wanted,
            number: superkmers_before + extras_before + self.first_number,
            flagged: flag.is_above(0) & wanted,
        };
        let [_, far, _] = cells.ring_places(0);
        cells.bit.prefetch(self.cells);
        ((far + (RINGS_BYTES as u32 - 1)) << 3).prefetch(self.cells);
        cells
    }

    /// Asks for what follows the rings in the cells of the mask `wanted`.
    #[inline(always)]
    pub fn prefetch_rest_octet(&self, cells: &CellOctet, wanted: Lanes, shape: Shape) {
        wanted.select(cells.length_bit(LANES, shape), cells.bit).prefetch(self.cells);
        wanted.select(cells.end_bit + 2 * RING_BITS, cells.bit).prefetch(self.cells);
    }

    /// The bytes of eight rings. Only an empty cell or a damaged one has none.
    #[inline(always)]
    fn rings_at(&self, byte: u32) -> Option<&[u8; RINGS_BYTES]> {
        self.cells.with_padding().get(byte as usize..byte as usize + RINGS_BYTES)?.first_chunk()
    }

    /// The third step: in each lane, a bit for each of [`LANES`] super-k-mers from number `first` on whose ring passes.
    /// It sifts at least the cells whose bits are set in `lanes`.
    #[inline(always)]
    pub fn sift_octet(&self, cells: &CellOctet, first: u32, lanes: u32, sought: &SoughtOctet, shape: Shape) -> Lanes {
        let passed = match sought.key {
            Some(_) => self.sift_rings(cells, first, lanes, sought, shape),
            None => self.sift_rings_and_spans(cells, first, lanes, sought, shape),
        };
        cells.own_bits(cells.bit.avx2().each(passed), first)
    }

    #[inline(always)]
    fn sift_rings(
        &self,
        cells: &CellOctet,
        first: u32,
        lanes: u32,
        sought: &SoughtOctet,
        shape: Shape,
    ) -> [u32; OCTET] {
        let FlankOctet { left, right, offset, last_offset } = sought.flanks;
        let avx2 = left.avx2();
        let from_right = right_slots_of(avx2.all(Band::whole(shape.scheme).pivot()));
        let ring = right & from_right | left & !from_right;
        let sieves = [ring, !from_right | right_slots_of(offset), from_right | !right_slots_of(last_offset)];
        let [ring, above, below] = stored(&sieves);
        let places = cells.ring_places(first);
        let [near, far, shift] = stored(&places);
        let mut passed = [0; OCTET];
        let mut sift = inlined(
            #[inline(always)]
            |lane: usize| {
                let (Some(near), Some(far)) = (self.rings_at(near[lane]), self.rings_at(far[lane])) else { return };
                let sieve = Sieve { ring: ring[lane], above: above[lane], below: below[lane] };
                let near = sieve.passes_eight(eight_rings(near, shift[lane], avx2));
                passed[lane] = near | sieve.passes_eight(eight_rings(far, shift[lane], avx2)) << STEP;
            },
        );
        // At first nearly all lanes are wanted, and a fixed number of turns is easier to foresee.
        if first == 0 {
            for lane in 0..OCTET {
                sift(lane);
            }
        } else {
            for lane in lanes_in(lanes) {
                sift(lane);
            }
        }
        passed
    }

    /// For the table of crowded minimizers, where eight lengths fill a word and so do eight offsets.
    #[inline(always)]
    fn sift_rings_and_spans(
        &self,
        cells: &CellOctet,
        first: u32,
        lanes: u32,
        sought: &SoughtOctet,
        shape: Shape,
    ) -> [u32; OCTET] {
        let avx2 = cells.bit.avx2();
        let length_bit = cells.length_bit(first, shape);
        let lengths = length_bit.gather(self.cells);
        let offsets = (length_bit + cells.superkmers * shape.length_bits).gather(self.cells);
        let places = cells.ring_places(first);
        let flanks = [sought.flanks.left, sought.flanks.right, sought.flanks.offset, sought.flanks.kmers()];
        let [lengths, offsets, places] = [stored(&lengths), stored(&offsets), stored(&places)];
        let [left, right, offset, kmers] = stored(&flanks);
        let [least, most] = stored(&sought.band);
        let mut passed = [0; OCTET];
        for lane in lanes_in(lanes) {
            let span = Span { kmers: kmers[lane], offset: offset[lane] };
            let probe = Flanks { left: left[lane], right: right[lane], span };
            let band = Band { least: least[lane], most: most[lane] };
            for half in 0..2 {
                let Some(rings) = self.rings_at(places[half][lane]) else { continue };
                let eight = Eight {
                    rings: eight_rings(rings, places[2][lane], avx2),
                    lengths: avx2.fields(lengths[half][lane].into(), shape.length_bits),
                    offsets: avx2.fields(offsets[half][lane].into(), shape.offset_bits),
                };
                passed[lane] |= eight.sift_finely(&probe, band) << (half as u32 * STEP);
            }
        }
        passed
    }

    /// The last step: compares what has `passed` the first sifting, and goes on through the cells that are longer. Calls
    /// `hit` with the runs that it finds.
    #[inline(always)]
    pub fn scan_octet(
        &self,
        cells: &CellOctet,
        mut passed: Lanes,
        sought: &SoughtOctet,
        shape: Shape,
        mut hit: impl FnMut(&FoundOctet),
    ) {
        let avx2 = passed.avx2();
        let mut kmers_missing = sought.flanks.kmers();
        let mut extras_before = avx2.all(0);
        let mut first = 0;
        while !(passed | cells.superkmers.is_above(first + LANES)).is_zero() {
            let lengths = Lengths::new(cells.length_bit(first, shape).gather(self.cells), shape.length_bits);
            while !passed.is_zero() {
                let place = passed.lowest_bit();
                let [length, earlier_lengths] = lengths.at(place);
                let extras_before = extras_before + earlier_lengths;
                let candidates = Candidates { wanted: passed.is_above(0), index: place + first, length, extras_before };
                let found = self.compare_octet(cells, &candidates, sought, shape);
                hit(&found);
                kmers_missing = kmers_missing - found.kmers;
                passed = passed & (passed - 1) & kmers_missing.is_above(0);
            }
            first += LANES;
            let goes_on = cells.superkmers.is_above(first) & kmers_missing.is_above(0);
            if goes_on.is_zero() {
                return;
            }
            extras_before = extras_before + lengths.at(avx2.all(LANES))[1];
            passed = self.sift_octet(cells, first, goes_on.bits(), sought, shape) & goes_on;
        }
    }

    /// What one super-k-mer of each cell shares with its probe.
    #[inline(always)]
    fn compare_octet(
        &self,
        cells: &CellOctet,
        candidates: &Candidates,
        sought: &SoughtOctet,
        shape: Shape,
    ) -> FoundOctet {
        let &Candidates { wanted, index, length, extras_before } = candidates;
        let flank = index.avx2().all(shape.scheme.flank());
        // A lane with no candidate reads the start of its cell, which is at hand.
        let read = inlined(
            #[inline(always)]
            |bit: Lanes| (cells.bit + (bit & wanted)).gather(self.cells)[0],
        );
        let first_offset_bit = cells.superkmers * (RING_BITS + shape.length_bits);
        let [least, most] = sought.band;
        let offset = least + read(first_offset_bit + index * shape.offset_bits).low_bits(shape.offset_bits);
        let ring = read(index * RING_BITS);
        let extras = read(cells.superkmers * self.fixed_bits + (extras_before << 1)).low_bits(length << 1);
        let mut may_share = wanted & !length.is_above(offset) & !offset.is_above(flank);
        if let Some(key) = sought.key {
            let key_bit = first_offset_bit + cells.superkmers * shape.offset_bits + index * self.key_bits;
            may_share = may_share & read(key_bit).low_bits(self.key_bits).equals(key);
        }

        let differences = extras << ((flank - offset) << 1);
        let from_right = right_slots_of((least + most) >> 1);
        let left = ring ^ differences & from_right;
        let right = ring ^ differences & !from_right;
        let shared = sought.flanks.shared(&FlankOctet { left, right, offset, last_offset: offset - length });
        let number = cells.number + index + extras_before + offset - shared.offset;
        FoundOctet { kmers: shared.kmers().max(0) & may_share, offset: shared.offset, number }
    }
}
