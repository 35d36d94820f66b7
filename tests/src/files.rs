//! The files of a store, as the file system has them.

use std::fs;
use std::path::{Path, PathBuf};

/// Every file under `directory`, in order.
pub fn under(directory: &Path) -> Vec<PathBuf> {
    let entries = directory.read_dir().unwrap().map(|entry| entry.unwrap().path());
    let mut files: Vec<_> =
        entries.flat_map(|path| if path.is_dir() { under(&path) } else { vec![path] }).collect();
    files.sort();
    files
}

/// Copies all of them that hold data: the lock files and the reserve are made again when needed.
pub fn copy(from: &Path, to: &Path) {
    for file in under(from) {
        if !["LOCK", "BACKUP.lock", "RESERVE"].iter().any(|name| file.ends_with(name)) {
            let copy = to.join(file.strip_prefix(from).unwrap());
            fs::create_dir_all(copy.parent().unwrap()).unwrap();
            fs::copy(file, copy).unwrap();
        }
    }
}
