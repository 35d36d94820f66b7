//! Finds the header, and with it the delimiter and the columns.

use anyhow::{Context, Result, bail, ensure};

use super::layout::Layout;
use super::rows::{Row, Rows};
use crate::import::record::{Place, Remarks, plain_name};
use crate::import::text::TextFile;
use crate::quoting::quote;

/// How many rows of titles and comments may stand above the header.
const MOST_TITLES: usize = 100;
/// How many names of columns a message lists.
const LISTED: usize = 12;

pub struct Header {
    pub delimiter: char,
    /// Missing if the first row is data.
    pub row: Option<Row>,
    /// The data starts after this line.
    pub last_line: u64,
    pub width: usize,
    pub key: usize,
    pub value: usize,
    pub bucket: Option<usize>,
    pub r#type: Option<usize>,
    pub expires_at_ms: Option<usize>,
}

/// A row near the top, as one delimiter splits it.
struct Candidate {
    delimiter: char,
    row: Row,
    last_line: u64,
}

impl Header {
    pub fn find(
        file: &TextFile,
        delimiters: &[char],
        layout: &Layout,
        remarks: &mut Remarks,
    ) -> Result<Self> {
        let key =
            layout.key_column.as_deref().unwrap_or(if layout.no_header { "1" } else { "key" });
        let value =
            layout.value_column.as_deref().unwrap_or(if layout.no_header { "2" } else { "value" });
        let fits = |row: &Row| {
            layout.no_header || [key, value].iter().all(|name| named(row, name).next().is_some())
        };
        let mut fitting = Vec::new();
        let mut widest = None::<Row>;
        let mut first_line = u64::MAX;
        for &delimiter in delimiters {
            let mut rows = Rows::new(file.read()?, delimiter);
            for _ in 0..=MOST_TITLES {
                if fitting.iter().any(|found: &Candidate| found.row.line <= rows.lines_read()) {
                    break;
                }
                // A title need not be a valid row, and no row is valid under the wrong delimiter.
                let Ok(row) = rows.next() else { continue };
                let Some(row) = row else { break };
                if row.cells.iter().any(|cell| cell.text.contains(char::is_alphanumeric)) {
                    first_line = first_line.min(row.line);
                }
                if fits(&row) {
                    fitting.push(Candidate { delimiter, row, last_line: rows.lines_read() });
                    break;
                }
                if widest.as_ref().is_none_or(|widest| widest.cells.len() < row.cells.len()) {
                    widest = Some(row);
                }
            }
        }
        if layout.no_header {
            return Self::by_number(fitting, key, value, remarks);
        }
        let Some(found) =
            fitting.into_iter().min_by_key(|found| (found.row.line, found.row.cells.len() == 1))
        else {
            let seen = widest.map(|row| format!("; line {} has {}", row.line, list(&row)));
            bail!(
                "it is not JSON, and no row near its top names the columns {} and {}{}\n  \
                 Name the columns with --key-column and --value-column, or give --no-header.",
                quote(key),
                quote(value),
                seen.unwrap_or_default()
            );
        };
        let place = Place::Line(found.row.line);
        if first_line < found.row.line {
            remarks.general(format!("{place} is the header; what stands above it is left out"));
        }
        Ok(Self::by_name(found, key, value, layout).context(place)?.noting_unused(remarks))
    }

    fn by_name(found: Candidate, key: &str, value: &str, layout: &Layout) -> Result<Self> {
        let Candidate { delimiter, row, last_line } = found;
        let column = |name: &str| match named(&row, name).collect::<Vec<_>>()[..] {
            [] => Ok(None),
            [index] => Ok(Some(index)),
            _ => bail!("more than one column is named {}", quote(name)),
        };
        let (key, value) = column(key)?.zip(column(value)?).context("a column is missing")?;
        let further =
            |name| Ok::<_, anyhow::Error>(column(name)?.filter(|at| ![key, value].contains(at)));
        Ok(Self {
            delimiter,
            last_line,
            width: row.cells.len(),
            key,
            value,
            bucket: further("bucket")?,
            r#type: if layout.r#type.is_some() { None } else { further("type")? },
            expires_at_ms: further("expires_at_ms")?,
            row: Some(row),
        })
    }

    fn by_number(
        first_rows: Vec<Candidate>,
        key: &str,
        value: &str,
        remarks: &mut Remarks,
    ) -> Result<Self> {
        let index = |number: &str| {
            let index = number.parse::<usize>().ok().and_then(|number| number.checked_sub(1));
            index.context("with --no-header, columns go by their numbers, from 1")
        };
        let key = index(key)?;
        let value = index(value)?;
        let top = first_rows.iter().map(|first| first.row.line).min().unwrap_or(1);
        let wide_enough =
            |first: &Candidate| first.row.line == top && first.row.cells.len() > key.max(value);
        let mut splits: Vec<_> = first_rows.into_iter().filter(wide_enough).collect();
        // Beside another delimiter, a comma is a decimal comma or part of a text.
        if splits.len() > 1 {
            splits.retain(|first| first.delimiter != ',');
        }
        let Candidate { delimiter, row, .. } = match splits.pop() {
            Some(only) if splits.is_empty() => only,
            Some(_) => bail!("line {top}: more than one delimiter fits; give the file a header"),
            None => bail!("line {top}: no delimiter gives it {} columns", key.max(value) + 1),
        };
        let (bucket, r#type, expires_at_ms, width) = (None, None, None, row.cells.len());
        let header = Self {
            delimiter,
            row: None,
            last_line: 0,
            width,
            key,
            value,
            bucket,
            r#type,
            expires_at_ms,
        };
        Ok(header.noting_unused(remarks))
    }

    fn noting_unused(self, remarks: &mut Remarks) -> Self {
        let used = [Some(self.key), Some(self.value), self.bucket, self.r#type, self.expires_at_ms];
        let name = |index: usize| {
            let given = self.row.as_ref().and_then(|row| row.filled(Some(index)));
            given.map_or_else(|| (index + 1).to_string(), quote)
        };
        let unused: Vec<_> =
            (0..self.width).filter(|&index| !used.contains(&Some(index))).map(name).collect();
        match unused.as_slice() {
            [] => {}
            [one] => remarks.general(format!("the column {one} is not kept")),
            many => remarks.general(format!("the columns {} are not kept", many.join(", "))),
        }
        self
    }

    /// Refuses a row whose cells may not be in the columns that they seem to be in.
    pub fn check(&self, row: &Row) -> Result<()> {
        ensure!(
            (self.width..row.cells.len()).all(|index| row.filled(Some(index)).is_none()),
            "the row has {} columns, not {}; a cell with {:?} in it needs quotes",
            row.cells.len(),
            self.width,
            self.delimiter
        );
        let repeats = |header: &Row| {
            (0..self.width).all(|at| header.filled(Some(at)) == row.filled(Some(at)))
        };
        ensure!(!self.row.as_ref().is_some_and(repeats), "the header is here a second time");
        Ok(())
    }
}

fn named(row: &Row, name: &str) -> impl Iterator<Item = usize> {
    let name = plain_name(name);
    (0..row.cells.len()).filter(move |&index| plain_name(&row.cells[index].text) == name)
}

fn list(row: &Row) -> String {
    row.cells.iter().take(LISTED).map(|cell| quote(&cell.text)).collect::<Vec<_>>().join(", ")
}
