//! Splits a page of sequence into super-k-mers.
//!
//! Each step goes over the whole page, so that it can use vectors. The letters are packed, the valid k-mers are marked,
//! and each k-mer's minimizer is found. A super-k-mer ends wherever the next k-mer has another. The page is also kept
//! reverse-complemented, so a super-k-mer is read on either strand with one load.

use super::bits::{PADDING, Padded};
use super::entropy::EntropyFilter;
#[cfg(target_arch = "x86_64")]
use super::lanes::{Avx2, OCTET};
use super::minimizer::{self, KeyArrays, LONG_TILE, TILE};
#[cfg(target_arch = "x86_64")]
use super::octet::PlacedOctet;
use super::pack;
use super::route::Route;
use super::simd::{Level, Simd, vectorized};
use super::superkmer::{Flanks, Probe, Scheme, Span, SuperKmer};
use super::word::{Bases, Word};
use std::hint::select_unpredictable;
use std::ops::Range;

/// The most bases that [`Splitter::split`] takes at once.
pub const PAGE_BASES: usize = 1 << 16;
/// A page is padded to end with this many bases: a word of `valid` for its last few, and one of zeros.
const TAIL_BASES: usize = 128;
/// What one word may add to a list of positions: its 64 bits, and a vector that is written past them.
const MOST_POSITIONS_WRITTEN: usize = 64 + 16;
/// The lists have this many more than the page's super-k-mers, so that the last can be read as a whole vector.
const SPARE_POSITIONS: usize = 8;
/// They grow by this many at a time.
const POSITIONS_GROWTH: usize = 1024;

/// A super-k-mer, and where it lies in its page.
#[derive(Clone, Copy, Debug, Default)]
pub struct Placed<W: Word> {
    /// The bases, on the minimizer's strand.
    pub superkmer: SuperKmer<W>,
    /// The hash of its minimizer.
    pub route: Route,
    /// The position of the page's first k-mer in it.
    pub position: u32,
    /// Whether it is spelled on the other strand, so that its first k-mer is the last in the page.
    pub reversed: bool,
}

/// Where a super-k-mer lies, as [`Placed`] has it, and its minimizer's first bit in the packed page.
struct Anchor {
    span: Span,
    bit: usize,
    position: u32,
    reversed: bool,
}

/// The start of some positions with no valid k-mer.
#[derive(Clone, Copy)]
struct Gap {
    superkmers_before: u32,
    position: u32,
}

/// As `Iterator::map`, whose `next` the compiler may leave outside the loop, and so without the loop's instruction set
/// and constants.
struct InlinedMap<I, F>(I, F);

impl<T, I: Iterator, F: FnMut(I::Item) -> T> Iterator for InlinedMap<I, F> {
    type Item = T;

    #[inline(always)]
    fn next(&mut self) -> Option<T> {
        Some(self.1(self.0.next()?))
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.0.size_hint()
    }
}

impl<T, I: ExactSizeIterator, F: FnMut(I::Item) -> T> ExactSizeIterator for InlinedMap<I, F> {}

/// Holds one page at a time, and the space to split it. A thread keeps one.
#[derive(Clone)]
pub struct Splitter {
    scheme: Scheme,
    simd: Simd,
    filter: Option<EntropyFilter>,
    scratch: Box<KeyArrays>,
    /// Made for the first page that has a long tile.
    #[cfg(target_arch = "x86_64")]
    lanes: Option<Box<super::avx2::LaneArrays>>,
    /// The page, padded to `padded_bases` bases, and then the reverse complement of that, with [`PADDING`] bytes
    /// before and after.
    packed: Vec<u8>,
    padded_bases: usize,
    /// A bit for each position where a k-mer starts.
    valid: Vec<u64>,
    /// The minimizer's offset in each k-mer, after one spare byte and before [`PADDING`] more.
    offsets: Vec<u8>,
    /// The first k-mer of each super-k-mer.
    firsts: Vec<u32>,
    /// The k-mer after its last.
    ends: Vec<u32>,
    gaps: Vec<Gap>,
    /// The super-k-mers in the page.
    len: usize,
}

impl Splitter {
    /// A splitter that leaves out the k-mers that `filter` drops.
    pub fn new(scheme: Scheme, filter: Option<EntropyFilter>, simd: Simd) -> Self {
        Self {
            scheme,
            simd,
            filter,
            scratch: Box::default(),
            #[cfg(target_arch = "x86_64")]
            lanes: None,
            packed: Vec::new(),
            padded_bases: 0,
            valid: Vec::new(),
            offsets: Vec::new(),
            firsts: Vec::new(),
            ends: Vec::new(),
            gaps: Vec::new(),
            len: 0,
        }
    }

    /// Takes a new page. A, C, G, T and U count in either case, and any other byte cuts the sequence.
    pub fn split(&mut self, letters: &[u8]) {
        self.resize(letters.len());
        let whole = self.padded_bases - TAIL_BASES;
        let mut tail = [0; TAIL_BASES];
        tail[..letters.len() - whole].copy_from_slice(&letters[whole..]);
        for (at, part) in [(0, &letters[..whole]), (whole, &tail[..])] {
            let packed = &mut self.packed[PADDING + at / 4..];
            let valid = &mut self.valid[at / 64..];
            if self.simd == Simd::SCALAR {
                pack::pack_scalar(part, packed, valid);
            } else {
                vectorized!(
                    self.simd,
                    #[inline(always)]
                    || pack::pack(part, packed, valid),
                );
            }
        }
        pack::keep_kmer_starts(&mut self.valid, self.scheme.k());
        if let Some(filter) = &mut self.filter {
            filter.drop_low(letters, &mut self.valid);
        }
        self.find();
    }

    /// Takes a page that is packed already, with the ranges of positions where its k-mers start.
    pub fn split_packed(&mut self, packed: &[u8], starts: impl Iterator<Item = Range<usize>>) {
        self.resize(4 * packed.len());
        self.packed[PADDING..][..packed.len()].copy_from_slice(packed);
        self.valid.fill(0);
        for range in starts {
            for word in range.start / 64..range.end.div_ceil(64) {
                self.valid[word] |= part_in_word(&range, word);
            }
        }
        self.find();
    }

    fn resize(&mut self, bases: usize) {
        assert!(bases <= PAGE_BASES, "callers cut longer sequences into pages");
        self.padded_bases = bases / 64 * 64 + TAIL_BASES;
        self.packed.resize(self.padded_bases / 2 + 2 * PADDING, 0);
        self.valid.resize(self.padded_bases / 64, 0);
        self.offsets.resize(1 + self.padded_bases + PADDING, 0);
    }

    fn find(&mut self) {
        vectorized!(
            self.simd,
            #[inline(always)]
            || {
                self.find_minimizers();
                self.find_bounds();
            },
        );
    }

    #[inline(always)]
    fn find_minimizers(&mut self) {
        let (forward, reverse) = self.packed[PADDING..].split_at_mut(self.padded_bases / 4);
        for (to, from) in reverse.as_chunks_mut::<8>().0.iter_mut().zip(forward.as_chunks::<8>().0.iter().rev()) {
            *to = (!u64::from_le_bytes(*from)).reversed().to_le_bytes();
        }
        let end = self.padded_bases - 64;
        let mut last = [0; LONG_TILE];
        let mut next_start = 0;
        while next_start < end {
            let start = next_start;
            let kmers = match self.simd.level() {
                #[cfg(target_arch = "x86_64")]
                Level::Avx2 if end - start >= LONG_TILE => LONG_TILE,
                _ => TILE.min(end - start),
            };
            next_start += kmers;
            let first = &mut self.offsets[start + 1..][..kmers];
            let packed = &self.packed[PADDING..];
            let scratch = &mut self.scratch;
            let last = &mut last[..kmers];
            match self.simd.level() {
                Level::Scalar => minimizer::least_scalar(packed, start, self.scheme, scratch, first, last),
                #[cfg(target_arch = "x86_64")]
                Level::Avx2 if kmers == LONG_TILE => {
                    let lanes = self.lanes.get_or_insert_with(super::avx2::LaneArrays::boxed);
                    // SAFETY: a `Simd` of this level proves that the CPU has the instructions.
                    unsafe { super::avx2::least(packed, start, self.scheme, lanes, first, last) }
                }
                #[cfg(target_arch = "x86_64")]
                // SAFETY: as above.
                Level::Avx512 => unsafe { super::avx512::least(packed, start, self.scheme, first, last) },
                _ => minimizer::least(packed, start, self.scheme, scratch, first, last),
            }
            // Of equal ranks the first in the canonical k-mer wins, which is the last here if that is the other strand.
            let groups = first.as_chunks_mut::<64>().0.iter_mut().zip(last.as_chunks::<64>().0);
            for (word, (first, last)) in (start / 64..).zip(groups) {
                let mut ties = pack::bits(|i| first[i] != last[i]) & self.valid[word];
                while ties != 0 {
                    let i = ties.trailing_zeros() as usize;
                    ties &= ties - 1;
                    if !is_canonical(packed, self.padded_bases, 64 * word + i, self.scheme.k()) {
                        first[i] = last[i];
                    }
                }
            }
        }
    }

    /// A super-k-mer goes on for as long as each k-mer has the minimizer one base nearer its start than the last.
    #[inline(always)]
    fn find_bounds(&mut self) {
        let mut firsts = 0;
        let mut valid_before = 0;
        self.gaps.clear();
        for (word, &valid) in self.valid.iter().enumerate() {
            if self.firsts.len() < firsts + MOST_POSITIONS_WRITTEN {
                self.firsts.resize(firsts + POSITIONS_GROWTH, 0);
            }
            let offsets: &[u8; 65] = self.offsets[64 * word..][..65].try_into().expect("65 bytes");
            let after_valid = valid << 1 | valid_before >> 63;
            let goes_on = pack::bits(|i| offsets[i] == offsets[i + 1].wrapping_add(1)) & valid & after_valid;
            let starts = valid & !goes_on;
            let mut gap_starts = after_valid & !valid;
            while gap_starts != 0 {
                let bit = gap_starts.trailing_zeros();
                gap_starts &= gap_starts - 1;
                let superkmers_before = firsts as u32 + (starts & !(!0 << bit)).count_ones();
                self.gaps.push(Gap { superkmers_before, position: 64 * word as u32 + bit });
            }
            firsts = positions(self.simd, starts, 64 * word as u32, &mut self.firsts, firsts);
            valid_before = valid;
        }
        self.len = firsts;
        // Each ends where the next starts, unless a gap follows it.
        self.ends.clear();
        self.ends.extend_from_slice(&self.firsts[1..][..firsts + SPARE_POSITIONS]);
        for gap in &self.gaps {
            self.ends[gap.superkmers_before as usize - 1] = gap.position;
        }
    }

    /// Makes something of each super-k-mer from the packed page and its anchor.
    #[inline(always)]
    fn each<T>(&self, scheme: Scheme, make: impl Fn(Padded<'_>, Anchor) -> T) -> impl ExactSizeIterator<Item = T> {
        let packed = Padded::new(&self.packed).unwrap_or(Padded::ZEROS);
        debug_assert_eq!(scheme, self.scheme);
        let offsets = self.offsets.get(1..).unwrap_or_default();
        // An m-mer that starts at bit b has its reverse complement at bit `mirror - b`.
        let mirror = 4 * self.padded_bases + 16 * PADDING - 2 * scheme.m() as usize;
        InlinedMap(
            self.firsts[..self.len].iter().zip(&self.ends),
            #[inline(always)]
            move |(&position, &end): (&u32, &u32)| {
                let kmers = end - position;
                let offset = u32::from(offsets[position as usize]);
                let bit = 2 * (position + offset) as usize + 8 * PADDING;
                // The high bit of the minimizer's middle base.
                let reversed = packed.load::<u64>(bit + scheme.m() as usize) & 1 != 0;
                let offset = select_unpredictable(reversed, kmers + scheme.flank() - 1 - offset, offset);
                let bit = select_unpredictable(reversed, mirror - bit, bit);
                make(packed, Anchor { span: Span { kmers, offset }, bit, position, reversed })
            },
        )
    }

    /// The page's super-k-mers, in order. `scheme` is the splitter's own, which a caller may know as a constant.
    #[inline(always)]
    pub fn superkmers<W: Word>(&self, scheme: Scheme) -> impl ExactSizeIterator<Item = Placed<W>> {
        self.each(
            scheme,
            #[inline(always)]
            move |packed, Anchor { span, bit, position, reversed }| {
                let bases = packed.load::<W::Wide>(bit - 2 * span.offset as usize).first(span.bases(scheme));
                let route = Route::of(minimizer_at(packed, bit, scheme.m()), scheme.m());
                Placed { superkmer: SuperKmer { bases, span }, route, position, reversed }
            },
        )
    }

    /// The same as probes. Each is tagged with twice its position, counted from `origin`, and 1 more if it is reversed.
    #[inline(always)]
    pub fn probes<W: Word>(&self, origin: usize, scheme: Scheme) -> impl ExactSizeIterator<Item = Probe<W>> {
        let m = scheme.m();
        self.each(
            scheme,
            #[inline(always)]
            move |packed, Anchor { span, bit, position, reversed }| {
                let left = packed.word(bit - W::BITS as usize);
                let right = packed.word(bit + 2 * m as usize);
                let tag = 2 * (origin as u64 + u64::from(position)) + u64::from(reversed);
                Probe::new(Route::of(minimizer_at(packed, bit, m), m), Flanks { left, right, span }, tag)
            },
        )
    }

    /// The number of the page's super-k-mers.
    pub fn count(&self) -> usize {
        self.len
    }

    /// The super-k-mers from number `first` on, for a splitter of the default scheme. Past the last, lanes hold rubbish.
    #[cfg(target_arch = "x86_64")]
    #[inline(always)]
    pub fn octet(&self, first: usize, avx2: Avx2) -> PlacedOctet {
        debug_assert_eq!(self.scheme, Scheme::DEFAULT);
        let padded = |bytes| Padded::new(bytes).unwrap_or(Padded::ZEROS);
        let eight = |list: &[u32]| *list[first..].first_chunk::<OCTET>().expect("the lists have room to spare");
        let bounds = [avx2.each(eight(&self.firsts)), avx2.each(eight(&self.ends))];
        let offset = (bounds[0] + 1).gather_bytes(padded(&self.offsets))[0] & u32::from(u8::MAX);
        let minimizer_bit = ((bounds[0] + offset) << 1) + 8 * PADDING as u32;
        PlacedOctet::read(padded(&self.packed), minimizer_bit, bounds, offset)
    }

    /// How many valid k-mers, of those that the entropy filter keeps, start in a range of the page.
    #[inline(always)]
    pub fn kmers_in(&self, range: Range<usize>) -> u64 {
        let words = range.start / 64..range.end.div_ceil(64).min(self.valid.len());
        words.map(|word| u64::from((self.valid[word] & part_in_word(&range, word)).count_ones())).sum()
    }

    /// Whether a valid k-mer that the entropy filter keeps starts at this position.
    pub fn has_kmer_at(&self, position: usize) -> bool {
        self.valid.get(position / 64).is_some_and(|word| word >> (position % 64) & 1 != 0)
    }
}

#[inline(always)]
fn positions(simd: Simd, word: u64, base: u32, out: &mut [u32], at: usize) -> usize {
    match simd.level() {
        #[cfg(target_arch = "x86_64")]
        // SAFETY: a `Simd` of this level proves that the CPU has the instructions.
        Level::Avx512 => unsafe { super::avx512::positions(word, base, out, at) },
        _ => pack::positions(word, base, out, at),
    }
}

/// A plain load may lack its top seven bits, which leaves it 28 whole bases.
#[inline(always)]
fn minimizer_at(packed: Padded<'_>, bit: usize, m: u32) -> u64 {
    if m <= 28 { packed.load::<u64>(bit) } else { packed.word(bit) }.first(m)
}

/// The bits of `range` that lie in word number `word`, which must hold its start, its end, or lie between.
#[inline(always)]
fn part_in_word(range: &Range<usize>, word: usize) -> u64 {
    let from = range.start.saturating_sub(64 * word);
    let to = (range.end - 64 * word).min(64);
    !0 << from & !0 >> (64 - to)
}

#[inline(always)]
fn is_canonical(packed: &[u8], padded_bases: usize, position: usize, k: u32) -> bool {
    // Text order is settled by the first half, as the second half of one strand mirrors the first of the other.
    let half = |at: usize| u128::load_bits(packed, 2 * at).first(k.div_ceil(2));
    let forward = half(position);
    let reverse = half(2 * padded_bases - position - k as usize);
    let differs = (forward ^ reverse).trailing_zeros() & 126;
    forward >> differs & 3 <= reverse >> differs & 3
}
