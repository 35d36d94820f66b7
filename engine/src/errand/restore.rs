//! Makes a store from a backup, and from archived log segments.

use std::any::Any;
use std::rc::Rc;

use ferrokv_protocol::control::Opening;
use ferrokv_protocol::report::Report;
use ferrokv_protocol::{ErrorCode, Result};

use super::{Listing, Task, target};
use crate::disk::{Folder, Platform};
use crate::ids::Seq;
use crate::manifest::{Envelope, LiveFile};
use crate::store::{Engine, Foundation};
use crate::{layout, log};

pub struct Restore {
    backup: Folder,
    target: Folder,
    archive: Option<Folder>,
    platform: Rc<dyn Platform>,
    opening: Opening,
    until: Option<Seq>,
    listing: Listing,
    unchecked: Vec<LiveFile>,
    uncopied: Vec<LiveFile>,
    done: u64,
    /// The target's, once the backup has passed its check.
    lock: Option<Box<dyn Any>>,
}

impl Restore {
    pub fn start(
        [backup, target]: [&Folder; 2],
        archive: Option<&Folder>,
        platform: Rc<dyn Platform>,
        mut opening: Opening,
        until: Option<Seq>,
    ) -> Result<Self> {
        if !backup.list(layout::ROOT)?.iter().any(|name| name == layout::BACKUP) {
            return Err(ErrorCode::InvalidArgument
                .because(format!("there is no backup in {}", backup.describe(layout::ROOT))));
        }
        let (mut manifest, keyring) = Envelope::read(backup, layout::BACKUP)?.open(
            opening.key.as_ref(),
            backup,
            layout::BACKUP,
        )?;
        // Not by a listing, since a later backup that failed halfway may have left segments too.
        let segments = std::mem::take(&mut manifest.segments);
        let listing = Listing {
            manifest,
            keyring,
            segments: segments.into_iter().map(|segment| (segment, 0)).collect(),
        };
        if let Some(Seq(until)) = until.filter(|&until| until < listing.version()) {
            return Err(ErrorCode::InvalidArgument.because(format!(
                "the backup is at version {}, which is past version {until}",
                listing.version().0
            )));
        }
        (opening.settings.archive_log, opening.settings.background) = (false, false);
        Ok(Self {
            backup: backup.clone(),
            target: target.clone(),
            archive: archive.cloned(),
            platform,
            opening,
            until,
            unchecked: listing.manifest.files().collect(),
            uncopied: listing.manifest.files().collect(),
            listing,
            done: 0,
            lock: None,
        })
    }

    fn copy(&self, source: &Folder, from: &str, to: &str, report: &mut Report) -> Result<()> {
        report.bytes += target::copy(source, from, &self.target, to)?;
        report.files += 1;
        Ok(())
    }

    fn finish(&mut self, lock: Box<dyn Any>, report: &mut Report) -> Result<()> {
        let mut manifest = self.listing.manifest.clone();
        self.listing
            .segment_paths()
            .try_for_each(|path| self.copy(&self.backup, &path, &path, report))?;
        if let Some(archive) = &self.archive {
            manifest.sealed = false;
            for segment in log::segments(archive, layout::ROOT, manifest.first_segment)? {
                self.copy(
                    archive,
                    &format!("{segment}{}", layout::SEGMENT),
                    &layout::segment(layout::LOG, segment),
                    report,
                )?;
            }
        }
        target::sync_directories(&self.target, &manifest)?;
        let foundation = Foundation {
            folder: self.target.clone(),
            platform: self.platform.clone(),
            lock,
            manifest,
            manifest_name: layout::UNFINISHED,
            keyring: self.listing.keyring.clone(),
        };
        let (engine, [last, known]) =
            Engine::recover(foundation, &self.opening, self.until.unwrap_or(Seq::MAX))?;
        if let Some(Seq(until)) = self.until.filter(|&until| until > known) {
            return Err(ErrorCode::InvalidArgument.because(format!(
                "the backup and the archive end at version {}, before version {until}",
                known.0
            )));
        }
        report.version = last.0;
        engine.promote(target::leap(known, &*self.platform))
    }
}

impl Task for Restore {
    fn step(&mut self, report: &mut Report) -> Result<bool> {
        if let Some(file) = self.unchecked.pop() {
            self.listing.check_file(&self.backup, &file)?;
            self.done += file.size;
        } else if self.lock.is_none() {
            self.listing.check_log(&self.backup)?;
            self.lock = Some(target::claim(&self.target, layout::UNFINISHED, layout::LOCK)?);
            target::begin_store(
                &self.target,
                &self.listing.manifest,
                &self.listing.keyring,
                &*self.platform,
            )?;
        } else if let Some(file) = self.uncopied.pop() {
            self.copy(&self.backup, &file.path(), &file.path(), report)?;
            self.done += file.size;
        } else if let Some(lock) = self.lock.take() {
            return self.finish(lock, report).map(|()| false);
        }
        Ok(true)
    }

    fn progress(&self, _: &Report) -> (u64, u64) {
        (self.done, 2 * self.listing.size())
    }
}
