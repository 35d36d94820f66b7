//! The disk, the clocks and chance, from the component's imports.

use std::any::Any;
use std::io;
use std::rc::Rc;
use std::time::Duration;

use super::bindings::ferrokv::engine::durability;
use super::bindings::wasi::clocks::{monotonic_clock, wall_clock};
use super::bindings::wasi::filesystem::preopens;
use super::bindings::wasi::filesystem::types::{
    Descriptor, DescriptorFlags, ErrorCode, OpenFlags, PathFlags,
};
use super::bindings::wasi::random::random;
use crate::env::{Disk, File, Folder, Platform, Status};

pub fn preopens() -> Vec<Folder> {
    preopens::get_directories()
        .into_iter()
        .map(|(root, name)| Folder(Rc::new(Preopen { root, name })))
        .collect()
}

struct Preopen {
    root: Descriptor,
    name: String,
}

impl Preopen {
    fn open_at(
        &self,
        path: &str,
        how: OpenFlags,
        access: DescriptorFlags,
    ) -> io::Result<Descriptor> {
        Ok(self.root.open_at(PathFlags::empty(), path, how, access | DescriptorFlags::READ)?)
    }

    fn directory(&self, path: &str) -> io::Result<Descriptor> {
        self.open_at(path, OpenFlags::DIRECTORY, DescriptorFlags::empty())
    }
}

impl Disk for Preopen {
    fn name(&self) -> &str {
        &self.name
    }

    fn open(&self, path: &str) -> io::Result<Box<dyn File>> {
        Ok(Box::new(self.open_at(path, OpenFlags::empty(), DescriptorFlags::empty())?))
    }

    fn create(&self, path: &str, empty: bool) -> io::Result<Box<dyn File>> {
        let how = if empty { OpenFlags::CREATE | OpenFlags::TRUNCATE } else { OpenFlags::CREATE };
        Ok(Box::new(self.open_at(path, how, DescriptorFlags::WRITE)?))
    }

    fn create_directory(&self, path: &str) -> io::Result<()> {
        Ok(self.root.create_directory_at(path)?)
    }

    fn open_directory(&self, path: &str) -> io::Result<Box<dyn File>> {
        Ok(Box::new(self.directory(path)?))
    }

    fn list(&self, directory: &str) -> io::Result<Vec<String>> {
        let directory = self.directory(directory)?;
        let entries = directory.read_directory()?;
        std::iter::from_fn(|| entries.read_directory_entry().transpose())
            .map(|entry| Ok(entry?.name))
            .collect()
    }

    fn rename(&self, from: &str, to: &str) -> io::Result<()> {
        Ok(self.root.rename_at(from, &self.root, to)?)
    }

    fn remove(&self, path: &str) -> io::Result<()> {
        Ok(self.root.unlink_file_at(path)?)
    }

    fn sync_directory(&self, directory: &str) -> io::Result<()> {
        Ok(durability::fsync(&self.directory(directory)?)?)
    }
}

impl File for Descriptor {
    fn read(&self, offset: u64, length: usize) -> io::Result<Vec<u8>> {
        loop {
            match Descriptor::read(self, length as u64, offset) {
                Ok((bytes, false)) if bytes.is_empty() && length > 0 => {}
                Err(ErrorCode::Interrupted) => {}
                read => return Ok(read?.0),
            }
        }
    }

    fn write(&self, offset: u64, bytes: &[u8]) -> io::Result<usize> {
        Ok(Descriptor::write(self, bytes, offset)? as usize)
    }

    fn status(&self) -> io::Result<Status> {
        let stat = self.stat()?;
        let times = [stat.data_modification_timestamp, stat.status_change_timestamp];
        let since_1970 = |time: wall_clock::Datetime| {
            Duration::from_secs(time.seconds)
                .saturating_add(Duration::from_nanos(time.nanoseconds.into()))
        };
        let changed = times.into_iter().flatten().map(since_1970).max();
        // Any host counts no links to a file that is removed. Ours also none to one that has moved.
        Ok(Status { size: stat.size, is_in_place: stat.link_count > 0, changed })
    }

    fn resize(&self, size: u64) -> io::Result<()> {
        Ok(self.set_size(size)?)
    }

    fn sync(&self) -> io::Result<()> {
        Ok(durability::fsync(self)?)
    }

    fn lock(&self) -> io::Result<Box<dyn Any>> {
        Ok(Box::new(durability::flock(self)?))
    }
}

impl From<ErrorCode> for io::Error {
    fn from(code: ErrorCode) -> Self {
        use io::ErrorKind as Kind;
        let (kind, cause) = match code {
            ErrorCode::NoEntry => (Kind::NotFound, "no such file or directory"),
            ErrorCode::Exist => (Kind::AlreadyExists, "it exists already"),
            ErrorCode::WouldBlock => (Kind::WouldBlock, "it is in use"),
            ErrorCode::InsufficientSpace => (Kind::StorageFull, "no room"),
            ErrorCode::Quota => (Kind::QuotaExceeded, "the user's disk quota is used up"),
            ErrorCode::FileTooLarge => (
                Kind::FileTooLarge,
                "the file would pass the limit on file size, of the process or the file system",
            ),
            ErrorCode::Access | ErrorCode::NotPermitted => {
                (Kind::PermissionDenied, "permission denied")
            }
            ErrorCode::ReadOnly => (Kind::ReadOnlyFilesystem, "the file system is read-only"),
            ErrorCode::Busy => (Kind::ResourceBusy, "it is busy, or too many files are open"),
            ErrorCode::NotDirectory => (Kind::NotADirectory, "a file stands where a folder should"),
            ErrorCode::IsDirectory => (Kind::IsADirectory, "a folder stands where a file should"),
            ErrorCode::Loop => (
                Kind::CrossesDevices,
                "it or its folder is a symbolic link, and the store follows none out of its \
                 directory; only the log and its archive can lie elsewhere, by the setting log-dir",
            ),
            ErrorCode::NoLock => {
                (Kind::Other, "flock finds no locks available on this file system")
            }
            ErrorCode::Unsupported => (Kind::Unsupported, "the file system does not support that"),
            ErrorCode::Invalid => {
                (Kind::InvalidInput, "the file system refuses the call as invalid")
            }
            ErrorCode::InsufficientMemory => (Kind::OutOfMemory, "the system is out of memory"),
            ErrorCode::NoDevice => (Kind::Other, "the device has gone"),
            ErrorCode::Io => (Kind::Other, "input/output error"),
            other => (Kind::Other, other.name()),
        };
        Self::new(kind, cause)
    }
}

pub struct Wasi;

impl Platform for Wasi {
    fn wall_ms(&self) -> u64 {
        let now = wall_clock::now();
        now.seconds.saturating_mul(1000).saturating_add(u64::from(now.nanoseconds / 1_000_000))
    }

    fn uptime_ms(&self) -> u64 {
        monotonic_clock::now() / 1_000_000
    }

    fn random(&self) -> u64 {
        random::get_random_u64()
    }
}
