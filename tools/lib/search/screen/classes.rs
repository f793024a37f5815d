//! Sums over classes of k-mers, for all references at once.
//!
//! A class's references are a few ranges of places in its shard. Its sums are added where a range starts and taken off
//! where it ends, so a pass costs per range and not per reference.

use super::counters::Counters;
use super::shards::{Class, KmerSums, RunningSums, ShardState, edges_of, references_by_place, set_count, set_of};
use crate::Result;
use crate::index::set::PartitionSet;
use crate::index::shard::Shard;
use crate::kmer::simd::bitwise;
use crate::runtime::lock;
use crate::search::ledger::Ledger;
use std::sync::Mutex;

/// A class, and its share of the groups.
const CLASS_BYTES: u64 = size_of::<Class>() as u64 + 8;
/// The group of the classes that no chosen reference has.
pub const UNCLAIMED: u32 = 0;
/// Marks a class that a chosen reference has, until the groups are known.
const CLAIMED: u32 = u32::MAX;

/// The memory that the classes of an index take.
pub fn bytes(references: &PartitionSet, threads: usize) -> Result<u64> {
    let count = |classes: &mut u64, shard: &Shard<'_>, (): &mut ()| {
        *classes += set_count(shard);
        Ok(())
    };
    Ok(CLASS_BYTES * Ledger::new(references).fold(threads, || 0, count)?.into_iter().sum::<u64>())
}

/// The k-mers that just these chosen references have.
#[derive(Clone, Default)]
pub struct Group {
    /// Places in the list of those chosen, in order.
    pub members: Vec<usize>,
    pub sums: KmerSums,
}

/// The classes of all shards.
pub struct Classes<'a, 'c> {
    pub ledger: &'a Ledger<'a, ShardState<'c>>,
    pub references: usize,
    pub threads: usize,
}

impl Classes<'_, '_> {
    /// Sorts the counted k-mers into classes, and returns the sums of each reference.
    pub fn sort(&self) -> Result<Vec<KmerSums>> {
        self.ledger.fold(
            self.threads,
            || (),
            |(), shard, state| {
                state.counters.settle();
                state.classes = bitwise!(
                    #[inline(always)]
                    || classes_of(shard, &state.counters),
                );
                Ok(())
            },
        )?;
        self.sum(None)
    }

    /// Gives `winner` its k-mers that are still unclaimed, and returns what each reference loses by that.
    pub fn claim(&self, winner: usize) -> Result<Vec<KmerSums>> {
        self.sum(Some(winner as u32))
    }

    /// Adds up the unclaimed classes by reference: all of them, or those that `winner` has and hereby claims.
    fn sum(&self, winner: Option<u32>) -> Result<Vec<KmerSums>> {
        let start = || vec![KmerSums::default(); self.references];
        let parts = self.ledger.fold(self.threads, start, |totals, shard, state| {
            let references = references_by_place(shard);
            let winner_place = winner.map(|winner| references.iter().position(|&reference| reference == winner));
            if winner_place == Some(None) {
                return Ok(());
            }
            let mut differences = vec![KmerSums::default(); references.len() + 1];
            let mut edges = Vec::new();
            for class in state.classes.iter_mut().filter(|class| class.group == UNCLAIMED) {
                edges_of(shard, class.set, &mut edges);
                match winner_place.flatten() {
                    Some(place) if !is_inside(&edges, place) => continue,
                    Some(_) => class.group = CLAIMED,
                    None => {}
                }
                for range in edges.as_chunks::<2>().0 {
                    let [start, end] = range.map(|place| references.len().min(place as usize));
                    differences[start] = differences[start].plus(class.sums);
                    differences[end] = differences[end].minus(class.sums);
                }
            }
            let mut level = KmerSums::default();
            for (&reference, difference) in references.iter().zip(differences) {
                level = level.plus(difference);
                totals[reference as usize] = totals[reference as usize].plus(level);
            }
            Ok(())
        })?;
        let total = |reference: usize| parts.iter().fold(KmerSums::default(), |sum, part| sum.plus(part[reference]));
        Ok((0..self.references).map(total).collect())
    }

    /// Joins the claimed classes that the same `chosen` references have, and tells each class its group. The order of
    /// the groups varies from run to run, except that the first is [`UNCLAIMED`].
    pub fn group(&self, chosen: &[usize]) -> Result<Vec<Group>> {
        let mut member_of = vec![None; self.references];
        chosen.iter().enumerate().for_each(|(member, &reference)| member_of[reference] = Some(member));
        let groups = Mutex::new((vec![Group::default()], foldhash::HashMap::<Vec<usize>, u32>::default()));
        let work = |(): &mut (), shard: &Shard<'_>, state: &mut ShardState<'_>| {
            let mut seats = Vec::new();
            for (place, reference) in references_by_place(shard).into_iter().enumerate() {
                seats.extend(member_of[reference as usize].map(|member| (member, place)));
            }
            seats.sort_unstable();
            let mut edges = Vec::new();
            let mut members = Vec::new();
            for class in state.classes.iter_mut().filter(|class| class.group == CLAIMED) {
                edges_of(shard, class.set, &mut edges);
                members.clear();
                members.extend(seats.iter().filter(|(_, place)| is_inside(&edges, *place)).map(|(member, _)| member));
                let (groups, numbers) = &mut *lock(&groups);
                class.group = numbers.get(&members).copied().unwrap_or_else(|| {
                    numbers.insert(members.clone(), groups.len() as u32);
                    groups.push(Group { members: members.clone(), sums: KmerSums::default() });
                    groups.len() as u32 - 1
                });
                let group = &mut groups[class.group as usize];
                group.sums = group.sums.plus(class.sums);
            }
            Ok(())
        };
        self.ledger.fold(self.threads, || (), work)?;
        Ok(std::mem::take(&mut lock(&groups).0))
    }
}

/// The classes of a shard whose counts are settled, in the order of their sets' ids.
#[inline(always)]
fn classes_of(shard: &Shard<'_>, counters: &Counters<'_>) -> Vec<Class> {
    let mut list = ClassList::default();
    let mut running = RunningSums::new(if counters.has_hits() { counters.counts() } else { &[] });
    shard.for_each_run(
        #[inline(always)]
        |row, numbers| running.add(numbers, list.sums_of(set_of(shard, row))),
    );
    for (number, excess) in counters.excesses() {
        shard.runs(number, 1, |row, _, _| {
            let sums = list.sums_of(set_of(shard, row));
            sums.occurrences = sums.occurrences.wrapping_add(excess);
        });
    }
    list.classes.sort_unstable_by_key(|class| class.set);
    list.classes.shrink_to_fit();
    list.classes
}

/// Classes in the order in which their sets come. Format version 2 numbers the sets in just that order.
#[derive(Default)]
struct ClassList {
    classes: Vec<Class>,
    /// The places that are not their sets' ids.
    other_places: foldhash::HashMap<u64, usize>,
}

impl ClassList {
    #[inline(always)]
    fn sums_of(&mut self, set: u64) -> &mut KmerSums {
        let is_in_place = self.classes.get(set as usize).is_some_and(|class| class.set == set);
        let place = if is_in_place { set as usize } else { self.find_or_add(set) };
        &mut self.classes[place].sums
    }

    fn find_or_add(&mut self, set: u64) -> usize {
        if let Some(&place) = self.other_places.get(&set) {
            return place;
        }
        let place = self.classes.len();
        self.classes.push(Class { set, sums: KmerSums::default(), group: UNCLAIMED });
        if place as u64 != set {
            self.other_places.insert(set, place);
        }
        place
    }
}

/// Whether a place lies in one of the ranges with these edges.
fn is_inside(edges: &[u32], place: usize) -> bool {
    edges.partition_point(|&edge| edge as usize <= place) % 2 == 1
}
