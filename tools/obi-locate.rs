use obi::cli::{self, RunFlags, SequenceFlags};
use obi::fm::{DEFAULT_SAMPLE_RATE, MAX_MISMATCHES, MAX_SAMPLE_RATE, Tolerance};
use obi::format::Phase;
use obi::format::source::Source;
use obi::search::fmindex::FmBuild;
use obi::search::locate::{Locate, LocateOptions, Subject, parse_pattern};
use obi::seqio::Input;
use obi::{Error, Result};
use std::path::PathBuf;
use std::process::ExitCode;

/// Find where k-mers, primers and reads occur in a reference, and print the places as BED
#[derive(clap::Parser)]
#[command(name = "obi-locate", version, after_help = EXAMPLES)]
#[command(group = clap::ArgGroup::new("subject").required(true))]
#[command(mut_arg("sequences", |arg| arg.value_name("PATTERNS").help(PATTERNS)))]
struct Args {
    /// The index that obi-fmindex built
    #[arg(short, long, value_name = "FILE", group = "subject")]
    index: Option<PathBuf>,
    /// Search these sequences, with no index made first. Repeat the flag for several files
    #[arg(long, value_name = "SEQS", group = "subject")]
    reference: Vec<PathBuf>,
    #[command(flatten)]
    files: SequenceFlags,
    /// A pattern, which may have IUPAC codes and I for inosine. Separate several with commas
    #[arg(long, value_name = "SEQ", value_delimiter = ',', value_parser = parse_pattern)]
    pattern: Vec<String>,
    /// Allow up to N letters, from 0 to 3, to differ from the reference. BED's score column gives their number
    #[arg(long, value_name = "N", default_value_t = 0)]
    #[arg(value_parser = clap::value_parser!(u8).range(0..=i64::from(MAX_MISMATCHES)))]
    mismatches: u8,
    /// Allow no mismatch in a pattern's last N bases
    #[arg(long, value_name = "N", default_value_t = 0)]
    exact_3prime: usize,
    /// Where to write the results [default: standard output]
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Print only each pattern's id and its number of hits
    #[arg(long)]
    count: bool,
    /// Print at most N rows for a pattern, those with the fewest mismatches, and warn when it has more [default: no limit]
    #[arg(long, value_name = "N", conflicts_with = "count", value_parser = clap::value_parser!(u64).range(1..))]
    max_hits: Option<u64>,
    /// Warn of a pattern that is too ambiguous to search, and go on
    #[arg(long)]
    skip_ambiguous: bool,
    /// With --reference, store one position in every N. A smaller N takes more memory and lists hits faster
    #[arg(long, value_name = "N", default_value_t = DEFAULT_SAMPLE_RATE, conflicts_with = "index")]
    #[arg(value_parser = clap::value_parser!(u32).range(1..=i64::from(MAX_SAMPLE_RATE)))]
    sample_rate: u32,
    #[command(flatten)]
    run: RunFlags,
}

const PATTERNS: &str =
    "Sequence files, or lists with one pattern per line [default: standard input, unless --pattern is given]";

const EXAMPLES: &str = "\
Examples:
  obi-locate -i ref.fmi --pattern GTGYCAGCMGCCGCGGTAA > primer.bed
  obi-locate -i ref.fmi --mismatches 2 --exact-3prime 3 primers.fa > sites.bed
  obi-dump markers.obi | obi-locate -i ref.fmi --max-hits 10 > markers.bed
  obi-locate --reference plasmid.fa --count probes.fa";

fn main() -> ExitCode {
    cli::main(|args: Args| args.run.execute("obi-locate", |_| locate(&args)))
}

fn locate(args: &Args) -> Result<Locate> {
    let subject = match &args.index {
        Some(path) if path.is_dir() => {
            return Err(Error::failure("this is a folder; name a .fmi file").at(path.display()));
        }
        Some(path) => Subject::Index(Source::resolve(std::slice::from_ref(path), Some(Phase::Fm))?.remove(0)),
        None => Subject::Reference(FmBuild {
            inputs: Input::resolve(&args.reference, None)?,
            sample_rate: args.sample_rate,
        }),
    };
    let has_files = !args.files.sequences.is_empty() || args.files.inputs_from.is_some();
    let tolerance = Tolerance { mismatches: args.mismatches, exact_3prime: args.exact_3prime };
    Ok(Locate {
        subject,
        patterns: args.pattern.clone(),
        inputs: if has_files || args.pattern.is_empty() { args.files.inputs()? } else { Vec::new() },
        options: LocateOptions {
            count_only: args.count,
            max_hits: args.max_hits,
            skip_ambiguous: args.skip_ambiguous,
            tolerance,
        },
        output: args.output.clone(),
    })
}
