//! Checks that sections belong together: one phase, one set of parameters, one dataset, and no partition twice.
//!
//! A tool that is given the wrong set of files must not answer as if it were the right one. So every reader tells a
//! [`Roster`] of each section's header and dataset id, and can ask at the end whether any partition is missing.

use super::{Header, Phase};
use crate::error::Context;
use crate::{Error, Result};
use std::collections::BTreeMap;
use std::fmt::Display;

/// A message lists at most this many missing partitions, so that it stays one line.
const MOST_LISTED: usize = 8;

/// The first section, which all others must match.
#[derive(Clone, Debug)]
struct FirstSection {
    header: Header,
    file: String,
}

/// What is known of one partition.
#[derive(Clone, Debug)]
struct SeenPartition {
    /// The sum of the dataset ids of its sections, one from each lane.
    dataset: u64,
    /// The last file that had it.
    file: String,
}

/// The sections that a tool has met so far.
#[derive(Clone, Debug, Default)]
pub struct Roster {
    /// The phases that are accepted; any, if there are none. A refusal names the first.
    phases: Vec<Phase>,
    first: Option<FirstSection>,
    /// Whether a partition may come in several sections, from scatters of different lanes.
    lanes: bool,
    /// The partitions seen, by number.
    seen: BTreeMap<u32, SeenPartition>,
    /// The sum for sections that cover every partition.
    everywhere: Option<u64>,
}

impl Roster {
    /// Accepts sections of this phase, with each partition once.
    pub fn of(phase: Phase) -> Self {
        Self { phases: vec![phase], ..Self::default() }
    }

    /// As [`Roster::of`], for a tool that takes one of several phases. The first section decides which.
    pub fn one_of(phases: &[Phase]) -> Self {
        Self { phases: phases.to_vec(), ..Self::default() }
    }

    /// For `obi-derep`, which adds up any number of sections of each partition.
    pub fn lanes(phases: &[Phase]) -> Self {
        Self { phases: phases.to_vec(), lanes: true, ..Self::default() }
    }

    /// The header of the first section.
    pub fn header(&self) -> Option<Header> {
        self.first.as_ref().map(|first| first.header)
    }

    /// Refuses a section that does not match the first, or that repeats a partition.
    pub fn begin(&mut self, header: &Header, file: &dyn Display) -> Result<()> {
        if !self.phases.is_empty() && !self.phases.contains(&header.phase) {
            header.phase.expect(self.phases[0]).at(file)?;
        }
        let first = self.first.get_or_insert_with(|| FirstSection { header: *header, file: file.to_string() });
        let number = header.partition.unwrap_or(0);
        if self.phases.is_empty() || !self.lanes {
            header.phase.expect(first.header.phase).at(file)?;
        }
        header.params.expect(&first.header.params, &first.file).at(format_args!("{file}: partition {number}"))?;
        self.lanes |= header.phase == Phase::Scatter;
        match self.seen.get(&number) {
            Some(SeenPartition { file: earlier, .. }) if !self.lanes => Err(Error::failure(format!(
                "{file}: partition {number} is repeated, as {earlier} has it too; give each partition once"
            ))),
            _ => Ok(()),
        }
    }

    /// Notes a section's dataset id, for a caller that asks for [`Roster::dataset`] when all are in.
    pub fn record(&mut self, header: &Header, dataset: u64, file: &dyn Display) {
        let Some(number) = header.partition else {
            self.everywhere = Some(self.everywhere.unwrap_or(0).wrapping_add(dataset));
            return;
        };
        let earlier = self.seen.get(&number).map_or(0, |seen| seen.dataset);
        self.seen.insert(number, SeenPartition { dataset: earlier.wrapping_add(dataset), file: file.to_string() });
    }

    /// Notes a section's dataset id, and refuses at once one that differs. Lanes can be compared only when all are in.
    pub fn end(&mut self, header: &Header, dataset: u64, file: &dyn Display) -> Result<()> {
        let differs = !self.lanes && self.seen.values().next().is_some_and(|seen| seen.dataset != dataset);
        self.record(header, dataset, file);
        if differs { self.dataset().map(drop) } else { Ok(()) }
    }

    /// The partitions seen, in order.
    pub fn partitions(&self) -> Vec<u32> {
        match (self.everywhere, self.header()) {
            (Some(_), Some(header)) => (0..1 << header.params.partition_bits).collect(),
            _ => self.seen.keys().copied().collect(),
        }
    }

    /// The dataset id, on which all partitions must agree. The error names one that differs from most.
    pub fn dataset(&self) -> Result<u64> {
        let dataset_of = |number| self.seen.get(&number).map_or(0, |seen| seen.dataset);
        // The partitions by their id, the largest group first.
        let mut groups = BTreeMap::<u64, Vec<u32>>::new();
        self.partitions().into_iter().for_each(|number| groups.entry(dataset_of(number)).or_default().push(number));
        let mut groups: Vec<_> = groups.into_iter().collect();
        groups.sort_by_key(|(_, numbers)| (std::cmp::Reverse(numbers.len()), numbers[0]));
        if let [(_, usual), .., (_, odd)] = &groups[..] {
            let name = |number| match self.seen.get(&number) {
                Some(SeenPartition { file, .. }) => format!("partition {number} ({file})"),
                None => format!("partition {number}"),
            };
            return Err(Error::failure(format!(
                "{} has another dataset id than {}, so it was made from other reads or from only some of the lanes; \
                 make every partition from the same scatters",
                name(odd[0]),
                name(usual[0])
            )));
        }
        Ok(groups.first().map_or(0, |(sum, _)| *sum).wrapping_add(self.everywhere.unwrap_or(0)))
    }

    /// Refuses a set that lacks a partition, or whose partitions disagree.
    pub fn expect_whole(&self) -> Result<()> {
        let present = self.partitions();
        let all = 1u32 << self.header().map_or(0, |header| header.params.partition_bits);
        let missing: Vec<_> = (0..all).filter(|number| present.binary_search(number).is_err()).collect();
        let listed = missing.iter().take(MOST_LISTED).map(u32::to_string).collect::<Vec<_>>().join(", ");
        let lack = match missing.len() {
            0 => return self.dataset().map(drop),
            1 => format!("partition {listed} of {all} is missing"),
            2..=MOST_LISTED => format!("partitions {listed} of {all} are missing"),
            more => format!("partitions {listed} and {} more of {all} are missing", more - MOST_LISTED),
        };
        Err(Error::failure(format!("{lack}; give every partition's file, and check that none was cut short")))
    }
}
