//! What `obi-info` says of a file.
//!
//! [`Contents`] is what was found, by a [`Survey`] of every section or from the ends of a mapped index. It becomes a
//! map of facts, which is printed as JSON or as lines of text.

use crate::Result;
use crate::format::reader::Sections;
use crate::format::{Header, Item, Phase};
use crate::index::crowding;
use crate::index::manifest::{MANIFEST_KEY, Manifest};
use crate::index::names::NAMES_KEY;
use crate::index::set::PartitionSet;
use crate::runtime::Resources;
use serde_json::{Map, Value, json};

/// The size of one section. These sort by partition.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct SectionSize {
    partition: Option<u32>,
    kmers: u64,
}

/// What a pass over the sections finds.
#[derive(Default)]
pub struct Survey {
    sections: Vec<SectionSize>,
    manifest: Option<Manifest>,
    /// The names of several samples, once a partition has had them.
    names: Option<Vec<String>>,
    layers: usize,
}

impl Survey {
    /// Takes in the next item, which lies in the section that `header` opens.
    pub fn note(&mut self, item: &Item, header: &Header) -> Result<()> {
        match item {
            Item::Begin(header) => self.sections.push(SectionSize { partition: header.partition, kmers: 0 }),
            Item::Block(block) if header.phase == Phase::Mphf && block.label.key == MANIFEST_KEY => {
                let manifest = Manifest::from_payload(&block.payload)?;
                self.layers = self.layers.max(manifest.layers.len());
                self.manifest.get_or_insert_with(|| manifest.clone()).expect_same_samples(&manifest, header)?;
            }
            Item::Block(block) if header.phase == Phase::Mphf && block.label.key == NAMES_KEY => {
                if let Some(digest) = self.manifest.as_ref().and_then(|manifest| manifest.names)
                    && self.names.is_none()
                {
                    self.names = Some(digest.decode(&block.payload)?);
                }
            }
            Item::Block(block) => {
                if let Some(section) = self.sections.last_mut() {
                    section.kmers = section.kmers.saturating_add(block.label.kmers);
                }
            }
            Item::End { .. } => {}
        }
        Ok(())
    }

    /// The contents of `input`, once all of it has been noted.
    pub fn finish(mut self, header: Header, input: &Sections) -> Result<Contents> {
        self.sections.sort_unstable();
        Ok(Contents {
            header,
            dataset: if header.phase == Phase::Fm { None } else { Some(input.roster.dataset()?) },
            partitions: input.roster.partitions(),
            bytes: input.bytes,
            records: input.totals.records,
            kmers: input.totals.kmers,
            section_kmers: self.sections.iter().map(|section| section.kmers).collect(),
            samples: self.names.or(self.manifest.map(|mut manifest| {
                // Partitions that lack the names have an empty one for each sample.
                manifest.samples.resize(manifest.sample_count(), String::new());
                manifest.samples
            })),
            layers: self.layers,
        })
    }
}

/// What some files that belong together hold.
pub struct Contents {
    header: Header,
    /// An FM-index has no dataset id and no partitions.
    dataset: Option<u64>,
    partitions: Vec<u32>,
    bytes: u64,
    records: u64,
    kmers: u64,
    /// The k-mers of each section, in the order of their partitions.
    section_kmers: Vec<u64>,
    /// Only an index has samples and layers.
    samples: Option<Vec<String>>,
    layers: usize,
}

impl Contents {
    /// What the headers, trailers and manifests of an index say.
    pub fn of_index(index: &PartitionSet) -> Self {
        let trailers = || index.partitions.iter().map(|partition| partition.section().trailer);
        Self {
            header: index.partitions[0].section().header,
            dataset: Some(index.dataset),
            partitions: index.partitions.iter().map(|partition| partition.prefix.number).collect(),
            bytes: index.bytes(),
            records: trailers().map(|trailer| trailer.records).fold(0, u64::saturating_add),
            kmers: trailers().map(|trailer| trailer.kmers).fold(0, u64::saturating_add),
            section_kmers: trailers().map(|trailer| trailer.kmers).collect(),
            samples: Some(index.samples.clone()),
            layers: index.layers,
        }
    }

    /// Warns if these are all the partitions of an index that has outgrown its minimizers.
    pub fn warn_if_crowded(&self, resources: &Resources) {
        let Header { phase, params, .. } = self.header;
        if phase == Phase::Mphf && self.partitions.len() == 1 << params.partition_bits {
            crowding::warn_if_crowded(&params, self.kmers, resources);
        }
    }

    /// The facts that make sense for this phase, in the order in which they are printed.
    pub fn facts(self, name: &str, verified: bool) -> Map<String, Value> {
        let Header { phase, params, .. } = self.header;
        let mut facts = Map::new();
        let mut add = |name: &str, value: Value| {
            facts.insert(name.to_owned(), value);
        };
        add("file", json!(name));
        add("phase", json!(phase.name()));
        add("contents", json!(phase.contents()));
        add("format_version", json!(params.version));
        for (name, value) in params.describe(phase) {
            add(&name, value);
        }
        if let Some(dataset) = self.dataset {
            add("dataset", json!(format!("{dataset:016x}")));
            add("whole", json!(self.partitions.len() == 1 << params.partition_bits));
            add("partitions", json!(self.partitions));
        }
        add("bytes", json!(self.bytes));
        if phase <= Phase::Unitig {
            add(if phase == Phase::Unitig { "unitigs" } else { "superkmers" }, json!(self.records));
        }
        if phase <= Phase::Mphf {
            add("kmers", json!(self.kmers));
        }
        if (Phase::Derep..=Phase::Mphf).contains(&phase) {
            add("partition_kmers", json!(self.section_kmers));
        }
        if let Some(samples) = &self.samples {
            let hundredths_of_bits = (800.0 * self.bytes as f64 / self.kmers as f64).round();
            add("bits_per_kmer", json!((self.kmers > 0).then_some(hundredths_of_bits / 100.0)));
            add("layers", json!(self.layers));
            add("samples", json!(samples.iter().filter(|name| !name.is_empty()).collect::<Vec<_>>()));
            add("sample_count", json!(samples.len()));
            add("false_positive_rate", json!(params.layout.false_positive_rate()));
        }
        add("verified", json!(verified));
        facts
    }
}

/// A description as lines for a person.
pub fn as_text(facts: &Map<String, Value>) -> String {
    let line = |(name, value): (&String, &Value)| {
        let text = value_as_text(name, value).replace(char::is_control, "?");
        format!("{:<20} {text}\n", name.replace('_', " "))
    };
    facts.iter().map(line).collect()
}

fn value_as_text(name: &str, value: &Value) -> String {
    let numbers = |values: &[Value]| values.iter().filter_map(Value::as_u64).collect::<Vec<_>>();
    match (name, value) {
        ("partitions", Value::Array(values)) => as_ranges(&numbers(values)),
        ("partition_kmers", Value::Array(values)) => {
            let kmers = numbers(values);
            format!("{} to {}", kmers.iter().min().unwrap_or(&0), kmers.iter().max().unwrap_or(&0))
        }
        ("samples", Value::Array(values)) if values.is_empty() => "unnamed".to_owned(),
        (_, Value::Array(values)) => values.iter().filter_map(Value::as_str).collect::<Vec<_>>().join(", "),
        ("count_bits", Value::Null) => "auto".to_owned(),
        (_, Value::Null) => "none".to_owned(),
        (_, Value::Bool(flag)) => if *flag { "yes" } else { "no" }.to_owned(),
        (_, Value::String(text)) => text.clone(),
        _ => value.to_string(),
    }
}

/// Writes sorted numbers as in `0-3,7`.
fn as_ranges(numbers: &[u64]) -> String {
    let range = |run: &[u64]| match run {
        [first, .., last] => format!("{first}-{last}"),
        _ => run[0].to_string(),
    };
    numbers.chunk_by(|before, after| before + 1 == *after).map(range).collect::<Vec<_>>().join(",")
}
