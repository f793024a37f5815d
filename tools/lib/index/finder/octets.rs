//! Looks up probes of the default scheme in dense evidence, eight of one shard at a time.
//!
//! A lookup on its own is hundreds of instructions of shifting and masking, which take longer than its cache misses.
//! Here one vector does each of them for an [octet](crate::kmer::lanes). An octet takes as many turns as the slowest of
//! its lanes, so the first pass settles only the probes that need one turn, and leaves the others to passes of their own.

use super::Match;
use super::short_probe::{MOST_BAND_CELLS, Octet, ProbeList, ProbeOctet, ShortProbe};
use crate::Result;
use crate::index::dense::octet::{CellOctet, FoundOctet, MOST_OCTET_KMERS, SoughtOctet};
use crate::index::dense::{crowd, main_shape};
use crate::index::set::PartitionSet;
use crate::kmer::lanes::{Avx2, Lanes, OCTET, in_lanes, lanes_in, stored};
use crate::kmer::octet::FlankOctet;
use crate::kmer::superkmer::{Probe, Scheme};

const SCHEME: Scheme = Scheme::DEFAULT;
/// The most probes in one search.
pub const MOST_PROBES: usize = 4096;
/// How many octets lie between one step and the next: enough to hide the memory's latency.
const LAG: usize = 3;
/// Room for the octets that are between their first step and their last.
const UNDER_WAY: usize = (3 * LAG + 1).next_power_of_two();

/// The probes that a pass takes.
#[derive(Clone, Copy, PartialEq)]
enum Pass {
    /// All, in the main tables.
    First,
    /// Those that had several candidates there, or a long cell.
    Hard,
    /// Each band of those that have a crowded minimizer.
    Bands,
}

/// What the steps so far have found for an octet.
#[derive(Clone, Copy)]
struct Progress {
    probes: ProbeOctet,
    cell_numbers: Lanes,
    cells: CellOctet,
    passed: Lanes,
}

/// What the passes fill.
#[derive(Default)]
struct Findings<'a> {
    matches: Vec<Match<'a>>,
    hard: ProbeList<'a>,
    /// The probes whose cells have a crowded minimizer.
    flagged: ProbeList<'a>,
    /// What is added to each tag.
    first_tag: u64,
}

/// One thread's space for these lookups.
pub struct OctetFinder<'a> {
    pub avx2: Avx2,
    index: &'a PartitionSet,
    /// The probes of the pass in hand.
    list: ProbeList<'a>,
    /// Where the probes of each shard end.
    shard_ends: Vec<u32>,
    findings: Findings<'a>,
    /// The probes of the last search whose shards it cannot take, which are left to the caller.
    pub left_out: Vec<Probe<u64>>,
}

impl<'a> OctetFinder<'a> {
    /// `None` unless `index` has the default scheme, one layer, and dense evidence in a version that may have rings.
    pub fn new(index: &'a PartitionSet, avx2: Avx2) -> Option<Self> {
        let params = &index.params;
        let has_rings = params.layout.evidence == crate::Evidence::Dense && params.version > 1;
        (params.scheme == SCHEME && has_rings && index.layers == 1).then(|| Self {
            avx2,
            index,
            list: ProbeList::default(),
            shard_ends: Vec::new(),
            findings: Findings::default(),
            left_out: Vec::new(),
        })
    }

    /// Finds at most [`MOST_PROBES`] probes, whose routes agree in their first `common_bits` bits. The matches come in
    /// no set order, and `first_tag` is added to their tags.
    pub fn find(&mut self, probes: &[ShortProbe], common_bits: u32, first_tag: u64) -> Result<&[Match<'a>]> {
        self.findings.first_tag = first_tag;
        self.findings.matches.clear();
        self.findings.hard.clear();
        self.findings.flagged.clear();
        self.sort_by_shard(probes, common_bits);
        self.cut_into_octets()?;
        self.first_pass();
        std::mem::swap(&mut self.list, &mut self.findings.hard);
        self.hard_pass();
        self.cut_into_bands();
        self.pass_of_bands();
        Ok(&self.findings.matches)
    }

    /// Fills the list's probes by a counting sort.
    fn sort_by_shard(&mut self, probes: &[ShortProbe], common_bits: u32) {
        let shard_bits = self.index.shard_bits;
        let last_shard = !(!0 << shard_bits.saturating_sub(common_bits));
        let shard_of =
            |probe: &ShortProbe| (u64::from(probe.first_word) >> (u32::BITS - shard_bits)) as usize & last_shard;
        self.shard_ends.clear();
        self.shard_ends.resize(last_shard + 1, 0);
        self.list.probes.resize(probes.len(), ShortProbe::default());
        let places = &mut self.shard_ends[..=last_shard];
        let sorted = &mut self.list.probes[..];
        if let [end] = places {
            *end = probes.len() as u32;
            return sorted.copy_from_slice(probes);
        }
        probes.iter().for_each(|probe| places[shard_of(probe)] += 1);
        places.iter_mut().fold(0, |before, place| before + std::mem::replace(place, before));
        for probe in probes {
            let place = &mut places[shard_of(probe)];
            sorted[*place as usize] = *probe;
            *place += 1;
        }
    }

    fn cut_into_octets(&mut self) -> Result<()> {
        self.list.octets.clear();
        self.left_out.clear();
        let mut next_start = 0;
        for &end in &self.shard_ends {
            let start = std::mem::replace(&mut next_start, end);
            let probes = &self.list.probes[start as usize..end as usize];
            let Some(route) = probes.first().map(ShortProbe::route) else { continue };
            let Some(shard) = self.index.partition_of(route).shard_at(0, route)? else { continue };
            match &shard.dense {
                Some(dense) if shard.kmers < MOST_OCTET_KMERS && dense.crowded_cells <= MOST_BAND_CELLS => {
                    let octet_at = |first| Octet { shard, dense, first, len: (end - first).min(OCTET as u32) };
                    self.list.octets.extend((start..end).step_by(OCTET).map(octet_at));
                }
                _ => self.left_out.extend(probes.iter().map(|probe| probe.widened(self.findings.first_tag))),
            }
        }
        Ok(())
    }

    /// Fills the list with a probe of each band of each probe that has a crowded minimizer.
    fn cut_into_bands(&mut self) {
        let flagged = &self.findings.flagged;
        self.list.clear();
        in_lanes!(
            self.avx2,
            #[inline(always)]
            || {
                for octet @ Octet { dense, first, len, .. } in &flagged.octets {
                    for probe in &flagged.probes[*first as usize..][..*len as usize] {
                        let Some(crowd) = dense.crowds.find(dense.fields.minimizer(probe.key())) else { continue };
                        let flanks = probe.flanks();
                        for number in crowd.bands_of(flanks.span) {
                            let cell = crowd.cell_of(number, &flanks, SCHEME);
                            self.list.push(octet, probe.in_band(crowd.band(number, SCHEME), cell));
                        }
                    }
                }
            },
        );
    }

    // Each pass has a function of its own, so that a profile tells them apart.
    fn first_pass(&mut self) {
        in_lanes!(
            self.avx2,
            #[inline(always)]
            || self.pass(Pass::First)
        );
    }

    fn hard_pass(&mut self) {
        in_lanes!(
            self.avx2,
            #[inline(always)]
            || self.pass(Pass::Hard)
        );
    }

    fn pass_of_bands(&mut self) {
        in_lanes!(
            self.avx2,
            #[inline(always)]
            || self.pass(Pass::Bands)
        );
    }

    /// Takes the list through the four steps of a lookup, each of which runs some octets ahead of the next.
    #[inline(always)]
    fn pass(&mut self, pass: Pass) {
        self.list.pad();
        let Self { avx2, ref list, ref mut findings, .. } = *self;
        let shape = if pass == Pass::Bands { crowd::shape(SCHEME) } else { main_shape(SCHEME) };
        let table_of = |octet: &Octet<'a>| if pass == Pass::Bands { &octet.dense.crowded } else { &octet.dense.main };
        let mut under_way = [Progress::new(avx2); UNDER_WAY];
        for turn in 0..list.octets.len() + 3 * LAG {
            let at_step = |step: usize| {
                let number = turn.wrapping_sub(step * LAG);
                Some((list.octets.get(number)?, number % UNDER_WAY))
            };
            if let Some((octet, place)) = at_step(0) {
                let Progress { probes, cell_numbers, .. } = &mut under_way[place];
                *probes = ProbeOctet::new(list.probes_of(octet), avx2);
                *cell_numbers = sought(probes, octet, pass).0 & avx2.first(octet.len);
                table_of(octet).prefetch_directory_octet(*cell_numbers);
            }
            if let Some((octet, place)) = at_step(1) {
                let Progress { cell_numbers, cells, .. } = &mut under_way[place];
                *cells = table_of(octet).cell_octet(*cell_numbers, avx2.first(octet.len));
                if pass == Pass::Bands {
                    table_of(octet).prefetch_rest_octet(cells, avx2.first(octet.len), shape);
                }
            }
            if let Some((octet, place)) = at_step(2) {
                let Progress { probes, cells, passed, .. } = &mut under_way[place];
                *passed =
                    table_of(octet).sift_octet(cells, 0, !(!0 << octet.len), &sought(probes, octet, pass).1, shape);
                if pass == Pass::First {
                    table_of(octet).prefetch_rest_octet(cells, passed.is_above(0) | cells.long(), shape);
                }
            }
            if let Some((octet, place)) = at_step(3) {
                let Progress { probes, mut cells, mut passed, .. } = under_way[place];
                let is_hard = cells.long() | (passed & (passed - 1)).is_above(0);
                if pass == Pass::First {
                    findings.put_off(octet, list.probes_of(octet), is_hard, cells.flagged);
                    cells.leave_out(is_hard);
                    passed = passed & !is_hard;
                }
                table_of(octet).scan_octet(
                    &cells,
                    passed,
                    &sought(&probes, octet, pass).1,
                    shape,
                    #[inline(always)]
                    |found| findings.add_matches(octet, &probes, found, pass),
                );
            }
        }
    }
}

impl Progress {
    /// Stands for no octet.
    #[inline(always)]
    fn new(avx2: Avx2) -> Self {
        let probes = ProbeOctet::new(&Default::default(), avx2);
        Self { probes, cell_numbers: avx2.all(0), cells: CellOctet::empty(avx2), passed: avx2.all(0) }
    }
}

/// The cells of some probes in the table of a pass, and what they seek there.
#[inline(always)]
fn sought(probes: &ProbeOctet, octet: &Octet<'_>, pass: Pass) -> (Lanes, SoughtOctet) {
    let flanks = probes.flanks;
    if pass == Pass::Bands {
        let (cell_numbers, [least, most]) = probes.cells_and_bands();
        let flanks =
            FlankOctet { offset: flanks.offset.min(most), last_offset: flanks.last_offset.max(least), ..flanks };
        return (cell_numbers, SoughtOctet { flanks, key: None, band: [least, most] });
    }
    let [cell_numbers, key] = octet.dense.fields.cells_and_keys(probes.first_words);
    let band = [key.avx2().all(0), key.avx2().all(SCHEME.flank())];
    (cell_numbers, SoughtOctet { flanks, key: Some(key), band })
}

impl<'a> Findings<'a> {
    /// Lists the probes of two masks for the later passes.
    #[inline(always)]
    fn put_off(&mut self, octet: &Octet<'a>, probes: &[ShortProbe; OCTET], is_hard: Lanes, is_flagged: Lanes) {
        for lane in lanes_in(is_hard.bits()) {
            self.hard.push(octet, probes[lane]);
        }
        for lane in lanes_in(is_flagged.bits()) {
            octet.dense.crowds.prefetch(octet.dense.fields.minimizer(probes[lane].key()));
            self.flagged.push(octet, probes[lane]);
        }
    }

    #[inline(always)]
    fn add_matches(&mut self, octet: &Octet<'a>, probes: &ProbeOctet, found: &FoundOctet, pass: Pass) {
        let lanes = found.kmers.is_above(0).bits();
        let order = found.kmers.avx2().set_lanes_first(lanes);
        let columns = [
            probes.tags.in_order(order),
            probes.flanks.kmers().in_order(order),
            (probes.flanks.offset - found.offset).in_order(order),
            found.kmers.in_order(order),
            found.number.in_order(order),
        ];
        let [tag, of, first, kmers, number] = stored(&columns);
        let count = lanes.count_ones() as usize;
        let end = self.matches.len() + count;
        // In the first pass most lanes have a match, and writing all of them spares a branch.
        let written = if pass == Pass::First { OCTET } else { count };
        let shard = octet.shard;
        let first_tag = self.first_tag;
        self.matches.reserve(OCTET);
        for (lane, place) in self.matches.spare_capacity_mut()[..OCTET].iter_mut().enumerate().take(written) {
            place.write(Match {
                shard,
                tag: first_tag + u64::from(tag[lane]),
                probe: 0,
                of: of[lane] as u8,
                first: first[lane] as u8,
                kmers: kmers[lane],
                number: number[lane],
            });
        }
        // SAFETY: at least `count` matches have been written after the last.
        unsafe { self.matches.set_len(end) };
    }
}
