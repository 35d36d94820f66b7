use std::process::ExitCode;

use anyhow::Result;

use crate::globals::{Globals, Visit};

/// Deletes every key of a bucket
#[derive(clap::Args)]
#[command(after_help = "\
Example:
  ferrokv drop-bucket readings")]
pub struct DropBucket {
    /// The bucket
    name: String,
}

impl DropBucket {
    pub fn run(self, globals: &Globals) -> Result<ExitCode> {
        globals.with_store(Visit::BRIEF, |store| Ok(store.drop_bucket(&self.name)?))?;
        Ok(ExitCode::SUCCESS)
    }
}
