//! Pinned files stay as they are.

use std::collections::BTreeSet;
use std::process::Command;

use ferrokv_tests::{built, files};

use super::harness::{pinned, succeed};

/// Under `tests`, as the paths in the list are.
const FOLDERS: [&str; 2] = ["fixtures/format-1", "releases/0.1.0"];

#[test]
fn no_pinned_file_is_changed_added_or_removed() {
    let tests = built::checkout().join("tests");
    let mut sha256sum = Command::new("sha256sum");
    for file in FOLDERS.iter().flat_map(|folder| files::under(&tests.join(folder))) {
        sha256sum.arg(file.strip_prefix(&tests).unwrap());
    }
    let found = succeed(sha256sum.current_dir(&tests));
    let listed = std::fs::read_to_string(pinned("0.1.0.sha256")).unwrap();
    let [found, listed] = [&found, &listed].map(|list| BTreeSet::from_iter(list.lines()));
    let differing: Vec<_> = found.symmetric_difference(&listed).collect();
    assert!(differing.is_empty(), "put these back as they were released: {differing:#?}");
}
