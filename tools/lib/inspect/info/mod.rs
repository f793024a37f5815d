//! Info: checks a file, and describes it.
//!
//! There are three depths. A quick check maps an index and reads only what opens and closes each partition. The usual
//! one reads every byte against its checksum. Verifying also decodes every record, and looks up every k-mer of an index.

mod facts;
mod verify;

use crate::Result;
use crate::engine::Job;
use crate::engine::blockwise;
use crate::error::Context;
use crate::format::reader::{PASSING_BYTES, Sections};
use crate::format::roster::Roster;
use crate::format::source::Source;
use crate::format::{Block, Header, Item, Phase};
use crate::index::manifest::MANIFEST_KEY;
use crate::index::names::NAMES_KEY;
use crate::index::set::PartitionSet;
use crate::runtime::Resources;
use crate::runtime::output::Output;
use crate::runtime::pipeline::Pipeline;
use crate::runtime::report::{Outcome, Plan, fields};
use facts::{Contents, Survey, as_text};
use serde_json::{Map, Value, json};
use std::io::Write;
use std::path::{Path, PathBuf};

/// A manifest takes up to this many times its text once it is parsed.
const PARSED_MANIFEST_FACTOR: u64 = 16;
/// A thread that decodes a block holds up to this many times its size.
const DECODING_FACTOR: u64 = 2;
/// What is kept for each partition of a mapped index: its directory and its layers.
const MAPPED_PARTITION_BYTES: u64 = 1 << 10;

/// How deeply to check.
#[derive(Clone, Copy, Debug, Default)]
pub struct Checks {
    /// Decode every record, and look up every k-mer of an index.
    pub verify: bool,
    /// Take the files together, and refuse a missing partition.
    pub whole: bool,
    /// Read only the headers, trailers and manifests of an index. Other files are read in full all the same.
    pub quick: bool,
}

/// Sources that are described together, under one name.
struct Group {
    name: String,
    sources: Vec<Source>,
}

/// The job of `obi-info`.
pub struct Info {
    groups: Vec<Group>,
    checks: Checks,
    json: bool,
    output: Option<PathBuf>,
}

impl Info {
    /// Each path is described on its own, unless `checks` asks whether they are whole together.
    pub fn new(paths: &[PathBuf], checks: Checks, json: bool, output: Option<PathBuf>) -> Result<Self> {
        let together = checks.whole || paths.is_empty();
        let groups: Vec<_> = if together { vec![paths] } else { paths.chunks(1).collect() };
        let resolve = |paths| {
            let sources = Source::resolve(paths, None)?;
            Ok(Group { name: Source::name_for(paths, &sources), sources })
        };
        Ok(Self { groups: groups.into_iter().map(resolve).collect::<Result<_>>()?, checks, json, output })
    }
}

impl Job for Info {
    fn inputs(&self) -> Vec<&Path> {
        self.groups.iter().flat_map(|group| Source::paths(&group.sources)).collect()
    }

    fn outputs(&self) -> Vec<PathBuf> {
        vec![self.output.clone().unwrap_or_else(|| "-".into())]
    }

    fn plan(&self, resources: &Resources) -> Result<Plan> {
        let mut plan = Plan::default();
        for Group { name, sources } in &self.groups {
            let mut sources = sources.clone();
            if is_quick(&mut sources, self.checks)? {
                plan = plan.then(describe_quickly(name, sources, self.checks, resources)?.plan);
                continue;
            }
            let mut check = Check::open(name, sources, self.checks.verify, resources)?;
            check.input.skim()?;
            plan = plan.then(reading_plan(&check.input, check.decodes, resources));
            if let Some(index) = check.index(resources)? {
                plan = plan.then(verify::plan(&index, resources)?);
            }
        }
        Ok(plan)
    }

    fn run(&self, resources: &Resources) -> Result<Outcome> {
        let mut out = Output::create(self.output.as_deref())?;
        let mut plan = Plan::default();
        let mut bytes = 0;
        for (number, group) in self.groups.iter().enumerate() {
            let description = describe(&group.name, group.sources.clone(), self.checks, resources)?;
            let facts = description.facts;
            plan = plan.then(description.plan);
            bytes += facts["bytes"].as_u64().unwrap_or(0);
            match self.json {
                true => writeln!(out, "{}", Value::Object(facts))?,
                false => write!(out, "{}{}", if number > 0 { "\n" } else { "" }, as_text(&facts))?,
            }
        }
        out.commit()?;
        let output = fields(json!({ "descriptions": self.groups.len() }));
        Ok(Outcome { input: fields(json!({ "bytes": bytes })), output, plan, ..Outcome::default() })
    }
}

/// The reading of sources that belong together.
struct Check<'a> {
    name: &'a str,
    header: Header,
    input: Sections,
    /// Whether each block is decoded as it is read.
    decodes: bool,
    /// The sources of an index that is to be verified afterwards.
    index: Option<Vec<Source>>,
}

impl<'a> Check<'a> {
    fn open(name: &'a str, mut sources: Vec<Source>, verify: bool, resources: &Resources) -> Result<Self> {
        let header = sources[0].peek()?;
        let decodes = verify && header.phase <= Phase::Unitig;
        let looks_up = verify && header.phase == Phase::Mphf;
        if looks_up {
            sources.iter_mut().try_for_each(|source| source.make_seekable(&resources.tmp_dir))?;
        }
        let mut input = Sections::open(&sources, Roster::default(), "check", resources);
        if !decodes {
            input.wanted = |phase, label| phase == Phase::Mphf && [MANIFEST_KEY, NAMES_KEY].contains(&label.key);
        }
        Ok(Self { name, header, input, decodes, index: looks_up.then_some(sources) })
    }

    fn index(&mut self, resources: &Resources) -> Result<Option<PartitionSet>> {
        let open = |sources| PartitionSet::from_sources(self.name.to_owned(), sources, false, &resources.tmp_dir);
        self.index.take().map(open).transpose()
    }
}

/// A block that is to be decoded, with its section's header and its file's name.
struct PlacedBlock {
    block: Block,
    header: Header,
    file: String,
}

fn reading_plan(input: &Sections, decodes: bool, resources: &Resources) -> Plan {
    if decodes {
        return blockwise::plan(input, 0, DECODING_FACTOR, resources);
    }
    let bytes = PASSING_BYTES + PARSED_MANIFEST_FACTOR * input.largest.payload_bytes;
    Plan::new(1, bytes, bytes)
}

/// What a check found, and what it took.
pub struct Description {
    /// The facts, by the names that `--json` gives them.
    pub facts: Map<String, Value>,
    /// The memory that the check needed.
    pub plan: Plan,
}

/// Whether a quick check was asked for and can be made. Only an index says at its ends what it holds.
fn is_quick(sources: &mut [Source], checks: Checks) -> Result<bool> {
    Ok(checks.quick && sources[0].peek()?.phase == Phase::Mphf)
}

/// Takes a time that depends on the number of partitions, and not on their size.
fn describe_quickly(name: &str, sources: Vec<Source>, checks: Checks, resources: &Resources) -> Result<Description> {
    let index = PartitionSet::from_sources(name.to_owned(), sources, checks.whole, &resources.tmp_dir)?;
    let bytes = PASSING_BYTES + MAPPED_PARTITION_BYTES * index.partitions.len() as u64;
    let contents = Contents::of_index(&index);
    contents.warn_if_crowded(resources);
    Ok(Description { facts: contents.facts(name, false), plan: Plan::new(1, bytes, bytes) })
}

/// Checks and describes sources that belong together.
pub fn describe(name: &str, mut sources: Vec<Source>, checks: Checks, resources: &Resources) -> Result<Description> {
    if is_quick(&mut sources, checks)? {
        return describe_quickly(name, sources, checks, resources);
    }
    let mut check = Check::open(name, sources, checks.verify, resources)?;
    let mut survey = Survey::default();
    let decodes = check.decodes;
    let input = &mut check.input;
    let threads = reading_plan(input, decodes, resources).threads;
    let next_block = || loop {
        let Some(item) = input.item()? else { return Ok(None) };
        let header = input.header().expect("an item lies in a section");
        blockwise::admit(input, |input| reading_plan(input, decodes, resources), resources)?;
        survey.note(&item, &header).at(input.name())?;
        if decodes && let Item::Block(block) = item {
            return Ok(Some(PlacedBlock { block, header, file: input.name() }));
        }
    };
    let decode = |_: &mut (), placed: PlacedBlock, _: &mut dyn FnMut(Vec<u8>) -> _| {
        verify::block(&placed.block, &placed.header).at(placed.file)
    };
    // Decoding has no output, so nothing ever waits in the backlog.
    Pipeline { threads, backlog: 1 << 20 }.run(next_block, || (), decode, |_| Ok(()))?;
    if checks.whole {
        input.roster.expect_whole().at(name)?;
    }
    let mut plan = reading_plan(input, decodes, resources);
    if let Some(index) = check.index(resources)? {
        plan = plan.then(verify::index(&index, resources)?);
    }
    let contents = survey.finish(check.header, &check.input)?;
    contents.warn_if_crowded(resources);
    let facts = contents.facts(name, checks.verify);
    Ok(Description { facts, plan })
}
