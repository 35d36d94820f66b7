//! The leases that this host was granted, kept so that later keys can share them.

use std::collections::BTreeMap;

use parking_lot::Mutex;

pub(super) type LeaseId = i64;

/// By the second of the host's uptime that they outlast.
#[derive(Default)]
pub(super) struct Leases(Mutex<BTreeMap<u64, LeaseId>>);

impl Leases {
    pub(super) fn ending_at(&self, end: u64) -> Option<LeaseId> {
        self.0.lock().get(&end).copied()
    }

    /// Also forgets those that have ended by `uptime`.
    pub(super) fn remember(&self, lease: LeaseId, end: u64, uptime: u64) {
        debug_assert!(end > uptime);
        let mut leases = self.0.lock();
        leases.retain(|end, _| *end > uptime);
        leases.insert(end, lease);
    }

    pub(super) fn forget(&self) {
        self.0.lock().clear();
    }
}
