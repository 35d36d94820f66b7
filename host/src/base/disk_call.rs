//! The kinds of call that reach the disk.

/// A kind of call that the engine makes to the disk.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum DiskCall {
    /// Opens or lists what exists.
    Open,
    /// Creates a file or a directory.
    Create,
    /// Reads from a file.
    Read,
    /// Writes to a file.
    Write,
    /// Sets the size of a file.
    Resize,
    /// Syncs a file or a directory.
    Sync,
    /// Renames a file.
    Rename,
    /// Removes a file.
    Remove,
}
