//! A pair of primers made ready to search with, and the amplicons that follow from its sites in a record.

use super::PcrOptions;
use super::pairing::{Facing, Product};
use super::primer::{PrimerPair, Probe};
use super::sites::{Joint, Site};
use crate::Result;
use crate::fm::Strand;
use std::ops::Range;

/// The numbers of the probes: the forward primer as it is and reversed, and then the reverse primer likewise.
const FORWARD_LEFT: usize = 0;
const FORWARD_RIGHT: usize = 1;
const REVERSE_LEFT: usize = 2;
const REVERSE_RIGHT: usize = 3;
const PROBES: usize = 4;

/// The sites of each probe of an assay in one record, from left to right.
pub type SiteLists = [Vec<Site>; PROBES];

/// One of the two primers of a pair.
#[derive(Clone, Copy)]
pub enum Role {
    Forward,
    Reverse,
}

impl Role {
    /// The number of the probe that finds this primer on `strand`.
    pub fn probe(self, strand: Strand) -> usize {
        match (self, strand) {
            (Self::Forward, Strand::Forward) => FORWARD_LEFT,
            (Self::Forward, Strand::Reverse) => FORWARD_RIGHT,
            (Self::Reverse, Strand::Forward) => REVERSE_LEFT,
            (Self::Reverse, Strand::Reverse) => REVERSE_RIGHT,
        }
    }
}

/// A pair of primers with its probes.
pub struct Assay<'a> {
    pub pair: &'a PrimerPair,
    /// The place of the pair among all pairs.
    pub number: usize,
    /// [`PrimerPair::word`], which every amplicon needs.
    pub word: String,
    pub probes: [Probe; PROBES],
    strands: &'static [Strand],
}

/// What a pair of primers copies from a record. Its ranges are on the forward strand.
#[derive(Clone, Copy)]
pub struct Amplicon<'a> {
    pub assay: &'a Assay<'a>,
    /// The strand that the forward primer reads along.
    pub strand: Strand,
    product: Product,
}

impl<'a> Assay<'a> {
    pub fn new(number: usize, pair: &'a PrimerPair, options: &PcrOptions) -> Self {
        let forward = |strand| Probe::new(&pair.forward, strand, options.mismatches.forward, options.exact_3prime);
        let reverse = |strand| Probe::new(&pair.reverse, strand, options.mismatches.reverse, options.exact_3prime);
        let probes =
            [forward(Strand::Forward), forward(Strand::Reverse), reverse(Strand::Forward), reverse(Strand::Reverse)];
        Self { pair, number, word: pair.word(), probes, strands: pair.strands(options.mismatches) }
    }

    /// The probe that has a primer as it is written.
    pub fn primer(&self, role: Role) -> &Probe {
        &self.probes[role.probe(Strand::Forward)]
    }

    /// The letters of its longer primer.
    pub fn longest_primer(&self) -> usize {
        self.primer(Role::Forward).len().max(self.primer(Role::Reverse).len())
    }

    /// Adds the sites that cross the origin of a circle, which start after all others.
    pub fn add_crossing_sites(&self, joint: &Joint<'_>, sites: &mut SiteLists) {
        for (probe, list) in self.probes.iter().zip(sites) {
            list.extend(joint.sites(probe));
        }
    }

    /// Gives `take` the amplicons of a record, the forward strand's first. Returns how many products were displaced.
    pub fn amplicons(
        &'a self,
        sites: &SiteLists,
        record_len: u64,
        options: &PcrOptions,
        take: &mut dyn FnMut(Amplicon<'a>) -> Result<()>,
    ) -> Result<u64> {
        let mut displaced = 0;
        for &strand in self.strands {
            let [left, right] = sides(strand);
            let facing = Facing {
                lefts: &sites[left.probe(Strand::Forward)],
                rights: &sites[right.probe(Strand::Reverse)],
                left_len: self.primer(left).len() as u64,
                record_len,
            };
            displaced += facing.amplicons(options, &mut |product| take(Amplicon { assay: self, strand, product }))?;
        }
        Ok(displaced)
    }
}

/// The primers on the left and on the right of an amplicon of `strand`.
fn sides(strand: Strand) -> [Role; 2] {
    match strand {
        Strand::Forward => [Role::Forward, Role::Reverse],
        Strand::Reverse => [Role::Reverse, Role::Forward],
    }
}

impl Amplicon<'_> {
    /// What lies between the primers.
    pub fn insert(&self) -> Range<u64> {
        let [left, _] = sides(self.strand);
        self.site_range(left).end..self.product.right.start()
    }

    /// The insert with both primers.
    pub fn whole(&self) -> Range<u64> {
        let [_, right] = sides(self.strand);
        self.product.left.start()..self.site_range(right).end
    }

    /// The strand on which a primer's site reads as the primer does.
    pub fn strand_of(&self, role: Role) -> Strand {
        match (role, self.strand) {
            (Role::Forward, Strand::Forward) | (Role::Reverse, Strand::Reverse) => Strand::Forward,
            (Role::Forward, Strand::Reverse) | (Role::Reverse, Strand::Forward) => Strand::Reverse,
        }
    }

    /// Where a primer binds.
    pub fn site(&self, role: Role) -> Site {
        if self.strand_of(role) == Strand::Forward { self.product.left } else { self.product.right }
    }

    /// The letters that a primer covers.
    pub fn site_range(&self, role: Role) -> Range<u64> {
        let start = self.site(role).start();
        start..start + self.assay.primer(role).len() as u64
    }
}
