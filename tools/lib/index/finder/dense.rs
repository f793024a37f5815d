//! Looks up a batch of probes in dense evidence.
//!
//! Each step of a lookup is a loop over the batch, and prefetches for the next. Sifting the rings takes no branch that
//! depends on them, and only sorts the lookups into lists. Most have no candidate, and end there, or have one, which the
//! next loop compares. The few with more have their cells scanned, and so have those of crowded minimizers, a band at a
//! time.

use super::{BATCH, Matches};
use crate::index::dense::ring::{Band, Sieve};
use crate::index::dense::table::{Cell, FoundRun, LANES, Sought};
use crate::index::dense::{Dense, crowd, main_shape};
use crate::index::shard::Shard;
use crate::kmer::route::Route;
use crate::kmer::simd::{Simd, tuned};
use crate::kmer::superkmer::{Flanks, Probe, Scheme};
use crate::kmer::word::Word;

/// How many lookups lie between asking for a cell and sifting it: enough to hide the memory's latency.
const LAG: usize = 24;
/// The same for a cell that has only to come from the second-level cache.
const NEAR_LAG: usize = 4;

/// A probe, or its part in one band, on its way through a table.
#[derive(Clone, Copy)]
struct Lookup<'a> {
    shard: &'a Shard<'a>,
    dense: &'a Dense<'a>,
    cell_number: u32,
    probe: u16,
    /// The least and the greatest offset of its band, in the table of crowded minimizers.
    band: [u8; 2],
    cell: Cell,
}

impl<'a> Lookup<'a> {
    #[inline(always)]
    fn sought_in_main<W: Word>(&self, probe: &Probe<W>, scheme: Scheme) -> Sought<W> {
        Sought { key: Some(self.dense.fields.key(probe.route)), flanks: probe.flanks(), band: Band::whole(scheme) }
    }

    #[inline(always)]
    fn report<W: Word>(&self, probe: &Probe<W>, FoundRun { span, number }: FoundRun, matches: &mut Matches<'a>) {
        matches.push(self.shard, self.probe, probe, probe.span().offset - span.offset, span.kmers, number);
    }
}

/// The lookups of a batch, by their numbers, that each later loop is to take. A list is written one place past its end,
/// which spares a branch.
struct Lists {
    /// Those with one candidate. Each is times [`LANES`], plus the candidate's lane.
    single: [u16; BATCH],
    /// Those with more, or with a cell that is too long to be sifted at once.
    hard: [u16; BATCH],
    /// Those whose cell has a crowded minimizer.
    flagged: [u16; BATCH],
}

/// The lengths of the [`Lists`].
#[derive(Clone, Copy, Default)]
struct Listed {
    single: usize,
    hard: usize,
    flagged: usize,
}

/// One thread's space for these lookups.
pub struct DenseSearch<'a> {
    lookups: Vec<Lookup<'a>>,
    band_lookups: Vec<Lookup<'a>>,
    lists: Box<Lists>,
}

impl Default for DenseSearch<'_> {
    fn default() -> Self {
        let lists = Box::new(Lists { single: [0; BATCH], hard: [0; BATCH], flagged: [0; BATCH] });
        Self { lookups: Vec::new(), band_lookups: Vec::new(), lists }
    }
}

/// Runs a step with the instructions and the constants that suit `scheme`, in a function that has the registers to itself.
macro_rules! step {
    ($name:ident($($argument:expr),*), $scheme:expr) => {
        tuned!(
            $scheme,
            W,
            #[inline(always)]
            |scheme| $name($($argument,)* scheme),
        )
    };
}

impl<'a> DenseSearch<'a> {
    /// Drops the probes that have been added.
    pub fn clear(&mut self) {
        self.lookups.clear();
    }

    /// Adds probe number `probe` of a batch of at most [`BATCH`], which has this route.
    #[inline(always)]
    pub fn add(&mut self, shard: &'a Shard<'a>, dense: &'a Dense<'a>, probe: u16, route: Route) {
        let cell_number = dense.fields.cell(route);
        dense.main.prefetch_directory(cell_number);
        self.lookups.push(Lookup { shard, dense, cell_number, probe, band: [0; 2], cell: Cell::default() });
    }

    /// Finds the probes that were added.
    #[inline(never)]
    pub(super) fn run<W: Word>(&mut self, probes: &[Probe<W>], scheme: Scheme, matches: &mut Matches<'a>) {
        let Self { lookups, band_lookups, lists } = self;
        let listed = step!(sift(lookups, probes, lists), scheme);
        let flagged = &lists.flagged[..listed.flagged];
        let hard = &lists.hard[..listed.hard];
        // Other work stands between the steps of a crowded minimizer, and hides their latency.
        prefetch_slow_lookups(lookups, flagged, hard, probes, scheme);
        step!(compare(lookups, &lists.single[..listed.single], probes, matches), scheme);
        step!(cut_into_bands(lookups, flagged, probes, band_lookups), scheme);
        step!(scan_hard(lookups, hard, probes, matches), scheme);
        step!(scan_bands(band_lookups, probes, matches), scheme);
    }
}

/// Finds each lookup's cell, and sifts its rings.
#[inline(always)]
fn sift<W: Word>(lookups: &mut [Lookup<'_>], probes: &[Probe<W>], lists: &mut Lists, scheme: Scheme) -> Listed {
    let shape = main_shape(scheme);
    let simd = Simd::chosen();
    let mut listed = Listed::default();
    for step in 0..lookups.len() + LAG {
        if let Some(lookup) = lookups.get_mut(step) {
            lookup.cell = lookup.dense.main.cell(lookup.cell_number);
            lookup.dense.main.prefetch_rings(&lookup.cell, shape);
        }
        let number = step.wrapping_sub(LAG);
        let Some(Lookup { dense, probe, cell, .. }) = lookups.get(number) else { continue };
        let sieve = Sieve::new(&probes[*probe as usize].flanks(), Band::whole(scheme), scheme);
        let passed = dense.main.sift(cell, sieve, shape, simd);
        dense.main.prefetch_rest(cell, passed != 0);
        let is_hard = (cell.superkmers > LANES) | (passed & passed.wrapping_sub(1) != 0);
        lists.single[listed.single % BATCH] = (number as u32 * LANES + passed.trailing_zeros()) as u16;
        listed.single += usize::from((passed != 0) & !is_hard);
        lists.hard[listed.hard % BATCH] = number as u16;
        listed.hard += usize::from(is_hard);
        lists.flagged[listed.flagged % BATCH] = number as u16;
        listed.flagged += usize::from(cell.flag);
    }
    listed
}

fn prefetch_slow_lookups<W: Word>(
    lookups: &[Lookup<'_>],
    flagged: &[u16],
    hard: &[u16],
    probes: &[Probe<W>],
    scheme: Scheme,
) {
    for &number in flagged {
        let Lookup { dense, probe, .. } = &lookups[number as usize];
        dense.crowds.prefetch(dense.fields.minimizer(probes[*probe as usize].route));
    }
    for &number in hard {
        let Lookup { dense, cell, .. } = &lookups[number as usize];
        dense.main.prefetch_cell(cell, main_shape(scheme));
    }
}

/// Settles the lookups that have one candidate.
#[inline(always)]
fn compare<'a, W: Word>(
    lookups: &[Lookup<'a>],
    single: &[u16],
    probes: &[Probe<W>],
    matches: &mut Matches<'a>,
    scheme: Scheme,
) {
    for (place, &entry) in single.iter().enumerate() {
        if let Some(&later) = single.get(place + NEAR_LAG) {
            let Lookup { dense, cell, .. } = &lookups[usize::from(later) / LANES as usize];
            dense.main.prefetch_near(cell, main_shape(scheme));
        }
        let lookup = &lookups[usize::from(entry) / LANES as usize];
        let probe = &probes[lookup.probe as usize];
        let sought = lookup.sought_in_main(probe, scheme);
        let lane = u32::from(entry) % LANES;
        if let Some(run) = lookup.dense.main.compare(&lookup.cell, lane, &sought, main_shape(scheme)) {
            lookup.report(probe, run, matches);
        }
    }
}

/// Settles the other lookups of the main table.
#[inline(always)]
fn scan_hard<'a, W: Word>(
    lookups: &[Lookup<'a>],
    hard: &[u16],
    probes: &[Probe<W>],
    matches: &mut Matches<'a>,
    scheme: Scheme,
) {
    let simd = Simd::chosen();
    for &number in hard {
        let lookup = &lookups[number as usize];
        let probe = &probes[lookup.probe as usize];
        lookup.dense.main.scan(
            &lookup.cell,
            &lookup.sought_in_main(probe, scheme),
            main_shape(scheme),
            simd,
            #[inline(always)]
            |run| lookup.report(probe, run, matches),
        );
    }
}

/// Makes a lookup of each band of each probe that has a crowded minimizer.
#[inline(always)]
fn cut_into_bands<'a, W: Word>(
    lookups: &[Lookup<'a>],
    flagged: &[u16],
    probes: &[Probe<W>],
    band_lookups: &mut Vec<Lookup<'a>>,
    scheme: Scheme,
) {
    band_lookups.clear();
    for &number in flagged {
        let lookup = &lookups[number as usize];
        let dense = lookup.dense;
        let probe = &probes[lookup.probe as usize];
        let Some(crowd) = dense.crowds.find(dense.fields.minimizer(probe.route)) else { continue };
        for band_number in crowd.bands_of(probe.span()) {
            let cell_number = crowd.cell_of(band_number, &probe.flanks(), scheme);
            dense.crowded.prefetch_directory(cell_number);
            let Band { least, most } = crowd.band(band_number, scheme);
            band_lookups.push(Lookup { cell_number, band: [least as u8, most as u8], ..*lookup });
        }
    }
}

/// Settles those.
#[inline(always)]
fn scan_bands<'a, W: Word>(lookups: &mut [Lookup<'a>], probes: &[Probe<W>], matches: &mut Matches<'a>, scheme: Scheme) {
    let shape = crowd::shape(scheme);
    let simd = Simd::chosen();
    for step in 0..lookups.len() + LAG {
        if let Some(lookup) = lookups.get_mut(step) {
            lookup.cell = lookup.dense.crowded.cell(lookup.cell_number);
            lookup.dense.crowded.prefetch_cell(&lookup.cell, shape);
        }
        let Some(lookup) = lookups.get(step.wrapping_sub(LAG)) else { continue };
        let probe = &probes[lookup.probe as usize];
        let band = Band { least: lookup.band[0].into(), most: lookup.band[1].into() };
        let flanks = Flanks { span: band.clip(probe.span()), ..probe.flanks() };
        lookup.dense.crowded.scan(
            &lookup.cell,
            &Sought { key: None, flanks, band },
            shape,
            simd,
            #[inline(always)]
            |run| lookup.report(probe, run, matches),
        );
    }
}
