//! Turns letters into two bits a base, and flags into bits.
//!
//! The vector kernels here and in `minimizer` are plain loops, shaped so that the compiler turns them into whatever
//! instructions `vectorized!` allows.

use super::word::code;

/// Packs `letters`, whose length is a multiple of 64, and sets a bit of `valid` for each that is a base. Any other
/// letter packs as rubbish.
#[inline(always)]
pub fn pack(letters: &[u8], packed: &mut [u8], valid: &mut [u64]) {
    for (byte, four) in packed.iter_mut().zip(letters.as_chunks::<4>().0) {
        let x = u32::from_le_bytes(*four);
        // The XOR gives each letter's code, and the product gathers the four codes in the top byte.
        *byte = (((x >> 1 ^ x >> 2) & 0x0303_0303).wrapping_mul(0x0104_1040) >> 24) as u8;
    }
    for (word, group) in valid.iter_mut().zip(letters.as_chunks::<64>().0) {
        *word = bits(|i| {
            // In upper case, A and C differ only in bit 1, and T and U only in bit 0.
            let letter = group[i] & !0x20;
            (letter & !2 == b'A') | (letter == b'G') | (letter & !1 == b'T')
        });
    }
}

/// The scalar twin of [`pack`].
pub fn pack_scalar(letters: &[u8], packed: &mut [u8], valid: &mut [u64]) {
    packed[..letters.len() / 4].fill(0);
    valid[..letters.len() / 64].fill(0);
    for (i, &letter) in letters.iter().enumerate() {
        if let Some(base) = code(letter) {
            packed[i / 4] |= base << (2 * (i % 4));
            valid[i / 64] |= 1 << (i % 64);
        }
    }
}

/// Gathers 64 flags into a word.
#[inline(always)]
pub fn bits(flag: impl Fn(usize) -> bool) -> u64 {
    let mut bytes = [0u8; 64];
    for (i, byte) in bytes.iter_mut().enumerate() {
        *byte = if flag(i) { 0xff } else { 0 };
    }
    let mut word = 0;
    #[cfg(target_arch = "x86_64")]
    for (i, sixteen) in bytes.as_chunks::<16>().0.iter().enumerate() {
        // SAFETY: every x86-64 CPU has SSE2.
        let mask = unsafe { std::arch::x86_64::_mm_movemask_epi8(bytemuck::cast(*sixteen)) };
        word |= u64::from(mask as u16) << (16 * i);
    }
    #[cfg(not(target_arch = "x86_64"))]
    for (i, eight) in bytes.as_chunks::<8>().0.iter().enumerate() {
        let spread = u64::from_le_bytes(*eight) & 0x8040_2010_0804_0201;
        word |= spread.wrapping_mul(0x0101_0101_0101_0101) >> 56 << (8 * i);
    }
    word
}

/// Turns bits that mark valid bases into bits that mark the starts of valid k-mers. The last word must be 0.
#[inline(always)]
pub fn keep_kmer_starts(valid: &mut [u64], k: u32) {
    let mut covered = 1;
    while covered < k {
        let step = covered.min(k - covered);
        for i in 0..valid.len() - 1 {
            valid[i] &= valid[i] >> step | valid[i + 1] << (64 - step);
        }
        covered += step;
    }
}

/// The positions written in one round. At the default k and m a word has about seven bits set, so one round is usual.
const POSITIONS_PER_ROUND: usize = 12;

/// Writes the positions of the set bits of `word`, plus `base`, from `out[at]` on, and returns the next free place.
/// It may write a round of places more, which spares it a branch that cannot be predicted.
#[inline(always)]
pub fn positions(mut word: u64, base: u32, out: &mut [u32], at: usize) -> usize {
    let end = at + word.count_ones() as usize;
    let mut at = at;
    loop {
        for place in &mut out[at..at + POSITIONS_PER_ROUND] {
            *place = base + word.trailing_zeros();
            word &= word.wrapping_sub(1);
        }
        at += POSITIONS_PER_ROUND;
        if word == 0 {
            return end;
        }
    }
}
