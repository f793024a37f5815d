//! The phases through a folder of files, which a later run carries on from.
//!
//! A file is reused only if the folder's note shows the same inputs, unchanged since, and the file itself is whole and
//! has the parameters and the dataset id that this run would give it.

use super::fused;
use super::settings::IndexBuild;
use crate::engine::Step;
use crate::error::Context;
use crate::format::header::MAX_PARTITION_BITS;
use crate::format::reader::Sections;
use crate::format::roster::Roster;
use crate::format::source::Source;
use crate::format::writer::{Destination, Target, partition_files, partition_path};
use crate::format::{Header, Item, Params, Phase};
use crate::index::manifest::Manifest;
use crate::phases::count::{Count, add_to_spectrum};
use crate::phases::derep::Derep;
use crate::phases::scatter;
use crate::phases::unitig::Unitig;
use crate::runtime::output::{Output, remove_leftovers};
use crate::runtime::report::{Outcome, fields};
use crate::runtime::{Resources, memory};
use crate::stats::spectrum::Spectrum;
use crate::{Error, Result};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use std::fs::{self, File, TryLockError};
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::time::{Duration, Instant};

/// The name of the folder's note.
const NOTE: &str = "obi-build.json";
/// Finished files are given their names this often. Each time costs a sync.
const PUBLISH_EVERY: Duration = Duration::from_millis(250);

/// What the folder's files were made from.
#[derive(Serialize, Deserialize)]
struct FolderNote {
    origin: Value,
    partition_bits: u32,
    dataset: u64,
}

/// The inputs and the scatter's parameters. `None` with a pipe, which can never be known to be the same again.
fn origin(build: &IndexBuild) -> Option<Value> {
    let describe = |input: &crate::seqio::Input| {
        let path = input.size().and(input.path())?;
        let real = fs::canonicalize(path).ok()?;
        let metadata = fs::metadata(path).ok()?;
        // No program can set the change time back, as `cp -p` and `touch` can the other.
        Some(json!([
            real.to_string_lossy(),
            metadata.ino(),
            metadata.len(),
            metadata.mtime(),
            metadata.mtime_nsec(),
            metadata.ctime(),
            metadata.ctime_nsec()
        ]))
    };
    let inputs: Vec<_> = build.feed.inputs().iter().map(describe).collect::<Option<_>>()?;
    let mut origin =
        json!({ "inputs": inputs, "parameters": build.params.describe(Phase::Scatter), "auto": build.auto_partitions });
    // Left out when it is off, so that the folders of earlier releases still match.
    if let Some(quality) = build.feed.inputs().iter().map(|input| input.min_quality()).find(|&quality| quality > 0) {
        origin["min_quality"] = quality.into();
    }
    Some(origin)
}

/// The folder of `--keep-intermediate`, and what its files must match.
struct KeptFolder<'a> {
    path: &'a Path,
    dataset: u64,
    sample: &'a str,
    resources: &'a Resources,
    /// The same without progress bars, for checking files.
    quiet: Resources,
}

/// Makes the files that the folder at `path` lacks, and copies those of the last phase to `target`. Returns the
/// spectrum if the build asks for one.
pub fn run(
    build: &IndexBuild,
    path: &Path,
    target: &mut Target,
    outcome: &mut Outcome,
    resources: &Resources,
) -> Result<Option<Spectrum>> {
    // This makes the folder, and fails now if it cannot be written.
    Target::create(&Destination::Folder(path.into()))?;
    let claim = File::open(path).at(path.display())?;
    // Some cluster file systems have no locks, and there the run goes on without.
    if let Err(TryLockError::WouldBlock) = claim.try_lock() {
        return Err(Error::failure(format!(
            "another obi-build is using {}; wait for it, or name another folder",
            path.display()
        )));
    }
    remove_leftovers(path);
    let quiet = Resources { quiet: true, ..resources.clone() };
    let mut folder = KeptFolder { path, dataset: 0, sample: &build.mphf.sample, resources, quiet };
    let mut header = Header { phase: Phase::Scatter, params: folder.scatter(build, outcome)?, partition: None };
    let mut spectrum = None;
    let last = if build.spectrum.is_some() { build.until.max(Phase::Count) } else { build.until };
    for phase in Phase::CHAIN.into_iter().filter(|&phase| phase > Phase::Scatter && phase <= last) {
        let before = std::mem::replace(&mut header.phase, phase);
        match phase {
            Phase::Derep => folder.complete(&Derep::default(), before, header, outcome)?,
            Phase::Count => {
                folder.complete(&Count::default(), before, header, outcome)?;
                spectrum = build.spectrum.as_ref().map(|_| folder.spectrum(&header.params)).transpose()?;
            }
            Phase::Compact => {
                let compact = build.compact(|| folder.spectrum(&header.params), resources)?;
                header.params = compact.applied_to(header.params);
                folder.complete(&compact, before, header, outcome)?;
            }
            Phase::Unitig => folder.complete(&Unitig, before, header, outcome)?,
            // The index is the same as from the unitigs, and this way is quicker.
            _ => folder.complete(&build.mphf, Phase::Compact, build.mphf.header(header), outcome)?,
        }
    }
    let mut result = folder.read(build.until, 0..1 << header.params.partition_bits)?;
    while let Some(item) = result.item()? {
        // A mapped section's writer makes its own directory.
        if !matches!(&item, Item::Block(block) if build.until.is_mapped() && block.is_directory()) {
            target.put(item)?;
        }
    }
    Ok(spectrum)
}

impl KeptFolder<'_> {
    /// Scatters, unless that was done. Returns the parameters, with p settled.
    fn scatter(&mut self, build: &IndexBuild, outcome: &mut Outcome) -> Result<Params> {
        let note_path = self.path.join(NOTE);
        let origin = origin(build);
        let note = fs::read(&note_path).ok().and_then(|text| serde_json::from_slice::<FolderNote>(&text).ok());
        if let Some(note) =
            note.filter(|note| Some(&note.origin) == origin.as_ref() && note.partition_bits <= MAX_PARTITION_BITS)
        {
            let params = Params { partition_bits: note.partition_bits, ..build.params };
            self.dataset = note.dataset;
            if self.missing(Header { phase: Phase::Scatter, params, partition: None }).is_empty() {
                return Ok(params);
            }
        } else {
            // The files are of other inputs. The note goes first, so that a kill leaves none that it vouches for.
            let old =
                Phase::CHAIN.into_iter().flat_map(|phase| partition_files(self.path, phase)).map(|file| file.path);
            for path in note_path.exists().then(|| note_path.clone()).into_iter().chain(old) {
                fs::remove_file(&path).at(path.display())?;
            }
        }
        let mut target = Target::create(&Destination::Folder(self.path.into()))?;
        let mut params = build.params;
        if build.auto_partitions {
            let binned = fused::scatter(build, outcome, self.resources)?.binned;
            params = binned.params;
            self.dataset = binned.dataset;
            scatter::write_bins(binned.bins.records(), &params, self.dataset, &mut target, self.resources)?;
        } else {
            let fed =
                outcome.stage("scatter", || scatter::write_feed(&*build.feed, &params, &mut target, self.resources))?;
            outcome.input = fields(fed);
            outcome.plan = build.feed.plan(self.resources);
            self.dataset = fed.dataset;
        }
        let note = FolderNote {
            origin: origin.unwrap_or_default(),
            partition_bits: params.partition_bits,
            dataset: self.dataset,
        };
        let mut output = Output::create(Some(&note_path))?;
        serde_json::to_writer_pretty(&mut output, &note).map_err(std::io::Error::from)?;
        target.commit([output]).map(|_| params)
    }

    fn sources(&self, phase: Phase, partitions: impl IntoIterator<Item = u32>) -> Result<Vec<Source>> {
        Source::resolve(
            &partitions.into_iter().map(|number| partition_path(self.path, phase, number)).collect::<Vec<_>>(),
            None,
        )
    }

    fn read(&self, phase: Phase, partitions: impl IntoIterator<Item = u32>) -> Result<Sections> {
        Ok(Sections::open(&self.sources(phase, partitions)?, Roster::of(phase), "", &self.quiet))
    }

    /// The partitions that have no sound file like `header`.
    fn missing(&self, header: Header) -> Vec<u32> {
        let is_sound = |number: u32| -> Result<bool> {
            let mut file = self.read(header.phase, [number])?;
            let mut sound = file.first()? == Header { partition: Some(number), ..header };
            if header.phase == Phase::Mphf {
                let names_the_sample = |manifest: Manifest| manifest.samples == [self.sample];
                sound &= match file.item()? {
                    Some(Item::Block(first)) => serde_json::from_slice(&first.payload).is_ok_and(names_the_sample),
                    _ => false,
                };
            }
            Ok(sound
                && file.skim().is_ok()
                && file.roster.dataset()? == self.dataset
                && file.roster.partitions() == [number])
        };
        (0..1 << header.params.partition_bits).filter(|&number| !is_sound(number).unwrap_or(false)).collect()
    }

    /// Runs a phase on the partitions that lack its file.
    fn complete(&self, step: &impl Step, before: Phase, header: Header, outcome: &mut Outcome) -> Result<()> {
        let missing = self.missing(header);
        if missing.is_empty() {
            return Ok(());
        }
        memory::release_freed();
        let mut input = step.open(&self.sources(before, missing)?, self.resources);
        let mut target = Target::create(&Destination::Folder(self.path.into()))?;
        let mut published = Instant::now();
        let mut sink = |item| {
            target.put(item)?;
            if published.elapsed() > PUBLISH_EVERY {
                target.publish_closed()?;
                published = Instant::now();
            }
            Ok(())
        };
        let plan = outcome.stage(header.phase.name(), || step.run(&mut input, &mut sink, None, self.resources))?;
        outcome.plan = outcome.plan.then(plan);
        target.commit([]).map(drop)
    }

    fn spectrum(&self, params: &Params) -> Result<Spectrum> {
        let mut counted = self.read(Phase::Count, 0..1 << params.partition_bits)?;
        let mut spectrum = Spectrum::default();
        while let Some(item) = counted.item()? {
            if let Item::Block(block) = item {
                add_to_spectrum(&block, params.scheme, &mut spectrum)?;
            }
        }
        Ok(spectrum)
    }
}
