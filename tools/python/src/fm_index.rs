//! The base class of `obi.FmIndex`.

use crate::call::{Run, with};
use crate::columns::Numbers;
use crate::errors::exception;
use crate::handle::Handle;
use crate::letters::Words;
use obi::{LocateSettings, Location};
use pyo3::prelude::*;
use std::path::PathBuf;

/// The arguments of `FmIndex.locate`, from a dict.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
struct Settings {
    mismatches: u32,
    exact_3prime: usize,
    max_hits: Option<u64>,
    skip_ambiguous: bool,
}

/// An FM-index, mapped from its file.
#[pyclass(frozen, subclass, module = "obi._native")]
pub struct FmIndex(Handle<obi::FmIndex>);

#[pymethods]
impl FmIndex {
    #[new]
    fn new(py: Python<'_>, path: PathBuf) -> PyResult<Self> {
        Ok(Self(Handle::new(py.detach(|| obi::FmIndex::open(path)).map_err(exception)?)))
    }

    /// Lets go of the file. Calls that are under way in other threads still finish.
    fn close(&self) {
        self.0.close();
    }

    fn _records(&self) -> PyResult<Vec<String>> {
        self.0.get()?.records().map_err(exception)
    }

    /// The record, the start, the end, the pattern and the mismatches of each hit, and whether it is reversed.
    fn _locate(
        &self,
        py: Python<'_>,
        patterns: &Bound<'_, PyAny>,
        settings: Settings,
        run: &Run,
    ) -> PyResult<[Numbers; 6]> {
        let index = self.0.get()?;
        let patterns = Words::new(patterns)?;
        let Settings { mismatches, exact_3prime, max_hits, skip_ambiguous } = settings;
        let settings = with(LocateSettings::default(), max_hits, LocateSettings::max_hits);
        let settings = settings.mismatches(mismatches).exact_3prime(exact_3prime).skip_ambiguous(skip_ambiguous);
        run.call(py, move |run| {
            let hits = index.locate(&patterns.slices(), &settings, run)?;
            let column = |field: fn(&Location) -> i64| hits.iter().map(field).collect();
            Ok([
                column(|hit| hit.record as i64),
                column(|hit| hit.start as i64),
                column(|hit| hit.end as i64),
                column(|hit| hit.pattern as i64),
                column(|hit| hit.mismatches.into()),
                hits.iter().map(|hit| hit.is_reverse).collect(),
            ])
        })
    }
}

/// Writes an FM-index to `output`.
#[pyfunction]
pub fn build_fm_index(py: Python<'_>, paths: Vec<PathBuf>, output: PathBuf, run: &Run) -> PyResult<()> {
    run.call(py, move |run| obi::FmIndex::build(paths, output, run).map(drop))
}
