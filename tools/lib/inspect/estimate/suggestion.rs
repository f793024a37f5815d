//! The parameters that a spectrum suggests, and their JSON.

use super::genome::GenomeFigures;
use crate::format::Params;
use crate::index::crowding::suitable_m;
use crate::inspect::histogram::Histogram;
use crate::runtime::memory::MIB;
use crate::runtime::report::fields;
use crate::stats::profile::{Survey, USUAL_K};
use crate::stats::spectrum::{Spectrum, partition_bits};
use crate::stats::valley::Valley;
use serde::Serialize;
use std::io::{self, Write};

/// A spectrum of tens of thousands of rows, as a table and as JSON, and the rows of its model.
pub const SPECTRUM_BYTES: u64 = 2 * MIB;

/// All that `obi-estimate` writes.
pub struct Suggestion {
    pub settings: Settings,
    pub findings: Figures,
    spectrum: Spectrum,
}

/// What the figures hold for, where that is known.
#[derive(Serialize)]
pub struct Settings {
    #[serde(skip_serializing_if = "Option::is_none")]
    k: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    entropy: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    entropy_level: Option<u32>,
}

/// What the spectrum says. `docs/estimate.md` describes each key.
#[derive(Serialize)]
pub struct Figures {
    distinct: u64,
    total: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    sampling: Option<u64>,
    partition_bits: u8,
    #[serde(skip_serializing_if = "Option::is_none")]
    minimizer_size: Option<u32>,
    min_count: u64,
    min_count_reason: String,
    count_bits: u8,
    #[serde(flatten)]
    genome: GenomeFigures,
}

impl Suggestion {
    /// Works the figures out.
    pub fn new(histogram: &Histogram, genome: GenomeFigures) -> Self {
        let Histogram { ref spectrum, distinct, total, k, sampling } = *histogram;
        let fitted_k = k.and_then(|k| u32::try_from(k).ok()).unwrap_or(USUAL_K);
        let survey = Survey { spectrum, k: fitted_k, total, sampling: sampling.unwrap_or(1), ploidy: None };
        let Valley { min_count, reason, .. } = survey.threshold();
        let dropped_rows = spectrum.iter().take_while(|&(count, _)| count < min_count);
        let dropped_kmers = dropped_rows.map(|(_, kmers)| kmers).fold(0, u64::saturating_add);
        let findings = Figures {
            distinct,
            total,
            sampling,
            partition_bits: partition_bits(distinct),
            minimizer_size: k.and_then(|k| suitable_m(k.try_into().ok()?, distinct.saturating_sub(dropped_kmers))),
            min_count,
            min_count_reason: reason,
            count_bits: spectrum.count_bits(min_count),
            genome,
        };
        Self { settings: Settings { k, entropy: None, entropy_level: None }, findings, spectrum: spectrum.clone() }
    }

    /// Notes the entropy filter that the k-mers have passed.
    pub fn with_filter(mut self, params: &Params) -> Self {
        self.settings.entropy = Some(params.entropy);
        self.settings.entropy_level = (params.entropy > 0.0).then_some(params.entropy_level);
        self
    }

    /// Writes one key per line, with the long spectrum last and on one line, so that the rest stays in view.
    pub fn write(&self, out: &mut impl Write) -> io::Result<()> {
        writeln!(out, "{{")?;
        for (key, value) in fields(&self.settings).iter().chain(&fields(&self.findings)) {
            writeln!(out, "  \"{key}\": {value},")?;
        }
        write!(out, "  \"spectrum\": [")?;
        for (row, (count, kmers)) in self.spectrum.iter().enumerate() {
            write!(out, "{}[{count},{kmers}]", if row == 0 { "" } else { "," })?;
        }
        writeln!(out, "]\n}}")
    }
}
