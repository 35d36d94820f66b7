//! The calls that make a file durable.
//!
//! On macOS, `fsync` leaves the data in the drive's cache, and only `F_FULLFSYNC` empties that. The
//! standard library makes the right call on each system. `cargo xtask cross` checks that by
//! compiling this file alone, so it may use nothing else.

#![expect(clippy::disallowed_methods, reason = "every sync goes through this file")]

use std::fs::File;
use std::io;

/// Returns once the contents and the size of `file` would survive a power cut.
pub(crate) fn data(file: &File) -> io::Result<()> {
    file.sync_data()
}

/// The same for the rest of its metadata too, and for the entries of a directory.
pub(crate) fn all(file: &File) -> io::Result<()> {
    file.sync_all()
}
