//! What the engine imports: the few WASI calls that it makes, and `durability`.
//!
//! They are plain blocking calls over `cap-std`. wasmtime-wasi would go through an async runtime,
//! which panics on a tokio thread, and would cut every read to 64 KiB.

use std::collections::HashMap;
use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::sync::{Arc, Weak};
use std::time::UNIX_EPOCH;

use cap_std::fs::OpenOptions;
use rustix::io::Errno;
use wasmtime::component::{Resource, ResourceTable};

use self::ferrokv::engine::durability;
use self::wasi::clocks::{monotonic_clock, wall_clock};
use self::wasi::filesystem::preopens;
use self::wasi::filesystem::types::{
    self, DescriptorFlags, DescriptorStat, DescriptorType, DirectoryEntry, ErrorCode, OpenFlags,
    PathFlags,
};
use self::wasi::random::random;
use super::{Directory, DiskCall, Node, Surroundings};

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

pub struct Descriptor {
    node: Node,
    /// Within its preopened directory.
    path: String,
}

pub struct Listing(cap_std::fs::ReadDir);

pub struct Lock(Arc<File>);

impl Drop for Lock {
    fn drop(&mut self) {
        // Closing would not be enough: a child process between fork and exec shares the file.
        if let Err(error) = self.0.unlock() {
            tracing::warn!(%error, "cannot unlock the store");
        }
    }
}

/// The host's side of one instance.
pub(super) struct Imports {
    table: ResourceTable,
    directories: Vec<Directory>,
    surroundings: Surroundings,
    /// The open files of each path. The latest that was opened for writing comes first.
    open: HashMap<String, Vec<Weak<File>>>,
}

impl Imports {
    pub(super) fn new(directories: Vec<Directory>, surroundings: Surroundings) -> Self {
        Self { table: ResourceTable::new(), directories, surroundings, open: HashMap::new() }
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
        make: impl FnOnce(&Node) -> io::Result<T>,
    ) -> Answer<T> {
        let descriptor = self.table.get(descriptor)?;
        let path = path.unwrap_or(&descriptor.path);
        let made = self.surroundings.disk_call(call, path, || make(&descriptor.node))?;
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
        self.call(DiskCall::Read, &file, None, |node| {
            let mut bytes = Vec::new();
            let read = node.read_onto(&mut bytes, offset, length)?;
            Ok((bytes, read == 0))
        })
    }

    fn write(&mut self, file: Resource<Descriptor>, bytes: Vec<u8>, offset: u64) -> Answer<u64> {
        self.call(DiskCall::Write, &file, None, |node| {
            Ok(node.file()?.write_at(&bytes, offset)? as u64)
        })
    }

    fn set_size(&mut self, file: Resource<Descriptor>, size: u64) -> Answer<()> {
        self.call(DiskCall::Resize, &file, None, |node| resize(node.file()?, size))
    }

    fn stat(&mut self, file: Resource<Descriptor>) -> Answer<DescriptorStat> {
        self.call(DiskCall::Open, &file, None, |node| {
            Ok(DescriptorStat {
                type_: DescriptorType::RegularFile,
                link_count: 1,
                size: node.file()?.metadata()?.len(),
                data_access_timestamp: None,
                data_modification_timestamp: None,
                status_change_timestamp: None,
            })
        })
    }

    fn read_directory(&mut self, dir: Resource<Descriptor>) -> Answer<Resource<Listing>> {
        let listing = self.call(DiskCall::Open, &dir, None, |node| node.dir()?.entries())?;
        self.keep(listing.map(Listing))
    }

    fn create_directory_at(&mut self, dir: Resource<Descriptor>, path: String) -> Answer<()> {
        self.call(DiskCall::Create, &dir, Some(&path), |node| node.dir()?.create_dir(&path))
    }

    fn open_at(
        &mut self,
        dir: Resource<Descriptor>,
        _: PathFlags,
        path: String,
        how: OpenFlags,
        access: DescriptorFlags,
    ) -> Answer<Resource<Descriptor>> {
        let creates = how.contains(OpenFlags::CREATE);
        let call = if creates { DiskCall::Create } else { DiskCall::Open };
        let node = self.call(call, &dir, Some(&path), |node| {
            if how.contains(OpenFlags::DIRECTORY) {
                return Ok(Node::Directory(Arc::new(node.dir()?.open_dir(&path)?)));
            }
            let mut options = OpenOptions::new();
            options.read(true).write(access.contains(DescriptorFlags::WRITE)).create(creates);
            options.create_new(how.contains(OpenFlags::EXCLUSIVE));
            options.truncate(how.contains(OpenFlags::TRUNCATE));
            Ok(Node::File(Arc::new(node.dir()?.open_with(&path, &options)?.into_std())))
        })?;
        if let Ok(Node::File(file)) = &node {
            self.open.retain(|_, files| {
                files.retain(|file| file.strong_count() > 0);
                !files.is_empty()
            });
            let files = self.open.entry(path.clone()).or_default();
            files.insert(if creates { 0 } else { files.len() }, Arc::downgrade(file));
        }
        self.keep(node.map(|node| Descriptor { node, path }))
    }

    fn rename_at(
        &mut self,
        dir: Resource<Descriptor>,
        from: String,
        to_dir: Resource<Descriptor>,
        to: String,
    ) -> Answer<()> {
        let to_dir = &self.table.get(&to_dir)?.node;
        self.call(DiskCall::Rename, &dir, Some(&from), |node| {
            node.dir()?.rename(&from, to_dir.dir()?, &to)
        })
    }

    fn unlink_file_at(&mut self, dir: Resource<Descriptor>, path: String) -> Answer<()> {
        self.call(DiskCall::Remove, &dir, Some(&path), |node| node.dir()?.remove_file(&path))
    }

    fn drop(&mut self, descriptor: Resource<Descriptor>) -> wasmtime::Result<()> {
        Ok(self.table.delete(descriptor).map(drop)?)
    }
}

/// Gives a growing file real blocks where the file system can, so that it holds room on the disk.
fn resize(file: &File, size: u64) -> io::Result<()> {
    #[cfg(target_os = "linux")]
    if size > file.metadata()?.len() {
        match rustix::fs::fallocate(file, rustix::fs::FallocateFlags::empty(), 0, size) {
            Err(Errno::OPNOTSUPP) => {}
            allocated => return Ok(allocated?),
        }
    }
    file.set_len(size)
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
            let descriptor = Descriptor { node: directory.root(), path: ".".into() };
            Ok((self.table.push(descriptor)?, directory.name.clone()))
        };
        self.directories.iter().map(preopen).collect()
    }
}

impl durability::Host for Imports {
    fn flock(&mut self, file: Resource<Descriptor>) -> Answer<Resource<Lock>> {
        let lock = self.call(DiskCall::Open, &file, None, |node| {
            let file = node.file()?;
            file.try_lock()?;
            Ok(Lock(file.clone()))
        })?;
        self.keep(lock)
    }

    fn fsync(&mut self, file: Resource<Descriptor>) -> Answer<()> {
        self.call(DiskCall::Sync, &file, None, Node::sync)
    }
}

impl durability::HostLock for Imports {
    fn drop(&mut self, lock: Resource<Lock>) -> wasmtime::Result<()> {
        Ok(self.table.delete(lock).map(drop)?)
    }
}

impl wall_clock::Host for Imports {
    fn now(&mut self) -> wasmtime::Result<wall_clock::Datetime> {
        let now = self.surroundings.clock.now().duration_since(UNIX_EPOCH).unwrap_or_default();
        Ok(wall_clock::Datetime { seconds: now.as_secs(), nanoseconds: now.subsec_nanos() })
    }
}

impl monotonic_clock::Host for Imports {
    fn now(&mut self) -> wasmtime::Result<u64> {
        Ok(self.surroundings.clock.uptime().as_nanos().try_into().unwrap_or(u64::MAX))
    }
}

impl random::Host for Imports {
    fn get_random_u64(&mut self) -> wasmtime::Result<u64> {
        getrandom::u64().map_err(wasmtime::Error::msg)
    }
}

fn error_code(error: &io::Error) -> ErrorCode {
    use io::ErrorKind as Kind;
    match error.kind() {
        Kind::NotFound => ErrorCode::NoEntry,
        Kind::AlreadyExists => ErrorCode::Exist,
        Kind::PermissionDenied => ErrorCode::Access,
        Kind::ReadOnlyFilesystem => ErrorCode::ReadOnly,
        Kind::WouldBlock => ErrorCode::WouldBlock,
        Kind::Interrupted => ErrorCode::Interrupted,
        Kind::StorageFull => ErrorCode::InsufficientSpace,
        Kind::QuotaExceeded => ErrorCode::Quota,
        Kind::FileTooLarge => ErrorCode::FileTooLarge,
        Kind::NotADirectory => ErrorCode::NotDirectory,
        Kind::IsADirectory => ErrorCode::IsDirectory,
        _ if matches!(Errno::from_io_error(error), Some(Errno::MFILE | Errno::NFILE)) => {
            ErrorCode::Busy
        }
        _ => ErrorCode::Io,
    }
}
