//! The source of a restore.

use std::path::PathBuf;

/// What a store is restored from. See [`Options::restore`](crate::Options::restore).
#[derive(Clone, Debug)]
pub struct Restore {
    pub(crate) backup: PathBuf,
    pub(crate) archive: Option<PathBuf>,
    pub(crate) until: Option<u64>,
}

impl Restore {
    /// Restores the backup in the folder `backup`.
    pub fn from_backup(backup: impl Into<PathBuf>) -> Self {
        Self { backup: backup.into(), archive: None, until: None }
    }

    /// Then replays the archived log segments in the folder `archive`. If that still lies where its
    /// store keeps it, the commits in that store's log follow.
    #[must_use]
    pub fn archive(self, archive: impl Into<PathBuf>) -> Self {
        Self { archive: Some(archive.into()), ..self }
    }

    /// Replays no commit above `version`.
    #[must_use]
    pub fn until(self, version: u64) -> Self {
        Self { until: Some(version), ..self }
    }
}
