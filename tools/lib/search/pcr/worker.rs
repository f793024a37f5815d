//! One thread's search of whole records.

use super::PcrOptions;
use super::assay::{Assay, SiteLists};
use super::budget::Budget;
use super::printer::{Emit, Printer, SourceRecord};
use super::sites::{Joint, SiteFinder};
use super::template::Template;
use crate::Result;
use crate::kmer::simd::Simd;
use std::borrow::Cow;

/// What alignments have between the letters of a sequence. SILVA pads the ends with dots.
const GAPS: [u8; 2] = *b"-.";

/// The sites of a probe that a thread keeps room for between records.
const KEPT_SITES: usize = 1024;

/// What all threads of a run share.
#[derive(Clone, Copy)]
pub struct Reaction<'a> {
    pub assays: &'a [Assay<'a>],
    pub options: &'a PcrOptions,
    pub budget: &'a Budget<'a>,
}

/// A record that is held whole.
pub struct WholeRecord<'a> {
    /// Its place among all records, from 0.
    pub number: u64,
    pub name: &'a [u8],
    pub description: &'a [u8],
    pub letters: &'a [u8],
    /// Whether it has the budget's share for a long record.
    pub is_long: bool,
}

/// A thread's state.
pub struct Worker<'a> {
    pub reaction: Reaction<'a>,
    pub printer: Printer<'a>,
    finder: SiteFinder,
    sites: SiteLists,
}

impl<'a> Worker<'a> {
    pub fn new(reaction: Reaction<'a>, has_summary: bool) -> Self {
        let printer = Printer::new(reaction.options, has_summary);
        Self { reaction, printer, finder: SiteFinder::new(Simd::chosen()), sites: SiteLists::default() }
    }

    /// Prints the amplicons of every pair in a record.
    pub fn amplify(&mut self, whole: &WholeRecord<'_>, emit: Emit<'_>) -> Result<()> {
        let Reaction { assays, options, budget } = self.reaction;
        let letters = without_gaps(whole.letters);
        self.printer.tally.records_with_gaps += u64::from(letters.len() < whole.letters.len());
        let len = letters.len() as u64;
        let record = SourceRecord { number: whole.number, name: whole.name, description: whole.description, len };
        let template = Template { letters: &letters, start: 0 };
        let most_sites = budget.most_sites(whole.is_long);
        for assay in assays {
            let mut site_count = 0;
            self.finder.find(&assay.probes, &letters, &mut |probe, site| {
                site_count += 1;
                if site_count <= most_sites {
                    self.sites[probe].push(site);
                }
            });
            if site_count > most_sites {
                return Err(budget.refuse_sites(site_count).at(format_args!("record {}", whole.name.escape_ascii())));
            }
            if options.circular {
                assay.add_crossing_sites(&Joint { tail: &letters, head: &letters, record_len: len }, &mut self.sites);
            }
            let print = &mut |amplicon| self.printer.print(&record, &amplicon, template, emit);
            let displaced = assay.amplicons(&self.sites, len, options, print)?;
            self.printer.tally.products_displaced += displaced;
            for list in &mut self.sites {
                list.clear();
                list.shrink_to(KEPT_SITES);
            }
        }
        Ok(())
    }
}

fn without_gaps(letters: &[u8]) -> Cow<'_, [u8]> {
    if memchr::memchr2(GAPS[0], GAPS[1], letters).is_none() {
        return Cow::Borrowed(letters);
    }
    letters.iter().copied().filter(|letter| !GAPS.contains(letter)).collect()
}
