//! Checks every file of a store.

use ferrokv_protocol::report::Report;
use ferrokv_protocol::{ErrorCode, Result};

use super::{Listing, Task};
use crate::disk::Folder;
use crate::layout;
use crate::log::LogFolder;
use crate::manifest::{Envelope, LiveFile};

pub struct Verify {
    store: Folder,
    log: LogFolder,
    listing: Listing,
    unchecked: Vec<LiveFile>,
}

impl Verify {
    pub fn new(store: Folder, log: LogFolder, listing: Listing) -> Self {
        Self { store, log, unchecked: listing.manifest.files().collect(), listing }
    }
}

impl Task for Verify {
    fn step(&mut self, report: &mut Report) -> Result<bool> {
        if let Some(file) = self.unchecked.pop() {
            (report.files, report.bytes) = (report.files + 1, report.bytes + file.size);
            return note(report, self.listing.check_file(&self.store, &file)).map(|()| true);
        }
        note(report, self.listing.check_log(&self.log))?;
        note(report, Envelope::read(&self.store, layout::MANIFEST).map(drop))?;
        report.files += self.listing.segments.len() as u64 + 1;
        (report.bytes, report.version) = (self.listing.size(), self.listing.version().0);
        Ok(false)
    }

    fn progress(&self, report: &Report) -> (u64, u64) {
        (report.bytes, self.listing.size())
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
