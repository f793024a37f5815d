//! Reads a table of primer pairs, as an editor or a spreadsheet saved it.
//!
//! A header is known by its headings for the forward and the reverse primer, and whatever stands above it is a title. A
//! table with no header has the columns of `seqkit amplicon`: a name, the forward primer and the reverse primer.

use super::table::{Contents, Row, Table, plain_name};
use crate::error::Context;
use crate::runtime::Resources;
use crate::runtime::memory::MIB;
use crate::search::pcr::{Primer, PrimerPair};
use crate::seqio::{Input, decompress};
use crate::{Error, Result};
use std::collections::HashMap;
use std::path::Path;

/// Enough for a decoder of what xz and zstd write by default.
const WINDOW_BYTES: u64 = 10 * MIB;

/// The words for each primer in a heading, in the form of [`plain_name`].
const FORWARD_WORDS: [&str; 8] = ["forward", "fwd", "fw", "for", "f", "left", "sense", "direct"];
const REVERSE_WORDS: [&str; 6] = ["reverse", "rev", "rv", "r", "right", "antisense"];
/// What else such a heading may say, as in `Forward primer sequence (5'-3')`.
const FILLER_WORDS: [&str; 6] = ["primer", "oligo", "sequence", "seq", "5to3", "53"];
/// The headings of a pair's name, the likeliest first.
const NAME_HEADINGS: [&str; 14] = [
    "name",
    "pairname",
    "primerpair",
    "pair",
    "primername",
    "primerset",
    "assay",
    "pairid",
    "id",
    "primers",
    "primer",
    "marker",
    "locus",
    "target",
];

/// Shorter cells say nothing of a table's separator, since words such as `Tm` and `bank` are IUPAC codes too.
const TELLING_LETTERS: usize = 8;

const HEADER_CURE: &str = "start the table with the line name,forward,reverse";

/// Where a table has what.
struct Columns {
    name: Option<usize>,
    forward: usize,
    reverse: usize,
}

/// The pairs of the table at `path`, in its order. Their names differ.
pub fn read(path: &Path, resources: &Resources) -> Result<Vec<PrimerPair>> {
    if path.is_dir() {
        return Err(Error::failure("this is a folder; name a table of primers").at(path.display()));
    }
    let input = Input::resolve(&[path.to_owned()], None)?.remove(0);
    let mut text = decompress(&input, WINDOW_BYTES, Default::default())?;
    if text.peek(1)?.starts_with(b">") {
        return Err(Error::failure("this is FASTA, and not a table of pairs").with_cure(HEADER_CURE).at(&input));
    }
    let is_primer = |cell: &[u8]| {
        Primer::parse(&String::from_utf8_lossy(cell)).is_ok_and(|primer| primer.letters().len() >= TELLING_LETTERS)
    };
    let mut table = Table::open_with_values(text, Contents::Counts, is_primer)?;
    pairs(&mut table, &|warning| resources.warn(format_args!("{input}: {warning}"))).at(&input)
}

fn pairs(table: &mut Table, warn: &dyn Fn(String)) -> Result<Vec<PrimerPair>> {
    let first_rows = table.first_rows()?;
    let header_place = first_rows.iter().position(|row| is_header(row));
    let header = header_place.map(|place| first_rows[place].clone());
    let columns = match header_place {
        Some(place) => headed_columns(first_rows[place], &first_rows[place + 1..])?,
        None => bare_columns(&first_rows)?,
    };
    let mut pairs = Vec::new();
    let mut lines_by_word = HashMap::new();
    let mut row = Row::default();
    while table.read(&mut row)? {
        // Tables that were joined repeat their header.
        if header.as_ref().is_some_and(|header| row.line <= header.line || row.cells().eq(header.cells())) {
            continue;
        } else if row.cell(columns.forward).is_empty() && row.cell(columns.reverse).is_empty() {
            warn(format!("line {} has no primers, and is skipped: {}", row.line, row.shown()));
            continue;
        }
        let pair = columns.pair(&row, pairs.len() + 1).at(format_args!("line {}", row.line))?;
        if let Some(line) = lines_by_word.insert(pair.word(), row.line) {
            let cause = format!("lines {line} and {} both name a pair {}", row.line, pair.label());
            return Err(Error::failure(cause).with_cure("give each pair a name of its own"));
        }
        pairs.push(pair);
    }
    if pairs.is_empty() {
        return Err(Error::failure("there is no pair of primers under the header"));
    }
    Ok(pairs)
}

/// Whether a heading, in the form of [`plain_name`], is one of `words` and says nothing else that matters.
fn names_primer(heading: &str, words: &[&str]) -> bool {
    let bare = FILLER_WORDS.iter().fold(heading.to_owned(), |rest, filler| rest.replace(filler, ""));
    words.contains(&bare.as_str())
}

fn is_header(row: &Row) -> bool {
    let has = |words: &[&str]| row.cells().any(|cell| names_primer(&plain_name(cell), words));
    has(&FORWARD_WORDS) && has(&REVERSE_WORDS)
}

fn headed_columns(header: &Row, rows: &[&Row]) -> Result<Columns> {
    // R leaves out the heading of its row numbers, which makes every row wider than the header.
    let width = rows.iter().map(|row| row.width()).min().unwrap_or(0);
    let headings = header.column_names(width).unwrap_or_else(|| header.cells().map(plain_name).collect());
    let primer_column = |words: &[&str]| {
        let mut columns: Vec<_> = (0..headings.len()).filter(|&at| names_primer(&headings[at], words)).collect();
        if columns.len() > 1 {
            // `Forward primer` may hold names such as 515F, beside `Forward sequence`.
            columns.retain(|&column| rows.iter().any(|row| Primer::parse(&row.text(column)).is_ok()));
        }
        match columns[..] {
            [column] => Ok(column),
            _ => Err(Error::failure(format!("line {}: several columns could be the {} primer", header.line, words[0]))
                .with_cure("keep one, or give the others another heading")),
        }
    };
    let forward = primer_column(&FORWARD_WORDS)?;
    let reverse = primer_column(&REVERSE_WORDS)?;
    let headed_name = NAME_HEADINGS.iter().find_map(|name| headings.iter().position(|heading| heading == name));
    let before_primers = || 0..forward.min(reverse);
    let first_headed = || before_primers().find(|&column| !headings[column].is_empty());
    Ok(Columns { name: headed_name.or_else(first_headed).or(before_primers().next_back()), forward, reverse })
}

fn bare_columns(rows: &[&Row]) -> Result<Columns> {
    let Some(first) = rows.first() else {
        return Err(Error::failure("there is no pair of primers in this file"));
    };
    let margin = first.cells().take_while(|cell| cell.is_empty()).count();
    let is_primer = |column| Primer::parse(&first.text(margin + column)).is_ok();
    let is_long = |column| first.cell(margin + column).len() >= TELLING_LETTERS;
    match first.width() - margin {
        3.. if is_primer(1) || is_primer(2) => {
            Ok(Columns { name: Some(margin), forward: margin + 1, reverse: margin + 2 })
        }
        2 if is_primer(0) && is_long(0) => Ok(Columns { name: None, forward: margin, reverse: margin + 1 }),
        _ => {
            let cause =
                format!("line {}: {} is neither a header nor a name and two primers", first.line, first.shown());
            Err(Error::failure(cause).with_cure(HEADER_CURE))
        }
    }
}

impl Columns {
    /// The pair of a row. One with no name is called by its `number`.
    fn pair(&self, row: &Row, number: usize) -> Result<PrimerPair> {
        let primer = |column, role| {
            // A fault in a file is a failure, whereas the same fault in a flag is wrong usage.
            Primer::parse(&row.text(column)).map_err(|error| Error::failure(format!("the {role} primer: {error}")))
        };
        let cell = self.name.map(|column| row.text(column).replace(char::is_control, " ")).unwrap_or_default();
        let name = if cell.trim().is_empty() { format!("pair{number}") } else { cell.trim().to_owned() };
        Ok(PrimerPair {
            name: Some(name),
            forward: primer(self.forward, "forward")?,
            reverse: primer(self.reverse, "reverse")?,
        })
    }
}
