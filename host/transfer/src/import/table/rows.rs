//! Splits text into rows and cells.
//!
//! The `csv` crate accepts any input: after a stray quote it joins the rows that follow into one
//! cell. An import must refuse that, and name the line.

use std::io::BufRead;

use anyhow::{Context, Result, bail, ensure};

use crate::import::record::{LONGEST_TEXT, Place};
use crate::import::text::Text;

/// More than any spreadsheet has. Each empty cell takes memory, but only one byte of the file.
const MOST_CELLS: usize = 1 << 16;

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
    pub fn cell(&self, index: usize) -> Option<&Cell> {
        self.cells.get(index)
    }

    /// The trimmed text in a column, unless that is missing or blank.
    pub fn filled(&self, column: Option<usize>) -> Option<&str> {
        Some(self.cell(column?)?.text.trim()).filter(|text| !text.is_empty())
    }

    pub fn unspace(&mut self) {
        for cell in self.cells.iter_mut().filter(|cell| !cell.quoted) {
            cell.text = cell.text.trim_matches(' ').into();
        }
    }
}

pub struct Rows<'a> {
    text: Text<'a>,
    delimiter: char,
    /// The line in hand, how much of it is used, and what ended it.
    line: String,
    used: usize,
    ending: &'static str,
    lines_read: u64,
}

impl<'a> Rows<'a> {
    pub fn new(text: Text<'a>, delimiter: char) -> Self {
        Self { text, delimiter, line: String::new(), used: 0, ending: "", lines_read: 0 }
    }

    pub fn lines_read(&self) -> u64 {
        self.lines_read
    }

    pub fn skip_lines(&mut self, count: u64) -> Result<()> {
        (0..count).try_for_each(|_| self.next_line().map(drop))
    }

    /// The next row that is not blank. After an error, it goes on from the following line.
    pub fn next(&mut self) -> Result<Option<Row>> {
        loop {
            let line = self.lines_read + 1;
            if !self.next_line().context(Place::Line(line))? {
                return Ok(None);
            }
            let row = self.split(line).context(Place::Line(line))?;
            if row.cells.iter().any(|cell| !cell.text.trim().is_empty()) {
                return Ok(Some(row));
            }
        }
    }

    fn split(&mut self, line: u64) -> Result<Row> {
        let mut row = Row { line, cells: Vec::new(), is_spaced: true };
        loop {
            ensure!(row.cells.len() < MOST_CELLS, "the row has more than {MOST_CELLS} columns");
            row.cells.push(self.cell()?);
            if self.rest().is_empty() {
                break;
            }
            self.used += self.delimiter.len_utf8();
            row.is_spaced &= self.rest().starts_with(' ');
        }
        // Whatever gave the rows this ending gave it to the line breaks inside cells too.
        if self.ending.starts_with('\r') {
            for cell in row.cells.iter_mut().filter(|cell| cell.quoted) {
                cell.text = cell.text.replace(self.ending, "\n");
            }
        }
        Ok(row)
    }

    /// Reads up to the next delimiter or the end of the row.
    fn cell(&mut self) -> Result<Cell> {
        if !self.rest().trim_start_matches(' ').starts_with('"') {
            let text = self.rest().split(self.delimiter).next().unwrap_or_default().to_owned();
            self.used += text.len();
            return Ok(Cell { text, quoted: false });
        }
        self.skip_spaces();
        self.used += 1;
        let text = self.quoted_text()?;
        self.skip_spaces();
        ensure!(
            self.rest().is_empty() || self.rest().starts_with(self.delimiter),
            "text follows the closing quote of a cell; inside quotes, write a quote twice"
        );
        Ok(Cell { text, quoted: true })
    }

    fn quoted_text(&mut self) -> Result<String> {
        let mut text = String::new();
        loop {
            let Some((before, after)) = self.rest().split_once('"') else {
                text.extend([self.rest(), self.ending]);
                if text.len() > LONGEST_TEXT || !self.next_line()? {
                    bail!("a quote opens here and is never closed");
                }
                continue;
            };
            text.push_str(before);
            let is_doubled = after.starts_with('"');
            self.used += before.len() + 1 + usize::from(is_doubled);
            if !is_doubled {
                return Ok(text);
            }
            text.push('"');
        }
    }

    fn rest(&self) -> &str {
        &self.line[self.used..]
    }

    fn skip_spaces(&mut self) {
        self.used = self.line.len() - self.rest().trim_start_matches(' ').len();
    }

    /// Takes the next line in hand, and returns whether there was one.
    fn next_line(&mut self) -> Result<bool> {
        let mut line = std::mem::take(&mut self.line).into_bytes();
        line.clear();
        self.lines_read += 1;
        self.used = 0;
        self.ending = loop {
            let bytes = self.text.fill_buf()?;
            let length = bytes.iter().take_while(|byte| !matches!(byte, b'\r' | b'\n')).count();
            let next = bytes.get(length).copied();
            line.extend_from_slice(&bytes[..length]);
            self.text.consume(length + usize::from(next.is_some()));
            match next {
                Some(b'\n') => break "\n",
                Some(_) if self.text.fill_buf()?.starts_with(b"\n") => {
                    self.text.consume(1);
                    break "\r\n";
                }
                Some(_) => break "\r",
                None if length == 0 => break "",
                None => ensure!(line.len() <= LONGEST_TEXT, "the line is too long to be stored"),
            }
        };
        self.line = String::from_utf8(line)?;
        Ok(!self.line.is_empty() || !self.ending.is_empty())
    }
}
