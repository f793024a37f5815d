//! Fits each sample's profile for the skim distance, and says which samples and pairs cannot be trusted.

use super::spectra::Spectra;
use super::sums::{Sum, Sums};
use crate::runtime::Resources;
use crate::runtime::pipeline::Pipeline;
use crate::stats::profile::{Survey, Verdict};
use crate::stats::skim::{Shared, Skim, SkimDistance};
use crate::{Error, Result};
use std::collections::BTreeMap;
use std::io::Write;
use std::sync::OnceLock;

/// A distance is in doubt if it may be off by more than this share of itself.
const MOST_ERROR: f64 = 0.1;
/// Related genomes differ in size by up to this factor, and the fits by this many standard errors more.
const USUAL_SIZE_FACTOR: f64 = 1.25;
const SIZE_STANDARD_ERRORS: f64 = 2.5;
/// A warning names this many samples or pairs.
const NAMED: usize = 3;

const NOISE: &str = "chance alone may change the distance by over a tenth, as the samples are too alike or too far apart \
    for their coverage";
const ORGANELLE: &str = "an organelle at high depth cannot be allowed for well enough, and may change the distance by \
    over a tenth; remove its reads";
const SIZES: &str = "the genomes seem to differ much in size, which adds to the distance; a sample may be contaminated, \
    have duplicated reads, or be reads that were taken for an assembly";

/// The first few of some samples or pairs, for a warning.
#[derive(Default)]
pub struct Mentions {
    first: Vec<String>,
    count: u64,
}

impl Mentions {
    /// Notes one more, whose name is worked out only if it will be shown.
    pub fn add(&mut self, name: impl FnOnce() -> String) {
        self.count += 1;
        self.first.extend((self.first.len() < NAMED).then(name));
    }

    /// Their names, unless there are none.
    pub fn list(&self) -> Option<String> {
        let more = self.count - self.first.len() as u64;
        let rest = if more > 0 { format!(" and {more} more") } else { String::new() };
        (self.count > 0).then(|| self.first.join(", ") + &rest)
    }
}

/// What is kept of a sample's profile.
struct Fitted {
    skim: Skim,
    is_reads: bool,
    size_error: f64,
    /// Its cells in the table of profiles, between its kind and its doubts.
    figures: String,
    doubt: Option<String>,
}

impl Fitted {
    fn new(verdict: &Verdict, kmers: u64) -> Self {
        let Verdict::Reads(profile) = verdict else {
            let doubt = matches!(verdict, Verdict::Unfit(_)).then(|| verdict.reason());
            let figures = format!("NA\t{kmers}\tNA");
            return Self { skim: Skim::of_assembly(kmers), is_reads: false, size_error: 0.0, figures, doubt };
        };
        let error_rate = profile.error_rate.map_or("NA".to_owned(), |rate| format!("{rate:.5}"));
        Self {
            skim: Skim::of_reads(profile),
            is_reads: true,
            size_error: profile.size_error,
            figures: format!("{:.3}\t{:.0}\t{error_rate}", profile.coverage, profile.genome_size),
            doubt: profile.doubts_distances().then(|| verdict.reason()),
        }
    }
}

/// The profiles of all samples.
pub struct Skims {
    samples: Vec<Fitted>,
    k: u32,
}

/// For each reason, the pairs that it puts in doubt.
#[derive(Default)]
pub struct PairDoubts(BTreeMap<&'static str, Mentions>);

impl PairDoubts {
    /// Gives one warning per reason.
    pub fn warn(&self, resources: &Resources) {
        for (reason, pairs) in &self.0 {
            resources.warn(format_args!("for {}: {reason}", pairs.list().unwrap_or_default()));
        }
    }
}

impl Skims {
    /// The memory that a sample's profile takes.
    pub const SAMPLE_BYTES: u64 = 4 << 10;

    /// Marks the samples that the user has named as assemblies.
    pub fn named_assemblies(names: &[String], lists: &[String]) -> Result<Vec<bool>> {
        let mut is_assembly = vec![false; names.len()];
        let place = |name: &str| names.iter().position(|known| known == name);
        // A name may have a comma of its own.
        let split = |list: &'_ String| -> Vec<String> {
            if place(list).is_some() { vec![list.clone()] } else { list.split(',').map(str::to_owned).collect() }
        };
        for name in lists.iter().flat_map(split) {
            let unknown = || Error::usage(format!("--assemblies names {name:?}, which is not among the samples"));
            is_assembly[place(&name).ok_or_else(unknown)?] = true;
        }
        Ok(is_assembly)
    }

    /// Fits every sample that is not marked as an assembly.
    pub fn fit(spectra: &Spectra, sums: &Sums, is_assembly: &[bool], k: u32, threads: usize) -> Result<Self> {
        let fitted: Vec<_> = (0..sums.samples()).map(|_| OnceLock::new()).collect();
        let mut samples = 0..sums.samples();
        let fit = |(): &mut (), sample: u32, _: &mut dyn FnMut(Vec<u8>) -> Result<()>| {
            let kmers = sums.get(Sum::Kmers, sample, sample);
            let spectrum = spectra.whole(sample, kmers);
            let verdict =
                if is_assembly[sample as usize] { Verdict::Assembly } else { Survey::exact(&spectrum, k).verdict() };
            fitted[sample as usize].get_or_init(|| Fitted::new(&verdict, kmers));
            Ok(())
        };
        Pipeline { threads, backlog: 1 << 20 }.run(|| Ok(samples.next()), || (), fit, |_| Ok(()))?;
        Ok(Self { samples: fitted.into_iter().filter_map(OnceLock::into_inner).collect(), k })
    }

    /// The distance between two samples, which is the same both ways to the last bit.
    pub fn between(&self, sums: &Sums, a: u32, b: u32) -> SkimDistance {
        let [first, second] = [a.min(b), a.max(b)].map(|sample| &self.samples[sample as usize].skim);
        let shared = Shared { kmers: sums.get(Sum::Kmers, a, b), surplus: sums.get(Sum::Surplus, a, b) };
        first.distance(second, shared, self.k)
    }

    /// Says which samples were taken for assemblies without being named so, and which profiles are in doubt.
    pub fn tell(&self, names: &[String], is_assembly: &[bool], resources: &Resources) {
        let mut assemblies = Mentions::default();
        let mut by_doubt = BTreeMap::<_, Mentions>::new();
        for ((sample, name), &is_named) in self.samples.iter().zip(names).zip(is_assembly) {
            if !sample.is_reads && !is_named {
                assemblies.add(|| format!("{name:?}"));
            }
            sample.doubt.iter().for_each(|doubt| by_doubt.entry(doubt).or_default().add(|| format!("{name:?}")));
        }
        if let Some(names) = assemblies.list() {
            resources.tell(format_args!(
                "taken for assemblies, and so not corrected: {names}; reads below about 0.2× and very noisy reads look \
                 the same, and their distances are then too large"
            ));
        }
        for (doubt, samples) in by_doubt {
            resources
                .warn(format_args!("the distances of {} are in doubt: {doubt}", samples.list().unwrap_or_default()));
        }
    }

    /// Notes the doubts about those pairs of the sums' band that are at most `max_distance` apart.
    pub fn judge_pairs(&self, sums: &Sums, names: &[String], max_distance: f64, doubts: &mut PairDoubts) {
        for a in sums.band.clone() {
            for b in sums.row(Sum::Kmers, a).others() {
                let SkimDistance { distance, standard_error, organelle_error, .. } = self.between(sums, a, b);
                let [first, second] = [a, b].map(|sample| &self.samples[sample as usize]);
                let log_size_ratio = libm::log(first.skim.kmers() / second.skim.kmers()).abs();
                let usual_log_ratio =
                    libm::log(USUAL_SIZE_FACTOR) + SIZE_STANDARD_ERRORS * first.size_error.hypot(second.size_error);
                // The k-mers that only the larger genome has count as differences.
                let size_error =
                    if log_size_ratio > usual_log_ratio { log_size_ratio / f64::from(2 * self.k) } else { 0.0 };
                let noise = if first.is_reads || second.is_reads { standard_error } else { 0.0 };
                for (error, reason) in [(noise, NOISE), (organelle_error, ORGANELLE), (size_error, SIZES)] {
                    if distance <= max_distance && error > MOST_ERROR * distance {
                        let pair = || format!("{:?} with {:?}", names[a as usize], names[b as usize]);
                        doubts.0.entry(reason).or_default().add(pair);
                    }
                }
            }
        }
    }

    /// Writes a table of what was assumed of each sample.
    pub fn write(&self, names: &[String], out: &mut dyn Write) -> Result<()> {
        writeln!(out, "sample\tkind\tcoverage\tgenome_size\terror_rate\tdoubts")?;
        for (sample, name) in self.samples.iter().zip(names) {
            let kind = if sample.is_reads { "reads" } else { "assembly" };
            writeln!(out, "{name}\t{kind}\t{}\t{}", sample.figures, sample.doubt.as_deref().unwrap_or("none"))?;
        }
        Ok(())
    }
}

/// Warns of the samples that look like reads, whose Mash distances are too large.
pub fn warn_of_reads(spectra: &Spectra, sums: &Sums, names: &[String], is_assembly: &[bool], resources: &Resources) {
    let mut reads = Mentions::default();
    for (sample, name) in (0..).zip(names).filter(|&(sample, _)| !is_assembly[sample as usize]) {
        if spectra.whole(sample, sums.get(Sum::Kmers, sample, sample)).looks_like_reads() {
            reads.add(|| format!("{name:?}"));
        }
    }
    if let Some(names) = reads.list() {
        resources.warn(format_args!(
            "these samples look like reads: {names}; sequencing errors and gaps in coverage make their mash distances \
             too large, so use --metric skim"
        ));
    }
}
