//! A cheap way to know that no file of a store has been removed or replaced.
//!
//! Looking at every file before each commit would cost too much. But no name can change without
//! changing its directory. So after an inspection the status of the store's two directories and of
//! its manifest is kept, and the next is needed only when one of them differs.

use std::time::Duration;

use ferrokv_protocol::Result;

use crate::env::{OpenFile, Platform, Status};

/// How long an inspection holds. An older segment that is cut short shows in no directory.
const TRUST_MS: u64 = 1_000;
/// Two changes this close together may get the same timestamp.
const KERNEL_TICK: Duration = Duration::from_millis(20);
/// The same on a file system that keeps only whole seconds, or like FAT only even ones.
const COARSE_TICK: Duration = Duration::from_millis(2_020);

pub struct Observation {
    files: Vec<(OpenFile, Status)>,
    valid_until_ms: u64,
}

impl Observation {
    /// Gives `None` if a file is missing, or has changed so lately that a further change might not show.
    pub fn take(
        found: impl IntoIterator<Item = Option<OpenFile>>,
        platform: &dyn Platform,
    ) -> Result<Option<Self>> {
        let now = Duration::from_millis(platform.wall_ms());
        let is_settled = |changed: Duration| {
            let tick = if changed.subsec_nanos() == 0 { COARSE_TICK } else { KERNEL_TICK };
            changed.abs_diff(now) > tick
        };
        let mut files = Vec::new();
        for file in found {
            let Some(file) = file else { return Ok(None) };
            let status = file.status()?;
            if !status.changed.is_some_and(is_settled) {
                return Ok(None);
            }
            files.push((file, status));
        }
        Ok(Some(Self { files, valid_until_ms: platform.uptime_ms().saturating_add(TRUST_MS) }))
    }

    pub fn still_holds(&self, platform: &dyn Platform) -> Result<bool> {
        if platform.uptime_ms() >= self.valid_until_ms {
            return Ok(false);
        }
        for (file, status) in &self.files {
            if file.status()? != *status {
                return Ok(false);
            }
        }
        Ok(true)
    }
}
