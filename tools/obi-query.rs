//! `obi-query`: its flags, and the query that they make.

use obi::cli::{self, RunFlags, SequenceFlags};
use obi::index::set::PartitionSet;
use obi::runtime::Resources;
use obi::search::query::{CHUNK_BYTES, Filter, Pairing, Query, ResultFormat, SampleBounds};
use obi::{Error, Result};
use std::path::PathBuf;
use std::process::ExitCode;

/// Look up the k-mers of sequences in an index, or filter reads by them
#[derive(clap::Parser)]
#[command(name = "obi-query", version, after_help = EXAMPLES)]
#[command(group = clap::ArgGroup::new("sorted").multiple(true))]
#[command(mut_arg("sequences", |arg| arg.help(SEQUENCES)))]
struct Args {
    /// The index, as a file or as a folder of its partitions
    #[arg(short, long, value_name = "INDEX", required = true)]
    index: Vec<PathBuf>,
    #[command(flatten)]
    sequences: SequenceFlags,
    /// Look up these k-mers in place of sequences
    #[arg(long, num_args = 1.., value_delimiter = ',', conflicts_with_all = ["sequences", "inputs_from", "paired", "interleaved"])]
    kmer: Vec<String>,
    /// How to print the results
    #[arg(long, default_value = "tsv")]
    format: ResultFormat,
    /// With --format jsonl, add the count at each position (0 for a miss, and null where there is no k-mer)
    #[arg(long)]
    detail: bool,
    /// For an index of many samples, list only the N that have the most hits [default: all that have any]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    top: Option<u32>,
    /// For an index of many samples, list only those that have at least this fraction of a sequence's k-mers
    #[arg(long, value_name = "F", default_value = "0")]
    min_sample_fraction: f64,
    /// Where to write the results [default: standard output, unless reads go there]
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Write the reads that match the index to this file, compressed or as BAM if its name says so. Give it twice to
    /// write one file per mate
    #[arg(long, value_name = "FILE", help_heading = "Read filtering", group = "sorted")]
    keep: Vec<PathBuf>,
    /// Write the reads that do not match to this file, in the same way as --keep
    #[arg(long, value_name = "FILE", help_heading = "Read filtering", group = "sorted")]
    discard: Vec<PathBuf>,
    /// A read matches only if at least this many of its k-mers are in the index
    #[arg(long, value_name = "N", default_value = "1", help_heading = "Read filtering", requires = "sorted")]
    min_hits: u64,
    /// A read matches only if at least this fraction of its k-mers are in the index
    #[arg(long, value_name = "F", default_value = "0", help_heading = "Read filtering", requires = "sorted")]
    min_fraction: f64,
    /// Take the input files two by two as mates. A pair matches if either mate does
    #[arg(long, help_heading = "Read filtering", group = "pairs")]
    paired: bool,
    /// Take each read and the next as mates. A pair matches if either mate does
    #[arg(long, help_heading = "Read filtering", group = "pairs")]
    interleaved: bool,
    /// Do not check that the names of mates fit each other
    #[arg(long, help_heading = "Read filtering", requires = "pairs")]
    no_name_check: bool,
    #[command(flatten)]
    run: RunFlags,
}

const SEQUENCES: &str = "FASTA, FASTQ, GenBank or BAM files, lists with one k-mer per line, or folders of them, \
    compressed or not [default: standard input]";

const EXAMPLES: &str = "\
Examples:
  obi-query -i genome.obi reads.fq.gz > hits.tsv
  obi-query -i genome.obi --kmer GATTACAGATTACAGATTACAGATTACAGAT
  obi-query -i genome.obi kmers.txt
  obi-query -i strains.obi reads.fq.gz --top 1
  obi-query -i strains.obi genes.fa --format matrix
  obi-query -i host.obi reads.bam --discard clean.bam --format none
  obi-query -i host.obi --paired r_1.fq.gz r_2.fq.gz --min-fraction 0.3 \\
    --discard clean_1.fq.gz --discard clean_2.fq.gz";

fn main() -> ExitCode {
    cli::main(|args: Args| args.run.execute("obi-query", |resources| query(&args, resources)))
}

fn query(args: &Args, resources: &Resources) -> Result<Query> {
    let pairing = match (args.paired, args.interleaved) {
        (true, _) => Pairing::Files,
        (_, true) => Pairing::Interleaved,
        _ => Pairing::Single,
    };
    let keep = args.keep.clone();
    let discard = args.discard.clone();
    let filter = Filter { keep, discard, min_hits: args.min_hits, min_fraction: args.min_fraction }.checked(pairing)?;
    if args.detail && args.format != ResultFormat::Jsonl {
        return Err(Error::usage("--detail needs --format jsonl"));
    }
    let has_results = args.format != ResultFormat::None;
    if !has_results && !filter.is_on() {
        return Err(Error::usage("--format none prints no results, so it needs --keep or --discard"));
    } else if !has_results && args.output.is_some() {
        return Err(Error::usage("--format none prints no results; leave out --output, or choose another format"));
    }
    if !(0.0..=1.0).contains(&args.min_sample_fraction) {
        return Err(Error::usage("--min-sample-fraction must be from 0 to 1"));
    }
    // Named before the index is read, in case one program writes both to pipes.
    let mut inputs = if args.kmer.is_empty() { args.sequences.inputs()? } else { Vec::new() };
    let index = PartitionSet::open(&args.index, true, &resources.tmp_dir)?;
    if !args.kmer.is_empty() {
        inputs.push(Query::kmers_as_input(&args.kmer, &index)?);
    }
    if args.paired && inputs.len() % 2 == 1 {
        return Err(Error::usage(
            "--paired needs an even number of files; if both mates are in one file, use --interleaved",
        ));
    }
    let prints_table = has_results && filter.files().all(|path| path != "-");
    let table = args.output.clone().or_else(|| prints_table.then(|| "-".into()));
    Ok(Query {
        index: index.into(),
        inputs,
        pairing,
        checks_names: !args.no_name_check,
        format: args.format,
        detail: args.detail,
        sample_bounds: SampleBounds { top: args.top.map(|top| top as usize), min_fraction: args.min_sample_fraction },
        table,
        filter,
        chunk_bytes: CHUNK_BYTES,
    })
}
