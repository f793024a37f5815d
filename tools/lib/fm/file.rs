//! An index in the container: one section, with a block for each array.

use super::backing::{Array, Backing};
use super::index::FmIndex;
use crate::error::Context;
use crate::format::block::{Head, Label};
use crate::format::mapped::{self, Section};
use crate::format::source::Source;
use crate::format::writer::SectionWriter;
use crate::format::{Header, Params, Phase};
use crate::{Error, Result};
use std::io::Write;
use std::path::Path;
use std::ptr::NonNull;

/// The version of the format that added [`Array::Lengths`].
const VERSION_WITH_LENGTHS: u16 = 2;

/// Writes the arrays of an index of so many `records`.
pub fn write<W: Write>(arrays: &impl Backing, records: u64, output: W) -> Result<W> {
    let mut writer = SectionWriter::new(output);
    let params = Params { version: VERSION_WITH_LENGTHS, ..Params::default() };
    writer.begin(Header { phase: Phase::Fm, params, partition: Some(0) })?;
    for array in Array::ALL {
        let payload = arrays.fetch(array);
        let records = if array == Array::Names { records } else { 0 };
        writer.block(Head::new(Label { key: array as u64, records, ..Label::default() }, payload), payload)?;
    }
    writer.end(0)?;
    writer.finish()
}

/// Maps the file of an index, and checks it for damage. A pipe is first copied to `tmp_dir`.
pub fn load(source: &Source, tmp_dir: &Path) -> Result<FmIndex<Mapped>> {
    FmIndex::new(Mapped::new(only_section(source, tmp_dir)?)?).at(source)
}

fn only_section(source: &Source, tmp_dir: &Path) -> Result<Section> {
    let mut sections = Vec::new();
    mapped::open(&mut source.clone(), Phase::Fm, tmp_dir, &mut |section, _| {
        sections.push(section);
        Ok(())
    })?;
    let [section] = <[Section; 1]>::try_from(sections).map_err(|sections| {
        let count = sections.len();
        Error::failure(format!("it holds {count} FM-indexes; give all the references to one obi-fmindex")).at(source)
    })?;
    Ok(section)
}

/// The arrays of a file, read in place.
pub struct Mapped {
    arrays: [NonNull<[u8]>; Array::ALL.len()],
    /// Keeps the map that `arrays` point into.
    _section: Section,
}

// SAFETY: the pointers stand for shared borrows of a read-only map, which any thread may read or drop.
unsafe impl Send for Mapped {}
// SAFETY: as above.
unsafe impl Sync for Mapped {}

impl Mapped {
    /// Checks every array now: a few searches reach all over the BWT, and none should have to ask if it may.
    fn new(section: Section) -> Result<Self> {
        let mut arrays = [NonNull::from(<&[u8]>::default()); Array::ALL.len()];
        for array in Array::ALL {
            if array != Array::Lengths || section.header.params.version >= VERSION_WITH_LENGTHS {
                arrays[array as usize] = section.block(array as u64)?.into();
            }
        }
        Ok(Self { arrays, _section: section })
    }
}

impl Backing for Mapped {
    fn fetch(&self, array: Array) -> &[u8] {
        // SAFETY: the bytes lie in the section's map, which does not move and is not unmapped while `self` lives.
        unsafe { self.arrays[array as usize].as_ref() }
    }
}
