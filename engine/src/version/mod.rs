//! Which files make up a store. A [`Version`] is an immutable picture of its trees, and
//! [`VersionSet`] owns the current one, the manifest that records it, and the files that wait to be
//! removed. It may use `base`, `env`, `table` and `wal`.

mod checkpoint;
mod directories;
mod edit;
mod manifest;
mod manifest_file;
mod obsolete;
mod set;
mod tree;
#[expect(clippy::module_inception, reason = "the file is named for its type")]
mod version;

#[cfg(test)]
mod tests;

pub use checkpoint::Checkpoint;
pub use directories::{missing_directories, orphan_files, prepare_directories};
pub use edit::{CompactionEdit, FlushEdit, NewFiles, Stop, VersionEdit};
pub use manifest::{Manifest, QuotaBound};
pub use manifest_file::Envelope;
pub use obsolete::ManifestWrite;
pub use set::{Installed, LogPosition, Revision, VersionSet};
pub use tree::{LiveFile, Run, Tree, overlapping};
pub use version::Version;
