use std::io::{self, IsTerminal, Write};
use std::process::ExitCode;

use anyhow::Result;
use ferrokv::Value;
use ferrokv_transfer::export::JsonLine;
use ferrokv_transfer::{quote, text_form};

use super::in_bucket::InBucket;
use super::key_flag::KeyFlag;
use crate::globals::{Globals, Visit};
use crate::output::{self, json};
use crate::process::failure;

/// Prints a value, or exits with 1 if the key is absent
#[derive(clap::Args)]
#[command(after_help = "\
Example:
  ferrokv get --bucket readings '2010/07/28 16:00'")]
pub struct Get {
    /// The key
    #[arg(allow_negative_numbers = true)]
    key: String,
    /// Prints a JSON object with the type and expiry too
    #[arg(long)]
    json: bool,
    /// Prints the key's version, for `set --if-version`, on a line before the value or in the JSON
    #[arg(long)]
    with_version: bool,
    #[command(flatten)]
    bucket: InBucket,
    #[command(flatten)]
    keys: KeyFlag,
}

impl Get {
    pub fn run(self, globals: &Globals) -> Result<ExitCode> {
        let form = self.keys.form;
        let key = &self.keys.key(&self.key)?;
        let bucket = self.bucket.name();
        let entry = globals.with_store(Visit::BRIEF.reading(), |store| {
            Ok(self.bucket.open(store)?.get_entry(key)?)
        })?;
        let Some(entry) = entry else {
            output::note(format!("no key {} in the bucket {}", form.quote(key), quote(bucket)));
            return Ok(failure::NEGATIVE.into());
        };
        let mut out = output::stdout();
        if self.with_version && !self.json {
            writeln!(out, "{}", entry.version)?;
        }
        let line = JsonLine::new(bucket, &entry, form);
        match (&entry.value, io::stdout().is_terminal()) {
            _ if self.json && self.with_version => {
                json::write(&mut out, &line.with_version(entry.version))?
            }
            _ if self.json => json::write(&mut out, &line)?,
            (Value::Bytes(bytes), false) => out.write_all(bytes)?,
            (Value::Bytes(bytes), true) => writeln!(out, "{}", bytes.escape_ascii())?,
            (value, false) => writeln!(out, "{}", text_form(value))?,
            (value, true) => writeln!(out, "{}", output::escape_lines(&text_form(value)))?,
        }
        out.flush()?;
        Ok(ExitCode::SUCCESS)
    }
}
