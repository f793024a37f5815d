//! Decides which sites of two primers make an amplicon together.
//!
//! A *left* site points rightwards along the forward strand, and a *right* site points back at it. Any left site and any
//! right site after it are a *product*. In a genome with seven copies of a gene, most products run from one copy to
//! another, and PCR makes none of those: it makes the short ones inside them. So a product is an amplicon unless one of
//! its two sites can be exchanged for a nearer one with no more mismatches. A weaker site never displaces a better one,
//! which is why allowing more mismatches never loses an amplicon.

use super::PcrOptions;
use super::sites::Site;
use crate::Result;

/// Two sites that face each other. On a circle, the right one may start beyond the record's length.
#[derive(Clone, Copy, Debug)]
pub struct Product {
    pub left: Site,
    pub right: Site,
}

/// Sites from left to right, which on a circle come round again without end.
#[derive(Clone, Copy)]
struct Laps<'a> {
    sites: &'a [Site],
    circle_len: Option<u64>,
}

impl Laps<'_> {
    fn get(self, number: usize) -> Option<Site> {
        let Some(circle_len) = self.circle_len else { return self.sites.get(number).copied() };
        let site = self.sites[number % self.sites.len()];
        let lap = (number / self.sites.len()) as u64;
        Some(Site::new(site.start() + lap * circle_len, site.mismatches()))
    }

    /// The number of the first site that starts at `position` or later.
    fn first_from(self, position: u64) -> usize {
        let within_lap = |position| self.sites.partition_point(|site| site.start() < position);
        match self.circle_len {
            Some(circle_len) => (position / circle_len) as usize * self.sites.len() + within_lap(position % circle_len),
            None => within_lap(position),
        }
    }
}

/// The sites of a pair of primers on one strand of a record.
pub struct Facing<'a> {
    /// From left to right, as are `rights`.
    pub lefts: &'a [Site],
    pub rights: &'a [Site],
    /// The letters of the left primer.
    pub left_len: u64,
    pub record_len: u64,
}

impl Facing<'_> {
    /// Gives `take` the amplicons from left to right. Returns how many products of an allowed length were displaced.
    pub fn amplicons(&self, options: &PcrOptions, take: &mut dyn FnMut(Product) -> Result<()>) -> Result<u64> {
        if self.lefts.is_empty() || self.rights.is_empty() {
            return Ok(0);
        }
        let circle_len = options.circular.then_some(self.record_len);
        let lefts = Laps { sites: self.lefts, circle_len };
        let rights = Laps { sites: self.rights, circle_len };
        // An amplicon goes less than once round a circle.
        let too_long = options.max_length.unwrap_or(u64::MAX).saturating_add(1).min(self.record_len);
        let mut displaced = 0;
        for (number, &left) in self.lefts.iter().enumerate() {
            let left_end = left.start() + self.left_len;
            let right_at = |length| rights.first_from(left_end + length);
            let allowed = right_at(options.min_length.min(too_long))..right_at(too_long);
            if options.all_pairs {
                allowed.filter_map(|right| rights.get(right)).try_for_each(|right| take(Product { left, right }))?;
                continue;
            }
            displaced += allowed.len() as u64;
            let mut later_lefts = (number + 1..).map_while(|later| lefts.get(later));
            let rival = later_lefts.find(|later| later.mismatches() <= left.mismatches());
            let first_of_rival = rival.map_or(usize::MAX, |rival| rights.first_from(rival.start() + self.left_len));
            let mut fewest_mismatches = u8::MAX;
            for right_number in right_at(0)..allowed.end.min(first_of_rival) {
                let Some(right) = rights.get(right_number).filter(|right| right.mismatches() < fewest_mismatches)
                else {
                    continue;
                };
                fewest_mismatches = right.mismatches();
                if allowed.contains(&right_number) {
                    displaced -= 1;
                    take(Product { left, right })?;
                }
            }
        }
        Ok(displaced)
    }
}
