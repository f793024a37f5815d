//! Finds where a block of deflate starts, without reading the stream before it.
//!
//! Nothing marks a block, but one with codes of its own starts by describing three Huffman codes, and other bits almost
//! never describe three complete ones. A find is still only a guess, which the caller must confirm.

use super::stored::{Held, StoredCursor};

/// More than the longest header of a block, and the bytes that a load takes beyond it.
const HEADER_BYTES: usize = 320;
/// How much is searched at once.
const STEP_BYTES: usize = 4096;
/// Of the 64 bits in a load, this many are followed by the 13 that the first test reads.
const TESTED_BITS: usize = 48;

/// Where a header has its counts of codes, and the lengths of the code that spells the other two.
const LITERAL_COUNT_AT: usize = 3;
const DISTANCE_COUNT_AT: usize = 8;
const PRECODE_COUNT_AT: usize = 13;
const PRECODE_AT: usize = 17;

/// The symbols whose lengths the precode gives, in the order in which it does.
const PRECODE_ORDER: [u8; 19] = [16, 17, 18, 0, 8, 7, 9, 6, 10, 5, 11, 4, 12, 3, 13, 2, 14, 1, 15];
const LONGEST_PRECODE: usize = 7;
const LONGEST_CODE: u32 = 15;
const END_OF_BLOCK: usize = 256;

/// For each four lengths of the precode, how many of its 128 longest words they use up.
static PRECODE_SPACE: [u16; 1 << 12] = {
    let mut table = [0; 1 << 12];
    let mut lengths = 1;
    while lengths < table.len() {
        let first = if lengths & 7 == 0 { 0 } else { 1 << (LONGEST_PRECODE - (lengths & 7)) };
        table[lengths] = first + table[lengths >> 3];
        lengths += 1;
    }
    table
};

/// The first bit within `most_bytes` of `input` at which a block seems to start, counted from the start of the file.
/// A stream's last block is not found.
pub(super) fn find(mut input: StoredCursor, most_bytes: u64) -> Option<u64> {
    let end = input.position + most_bytes;
    while input.position < end {
        let Held { start, bytes } = input.peek_held(STEP_BYTES + HEADER_BYTES).ok()?;
        if bytes.is_empty() {
            break;
        } else if let Some(bit) = find_in(bytes) {
            return Some(8 * start + bit as u64);
        }
        input.consume(STEP_BYTES);
    }
    None
}

fn find_in(bytes: &[u8]) -> Option<usize> {
    let end = 8 * bytes.len().min(STEP_BYTES);
    for first in (0..end).step_by(TESTED_BITS) {
        let word = bits_at(bytes, first);
        // A block that is not the last and has its own codes starts with 0, 0, 1. Neither count may be 30 or 31.
        let is_too_many = |at: usize| word >> (at + 1) & word >> (at + 2) & word >> (at + 3) & word >> (at + 4);
        let mut starts = !word & !word >> 1 & word >> 2;
        starts &= !is_too_many(LITERAL_COUNT_AT) & !is_too_many(DISTANCE_COUNT_AT) & ((1 << TESTED_BITS) - 1);
        while starts != 0 {
            let start = first + starts.trailing_zeros() as usize;
            if start < end && has_complete_precode(bytes, start) && has_complete_codes(bytes, start) {
                return Some(start);
            }
            starts &= starts - 1;
        }
    }
    None
}

/// At least 57 bits from bit `at` on, the first of them lowest, with zeros past the end.
#[inline(always)]
fn bits_at(bytes: &[u8], at: usize) -> u64 {
    let rest = bytes.get(at / 8..).unwrap_or_default();
    let padded = || std::array::from_fn(|index| rest.get(index).copied().unwrap_or(0));
    u64::from_le_bytes(rest.first_chunk().copied().unwrap_or_else(padded)) >> (at % 8)
}

#[inline(always)]
fn number_at(bytes: &[u8], at: usize, bits: usize) -> usize {
    (bits_at(bytes, at) & ((1 << bits) - 1)) as usize
}

#[inline(always)]
fn precode_count(bytes: &[u8], start: usize) -> usize {
    4 + number_at(bytes, start + PRECODE_COUNT_AT, 4)
}

#[inline(always)]
fn has_complete_precode(bytes: &[u8], start: usize) -> bool {
    let lengths = number_at(bytes, start + PRECODE_AT, 3 * precode_count(bytes, start));
    (0..5).map(|group| PRECODE_SPACE[lengths >> (12 * group) & 0xfff]).sum::<u16>() == 1 << LONGEST_PRECODE
}

/// One word of the precode.
#[derive(Clone, Copy, Default)]
struct PrecodeWord {
    symbol: u8,
    bits: u8,
}

/// The word that each 7 bits start with, in the complete precode of the block at `start`.
fn precode_table(bytes: &[u8], start: usize) -> [PrecodeWord; 1 << LONGEST_PRECODE] {
    let mut lengths = [0; PRECODE_ORDER.len()];
    for (index, &symbol) in PRECODE_ORDER[..precode_count(bytes, start)].iter().enumerate() {
        lengths[usize::from(symbol)] = number_at(bytes, start + PRECODE_AT + 3 * index, 3);
    }
    let mut table = [PrecodeWord::default(); 1 << LONGEST_PRECODE];
    // Words are numbered by length and then by symbol, and stored with their highest bit first.
    let mut used = 0u8;
    for length in 1..=LONGEST_PRECODE {
        for symbol in (0..lengths.len()).filter(|&symbol| lengths[symbol] == length) {
            let word = PrecodeWord { symbol: symbol as u8, bits: length as u8 };
            table.iter_mut().skip((used << 1).reverse_bits().into()).step_by(1 << length).for_each(|slot| *slot = word);
            used += 1 << (LONGEST_PRECODE - length);
        }
    }
    table
}

/// Whether the codes for literals and for distances are such as an encoder writes.
fn has_complete_codes(bytes: &[u8], start: usize) -> bool {
    const WHOLE: u32 = 1 << LONGEST_CODE;
    let literal_count = END_OF_BLOCK + 1 + number_at(bytes, start + LITERAL_COUNT_AT, 5);
    let symbol_count = literal_count + 1 + number_at(bytes, start + DISTANCE_COUNT_AT, 5);
    let precode = precode_table(bytes, start);
    let mut at = start + PRECODE_AT + 3 * precode_count(bytes, start);
    let mut literal_space = 0;
    let mut distance_space = 0;
    let mut symbol = 0;
    let mut length = 0;
    while symbol < symbol_count && literal_space <= WHOLE {
        let word = precode[number_at(bytes, at, LONGEST_PRECODE)];
        at += usize::from(word.bits);
        // 16 repeats the length before, and 17 and 18 give runs of symbols that are not used.
        let (least_repeats, extra_bits) = match word.symbol {
            16 if symbol == 0 => return false,
            16 => (3, 2),
            17 => (3, 3),
            18 => (11, 7),
            _ => (1, 0),
        };
        length = match word.symbol {
            16 => length,
            17 | 18 => 0,
            given => u32::from(given),
        };
        let repeated = symbol..symbol + least_repeats + number_at(bytes, at, extra_bits);
        at += extra_bits;
        symbol = repeated.end;
        if length > 0 {
            let literals = literal_count.saturating_sub(repeated.start).min(repeated.len());
            literal_space += literals as u32 * (WHOLE >> length);
            distance_space += (repeated.len() - literals) as u32 * (WHOLE >> length);
        } else if repeated.contains(&END_OF_BLOCK) {
            return false;
        }
    }
    // A block with no distance, or with only one, has no complete code for them.
    symbol == symbol_count && literal_space == WHOLE && [0, WHOLE / 2, WHOLE].contains(&distance_space)
}
