//! `obi-mphf`: the flags of the sixth phase, [`obi::phases::mphf`].

use obi::cli::{self, IndexFlags, ParamsFlag, RunFlags, SectionFlags};
use std::process::ExitCode;

/// Build the index from the k-mers of a .cmp or a .utg file
#[derive(clap::Parser)]
#[command(name = "obi-mphf", version, after_help = EXAMPLES)]
struct Args {
    #[command(flatten)]
    files: SectionFlags,
    #[command(flatten)]
    params: ParamsFlag,
    #[command(flatten)]
    index: IndexFlags,
    #[command(flatten)]
    run: RunFlags,
}

const EXAMPLES: &str = "\
Examples:
  obi-mphf part_00003.cmp --sample soil -o index/
  obi-mphf reads.utg --evidence approx --no-counts -o reads.obi";

fn main() -> ExitCode {
    cli::main(|args: Args| args.run.execute("obi-mphf", |_| args.files.job(args.index.mphf(&args.params.read()?)?)))
}
