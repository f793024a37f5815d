//! Writes amplicons as FASTA, BED or TSV.
//!
//! An amplicon's name ends in a number that depends on all that came before it. So a thread leaves a blank there, which
//! is filled in when its text has its turn.

use super::assay::{Amplicon, Role};
use super::summary::Sighting;
use super::template::{Template, in_steps};
use super::{AmpliconFormat, PcrOptions};
use crate::Result;
use crate::fm::Strand;
use crate::runtime::pipeline::Weigh;
use std::ops::Range;
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

/// The first line of `--format tsv`, without the column of `--keep-descriptions`.
pub const TABLE_HEADER: &str = "name\tpair\tsource\tstart\tend\tstrand\tlength\tforward_mismatches\t\
                                reverse_mismatches\tforward_site\treverse_site\tsequence";

/// A thread hands its text on once it has this much.
const FLUSH_BYTES: usize = 64 << 10;

/// Ordinary PCR makes nothing longer, so an amplicon above this length most likely joins two chance sites.
pub const UNLIKELY_LENGTH: u64 = 10_000;

/// Where a name lacks its number.
pub struct Blank {
    /// The place in the text.
    pub at: usize,
    /// The hash of the name up to there.
    pub stem: u64,
}

/// Some amplicons, on their way to the output.
#[derive(Default)]
pub struct Printed {
    pub text: Vec<u8>,
    pub blanks: Vec<Blank>,
    /// Empty unless a summary is wanted.
    pub sightings: Vec<Sighting>,
}

impl Weigh for Printed {
    fn weight(&self) -> usize {
        self.text.capacity() + size_of_val(&self.blanks[..]) + size_of_val(&self.sightings[..])
    }
}

/// Takes a thread's output.
pub type Emit<'a> = &'a mut dyn FnMut(Printed) -> Result<()>;

/// The record that an amplicon comes from.
#[derive(Clone, Copy)]
pub struct SourceRecord<'a> {
    /// Its place among all records, from 0.
    pub number: u64,
    pub name: &'a [u8],
    /// The rest of its header.
    pub description: &'a [u8],
    /// Its letters, without alignment gaps.
    pub len: u64,
}

/// What a thread has found.
#[derive(Clone, Copy, Default, serde::Serialize)]
pub struct PcrTally {
    pub amplicons: u64,
    /// Records with an amplicon of any pair.
    pub records_amplified: u64,
    /// Products of an allowed length that only `--all-pairs` lists.
    pub products_displaced: u64,
    /// Amplicons above [`UNLIKELY_LENGTH`].
    pub long_amplicons: u64,
    pub records_with_gaps: u64,
}

impl PcrTally {
    /// The tally of two threads together.
    pub fn plus(self, other: Self) -> Self {
        Self {
            amplicons: self.amplicons + other.amplicons,
            records_amplified: self.records_amplified + other.records_amplified,
            products_displaced: self.products_displaced.saturating_add(other.products_displaced),
            long_amplicons: self.long_amplicons + other.long_amplicons,
            records_with_gaps: self.records_with_gaps + other.records_with_gaps,
        }
    }
}

/// One thread's output and tally.
pub struct Printer<'a> {
    options: &'a PcrOptions,
    has_summary: bool,
    printed: Printed,
    /// Letters that are looked at and not printed.
    scratch: Vec<u8>,
    last_record: Option<u64>,
    pub tally: PcrTally,
}

impl<'a> Printer<'a> {
    pub fn new(options: &'a PcrOptions, has_summary: bool) -> Self {
        let printed = Printed::default();
        Self { options, has_summary, printed, scratch: Vec::new(), last_record: None, tally: PcrTally::default() }
    }

    /// Whether [`Printer::print`] looks at its template.
    pub fn needs_letters(&self) -> bool {
        self.has_summary || self.options.format != AmpliconFormat::Bed
    }

    /// Adds an amplicon to the output.
    pub fn print(
        &mut self,
        record: &SourceRecord<'_>,
        amplicon: &Amplicon<'_>,
        template: Template<'_>,
        emit: Emit<'_>,
    ) -> Result<()> {
        let insert = amplicon.insert();
        self.tally.amplicons += 1;
        self.tally.long_amplicons += u64::from(insert.end - insert.start > UNLIKELY_LENGTH);
        self.tally.records_amplified += u64::from(self.last_record.replace(record.number) != Some(record.number));
        if self.has_summary {
            let sighting = self.sighting(record, amplicon, template)?;
            self.printed.sightings.push(sighting);
        }
        let range = if self.options.keep_primers { amplicon.whole() } else { insert };
        // After a primer that crosses the origin, the insert starts in the second lap.
        let lap_start = range.start - range.start % record.len;
        let place = range.start - lap_start..range.end - lap_start;
        match self.options.format {
            AmpliconFormat::Fasta => self.fasta_header(record, amplicon, place),
            AmpliconFormat::Bed => self.bed_row(record, amplicon, place),
            AmpliconFormat::Tsv => self.table_cells(record, amplicon, place, template),
        }
        if self.options.format != AmpliconFormat::Bed {
            in_steps(range, amplicon.strand, |step| {
                template.read(step, amplicon.strand, &mut self.printed.text);
                self.flush_if_full(emit)
            })?;
        }
        if self.options.format == AmpliconFormat::Tsv && self.options.keep_descriptions {
            self.put("\t", "");
            self.description(record);
        }
        self.put("\n", "");
        self.flush_if_full(emit)
    }

    /// Hands on what has been printed.
    pub fn flush(&mut self, emit: Emit<'_>) -> Result<()> {
        if self.printed.text.is_empty() { Ok(()) } else { emit(std::mem::take(&mut self.printed)) }
    }

    fn flush_if_full(&mut self, emit: Emit<'_>) -> Result<()> {
        if self.printed.text.len() < FLUSH_BYTES { Ok(()) } else { self.flush(emit) }
    }

    fn fasta_header(&mut self, record: &SourceRecord<'_>, amplicon: &Amplicon<'_>, place: Range<u64>) {
        self.put(">", "");
        self.name(record, amplicon);
        self.put(" source=", record.name);
        self.put_number(" start=", place.start);
        self.put_number(" end=", place.end);
        self.put(" strand=", sign(amplicon.strand));
        self.put_number(" forward_mismatches=", amplicon.site(Role::Forward).mismatches().into());
        self.put_number(" reverse_mismatches=", amplicon.site(Role::Reverse).mismatches().into());
        if amplicon.assay.pair.name.is_some() {
            self.put(" pair=", &amplicon.assay.word);
        }
        if self.options.keep_descriptions && !record.description.is_empty() {
            self.put(" ", "");
            self.description(record);
        }
        self.put("\n", "");
    }

    fn bed_row(&mut self, record: &SourceRecord<'_>, amplicon: &Amplicon<'_>, place: Range<u64>) {
        let mismatches = [Role::Forward, Role::Reverse].map(|role| u64::from(amplicon.site(role).mismatches()));
        self.put("", record.name);
        self.put_number("\t", place.start);
        self.put_number("\t", place.end);
        self.put("\t", "");
        self.name(record, amplicon);
        self.put_number("\t", mismatches.iter().sum());
        self.put("\t", sign(amplicon.strand));
    }

    /// A row of the table, up to its sequence.
    fn table_cells(
        &mut self,
        record: &SourceRecord<'_>,
        amplicon: &Amplicon<'_>,
        place: Range<u64>,
        template: Template<'_>,
    ) {
        self.name(record, amplicon);
        self.put("\t", amplicon.assay.pair.label());
        self.put("\t", record.name);
        self.put_number("\t", place.start);
        self.put_number("\t", place.end);
        self.put("\t", sign(amplicon.strand));
        self.put_number("\t", place.end - place.start);
        for role in [Role::Forward, Role::Reverse] {
            self.put_number("\t", amplicon.site(role).mismatches().into());
        }
        for role in [Role::Forward, Role::Reverse] {
            self.put("\t", "");
            template.read(amplicon.site_range(role), amplicon.strand_of(role), &mut self.printed.text);
        }
        self.put("\t", "");
    }

    fn name(&mut self, record: &SourceRecord<'_>, amplicon: &Amplicon<'_>) {
        let start = self.printed.text.len();
        self.put("", record.name);
        if amplicon.assay.pair.name.is_some() {
            self.put("_", &amplicon.assay.word);
        }
        self.put("_", "");
        let text = &self.printed.text;
        self.printed.blanks.push(Blank { at: text.len(), stem: xxh3_64(&text[start..]) });
    }

    /// A tab in a header, or the Ctrl-A with which NCBI joins headers, must not become a column.
    fn description(&mut self, record: &SourceRecord<'_>) {
        let plain = record.description.iter().map(|&byte| if byte.is_ascii_control() { b' ' } else { byte });
        self.printed.text.extend(plain);
    }

    fn put(&mut self, before: &str, value: impl AsRef<[u8]>) {
        self.printed.text.extend_from_slice(before.as_bytes());
        self.printed.text.extend_from_slice(value.as_ref());
    }

    fn put_number(&mut self, before: &str, number: u64) {
        self.put(before, itoa::Buffer::new().format(number));
    }

    fn sighting(
        &mut self,
        record: &SourceRecord<'_>,
        amplicon: &Amplicon<'_>,
        template: Template<'_>,
    ) -> Result<Sighting> {
        let scratch = &mut self.scratch;
        let differences = [Role::Forward, Role::Reverse].map(|role| {
            scratch.clear();
            template.read(amplicon.site_range(role), amplicon.strand_of(role), scratch);
            amplicon.assay.primer(role).differences(scratch)
        });
        let insert = amplicon.insert();
        let length = insert.end - insert.start;
        let mut digest = 0;
        in_steps(insert, amplicon.strand, |step| {
            scratch.clear();
            template.read(step, amplicon.strand, scratch);
            digest = xxh3_64_with_seed(scratch, digest);
            Ok(())
        })?;
        Ok(Sighting { pair: amplicon.assay.number, record: record.number, length, digest, differences })
    }
}

fn sign(strand: Strand) -> &'static str {
    if strand == Strand::Forward { "+" } else { "-" }
}
