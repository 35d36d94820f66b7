//! Finds the header, and with it the delimiter and the columns.

use anyhow::{Context, Error, Result, bail, ensure};

use super::rows::{Row, Rows, StrayQuote};
use crate::quoting::quote;
use crate::read::layout::{Layout, is_named};
use crate::read::record::{Place, Remarks};
use crate::read::text::TextFile;

/// How many rows of titles and comments may stand above the header.
const MOST_TITLES: usize = 100;
/// The header stays in memory, so a row of more bytes than this is not taken for one.
const LARGEST: usize = 1 << 20;
/// How many names of columns a message lists.
const LISTED: usize = 12;
/// How many columns an export has, and where its keys and types are, should its header be cut off.
const EXPORT_WIDTH: usize = 5;
const EXPORT_KEY: usize = 1;
const EXPORT_TYPE: usize = 2;

pub struct Header {
    pub delimiter: u8,
    /// Missing if the first row is data.
    pub row: Option<Row>,
    /// The line that the data starts on.
    pub data_line: u64,
    pub width: usize,
    pub key: usize,
    pub value: usize,
    pub bucket: Option<usize>,
    pub r#type: Option<usize>,
    pub expires_at_ms: Option<usize>,
    /// Where an export says that a row is guarded or has its key in hex. No flag sets that aside.
    pub marks: Option<usize>,
    /// Whether the keys come from the column that the mark for hex speaks of.
    pub marks_cover_key: bool,
}

/// A row that names the columns, as one delimiter splits it.
struct Candidate {
    delimiter: u8,
    row: Row,
    data_line: u64,
}

/// The first row of a file with no header, as one delimiter splits it.
struct Split {
    delimiter: u8,
    line: u64,
    width: usize,
}

impl Header {
    pub fn find(
        file: &TextFile,
        delimiters: &[u8],
        layout: &Layout,
        remarks: &mut Remarks,
    ) -> Result<Self> {
        let header = match layout.no_header {
            true => Self::by_number(file, delimiters, layout)?,
            false => {
                let found = search(file, delimiters, layout, remarks)?;
                let place = Place::Line(found.row.line);
                Self::by_name(found, layout).context(place)?
            }
        };
        header.note_unused(remarks);
        Ok(header)
    }

    fn by_name(
        Candidate { delimiter, row, data_line }: Candidate,
        layout: &Layout,
    ) -> Result<Self> {
        let column = |name: &str| match named(&row, name).collect::<Vec<_>>()[..] {
            [] => Ok(None),
            [index] => Ok(Some(index)),
            _ => bail!("more than one column is named {}", quote(name)),
        };
        let key = column(layout.key_name())?.context("the column of the keys is missing")?;
        let value = column(layout.value_name())?.context("the column of the values is missing")?;
        let further = |name| match layout.ignores(name) {
            true => Ok(None),
            false => column(name).map(|index| index.filter(|at| ![key, value].contains(at))),
        };
        let marks = named(&row, "type").next();
        let marks_cover_key = named(&row, "key").all(|index| index == key);
        Ok(Self {
            delimiter,
            data_line,
            width: row.cells.len(),
            key,
            value,
            bucket: further("bucket")?,
            r#type: if layout.r#type.is_some() { None } else { further("type")? },
            expires_at_ms: further("expires_at_ms")?,
            marks,
            marks_cover_key,
            row: Some(row),
        })
    }

    fn by_number(file: &TextFile, delimiters: &[u8], layout: &Layout) -> Result<Self> {
        let index = |number: &str| {
            let index = number.parse::<usize>().ok().and_then(|number| number.checked_sub(1));
            index.context("with --no-header, columns go by their numbers, from 1")
        };
        let key = index(layout.key_name())?;
        let value = index(layout.value_name())?;
        let mut splits = Vec::new();
        let mut failure = None;
        for &delimiter in delimiters {
            match Rows::new(file.read(), delimiter).next() {
                Ok(row) => splits.extend(row.map(|row| Split {
                    delimiter,
                    line: row.line,
                    width: row.cells.len(),
                })),
                Err(error) => _ = failure.get_or_insert(error),
            }
        }
        let top = splits.iter().map(|split| split.line).min().unwrap_or(1);
        splits.retain(|split| split.line == top && split.width > key.max(value));
        // Beside another delimiter, a comma is a decimal comma or part of a text.
        if splits.len() > 1 {
            splits.retain(|split| split.delimiter != b',');
        }
        let Split { delimiter, width, .. } = match (splits.pop(), failure) {
            (Some(only), _) if splits.is_empty() => only,
            (Some(_), _) => {
                bail!("line {top}: more than one delimiter fits; give the file a header")
            }
            (None, Some(error)) if !error.is::<StrayQuote>() => return Err(error),
            (None, _) => bail!("line {top}: no delimiter gives it {} columns", key.max(value) + 1),
        };
        Ok(Self {
            delimiter,
            row: None,
            data_line: 1,
            width,
            key,
            value,
            bucket: None,
            r#type: None,
            expires_at_ms: None,
            marks: (width == EXPORT_WIDTH).then_some(EXPORT_TYPE),
            marks_cover_key: key == EXPORT_KEY,
        })
    }

    fn note_unused(&self, remarks: &mut Remarks) {
        let used = [Some(self.key), Some(self.value), self.bucket, self.r#type, self.expires_at_ms];
        let name = |index: usize| {
            let given = self.row.as_ref().and_then(|row| row.filled(Some(index)));
            given.map_or_else(|| (index + 1).to_string(), quote)
        };
        let unused: Vec<_> = (0..self.width).filter(|&at| !used.contains(&Some(at))).collect();
        match unused.as_slice() {
            [] => {}
            &[one] => remarks.general(format!("the column {} is not kept", name(one))),
            many => {
                let names = list(many.iter().map(|&index| name(index)));
                remarks.general(format!("the columns {names} are not kept"));
            }
        }
    }

    /// Refuses a row whose cells may not be in the columns that they seem to be in.
    pub fn check(&self, row: &Row) -> Result<()> {
        ensure!(
            (self.width..row.cells.len()).all(|index| row.filled(Some(index)).is_none()),
            "the row has {} columns, not {}; a cell with {:?} in it needs quotes",
            row.cells.len(),
            self.width,
            char::from(self.delimiter)
        );
        let repeats = |header: &Row| {
            (0..self.width).all(|at| header.filled(Some(at)) == row.filled(Some(at)))
        };
        ensure!(!self.row.as_ref().is_some_and(repeats), "the header is here a second time");
        Ok(())
    }
}

/// The first row that has the names of the keys and the values, under any of the `delimiters`.
fn search(
    file: &TextFile,
    delimiters: &[u8],
    layout: &Layout,
    remarks: &mut Remarks,
) -> Result<Candidate> {
    let names = [layout.key_name(), layout.value_name()];
    let mut fitting = Vec::<Candidate>::new();
    let mut widest = None::<Row>;
    let mut first_line = u64::MAX;
    let mut failures = Vec::<Error>::new();
    for &delimiter in delimiters {
        let mut rows = Rows::new(file.read(), delimiter);
        for _ in 0..=MOST_TITLES {
            if fitting.iter().any(|found| found.row.line < rows.text.line()) {
                break;
            }
            let row = match rows.next() {
                Ok(Some(row)) => row,
                Ok(None) => break,
                // A title need not be a valid row, and no row is valid under the wrong delimiter.
                Err(error) if error.is::<StrayQuote>() => continue,
                Err(error) => {
                    failures.push(error);
                    break;
                }
            };
            if row.cells.iter().any(|cell| cell.text.contains(char::is_alphanumeric)) {
                first_line = first_line.min(row.line);
            }
            if row.cells.iter().map(|cell| cell.text.len()).sum::<usize>() > LARGEST {
                continue;
            }
            if names.iter().all(|name| named(&row, name).next().is_some()) {
                // A header that ends the file need not end its line.
                let ends_file = matches!(rows.text.peek(), Ok(None));
                let data_line = rows.text.line() + u64::from(ends_file);
                fitting.push(Candidate { delimiter, row, data_line });
                break;
            }
            if widest.as_ref().is_none_or(|widest| widest.cells.len() < row.cells.len()) {
                widest = Some(row);
            }
        }
    }
    let Some(found) =
        fitting.into_iter().min_by_key(|found| (found.row.line, found.row.cells.len() == 1))
    else {
        if failures.len() == delimiters.len() {
            return Err(failures.swap_remove(0));
        }
        let seen = widest.map(|row| {
            let cells = list(row.cells.iter().map(|cell| quote(&cell.text)));
            format!("; line {} has {cells}", row.line)
        });
        bail!(
            "it is not JSON, and no row near its top names the columns {} and {}{}\n  \
             Name the columns with --key-column and --value-column, or give --no-header.",
            quote(layout.key_name()),
            quote(layout.value_name()),
            seen.unwrap_or_default()
        );
    };
    if first_line < found.row.line {
        let line = found.row.line;
        remarks.general(format!("line {line} is the header; what stands above it is left out"));
    }
    Ok(found)
}

fn named(row: &Row, name: &str) -> impl Iterator<Item = usize> {
    (0..row.cells.len()).filter(move |&index| is_named(&row.cells[index].text, name))
}

fn list(names: impl ExactSizeIterator<Item = String>) -> String {
    let further = names.len().saturating_sub(LISTED);
    let listed = names.take(LISTED).collect::<Vec<_>>().join(", ");
    if further == 0 { listed } else { format!("{listed} and {further} more") }
}
