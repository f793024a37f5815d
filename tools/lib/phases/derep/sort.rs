//! Sorts entries into the order of a `.drp` file: by route, then by span, then by bases.
//!
//! Routes are spread evenly and spans are few, so two counting passes settle both. Only the few entries that agree in
//! both are compared. More entries than a core's cache holds are first dealt into parts by their routes.

use super::entry::{DerepEntry, spare_key_bits};
use crate::kmer::bits::width_of;
use crate::kmer::simd::{prefetch, tuned};
use crate::kmer::superkmer::Scheme;
use crate::kmer::word::{Bases, Word};

/// Up to this many entries are sorted at once.
pub const MOST_SORTED_ENTRIES: usize = 1 << 14;
/// More are dealt into parts of from half this many to this many.
const PART_ENTRIES: usize = 1 << 12;
/// Dealing asks for the place of a part's entry that is this far ahead.
const PREFETCH_ENTRIES: usize = 4;

/// Keys that agree in all but their low `width` bits, in groups that agree in all but their low `shift` bits.
#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub struct KeyGroups {
    /// The least key that the first group can have.
    pub first_key: u64,
    /// At least `shift`.
    pub width: u32,
    /// At least the spare bits of a key, and below 64.
    pub shift: u32,
}

impl KeyGroups {
    /// At most 2^`bits` groups for the keys of `entries`. Neither may be 0.
    #[inline(always)]
    pub fn of<W: Word>(entries: &[DerepEntry<W>], bits: u32, scheme: Scheme) -> Self {
        let differences = entries.iter().fold(0, |differences, entry| differences | (entry.key ^ entries[0].key));
        let width = width_of(differences).max(spare_key_bits(scheme));
        let shift = width.saturating_sub(bits).max(spare_key_bits(scheme));
        Self { first_key: entries[0].key & !(u64::MAX >> (64 - width)), width, shift }
    }

    /// How many groups there are.
    #[inline(always)]
    fn count(self) -> usize {
        1 << (self.width - self.shift)
    }

    /// Counts the entries of each group, and gives the front of `places` with the groups' starts.
    #[inline(always)]
    pub fn starts<'a, W: Word>(self, entries: &[DerepEntry<W>], places: &'a mut [u32]) -> &'a mut [u32] {
        let places = &mut places[..self.count()];
        places.fill(0);
        for entry in entries {
            places[self.number(entry.key)] += 1;
        }
        sizes_to_starts(places);
        places
    }

    /// The number of a key's group.
    #[inline(always)]
    pub fn number(self, key: u64) -> usize {
        ((key - self.first_key) >> self.shift) as usize
    }
}

/// Turns the size of each group into its start.
#[inline(always)]
fn sizes_to_starts(places: &mut [u32]) {
    places.iter_mut().fold(0, |before, place| before + std::mem::replace(place, before));
}

/// Gives the next place in a group.
#[inline(always)]
pub fn claim(place: &mut u32) -> usize {
    *place += 1;
    *place as usize - 1
}

/// Deals entries into parts by their routes, and gives the end of each part in `dealt`.
pub fn deal<W: Word>(entries: &[DerepEntry<W>], dealt: &mut [DerepEntry<W>], scheme: Scheme) -> Vec<u32> {
    let parts = KeyGroups::of(entries, width_of((entries.len() / PART_ENTRIES) as u64), scheme);
    let mut places = vec![0; parts.count()];
    parts.starts(entries, &mut places);
    for entry in entries {
        let place = claim(&mut places[parts.number(entry.key)]);
        dealt[place] = *entry;
        prefetch(dealt, place + PREFETCH_ENTRIES);
    }
    places
}

/// The working space of [`sort`].
pub struct SortSpace<'a> {
    /// At least as long as the entries.
    pub order: &'a mut [u32],
    /// At least the power of two that holds twice the entries.
    pub group_places: &'a mut [u32],
    /// One for each rank of a span.
    pub span_places: &'a mut [u32],
}

/// Copies `entries`, which must not be empty, to the front of `sorted` in order.
pub fn sort<W: Word>(
    entries: &[DerepEntry<W>],
    sorted: &mut [DerepEntry<W>],
    space: &mut SortSpace<'_>,
    scheme: Scheme,
) {
    tuned!(
        scheme,
        W,
        #[inline(always)]
        |scheme| sort_with(entries, sorted, space, scheme),
    )
}

#[inline(always)]
fn sort_with<W: Word>(
    entries: &[DerepEntry<W>],
    sorted: &mut [DerepEntry<W>],
    space: &mut SortSpace<'_>,
    scheme: Scheme,
) {
    let len = entries.len();
    let sorted = &mut sorted[..len];
    let order = &mut space.order[..len];
    let span_places = &mut *space.span_places;
    span_places.fill(0);
    for entry in entries {
        span_places[entry.span_rank(scheme) as usize] += 1;
    }
    sizes_to_starts(span_places);
    for (index, entry) in entries.iter().enumerate() {
        order[claim(&mut span_places[entry.span_rank(scheme) as usize])] = index as u32;
    }

    // With more groups than entries, few groups have two minimizers.
    let groups = KeyGroups::of(entries, (2 * len).next_power_of_two().ilog2(), scheme);
    let places = groups.starts(entries, space.group_places);
    for &index in &*order {
        let entry = &entries[index as usize];
        let place = &mut sorted[claim(&mut places[groups.number(entry.key)])];
        *place = *entry;
    }

    let mut at = 1;
    while at < len {
        if (sorted[at - 1].key <= sorted[at].key) & !sorted[at - 1].has_shape_of(&sorted[at]) {
            at += 1;
        } else if sorted[at - 1].key == sorted[at].key {
            at = sort_shape(sorted, at - 1, scheme);
        } else {
            // Each group's place has moved on to its end, which is the next one's start.
            let group = groups.number(sorted[at].key);
            let start = group.checked_sub(1).map_or(0, |before| places[before] as usize);
            sort_group(&mut sorted[start..places[group] as usize], scheme);
            at = start + 1;
        }
    }
}

/// Sorts a group that has several minimizers, as far as their spans.
fn sort_group<W: Word>(group: &mut [DerepEntry<W>], scheme: Scheme) {
    group.sort_unstable_by(|a, b| a.key.cmp(&b.key).then_with(|| a.span_rank(scheme).cmp(&b.span_rank(scheme))));
}

/// Sorts by their bases the entries from `start` on that have one minimizer and one span. Returns their end.
#[inline(always)]
fn sort_shape<W: Word>(sorted: &mut [DerepEntry<W>], start: usize, scheme: Scheme) -> usize {
    let first = sorted[start];
    let mut end = start + 2;
    while end < sorted.len() && sorted[end].has_shape_of(&first) {
        end += 1;
    }
    // The minimizer and the end marks are the same in all, so this compares as the bases themselves do.
    let right_shift = 2 * (first.left_len() + scheme.m());
    let bases = |entry: &DerepEntry<W>| (entry.left().widen() | entry.right().widen() << right_shift).to_limbs();
    if end - start == 2 {
        let is_swapped = usize::from(bases(&first) > bases(&sorted[start + 1]));
        sorted.swap(start, start + is_swapped);
    } else {
        sorted[start..end].sort_unstable_by_key(bases);
    }
    end
}
