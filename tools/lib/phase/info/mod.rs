//! Info: checks a file, and describes it.

mod verify;

use crate::Result;
use crate::error::Context;
use crate::format::reader::Sections;
use crate::format::roster::Roster;
use crate::format::source::Source;
use crate::format::{Header, Item, Phase, VERSION};
use crate::index::manifest::Manifest;
use crate::index::set::PartitionSet;
use crate::runtime::Resources;
use crate::runtime::pipeline::Pipeline;
use serde_json::{Map, Value, json};
use std::io::Write;
use std::path::PathBuf;

#[derive(Clone, Copy, Debug, Default)]
pub struct Checks {
    /// Decode every record, and look up every k-mer of an index.
    pub verify: bool,
    /// Refuse a missing partition.
    pub whole: bool,
}

/// What a pass over the sections finds.
#[derive(Default)]
struct Survey {
    /// The k-mers of each section, with its partition.
    kmers: Vec<(Option<u32>, u64)>,
    manifest: Option<Manifest>,
    layers: usize,
}

impl Survey {
    fn note(&mut self, item: &Item, header: &Header) -> Result<()> {
        match item {
            Item::Begin(header) => self.kmers.push((header.partition, 0)),
            Item::Block(block) if header.phase == Phase::Mphf && block.label.key == 0 => {
                let manifest: Manifest = serde_json::from_slice(&block.payload).map_err(crate::format::damaged)?;
                self.layers = self.layers.max(manifest.layers.len());
                self.manifest.get_or_insert_with(|| manifest.clone()).expect_same_samples(&manifest, header)?;
            }
            Item::Block(block) => {
                self.kmers.last_mut().into_iter().for_each(|last| last.1 = last.1.saturating_add(block.label.kmers))
            }
            Item::End { .. } => {}
        }
        Ok(())
    }
}

/// Describes each path on its own, or with [`Checks::whole`] all together.
pub fn write(paths: &[PathBuf], checks: Checks, json: bool, out: &mut dyn Write, resources: &Resources) -> Result<()> {
    let groups: Vec<_> = if checks.whole || paths.is_empty() { vec![paths] } else { paths.chunks(1).collect() };
    for (number, group) in groups.into_iter().enumerate() {
        let sources = Source::resolve(group, None)?;
        let facts = describe(&Source::name_for(group, &sources), sources, checks, resources)?;
        match json {
            true => writeln!(out, "{}", Value::Object(facts))?,
            false => write!(out, "{}{}", if number > 0 { "\n" } else { "" }, as_text(&facts))?,
        }
    }
    Ok(())
}

/// Describes sources that belong together. Every checksum is checked.
pub fn describe(
    name: &str,
    mut sources: Vec<Source>,
    checks: Checks,
    resources: &Resources,
) -> Result<Map<String, Value>> {
    let header = sources[0].peek()?;
    if checks.verify && header.phase == Phase::Mphf {
        sources.iter_mut().try_for_each(|source| source.make_seekable(&resources.tmp_dir))?;
    }
    let (mut input, mut survey) = (Sections::open(&sources, Roster::default(), "check", resources), Survey::default());
    let source = || loop {
        let (Some(item), Some(header)) = (input.item()?, input.header()) else { return Ok(None) };
        survey.note(&item, &header).at(input.name())?;
        if let (Item::Block(block), true) = (item, checks.verify) {
            return Ok(Some((block, header, input.name())));
        }
    };
    let check = |_: &mut (), (block, header, file): (_, _, String), _: &mut dyn FnMut(Vec<u8>) -> _| {
        verify::block(&block, &header).at(file)
    };
    Pipeline { threads: if checks.verify { resources.threads } else { 1 }, backlog: 1 << 20 }.run(
        source,
        || (),
        check,
        |_| Ok(()),
    )?;
    if checks.whole {
        input.roster.expect_whole().at(name)?;
    }
    if checks.verify && header.phase == Phase::Mphf {
        verify::index(&PartitionSet::from_sources(name.to_owned(), sources, false, &resources.tmp_dir)?, resources)?;
    }

    let (params, partitions, kmers) = (header.params, input.roster.partitions(), input.totals.kmers);
    let mut facts = Map::new();
    let mut add = |name: &str, value: Value| facts.insert(name.to_owned(), value);
    add("file", json!(name));
    add("phase", json!(header.phase.name()));
    add("contents", json!(header.phase.contents()));
    add("format_version", json!(VERSION));
    params.describe(header.phase).into_iter().for_each(|(name, value)| drop(add(&name, value)));
    if header.phase != Phase::Fm {
        add("dataset", json!(format!("{:016x}", input.roster.dataset()?)));
        add("whole", json!(partitions.len() == 1 << params.partition_bits));
        add("partitions", json!(partitions));
    }
    add("bytes", json!(input.bytes));
    match header.phase {
        Phase::Unitig => add("unitigs", json!(input.totals.records)),
        phase if phase < Phase::Unitig => add("superkmers", json!(input.totals.records)),
        _ => None,
    };
    if header.phase <= Phase::Mphf {
        add("kmers", json!(kmers));
    }
    if (Phase::Derep..=Phase::Mphf).contains(&header.phase) {
        survey.kmers.sort_unstable();
        add("partition_kmers", survey.kmers.iter().map(|(_, kmers)| json!(kmers)).collect());
    }
    if let Some(manifest) = survey.manifest {
        add("bits_per_kmer", json!((kmers > 0).then(|| (800.0 * input.bytes as f64 / kmers as f64).round() / 100.0)));
        add("layers", json!(survey.layers));
        add("samples", json!(manifest.samples.iter().filter(|name| !name.is_empty()).collect::<Vec<_>>()));
        add("false_positive_rate", json!(params.layout.false_positive_rate()));
    }
    add("verified", json!(checks.verify));
    Ok(facts)
}

/// A description as lines for a person.
fn as_text(facts: &Map<String, Value>) -> String {
    let numbers = |values: &[Value]| values.iter().filter_map(Value::as_u64).collect::<Vec<_>>();
    let line = |(name, value): (&String, &Value)| {
        let text = match (name.as_str(), value) {
            ("partitions", Value::Array(values)) => {
                let span = |run: &[u64]| {
                    if run.len() == 1 { run[0].to_string() } else { format!("{}-{}", run[0], run[run.len() - 1]) }
                };
                numbers(values).chunk_by(|a, b| a + 1 == *b).map(span).collect::<Vec<_>>().join(",")
            }
            ("partition_kmers", Value::Array(values)) => {
                let kmers = numbers(values);
                format!("{} to {}", kmers.iter().min().unwrap_or(&0), kmers.iter().max().unwrap_or(&0))
            }
            ("samples", Value::Array(values)) if values.is_empty() => "1, unnamed".to_owned(),
            (_, Value::Array(values)) => {
                values.iter().map(|value| value.as_str().unwrap_or_default()).collect::<Vec<_>>().join(", ")
            }
            ("count_bits", Value::Null) => "auto".to_owned(),
            (_, Value::Null) => "none".to_owned(),
            (_, Value::Bool(flag)) => if *flag { "yes" } else { "no" }.to_owned(),
            (_, Value::String(text)) => text.clone(),
            _ => value.to_string(),
        };
        format!("{:<20} {}\n", name.replace('_', " "), text.replace(char::is_control, "?"))
    };
    facts.iter().map(line).collect()
}
