//! Names the files that a tool reads: paths, folders of partitions, and standard input.
//!
//! A pipe can be read only once, yet a tool often needs the first header before it decides how to read. So a [`Source`]
//! keeps the bytes that it took for that, and gives them again in front of the rest.

use super::{FRAME, Header, Phase};
use crate::error::Context;
use crate::runtime::pipes::InputPipe;
use crate::runtime::{folder, identity, temp_bytes};
use crate::{Error, Result};
use std::fs::{self, File};
use std::io::{self, IsTerminal, Read, Seek};
use std::os::fd::AsFd;
use std::path::{Path, PathBuf};
use std::sync::Arc;

/// One of our files, or standard input.
#[derive(Clone, Debug)]
pub struct Source {
    path: Option<PathBuf>,
    /// `None` for a pipe.
    size: Option<u64>,
    pipe: Option<InputPipe>,
    /// The bytes that a peek has taken from a stream.
    peeked: Vec<u8>,
    /// The temporary copy of a stream, or a device that has been peeked at.
    opened: Option<Arc<File>>,
}

impl Source {
    /// No path, or `-`, is standard input. A folder stands for its files of `phase`, or for all of ours in it.
    pub fn resolve(paths: &[PathBuf], phase: Option<Phase>) -> Result<Vec<Self>> {
        let mut sources = Vec::new();
        let stdin = [PathBuf::from("-")];
        for path in if paths.is_empty() { &stdin } else { paths } {
            if path == "-" {
                if io::stdin().is_terminal() {
                    return Err(Error::usage("no input: name a file or pipe one in (see --help)"));
                }
                sources.push(Self {
                    path: None,
                    size: None,
                    pipe: InputPipe::named(path),
                    peeked: Vec::new(),
                    opened: None,
                });
            } else if path.is_dir() {
                sources.extend(Self::in_folder(path, phase).at(path.display())?);
            } else {
                sources.push(Self::file(path)?);
            }
        }
        identity::warn_of_repeats(Self::paths(&sources));
        Ok(sources)
    }

    fn file(path: &Path) -> Result<Self> {
        let metadata = fs::metadata(path).at(path.display())?;
        let size = metadata.is_file().then_some(metadata.len());
        let pipe = if size.is_none() { InputPipe::named(path) } else { None };
        Ok(Self { path: Some(path.to_owned()), size, pipe, peeked: Vec::new(), opened: None })
    }

    /// A temporary file that has been written whole.
    pub fn temporary(file: File) -> Result<Self> {
        let size = Some(file.metadata()?.len());
        Ok(Self { path: None, size, pipe: None, peeked: Vec::new(), opened: Some(Arc::new(file)) })
    }

    fn in_folder(folder: &Path, phase: Option<Phase>) -> Result<Vec<Self>> {
        let paths = folder::data_entries(folder)?;
        let files_of =
            |phase: Phase| paths.iter().filter(move |path| path.extension().is_some_and(|e| e == phase.extension()));
        // Without files of the wanted phase the others stand in, and are refused with the tool that they need.
        let mut found: Vec<_> = phase.into_iter().flat_map(files_of).collect();
        if found.is_empty() {
            found.extend(
                Phase::CHAIN
                    .into_iter()
                    .chain([Phase::Fm, Phase::Distance, Phase::Fragments, Phase::Patches])
                    .flat_map(files_of),
            );
        }
        if found.is_empty() {
            return Err(Error::failure(format!(
                "this folder has no .{} file",
                phase.unwrap_or(Phase::Mphf).extension()
            )));
        }
        found.into_iter().map(|path| Self::file(path)).collect()
    }

    /// A name for the sources that `paths` stand for, for messages.
    pub fn name_for(paths: &[PathBuf], sources: &[Self]) -> String {
        match (paths, sources) {
            ([folder], _) if folder.is_dir() => folder.display().to_string(),
            (_, [first, _, ..]) => format!("{first} and {} more", sources.len() - 1),
            _ => sources.iter().map(Self::to_string).collect(),
        }
    }

    /// The paths of those sources that have one.
    pub fn paths(sources: &[Self]) -> Vec<&Path> {
        sources.iter().filter_map(Self::path).collect()
    }

    /// `None` for standard input.
    pub fn path(&self) -> Option<&Path> {
        self.path.as_deref()
    }

    /// The length in bytes. `None` for a pipe.
    pub fn size(&self) -> Option<u64> {
        self.size
    }

    /// Reads from the start. A pipe can be read only once.
    pub fn open(&self) -> Result<Stream> {
        let rest: Box<dyn Read + Send> = match &self.pipe {
            Some(pipe) => Box::new(pipe.clone()),
            None => Box::new(self.descriptor().at(self)?),
        };
        Ok(io::Cursor::new(self.peeked.clone()).chain(rest))
    }

    pub(super) fn descriptor(&self) -> io::Result<File> {
        match (&self.opened, &self.path) {
            (Some(copy), _) if self.size.is_some() => (&**copy).rewind().and_then(|()| copy.try_clone()),
            (Some(device), _) => device.try_clone(),
            (None, Some(path)) => File::open(path),
            (None, None) => Ok(io::stdin().as_fd().try_clone_to_owned()?.into()),
        }
    }

    /// The first header, which is left to be read again.
    pub fn peek(&mut self) -> Result<Header> {
        if self.size.is_none() && self.pipe.is_none() {
            self.opened = Some(Arc::new(self.descriptor().at(&*self)?));
        }
        let mut frame = Vec::new();
        self.open()?.take(FRAME as u64).read_to_end(&mut frame).at(&*self)?;
        let header = Header::parse(&frame).at(&*self)?;
        if self.size.is_none() {
            self.peeked = frame;
        }
        Ok(header)
    }

    /// Copies a pipe to a temporary file, so that it can be mapped or read twice.
    pub fn make_seekable(&mut self, tmp_dir: &Path) -> Result<()> {
        if self.size.is_none() {
            let place = format!("cannot copy {self} to a temporary file in {} (see --tmp-dir)", tmp_dir.display());
            let mut copy = tempfile::tempfile_in(tmp_dir).at(&place)?;
            self.size = Some(io::copy(&mut self.open()?, &mut copy).at(&place)?);
            temp_bytes::add_to_process(self.size.unwrap_or(0));
            self.pipe = None;
            self.peeked.clear();
            self.opened = Some(Arc::new(copy));
        }
        Ok(())
    }
}

/// The bytes of a [`Source`]: those that were peeked at, and then the rest.
pub type Stream = io::Chain<io::Cursor<Vec<u8>>, Box<dyn Read + Send>>;

impl std::fmt::Display for Source {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match &self.path {
            Some(path) => path.display().fmt(f),
            None => f.write_str("standard input"),
        }
    }
}
