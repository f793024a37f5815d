//! Chooses the references that are present.
//!
//! The best supported one is chosen and claims its k-mers. Every other is from then on judged by the k-mers that are
//! left to it, so the relatives of a strain drop out, and a second strain that is really there does not. This goes on
//! until none passes the [`Rules`]. A reference that lies between two strains may be chosen before either, so at the
//! end each must also pass on the k-mers that no other chosen one has.

use super::classes::{Classes, Group};
use super::shards::{KmerSums, MOST_LOW_COUNT};
use crate::Result;
use crate::index::shard::Shard;
use crate::stats::depth::{DepthFit, Duplicates, Window};

/// The evidence must be this many times what errors would give, since errors favour some bases and some places.
const ERROR_MARGIN: f64 = 2.0;
/// And beyond that by this many standard deviations, and by as many observations, as thousands of references are tried.
const NOISE_DEVIATIONS: f64 = 4.0;
/// A relative of a chosen reference is there too if the sample has this share of the k-mers that tell them apart. A
/// strain that the index lacks has some of each relative's, but seldom so many.
const LEAST_RELATIVE_CONTAINMENT: f64 = 0.75;
/// Or else if its depth is apart from that of each chosen relative by this factor, which one strain cannot cause.
const DISTINCT_DEPTH_RATIO: f64 = 1.4;
/// If it is the deeper one, the sample must have this share, since a plasmid may be deeper than its host too.
const LEAST_DEEPER_CONTAINMENT: f64 = 0.25;
/// Two references are relatives if they share this much of the k-mers of one.
const LEAST_RELATIVE_SHARE: f64 = 0.02;
/// Reads cannot show this many times the k-mers that their depth allows. An assembly does.
const ASSEMBLY_CONTAINMENT: f64 = 3.0;
/// Where reads would show fewer k-mers than this of a difference between two references, they may well show none.
const TELLING_KMERS: f64 = 200.0;
/// Unless they show a k-mer with this chance.
const SURE_CHANCE: f64 = 0.95;

/// What decides whether a reference is present.
#[derive(Clone, Copy)]
pub struct Rules {
    pub k: u32,
    /// The count below which the reads' k-mers have been removed.
    pub least_count: u64,
    /// Whether the input is assembled sequence, in which no k-mer is missed by chance.
    pub is_assembly: bool,
    least_containment: f64,
    /// The near misses per hit.
    miss_ratio: f64,
}

impl Rules {
    /// The rules for a sample that gave these sums for each reference. `min_identity` is in percent.
    pub fn new(k: u32, min_identity: f64, least_count: u64, miss_ratio: f64, totals: &[KmerSums]) -> Self {
        let least_containment = (min_identity / 100.0).powi(k as i32);
        let rules = Self { k, least_count, is_assembly: false, least_containment, miss_ratio };
        let is_too_whole = |sums: &KmerSums| {
            let fit = rules.fit(sums);
            sums.seen > 0 && sums.seen as f64 > ASSEMBLY_CONTAINMENT * fit.seen_chance.high * sums.kmers as f64
        };
        let is_assembly = least_count == 1 && totals.iter().max_by_key(|sums| sums.seen).is_some_and(is_too_whole);
        Self { is_assembly, ..rules }
    }

    /// What is doubtful about every row.
    pub fn caveat(&self) -> Option<String> {
        if self.is_assembly {
            return Some("the input looks like assembled sequence, so the identity is not corrected for depth".into());
        }
        (self.least_count > 1).then(|| {
            format!(
                "the reads' index was built with --min-count {}, so rare organisms are missed and shares are only of \
                 the k-mers that it kept",
                self.least_count
            )
        })
    }

    /// Whether most k-mers that were seen have low counts, so that the others are taken for repeats.
    fn is_shallow(&self, sums: &KmerSums) -> bool {
        !self.is_assembly && self.least_count < MOST_LOW_COUNT && 2 * sums.low_seen > sums.seen
    }

    /// A rough depth, which leaves duplicates and repeats to [`super::measure`].
    fn fit(&self, sums: &KmerSums) -> DepthFit {
        if self.is_shallow(sums) {
            let kmers = sums.low_seen as f64;
            let mean = sums.low_occurrences as f64 / kmers;
            let window = Window { least: self.least_count, most: MOST_LOW_COUNT, kmers, mean };
            return DepthFit::of_window(&window, &Duplicates::NONE);
        }
        DepthFit::deep(sums.occurrences as f64 / sums.seen.max(1) as f64)
    }

    /// The fit of a reference's `own` k-mers, if they are seen more than errors explain and give the least identity.
    fn evidence(&self, all: &KmerSums, own: &KmerSums) -> Option<DepthFit> {
        let k = f64::from(self.k);
        let claimed = all.minus(*own);
        // An error turns a claimed k-mer into one of its 3k variants. With differences spread evenly, and the share s
        // of the k-mers claimed, −s ln s of them are one base away from a claimed one.
        let claimed_share = claimed.kmers.max(1) as f64 / all.kmers.max(1) as f64;
        let from_errors = -claimed_share.ln() * claimed.occurrences as f64 * self.miss_ratio / (3.0 * k);
        let occurrences = if self.is_shallow(own) { own.low_occurrences } else { own.occurrences };
        // One wrong base in one read gives k occurrences.
        let expected = from_errors / k;
        let needed = ERROR_MARGIN * expected + NOISE_DEVIATIONS * (expected.sqrt() + 1.0);
        if own.seen == 0 || (occurrences as f64 / k) < needed {
            return None;
        }
        let fit = self.fit(own);
        (fit.containment(own.seen, own.kmers).low >= self.least_containment).then_some(fit)
    }

    /// The share of the k-mers that were seen, less what chance may have added to it.
    fn support(&self, sums: &KmerSums) -> f64 {
        let seen = sums.seen as f64;
        (seen - (seen * f64::from(self.k)).sqrt()) / sums.kmers.max(1) as f64
    }
}

/// A reference that has not been chosen.
struct Candidate {
    all: KmerSums,
    /// Over its k-mers that no chosen reference has.
    own: KmerSums,
    /// The depth of each chosen relative.
    relative_depths: Vec<f64>,
}

impl Candidate {
    /// Its fit, if it is present beside those chosen so far.
    fn judge(&self, rules: &Rules) -> Option<DepthFit> {
        let fit = rules.evidence(&self.all, &self.own)?;
        let containment = fit.containment(self.own.seen, self.own.kmers).best;
        let stands_apart = |&depth: &f64| {
            let is_shallower = fit.depth.high * DISTINCT_DEPTH_RATIO < depth;
            let is_deeper = fit.depth.low > depth * DISTINCT_DEPTH_RATIO;
            !rules.is_assembly && (is_shallower || (is_deeper && containment >= LEAST_DEEPER_CONTAINMENT))
        };
        (containment >= LEAST_RELATIVE_CONTAINMENT || self.relative_depths.iter().all(stands_apart)).then_some(fit)
    }
}

/// A chosen reference.
pub struct Winner {
    /// Its place among the samples of the index.
    pub reference: usize,
    /// Over all its k-mers.
    pub all: KmerSums,
    /// The references that the reads support just as well.
    pub twins: Vec<usize>,
}

/// The references that are present, and the k-mers that they have.
pub struct Chosen {
    /// The best supported first.
    pub winners: Vec<Winner>,
    /// Each class names one of these.
    pub groups: Vec<Group>,
    /// The references that only the least identity keeps out, the best supported first.
    pub left_out: Vec<usize>,
}

impl Chosen {
    /// Whether a chosen reference has the k-mer with this number.
    pub fn any_has(&self, shard: &Shard<'_>, number: u32) -> bool {
        let mut row = Vec::new();
        shard.runs(number, 1, |id, _, _| row = shard.row(id));
        let has = |winner: &Winner| row.binary_search_by_key(&winner.reference, |entry| entry.sample as usize).is_ok();
        self.winners.iter().any(has)
    }

    /// For each winner, the sums over the k-mers that no other has.
    fn private_sums(&self) -> Vec<KmerSums> {
        let mut sums = vec![KmerSums::default(); self.winners.len()];
        for group in &self.groups {
            if let [member] = group.members[..] {
                sums[member] = sums[member].plus(group.sums);
            }
        }
        sums
    }

    /// Removes, the weakest first, the winners that the others explain.
    fn prune(&mut self, rules: &Rules) {
        loop {
            let private = self.private_sums();
            let fails = |&member: &usize| rules.evidence(&self.winners[member].all, &private[member]).is_none();
            let by_support = |&a: &usize, &b: &usize| rules.support(&private[a]).total_cmp(&rules.support(&private[b]));
            let Some(weakest) = (0..private.len()).filter(fails).min_by(by_support) else { return };
            self.winners.remove(weakest);
            for group in &mut self.groups {
                group.members.retain(|&member| member != weakest);
                group.members.iter_mut().for_each(|member| *member -= usize::from(*member > weakest));
            }
        }
    }
}

/// Chooses among the references, of which `totals` has the sums.
pub fn choose(classes: &Classes<'_, '_>, totals: &[KmerSums], rules: &Rules) -> Result<Chosen> {
    let candidate = |&all: &KmerSums| Candidate { all, own: all, relative_depths: Vec::new() };
    let mut candidates: Vec<_> = totals.iter().map(candidate).collect();
    let mut winners = Vec::new();
    let next_winner = |candidates: &[Candidate]| present(candidates, rules).next();
    while let Some((reference, fit)) = next_winner(&candidates) {
        let claimed = candidates[reference].own;
        let mut twins = Vec::new();
        for ((other, candidate), lost) in candidates.iter_mut().enumerate().zip(classes.claim(reference)?) {
            if lost.kmers as f64 > LEAST_RELATIVE_SHARE * candidate.all.kmers as f64 {
                candidate.relative_depths.push(fit.depth.best);
            }
            candidate.own = candidate.own.minus(lost);
            let would_show = candidate.own.kmers as f64 * claimed.seen as f64 / claimed.kmers as f64;
            let is_complete = candidate.own.kmers == 0;
            let may_be_missed = fit.seen_chance.best < SURE_CHANCE && would_show < TELLING_KMERS;
            if other != reference && lost.seen == claimed.seen && (is_complete || may_be_missed) {
                twins.push(other);
            }
        }
        // It has nothing left anyway, unless the index is damaged, and then this ends the search.
        candidates[reference].own = KmerSums::default();
        winners.push(Winner { reference, all: totals[reference], twins });
    }
    let groups = classes.group(&winners.iter().map(|winner| winner.reference).collect::<Vec<_>>())?;
    let at_any_identity = Rules { least_containment: 0.0, ..*rules };
    let left_out = present(&candidates, &at_any_identity).map(|(reference, _)| reference).collect();
    let mut chosen = Chosen { winners, groups, left_out };
    chosen.prune(rules);
    Ok(chosen)
}

/// The candidates that are present, the best supported first, and equals in their order.
fn present(candidates: &[Candidate], rules: &Rules) -> impl Iterator<Item = (usize, DepthFit)> {
    let mut order: Vec<_> = (0..candidates.len()).filter(|&place| candidates[place].own.seen > 0).collect();
    order.sort_by(|&a, &b| rules.support(&candidates[b].own).total_cmp(&rules.support(&candidates[a].own)));
    order.into_iter().filter_map(|place| Some((place, candidates[place].judge(rules)?)))
}
