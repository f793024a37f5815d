//! The base class of `obi.Index`. Single lookups are its own slots, so they run no Python code.

use crate::call::Run;
use crate::columns::Numbers;
use crate::errors::exception;
use crate::handle::Handle;
use crate::letters::{Words, letters};
use crate::query;
use obi::{DistanceSettings, KmerBatch};
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyList};
use std::path::PathBuf;

/// A sequence up to this long takes a few milliseconds, so it is worth no thread of its own.
const SHORT_SEQUENCE_BYTES: usize = 1 << 20;

/// A k-mer index, mapped from its file.
#[pyclass(frozen, subclass, mapping, module = "obi._native")]
pub struct Index(Handle<obi::Index>);

#[pymethods]
impl Index {
    #[new]
    fn new(py: Python<'_>, path: PathBuf) -> PyResult<Self> {
        Ok(Self(Handle::new(py.detach(|| obi::Index::open(path)).map_err(exception)?)))
    }

    /// The length of the k-mers.
    #[getter]
    fn k(&self) -> PyResult<usize> {
        Ok(self.0.get()?.k())
    }

    /// The kind of index: "dense" or "exact", which give exact answers, or "approx", which has false positives.
    #[getter]
    fn evidence(&self) -> PyResult<&'static str> {
        Ok(self.0.get()?.evidence().name())
    }

    /// Whether the index stores counts. If not, a k-mer has a count of 1 in each sample that has it.
    #[getter]
    fn has_counts(&self) -> PyResult<bool> {
        Ok(self.0.get()?.has_counts())
    }

    /// Lets go of the file. Calls that are under way in other threads still finish.
    fn close(&self) {
        self.0.close();
    }

    fn __len__(&self) -> PyResult<usize> {
        Ok(self.0.get()?.kmers() as usize)
    }

    fn __getitem__(&self, kmer: &Bound<'_, PyAny>) -> PyResult<u64> {
        self.0.get()?.count(letters(kmer)?.as_bytes()).map_err(exception)
    }

    fn __contains__(&self, kmer: &Bound<'_, PyAny>) -> PyResult<bool> {
        Ok(self.__getitem__(kmer)? > 0)
    }

    fn _samples(&self) -> PyResult<Vec<String>> {
        Ok(self.0.get()?.samples())
    }

    /// The count at each position, and whether it has no k-mer.
    fn _counts(&self, py: Python<'_>, sequence: &Bound<'_, PyAny>, run: &Run) -> PyResult<[Numbers; 2]> {
        let index = self.0.get()?;
        let sequence = letters(sequence)?;
        let sequence = sequence.as_bytes();
        let columns = |counts: Vec<Option<u64>>| {
            [counts.iter().map(|count| count.unwrap_or(0)).collect(), counts.iter().map(Option::is_none).collect()]
        };
        if sequence.len() <= SHORT_SEQUENCE_BYTES {
            return py.detach(|| index.counts(sequence).map(columns)).map_err(exception);
        }
        let sequence = sequence.to_vec();
        run.call(py, move |run| index.counts_with(&sequence, run).map(columns))
    }

    fn _lookup(&self, py: Python<'_>, kmers: &Bound<'_, PyAny>, run: &Run) -> PyResult<Numbers> {
        let index = self.0.get()?;
        let kmers = Words::new(kmers)?;
        run.call(py, move |run| index.count_many(&kmers.slices(), run).map(Numbers::from))
    }

    fn _matrix(&self, py: Python<'_>, kmers: &Bound<'_, PyAny>, run: &Run) -> PyResult<Numbers> {
        let index = self.0.get()?;
        let kmers = Words::new(kmers)?;
        run.call(py, move |run| index.matrix(&kmers.slices(), run).map(Numbers::from))
    }

    fn _query<'py>(
        &self,
        paths: Vec<PathBuf>,
        sequences: &Bound<'py, PyAny>,
        settings: query::Settings,
        run: &Run,
    ) -> PyResult<Bound<'py, PyDict>> {
        query::columns(self.0.get()?, paths, sequences, settings, run)
    }

    /// The counts, and the number of k-mers that have each.
    fn _spectrum(&self, py: Python<'_>, sample: Option<String>, run: &Run) -> PyResult<[Numbers; 2]> {
        let index = self.0.get()?;
        let rows = run.call(py, move |run| index.spectrum(sample.as_deref(), run))?;
        Ok([rows.iter().map(|row| row.count).collect(), rows.iter().map(|row| row.kmers as i64).collect()])
    }

    fn _distances(
        &self,
        py: Python<'_>,
        metric: &str,
        jukes_cantor: bool,
        assemblies: Vec<String>,
        run: &Run,
    ) -> PyResult<Numbers> {
        let index = self.0.get()?;
        let metric = metric.parse().map_err(exception)?;
        let settings = DistanceSettings::new(metric).jukes_cantor(jukes_cantor).assemblies(assemblies);
        run.call(py, move |run| Ok(index.distances(&settings, run)?.into_vec().into()))
    }

    fn _kmer_batches(&self) -> PyResult<KmerBatches> {
        let index = self.0.get()?;
        Ok(KmerBatches { k: index.k(), batches: index.kmer_batches().map_err(exception)? })
    }
}

/// The k-mers and the counts of one shard after another.
#[pyclass(module = "obi._native")]
pub struct KmerBatches {
    k: usize,
    batches: obi::KmerBatches,
}

#[pymethods]
impl KmerBatches {
    fn __iter__(this: PyRef<'_, Self>) -> PyRef<'_, Self> {
        this
    }

    fn __next__<'py>(&mut self, py: Python<'py>) -> PyResult<Option<(Bound<'py, PyList>, Numbers)>> {
        let Some(batch) = py.detach(|| self.batches.next()) else { return Ok(None) };
        let KmerBatch { letters, counts, .. } = batch.map_err(exception)?;
        let kmers = (0..counts.len()).map(|place| &letters[place * self.k..][..self.k]);
        Ok(Some((PyList::new(py, kmers)?, counts.into())))
    }
}
