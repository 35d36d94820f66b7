//! Long work on whole stores, which an instance of its own does step by step.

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
use crate::layout;
use crate::log::Replay;
use crate::manifest::{LiveFile, Manifest};
use crate::table::check_file;

/// The files that make up a store at one commit.
#[derive(Serialize, Deserialize)]
pub struct Listing {
    pub manifest: Manifest,
    pub keyring: Keyring,
    pub segments: Vec<(FileId, u64)>,
}

impl Listing {
    fn version(&self) -> Seq {
        self.manifest.durable.max(self.manifest.flushed)
    }

    fn size(&self) -> u64 {
        self.manifest.size() + self.segments.iter().map(|(_, size)| size).sum::<u64>()
    }

    fn segment_paths(&self) -> impl Iterator<Item = String> {
        self.segments.iter().map(|(segment, _)| layout::segment(layout::LOG, *segment))
    }

    fn check_file(&self, folder: &Folder, file: &LiveFile) -> Result<()> {
        check_file(folder, &file.path(), file.id, file.size, &self.keyring)
    }

    fn check_log(&self, folder: &Folder) -> Result<()> {
        let segments: Vec<_> = self.segments.iter().map(|(segment, _)| *segment).collect();
        let mut replay = Replay::new(folder, &self.keyring, &self.manifest, &segments)?;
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
    /// `folders` are the source, the target and the archive, as far as the errand has them.
    pub fn start(errand: Errand, folders: &[Folder], platform: Rc<dyn Platform>) -> Result<Self> {
        let task: Box<dyn Task> = match (errand, folders) {
            (Errand::Verify(listing), [store]) => {
                Box::new(verify::Verify::new(store.clone(), control::decode(&listing)?.0))
            }
            (Errand::Backup(listing), [store, target]) => Box::new(backup::Backup::start(
                store.clone(),
                target.clone(),
                platform,
                control::decode(&listing)?.0,
            )?),
            (Errand::Restore(opening, until), [backup, target, archive @ ..]) => {
                Box::new(restore::Restore::start(
                    [backup, target],
                    archive.first(),
                    platform,
                    opening,
                    until.map(Seq),
                )?)
            }
            (Errand::Repair(opening), [damaged, target]) => {
                Box::new(repair::Repair::start(damaged, target, platform, opening)?)
            }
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
