//! The inputs that a command line names: files, pipes, directories and lists.

use super::decompress;
use crate::error::Context;
use crate::{Error, Result};
use std::ffi::OsStr;
use std::fs::{self, File};
use std::io::{self, BufRead, Cursor, IsTerminal, Read};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, mpsc};
use std::time::Duration;
use std::{fmt, thread};

/// A list of paths is small, so no list needs a larger decoder than this.
const LIST_WINDOW: u64 = 128 << 20;

/// Above any system's longest path. It stops a genome that was given as a list from being read whole.
const LONGEST_LIST_LINE: u64 = 1 << 16;

/// Something to read, not yet opened. It displays as its name in messages.
#[derive(Clone, Debug)]
pub struct Input(Origin);

#[derive(Clone, Debug)]
enum Origin {
    Stdin,
    File { path: PathBuf, size: u64 },
    Pipe(PathBuf),
    Memory { name: String, bytes: Arc<[u8]> },
}

impl Input {
    /// Turns arguments, and the paths in the file `list`, into inputs. None at all, or `-`, is standard input, and a
    /// directory is the files under it, sorted, less the hidden ones. Nothing is opened but the list.
    pub fn resolve(paths: &[PathBuf], list: Option<&Path>) -> Result<Vec<Input>> {
        let mut inputs = Vec::new();
        for path in paths {
            expand(path, &mut Vec::new(), &mut inputs)?;
        }
        let mut stdin_uses = 0;
        match list {
            Some(list) => {
                let list = Self::named(list)?;
                stdin_uses += usize::from(list.is_stdin());
                read_list(&list, &mut inputs)?;
            }
            None if paths.is_empty() => inputs.push(Self::named(Path::new("-"))?),
            None => {}
        }
        if stdin_uses + inputs.iter().filter(|input| input.is_stdin()).count() > 1 {
            return Err(Error::usage("standard input is named twice, but can be read only once"));
        }
        Ok(inputs)
    }

    /// An input that holds `bytes`.
    pub fn from_bytes(name: impl Into<String>, bytes: impl Into<Arc<[u8]>>) -> Self {
        Self(Origin::Memory { name: name.into(), bytes: bytes.into() })
    }

    pub fn path(&self) -> Option<&Path> {
        match &self.0 {
            Origin::File { path, .. } | Origin::Pipe(path) => Some(path),
            Origin::Stdin | Origin::Memory { .. } => None,
        }
    }

    /// The size as stored, or `None` for a pipe.
    pub fn size(&self) -> Option<u64> {
        match &self.0 {
            Origin::File { size, .. } => Some(*size),
            Origin::Memory { bytes, .. } => Some(bytes.len() as u64),
            Origin::Stdin | Origin::Pipe(_) => None,
        }
    }

    /// The sum of the sizes, or `None` if any input is a pipe.
    pub fn total_size(inputs: &[Input]) -> Option<u64> {
        inputs.iter().map(Self::size).sum()
    }

    fn is_stdin(&self) -> bool {
        matches!(self.0, Origin::Stdin)
    }

    fn named(path: &Path) -> Result<Self> {
        if path == Path::new("-") {
            if io::stdin().is_terminal() {
                return Err(Error::usage("standard input is a terminal; name a file, or pipe one in (see --help)"));
            }
            return Ok(Self(Origin::Stdin));
        }
        let metadata = fs::metadata(path).at(path.display())?;
        let (path, kind) = (path.to_owned(), metadata.file_type());
        let is_stream = kind.is_fifo() || kind.is_char_device() || kind.is_socket();
        Ok(Self(if is_stream { Origin::Pipe(path) } else { Origin::File { path, size: metadata.len() } }))
    }

    /// Opens the raw bytes. The wait for a named pipe's writer ends when `abandoned` is set.
    pub(super) fn open(&self, abandoned: &AtomicBool) -> io::Result<Box<dyn Read + Send>> {
        Ok(match &self.0 {
            Origin::Stdin => Box::new(io::stdin()),
            Origin::File { path, .. } => Box::new(File::open(path)?),
            Origin::Pipe(path) => Box::new(open_pipe(path.clone(), abandoned)?),
            Origin::Memory { bytes, .. } => Box::new(Cursor::new(bytes.clone())),
        })
    }
}

impl fmt::Display for Input {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0 {
            Origin::Stdin => f.write_str("standard input"),
            Origin::File { path, .. } | Origin::Pipe(path) => path.display().fmt(f),
            Origin::Memory { name, .. } => f.write_str(name),
        }
    }
}

/// Opening a named pipe blocks until it has a writer, and none may ever come once an earlier input has been refused.
/// So the blocking is left to a thread that nobody joins.
fn open_pipe(path: PathBuf, abandoned: &AtomicBool) -> io::Result<File> {
    let (sender, receiver) = mpsc::channel();
    thread::Builder::new().spawn(move || sender.send(File::open(path)))?;
    while !abandoned.load(Ordering::Relaxed) {
        if let Ok(file) = receiver.recv_timeout(Duration::from_millis(50)) {
            return file;
        }
    }
    Err(io::Error::other("no longer waiting for this pipe's writer"))
}

/// Adds `path`, or the files under it. `above` holds the directories being walked, which a link may lead back to.
fn expand(path: &Path, above: &mut Vec<PathBuf>, inputs: &mut Vec<Input>) -> Result<()> {
    if path == Path::new("-") || !path.is_dir() {
        inputs.push(Input::named(path)?);
        return Ok(());
    }
    let real = path.canonicalize().at(path.display())?;
    if above.contains(&real) {
        return Ok(());
    }
    let entries = fs::read_dir(path).and_then(Iterator::collect::<io::Result<Vec<_>>>).at(path.display())?;
    let mut names: Vec<_> = entries.iter().map(fs::DirEntry::file_name).collect();
    names.retain(|name| !name.as_bytes().starts_with(b"."));
    names.sort();
    let before = inputs.len();
    above.push(real);
    for name in names {
        expand(&path.join(name), above, inputs)?;
    }
    above.pop();
    if above.is_empty() && inputs.len() == before {
        return Err(Error::failure("the directory holds no files").at(path.display()));
    }
    Ok(())
}

fn read_list(list: &Input, inputs: &mut Vec<Input>) -> Result<()> {
    let mut text = decompress(list, LIST_WINDOW, Default::default())?;
    let (before, mut line, mut number) = (inputs.len(), Vec::new(), 0);
    while text.by_ref().take(LONGEST_LIST_LINE).read_until(b'\n', &mut line).at(list)? > 0 {
        for entry in line.trim_ascii_end().split(|&byte| byte == b'\r') {
            number += 1;
            let Some(path) = listed_path(entry) else { continue };
            if matches!(entry[0], b'>' | b'@') && !path.exists() {
                let cause = "this is a sequence file, not a list of paths; give it without --inputs-from";
                return Err(Error::failure(cause).at(list));
            }
            expand(path, &mut Vec::new(), inputs).at(format_args!("{list}: line {number}"))?;
        }
        line.clear();
    }
    if inputs.len() == before {
        return Err(Error::failure("the list names no files").at(list));
    }
    Ok(())
}

/// The path on a line of a list. Padding, quotes and a leading `#` are part of it only if such a file exists.
fn listed_path(line: &[u8]) -> Option<&Path> {
    let path = |bytes| Path::new(OsStr::from_bytes(bytes));
    match line.trim_ascii() {
        _ if path(line).exists() => Some(path(line)),
        [] | [b'#', ..] => None,
        [b'"', bare @ .., b'"'] | bare => Some(path(bare)),
    }
}
