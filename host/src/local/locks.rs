//! Keeps other processes out of a store, whatever becomes of its files.
//!
//! The engine locks the file `LOCK`, which anyone can remove. So the host locks the directories
//! too. A writer needs both locks, and readers share both.

use std::fs::File;
use std::io;

use ferrokv_protocol::{ErrorCode, Result};

use crate::base::flock;
use crate::runtime::Directory;

const LOCK: &str = "LOCK";

/// They end when this is dropped.
#[derive(Default)]
pub(super) struct Locks(Vec<File>);

impl Locks {
    pub(super) fn for_writing(directories: &[Directory]) -> Result<Self> {
        let mut locks = Self::default();
        for directory in directories {
            // Not every file system can lock a directory. `LOCK` then stands alone.
            drop(locks.take(directory, ".", flock::try_exclusive)?);
        }
        Ok(locks)
    }

    /// The store's own directory comes first.
    pub(super) fn for_reading(directories: &[Directory]) -> Result<Self> {
        let mut locks = Self::default();
        for directory in directories {
            drop(locks.take(directory, ".", flock::try_shared)?);
        }
        let Some(store) = directories.first() else { return Ok(locks) };
        match locks.take(store, LOCK, flock::try_shared)? {
            Err(error) if locks.0.is_empty() => {
                Err(ErrorCode::Io.because(format!("cannot lock {}/{LOCK}: {error}", store.name)))
            }
            _ => Ok(locks),
        }
    }

    /// The outer error says that another holds the lock, and the inner one that there is none to be had.
    fn take(
        &mut self,
        directory: &Directory,
        name: &str,
        lock: fn(&File) -> io::Result<()>,
    ) -> Result<io::Result<()>> {
        let file = match directory.open_file(name) {
            Ok(file) => file,
            Err(error) => return Ok(Err(error)),
        };
        match lock(&file) {
            Ok(()) => self.0.push(file),
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => {
                return Err(ErrorCode::Unavailable.because(format!(
                    "the store in {} is locked: it is open in another process, or elsewhere in this one",
                    directory.name
                )));
            }
            Err(error) => return Ok(Err(io::Error::new(error.kind(), format!("flock: {error}")))),
        }
        Ok(Ok(()))
    }
}

impl Drop for Locks {
    fn drop(&mut self) {
        self.0.iter().for_each(flock::release);
    }
}
