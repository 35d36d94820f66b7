//! Checks every file of a store.

use ferrokv_protocol::report::{self, Progress, Report};
use ferrokv_protocol::{ErrorCode, Result};

use super::task::{Remaining, Task};
use crate::env::Folder;
use crate::env::layout;
use crate::version::{Checkpoint, Envelope, LiveFile};
use crate::wal::LogFolder;

pub struct Verify {
    store: Folder,
    log: LogFolder,
    checkpoint: Checkpoint,
    unchecked: Vec<LiveFile>,
}

impl Verify {
    pub fn new(store: Folder, log: LogFolder, checkpoint: Checkpoint) -> Self {
        Self { store, log, unchecked: checkpoint.manifest.files().collect(), checkpoint }
    }
}

impl Task for Verify {
    fn step(&mut self, report: &mut Report) -> Result<Remaining> {
        if let Some(file) = self.unchecked.pop() {
            report.files += 1;
            report.bytes += file.size;
            return note(report, self.checkpoint.check_file(&self.store, &file))
                .map(|()| Remaining::More);
        }
        note(report, self.checkpoint.check_log(&self.log))?;
        note(report, Envelope::read(&self.store, layout::MANIFEST).map(drop))?;
        report.files += self.checkpoint.segments.len() as u64 + 1;
        report.bytes = self.checkpoint.size();
        report.version = self.checkpoint.manifest.last_vouched().0;
        Ok(Remaining::Nothing)
    }

    fn progress(&self, report: &Report) -> Progress {
        report::progress(report.bytes, self.checkpoint.size())
    }
}

/// Lists damage in `report`, and passes on every other error.
fn note(report: &mut Report, checked: Result<()>) -> Result<()> {
    match checked {
        Err(error) if error.code() == ErrorCode::Corrupt => report.damage.push(error.to_string()),
        other => return other,
    }
    Ok(())
}
