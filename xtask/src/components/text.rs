//! Components that are written in WebAssembly's text format, for features that no compiler of
//! ours emits.

use std::path::Path;

use anyhow::Result;

use crate::checkout;

const FOLDER: &str = "tests/plugins/wat";

pub(super) fn names() -> Result<Vec<String>> {
    let files = checkout::files(FOLDER)?;
    let names = files.iter().filter_map(|file| file.file_name()?.to_str()?.strip_suffix(".wat"));
    Ok(names.map(str::to_owned).collect())
}

pub(super) fn build(name: &str) -> Result<()> {
    let source = Path::new(FOLDER).join(format!("{name}.wat"));
    checkout::write(super::path(name), wat::parse_file(source)?)
}
