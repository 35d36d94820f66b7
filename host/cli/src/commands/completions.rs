use std::io::{self, Write};
use std::process::ExitCode;

use anyhow::Result;
use clap_complete::Shell;

/// Prints a script that lets a shell complete commands and flags
#[derive(clap::Args)]
#[command(after_help = "\
Example:
  ferrokv completions bash > ~/.local/share/bash-completion/completions/ferrokv")]
pub struct Completions {
    /// The shell
    shell: Shell,
}

impl Completions {
    pub fn run(self, mut definition: clap::Command) -> Result<ExitCode> {
        // The generator panics if it cannot write, as to a closed pipe.
        let mut script = Vec::new();
        clap_complete::generate(self.shell, &mut definition, "ferrokv", &mut script);
        io::stdout().write_all(&script)?;
        Ok(ExitCode::SUCCESS)
    }
}
