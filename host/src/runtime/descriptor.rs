//! A file or directory that the engine has open, with what it may do there.

use std::fs::{self, Metadata};
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;
use std::sync::{Arc, OnceLock};

use cap_std::fs::OpenOptions;
use rustix::io::Errno;

use super::directory::{Access, Directory};
use super::node::Node;
use super::ownership::Ownership;

pub struct Descriptor {
    pub(super) node: Node,
    /// Within its preopened directory.
    pub(super) path: String,
    /// Where the next open of the store would look for it.
    address: PathBuf,
    access: Access,
    /// Its device and inode.
    identity: OnceLock<(u64, u64)>,
}

/// How a file is opened.
#[derive(Clone, Copy)]
pub(super) struct Opening {
    pub(super) write: bool,
    pub(super) create: bool,
    pub(super) exclusive: bool,
    pub(super) truncate: bool,
}

pub(super) struct Status {
    pub(super) metadata: Metadata,
    /// Whether its path still leads to it.
    pub(super) is_in_place: bool,
}

impl Descriptor {
    pub(super) fn preopen(directory: &Directory) -> Self {
        Self {
            node: directory.root(),
            path: ".".into(),
            address: directory.address.clone(),
            access: directory.access,
            identity: OnceLock::new(),
        }
    }

    fn child(&self, path: &str, node: Node) -> Self {
        let address = self.address.join(path);
        let path = path.to_owned();
        Self { node, path, address, access: self.access, identity: OnceLock::new() }
    }

    /// Fails unless the engine may change this directory. Returns whose new files in it are.
    pub(super) fn check_writable(&self) -> io::Result<Option<Ownership>> {
        match self.access {
            Access::ReadOnly => Err(Errno::ROFS.into()),
            Access::Writable(owner) => Ok(owner),
        }
    }

    pub(super) fn open_directory(&self, path: &str) -> io::Result<Self> {
        Ok(self.child(path, Node::Directory(Arc::new(self.node.dir()?.open_dir(path)?))))
    }

    pub(super) fn create_directory(&self, path: &str) -> io::Result<()> {
        let owner = self.check_writable()?;
        let dir = self.node.dir()?;
        dir.create_dir(path)?;
        let Some(owner) = owner else { return Ok(()) };
        let given =
            dir.open_dir(path).and_then(|created| owner.apply(&created.open(".")?.into_std()));
        given.inspect_err(|_| drop(dir.remove_dir(path)))
    }

    pub(super) fn open_file(&self, path: &str, how: Opening) -> io::Result<Self> {
        let changes = how.write || how.create || how.truncate;
        let owner = if changes { self.check_writable()? } else { None };
        let dir = self.node.dir()?;
        let open = |create_new: bool| {
            let mut options = OpenOptions::new();
            options.read(true).write(how.write).truncate(how.truncate).create_new(create_new);
            dir.open_with(path, &options).map(cap_std::fs::File::into_std)
        };
        // Only a file that is certainly new may be given away: another could be a hard link.
        let file = match open(how.create) {
            Ok(created) if how.create => {
                let given = owner.map_or(Ok(()), |owner| owner.apply(&created));
                given.map(|()| created).inspect_err(|_| drop(dir.remove_file(path)))
            }
            Err(error) if error.kind() == io::ErrorKind::AlreadyExists && !how.exclusive => {
                open(false)
            }
            opened => opened,
        };
        Ok(self.child(path, Node::File(Arc::new(file?))))
    }

    /// Takes one call to the system for as long as it is in place, since each commit asks.
    pub(super) fn status(&self) -> io::Result<Status> {
        let identity = |metadata: &Metadata| (metadata.dev(), metadata.ino());
        let own = match self.identity.get() {
            Some(own) => *own,
            None => {
                let own = identity(&self.node.metadata()?);
                *self.identity.get_or_init(|| own)
            }
        };
        let is_gone = match fs::metadata(&self.address) {
            Ok(metadata) if identity(&metadata) == own => {
                return Ok(Status { metadata, is_in_place: true });
            }
            Ok(_) => true,
            // A process may have given up the right to the folders above its store.
            Err(error) => {
                matches!(error.kind(), io::ErrorKind::NotFound | io::ErrorKind::NotADirectory)
            }
        };
        let metadata = self.node.metadata()?;
        Ok(Status { is_in_place: !is_gone && metadata.nlink() > 0, metadata })
    }
}
