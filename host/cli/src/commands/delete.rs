use std::process::ExitCode;

use anyhow::{Result, ensure};
use ferrokv::binary::KeyRange;
use ferrokv_transfer::quote;

use super::in_bucket::{InBucket, is_empty};
use super::key_flag::KeyFlag;
use crate::globals::{Globals, Visit};
use crate::output;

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
    #[command(flatten)]
    keys: KeyFlag,
}

impl Delete {
    pub fn run(self, globals: &Globals) -> Result<ExitCode> {
        match &self.key {
            Some(key) => {
                let key = self.keys.key(key)?;
                globals
                    .with_store(Visit::BRIEF, |store| Ok(self.bucket.open(store)?.delete(key)?))?
            }
            None => self.delete_prefix(globals)?,
        }
        Ok(ExitCode::SUCCESS)
    }

    fn delete_prefix(&self, globals: &Globals) -> Result<()> {
        let prefix = self.keys.bound(self.prefix.as_deref())?.unwrap_or_default();
        // More often a script's unset variable than a wish to lose everything.
        ensure!(
            !prefix.is_empty(),
            "the prefix is empty; `ferrokv drop-bucket` deletes a whole bucket"
        );
        let range = KeyRange::prefix(&prefix);
        let was_empty = globals.with_store(Visit::BRIEF, |store| {
            let bucket = self.bucket.open(store)?;
            let was_empty = is_empty(&bucket, &range);
            bucket.delete_range(&range)?;
            Ok(was_empty)
        })?;
        if was_empty {
            let (bucket, prefix) = (quote(self.bucket.name()), self.keys.form.quote(&prefix));
            output::note(format!("note: no key in the bucket {bucket} started with {prefix}"));
        }
        Ok(())
    }
}
