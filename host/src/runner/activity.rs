//! What a plugin does, as its operator sees it: its state, its counts and its log.

use std::collections::HashSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use parking_lot::Mutex;
use tracing::Level;

use super::log::Log;
use super::settings::{Origin, PluginSettings};
use crate::api::{Enrolled, Store};
use crate::base::{PluginState, PluginStatus};
use crate::plugin::Observer;

/// The buckets whose denial is logged once. Further ones are logged each time, within the log's rate.
const REMEMBERED_DENIALS: usize = 64;

/// It lasts through all of a plugin's instances.
pub(super) struct Activity {
    pub(super) log: Log,
    origin: Origin,
    /// But for the two counts below, which change too often to share a lock.
    status: Mutex<PluginStatus>,
    calls: AtomicU64,
    memory_bytes: AtomicU64,
    denied_buckets: Mutex<HashSet<String>>,
}

impl Activity {
    pub(super) fn new(settings: &PluginSettings) -> Arc<Self> {
        Arc::new(Self {
            log: Log::new(&settings.name, &settings.secrets),
            origin: settings.origin,
            status: Mutex::new(PluginStatus {
                name: settings.name.clone(),
                state: PluginState::Loading,
                restarts: 0,
                runs: 0,
                errors: 0,
                calls: 0,
                memory_bytes: 0,
                last_error: None,
            }),
            calls: AtomicU64::new(0),
            memory_bytes: AtomicU64::new(0),
            denied_buckets: Mutex::default(),
        })
    }

    /// Lists the plugin in [`Store::plugins`].
    pub(super) fn enrol(self: &Arc<Self>, store: &Store) {
        store.roster().enrol(Arc::<Self>::downgrade(self));
    }

    pub(super) fn set_state(&self, state: PluginState) {
        self.status.lock().state = state;
    }

    #[cfg(feature = "server")]
    pub(super) fn note_restart(&self) {
        self.status.lock().restarts += 1;
    }

    pub(super) fn note_error(&self, cause: &str) {
        let cause = self.log.clean(cause);
        let mut status = self.status.lock();
        status.errors += 1;
        status.last_error = Some(cause);
    }

    /// Notes an error that no caller is told of, and logs it.
    #[cfg(feature = "server")]
    pub(super) fn report_error(&self, cause: &str) {
        self.note_error(cause);
        self.log.host_says(Level::ERROR, cause);
    }
}

impl Enrolled for Activity {
    fn status(&self) -> PluginStatus {
        PluginStatus {
            calls: self.calls.load(Relaxed),
            memory_bytes: self.memory_bytes.load(Relaxed),
            ..self.status.lock().clone()
        }
    }
}

/// One instance's share of an [`Activity`].
pub(super) struct Run {
    activity: Arc<Activity>,
    memory_bytes: AtomicU64,
    is_stopped: AtomicBool,
}

impl Run {
    pub(super) fn start(activity: &Arc<Activity>) -> Arc<Self> {
        activity.status.lock().runs += 1;
        Arc::new(Self {
            activity: activity.clone(),
            memory_bytes: AtomicU64::new(0),
            is_stopped: AtomicBool::new(false),
        })
    }

    /// Ends any wait of the instance for the store.
    pub(super) fn stop(&self) {
        self.is_stopped.store(true, Relaxed);
    }
}

impl Observer for Run {
    fn note_call(&self) {
        self.activity.calls.fetch_add(1, Relaxed);
    }

    fn note_denial(&self, bucket: &str) {
        let mut denied = self.activity.denied_buckets.lock();
        if denied.contains(bucket) {
            return;
        }
        if denied.len() < REMEMBERED_DENIALS {
            denied.insert(bucket.into());
        }
        drop(denied);
        let remedy = self.activity.origin.how_to_grant(bucket);
        let remedy = remedy.map(|it| format!("; {it} would grant it")).unwrap_or_default();
        let line = format!("denied the plugin the bucket {bucket:?}{remedy}");
        self.activity.log.host_says(Level::WARN, &line);
    }

    fn note_growth(&self, bytes: usize) {
        self.memory_bytes.fetch_add(bytes as u64, Relaxed);
        self.activity.memory_bytes.fetch_add(bytes as u64, Relaxed);
    }

    fn is_stopped(&self) -> bool {
        self.is_stopped.load(Relaxed)
    }
}

impl Drop for Run {
    fn drop(&mut self) {
        self.activity.memory_bytes.fetch_sub(*self.memory_bytes.get_mut(), Relaxed);
    }
}
