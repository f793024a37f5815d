//! The vector kernels of parsing. All rest on one operation: which of 64 bytes belong to a set.

use crate::kmer::simd::{Level, Simd, vectorized};
use std::ops::Range;

/// The bytes that a kernel takes at once, and so how far it may write past its output.
pub(super) const BLOCK: usize = 64;

type Block = [u8; BLOCK];

/// A set of ASCII bytes. Entry `low` has bit `high` set if the byte with those two nibbles is a member.
pub(super) struct ByteSet([u8; 16]);

impl ByteSet {
    const fn of(members: &[u8]) -> Self {
        Self([0; 16]).toggled(members)
    }

    /// White space and the printable characters, less `excluded`.
    pub const fn text_without(excluded: &[u8]) -> Self {
        let mut set = WHITE;
        let mut byte = b'!';
        while byte <= b'~' {
            set = set.toggled(&[byte]);
            byte += 1;
        }
        set.toggled(excluded)
    }

    const fn toggled(mut self, mut bytes: &[u8]) -> Self {
        while let [byte, rest @ ..] = bytes {
            self.0[(*byte & 15) as usize] ^= 1 << (*byte >> 4);
            bytes = rest;
        }
        self
    }

    #[inline(always)]
    fn contains(&self, byte: u8) -> bool {
        u32::from(self.0[usize::from(byte & 15)]) >> (byte >> 4) & 1 != 0
    }
}

/// With the end-of-file mark of DOS.
const WHITE: ByteSet = ByteSet::of(b" \t\n\r\x0b\x0c\x1a");
const LINE_ENDS: ByteSet = ByteSet::of(b"\n\r");
const NUCLEOTIDES: ByteSet = ByteSet::of(b"ACGTUNRYKMSWBDHVacgtunrykmswbdhv.-");

#[inline(always)]
pub(super) fn is_white(byte: u8) -> bool {
    WHITE.contains(byte)
}

#[inline(always)]
pub(super) fn is_line_end(byte: u8) -> bool {
    byte == b'\n' || byte == b'\r'
}

/// `ACGT` for a base in either case, with `U` as `T`, and 0 for anything else.
#[inline(always)]
pub(super) fn normalise(byte: u8) -> u8 {
    let upper = byte & !0x20;
    let upper = if upper == b'U' { b'T' } else { upper };
    if (upper == b'A') | (upper == b'C') | (upper == b'G') | (upper == b'T') { upper } else { 0 }
}

/// Work to be compiled once for each set of instructions. Mark `run` `#[inline(always)]`.
pub(super) trait KernelJob {
    type Output;
    fn run(self, kernel: impl Kernel) -> Self::Output;
}

/// Runs `job` with the kernel of the instructions that `simd` allows.
pub(super) fn dispatch<J: KernelJob>(simd: Simd, job: J) -> J::Output {
    macro_rules! with {
        ($kernel:expr) => {
            vectorized!(
                simd,
                #[inline(always)]
                || job.run($kernel),
            )
        };
    }
    match simd.level() {
        Level::Scalar => with!(Scalar),
        #[cfg(target_arch = "x86_64")]
        Level::Avx2 => with!(x86::Avx2),
        #[cfg(target_arch = "x86_64")]
        Level::Avx512 => with!(x86::Avx512),
        #[cfg(target_arch = "aarch64")]
        Level::Neon => with!(arm::Neon),
    }
}

/// The one operation that each set of instructions supplies, and the scans that are built on it.
pub(super) trait Kernel: Copy {
    /// Bit `i` tells whether `block[i]` is in `set`.
    fn members(self, block: &Block, set: &ByteSet) -> u64;

    /// The position of the first CR or LF from `at` on, or the length of `text`.
    #[inline(always)]
    fn line_end(self, text: &[u8], mut at: usize) -> usize {
        while at < text.len() {
            match self.members(&load(text, at), &LINE_ENDS) {
                0 => at += BLOCK,
                ends => return at + ends.trailing_zeros() as usize,
            }
        }
        text.len()
    }

    /// The end of the run of IUPAC letters and gaps that starts at `at`.
    #[inline(always)]
    fn nucleotides_end(self, text: &[u8], mut at: usize) -> usize {
        loop {
            match !self.members(&load(text, at), &NUCLEOTIDES) {
                0 => at += BLOCK,
                others => return at + others.trailing_zeros() as usize,
            }
        }
    }

    /// The end of the run of members of `set` that starts at `at`, and how many of them are not white space.
    #[inline(always)]
    fn run_of(self, set: &ByteSet, text: &[u8], mut at: usize) -> (usize, usize) {
        let mut letters = 0;
        loop {
            let block = load(text, at);
            let others = !self.members(&block, set);
            let dark = !self.members(&block, &WHITE);
            if others != 0 {
                let before = !others & (others - 1);
                return (at + others.trailing_zeros() as usize, letters + (dark & before).count_ones() as usize);
            }
            letters += dark.count_ones() as usize;
            at += BLOCK;
        }
    }

    /// Writes `map` of each byte of `text[range]` to `out`, which needs a block to spare.
    #[inline(always)]
    fn copy(self, text: &[u8], range: Range<usize>, out: &mut [u8], map: impl Fn(u8) -> u8 + Copy) {
        let mut done = 0;
        while done < range.len() {
            store(&load(text, range.start + done), &mut out[done..], map);
            done += BLOCK;
        }
    }

    /// As [`Kernel::copy`], but leaves out white space, and returns how many bytes are left.
    #[inline(always)]
    fn squeeze(self, text: &[u8], range: Range<usize>, out: &mut [u8], map: impl Fn(u8) -> u8 + Copy) -> usize {
        let mut at = range.start;
        let mut filled = 0;
        while at < range.end {
            // The block is stored whole, then again from just after each white byte, over that byte.
            let block = load(text, at);
            let count = BLOCK.min(range.end - at);
            let mut white = self.members(&block, &WHITE) & (u64::MAX >> (BLOCK - count));
            store(&block, &mut out[filled..], map);
            let mut dropped = 0;
            while white != 0 {
                let next = white.trailing_zeros() as usize + 1;
                dropped += 1;
                store(&load(text, at + next), &mut out[filled + next - dropped..], map);
                white &= white - 1;
            }
            filled += count - dropped;
            at += BLOCK;
        }
        filled
    }
}

/// The block at `at`, padded with zeros, which are in no set.
#[inline(always)]
fn load(text: &[u8], at: usize) -> Block {
    #[cold]
    fn padded(rest: &[u8]) -> Block {
        let mut block = [0; BLOCK];
        block[..rest.len()].copy_from_slice(rest);
        block
    }
    let rest = &text[at..];
    match rest.first_chunk() {
        Some(block) => *block,
        None => padded(rest),
    }
}

#[inline(always)]
fn store(block: &Block, out: &mut [u8], map: impl Fn(u8) -> u8) {
    for (out, &byte) in out[..BLOCK].iter_mut().zip(block) {
        *out = map(byte);
    }
}

/// The bit of a [`ByteSet`] entry for each high nibble.
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
const HIGH_BITS: [u8; 16] = [1, 2, 4, 8, 16, 32, 64, 128, 0, 0, 0, 0, 0, 0, 0, 0];

#[derive(Clone, Copy)]
struct Scalar;

impl Kernel for Scalar {
    #[inline(always)]
    fn members(self, block: &Block, set: &ByteSet) -> u64 {
        block.iter().rev().fold(0, |mask, &byte| mask << 1 | u64::from(set.contains(byte)))
    }
}

#[cfg(target_arch = "x86_64")]
mod x86 {
    use super::{Block, ByteSet, HIGH_BITS, Kernel};
    use std::arch::x86_64::*;

    #[derive(Clone, Copy)]
    pub struct Avx2;

    impl Kernel for Avx2 {
        #[inline(always)]
        fn members(self, block: &Block, set: &ByteSet) -> u64 {
            let mut outside = 0;
            for half in [0, 32] {
                // SAFETY: only `dispatch` makes this type, on a CPU with AVX2. Each load lies within its array.
                let mask = unsafe {
                    let bytes = _mm256_loadu_si256(block[half..].as_ptr().cast());
                    let by_low = _mm256_broadcastsi128_si256(_mm_loadu_si128(set.0.as_ptr().cast()));
                    let by_high = _mm256_broadcastsi128_si256(_mm_loadu_si128(HIGH_BITS.as_ptr().cast()));
                    let high = _mm256_and_si256(_mm256_srli_epi16::<4>(bytes), _mm256_set1_epi8(15));
                    let hits = _mm256_and_si256(_mm256_shuffle_epi8(by_low, bytes), _mm256_shuffle_epi8(by_high, high));
                    _mm256_movemask_epi8(_mm256_cmpeq_epi8(hits, _mm256_setzero_si256()))
                };
                outside |= u64::from(mask as u32) << half;
            }
            !outside
        }
    }

    #[derive(Clone, Copy)]
    pub struct Avx512;

    impl Kernel for Avx512 {
        #[inline(always)]
        fn members(self, block: &Block, set: &ByteSet) -> u64 {
            // SAFETY: only `dispatch` makes this type, on a CPU with AVX-512 BW. Each load is of one whole array.
            unsafe {
                let bytes = _mm512_loadu_si512(block.as_ptr().cast());
                let by_low = _mm512_broadcast_i32x4(_mm_loadu_si128(set.0.as_ptr().cast()));
                let by_high = _mm512_broadcast_i32x4(_mm_loadu_si128(HIGH_BITS.as_ptr().cast()));
                let high = _mm512_and_si512(_mm512_srli_epi16::<4>(bytes), _mm512_set1_epi8(15));
                _mm512_test_epi8_mask(_mm512_shuffle_epi8(by_low, bytes), _mm512_shuffle_epi8(by_high, high))
            }
        }
    }
}

#[cfg(target_arch = "aarch64")]
mod arm {
    use super::{Block, ByteSet, HIGH_BITS, Kernel};
    use std::arch::aarch64::*;

    #[derive(Clone, Copy)]
    pub struct Neon;

    impl Kernel for Neon {
        #[inline(always)]
        fn members(self, block: &Block, set: &ByteSet) -> u64 {
            // SAFETY: every aarch64 CPU has NEON. Each load lies within its array.
            unsafe {
                let by_low = vld1q_u8(set.0.as_ptr());
                let by_high = vld1q_u8(HIGH_BITS.as_ptr());
                // NEON has no movemask: give each lane its own bit, then add neighbours until eight lanes share a byte.
                let lane_bits = vreinterpretq_u8_u64(vdupq_n_u64(0x8040_2010_0804_0201));
                let [a, b, c, d] = [0, 16, 32, 48].map(|at| {
                    let bytes = vld1q_u8(block[at..].as_ptr());
                    let low = vqtbl1q_u8(by_low, vandq_u8(bytes, vdupq_n_u8(15)));
                    vandq_u8(vtstq_u8(low, vqtbl1q_u8(by_high, vshrq_n_u8::<4>(bytes))), lane_bits)
                });
                let sums = vpaddq_u8(vpaddq_u8(a, b), vpaddq_u8(c, d));
                vgetq_lane_u64::<0>(vreinterpretq_u64_u8(vpaddq_u8(sums, sums)))
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const ANY_BUT_AT: ByteSet = ByteSet::text_without(b"@");

    struct AgreesWithPlainLoops<'a>(&'a [u8], Range<usize>);

    impl KernelJob for AgreesWithPlainLoops<'_> {
        type Output = ();

        #[inline(always)]
        fn run(self, kernel: impl Kernel) {
            let Self(text, range) = self;
            let at = range.start;
            let end_of = |member: &dyn Fn(u8) -> bool| at + text[at..].iter().take_while(|&&byte| member(byte)).count();
            let white = |byte: u8| matches!(byte, b' ' | b'\t'..=b'\r' | 0x1a);
            let base = |byte: u8| b"AaCcGgTtUu".iter().position(|&known| known == byte).map_or(0, |i| b"ACGTT"[i / 2]);

            assert_eq!(kernel.line_end(text, at), end_of(&|byte| !b"\r\n".contains(&byte)));
            let is_code = |byte: u8| b"ABCDGHKMNRSTUVWY.-".contains(&byte.to_ascii_uppercase());
            assert_eq!(kernel.nucleotides_end(text, at), end_of(&is_code));
            let end = end_of(&|byte| white(byte) || (byte.is_ascii_graphic() && byte != b'@'));
            let letters = text[at..end].iter().filter(|&&byte| !white(byte)).count();
            assert_eq!(kernel.run_of(&ANY_BUT_AT, text, at), (end, letters));

            let portion = text[range.clone()].iter().copied();
            let mut out = vec![0; range.len() + BLOCK];
            kernel.copy(text, range.clone(), &mut out, normalise);
            assert_eq!(out[..range.len()], portion.clone().map(base).collect::<Vec<_>>());
            let expected: Vec<_> = portion.filter(|&byte| !white(byte)).map(base).collect();
            out.truncate(expected.len() + BLOCK);
            let count = kernel.squeeze(text, range, &mut out, normalise);
            assert_eq!(out[..count], expected);
        }
    }

    #[test]
    fn every_kernel_agrees_with_plain_loops() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..3000 {
            let odd_share = rng.f32().powi(6);
            let white_share = rng.f32().powi(6);
            let byte = |rng: &mut fastrand::Rng| match rng.f32() {
                draw if draw < odd_share => rng.u8(..),
                draw if draw < odd_share + white_share => b" \n\r\t"[rng.usize(..4)],
                _ => b"ACGTacgtUN"[rng.usize(..10)],
            };
            let text: Vec<_> = (0..rng.usize(..400)).map(|_| byte(&mut rng)).collect();
            let start = rng.usize(..=text.len());
            let range = start..rng.usize(start..=text.len());
            for simd in Simd::available() {
                dispatch(simd, AgreesWithPlainLoops(&text, range.clone()));
            }
        }
    }
}
