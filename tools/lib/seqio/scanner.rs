//! The grammar of FASTA and FASTQ, as a state machine that takes text in portions of any size.
//!
//! CR and LF each end a line and blank lines mean nothing, so every convention of line ends reads alike. A quality is
//! over when it is as long as its sequence, so a `@` or `+` at its start is never mistaken for anything else.

use super::kernel::{self, ByteSet, Kernel, KernelJob, is_line_end, is_white};
use super::unicode::UTF8_MARK;
use crate::kmer::simd::Simd;
use crate::{Error, Result};
use std::ops::{AddAssign, Range};

/// The bytes of a sequence that need no second look. The letters left out are amino acids and no IUPAC nucleotides.
const ORDINARY: ByteSet = ByteSet::text_without(b">@+;#EFIJLOPQZefijlopqz");

/// How much of a header is kept, for messages and to check a `+` line against.
const KEPT_BYTES: usize = 200;

/// How much of an id a message shows.
const SHOWN_ID_BYTES: usize = 60;

/// The letters that no nucleotide has, of which this many in one record can prove it to be protein.
const AMINO_ACIDS_IN_A_RECORD: u64 = 10;
/// The same for a whole file, since peptides are too short to be told one by one.
const AMINO_ACIDS_IN_A_FILE: u64 = 3;

/// How much has been read.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Totals {
    /// Records of any length, even empty ones.
    pub records: u64,
    /// Letters of any kind, without white space.
    pub bases: u64,
}

impl AddAssign for Totals {
    fn add_assign(&mut self, other: Self) {
        self.records += other.records;
        self.bases += other.bases;
    }
}

/// Takes what the scanner finds. Positions are within the portion of text being scanned.
pub(super) trait RecordSink {
    /// A record starts with the `>` or `@` at `at`.
    fn record(&mut self, at: usize);

    /// `text[range]` is more of its sequence: `letters` letters, and the rest white space.
    fn letters(&mut self, kernel: impl Kernel, text: &[u8], range: Range<usize>, letters: usize);

    /// These are the quality characters of its next letters. A faulty record may have too many.
    #[inline(always)]
    fn qualities(&mut self, _characters: &[u8]) {}
}

#[derive(Clone, Copy, PartialEq)]
enum State {
    Between,
    /// This many bytes into a byte-order mark, which `cat` leaves in the middle of its output.
    Mark(usize),
    Comment,
    Header,
    Sequence,
    Plus,
    Quality,
}

/// The record being read.
#[derive(Default)]
struct Current {
    is_fastq: bool,
    letters: u64,
    amino_acids: u64,
    /// Those of the `amino_acids` that are `I`, which in a primer is inosine.
    inosines: u64,
    /// The value of `letters` just after an `L` that starts a line.
    after_initial_l: Option<u64>,
    qualities: u64,
    /// White space after the last quality, which counts only if more follow on the same line.
    blanks: u64,
    quality_is_wrapped: bool,
}

/// Checks one input's text, and tells a [`RecordSink`] where its records and their letters are.
pub(super) struct TextScanner {
    simd: Simd,
    state: State,
    /// The last byte of the portion before.
    previous: u8,
    current: Current,
    header: Vec<u8>,
    plus: Vec<u8>,
    totals: Totals,
    amino_acids: u64,
}

impl TextScanner {
    pub fn new(simd: Simd) -> Self {
        Self {
            simd,
            state: State::Between,
            previous: b'\n',
            current: Current::default(),
            header: Vec::new(),
            plus: Vec::new(),
            totals: Totals::default(),
            amino_acids: 0,
        }
    }

    pub fn totals(&self) -> Totals {
        self.totals
    }

    /// Scans the next portion of the text.
    pub fn scan(&mut self, text: &[u8], sink: &mut impl RecordSink) -> Result<()> {
        struct Scan<'a, S>(&'a mut TextScanner, &'a [u8], &'a mut S);
        impl<S: RecordSink> KernelJob for Scan<'_, S> {
            type Output = Result<()>;
            #[inline(always)]
            fn run(self, kernel: impl Kernel) -> Result<()> {
                self.0.scan_with(kernel, self.1, self.2)
            }
        }
        kernel::dispatch(self.simd, Scan(self, text, sink)).map_err(|error| self.locate(error))
    }

    /// Passes text in which [`plain_letters`] found `count` letters and which ends with `last_byte`. Returns false, and
    /// does nothing, unless the scanner is in the sequence of a FASTA record.
    pub fn adopt_letters(&mut self, count: usize, last_byte: u8) -> bool {
        let fits = self.is_in_fasta_sequence();
        if fits {
            self.current.letters += count as u64;
            self.totals.bases += count as u64;
            self.previous = last_byte;
        }
        fits
    }

    /// Passes text that a new scanner has read without fault, and that has a `>` or `@` at the start of its first line.
    /// Returns false, and does nothing, unless a record starts there.
    pub fn adopt_records(&mut self, mut later: Self) -> Result<bool> {
        if self.is_in_fasta_sequence() {
            self.end_record().map_err(|error| self.locate(error))?;
        } else if self.state != State::Between {
            return Ok(false);
        }
        later.totals += self.totals;
        later.amino_acids += self.amino_acids;
        *self = later;
        Ok(true)
    }

    fn is_in_fasta_sequence(&self) -> bool {
        self.state == State::Sequence && !self.current.is_fastq
    }

    /// Checks that the text may end here.
    pub fn finish(&mut self) -> Result<()> {
        let whole = match self.state {
            State::Between | State::Comment => true,
            State::Header | State::Sequence => !self.current.is_fastq,
            State::Mark(_) | State::Plus => false,
            State::Quality => self.current.qualities >= self.current.letters,
        };
        let result = match self.state {
            State::Quality if whole => self.check_quality(),
            _ if whole => Ok(()),
            _ => Err(Error::failure("the file is cut short in the middle of the record; copy or download it again")),
        };
        result.and_then(|()| self.end_record()).map_err(|error| self.locate(error))?;
        refuse_protein(self.amino_acids, self.totals.bases, AMINO_ACIDS_IN_A_FILE)
            .map_err(|error| error.at("from record 1 on"))
    }

    /// Puts the record that is being read in front of `error`.
    pub fn locate(&self, error: Error) -> Error {
        match (self.totals.records, first_word(&self.header)) {
            (0, _) => error.at("record 1"),
            (number, []) => error.at(format_args!("record {number}")),
            (number, id) => {
                error.at(format_args!("record {number} ({})", id[..id.len().min(SHOWN_ID_BYTES)].escape_ascii()))
            }
        }
    }

    #[inline(always)]
    fn scan_with(&mut self, kernel: impl Kernel, text: &[u8], sink: &mut impl RecordSink) -> Result<()> {
        let mut at = 0;
        while at < text.len() {
            at = match self.state {
                State::Between => {
                    let at = self.plain_reads(kernel, text, at, sink);
                    if at == text.len() {
                        break;
                    }
                    self.between(text[at], at, sink)?;
                    at + 1
                }
                State::Mark(seen) => {
                    if text[at] != UTF8_MARK[seen] {
                        return Err(not_sequence(UTF8_MARK[0]));
                    }
                    self.state = if seen + 1 == UTF8_MARK.len() { State::Between } else { State::Mark(seen + 1) };
                    at + 1
                }
                State::Sequence => {
                    let (end, letters) = kernel.run_of(&ORDINARY, text, at);
                    self.take_letters(kernel, text, at..end, letters, sink);
                    if end == text.len() {
                        break;
                    }
                    let starts_line = is_line_end(if end == 0 { self.previous } else { text[end - 1] });
                    if self.is_letter(text[end], starts_line)? {
                        self.take_letters(kernel, text, end..end + 1, 1, sink);
                    }
                    // What ends a record is read again, as the start of the next.
                    end + usize::from(self.state != State::Between)
                }
                State::Comment | State::Header | State::Plus | State::Quality => {
                    let end = kernel.line_end(text, at);
                    self.take_line(&text[at..end], sink);
                    if end < text.len() {
                        self.end_line()?;
                    }
                    end + 1
                }
            };
        }
        self.previous = text.last().copied().unwrap_or(self.previous);
        Ok(())
    }

    /// The short cut for nearly all reads: takes whole four-line records, and stops at anything else.
    #[inline(always)]
    fn plain_reads(&mut self, kernel: impl Kernel, text: &[u8], mut at: usize, sink: &mut impl RecordSink) -> usize {
        let mut last = None;
        while let Some(PlainRead { sequence, quality, next }) = plain_read(kernel, text, at) {
            self.totals += Totals { records: 1, bases: sequence.len() as u64 };
            last = Some(at + 1..sequence.start);
            sink.record(at);
            sink.letters(kernel, text, sequence.clone(), sequence.len());
            sink.qualities(text.get(quality).unwrap_or_default());
            at = next;
        }
        if let Some(header) = last {
            self.header.clear();
            keep(&mut self.header, &text[header]);
        }
        at
    }

    #[inline(always)]
    fn take_letters(
        &mut self,
        kernel: impl Kernel,
        text: &[u8],
        range: Range<usize>,
        count: usize,
        sink: &mut impl RecordSink,
    ) {
        if count > 0 {
            self.current.letters += count as u64;
            self.totals.bases += count as u64;
            sink.letters(kernel, text, range, count);
        }
    }

    #[inline(always)]
    fn between(&mut self, byte: u8, at: usize, sink: &mut impl RecordSink) -> Result<()> {
        match byte {
            b'>' | b'@' => {
                self.totals.records += 1;
                self.current = Current { is_fastq: byte == b'@', ..Current::default() };
                self.header.clear();
                self.state = State::Header;
                sink.record(at);
            }
            b';' | b'#' if self.totals.records == 0 => self.state = State::Comment,
            _ if byte == UTF8_MARK[0] => self.state = State::Mark(1),
            _ if is_white(byte) => {}
            _ => {
                let place = if self.totals.records == 0 { "it starts with" } else { "it is followed by" };
                return Err(Error::failure(format!("{place} '{}' where a header should be", byte.escape_ascii())));
            }
        }
        Ok(())
    }

    /// Deals with a byte of a sequence that is not [`ORDINARY`], and tells whether it is a letter after all.
    fn is_letter(&mut self, byte: u8, starts_line: bool) -> Result<bool> {
        let current = &mut self.current;
        match (byte, starts_line, current.is_fastq) {
            (b'+', true, true) => {
                self.plus.clear();
                self.state = State::Plus;
            }
            (b'+', true, false) => return Err(Error::failure("it has FASTQ's + line, but its header starts with >")),
            (b'>' | b'@', true, true) => return Err(Error::failure("the next header comes before its + line")),
            // In the middle of a line, a header is what `cat` makes of a file with no final line end.
            (b'>' | 0xef, _, false) | (b'@', true, false) => self.end_record()?,
            (b';' | b'#', true, false) => self.state = State::Comment,
            (b'O', _, _) if current.after_initial_l == Some(current.letters) => {
                return Err(Error::failure("a GenBank record follows it; give files of different formats separately"));
            }
            (b'!'..=b'~', _, _) => {
                current.amino_acids += u64::from(byte.is_ascii_alphabetic());
                current.inosines += u64::from(byte.eq_ignore_ascii_case(&b'I'));
                current.after_initial_l = (byte == b'L' && starts_line).then_some(current.letters + 1);
                return Ok(true);
            }
            _ => return Err(not_sequence(byte)),
        }
        Ok(false)
    }

    #[inline(always)]
    fn take_line(&mut self, portion: &[u8], sink: &mut impl RecordSink) {
        match self.state {
            State::Header => keep(&mut self.header, portion),
            State::Plus => keep(&mut self.plus, portion),
            State::Quality => {
                let current = &mut self.current;
                let blanks = portion.iter().rev().take_while(|&&byte| is_white(byte)).count();
                if blanks < portion.len() {
                    (0..current.blanks).for_each(|_| sink.qualities(b" "));
                    sink.qualities(&portion[..portion.len() - blanks]);
                    current.qualities += std::mem::take(&mut current.blanks) + (portion.len() - blanks) as u64;
                }
                current.blanks += blanks as u64;
            }
            _ => {}
        }
    }

    #[inline(always)]
    fn end_line(&mut self) -> Result<()> {
        match self.state {
            State::Comment if self.totals.records == 0 => self.state = State::Between,
            State::Plus if !repeats_header(&self.plus, &self.header) => {
                return Err(Error::failure("its + line names another record"));
            }
            State::Plus | State::Quality if self.current.qualities >= self.current.letters => {
                self.check_quality()?;
                self.end_record()?;
            }
            State::Plus => self.state = State::Quality,
            State::Quality => {
                self.current.blanks = 0;
                self.current.quality_is_wrapped = self.current.qualities > 0;
            }
            _ => self.state = State::Sequence,
        }
        Ok(())
    }

    fn check_quality(&self) -> Result<()> {
        let Current { letters, qualities, quality_is_wrapped, .. } = self.current;
        if qualities == letters {
            return Ok(());
        }
        // A quality that is too short takes in the lines after it, so its own length is not known.
        Err(Error::failure(match quality_is_wrapped {
            true => format!("its quality is not as long as its {letters} bases"),
            false => format!("it has {letters} bases but {qualities} quality characters"),
        }))
    }

    fn end_record(&mut self) -> Result<()> {
        let amino_acids = std::mem::take(&mut self.current.amino_acids);
        let is_primer = amino_acids == std::mem::take(&mut self.current.inosines);
        let amino_acids = if is_primer { 0 } else { amino_acids };
        self.state = State::Between;
        self.amino_acids += amino_acids;
        refuse_protein(amino_acids, self.current.letters, AMINO_ACIDS_IN_A_RECORD)
    }
}

/// Gives `sink` the letters from `start` on that need no second look in a sequence, and returns where they end.
pub(super) fn plain_letters(simd: Simd, text: &[u8], start: usize, sink: &mut impl RecordSink) -> usize {
    struct Run<'a, S>(&'a [u8], usize, &'a mut S);
    impl<S: RecordSink> KernelJob for Run<'_, S> {
        type Output = usize;
        #[inline(always)]
        fn run(self, kernel: impl Kernel) -> usize {
            let Self(text, start, sink) = self;
            let (end, letters) = kernel.run_of(&ORDINARY, text, start);
            sink.letters(kernel, text, start..end, letters);
            end
        }
    }
    kernel::dispatch(simd, Run(text, start, sink))
}

/// Where the parts of a record lie, and where the next record starts.
struct PlainRead {
    sequence: Range<usize>,
    quality: Range<usize>,
    next: usize,
}

/// The whole, faultless four-line record at `at`.
#[inline(always)]
fn plain_read(kernel: impl Kernel, text: &[u8], at: usize) -> Option<PlainRead> {
    let next_line = |end: usize| match text.get(end..)? {
        [b'\n', ..] => Some(end + 1),
        [b'\r', b'\n', ..] => Some(end + 2),
        _ => None,
    };
    if text.get(at) != Some(&b'@') {
        return None;
    }
    let header_end = kernel.line_end(text, at);
    let start = next_line(header_end)?;
    let end = kernel.nucleotides_end(text, start);
    let plus = next_line(end)?;
    let quality = match text.get(plus..)? {
        [b'+', b'\n', ..] => plus + 2,
        [b'+', ..] => {
            let plus_end = kernel.line_end(text, plus);
            let echo = &text[plus + 1..plus_end];
            next_line(plus_end).filter(|_| text[at + 1..header_end].starts_with(echo))?
        }
        _ => return None,
    };
    let quality_end = quality + (end - start);
    if kernel.line_end(text, quality) != quality_end || text[quality_end - 1] <= b' ' {
        return None;
    }
    Some(PlainRead { sequence: start..end, quality: quality..quality_end, next: next_line(quality_end)? })
}

#[inline(always)]
fn keep(kept: &mut Vec<u8>, portion: &[u8]) {
    kept.extend_from_slice(&portion[..portion.len().min(KEPT_BYTES - kept.len())]);
}

/// The id in a header.
pub fn first_word(line: &[u8]) -> &[u8] {
    line.split(|&byte| is_white(byte)).find(|word| !word.is_empty()).unwrap_or_default()
}

/// Tools that add `/1` or a comment to a header often leave the `+` line as it was, so a start of the id will do.
fn repeats_header(plus: &[u8], header: &[u8]) -> bool {
    first_word(header).starts_with(first_word(plus))
}

/// About a third of a protein is letters that no nucleotide has. Half that share, and `least` of them, is proof enough.
fn refuse_protein(amino_acids: u64, letters: u64, least: u64) -> Result<()> {
    if amino_acids >= least && amino_acids * 6 > letters {
        let share = amino_acids * 100 / letters;
        return Err(Error::failure(format!(
            "this is protein or other text, not DNA or RNA: {share}% of the letters are no nucleotide codes"
        )));
    }
    Ok(())
}

fn not_sequence(byte: u8) -> Error {
    Error::failure(format!("its sequence holds the byte {byte:#04x}, so the file is damaged or not plain text"))
}
