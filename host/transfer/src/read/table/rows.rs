//! Splits text into rows and cells.
//!
//! The `csv` crate accepts any input: after a stray quote it joins the rows that follow into one
//! cell. An import must refuse that, and name the line.

use std::fmt;

use anyhow::{Context, Result, bail, ensure};

use crate::read::limits::{COLUMNS, Size};
use crate::read::record::Place;
use crate::read::text::Text;

pub struct Cell {
    pub text: String,
    pub quoted: bool,
}

pub struct Row {
    /// The line that it starts on.
    pub line: u64,
    pub cells: Vec<Cell>,
    /// Whether a space follows every delimiter.
    pub is_spaced: bool,
}

impl Row {
    /// The trimmed text in a column, unless that is missing or blank.
    pub fn filled(&self, column: Option<usize>) -> Option<&str> {
        Some(self.cells.get(column?)?.text.trim()).filter(|text| !text.is_empty())
    }

    pub fn unspace(&mut self) {
        for cell in self.cells.iter_mut().filter(|cell| !cell.quoted) {
            cell.text = cell.text.trim_matches(' ').into();
        }
    }
}

/// The one fault of a row after which the next can still be read.
#[derive(Debug)]
pub struct StrayQuote;

impl fmt::Display for StrayQuote {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(
            "text follows the closing quote of a cell; inside quotes, write a quote twice",
        )
    }
}

impl std::error::Error for StrayQuote {}

pub struct Rows<'a> {
    pub text: Text<'a>,
    delimiter: u8,
    /// Of the row in hand.
    size: Size,
}

impl<'a> Rows<'a> {
    pub fn new(text: Text<'a>, delimiter: u8) -> Self {
        Self { text, delimiter, size: Size::default() }
    }

    /// Moves to the start of `line`.
    pub fn skip_to(&mut self, line: u64) -> Result<()> {
        while self.text.line() < line && self.text.peek()?.is_some() {
            self.text.read_until(ends_line, |_| Ok(()))?;
            self.end_line()?;
        }
        Ok(())
    }

    /// The next row that is not blank.
    pub fn next(&mut self) -> Result<Option<Row>> {
        loop {
            let line = self.text.line();
            self.text.take_byte_order_mark().context(Place::Line(line))?;
            if self.text.peek().context(Place::Line(line))?.is_none() {
                return Ok(None);
            }
            let row = self.row(line).context(Place::Line(line))?;
            if row.cells.iter().any(|cell| !cell.text.trim().is_empty()) {
                return Ok(Some(row));
            }
        }
    }

    fn row(&mut self, line: u64) -> Result<Row> {
        self.size = Size::default();
        let mut row = Row { line, cells: Vec::new(), is_spaced: true };
        loop {
            ensure!(row.cells.len() < COLUMNS, "the row has more than {COLUMNS} columns");
            row.cells.push(self.cell()?);
            if !self.text.take(self.delimiter)? {
                self.end_line()?;
                return Ok(row);
            }
            row.is_spaced &= self.text.peek()? == Some(b' ');
        }
    }

    /// Reads up to the next delimiter or the end of the row.
    fn cell(&mut self) -> Result<Cell> {
        let delimiter = self.delimiter;
        let ends_cell = |byte| byte == delimiter || ends_line(byte);
        let mut bytes = Vec::new();
        let quoted = self.copy_until(&mut bytes, |byte| byte != b' ')? == Some(b'"');
        if quoted {
            bytes.clear();
            self.copy_quoted(&mut bytes)?;
            if !self.copy_until(&mut Vec::new(), |byte| byte != b' ')?.is_none_or(ends_cell) {
                self.copy_until(&mut bytes, ends_line)?;
                self.end_line()?;
                bail!(StrayQuote);
            }
        } else {
            self.copy_until(&mut bytes, ends_cell)?;
        }
        Ok(Cell { text: String::from_utf8(bytes)?, quoted })
    }

    /// Copies what stands between quotes, with each line break as it is.
    fn copy_quoted(&mut self, out: &mut Vec<u8>) -> Result<()> {
        let line = self.text.line();
        self.text.consume(1);
        loop {
            match self.copy_until(out, |byte| byte == b'"') {
                Ok(Some(_)) => self.text.consume(1),
                Ok(None) => bail!("a quote opens here and is never closed"),
                Err(error) if self.text.line() == line => return Err(error),
                Err(error) => return Err(error.context("a quote opens here and is still open")),
            }
            if !self.text.take(b'"')? {
                return Ok(());
            }
            self.size.add(1, "row")?;
            out.push(b'"');
        }
    }

    fn copy_until(&mut self, out: &mut Vec<u8>, stops: impl Fn(u8) -> bool) -> Result<Option<u8>> {
        self.text.read_until(stops, |piece| {
            self.size.add(piece.len(), "row")?;
            out.extend_from_slice(piece);
            Ok(())
        })
    }

    fn end_line(&mut self) -> Result<()> {
        self.text.take(b'\r')?;
        self.text.take(b'\n').map(drop)
    }
}

fn ends_line(byte: u8) -> bool {
    matches!(byte, b'\r' | b'\n')
}
