//! The flag `--keys`.

use anyhow::Result;
use ferrokv_transfer::KeyForm;

use crate::output;

/// How a command's keys are written.
#[derive(Clone, Copy, clap::Args)]
pub struct KeyFlag {
    /// How keys and prefixes are given and printed
    #[arg(long = "keys", value_name = "FORM", value_enum, default_value = "text")]
    pub form: KeyForm,
}

impl KeyFlag {
    /// The key that `given` stands for.
    pub fn key(self, given: &str) -> Result<Vec<u8>> {
        if self.form == KeyForm::Text && has_escaped_bytes(given) {
            output::note(
                "note: the key is taken as text, with its backslashes; \
                 for the bytes that they stand for, give `--keys escaped`",
            );
        }
        self.form.parse(given)
    }

    /// A prefix or another bound, if it was given.
    pub fn bound(self, given: Option<&str>) -> Result<Option<Vec<u8>>> {
        given.map(|given| self.key(given)).transpose()
    }
}

/// Whether `text` looks like a key that was copied from a table. It is a legal key of text too.
fn has_escaped_bytes(text: &str) -> bool {
    (text.contains(r"\x") || text.contains(r"\u{")) && KeyForm::Escaped.parse(text).is_ok()
}
