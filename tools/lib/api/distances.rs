//! `obi-distance` for other programs: the square table, as numbers.

use super::index::Index;
use super::run::RunOptions;
use crate::samples::distance::{Compared, Distance, DistanceOptions, Metric, Origin, TableFormat};
use crate::{Error, Result};
use clap::ValueEnum;

/// Which distance to give.
#[derive(Clone, Debug)]
pub struct DistanceSettings {
    metric: Metric,
    jukes_cantor: bool,
    assemblies: Vec<String>,
}

impl DistanceSettings {
    /// This metric, with no correction.
    pub fn new(metric: Metric) -> Self {
        Self { metric, jukes_cantor: false, assemblies: Vec::new() }
    }

    /// With mash or skim, whether to give substitutions per base, of which a base may have had several.
    pub fn jukes_cantor(self, jukes_cantor: bool) -> Self {
        Self { jukes_cantor, ..self }
    }

    /// With mash or skim, takes these samples for assemblies even if their counts look like those of reads.
    pub fn assemblies(self, names: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self { assemblies: names.into_iter().map(Into::into).collect(), ..self }
    }
}

/// Reads the names that `obi-distance --metric` takes.
///
/// ```
/// assert_eq!("bray-curtis".parse::<obi::Metric>()?, obi::Metric::BrayCurtis);
/// # Ok::<(), obi::Error>(())
/// ```
impl std::str::FromStr for Metric {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        <Self as ValueEnum>::from_str(name, false).map_err(|_| {
            let values = Self::value_variants().iter().filter_map(Self::to_possible_value);
            let names: Vec<_> = values.map(|value| value.get_name().to_owned()).collect();
            Error::usage(format!("there is no metric {name:?}; use one of {}", names.join(", ")))
        })
    }
}

/// The distances between all samples, which are numbered as in [`Index::samples`].
#[derive(Clone, Debug, PartialEq)]
pub struct DistanceMatrix {
    samples: usize,
    distances: Vec<f64>,
}

impl DistanceMatrix {
    /// The distances from one sample to each. Panics if there is no sample with this number.
    pub fn row(&self, sample: usize) -> &[f64] {
        &self.distances[sample * self.samples..][..self.samples]
    }

    /// All the distances, row after row.
    pub fn into_vec(self) -> Vec<f64> {
        self.distances
    }
}

impl Index {
    /// The distance between every two samples, as `obi-distance` gives it. An approximate index is refused.
    ///
    /// ```
    /// use obi::{DistanceSettings, Index, Metric, RunOptions};
    ///
    /// let index = Index::open("tests/fixtures/v1/merged.obi")?;
    /// let distances = index.distances(&DistanceSettings::new(Metric::Containment), &RunOptions::new())?;
    /// let mut kmers_in_a = 0.0;
    /// let mut kmers_only_in_a = 0.0;
    /// for entry in index.iter()? {
    ///     let counts = index.sample_counts(entry?.0.as_bytes())?;
    ///     kmers_in_a += f64::from(counts[0] > 0);
    ///     kmers_only_in_a += f64::from(counts[1] == 0);
    /// }
    /// assert_eq!(distances.row(0), [0.0, kmers_only_in_a / kmers_in_a]);
    /// # Ok::<(), obi::Error>(())
    /// ```
    pub fn distances(&self, settings: &DistanceSettings, run: &RunOptions) -> Result<DistanceMatrix> {
        let options = DistanceOptions {
            metric: settings.metric,
            jukes_cantor: settings.jukes_cantor,
            assemblies: settings.assemblies.clone(),
            format: TableFormat::Tsv,
            bootstrap: 0,
            max_distance: None,
            output: None,
            profiles: None,
        };
        options.check()?;
        let distance = Distance { origin: Origin::Index(Compared::of_index(self.0.clone())), options };
        let distances = run.call(|resources| distance.matrix(resources))?;
        Ok(DistanceMatrix { samples: self.0.samples.len(), distances })
    }
}
