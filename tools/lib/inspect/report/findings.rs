//! Puts what the files say together, sample by sample.

use super::distances::Distances;
use super::files::{self, Files, Kind};
use super::indexes::{self, IndexFacts};
use super::label::Label;
use super::pangenome::{self, IndexPangenome};
use super::primers::Primers;
use super::results::{self, Results};
use super::runs::Run;
use super::tree::GivenTree;
use crate::format::source::Source;
use crate::runtime::Resources;
use crate::runtime::memory::{KIB, MIB};
use crate::runtime::report::Plan;
use crate::stats::profile::{Ploidy, Profile, Survey, USUAL_K, Verdict};
use crate::stats::spectrum::Spectrum;
use crate::stats::valley::Valley;
use crate::{Error, Result};
use std::collections::{BTreeMap, HashMap};

/// Buffers for reading and writing, and the plot at hand.
const FIXED_BYTES: u64 = 2 * MIB;
/// A sample's spectrum, whose array alone takes up to 32 KiB, and its figures.
const SAMPLE_BYTES: u64 = 40 * KIB;
/// A distance, and its share of the copy that clustering works on and of the picture.
const DISTANCE_BYTES: u64 = 16;

/// Where a sample's spectrum came from, the least trusted first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Origin {
    /// An index with count bounds, which has lost the k-mers outside them.
    BoundedIndex,
    Estimate,
    Index,
    /// The sum of this many partitions' spectra.
    Partitions(usize),
    File,
}

/// The most trusted spectrum of a sample, and what it shows.
pub struct SampleSpectrum {
    pub spectrum: Spectrum,
    pub origin: Origin,
    pub valley: Valley,
    /// The fit, which is made once the sample's k and its best spectrum are known.
    pub verdict: Option<Verdict>,
}

/// All that the files say of one sample.
#[derive(Default)]
pub struct Sample {
    pub k: Option<u32>,
    /// The place among the indexes of the one that holds this sample alone.
    pub index: Option<usize>,
    /// Its k-mers in an index.
    pub indexed: Option<u64>,
    /// The threshold of its index.
    pub min_count: Option<u64>,
    /// The threshold that `obi-estimate` proposed.
    pub suggested: Option<u64>,
    pub counted: Option<SampleSpectrum>,
}

impl Sample {
    fn origin(&self) -> Option<Origin> {
        self.counted.as_ref().map(|counted| counted.origin)
    }

    fn offer(&mut self, spectrum: Spectrum, origin: Origin) {
        if self.origin() < Some(origin) {
            self.counted = Some(SampleSpectrum { valley: spectrum.valley(), spectrum, origin, verdict: None });
        }
    }

    /// The spectrum of all its k-mers, before any count bound.
    pub fn unbounded(&self) -> Option<&Spectrum> {
        self.counted.as_ref().filter(|counted| counted.origin != Origin::BoundedIndex).map(|counted| &counted.spectrum)
    }

    /// Fits its spectrum, unless that is done. An estimate knows more than its rows, and so gives the same figures.
    fn fit(&mut self, estimate: Option<&files::StoredEstimate>) {
        let Some(counted) = self.counted.as_mut().filter(|counted| counted.verdict.is_none()) else { return };
        let mut survey = Survey::exact(&counted.spectrum, self.k.unwrap_or(USUAL_K));
        if let Some(estimate) = estimate {
            survey.total = estimate.total.unwrap_or(survey.total);
            survey.sampling = estimate.sampling.unwrap_or(1);
            let ploidy = estimate.ploidy.filter(|_| estimate.fit.as_deref() == Some("good"));
            survey.ploidy = ploidy.map(|sets| if sets == 1 { Ploidy::Haploid } else { Ploidy::Diploid });
        }
        counted.verdict = Some(survey.verdict());
    }

    /// Its genome's profile, which may be in doubt.
    pub fn profile(&self) -> Option<&Profile> {
        self.counted.as_ref()?.verdict.as_ref()?.profile()
    }

    /// The same, unless it is that of a skim and in doubt. Tables have no room for the reason.
    pub fn tabled_profile(&self) -> Option<&Profile> {
        self.profile().filter(|profile| profile.has_peak || profile.doubts.is_empty())
    }

    /// The mean count of a k-mer that occurs once in the genome.
    pub fn coverage(&self) -> Option<f64> {
        let Some(_) = self.profile() else { return self.counted.as_ref()?.valley.coverage };
        self.tabled_profile().map(|profile| profile.coverage)
    }

    /// In bases.
    pub fn genome_size(&self) -> Option<u64> {
        let Some(_) = self.profile() else { return self.counted.as_ref()?.valley.genome_size };
        self.tabled_profile().map(|profile| profile.genome_size.round() as u64)
    }
}

/// All that a report shows.
#[derive(Default)]
pub struct Findings {
    pub samples: BTreeMap<String, Sample>,
    pub indexes: Vec<IndexFacts>,
    pub results: Results,
    /// The summaries of `obi-pcr`.
    pub primers: Vec<Primers>,
    pub runs: Vec<Run>,
    pub distances: Vec<Distances>,
    pub trees: Vec<GivenTree>,
    pub pangenomes: Vec<IndexPangenome>,
    /// What a reader should know before trusting the figures.
    pub warnings: Vec<String>,
    /// The sample that each name stands for: its own, and the stem of its index.
    aliases: HashMap<String, String>,
}

impl Findings {
    /// The memory that [`Findings::gather`] and the page take.
    pub fn plan(files: &Files, resources: &Resources) -> Result<Plan> {
        let indexes = IndexFacts::survey(files, resources)?;
        let mut sides: Vec<u64> = files.of(Kind::Distances).map(Distances::side).collect::<Result<_>>()?;
        if sides.is_empty() {
            sides.extend(indexes.iter().map(|index| index.samples.len() as u64));
        }
        let mut samples: Vec<_> = indexes.iter().flat_map(|index| index.samples.clone()).collect();
        let spectra = || files.of(Kind::Spectrum).chain(files.of(Kind::Estimate));
        samples.extend(spectra().map(|source| Label::of(source).stem().to_owned()));
        samples.sort_unstable();
        samples.dedup();
        // One shard and one file of a spectrum are unpacked at a time, to a few times their size.
        let shard_bytes = 4 * indexes.iter().map(|index| index.shard_bytes).max().unwrap_or(0);
        let spectrum_bytes = 3 * spectra().filter_map(Source::size).max().unwrap_or(0);
        let sample_bytes = SAMPLE_BYTES * samples.len() as u64;
        let path_bytes =
            KIB * files.paths().len() as u64 + results::TABLE_BYTES * files.of(Kind::Results).count() as u64;
        let distance_bytes = sides.iter().map(|side| DISTANCE_BYTES * side * side).sum::<u64>();
        let tree_bytes = GivenTree::BYTES_PER_BYTE * files.of(Kind::Tree).filter_map(Source::size).sum::<u64>();
        let primer_bytes = Primers::BYTES_PER_BYTE * files.of(Kind::Primers).filter_map(Source::size).sum::<u64>();
        let reading_bytes = files.decoder_bytes()? + shard_bytes + spectrum_bytes;
        let bytes =
            FIXED_BYTES + reading_bytes + sample_bytes + path_bytes + distance_bytes + tree_bytes + primer_bytes;
        Ok(Plan::new(1, bytes, bytes))
    }

    /// Reads all the files.
    pub fn gather(files: &Files, resources: &Resources) -> Result<Self> {
        let mut findings = Self { indexes: IndexFacts::survey(files, resources)?, ..Self::default() };
        findings.name_samples()?;
        findings.add_spectra(files)?;
        for source in files.of(Kind::Estimate) {
            let estimate = files::estimate(source)?;
            let name = findings.adopt(&Label::of(source));
            let sample = findings.samples.entry(name).or_default();
            if sample.k.is_none() || estimate.k.is_none() || sample.k == estimate.k {
                sample.k = sample.k.or(estimate.k);
                sample.suggested = estimate.min_count;
                sample.offer(estimate.spectrum.iter().copied().collect(), Origin::Estimate);
                if sample.origin() == Some(Origin::Estimate) {
                    sample.fit(Some(&estimate));
                }
            } else {
                findings.warnings.push(format!("{source} is left out, as its k is not that of its sample's index"));
            }
        }
        findings.primers = files.of(Kind::Primers).map(Primers::read).collect::<Result<_>>()?;
        for source in files.of(Kind::Results) {
            findings.results.add(source, files::text(source)?, &findings.aliases)?;
        }
        for source in files.of(Kind::Run) {
            let label = Label::of(source);
            findings.runs.push(Run {
                sample: findings.owner(&label).cloned(),
                file: label.name,
                ..files::run(source)?
            });
        }
        for source in files.of(Kind::Distances) {
            findings.distances.push(Distances::read(source, &mut findings.warnings)?);
        }
        findings.trees = files.of(Kind::Tree).map(GivenTree::read).collect::<Result<_>>()?;
        findings.read_indexes(resources)?;
        findings.samples.values_mut().for_each(|sample| sample.fit(None));
        findings.warnings.iter().for_each(|warning| resources.warn(warning));
        Ok(findings)
    }

    fn name_samples(&mut self) -> Result<()> {
        for (place, index) in self.indexes.iter().enumerate() {
            for name in &index.samples {
                self.aliases.insert(name.clone(), name.clone());
                let sample = self.samples.entry(name.clone()).or_default();
                sample.k.get_or_insert(index.params.scheme.k());
                if index.samples.len() > 1 {
                    continue;
                }
                if let Some(other) = sample.index.replace(place) {
                    return Err(Error::failure(format!(
                        "the indexes {} and {} both hold a sample named {name:?}; give one of them, or build them \
                         with different --sample names",
                        self.indexes[other].stem, index.stem
                    )));
                }
                sample.k = Some(index.params.scheme.k());
                sample.indexed = Some(index.kmers());
                sample.min_count = Some(index.params.min_count);
                self.aliases.entry(index.stem.clone()).or_insert_with(|| name.clone());
            }
        }
        Ok(())
    }

    fn owner(&self, label: &Label) -> Option<&String> {
        label.starts().find_map(|start| self.aliases.get(start))
    }

    /// The indexed sample that a file belongs to, or else one of the file's own name.
    fn adopt(&mut self, label: &Label) -> String {
        let indexed = self.owner(label).filter(|name| self.indexes.iter().any(|index| index.samples.contains(name)));
        let name = indexed.cloned().unwrap_or_else(|| label.stem().to_owned());
        self.aliases.insert(name.clone(), name.clone());
        name
    }

    fn add_spectra(&mut self, files: &Files) -> Result<()> {
        let mut sums = BTreeMap::<_, (Spectrum, usize)>::new();
        for source in files.of(Kind::Spectrum) {
            let label = Label::of(source);
            let (sum, parts) = sums.entry((self.adopt(&label), label.is_partition())).or_default();
            sum.merge(&files::spectrum(source, &mut self.warnings)?);
            *parts += 1;
        }
        for ((name, of_partitions), (sum, parts)) in sums {
            let sample = self.samples.entry(name.clone()).or_default();
            sample.offer(sum, if of_partitions { Origin::Partitions(parts) } else { Origin::File });
            let expected = sample.index.map_or(parts, |place| self.indexes[place].partitions.len());
            if sample.origin() == Some(Origin::Partitions(parts)) && parts != expected {
                self.warnings.push(format!("{name} has {expected} partitions, but the spectra of {parts} were given"));
            }
        }
        Ok(())
    }

    /// Takes from the indexes themselves what no other file gave. Those of one sample come first, as they know its
    /// count bounds.
    fn read_indexes(&mut self, resources: &Resources) -> Result<()> {
        let mut indexes: Vec<_> = self.indexes.iter().collect();
        indexes.sort_by_key(|index| index.samples.len() > 1);
        let one_thread = Resources { threads: 1, ..resources.clone() };
        let has_table = !self.distances.is_empty();
        for index in indexes {
            let set = index.open(resources)?;
            let params = index.params;
            let lone = index.samples.len() == 1;
            let whole = lone && (params.min_count, params.max_count) == (1, u64::MAX);
            let origin = if whole { Origin::Index } else { Origin::BoundedIndex };
            let wants =
                |sample: &Sample| sample.indexed.is_none() || (params.layout.counts && sample.origin() < Some(origin));
            if index.samples.iter().any(|name| wants(&self.samples[name])) {
                for (name, spectrum) in index.samples.iter().zip(indexes::spectra(&set)?) {
                    let sample = self.samples.entry(name.clone()).or_default();
                    sample.indexed.get_or_insert(spectrum.distinct());
                    if params.layout.counts {
                        sample.offer(spectrum, origin);
                    }
                }
            }
            if index.samples.len() >= pangenome::LEAST_SAMPLES {
                self.pangenomes.push(IndexPangenome::of_index(&set, &index.stem)?);
            }
            if !lone && !has_table {
                self.distances.push(Distances::of_index(&set, &index.stem, &one_thread)?);
            }
        }
        Ok(())
    }
}
