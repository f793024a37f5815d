//! Finds where a probe binds in a record: the vector kernel, and its scalar twin.
//!
//! The kernel turns each letter into the bit of its base, so that one AND compares it with any IUPAC code. It keeps a
//! count of mismatches for each of 128 neighbouring places, and adds one letter of the probe to all of them at once.
//! After about a dozen letters, nearly every block has no place left and is passed over.

use super::primer::{Probe, ProbeLetter, base_bit};
use crate::kmer::simd::{Simd, vectorized};

/// The places that are tried at once. Their counts fill four AVX2 registers.
const LANES: usize = 128;

/// The places whose letters are turned into bits at a time: few enough to stay in the nearest cache for every probe.
const WINDOW_PLACES: usize = 64 * LANES;

/// The bits that a block may read: its places, and as many more as the offset of a probe's letter can name.
const BLOCK_BYTES: usize = LANES + u8::MAX as usize;

/// A place where a probe binds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Site(u64);

impl Site {
    pub fn new(start: u64, mismatches: u8) -> Self {
        Self(start << u8::BITS | u64::from(mismatches))
    }

    /// Its first letter on the forward strand, from 0.
    pub fn start(self) -> u64 {
        self.0 >> u8::BITS
    }

    pub fn mismatches(self) -> u8 {
        self.0 as u8
    }
}

/// Searches records for probes.
pub struct SiteFinder {
    simd: Simd,
    bits: Vec<u8>,
}

impl SiteFinder {
    pub fn new(simd: Simd) -> Self {
        Self { simd, bits: vec![0; WINDOW_PLACES + BLOCK_BYTES] }
    }

    /// Calls `found` with the number of a probe and each of its sites, which come from left to right.
    pub fn find(&mut self, probes: &[Probe], letters: &[u8], found: &mut dyn FnMut(usize, Site)) {
        if self.simd == Simd::SCALAR {
            for (number, probe) in probes.iter().enumerate() {
                scalar_sites(probe, letters).for_each(|site| found(number, site));
            }
            return;
        }
        vectorized!(
            self.simd,
            #[inline(always)]
            || vector_sites(probes, letters, &mut self.bits, found),
        );
    }
}

/// The twin of [`vector_sites`], which tries one place at a time.
fn scalar_sites(probe: &Probe, letters: &[u8]) -> impl Iterator<Item = Site> {
    letters.windows(probe.len()).zip(0..).filter_map(|(place, start)| {
        let screen = probe.ranked[..probe.screen_len].iter();
        let mismatches =
            screen.filter(|letter| base_bit(place[usize::from(letter.offset)]) & letter.bases == 0).count();
        if mismatches > probe.most_mismatches.into() {
            return None;
        }
        Some(Site::new(start, probe.binds(place)?))
    })
}

#[inline(always)]
fn vector_sites(probes: &[Probe], letters: &[u8], bits: &mut [u8], found: &mut dyn FnMut(usize, Site)) {
    for window_start in (0..letters.len()).step_by(WINDOW_PLACES) {
        let rest = &letters[window_start..];
        // Bits beyond the record's end are stale. They reach only places that hang over it, which `binds` refuses.
        for (bit, &letter) in bits.iter_mut().zip(rest) {
            *bit = base_bit(letter);
        }
        for (number, probe) in probes.iter().enumerate() {
            let places = (rest.len() + 1).saturating_sub(probe.len()).min(WINDOW_PLACES);
            for block_start in (0..places).step_by(LANES) {
                let block = bits[block_start..].first_chunk().expect("the bits go on for a block after the window");
                let counts = mismatch_counts(&probe.ranked[..probe.screen_len], block);
                if counts.iter().fold(u8::MAX, |least, &count| least.min(count)) > probe.most_mismatches {
                    continue;
                }
                for lane in passing_lanes(&counts, probe.most_mismatches) {
                    let start = window_start + block_start + lane;
                    if let Some(mismatches) = letters.get(start..).and_then(|place| probe.binds(place)) {
                        found(number, Site::new(start as u64, mismatches));
                    }
                }
            }
        }
    }
}

/// The mismatches of `screen` at each place of a block.
#[inline(always)]
#[allow(clippy::needless_range_loop, reason = "a loop over the lanes reads as the vector code that it becomes")]
fn mismatch_counts(screen: &[ProbeLetter], block: &[u8; BLOCK_BYTES]) -> [u8; LANES] {
    let mut counts = [0u8; LANES];
    for letter in screen {
        let shifted = &block[usize::from(letter.offset)..][..LANES];
        for lane in 0..LANES {
            counts[lane] = counts[lane].wrapping_add(u8::from(shifted[lane] & letter.bases == 0));
        }
    }
    counts
}

/// The lanes whose count is at most `most`, found by a vector search because they are few.
#[inline(always)]
#[allow(clippy::needless_range_loop, reason = "a loop over the lanes reads as the vector code that it becomes")]
fn passing_lanes(counts: &[u8; LANES], most: u8) -> impl Iterator<Item = usize> {
    let mut excess = [0; LANES];
    for lane in 0..LANES {
        excess[lane] = counts[lane].saturating_sub(most);
    }
    let mut next = 0;
    std::iter::from_fn(move || {
        next += memchr::memchr(0, &excess[next..])? + 1;
        Some(next - 1)
    })
}

/// The letters on both sides of the origin of a circular record, as far as a probe can reach across it.
pub struct Joint<'a> {
    /// The record's last letters.
    pub tail: &'a [u8],
    /// Its first letters.
    pub head: &'a [u8],
    pub record_len: u64,
}

impl Joint<'_> {
    /// The sites that cross the origin, from left to right. A probe that is longer than the record has none.
    pub fn sites(&self, probe: &Probe) -> Vec<Site> {
        if probe.len() as u64 > self.record_len {
            return Vec::new();
        }
        let reach = probe.len() - 1;
        let letters = [&self.tail[self.tail.len() - reach..], &self.head[..reach]].concat();
        let first_start = self.record_len - reach as u64;
        scalar_sites(probe, &letters).map(|site| Site::new(first_start + site.start(), site.mismatches())).collect()
    }
}
