//! `obi-pcr`: the flags of an in-silico PCR, which [`obi::search::pcr`] runs.

use obi::cli::{self, RunFlags, SequenceFlags};
use obi::exchange::primers;
use obi::format::Phase;
use obi::format::source::Source;
use obi::runtime::Resources;
use obi::search::pcr::{AmpliconFormat, Library, Mismatches, Pcr, PcrOptions, Primer, PrimerPair};
use obi::{Error, Result};
use std::path::PathBuf;
use std::process::ExitCode;

/// Find what a pair of primers amplifies in a library of sequences
#[derive(clap::Parser)]
#[command(name = "obi-pcr", version, after_help = EXAMPLES)]
struct Args {
    #[command(flatten)]
    sequences: SequenceFlags,
    /// Search this index of obi-fmindex, and no sequence files
    #[arg(short, long, value_name = "FILE", conflicts_with_all = ["sequences", "inputs_from", "keep_descriptions"])]
    index: Option<PathBuf>,
    /// The forward primer, from 5' to 3'. It may have IUPAC codes, and I for inosine
    #[arg(long, value_name = "SEQ", value_parser = Primer::parse, required_unless_present = "primers")]
    forward: Option<Primer>,
    /// The reverse primer, also from 5' to 3', as you would order it
    #[arg(long, value_name = "SEQ", value_parser = Primer::parse, required_unless_present = "primers")]
    reverse: Option<Primer>,
    /// A table of pairs, with the columns name, forward and reverse
    #[arg(long, value_name = "FILE", conflicts_with_all = ["forward", "reverse"])]
    primers: Option<PathBuf>,
    /// Allow this many mismatches in each primer. Two numbers, as in 2,1, are for the forward and the reverse primer
    #[arg(long, value_name = "N", default_value = "0", value_parser = Mismatches::parse)]
    mismatches: Mismatches,
    /// Allow no mismatch in the last N bases of a primer
    #[arg(long, value_name = "N", default_value_t = 0)]
    exact_3prime: usize,
    /// Leave out amplicons with fewer than N bases between the primers
    #[arg(long, value_name = "N", default_value_t = 0)]
    min_length: u64,
    /// Leave out amplicons with more than N bases between the primers [default: no limit]
    #[arg(long, value_name = "N")]
    max_length: Option<u64>,
    /// Take every record for a circle, so that amplicons and primers may cross its origin
    #[arg(long)]
    circular: bool,
    /// Also list the longer products that reach past a nearer site, where the same primer binds at least as well
    #[arg(long)]
    all_pairs: bool,
    /// Include the sites of the primers in each amplicon and in its place
    #[arg(long)]
    keep_primers: bool,
    /// Add the rest of each record's header, which often names the species
    #[arg(long)]
    keep_descriptions: bool,
    /// How to write the amplicons
    #[arg(long, value_enum, default_value = "fasta")]
    format: AmpliconFormat,
    /// Write the amplicons to this file [default: standard output]
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Write how well each pair covers the records and tells them apart to this file, as JSON for obi-report
    #[arg(long, value_name = "FILE")]
    summary: Option<PathBuf>,
    #[command(flatten)]
    run: RunFlags,
}

const EXAMPLES: &str = "\
Examples:
  obi-pcr genome.fa --forward GTGYCAGCMGCCGCGGTAA --reverse GGACTACNVGGGTWTCTAAT > v4.fa
  obi-pcr library.fa.gz --primers pairs.csv --mismatches 2 --max-length 1000 --summary pairs.pcr.json > amplicons.fa
  obi-pcr -i genome.fmi --primers pairs.csv --mismatches 3 --exact-3prime 2 --format bed > products.bed";

fn main() -> ExitCode {
    cli::main(|args: Args| args.run.execute("obi-pcr", |resources| pcr(&args, resources)))
}

fn pcr(args: &Args, resources: &Resources) -> Result<Pcr> {
    let library = match &args.index {
        Some(path) if path.is_dir() => {
            return Err(Error::failure("this is a folder; name a .fmi file").at(path.display()));
        }
        Some(path) => Library::Index(Source::resolve(std::slice::from_ref(path), Some(Phase::Fm))?.remove(0)),
        None => Library::Sequences(args.sequences.inputs()?),
    };
    let pairs = match &args.primers {
        Some(path) => primers::read(path, resources)?,
        None => {
            let given = args.forward.clone().zip(args.reverse.clone());
            given.map(|(forward, reverse)| PrimerPair { name: None, forward, reverse }).into_iter().collect()
        }
    };
    let options = PcrOptions {
        mismatches: args.mismatches,
        exact_3prime: args.exact_3prime,
        min_length: args.min_length,
        max_length: args.max_length,
        circular: args.circular,
        all_pairs: args.all_pairs,
        keep_primers: args.keep_primers,
        keep_descriptions: args.keep_descriptions,
        format: args.format,
    };
    let primers_file = args.primers.clone();
    Pcr { library, pairs, primers_file, options, output: args.output.clone(), summary: args.summary.clone() }.checked()
}
