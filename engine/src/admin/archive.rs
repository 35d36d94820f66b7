//! The commits that follow a backup: archived segments, and then the log that they come from.
//!
//! A segment reaches the archive only after a flush. So the latest commits of a store that is
//! running, or was killed, are still in its log.

use ferrokv_protocol::Result;
use ferrokv_protocol::report::Report;

use super::target;
use crate::base::ids::FileId;
use crate::env::Folder;
use crate::env::layout;
use crate::wal::LogFolder;

pub struct Archive {
    archived: LogFolder,
    live: Option<LogFolder>,
}

impl Archive {
    pub fn new(archive: &Folder, live: Option<&Folder>) -> Self {
        Self { archived: LogFolder::apart(archive), live: live.map(LogFolder::apart) }
    }

    /// Copies the segments from the number `first` on into the log of `target`, but for those that
    /// are `backed_up`, which take no more frames. Returns the ones that were not yet archived.
    pub fn copy(
        &self,
        first: u64,
        backed_up: &[FileId],
        target: &Folder,
        report: &mut Report,
    ) -> Result<Vec<FileId>> {
        let is_new = |segment: &FileId| !backed_up.contains(segment);
        // The log comes first, so that a segment which moves meanwhile is found in the archive.
        let mut unarchived = Vec::new();
        if let Some(live) = &self.live {
            for segment in live.segments(first)?.into_iter().filter(is_new) {
                if let Some(file) = live.root().find(&live.path(segment))? {
                    target::copy(&file, target, &layout::segment(layout::LOG, segment), report)?;
                    unarchived.push(segment);
                }
            }
        }
        for segment in self.archived.segments(first)?.into_iter().filter(is_new) {
            target::copy_segment(&self.archived, segment, target, report)?;
            unarchived.retain(|&other| other != segment);
        }
        Ok(unarchived)
    }
}
