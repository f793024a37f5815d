//! The counts of one sample: n bits per k-mer above the shard's least count, and a table for those that do not fit.
//!
//! Each k-mer has a field. A field of all ones is an *escape*: the count is then an entry of the overflow table, whose
//! entries are in the order of the k-mers. A query adds up a whole run of fields at once, and fetches the few entries
//! afterwards.

use super::parts;
use crate::kmer::bits::{Packed, width_of};
use crate::kmer::simd::{Simd, prefetch, prefetch_near, vectorized};
use std::ops::{Range, RangeInclusive};

/// The overflow table is indexed every this many k-mers, so an entry needs only a byte to name its own.
const GROUP: usize = 256;
/// Counts are encoded this many at a time, as their fields then fill whole bytes.
const OCTET: usize = 8;
/// The bits that one short read is sure to give.
const READ_BITS: u32 = 56;

/// The widest fields that are added up a word at a time, and the widest whose bits are counted for that.
const MOST_SUMMED_BITS: u32 = 14;
const MOST_COUNTED_BITS: u32 = 3;
/// A least count of this many bits leaves room for the sum of any run in a `u64`.
const SHORT_COUNT_BITS: u32 = 48;

/// The masks that add up all the fields of a word at once.
#[derive(Clone, Copy, Default)]
struct WordSum {
    /// How many fields one read gives. 0 if they are too wide for this.
    fields: u32,
    /// Multiplying by `pair_ones` gathers the sums of pairs of fields from this bit on.
    gathered_bit: u32,
    /// The lowest bit of each field, and of each pair of fields.
    ones: u64,
    pair_ones: u64,
    /// The first field of each pair.
    even_fields: u64,
    /// The highest bit of each field, if there are escapes.
    escape_bits: u64,
}

impl WordSum {
    fn new(width: u32, has_escapes: bool) -> Self {
        match width {
            0 if !has_escapes => Self { fields: u64::BITS, ..Self::default() },
            1..=MOST_SUMMED_BITS => {
                let pairs = READ_BITS / (2 * width);
                let pair_ones: u64 = (0..pairs).map(|pair| 1 << (2 * width * pair)).sum();
                let ones = pair_ones | pair_ones << width;
                Self {
                    fields: 2 * pairs,
                    gathered_bit: 2 * width * (pairs - 1),
                    ones,
                    pair_ones,
                    even_fields: pair_ones * all_ones(width),
                    escape_bits: if has_escapes { ones << (width - 1) } else { 0 },
                }
            }
            _ => Self::default(),
        }
    }

    /// Adds up the fields in `word`, escapes too.
    #[inline(always)]
    fn sum(&self, word: u64, width: u32) -> u64 {
        let plane = |bit: u32| u64::from((word & self.ones << bit).count_ones()) << bit;
        match width {
            ..=1 => word.count_ones().into(),
            2..=MOST_COUNTED_BITS => plane(0) + plane(1) + if width > 2 { plane(2) } else { 0 },
            _ => {
                let pairs = (word & self.even_fields) + (word >> width & self.even_fields);
                pairs.wrapping_mul(self.pair_ones) >> self.gathered_bit & !(!0 << (2 * width))
            }
        }
    }

    /// Counts the fields of all ones. Only in those does adding 1 to the lower bits carry into a highest bit that is set.
    #[inline(always)]
    fn escapes(&self, word: u64) -> u32 {
        (((word & !self.escape_bits) + self.ones) & word & self.escape_bits).count_ones()
    }
}

/// What the fields of some k-mers add up to.
#[derive(Clone, Copy, Default)]
pub struct FieldSum {
    pub sum: u128,
    /// How many of the k-mers have their counts in the overflow table.
    pub escapes: u32,
}

/// The counts of one shard, by the k-mers' numbers.
pub struct Counts<'a> {
    least: u64,
    fields: Packed<'a>,
    word_sum: WordSum,
    /// A field with this value stands for an entry of the overflow table.
    escape: u64,
    /// The entries before each group, then each entry's place in its group, and its count.
    groups: Packed<'a>,
    places: &'a [u8],
    overflow: Packed<'a>,
}

fn all_ones(bits: u32) -> u64 {
    ((1u128 << bits) - 1) as u64
}

#[inline(always)]
fn extremes(counts: &[u64]) -> RangeInclusive<u64> {
    let mut least = u64::MAX;
    let mut most = 0;
    for &count in counts {
        least = count.min(least);
        most = count.max(most);
    }
    least.min(most)..=most
}

/// The place of each octet of `counts` that has any count above `least`. In an assembly few have, and encoding need not
/// look at the others again.
#[inline(always)]
fn uneven_octets(counts: &[u64], least: u64) -> Vec<u32> {
    let (octets, rest) = counts.as_chunks::<OCTET>();
    let mut uneven = vec![0; octets.len() + 1];
    let mut found = 0;
    for (number, octet) in (0..).zip(octets) {
        uneven[found] = number;
        found += usize::from(octet.iter().fold(0, |bits, count| bits | count ^ least) != 0);
    }
    uneven[found] = octets.len() as u32;
    uneven.truncate(found + usize::from(!rest.is_empty()));
    uneven
}

/// The counts of one octet. The last may be short.
#[inline(always)]
fn octet_at(counts: &[u64], number: u32) -> &[u64] {
    let rest = &counts[number as usize * OCTET..];
    &rest[..rest.len().min(OCTET)]
}

/// The least width that leaves under 1% of the counts to the overflow table.
fn choose_bits(counts: &[u64], uneven: &[u32], least: u64, most: u64) -> u32 {
    // Neighbours mostly need the same width, and adding each to the same sum would be one long chain.
    let mut needing = [[0; OCTET]; 65];
    for &number in uneven {
        for (lane, count) in octet_at(counts, number).iter().enumerate() {
            needing[width_of((count - least).saturating_add(1)) as usize][lane] += 1;
        }
    }
    let leaves_few =
        |&bits: &u32| 100 * needing[bits as usize + 1..].as_flattened().iter().sum::<usize>() < counts.len();
    (1..64).find(leaves_few).unwrap_or(64).min(width_of(most - least))
}

/// The packed array of the counts' fields.
fn encode_fields(counts: &[u64], uneven: &[u32], least: u64, width: u32) -> Vec<u8> {
    let escape = all_ones(width);
    let field = |count: &u64| (count - least).min(escape);
    if width as usize > OCTET {
        return Packed::encode(counts.iter().map(field), escape);
    }
    // An octet's fields take `width` whole bytes. Each is written as a word, whose zeros the next may overwrite.
    let bytes = 1 + (counts.len() * width as usize).div_ceil(8);
    let mut packed = vec![0; bytes + size_of::<u64>()];
    packed[0] = width as u8;
    for &number in uneven {
        let word = octet_at(counts, number).iter().rev().fold(0u64, |word, count| word << width | field(count));
        packed[1 + number as usize * width as usize..][..size_of::<u64>()].copy_from_slice(&word.to_le_bytes());
    }
    packed.truncate(bytes);
    packed
}

impl<'a> Counts<'a> {
    /// The payload for these counts, in fields of `bits` bits or else of a width that suits them.
    pub fn encode(counts: &[u64], bits: Option<u8>) -> Vec<u8> {
        let extremes = vectorized!(
            Simd::chosen(),
            #[inline(always)]
            || extremes(counts),
        );
        let (least, most) = extremes.into_inner();
        let uneven = vectorized!(
            Simd::chosen(),
            #[inline(always)]
            || uneven_octets(counts, least)
        );
        let width = match bits {
            Some(bits) => bits.into(),
            None if least == most => 0,
            None => choose_bits(counts, &uneven, least, most),
        };
        let escape = all_ones(width);
        let fields = encode_fields(counts, &uneven, least, width);
        let mut groups = Vec::new();
        let mut places = Vec::new();
        let mut overflow = Vec::new();
        // When every count fits, the top value is a count like any other.
        if most - least > escape {
            // With no bits, even the least count is an escape.
            let octets = if width == 0 { (0..counts.len().div_ceil(OCTET) as u32).collect() } else { uneven };
            for number in octets {
                let first = number as usize * OCTET;
                let octet = octet_at(counts, number);
                let mut escapes =
                    octet.iter().rev().fold(0u32, |mask, count| mask << 1 | u32::from(count - least >= escape));
                groups.resize(first / GROUP + 1, places.len() as u64);
                while escapes != 0 {
                    let lane = escapes.trailing_zeros() as usize;
                    escapes &= escapes - 1;
                    places.push((first + lane) as u8);
                    overflow.push(octet[lane]);
                }
            }
            groups.resize(counts.len().div_ceil(GROUP) + 1, places.len() as u64);
        }
        let groups = Packed::encode(groups, places.len() as u64);
        parts::join(&[least], &[&fields, &groups, &places, &Packed::encode(overflow, most)])
    }

    /// `None` unless `payload` has the counts of this many k-mers.
    pub fn parse(payload: &'a [u8], kmers: u64) -> Option<Self> {
        let ([least], [fields, groups, places, overflow]) = parts::split(payload)?;
        let fields = Packed::parse(fields, kmers)?;
        let places = places.bytes();
        let escape = if places.is_empty() { u64::MAX } else { all_ones(fields.width) };
        let group_ends = if places.is_empty() { 0 } else { kmers.div_ceil(GROUP as u64) + 1 };
        let groups = Packed::parse(groups, group_ends)?;
        let overflow = Packed::parse(overflow, places.len() as u64)?;
        Some(Self {
            least,
            fields,
            word_sum: match least >> SHORT_COUNT_BITS {
                0 => WordSum::new(fields.width, !places.is_empty()),
                _ => WordSum::default(),
            },
            escape,
            groups,
            places,
            overflow,
        })
    }

    /// The counts of an index that keeps none, where every k-mer counts as 1.
    pub fn ones() -> Self {
        let none = Packed::ZEROS;
        let word_sum = WordSum::new(0, false);
        Self { least: 1, fields: none, word_sum, escape: u64::MAX, groups: none, places: &[], overflow: none }
    }

    /// Asks for a k-mer's field.
    #[inline(always)]
    pub fn prefetch(&self, number: u32) {
        prefetch_near(self.fields.bits.bytes(), number as usize * self.fields.width as usize / 8);
    }

    /// The count of one k-mer.
    #[inline(always)]
    pub fn get(&self, number: u32) -> u64 {
        match self.fields.get(number as usize) {
            field if field == self.escape => self.overflow.get(self.entry(number)),
            field => self.least.wrapping_add(field),
        }
    }

    /// The entries of the overflow table in the groups before k-mer `number`'s, and in that one.
    #[inline(always)]
    fn group(&self, number: u32) -> Range<usize> {
        let [start, end] = self.groups.get_two_short(number as usize / GROUP);
        start as usize..end as usize
    }

    /// The entries of the overflow table before k-mer `number`.
    #[inline(always)]
    fn entry(&self, number: u32) -> usize {
        let group = self.group(number);
        group
            .start
            .wrapping_add(self.places.get(group).unwrap_or_default().partition_point(|&place| place < number as u8))
    }

    /// Of `kmers` k-mers from `number` on: the sum of the counts that fit their fields, and how many do not. For those,
    /// call [`Counts::prefetch_group`], [`Counts::prefetch_overflow`] and [`Counts::overflow_sum`], each some time later.
    #[inline(always)]
    pub fn sum(&self, number: u32, kmers: u32) -> FieldSum {
        if kmers <= self.word_sum.fields {
            self.sum_one_read(number, kmers)
        } else {
            self.sum_many_reads(number, kmers)
        }
    }

    #[inline(always)]
    fn sum_one_read(&self, number: u32, kmers: u32) -> FieldSum {
        let width = self.fields.width;
        let word = self.fields.bits.load::<u64>(number as usize * width as usize) & !(!0 << (kmers * width));
        let escapes = self.word_sum.escapes(word);
        let above_least = self.word_sum.sum(word, width) - self.escape * u64::from(escapes);
        FieldSum { sum: (above_least + self.least * u64::from(kmers - escapes)).into(), escapes }
    }

    #[inline(always)]
    fn sum_many_reads(&self, number: u32, kmers: u32) -> FieldSum {
        let fields_per_read = self.word_sum.fields;
        let mut total = FieldSum::default();
        let mut done = 0;
        while done < kmers {
            let first = number.wrapping_add(done);
            let part = match fields_per_read {
                0 => self.one_wide_field(first),
                _ => self.sum_one_read(first, fields_per_read.min(kmers - done)),
            };
            total.sum += part.sum;
            total.escapes += part.escapes;
            done += fields_per_read.max(1);
        }
        total
    }

    fn one_wide_field(&self, number: u32) -> FieldSum {
        match self.fields.get(number as usize) {
            field if field == self.escape && !self.places.is_empty() => FieldSum { sum: 0, escapes: 1 },
            field => FieldSum { sum: u128::from(self.least) + u128::from(field), escapes: 0 },
        }
    }

    /// Asks for the memory that [`Counts::prefetch_overflow`] will read.
    #[inline(always)]
    pub fn prefetch_group(&self, number: u32) {
        self.groups.prefetch(number as usize / GROUP);
    }

    /// Asks for the memory that [`Counts::overflow_sum`] will read.
    #[inline(always)]
    pub fn prefetch_overflow(&self, number: u32) {
        let group = self.group(number);
        prefetch(self.places, group.start);
        self.overflow.prefetch(group.start);
        self.overflow.prefetch(group.end);
    }

    /// The sum of the first `escapes` counts from k-mer `number` on that are in the overflow table.
    #[inline(always)]
    pub fn overflow_sum(&self, number: u32, escapes: u32) -> u128 {
        let first = self.entry(number);
        let entries = (0..escapes as usize).map(|entry| first.wrapping_add(entry));
        if self.overflow.width <= SHORT_COUNT_BITS {
            return entries.map(|entry| self.overflow.get_short(entry)).sum::<u64>().into();
        }
        entries.map(|entry| u128::from(self.overflow.get(entry))).sum()
    }
}

#[test]
fn counts_come_back_at_every_width_and_few_overflow_by_default() {
    let mut rng = fastrand::Rng::with_seed(2);
    for round in 0..300 {
        let spread = rng.u32(0..=63);
        let floor = rng.u64(1..1000) << if round % 7 == 0 { 50 } else { 0 };
        let counts: Vec<u64> = (0..rng.usize(1..900))
            .map(|_| match rng.u32(..200) {
                0 if spread > 0 => u64::MAX,
                _ => floor + (rng.u64(..1 << spread) >> rng.u32(0..=spread)),
            })
            .collect();
        let bits = (round % 2 == 0).then(|| rng.u8(0..=64));
        let payload = Counts::encode(&counts, bits);
        let stored = Counts::parse(&payload, counts.len() as u64).unwrap();
        for (number, run) in counts.windows(rng.usize(1..18)).enumerate() {
            assert_eq!(stored.get(number as u32), run[0]);
            let FieldSum { sum, escapes } = stored.sum(number as u32, run.len() as u32);
            assert_eq!(
                sum + stored.overflow_sum(number as u32, escapes),
                run.iter().map(|&count| u128::from(count)).sum::<u128>()
            );
        }
        if bits.is_none() {
            assert!(100 * stored.places.len() < counts.len());
            assert!(spread > 0 || stored.fields.width == 0);
        }
    }
}
