//! `obi-query` for other programs: a row for each sequence.

use super::index::Index;
use super::run::RunOptions;
use super::sequences::Sequences;
use crate::search::query::{CHUNK_BYTES, Filter, Pairing, Query, QueryRow, ResultFormat, SampleBounds};
use crate::{Error, Result};

/// Which samples the rows of a query list. By default they list every sample that has a hit.
#[derive(Clone, Copy, Debug, Default)]
pub struct QuerySettings(SampleBounds);

impl QuerySettings {
    /// Lists only this many samples, those with the most hits.
    pub fn top(self, samples: usize) -> Self {
        Self(SampleBounds { top: Some(samples), ..self.0 })
    }

    /// Lists only the samples that have at least this fraction of a sequence's k-mers.
    pub fn min_sample_fraction(self, min_fraction: f64) -> Self {
        Self(SampleBounds { min_fraction, ..self.0 })
    }

    fn checked(self) -> Result<SampleBounds> {
        if self.0.top == Some(0) {
            return Err(Error::usage("--top must be at least 1"));
        } else if !(0.0..=1.0).contains(&self.0.min_fraction) {
            return Err(Error::usage("--min-sample-fraction must be from 0 to 1"));
        }
        Ok(self.0)
    }
}

impl Index {
    /// Looks up the k-mers of each sequence, as `obi-query` does. `each` gets the rows in the order of the sequences,
    /// on one thread at a time.
    ///
    /// ```
    /// use obi::{Index, QuerySettings, RunOptions, Sequences};
    ///
    /// let index = Index::open("tests/fixtures/v1/merged.obi")?;
    /// let sequences = Sequences::from_iter(["GGATTACAGATTACCATGCTAG"]);
    /// let mut rows = Vec::new();
    /// index.query(sequences, &QuerySettings::default().top(1), &RunOptions::new(), |row| {
    ///     rows.push((row.kmers, row.hits, row.fraction(), Vec::from_iter(row.samples())));
    /// })?;
    /// assert_eq!(rows, [(2, 1, 0.5, vec![(0, 1)])]);
    /// # Ok::<(), obi::Error>(())
    /// ```
    pub fn query(
        &self,
        sequences: Sequences,
        settings: &QuerySettings,
        run: &RunOptions,
        mut each: impl FnMut(QueryRow<'_>) + Send,
    ) -> Result<()> {
        let mut take_rows = |mut rows: &[u8]| {
            std::iter::from_fn(|| QueryRow::unpack(&mut rows)).for_each(&mut each);
            Ok(())
        };
        run.call(|resources| self.packed_query(sequences, settings)?.run_into(Some(&mut take_rows), resources))
            .map(drop)
    }

    fn packed_query(&self, sequences: Sequences, settings: &QuerySettings) -> Result<Query> {
        Ok(Query {
            index: self.0.clone(),
            sample_bounds: settings.checked()?,
            inputs: sequences.into_inputs()?,
            pairing: Pairing::Single,
            checks_names: false,
            format: ResultFormat::Packed,
            detail: false,
            table: Some("-".into()),
            filter: Filter::default(),
            chunk_bytes: CHUNK_BYTES,
        })
    }
}
