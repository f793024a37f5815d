//! `obi-screen`: the flags of a screen, which [`obi::search::screen`] runs.

use obi::cli::{self, RunFlags, SequenceFlags};
use obi::index::set::PartitionSet;
use obi::runtime::Resources;
use obi::search::screen::{Screen, ScreenedReads};
use obi::{Error, Result};
use std::path::PathBuf;
use std::process::ExitCode;

/// Tell which references are in your reads, with the depth, the identity and the share of the reads of each
#[derive(clap::Parser)]
#[command(name = "obi-screen", version, after_help = EXAMPLES)]
struct Args {
    /// The index of the references, with one sample for each: a file, or a folder of its partitions
    #[arg(short, long, value_name = "INDEX", required = true)]
    index: Vec<PathBuf>,
    #[command(flatten)]
    sequences: SequenceFlags,
    /// Screen this index of reads instead of sequences; an index that is a file or a folder needs no flag
    #[arg(long = "reads-index", value_name = "INDEX", conflicts_with_all = ["sequences", "inputs_from"])]
    indexes: Vec<PathBuf>,
    /// List a reference only if its identity is surely at least this, in percent. Those left out are named on standard
    /// error, and 0 lists them too
    #[arg(long, value_name = "PERCENT", default_value = "90")]
    min_identity: f64,
    /// Write the table to this file [default: standard output]
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    #[command(flatten)]
    run: RunFlags,
}

const EXAMPLES: &str = "\
Examples:
  obi-build genomes/ --sample-per file -o references.obi
  obi-screen -i references.obi reads_1.fq.gz reads_2.fq.gz > found.tsv
  obi-screen -i references.obi reads.obi";

fn main() -> ExitCode {
    cli::main(|args: Args| args.run.execute("obi-screen", |resources| screen(&args, resources)))
}

fn screen(args: &Args, resources: &Resources) -> Result<Screen> {
    // A fraction such as 0.95 would let every reference through, which is not what was meant.
    if args.min_identity != 0.0 && !(args.min_identity > 1.0 && args.min_identity <= 100.0) {
        return Err(Error::usage("--min-identity is a percentage up to 100, such as 95, or 0 for no limit"));
    }
    let reads = match &args.indexes[..] {
        [] => ScreenedReads::detect(args.sequences.inputs()?, &resources.tmp_dir)?,
        paths => ScreenedReads::open_index(paths, &resources.tmp_dir)?,
    };
    let references = PartitionSet::open(&args.index, true, &resources.tmp_dir)?;
    Screen { references, reads, min_identity: args.min_identity, output: args.output.clone() }.checked()
}
