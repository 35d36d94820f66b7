//! Checks the structure of the engine and the host from their sources, and compiles neither.
//!
//! - A folder or top-level file uses only those on lower floors, as `table.rs` gives them.
//! - No files depend on one another in a cycle, whether by paths or by calls through `self`.
//! - Nothing is imported through `lib.rs`, which would hide the floor that it comes from.
//! - A folder's `mod.rs` starts with a doc comment.
//!
//! Modules named `tests` are exempt. The check knows no types, so it does not see a method that is
//! called on anything but `self`.

mod cycles;
mod module;
mod names;
mod references;
mod rules;
mod table;
#[cfg(test)]
mod tests;
mod tokens;

use std::panic::resume_unwind;

use anyhow::{Result, ensure};

use crate::checkout;

pub fn check() -> Result<()> {
    let checks = table::CRATES
        .map(|rules| std::thread::spawn(move || rules::check(&rules, &read_sources(rules.root)?)));
    let mut violations = Vec::new();
    for check in checks {
        violations.extend(check.join().unwrap_or_else(|panic| resume_unwind(panic))?);
    }
    for violation in &violations {
        eprintln!("{violation}");
    }
    ensure!(violations.is_empty(), "the structure breaks its rules; see CONTRIBUTING.md");
    Ok(())
}

fn read_sources(root: &str) -> Result<rules::Sources> {
    let mut sources = rules::Sources::new();
    for file in checkout::files(root)? {
        let name = file.strip_prefix(root)?.to_string_lossy().into_owned();
        if name.ends_with(".rs") {
            sources.insert(name, String::from_utf8(checkout::read(&file)?)?);
        }
    }
    ensure!(sources.contains_key("lib.rs"), "{root} has no lib.rs");
    Ok(sources)
}
