use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;

use super::embedded::{self, WIT};
use crate::output;

/// Writes the store's WIT, for a plugin to build against
///
/// That is the package `ferrokv:kv` of this version. No file is overwritten.
#[derive(clap::Args)]
#[command(after_help = "\
Example:
  ferrokv wit wit/deps/kv")]
pub struct WriteWit {
    /// The folder for the package, which is created if it is missing
    #[arg(value_name = "DIR")]
    folder: PathBuf,
}

impl WriteWit {
    pub fn run(self) -> Result<ExitCode> {
        embedded::write(&self.folder, &WIT)?;
        output::say(format!("Wrote the package ferrokv:kv into {}.", self.folder.display()))?;
        Ok(ExitCode::SUCCESS)
    }
}
