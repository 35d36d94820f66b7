//! Tells what a text file is, and picks its reader.

use anyhow::{Context, Result, bail, ensure};

use super::json::{Json, Shape};
use super::layout::Layout;
use super::limits::Size;
use super::record::{Reader, Remarks};
use super::table::{Header, Table};
use super::text::{Text, TextFile};

/// How far down JSON is looked for, in a file that starts with something else.
const MOST_LINES_BEFORE_JSON: u64 = 100;

/// How a text file is written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Syntax {
    /// JSON, in any of the shapes that are read.
    Json,
    /// JSON objects, of which each member is a key.
    JsonMap,
    /// Columns with commas, semicolons, tabs or bars between them.
    Csv,
    /// Columns with tabs between them.
    Tsv,
}

/// The reader for `file`. With no `stated` syntax, the first characters tell.
pub fn open(
    file: TextFile,
    stated: Option<Syntax>,
    layout: Layout,
    remarks: &mut Remarks,
) -> Result<Box<dyn Reader>> {
    let mut text = file.read();
    if text.skip_spaces().with_context(|| text.place())?.is_none() {
        // What `export` makes of an empty store, and in any format a file of no keys.
        remarks.general("the file is empty");
        return Ok(Box::new(Json::new(file, Shape::Records, layout)));
    }
    let found = if starts_json(&mut text).unwrap_or(false) { Syntax::Json } else { Syntax::Csv };
    let syntax = stated.unwrap_or(found);
    if matches!(syntax, Syntax::Json | Syntax::JsonMap) {
        ensure!(
            !layout.no_header && layout.decimal.is_none(),
            "--no-header and --decimal are for CSV and TSV, and this starts as JSON does; \
             if it is a table, give `--format csv`"
        );
        let shape = match syntax {
            Syntax::JsonMap => Shape::Map,
            _ => Shape::of(&file, &layout, remarks)?,
        };
        return Ok(Box::new(Json::new(file, shape, layout)));
    }
    let delimiters: &[u8] = if syntax == Syntax::Tsv { b"\t" } else { b",;\t|" };
    match Header::find(&file, delimiters, &layout, remarks) {
        Ok(header) => Ok(Box::new(Table::new(file, header, layout)?)),
        Err(error) if stated.is_some() => Err(error),
        Err(error) => match find_json(&file).ok().flatten() {
            Some(Misplaced { line, behind: None }) => bail!(
                "line {line}: the JSON array must hold objects, such as \
                 {{\"key\": \"a\", \"value\": 1}}"
            ),
            Some(Misplaced { line, behind: Some(what) }) => bail!(
                "JSON starts in line {line}, behind {what}\n  Remove all that is not part of the JSON."
            ),
            None => Err(error),
        },
    }
}

/// Whether an object comes next, or an array of objects.
fn starts_json(text: &mut Text<'_>) -> Result<bool> {
    if text.take(b'[')? {
        return Ok(matches!(text.skip_spaces()?, Some(b'{' | b']' | b'/' | b'#')));
    }
    Ok(text.peek()? == Some(b'{'))
}

/// JSON in a file that does not start as a file of JSON objects does.
struct Misplaced {
    line: u64,
    behind: Option<&'static str>,
}

fn find_json(file: &TextFile) -> Result<Option<Misplaced>> {
    let mut text = file.read();
    let mut size = Size::default();
    let mut behind = None;
    while let Some(first) = text.skip_spaces()?.filter(|_| text.line() <= MOST_LINES_BEFORE_JSON) {
        let line = text.line();
        text.consume(1);
        let opens_json = match first {
            b'{' => matches!(text.skip_spaces()?, Some(b'"' | b'}')),
            b'[' => matches!(text.skip_spaces()?, Some(b'"' | b'{' | b'[' | b']')),
            _ => false,
        };
        if opens_json {
            return Ok(Some(Misplaced { line, behind }));
        }
        behind.get_or_insert(match first {
            b'#' | b'/' => "a comment",
            b'`' | b'~' => "a code fence",
            _ => "other text",
        });
        text.read_until(|it| matches!(it, b'\r' | b'\n'), |piece| size.add(piece.len(), "line"))?;
    }
    Ok(None)
}
