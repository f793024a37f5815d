//! One thread's work on a chunk: tally its records, check its mates, write its rows and sort its reads.

use super::batch::RecordBatch;
use super::budget::grouped_bytes;
use super::decider::Decider;
use super::mates::PairName;
use super::outputs::{Encoding, OutputBytes};
use super::pairing::Pairing;
use super::part::RowRuns;
use super::reads::Reads;
use super::rows::{ResultFormat, RowText, RowWriter};
use super::samples::SampleLister;
use super::settings::Query;
use super::tally::Tally;
use crate::index::scanner::Scanner;
use crate::runtime::{Spread, notice};
use crate::seqio::{BamRecord, Mate, first_word};
use crate::{Error, Result};

/// A usual row of the table, by which its buffer is sized.
const ROW_BYTES: usize = 64;

type Emit<'a> = dyn FnMut(OutputBytes) -> Result<()> + 'a;

/// What one thread, or all, have seen.
#[derive(Clone, Copy, Default)]
pub struct QueryTotals {
    /// The sum over all k-mers that were looked up.
    pub tally: Tally,
    /// The number of records.
    pub sequences: u64,
    /// The records that matched, or whose mate did.
    pub kept: u64,
}

impl std::iter::Sum for QueryTotals {
    fn sum<I: Iterator<Item = Self>>(parts: I) -> Self {
        let mut totals = Self::default();
        for part in parts {
            totals.tally.add(part.tally);
            totals.sequences += part.sequences;
            totals.kept += part.kept;
        }
        totals
    }
}

/// Where a record lies among the chunks of [`Reads`].
#[derive(Clone, Copy)]
struct RecordPlace {
    /// 1 for the second of two files, and otherwise 0.
    file: usize,
    record: usize,
}

impl RecordPlace {
    /// What the record has beyond its text, if it came from BAM.
    fn bam_record(self, reads: &Reads) -> Option<&BamRecord> {
        reads.chunks[self.file].bam_records().get(self.record)
    }

    /// Which mate BAM's flags say it is.
    fn mate(self, reads: &Reads) -> Option<Mate> {
        self.bam_record(reads)?.mate
    }
}

/// One thread's state, which it keeps from chunk to chunk.
pub struct QueryWorker<'a> {
    query: &'a Query,
    rows: &'a RowWriter<'a>,
    spread: Spread,
    chunk_bytes: usize,
    scanner: Scanner<'a>,
    runs: RowRuns<'a>,
    /// A batch for each file that is being read.
    batches: [RecordBatch<'a>; 2],
    lister: SampleLister,
    decider: Decider<'a>,
    /// Whether each read in hand matches, or each pair.
    verdicts: Vec<bool>,
    /// What it has seen so far.
    pub totals: QueryTotals,
}

impl<'a> QueryWorker<'a> {
    /// With `spread`, a long record is shared among all threads.
    pub fn new(query: &'a Query, rows: &'a RowWriter<'a>, spread: Spread, chunk_bytes: usize) -> Self {
        Self {
            query,
            rows,
            spread,
            chunk_bytes,
            scanner: Scanner::grouping(&query.index, grouped_bytes(chunk_bytes)),
            runs: RowRuns::default(),
            batches: [chunk_bytes; 2].map(RecordBatch::new),
            lister: SampleLister::new(query.index.samples.len(), query.sample_bounds),
            decider: Decider::new(chunk_bytes),
            verdicts: Vec::new(),
            totals: QueryTotals::default(),
        }
    }

    /// Gives `emit` all that the outputs are to have of `reads`.
    pub fn work(&mut self, reads: &Reads, emit: &mut Emit<'_>) -> Result<()> {
        let batches = &mut self.batches[..self.query.pairing.files()];
        for (batch, chunk) in batches.iter_mut().zip(&reads.chunks) {
            batch.load(chunk)?;
            self.totals.sequences += batch.records() as u64;
        }
        if self.query.format == ResultFormat::None && self.decider.takes(self.query, batches) {
            self.totals.tally.add(self.decider.decide(self.query, batches, &mut self.scanner, &mut self.verdicts)?);
        } else {
            self.tally()?;
        }
        if self.query.pairing != Pairing::Single {
            self.check_mates(reads)?;
        }
        if self.query.table.is_some() {
            self.write_rows(emit)?;
        }
        if self.query.filter.is_on() {
            self.sort_reads(reads, emit)?;
        }
        Ok(())
    }

    /// Looks up every k-mer of the records in hand.
    fn tally(&mut self) -> Result<()> {
        for batch in &mut self.batches[..self.query.pairing.files()] {
            let runs = self.query.table.is_some().then_some(&mut self.runs);
            batch.tally(&self.query.index, &mut self.scanner, runs, self.spread)?;
            batch.tallies.iter().for_each(|&tally| self.totals.tally.add(tally));
        }
        let filter = &self.query.filter;
        let mates = self.query.pairing.mates();
        self.verdicts.clear();
        for first in (0..self.records()).step_by(mates).take_while(|_| filter.is_on()) {
            let mut places = (first..first + mates).map(|number| self.place(number));
            let passed = places.any(|place| filter.passes(self.batches[place.file].tallies[place.record]));
            self.verdicts.push(passed);
        }
        Ok(())
    }

    /// Gives back the room that a long record took.
    pub fn free_batches(&mut self) {
        self.batches = [self.chunk_bytes; 2].map(RecordBatch::new);
    }

    /// The records in hand, of both files together.
    fn records(&self) -> usize {
        self.query.pairing.files() * self.batches[0].records()
    }

    /// Finds a record by its number in the order of the table, in which mates are side by side.
    fn place(&self, number: usize) -> RecordPlace {
        match self.query.pairing {
            Pairing::Files => RecordPlace { file: number % 2, record: number / 2 },
            Pairing::Single | Pairing::Interleaved => RecordPlace { file: 0, record: number },
        }
    }

    fn id(&self, place: RecordPlace) -> &[u8] {
        first_word(self.batches[place.file].headers.get(place.record))
    }

    /// Whether the flags of the pair that starts at record `number` say that its second mate comes first.
    fn is_reversed(&self, reads: &Reads, number: usize) -> bool {
        self.place(number).mate(reads) == Some(Mate::Second) || self.place(number + 1).mate(reads) == Some(Mate::First)
    }

    fn check_mates(&self, reads: &Reads) -> Result<()> {
        let mut name_before = None;
        for number in (0..self.records()).step_by(2) {
            let reversed = usize::from(self.is_reversed(reads, number));
            let first = self.place(number + reversed);
            let second = self.place(number + 1 - reversed);
            if self.query.checks_names {
                let name = PairName::of(self.id(first), self.id(second));
                let counts_on = name.zip(name_before).is_some_and(|(name, before)| name.counts_on_from(&before));
                if name.is_none() || counts_on {
                    return Err(self.out_of_step(
                        reads,
                        number,
                        "",
                        "if they are mates after all, add --no-name-check",
                    ));
                }
                name_before = name;
            }
            if first.mate(reads).is_some() && first.mate(reads) == second.mate(reads) {
                let cure = "check that the inputs hold both mates";
                return Err(self.out_of_step(reads, number, " and has the same mate flag", cure));
            }
        }
        Ok(())
    }

    /// The error for the pair that starts at record `number`. `more` goes on about the second record.
    fn out_of_step(&self, reads: &Reads, number: usize, more: &str, cure: &str) -> Error {
        let first = self.place(number);
        let error = Error::failure(format!(
            "record {} is \"{}\" but its mate is \"{}\"{more}, so the pairs are out of step",
            reads.chunks[0].records_before() + first.record as u64 + 1,
            self.id(first).escape_ascii(),
            self.id(self.place(number + 1)).escape_ascii(),
        ));
        error
            .with_cure(reads.bam_cure(self.query.pairing).as_deref().unwrap_or(cure))
            .at(&self.query.inputs[reads.input])
    }

    fn write_rows(&mut self, emit: &mut Emit<'_>) -> Result<()> {
        let place = self.query.table_place();
        let mut text = RowText {
            bytes: Vec::with_capacity(ROW_BYTES * self.records()),
            emit: &mut |bytes| emit(OutputBytes { place, bytes }),
        };
        for number in 0..self.records() {
            let RecordPlace { file, record } = self.place(number);
            self.rows.write(&self.batches[file], record, &mut self.scanner, &mut self.lister, &mut text)?;
        }
        text.hand_on()
    }

    /// An empty buffer for each file of reads, with room for the text that goes there.
    fn buffers_for_reads(&self, texts: &[Vec<&[u8]>; 2]) -> Vec<Vec<u8>> {
        let filter = &self.query.filter;
        let mates = self.query.pairing.mates();
        let mut bytes = vec![0; filter.files().count()];
        for (first, &passed) in (0..).step_by(mates).zip(&self.verdicts) {
            for mate in 0..mates {
                let Some(output) = filter.file(passed, mate) else { continue };
                let place = self.place(first + mate);
                bytes[output] += texts[place.file][place.record].len();
            }
        }
        bytes.into_iter().map(Vec::with_capacity).collect()
    }

    fn sort_reads(&mut self, reads: &Reads, emit: &mut Emit<'_>) -> Result<()> {
        let filter = &self.query.filter;
        let mates = self.query.pairing.mates();
        let texts = reads.chunks.each_ref().map(|chunk| chunk.texts().collect::<Vec<_>>());
        let encodings: Vec<_> = filter.files().map(|path| Encoding::of(path)).collect();
        let mut sorted = self.buffers_for_reads(&texts);
        let mut file_that_lost_tags = None;
        for (first, &passed) in (0..).step_by(mates).zip(&self.verdicts) {
            self.totals.kept += u64::from(passed) * mates as u64;
            let is_reversed = mates == 2 && self.is_reversed(reads, first);
            let parts_mates = filter.parts_mates(passed);
            for mate in 0..mates {
                let Some(output) = filter.file(passed, mate) else { continue };
                let is_bam = encodings[output] == Encoding::Bam;
                // One BAM file for both mates keeps their order, as its header may promise.
                let swaps = is_reversed && (parts_mates || !is_bam);
                let place = self.place(first + if swaps { 1 - mate } else { mate });
                let text = texts[place.file][place.record];
                match place.bam_record(reads) {
                    None => sorted[output].extend_from_slice(text),
                    Some(record) if is_bam => sorted[output].extend_from_slice(&record.stored),
                    Some(record) => {
                        write_fastq(text, record.mate.filter(|_| !parts_mates), &mut sorted[output]);
                        file_that_lost_tags = file_that_lost_tags.or(record.has_tags.then_some(place.file));
                    }
                }
            }
        }
        if let Some(file) = file_that_lost_tags {
            notice::warn_once(
                "BAM tags",
                format_args!(
                    "{}: its reads are written as FASTQ, which drops their tags, such as read groups and methylation \
                     calls; to keep them, name an output that ends in .bam",
                    self.query.inputs[reads.input + file]
                ),
            );
        }
        for (place, (records, encoding)) in sorted.into_iter().zip(encodings).enumerate() {
            if !records.is_empty() {
                emit(OutputBytes { place, bytes: encoding.encode(records)? })?;
            }
        }
        Ok(())
    }
}

/// Writes a read from BAM, whose mates share a name, with `/1` or `/2` after that name, as `samtools fastq` does.
fn write_fastq(text: &[u8], mate: Option<Mate>, out: &mut Vec<u8>) {
    let (header, rest) = text.split_at(memchr::memchr(b'\n', text).unwrap_or(text.len()));
    let suffix: &[u8] = match mate {
        Some(Mate::First) => b"/1",
        Some(Mate::Second) => b"/2",
        None => b"",
    };
    out.extend_from_slice(header.strip_suffix(suffix).unwrap_or(header));
    out.extend_from_slice(suffix);
    out.extend_from_slice(rest);
}
