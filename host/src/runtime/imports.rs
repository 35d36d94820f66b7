//! What the engine imports: the few WASI calls that it makes, and `durability`.
//!
//! They are plain blocking calls over `cap-std`. wasmtime-wasi would go through an async runtime,
//! which panics on a tokio thread, and would cut every read to 64 KiB.

use std::collections::HashMap;
use std::fs::File;
use std::io;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::sync::{Arc, Weak};
use std::time::UNIX_EPOCH;

use rustix::io::Errno;
use rustix::process::{Resource as Limit, getrlimit};
use wasmtime::component::{Resource, ResourceTable};

use self::ferrokv::engine::durability;
use self::wasi::clocks::{monotonic_clock, wall_clock};
use self::wasi::filesystem::preopens;
use self::wasi::filesystem::types::{
    self, DescriptorFlags, DescriptorStat, DescriptorType, DirectoryEntry, ErrorCode, OpenFlags,
    PathFlags,
};
use self::wasi::random::random;
pub use super::descriptor::Descriptor;
use super::descriptor::{Opening, Status};
use super::directory::Directory;
use super::node::Node;
use crate::base::{DiskCall, Env, flock};

wasmtime::component::bindgen!({
    path: "wit/engine",
    inline: "
        package ferrokv:host;

        world engine-imports {
            import wasi:filesystem/preopens@0.2.12;
            import wasi:clocks/monotonic-clock@0.2.12;
            import wasi:random/random@0.2.12;
            import ferrokv:engine/durability@0.1.0;
        }
    ",
    world: "ferrokv:host/engine-imports",
    imports: { default: trappable },
    with: {
        "wasi:filesystem/types.descriptor": Descriptor,
        "wasi:filesystem/types.directory-entry-stream": Listing,
        "ferrokv:engine/durability.lock": Lock,
    },
});

type Answer<T> = wasmtime::Result<Result<T, ErrorCode>>;

pub struct Listing(cap_std::fs::ReadDir);

pub struct Lock(Arc<File>);

impl Drop for Lock {
    fn drop(&mut self) {
        flock::release(&self.0);
    }
}

/// The host's side of one instance.
pub(super) struct Imports {
    table: ResourceTable,
    directories: Vec<Directory>,
    env: Env,
    /// The open files of each path. The latest that was opened for writing comes first.
    open: HashMap<String, Vec<Weak<File>>>,
    /// The process's limit on file size. Passing it would raise a signal that kills by default.
    largest_file: u64,
}

impl Imports {
    pub(super) fn new(directories: Vec<Directory>, env: Env) -> Self {
        let largest_file = getrlimit(Limit::Fsize).current.unwrap_or(u64::MAX);
        Self { table: ResourceTable::new(), directories, env, open: HashMap::new(), largest_file }
    }

    fn check_file_size(&self, size: u64) -> io::Result<()> {
        if size > self.largest_file { Err(Errno::FBIG.into()) } else { Ok(()) }
    }

    pub(super) fn open_file(&self, path: &str) -> Option<Node> {
        self.open.get(path)?.iter().find_map(Weak::upgrade).map(Node::File)
    }

    /// Makes a call on `descriptor` itself, or on `path` inside it.
    fn call<T>(
        &self,
        call: DiskCall,
        descriptor: &Resource<Descriptor>,
        path: Option<&str>,
        make: impl Fn(&Descriptor) -> io::Result<T>,
    ) -> Answer<T> {
        let descriptor = self.table.get(descriptor)?;
        let path = path.unwrap_or(&descriptor.path);
        let until_done = || loop {
            match make(descriptor) {
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                made => return made,
            }
        };
        let made = self.env.disk_call(call, path, until_done)?;
        Ok(made.map_err(|error| error_code(&error)))
    }

    fn keep<T: Send + 'static>(&mut self, made: Result<T, ErrorCode>) -> Answer<Resource<T>> {
        match made {
            Ok(made) => Ok(Ok(self.table.push(made)?)),
            Err(code) => Ok(Err(code)),
        }
    }
}

impl types::Host for Imports {}

impl types::HostDescriptor for Imports {
    fn read(
        &mut self,
        file: Resource<Descriptor>,
        length: u64,
        offset: u64,
    ) -> Answer<(Vec<u8>, bool)> {
        self.call(DiskCall::Read, &file, None, |file| {
            let mut bytes = Vec::new();
            let read = file.node.read_onto(&mut bytes, offset, length)?;
            Ok((bytes, read == 0))
        })
    }

    fn write(&mut self, file: Resource<Descriptor>, bytes: Vec<u8>, offset: u64) -> Answer<u64> {
        self.call(DiskCall::Write, &file, None, |file| {
            self.check_file_size(offset.saturating_add(bytes.len() as u64))?;
            Ok(file.node.file()?.write_at(&bytes, offset)? as u64)
        })
    }

    fn set_size(&mut self, file: Resource<Descriptor>, size: u64) -> Answer<()> {
        self.call(DiskCall::Resize, &file, None, |file| {
            self.check_file_size(size).and_then(|()| file.node.resize(size))
        })
    }

    /// Counts no links to a file that its path no longer leads to, even if it has only moved.
    fn stat(&mut self, file: Resource<Descriptor>) -> Answer<DescriptorStat> {
        self.call(DiskCall::Open, &file, None, |file| {
            let Status { metadata, is_in_place } = file.status()?;
            let time = |seconds: i64, nanoseconds: i64| {
                Some(wall_clock::Datetime {
                    seconds: seconds.try_into().ok()?,
                    nanoseconds: nanoseconds.try_into().ok()?,
                })
            };
            Ok(DescriptorStat {
                type_: if metadata.is_dir() {
                    DescriptorType::Directory
                } else {
                    DescriptorType::RegularFile
                },
                link_count: is_in_place.into(),
                size: metadata.len(),
                data_access_timestamp: None,
                data_modification_timestamp: time(metadata.mtime(), metadata.mtime_nsec()),
                status_change_timestamp: time(metadata.ctime(), metadata.ctime_nsec()),
            })
        })
    }

    fn read_directory(&mut self, dir: Resource<Descriptor>) -> Answer<Resource<Listing>> {
        let listing = self.call(DiskCall::Open, &dir, None, |dir| dir.node.dir()?.entries())?;
        self.keep(listing.map(Listing))
    }

    fn create_directory_at(&mut self, dir: Resource<Descriptor>, path: String) -> Answer<()> {
        self.call(DiskCall::Create, &dir, Some(&path), |dir| dir.create_directory(&path))
    }

    fn open_at(
        &mut self,
        dir: Resource<Descriptor>,
        _: PathFlags,
        path: String,
        how: OpenFlags,
        access: DescriptorFlags,
    ) -> Answer<Resource<Descriptor>> {
        let opening = Opening {
            write: access.contains(DescriptorFlags::WRITE),
            create: how.contains(OpenFlags::CREATE),
            exclusive: how.contains(OpenFlags::EXCLUSIVE),
            truncate: how.contains(OpenFlags::TRUNCATE),
        };
        let call = if opening.create { DiskCall::Create } else { DiskCall::Open };
        let opened = self.call(call, &dir, Some(&path), |dir| {
            if how.contains(OpenFlags::DIRECTORY) {
                dir.open_directory(&path)
            } else {
                dir.open_file(&path, opening)
            }
        })?;
        if let Ok(Descriptor { node: Node::File(file), .. }) = &opened {
            self.open.retain(|_, files| {
                files.retain(|file| file.strong_count() > 0);
                !files.is_empty()
            });
            let files = self.open.entry(path).or_default();
            files.insert(if opening.create { 0 } else { files.len() }, Arc::downgrade(file));
        }
        self.keep(opened)
    }

    fn rename_at(
        &mut self,
        dir: Resource<Descriptor>,
        from: String,
        to_dir: Resource<Descriptor>,
        to: String,
    ) -> Answer<()> {
        let to_dir = self.table.get(&to_dir)?;
        self.call(DiskCall::Rename, &dir, Some(&from), |dir| {
            dir.check_writable().and(to_dir.check_writable())?;
            dir.node.dir()?.rename(&from, to_dir.node.dir()?, &to)
        })
    }

    fn unlink_file_at(&mut self, dir: Resource<Descriptor>, path: String) -> Answer<()> {
        self.call(DiskCall::Remove, &dir, Some(&path), |dir| {
            dir.check_writable()?;
            dir.node.dir()?.remove_file(&path)
        })
    }

    fn drop(&mut self, descriptor: Resource<Descriptor>) -> wasmtime::Result<()> {
        Ok(self.table.delete(descriptor).map(drop)?)
    }
}

impl types::HostDirectoryEntryStream for Imports {
    fn read_directory_entry(
        &mut self,
        listing: Resource<Listing>,
    ) -> Answer<Option<DirectoryEntry>> {
        let entry = self.table.get_mut(&listing)?.0.next().transpose();
        Ok(entry.map_err(|error| error_code(&error)).map(|entry| {
            entry.map(|entry| DirectoryEntry {
                type_: DescriptorType::Unknown,
                name: entry.file_name().to_string_lossy().into_owned(),
            })
        }))
    }

    fn drop(&mut self, listing: Resource<Listing>) -> wasmtime::Result<()> {
        Ok(self.table.delete(listing).map(drop)?)
    }
}

impl preopens::Host for Imports {
    fn get_directories(&mut self) -> wasmtime::Result<Vec<(Resource<Descriptor>, String)>> {
        let preopen = |directory: &Directory| {
            Ok((self.table.push(Descriptor::preopen(directory))?, directory.name.clone()))
        };
        self.directories.iter().map(preopen).collect()
    }
}

impl durability::Host for Imports {
    fn flock(&mut self, file: Resource<Descriptor>) -> Answer<Resource<Lock>> {
        let lock = self.call(DiskCall::Open, &file, None, |file| {
            let file = file.node.file()?;
            flock::try_exclusive(file)?;
            Ok(Lock(file.clone()))
        })?;
        self.keep(lock)
    }

    fn fsync(&mut self, file: Resource<Descriptor>) -> Answer<()> {
        self.call(DiskCall::Sync, &file, None, |file| file.node.sync())
    }
}

impl durability::HostLock for Imports {
    fn drop(&mut self, lock: Resource<Lock>) -> wasmtime::Result<()> {
        Ok(self.table.delete(lock).map(drop)?)
    }
}

impl wall_clock::Host for Imports {
    fn now(&mut self) -> wasmtime::Result<wall_clock::Datetime> {
        let now = self.env.clock.now().duration_since(UNIX_EPOCH).unwrap_or_default();
        Ok(wall_clock::Datetime { seconds: now.as_secs(), nanoseconds: now.subsec_nanos() })
    }
}

impl monotonic_clock::Host for Imports {
    fn now(&mut self) -> wasmtime::Result<u64> {
        Ok(self.env.clock.uptime().as_nanos().try_into().unwrap_or(u64::MAX))
    }
}

impl random::Host for Imports {
    fn get_random_u64(&mut self) -> wasmtime::Result<u64> {
        getrandom::u64().map_err(wasmtime::Error::msg)
    }
}

fn error_code(error: &io::Error) -> ErrorCode {
    match Errno::from_io_error(error) {
        Some(Errno::NOENT) => ErrorCode::NoEntry,
        Some(Errno::EXIST) => ErrorCode::Exist,
        Some(Errno::ACCESS | Errno::PERM) => ErrorCode::Access,
        Some(Errno::ROFS) => ErrorCode::ReadOnly,
        Some(Errno::NOSPC) => ErrorCode::InsufficientSpace,
        Some(Errno::DQUOT) => ErrorCode::Quota,
        Some(Errno::FBIG) => ErrorCode::FileTooLarge,
        Some(Errno::NOTDIR) => ErrorCode::NotDirectory,
        Some(Errno::ISDIR) => ErrorCode::IsDirectory,
        Some(Errno::MFILE | Errno::NFILE | Errno::BUSY) => ErrorCode::Busy,
        Some(Errno::LOOP) => ErrorCode::Loop,
        Some(Errno::NOLCK) => ErrorCode::NoLock,
        Some(Errno::NOSYS | Errno::OPNOTSUPP) => ErrorCode::Unsupported,
        Some(Errno::INVAL) => ErrorCode::Invalid,
        Some(Errno::NOMEM) => ErrorCode::InsufficientMemory,
        Some(Errno::NODEV | Errno::NXIO) => ErrorCode::NoDevice,
        Some(Errno::XDEV) => ErrorCode::CrossDevice,
        _ if error.kind() == io::ErrorKind::WouldBlock => ErrorCode::WouldBlock,
        // This is how cap-std refuses a path that leads out of its directory. Only a link can.
        None if error.kind() == io::ErrorKind::PermissionDenied => ErrorCode::Loop,
        _ => ErrorCode::Io,
    }
}
