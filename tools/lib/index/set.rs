//! Some or all of the partitions of one index, mapped and checked to belong together.

use super::huge_pages;
use super::manifest::{Manifest, Preface};
use super::names::{EncodedNames, NAMES_KEY, NamesDigest};
use super::partition::Partition;
use crate::error::Context;
use crate::format::roster::Roster;
use crate::format::source::Source;

use crate::format::{Params, Phase, mapped};
use crate::kmer::route::{Prefix, Route};
use crate::{Error, Result};
use std::ffi::OsString;
use std::fs::File;
use std::path::{Path, PathBuf};

/// What a tool holds for the name of a sample, in the copies and tables that it makes.
pub const NAME_BYTES: u64 = 160;

/// An open index.
pub struct PartitionSet {
    /// In order.
    pub partitions: Vec<Partition>,
    pub params: Params,
    /// The names as they are stored. A lone sample may have an empty one, and all are empty if they are not at hand.
    pub samples: Vec<String>,
    /// Set if the names are not at hand, as none of these partitions has them.
    absent_names: Option<NamesDigest>,
    pub dataset: u64,
    /// The most layers in any partition.
    pub layers: usize,
    /// Routes that agree in this many bits lead to the same shards.
    pub shard_bits: u32,
    /// The files or folders that were named, for messages.
    pub name: String,
    sources: Vec<Source>,
}

impl PartitionSet {
    /// Opens files, folders or standard input. With `whole`, a missing partition is refused.
    pub fn open(paths: &[PathBuf], whole: bool, tmp_dir: &Path) -> Result<Self> {
        let sources = Source::resolve(paths, Some(Phase::Mphf))?;
        Self::from_sources(Source::name_for(paths, &sources), sources, whole, tmp_dir)
    }

    /// As [`PartitionSet::open`], for files that have been found already.
    pub fn from_sources(name: String, mut sources: Vec<Source>, whole: bool, tmp_dir: &Path) -> Result<Self> {
        let mut roster = Roster::of(Phase::Mphf);
        let mut partitions = Vec::new();
        let mut first: Option<Manifest> = None;
        for source in &mut sources {
            mapped::open(source, Phase::Mphf, tmp_dir, &mut |section, manifest| {
                roster.begin(&section.header, &section.name())?;
                roster.record(&section.header, section.trailer.dataset, &section.name());
                let manifest = Manifest::parse(manifest, &section)?;
                first
                    .get_or_insert_with(|| manifest.clone())
                    .expect_same_samples(&manifest, &section.header)
                    .at(section.name())?;
                partitions.push(Partition::new(section, &manifest.layers, manifest.sample_count()));
                Ok(())
            })?;
        }
        if whole {
            roster.expect_whole().at(&name)?;
        }
        partitions.sort_by_key(|partition| partition.prefix);
        let params = partitions[0].section().header.params;
        let dataset = roster.dataset()?;
        let layers = partitions.iter().map(|partition| partition.layers().len()).max().unwrap_or(0);
        let own_bits = partitions.iter().flat_map(Partition::layers).map(|layer| layer.shard_bits).max().unwrap_or(0);
        let shard_bits = params.partition_bits + own_bits;
        let Manifest { samples, names, .. } = first.unwrap_or_default();
        let mut index =
            Self { partitions, params, samples, absent_names: None, dataset, layers, shard_bits, name, sources };
        if let Some(digest) = names {
            let found = index.find_names(digest, tmp_dir)?;
            index.absent_names = found.is_none().then_some(digest);
            index.samples = found.unwrap_or_else(|| vec![String::new(); digest.samples as usize]);
        }
        Ok(index)
    }

    /// Reads the names from the first partition that has them, or else from partition 0 in the same folder.
    fn find_names(&self, digest: NamesDigest, tmp_dir: &Path) -> Result<Option<Vec<String>>> {
        let mut sections = self.partitions.iter().map(Partition::section);
        if let Some(section) = sections.find(|section| section.keys().any(|key| key == NAMES_KEY)) {
            return digest.decode(section.block(NAMES_KEY)?).at(section.place()).map(Some);
        }
        // A workflow may have linked the file into a folder of its own.
        let own_paths =
            self.paths().into_iter().take(1).flat_map(|path| [Some(path.to_owned()), path.canonicalize().ok()]);
        let names_beside = |path: PathBuf| {
            let mut source = first_partition_beside(&path)?;
            let mut names = None;
            let mut read = |section: mapped::Section, _: &[u8]| {
                names =
                    names.take().or_else(|| section.block(NAMES_KEY).and_then(|payload| digest.decode(payload)).ok());
                Ok(())
            };
            mapped::open(&mut source, Phase::Mphf, tmp_dir, &mut read).ok()?;
            names
        };
        Ok(own_paths.flatten().find_map(names_beside))
    }

    /// Refuses partitions that do not tell the names of their samples.
    pub fn expect_names(&self) -> Result<()> {
        if self.absent_names.is_none() {
            return Ok(());
        }
        Err(Error::failure(format!(
            "{}: the names of these {} samples are stored in partition 0 only; give that partition too, or keep its \
         file part_00000.obi in the same folder",
            self.name,
            self.samples.len()
        )))
    }

    /// Refuses a set that lacks a partition.
    pub fn expect_whole(&self) -> Result<()> {
        self.covering(Prefix::default()).map(drop)
    }

    /// What a section of partial sums says of these samples.
    pub fn preface(&self) -> Preface {
        self.absent_names
            .map_or_else(|| Preface::new(&self.sample_names()), |digest| Preface::Many(EncodedNames::unknown(digest)))
    }

    /// The memory to allow for the names.
    pub fn name_bytes(&self) -> u64 {
        self.samples.len() as u64 * NAME_BYTES
    }

    /// The partition that a route leads to. The set must be whole.
    #[inline(always)]
    pub fn partition_of(&self, route: Route) -> &Partition {
        &self.partitions[route.bits(0, self.params.partition_bits) as usize]
    }

    /// The partitions that have routes of `range`. One that is missing is refused.
    pub fn covering(&self, range: Prefix) -> Result<Vec<&Partition>> {
        let find = |wanted: Prefix| match self.partitions.binary_search_by_key(&wanted, |partition| partition.prefix) {
            Ok(index) => Ok(&self.partitions[index]),
            Err(_) => Err(Error::failure(format!(
                "{}: partition {} of {} is missing; give the same partitions of every index",
                self.name,
                wanted.number,
                1 << wanted.bits
            ))),
        };
        range.overlapping(self.params.partition_bits).map(find).collect()
    }

    /// The files that it was opened from.
    pub fn paths(&self) -> Vec<&Path> {
        Source::paths(&self.sources)
    }

    /// Prepares for very many lookups. It reads the whole index, so call it only if that fits in memory.
    pub fn use_huge_pages(&self) {
        let files = self.paths().into_iter().filter(|path| path.is_file()).filter_map(|path| File::open(path).ok());
        files.for_each(|file| huge_pages::collapse(&file));
    }

    /// The distinct k-mers in all its partitions.
    pub fn kmers(&self) -> u64 {
        self.partitions.iter().map(Partition::kmers).sum()
    }

    /// The size of its sections.
    pub fn bytes(&self) -> u64 {
        self.partitions.iter().map(|partition| partition.section().trailer.section_bytes).sum()
    }

    /// The samples' names. A lone sample that was given none takes the stem of its file, or the name of its folder.
    pub fn sample_names(&self) -> Vec<String> {
        if self.samples != [""] {
            return self.samples.clone();
        }
        let path = Path::new(&self.name);
        let name = if path.is_dir() { folder_name(path) } else { path.file_stem().unwrap_or_default().to_owned() };
        vec![name.to_string_lossy().replace(char::is_control, "_")]
    }

    /// The place of a sample among the columns.
    pub fn sample(&self, name: &str) -> Result<u32> {
        self.expect_names()?;
        let found = self.sample_names().iter().position(|sample| sample == name);
        found.map(|place| place as u32).ok_or_else(|| self.no_such_sample(name))
    }

    /// The error for a name that no sample has.
    pub fn no_such_sample(&self, name: &str) -> Error {
        Error::failure(format!("{} has no sample named {name:?}; obi-info lists its samples", self.name))
    }
}

/// The file with partition 0 in the folder of `path`. A pipeline's batch has its last partition in its name too.
fn first_partition_beside(path: &Path) -> Option<Source> {
    let folder = Path::new(".").join(path.parent()?);
    let is_first = |path: &PathBuf| {
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        name.starts_with("part_00000") && name.ends_with(".obi") && path.is_file()
    };
    let first = std::fs::read_dir(folder).ok()?.flatten().map(|entry| entry.path()).find(is_first)?;
    Source::resolve(&[first], None).ok()?.pop()
}

/// The whole name of a folder, also where the path is `.` or ends in `..`.
fn folder_name(path: &Path) -> OsString {
    let real_name = || Some(path.canonicalize().ok()?.file_name()?.to_owned());
    path.file_name().map(ToOwned::to_owned).or_else(real_name).unwrap_or_else(|| path.into())
}
