//! Locks on files and directories. Those of the standard library always fail on Android.

use std::fs::File;
use std::io;

use rustix::fs::{FlockOperation, flock};

/// Fails with `WouldBlock` if another holds any lock on `file`.
pub(crate) fn try_exclusive(file: &File) -> io::Result<()> {
    Ok(flock(file, FlockOperation::NonBlockingLockExclusive)?)
}

/// Fails with `WouldBlock` if another holds an exclusive lock on `file`.
pub(crate) fn try_shared(file: &File) -> io::Result<()> {
    Ok(flock(file, FlockOperation::NonBlockingLockShared)?)
}

/// Ends a lock. Closing would not be enough: a child process between fork and exec shares the file.
pub(crate) fn release(file: &File) {
    if let Err(error) = flock(file, FlockOperation::Unlock) {
        tracing::warn!(%error, "cannot unlock the store");
    }
}
