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

/// Runs `build` unless `product` is there and was built from the same `inputs`.
pub fn make(product: &Path, inputs: &[&str], build: impl FnOnce() -> Result<()>) -> Result<()> {
    let (stamp, wanted) = (product.with_extension("stamp"), of_files(inputs, |_| true)?);
    if product.exists() && checkout::read(&stamp).is_ok_and(|found| found == wanted.as_bytes()) {
        return Ok(());
    }
    // What an interrupted build leaves behind must not pass for finished.
    checkout::write(&stamp, "")?;
    build()?;
    checkout::write(stamp, wanted)
}
