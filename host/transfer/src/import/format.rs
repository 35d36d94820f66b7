//! Tells what a file is, and picks its reader.

use std::fs::File;
use std::io::{self, BufRead, Read, Seek};
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use encoding_rs::Encoding;

use super::json::Json;
use super::record::{Reader, Remarks};
use super::spin::Spin;
use super::table::{Layout, Table};
use super::text::TextFile;

/// How a file is to be read.
#[derive(clap::Args)]
pub struct Reading {
    /// The format [default: told from the contents]
    #[arg(long, short, value_name = "F", value_enum)]
    format: Option<Format>,
    /// The encoding of a text file, such as `shift_jis` [default: UTF-8, UTF-16 or Windows-1252]
    #[arg(long, value_name = "NAME", value_parser = parse_encoding)]
    encoding: Option<&'static Encoding>,
    #[command(flatten)]
    layout: Layout,
    /// A key, or a prefix and `*`, under which Spin keeps an eight-byte counter
    #[arg(long = "counter", value_name = "KEY", help_heading = "Spin")]
    counters: Vec<String>,
}

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
enum Format {
    /// One JSON object a line, as `export` writes
    #[value(alias = "json")]
    Jsonl,
    /// The bulk JSON of Cloudflare Workers KV
    Cloudflare,
    /// Spin's SQLite store
    #[value(alias = "sqlite")]
    Spin,
    /// Columns with commas, semicolons, tabs or bars between them
    Csv,
    /// Columns with tabs between them
    Tsv,
}

impl Reading {
    pub(super) fn open(self, path: &Path, remarks: &mut Remarks) -> Result<Box<dyn Reader>> {
        let Rewindable { file, is_copy } = open_rewindable(path)?;
        let mut start = Vec::new();
        (&file).take(16).read_to_end(&mut start)?;
        if self.format.map_or(start == b"SQLite format 3\0", |format| format == Format::Spin) {
            ensure!(!is_copy, "a SQLite file cannot come through a pipe; give its path");
            self.refuse_flags_of_others(Format::Spin)?;
            return Ok(Box::new(Spin::open(path, self.counters)?));
        }
        match start.as_slice() {
            [0x1f, 0x8b, ..] => bail!("it is compressed; pipe it through `gzip -dc`"),
            [b'P', b'K', 3, 4, ..] | [0xd0, 0xcf, 0x11, 0xe0, ..] => {
                bail!("it is a spreadsheet or a zip archive; save the sheet as CSV")
            }
            _ => {}
        }

        let text = TextFile::new(file, self.encoding, remarks)?;
        let Some(found) = recognise(&text)? else {
            // What `export` makes of an empty store, and in any format a file of no keys.
            return Ok(Box::new(Json(text)));
        };
        let format = self.format.unwrap_or(found);
        self.refuse_flags_of_others(format)?;
        Ok(match format {
            Format::Csv => {
                Box::new(Table::open(text, &[',', ';', '\t', '|'], self.layout, remarks)?)
            }
            Format::Tsv => Box::new(Table::open(text, &['\t'], self.layout, remarks)?),
            _ => Box::new(Json(text)),
        })
    }

    fn refuse_flags_of_others(&self, format: Format) -> Result<()> {
        ensure!(
            self.counters.is_empty() || format == Format::Spin,
            "--counter is for Spin's SQLite store, and this is none"
        );
        ensure!(
            self.layout == Layout::default() || matches!(format, Format::Csv | Format::Tsv),
            "the flags for columns, types and decimals are for CSV and TSV, and this is neither"
        );
        Ok(())
    }
}

struct Rewindable {
    file: File,
    /// Whether it came through a pipe, and so has no path.
    is_copy: bool,
}

/// Opens the file, or else copies what a pipe brings into one that has no name.
fn open_rewindable(path: &Path) -> Result<Rewindable> {
    let mut pipe: Box<dyn Read> = if path == "-" {
        Box::new(io::stdin())
    } else {
        let file = File::open(path)?;
        let kind = file.metadata()?.file_type();
        ensure!(!kind.is_dir(), "it is a directory");
        if kind.is_file() {
            return Ok(Rewindable { file, is_copy: false });
        }
        Box::new(file)
    };
    let copy = tempfile::tempfile().and_then(|mut copy| {
        io::copy(&mut pipe, &mut copy)?;
        copy.rewind().map(|()| copy)
    });
    let file = copy.context("cannot keep the input in a temporary file; see TMPDIR")?;
    Ok(Rewindable { file, is_copy: true })
}

/// The format that the first characters point to, or `None` if the file is blank.
fn recognise(file: &TextFile) -> Result<Option<Format>> {
    let mut text = file.read()?;
    let mut next = || -> io::Result<_> {
        let byte = text.skip_spaces()?;
        text.consume(usize::from(byte.is_some()));
        Ok(byte)
    };
    Ok(match (next()?, next()?) {
        (None, _) => None,
        (Some(b'{'), _) => Some(Format::Jsonl),
        (Some(b'['), Some(b'{' | b']')) => Some(Format::Cloudflare),
        _ => Some(Format::Csv),
    })
}

fn parse_encoding(label: &str) -> Result<&'static Encoding> {
    Encoding::for_label_no_replacement(label.as_bytes()).context("no encoding has this name")
}
