use std::collections::BTreeSet;
use std::io::{self, IsTerminal, Write};
use std::process::ExitCode;

use anyhow::Result;
use ferrokv::{Entry, Store};
use indicatif::ProgressBar;

use crate::globals::{Globals, Visit};
use crate::output::{self, json, progress};
use crate::value::text_form;

const COLUMNS: [&str; 5] = ["bucket", "key", "type", "value", "expires_at_ms"];

/// Prints every key as it is at one instant, in a form that `import` reads
#[derive(clap::Args)]
#[command(after_help = "\
Example:
  ferrokv export > all.jsonl
  ferrokv export --bucket readings --format csv > readings.csv")]
pub struct Export {
    /// Only this bucket [default: all]
    #[arg(long, short, value_name = "NAME")]
    bucket: Option<String>,
    /// Only keys that start with this
    #[arg(long, value_name = "P")]
    prefix: Option<String>,
    /// The format
    #[arg(long, short, value_name = "F", value_enum, default_value = "jsonl")]
    format: Format,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Format {
    #[value(alias = "json")]
    Jsonl,
    Csv,
    Tsv,
}

impl Export {
    pub fn run(self, globals: &Globals) -> Result<ExitCode> {
        globals.with_store(Visit::LONG.reading(), |store| self.print(store))?;
        Ok(ExitCode::SUCCESS)
    }

    fn print(&self, store: &Store) -> Result<()> {
        let list = || self.bucket.clone().map_or_else(|| store.buckets(), |name| Ok(vec![name]));
        // A snapshot has no list of its own, and a running host may fill or empty a bucket meanwhile.
        let (before, snapshot, after) = (list()?, store.snapshot()?, list()?);
        let names: BTreeSet<String> = before.into_iter().chain(after).collect();

        let on_terminal = io::stdout().is_terminal();
        let counter = if on_terminal { ProgressBar::hidden() } else { progress::keys("Exporting") };
        let mut out = output::stdout();
        let delimiter = match self.format {
            Format::Jsonl => None,
            Format::Csv => Some(","),
            Format::Tsv => Some("\t"),
        };
        if let Some(delimiter) = delimiter {
            writeln!(out, "{}", COLUMNS.join(delimiter))?;
        }
        for name in &names {
            for entry in snapshot.bucket(name)?.prefix(self.prefix.as_deref().unwrap_or_default()) {
                let entry = entry?;
                match delimiter {
                    None => json::write_entry(&mut out, name, &entry)?,
                    Some(delimiter) => {
                        writeln!(out, "{}", cells(name, &entry, on_terminal).join(delimiter))?;
                    }
                }
                counter.inc(1);
            }
        }
        Ok(out.flush()?)
    }
}

/// Quotes are always there, so that spaces and empty keys cannot be taken for accidents.
fn cells(bucket: &str, entry: &Entry, on_terminal: bool) -> [String; COLUMNS.len()] {
    let quoted = |text: &str| {
        let text = if on_terminal { output::escape(text) } else { text.into() };
        format!("\"{}\"", text.replace('"', "\"\""))
    };
    [
        quoted(bucket),
        quoted(&entry.key),
        entry.value.type_name().into(),
        quoted(&text_form(&entry.value)),
        entry.expires_at_ms.map(|time| time.to_string()).unwrap_or_default(),
    ]
}
