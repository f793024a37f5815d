use obi::cli::{self, RunFlags};
use obi::phase::info::{self, Checks};
use obi::runtime::output::{Output, refuse_overlap};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

/// Check any of the suite's files against its checksums, and describe it
#[derive(clap::Parser)]
#[command(name = "obi-info", version, after_help = EXAMPLES)]
struct Args {
    /// Files, or folders of partitions; each is described on its own [default: standard input]
    files: Vec<PathBuf>,
    /// Print a JSON object for each
    #[arg(long)]
    json: bool,
    /// Also decode every record, and look up every k-mer of an index
    #[arg(long)]
    verify: bool,
    /// Take the files together, and fail unless they have every partition once, from one dataset
    #[arg(long)]
    whole: bool,
    /// Where to write [default: standard output]
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Threads for --verify [default: the CPUs that this process may use]
    #[arg(short, long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..=4096))]
    threads: Option<u32>,
    /// Print no progress bar
    #[arg(short, long)]
    quiet: bool,
}

const EXAMPLES: &str = "\
Examples:
  obi-info reads.obi
  obi-info --whole --verify --json index/part_*.obi";

fn main() -> ExitCode {
    cli::main(|args: Args| {
        let resources = RunFlags { threads: args.threads, quiet: args.quiet, ..RunFlags::default() }.resources()?;
        let path = args.output.as_deref().unwrap_or(Path::new("-"));
        refuse_overlap(&args.files.iter().map(PathBuf::as_path).collect::<Vec<_>>(), &[path])?;
        let mut out = Output::create(Some(path))?;
        info::write(&args.files, Checks { verify: args.verify, whole: args.whole }, args.json, &mut out, &resources)?;
        out.commit()
    })
}
