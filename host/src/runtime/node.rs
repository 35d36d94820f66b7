//! An open file or directory, and the calls that not every file system has.

use std::fs::{File, Metadata};
use std::io;
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use cap_std::fs::Dir;
use rustix::io::Errno;

use crate::base::sync;

/// The most that one read returns, so that no length from the engine sizes an allocation.
const LONGEST_READ: u64 = 64 << 20;
/// With no `fallocate`, a file gets real blocks up to here. That covers the room for deletes and
/// for a manifest; zeros for all of a flush would double the wear.
const MOST_ZEROS: u64 = 1 << 20;

#[derive(Clone)]
pub(crate) enum Node {
    File(Arc<File>),
    Directory(Arc<Dir>),
}

impl Node {
    pub(crate) fn file(&self) -> io::Result<&Arc<File>> {
        match self {
            Self::File(file) => Ok(file),
            Self::Directory(_) => Err(Errno::ISDIR.into()),
        }
    }

    pub(crate) fn dir(&self) -> io::Result<&Dir> {
        match self {
            Self::File(_) => Err(Errno::NOTDIR.into()),
            Self::Directory(dir) => Ok(dir),
        }
    }

    pub(super) fn metadata(&self) -> io::Result<Metadata> {
        match self {
            Self::File(file) => file.metadata(),
            Self::Directory(dir) => dir.try_clone()?.into_std_file().metadata(),
        }
    }

    /// Appends up to `length` bytes of a file to `bytes`, which must have no spare capacity, and
    /// returns how many.
    pub(crate) fn read_onto(
        &self,
        bytes: &mut Vec<u8>,
        offset: u64,
        length: u64,
    ) -> io::Result<usize> {
        bytes.reserve_exact(length.min(LONGEST_READ) as usize);
        Ok(rustix::io::pread(self.file()?, rustix::buffer::spare_capacity(bytes), offset)?)
    }

    /// Sets a file's size. What it grows by gets real blocks, so that it holds room on the disk.
    pub(super) fn resize(&self, size: u64) -> io::Result<()> {
        let file = self.file()?;
        let before = file.metadata()?.len();
        if size > before && allocate(file, size)? {
            return Ok(());
        }
        let zeros = vec![0; size.min(MOST_ZEROS).saturating_sub(before) as usize];
        file.write_all_at(&zeros, before)?;
        file.set_len(size)
    }

    /// Returns once a file's contents and size, or a directory's entries, would survive a power cut.
    pub(crate) fn sync(&self) -> io::Result<()> {
        match self {
            Self::File(file) => sync::data(file),
            // The directory's own handle is one that only names it, and cannot be synced.
            Self::Directory(dir) => sync_directory(&dir.open(".")?.into_std()),
        }
    }
}

/// Returns false if the file system cannot do that.
#[cfg(any(target_os = "linux", target_os = "android"))]
fn allocate(file: &File, size: u64) -> io::Result<bool> {
    // Some undo all of their work at each signal, and might never finish.
    const ATTEMPTS: usize = 3;
    for _ in 0..ATTEMPTS {
        match rustix::fs::fallocate(file, rustix::fs::FallocateFlags::empty(), 0, size) {
            Ok(()) => return Ok(true),
            Err(Errno::INTR) => {}
            Err(Errno::OPNOTSUPP | Errno::NOSYS | Errno::INVAL | Errno::PERM) => break,
            Err(error) => return Err(error.into()),
        }
    }
    Ok(false)
}

#[cfg(not(any(target_os = "linux", target_os = "android")))]
fn allocate(_: &File, _: u64) -> io::Result<bool> {
    Ok(false)
}

pub(super) fn sync_directory(directory: &File) -> io::Result<()> {
    let synced = sync::all(directory);
    // Some file systems cannot sync a directory by itself. Syncing all of one is slow, but as safe.
    #[cfg(any(target_os = "linux", target_os = "android"))]
    if let Err(error) = &synced
        && matches!(
            Errno::from_io_error(error),
            Some(Errno::INVAL | Errno::OPNOTSUPP | Errno::NOSYS)
        )
    {
        return Ok(rustix::fs::syncfs(directory)?);
    }
    synced
}
