//! The directories that the engine may use, and what it has open in them.

use std::fs::{DirBuilder, File};
use std::io;
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use cap_std::fs::Dir;

use crate::{Error, ErrorCode, Result};

/// A directory that is preopened for the engine. Nothing outside it can be reached through it.
#[derive(Clone)]
pub(crate) struct Directory {
    dir: Arc<Dir>,
    /// What messages call it.
    pub(crate) name: String,
    /// Where it really is.
    pub(crate) path: PathBuf,
}

impl Directory {
    /// Opens a directory that must hold a `what`.
    pub(crate) fn open(path: &Path, what: &str) -> Result<Self> {
        let dir =
            Dir::open_ambient_dir(path, cap_std::ambient_authority()).map_err(
                |error| match error.kind() {
                    io::ErrorKind::NotFound => ErrorCode::InvalidArgument
                        .because(format!("there is no {what} in {}", printable(path))),
                    _ => refusal(path, &error),
                },
            )?;
        let real = path.canonicalize().map_err(|error| refusal(path, &error))?;
        Ok(Self { dir: Arc::new(dir), name: printable(path), path: real })
    }

    /// Opens a directory, and first creates it durably if it is missing.
    pub(crate) fn create(path: &Path) -> Result<Self> {
        create_durably(path).map_err(|error| refusal(path, &error))?;
        Self::open(path, "directory")
    }

    pub(crate) fn root(&self) -> Node {
        Node::Directory(self.dir.clone())
    }

    pub(crate) fn subdirectory(&self, path: &str) -> io::Result<Node> {
        Ok(Node::Directory(Arc::new(self.dir.open_dir(path)?)))
    }
}

fn create_durably(path: &Path) -> io::Result<()> {
    if path.as_os_str().is_empty() {
        return Err(io::Error::other("the path is empty"));
    }
    if path.symlink_metadata().is_ok() {
        return Ok(());
    }
    let parent = path.parent().filter(|parent| !parent.as_os_str().is_empty());
    let parent = parent.unwrap_or(Path::new("."));
    create_durably(parent)?;
    match DirBuilder::new().mode(0o700).create(path) {
        Err(error) if error.kind() != io::ErrorKind::AlreadyExists => Err(error),
        _ => File::open(parent)?.sync_all(),
    }
}

/// A path for a message, with no character that a terminal would act on.
pub(crate) fn printable(path: &Path) -> String {
    let escape = |letter: char| match letter.is_control() {
        true => letter.escape_default().to_string(),
        false => letter.to_string(),
    };
    path.to_string_lossy().chars().map(escape).collect()
}

fn refusal(path: &Path, error: &io::Error) -> Error {
    let path = printable(path);
    match error.kind() {
        io::ErrorKind::NotADirectory => ErrorCode::InvalidArgument
            .because(format!("{path} cannot hold a store: it is a file, not a directory")),
        io::ErrorKind::StorageFull => {
            ErrorCode::StorageFull.because(format!("cannot create {path}: {error}"))
        }
        _ => ErrorCode::Io.because(format!("cannot use the directory {path}: {error}")),
    }
}

/// The most that one read returns, so that no length from the engine sizes an allocation.
const LONGEST_READ: u64 = 64 << 20;

/// An open file or directory.
#[derive(Clone)]
pub(crate) enum Node {
    File(Arc<File>),
    Directory(Arc<Dir>),
}

impl Node {
    pub(crate) fn file(&self) -> io::Result<&Arc<File>> {
        match self {
            Self::File(file) => Ok(file),
            Self::Directory(_) => Err(rustix::io::Errno::ISDIR.into()),
        }
    }

    pub(crate) fn dir(&self) -> io::Result<&Dir> {
        match self {
            Self::File(_) => Err(rustix::io::Errno::NOTDIR.into()),
            Self::Directory(dir) => Ok(dir),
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

    /// Returns once a file's contents and size, or a directory's entries, would survive a power cut.
    pub(crate) fn sync(&self) -> io::Result<()> {
        match self {
            Self::File(file) => file.sync_data(),
            // The directory's own handle is one that only names it, and cannot be synced.
            Self::Directory(dir) => dir.open(".")?.sync_all(),
        }
    }
}
