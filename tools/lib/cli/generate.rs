//! Man pages and shell completions, made from a tool's flags: `obi-build --generate man`.

use crate::runtime::output::Output;
use crate::{Error, Result};
use clap_complete::Shell;
use std::io::Write;

/// Handled before the flags are parsed, so that a tool's required ones need not be given.
pub fn if_asked(command: impl FnOnce() -> clap::Command) -> Option<Result<()>> {
    let mut args = std::env::args_os().skip(1);
    args.next().filter(|first| first == "--generate")?;
    Some(generate(command(), args.next().unwrap_or_default().to_str().unwrap_or_default()))
}

fn generate(mut command: clap::Command, what: &str) -> Result<()> {
    let (mut text, name) = (Vec::new(), command.get_name().to_owned());
    match what.parse::<Shell>() {
        Ok(shell) => clap_complete::generate(shell, &mut command, name, &mut text),
        Err(_) if what == "man" => clap_mangen::Man::new(command).render(&mut text)?,
        Err(_) => return Err(Error::usage("--generate takes man, bash, zsh or fish")),
    }
    let mut out = Output::create(None)?;
    out.write_all(&text)?;
    out.commit()
}
