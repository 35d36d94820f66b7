use std::io::{self, Write};
use std::process::ExitCode;
use std::time::Duration;

use anyhow::Result;
use ferrokv::{KeyRange, Update};
use ferrokv_transfer::export::write_versioned_json_line;
use ferrokv_transfer::quote;
use serde::Serialize;

use super::in_bucket::InBucket;
use crate::globals::{Globals, StoreSettings};
use crate::output::{self, escape, json};
use crate::process::signals::CloseOnSignal;

/// Any time will do: a wait that ends with no event is made again.
const WAIT: Duration = Duration::from_secs(3600);

/// Prints each change of a bucket as it commits, until it is stopped
#[derive(clap::Args)]
#[command(after_help = "\
Example:
  ferrokv watch --bucket readings --prefix 2010/07 --json")]
pub struct Watch {
    /// Only keys that start with this
    #[arg(long, value_name = "P")]
    prefix: Option<String>,
    /// Prints one JSON object a line
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    bucket: InBucket,
}

/// A line for a key or a range of keys that is gone.
#[derive(Serialize)]
struct Deletion<'a> {
    bucket: &'a str,
    #[serde(skip_serializing_if = "Option::is_none")]
    key: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    range: Option<&'a KeyRange>,
    deleted: bool,
    version: u64,
}

impl Watch {
    pub fn run(self, globals: &Globals) -> Result<ExitCode> {
        self.bucket.check()?;
        let StoreSettings { options, directory } = globals.settings()?;
        // With no host this becomes one, and so hears what other commands do.
        let store = options.create(false).open_or_join(directory)?;
        let _signals = CloseOnSignal::new(&store);
        let mut range = KeyRange::all();
        range.prefix.clone_from(&self.prefix);
        let mut watcher = self.bucket.open(&store)?.watch(&range)?;
        output::note(format!("watching the bucket {}", quote(self.bucket.name())));
        let mut out = output::stdout();
        loop {
            for event in watcher.next(WAIT)? {
                for update in &event.updates {
                    match self.json {
                        true => write_json(&mut out, self.bucket.name(), event.version, update)?,
                        false => writeln!(out, "{}  {}", event.version, escape(&describe(update)))?,
                    }
                }
            }
            out.flush()?;
        }
    }
}

fn write_json(out: &mut impl Write, bucket: &str, version: u64, update: &Update) -> io::Result<()> {
    let deletion = Deletion { bucket, key: None, range: None, deleted: true, version };
    match update {
        Update::Stored(entry) => write_versioned_json_line(out, bucket, entry),
        Update::Deleted(key) => json::write(out, &Deletion { key: Some(key), ..deletion }),
        Update::DeletedRange(range) => {
            json::write(out, &Deletion { range: Some(range), ..deletion })
        }
        other => Err(io::Error::other(format!("there is no form for the change {other:?}"))),
    }
}

fn describe(update: &Update) -> String {
    match update {
        Update::Stored(entry) => {
            let value = &entry.value;
            format!("set  {}  {}  {}", entry.key, value.type_name(), output::value(value))
        }
        Update::Deleted(key) => format!("delete  {key}"),
        Update::DeletedRange(range) => {
            let bounds = [("prefix", &range.prefix), ("start", &range.start), ("end", &range.end)];
            let given = |(name, key): (&str, &Option<String>)| {
                Some(format!("  {name} {}", quote(key.as_ref()?)))
            };
            format!("delete-range{}", bounds.into_iter().filter_map(given).collect::<String>())
        }
        other => format!("{other:?}"),
    }
}
