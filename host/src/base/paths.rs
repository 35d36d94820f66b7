//! Paths in messages.

use std::path::Path;

/// A path for a message, with no character that a terminal would act on.
pub(crate) fn printable(path: &Path) -> String {
    let escape = |letter: char| match letter.is_control() {
        true => letter.escape_default().to_string(),
        false => letter.to_string(),
    };
    path.to_string_lossy().chars().map(escape).collect()
}
