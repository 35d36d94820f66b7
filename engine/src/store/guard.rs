//! Notices when someone removes or replaces the files of an open store.
//!
//! An open file takes writes and syncs happily after its name has gone, so a commit could be
//! acknowledged into nothing. Looking at every file before each commit would cost too much. But no
//! name can change without changing its directory, so the guard keeps the status of the store's two
//! directories and of its manifest, and asks for a full inspection only when one of them differs.

use std::time::Duration;

use ferrokv_protocol::{Error, ErrorCode, Result};

use crate::checksum::fingerprint;
use crate::disk::{Folder, Lock, OpenFile, Platform, Status};
use crate::layout;
use crate::log::Log;

/// How long an inspection holds. An older segment that is cut short shows in no directory.
const TRUST_MS: u64 = 1_000;
/// Two changes this close together may get the same timestamp.
const KERNEL_TICK: Duration = Duration::from_millis(20);
/// The same on a file system that keeps only whole seconds, or like FAT only even ones.
const COARSE_TICK: Duration = Duration::from_millis(2_020);

pub struct Guard {
    folder: Folder,
    manifest_name: &'static str,
    /// The manifest that was last seen on disk.
    manifest: KnownManifest,
    /// One which the worker may have put there since.
    next_manifest: Option<KnownManifest>,
    /// What the files were like at the last inspection that found nothing wrong.
    trusted: Option<Observation>,
    /// Set for good once another process has written to the store.
    ousted: Option<Error>,
    /// Missing in a store that is open for reading only.
    lock: Option<Lock>,
}

#[derive(Clone, Copy)]
struct KnownManifest {
    fingerprint: u64,
    first_segment: u64,
}

/// The status of the files that any loss would show in.
pub struct Observation {
    files: Vec<(OpenFile, Status)>,
    valid_until_ms: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ManifestState {
    Ours,
    Missing,
    Replaced,
}

impl Guard {
    /// Guards the store in `folder`, whose manifest is as it was just read or written.
    pub fn new(
        folder: Folder,
        lock: Option<Lock>,
        manifest_name: &'static str,
        first_segment: u64,
    ) -> Result<Self> {
        let fingerprint = fingerprint(&folder.open(manifest_name)?.read_up_to(0, u64::MAX)?);
        let manifest = KnownManifest { fingerprint, first_segment };
        Ok(Self {
            folder,
            manifest_name,
            manifest,
            next_manifest: None,
            trusted: None,
            ousted: None,
            lock,
        })
    }

    /// Whether all is certain to be as at the last inspection.
    pub fn sees_no_change(&self, log: &Log, platform: &dyn Platform) -> Result<bool> {
        let Some(trusted) = &self.trusted else { return Ok(false) };
        if platform.uptime_ms() >= trusted.valid_until_ms {
            return Ok(false);
        }
        for (file, status) in &trusted.files {
            if file.status()? != *status {
                return Ok(false);
            }
        }
        log.is_tail_intact()
    }

    /// Starts an inspection. Gives `None` if a further change might not show.
    pub fn observe(&mut self, log: &Log, platform: &dyn Platform) -> Result<Option<Observation>> {
        self.trusted = None;
        let now = Duration::from_millis(platform.wall_ms());
        let found = [
            self.folder.find_directory(layout::ROOT)?,
            log.folder().root().find_directory(log.folder().directory())?,
            self.folder.find(self.manifest_name)?,
        ];
        let mut files = Vec::new();
        for file in found {
            let Some(file) = file else { return Ok(None) };
            let status = file.status()?;
            let is_settled = |changed: Duration| {
                let tick = if changed.subsec_nanos() == 0 { COARSE_TICK } else { KERNEL_TICK };
                changed.abs_diff(now) > tick
            };
            if !status.changed.is_some_and(is_settled) {
                return Ok(None);
            }
            files.push((file, status));
        }
        Ok(Some(Observation {
            files,
            valid_until_ms: platform.uptime_ms().saturating_add(TRUST_MS),
        }))
    }

    /// Ends an inspection that found nothing wrong.
    pub fn trust(&mut self, observation: Option<Observation>) {
        self.trusted = observation;
    }

    pub fn manifest_state(&mut self) -> Result<ManifestState> {
        let Some(file) = self.folder.find(self.manifest_name)? else {
            return Ok(ManifestState::Missing);
        };
        let found = fingerprint(&file.read_up_to(0, u64::MAX)?);
        if let Some(next) = self.next_manifest.take_if(|next| next.fingerprint == found) {
            self.manifest = next;
        }
        let is_ours = found == self.manifest.fingerprint;
        Ok(if is_ours { ManifestState::Ours } else { ManifestState::Replaced })
    }

    /// The number of the first segment that the manifest last seen on disk needs.
    pub fn first_needed_segment(&self) -> u64 {
        self.manifest.first_segment
    }

    /// Notes that `bytes` are about to become the manifest.
    pub fn expect_manifest(&mut self, bytes: &[u8], first_segment: u64) -> Result<()> {
        if self.next_manifest.is_some() {
            // Whether or not its writer reported success, the last one may be on the disk.
            self.manifest_state()?;
        }
        self.next_manifest = Some(KnownManifest { fingerprint: fingerprint(bytes), first_segment });
        // An open file would keep its room after it is replaced.
        self.trusted = None;
        Ok(())
    }

    /// Takes the lock again if its file has gone, and returns whether it had.
    ///
    /// Our host also locks the directory, which cannot go. But the first release knows only the
    /// file, so it may have come in meanwhile. It then left a manifest or a segment of its own, and
    /// this process must never write again.
    pub fn hold_lock(&mut self, log: &Log, first_segment: u64) -> Result<bool> {
        if let Some(error) = &self.ousted {
            return Err(error.clone());
        }
        let Some(lock) = &self.lock else { return Ok(false) };
        // In a directory that has moved, nothing is in place, and the lock has moved with it.
        if lock.is_in_place()? || !self.folder.is_in_place()? {
            return Ok(false);
        }
        let lock = self.folder.lock(self.folder.update(layout::LOCK)?)?;
        let segments = log.folder().segments(first_segment)?;
        let is_own = |id| log.segments().iter().any(|segment| segment.id == id);
        if self.manifest_state()? == ManifestState::Replaced || !segments.into_iter().all(is_own) {
            let error = ErrorCode::Unavailable.because(format!(
                "{} was removed, and another process has written to the store since; \
                 this one writes no more until it opens the store again",
                self.folder.describe(layout::LOCK)
            ));
            return Err(self.ousted.insert(error).clone());
        }
        self.lock = Some(lock);
        Ok(true)
    }
}
