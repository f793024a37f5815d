use obi::cli::{self, RunFlags};
use obi::inspect::report::{Files, Report};
use std::path::PathBuf;
use std::process::ExitCode;

/// Turn indexes, spectra, run reports, distances and trees into one self-contained HTML page
#[derive(clap::Parser)]
#[command(name = "obi-report", version, after_help = EXAMPLES)]
struct Args {
    /// Indexes, spectra, estimates, run reports, tables of distances, Newick trees, tables of obi-screen and obi-qv, and
    /// summaries of obi-pcr, or folders of them. A file belongs to the sample that its name starts with [default: standard input]
    files: Vec<PathBuf>,
    /// Where to write the page [default: standard output]
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Also write custom content for MultiQC into this folder
    #[arg(long, value_name = "DIR")]
    multiqc: Option<PathBuf>,
    /// The heading of the page
    #[arg(long, value_name = "TEXT", default_value = "K-mer report")]
    title: String,
    #[command(flatten)]
    run: RunFlags,
}

const EXAMPLES: &str = "\
Examples:
  obi-report reads.obi reads.histo reads.build.json -o report.html
  obi-report all.obi distances.tsv tree.nwk --multiqc qc/ -o report.html";

fn main() -> ExitCode {
    cli::main(|args: Args| {
        args.run.execute("obi-report", |resources| {
            let files = Files::resolve(&args.files, resources)?;
            Ok(Report { files, title: args.title, output: args.output, multiqc: args.multiqc })
        })
    })
}
