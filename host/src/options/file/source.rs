//! The text of a TOML file, however an editor saved it.

use std::fmt::Display;
use std::path::{Path, PathBuf};

use ferrokv_protocol::{Error, ErrorCode, Result};
use toml::Spanned;
use toml::de::{DeTable, DeValue};
use zeroize::Zeroizing;

use crate::base::printable;
use crate::base::text_file::{self, NotText};

/// The parser takes about a kilobyte for each table, and a dotted key makes one with every two bytes.
const MOST_TABLES: usize = 100_000;

pub(crate) struct Source {
    path: PathBuf,
    text: Zeroizing<String>,
}

impl Source {
    /// `kind` is what messages call the file.
    pub(crate) fn read(path: &Path, kind: &str) -> Result<Self> {
        let bytes = text_file::read_bytes(path).map_err(|error| {
            let cause = format!("cannot read the {kind} {}: {error}", printable(path));
            ErrorCode::InvalidArgument.because(cause)
        })?;
        Self::decode(path, &bytes)
    }

    pub(crate) fn decode(path: &Path, bytes: &[u8]) -> Result<Self> {
        let text = text_file::decode(bytes).map_err(|NotText { line }| {
            let cause = format!("{}, line {line}: {}", printable(path), NotText::CAUSE);
            ErrorCode::InvalidArgument.because(cause)
        })?;
        Ok(Self { path: path.into(), text })
    }

    pub(crate) fn parse(&self) -> Result<Spanned<DeValue<'_>>> {
        if let Some((offset, _)) = self.text.match_indices(['.', '[', '{']).nth(MOST_TABLES) {
            let cause = format_args!(
                "it passes the limit of {MOST_TABLES} tables, where each `.`, `[` and `{{` counts as one"
            );
            return Err(self.error(ErrorCode::InvalidArgument, Some(offset), cause));
        }
        // The parser's own `Display` would quote the line, which may hold a password.
        let table = DeTable::parse(&self.text).map_err(|error| {
            let offset = error.span().map(|span| span.start);
            let cause = match error.message() {
                cause if cause.contains("recursion") => "it is nested past the limit of 80 levels",
                cause => offset.and_then(|offset| self.hint(offset)).unwrap_or(cause),
            };
            let cause = format_args!("this is not valid TOML: {cause}");
            self.error(ErrorCode::InvalidArgument, offset, cause)
        })?;
        Ok(Spanned::new(table.span(), DeValue::Table(table.into_inner())))
    }

    /// What the line that holds the byte at `offset` has that people type and TOML forbids.
    fn hint(&self, offset: usize) -> Option<&'static str> {
        let (before, after) = self.text.split_at_checked(offset)?;
        let start = before.rfind('\n').map_or(0, |end| end + 1);
        let line = self.text[start..offset + after.find('\n').unwrap_or(after.len())].trim_ascii();
        Some(match line {
            _ if line.contains('\r') => "its lines end in a bare CR; save it with LF or CRLF",
            _ if line.starts_with("```") => "remove the code fence",
            _ if line.starts_with("//") || line.starts_with(';') => "a comment starts with #",
            _ if line.contains(['“', '”', '„', '‘', '’']) => {
                "write straight quotes, not curly ones"
            }
            _ if line.contains(['\u{a0}', '\u{200b}', '\u{feff}', '\u{1a}', '\0']) => {
                "the line has an invisible character, such as a no-break space; type it again"
            }
            _ => return None,
        })
    }

    /// The file's own folder, from which its paths count.
    pub(crate) fn folder(&self) -> &Path {
        self.path.parent().unwrap_or(&self.path)
    }

    /// An error about the file, or about the line that holds the byte at `offset`.
    pub(crate) fn error(
        &self,
        code: ErrorCode,
        offset: Option<usize>,
        cause: impl Display,
    ) -> Error {
        let line = offset.map(|offset| {
            let breaks = self.text.bytes().take(offset).filter(|&byte| byte == b'\n').count();
            format!(", line {}", breaks + 1)
        });
        code.because(format!("{}{}: {cause}", printable(&self.path), line.unwrap_or_default()))
    }
}
