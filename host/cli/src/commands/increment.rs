use std::process::ExitCode;
use std::time::Duration;

use anyhow::Result;
use ferrokv::limits;

use super::in_bucket::InBucket;
use super::key_flag::KeyFlag;
use crate::duration::parse_duration;
use crate::globals::{Globals, Visit};
use crate::output;

/// Adds to an integer, atomically, and prints the sum. An absent key counts as 0
#[derive(clap::Args)]
#[command(after_help = "\
Example:
  ferrokv increment boots
  ferrokv increment --bucket stock bolts -5")]
pub struct Increment {
    /// The key
    #[arg(allow_negative_numbers = true)]
    key: String,
    /// What to add
    #[arg(allow_negative_numbers = true, default_value_t = 1)]
    delta: i64,
    /// Lets the key expire after this long, such as `90s`. Without it, an expiry stays as it is
    #[arg(long, value_name = "TIME", value_parser = parse_duration)]
    ttl: Option<Duration>,
    #[command(flatten)]
    bucket: InBucket,
    #[command(flatten)]
    keys: KeyFlag,
}

impl Increment {
    pub fn run(self, globals: &Globals) -> Result<ExitCode> {
        self.bucket.check()?;
        let key = self.keys.key(&self.key)?;
        limits::check_binary_key(&key)?;
        let sum = globals.with_store(Visit::BRIEF.creating(), |store| {
            let bucket = self.bucket.open(store)?;
            Ok(match self.ttl {
                Some(ttl) => bucket.increment_expiring(&key, self.delta, ttl)?,
                None => bucket.increment(&key, self.delta)?,
            })
        })?;
        output::say(sum.to_string())?;
        Ok(ExitCode::SUCCESS)
    }
}
