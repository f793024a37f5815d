//! `obi-fmindex`: sequences in, an FM-index out.
//!
//! The reference is read into memory first. Its size then tells what the build will take, so a budget that is too
//! small is refused before anything is sorted.

use crate::Result;
use crate::engine::Job;
use crate::fm::{InMemory, Recipe, Reference, file};
use crate::runtime::Resources;
use crate::runtime::memory::{MIB, release_freed};
use crate::runtime::output::Output;
use crate::runtime::report::{Outcome, Plan, fields};
use crate::seqio::{Input, Part, ReadAhead, SOURCE_BYTES, decompress_ahead, for_each_part};
use serde_json::json;
use std::path::{Path, PathBuf};

/// An open input with the largest decoder of a fixed size, and the buffers of the reading and of the encoding.
const BUFFER_BYTES: u64 = SOURCE_BYTES + 6 * MIB;

/// The sequences to index, and how densely.
pub struct FmBuild {
    /// The files of the reference.
    pub inputs: Vec<Input>,
    /// One position in this many is stored.
    pub sample_rate: u32,
}

/// A reference that has been read, with the fastest way to index it within the budget.
pub struct Prepared {
    reference: Reference,
    /// Whether it has the dashes or dots of an alignment.
    is_aligned: bool,
    /// How it will be built.
    pub recipe: Recipe,
    /// What that will take.
    pub plan: Plan,
}

impl FmBuild {
    /// Reads the reference. One that cannot fit is only counted, so that the plan still says what it needs.
    pub fn prepare(&self, resources: &Resources) -> Result<Prepared> {
        // Half of the budget is for the text, and half for a decoder's window or a BAM record.
        let half = (resources.spare().saturating_sub(BUFFER_BYTES) / 2).max(MIB);
        let progress = resources.progress("reading", Input::total_size(&self.inputs));
        let read_ahead_bytes = ReadAhead::planned_bytes(&self.inputs, resources.threads, half / 4);
        let read_ahead = ReadAhead::new(resources.threads, read_ahead_bytes);
        let window_limit = half - read_ahead_bytes;
        let mut reference = Reference::default();
        let mut is_aligned = false;
        let mut add = |part: Part<'_>| {
            match part {
                Part::Name([]) => reference.start_record((reference.census().records + 1).to_string().as_bytes()),
                Part::Name(name) => reference.start_record(name),
                Part::Letters(letters) => {
                    is_aligned |= memchr::memchr2(b'-', b'.', letters).is_some();
                    reference.extend(letters);
                }
            }
            if reference.census().bytes() > half {
                reference.count_only();
            }
        };
        read_ahead.errands().serve(if read_ahead_bytes > 0 { resources.threads } else { 1 }, || {
            self.inputs.iter().try_for_each(|input| {
                let text = decompress_ahead(input, window_limit, progress.clone(), &read_ahead)?;
                for_each_part(text, half as usize / 4, &mut add)
            })
        })?;
        drop(read_ahead);
        release_freed();
        // Only a budget of which the text is under half would have kept it.
        let need = |recipe: Recipe| BUFFER_BYTES + recipe.peak_bytes().max(2 * reference.census().bytes() + 2);
        let fast = Recipe::new(&reference, self.sample_rate)?;
        let side_by_side = resources.threads > 1 && need(fast) <= resources.spare();
        let recipe = if side_by_side { fast } else { fast.in_turn() };
        let reading_bytes = BUFFER_BYTES + reference.census().bytes() + read_ahead_bytes;
        let plan = Plan::new(resources.threads, need(recipe).max(reading_bytes), need(fast.in_turn()));
        Ok(Prepared { reference, is_aligned, recipe, plan })
    }

    /// The inputs' paths, with `-` for standard input.
    pub fn paths(&self) -> Vec<&Path> {
        self.inputs.iter().map(|input| input.path().unwrap_or(Path::new("-"))).collect()
    }
}

impl Prepared {
    /// Refuses, before anything is sorted, if the budget is less than `plan` needs.
    pub fn build(self, plan: Plan, resources: &Resources) -> Result<InMemory> {
        resources.admit(plan)?;
        if self.reference.census().bases == 0 {
            resources.warn("the reference has no A, C, G or T, so nothing will be found in it");
        }
        if self.is_aligned {
            resources.warn(
                "the reference has the gaps of an alignment (- or .), which count as N, so patterns that span them \
                 will be missed; remove them first, as seqkit seq -g does",
            );
        }
        if let Some(name) = self.reference.repeated_name() {
            let name = name.escape_ascii();
            resources.warn(format_args!("several records are named {name}, so their hits cannot be told apart"));
        }
        self.recipe.build(self.reference, resources.threads)
    }
}

/// The job of `obi-fmindex`.
pub struct Fmindex {
    /// What to index.
    pub build: FmBuild,
    /// `None` is standard output.
    pub output: Option<PathBuf>,
}

impl Job for Fmindex {
    fn inputs(&self) -> Vec<&Path> {
        self.build.paths()
    }

    fn outputs(&self) -> Vec<PathBuf> {
        vec![self.output.clone().unwrap_or_else(|| "-".into())]
    }

    fn plan(&self, resources: &Resources) -> Result<Plan> {
        Ok(self.build.prepare(resources)?.plan)
    }

    fn run(&self, resources: &Resources) -> Result<Outcome> {
        let output = Output::create(self.output.as_deref())?.for_binary()?;
        let mut outcome = Outcome::default();
        let prepared = outcome.stage("read", || self.build.prepare(resources))?;
        let census = prepared.reference.census();
        let plan = prepared.plan;
        let index_bytes = prepared.recipe.index_bytes();
        let arrays = outcome.stage("build", || prepared.build(plan, resources))?;
        outcome.stage("write", || file::write(&arrays, census.records, output)?.commit())?;
        Ok(Outcome {
            parameters: fields(json!({ "sample_rate": self.build.sample_rate })),
            input: fields(census),
            output: fields(json!({ "payload_bytes": index_bytes })),
            plan,
            ..outcome
        })
    }
}
