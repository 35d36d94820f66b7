//! Puts code into a folder, and clears out what is of no more use.

use std::cmp::{Ordering, Reverse};
use std::fs::{self, DirBuilder, File};
use std::io::{self, Write};
use std::os::unix::fs::{DirBuilderExt, MetadataExt, OpenOptionsExt};
use std::path::Path;
use std::time::Duration;

use rustix::process::{Resource, geteuid, getrlimit};

use super::file::{CHECKSUM_SIZE, checksum_of};
use super::name;
use crate::base::{printable, sync};

/// Beyond this many bytes, the oldest code leaves the cache.
const CACHE_SIZE: u64 = 1 << 30;
const DRAFT: &str = "draft-";
/// A draft of this age was left by a process that died.
const ABANDONED: Duration = Duration::from_secs(3600);

/// Adds `code` to the cache in `folder`.
pub(super) fn in_cache(folder: &Path, name: &str, code: &[u8]) -> io::Result<()> {
    // Under `sudo`, HOME may be another user's, who could not write to a folder that root made.
    let nearest = folder.ancestors().find_map(|path| Some((path, path.metadata().ok()?.uid())));
    if let Some((path, owner @ 1..)) = nearest.filter(|_| geteuid().is_root()) {
        let path = printable(path);
        return Err(io::Error::other(format!("{path} belongs to another user (uid {owner})")));
    }
    prune(folder);
    save(folder, name, code)
}

/// Writes `code` to the file `name`, which appears whole or not at all.
pub(super) fn save(folder: &Path, name: &str, code: &[u8]) -> io::Result<()> {
    // A write past the limit would raise SIGXFSZ, which ends a program that does not expect it.
    let size = (code.len() + CHECKSUM_SIZE) as u64;
    if getrlimit(Resource::Fsize).current.is_some_and(|limit| limit < size) {
        return Err(rustix::io::Errno::FBIG.into());
    }
    let mut checksum = checksum_of(name);
    checksum.update(code);

    DirBuilder::new().recursive(true).mode(0o755).create(folder)?;
    let unique = getrandom::u64().map_err(|error| io::Error::other(error.to_string()))?;
    let draft = folder.join(format!("{DRAFT}{unique:016x}{}", name::EXTENSION));
    let mut file = File::options().write(true).create_new(true).mode(0o644).open(&draft)?;
    file.write_all(code)
        .and_then(|()| file.write_all(&checksum.finalize().to_le_bytes()))
        .and_then(|()| sync::all(&file))
        .and_then(|()| fs::rename(&draft, folder.join(name)))
        .inspect_err(|_| drop(fs::remove_file(&draft)))
}

/// Another process may be doing the same, so a file that cannot be removed is no error.
fn prune(folder: &Path) {
    let mut kept = Vec::new();
    for entry in fs::read_dir(folder).into_iter().flatten().flatten() {
        let (Ok(name), Ok(file)) = (entry.file_name().into_string(), entry.metadata()) else {
            continue;
        };
        let Ok(written) = file.modified() else { continue };
        let is_abandoned = name.starts_with(DRAFT)
            && name.ends_with(name::EXTENSION)
            && written.elapsed().is_ok_and(|age| age > ABANDONED);
        match name::compiler_age(&name) {
            Some(Ordering::Less) => drop(fs::remove_file(entry.path())),
            // A newer compiler's code stays, or two builds would clear each other's out for ever.
            Some(_) => kept.push((Reverse(written), file.len(), entry.path())),
            None if is_abandoned => drop(fs::remove_file(entry.path())),
            None => {}
        }
    }
    kept.sort_unstable();
    let mut total = 0;
    for (_, size, path) in kept {
        total += size;
        if total > CACHE_SIZE {
            drop(fs::remove_file(path));
        }
    }
}
