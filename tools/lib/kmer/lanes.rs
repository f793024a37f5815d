//! Eight numbers of 32 bits in one AVX2 vector, with the operators of one number.
//!
//! At the default k and m, a minimizer and each flank fit in 32 bits. So the work on a super-k-mer can be written as for
//! one, and done for an *octet* of eight, each in a lane of its own. Arithmetic wraps, and a shift by 32 or more gives 0.
//! A *mask* has all ones in the lanes where something holds, and 0 in the others.

use super::bits::Padded;
use super::simd::{Level, Simd};
use std::arch::x86_64::*;
use std::ops::{Add, BitAnd, BitOr, BitXor, Mul, Not, Shl, Shr, Sub};

/// The lanes of a vector.
pub const OCTET: usize = 8;
const LANE_NUMBERS: [u32; OCTET] = [0, 1, 2, 3, 4, 5, 6, 7];
/// What one lane holds of four vectors. A list of things is kept as rows, and worked on as columns.
pub type Row = [u32; 4];

/// Proves that the CPU has AVX2, and the instructions for bits that come with it.
#[derive(Clone, Copy)]
pub struct Avx2(());

/// A vector. Only an [`Avx2`] makes one, so holding it is the same proof.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub struct Lanes(__m256i);

/// Runs a closure that works on [`Lanes`]. Mark it and all that it calls `#[inline(always)]`.
macro_rules! in_lanes {
    ($avx2:expr, $work:expr $(,)?) => {{
        #[target_feature(enable = "avx2,bmi1,bmi2,lzcnt,popcnt")]
        #[inline]
        fn lanes<T>(work: impl FnOnce() -> T) -> T {
            work()
        }
        #[inline(always)]
        fn dispatch<T>(_: $crate::kmer::lanes::Avx2, work: impl FnOnce() -> T) -> T {
            // SAFETY: the first argument proves that the CPU has the instructions.
            unsafe { lanes(work) }
        }
        dispatch($avx2, $work)
    }};
}
pub(crate) use in_lanes;

/// Calls intrinsics of AVX2 in a method of [`Avx2`] or of [`Lanes`].
macro_rules! proven {
    ($intrinsics:expr) => {
        // SAFETY: `self` proves that the CPU has AVX2.
        unsafe { $intrinsics }
    };
}

impl Avx2 {
    /// The proof, unless `simd` is the scalar set.
    pub fn of(simd: Simd) -> Option<Self> {
        (simd.level() != Level::Scalar).then_some(Self(()))
    }

    /// One number in every lane.
    #[inline(always)]
    pub fn all(self, number: u32) -> Lanes {
        Lanes(proven!(_mm256_set1_epi32(number as i32)))
    }

    /// A number for each lane.
    #[inline(always)]
    pub fn each(self, numbers: [u32; OCTET]) -> Lanes {
        Lanes(bytemuck::cast(numbers))
    }

    /// The mask of the first `count` lanes.
    #[inline(always)]
    pub fn first(self, count: u32) -> Lanes {
        self.all(count).is_above(self.each(LANE_NUMBERS))
    }

    /// The first eight fields of a word, each of up to 8 bits.
    #[inline(always)]
    pub fn fields(self, word: u64, width: u32) -> Lanes {
        if width <= 4 {
            return (self.all(word as u32) >> (self.each(LANE_NUMBERS) * width)).low_bits(width);
        }
        let [low, high] = [word as u32, (word >> (4 * width)) as u32];
        let shifts = (self.each(LANE_NUMBERS) & 3) * width;
        (self.each([low, low, low, low, high, high, high, high]) >> shifts).low_bits(width)
    }

    /// The order of the lanes that puts those first whose bits are set.
    #[inline(always)]
    pub fn set_lanes_first(self, bits: u32) -> Lanes {
        /// For each set of lanes, their numbers in four bits each.
        static ORDERS: [u32; 1 << OCTET] = {
            let mut orders = [0; _];
            let mut bits = 1;
            while bits < orders.len() {
                orders[bits] = orders[bits & (bits - 1)] << 4 | bits.trailing_zeros();
                bits += 1;
            }
            orders
        };
        self.fields(ORDERS[bits as usize % ORDERS.len()].into(), 4)
    }

    /// The columns of eight rows.
    #[inline(always)]
    pub fn columns(self, rows: &[Row; OCTET]) -> [Lanes; 4] {
        let pair = inlined(
            #[inline(always)]
            |lane: usize| proven!(_mm256_set_m128i(bytemuck::cast(rows[lane + 4]), bytemuck::cast(rows[lane]))),
        );
        self.transposed([pair(0), pair(1), pair(2), pair(3)])
    }

    /// The inverse of [`Avx2::columns`].
    #[inline(always)]
    pub fn rows(self, [a, b, c, d]: [Lanes; 4]) -> [Row; OCTET] {
        let [[a, e], [b, f], [c, g], [d, h]]: [[Row; 2]; 4] = {
            let [a, b, c, d] = self.transposed([a.0, b.0, c.0, d.0]);
            bytemuck::cast([a.0, b.0, c.0, d.0])
        };
        [a, b, c, d, e, f, g, h]
    }

    /// Swaps the rows and the columns within each half of four vectors.
    #[inline(always)]
    fn transposed(self, [a, b, c, d]: [__m256i; 4]) -> [Lanes; 4] {
        proven!({
            let low_ab = _mm256_unpacklo_epi32(a, b);
            let low_cd = _mm256_unpacklo_epi32(c, d);
            let high_ab = _mm256_unpackhi_epi32(a, b);
            let high_cd = _mm256_unpackhi_epi32(c, d);
            [
                Lanes(_mm256_unpacklo_epi64(low_ab, low_cd)),
                Lanes(_mm256_unpackhi_epi64(low_ab, low_cd)),
                Lanes(_mm256_unpacklo_epi64(high_ab, high_cd)),
                Lanes(_mm256_unpackhi_epi64(high_ab, high_cd)),
            ]
        })
    }
}

/// The other side of an operator: a vector, or one number for all lanes.
pub trait Operand: Copy {
    /// Itself as a vector.
    fn lanes(self, avx2: Avx2) -> Lanes;
    /// What is left of `whole` without it.
    fn taken_from(self, whole: u32) -> Self;
}

impl Operand for Lanes {
    #[inline(always)]
    fn lanes(self, _: Avx2) -> Lanes {
        self
    }

    #[inline(always)]
    fn taken_from(self, whole: u32) -> Self {
        self.avx2().all(whole) - self
    }
}

impl Operand for u32 {
    #[inline(always)]
    fn lanes(self, avx2: Avx2) -> Lanes {
        avx2.all(self)
    }

    #[inline(always)]
    fn taken_from(self, whole: u32) -> Self {
        whole.wrapping_sub(self)
    }
}

macro_rules! operators {
    ($($operator:ident $name:ident $intrinsic:ident),*) => {$(
        impl<O: Operand> $operator<O> for Lanes {
            type Output = Self;

            #[inline(always)]
            fn $name(self, other: O) -> Self {
                Self(proven!($intrinsic(self.0, other.lanes(self.avx2()).0)))
            }
        }
    )*};
}

operators!(
    Add add _mm256_add_epi32, Sub sub _mm256_sub_epi32, Mul mul _mm256_mullo_epi32,
    BitAnd bitand _mm256_and_si256, BitOr bitor _mm256_or_si256, BitXor bitxor _mm256_xor_si256
);

/// The intrinsics for a shift by a vector are compiled with a check for 32 and more, which the instruction does itself.
/// That makes three instructions of one, so they are written out.
macro_rules! shift {
    ($operator:ident $name:ident, $by_number:ident, $instruction:literal) => {
        impl $operator<u32> for Lanes {
            type Output = Self;

            #[inline(always)]
            fn $name(self, bits: u32) -> Self {
                Self(proven!($by_number(self.0, _mm_cvtsi32_si128(bits as i32))))
            }
        }

        impl $operator for Lanes {
            type Output = Self;

            #[inline(always)]
            fn $name(self, bits: Self) -> Self {
                #[inline]
                #[target_feature(enable = "avx2")]
                fn shift(numbers: __m256i, bits: __m256i) -> __m256i {
                    let shifted;
                    // SAFETY: the instruction reads and writes only these registers.
                    unsafe {
                        std::arch::asm!(
                            concat!($instruction, " {}, {}, {}"),
                            lateout(ymm_reg) shifted, in(ymm_reg) numbers, in(ymm_reg) bits,
                            options(pure, nomem, nostack, preserves_flags),
                        );
                    }
                    shifted
                }
                Self(proven!(shift(self.0, bits.0)))
            }
        }
    };
}

shift!(Shl shl, _mm256_sll_epi32, "vpsllvd");
shift!(Shr shr, _mm256_srl_epi32, "vpsrlvd");

impl Not for Lanes {
    type Output = Self;

    #[inline(always)]
    fn not(self) -> Self {
        self ^ u32::MAX
    }
}

impl Lanes {
    /// The lesser, as signed numbers.
    #[inline(always)]
    pub fn min(self, other: impl Operand) -> Self {
        Self(proven!(_mm256_min_epi32(self.0, other.lanes(self.avx2()).0)))
    }

    /// The greater, as signed numbers.
    #[inline(always)]
    pub fn max(self, other: impl Operand) -> Self {
        Self(proven!(_mm256_max_epi32(self.0, other.lanes(self.avx2()).0)))
    }

    /// The lesser, as unsigned numbers.
    #[inline(always)]
    pub fn min_unsigned(self, other: impl Operand) -> Self {
        Self(proven!(_mm256_min_epu32(self.0, other.lanes(self.avx2()).0)))
    }

    /// The mask of the lanes that are greater, as signed numbers.
    #[inline(always)]
    pub fn is_above(self, other: impl Operand) -> Self {
        Self(proven!(_mm256_cmpgt_epi32(self.0, other.lanes(self.avx2()).0)))
    }

    /// The mask of the lanes that are equal.
    #[inline(always)]
    pub fn equals(self, other: impl Operand) -> Self {
        Self(proven!(_mm256_cmpeq_epi32(self.0, other.lanes(self.avx2()).0)))
    }

    /// The proof that it was made with.
    #[inline(always)]
    pub fn avx2(self) -> Avx2 {
        Avx2(())
    }

    /// The number in each lane.
    #[inline(always)]
    pub fn to_array(self) -> [u32; OCTET] {
        bytemuck::cast(self.0)
    }

    /// The lanes that `order` names, by the lowest three bits of each of its own.
    #[inline(always)]
    pub fn in_order(self, order: Self) -> Self {
        Self(proven!(_mm256_permutevar8x32_epi32(self.0, order.0)))
    }

    /// A bit for each lane of a mask.
    #[inline(always)]
    pub fn bits(self) -> u32 {
        proven!(_mm256_movemask_ps(_mm256_castsi256_ps(self.0))) as u32
    }

    /// Whether every lane is 0.
    #[inline(always)]
    pub fn is_zero(self) -> bool {
        proven!(_mm256_testz_si256(self.0, self.0)) != 0
    }

    /// Takes `chosen` in the lanes of this mask, and `otherwise` in the rest.
    #[inline(always)]
    pub fn select(self, chosen: Self, otherwise: Self) -> Self {
        Self(proven!(_mm256_blendv_epi8(otherwise.0, chosen.0, self.0)))
    }

    /// Keeps this many of the lowest bits.
    #[inline(always)]
    pub fn low_bits<B>(self, bits: B) -> Self
    where
        Self: Shl<B, Output = Self>,
    {
        self & !(self.avx2().all(u32::MAX) << bits)
    }

    /// The place of the highest set bit, and −127 if there is none. The top bit must be clear, and so must the one after
    /// the highest, or the conversion to a float could round up.
    #[inline(always)]
    pub fn highest_bit(self) -> Self {
        const MANTISSA_BITS: u32 = f32::MANTISSA_DIGITS - 1;
        const EXPONENT_BIAS: u32 = f32::MAX_EXP as u32 - 1;
        (Self(proven!(_mm256_castps_si256(_mm256_cvtepi32_ps(self.0)))) >> MANTISSA_BITS) - EXPONENT_BIAS
    }

    /// The place of the lowest set bit, and −127 if there is none. It must not be the top bit.
    #[inline(always)]
    pub fn lowest_bit(self) -> Self {
        (self & !(self - 1)).highest_bit()
    }

    /// The other strand of the 16 bases in each lane.
    #[inline(always)]
    pub fn reverse_complement(self) -> Self {
        Self(proven!(super::avx2::reverse_complement(self.0)))
    }

    /// The 32 bits from bit `first` on, which is at most 32, of this word and the one that follows it.
    #[inline(always)]
    pub fn joined_with<B: Operand>(self, next: Self, first: B) -> Self
    where
        Self: Shl<B, Output = Self> + Shr<B, Output = Self>,
    {
        self >> first | next << first.taken_from(u32::BITS)
    }

    /// Reads 96 bits for each lane, from the bit that the lane names. A read out of range gives rubbish.
    #[inline(always)]
    pub fn gather(self, from: Padded<'_>) -> [Self; 3] {
        let [a, b, c, d] = (self >> 3).gather_bytes(from);
        let shift = self & 7;
        [a.joined_with(b, shift), b.joined_with(c, shift), c.joined_with(d, shift)]
    }

    /// Reads 16 bytes for each lane, from the byte that the lane names. A read out of range gives rubbish.
    #[inline(always)]
    pub fn gather_bytes(self, from: Padded<'_>) -> [Self; 4] {
        let last = from.bytes().len().min(u32::MAX as usize) as u32;
        let places = [self.min_unsigned(last)];
        let [places] = stored(&places);
        let bytes = from.with_padding().as_ptr();
        // SAFETY: no place is beyond the last byte, and the padding after that is longer than a row.
        let row = inlined(
            #[inline(always)]
            |lane: usize| unsafe { bytes.add(places[lane] as usize).cast::<Row>().read_unaligned() },
        );
        self.avx2().columns(&[row(0), row(1), row(2), row(3), row(4), row(5), row(6), row(7)])
    }

    /// Asks for the cache line of the bit that each lane names.
    #[inline(always)]
    pub fn prefetch(self, from: Padded<'_>) {
        for &byte in &stored(&[self >> 3])[0] {
            super::simd::prefetch(from.bytes(), byte as usize);
        }
    }
}

/// The numbers in some vectors, for a caller that goes on lane by lane. Reading them from memory is quicker than picking
/// each out of its vector, which the compiler would otherwise do.
#[inline(always)]
pub fn stored<const N: usize>(vectors: &[Lanes; N]) -> &[[u32; OCTET]; N] {
    // SAFETY: a vector is eight numbers, and is aligned more strictly.
    std::hint::black_box(unsafe { &*std::ptr::from_ref(vectors).cast() })
}

/// The numbers of the lanes whose bits are set.
#[inline(always)]
pub fn lanes_in(mut bits: u32) -> impl Iterator<Item = usize> {
    std::iter::from_fn(
        #[inline(always)]
        move || {
            let lane = (bits != 0).then_some(bits.trailing_zeros() as usize % OCTET);
            bits &= bits.wrapping_sub(1);
            lane
        },
    )
}

/// Gives a closure back. As an argument it can be marked `#[inline(always)]`, which in a `let` it cannot.
#[inline(always)]
pub fn inlined<F>(closure: F) -> F {
    closure
}
