//! A file on its way to its name.
//!
//! Where the system allows, the file has no name at all until it is whole, so nothing is left of it however the
//! process ends. Elsewhere, as on NFS, it is called `.obi-*.tmp` meanwhile. Either way it is synced and closed through
//! the descriptor that wrote it, because another descriptor may never hear of a failed write (see close(2)).

use super::unnamed;
use crate::Result;
use crate::error::Context;
use crate::runtime::descriptors::{self, Permit};
use crate::runtime::{call, lock, pipes};
use std::collections::BTreeSet;
use std::fs::{self, File};
use std::io;
use std::os::fd::IntoRawFd;
use std::path::{Path, PathBuf};
use std::sync::Mutex;

/// The temporary names that a signal must remove. While this is locked, no file gains or changes a name.
pub(super) static TEMPORARY_NAMES: Mutex<BTreeSet<PathBuf>> = Mutex::new(BTreeSet::new());

/// Above this many files, one sync of their file system first is quicker than letting each wait for the disk.
#[cfg(target_os = "linux")]
const MANY_FILES: usize = 256;

/// A file that does not have its name yet. Dropping it removes the file.
#[derive(Debug)]
pub struct Pending {
    target: PathBuf,
    /// `None` while the file has no name.
    temporary: Option<PathBuf>,
    /// The descriptor, from when writing ends. After the sync, only a file with no name has one.
    file: Option<File>,
    permit: Option<Permit>,
}

impl Pending {
    /// Starts a file beside `target`, and gives the descriptor to write it through.
    pub(super) fn create(target: &Path) -> io::Result<(Self, File)> {
        // The free descriptors are counted before outputs take any.
        descriptors::permits();
        // A link is written through, as a shell's `>` would.
        let target = fs::canonicalize(target).unwrap_or_else(|_| target.to_owned());
        let mut pending = Self { target, temporary: None, file: None, permit: None };
        let file = match unnamed::create(pending.folder()) {
            Some(file) => file,
            None => pending.name_for_now(&mut lock(&TEMPORARY_NAMES), |name| File::create_new(name))?,
        };
        Ok((pending, file))
    }

    /// Takes the descriptor back when all is written. It stays open if it may, so that the disk works while we do.
    pub(super) fn set_aside(&mut self, file: File) -> io::Result<()> {
        self.file = Some(file);
        self.permit = Permit::take();
        if self.permit.is_none() {
            self.sync_and_close()?;
            if let Some(file) = self.file.take() {
                self.name_for_now(&mut lock(&TEMPORARY_NAMES), |name| unnamed::link(&file, name))?;
            }
        }
        Ok(())
    }

    /// Syncs and closes all the files, and only then gives each its name.
    pub fn publish(mut files: Vec<Self>) -> Result<()> {
        pipes::wait_for_readers()?;
        #[cfg(target_os = "linux")]
        if files.len() > MANY_FILES
            && let Some(file) = &files[0].file
        {
            // SAFETY: the descriptor is open. A failure shows again when each file is synced.
            unsafe { libc::syncfs(std::os::fd::AsRawFd::as_raw_fd(file)) };
        }
        for file in &mut files {
            file.sync_and_close().at(file.place())?;
        }
        call::check_cancelled()?;
        {
            let mut names = lock(&TEMPORARY_NAMES);
            for file in &mut files {
                file.take_name(&mut names).at(file.place())?;
            }
        }
        for folder in files.iter().map(Self::folder).collect::<BTreeSet<_>>() {
            // Some file systems cannot sync a folder, and the files are whole either way.
            let _ = File::open(folder).and_then(|folder| folder.sync_all());
        }
        Ok(())
    }

    fn folder(&self) -> &Path {
        self.target.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
    }

    fn place(&self) -> impl std::fmt::Display {
        std::fmt::from_fn(|f| write!(f, "cannot write {}", self.target.display()))
    }

    fn sync_and_close(&mut self) -> io::Result<()> {
        let Some(file) = self.file.take() else { return Ok(()) };
        file.sync_all()?;
        if self.temporary.is_none() {
            // A file with no name would go with its last descriptor.
            self.file = Some(file.try_clone()?);
        }
        close(file)
    }

    /// Has `make` put the file under a new temporary name.
    fn name_for_now<T>(
        &mut self,
        names: &mut BTreeSet<PathBuf>,
        make: impl FnOnce(&Path) -> io::Result<T>,
    ) -> io::Result<T> {
        // This differs between processes and between calls, whatever seed `fastrand` has been given.
        let unique = std::hash::BuildHasher::hash_one(&std::hash::RandomState::new(), 0);
        let name = self.target.with_file_name(format!(".obi-{}-{unique:016x}.tmp", std::process::id()));
        let made = make(&name)?;
        names.insert(name.clone());
        self.temporary = Some(name);
        Ok(made)
    }

    fn take_name(&mut self, names: &mut BTreeSet<PathBuf>) -> io::Result<()> {
        if let Some(file) = self.file.take() {
            match unnamed::link(&file, &self.target) {
                // Only a rename can replace a file in one step.
                Err(error) if error.kind() == io::ErrorKind::AlreadyExists => {
                    self.name_for_now(names, |name| unnamed::link(&file, name))?;
                }
                linked => linked?,
            }
        }
        if let Some(temporary) = &self.temporary {
            fs::rename(temporary, &self.target)?;
            names.remove(temporary);
            self.temporary = None;
        }
        Ok(())
    }
}

impl Drop for Pending {
    fn drop(&mut self) {
        if let Some(temporary) = &self.temporary {
            let mut names = lock(&TEMPORARY_NAMES);
            let _ = fs::remove_file(temporary);
            names.remove(temporary);
        }
    }
}

/// Closes a file and tells what came of it, which dropping it does not.
pub(super) fn close(file: File) -> io::Result<()> {
    // SAFETY: the descriptor is ours, and is not used again.
    if unsafe { libc::close(file.into_raw_fd()) } == 0 {
        return Ok(());
    }
    let error = io::Error::last_os_error();
    // An interrupted close has still closed the descriptor, and must not be tried again.
    if error.kind() == io::ErrorKind::Interrupted { Ok(()) } else { Err(error) }
}

/// Removes the temporary files that killed runs left in a folder, which no running tool may be writing to.
pub fn remove_leftovers(folder: &Path) {
    let owner = |name: &str| name.strip_prefix(".obi-")?.strip_suffix(".tmp")?.split('-').next()?.parse::<u32>().ok();
    for entry in fs::read_dir(folder).into_iter().flatten().flatten() {
        if entry.file_name().to_str().and_then(owner).is_some_and(|process| process != std::process::id()) {
            let _ = fs::remove_file(entry.path());
        }
    }
}
