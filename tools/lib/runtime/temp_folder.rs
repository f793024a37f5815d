//! Chooses the folder for temporary files, and tries it before any work is done.
//!
//! The first temporary file may be needed hours into a run, which is too late to learn that the folder is missing.

use crate::error::Context;
use crate::{Error, Result};
use std::io::Write;
use std::path::{Path, PathBuf};

const SYSTEM_FOLDER: &str = "/tmp";

/// The folder that a run will use.
#[derive(Debug)]
pub struct TempFolder {
    /// Where temporary files go.
    pub path: PathBuf,
    /// What the user should be told about it.
    pub warning: Option<String>,
}

impl TempFolder {
    /// The folder of `--tmp-dir`, which must work, or else `$TMPDIR`.
    ///
    /// A container often inherits a `$TMPDIR` that it cannot see. The user did not choose that, and most runs need no
    /// temporary file, so it gets a warning and `/tmp` takes its place.
    pub fn choose(given: Option<&Path>) -> Result<Self> {
        let Some(folder) = given else { return Ok(Self::first_that_works(std::env::temp_dir(), SYSTEM_FOLDER.into())) };
        if !folder.is_dir() {
            return Err(Error::failure(format!("--tmp-dir {} is not a folder; make it first", folder.display())));
        }
        try_writing(folder).map_err(|error| error.with_cure("give another folder to --tmp-dir"))?;
        Ok(Self { path: folder.into(), warning: None })
    }

    fn first_that_works(inherited: PathBuf, fallback: PathBuf) -> Self {
        let Err(error) = try_writing(&inherited) else { return Self { path: inherited, warning: None } };
        let cure = "set TMPDIR or --tmp-dir to a folder that can be written";
        if try_writing(&fallback).is_ok() {
            Self { warning: Some(format!("{error}; using {} instead; {cure}", fallback.display())), path: fallback }
        } else {
            Self { warning: Some(format!("{error}; this run will fail if it needs one; {cure}")), path: inherited }
        }
    }
}

/// The bytes that this user may still write in a folder, which are 0 if it cannot be written or asked.
pub fn free_bytes(folder: &Path) -> u64 {
    let Ok(path) = std::ffi::CString::new(folder.as_os_str().as_encoded_bytes()) else { return 0 };
    // SAFETY: all zeros are a valid `statvfs`.
    let mut facts: libc::statvfs = unsafe { std::mem::zeroed() };
    // SAFETY: the path ends with a zero, and `facts` is valid to write.
    let is_usable =
        unsafe { libc::access(path.as_ptr(), libc::W_OK) == 0 && libc::statvfs(path.as_ptr(), &mut facts) == 0 };
    #[allow(clippy::useless_conversion, reason = "the fields have 32 bits on some systems")]
    if is_usable { u64::from(facts.f_bavail).saturating_mul(facts.f_frsize.into()) } else { 0 }
}

/// A byte is written, because a full disk still lets an empty file be made.
fn try_writing(folder: &Path) -> Result<()> {
    // The tempfile crate may add a random name to its error, which would mean nothing to the user.
    let written = tempfile::tempfile_in(folder)
        .map_err(|error| if error.get_ref().is_some() { error.kind().into() } else { error })
        .and_then(|mut file| file.write_all(&[0]));
    written.at(format_args!("cannot write a temporary file in {}", folder.display()))
}

#[test]
fn with_no_folder_that_works_the_warning_says_that_the_run_may_fail() {
    let parent = tempfile::tempdir().unwrap();
    let chosen = TempFolder::first_that_works(parent.path().join("inherited"), parent.path().join("fallback"));
    assert!(chosen.path.ends_with("inherited"));
    assert!(chosen.warning.unwrap().contains("will fail"));
}
