//! The work of `obi.build`.

use crate::call::{Run, with};
use crate::errors::exception;
use obi::Build;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use std::path::PathBuf;

/// The files of one sample, or the name and the files of each of many.
#[derive(FromPyObject)]
pub enum Inputs {
    Files(Vec<PathBuf>),
    Samples(Vec<(String, Vec<PathBuf>)>),
}

/// The arguments of `obi.build`, from a dict. What is `None` keeps the default of `obi-build`.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Settings {
    k: u32,
    minimizer_size: Option<u32>,
    /// `None` stands for "auto".
    min_count: Option<u64>,
    max_count: Option<u64>,
    min_quality: u32,
    entropy: f64,
    partition_bits: Option<u32>,
    auto_partitions: bool,
    evidence: String,
    fingerprint_bits: Option<u32>,
    counts: bool,
    sample: Option<String>,
    sample_per: Option<String>,
}

impl Settings {
    fn apply(self, mut build: Build) -> PyResult<Build> {
        build = build.k(self.k).min_quality(self.min_quality).entropy(self.entropy);
        build = build.evidence(self.evidence.parse().map_err(exception)?);
        build = with(build.auto_min_count(), self.min_count, Build::min_count);
        build = with(build, self.max_count, Build::max_count);
        build = with(build, self.minimizer_size, Build::minimizer_size);
        build = with(build, self.partition_bits, Build::partition_bits);
        build = with(build, self.fingerprint_bits, Build::fingerprint_bits);
        build = with(build, self.sample.as_deref(), Build::sample);
        if self.auto_partitions {
            build = build.auto_partitions();
        }
        if !self.counts {
            build = build.no_counts();
        }
        match self.sample_per.as_deref() {
            None => Ok(build),
            Some("file") => Ok(build.sample_per_file()),
            Some("record") => Ok(build.sample_per_record()),
            Some(other) => {
                Err(PyValueError::new_err(format!("sample_per must be \"file\" or \"record\", not {other:?}")))
            }
        }
    }
}

/// Writes an index to `output`.
#[pyfunction]
pub fn build(py: Python<'_>, inputs: Inputs, output: PathBuf, settings: Settings, run: &Run) -> PyResult<()> {
    let build = settings.apply(match inputs {
        Inputs::Files(paths) => Build::new(paths),
        Inputs::Samples(samples) => Build::of_samples(samples),
    })?;
    run.call(py, move |run| build.write(output, run).map(drop))
}
