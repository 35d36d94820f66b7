//! Group commit. One waiting writer leads: it has the engine write all waiting commits to the log,
//! and then syncs with the lock released, so that reads and further commits go on meanwhile.

use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use ferrokv_protocol::control::{self, Applied, Request, Settled, Write};
use ferrokv_protocol::{Error, ErrorCode, Result};
use parking_lot::MutexGuard;

use super::shared::{Locked, Shared};
use crate::base::DiskCall;
use crate::runtime::Node;

/// The longest that a leader waits for other writers.
const LONGEST_GATHER: Duration = Duration::from_millis(1);
/// The longest that the first commits of a segment wait for a manifest that vouches for it. They
/// are durable without it.
const LONGEST_VOUCH: Duration = Duration::from_secs(1);

#[derive(Default)]
pub(super) struct Group {
    /// The latest commit that is acknowledged.
    visible: u64,
    /// Set if the commits that are now waiting fail: the last one that stood, and the cause.
    failure: Arc<OnceLock<(u64, Error)>>,
    leading: bool,
    /// Whether a commit was acknowledged since the last sync.
    has_unsynced: bool,
    /// Writers whose commits are not yet in a group.
    queued: usize,
    /// How many writers were about during the last sync, and how long it took.
    crowd: usize,
    last_sync: Duration,
}

impl Group {
    /// Fails every commit that is not yet acknowledged.
    pub(super) fn fail(&mut self, error: &Error) {
        std::mem::take(&mut self.failure).get_or_init(|| (self.visible, error.clone()));
    }
}

impl Shared {
    pub(super) fn sync_every(&self, interval: Duration) {
        let mut engine = self.lock_as_is();
        while !engine.stopping {
            if !engine.group.has_unsynced {
                // An idle device should sleep.
                self.unsynced.wait(&mut engine.state);
            } else if self.unsynced.wait_for(&mut engine.state, interval).timed_out()
                && let Err(error) = engine.revive().and_then(|()| engine.sync())
            {
                tracing::warn!("the periodic sync failed: {error}");
            }
        }
    }
}

impl Locked<'_> {
    /// Makes a write, and returns once its outcome is as durable as the settings ask.
    pub(super) fn write(mut self, request: &Request<'_>, payload: &[u8]) -> Result<Applied> {
        let life = self.life();
        loop {
            if let Write::Judged { verdict, wait_for, pause_us } =
                control::decode(&self.call(request, payload)?)?.0
            {
                self.settle(wait_for)?;
                drop(self);
                if pause_us > 0 {
                    std::thread::sleep(Duration::from_micros(pause_us));
                }
                return verdict;
            }
            self.await_worker()?;
            if self.life() != life {
                return Err(ErrorCode::Unavailable.because("the storage engine was restarted"));
            }
        }
    }

    /// Makes every commit so far durable.
    pub(super) fn sync(&mut self) -> Result<()> {
        while self.group.leading {
            self.shared.settled.wait(&mut self.state);
        }
        self.lead(true)
    }

    /// Waits until `version` is acknowledged or has failed, and leads a group if nobody does.
    fn settle(&mut self, version: u64) -> Result<()> {
        if version <= self.group.visible {
            return Ok(());
        }
        let failure = self.group.failure.clone();
        self.group.queued += 1;
        if self.group.queued >= self.group.crowd {
            self.shared.joined.notify_one();
        }
        loop {
            match failure.get() {
                Some((stood, error)) if version > *stood => return Err(error.clone()),
                Some(_) => return Ok(()),
                None if version <= self.group.visible => return Ok(()),
                None if self.group.leading => self.shared.settled.wait(&mut self.state),
                None => match self.lead(false) {
                    Err(error) if failure.get().is_none() => return Err(error),
                    _ => {}
                },
            }
        }
    }

    fn lead(&mut self, sync: bool) -> Result<()> {
        self.group.leading = true;
        // The writers that the last sync released are probably about to come back. Without a short
        // wait for them, groups would take turns, each with half of the writers.
        if !sync && self.group.queued < self.group.crowd {
            let patience = (self.group.last_sync / 4).min(LONGEST_GATHER);
            self.shared.joined.wait_for(&mut self.state, patience);
        }
        let led = self.write_group(sync);
        self.group.leading = false;
        self.shared.settled.notify_all();
        led
    }

    fn write_group(&mut self, sync: bool) -> Result<()> {
        let (shared, life) = (self.shared, self.life());
        let members = std::mem::take(&mut self.group.queued);
        let reply = self.call(&Request::StartGroup { sync }, &[]);
        self.group.crowd = 0;
        let synced = reply.and_then(|reply| {
            let (paths, _): (Vec<&str>, _) = control::decode(&reply)?;
            if paths.is_empty() {
                return Ok(());
            }
            // A write error is reported to the descriptors that were open when it happened. And once
            // the lock is released, a flush may remove the segment.
            let open = |path: &&str| self.instance.as_ref()?.open_file(path);
            let nodes: Vec<_> = paths.iter().map(open).collect();
            let started = Instant::now();
            let synced = MutexGuard::unlocked(&mut self.state, || {
                paths.iter().zip(nodes).try_for_each(|(path, node)| sync_path(shared, path, node))
            });
            self.group.last_sync = started.elapsed();
            self.group.crowd = members + self.group.queued;
            synced
        });
        if self.life() != life {
            return synced
                .and(Err(ErrorCode::Io.because("the storage engine failed during a sync")));
        }
        let settled: Settled = self.ask(&Request::FinishGroup(synced.err()))?;
        shared.watchers.publish(&settled.events);
        settled.warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
        if settled.wake_worker {
            shared.work.notify_one();
        }
        let has_unsynced = settled.durable < settled.visible;
        if !std::mem::replace(&mut self.group.has_unsynced, has_unsynced) && has_unsynced {
            shared.unsynced.notify_one();
        }
        if settled.awaits_manifest && settled.failure.is_none() {
            self.await_manifest();
        }
        self.group.visible = settled.visible;
        if let Some(error) = &settled.failure {
            self.group.fail(error);
        }
        settled.failure.map_or(Ok(()), Err)
    }

    fn await_manifest(&mut self) {
        let (started, life) = (Instant::now(), self.life());
        while !self.stopping && self.life() == life && started.elapsed() < LONGEST_VOUCH {
            if self.await_worker().and_then(|()| self.ask(&Request::AwaitsManifest)) != Ok(true) {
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
