//! The table in which a bin's super-k-mers are gathered, and the equal ones merged.
//!
//! Entries lie side by side in the order of their arrival. Each hash has one slot, which points to the last entry with
//! that hash. So an addition takes no probing, at the price of missing a repeat now and then. The [sort](super::sort)
//! brings those together. Where repeats are rare, as in a genome, it is quicker to leave them all to the sort.

use super::entry::DerepEntry;
use super::sort::{self, KeyGroups, MOST_SORTED_ENTRIES, SortSpace, claim};
use crate::Result;
use crate::engine::bins::Loads;
use crate::kmer::simd::{prefetch_near, tuned};
use crate::kmer::superkmer::Scheme;
use crate::kmer::word::Word;
use crate::runtime::memory::filled;
use bytemuck::Zeroable;

/// The bits of a slot that hold an entry's index. The others hold more of its hash.
const INDEX_BITS: u32 = 19;
/// The most entries in a table. It holds a bin of a mammal, in 40 MB.
pub const MOST_ENTRIES: u64 = 1 << INDEX_BITS;
/// The entries whose slots and twins are prefetched before any is added.
const STAGED_ENTRIES: usize = 64;
/// Loads are taken to have one record per this many bytes.
const GUESSED_RECORD_BYTES: u64 = 10;
/// A packed run has at least 2^this groups if its keys differ enough, so it can be read in as many parts.
const LEAST_GROUP_BITS: u32 = 10;
/// The room for sorting also takes a packed run, which needs this much more than its entries when it has very few.
const SPARE_BYTES: usize = 4 << 10;

/// The entries of a table, in the order of their groups.
pub struct GroupedEntries<'a, W: Word> {
    /// In the order of their arrival.
    pub entries: &'a [DerepEntry<W>],
    /// Their indexes, by group.
    pub order: &'a [u32],
    /// The groups.
    pub groups: KeyGroups,
    /// Room that is larger than the entries.
    pub room: &'a mut [u8],
}

/// A table of nearly distinct super-k-mers, which is used again and again.
pub struct DerepTable<W: Word> {
    scheme: Scheme,
    /// Only the first `mask + 1` are in use, so that a table of few entries stays in cache. They are never cleared, as
    /// an entry is compared before it is trusted. Sorting uses them for its counts.
    slots: Vec<u32>,
    mask: usize,
    entries: Vec<DerepEntry<W>>,
    len: usize,
    /// The result of a counting pass that moves only indexes.
    order: Vec<u32>,
    /// A count for each rank of a span.
    span_places: Vec<u32>,
    sorted: Vec<DerepEntry<W>>,
    /// Whether it looks for repeats. Change this only while it is empty.
    pub merges: bool,
    /// The entries that the last loads gave per byte.
    entries_per_byte: f64,
}

impl<W: Word> DerepTable<W> {
    /// The memory of a table of `capacity` entries.
    pub fn bytes(capacity: u64) -> u64 {
        let capacity = capacity as usize;
        (capacity * (2 * size_of::<DerepEntry<W>>() + 4) + 4 * Self::slots(capacity) + SPARE_BYTES) as u64
    }

    fn slots(capacity: usize) -> usize {
        (2 * capacity).next_power_of_two().max(1 << LEAST_GROUP_BITS)
    }

    /// Takes all its memory at once, so that the peak follows from the size of the input and not from its content.
    pub fn new(capacity: u64, scheme: Scheme) -> Self {
        assert!((1..=MOST_ENTRIES).contains(&capacity));
        let capacity = capacity as usize;
        Self {
            scheme,
            slots: filled(0, Self::slots(capacity)),
            mask: 0,
            entries: filled(DerepEntry::zeroed(), capacity),
            len: 0,
            order: filled(0, capacity),
            span_places: vec![0; scheme.window().pow(2) as usize],
            sorted: filled(DerepEntry::zeroed(), capacity + SPARE_BYTES / size_of::<DerepEntry<W>>()),
            merges: true,
            entries_per_byte: 1.0 / GUESSED_RECORD_BYTES as f64,
        }
    }

    /// The lengths of its k-mers and minimizers.
    pub fn scheme(&self) -> Scheme {
        self.scheme
    }

    /// The most entries that it holds.
    pub fn capacity(&self) -> usize {
        self.entries.len()
    }

    /// Whether it has no entry.
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// Whether no more entries fit.
    pub fn is_full(&self) -> bool {
        self.len == self.entries.len()
    }

    /// Sizes the slots of an empty table for about this many entries.
    pub fn expect(&mut self, entries: u64) {
        self.mask = Self::slots(self.capacity().min(entries as usize)) - 1;
    }

    /// Adds the records of `loads` to an empty table, and tells how many they were. Whenever it is full, `empty` must
    /// empty it.
    pub fn add_loads(&mut self, loads: &mut Loads<'_>, empty: &mut dyn FnMut(&mut Self) -> Result<()>) -> Result<u64> {
        let bytes = loads.remaining_bytes();
        self.expect((bytes as f64 * self.entries_per_byte) as u64);
        let mut emptied_entries = 0;
        let mut all_records = 0;
        while let Some(load) = loads.next_load()? {
            all_records += load.label.records;
            let mut records = load.records;
            while !records.is_empty() {
                if self.is_full() {
                    emptied_entries += self.len;
                    self.open_entries();
                    empty(self)?;
                }
                records = if self.merges { self.merge_records(records)? } else { self.append_records(records)? };
            }
        }
        self.open_entries();
        if bytes > 0 {
            self.entries_per_byte = (emptied_entries + self.len) as f64 / bytes as f64;
        }
        Ok(all_records)
    }

    /// Takes records until they end or the table is full, and returns the rest. They are merged as
    /// [closed](DerepEntry::take_closed) entries, so that a repeat costs no route.
    fn merge_records<'a>(&mut self, records: &'a [u8]) -> Result<&'a [u8]> {
        tuned!(
            self.scheme,
            W,
            #[inline(always)]
            |scheme| {
                let mut rest = records;
                self.merge_all(
                    #[inline(always)]
                    || if rest.is_empty() { Ok(None) } else { DerepEntry::take_closed(&mut rest, scheme).map(Some) },
                )
                .map(|()| rest)
            },
        )
    }

    /// Gives the entries that [`Self::merge_records`] has made their usual form.
    fn open_entries(&mut self) {
        if self.merges {
            tuned!(
                self.scheme,
                W,
                #[inline(always)]
                |scheme| {
                    for entry in &mut self.entries[..self.len] {
                        *entry = entry.opened(scheme);
                    }
                },
            );
        }
    }

    /// Takes records until they end or the table is full, and returns the rest.
    fn append_records<'a>(&mut self, records: &'a [u8]) -> Result<&'a [u8]> {
        tuned!(
            self.scheme,
            W,
            #[inline(always)]
            |scheme| {
                let mut rest = records;
                self.append_all(
                    #[inline(always)]
                    || if rest.is_empty() { Ok(None) } else { DerepEntry::take(&mut rest, scheme).map(Some) },
                )
                .map(|()| rest)
            },
        )
    }

    /// Adds what `next` gives as it is, until that is `None` or the table is full.
    #[inline(always)]
    pub fn append_all(&mut self, mut next: impl FnMut() -> Result<Option<DerepEntry<W>>>) -> Result<()> {
        let entries = &mut self.entries[..];
        let mut len = self.len;
        while len < entries.len()
            && let Some(entry) = next()?
        {
            entries[len] = entry;
            len += 1;
        }
        self.len = len;
        Ok(())
    }

    /// Adds what `next` gives, or its count to that of its twin, until that is `None` or the table is full.
    #[inline(always)]
    pub fn merge_all(&mut self, mut next: impl FnMut() -> Result<Option<DerepEntry<W>>>) -> Result<()> {
        let mut staged = [DerepEntry::zeroed(); STAGED_ENTRIES];
        let mut hashes = [0; STAGED_ENTRIES];
        // The numbers of staged entries, and for a repeat the index of its twin.
        let mut likely_firsts = [0; STAGED_ENTRIES];
        let mut likely_repeats = [[0; 2]; STAGED_ENTRIES];
        let mask = self.mask;
        let slots = &mut self.slots[..=mask];
        let entries = &mut self.entries[..];
        let tag = |hash: u64| ((hash >> 32) as u32) << INDEX_BITS;
        // With another tag, this is beyond every index.
        let twin_in = |slot: u32, hash: u64| slot ^ tag(hash);
        loop {
            let most = STAGED_ENTRIES.min(entries.len() - self.len);
            let mut count = 0;
            while count < most
                && let Some(entry) = next()?
            {
                staged[count] = entry;
                hashes[count] = entry.hashed();
                count += 1;
            }
            let mut len = self.len;
            // Whether an entry has a twin cannot be foreseen, so they are first sorted into two lists with no branch.
            let mut repeats = 0;
            let mut firsts = 0;
            for (number, &hash) in hashes[..count].iter().enumerate() {
                let twin = twin_in(slots[hash as usize & mask], hash);
                likely_repeats[repeats % STAGED_ENTRIES] = [number as u32, twin];
                likely_firsts[firsts % STAGED_ENTRIES] = number;
                repeats += usize::from((twin as usize) < len);
                firsts = number + 1 - repeats;
            }
            for &[_, twin] in &likely_repeats[..repeats] {
                prefetch_near(entries, twin as usize);
            }
            let mut append = |number: usize, entries: &mut [DerepEntry<W>]| {
                let hash = hashes[number % STAGED_ENTRIES];
                entries[len] = staged[number % STAGED_ENTRIES];
                slots[hash as usize & mask] = tag(hash) | len as u32;
                len += 1;
            };
            for &number in &likely_firsts[..firsts] {
                append(number, entries);
            }
            for &[number, twin] in &likely_repeats[..repeats] {
                let entry = &staged[number as usize % STAGED_ENTRIES];
                match &mut entries[twin as usize] {
                    twin if twin.is_same(entry) => twin.count = twin.count.saturating_add(entry.count),
                    _ => append(number as usize, entries),
                }
            }
            self.len = len;
            if count < most || most == 0 {
                return Ok(());
            }
        }
    }

    /// Forgets its entries.
    pub fn clear(&mut self) {
        self.len = 0;
    }

    /// Empties a table that is not empty, and gives its entries in groups of two to four on average.
    #[inline(always)]
    pub fn drain_grouped(&mut self, scheme: Scheme) -> GroupedEntries<'_, W> {
        let entries = &self.entries[..std::mem::take(&mut self.len)];
        let groups = KeyGroups::of(entries, entries.len().ilog2().saturating_sub(1).max(LEAST_GROUP_BITS), scheme);
        let places = groups.starts(entries, &mut self.slots);
        let order = &mut self.order[..entries.len()];
        for (index, entry) in entries.iter().enumerate() {
            order[claim(&mut places[groups.number(entry.key)])] = index as u32;
        }
        GroupedEntries { entries, order, groups, room: bytemuck::cast_slice_mut(&mut self.sorted) }
    }

    /// Empties the table, and gives `take` its entries in order, a part at a time. Some may be the same as the one before.
    pub fn drain_sorted(&mut self, take: &mut dyn FnMut(&[DerepEntry<W>]) -> Result<()>) -> Result<()> {
        let len = std::mem::take(&mut self.len);
        let mut space =
            SortSpace { order: &mut self.order, group_places: &mut self.slots, span_places: &mut self.span_places };
        if len == 0 {
            return Ok(());
        }
        if len <= MOST_SORTED_ENTRIES {
            sort::sort(&self.entries[..len], &mut self.sorted, &mut space, self.scheme);
            return take(&self.sorted[..len]);
        }
        let mut start = 0;
        for end in sort::deal(&self.entries[..len], &mut self.sorted, self.scheme) {
            let part = &self.sorted[std::mem::replace(&mut start, end as usize)..end as usize];
            if !part.is_empty() {
                // Every part goes to the same place, which so stays in the cache.
                sort::sort(part, &mut self.entries, &mut space, self.scheme);
                take(&self.entries[..part.len()])?;
            }
        }
        Ok(())
    }
}
