//! Who waits for which group of commits. It is plain data, under the writer's lock.

use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use ferrokv_protocol::{Error, Result};

use crate::base::SyncTimes;

/// The longest that a leader waits for other writers.
const LONGEST_GATHER: Duration = Duration::from_millis(1);
/// How long a failed group speaks against the store, if no other follows it.
const FAILURE_MEMORY: Duration = Duration::from_secs(60);

#[derive(Default)]
pub(super) struct GroupState {
    /// The latest commit that is acknowledged.
    visible: u64,
    /// Set if the commits that are now waiting fail.
    failure: Arc<OnceLock<Failure>>,
    has_leader: bool,
    /// Whether a commit was acknowledged since the last sync.
    has_unsynced: bool,
    /// Writers whose commits are not yet in a group.
    queued: usize,
    /// How many writers were about during the last sync, and how long it took.
    crowd: usize,
    last_sync: Duration,
    sync_times: SyncTimes,
    /// When and why a group failed, unless a commit has stood since.
    last_failure: Option<(Instant, Error)>,
}

struct Failure {
    /// The last commit that stood.
    visible: u64,
    cause: Error,
}

/// A writer's place in the queue.
pub(super) struct Ticket {
    version: u64,
    failure: Arc<OnceLock<Failure>>,
}

impl GroupState {
    /// Queues a writer who waits for `version`, unless that is acknowledged.
    pub(super) fn join(&mut self, version: u64) -> Option<Ticket> {
        if version <= self.visible {
            return None;
        }
        self.queued += 1;
        Some(Ticket { version, failure: self.failure.clone() })
    }

    /// How the wait has ended, if it has.
    pub(super) fn outcome(&self, ticket: &Ticket) -> Option<Result<()>> {
        match ticket.failure.get() {
            Some(failure) if ticket.version > failure.visible => Some(Err(failure.cause.clone())),
            Some(_) => Some(Ok(())),
            None => (ticket.version <= self.visible).then_some(Ok(())),
        }
    }

    pub(super) fn has_leader(&self) -> bool {
        self.has_leader
    }

    pub(super) fn start_leading(&mut self) {
        debug_assert!(!self.has_leader);
        self.has_leader = true;
    }

    pub(super) fn stop_leading(&mut self) {
        debug_assert!(self.has_leader);
        self.has_leader = false;
    }

    /// How long a leader should wait for more writers, if any are expected. Those that the last sync
    /// released are probably about to come back. Without a short wait for them, groups would take
    /// turns, each with half of the writers.
    pub(super) fn patience(&self) -> Option<Duration> {
        (self.queued < self.crowd).then(|| (self.last_sync / 4).min(LONGEST_GATHER))
    }

    /// Makes a group of the writers so far, and returns how many they are.
    pub(super) fn take_members(&mut self) -> usize {
        self.crowd = 0;
        std::mem::take(&mut self.queued)
    }

    pub(super) fn note_sync(&mut self, members: usize, took: Duration) {
        self.last_sync = took;
        self.crowd = members + self.queued;
        self.sync_times.note(took);
    }

    pub(super) fn sync_times(&self) -> &SyncTimes {
        &self.sync_times
    }

    /// Why the last group failed, if it did so a short while ago.
    pub(super) fn recent_failure(&self) -> Option<&Error> {
        let (when, cause) = self.last_failure.as_ref()?;
        (when.elapsed() < FAILURE_MEMORY).then_some(cause)
    }

    pub(super) fn has_unsynced(&self) -> bool {
        self.has_unsynced
    }

    /// Returns whether these are the first since the last sync.
    pub(super) fn note_unsynced(&mut self, visible: u64, durable: u64) -> bool {
        debug_assert!(durable <= visible);
        let had_unsynced = std::mem::replace(&mut self.has_unsynced, durable < visible);
        self.has_unsynced && !had_unsynced
    }

    pub(super) fn acknowledge(&mut self, visible: u64) {
        if visible > self.visible {
            self.last_failure = None;
        }
        self.visible = visible;
    }

    /// Fails every commit that is not yet acknowledged.
    pub(super) fn fail(&mut self, cause: &Error) {
        self.last_failure = Some((Instant::now(), cause.clone()));
        std::mem::take(&mut self.failure)
            .get_or_init(|| Failure { visible: self.visible, cause: cause.clone() });
    }
}

#[cfg(test)]
mod tests {
    use ferrokv_protocol::ErrorCode;

    use super::*;

    #[test]
    fn failure_reaches_only_the_writers_who_were_waiting_beyond_the_last_acknowledged_commit() {
        let mut group = GroupState::default();
        let [early, late] = [1, 2].map(|version| group.join(version).unwrap());
        assert_eq!(group.outcome(&early), None);

        let cause = ErrorCode::Io.because("the sync failed");
        group.acknowledge(1);
        group.fail(&cause);
        // The engine may give the number of a failed commit to the next.
        let next = group.join(2).unwrap();
        assert_eq!(group.outcome(&next), None);
        group.acknowledge(2);
        let outcomes = [early, late, next].map(|ticket| group.outcome(&ticket).unwrap());
        assert_eq!(outcomes, [Ok(()), Err(cause), Ok(())]);
    }
}
