//! Opens the samples to compare. Several indexes are first merged, and a choice of samples is first selected, each into
//! a temporary file.

use crate::error::Context;
use crate::format::source::Source;
use crate::format::writer::{Destination, SectionWriter};
use crate::format::{Phase, Sink};
use crate::index::set::PartitionSet;
use crate::kmer::route::Prefix;
use crate::runtime::report::Plan;
use crate::runtime::{Resources, identity};
use crate::samples::lists::NameList;
use crate::samples::merge::{Merge, MergeOptions};
use crate::samples::select::{Criteria, SampleChanges, Select};
use crate::{Error, Result};
use std::io::BufWriter;
use std::path::{Path, PathBuf};
use std::sync::Arc;

/// One index with the samples to compare.
pub struct Compared {
    pub index: Arc<PartitionSet>,
    /// What it took to make that, if it was not given as it is.
    pub plan: Plan,
    paths: Vec<PathBuf>,
}

impl Compared {
    /// Each path is a part of one index, or else an index of its own. With `whole`, every partition must be there.
    /// `chosen` names the samples to keep, unless it is empty.
    pub fn open(paths: &[PathBuf], chosen: NameList, whole: bool, resources: &Resources) -> Result<Self> {
        let mut plan = Plan::default();
        let stdin = [PathBuf::from("-")];
        let paths = if paths.is_empty() { &stdin } else { paths };
        identity::warn_of_repeats(paths.iter().map(PathBuf::as_path));
        let mut sources = Vec::new();
        for path in paths {
            let mut own = Source::resolve(std::slice::from_ref(path), Some(Phase::Mphf))?;
            // The files are opened twice, so a pipe is checked and then copied.
            for source in &mut own {
                source.peek()?.phase.expect(Phase::Mphf).at(&*source)?;
                source.make_seekable(&resources.tmp_dir)?;
            }
            sources.push(own);
        }
        let input_paths = sources.iter().flatten().filter_map(Source::path).map(Path::to_owned).collect();
        let open_one = |(path, own): (&PathBuf, &Vec<Source>)| {
            let name = Source::name_for(std::slice::from_ref(path), own);
            PartitionSet::from_sources(name, own.clone(), false, &resources.tmp_dir)
        };
        let first_two: Vec<_> = paths
            .iter()
            .zip(&sources)
            .take(if paths.len() > 1 { 2 } else { 0 })
            .map(open_one)
            .collect::<Result<_>>()?;
        let mut index = match &first_two[..] {
            [first, second] if are_apart(first, second) => {
                let inputs: Vec<_> = paths.iter().zip(&sources).map(open_one).collect::<Result<_>>()?;
                inputs.iter().filter(|_| whole).try_for_each(PartitionSet::expect_whole)?;
                let no_counts = inputs.iter().any(|input| !input.params.layout.counts);
                let options = MergeOptions { flatten: true, no_counts, ..MergeOptions::default() };
                let name = format!("{} and {} more", first.name, inputs.len() - 1);
                let merge = Merge::of_indexes(inputs, options, Destination::new(None))?;
                through_file(name, &mut plan, resources, |sink| merge.drive(Some(sink), resources))?
            }
            _ => {
                let sources = sources.concat();
                PartitionSet::from_sources(Source::name_for(paths, &sources), sources, whole, &resources.tmp_dir)?
            }
        };
        if !chosen.is_empty() {
            let name = index.name.clone();
            let columns = SampleChanges { kept: chosen, ..SampleChanges::default() };
            let select = Select::new(index, &Criteria::default(), &columns, Destination::new(None))?;
            index = through_file(name, &mut plan, resources, |sink| select.drive(Some(sink), resources))?;
        }
        Ok(Self { index: index.into(), plan, paths: input_paths })
    }

    /// All the samples of a whole index that is open already.
    pub fn of_index(index: Arc<PartitionSet>) -> Self {
        Self { index, plan: Plan::default(), paths: Vec::new() }
    }

    /// The files that were named.
    pub fn paths(&self) -> Vec<&Path> {
        self.paths.iter().map(PathBuf::as_path).collect()
    }
}

/// Whether two inputs are indexes of different samples. Parts of one index have no route in common.
fn are_apart(first: &PartitionSet, second: &PartitionSet) -> bool {
    let start = |index: &PartitionSet| -> Prefix { index.partitions[0].prefix };
    let have_same_routes = start(first).first() == start(second).first();
    have_same_routes && first.sample_names() != second.sample_names()
}

/// Opens the index that `make` writes, from a temporary file. Adds what that took to `plan`.
fn through_file(
    name: String,
    plan: &mut Plan,
    resources: &Resources,
    make: impl FnOnce(&mut Sink<'_>) -> Result<Plan>,
) -> Result<PartitionSet> {
    let place = format!("cannot use a temporary file in {} (see --tmp-dir)", resources.tmp_dir.display());
    let mut writer = SectionWriter::new(BufWriter::new(tempfile::tempfile_in(&resources.tmp_dir).at(&place)?));
    let making = make(&mut |item| writer.put(item).at(&place))?;
    let file = writer.finish().at(&place)?.into_inner().map_err(|error| Error::from(error.into_error())).at(&place)?;
    let source = Source::temporary(file).at(&place)?;
    crate::runtime::temp_bytes::add_to_process(source.size().unwrap_or(0));
    *plan = plan.then(making.with_temp_disk(making.temp_disk_bytes + source.size().unwrap_or(0)));
    PartitionSet::from_sources(name, vec![source], false, &resources.tmp_dir)
}
