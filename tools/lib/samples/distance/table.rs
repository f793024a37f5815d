//! Prints distances: as a square table, or only those of the near pairs.

use super::metric::Metric;
use super::skims::Skims;
use super::sums::{Sum, Sums};
use crate::runtime::Resources;
use crate::runtime::pipeline::Pipeline;
use crate::stats::skim::jukes_cantor;
use crate::{Error, Result};
use std::io::Write;

/// PHYLIP's own programs take this many characters as a sample's name.
const PHYLIP_NAME_CHARACTERS: usize = 10;
/// The rows of a table that may wait for their turn to be written.
pub const BACKLOG_BYTES: u64 = 1 << 20;

/// The form in which all distances are printed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum TableFormat {
    /// Tab-separated, with a header row and the names in the first column
    Tsv,
    /// The square PHYLIP matrix; in names, _ stands for a space and for the signs that Newick trees use
    Phylip,
    /// No table, but the BIONJ tree of the samples
    Newick,
}

/// What a table is printed from.
#[derive(Clone, Copy)]
pub struct Distances<'a> {
    pub names: &'a [String],
    pub sums: &'a Sums,
    pub metric: Metric,
    pub k: u32,
    /// The samples' profiles, if the metric is skim.
    pub skims: Option<&'a Skims>,
    pub jukes_cantor: bool,
}

/// Appends a distance with nine decimals, as `{:.9}` would, but several times as fast.
fn push_distance(distance: f64, line: &mut Vec<u8>) {
    let billionths = distance * 1e9;
    let rounded = (billionths + 0.5) as u64;
    // The product is off by less than a millionth, so only next to a tie can it round the wrong way.
    if !(0.0..9.0).contains(&distance) || (billionths - rounded as f64).abs() > 0.499 {
        return line.extend_from_slice(format!("{distance:.9}").as_bytes());
    }
    // A leading 1 keeps the zeros.
    let mut digits = itoa::Buffer::new();
    let digits = digits.format(10_000_000_000 + rounded).as_bytes();
    line.extend_from_slice(&[digits[1], b'.']);
    line.extend_from_slice(&digits[2..]);
}

/// The names as a table in this format has them at the start of its rows. Names that it cannot tell apart are refused.
pub fn row_labels(format: TableFormat, names: &[String], resources: &Resources) -> Result<Vec<String>> {
    if format != TableFormat::Phylip {
        return Ok(names.to_vec());
    }
    let is_special = |letter: char| letter.is_whitespace() || "():;,[]'".contains(letter);
    let label = |name: &String| format!("{:<PHYLIP_NAME_CHARACTERS$}", name.replace(is_special, "_"));
    let mut seen = std::collections::BTreeMap::new();
    if let Some((name, other)) = names.iter().find_map(|name| Some((name, seen.insert(label(name), name)?))) {
        return Err(Error::failure(format!("{other:?} and {name:?} would be one name in PHYLIP; use --format tsv")));
    }
    if let Some(long) = names.iter().find(|name| name.len() > PHYLIP_NAME_CHARACTERS) {
        resources.warn(format_args!(
            "the name {long:?} has over {PHYLIP_NAME_CHARACTERS} characters, which PHYLIP itself rejects; most other \
             tree programs read it, and obi-select --rename can shorten it"
        ));
    }
    Ok(names.iter().map(label).collect())
}

impl Distances<'_> {
    /// The distance before [`Distances::finished`].
    pub fn plain(&self, a: u32, b: u32) -> f64 {
        match self.skims {
            Some(_) if a == b => 0.0,
            Some(skims) => skims.between(self.sums, a, b).distance,
            None => self.sums.distance(self.metric, a, b, self.k),
        }
    }

    /// A distance with the correction of Jukes and Cantor, if that is wanted.
    pub fn finished(&self, distance: f64) -> f64 {
        if !self.jukes_cantor {
            return distance;
        }
        // The Mash distance is −ln of the share of identical bases.
        jukes_cantor(if self.metric == Metric::Mash { -libm::expm1(-distance) } else { distance })
    }

    /// The distance as it is printed.
    pub fn between(&self, a: u32, b: u32) -> f64 {
        self.finished(self.plain(a, b))
    }

    /// Writes the square table, with the labels of [`row_labels`]. The sums must be those of all pairs.
    pub fn write_square(
        &self,
        format: TableFormat,
        labels: &[String],
        threads: usize,
        out: &mut (dyn Write + Send),
    ) -> Result<()> {
        let gap = if format == TableFormat::Phylip {
            writeln!(out, "{}", self.names.len()).map(|()| b' ')?
        } else {
            writeln!(out, "sample\t{}", self.names.join("\t")).map(|()| b'\t')?
        };
        let mut rows = (0..).zip(labels);
        let spell_row = |(): &mut (), (row, label): (u32, &String), emit: &mut dyn FnMut(Vec<u8>) -> Result<()>| {
            let mut line = label.as_bytes().to_vec();
            for column in 0..self.sums.samples() {
                line.push(gap);
                push_distance(self.between(row, column), &mut line);
            }
            line.push(b'\n');
            emit(line)
        };
        let pipeline = Pipeline { threads, backlog: BACKLOG_BYTES };
        pipeline.run(|| Ok(rows.next()), || (), spell_row, |line| Ok(out.write_all(&line)?)).map(drop)
    }

    /// All the distances, row after row. The sums must be those of all pairs.
    pub fn square(&self, threads: usize) -> Result<Vec<f64>> {
        let samples = self.names.len();
        let mut distances = vec![0.0; samples * samples];
        let mut rows = (0..).zip(distances.chunks_mut(samples));
        let fill_row = |(): &mut (), (row, cells): (u32, &mut [f64]), _: &mut dyn FnMut(Vec<u8>) -> Result<()>| {
            (0..).zip(cells).for_each(|(column, cell)| *cell = self.between(row, column));
            Ok(())
        };
        Pipeline { threads, backlog: BACKLOG_BYTES }.run(|| Ok(rows.next()), || (), fill_row, |_| Ok(()))?;
        Ok(distances)
    }

    /// Writes the pairs of the sums' band that are at most `max_distance` apart, and returns how many there were.
    pub fn write_near(&self, max_distance: f64, out: &mut dyn Write) -> Result<u64> {
        let samples = self.sums.samples();
        let is_empty = |sample: &u32| self.sums.get(Sum::Kmers, *sample, *sample) == 0;
        let empty_samples: Vec<_> = (0..samples).filter(is_empty).collect();
        let mut line = Vec::new();
        let mut pairs = 0;
        for a in self.sums.band.clone() {
            // Two samples that share nothing are 1 apart, unless one is empty.
            let mut others = self.sums.row(Sum::Kmers, a).others();
            if max_distance >= 1.0 || is_empty(&a) {
                others = (a + 1..samples).collect();
            } else if !self.metric.is_symmetric() {
                others.extend(empty_samples.iter().filter(|&&b| b > a));
                others.sort_unstable();
            }
            let directions = if self.metric.is_symmetric() { 1 } else { 2 };
            for (from, to) in others.into_iter().flat_map(|b| [(a, b), (b, a)].into_iter().take(directions)) {
                let distance = self.between(from, to);
                if distance <= max_distance {
                    line.clear();
                    write!(line, "{}\t{}\t", self.names[from as usize], self.names[to as usize])?;
                    push_distance(distance, &mut line);
                    line.push(b'\n');
                    out.write_all(&line)?;
                    pairs += 1;
                }
            }
        }
        Ok(pairs)
    }
}

#[test]
fn distances_are_spelled_as_the_standard_library_does() {
    let mut rng = fastrand::Rng::with_seed(8);
    let near_ties = (0..2000).map(|step| (f64::from(step) * 499_979.0 + 0.5) / 1e9);
    for distance in (0..20_000).map(|_| rng.f64().powi(3)).chain(near_ties).chain([0.0, 1.0, 0.999_999_999_9, 12.5]) {
        let mut line = Vec::new();
        push_distance(distance, &mut line);
        assert_eq!(String::from_utf8(line).unwrap(), format!("{distance:.9}"));
    }
}
