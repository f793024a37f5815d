//! `obi-qv`: the consensus quality and the completeness of an assembly, from the k-mers of its reads.
//!
//! The assembly is cut into stretches ([`stretches`]), and threads look up the count of each k-mer in the reads. They
//! also count how often the assembly has each k-mer of the reads ([`copies`]). The counts are walked in order
//! ([`walk`]), which gives the BED rows and each sequence's [`quality`].

mod copies;
mod quality;
mod stretches;
mod walk;

pub use copies::{COPY_CLASSES, SPECTRUM_HEADER};
pub use quality::TABLE_HEADER;

use super::ledger::{self, Ledger};
use crate::engine::Job;
use crate::format::Phase;
use crate::index::scanner::{GROUPED_BYTES, Scanner};
use crate::index::set::PartitionSet;
use crate::runtime::Resources;
use crate::runtime::memory::MIB;
use crate::runtime::output::Output;
use crate::runtime::pipeline::Pipeline;
use crate::runtime::report::{Outcome, Plan, fields};
use crate::seqio::{ChunkOptions, Input, ReadAhead};
use crate::{Error, Result};
use copies::CopySpectrum;
use quality::Judge;
use serde_json::json;
use std::io::Write;
use std::path::{Path, PathBuf};
use stretches::{STRETCH_BASES, Stretches};
use walk::Walk;

/// A thread's splitter and probes, and for each base of a stretch its letter, its count and its share of the backlog.
const THREAD_BYTES: u64 = 3 * MIB + GROUPED_BYTES as u64 + 24 * STRETCH_BASES as u64;
/// The least that is left for a decoder and a long record.
const LEAST_READING_BYTES: u64 = 16 * MIB;
/// A record is held as it was read, with its lines joined, and while it is cut into stretches.
const RECORD_COPIES: u64 = 3;

/// The job of `obi-qv`.
pub struct Qv {
    /// The index of the reads.
    pub index: PartitionSet,
    /// The files of the assembly.
    pub inputs: Vec<Input>,
    /// A k-mer is supported if the reads have it this many times.
    pub min_count: u8,
    /// The count from which a k-mer of the reads belongs to the genome. `None` takes the valley of their spectrum.
    pub solid_count: Option<u64>,
    /// Where the table goes, if not to standard output.
    pub table: Option<PathBuf>,
    /// Where the unsupported stretches go, if they are wanted.
    pub bed: Option<PathBuf>,
    /// Where the copy-number spectrum goes, if it is wanted.
    pub spectrum: Option<PathBuf>,
}

impl Qv {
    /// Refuses an index that cannot give what was asked for.
    pub fn checked(self) -> Result<Self> {
        ledger::expect_exact_answers(&self.index)?;
        let needs_counts = self.min_count > 1 || self.solid_count.is_some_and(|count| count > 1);
        if !self.index.params.layout.counts && (needs_counts || self.spectrum.is_some()) {
            let cause = "this index has no counts, which --min-count, --solid-count and --spectrum need";
            return Err(Error::failure(cause).with_cure("build it without --no-counts").at(&self.index.name));
        }
        Ok(self)
    }

    /// A byte for each k-mer of the reads.
    fn counter_bytes(&self) -> u64 {
        self.index.kmers() + ledger::bytes(&self.index)
    }

    /// What a record takes that is as long as the largest file. That of a pipe or a compressed file may be longer.
    fn record_bytes(&self) -> u64 {
        RECORD_COPIES * self.inputs.iter().filter_map(Input::size).max().unwrap_or(0)
    }

    /// What `threads` leave for reading.
    fn reading_bytes(&self, threads: usize, resources: &Resources) -> u64 {
        resources.spare().saturating_sub(self.counter_bytes() + threads as u64 * THREAD_BYTES)
    }

    /// This comes out of the decoder's quarter of what is left for reading.
    fn read_ahead_bytes(&self, threads: usize, resources: &Resources) -> u64 {
        ReadAhead::planned_bytes(&self.inputs, threads, self.reading_bytes(threads, resources) / 16)
    }

    /// The assembly, and the errands with which it is decompressed.
    fn stretches(&self, plan: Plan, resources: &Resources) -> (Stretches<'_>, ReadAhead) {
        let reading_bytes = self.reading_bytes(plan.threads, resources);
        let read_ahead_bytes = self.read_ahead_bytes(plan.threads, resources);
        let read_ahead = ReadAhead::new(plan.threads, read_ahead_bytes);
        let options = ChunkOptions {
            chunk_bytes: STRETCH_BASES,
            record_limit: (reading_bytes * 3 / 4 / RECORD_COPIES) as usize,
            window_limit: reading_bytes / 4 - read_ahead_bytes,
            progress: resources.progress("qv", Input::total_size(&self.inputs)),
            read_ahead: read_ahead.clone(),
        };
        (Stretches::new(&self.inputs, self.index.params.scheme.k() as usize, options), read_ahead)
    }
}

impl Job for Qv {
    fn inputs(&self) -> Vec<&Path> {
        self.inputs.iter().filter_map(Input::path).chain(self.index.paths()).collect()
    }

    fn outputs(&self) -> Vec<PathBuf> {
        let table = self.table.clone().unwrap_or_else(|| "-".into());
        [table].into_iter().chain(self.bed.clone()).chain(self.spectrum.clone()).collect()
    }

    /// Threads take up to half of what the counters leave, and the rest is for reading.
    fn plan(&self, resources: &Resources) -> Result<Plan> {
        let left_bytes = resources.spare().saturating_sub(self.counter_bytes());
        let threads = resources.threads.min((left_bytes / 2 / THREAD_BYTES) as usize).max(1);
        let working_bytes = self.counter_bytes() + threads as u64 * THREAD_BYTES;
        let wanted_bytes = self.record_bytes() + self.read_ahead_bytes(threads, resources);
        let reading_bytes = wanted_bytes.min(self.reading_bytes(threads, resources));
        let least_bytes = self.counter_bytes() + THREAD_BYTES + LEAST_READING_BYTES;
        let plan = Plan::new(threads, working_bytes + reading_bytes, least_bytes);
        Ok(Plan { mapped_bytes: self.index.bytes(), ..plan })
    }

    fn run(&self, resources: &Resources) -> Result<Outcome> {
        let plan = resources.admit(self.plan(resources)?)?;
        let create = |path: &Option<PathBuf>| path.as_deref().map(|path| Output::create(Some(path))).transpose();
        let mut table = Output::create(self.table.as_deref())?;
        let mut bed = create(&self.bed)?;
        let mut spectrum_file = create(&self.spectrum)?;
        if self.index.samples.len() > 1 {
            resources.warn(format_args!("{} has several samples, whose counts are added up", self.index.name));
        }

        let params = &self.index.params;
        let judge = Judge::new(params, self.min_count);
        let copies = Ledger::new(&self.index);
        let (mut stretches, read_ahead) = self.stretches(plan, resources);
        writeln!(table, "{TABLE_HEADER}")?;
        let mut walk = Walk::new(judge, &mut table, bed.as_mut());
        Pipeline { threads: plan.threads, backlog: (plan.threads * STRETCH_BASES) as u64 }.run_with(
            read_ahead.errands(),
            || stretches.next(),
            || (Scanner::new(&self.index), Vec::new()),
            |(scanner, counts), stretch, emit| emit(stretch.look_up(scanner, counts, &copies)?),
            |stretch| walk.take(stretch),
        )?;
        let walked = walk.finish()?;
        if walked.counts.kmers() == 0 {
            let cause = format!("the assembly has no {}-mers, so it has no quality", params.scheme.k());
            return Err(Error::failure(cause).with_cure("check that these are the right files"));
        }

        let spectrum =
            CopySpectrum::gather(&copies, plan.threads, resources.progress("spectrum", Some(self.index.kmers())))?;
        let completeness = spectrum.completeness(self.solid_count, params);
        let mut quality = judge.quality(&walked.counts);
        quality.notes.extend(completeness.as_ref().err().cloned());
        quality.notes.iter().for_each(|note| resources.warn(note));
        let completeness = completeness.ok();
        quality.write_row(b"total", completeness.map(|found| found.percent()), &mut table)?;
        if let Some(file) = &mut spectrum_file {
            spectrum.write(file)?;
        }
        Output::commit_all([table].into_iter().chain(bed).chain(spectrum_file))?;

        let mut output = fields(json!({ "unsupported_kmers": quality.unsupported, "qv": quality.qv() }));
        output.extend(fields(completeness));
        output.extend(fields(
            json!({ "completeness": completeness.map(|found| found.percent()), "notes": quality.notes }),
        ));
        let input = fields(json!({ "sequences": walked.sequences, "kmers": quality.kmers }));
        Ok(Outcome { parameters: params.describe(Phase::Mphf), input, output, plan, ..Outcome::default() })
    }
}
