use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;

use crate::globals::{Globals, Visit};
use crate::output::{self, count, progress, size};

/// Copies the store as it is at one commit, while writes go on
#[derive(clap::Args)]
#[command(after_help = "\
Example:
  ferrokv backup /mnt/usb/backup")]
pub struct Backup {
    /// The backup's folder. If it holds an earlier backup, only new files are copied
    #[arg(value_name = "DIR")]
    folder: PathBuf,
}

impl Backup {
    pub fn run(self, globals: &Globals) -> Result<ExitCode> {
        let report = globals.with_store(Visit::LONG.reading(), |store| {
            Ok(store.backup(&self.folder, progress::follow("Backing up"))?)
        })?;
        output::say(format!(
            "Backed up version {}: copied {} ({}), and kept {}.",
            report.version,
            count(report.files, "file"),
            size(report.bytes),
            report.files_kept
        ))?;
        Ok(ExitCode::SUCCESS)
    }
}
