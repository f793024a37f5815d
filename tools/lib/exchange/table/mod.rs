//! Reads tables as counters, R, pandas and spreadsheets write them.
//!
//! [`Text`] has already undone compression, byte-order marks and UTF-16. A [`Table`] guesses the separator from the
//! first rows, and the csv crate then splits the cells. What the columns mean is left to the caller, who can look at
//! the first rows with [`Table::first_rows`] before reading them.

mod lines;
mod number;
mod row;

use crate::error::Context;
use crate::seqio::Text;
use crate::{Error, Result};
pub use lines::Contents;
use lines::{Lines, announced_separator};
pub use number::{NumberFault, is_number, plain_digits};
pub use row::{Row, is_row_label, numbers_the_rows, plain_name};
use std::collections::VecDeque;
use std::io::BufRead;

/// The separator is guessed from this much text, which is what [`Text`] buffers anyway.
const SAMPLE_BYTES: usize = 64 << 10;
/// Enough rows to get past a title and a header, and to see what each column holds.
const SAMPLE_ROWS: usize = 40;
/// The separators to try, the likeliest first. A line that lacks the table's separator is split at its blanks.
const SEPARATORS: [u8; 4] = *b"\t;,|";

/// What to warn of when [`Table::lacks_last_line_end`].
pub const NO_LAST_LINE_END: &str = "the last line has no line end, so the file may be cut short; it is read as it is";

/// The first bytes of files that hold a table but are not text, and what to say of each.
const NOT_TEXT: [(&[u8], &str); 4] = [
    (b"PK\x03\x04", "this is a spreadsheet or a zip archive; save the table as CSV, or unpack it"),
    (b"\xd0\xcf\x11\xe0", "this is an Excel workbook; save the table as CSV"),
    (b"PAR1\x15", "this is a Parquet file; write the table as CSV"),
    (b"X\n\0\0\0", "this is a saved R object; write the table with `write.csv`"),
];

/// The rows of a table. Errors name the line, and leave the file's name to the caller.
pub struct Table<R = Text> {
    csv: csv::Reader<Lines<R>>,
    separator: u8,
    /// Rows that have been looked at but not yet read.
    waiting: VecDeque<Row>,
}

impl Table {
    /// Starts to read `text`.
    pub fn open(text: Text, contents: Contents) -> Result<Self> {
        let is_value = |cell: &[u8]| is_number(cell) || cell.iter().all(|letter| b"ACGTUNacgtun".contains(letter));
        Self::open_with_values(text, contents, is_value)
    }

    /// As [`Table::open`], for a table whose separator shows by cells other than numbers and bases.
    pub fn open_with_values(mut text: Text, contents: Contents, is_value: fn(&[u8]) -> bool) -> Result<Self> {
        let sample = text.peek(SAMPLE_BYTES)?;
        if let Some((_, message)) = NOT_TEXT.iter().find(|(start, _)| sample.starts_with(start)) {
            return Err(Error::failure(*message).at(text.name()));
        }
        let separator = guess_separator(sample, contents, is_value);
        Ok(Self::with_separator(text, separator, contents))
    }
}

impl<R: BufRead> Table<R> {
    fn with_separator(text: R, separator: u8, contents: Contents) -> Self {
        let csv = csv::ReaderBuilder::new()
            .delimiter(separator)
            .terminator(csv::Terminator::Any(b'\n'))
            .has_headers(false)
            .flexible(true)
            .from_reader(Lines::new(text, separator, contents));
        Self { csv, separator, waiting: VecDeque::new() }
    }

    /// The byte between two cells.
    pub fn separator(&self) -> u8 {
        self.separator
    }

    /// The first rows, which are left to be read.
    pub fn first_rows(&mut self) -> Result<Vec<&Row>> {
        let mut row = Row::default();
        while self.waiting.len() < SAMPLE_ROWS && self.parse(&mut row)? {
            self.waiting.push_back(row.clone());
        }
        Ok(self.waiting.iter().collect())
    }

    /// Reads the next row that holds something. Returns false at the end.
    pub fn read(&mut self, row: &mut Row) -> Result<bool> {
        match self.waiting.pop_front() {
            Some(waiting) => *row = waiting,
            None => return self.parse(row),
        }
        Ok(true)
    }

    /// A short cut for the huge, plain tables of the counters. It offers `take` the next lines as they stand, until it
    /// declines one. It may stop sooner, and the caller goes on with [`Table::read`].
    #[inline]
    pub fn take_lines_while(&mut self, take: impl FnMut(&[u8]) -> bool) -> Result<()> {
        if !self.waiting.is_empty() {
            return Ok(());
        }
        let taken = self.csv.get_mut().take_while(take);
        taken.at(format_args!("line {}", self.next_line()))
    }

    /// The number of the line after all that have been looked at.
    pub fn next_line(&self) -> u64 {
        self.csv.get_ref().lines_read + 1
    }

    /// Whether the text has ended in a row with no line end, as a file that was cut short does.
    pub fn lacks_last_line_end(&self) -> bool {
        self.csv.get_ref().lacks_last_line_end
    }

    fn parse(&mut self, row: &mut Row) -> Result<bool> {
        row.separator = self.separator;
        loop {
            self.csv.get_mut().start_row();
            let found = self.csv.read_byte_record(&mut row.record);
            row.line = self.csv.get_ref().row_line;
            let found = found.map_err(|error| match error.into_kind() {
                csv::ErrorKind::Io(error) => Error::from(error),
                other => Error::failure(format!("the row cannot be split into cells ({other:?})")),
            });
            if !found.at(format_args!("line {}", row.line))? {
                return Ok(false);
            }
            if row.width() > 0 {
                return Ok(true);
            }
        }
    }
}

/// The separator that the text names, or else the one that splits its first rows best.
fn guess_separator(sample: &[u8], contents: Contents, is_value: fn(&[u8]) -> bool) -> u8 {
    let first_line = sample.split(|byte| b"\r\n".contains(byte)).next().unwrap_or_default();
    announced_separator(first_line).unwrap_or_else(|| {
        let present = SEPARATORS.into_iter().filter(|separator| *separator == b'\t' || sample.contains(separator));
        let scored = present.map(|separator| (separator, fit(sample, separator, contents, is_value)));
        // Of equals, `max_by` gives the last.
        scored.rev().max_by(|a, b| a.1.total_cmp(&b.1)).map_or(b'\t', |(separator, _)| separator)
    })
}

/// How well `separator` splits the first rows: the share of cells that are values, summed over the rows.
fn fit(sample: &[u8], separator: u8, contents: Contents, is_value: fn(&[u8]) -> bool) -> f64 {
    /// Decides where no row has values, as when a long header fills the sample.
    const SCORE_PER_SEPARATOR: f64 = 1e-9;
    let mut table = Table::with_separator(sample, separator, contents);
    let mut row = Row::default();
    let mut score = 0.0;
    for _ in 0..SAMPLE_ROWS {
        // The sample may end anywhere, and real faults are reported when the table is read.
        if !table.read(&mut row).unwrap_or(false) {
            break;
        }
        if row.record.len() > 1 {
            score +=
                row.filled_cells().filter(|cell| is_value(cell)).count() as f64 / row.filled_cells().count() as f64;
        }
    }
    score + SCORE_PER_SEPARATOR * memchr::memchr_iter(separator, sample).count() as f64
}
