//! Hashes that tell whether something was built from the sources as they are now.

use std::path::Path;

use anyhow::Result;
use sha2::{Digest, Sha256};

use crate::checkout;

pub fn of_bytes(bytes: impl AsRef<[u8]>) -> String {
    Sha256::digest(bytes).iter().map(|byte| format!("{byte:02x}")).collect()
}

/// Covers the names and contents of those files under `paths` that `counts` accepts.
pub fn of_files(paths: &[&str], counts: impl Fn(&Path) -> bool) -> Result<String> {
    let mut listing = String::new();
    for path in paths {
        for file in checkout::files(path)?.iter().filter(|file| counts(file)) {
            listing += &format!("{} {}\n", of_bytes(checkout::read(file)?), file.display());
        }
    }
    Ok(of_bytes(listing))
}
