//! The length of minimizer that suits a number of k-mers, and the warning for an index that has outgrown its own.
//!
//! Among n distinct k-mers, an m-mer of low rank is the minimizer of about 2n / 4^m super-k-mers, by chance alone. A dense
//! lookup goes through them all, until they are so many that the minimizer is crowded. So the size and the speed of an
//! index depend on n / 4^m. A longer minimizer makes shorter super-k-mers, which cost a little more per k-mer.

use crate::format::Params;
use crate::format::header::Evidence;
use crate::kmer::superkmer::Scheme;
use crate::runtime::Resources;

/// Minimizers of m bases suit up to this many k-mers times 4^m. `docs/benchmarks.md` has the model that it comes from,
/// and both pipelines' plans have the same number.
const KMERS_PER_MINIMIZER: u128 = 4;
/// An index gets a warning only with this many times the k-mers that its m suits, where the loss is plain.
const CROWDED_FACTOR: u64 = 2;
/// An index with fewer k-mers than this is small and quick whatever its m.
const FEW_KMERS: u64 = 1_000_000;
/// The longest minimizer that a route can stand for.
const MOST_M: u32 = 31;

/// The least m, from the default up, that suits an index of this many distinct k-mers. `None` if k is not valid.
pub fn suitable_m(k: u32, kmers: u64) -> Option<u32> {
    let default_m = Scheme::new(k, None).ok()?.m();
    let mut lengths = (default_m..=(k - 1).min(MOST_M)).step_by(2);
    let longest = lengths.clone().last();
    lengths.find(|m| u128::from(kmers) <= KMERS_PER_MINIMIZER << (2 * m)).or(longest)
}

/// Warns if an index with these parameters, which has this many k-mers in all its partitions, is crowded.
pub fn warn_if_crowded(params: &Params, kmers: u64, resources: &Resources) {
    let m = params.scheme.m();
    let is_crowded = u128::from(kmers / CROWDED_FACTOR) > KMERS_PER_MINIMIZER << (2 * m) && kmers >= FEW_KMERS;
    let better_m = suitable_m(params.scheme.k(), kmers).filter(|&better_m| better_m > m);
    if let Some(better_m) = better_m.filter(|_| is_crowded && params.layout.evidence == Evidence::Dense) {
        resources.warn(format_args!(
            "the index is crowded: its {kmers} k-mers are too many for minimizers of {m} bases, so it is larger and \
             slower than it need be; build it, and every sample that you merge with it, with -m {better_m}"
        ));
    }
}
