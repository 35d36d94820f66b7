//! Group commit. One waiting writer leads: it has the engine write all waiting commits to the log,
//! and then syncs with the lock released, so that reads and further commits go on meanwhile.

use std::time::{Duration, Instant};

use ferrokv_protocol::control::Call;
use ferrokv_protocol::control::writer::{
    Applied, AwaitsManifest, FinishGroup, GroupOutcome, GroupSync, LogSync, StartGroup, WriteReply,
};
use ferrokv_protocol::{ErrorCode, Result};
use parking_lot::MutexGuard;

use super::shared::{Locked, Shared};
use crate::base::DiskCall;
use crate::runtime::Node;

/// The longest that the first commits of a segment wait for a manifest that vouches for it. They
/// are durable without it.
const LONGEST_VOUCH: Duration = Duration::from_secs(1);

impl Shared {
    pub(super) fn sync_every(&self, interval: Duration) {
        let mut locked = self.lock_as_is();
        while !locked.stopping {
            if !locked.group.has_unsynced() {
                // An idle device should sleep.
                self.unsynced.wait(&mut locked.state);
            } else if self.unsynced.wait_for(&mut locked.state, interval).timed_out()
                && let Err(error) = locked.revive().and_then(|()| locked.sync())
            {
                tracing::warn!("the periodic sync failed: {error}");
            }
        }
    }
}

impl Locked<'_> {
    /// Makes a write, and returns once its outcome is as durable as the settings ask.
    pub(super) fn write<'a>(
        mut self,
        write: &(impl Call<'a, Reply = WriteReply> + Clone),
    ) -> Result<Applied> {
        let generation = self.generation();
        loop {
            if let WriteReply::Validated { result, wait_for, delay_us } = self.ask(write.clone())? {
                self.await_group(wait_for)?;
                drop(self);
                if delay_us > 0 {
                    std::thread::sleep(Duration::from_micros(delay_us));
                }
                return result;
            }
            self.await_worker()?;
            if self.generation() != generation {
                return Err(ErrorCode::Unavailable.because("the storage engine was restarted"));
            }
        }
    }

    /// Makes every commit so far durable.
    pub(super) fn sync(&mut self) -> Result<()> {
        while self.group.has_leader() {
            self.shared.group_ended.wait(&mut self.state);
        }
        self.lead(GroupSync::Forced)
    }

    /// Waits until `version` is acknowledged or has failed, and leads a group if nobody does.
    fn await_group(&mut self, version: u64) -> Result<()> {
        let Some(ticket) = self.group.join(version) else { return Ok(()) };
        if self.group.patience().is_none() {
            self.shared.joined.notify_one();
        }
        loop {
            if let Some(outcome) = self.group.outcome(&ticket) {
                return outcome;
            }
            if self.group.has_leader() {
                self.shared.group_ended.wait(&mut self.state);
            } else if let Err(error) = self.lead(GroupSync::AsConfigured) {
                return self.group.outcome(&ticket).unwrap_or(Err(error));
            }
        }
    }

    fn lead(&mut self, sync: GroupSync) -> Result<()> {
        self.group.start_leading();
        if let (GroupSync::AsConfigured, Some(patience)) = (sync, self.group.patience()) {
            self.shared.joined.wait_for(&mut self.state, patience);
        }
        let led = self.write_group(sync);
        self.group.stop_leading();
        self.shared.group_ended.notify_all();
        led
    }

    fn write_group(&mut self, sync: GroupSync) -> Result<()> {
        let generation = self.generation();
        let members = self.group.take_members();
        let synced = match self.ask(StartGroup { sync }) {
            Ok(Some(log)) => self.sync_log(&log, members),
            started => started.map(drop),
        };
        if self.generation() != generation {
            return synced
                .and(Err(ErrorCode::Io.because("the storage engine failed during a sync")));
        }
        let outcome = self.ask(FinishGroup { failure: synced.err() })?;
        self.announce(outcome)
    }

    fn sync_log(&mut self, log: &LogSync, members: usize) -> Result<()> {
        let shared = self.shared;
        // A write error is reported to the descriptors that were open when it happened. And once
        // the lock is released, a flush may remove the segment.
        let segment = self.writer.open_file(&log.segment);
        let started = Instant::now();
        let synced = MutexGuard::unlocked(&mut self.state, || {
            sync_path(shared, &log.segment, segment)?;
            log.directory.iter().try_for_each(|directory| sync_path(shared, directory, None))
        });
        self.group.note_sync(members, started.elapsed());
        synced
    }

    /// Tells watchers, threads and at last the waiting writers how a group has ended.
    fn announce(&mut self, outcome: GroupOutcome) -> Result<()> {
        self.shared.watchers.publish(&outcome.events);
        outcome.warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
        if outcome.wake_worker {
            self.shared.work.notify_one();
        }
        if self.group.note_unsynced(outcome.visible, outcome.durable) {
            self.shared.unsynced.notify_one();
        }
        if outcome.awaits_manifest && outcome.failure.is_none() {
            self.await_manifest();
        }
        self.group.acknowledge(outcome.visible);
        if let Some(error) = &outcome.failure {
            self.group.fail(error);
        }
        outcome.failure.map_or(Ok(()), Err)
    }

    fn await_manifest(&mut self) {
        let (started, generation) = (Instant::now(), self.generation());
        while !self.stopping && self.generation() == generation && started.elapsed() < LONGEST_VOUCH
        {
            if self.await_worker().and_then(|()| self.ask(AwaitsManifest)) != Ok(true) {
                return;
            }
        }
    }
}

fn sync_path(shared: &Shared, path: &str, file: Option<Node>) -> Result<()> {
    let directory = shared.directories.of_log();
    let sync = || file.map_or_else(|| directory.subdirectory(path), Ok)?.sync();
    let failed = |cause: &dyn std::fmt::Display| {
        ErrorCode::Io.because(format!("cannot sync {}/{path}: {cause}", directory.name))
    };
    let synced = shared.env.disk_call(DiskCall::Sync, path, sync);
    synced.map_err(|error| failed(&error))?.map_err(|error| failed(&error))
}
