//! Puts back what was removed or replaced under an open store.
//!
//! Whatever the log and the manifest hold is in memory too. So after the loss of a segment the
//! memtables are flushed, and after the loss of either a new manifest is written. Writers wait.

use ferrokv_protocol::{Error, ErrorCode, Result};

use super::Engine;
use super::guard::ManifestState;
use crate::compaction::Lane;
use crate::disk::Folder;
use crate::layout;

/// Warnings wait for the next commit, which may never come.
const MOST_WARNINGS: usize = 16;

/// What a rescue is waiting for.
#[derive(Clone, Copy)]
pub enum Rescue {
    /// The flush of the segments below this number.
    Flush(u64),
    /// The manifest with this many edits.
    Publish(u64),
}

/// Whether a reopen would find the next commit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Files {
    InPlace,
    BeingRestored,
}

impl Engine {
    pub(super) fn check_files(&mut self) -> Result<Files> {
        if self.is_rescuing() {
            self.demand(Lane::Flush)?;
            self.demand(Lane::Publish)?;
            return Ok(Files::BeingRestored);
        }
        if self.guard.sees_no_change(&self.log, &*self.platform)? {
            return Ok(Files::InPlace);
        }
        self.inspect_files()
    }

    /// Moves a rescue on to its next stage, and returns whether one is under way.
    pub(super) fn is_rescuing(&mut self) -> bool {
        if let Some(Rescue::Flush(segment)) = self.schedule.rescue {
            if self.data.manifest.first_segment < segment {
                self.schedule.wants_flush |= self.data.sealed.is_none();
            } else {
                self.schedule.rescue = Some(Rescue::Publish(self.schedule.edits));
            }
        }
        let published = self.schedule.published;
        self.schedule
            .rescue
            .take_if(|it| matches!(*it, Rescue::Publish(edits) if published >= edits));
        self.schedule.rescue.is_some()
    }

    pub(super) fn inspect_files(&mut self) -> Result<Files> {
        let observation = self.guard.observe(&self.log, &*self.platform)?;
        if !self.folder.is_in_place()? {
            return Err(displaced(&self.folder));
        }
        self.hold_lock()?;
        let log = self.log.folder().clone();
        if !log.root().is_in_place()? {
            if self.log.segments().is_empty() {
                return Err(displaced(log.root()));
            }
            return Ok(self.rescue_log(&log.describe()));
        }
        let is_tied = log.is_tied_to(&self.folder, self.data.manifest.store)?;
        if !is_tied || !self.missing_directories()?.is_empty() {
            self.prepare_directories()?;
        }
        self.room.recheck(&self.folder, &log, self.spare_size())?;
        if let Some(segment) = self.log.lost_segment()? {
            return Ok(self.rescue_log(&segment));
        }
        // The worker removes these too, but only after the manifest that is looked at next.
        let retired = self.log.lost_retired_segment()?;
        if self.guard.manifest_state()? != ManifestState::Ours {
            self.warn(&self.folder.describe(self.manifest_name), "it is written again");
            return Ok(self.rescue_manifest());
        }
        let first_needed = self.guard.first_needed_segment();
        if let Some(segment) = retired.filter(|segment| segment.number >= first_needed) {
            self.warn_of_segment(&log.root().describe(&log.path(segment)));
            return Ok(self.rescue_manifest());
        }
        self.log.forget_retired(first_needed);
        self.guard.trust(observation);
        Ok(Files::InPlace)
    }

    /// Fails if another process is writing to the store, or has.
    pub(super) fn hold_lock(&mut self) -> Result<()> {
        if self.guard.hold_lock(&self.log, self.data.manifest.first_segment)? {
            self.warn(&self.folder.describe(layout::LOCK), "the lock is taken again");
        }
        Ok(())
    }

    fn rescue_log(&mut self, lost: &str) -> Files {
        self.warn_of_segment(lost);
        self.log.finish_segment();
        self.schedule.rescue = Some(Rescue::Flush(self.log.next_number()));
        Files::BeingRestored
    }

    fn rescue_manifest(&mut self) -> Files {
        self.schedule.edits += 1;
        self.schedule.rescue = Some(Rescue::Publish(self.schedule.edits));
        Files::BeingRestored
    }

    fn warn_of_segment(&mut self, lost: &str) {
        let remedy = if self.settings.archive_log {
            "its commits are saved in tables, but the archive lacks them: take a new backup"
        } else {
            "its commits are saved in tables"
        };
        self.warn(lost, remedy);
    }

    fn warn(&mut self, lost: &str, remedy: &str) {
        if self.warnings.len() < MOST_WARNINGS {
            self.warnings
                .push(format!("{lost} was removed or changed while the store was open; {remedy}"));
        }
    }
}

fn displaced(folder: &Folder) -> Error {
    ErrorCode::Unavailable.because(format!(
        "{} was removed, moved or replaced while the store was open; nothing is written until it is back",
        folder.describe(layout::ROOT)
    ))
}
