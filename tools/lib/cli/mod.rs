//! What the tools share: their flags, their exits and their reports.
//!
//! A binary gives [`main`] its flags and one closure, which makes a job and passes it to [`RunFlags::execute`]. What
//! is generic in those two is compiled again in every binary, so they do their work in functions that are not.

mod flags;
mod generate;
mod named_inputs;
mod run;
mod samples;

pub use flags::{BuildFlags, IndexFlags, KmerFlags, ParamsFlag, ReadFlags, SectionFlags, SequenceFlags};
pub use run::RunFlags;
pub use samples::SampleFlags;

use crate::runtime::{descriptors, memory, output, report};
use crate::{ErrorKind, Result};
use std::process::ExitCode;

/// Parses a tool's flags, runs it, and turns what comes of that into an exit code.
pub fn main<A: clap::Parser>(run: impl FnOnce(A) -> Result<()>) -> ExitCode {
    let result = start(A::command()).and_then(|matches| match matches {
        Some(mut matches) => {
            let _pipes = named_inputs::register(&matches);
            run(A::from_arg_matches_mut(&mut matches).unwrap_or_else(|error| error.exit()))
        }
        None => Ok(()),
    });
    exit_code(result)
}

/// Readies the process and parses its arguments. `None` means that `--generate` has done all that was asked.
fn start(command: clap::Command) -> Result<Option<clap::ArgMatches>> {
    memory::tune_allocator();
    let command = generate::with_flag(command);
    if let Some(what) = generate::asked() {
        return generate::write(command, &what).map(|()| None);
    }
    let matches = command.get_matches();
    descriptors::raise_limit();
    output::clean_up_on_signals()?;
    Ok(Some(matches))
}

fn exit_code(result: Result<()>) -> ExitCode {
    let Err(error) = result else { return ExitCode::SUCCESS };
    let code = match error.kind() {
        ErrorKind::ClosedPipe => return output::closed_pipe_exit(),
        ErrorKind::Failure | ErrorKind::Cancelled => 1,
        ErrorKind::Usage => 2,
        ErrorKind::Memory => 3,
    };
    report::say(format_args!("error: {}", error.to_string().replace(char::is_control, "?")));
    ExitCode::from(code)
}
