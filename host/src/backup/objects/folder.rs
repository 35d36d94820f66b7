//! Objects as files under a folder.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Read, Write};
use std::path::{Path, PathBuf};

use ferrokv_protocol::{Error, ErrorCode, Result};
use rustix::fs::{CWD, RenameFlags, renameat_with};
use rustix::io::Errno;

use super::interface::{Creation, Listed, Listing, Objects, Portion};
use crate::base::{printable, random, sync};
use crate::runtime::{Directory, Ownership};

pub(super) struct Folder(PathBuf);

impl Folder {
    pub(super) fn new(path: &Path) -> Self {
        Self(path.into())
    }

    /// Writes a draft, and has `publish` give it the object's name.
    fn write(
        &self,
        name: &str,
        bytes: &[u8],
        publish: fn(&Path, &Path) -> io::Result<()>,
    ) -> Result<Creation> {
        let path = self.0.join(name);
        let (folder, name_inside) = name.rsplit_once('/').unwrap_or(("", name));
        // So that a command that root runs leaves a backup which the service can go on with.
        let owner = self.0.metadata().ok().and_then(|root| Ownership::like_directory(&root));
        let folder = Directory::create(&self.0.join(folder), owner)?.writable(owner);
        let draft_name = format!("{name_inside}.{:016x}.new", random()?);
        let draft = folder.path.join(&draft_name);
        let write = || {
            let mut file = folder.update_file(&draft_name)?;
            file.write_all(bytes)?;
            sync::all(&file)?;
            let published = publish(&draft, &path);
            // An entry that a killed process left is about to be relied on, too.
            folder.sync().and(published)
        };
        let written = write();
        drop(fs::remove_file(&draft));
        match written {
            Ok(()) => Ok(Creation::Created),
            Err(error) if error.kind() == ErrorKind::AlreadyExists => Ok(Creation::Taken),
            Err(error) => Err(self.failure("write", name, &error)),
        }
    }

    fn failure(&self, verb: &str, name: &str, error: &io::Error) -> Error {
        let is_full = error.kind() == ErrorKind::StorageFull;
        let code = if is_full { ErrorCode::StorageFull } else { ErrorCode::Io };
        code.because(format!("cannot {verb} {}: {error}", self.describe(name)))
    }
}

/// FAT has no hard links, and NFS no such rename.
fn rename_unless_taken(from: &Path, to: &Path) -> io::Result<()> {
    match renameat_with(CWD, from, CWD, to, RenameFlags::NOREPLACE) {
        Err(Errno::INVAL | Errno::NOSYS | Errno::NOTSUP) => match fs::hard_link(from, to) {
            // With neither, as on some FUSE mounts, two writers could meet in a very short moment.
            Err(_) if !to.try_exists()? => fs::rename(from, to),
            Err(_) => Err(ErrorKind::AlreadyExists.into()),
            Ok(()) => Ok(()),
        },
        renamed => Ok(renamed?),
    }
}

fn unless_missing<T>(result: io::Result<T>) -> io::Result<Option<T>> {
    match result {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        other => other.map(Some),
    }
}

impl Objects for Folder {
    fn describe(&self, name: &str) -> String {
        printable(&self.0.join(name))
    }

    fn put(&self, name: &str, bytes: Vec<u8>) -> Result<()> {
        self.write(name, &bytes, |from, to| fs::rename(from, to)).map(drop)
    }

    fn create(&self, name: &str, bytes: Vec<u8>) -> Result<Creation> {
        self.write(name, &bytes, rename_unless_taken)
    }

    fn get(&self, name: &str, portion: Portion) -> Result<Option<Vec<u8>>> {
        let read = |file: File| {
            let size = file.metadata()?.len();
            let length = match portion {
                Portion::First(length) => length.min(size),
                Portion::All { most } if size > most => 0,
                Portion::All { .. } => size,
            };
            let mut bytes = Vec::with_capacity(length as usize);
            file.take(length).read_to_end(&mut bytes).map(|_| bytes)
        };
        unless_missing(File::open(self.0.join(name)).and_then(read))
            .map_err(|error| self.failure("read", name, &error))
    }

    fn list(&self, folder: &str, start: &str) -> Result<Listing> {
        let list = || {
            let mut listing = Listing::default();
            for entry in unless_missing(self.0.join(folder).read_dir())?.into_iter().flatten() {
                let entry = entry?;
                let name = entry.file_name().into_string().ok().filter(|it| it.starts_with(start));
                let Some(name) = name else { continue };
                let Some(found) = unless_missing(entry.metadata())? else { continue };
                if found.is_dir() {
                    listing.folders.push(name);
                } else {
                    let (size, written) = (found.len(), found.modified()?);
                    listing.objects.push(Listed { name, size, written });
                }
            }
            Ok(listing)
        };
        list().map_err(|error| self.failure("list", folder, &error))
    }

    fn delete(&self, names: &mut dyn Iterator<Item = String>) -> Result<()> {
        for name in names {
            unless_missing(fs::remove_file(self.0.join(&name)))
                .map_err(|error| self.failure("remove", &name, &error))?;
        }
        Ok(())
    }
}
