//! A table of cells, each with a few [folded](super::ring) super-k-mers, and the directory that finds them.
//!
//! ```text
//! directory  │ super-k-mers before │ extras before │ flag │          an entry per cell, and one for the end
//!
//! a cell     │ rings │ lengths │ offsets │ keys │ extras │             each with a field per super-k-mer
//! ```
//!
//! A super-k-mer's length is its number of extra bases, which is one less than its k-mers. It takes a fixed number of
//! bits and two for each extra, so the two counts in the directory give both the first bit of a cell and the number of
//! its first k-mer. A lookup sifts the rings, and reads the rest of the cell only if one passes.

use super::MOST_KMERS;
#[cfg(target_arch = "x86_64")]
use super::eight::{Eight, eight_rings, narrowed};
use super::ring::{Band, Folded, Sieve};
use crate::kmer::bits::{BitWriter, Packed, Padded, width_of};
#[cfg(target_arch = "x86_64")]
use crate::kmer::lanes::{Avx2, in_lanes};
use crate::kmer::simd::{Simd, prefetch_near};
use crate::kmer::superkmer::{Flanks, Scheme, Span};
use crate::kmer::word::Word;
use std::hint::select_unpredictable;

/// The super-k-mers of a cell that are sifted at once. Few cells have more.
pub const LANES: u32 = 16;
/// A key must fit one short read, which is sure to give this many bits.
pub const MOST_KEY_BITS: u32 = 56;
/// With this many bits, the lengths of all lanes add up within two fields.
const LEAST_LENGTH_BITS: u32 = 4;
/// The super-k-mers whose rings fit one vector, and whose lengths one short read gives.
pub(super) const STEP: u32 = 8;
/// The vector sieve reads this far beyond its rings.
const VECTOR_OVERRUN_BITS: usize = 32;
/// A cache line.
const LINE_BITS: usize = 512;

/// The widths of a table's fields that follow from k and m. A hot loop makes its own, so that they may be constants.
#[derive(Clone, Copy)]
pub struct Shape {
    pub scheme: Scheme,
    ring_bits: usize,
    pub(super) length_bits: u32,
    pub(super) offset_bits: u32,
}

impl Shape {
    /// For super-k-mers in bands of at most `band_offsets` offsets.
    #[inline(always)]
    pub fn new(scheme: Scheme, band_offsets: u32) -> Self {
        let offset_bits = u32::BITS - (band_offsets - 1).leading_zeros();
        let length_bits = offset_bits.max(LEAST_LENGTH_BITS);
        Self { scheme, ring_bits: 2 * scheme.flank() as usize, length_bits, offset_bits }
    }

    /// What a super-k-mer takes besides its extras.
    #[inline(always)]
    fn fixed_bits(self, key_bits: u32) -> usize {
        self.ring_bits + (self.length_bits + self.offset_bits + key_bits) as usize
    }

    /// Adds up the first `count` lengths of each word, which are at most [`STEP`].
    #[inline(always)]
    fn sum_lengths<const WORDS: usize>(self, words: [(u64, u32); WORDS]) -> u32 {
        let width = self.length_bits;
        // Neighbours are added into fields of twice the width, and a product then gathers those in the highest.
        let ones: u64 = 1 | 1 << (2 * width) | 1 << (4 * width) | 1 << (6 * width);
        let even = (ones << width) - ones;
        let mut pairs = 0;
        for (word, count) in words {
            let lengths = low_bits(word, count * width);
            pairs += (lengths & even) + (lengths >> width & even);
        }
        low_bits(pairs.wrapping_mul(ones) >> (6 * width), 2 * width) as u32
    }
}

#[inline(always)]
fn low_bits(value: u64, bits: u32) -> u64 {
    value & !(!0 << bits)
}

/// A number of super-k-mers, and the extras that they have together.
#[derive(Clone, Copy, Default)]
pub struct TableSize {
    pub superkmers: u64,
    pub extras: u64,
}

/// A super-k-mer on its way into a cell.
#[derive(Clone, Copy)]
pub struct Keyed<W> {
    pub key: u64,
    pub folded: Folded<W>,
}

/// Writes a table, a cell at a time.
pub struct TableWriter {
    key_bits: u32,
    cells: BitWriter,
    size: TableSize,
    /// What comes before each cell, and its flag.
    directory: Vec<(TableSize, bool)>,
}

/// The parts of a table that a payload stores.
pub struct EncodedTable {
    pub size: TableSize,
    pub directory: Vec<u8>,
    pub cells: Vec<u8>,
}

impl TableWriter {
    /// Makes room for a table of about this size.
    pub fn new(shape: Shape, key_bits: u32, expected: TableSize) -> Self {
        let bits = expected.superkmers as usize * shape.fixed_bits(key_bits) + 2 * expected.extras as usize;
        let cells = BitWriter::after(Vec::with_capacity(bits / 8 + 16));
        Self { key_bits, cells, size: TableSize::default(), directory: Vec::new() }
    }

    /// The cells so far.
    pub fn cells(&self) -> usize {
        self.directory.len()
    }

    /// Adds the next cell, whose super-k-mers lie in `band`.
    #[inline(always)]
    pub fn push<W: Word>(&mut self, superkmers: &[Keyed<W>], band: Band, flag: bool, shape: Shape) {
        self.directory.push((self.size, flag));
        self.size.superkmers += superkmers.len() as u64;
        for Keyed { folded, .. } in superkmers {
            self.cells.push_bases(folded.ring, shape.scheme.flank());
        }
        for Keyed { folded, .. } in superkmers {
            self.cells.push((folded.span.kmers - 1).into(), shape.length_bits);
            self.size.extras += u64::from(folded.span.kmers - 1);
        }
        for Keyed { folded, .. } in superkmers {
            self.cells.push((folded.span.offset - band.least).into(), shape.offset_bits);
        }
        for Keyed { key, .. } in superkmers {
            self.cells.push(*key, self.key_bits);
        }
        for Keyed { folded, .. } in superkmers {
            self.cells.push_bases(folded.extras, folded.span.kmers - 1);
        }
    }

    /// Ends the directory.
    pub fn finish(mut self) -> EncodedTable {
        self.directory.push((self.size, false));
        let extra_bits = width_of(self.size.extras);
        let entry = |(before, flag): (TableSize, bool)| {
            (before.superkmers << extra_bits | before.extras) << 1 | u64::from(flag)
        };
        let directory = Packed::encode(self.directory.into_iter().map(entry), entry((self.size, true)));
        EncodedTable { size: self.size, directory, cells: self.cells.finish() }
    }
}

/// A stored table.
pub struct Table<'a> {
    pub(super) directory: Packed<'a>,
    pub(super) cells: Padded<'a>,
    pub(super) extra_bits: u32,
    pub(super) key_bits: u32,
    pub(super) fixed_bits: u32,
    pub(super) superkmers: u32,
    /// The number of its first k-mer in the shard.
    pub(super) first_number: u32,
}

/// Where a cell lies, as the directory tells it.
#[derive(Clone, Copy, Default)]
pub struct Cell {
    bit: usize,
    bits: u32,
    pub superkmers: u32,
    /// The number of its first k-mer.
    number: u32,
    pub flag: bool,
}

impl Cell {
    #[inline(always)]
    fn length_bit(&self, index: u32, shape: Shape) -> usize {
        self.bit + self.superkmers as usize * shape.ring_bits + index as usize * shape.length_bits as usize
    }

    #[inline(always)]
    fn offset_bit(&self, index: u32, shape: Shape) -> usize {
        self.length_bit(self.superkmers, shape) + index as usize * shape.offset_bits as usize
    }
}

/// A super-k-mer of a cell, but for its bases.
#[derive(Clone, Copy)]
pub struct Head {
    pub key: u64,
    /// In a damaged file, it may not [fit](Span::fits).
    pub span: Span,
    index: u32,
    extras_before: u32,
}

/// A run of a probe's k-mers that a table has under consecutive numbers.
#[derive(Clone, Copy)]
pub struct FoundRun {
    /// The minimizer's offset in the run's first k-mer, and the run's length.
    pub span: Span,
    /// The number of that k-mer in the shard.
    pub number: u32,
}

impl<'a> Table<'a> {
    /// `None` unless `arrays` are the directory and the cells of a table with this size and this many cells.
    pub fn parse(
        [directory, cells]: [Padded<'a>; 2],
        size: TableSize,
        cell_count: u64,
        shape: Shape,
        key_bits: u32,
        first_number: u32,
    ) -> Option<Self> {
        size.superkmers.checked_add(size.extras).filter(|&kmers| kmers < MOST_KMERS)?;
        let directory = Packed::parse(directory, cell_count.checked_add(1)?)?;
        let fixed_bits = shape.fixed_bits(key_bits);
        let bits = size.superkmers as usize * fixed_bits + 2 * size.extras as usize;
        (bits.div_ceil(8) == cells.bytes().len()).then_some(Self {
            directory,
            cells,
            extra_bits: width_of(size.extras),
            key_bits,
            fixed_bits: fixed_bits as u32,
            superkmers: size.superkmers as u32,
            first_number,
        })
    }

    /// The first step of a lookup. Each step asks for the memory that the next will read.
    #[inline(always)]
    pub fn prefetch_directory(&self, cell: u32) {
        self.directory.prefetch(cell as usize);
    }

    #[inline(always)]
    fn before(&self, entry: u64) -> [u32; 2] {
        [(entry >> 1 >> self.extra_bits) as u32, low_bits(entry >> 1, self.extra_bits) as u32]
    }

    /// The second step: reads the directory.
    #[inline(always)]
    pub fn cell(&self, cell: u32) -> Cell {
        let entry = self.directory.get_short(cell as usize);
        let [superkmers_before, extras_before] = self.before(entry);
        let [superkmers_end, extras_end] = self.before(self.directory.get_short(cell as usize + 1));
        let superkmers = superkmers_end.wrapping_sub(superkmers_before).min(self.superkmers);
        let extras = extras_end.wrapping_sub(extras_before);
        Cell {
            bit: superkmers_before as usize * self.fixed_bits as usize + 2 * extras_before as usize,
            bits: superkmers.wrapping_mul(self.fixed_bits).wrapping_add(extras << 1),
            superkmers,
            number: self.first_number.wrapping_add(superkmers_before).wrapping_add(extras_before),
            flag: entry & 1 != 0,
        }
    }

    /// Asks for a cell's rings, which are all that a miss reads.
    #[inline(always)]
    pub fn prefetch_rings(&self, cell: &Cell, shape: Shape) {
        let lanes = select_unpredictable(cell.superkmers > STEP, LANES, STEP) as usize;
        self.cells.prefetch(cell.bit);
        self.cells.prefetch(cell.bit + lanes * shape.ring_bits + VECTOR_OVERRUN_BITS - 1);
    }

    /// Asks for the rest of a short cell if it is `wanted`, with no branch.
    #[inline(always)]
    pub fn prefetch_rest(&self, cell: &Cell, wanted: bool) {
        let bits = select_unpredictable(wanted, cell.bits as usize, 0);
        self.cells.prefetch(cell.bit + bits * 5 / 8);
        self.cells.prefetch(cell.bit + bits + MOST_KEY_BITS as usize);
    }

    /// Brings the middle and the end of a cell that has been prefetched into the first-level cache.
    #[inline(always)]
    pub fn prefetch_near(&self, cell: &Cell, shape: Shape) {
        prefetch_near(self.cells.bytes(), cell.length_bit(0, shape) / 8);
        prefetch_near(self.cells.bytes(), (cell.bit + cell.bits as usize) / 8);
    }

    /// Asks for the start of each array of a cell, which is all of it unless it is long.
    #[inline(always)]
    pub fn prefetch_cell(&self, cell: &Cell, shape: Shape) {
        let first_length = cell.length_bit(0, shape);
        let first_extra = self.first_extra_bit(cell);
        let end = cell.bit + cell.bits as usize + MOST_KEY_BITS as usize;
        for bit in [cell.bit, cell.bit + LINE_BITS, first_length, cell.offset_bit(0, shape), first_extra, end] {
            self.cells.prefetch(bit.min(end));
        }
    }

    #[inline(always)]
    fn first_extra_bit(&self, cell: &Cell) -> usize {
        cell.bit + cell.superkmers as usize * self.fixed_bits as usize
    }

    /// Reads the bases of a ring or of extras. The bits after them may hold anything.
    #[inline(always)]
    fn bases<W: Word>(&self, bit: usize, shape: Shape) -> W {
        if shape.ring_bits + 7 <= W::BITS as usize { self.cells.load(bit) } else { self.cells.word(bit) }
    }

    /// The bytes from a bit on, if the vector sieves can read rings there.
    #[cfg(target_arch = "x86_64")]
    #[inline(always)]
    fn vector_bytes<const BYTES: usize>(&self, bit: usize, shape: Shape, simd: Simd) -> Option<(&[u8; BYTES], Avx2)> {
        let avx2 = Avx2::of(simd).filter(|_| shape.ring_bits == 32)?;
        Some((self.cells.bytes().get(bit / 8..bit / 8 + BYTES)?.first_chunk()?, avx2))
    }

    /// A bit for each of `lanes` rings from `bit` on that passes.
    #[inline(always)]
    fn sift_one_by_one<W: Word>(&self, bit: usize, lanes: u32, sieve: Sieve<W>, shape: Shape) -> u32 {
        let mut passed = 0;
        for lane in (0..lanes).rev() {
            // Vectors would only gather the rings one by one, and take registers from the loop around this one.
            let ring = std::hint::black_box(self.bases(bit + lane as usize * shape.ring_bits, shape));
            passed = passed << 1 | u32::from(sieve.passes(ring));
        }
        passed
    }

    /// The third step: a bit for each of the first [`LANES`] super-k-mers of a cell whose ring passes.
    #[inline(always)]
    pub fn sift<W: Word>(&self, cell: &Cell, sieve: Sieve<W>, shape: Shape, simd: Simd) -> u32 {
        let lanes = cell.superkmers.min(LANES);
        #[cfg(target_arch = "x86_64")]
        if let Some((bytes, avx2)) = self.vector_bytes::<68>(cell.bit, shape, simd) {
            let [Some(near), Some(far)] = [bytes.first_chunk(), bytes.last_chunk()] else { unreachable!() };
            // A short cell must not draw in a cache line that it has no part in.
            let far = select_unpredictable(lanes > STEP, far, near);
            let shift = cell.bit as u32 % 8;
            let sieve = sieve.narrowed();
            let passed = in_lanes!(
                avx2,
                #[inline(always)]
                || {
                    sieve.passes_eight(eight_rings(near, shift, avx2))
                        | sieve.passes_eight(eight_rings(far, shift, avx2)) << STEP
                }
            );
            return passed & !(!0 << lanes);
        }
        let _ = simd;
        self.sift_one_by_one(cell.bit, lanes, sieve, shape)
    }

    /// As [`Table::sift`], for one step from super-k-mer number `first` on. Where it can, it looks at their spans too.
    #[inline(always)]
    fn sift_step<W: Word>(&self, cell: &Cell, first: u32, sought: &Sought<W>, shape: Shape, simd: Simd) -> u32 {
        let lanes = (cell.superkmers - first).min(STEP);
        let bit = cell.bit + first as usize * shape.ring_bits;
        #[cfg(target_arch = "x86_64")]
        if let Some((rings, avx2)) = self.vector_bytes(bit, shape, simd) {
            let passed = in_lanes!(
                avx2,
                #[inline(always)]
                || {
                    let eight = Eight {
                        rings: eight_rings(rings, bit as u32 % 8, avx2),
                        lengths: avx2.fields(self.cells.load(cell.length_bit(first, shape)), shape.length_bits),
                        offsets: avx2.fields(self.cells.load(cell.offset_bit(first, shape)), shape.offset_bits),
                    };
                    eight.sift_finely(&narrowed(&sought.flanks), sought.band)
                }
            );
            return passed & !(!0 << lanes);
        }
        let _ = simd;
        self.sift_one_by_one(bit, lanes, Sieve::new(&sought.flanks, sought.band, shape.scheme), shape)
    }

    #[inline(always)]
    fn head(&self, cell: &Cell, index: u32, extras_before: u32, band: Band, shape: Shape) -> Head {
        let length = low_bits(self.cells.load(cell.length_bit(index, shape)), shape.length_bits);
        let offset = low_bits(self.cells.load(cell.offset_bit(index, shape)), shape.offset_bits);
        let key_bit = cell.offset_bit(cell.superkmers, shape) + index as usize * self.key_bits as usize;
        let span = Span { kmers: length as u32 + 1, offset: band.least + offset as u32 };
        Head { key: low_bits(self.cells.load(key_bit), self.key_bits), span, index, extras_before }
    }

    /// The flanks of a super-k-mer whose span fits.
    #[inline(always)]
    pub fn flanks<W: Word>(&self, cell: &Cell, head: &Head, band: Band, shape: Shape) -> Flanks<W> {
        let ring = self.bases::<W>(cell.bit + head.index as usize * shape.ring_bits, shape);
        let extras = self.bases::<W>(self.first_extra_bit(cell) + 2 * head.extras_before as usize, shape);
        Folded { ring, extras: extras.first(head.span.kmers - 1), span: head.span }.flanks(band, shape.scheme)
    }

    /// What a cell's super-k-mer number `index` shares with a probe.
    #[inline(always)]
    fn shared<W: Word>(
        &self,
        cell: &Cell,
        index: u32,
        extras_before: u32,
        sought: &Sought<W>,
        shape: Shape,
    ) -> Option<FoundRun> {
        let head = self.head(cell, index, extras_before, sought.band, shape);
        if sought.key.is_some_and(|key| key != head.key) || !head.span.fits(shape.scheme) {
            return None;
        }
        let span = sought.flanks.shared(&self.flanks(cell, &head, sought.band, shape), shape.scheme);
        let first_number = cell.number.wrapping_add(index).wrapping_add(extras_before);
        (span.kmers > 0).then_some(FoundRun { span, number: first_number.wrapping_add(head.span.offset - span.offset) })
    }

    /// The last step: what the super-k-mer in one of the first [`LANES`] lanes shares with a probe.
    #[inline(always)]
    pub fn compare<W: Word>(&self, cell: &Cell, lane: u32, sought: &Sought<W>, shape: Shape) -> Option<FoundRun> {
        let near = (self.cells.load(cell.length_bit(0, shape)), lane.min(STEP));
        let far = (self.cells.load(cell.length_bit(STEP, shape)), lane.saturating_sub(STEP));
        self.shared(cell, lane, shape.sum_lengths([near, far]), sought, shape)
    }

    /// Does the work of the last two steps for a cell of any size and with any number of candidates. Calls `hit` with
    /// each run that it finds.
    #[inline(always)]
    pub fn scan<W: Word>(
        &self,
        cell: &Cell,
        sought: &Sought<W>,
        shape: Shape,
        simd: Simd,
        mut hit: impl FnMut(FoundRun),
    ) {
        let mut kmers_missing = sought.flanks.span.kmers;
        let mut first = 0;
        let mut extras_before = 0u32;
        while first < cell.superkmers {
            let lengths = self.cells.load(cell.length_bit(first, shape));
            let mut passed = self.sift_step(cell, first, sought, shape, simd);
            while passed != 0 {
                let lane = passed.trailing_zeros();
                passed &= passed - 1;
                let extras_before = extras_before.wrapping_add(shape.sum_lengths([(lengths, lane)]));
                let Some(run) = self.shared(cell, first + lane, extras_before, sought, shape) else { continue };
                hit(run);
                if run.span.kmers >= kmers_missing {
                    return;
                }
                kmers_missing -= run.span.kmers;
            }
            first += STEP;
            extras_before = extras_before.wrapping_add(shape.sum_lengths([(lengths, STEP)]));
        }
    }

    /// Calls `each` with the heads of a cell, in order. One that does not fit is left out.
    #[inline(always)]
    pub fn for_each_head(&self, cell: &Cell, band: Band, shape: Shape, mut each: impl FnMut(&Head)) {
        let mut extras_before = 0u32;
        for index in 0..cell.superkmers {
            let head = self.head(cell, index, extras_before, band, shape);
            if head.span.fits(shape.scheme) {
                each(&head);
            }
            extras_before = extras_before.wrapping_add(head.span.kmers - 1);
        }
    }
}

/// What a lookup seeks in one cell.
pub struct Sought<W> {
    /// `None` in a table whose cells have one minimizer each.
    pub key: Option<u64>,
    /// Their span lies in the band.
    pub flanks: Flanks<W>,
    pub band: Band,
}
