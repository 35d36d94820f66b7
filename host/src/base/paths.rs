//! Paths: where they lead, and how they stand in messages.

use std::path::{Component, Path, PathBuf};

/// A path for a message, with no character that a terminal would act on.
pub(crate) fn printable(path: &Path) -> String {
    let escape = |letter: char| match letter.is_control() {
        true => letter.escape_default().to_string(),
        false => letter.to_string(),
    };
    path.to_string_lossy().chars().map(escape).collect()
}

/// Where the absolute `path` really is, or will be once its missing folders have been made.
pub(crate) fn resolve(path: &Path) -> PathBuf {
    path.canonicalize().unwrap_or_else(|_| {
        let mut real = PathBuf::new();
        for component in path.components() {
            match component {
                Component::ParentDir => _ = real.pop(),
                _ => real.push(component),
            }
            real = real.canonicalize().unwrap_or(real);
        }
        real
    })
}
