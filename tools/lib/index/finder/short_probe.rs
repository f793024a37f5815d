//! Probes of the default scheme in 16 bytes, and lists of them that are cut into octets.

use crate::index::dense::Dense;
use crate::index::dense::ring::Band;
use crate::index::shard::Shard;
use crate::kmer::lanes::{Avx2, Lanes, OCTET};
use crate::kmer::octet::{FlankOctet, PlacedOctet};
use crate::kmer::route::Route;
use crate::kmer::superkmer::{Flanks, Probe, Scheme, Span};
use std::ops::Range;

/// The bits of an offset, or of a number of k-mers.
const SPAN_FIELD_BITS: u32 = 5;
/// The lowest bits of a tag, which lie below the 29 of the route's key.
const LOW_TAG_BITS: u32 = 3;
/// The positions of text that the tags can tell apart.
pub const MOST_POSITIONS: usize = 1 << (u32::BITS - 2 * SPAN_FIELD_BITS + LOW_TAG_BITS - 1);
/// Where the least offset of a band lies in the first word, how many more it has, and its cell.
const BAND_LEAST_BITS: Range<u32> = LOW_TAG_BITS..8;
const BAND_MORE_BITS: Range<u32> = 8..12;
const BAND_CELL_BIT: u32 = 12;
/// The cells of crowded minimizers that a probe can name.
pub const MOST_BAND_CELLS: u32 = 1 << (u32::BITS - BAND_CELL_BIT);

/// A [`Probe`] in half the room.
#[derive(Clone, Copy, Default, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub struct ShortProbe {
    /// The key of its route, above the lowest bits of its tag. A probe of one band has its cell and its band in place of
    /// the key.
    pub first_word: u32,
    left: u32,
    right: u32,
    /// From the highest bit: the rest of its tag, the minimizer's offset, and its k-mers.
    last_word: u32,
}

impl ShortProbe {
    /// The probes of super-k-mers whose page starts at `origin`. Each is tagged with twice its position, and 1 more if it
    /// is reversed.
    #[inline(always)]
    pub fn of_octet(placed: &PlacedOctet, origin: u32) -> [Self; OCTET] {
        let FlankOctet { left, right, offset, .. } = placed.flanks;
        let tag = (placed.position + origin) << 1 | placed.reversed & 1;
        let first_word = placed.route_keys() | tag.low_bits(LOW_TAG_BITS);
        let last_word = (tag >> LOW_TAG_BITS << SPAN_FIELD_BITS | offset) << SPAN_FIELD_BITS | placed.flanks.kmers();
        bytemuck::cast(left.avx2().rows([first_word, left, right, last_word]))
    }

    /// Its route, as far as that tells its minimizer.
    #[inline(always)]
    pub fn key(&self) -> Route {
        Route(u64::from(self.first_word >> LOW_TAG_BITS) << (u32::BITS + LOW_TAG_BITS))
    }

    /// Its whole route.
    #[inline(always)]
    pub fn route(&self) -> Route {
        Route::from_key(self.key().0, Scheme::DEFAULT.m())
    }

    /// The bases on either side of the minimizer.
    #[inline(always)]
    pub fn flanks(&self) -> Flanks<u64> {
        let field = |number: u32| self.last_word >> (number * SPAN_FIELD_BITS) & !(!0 << SPAN_FIELD_BITS);
        let span = Span { kmers: field(0), offset: field(1) };
        Flanks { left: u64::from(self.left) << u32::BITS, right: self.right.into(), span }
    }

    /// The probe for its k-mers in one band, which have this cell.
    #[inline(always)]
    pub fn in_band(&self, band: Band, cell: u32) -> Self {
        // Only a damaged file has a band that is too wide for the field.
        let more = (band.most - band.least).min(!(!0 << BAND_MORE_BITS.len()));
        let place = cell << BAND_CELL_BIT | more << BAND_MORE_BITS.start | band.least << BAND_LEAST_BITS.start;
        Self { first_word: place | self.first_word & !(!0 << LOW_TAG_BITS), ..*self }
    }

    /// The usual form, with `first_tag` added to its tag.
    pub fn widened(&self, first_tag: u64) -> Probe<u64> {
        let tag = self.last_word >> (2 * SPAN_FIELD_BITS) << LOW_TAG_BITS | self.first_word & !(!0 << LOW_TAG_BITS);
        Probe::new(self.route(), self.flanks(), first_tag + u64::from(tag))
    }
}

/// Eight short probes, one per lane.
#[derive(Clone, Copy)]
pub struct ProbeOctet {
    pub first_words: Lanes,
    pub flanks: FlankOctet,
    pub tags: Lanes,
}

impl ProbeOctet {
    /// Takes the probes apart.
    #[inline(always)]
    pub fn new(probes: &[ShortProbe; OCTET], avx2: Avx2) -> Self {
        let [first_words, left, right, last_words] = avx2.columns(bytemuck::cast_ref(probes));
        let offset = (last_words >> SPAN_FIELD_BITS).low_bits(SPAN_FIELD_BITS);
        let flanks = FlankOctet { left, right, offset, last_offset: offset + 1 - last_words.low_bits(SPAN_FIELD_BITS) };
        let tags = last_words >> (2 * SPAN_FIELD_BITS) << LOW_TAG_BITS | first_words.low_bits(LOW_TAG_BITS);
        Self { first_words, flanks, tags }
    }

    /// For probes of one band each: the cell, and the least and the greatest offset of the band.
    #[inline(always)]
    pub fn cells_and_bands(&self) -> (Lanes, [Lanes; 2]) {
        let least = self.first_words.low_bits(BAND_LEAST_BITS.end) >> BAND_LEAST_BITS.start;
        let more = self.first_words.low_bits(BAND_MORE_BITS.end) >> BAND_MORE_BITS.start;
        (self.first_words >> BAND_CELL_BIT, [least, least + more])
    }
}

/// Up to eight probes of one shard, which lie side by side in a [`ProbeList`].
#[derive(Clone, Copy)]
pub struct Octet<'a> {
    pub shard: &'a Shard<'a>,
    pub dense: &'a Dense<'a>,
    pub first: u32,
    pub len: u32,
}

/// Probes, of which those of one shard lie together.
#[derive(Default)]
pub struct ProbeList<'a> {
    pub probes: Vec<ShortProbe>,
    pub octets: Vec<Octet<'a>>,
}

impl<'a> ProbeList<'a> {
    /// Empties it.
    pub fn clear(&mut self) {
        self.probes.clear();
        self.octets.clear();
    }

    /// Adds a probe of the shard that `like` is of.
    #[inline(always)]
    pub fn push(&mut self, like: &Octet<'a>, probe: ShortProbe) {
        match self.octets.last_mut() {
            Some(last) if std::ptr::eq(last.shard, like.shard) && last.len < OCTET as u32 => last.len += 1,
            _ => self.octets.push(Octet { first: self.probes.len() as u32, len: 1, ..*like }),
        }
        self.probes.push(probe);
    }

    /// Lets the last octet be read as a whole one. Nothing may be added afterwards.
    pub fn pad(&mut self) {
        self.probes.extend([ShortProbe::default(); OCTET]);
    }

    /// The probes of an octet, and whatever follows them.
    #[inline(always)]
    pub fn probes_of(&self, octet: &Octet<'a>) -> &[ShortProbe; OCTET] {
        self.probes[octet.first as usize..].first_chunk().expect("the list is padded")
    }
}
