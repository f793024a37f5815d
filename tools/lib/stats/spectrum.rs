//! The k-mer spectrum: how many distinct k-mers have each count, and the settings of a build that follow from it.
//!
//! Low counts are kept in an array, since one is added for every k-mer. The few high ones go in a map.

use std::collections::BTreeMap;
use std::io::{self, Write};

/// Counts up to this one are kept in an array. Few k-mers go beyond it.
const DENSE: u64 = 4096;

/// How many distinct k-mers a partition should hold at most, so that a job on one partition stays small.
pub const PARTITION_KMERS: u64 = 10_000_000;

/// How many distinct k-mers have each count.
#[derive(Clone, Default, Debug, PartialEq)]
pub struct Spectrum {
    /// From count 1. It never ends in a zero, so equal spectra compare equal.
    dense: Vec<u64>,
    sparse: BTreeMap<u64, u64>,
}

impl Spectrum {
    /// Records `kmers` more distinct k-mers with this count. A count of 0 is no k-mer.
    #[inline]
    pub fn add(&mut self, count: u64, kmers: u64) {
        match usize::try_from(count.wrapping_sub(1)).ok().and_then(|index| self.dense.get_mut(index)) {
            Some(row) => *row = row.saturating_add(kmers),
            None => self.add_beyond(count, kmers),
        }
    }

    #[cold]
    fn add_beyond(&mut self, count: u64, kmers: u64) {
        if count == 0 || kmers == 0 {
            return;
        }
        if count <= DENSE {
            self.dense.resize(count as usize - 1, 0);
            self.dense.push(kmers);
        } else {
            let row = self.sparse.entry(count).or_default();
            *row = row.saturating_add(kmers);
        }
    }

    /// Adds the spectrum of other k-mers.
    pub fn merge(&mut self, other: &Spectrum) {
        other.iter().for_each(|(count, kmers)| self.add(count, kmers));
    }

    /// Each count that some k-mer has, ascending, with how many have it.
    pub fn iter(&self) -> impl Iterator<Item = (u64, u64)> {
        let dense = (1..).zip(self.dense.iter().copied()).filter(|&(_, kmers)| kmers > 0);
        dense.chain(self.sparse.iter().map(|(&count, &kmers)| (count, kmers)))
    }

    /// How many distinct k-mers have this count.
    pub fn get(&self, count: u64) -> u64 {
        let row =
            if (1..=DENSE).contains(&count) { self.dense.get(count as usize - 1) } else { self.sparse.get(&count) };
        row.copied().unwrap_or(0)
    }

    /// The number of distinct k-mers, or `u64::MAX` if that is less.
    pub fn distinct(&self) -> u64 {
        self.iter().fold(0, |sum, (_, kmers)| sum.saturating_add(kmers))
    }

    /// The number of occurrences, or `u64::MAX` if that is less.
    pub fn total(&self) -> u64 {
        self.iter().fold(0, |sum, (count, kmers)| sum.saturating_add(count.saturating_mul(kmers)))
    }

    /// Writes `COUNT DISTINCT` lines, as Jellyfish does.
    pub fn write(&self, out: &mut dyn Write) -> io::Result<()> {
        self.iter().try_for_each(|(count, kmers)| writeln!(out, "{count} {kmers}"))
    }

    /// The fewest bits that hold the counts of over 99% of the k-mers seen at least `min_count` times. Counts are
    /// stored less the least of them, and the highest value marks an overflow. Equal counts take no bits.
    pub fn count_bits(&self, min_count: u64) -> u8 {
        let kept: Vec<_> = self.iter().filter(|&(count, _)| count >= min_count).collect();
        let [(least, _), _, ..] = kept[..] else { return 0 };
        let kmers_from = |excess: u64| -> u128 {
            kept.iter().filter(|&&(count, _)| count - least >= excess).map(|&(_, kmers)| u128::from(kmers)).sum()
        };
        (1..64).find(|bits| 100 * kmers_from((1 << bits) - 1) < kmers_from(0)).unwrap_or(64)
    }
}

impl FromIterator<(u64, u64)> for Spectrum {
    fn from_iter<I: IntoIterator<Item = (u64, u64)>>(rows: I) -> Self {
        let mut spectrum = Self::default();
        rows.into_iter().for_each(|(count, kmers)| spectrum.add(count, kmers));
        spectrum
    }
}

/// The fewest bits, up to 16, that leave a partition at most ten million of `distinct` k-mers.
pub fn partition_bits(distinct: u64) -> u8 {
    (0..16).find(|bits| distinct <= PARTITION_KMERS << bits).unwrap_or(16)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_spectrum_equals_a_plain_map_however_it_was_gathered() {
        let mut rng = fastrand::Rng::with_seed(1);
        let mut rows: Vec<_> = (0..5000).map(|_| (rng.u64(..) >> rng.u32(..64), rng.u64(..3))).collect();
        rows.extend([(DENSE, 1), (DENSE + 1, 1), (u64::MAX, 1)]);
        let mut plain = BTreeMap::new();
        for &(count, kmers) in rows.iter().filter(|&&(count, kmers)| count > 0 && kmers > 0) {
            *plain.entry(count).or_default() += kmers;
        }
        let whole: Spectrum = rows.iter().copied().collect();
        assert!(whole.iter().eq(plain.clone()));
        assert!(plain.iter().all(|(&count, &kmers)| whole.get(count) == kmers));
        assert_eq!((whole.distinct(), whole.total()), (plain.values().sum(), u64::MAX));

        let mut merged = Spectrum::default();
        rows.chunks(700).rev().for_each(|part| merged.merge(&part.iter().copied().collect()));
        assert_eq!(merged, whole);
    }

    #[test]
    fn the_text_is_jellyfishs() {
        let mut text = vec![];
        Spectrum::from_iter([(70_000, 1), (1, 9), (2, 0), (3, 4)]).write(&mut text).unwrap();
        assert_eq!(text, b"1 9\n3 4\n70000 1\n");
    }

    #[test]
    fn partitions_double_at_ten_million_kmers() {
        let cases = [(0, 0), (10_000_000, 0), (10_000_001, 1), (54_531_789, 3), (3_000_000_000, 9), (u64::MAX, 16)];
        assert_eq!(cases.map(|(distinct, _)| (distinct, partition_bits(distinct))), cases);
    }

    #[test]
    fn count_bits_leave_under_one_percent_to_overflow() {
        let bits = |rows: &[(u64, u64)], min_count| Spectrum::from_iter(rows.iter().copied()).count_bits(min_count);
        assert_eq!(bits(&[], 1), 0);
        assert_eq!(bits(&[(1, 500), (9, 5)], 2), 0);
        assert_eq!(bits(&[(5, 100), (900, 1)], 1), 1);
        assert_eq!(bits(&[(5, 99), (11, 1)], 1), 3);
        assert_eq!(bits(&[(5, 99), (12, 1)], 1), 4);
        assert_eq!(bits(&[(1, 1), (u64::MAX, 1)], 1), 64);
    }
}
