use std::process::ExitCode;

use anyhow::Result;

use crate::globals::{Globals, Visit};
use crate::output::{self, progress, size};

/// Merges everything, and frees the space of what was deleted, replaced or has expired
#[derive(clap::Args)]
#[command(after_help = "\
Example:
  ferrokv compact --data-dir /var/lib/ferrokv")]
pub struct Compact {}

impl Compact {
    pub fn run(self, globals: &Globals) -> Result<ExitCode> {
        let (before, after) = globals.with_store(Visit::LONG, |store| {
            let before = store.stats()?.disk_bytes;
            store.compact(progress::follow("Compacting"))?;
            Ok((before, store.stats()?.disk_bytes))
        })?;
        output::say(format!("Compacted {} to {}.", size(before), size(after)))?;
        Ok(ExitCode::SUCCESS)
    }
}
