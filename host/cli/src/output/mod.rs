//! What commands print. It uses no other folder.

pub mod json;
pub mod progress;
mod table;
mod terminal;

use std::io::{self, BufWriter, StdoutLock, Write};

use bytesize::ByteSize;

pub use table::{Align, Table};
pub use terminal::{escape, escape_lines};

/// Standard output, buffered. It must be flushed, or a failure to write would go unseen.
pub fn stdout() -> BufWriter<StdoutLock<'static>> {
    BufWriter::with_capacity(64 << 10, io::stdout().lock())
}

/// Prints a line of a command's result.
pub fn say(line: impl AsRef<str>) -> io::Result<()> {
    writeln!(io::stdout(), "{}", escape_lines(line.as_ref()))
}

/// Prints a line on standard error. If that fails, there is nowhere left to say so.
pub fn note(line: impl AsRef<str>) {
    drop(writeln!(io::stderr(), "{}", escape_lines(line.as_ref())));
}

/// Such as `1.5 MiB`.
pub fn size(bytes: u64) -> String {
    ByteSize(bytes).to_string()
}

/// Such as `1 file` or `3 files`.
pub fn count(number: u64, thing: &str) -> String {
    format!("{number} {thing}{}", if number == 1 { "" } else { "s" })
}
