//! Aligned tables of any length.

use std::io::{self, IsTerminal, Write};

use unicode_width::UnicodeWidthStr;

use super::terminal::escape;

/// The bytes of rows that are measured together before they are printed.
const HELD_BYTES: usize = 1 << 20;
/// A wider cell sticks out, so that it does not push every other row off the screen.
const WIDEST: usize = 64;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Align {
    Left,
    Right,
}

pub struct Table<W, const N: usize> {
    out: W,
    aligns: [Align; N],
    widths: [usize; N],
    rows: Vec<[String; N]>,
    held_bytes: usize,
}

impl<W: Write, const N: usize> Table<W, N> {
    pub fn new(out: W, aligns: [Align; N]) -> Self {
        Self { out, aligns, widths: [0; N], rows: Vec::new(), held_bytes: 0 }
    }

    /// Adds headings if a person is reading. In a pipe, each line stays one item.
    pub fn headings(&mut self, headings: [&str; N]) -> io::Result<()> {
        if io::stdout().is_terminal() { self.row(headings) } else { Ok(()) }
    }

    pub fn row(&mut self, cells: [&str; N]) -> io::Result<()> {
        let cells = cells.map(|cell| escape(cell).into_owned());
        for (cell, width) in cells.iter().zip(&mut self.widths) {
            self.held_bytes += cell.len() + size_of::<String>();
            *width = cell.width().min(WIDEST).max(*width);
        }
        self.rows.push(cells);
        if self.held_bytes > HELD_BYTES { self.flush() } else { Ok(()) }
    }

    /// Prints the rows so far.
    pub fn flush(&mut self) -> io::Result<()> {
        self.held_bytes = 0;
        for row in self.rows.drain(..) {
            // Padding is owed until something follows it, so no line ends in spaces.
            let mut owed = 0;
            for ((cell, width), align) in row.iter().zip(self.widths).zip(self.aligns) {
                let padding = width.saturating_sub(cell.width());
                let before = if align == Align::Right { padding } else { 0 };
                owed += before;
                if !cell.is_empty() {
                    write!(self.out, "{:1$}{cell}", "", std::mem::take(&mut owed))?;
                }
                owed += padding - before + 2;
            }
            writeln!(self.out)?;
        }
        self.out.flush()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn columns_line_up_under_wide_and_escaped_characters() {
        let mut printed = Vec::new();
        let mut table = Table::new(&mut printed, [Align::Left, Align::Right, Align::Left]);
        table.row(["温度", "1", "x"]).unwrap();
        table.row(["a\nbc", "100", ""]).unwrap();
        table.flush().unwrap();
        assert_eq!(String::from_utf8(printed).unwrap(), "温度     1  x\na\\nbc  100\n");
    }
}
