//! The summaries of `obi-pcr`: a table of the pairs, and for each pair its lengths and where its primers mismatch.

use super::chart::{ACROSS, Axis, Chart, DOWN};
use super::files;
use super::html::{self, Column, Text, exact, rounded};
use super::label::Label;
use crate::Result;
use crate::format::source::Source;
use crate::search::pcr::{PairSummary, PrimerSummary, StoredSummary};
use std::collections::BTreeMap;
use std::io::{self, Write};

/// The pairs whose pictures are not folded away.
const SHOWN_PAIRS: usize = 3;

/// The most bars in a histogram of lengths, so that each is wide enough to see.
const MOST_LENGTH_BARS: u64 = 100;
/// The histogram reaches this share of the amplicons. A few chance products of megabases would leave room for no other.
const DRAWN_SHARE: f64 = 0.99;

/// The letters at a primer's 3′ end in which a mismatch hinders PCR most.
const CRITICAL_LETTERS: usize = 5;
/// The layout of one primer, in the units of the picture: its whole height, and where its bars start and end.
const PRIMER_HEIGHT: f64 = 116.0;
const BARS_TOP: f64 = 26.0;
const BARS_BOTTOM: f64 = 92.0;

/// One summary of `obi-pcr`.
pub struct Primers {
    name: String,
    summary: StoredSummary,
}

impl Primers {
    /// What a summary takes in memory, for each byte of its file. A count of one digit grows most.
    pub const BYTES_PER_BYTE: u64 = 8;

    /// Reads a summary.
    pub fn read(source: &Source) -> Result<Self> {
        let label = Label::of(source);
        let name = label.stem().strip_suffix(".pcr").unwrap_or(label.stem()).to_owned();
        Ok(Self { name, summary: files::json(source, "a summary of obi-pcr")? })
    }

    /// Writes the table, and two pictures for each pair that has amplicons.
    pub fn write(&self, out: &mut dyn Write) -> io::Result<()> {
        let StoredSummary { records, pairs } = &self.summary;
        writeln!(out, "<h3>{} <small>{} records</small></h3>", Text(&self.name), exact(*records))?;
        let of_amplified =
            |count, pair: &PairSummary| (pair.amplicons > 0).then(|| with_share(count, pair.records_amplified));
        let columns: [Column<'_, PairSummary>; _] = [
            ("Pair", &|pair| Some(Text(&pair.name).to_string())),
            ("Records amplified", &|pair| Some(with_share(pair.records_amplified, *records))),
            ("Of those, sharing an amplicon", &|pair| of_amplified(pair.records_sharing, pair)),
            ("With none of their own", &|pair| of_amplified(pair.records_unresolved, pair)),
            ("Amplicons", &|pair| Some(exact(pair.amplicons))),
            ("Distinct", &|pair| Some(exact(pair.distinct_amplicons))),
            ("Median length", &|pair| length_at(pair, 0.5).map(exact)),
        ];
        html::table(pairs, &columns, out)?;
        let amplifying: Vec<_> = pairs.iter().filter(|pair| !pair.lengths.is_empty()).collect();
        let pictures = |pair: &&PairSummary, out: &mut dyn Write| {
            lengths(pair, out)?;
            mismatches(pair, out)
        };
        writeln!(out, "<div class=\"plots heat\">")?;
        html::grid(&amplifying, SHOWN_PAIRS, pictures, out)
    }
}

fn percent(count: u64, total: u64) -> f64 {
    100.0 * count as f64 / total.max(1) as f64
}

/// A count and its share. Nearly all must not read as 100%.
fn with_share(count: u64, total: u64) -> String {
    let share = percent(count, total);
    format!("{} ({}%)", exact(count), rounded(if share > 99.9 && count < total { 99.9 } else { share }))
}

/// The length that this share of a pair's amplicons do not exceed.
fn length_at(pair: &PairSummary, share: f64) -> Option<u64> {
    let mut so_far = 0.0;
    let reached = pair.lengths.iter().find(|count| {
        so_far += count.amplicons as f64;
        so_far >= share * pair.amplicons as f64
    });
    reached.map(|count| count.length)
}

fn lengths(pair: &PairSummary, out: &mut dyn Write) -> io::Result<()> {
    let drawn_length = length_at(pair, DRAWN_SHARE).unwrap_or(0);
    // The axis goes a little further, so that the commonest length does not stand at its very end.
    let axis_length = drawn_length.saturating_add(drawn_length / 5 + 1);
    let bar_width = axis_length.div_ceil(MOST_LENGTH_BARS);
    let mut bars = BTreeMap::<u64, u64>::new();
    let mut beyond_axis = 0u64;
    for count in &pair.lengths {
        let sum = if count.length < axis_length {
            bars.entry(count.length / bar_width).or_default()
        } else {
            &mut beyond_axis
        };
        *sum = sum.saturating_add(count.amplicons);
    }
    let highest = bars.values().copied().max().unwrap_or(0);
    let chart = Chart { x: Axis::linear(axis_length as f64), y: Axis::linear(highest as f64) };
    writeln!(out, "<figure><h3>{}: lengths</h3>", Text(&pair.name))?;
    chart.open("bases between the primers", "amplicons", out)?;
    for (bar, amplicons) in bars {
        let shortest = bar * bar_width;
        let longest = shortest.saturating_add(bar_width - 1);
        let x = chart.across(shortest as f64);
        let width = chart.across(longest as f64 + 1.0) - x;
        let height = (DOWN.end - chart.down(amplicons as f64)).max(1.0);
        let range = if bar_width == 1 { exact(shortest) } else { format!("{} to {}", exact(shortest), exact(longest)) };
        rectangle("dot", [x, DOWN.end - height, width, height], &format!("{range} bases: {}", exact(amplicons)), out)?;
    }
    write!(out, "</svg><figcaption>")?;
    if let Some((shortest, longest)) = pair.lengths.first().zip(pair.lengths.last()) {
        write!(out, "The shortest has {} bases, and the longest {}.", exact(shortest.length), exact(longest.length))?;
    }
    if beyond_axis > 0 {
        write!(out, " Beyond the axis: {}.", with_share(beyond_axis, pair.amplicons))?;
    }
    writeln!(out, "</figcaption></figure>")
}

fn mismatches(pair: &PairSummary, out: &mut dyn Write) -> io::Result<()> {
    let counts = pair.forward.mismatches_by_position.iter().chain(&pair.reverse.mismatches_by_position);
    let highest_percent = percent(counts.copied().max().unwrap_or(0), pair.amplicons).ceil().max(1.0);
    writeln!(out, "<figure><h3>{}: mismatches</h3>", Text(&pair.name))?;
    write!(out, "<svg viewBox=\"0 0 484 232\" role=\"img\" aria-label=\"Mismatches by position in each primer\">")?;
    for (top, role, primer) in [(0.0, "forward", &pair.forward), (PRIMER_HEIGHT, "reverse", &pair.reverse)] {
        let exact_fits = primer.amplicons_by_mismatches.first().copied().unwrap_or(0);
        write!(out, "<g transform=\"translate(0 {top})\"><text class=\"far\" x=\"{}\" y=\"14\">", ACROSS.start)?;
        write!(out, "{role}, with no mismatch in {}</text>", with_share(exact_fits, pair.amplicons))?;
        primer_bars(primer, pair.amplicons, highest_percent, out)?;
        write!(out, "</g>")?;
    }
    writeln!(
        out,
        "</svg><figcaption>Each bar is the share of the amplicons with a mismatch at that letter. Red ones are near \
         the 3′ end, where a mismatch hinders PCR most.</figcaption></figure>"
    )
}

fn primer_bars(primer: &PrimerSummary, amplicons: u64, highest_percent: f64, out: &mut dyn Write) -> io::Result<()> {
    let left = ACROSS.start;
    let right = ACROSS.end;
    let letters_y = BARS_BOTTOM + 14.0;
    write!(out, "<path class=\"grid\" d=\"M{left} {BARS_TOP}H{right}\"/>")?;
    write!(out, "<path class=\"axis\" d=\"M{left} {BARS_BOTTOM}H{right}\"/>")?;
    write!(out, "<text class=\"end\" x=\"{}\" y=\"{}\">{highest_percent}%</text>", left - 6.0, BARS_TOP + 4.0)?;
    write!(out, "<text class=\"end\" x=\"{}\" y=\"{letters_y}\">5′</text>", left - 2.0)?;
    write!(out, "<text x=\"{}\" y=\"{letters_y}\">3′</text>", right + 2.0)?;
    let len = primer.mismatches_by_position.len();
    let step = (right - left) / len as f64;
    for (position, (letter, &count)) in primer.sequence.chars().zip(&primer.mismatches_by_position).enumerate() {
        let x = left + step * position as f64;
        let letter = Text(&letter.to_string()).to_string();
        write!(out, "<text class=\"middle far\" x=\"{:.1}\" y=\"{letters_y}\">{letter}</text>", x + step / 2.0)?;
        if count > 0 {
            let height = ((BARS_BOTTOM - BARS_TOP) * percent(count, amplicons) / highest_percent).max(1.0);
            let class = if position + CRITICAL_LETTERS >= len { "noted" } else { "dot" };
            let title = format!("letter {}: {}", position + 1, with_share(count, amplicons));
            rectangle(class, [x + step / 8.0, BARS_BOTTOM - height, step * 0.75, height], &title, out)?;
        }
    }
    Ok(())
}

fn rectangle(class: &str, [x, y, width, height]: [f64; 4], title: &str, out: &mut dyn Write) -> io::Result<()> {
    write!(out, "<rect class=\"{class}\" x=\"{x:.1}\" y=\"{y:.1}\" width=\"{width:.1}\" height=\"{height:.1}\">")?;
    write!(out, "<title>{title}</title></rect>")
}
