//! A temporary folder that goes with its owner, or else at a later start.

use std::fs::{self, File, Permissions};
use std::io;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::Path;
use std::time::Duration;

use tempfile::TempDir;

use crate::base::flock;

const PREFIX: &str = "ferrokv-files-";
/// A younger folder may be one that another process is about to lock.
const LEAST_AGE: Duration = Duration::from_secs(60);

pub(super) struct Copies {
    folder: TempDir,
    /// It shows that the folder is in use, and ends even if the process is killed.
    _lock: File,
}

impl Copies {
    pub(super) fn new() -> io::Result<Self> {
        let others = std::env::temp_dir().read_dir().into_iter().flatten().flatten();
        for other in others.filter(|it| it.file_name().to_string_lossy().starts_with(PREFIX)) {
            // What cannot be removed is in nobody's way.
            drop(remove_if_abandoned(&other.path()));
        }
        let folder = tempfile::Builder::new()
            .prefix(PREFIX)
            .permissions(Permissions::from_mode(0o700))
            .tempdir()?;
        let lock = File::open(&folder)?;
        flock::try_exclusive(&lock)?;
        Ok(Self { folder, _lock: lock })
    }
}

fn remove_if_abandoned(folder: &Path) -> io::Result<()> {
    let found = folder.symlink_metadata()?;
    let is_own = found.is_dir() && found.uid() == rustix::process::geteuid().as_raw();
    let is_old = found.modified()?.elapsed().is_ok_and(|age| age > LEAST_AGE);
    if is_own && is_old && flock::try_exclusive(&File::open(folder)?).is_ok() {
        fs::remove_dir_all(folder)?;
    }
    Ok(())
}

impl AsRef<Path> for Copies {
    fn as_ref(&self) -> &Path {
        self.folder.path()
    }
}
