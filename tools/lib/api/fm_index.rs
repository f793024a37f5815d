//! `obi-fmindex` and `obi-locate` for other programs.
//!
//! The patterns are cut into parts, and each thread searches one part at a time. All hits are returned together, so
//! they are counted against the budget before they are listed.

use super::building::{expect_files, not_a_stream, run_job};
use super::index::abridged;
use super::run::RunOptions;
use crate::error::Context;
use crate::fm::file::{self, Mapped};
use crate::fm::{self, DEFAULT_SAMPLE_RATE, Hit, Hits, MAX_MISMATCHES, Patterns, Strand, Tolerance};
use crate::format::Phase;
use crate::format::source::Source;
use crate::runtime::Resources;
use crate::runtime::pipeline::{Pipeline, Weigh};
use crate::runtime::report::Plan;
use crate::search::fmindex::{FmBuild, Fmindex};
use crate::seqio::Input;
use crate::{Error, Result};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

/// The patterns of a part of an exact search. Each mismatch makes a search far slower, and a part a quarter as long.
const PART_PATTERNS: usize = 1024;
/// A pattern's hits are listed at once up to this many. One that has more is searched again, if the budget bears it.
const FIRST_HITS: u64 = 256;
/// A hit is held as a row of the index, as a hit, and as a location in a vector that grows by doubling.
const BYTES_PER_HIT: u64 = (size_of::<u64>() + size_of::<Hit>() + 2 * size_of::<Location>()) as u64;
/// The locations that may wait for their turn.
const BACKLOG_BYTES: u64 = 16 << 20;

/// An index of a reference, which says where patterns occur in it. Threads may share one, and clones share the map.
#[derive(Clone)]
pub struct FmIndex {
    index: Arc<fm::FmIndex<Mapped>>,
    name: String,
}

/// How closely a pattern must fit, and how many of its hits are wanted. By default, all exact hits are.
#[derive(Clone, Copy, Debug, Default)]
pub struct LocateSettings {
    mismatches: u32,
    exact_3prime: usize,
    max_hits: Option<u64>,
    skip_ambiguous: bool,
}

impl LocateSettings {
    /// Lets up to this many letters differ, which is at most 3.
    pub fn mismatches(self, mismatches: u32) -> Self {
        Self { mismatches, ..self }
    }

    /// Allows no mismatch in this many letters at a pattern's 3′ end.
    pub fn exact_3prime(self, letters: usize) -> Self {
        Self { exact_3prime: letters, ..self }
    }

    /// Gives at most this many hits per pattern, those with the fewest mismatches. A warning tells of the rest.
    pub fn max_hits(self, hits: u64) -> Self {
        Self { max_hits: Some(hits), ..self }
    }

    /// Whether a pattern that is too ambiguous to search gets a warning, in place of an error.
    pub fn skip_ambiguous(self, skip_ambiguous: bool) -> Self {
        Self { skip_ambiguous, ..self }
    }

    fn tolerance(&self) -> Result<Tolerance> {
        let mismatches = self.mismatches;
        if mismatches > MAX_MISMATCHES.into() {
            return Err(Error::usage(format!("a search allows at most {MAX_MISMATCHES} mismatches, not {mismatches}")));
        }
        Ok(Tolerance { mismatches: mismatches as u8, exact_3prime: self.exact_3prime })
    }
}

/// Where a pattern occurs: a row of the BED that `obi-locate` writes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Location {
    /// The pattern's place among those that were given.
    pub pattern: usize,
    /// The record's place in [`FmIndex::records`].
    pub record: usize,
    /// The offset of the first letter on the forward strand, from 0.
    pub start: u64,
    /// The offset after the last letter.
    pub end: u64,
    /// The number of letters that differ.
    pub mismatches: u8,
    /// Whether the pattern reads along the reverse strand.
    pub is_reverse: bool,
}

impl Weigh for Vec<Location> {
    fn weight(&self) -> usize {
        self.capacity() * size_of::<Location>()
    }
}

impl FmIndex {
    /// Opens a file that `obi-fmindex` wrote, and checks all of it.
    ///
    /// ```
    /// let index = obi::FmIndex::open("tests/fixtures/v1/reads.fmi")?;
    /// assert_eq!(index.records()?[..2], ["s0", "s1"]);
    /// # Ok::<(), obi::Error>(())
    /// ```
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        if path.is_dir() {
            return Err(Error::usage("this is a folder; name the file that obi-fmindex wrote").at(path.display()));
        }
        let source = Source::resolve(&[path.to_owned()], Some(Phase::Fm))?.remove(0);
        Ok(Self { index: Arc::new(file::load(&source, &std::env::temp_dir())?), name: source.to_string() })
    }

    /// Indexes the sequences in some files, as `obi-fmindex` does, and opens the result. A cancellation does not take
    /// effect while the suffixes are being sorted.
    ///
    /// ```
    /// let folder = tempfile::tempdir()?;
    /// let path = folder.path().join("other.fmi");
    /// let index = obi::FmIndex::build(["tests/fixtures/other.fa"], path, &obi::RunOptions::new())?;
    /// assert_eq!(index.records()?, ["s0"]);
    /// # Ok::<(), obi::Error>(())
    /// ```
    pub fn build(
        sequences: impl IntoIterator<Item = impl Into<PathBuf>>,
        path: impl AsRef<Path>,
        run: &RunOptions,
    ) -> Result<Self> {
        let sequences: Vec<_> = sequences.into_iter().map(Into::into).collect();
        let path = not_a_stream(path.as_ref());
        run.call(|resources| {
            let inputs = Input::resolve(expect_files(&sequences)?, None)?;
            let build = FmBuild { inputs, sample_rate: DEFAULT_SAMPLE_RATE };
            run_job(&Fmindex { build, output: Some(path.to_owned()) }, resources)
        })?;
        Self::open(path)
    }

    /// The names of the reference's records. Bytes that are not UTF-8 become U+FFFD.
    pub fn records(&self) -> Result<Vec<String>> {
        let records = self.index.records().at(&self.name)?;
        let name = |record| records.name(record).map(|name| String::from_utf8_lossy(name).into_owned());
        (0..records.count()).map(name).collect::<Result<_>>().at(&self.name)
    }

    /// Every place where each pattern occurs, on either strand and in the order of `obi-locate`'s rows. Patterns may
    /// have IUPAC codes.
    ///
    /// ```
    /// let index = obi::FmIndex::open("tests/fixtures/v1/reads.fmi")?;
    /// let settings = obi::LocateSettings::default().mismatches(1);
    /// let locations = index.locate(&["GATTACAGTTTACC"], &settings, &obi::RunOptions::new())?;
    /// let places: Vec<_> = locations.iter().map(|hit| (hit.record, hit.start, hit.is_reverse)).collect();
    /// assert_eq!(places, [(0, 0, false), (1, 21, true)]);
    /// # Ok::<(), obi::Error>(())
    /// ```
    pub fn locate(
        &self,
        patterns: &[impl AsRef<[u8]>],
        settings: &LocateSettings,
        run: &RunOptions,
    ) -> Result<Vec<Location>> {
        let patterns: Vec<_> = patterns.iter().map(AsRef::as_ref).collect();
        run.call(|resources| Search::new(self, &patterns, settings, resources)?.run())
    }
}

impl std::fmt::Debug for FmIndex {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("FmIndex").field("name", &self.name).finish_non_exhaustive()
    }
}

/// What the threads of one search share.
struct Search<'a> {
    index: &'a FmIndex,
    patterns: &'a [&'a [u8]],
    settings: &'a LocateSettings,
    tolerance: Tolerance,
    resources: &'a Resources,
    listed_hits: AtomicU64,
    capped_patterns: AtomicU64,
    skipped_patterns: AtomicU64,
    /// Whether a file of format version 1 could not settle some place.
    is_unsure: AtomicBool,
}

impl<'a> Search<'a> {
    fn new(
        index: &'a FmIndex,
        patterns: &'a [&'a [u8]],
        settings: &'a LocateSettings,
        resources: &'a Resources,
    ) -> Result<Self> {
        Ok(Self {
            index,
            patterns,
            settings,
            tolerance: settings.tolerance()?,
            resources,
            listed_hits: AtomicU64::new(0),
            capped_patterns: AtomicU64::new(0),
            skipped_patterns: AtomicU64::new(0),
            is_unsure: AtomicBool::new(false),
        })
    }

    fn run(&self) -> Result<Vec<Location>> {
        let count = self.patterns.len();
        let part_patterns = PART_PATTERNS >> (2 * self.tolerance.mismatches);
        let mut parts = (0..count).step_by(part_patterns).map(|first| first..count.min(first + part_patterns));
        let mut locations = Vec::new();
        Pipeline { threads: self.resources.threads.min(parts.len()).max(1), backlog: BACKLOG_BYTES }.run(
            || Ok(parts.next()),
            || (),
            |(), part, emit| emit(self.locations(part)?),
            |found: Vec<Location>| {
                locations.extend(found);
                Ok(())
            },
        )?;
        self.warn();
        Ok(locations)
    }

    fn locations(&self, part: Range<usize>) -> Result<Vec<Location>> {
        let max_hits = self.settings.max_hits.unwrap_or(u64::MAX);
        let mut locations = Vec::new();
        for (pattern, hits) in part.clone().zip(self.find(part, max_hits.min(FIRST_HITS))?) {
            let Some(Hits { total, mut listed, unsure }) = hits else {
                self.skip(pattern)?;
                continue;
            };
            let wanted = total.min(max_hits);
            self.admit(wanted)?;
            if wanted > FIRST_HITS {
                listed = self.find(pattern..pattern + 1, wanted)?.remove(0).unwrap_or_default().listed;
            }
            if wanted < total {
                self.capped_patterns.fetch_add(1, Relaxed);
            }
            if unsure {
                self.is_unsure.store(true, Relaxed);
            }
            locations.extend(listed.into_iter().map(|Hit { strand, record, start, mismatches }| Location {
                pattern,
                record: record as usize,
                start,
                end: start.saturating_add(self.patterns[pattern].len() as u64),
                mismatches,
                is_reverse: strand == Strand::Reverse,
            }));
        }
        Ok(locations)
    }

    fn find(&self, part: Range<usize>, max_hits: u64) -> Result<Vec<Option<Hits>>> {
        let mut patterns = Patterns::default();
        for pattern in part {
            let pushed = match self.patterns[pattern] {
                [] => Err(Error::usage("a pattern needs at least one letter")),
                letters => patterns.push(letters),
            };
            pushed.map_err(|error| error.at(self.place(pattern)))?;
        }
        self.index.index.find(&patterns, self.tolerance, Some(max_hits)).at(&self.index.name)
    }

    fn place(&self, pattern: usize) -> String {
        format!("pattern {} ({})", pattern + 1, abridged(self.patterns[pattern]))
    }

    /// Refuses `hits` more if the budget cannot bear them.
    fn admit(&self, hits: u64) -> Result<()> {
        if hits == 0 {
            return Ok(());
        }
        let bytes = (self.listed_hits.fetch_add(hits, Relaxed) + hits) * BYTES_PER_HIT;
        let admitted = self.resources.admit(Plan::new(1, bytes, bytes));
        admitted
            .map(drop)
            .map_err(|error| error.with_cure("there may be still more hits, which --max-hits would limit"))
    }

    fn skip(&self, pattern: usize) -> Result<()> {
        if !self.settings.skip_ambiguous {
            let cure = "spell out more of its bases, or pass over such patterns with --skip-ambiguous";
            return Err(Error::failure("it is too ambiguous to search").with_cure(cure).at(self.place(pattern)));
        }
        self.skipped_patterns.fetch_add(1, Relaxed);
        Ok(())
    }

    fn warn(&self) {
        let capped = (self.capped_patterns.load(Relaxed), "were capped by --max-hits");
        let skipped = (self.skipped_patterns.load(Relaxed), "were too ambiguous to search");
        for (count, fate) in [capped, skipped].into_iter().filter(|&(count, _)| count > 0) {
            self.resources.warn(format_args!("{count} of {} patterns {fate}", self.patterns.len()));
        }
        if self.is_unsure.load(Relaxed) {
            self.resources.warn(format_args!(
                "{}: this index is of format version 1, so a hit that runs into the Ns at a record's end is left out; \
                 build it again with obi-fmindex",
                self.index.name
            ));
        }
    }
}
