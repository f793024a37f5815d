//! The output formats of a query.
//!
//! Rows are put together byte by byte, since `format!` would take longer than the lookups of a short read.

use super::batch::RecordBatch;
use super::samples::SampleLister;
use super::tally::Tally;
use super::text::{csv_cell, integer, json_string, listed_name, printable, quotient};
use crate::Result;
use crate::index::rows::SampleHits;
use crate::index::scanner::{self, Scanner};
use crate::index::set::PartitionSet;
use crate::kmer::simd::bitwise;
use crate::runtime::Spread;
use std::ops::Range;

/// How the results are written.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum ResultFormat {
    /// One row per sequence, with its id, length, kmers, hits, fraction and mean_count
    Tsv,
    /// The same table with commas, which is safe to open in a spreadsheet
    Csv,
    /// One JSON object per sequence
    Jsonl,
    /// Each sequence, with its results as JSON in the header
    Fasta,
    /// One row per k-mer, with its sequence's id, its position, its letters and its count
    Kmers,
    /// One row per sequence and one column per sample, with the fraction of the sequence's k-mers that the sample has
    Matrix,
    /// No results, which is the fastest way to filter reads
    None,
    /// The rows of the table as numbers, for [`Query::run_into`](super::Query::run_into)
    #[value(skip)]
    Packed,
}

/// Text is handed on once there is this much, even within a record, so that a chromosome's rows are never held whole.
const TEXT_BYTES: usize = 1 << 20;

/// What stands before each result of a row: length, k-mers, hits, fraction, mean count and samples.
type Separators = [&'static str; 6];

/// The separators of a JSON object whose id has been written.
const JSON_KEYS: Separators =
    [",\"length\":", ",\"kmers\":", ",\"hits\":", ",\"fraction\":", ",\"mean_count\":", ",\"samples\":{"];

/// Writes the results of records in one format. All threads share it.
pub struct RowWriter<'a> {
    index: &'a PartitionSet,
    format: ResultFormat,
    detail: bool,
    spread: Spread,
    /// Each sample's name as this format writes it, if there are several.
    names: Vec<Vec<u8>>,
}

/// Writes a position and its count.
type SpellPosition<'a> = dyn Fn(usize, Option<u64>, &mut Vec<u8>) + Sync + 'a;

/// Text on its way out.
pub struct RowText<'a> {
    /// What has not been handed on yet.
    pub bytes: Vec<u8>,
    /// Takes the text, in order.
    pub emit: &'a mut dyn FnMut(Vec<u8>) -> Result<()>,
}

impl RowText<'_> {
    /// Hands on all that is held.
    pub fn hand_on(&mut self) -> Result<()> {
        (self.emit)(std::mem::take(&mut self.bytes))
    }

    fn hand_on_if_long(&mut self) -> Result<()> {
        if self.bytes.len() >= TEXT_BYTES { self.hand_on() } else { Ok(()) }
    }
}

impl<'a> RowWriter<'a> {
    /// With `detail`, JSON has the count at each position. With `spread`, a long record is shared among all threads.
    pub fn new(index: &'a PartitionSet, format: ResultFormat, detail: bool, spread: Spread) -> Self {
        let spell = |name: &String| {
            let mut text = Vec::new();
            match format {
                ResultFormat::Jsonl | ResultFormat::Fasta => json_string(name.as_bytes(), &mut text),
                _ => text.extend_from_slice(&printable(listed_name(name).as_bytes())),
            }
            text
        };
        let names = index.samples.iter().filter(|_| index.samples.len() > 1).map(spell).collect();
        Self { index, format, detail, spread, names }
    }

    /// The line of column names, if the format has one.
    pub fn header(&self) -> String {
        let mut columns = vec!["id", "length", "kmers", "hits", "fraction", "mean_count"];
        columns.extend((!self.names.is_empty()).then_some("samples"));
        match self.format {
            ResultFormat::Tsv => columns.join("\t") + "\n",
            ResultFormat::Csv => columns.join(",") + "\n",
            ResultFormat::Kmers => "id\tposition\tkmer\tcount\n".to_owned(),
            ResultFormat::Matrix => format!("id\t{}\n", self.index.sample_names().join("\t")),
            ResultFormat::Jsonl | ResultFormat::Fasta | ResultFormat::Packed | ResultFormat::None => String::new(),
        }
    }

    /// Writes the results of one record of a batch that has been tallied.
    pub fn write(
        &self,
        batch: &RecordBatch<'_>,
        record: usize,
        scanner: &mut Scanner<'a>,
        lister: &mut SampleLister,
        text: &mut RowText<'_>,
    ) -> Result<()> {
        let header = batch.headers.get(record).trim_ascii();
        let sequence = batch.sequences.get(record);
        let out = &mut text.bytes;
        let (id, description) =
            header.split_at(header.iter().position(u8::is_ascii_whitespace).unwrap_or(header.len()));
        match self.format {
            ResultFormat::Tsv => {
                out.extend_from_slice(&printable(id));
                self.results(batch, record, lister, ["\t"; 6], out);
            }
            ResultFormat::Csv => {
                csv_cell(id, out);
                self.results(batch, record, lister, [","; 6], out);
            }
            ResultFormat::Jsonl => {
                out.extend_from_slice(b"{\"id\":");
                json_string(id, out);
                self.results(batch, record, lister, JSON_KEYS, out);
                if self.detail {
                    out.extend_from_slice(b",\"counts\":[");
                    self.positions(sequence, scanner, text, &|position, count, out| {
                        out.extend((position > 0).then_some(b','));
                        count.map(|count| integer(count, out)).unwrap_or_else(|| out.extend_from_slice(b"null"));
                    })?;
                    text.bytes.push(b']');
                }
                text.bytes.push(b'}');
            }
            ResultFormat::Fasta => {
                out.push(b'>');
                out.extend_from_slice(&printable(id));
                let mut keys = JSON_KEYS;
                keys[0] = " {\"length\":";
                self.results(batch, record, lister, keys, out);
                if !description.is_empty() {
                    out.extend_from_slice(b",\"description\":");
                    json_string(description.trim_ascii(), out);
                }
                out.extend_from_slice(b"}\n");
                for part in sequence.chunks(TEXT_BYTES) {
                    text.bytes.extend_from_slice(part);
                    text.hand_on_if_long()?;
                }
            }
            ResultFormat::Matrix => {
                out.extend_from_slice(&printable(id));
                self.fractions(batch, record, lister, out);
            }
            ResultFormat::Packed => {
                let tally = self.whole_tally(batch, record, lister);
                super::packed::pack(id, sequence.len(), tally, &lister.listed, out);
                return text.hand_on_if_long();
            }
            ResultFormat::None => return Ok(()),
            ResultFormat::Kmers => {
                let id = printable(id);
                let k = self.index.params.scheme.k() as usize;
                return self.positions(sequence, scanner, text, &|position, count, out| {
                    let Some(count) = count else { return };
                    out.extend_from_slice(&id);
                    out.push(b'\t');
                    integer(position as u64, out);
                    out.push(b'\t');
                    // In upper case, and with U, the letter after T, as T.
                    out.extend(sequence[position..][..k].iter().map(|letter| (letter & !0x20).min(b'T')));
                    out.push(b'\t');
                    integer(count, out);
                    out.push(b'\n');
                });
            }
        }
        text.bytes.push(b'\n');
        text.hand_on_if_long()
    }

    /// A record's tally with the counts of all samples, which `lister` then has in order.
    #[inline(always)]
    fn whole_tally(&self, batch: &RecordBatch<'_>, record: usize, lister: &mut SampleLister) -> Tally {
        let mut tally = batch.tallies[record];
        if !self.names.is_empty() {
            tally.sum += list_samples(batch, record, lister);
            lister.sort_by_hits();
        }
        tally
    }

    /// Writes each result after its entry of `before`.
    #[inline(always)]
    fn results(
        &self,
        batch: &RecordBatch<'_>,
        record: usize,
        lister: &mut SampleLister,
        before: Separators,
        out: &mut Vec<u8>,
    ) {
        let tally = self.whole_tally(batch, record, lister);
        for (before, value) in
            before.into_iter().zip([batch.sequences.range(record).len() as u64, tally.kmers, tally.hits])
        {
            out.extend_from_slice(before.as_bytes());
            integer(value, out);
        }
        out.extend_from_slice(before[3].as_bytes());
        quotient::<6>(tally.hits.into(), tally.kmers, out);
        out.extend_from_slice(before[4].as_bytes());
        quotient::<4>(tally.sum, tally.hits, out);
        if self.names.is_empty() {
            return;
        }
        out.extend_from_slice(before[5].as_bytes());
        let start = out.len();
        for (place, hits) in lister.listed.iter().enumerate() {
            out.extend((place > 0).then_some(b','));
            out.extend_from_slice(&self.names[hits.sample as usize]);
            out.push(b':');
            integer(hits.hits, out);
        }
        match self.format {
            ResultFormat::Csv => csv_cell(&out.split_off(start), out),
            ResultFormat::Jsonl | ResultFormat::Fasta => out.push(b'}'),
            _ => {}
        }
    }

    /// Writes a cell for each sample. One that is not within the bounds has 0.
    fn fractions(&self, batch: &RecordBatch<'_>, record: usize, lister: &mut SampleLister, out: &mut Vec<u8>) {
        let tally = batch.tallies[record];
        if self.names.is_empty() {
            lister.list_lone(tally.hits, tally.kmers);
        } else {
            list_samples(batch, record, lister);
            lister.listed.sort_unstable_by_key(|hits| hits.sample);
        }
        let mut listed = lister.listed.iter().peekable();
        for sample in 0..self.index.samples.len() as u32 {
            out.push(b'\t');
            match listed.next_if(|hits| hits.sample == sample) {
                Some(&SampleHits { hits, .. }) => quotient::<6>(hits.into(), tally.kmers, out),
                None => out.extend_from_slice(b"0.000000"),
            }
        }
    }

    /// Has `spell` write each position of a sequence. A long one is shared among the threads, a few pages at a time.
    fn positions(
        &self,
        sequence: &[u8],
        scanner: &mut Scanner<'a>,
        text: &mut RowText<'_>,
        spell: &SpellPosition<'_>,
    ) -> Result<()> {
        let write = |page: Range<usize>, scanner: &mut Scanner<'a>, out: &mut Vec<u8>| {
            let mut counts = vec![None; page.len()];
            scanner.counts(sequence, page.clone(), &mut counts)?;
            page.zip(counts).for_each(|(position, count)| spell(position, count, out));
            Ok::<_, crate::Error>(())
        };
        let all = 0..sequence.len().saturating_sub(self.index.params.scheme.k() as usize - 1);
        if all.len() <= scanner::PAGE_KMERS {
            return write(all, scanner, &mut text.bytes).and_then(|()| text.hand_on_if_long());
        }
        let pages: Vec<_> = scanner::pages(all).collect();
        for round in pages.chunks(self.spread.threads()) {
            let parts = self.spread.map(round.to_vec(), |page| {
                let mut out = Vec::new();
                write(page, &mut Scanner::new(self.index), &mut out).map(|()| out)
            });
            text.hand_on()?;
            parts.into_iter().try_for_each(|part| (text.emit)(part?))?;
        }
        Ok(())
    }
}

/// Has `lister` list the samples of a record, and returns the counts that its tally lacks.
#[inline(never)]
fn list_samples(batch: &RecordBatch<'_>, record: usize, lister: &mut SampleLister) -> u128 {
    bitwise!(
        #[inline(always)]
        || lister.list(&batch.samples, record as u32, batch.tallies[record].kmers),
    )
}
