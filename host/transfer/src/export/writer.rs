//! Goes through one snapshot, and writes a line for each key.

use std::borrow::Cow;
use std::collections::BTreeSet;
use std::io::{self, Write};

use anyhow::Result;
use ferrokv::Store;
use ferrokv::binary::Entry;

use super::json::JsonLine;
use crate::formula;
use crate::key::{HEX_MARK, KeyForm, hex};
use crate::progress::{Stage, StartStage};
use crate::value::text_form;

const COLUMNS: [&str; 5] = ["bucket", "key", "type", "value", "expires_at_ms"];

/// What to export, and how.
#[derive(Clone, Copy, Debug)]
pub struct Export<'a> {
    /// With none, every bucket.
    pub bucket: Option<&'a str>,
    /// What the keys start with.
    pub prefix: &'a [u8],
    /// A key that is not text is written in hex, and with [`KeyForm::Hex`] every key is.
    pub keys: KeyForm,
    /// The form of each line.
    pub format: Format,
    /// For the text in cells, where it must not reach the output as it is.
    pub escape: Option<Escape>,
    /// Whether cells stay as they are even if a spreadsheet would run them.
    pub bare_cells: bool,
}

/// Makes text safe to show.
pub type Escape = fn(&str) -> Cow<'_, str>;

/// A format that can be written.
#[derive(Clone, Copy, Debug, clap::ValueEnum)]
#[expect(missing_docs, reason = "`--help` would repeat them, and the names say it all")]
pub enum Format {
    #[value(alias = "json")]
    Jsonl,
    Csv,
    Tsv,
}

impl Export<'_> {
    /// Writes the keys as they are at one instant, and flushes `out`.
    pub fn write(&self, store: &Store, mut out: impl Write, start: StartStage<'_>) -> Result<()> {
        let list = || self.bucket.map_or_else(|| store.buckets(), |name| Ok(vec![name.into()]));
        // A snapshot has no list of its own, and a running host may fill or empty a bucket meanwhile.
        let mut names = BTreeSet::from_iter(list()?);
        let snapshot = store.snapshot()?;
        names.extend(list()?);

        let count_key = start(Stage::Exporting);
        let delimiter = match self.format {
            Format::Jsonl => None,
            Format::Csv => Some(","),
            Format::Tsv => Some("\t"),
        };
        if let Some(delimiter) = delimiter {
            writeln!(out, "{}", COLUMNS.join(delimiter))?;
        }
        for name in &names {
            for entry in snapshot.bucket(name)?.binary().prefix(self.prefix) {
                let entry = entry?;
                match delimiter {
                    None => {
                        let line = JsonLine::new(name, &entry, self.keys);
                        serde_json::to_writer(&mut out, &line).map_err(io::Error::from)?;
                        out.write_all(b"\n")?;
                    }
                    Some(delimiter) => self.write_row(&mut out, delimiter, name, &entry)?,
                }
                count_key();
            }
        }
        Ok(out.flush()?)
    }

    fn write_row(
        &self,
        out: &mut impl Write,
        delimiter: &str,
        bucket: &str,
        entry: &Entry,
    ) -> io::Result<()> {
        let value = text_form(&entry.value);
        let (key, key_mark) = match self.keys.in_file(&entry.key) {
            Some(text) => (Cow::Borrowed(text), ""),
            // Without `0x`, a spreadsheet would take some for numbers.
            None => (format!("0x{}", hex(&entry.key)).into(), HEX_MARK),
        };
        let texts = [bucket, &key, &value];
        let is_guarded = !self.bare_cells && texts.into_iter().any(formula::could_run);
        let [bucket, key, value] = texts
            .map(|text| if is_guarded { formula::guard(text).into() } else { Cow::from(text) });
        let mark = if is_guarded { formula::MARK } else { "" };

        self.write_text(out, &bucket, delimiter)?;
        self.write_text(out, &key, delimiter)?;
        write!(out, "{}{key_mark}{mark}{delimiter}", entry.value.type_name())?;
        self.write_text(out, &value, delimiter)?;
        match entry.expires_at_ms {
            Some(time) => writeln!(out, "{time}"),
            None => writeln!(out),
        }
    }

    /// Quotes are always there, so that spaces and empty keys cannot be taken for accidents.
    fn write_text(&self, out: &mut impl Write, text: &str, delimiter: &str) -> io::Result<()> {
        let text = self.escape.map_or(Cow::Borrowed(text), |escape| escape(text));
        // Each piece gets quotes of its own, which doubles those between the pieces.
        for piece in text.split('"') {
            write!(out, "\"{piece}\"")?;
        }
        out.write_all(delimiter.as_bytes())
    }
}
