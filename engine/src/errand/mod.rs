//! Long work on whole stores, which an instance of its own does step by step.

mod archive;
mod backup;
mod repair;
mod restore;
mod salvage;
mod target;
mod verify;

use std::rc::Rc;

use ferrokv_protocol::control::{self, Errand, ErrandState};
use ferrokv_protocol::report::{self, Report};
use ferrokv_protocol::{ErrorCode, Result};
use serde::{Deserialize, Serialize};

use crate::crypto::Keyring;
use crate::disk::{Folder, Platform};
use crate::ids::{FileId, Seq};
use crate::log::{LogFolder, Replay, Segment};
use crate::manifest::{LiveFile, Manifest};
use crate::table::check_file;

/// The files that make up a store at one commit.
#[derive(Serialize, Deserialize)]
pub struct Listing {
    pub manifest: Manifest,
    pub keyring: Keyring,
    pub segments: Vec<Segment>,
}

impl Listing {
    fn version(&self) -> Seq {
        self.manifest.durable.max(self.manifest.flushed)
    }

    fn size(&self) -> u64 {
        self.manifest.size() + self.segments.iter().map(|segment| segment.size).sum::<u64>()
    }

    fn segment_ids(&self) -> Vec<FileId> {
        self.segments.iter().map(|segment| segment.id).collect()
    }

    fn check_file(&self, folder: &Folder, file: &LiveFile) -> Result<()> {
        check_file(folder, &file.path(), file.id, file.size, &self.keyring)
    }

    fn check_log(&self, log: &LogFolder) -> Result<()> {
        let mut replay = Replay::new(log, &self.keyring, &self.manifest, &self.segment_ids())?;
        while replay.next_frame()?.is_some() {}
        Ok(())
    }
}

/// One kind of errand.
trait Task {
    /// Does one step and counts it in `report`. Returns whether there are more.
    fn step(&mut self, report: &mut Report) -> Result<bool>;

    /// The bytes done, and an estimate of all.
    fn progress(&self, report: &Report) -> (u64, u64);
}

pub struct Running {
    task: Box<dyn Task>,
    report: Report,
}

impl Running {
    /// `folders` are in the order that [`Errand`] gives.
    pub fn start(errand: Errand, folders: &[Folder], platform: Rc<dyn Platform>) -> Result<Self> {
        let task: Box<dyn Task> = match (errand, folders) {
            (Errand::Verify(listing), [store, log_dir @ ..]) => {
                let log = LogFolder::of(store, log_dir.first());
                Box::new(verify::Verify::new(store.clone(), log, control::decode(&listing)?.0))
            }
            (Errand::Backup(listing), [store, target, log_dir @ ..]) => {
                Box::new(backup::Backup::start(
                    store.clone(),
                    LogFolder::of(store, log_dir.first()),
                    target.clone(),
                    platform,
                    control::decode(&listing)?.0,
                )?)
            }
            (Errand::Restore(opening, until), [backup, target, logs @ ..]) => {
                Box::new(restore::Restore::start(
                    [backup, target],
                    logs.first().map(|archive| archive::Archive::new(archive, logs.get(1))),
                    platform,
                    opening,
                    until.map(Seq),
                )?)
            }
            (Errand::Repair(opening), [damaged, target, log_dir @ ..]) => Box::new(
                repair::Repair::start(damaged, log_dir.first(), target, platform, opening)?,
            ),
            _ => return Err(ErrorCode::Other.because("the errand was given the wrong directories")),
        };
        Ok(Self { task, report: Report::default() })
    }

    pub fn step(&mut self) -> Result<ErrandState> {
        if !self.task.step(&mut self.report)? {
            return Ok(ErrandState::Done(std::mem::take(&mut self.report)));
        }
        let (done, total) = self.task.progress(&self.report);
        Ok(ErrandState::Running(report::progress(done, total)))
    }
}
