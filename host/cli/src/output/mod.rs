//! What commands print.

pub mod json;
pub mod progress;
mod table;

use std::borrow::Cow;
use std::io::{self, BufWriter, StdoutLock, Write};

use bytesize::ByteSize;

pub use table::{Align, Table};

/// The most characters of a user's text that a message repeats.
const QUOTED: usize = 60;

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

/// `text` on one line, with no character that a terminal would act on.
pub fn escape(text: &str) -> Cow<'_, str> {
    if !text.contains(steers_terminal) {
        return text.into();
    }
    let mut escaped = String::new();
    for letter in text.chars() {
        match steers_terminal(letter) {
            true => escaped.extend(letter.escape_default()),
            false => escaped.push(letter),
        }
    }
    escaped.into()
}

/// Like [`escape`], but lines stay lines.
pub fn escape_lines(text: &str) -> String {
    text.split('\n').map(escape).collect::<Vec<_>>().join("\n")
}

/// Control characters, and those that reorder the text around them.
fn steers_terminal(letter: char) -> bool {
    letter.is_control() || matches!(letter, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// A user's text in quotes for a message, cut short if it is long.
pub fn quote(text: &str) -> String {
    match text.char_indices().nth(QUOTED) {
        Some((end, _)) => format!("{:?}...", &text[..end]),
        None => format!("{text:?}"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn nothing_that_steers_a_terminal_is_left() {
        assert_eq!(escape("é\x1b[2J\u{9b}\u{202e}\n"), r"é\u{1b}[2J\u{9b}\u{202e}\n");
        assert_eq!(escape_lines("a\r\nb"), "a\\r\nb");
    }
}
