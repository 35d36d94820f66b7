use std::ffi::OsString;
use std::io::{self, Read};
use std::os::unix::ffi::OsStringExt;
use std::process::ExitCode;
use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use ferrokv::binary::Batch;
use ferrokv::{ErrorCode, Expiry, Value, limits};
use ferrokv_transfer::{Type, quote};

use super::in_bucket::InBucket;
use super::key_flag::KeyFlag;
use crate::duration::parse_duration;
use crate::globals::{Globals, Visit};
use crate::output;
use crate::process::failure;

/// Stores a value
#[derive(clap::Args)]
#[command(after_help = "\
Example:
  ferrokv set --bucket readings '2010/07/28 16:00' 75.9 --type float
  ferrokv set logo - --type bytes --ttl 12h < logo.png
  ferrokv set --keys hex 00ff hello")]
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
    /// Stores only if the key is absent, and else exits with 3
    #[arg(long, conflicts_with = "if_version")]
    if_absent: bool,
    /// Stores only if the key has this version, which `get --with-version` gives, and else exits with 3
    #[arg(long, value_name = "N")]
    if_version: Option<u64>,
    #[command(flatten)]
    bucket: InBucket,
    #[command(flatten)]
    keys: KeyFlag,
}

impl Set {
    pub fn run(self, globals: &Globals) -> Result<ExitCode> {
        self.bucket.check()?;
        let key = self.keys.key(&self.key)?;
        limits::check_binary_key(&key)?;
        let flag = self.value.to_str().filter(|value| is_mistyped_flag(value)).map(quote);
        let given = if self.value == "-" { read_input()? } else { self.value.into_vec() };
        let value = match self.r#type {
            Type::Bytes => Value::Bytes(given),
            other => other.parse(str::from_utf8(&given).map_err(|_| {
                anyhow!("the value is not UTF-8 text; store it with `--type bytes`")
            })?)?,
        };
        if let (Some(flag), Type::Text | Type::Bytes) = (flag, self.r#type) {
            output::note(format!(
                "warning: {flag} looks like a flag, but is taken as the value; \
                 if that is meant, put `--` before it"
            ));
        }
        let expiry = self.ttl.map_or(Expiry::Never, Expiry::from);
        globals.with_store(Visit::BRIEF.creating(), |store| {
            let bucket = self.bucket.open(store)?;
            if !self.if_absent && self.if_version.is_none() {
                bucket.set_expiring(&key, value, expiry)?;
                return Ok(ExitCode::SUCCESS);
            }
            let mut batch = Batch::new();
            batch.check(&key, self.if_version).set_expiring(&key, value, expiry);
            match bucket.apply(&batch) {
                Err(error) if error.code() == ErrorCode::Conflict => {
                    output::note(format!("nothing was stored: {error}"));
                    Ok(failure::CHECK_FAILED.into())
                }
                applied => Ok(applied.map(|_| ExitCode::SUCCESS)?),
            }
        })
    }
}

/// A value may start with a hyphen, so a flag that `set` does not know ends up as one.
fn is_mistyped_flag(value: &str) -> bool {
    let name = value.strip_prefix("--").or_else(|| value.strip_prefix('-'));
    name.is_some_and(|name| name.starts_with(|first: char| first.is_ascii_alphabetic()))
        && !std::env::args_os().any(|argument| argument == "--")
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
