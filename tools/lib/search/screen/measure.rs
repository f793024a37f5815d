//! Measures the depth and the identity of each chosen reference.
//!
//! Both come from the k-mers that it has once and that no other chosen reference has, since the counts of the rest are
//! sums. Where the depth is low, duplicated reads are found by the steps in the count along a super-k-mer.

use super::choice::{Chosen, Rules, Winner};
use super::classes::{Classes, Group};
use super::shards::ShardState;
use super::stretches::{Stretch, Stretches};
use crate::Result;
use crate::index::shard::Shard;
use crate::kmer::simd::bitwise;
use crate::kmer::superkmer::Scheme;
use crate::stats::depth::Bounded;
use crate::stats::identity::{CountedKmers, Likeness, Steps};

/// The error of an identity, as a fraction, up to which the manual promises it.
pub const PRECISE_IDENTITY: f64 = 0.005;
/// A reference with less than one private k-mer in this many may be measured on all its k-mers instead.
const FEW_PRIVATE_DIVISOR: u64 = 10;

/// The k-mers of a winner by kind.
#[derive(Clone, Default)]
struct Profile {
    /// By whether another winner has them, and then by whether a reference has them more than once.
    kinds: [[CountedKmers; 2]; 2],
    /// Between private k-mers.
    steps: Steps,
}

impl Profile {
    fn merge(&mut self, other: &Self) {
        let kinds = self.kinds.as_flattened_mut().iter_mut();
        kinds.zip(other.kinds.as_flattened()).for_each(|(kind, more)| kind.merge(more));
        self.steps.merge(&other.steps);
    }

    /// The private k-mers, or all. Repeated ones are left out unless they are the most, as in an index of reads.
    fn counted(&self, with_shared: bool) -> CountedKmers {
        let mut single = CountedKmers::default();
        let mut repeated = CountedKmers::default();
        for [own_single, own_repeated] in &self.kinds[..1 + usize::from(with_shared)] {
            single.merge(own_single);
            repeated.merge(own_repeated);
        }
        if repeated.kmers > single.kmers || single.seen.distinct() == 0 {
            single.merge(&repeated);
        }
        single
    }
}

/// What is known of a reference that was found.
pub struct Measured<'a> {
    pub winner: &'a Winner,
    /// The seen k-mers that no better supported reference has.
    pub assigned: u64,
    /// The occurrences of its k-mers, with those of shared ones divided by depth.
    pub occurrences: f64,
    pub likeness: Likeness,
    /// Whether the identity had to be taken from k-mers that other winners have too.
    pub is_pooled: bool,
}

/// Measures each of the chosen, in their order.
pub fn measure<'a>(
    classes: &Classes<'_, '_>,
    chosen: &'a Chosen,
    rules: &Rules,
    scheme: Scheme,
) -> Result<Vec<Measured<'a>>> {
    let profiles = profiles(classes, chosen, rules, scheme)?;
    let winners = chosen.winners.iter().zip(&profiles);
    let mut measured: Vec<_> = winners.map(|(winner, profile)| estimate(winner, profile, rules)).collect();
    // In a fixed order, so that the sums are rounded alike in every run.
    let mut groups: Vec<_> = chosen.groups.iter().filter(|group| !group.members.is_empty()).collect();
    groups.sort_by_key(|group| (&group.members, group.sums.occurrences));
    for group in groups {
        let all_depths: f64 = group.members.iter().map(|&member| measured[member].likeness.fit.depth.best).sum();
        measured[group.members[0]].assigned += group.sums.seen;
        for &member in &group.members {
            let own = &mut measured[member];
            own.occurrences += group.sums.occurrences as f64 * own.likeness.fit.depth.best / all_depths;
        }
    }
    Ok(measured)
}

fn estimate<'a>(winner: &'a Winner, profile: &Profile, rules: &Rules) -> Measured<'a> {
    const WAS_SEEN: &str = "a winner has private k-mers that were seen";
    let Rules { k, least_count, is_assembly, .. } = *rules;
    let private = profile.counted(false);
    let own = match is_assembly {
        true => Likeness::of_assembly(&private, k),
        false => Likeness::of_reads(&private, &profile.steps, least_count, k),
    };
    let own = own.expect(WAS_SEEN);
    let measured = Measured { winner, assigned: 0, occurrences: 0.0, likeness: own, is_pooled: false };
    if own.identity_error() <= PRECISE_IDENTITY || private.kmers >= winner.all.kmers / FEW_PRIVATE_DIVISOR {
        return measured;
    }
    let all = profile.counted(true);
    let pooled = match is_assembly {
        true => Likeness::of_assembly(&all, k),
        false => Likeness::with_duplicates(&all, own.duplicates, least_count, k),
    };
    let mut likeness = pooled.expect(WAS_SEEN);
    // So few k-mers fix no depth by their overlaps, but with the identity known their mean count does.
    let present_kmers = private.kmers as f64 * likeness.identity.best.powi(k as i32);
    likeness.fit = own.fit;
    likeness.fit.depth = Bounded { best: private.seen.total() as f64 / present_kmers, ..own.fit.depth };
    likeness.fit.dispersion = 1.0;
    Measured { likeness, is_pooled: true, ..measured }
}

/// What one thread has found, and its space.
struct Profiler {
    profiles: Vec<Profile>,
    stretches: Stretches,
}

fn profiles(classes: &Classes<'_, '_>, chosen: &Chosen, rules: &Rules, scheme: Scheme) -> Result<Vec<Profile>> {
    let has_low_counts = |group: &Group| group.members.len() == 1 && group.sums.low_seen > group.sums.seen / 4;
    let wants_steps = !rules.is_assembly && chosen.groups.iter().any(has_low_counts);
    let empty = || vec![Profile::default(); chosen.winners.len()];
    let start = || Profiler { profiles: empty(), stretches: Stretches::default() };
    let work = |Profiler { profiles, stretches }: &mut Profiler, shard: &Shard<'_>, state: &mut ShardState<'_>| {
        if state.classes.iter().all(|class| chosen.groups[class.group as usize].members.is_empty()) {
            return Ok(());
        }
        bitwise!(
            #[inline(always)]
            || {
                stretches.start(shard, state);
                if wants_steps {
                    stretches.find_pairs(shard, scheme)?;
                }
                stretches.for_each(
                    state.counters.counts(),
                    #[inline(always)]
                    |stretch| {
                        add_stretch(stretch, &chosen.groups[stretch.kind.group as usize].members, state, profiles);
                    },
                );
                Ok(())
            },
        )
    };
    let mut profiles = empty();
    for part in classes.ledger.fold(classes.threads, start, work)? {
        profiles.iter_mut().zip(&part.profiles).for_each(|(profile, more)| profile.merge(more));
    }
    Ok(profiles)
}

/// Adds a stretch to the profiles of the winners that have it.
#[inline(always)]
fn add_stretch(stretch: &Stretch, members: &[usize], state: &ShardState<'_>, profiles: &mut [Profile]) {
    let kmers = stretch.numbers.len() as u64;
    let is_shared = members.len() > 1;
    for &member in members {
        let profile = &mut profiles[member];
        let counted = &mut profile.kinds[usize::from(is_shared)][usize::from(stretch.kind.is_repeated)];
        counted.kmers += kmers;
        match stretch.count {
            u16::MAX => state.counters.whole(stretch.numbers.clone()).for_each(|count| counted.seen.add(count, 1)),
            // Adding no k-mers with a count of 1 spares a branch that cannot be predicted.
            count => counted.seen.add(count.max(1).into(), kmers * u64::from(count > 0)),
        }
        profile.steps.add([stretch.count; 2], stretch.pairs * u32::from(!is_shared));
        profile.steps.add([stretch.count_before, stretch.count], u32::from(stretch.is_paired & !is_shared));
    }
}
