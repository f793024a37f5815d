//! One thread's work: searches the patterns of a job in batches, and prints their counts or their BED rows.

use super::source::PatternJob;
use crate::fm::{
    Backing, FmIndex, Interval, Match, Patterns, PendingRows, PlacedSegment, SEARCH_BYTES, SearchBuffers, Strand,
    Tolerance,
};
use crate::runtime::pipeline::Weigh;
use crate::{Error, Result};
use std::ops::Range;

/// Patterns that are searched at once.
const BATCH: usize = 4096;

/// Hits gather until there are this many to locate at once.
const GATHERED: usize = 4096;

/// The hits of a pattern on a strand are sorted in runs of this many, which bounds the memory of a frequent one.
const RUN_HITS: usize = 1 << 20;

/// Output is handed on in parts of about this size.
const PRINTED_BYTES: usize = 256 << 10;

/// The room that is kept for one more row. A longer row only makes the text grow.
const ROW_BYTES: usize = 4096;

/// A run names this many patterns that were capped or skipped, and then only counts them.
pub const NAMED: usize = 10;

/// What to print for each pattern. The fields' names are keys of the report.
#[derive(Clone, Copy, Debug, serde::Serialize)]
pub struct LocateOptions {
    /// Its number of hits, in place of a row for each.
    pub count_only: bool,
    /// The most rows.
    pub max_hits: Option<u64>,
    /// A warning, in place of an error, if it is too ambiguous to search.
    pub skip_ambiguous: bool,
    /// How far a hit may differ from it.
    #[serde(flatten)]
    pub tolerance: Tolerance,
}

/// Rows and warnings that wait for their turn to be written.
#[derive(Default)]
pub struct Printed {
    pub text: Vec<u8>,
    pub warnings: Vec<String>,
}

impl Weigh for Printed {
    fn weight(&self) -> usize {
        self.text.capacity()
    }
}

/// What a thread has done. The fields' names are keys of the report.
#[derive(Clone, Copy, Default, serde::Serialize)]
pub struct LocateTally {
    pub patterns: u64,
    pub patterns_with_hits: u64,
    pub patterns_capped: u64,
    pub patterns_skipped: u64,
    /// Those with a place that a file of version 1 leaves open.
    pub patterns_unsure: u64,
    pub hits: u64,
    pub rows: u64,
}

impl std::ops::Add for LocateTally {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            patterns: self.patterns + other.patterns,
            patterns_with_hits: self.patterns_with_hits + other.patterns_with_hits,
            patterns_capped: self.patterns_capped + other.patterns_capped,
            patterns_skipped: self.patterns_skipped + other.patterns_skipped,
            patterns_unsure: self.patterns_unsure + other.patterns_unsure,
            hits: self.hits + other.hits,
            rows: self.rows + other.rows,
        }
    }
}

/// A batch of patterns, with what to call each in rows and messages.
#[derive(Default)]
struct NamedPatterns {
    patterns: Patterns,
    ids: Vec<u8>,
    names: Vec<PatternName>,
}

struct PatternName {
    /// The pattern's record or line in its input.
    number: u64,
    /// Where its id lies in the batch's `ids`.
    id: Range<usize>,
}

impl NamedPatterns {
    fn id(&self, pattern: usize) -> &[u8] {
        &self.ids[self.names[pattern].id.clone()]
    }
}

type Emit<'a> = dyn FnMut(Printed) -> Result<()> + 'a;

/// The most that a worker holds, apart from its job and a long pattern.
pub fn bytes(options: LocateOptions) -> u64 {
    /// A pattern's span, name and intervals, with room for the vectors to have doubled.
    const BYTES_PER_PATTERN: usize = 128;
    let hit_bytes = PendingRows::BYTES_PER_ROW * (RUN_HITS + GATHERED) + size_of::<HitRun>() * GATHERED;
    let hit_bytes = if options.count_only { 0 } else { hit_bytes };
    SEARCH_BYTES + (hit_bytes + BYTES_PER_PATTERN * BATCH + 2 * PRINTED_BYTES) as u64
}

/// The buffers that a thread keeps from one job to the next.
pub struct Worker<'a, B> {
    options: &'a LocateOptions,
    batch: NamedPatterns,
    buffers: SearchBuffers,
    printer: Printer<'a, B>,
    pub tally: LocateTally,
}

impl<'a, B: Backing> Worker<'a, B> {
    /// A worker that has done nothing yet.
    pub fn new(index: &'a FmIndex<B>, options: &'a LocateOptions) -> Self {
        Self {
            options,
            batch: NamedPatterns::default(),
            buffers: SearchBuffers::default(),
            printer: Printer { index, rows: PendingRows::default(), runs: Vec::new(), printed: Printed::default() },
            tally: LocateTally::default(),
        }
    }

    /// Searches a job's patterns, and gives all their rows to `emit`.
    pub fn work(&mut self, job: &PatternJob, emit: &mut Emit) -> Result<()> {
        job.for_each(|number, id, letters| {
            let NamedPatterns { patterns, ids, names } = &mut self.batch;
            patterns.push(letters).map_err(|error| error.at(job.place(number, id)))?;
            names.push(PatternName { number, id: ids.len()..ids.len() + id.len() });
            ids.extend_from_slice(id);
            if names.len() == BATCH { self.answer(job, emit) } else { Ok(()) }
        })?;
        self.answer(job, emit)?;
        emit(std::mem::take(&mut self.printer.printed))
    }

    /// Searches and prints the batch, and empties it.
    fn answer(&mut self, job: &PatternJob, emit: &mut Emit) -> Result<()> {
        let Self { options, batch, buffers, printer, tally } = self;
        let index = printer.index;
        index.search(&batch.patterns, options.tolerance, buffers, |pattern, matches| {
            let place = || job.place(batch.names[pattern].number, batch.id(pattern));
            tally.patterns += 1;
            let Some(matches) = matches else {
                if !options.skip_ambiguous {
                    let fewer = if options.tolerance.mismatches > 0 { "allow fewer --mismatches, " } else { "" };
                    let cure = "spell out more of its bases, or pass over such patterns with --skip-ambiguous";
                    return Err(Error::failure(format!("it is too ambiguous to search; {fewer}{cure}")).at(place()));
                }
                tally.patterns_skipped += 1;
                printer.warn(|| format!("{}: it is too ambiguous to search, and was skipped", place()));
                return Ok(());
            };
            let hits = matches.total();
            tally.hits += hits;
            tally.patterns_with_hits += u64::from(hits > 0);
            tally.patterns_unsure += u64::from(matches.unsure);
            if options.count_only {
                tally.rows += 1;
                return printer.print_count(batch.id(pattern), hits, emit);
            }
            let wanted = hits.min(options.max_hits.unwrap_or(u64::MAX));
            tally.rows += wanted;
            if wanted < hits {
                tally.patterns_capped += 1;
                printer.warn(|| format!("{}: --max-hits kept {wanted} of its {hits} hits", place()));
            }
            for strand in Strand::BOTH {
                printer.gather(batch, pattern, strand, matches.best(wanted, strand), emit)?;
            }
            Ok(())
        })?;
        printer.print_hits(batch, emit)?;
        batch.patterns.clear();
        batch.ids.clear();
        batch.names.clear();
        Ok(())
    }
}

/// Hits that are sorted together.
struct HitRun {
    pattern: usize,
    strand: Strand,
    len: usize,
}

/// Gathers the FM-index rows of many patterns, locates them at once, and prints them.
struct Printer<'a, B> {
    index: &'a FmIndex<B>,
    rows: PendingRows,
    runs: Vec<HitRun>,
    printed: Printed,
}

impl<B: Backing> Printer<'_, B> {
    fn warn(&mut self, message: impl FnOnce() -> String) {
        if self.printed.warnings.len() < NAMED {
            self.printed.warnings.push(message());
        }
    }

    /// Takes the matches of a pattern on a strand to be located.
    fn gather(
        &mut self,
        batch: &NamedPatterns,
        pattern: usize,
        strand: Strand,
        matches: impl Iterator<Item = Match>,
        emit: &mut Emit,
    ) -> Result<()> {
        let mut len = 0;
        for mut found in matches {
            let Interval { mut start, end } = found.rows;
            while start < end {
                let taken = (end - start).min((RUN_HITS - len) as u64);
                found.rows = Interval { start, end: start + taken };
                self.rows.push(found);
                start += taken;
                len += taken as usize;
                if len == RUN_HITS {
                    self.runs.push(HitRun { pattern, strand, len: std::mem::take(&mut len) });
                    self.print_hits(batch, emit)?;
                }
            }
        }
        if len > 0 {
            self.runs.push(HitRun { pattern, strand, len });
        }
        if self.rows.len() >= GATHERED { self.print_hits(batch, emit) } else { Ok(()) }
    }

    fn print_hits(&mut self, batch: &NamedPatterns, emit: &mut Emit) -> Result<()> {
        /// Where the score's one digit stands, from the end of a row.
        const SCORE_FROM_END: usize = "0\t+\n".len();

        let records = self.index.records()?;
        let mut rest = self.index.locate(&mut self.rows)?;
        let mut segment = PlacedSegment::default();
        let mut name: &[u8] = &[];
        let mut digits = itoa::Buffer::new();
        let mut tail = Vec::new();
        for HitRun { pattern, strand, len } in self.runs.drain(..) {
            let hits = rest.split_off_mut(..len).expect("the runs add up to the rows");
            hits.sort_unstable();
            let length = batch.patterns.letters(pattern).len() as u64;
            tail.clear();
            tail.push(b'\t');
            tail.extend_from_slice(batch.id(pattern));
            tail.extend_from_slice(if strand == Strand::Forward { b"\t0\t+\n" } else { b"\t0\t-\n" });
            for &mut hit in hits {
                if !segment.positions.contains(&hit.position()) {
                    segment = records.segment_at(hit.position())?;
                    name = records.name(segment.record)?;
                }
                let start = segment.offset_of(hit.position()).saturating_sub(hit.leading());
                let text = self.printed.room(emit)?;
                text.extend_from_slice(name);
                for coordinate in [start, start.saturating_add(length)] {
                    text.push(b'\t');
                    text.extend_from_slice(digits.format(coordinate).as_bytes());
                }
                text.extend_from_slice(&tail);
                let score = text.len() - SCORE_FROM_END;
                text[score] = b'0' + hit.mismatches();
            }
        }
        self.rows.clear();
        Ok(())
    }

    fn print_count(&mut self, id: &[u8], hits: u64, emit: &mut Emit) -> Result<()> {
        let text = self.printed.room(emit)?;
        text.extend_from_slice(id);
        text.push(b'\t');
        text.extend_from_slice(itoa::Buffer::new().format(hits).as_bytes());
        text.push(b'\n');
        Ok(())
    }
}

impl Printed {
    /// The text to add a row to, after handing on what is there if that is enough.
    #[inline]
    fn room(&mut self, emit: &mut Emit) -> Result<&mut Vec<u8>> {
        if self.text.len() > PRINTED_BYTES - ROW_BYTES {
            emit(std::mem::replace(self, Self { text: Vec::with_capacity(PRINTED_BYTES), warnings: Vec::new() }))?;
        }
        Ok(&mut self.text)
    }
}
