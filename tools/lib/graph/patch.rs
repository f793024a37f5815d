//! A patch: a part of a unitig, with what is known of its two ends.
//!
//! Two patches that must be joined overlap by one k-mer, which one of them owns and the other has as a stub. That k-mer
//! is the *key* of their junction, and each key belongs to exactly two ends.
//!
//! A record stays small however long its unitig grows. Once it passes a limit it is *parked* in a spool, and only its
//! first and last k-mer go on, with a [`Note::Gap`] between them.
//!
//! A record has a head of 32 bits, the sum of its counts in as few bytes as it takes, and its packed bases. If it has
//! notes, they follow, and then the number of its parked bases. From its lowest bits, the head has: the bases (14),
//! the notes (9), the kind of each end (2 and 2), a mark (1), and the bytes of the sum (4).

use super::sets::SetRun;
use super::shelves::append_start;
use crate::Result;
use crate::kmer::word::{Bases, Word};
use crate::runtime::spool::{Extent, Spool};
use std::hint::select_unpredictable;
use std::ops::Range;

/// A patch is parked once it has more bases than this. Fewer would make the reads from the spool too short for a disk.
pub const MOST_BASES: u32 = 4096;
/// The same limit for its notes. Two patches that are full in both ways make a record of under 4 KiB.
pub const MOST_NOTES: usize = 48;
/// The bases that one load of 16 bytes gives, wherever in a byte they start.
pub const CHUNK_BASES: u32 = 60;
/// A sum of 2^48 counts takes no more bytes than this, and the head has no room for more.
const MOST_SUM_BYTES: usize = 15;
/// The bases of most patches take no more than this.
const USUAL_PACKED_BYTES: usize = 64;
const HEAD_BYTES: usize = 4;
const NOTE_BYTES: usize = 8;

/// What lies beyond an end of a patch.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum EndKind {
    /// Nothing: the unitig ends here.
    #[default]
    Closed = 0,
    /// A patch that has this end's k-mer as a stub.
    Owner = 1,
    /// The patch that owns this end's k-mer.
    Stub = 2,
    /// A node that a later wave of the cut will settle. No file has such an end.
    Unsettled = 3,
}

/// What a patch holds beside its bases, in order from its first end to its last.
#[derive(Clone, Copy, Debug)]
pub enum Note {
    /// The samples of some k-mers that it owns.
    Samples(SetRun),
    /// All of a parked patch but its first and last k bases.
    Gap {
        /// The bases of this patch that come before it.
        position: u32,
        /// Whether the parked patch is read on its other strand.
        reversed: bool,
        /// Where the parked patch is. Both numbers are multiples of 8.
        extent: Extent,
    },
}

impl Note {
    /// A run has its set above 31 bits for its k-mers. A gap has the top bit set, and then 1 bit for its strand, 14 for
    /// its position, and 9 and 39 for its length and start in units of 8 bytes.
    fn to_word(self) -> u64 {
        match self {
            Self::Samples(SetRun { set, kmers }) => u64::from(set) << 31 | u64::from(kmers),
            Self::Gap { position, reversed, extent } => {
                let place = (extent.len / 8) << 39 | (extent.start / 8);
                1 << 63 | u64::from(reversed) << 62 | u64::from(position) << 48 | place
            }
        }
    }

    fn from_word(word: u64) -> Self {
        let field = |shift: u32, bits: u32| word >> shift & !(!0 << bits);
        if field(63, 1) == 0 {
            return Self::Samples(SetRun { set: field(31, 32) as u32, kmers: field(0, 31) as u32 });
        }
        let extent = Extent { start: 8 * field(0, 39), len: 8 * field(39, 9) };
        Self::Gap { position: field(48, 14) as u32, reversed: field(62, 1) == 1, extent }
    }
}

/// A patch, as it lies in a page or a [`Draft`].
#[derive(Clone, Copy)]
pub struct Patch<'a> {
    /// Its bases, and perhaps other bytes after them.
    packed: &'a [u8],
    notes: &'a [u8],
    /// The sum of the counts of the k-mers that it owns.
    pub sum: u128,
    /// The bases in its gaps.
    pub parked_bases: u64,
    /// The bases outside its gaps.
    pub bases: u32,
    /// Its first end and its last.
    pub ends: [EndKind; 2],
    /// The end by which it was put on its shelf.
    pub marked_end: usize,
}

impl<'a> Patch<'a> {
    /// Takes a record off the front of `bytes`. `None` if they end first.
    #[inline(always)]
    pub fn take(bytes: &mut &'a [u8]) -> Option<Self> {
        let head = u32::from_le_bytes(*bytes.first_chunk()?);
        let bases = head & 0x3fff;
        let note_bytes = (head >> 14 & 0x1ff) as usize * NOTE_BYTES;
        let kind = |shift: u32| match head >> shift & 3 {
            0 => EndKind::Closed,
            1 => EndKind::Owner,
            2 => EndKind::Stub,
            _ => EndKind::Unsettled,
        };
        let sum_bytes = head >> 28;
        let sum = u128::load(bytes, HEAD_BYTES).first(4 * sum_bytes);
        let packed = bytes.get(HEAD_BYTES + sum_bytes as usize..)?;
        *bytes = packed.get(bases.div_ceil(4) as usize..)?;
        let mut notes = &[][..];
        let mut parked_bases = 0;
        if note_bytes > 0 {
            notes = bytes.split_off(..note_bytes)?;
            parked_bases = u64::from_slice(bytes.split_off(..NOTE_BYTES)?);
        }
        let marked_end = (head >> 27 & 1) as usize;
        Some(Self { packed, notes, sum, parked_bases, bases, ends: [kind(23), kind(25)], marked_end })
    }

    #[inline(always)]
    fn sum_bytes(&self) -> u32 {
        (u128::BITS - self.sum.leading_zeros()).div_ceil(8).min(MOST_SUM_BYTES as u32)
    }

    /// Where its bases start, counted in bases from the start of the record that [`Patch::put`] writes.
    #[inline(always)]
    pub fn bases_before(&self) -> u32 {
        4 * (HEAD_BYTES as u32 + self.sum_bytes())
    }

    /// A bound on the bytes of its record.
    #[inline(always)]
    pub fn bytes(&self) -> usize {
        (self.bases_before() + self.bases).div_ceil(4) as usize + self.notes.len() + NOTE_BYTES
    }

    /// Appends its record, with one end marked.
    #[inline(always)]
    pub fn put(&self, marked_end: usize, page: &mut Vec<u8>) {
        let sum_bytes = self.sum_bytes();
        let sizes = self.bases | ((self.notes.len() / NOTE_BYTES) as u32) << 14 | sum_bytes << 28;
        let head = sizes | (self.ends[0] as u32) << 23 | (self.ends[1] as u32) << 25 | (marked_end as u32) << 27;
        let sum_end = page.len() + HEAD_BYTES + sum_bytes as usize;
        page.extend_from_slice(&head.to_le_bytes());
        page.extend_from_slice(&self.sum.to_le_bytes());
        page.truncate(sum_end);
        append_start::<USUAL_PACKED_BYTES>(page, self.packed, self.bases.div_ceil(4) as usize);
        if self.has_notes() {
            page.extend_from_slice(self.notes);
            page.extend_from_slice(&self.parked_bases.to_le_bytes());
        }
    }

    /// All its bases, those in gaps too.
    pub fn length(&self) -> u64 {
        u64::from(self.bases) + self.parked_bases
    }

    /// Whether it has gaps or samples.
    #[inline(always)]
    pub fn has_notes(&self) -> bool {
        !self.notes.is_empty()
    }

    /// The k-mer at an end, as the patch has it.
    #[inline(always)]
    pub fn end_kmer<W: Word>(&self, end: usize, k: u32) -> W {
        W::narrow(W::Wide::load_bits(self.packed, 2 * end * (self.bases - k) as usize)).first(k)
    }

    /// The node at an end, as the patch has it.
    #[inline(always)]
    pub fn end_node<W: Word>(&self, end: usize, k: u32) -> W {
        W::narrow(W::Wide::load_bits(self.packed, 2 * end * (self.bases + 1 - k) as usize)).first(k - 1)
    }

    /// The k-mer at an end, read towards that end.
    #[inline(always)]
    pub fn outward<W: Word>(&self, end: usize, k: u32) -> W {
        let kmer = self.end_kmer::<W>(end, k);
        select_unpredictable(end == 1, kmer, kmer.reverse_complement(k))
    }

    /// The key of an end's junction: its k-mer, read from its owner towards the junction.
    #[inline(always)]
    pub fn key<W: Word>(&self, end: usize, k: u32) -> W {
        let kmer = self.end_kmer::<W>(end, k);
        select_unpredictable((end == 1) == (self.ends[end] == EndKind::Owner), kmer, kmer.reverse_complement(k))
    }

    /// Appends the letters of some bases outside the gaps.
    #[inline(always)]
    pub fn spell(&self, bases: Range<u32>, reversed: bool, text: &mut Vec<u8>) {
        for start in bases.clone().step_by(CHUNK_BASES as usize) {
            let count = CHUNK_BASES.min(bases.end - start);
            let end = text.len() + count as usize;
            // A fixed length is faster, and what is too much is cut off again.
            crate::kmer::word::spell(
                &chunk(self.packed, 0..self.bases, start, count, reversed).to_le_bytes(),
                64,
                text,
            );
            text.truncate(end);
        }
    }

    /// Its notes, as they are on the strand that is read.
    pub fn notes(&self, reversed: bool) -> impl Iterator<Item = Note> {
        let count = self.notes.len() / NOTE_BYTES;
        (0..count).map(move |number| {
            let number = if reversed { count - 1 - number } else { number };
            match Note::from_word(u64::load(self.notes, number * NOTE_BYTES)) {
                Note::Gap { position, reversed: was_reversed, extent } if reversed => {
                    Note::Gap { position: self.bases - position, reversed: !was_reversed, extent }
                }
                note => note,
            }
        })
    }
}

/// From 1 to [`CHUNK_BASES`] of some packed `bases`, after the first `skip` of them on the strand that is read.
#[inline(always)]
fn chunk(packed: &[u8], bases: Range<u32>, skip: u32, count: u32, reversed: bool) -> u128 {
    let position = select_unpredictable(reversed, bases.end - skip - count, bases.start + skip);
    let chunk = u128::load_bits(packed, 2 * position as usize);
    select_unpredictable(reversed, chunk.reverse_complement(count), chunk.first(count))
}

/// A patch that is being put together.
pub struct Draft {
    /// Has room for two whole patches, and for a store of 16 bytes after them.
    packed: Box<[u8; MOST_BASES as usize / 2 + 64]>,
    notes: Vec<u64>,
    parked_bases: u64,
    /// The bases so far, outside gaps.
    pub bases: u32,
    /// The sum of the counts so far.
    pub sum: u128,
    /// Its first end and its last.
    pub ends: [EndKind; 2],
}

impl Default for Draft {
    fn default() -> Self {
        let ends = [EndKind::Closed; 2];
        Self { packed: Box::new([0; _]), notes: Vec::new(), parked_bases: 0, bases: 0, sum: 0, ends }
    }
}

impl Draft {
    /// Starts a new patch with this first end.
    #[inline(always)]
    pub fn start(&mut self, first_end: EndKind) {
        self.notes.clear();
        self.parked_bases = 0;
        self.bases = 0;
        self.sum = 0;
        self.ends[0] = first_end;
    }

    /// The patch so far.
    #[inline(always)]
    pub fn patch(&self) -> Patch<'_> {
        let Self { parked_bases, bases, sum, ends, .. } = *self;
        let notes = bytemuck::cast_slice(&self.notes);
        Patch { packed: &self.packed[..], notes, sum, parked_bases, bases, ends, marked_end: 0 }
    }

    /// Whether it would be past its limits with `more_bases` more.
    #[inline(always)]
    pub fn is_full(&self, more_bases: u32) -> bool {
        self.bases + more_bases > MOST_BASES || self.notes.len() > MOST_NOTES
    }

    /// Appends up to [`CHUNK_BASES`] bases, whose other bits must be 0.
    #[inline(always)]
    fn push_chunk(&mut self, chunk: u128, count: u32) {
        let room = &mut self.packed[self.bases as usize / 4..][..16];
        let used_bits = 2 * (self.bases % 4);
        let word = u128::from(room[0] & !(!0 << used_bits)) | chunk << used_bits;
        room.copy_from_slice(&word.to_le_bytes());
        self.bases += count;
    }

    /// Appends the first `count` bases of a k-mer or a super-k-mer.
    #[inline(always)]
    pub fn push_bases<B: Bases>(&mut self, mut bases: B, mut count: u32) {
        let low_u128 = |bases: B| u128::load(bytemuck::bytes_of(&bases.to_limbs()), 0);
        while count > CHUNK_BASES {
            self.push_chunk(low_u128(bases).first(CHUNK_BASES), CHUNK_BASES);
            bases = bases.skip(CHUNK_BASES);
            count -= CHUNK_BASES;
        }
        self.push_chunk(low_u128(bases).first(count), count);
    }

    /// Gives the next k-mers their samples.
    pub fn push_samples(&mut self, mut run: SetRun) {
        if let Some(Note::Samples(last)) = self.notes.last().map(|&word| Note::from_word(word))
            && last.set == run.set
        {
            run.kmers += last.kmers;
            self.notes.pop();
        }
        self.notes.push(Note::Samples(run).to_word());
    }

    /// Appends some packed `bases`, but for the first `skip` of them on the strand that is read.
    #[inline(always)]
    pub fn push_packed(&mut self, packed: &[u8], bases: Range<u32>, reversed: bool, mut skip: u32) {
        let all_bases = bases.end - bases.start;
        while skip < all_bases {
            let count = CHUNK_BASES.min(all_bases - skip);
            self.push_chunk(chunk(packed, bases.clone(), skip, count, reversed), count);
            skip += count;
        }
    }

    /// Adds the counts and notes of a patch whose bases, but for the first `skip`, are about to be appended.
    #[inline(always)]
    pub fn push_details(&mut self, patch: &Patch<'_>, reversed: bool, skip: u32) {
        if patch.has_notes() {
            self.push_notes(patch, reversed, skip);
        }
        self.sum += patch.sum;
    }

    /// Appends a patch but for its first `skip` bases.
    #[inline(always)]
    fn push_patch(&mut self, patch: &Patch<'_>, reversed: bool, skip: u32) {
        self.push_details(patch, reversed, skip);
        self.push_packed(patch.packed, 0..patch.bases, reversed, skip);
    }

    fn push_notes(&mut self, patch: &Patch<'_>, reversed: bool, skip: u32) {
        self.parked_bases += patch.parked_bases;
        for note in patch.notes(reversed) {
            match note {
                Note::Samples(run) => self.push_samples(run),
                Note::Gap { position, reversed, extent } => {
                    self.notes.push(Note::Gap { position: self.bases + position - skip, reversed, extent }.to_word());
                }
            }
        }
    }

    /// Becomes the join of two patches at their marked ends.
    #[inline(always)]
    pub fn join(&mut self, first: &Patch<'_>, second: &Patch<'_>, k: u32) {
        self.start(first.ends[first.marked_end ^ 1]);
        self.push_patch(first, first.marked_end == 0, 0);
        self.push_patch(second, second.marked_end == 1, k);
        self.ends[1] = second.ends[second.marked_end ^ 1];
    }

    /// Moves all but its first and its last k-mer to the spool. It stays as it is if those two overlap.
    #[cold]
    pub fn park<W: Word>(&mut self, spool: &Spool, k: u32) -> Result<()> {
        if self.bases < 2 * k {
            return Ok(());
        }
        let patch = self.patch();
        let [first, last] = [0, 1].map(|end| patch.end_kmer::<W>(end, k));
        let mut record = Vec::new();
        patch.put(0, &mut record);
        record.resize(record.len().next_multiple_of(8), 0);
        self.notes.clear();
        self.notes.push(Note::Gap { position: k, reversed: false, extent: spool.put(&record)? }.to_word());
        self.parked_bases += u64::from(self.bases - 2 * k);
        self.bases = 0;
        self.push_bases(first.widen(), k);
        self.push_bases(last.widen(), k);
        Ok(())
    }
}
