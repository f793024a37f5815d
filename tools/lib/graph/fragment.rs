//! The records that cutting reads: fragments, stubs and carried patches.
//!
//! A *fragment* is a super-k-mer at its [home](super::homes). If the node at one of its ends has another home, that end
//! is *away*, and a *visitor* stands for it there. So each home has every k-mer that touches its nodes. A visitor is a
//! *stub*, which is a copy of the end's k-mer, or it is the whole patch of that end, [carried](super::carry) there.
//!
//! A record starts with a byte of flags. A stub's k-mer follows, read towards its node, or a carried patch's record,
//! with the end at the node marked. For a fragment, a record of a `.cmp` file follows, and then perhaps its sets of
//! samples: their length as a varint, and runs of two varints.

use super::patch::{EndKind, Patch};
use super::sets::SetRun;
use super::shelves::append_start;
use crate::format::record::{self, SuperKmerRecord};
use crate::format::{damaged, varint};
use crate::kmer::superkmer::{Scheme, SuperKmer};
use crate::kmer::word::Word;
use crate::{Error, Result};
use std::hint::select_unpredictable;

/// The flag of a fragment whose first end is away. Twice this is for its last end.
const AWAY: u8 = 1;
/// The flag of a stub.
const STUB: u8 = 4;
/// The flag of a fragment that has sets of samples.
const HAS_SETS: u8 = 8;
/// The flag of a fragment whose first end is away and has no stub yet. Twice this is for its last end.
const UNSETTLED: u8 = 16;
/// The flag of a carried patch.
const CARRIED: u8 = 64;
/// The flags that a `.frg` file may have.
pub const STORED_FLAGS: u8 = AWAY | AWAY << 1 | STUB;
/// Most fragments and stubs take no more than this.
pub const USUAL_BYTES: usize = 32;
/// No record is longer, even if each k-mer has the longest count and a set of its own. It fits in any page.
pub const MOST_RECORD_BYTES: usize = 2048;
/// The byte of flags takes the room of this many bases.
pub const FLAG_BASES: u32 = 4;

/// One record.
pub enum Dealt<'a, W: Word> {
    /// A super-k-mer at its home.
    Fragment {
        /// What its first and its last end are. One that is not away counts as closed.
        ends: [EndKind; 2],
        /// Its bases and counts.
        record: SuperKmerRecord<'a, W>,
        /// What [`set_runs`] reads.
        sets: &'a [u8],
    },
    /// A k-mer whose last k−1 bases are a node of this home.
    Stub(W),
    /// A patch whose marked end is at a node of this home.
    Carried(Patch<'a>),
}

impl<'a, W: Word> Dealt<'a, W> {
    /// Takes a record off the front of `bytes`.
    #[inline(always)]
    pub fn take(bytes: &mut &'a [u8], scheme: Scheme) -> Result<Self> {
        let &flags = bytes.split_off_first().ok_or_else(malformed)?;
        if flags == CARRIED {
            return Ok(Self::Carried(Patch::take(bytes).ok_or_else(malformed)?));
        } else if flags == STUB {
            let kmer = W::from_slice(bytes.split_off(..W::BYTES).ok_or_else(malformed)?);
            return Ok(Self::Stub(kmer.first(scheme.k())));
        }
        let record = SuperKmerRecord::take(bytes, scheme)?;
        let sets = if flags & HAS_SETS == 0 { &[] } else { take_sets(bytes) };
        let kind = |flags: u8| {
            let away = select_unpredictable(flags & UNSETTLED == 0, EndKind::Owner, EndKind::Unsettled);
            select_unpredictable(flags & AWAY == 0, EndKind::Closed, away)
        };
        Ok(Self::Fragment { ends: [kind(flags), kind(flags >> 1)], record, sets })
    }
}

/// The error for a record that no job can have written.
#[cold]
pub fn malformed() -> Error {
    damaged("a fragment is not valid")
}

/// A node of a super-k-mer that holds its minimizer, with other bases after it.
#[inline(always)]
pub fn own_node<W: Word>(superkmer: &SuperKmer<W>) -> W {
    W::narrow(superkmer.bases).skip(superkmer.span.offset.min(1))
}

/// Where a fragment's bases start, counted in bases from the start of its record.
#[inline(always)]
pub fn bases_before(scheme: Scheme) -> u32 {
    FLAG_BASES + record::head_bits(scheme) / 2
}

/// The flags for the first end of a fragment. Twice this is for its last end.
#[inline(always)]
pub fn end_flags(is_away: bool, is_unsettled: bool) -> u8 {
    (AWAY * u8::from(is_away)) | (UNSETTLED * u8::from(is_unsettled))
}

/// A bound on the bytes of a carried patch's record.
#[inline(always)]
pub fn most_carried_bytes(patch: &Patch<'_>) -> usize {
    1 + patch.bytes()
}

/// Appends a carried patch to a page.
#[inline(always)]
pub fn put_carried(patch: &Patch<'_>, end_at_node: usize, page: &mut Vec<u8>) {
    page.push(CARRIED);
    patch.put(end_at_node, page);
}

/// Appends a stub to a page.
#[inline(always)]
pub fn put_stub<W: Word>(kmer: W, page: &mut Vec<u8>) {
    page.push(STUB);
    page.extend_from_slice(bytemuck::bytes_of(&kmer));
}

/// Appends a fragment to a page. Its `.cmp` record is the first `record_bytes` of `record`.
#[inline(always)]
pub fn put_fragment(flags: u8, record: &[u8], record_bytes: usize, sets: &[u8], page: &mut Vec<u8>) {
    page.push(if sets.is_empty() { flags } else { flags | HAS_SETS });
    append_start::<USUAL_BYTES>(page, record, record_bytes);
    if !sets.is_empty() {
        varint::put(sets.len() as u64, page);
        page.extend_from_slice(sets);
    }
}

/// Takes the sets of a fragment, after their length, off the front of `bytes`. There are none if those end first.
#[inline(always)]
pub fn take_sets<'a>(bytes: &mut &'a [u8]) -> &'a [u8] {
    if bytes.is_empty() {
        return &[];
    }
    varint::take(bytes).and_then(|set_bytes| bytes.split_off(..set_bytes as usize)).unwrap_or_default()
}

/// Appends a run to the sets of a fragment.
pub fn put_set_run(run: SetRun, sets: &mut Vec<u8>) {
    varint::put(run.set.into(), sets);
    varint::put(run.kmers.into(), sets);
}

/// The runs in the sets of a fragment.
pub fn set_runs(mut sets: &[u8]) -> impl Iterator<Item = SetRun> {
    std::iter::from_fn(move || {
        Some(SetRun { set: varint::take(&mut sets)? as u32, kmers: varint::take(&mut sets)? as u32 })
    })
}
