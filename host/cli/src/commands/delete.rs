use std::process::ExitCode;

use anyhow::{Result, bail};
use ferrokv::{Batch, KeyRange};

use super::in_bucket::InBucket;
use crate::globals::{Globals, Visit};

/// Deletes a key, or all keys with a prefix
#[derive(clap::Args)]
#[command(after_help = "\
Example:
  ferrokv delete --bucket readings --prefix 2010/07")]
pub struct Delete {
    /// The key, which may be absent
    #[arg(required_unless_present = "prefix", allow_negative_numbers = true)]
    key: Option<String>,
    /// Deletes every key that starts with this
    #[arg(long, value_name = "P", conflicts_with = "key")]
    prefix: Option<String>,
    #[command(flatten)]
    bucket: InBucket,
}

impl Delete {
    pub fn run(self, globals: &Globals) -> Result<ExitCode> {
        let mut batch = Batch::new();
        match (&self.key, self.prefix.as_deref()) {
            (Some(key), _) => batch.delete(key),
            // More often a script's unset variable than a wish to lose everything.
            (None, Some("") | None) => {
                bail!("the prefix is empty; `ferrokv drop-bucket` deletes a whole bucket")
            }
            (None, Some(prefix)) => batch.delete_range(&KeyRange::prefix(prefix)),
        };
        globals.with_store(Visit::BRIEF, |store| {
            self.bucket.open(store)?.apply(&batch)?;
            Ok(ExitCode::SUCCESS)
        })
    }
}
