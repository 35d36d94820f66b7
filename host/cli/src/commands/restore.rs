use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;

use crate::globals::{Globals, StoreSettings};
use crate::output::{self, progress};

/// Verifies a backup and makes a new store of it in the data directory, which must be empty
#[derive(clap::Args)]
#[command(after_help = "\
Example:
  ferrokv restore /mnt/usb/backup --data-dir restored
  ferrokv restore /mnt/usb/backup --data-dir restored --archive old/archive --until 1200")]
pub struct Restore {
    /// The backup's folder
    #[arg(value_name = "DIR")]
    folder: PathBuf,
    /// Then replays the log segments that `archive-log` kept in this folder, and the log beside it
    #[arg(long, value_name = "DIR")]
    archive: Option<PathBuf>,
    /// Replays no commit above this version
    #[arg(long, value_name = "VERSION")]
    until: Option<u64>,
}

impl Restore {
    pub fn run(self, globals: &Globals) -> Result<ExitCode> {
        let StoreSettings { options, directory } = globals.settings()?;
        let mut restore = ferrokv::Restore::from_backup(self.folder);
        if let Some(archive) = self.archive {
            restore = restore.archive(archive);
        }
        if let Some(version) = self.until {
            restore = restore.until(version);
        }
        let report = options.restore(&restore, &directory, progress::follow("Restoring"))?;
        for damage in &report.damage {
            output::note(format!(
                "note: the store's log was replayed only up to its damage: {damage}"
            ));
        }
        output::say(format!("Restored version {} into {}.", report.version, directory.display()))?;
        Ok(ExitCode::SUCCESS)
    }
}
