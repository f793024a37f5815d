//! The counts of one sample: n bits per k-mer above the shard's least count, and a table for those that do not fit.
//!
//! Each k-mer has a field. A field of all ones is an *escape*: the count is then an entry of the overflow table, whose
//! entries are in the order of the k-mers. A query adds up a whole run of fields at once, and fetches the few entries
//! afterwards.

use super::parts;
use crate::kmer::bits::{Packed, width_of};
use crate::kmer::simd::{Simd, prefetch, vectorized};
use std::ops::{Range, RangeInclusive};

/// The overflow table is indexed every this many k-mers, so an entry needs only a byte to name its own.
const GROUP: usize = 256;
/// Counts are encoded this many at a time, as their fields then fill whole bytes.
const OCTET: usize = 8;
/// The bits that one short read is sure to give.
const READ_BITS: u32 = 56;

/// The masks that add up a word of narrow fields, by counting each of their bits across all of them at once.
#[derive(Clone, Copy, Default)]
struct Planes {
    /// How many fields one read gives. 0 if they are too wide for this.
    fields: u32,
    masks: [u64; 4],
    /// The shifts that bring each bit of a field down to its lowest, and those lowest bits if there are escapes.
    shifts: [u32; 4],
    escapes: u64,
}

impl Planes {
    fn new(width: u32, escapes: bool) -> Self {
        let lowest: u64 = (0..READ_BITS).step_by(width.max(1) as usize).map(|bit| 1 << bit).sum();
        match width {
            0 if !escapes => Self { fields: 64, ..Self::default() },
            1..=4 => Self {
                fields: READ_BITS / width,
                masks: [0, 1, 2, 3].map(|plane| if plane < width { lowest << plane } else { 0 }),
                shifts: [0, 1, 2, 3].map(|plane| plane.min(width - 1)),
                escapes: if escapes { lowest } else { 0 },
            },
            _ => Self::default(),
        }
    }

    /// Adds up the fields in `word`, escapes too.
    #[inline(always)]
    fn sum(&self, word: u64) -> FieldSum {
        let sum: u32 = (0..4).map(|plane| (word & self.masks[plane]).count_ones() << plane).sum();
        let full_fields = self.shifts[1..].iter().fold(word & self.escapes, |full, shift| full & word >> shift);
        FieldSum { sum: sum.into(), escapes: full_fields.count_ones() }
    }
}

/// What the fields of some k-mers add up to.
#[derive(Clone, Copy, Default)]
pub struct FieldSum {
    pub sum: u128,
    /// How many of the k-mers have their counts in the overflow table.
    pub escapes: u32,
}

impl FieldSum {
    #[inline(always)]
    fn add(&mut self, other: Self) {
        self.sum += other.sum;
        self.escapes += other.escapes;
    }
}

/// The counts of one shard, by the k-mers' numbers.
pub struct Counts<'a> {
    least: u64,
    fields: Packed<'a>,
    planes: Planes,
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
            planes: Planes::new(fields.width, !places.is_empty()),
            escape,
            groups,
            places,
            overflow,
        })
    }

    /// The counts of an index that keeps none, where every k-mer counts as 1.
    pub fn ones() -> Self {
        let none = Packed::ZEROS;
        let planes = Planes::new(0, false);
        Self { least: 1, fields: none, planes, escape: u64::MAX, groups: none, places: &[], overflow: none }
    }

    /// Asks for a k-mer's field.
    #[inline(always)]
    pub fn prefetch(&self, number: u32) {
        self.fields.prefetch(number as usize);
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
        self.groups.get_short(number as usize / GROUP) as usize
            ..self.groups.get_short(number as usize / GROUP + 1) as usize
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
        let mut fields = if kmers <= self.planes.fields {
            self.sum_one_read(number, kmers)
        } else {
            self.sum_many_reads(number, kmers)
        };
        fields.sum -= u128::from(self.escape) * u128::from(fields.escapes);
        fields.sum += u128::from(self.least) * u128::from(kmers - fields.escapes);
        fields
    }

    #[inline(always)]
    fn sum_one_read(&self, number: u32, kmers: u32) -> FieldSum {
        let width = self.fields.width;
        self.planes.sum(self.fields.bits.load::<u64>(number as usize * width as usize) & !(!0 << (kmers * width)))
    }

    #[inline(always)]
    fn sum_many_reads(&self, number: u32, kmers: u32) -> FieldSum {
        let fields_per_read = self.planes.fields;
        let mut fields = FieldSum::default();
        if fields_per_read > 0 {
            for done in (0..kmers).step_by(fields_per_read as usize) {
                fields.add(self.sum_one_read(number.wrapping_add(done), fields_per_read.min(kmers - done)));
            }
        } else {
            for field in (number as usize..).take(kmers as usize).map(|number| self.fields.get(number)) {
                fields.add(FieldSum { sum: field.into(), escapes: (field == self.escape).into() });
            }
        }
        fields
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
        (0..escapes as usize).map(|i| u128::from(self.overflow.get(first.wrapping_add(i)))).sum()
    }
}

#[test]
fn counts_come_back_at_every_width_and_few_overflow_by_default() {
    let mut rng = fastrand::Rng::with_seed(2);
    for round in 0..300 {
        let spread = rng.u32(0..=63);
        let floor = rng.u64(1..1000);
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
