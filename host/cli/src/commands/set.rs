use std::ffi::OsString;
use std::io::{self, Read};
use std::os::unix::ffi::OsStringExt;
use std::process::ExitCode;
use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use ferrokv::{Expiry, Value, limits};
use ferrokv_transfer::Type;

use super::in_bucket::InBucket;
use crate::duration::parse_duration;
use crate::globals::{Globals, Visit};

/// Stores a value
#[derive(clap::Args)]
#[command(after_help = "\
Example:
  ferrokv set --bucket readings '2010/07/28 16:00' 75.9 --type float
  ferrokv set logo - --type bytes --ttl 12h < logo.png")]
pub struct Set {
    /// The key
    #[arg(allow_negative_numbers = true)]
    key: String,
    /// The value, or `-` to read it from standard input
    #[arg(allow_hyphen_values = true)]
    value: OsString,
    /// The value's type, which is never guessed
    #[arg(long, short, value_enum, default_value = "text")]
    r#type: Type,
    /// Lets the key expire after this long, such as `90s`
    #[arg(long, value_name = "TIME", value_parser = parse_duration)]
    ttl: Option<Duration>,
    #[command(flatten)]
    bucket: InBucket,
}

impl Set {
    pub fn run(self, globals: &Globals) -> Result<ExitCode> {
        self.bucket.check()?;
        limits::check_key(&self.key)?;
        let given = if self.value == "-" { read_input()? } else { self.value.into_vec() };
        let value = match self.r#type {
            Type::Bytes => Value::Bytes(given),
            other => other.parse(str::from_utf8(&given).map_err(|_| {
                anyhow!("the value is not UTF-8 text; store it with `--type bytes`")
            })?)?,
        };
        let expiry = self.ttl.map_or(Expiry::Never, Expiry::from);
        globals.with_store(Visit::BRIEF.creating(), |store| {
            self.bucket.open(store)?.set_expiring(&self.key, value, expiry)?;
            Ok(ExitCode::SUCCESS)
        })
    }
}

fn read_input() -> Result<Vec<u8>> {
    let mut input = io::stdin().lock();
    let mut value = Vec::new();
    // What passes the limit is counted for the message, but not kept, and not for ever.
    let excess = (&mut input)
        .take(limits::VALUE as u64)
        .read_to_end(&mut value)
        .and_then(|_| io::copy(&mut input.take(1 << 30), &mut io::sink()))
        .context("cannot read the value from standard input")?;
    limits::check_value_size(value.len() + excess as usize)?;
    Ok(value)
}
