//! Which vector instructions the kernels use, chosen once at run time.
//!
//! One binary serves every CPU of its architecture. A kernel is compiled once for each [`Level`], and `vectorized!`
//! calls the copy that the CPU can run. The copies are defined by macros where they are called, so that a profile shows
//! each under the name of its caller. The prefetch instructions are here too.

use std::sync::OnceLock;

/// Set `OBI_QUICK_BUILD` while compiling to leave out the copies of hot loops that a CPU with AVX2 can do without, which
/// halves the time of a build. Such a build is only for trying changes: it stops on a CPU that has no AVX2.
pub const QUICK_BUILD: bool = cfg!(target_arch = "x86_64") && option_env!("OBI_QUICK_BUILD").is_some();

/// A set of vector instructions. Only [`Simd::available`] makes one, so holding it proves that the CPU has them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Simd(Level);

/// The instruction sets that kernels are compiled for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Level {
    /// What every CPU of the architecture has.
    Scalar,
    /// With BMI1, BMI2, LZCNT and POPCNT.
    #[cfg(target_arch = "x86_64")]
    Avx2,
    /// F, BW, CD, DQ, VL, VBMI and VBMI2, on top of `Avx2`.
    #[cfg(target_arch = "x86_64")]
    Avx512,
    /// What every 64-bit Arm CPU has.
    #[cfg(target_arch = "aarch64")]
    Neon,
}

impl Simd {
    /// No vector kernels, on any CPU.
    pub const SCALAR: Self = Self(Level::Scalar);

    /// Every set that this CPU runs, slowest first.
    pub fn available() -> Vec<Self> {
        let mut levels = vec![Level::Scalar];
        #[cfg(target_arch = "x86_64")]
        {
            macro_rules! has {
                ($($feature:tt),*) => { $(std::arch::is_x86_feature_detected!($feature))&&* };
            }
            if has!("avx2", "bmi1", "bmi2", "lzcnt", "popcnt") {
                levels.push(Level::Avx2);
                if has!("avx512f", "avx512bw", "avx512cd", "avx512dq", "avx512vl", "avx512vbmi", "avx512vbmi2") {
                    levels.push(Level::Avx512);
                }
            }
        }
        #[cfg(target_arch = "aarch64")]
        levels.push(Level::Neon);
        levels.into_iter().map(Self).collect()
    }

    /// The set that `OBI_SIMD` names if this CPU has it, or else the fastest.
    pub fn chosen() -> Self {
        static CHOSEN: OnceLock<Simd> = OnceLock::new();
        *CHOSEN.get_or_init(|| {
            let all = Self::available();
            let wanted = std::env::var("OBI_SIMD").unwrap_or_default();
            *all.iter().find(|simd| simd.name() == wanted).unwrap_or(&all[all.len() - 1])
        })
    }

    /// Whether this CPU runs more than the scalar set, whatever `OBI_SIMD` says.
    pub fn has_avx2() -> bool {
        static HAS: OnceLock<bool> = OnceLock::new();
        *HAS.get_or_init(|| cfg!(target_arch = "x86_64") && Self::available().len() > 1)
    }

    /// Which set this is.
    pub fn level(self) -> Level {
        self.0
    }

    /// The name that `OBI_SIMD` takes.
    pub fn name(self) -> &'static str {
        match self.0 {
            Level::Scalar => "scalar",
            #[cfg(target_arch = "x86_64")]
            Level::Avx2 => "avx2",
            #[cfg(target_arch = "x86_64")]
            Level::Avx512 => "avx512",
            #[cfg(target_arch = "aarch64")]
            Level::Neon => "neon",
        }
    }
}

/// Runs a closure compiled for a [`Simd`]. Only code that is inlined into it gains, so mark the closure and what it calls
/// `#[inline(always)]`.
macro_rules! vectorized {
    ($simd:expr, $kernel:expr $(,)?) => {{
        #[cfg(target_arch = "x86_64")]
        #[target_feature(enable = "avx2,bmi1,bmi2,lzcnt,popcnt")]
        fn avx2<T>(kernel: impl FnOnce() -> T) -> T {
            kernel()
        }
        #[cfg(target_arch = "x86_64")]
        #[target_feature(enable = "avx2,bmi1,bmi2,lzcnt,popcnt")]
        #[target_feature(enable = "avx512f,avx512bw,avx512cd,avx512dq,avx512vl,avx512vbmi,avx512vbmi2")]
        fn avx512<T>(kernel: impl FnOnce() -> T) -> T {
            kernel()
        }
        #[inline(always)]
        fn dispatch<T>(simd: $crate::kmer::simd::Simd, kernel: impl FnOnce() -> T) -> T {
            use $crate::kmer::simd::Level;
            match simd.level() {
                #[cfg(target_arch = "x86_64")]
                // SAFETY: a `Simd` of this level proves that the CPU has the instructions.
                Level::Avx2 => unsafe { avx2(kernel) },
                #[cfg(target_arch = "x86_64")]
                // SAFETY: as above.
                Level::Avx512 => unsafe { if $crate::kmer::simd::QUICK_BUILD { avx2(kernel) } else { avx512(kernel) } },
                #[cfg(target_arch = "aarch64")]
                Level::Neon => kernel(),
                Level::Scalar => kernel(),
            }
        }
        dispatch($simd, $kernel)
    }};
}
pub(crate) use vectorized;

/// Runs a closure of scalar code with the instructions for shifts, masks and bit counts that come with AVX2, where the
/// CPU has them. As with `vectorized!`, only what is inlined into the closure gains.
macro_rules! bitwise {
    ($work:expr $(,)?) => {{
        #[cfg(all(target_arch = "x86_64", not(debug_assertions)))]
        #[target_feature(enable = "avx2,bmi1,bmi2,lzcnt,popcnt")]
        fn avx2<T>(work: impl FnOnce() -> T) -> T {
            work()
        }
        #[inline(always)]
        fn dispatch<T>(work: impl FnOnce() -> T) -> T {
            // A build for tests is spared the second copy, which doubles its time to compile.
            #[cfg(all(target_arch = "x86_64", not(debug_assertions)))]
            if $crate::kmer::simd::QUICK_BUILD {
                assert!($crate::kmer::simd::Simd::has_avx2(), "a quick build needs AVX2");
                // SAFETY: the CPU has these instructions.
                return unsafe { avx2(work) };
            } else if $crate::kmer::simd::Simd::chosen() != $crate::kmer::simd::Simd::SCALAR {
                // SAFETY: every level above the scalar one has these instructions.
                return unsafe { avx2(work) };
            }
            work()
        }
        dispatch($work)
    }};
}
pub(crate) use bitwise;

/// Runs a hot loop over words `$word` as `bitwise!` does. The default scheme has a copy of its own, in which every shift
/// and mask is a constant, so the closure should use the scheme that it is given.
macro_rules! tuned {
    ($scheme:expr, $word:ty, $work:expr $(,)?) => {{
        #[inline(always)]
        #[allow(clippy::extra_unused_type_parameters, reason = "only optimised builds for x86-64 look at the word")]
        fn tuned<V: $crate::kmer::word::Word, T>(
            scheme: $crate::kmer::superkmer::Scheme,
            work: impl FnOnce($crate::kmer::superkmer::Scheme) -> T,
        ) -> T {
            use $crate::kmer::simd::bitwise;
            #[cfg(all(target_arch = "x86_64", not(debug_assertions)))]
            use $crate::kmer::superkmer::Scheme;
            #[cfg(all(target_arch = "x86_64", not(debug_assertions)))]
            if V::BITS == 64
                && scheme == Scheme::DEFAULT
                && $crate::kmer::simd::Simd::chosen() != $crate::kmer::simd::Simd::SCALAR
            {
                #[target_feature(enable = "avx2,bmi1,bmi2,lzcnt,popcnt")]
                fn avx2<T>(work: impl FnOnce(Scheme) -> T) -> T {
                    work(Scheme::DEFAULT)
                }
                // SAFETY: every level above the scalar one has these instructions.
                return unsafe { avx2(work) };
            }
            bitwise!(
                #[inline(always)]
                || work(scheme)
            )
        }
        tuned::<$word, _>($scheme, $work)
    }};
}
pub(crate) use tuned;

macro_rules! prefetcher {
    ($(#[$doc:meta])* $name:ident, $x86:ident, $arm:literal) => {
        $(#[$doc])*
        #[inline(always)]
        pub fn $name<T>(slice: &[T], index: usize) {
            let address = slice.as_ptr().wrapping_add(index);
            #[cfg(target_arch = "x86_64")]
            // SAFETY: a prefetch reads nothing and cannot fault.
            unsafe {
                std::arch::x86_64::_mm_prefetch(address.cast(), std::arch::x86_64::$x86);
            }
            #[cfg(target_arch = "aarch64")]
            // SAFETY: a prefetch reads nothing and cannot fault.
            unsafe {
                std::arch::asm!($arm, in(reg) address, options(nostack, readonly, preserves_flags));
            }
            let _ = address;
        }
    };
}

prefetcher! {
    /// Asks for the cache line of `slice[index]` from main memory. An index out of range does no harm.
    ///
    /// It stops at the second-level cache. The first has few buffers for misses, and AMD's cores drop a prefetch that
    /// finds them full, which made batches of lookups half as fast.
    prefetch, _MM_HINT_T1, "prfm pldl2keep, [{0}]"
}

prefetcher! {
    /// As [`prefetch`], for a line that is in the second-level cache and is wanted in the first.
    prefetch_near, _MM_HINT_T0, "prfm pldl1keep, [{0}]"
}

/// Calls `ask` with each item, and some items later `work` with it and with what `ask` gave. So `ask` can prefetch for
/// `work`. A loop that only prefetches would ask for more than the core can fetch, and the rest would be dropped.
#[inline(always)]
pub fn for_each_ahead<T, A: Copy + Default>(items: &[T], mut ask: impl FnMut(&T) -> A, mut work: impl FnMut(&T, A)) {
    const AHEAD: usize = 16;
    let mut asked = [A::default(); AHEAD];
    for (asked, item) in asked.iter_mut().zip(items) {
        *asked = ask(item);
    }
    for (number, item) in items.iter().enumerate() {
        let answer = asked[number % AHEAD];
        if let Some(later) = items.get(number + AHEAD) {
            asked[number % AHEAD] = ask(later);
        }
        work(item, answer);
    }
}
