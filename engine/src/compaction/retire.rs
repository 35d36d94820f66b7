//! Lets go of files once no manifest on disk names them.

use ferrokv_protocol::Result;
use serde::{Deserialize, Serialize};

use crate::disk::Folder;
use crate::ids::FileId;
use crate::layout;
use crate::log::{self, LogFolder};

#[derive(Clone, Serialize, Deserialize)]
pub struct Obsolete {
    pub disposal: Disposal,
    pub size: u64,
}

#[derive(Clone, Serialize, Deserialize)]
pub enum Disposal {
    /// The path of a table or a value file.
    Remove(String),
    RemoveSegment(FileId),
    /// A segment that is removed unless the log lacks a spare.
    Recycle {
        segment: FileId,
        spare_size: u64,
    },
    Archive(FileId),
}

/// Writes a manifest, and then lets go of the files that it no longer names.
pub fn publish(
    folder: &Folder,
    log: &LogFolder,
    name: &str,
    manifest: &[u8],
    obsolete: &[Obsolete],
) -> Result<()> {
    folder.replace(name, manifest)?;
    retire(folder, log, obsolete)
}

/// Removes or archives files that no durable manifest names. An earlier attempt may have got halfway.
pub fn retire(folder: &Folder, log: &LogFolder, obsolete: &[Obsolete]) -> Result<()> {
    for file in obsolete {
        match file.disposal {
            Disposal::Remove(ref path) => folder.remove(path)?,
            Disposal::RemoveSegment(segment) => log.root().remove(&log.path(segment))?,
            Disposal::Recycle { segment, spare_size } => log::recycle(log, segment, spare_size)?,
            Disposal::Archive(segment) => archive(log, segment)?,
        }
    }
    Ok(())
}

fn archive(log: &LogFolder, segment: FileId) -> Result<()> {
    let (folder, path) = (log.root(), log.path(segment));
    let Some(file) = folder.find(&path)? else { return Ok(()) };
    // Where syncs are put off, its end may be durable only in the tables.
    file.sync()?;
    // An operator may have moved the archive away to ship it.
    prepare_archive(log)?;
    folder.rename(&path, &layout::segment(layout::ARCHIVE, segment))
}

/// Creates the archive, which lies on the log's device so that a rename gets segments there.
pub fn prepare_archive(log: &LogFolder) -> Result<()> {
    if log.root().find_directory(layout::ARCHIVE)?.is_none() {
        log.root().ensure_directory(layout::ARCHIVE)?;
        log.root().sync_directory(layout::ROOT)?;
    }
    Ok(())
}
