//! Keeps a store's files its owner's, whoever writes to it and under whatever umask.
//!
//! Without this, one command as root would leave files that the store's service cannot open.

use std::fs::{File, Metadata, Permissions};
use std::io;
use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown};

#[derive(Clone, Copy)]
pub(crate) struct Ownership {
    user: u32,
    group: u32,
    /// Of files. A new store has none, and the umask decides.
    mode: Option<u32>,
}

impl Ownership {
    /// That of a file which stands for all the others.
    pub(crate) fn like_file(file: &Metadata) -> Self {
        // A store that was copied from a read-only medium must still be able to write its log.
        Self { user: file.uid(), group: file.gid(), mode: Some(file.mode() & 0o666 | 0o600) }
    }

    /// That of a directory which has no such file yet.
    pub(crate) fn like_directory(directory: &Metadata) -> Option<Self> {
        let is_anothers = directory.uid() != rustix::process::geteuid().as_raw();
        is_anothers.then_some(Self { user: directory.uid(), group: directory.gid(), mode: None })
    }

    /// Gives a file or a directory that was just created its owner and its mode.
    pub(super) fn apply(&self, created: &File) -> io::Result<()> {
        let found = created.metadata()?;
        // Whoever may read a directory may enter it, and it keeps what it inherited.
        let for_directory = |mode: u32| mode | (mode & 0o444) >> 2 | found.mode() & 0o2000;
        let mode = self.mode.map(|mode| if found.is_dir() { for_directory(mode) } else { mode });
        if let Some(mode) = mode.filter(|&mode| mode != found.mode() & 0o7777) {
            // A file system that has no modes gives all of its files the same.
            drop(created.set_permissions(Permissions::from_mode(mode)));
        }
        self.hand_over(created)
    }

    /// The same for the owner alone.
    pub(super) fn hand_over(&self, created: &File) -> io::Result<()> {
        let found = created.metadata()?;
        if found.uid() != self.user && rustix::process::geteuid().is_root() {
            let given = fchown(created, Some(self.user), Some(self.group));
            if self.mode.is_none() {
                // Root may lack the right, as in many containers. A new store is then its own.
                return Ok(());
            }
            return given.inspect_err(|error| {
                tracing::error!(
                    "cannot give a new file to the store's owner: {error}; run this as the user {}",
                    self.user
                );
            });
        }
        if found.gid() != self.group {
            // Only a member of the group can do this, and only for members does it matter.
            drop(fchown(created, None, Some(self.group)));
        }
        Ok(())
    }
}
