//! Super-k-mers: runs of k-mers that share one occurrence of their minimizer.
//!
//! Which m-mer is the minimizer depends on the canonical k-mer alone, and a super-k-mer is always read on the strand
//! that its minimizer picks. So a k-mer has one spelling wherever it turns up, and no phase after scatter needs a
//! reverse complement to compare two.

use super::route::Route;
use super::word::{Bases, Word};
use crate::{Error, Result};

/// Random sequence makes 2 super-k-mers per window's worth of bases, and a page with more than this is repetitive.
const REPETITIVE_PER_WINDOW: usize = 3;
/// Keeps a very short page from seeming repetitive by chance.
const REPETITIVE_MARGIN: usize = 256;

/// The lengths of a k-mer and of its minimizer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Scheme {
    k: u32,
    m: u32,
}

impl Scheme {
    /// The lengths that a build has unless others are asked for.
    pub const DEFAULT: Self = Self { k: 31, m: 15 };

    /// Checks k and m. With no `m`, takes about two thirds of k, and at most 15.
    pub fn new(k: u32, m: Option<u32>) -> Result<Self> {
        if !(3..=63).contains(&k) {
            return Err(Error::usage(format!("k must be from 3 to 63, not {k}")));
        }
        let m = m.unwrap_or(((2 * k / 3 - 1) | 1).min(15));
        let most = k.min(31);
        if m.is_multiple_of(2) || m > most {
            return Err(Error::usage(format!("m must be odd and at most {most}, not {m}")));
        }
        Ok(Self { k, m })
    }

    /// The bases in a k-mer.
    #[inline(always)]
    pub fn k(self) -> u32 {
        self.k
    }

    /// The bases in a minimizer.
    #[inline(always)]
    pub fn m(self) -> u32 {
        self.m
    }

    /// Whether a page of `bases` bases that gave this many super-k-mers is a tandem repeat, where most are the same.
    #[inline(always)]
    pub fn is_repetitive(self, superkmers: usize, bases: usize) -> bool {
        superkmers * (self.window() as usize + 1) > REPETITIVE_PER_WINDOW * bases + REPETITIVE_MARGIN
    }

    /// The most bases on one side of a minimizer.
    #[inline(always)]
    pub fn flank(self) -> u32 {
        self.k - self.m
    }

    /// The m-mers in a k-mer, which is also the most k-mers in a super-k-mer.
    #[inline(always)]
    pub fn window(self) -> u32 {
        self.k - self.m + 1
    }
}

/// Where the k-mers of a super-k-mer lie around its minimizer. Always `1 <= kmers <= offset + 1 <= window`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Span {
    /// How many k-mers there are.
    pub kmers: u32,
    /// The bases before the minimizer.
    pub offset: u32,
}

impl Span {
    /// The bases that the k-mers cover.
    #[inline(always)]
    pub fn bases(self, scheme: Scheme) -> u32 {
        self.kmers + scheme.k - 1
    }

    /// The bases before the minimizer in the last k-mer.
    #[inline(always)]
    pub fn last_offset(self) -> u32 {
        self.offset + 1 - self.kmers
    }

    /// Whether a super-k-mer can have this span. One that is read from a file must be checked.
    #[inline(always)]
    pub fn fits(self, scheme: Scheme) -> bool {
        (self.kmers.wrapping_sub(1) <= self.offset) & (self.offset <= scheme.flank())
    }
}

/// A run of k-mers that share one occurrence of their minimizer, read on the minimizer's strand.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct SuperKmer<W: Word> {
    /// Its bases. The bits after them are 0.
    pub bases: W::Wide,
    /// Where the minimizer lies among them.
    pub span: Span,
}

impl<W: Word> SuperKmer<W> {
    /// The bases of the minimizer.
    #[inline(always)]
    pub fn minimizer(&self, scheme: Scheme) -> u64 {
        self.bases.skip(self.span.offset).low_u64().first(scheme.m)
    }

    /// The hash of the minimizer.
    #[inline(always)]
    pub fn route(&self, scheme: Scheme) -> Route {
        Route::of(self.minimizer(scheme), scheme.m)
    }

    /// K-mer number `index`, on the minimizer's strand.
    #[inline(always)]
    pub fn kmer(&self, index: u32, scheme: Scheme) -> W {
        W::narrow(self.bases.skip(index)).first(scheme.k)
    }

    /// Every k-mer, on the minimizer's strand.
    #[inline(always)]
    pub fn kmers(&self, scheme: Scheme) -> impl Iterator<Item = W> + use<W> {
        let mut rest = self.bases;
        (0..self.span.kmers).map(move |_| {
            let kmer = W::narrow(rest).first(scheme.k);
            rest = rest.skip(1);
            kmer
        })
    }

    /// The `kmers` k-mers from number `first` on.
    #[inline(always)]
    pub fn slice(&self, first: u32, kmers: u32, scheme: Scheme) -> Self {
        let span = Span { kmers, offset: self.span.offset - first };
        Self { bases: self.bases.skip(first).first(span.bases(scheme)), span }
    }

    /// The runs of k-mers whose bits are set in `mask`, each with the number of its first k-mer.
    #[inline(always)]
    pub fn masked(&self, mut mask: u64, scheme: Scheme) -> impl Iterator<Item = (u32, Self)> {
        std::iter::from_fn(move || {
            (mask != 0).then(|| {
                let first = mask.trailing_zeros();
                let kmers = (mask >> first).trailing_ones();
                mask &= !0 << (first + kmers);
                (first, self.slice(first, kmers, scheme))
            })
        })
    }

    /// The bases on either side of the minimizer.
    #[inline(always)]
    pub fn flanks(&self, scheme: Scheme) -> Flanks<W> {
        let offset = self.span.offset;
        Flanks {
            left: W::narrow(self.bases) << 1 << (W::BITS - 1 - 2 * offset),
            right: W::narrow(self.bases.skip(offset + scheme.m)),
            span: self.span,
        }
    }
}

/// A super-k-mer without its minimizer. `left` ends in the top bits and `right` starts in the lowest, so two that
/// share a minimizer line up. Bits beyond the span may hold anything.
#[derive(Clone, Copy, Debug, Default)]
pub struct Flanks<W> {
    /// The bases before the minimizer.
    pub left: W,
    /// The bases after it.
    pub right: W,
    /// How far they reach.
    pub span: Span,
}

impl<W: Word> Flanks<W> {
    /// The k-mers in common with `other`, which has the same minimizer. They are always one run, returned as the
    /// minimizer's offset in its first k-mer and its length, which may be 0.
    #[inline(always)]
    pub fn shared(&self, other: &Self, scheme: Scheme) -> Span {
        // How many bases agree on each side, going out from the minimizer.
        let left = (self.left ^ other.left).zeros_above() / 2;
        let right = (self.right ^ other.right).zeros_below() / 2;
        // A shared k-mer reaches no further than that on either side, and lies within both spans.
        let offset = left.min(self.span.offset).min(other.span.offset);
        let last = scheme.flank().saturating_sub(right).max(self.span.last_offset()).max(other.span.last_offset());
        Span { kmers: (offset + 1).saturating_sub(last), offset }
    }

    /// The super-k-mer that has these flanks and this minimizer.
    #[inline(always)]
    pub fn around(&self, minimizer: u64, scheme: Scheme) -> SuperKmer<W> {
        let offset = self.span.offset;
        let left = (self.left >> 1 >> (W::BITS - 1 - 2 * offset)).widen();
        let rest = W::Wide::from_u64(minimizer) | self.right.widen() << (2 * scheme.m);
        SuperKmer { bases: (left | rest << (2 * offset)).first(self.span.bases(scheme)), span: self.span }
    }
}

/// The bits of each of a span's two numbers in a [`Probe`]. Neither can pass 63, the largest k.
const SPAN_FIELD_BITS: u32 = 6;
const SPAN_FIELD_MASK: u32 = (1 << SPAN_FIELD_BITS) - 1;

/// A super-k-mer as an index looks it up: its route, its flanks, and a number of the caller's.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct Probe<W: Word> {
    /// The hash of the minimizer, from which the minimizer can be had back.
    pub route: Route,
    left: W::Limbs,
    right: W::Limbs,
    /// The caller's number, above `SPAN_FIELD_BITS` bits for the minimizer's offset and as many for the k-mers.
    rest: u64,
}

// SAFETY: every field is one or more `u64`s, so there is no padding and any bits are valid.
unsafe impl<W: Word> bytemuck::Zeroable for Probe<W> {}
// SAFETY: as above.
unsafe impl<W: Word> bytemuck::Pod for Probe<W> {}

impl<W: Word> Probe<W> {
    /// `tag` has at most 52 bits.
    #[inline(always)]
    pub fn new(route: Route, Flanks { left, right, span }: Flanks<W>, tag: u64) -> Self {
        Self {
            route,
            left: left.to_limbs(),
            right: right.to_limbs(),
            rest: tag << (2 * SPAN_FIELD_BITS) | u64::from(span.offset << SPAN_FIELD_BITS | span.kmers),
        }
    }

    /// The probe for a super-k-mer.
    #[inline(always)]
    pub fn of(superkmer: &SuperKmer<W>, scheme: Scheme, tag: u64) -> Self {
        Self::new(superkmer.route(scheme), superkmer.flanks(scheme), tag)
    }

    /// The caller's number.
    #[inline(always)]
    pub fn tag(&self) -> u64 {
        self.rest >> (2 * SPAN_FIELD_BITS)
    }

    /// Where the k-mers lie around the minimizer.
    #[inline(always)]
    pub fn span(&self) -> Span {
        Span {
            kmers: self.rest as u32 & SPAN_FIELD_MASK,
            offset: self.rest as u32 >> SPAN_FIELD_BITS & SPAN_FIELD_MASK,
        }
    }

    /// The bases on either side of the minimizer.
    #[inline(always)]
    pub fn flanks(&self) -> Flanks<W> {
        Flanks { left: W::from_limbs(self.left), right: W::from_limbs(self.right), span: self.span() }
    }

    /// The super-k-mer that it stands for.
    #[inline(always)]
    pub fn superkmer(&self, scheme: Scheme) -> SuperKmer<W> {
        self.flanks().around(self.route.minimizer(scheme.m), scheme)
    }
}
