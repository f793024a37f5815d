//! The trailer that closes a section.

use super::{FRAME, damaged, seal, unseal};
use crate::Result;

pub(super) const TAG: [u8; 4] = *b"TRLR";

/// The key of the last block of a mapped section, which lists the key and the offset of each of the others.
pub(super) const DIRECTORY_KEY: u64 = u64::MAX;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub struct Trailer {
    pub(super) tag: [u8; 4],
    /// 1 if the writer went on to another section, so that a file which ends here was cut. It is always 0 from
    /// `.utg` on, where a file must equal the `cat` of its partitions.
    pub(super) followed: u32,
    /// The wrapping sum of the routes of all k-mer occurrences in the whole input.
    pub dataset: u64,
    pub records: u64,
    pub kmers: u64,
    /// The length of the section, header and trailer included.
    pub section_bytes: u64,
    /// The offset of the directory in a mapped section.
    pub(super) directory: u64,
    pub(super) digest: u64,
    pub(super) checksum: u64,
}

impl Trailer {
    /// The running sums of a section that has only its header so far.
    pub(super) fn start(header: &[u8; FRAME]) -> Self {
        Self { tag: TAG, section_bytes: 2 * FRAME as u64, digest: super::digest(0, header), ..Self::default() }
    }

    /// Counts a block in, and returns its offset in the section.
    pub(super) fn add(&mut self, head: &super::block::Head, frame: &[u8; FRAME]) -> u64 {
        let offset = self.section_bytes - FRAME as u64;
        self.section_bytes = self.section_bytes.wrapping_add(FRAME as u64 + head.padded_len());
        self.records = self.records.wrapping_add(head.label.records);
        self.kmers = self.kmers.wrapping_add(head.label.kmers);
        self.digest = super::digest(self.digest, frame);
        offset
    }

    pub(super) fn to_frame(self) -> [u8; FRAME] {
        seal(self)
    }

    pub(super) fn parse(frame: &[u8; FRAME]) -> Result<Self> {
        let trailer: Self = unseal(frame, "a trailer")?;
        if trailer.tag != TAG {
            return Err(damaged("a trailer is not valid"));
        }
        Ok(trailer)
    }
}
