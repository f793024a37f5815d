//! Text, numbers, tables and grids of plots as a page shows them.

use std::fmt;
use std::io::{self, Write};

/// Someone's text, safe in an element or in a quoted attribute.
pub struct Text<'a>(pub &'a str);

impl fmt::Display for Text<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.chars().try_for_each(|letter| match letter {
            '<' | '>' | '&' | '"' | '\'' => write!(f, "&#{};", u32::from(letter)),
            _ => fmt::Write::write_char(f, if letter.is_control() { char::REPLACEMENT_CHARACTER } else { letter }),
        })
    }
}

/// A whole number with commas.
pub fn exact(number: u64) -> String {
    let digits = number.to_string();
    let groups: Vec<_> = digits.as_bytes().rchunks(3).rev().map(String::from_utf8_lossy).collect();
    groups.join(",")
}

/// About three significant digits, with no trailing zero.
pub fn rounded(value: f64) -> String {
    let decimals = if value > 0.0 { (2.0 - value.log10().floor()).clamp(0.0, 9.0) as usize } else { 0 };
    let text = format!("{value:.decimals$}");
    if decimals > 0 { text.trim_end_matches('0').trim_end_matches('.').to_owned() } else { text }
}

fn in_units(mut value: f64, step: f64, units: &[&str]) -> String {
    let mut unit = 0;
    while value >= 999.5 && unit + 1 < units.len() {
        value /= step;
        unit += 1;
    }
    format!("{}{}", rounded(value), units[unit])
}

/// A number such as `4.64M`.
pub fn short(value: f64) -> String {
    in_units(value, 1000.0, &["", "k", "M", "G", "T", "P", "E"])
}

/// A length such as `2 Mbp`.
pub fn bases(bases: u64) -> String {
    in_units(bases as f64, 1000.0, &[" bp", " kbp", " Mbp", " Gbp", " Tbp"])
}

/// A size such as `64 MiB`.
pub fn bytes(bytes: u64) -> String {
    in_units(bytes as f64, 1024.0, &[" B", " KiB", " MiB", " GiB", " TiB"])
}

/// A time in the unit that suits it.
pub fn duration(seconds: f64) -> String {
    match seconds {
        ..0.1 => format!("{:.0} ms", seconds * 1000.0),
        ..120.0 => format!("{} s", rounded(seconds)),
        ..7200.0 => format!("{} min", rounded(seconds / 60.0)),
        _ => format!("{} h", rounded(seconds / 3600.0)),
    }
}

/// A column's heading, and how a row makes its cell's markup.
pub type Column<'a, T> = (&'a str, &'a dyn Fn(&T) -> Option<String>);

/// Writes the columns that have something in them.
pub fn table<T>(rows: &[T], columns: &[Column<'_, T>], out: &mut dyn Write) -> io::Result<()> {
    let columns: Vec<_> = columns.iter().filter(|(_, cell)| rows.iter().any(|row| cell(row).is_some())).collect();
    write!(out, "<div class=\"table\"><table><thead><tr>")?;
    columns.iter().try_for_each(|(heading, _)| write!(out, "<th>{heading}</th>"))?;
    writeln!(out, "</tr></thead><tbody>")?;
    for row in rows {
        write!(out, "<tr>")?;
        columns.iter().try_for_each(|(_, cell)| write!(out, "<td>{}</td>", cell(row).as_deref().unwrap_or("–")))?;
        writeln!(out, "</tr>")?;
    }
    writeln!(out, "</tbody></table></div>")
}

/// A grid of plots, of which those after the first `shown` are folded away.
pub fn grid<T>(
    items: &[T],
    shown: usize,
    plot: impl Fn(&T, &mut dyn Write) -> io::Result<()>,
    out: &mut dyn Write,
) -> io::Result<()> {
    let (first, rest) = items.split_at(shown.min(items.len()));
    first.iter().try_for_each(|item| plot(item, out))?;
    writeln!(out, "</div>")?;
    if !rest.is_empty() {
        writeln!(out, "<details><summary>{} more</summary><div class=\"plots\">", exact(rest.len() as u64))?;
        rest.iter().try_for_each(|item| plot(item, out))?;
        writeln!(out, "</div></details>")?;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_read_as_a_person_writes_them() {
        assert_eq!([0, 999, 1000, 1_234_567].map(exact), ["0", "999", "1,000", "1,234,567"]);
        assert_eq!(
            [0.0, 0.001234, 2.5, 100.0, 999.9, 4.64e6].map(short),
            ["0", "0.00123", "2.5", "100", "1k", "4.64M"]
        );
        assert_eq!([12, 64 << 20].map(bytes), ["12 B", "64 MiB"]);
        assert_eq!([0.0204, 3.333, 600.0, 9000.0].map(duration), ["20 ms", "3.33 s", "10 min", "2.5 h"]);
    }
}
