//! Gathers the rows of a query into columns.

use crate::call::{Run, with};
use crate::columns::{Numbers, Texts};
use crate::letters;
use obi::{QueryRow, QuerySettings, Sequences};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyDict;
use std::fmt::Write;
use std::path::PathBuf;

/// The arguments of `Index.query`, from a dict.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Settings {
    top: Option<usize>,
    min_sample_fraction: f64,
    /// Whether the hits of each sample are wanted as numbers.
    by_sample: bool,
}

/// What is kept of the samples that each row lists.
enum SampleColumns {
    /// An index of one sample lists none.
    None,
    /// The column that `obi-query` prints.
    Listed { names: Vec<String>, lists: Texts },
    /// A row for each sample of each sequence.
    Apart { rows: Vec<i64>, samples: Vec<i64>, hits: Vec<i64> },
}

struct Columns {
    /// `None` for sequences from memory, which have no ids.
    ids: Option<Texts>,
    lengths: Vec<i64>,
    kmers: Vec<i64>,
    hits: Vec<i64>,
    fractions: Vec<f64>,
    mean_counts: Vec<f64>,
    samples: SampleColumns,
}

/// Runs a query of files, or of an iterable of sequences. Its columns are lists of strings, or numbers.
pub fn columns<'py>(
    index: obi::Index,
    paths: Vec<PathBuf>,
    in_memory: &Bound<'py, PyAny>,
    asked: Settings,
    run: &Run,
) -> PyResult<Bound<'py, PyDict>> {
    let py = in_memory.py();
    let mut columns = Columns {
        ids: (!paths.is_empty()).then(Texts::default),
        lengths: Vec::new(),
        kmers: Vec::new(),
        hits: Vec::new(),
        fractions: Vec::new(),
        mean_counts: Vec::new(),
        samples: SampleColumns::new(&index.samples(), asked.by_sample),
    };
    let settings = QuerySettings::default().min_sample_fraction(asked.min_sample_fraction);
    let settings = with(settings, asked.top, QuerySettings::top);
    let mut sequences = Sequences::files(paths);
    letters::for_each(in_memory, |letters| refuse_path(letters).map(|()| sequences.push(letters)))?;
    let filled =
        run.call(py, move |run| index.query(sequences, &settings, run, |row| columns.push(row)).map(|()| columns));
    filled?.into_dict(py)
}

/// A path that was taken for a sequence would get a row with no hits, as if that were the answer for its file.
fn refuse_path(letters: &[u8]) -> PyResult<()> {
    if !letters.iter().fold(false, |found, letter| found | matches!(letter, b'.' | b'/')) {
        return Ok(());
    }
    Err(PyValueError::new_err(
        "a sequence has a dot or a slash, so it may be a path; give paths as str or Path, and apart from sequences",
    ))
}

impl SampleColumns {
    fn new(names: &[String], by_sample: bool) -> Self {
        // The signs of the list itself are percent-encoded.
        let listed = |name: &String| name.replace('%', "%25").replace(',', "%2C").replace(':', "%3A");
        match names {
            [_] => Self::None,
            _ if by_sample => Self::Apart { rows: Vec::new(), samples: Vec::new(), hits: Vec::new() },
            _ => Self::Listed { names: names.iter().map(listed).collect(), lists: Texts::default() },
        }
    }

    fn push(&mut self, number: usize, row: &QueryRow<'_>) {
        match self {
            Self::None => {}
            Self::Listed { names, lists } => {
                for (place, (sample, hits)) in row.samples().enumerate() {
                    lists.text.extend((place > 0).then_some(','));
                    lists.text.push_str(&names[sample]);
                    write!(lists.text, ":{hits}").expect("a string takes any text");
                }
                lists.end();
            }
            Self::Apart { rows, samples, hits } => {
                for (sample, sample_hits) in row.samples() {
                    rows.push(number as i64);
                    samples.push(sample as i64);
                    hits.push(sample_hits as i64);
                }
            }
        }
    }
}

impl Columns {
    fn push(&mut self, row: QueryRow<'_>) {
        if let Some(ids) = &mut self.ids {
            ids.text.push_str(row.id);
            ids.end();
        }
        self.samples.push(self.lengths.len(), &row);
        self.lengths.push(row.length as i64);
        self.kmers.push(row.kmers as i64);
        self.hits.push(row.hits as i64);
        self.fractions.push(row.fraction());
        self.mean_counts.push(row.mean_count());
    }

    fn into_dict(self, py: Python<'_>) -> PyResult<Bound<'_, PyDict>> {
        let dict = PyDict::new(py);
        match self.ids {
            Some(ids) => dict.set_item("id", ids.to_list(py)?)?,
            None => dict.set_item("id", Numbers::from_iter(0..self.lengths.len() as i64))?,
        }
        dict.set_item("length", Numbers::from(self.lengths))?;
        dict.set_item("kmers", Numbers::from(self.kmers))?;
        dict.set_item("hits", Numbers::from(self.hits))?;
        dict.set_item("fraction", Numbers::from(self.fractions))?;
        dict.set_item("mean_count", Numbers::from(self.mean_counts))?;
        match self.samples {
            SampleColumns::None => {}
            SampleColumns::Listed { lists, .. } => dict.set_item("samples", lists.to_list(py)?)?,
            SampleColumns::Apart { rows, samples, hits } => {
                dict.set_item("row", Numbers::from(rows))?;
                dict.set_item("sample", Numbers::from(samples))?;
                dict.set_item("sample_hits", Numbers::from(hits))?;
            }
        }
        Ok(dict)
    }
}
