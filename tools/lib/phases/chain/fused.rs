//! The phases with no files between them. A bin goes through derep, count and compact while it is in one thread's
//! cache, and [`indexing`] takes it from there.

use super::indexing;
use super::settings::{Auto, IndexBuild};
use crate::Result;
use crate::engine::partitionwise::WAITING_SHARE;
use crate::format::block::Totals;
use crate::format::writer::Target;
use crate::format::{Block, Emit, Header, Params, Phase};
use crate::phases::count::{CountedBins, Counter, add_to_spectrum};
use crate::phases::derep::{self, Binned, Downstream, InputBins, Schedule, Sectioner};
use crate::phases::scatter;
use crate::runtime::report::{Outcome, Plan, fields};
use crate::runtime::{Resources, memory};
use crate::stats::spectrum::{Spectrum, partition_bits};

/// Runs the build into `target`. Returns the spectrum if the build asks for one.
pub fn run(
    build: &IndexBuild,
    target: &mut Target,
    outcome: &mut Outcome,
    resources: &Resources,
) -> Result<Option<Spectrum>> {
    let Scattered { mut binned, mut spectrum } = scatter(build, outcome, resources)?;
    let wants_spectrum = build.spectrum.is_some();
    // The spectrum takes a count of its own if the build stops before counting, or needs it before compacting.
    let stops_early = wants_spectrum && build.until < Phase::Count;
    let chooses_min_count = build.min_count == Auto::Auto && build.until >= Phase::Compact;
    if spectrum.is_none() && (stops_early || chooses_min_count) {
        spectrum = Some(outcome.stage("spectrum", || binned.spectrum(resources))?);
    }
    let compact = build.compact(|| Ok(spectrum.clone().unwrap_or_default()), resources)?;
    let scheme = binned.params.scheme;
    let dataset = binned.dataset;
    let until = build.until;
    let params = if until >= Phase::Compact { compact.applied_to(binned.params) } else { binned.params };
    let header = Header { phase: until.min(Phase::Compact), params, partition: None };
    let tallies_spectrum = wants_spectrum && spectrum.is_none();
    // What follows counting, on the thread that counted. Each thread has its own part of the spectrum.
    let finish = |part: &mut Spectrum, block: Block, emit: &mut Emit<'_>| {
        if tallies_spectrum {
            add_to_spectrum(&block, scheme, part)?;
        }
        if until == Phase::Count { emit(block) } else { compact.block(block, scheme)?.map_or(Ok(()), emit) }
    };
    binned.bins.release_as_read();
    let CountedBins { states: parts, plan } = match until {
        Phase::Scatter => {
            outcome
                .stage("write", || scatter::write_bins(binned.bins.records(), &params, dataset, target, resources))?;
            CountedBins::default()
        }
        Phase::Derep => {
            let plan = outcome.stage("derep", || binned.write(&mut |item| target.put(item), resources))?;
            CountedBins { states: Vec::new(), plan }
        }
        Phase::Count | Phase::Compact => outcome.stage("derep, count, compact", || {
            let mut sink = |item| target.put(item);
            let mut sections = Sectioner::new(header, &binned.partitions, dataset, &mut sink);
            let done = binned.count(0, Spectrum::default, finish, |block| sections.push(block), resources)?;
            sections.finish().map(|()| done)
        })?,
        _ => indexing::run(build, binned, header, &finish, &mut |item| target.put(item), outcome, resources)?,
    };
    outcome.plan = outcome.plan.then(plan);
    Ok(spectrum.or_else(|| Some(parts.iter().flat_map(Spectrum::iter).collect())))
}

/// The whole input, once it is scattered.
pub struct Scattered {
    /// Its records, with p settled.
    pub binned: Binned,
    /// Its spectrum, if choosing p took one.
    pub spectrum: Option<Spectrum>,
}

/// Scatters into bins and settles p.
pub fn scatter(build: &IndexBuild, outcome: &mut Outcome, resources: &Resources) -> Result<Scattered> {
    let spool_bytes = derep::spool_bytes(resources);
    let writes_records = build.until == Phase::Scatter || build.keep.is_some();
    let make_bins = if writes_records { InputBins::unmerged } else { InputBins::new };
    let bins = make_bins(build.params.scheme, resources);
    let sink = |bin, label, records: &[u8]| bins.push(bin, label, records);
    let feeding = resources.less(spool_bytes);
    // Each load becomes a block of an .skm file, so those are kept long.
    let fed = outcome.stage("scatter", || {
        if writes_records {
            build.feed.feed(&build.params, &sink, &feeding)
        } else {
            build.feed.feed_memory(&build.params, &sink, &feeding)
        }
    })?;
    fed.warn_if_empty(&build.params, resources);
    memory::release_freed();
    outcome.input = fields(fed);
    outcome.plan = build.scatter_plan(Some(bins.census().iter().map(|bin| bin.payload_bytes).sum()), resources);
    let partitions = (0..1 << build.params.partition_bits).collect();
    let mut binned = Binned { bins, params: build.params, dataset: fed.dataset, partitions };
    if !build.auto_partitions {
        return Ok(Scattered { binned, spectrum: None });
    }
    let spectrum = outcome.stage("spectrum", || binned.spectrum(resources))?;
    binned.repartition(partition_bits(spectrum.distinct()).into())?;
    resources.tell(format_args!(
        "-p auto chose {} for {} distinct k-mers",
        binned.params.partition_bits,
        spectrum.distinct()
    ));
    Ok(Scattered { binned, spectrum: Some(spectrum) })
}

/// What counting takes at the least, whatever the input.
pub fn least_plan(params: &Params, resources: &Resources) -> Plan {
    // Any bin that outgrows the largest table needs as much as this one.
    let huge_bin = Totals { blocks: 1, records: 1 << 30, kmers: 1 << 30, payload_bytes: 1 << 34 };
    let downstream = Downstream {
        shared_bytes: resources.spare() / WAITING_SHARE,
        thread_bytes: Counter::most_bytes(params.scheme),
    };
    let least_budget_bytes = Schedule::new(&[huge_bin], params, downstream, resources).plan.least_budget_bytes;
    Plan { least_budget_bytes, ..Plan::default() }
}
