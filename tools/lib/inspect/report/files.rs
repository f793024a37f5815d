//! Sorts the inputs by their content, and reads the spectra among them.

use super::runs::Run;
use super::square;
use crate::error::Context;
use crate::exchange::table::{Contents, Table};
use crate::format::Phase;
use crate::format::header::MAGIC;
use crate::format::source::Source;
use crate::inspect::histogram::{Histogram, Likeness};
use crate::runtime::Resources;
use crate::runtime::memory::MIB;
use crate::seqio::{Input, Text};
use crate::stats::spectrum::Spectrum;
use crate::stats::tree::Tree;
use crate::{Error, Result};
use serde::Deserialize;
use std::collections::HashSet;
use std::io::Read;
use std::path::{Path, PathBuf};

/// How much of a file tells its kind.
const START_BYTES: usize = 4096;
/// Enough for a decoder of what xz and zstd write by default.
const WINDOW_BYTES: u64 = 10 * MIB;

/// What an input is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Index,
    Spectrum,
    Estimate,
    Run,
    Distances,
    /// A table of `obi-screen` or `obi-qv`.
    Results,
    Tree,
    /// A summary of `obi-pcr`.
    Primers,
}

/// The inputs of a report, each of which can be read more than once.
pub struct Files(Vec<(Kind, Source)>);

impl Files {
    /// A folder stands for those files under it that a report can use. A file that is named twice counts once.
    pub fn resolve(paths: &[PathBuf], resources: &Resources) -> Result<Self> {
        let mut files = Vec::new();
        let mut seen = HashSet::new();
        let stdin = [PathBuf::from("-")];
        for path in if paths.is_empty() { &stdin } else { paths } {
            let in_folder = path.is_dir();
            let mut members = vec![path.clone()];
            let mut useful = false;
            if in_folder {
                members = Input::resolve(&members, None)?.iter().filter_map(Input::path).map(Path::to_owned).collect();
            }
            for member in members {
                let mut source = Source::resolve(std::slice::from_ref(&member), None)?.remove(0);
                source.make_seekable(&resources.tmp_dir)?;
                let has = |extension: &str| member.extension().is_some_and(|found| found == extension);
                // A folder may hold anything, but a file that is named as an index or a spectrum must be one. An empty
                // spectrum is that of an empty partition.
                let kind = match kind_of(&mut source, in_folder && !has("histo")) {
                    Ok(_) if source.size() == Some(0) && !has("histo") && in_folder && !has("obi") => continue,
                    Ok(_) if source.size() == Some(0) && !has("histo") => {
                        return Err(Error::failure("this is empty; make it again").at(source));
                    }
                    Err(_) if in_folder && !has("obi") && !has("histo") => continue,
                    kind => kind?,
                };
                useful = true;
                if seen.insert(member.canonicalize().unwrap_or(member)) {
                    files.push((kind, source));
                }
            }
            if !useful {
                let cause = "this folder has no index, spectrum, run report or distance table";
                return Err(Error::failure(cause).at(path.display()));
            }
        }
        Ok(Self(files))
    }

    /// The inputs that are files.
    pub fn paths(&self) -> Vec<&Path> {
        self.0.iter().filter_map(|(_, source)| source.path()).collect()
    }

    /// The memory for a decoder, if some table is compressed.
    pub(super) fn decoder_bytes(&self) -> Result<u64> {
        for (_, source) in self.0.iter().filter(|(kind, _)| *kind != Kind::Index) {
            if stored_start(source)? != text(source)?.peek(START_BYTES)? {
                return Ok(WINDOW_BYTES);
            }
        }
        Ok(0)
    }

    pub(super) fn of(&self, wanted: Kind) -> impl Iterator<Item = &Source> {
        self.0.iter().filter(move |(kind, _)| *kind == wanted).map(|(_, source)| source)
    }
}

/// A file as plain text, however it is compressed or encoded.
pub fn text(source: &Source) -> Result<Text> {
    Text::from_reader(source.to_string(), source.open()?, WINDOW_BYTES)
}

/// The first bytes of a file, as they are stored.
fn stored_start(source: &Source) -> Result<Vec<u8>> {
    let mut start = Vec::new();
    source.open()?.take(START_BYTES as u64).read_to_end(&mut start).at(source)?;
    Ok(start)
}

/// With `may_be_stray`, as in a folder, two columns of numbers are not enough to make a spectrum.
fn kind_of(source: &mut Source, may_be_stray: bool) -> Result<Kind> {
    if stored_start(source)?.starts_with(&MAGIC[..4]) {
        return source.peek()?.phase.expect(Phase::Mphf).map(|()| Kind::Index).at(source);
    }
    if super::results::starts(text(source)?.peek(START_BYTES)?) {
        return Ok(Kind::Results);
    }
    if text(source)?.peek(START_BYTES)?.trim_ascii_start().starts_with(b"{") {
        #[derive(Deserialize)]
        struct Keys {
            spectrum: Option<serde::de::IgnoredAny>,
            seconds: Option<serde::de::IgnoredAny>,
            tool: Option<serde::de::IgnoredAny>,
            pairs: Option<serde::de::IgnoredAny>,
        }
        match json(source, "valid JSON")? {
            Keys { tool: Some(_), seconds: Some(_), .. } => return Ok(Kind::Run),
            Keys { tool: Some(_), pairs: Some(_), .. } => return Ok(Kind::Primers),
            Keys { spectrum: Some(_), .. } => return Ok(Kind::Estimate),
            _ => {}
        }
    } else if is_tree(source, may_be_stray)? {
        return Ok(Kind::Tree);
    } else {
        // Samples may have numbers for names, so a table of distances can look a little like a histogram.
        let likeness = Histogram::likeness(text(source)?);
        let is_blank = text(source)?.peek(START_BYTES)?.trim_ascii().is_empty();
        let has_figures = || Histogram::read(text(source)?, None, &mut drop).map(|histogram| histogram.distinct > 0);
        // A stray script or log may be nothing but comments.
        if likeness == Likeness::Certain && (!may_be_stray || is_blank || has_figures().unwrap_or(true)) {
            return Ok(Kind::Spectrum);
        } else if square::starts(text(source)?, likeness == Likeness::Possible) {
            return Ok(Kind::Distances);
        } else if likeness == Likeness::Possible && !may_be_stray {
            return Ok(Kind::Spectrum);
        }
        // A spreadsheet's own file gets its own advice.
        Table::open(text(source)?, Contents::Counts)?;
    }
    let cause = "this is not an index, a spectrum, a run report, a square table of distances, a tree, a table of obi-screen or \
         obi-qv, a summary of obi-pcr, or obi-estimate's JSON";
    Err(Error::failure(cause).at(source))
}

/// Whether a file starts as a Newick tree does. A stray one must also read as one.
fn is_tree(source: &Source, may_be_stray: bool) -> Result<bool> {
    let starts = matches!(text(source)?.peek(START_BYTES)?.trim_ascii_start(), [b'(', ..] | [b'[', b'&', ..]);
    Ok(starts && (!may_be_stray || tree(source).is_ok()))
}

/// Reads a file with one tree.
pub fn tree(source: &Source) -> Result<Tree> {
    let mut newick = String::new();
    text(source)?.read_to_string(&mut newick).at(source)?;
    Tree::from_newick(&newick)
        .map_err(|cause| Error::failure(format!("this is not a Newick tree ({cause})")).at(source))
}

/// Reads a file of JSON, which a message calls `what`.
pub fn json<T: serde::de::DeserializeOwned>(source: &Source, what: &str) -> Result<T> {
    serde_json::from_reader(text(source)?)
        .map_err(|error| Error::failure(format!("this is not {what} ({error})")).at(source))
}

/// Reads a spectrum, and adds to `warnings` what the reader of the page should know about it.
pub fn spectrum(source: &Source, warnings: &mut Vec<String>) -> Result<Spectrum> {
    let histogram = Histogram::read(text(source)?, None, &mut |warning| warnings.push(warning))?;
    if histogram.total != histogram.spectrum.total() {
        warnings.push(format!("{source}: its rows do not add up to its F1, and the report uses only the rows"));
    }
    Ok(histogram.spectrum)
}

/// What a report takes from the JSON of `obi-estimate`.
#[derive(Deserialize)]
pub struct StoredEstimate {
    pub k: Option<u32>,
    pub min_count: Option<u64>,
    pub total: Option<u64>,
    pub sampling: Option<u64>,
    pub ploidy: Option<u8>,
    pub fit: Option<String>,
    pub spectrum: Vec<(u64, u64)>,
}

/// Reads the JSON of `obi-estimate`.
pub fn estimate(source: &Source) -> Result<StoredEstimate> {
    json(source, "the JSON of obi-estimate")
}

/// Reads a run report.
pub fn run(source: &Source) -> Result<Run> {
    json(source, "a run report")
}
