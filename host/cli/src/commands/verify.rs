use std::process::ExitCode;

use anyhow::Result;
use ferrokv::{Error, ErrorCode};

use crate::globals::{Globals, Visit};
use crate::output::{self, count, progress, size};
use crate::process::failure;

/// Checks every file against its checksums, and exits with 1 if there is damage
#[derive(clap::Args)]
#[command(after_help = "\
Example:
  ferrokv verify --data-dir /var/lib/ferrokv")]
pub struct Verify {}

impl Verify {
    pub fn run(self, globals: &Globals) -> Result<ExitCode> {
        let verified = globals.with_store(Visit::LONG.reading(), |store| {
            Ok(store.verify(progress::follow("Verifying"))?)
        });
        let damage = match verified {
            Ok(report) if report.damage.is_empty() => {
                let files = count(report.files, "file");
                let bytes = size(report.bytes);
                output::say(format!(
                    "No damage in {files} ({bytes}), up to version {}.",
                    report.version
                ))?;
                return Ok(ExitCode::SUCCESS);
            }
            Ok(report) => report.damage,
            // Damage to the log or the manifest keeps the store from opening at all.
            Err(error) if error.downcast_ref().map(Error::code) == Some(ErrorCode::Corrupt) => {
                vec![error.to_string()]
            }
            Err(error) => return Err(error),
        };
        // The status must tell of the damage even if nobody is reading.
        drop(damage.iter().try_for_each(|place| output::say(format!("damage: {place}"))));
        if !damage.iter().any(|place| place.contains("ferrokv repair")) {
            output::note(failure::REPAIR_HINT);
        }
        Ok(failure::NEGATIVE.into())
    }
}
