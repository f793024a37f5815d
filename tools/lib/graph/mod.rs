//! Stitch: the unitigs of the whole de Bruijn graph, from any number of partitions.
//!
//! There are four steps, and each works on one of many `shelves` of records at a time, so the rest can wait on disk. A
//! shelf is sorted into `groups`, so that random access stays in a core's cache.
//!
//! 1. `deal` brings all the k-mers that touch a (k−1)-mer to one shelf.
//! 2. `cut` finds the branches there, and makes patches, whose every open end has exactly one partner. A job that has
//!    the whole graph also joins most of them on the way, as `carry` tells.
//! 3. `join` joins the patches until each is a whole unitig.
//! 4. `text` writes them in `order`, with their `links` if those are wanted.
//!
//! `steps` runs them all in one process, or one at a time between the files of `ranges`.

mod budget;
mod carry;
mod compress;
mod crew;
mod cut;
mod deal;
mod filter;
mod fragment;
mod groups;
mod homes;
mod input;
mod join;
mod links;
mod meetings;
mod order;
mod patch;
mod paths;
mod ranges;
mod router;
mod segments;
mod sets;
mod settings;
mod shelves;
mod steps;
mod survey;
mod text;
mod unitig;
mod waves;

use crate::engine::Job;
use crate::format::Phase;
use crate::format::source::Source;
use crate::format::writer::Destination;
use crate::kmer::word::with_word;
use crate::runtime::Resources;
use crate::runtime::report::{Outcome, Plan};
use crate::{Error, Result};
use input::GraphInput;
pub use settings::{GraphFormat, Stitch};
use std::path::{Path, PathBuf};
use steps::StitchRun;

fn stitch(job: &Stitch, only_plans: bool, resources: &Resources) -> Result<Outcome> {
    if job.links && job.format == GraphFormat::Simplitigs {
        return Err(Error::usage("simplitigs have no links, as they go on through branches; leave out --links"));
    }
    let input = GraphInput::open(&job.sources, &job.name, resources)?;
    let run = StitchRun::new(job, &input, only_plans, resources)?;
    with_word!(input.header.params.scheme.k(), W => if job.partial { run.partial::<W>(input) } else { run.whole::<W>(input) })
}

impl Job for Stitch {
    fn inputs(&self) -> Vec<&Path> {
        Source::paths(&self.sources)
    }

    fn outputs(&self) -> Vec<PathBuf> {
        match Destination::new(self.output.as_deref()) {
            folder @ Destination::Folder(_) if self.partial => {
                [Phase::Fragments, Phase::Patches].into_iter().flat_map(|phase| folder.files(phase)).collect()
            }
            _ => [self.output.clone().unwrap_or_else(|| "-".into())].into_iter().chain(self.samples.clone()).collect(),
        }
    }

    fn plan(&self, resources: &Resources) -> Result<Plan> {
        Ok(stitch(self, true, resources)?.plan)
    }

    fn run(&self, resources: &Resources) -> Result<Outcome> {
        stitch(self, false, resources)
    }
}
