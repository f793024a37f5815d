//! The search of an FM-index.
//!
//! The index gives the sites of every primer at once. Only the letters of amplicons are then read out of it, many
//! stretches at a time, and on a circle those beside the origin. If a primer is beyond the index's search, or has more
//! sites than the budget holds, the records are read out whole and scanned as those of a file are.

use super::assay::{Amplicon, Role, SiteLists};
use super::budget::{Budget, JOB_BYTES, LibrarySize};
use super::printer::{Emit, SourceRecord};
use super::sites::{Joint, Site};
use super::template::Template;
use super::worker::{Reaction, WholeRecord, Worker};
use super::{PcrOptions, PrimerPair};
use crate::Result;
use crate::fm::file::Mapped;
use crate::fm::{Extractor, FmIndex, Hit, MAX_MISMATCHES, Patterns, Records, Stretch, Tolerance};
use crate::runtime::lock;
use crate::runtime::progress::Progress;
use std::ops::Range;
use std::sync::{Mutex, MutexGuard};

/// The records of a job, and the amplicons that are read out at once: enough to hide the wait for memory.
const BATCH_LEN: usize = 1024;

/// A site while the index places it, which takes as much as its hit, as it is listed, and as it is kept.
const BYTES_PER_SITE: u64 = (2 * size_of::<Hit>() + size_of::<IndexSite>()) as u64;

/// A site of some probe in some record, in the order in which they are used.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct IndexSite {
    record: u64,
    pair: u32,
    probe: u8,
    site: Site,
}

/// The sites of all primers in an index.
pub struct IndexSites {
    sorted: Vec<IndexSite>,
    /// Whether a site may be missing, because it runs into letters that an old index does not have.
    pub may_lack_some: bool,
}

impl IndexSites {
    /// Searches for every primer. It is `None` if the records must be scanned instead.
    pub fn find(
        index: &FmIndex<Mapped>,
        pairs: &[PrimerPair],
        options: &PcrOptions,
        budget: &Budget<'_>,
    ) -> Result<Option<Self>> {
        let mut found = Self { sorted: Vec::new(), may_lack_some: false };
        for (number, pair) in (0..).zip(pairs) {
            for (role, primer, mismatches) in [
                (Role::Forward, &pair.forward, options.mismatches.forward),
                (Role::Reverse, &pair.reverse, options.mismatches.reverse),
            ] {
                if mismatches > MAX_MISMATCHES {
                    return Ok(None);
                }
                let mut patterns = Patterns::default();
                patterns.push(primer.letters().as_bytes())?;
                let tolerance = Tolerance { mismatches, exact_3prime: options.exact_3prime };
                let room = (budget.decoder_bytes() / BYTES_PER_SITE).saturating_sub(found.sorted.len() as u64);
                let find =
                    |most_listed| index.find(&patterns, tolerance, most_listed).map(|mut all| all.pop().flatten());
                let fits = find(Some(0))?.is_some_and(|counted| counted.total <= room);
                let Some(hits) = (if fits { find(None)? } else { None }) else { return Ok(None) };
                found.may_lack_some |= hits.unsure;
                found.sorted.extend(hits.listed.iter().map(|hit| IndexSite {
                    record: hit.record,
                    pair: number,
                    probe: role.probe(hit.strand) as u8,
                    site: Site::new(hit.start, hit.mismatches),
                }));
            }
        }
        found.sorted.sort_unstable();
        Ok(Some(found))
    }

    /// The memory that they took to find.
    pub fn bytes(&self) -> u64 {
        self.sorted.len() as u64 * BYTES_PER_SITE
    }
}

/// An index that is open, with what the jobs of a run borrow.
pub struct OpenIndex<'a> {
    records: Records<'a>,
    extractor: Extractor<'a>,
    /// `None` if the records are scanned.
    sites: Option<&'a IndexSites>,
    /// Locked while a long record is worked on.
    long_record: Mutex<()>,
}

impl<'a> OpenIndex<'a> {
    pub fn new(index: &'a FmIndex<Mapped>, sites: Option<&'a IndexSites>) -> Result<Self> {
        Ok(Self { records: index.records()?, extractor: index.extractor()?, sites, long_record: Mutex::default() })
    }

    fn source(&self, number: u64) -> Result<SourceRecord<'_>> {
        Ok(SourceRecord {
            number,
            name: self.records.name(number)?,
            description: &[],
            len: self.records.length(number)?,
        })
    }
}

/// As much of an index as decides the memory. Its records are held only if they are scanned.
pub fn measure(records: Records<'_>, is_scanned: bool) -> Result<LibrarySize> {
    let mut size = LibrarySize { records: records.count(), longest_bytes: 0 };
    for record in (0..size.records).take_while(|_| is_scanned) {
        size.longest_bytes = size.longest_bytes.max(records.length(record)?);
    }
    Ok(size)
}

/// The jobs of a run, in order.
pub struct IndexJobs<'a> {
    index: &'a OpenIndex<'a>,
    budget: &'a Budget<'a>,
    circular: bool,
    progress: Progress,
    /// What has not been handed out.
    next_record: u64,
    sites_left: &'a [IndexSite],
}

/// Some records of an index.
pub struct IndexJob<'a> {
    index: &'a OpenIndex<'a>,
    records: Vec<SourceRecord<'a>>,
    sites: &'a [IndexSite],
    long_record: Option<MutexGuard<'a, ()>>,
}

impl<'a> IndexJobs<'a> {
    /// `progress` advances by records.
    pub fn new(index: &'a OpenIndex<'a>, budget: &'a Budget<'a>, circular: bool, progress: Progress) -> Self {
        let sites_left = index.sites.map_or(&[][..], |sites| &sites.sorted);
        Self { index, budget, circular, progress, next_record: 0, sites_left }
    }

    /// The next job, or `None` after the last. It waits while a long record is worked on.
    pub fn next(&mut self) -> Result<Option<IndexJob<'a>>> {
        let turn = lock(&self.index.long_record);
        // Sites across an origin are not among those of the index.
        let takes_every_record = self.index.sites.is_none() || self.circular;
        let sites = self.sites_left;
        let mut records = Vec::new();
        let mut letters = 0;
        while records.len() < BATCH_LEN && letters < JOB_BYTES {
            let next = if takes_every_record {
                Some(self.next_record)
            } else {
                self.sites_left.first().map(|site| site.record)
            };
            let Some(number) = next.filter(|&number| number < self.index.records.count()) else { break };
            self.progress.advance(number + 1 - self.next_record);
            self.next_record = number + 1;
            take_leading(&mut self.sites_left, |site| site.record == number);
            let record = self.index.source(number)?;
            letters += record.len;
            records.push(record);
        }
        let long_record = (letters > self.budget.thread_record_bytes()).then_some(turn);
        Ok((!records.is_empty()).then_some(IndexJob { index: self.index, records, sites, long_record }))
    }
}

/// Takes from the start of `sites` those that are `wanted`.
fn take_leading<'a>(sites: &mut &'a [IndexSite], wanted: impl Fn(&IndexSite) -> bool) -> &'a [IndexSite] {
    let (leading, rest) = sites.split_at(sites.iter().take_while(|site| wanted(site)).count());
    *sites = rest;
    leading
}

/// Amplicons whose letters are still in the index.
#[derive(Default)]
struct Unread<'a> {
    amplicons: Vec<UnreadAmplicon<'a>>,
    letters: u64,
}

struct UnreadAmplicon<'a> {
    record: &'a SourceRecord<'a>,
    amplicon: Amplicon<'a>,
}

impl IndexJob<'_> {
    /// Prints the amplicons of its records.
    pub fn run(self, worker: &mut Worker<'_>, emit: Emit<'_>) -> Result<()> {
        if self.index.sites.is_some() { self.pair_sites(worker, emit) } else { self.scan(worker, emit) }
    }

    fn scan(&self, worker: &mut Worker<'_>, emit: Emit<'_>) -> Result<()> {
        let is_long = self.long_record.is_some();
        let texts = self.extract(|record| 0..record.len)?;
        for (&SourceRecord { number, name, description, .. }, letters) in self.records.iter().zip(&texts) {
            worker.amplify(&WholeRecord { number, name, description, letters, is_long }, emit)?;
        }
        Ok(())
    }

    /// The letters of one range of each record.
    fn extract(&self, range: impl Fn(&SourceRecord<'_>) -> Range<u64>) -> Result<Vec<Vec<u8>>> {
        let stretch = |record: &SourceRecord<'_>| Stretch { record: record.number, range: range(record) };
        self.index.extractor.extract(&self.records.iter().map(stretch).collect::<Vec<_>>())
    }

    fn pair_sites(&self, worker: &mut Worker<'_>, emit: Emit<'_>) -> Result<()> {
        let Reaction { assays, options, budget } = worker.reaction;
        let longest_primer = assays.iter().map(|assay| assay.longest_primer() as u64).max().unwrap_or(0);
        let reach = if options.circular { longest_primer } else { 0 };
        let heads = self.extract(|record| 0..reach.min(record.len))?;
        let tails = self.extract(|record| record.len.saturating_sub(reach)..record.len)?;
        let needs_letters = worker.printer.needs_letters();
        let mut sites_left = self.sites;
        let mut lists = SiteLists::default();
        let mut unread = Unread::default();
        for (place, record) in self.records.iter().enumerate() {
            for assay in assays {
                lists.iter_mut().for_each(Vec::clear);
                let is_own = |site: &IndexSite| site.record == record.number && site.pair as usize == assay.number;
                for own in take_leading(&mut sites_left, is_own) {
                    lists[usize::from(own.probe)].push(own.site);
                }
                if options.circular {
                    let joint = Joint { tail: &tails[place], head: &heads[place], record_len: record.len };
                    assay.add_crossing_sites(&joint, &mut lists);
                }
                let displaced = assay.amplicons(&lists, record.len, options, &mut |amplicon| {
                    if !needs_letters {
                        return worker.printer.print(record, &amplicon, Template { letters: &[], start: 0 }, emit);
                    }
                    let whole = amplicon.whole();
                    if (whole.end - whole.start).min(record.len) > budget.long_record_bytes() {
                        // No later amplicon needs more than the longest record.
                        return Err(budget.refuse_record(measure(self.index.records, true)?.longest_bytes));
                    }
                    unread.letters += whole.end - whole.start;
                    unread.amplicons.push(UnreadAmplicon { record, amplicon });
                    if unread.letters >= JOB_BYTES || unread.amplicons.len() >= BATCH_LEN {
                        self.print(&std::mem::take(&mut unread), worker, emit)?;
                    }
                    Ok(())
                })?;
                worker.printer.tally.products_displaced += displaced;
            }
        }
        self.print(&unread, worker, emit)
    }

    fn print(&self, unread: &Unread<'_>, worker: &mut Worker<'_>, emit: Emit<'_>) -> Result<()> {
        let stretches: Vec<_> = unread.amplicons.iter().map(covering).collect();
        let texts = self.index.extractor.extract(&stretches.concat())?;
        for (UnreadAmplicon { record, amplicon }, [before_origin, after_origin]) in
            unread.amplicons.iter().zip(texts.as_chunks().0)
        {
            let joined = (!after_origin.is_empty()).then(|| [&before_origin[..], after_origin].concat());
            let letters = joined.as_ref().unwrap_or(before_origin);
            worker.printer.print(record, amplicon, Template { letters, start: amplicon.whole().start }, emit)?;
        }
        Ok(())
    }
}

/// The letters of an amplicon before and after the origin. They are at most one lap, after which a template repeats.
fn covering(UnreadAmplicon { record, amplicon }: &UnreadAmplicon<'_>) -> [Stretch; 2] {
    let Range { start, end } = amplicon.whole();
    let after_origin = 0..end.saturating_sub(record.len).min(start);
    [start..end.min(record.len), after_origin].map(|range| Stretch { record: record.number, range })
}
