//! A *run* is the entries of one table, grouped by route and packed into as few bits as is cheap.
//!
//! Runs are how records wait on disk. Besides what merging saves, a run takes about two thirds of the room of its
//! records, because the place of an entry tells most of its minimizer. And any number of runs can be read side by side,
//! a range of routes at a time, so a bin of any size is merged in a table that fits in the cache.
//!
//! A [`RunHead`] comes first. Each entry then has these fields, with no padding:
//!
//! | bits | field |
//! |---|---|
//! | 2 | how many groups further on it lies than the entry before |
//! | 1 | whether its count is other than 1 |
//! | 8 at the default k and m | the code of its span; 0 only moves on by some groups, and has no further field |
//! | 0 or 6 | its count, or from 56 up the 1 to 8 bytes that the count takes next |
//! | about 4 | the bits of its key that its group does not tell |
//! | 2 per base | its two flanks |

use super::entry::{DerepEntry, marked, spare_key_bits};
use super::sort::KeyGroups;
use super::table::{DerepTable, GroupedEntries};
use crate::Result;
use crate::kmer::bits::{PADDING, Padded, width_of};
use crate::kmer::route::Route;
use crate::kmer::simd::{prefetch, tuned};
use crate::kmer::superkmer::Scheme;
use crate::kmer::word::{Bases, Word};
use crate::runtime::spool::{Extent, Spool};

const STEP_BITS: u32 = 2;
const LONGEST_STEP: u64 = (1 << STEP_BITS) - 1;
/// The step, and the bit that tells of a count.
const FLAG_BITS: u32 = STEP_BITS + 1;
const COUNT_BITS: u32 = 6;
/// The least value of the count's field that stands for a number of bytes.
const LONG_COUNT: u64 = (1 << COUNT_BITS) - 8;
/// What one read or write of a word takes, wherever in a byte it starts.
const CHUNK_BITS: u32 = 56;
/// No entry takes more: 14 bits of head, 70 of count, and 250 for its key and its flanks together.
const MOST_ENTRY_BYTES: u64 = 42;
/// A run ends with this many bytes that are never used, so that any part of it can be read with room to spare.
const TAIL_BYTES: u64 = MOST_ENTRY_BYTES + PADDING as u64;
/// The most that is read from a run at once.
const MOST_READ_BYTES: u64 = 64 << 10;
/// A read takes this much more than the entries that are wanted are likely to need, as a second read costs far more.
const READ_MARGIN_BYTES: u64 = 512;
/// Packing asks for the entry that is this far ahead.
const PREFETCH_ENTRIES: usize = 24;

/// What a run says of itself.
#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub struct RunHead {
    /// The groups of its keys.
    pub groups: KeyGroups,
    /// How many entries it has.
    pub entries: u64,
    /// The bit after its last entry, counted from the start of this head.
    end_bit: u64,
}

/// The bits of the step, the flag and the span's code.
#[inline(always)]
fn head_bits(scheme: Scheme) -> u32 {
    FLAG_BITS + width_of((scheme.window() * (scheme.window() + 1) / 2).into())
}

/// The lengths of an entry's flanks.
#[derive(Clone, Copy, Default)]
struct FlankLengths {
    left: u8,
    right: u8,
}

/// Together the flanks lack at most one flank's worth of bases. The codes count through that triangle of pairs, from 1.
#[inline(always)]
fn span_code(left_len: u32, right_len: u32, scheme: Scheme) -> u32 {
    let lacking = 2 * scheme.flank() - left_len - right_len;
    1 + lacking * (lacking + 1) / 2 + (scheme.flank() - left_len)
}

/// How many of a field's `bits`, which are at most `most_bits`, lie in one of its chunks.
#[inline(always)]
fn bits_in_chunk(chunk: u32, bits: u32, most_bits: u32) -> u32 {
    if most_bits <= CHUNK_BITS { bits } else { bits.saturating_sub(chunk * CHUNK_BITS).min(CHUNK_BITS) }
}

/// Writes bits to a slice that has room for them, and for a word more.
struct BitSink<'a> {
    bytes: &'a mut [u8],
    /// The byte that is being filled.
    at: usize,
    pending: u64,
    pending_bits: u32,
}

impl BitSink<'_> {
    /// `value` has no more than `bits` bits, which are at most [`CHUNK_BITS`].
    #[inline(always)]
    fn put(&mut self, value: u64, bits: u32) {
        self.pending |= value << self.pending_bits;
        self.pending_bits += bits;
        self.bytes[self.at..self.at + 8].copy_from_slice(&self.pending.to_le_bytes());
        self.at += self.pending_bits as usize / 8;
        self.pending >>= self.pending_bits & !7;
        self.pending_bits %= 8;
    }

    /// Writes the low `bits` bits of `value`. They are at most `most_bits`, which the compiler may know.
    #[inline(always)]
    fn put_low<B: Bases>(&mut self, value: B, bits: u32, most_bits: u32) {
        for chunk in 0..most_bits.div_ceil(CHUNK_BITS) {
            let chunk_bits = bits_in_chunk(chunk, bits, most_bits);
            self.put((value >> (chunk * CHUNK_BITS)).low_u64() & !(!0 << chunk_bits), chunk_bits);
        }
    }
}

/// Empties a table that is not empty, and gives its entries as a run.
pub fn pack<W: Word>(table: &mut DerepTable<W>) -> &[u8] {
    let scheme = table.scheme();
    tuned!(
        scheme,
        W,
        #[inline(always)]
        move |scheme| pack_grouped(table.drain_grouped(scheme), scheme),
    )
}

#[inline(always)]
fn pack_grouped<W: Word>(grouped: GroupedEntries<'_, W>, scheme: Scheme) -> &[u8] {
    let GroupedEntries { entries, order, groups, room } = grouped;
    let mut sink = BitSink { bytes: room, at: size_of::<RunHead>(), pending: 0, pending_bits: 0 };
    let head_bits = head_bits(scheme);
    let key_bits = groups.shift - spare_key_bits(scheme);
    let mut last_group = 0;
    for (place, &index) in order.iter().enumerate() {
        prefetch(entries, order[(place + PREFETCH_ENTRIES).min(order.len() - 1)] as usize);
        let entry = &entries[index as usize];
        let group = groups.number(entry.key) as u64;
        let mut step = group - std::mem::replace(&mut last_group, group);
        while step > LONGEST_STEP {
            sink.put(LONGEST_STEP, head_bits);
            step -= LONGEST_STEP;
        }
        let has_count = u64::from(entry.count != 1);
        let code = span_code(entry.left_len(), entry.right_len(), scheme);
        let head = step | has_count << STEP_BITS | u64::from(code) << FLAG_BITS;
        if entry.count < LONG_COUNT {
            sink.put(head | (has_count * entry.count) << head_bits, head_bits + has_count as u32 * COUNT_BITS);
        } else {
            let count_bytes = width_of(entry.count).div_ceil(8);
            sink.put(head | (LONG_COUNT + u64::from(count_bytes) - 1) << head_bits, head_bits + COUNT_BITS);
            sink.put_low(entry.count, 8 * count_bytes, u64::BITS);
        }
        sink.put_low(entry.key >> spare_key_bits(scheme), key_bits, Route::key_bits(scheme.m()));
        sink.put_low(entry.left(), 2 * entry.left_len(), 2 * scheme.flank());
        sink.put_low(entry.right(), 2 * entry.right_len(), 2 * scheme.flank());
    }
    let end_bit = 8 * sink.at as u64 + u64::from(sink.pending_bits);
    let head = RunHead { groups, entries: entries.len() as u64, end_bit };
    let run = &mut sink.bytes[..(end_bit.div_ceil(8) + TAIL_BYTES) as usize];
    run[..size_of::<RunHead>()].copy_from_slice(bytemuck::bytes_of(&head));
    run
}

/// Reads bits from a part of a run.
struct BitSource<'a> {
    bytes: Padded<'a>,
    bit: usize,
}

impl BitSource<'_> {
    /// The inverse of [`BitSink::put_low`].
    #[inline(always)]
    fn take_low<B: Bases>(&mut self, bits: u32, most_bits: u32) -> B {
        let mut value = B::default();
        for chunk in 0..most_bits.div_ceil(CHUNK_BITS) {
            let chunk_bits = bits_in_chunk(chunk, bits, most_bits);
            let word = self.bytes.load::<u64>(self.bit + (chunk * CHUNK_BITS) as usize);
            value = value | B::from_u64(word & !(!0 << chunk_bits)) << (chunk * CHUNK_BITS);
        }
        self.bit += bits as usize;
        value
    }
}

/// How far a run has been read.
pub struct RunCursor<'a> {
    spool: &'a Spool,
    extent: Extent,
    /// What the run says of itself.
    pub head: RunHead,
    next_bit: u64,
    /// The least key that the group of the entry before can have.
    group_key: u64,
}

impl<'a> RunCursor<'a> {
    /// Stands at the start of the run that lies at `extent`.
    pub fn open(spool: &'a Spool, extent: Extent) -> Result<Self> {
        let front = Extent { len: size_of::<RunHead>() as u64, ..extent };
        let head: RunHead = bytemuck::pod_read_unaligned(spool.get_part(extent, front, &mut Vec::new())?);
        Ok(Self { spool, extent, head, next_bit: 8 * front.len, group_key: head.groups.first_key })
    }

    /// About how many bytes the entries up to `last_key` take, if the keys are spread evenly.
    fn likely_bytes(&self, last_key: u64) -> u64 {
        let share = last_key.saturating_sub(self.group_key) as f64 / f64::from(self.head.groups.width).exp2();
        let bytes = (share.min(1.0) * self.extent.len as f64) as u64;
        (bytes + bytes / 4 + READ_MARGIN_BYTES).min(MOST_READ_BYTES)
    }
}

/// One thread's means to read runs.
pub struct Unpacker {
    /// The inverse of [`span_code`], for every value that its bits can have.
    lengths: Vec<FlankLengths>,
    buffer: Vec<u8>,
}

impl Unpacker {
    /// The most memory that it takes.
    pub const BYTES: u64 = 2 * MOST_READ_BYTES;

    /// For runs of this scheme.
    pub fn new(scheme: Scheme) -> Self {
        let mut lengths = vec![FlankLengths::default(); 1 << (head_bits(scheme) - FLAG_BITS)];
        for left in 0..=scheme.flank() {
            for right in scheme.flank() - left..=scheme.flank() {
                lengths[span_code(left, right, scheme) as usize] =
                    FlankLengths { left: left as u8, right: right as u8 };
            }
        }
        Self { lengths, buffer: Vec::new() }
    }

    /// Moves a run's entries up to `last_key`, which must end one of its groups, to `table`. Returns false if the table
    /// was full first.
    pub fn unpack<W: Word>(
        &mut self,
        run: &mut RunCursor<'_>,
        last_key: u64,
        table: &mut DerepTable<W>,
    ) -> Result<bool> {
        while run.next_bit < run.head.end_bit && run.group_key <= last_key {
            if table.is_full() {
                return Ok(false);
            }
            let first_byte = run.next_bit / 8;
            let len = (run.likely_bytes(last_key) + TAIL_BYTES).min(run.extent.len - first_byte);
            let part = Extent { start: run.extent.start + first_byte, len };
            let bytes = run.spool.get_part(run.extent, part, &mut self.buffer)?;
            // Any entry that starts before this bit of the part lies wholly in it.
            let end_bit = (8 * (len - TAIL_BYTES)).min(run.head.end_bit - 8 * first_byte) as usize;
            let mut reader = EntryReader {
                source: BitSource {
                    bytes: Padded::new(bytes).expect("a run has a tail"),
                    bit: run.next_bit as usize % 8,
                },
                end_bit,
                lengths: &self.lengths,
                shift: run.head.groups.shift,
                group_key: run.group_key,
                last_key,
            };
            reader = if table.merges { reader.merge_into(table)? } else { reader.append_to(table)? };
            run.next_bit = 8 * first_byte + reader.source.bit as u64;
            run.group_key = reader.group_key;
            if reader.source.bit < end_bit && !table.is_full() {
                break;
            }
        }
        Ok(true)
    }
}

/// Reads entries from a part of a run, up to a bit and up to a key.
struct EntryReader<'a> {
    source: BitSource<'a>,
    end_bit: usize,
    lengths: &'a [FlankLengths],
    shift: u32,
    group_key: u64,
    last_key: u64,
}

impl EntryReader<'_> {
    /// Reads to its end or until the table is full. It is passed by value so that it can stay in registers.
    fn merge_into<W: Word>(self, table: &mut DerepTable<W>) -> Result<Self> {
        tuned!(
            table.scheme(),
            W,
            #[inline(always)]
            |scheme| {
                let mut reader = self;
                table
                    .merge_all(
                        #[inline(always)]
                        || Ok(reader.next_entry(scheme)),
                    )
                    .map(|()| reader)
            },
        )
    }

    /// The same for a table that does not merge.
    fn append_to<W: Word>(self, table: &mut DerepTable<W>) -> Result<Self> {
        tuned!(
            table.scheme(),
            W,
            #[inline(always)]
            |scheme| {
                let mut reader = self;
                table
                    .append_all(
                        #[inline(always)]
                        || Ok(reader.next_entry(scheme)),
                    )
                    .map(|()| reader)
            },
        )
    }

    #[inline(always)]
    fn next_entry<W: Word>(&mut self, scheme: Scheme) -> Option<DerepEntry<W>> {
        let head_bits = head_bits(scheme);
        loop {
            let word = self.source.bytes.load::<u64>(self.source.bit);
            // Past the end the word is rubbish, and so is this.
            let group_key = self.group_key.wrapping_add((word & LONGEST_STEP) << self.shift);
            if (self.source.bit >= self.end_bit) | (group_key > self.last_key) {
                return None;
            }
            self.group_key = group_key;
            let has_count = word >> STEP_BITS & 1;
            let code = (word & !(!0 << head_bits)) as usize >> FLAG_BITS;
            self.source.bit += (head_bits + has_count as u32 * COUNT_BITS) as usize;
            if code == 0 {
                continue;
            }
            let mut count = std::hint::select_unpredictable(has_count == 1, word >> head_bits & !(!0 << COUNT_BITS), 1);
            if count >= LONG_COUNT {
                count = self.source.take_low(8 * (count + 1 - LONG_COUNT) as u32, u64::BITS);
            }
            let key_bits = self.shift - spare_key_bits(scheme);
            let low_key: u64 = self.source.take_low(key_bits, Route::key_bits(scheme.m()));
            let left_len = self.lengths[code].left.into();
            let right_len = self.lengths[code].right.into();
            let left = marked(self.source.take_low(2 * left_len, 2 * scheme.flank()), left_len);
            let right = marked(self.source.take_low(2 * right_len, 2 * scheme.flank()), right_len);
            return Some(DerepEntry::new(group_key | low_key << spare_key_bits(scheme), left, right, count));
        }
    }
}
