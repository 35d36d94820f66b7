//! What a host keeps for each instance of a plugin.

use std::fmt;
use std::sync::Arc;

use parking_lot::Mutex;

use super::grant::Grant;
use super::limits::{Deadline, MemoryLimit, PluginLimits};
#[cfg(feature = "concurrent")]
use super::queue::Queue;
use super::session::Session;
#[cfg(feature = "runner")]
use super::{observer::Observer, session::Dialect};
use crate::api::Store;

/// What one instance of a plugin may do with a store, and the handles that it holds.
///
/// Dropping it rolls back the plugin's transactions and releases its snapshots.
pub struct PluginContext {
    session: Arc<Mutex<Session>>,
    memory: MemoryLimit,
    /// The session has it too. This copy can be read while a call holds the session's lock.
    deadline: Deadline,
    #[cfg(feature = "concurrent")]
    queue: Arc<Queue>,
    /// By this the session knows that somebody still waits for its answers.
    _caller: Arc<()>,
}

impl PluginContext {
    /// A plugin that reaches the buckets in `grants` and no others, under the default limits.
    pub fn new(store: &Store, grants: impl IntoIterator<Item = Grant>) -> Self {
        Self::with_limits(store, grants, PluginLimits::default())
    }

    /// The same under other limits.
    pub fn with_limits(
        store: &Store,
        grants: impl IntoIterator<Item = Grant>,
        limits: PluginLimits,
    ) -> Self {
        let memory = MemoryLimit::new(&limits);
        let deadline = Deadline::start(limits.time);
        let grants = grants.into_iter().collect();
        let caller = Arc::new(());
        let session =
            Session::new(store.clone(), grants, limits, deadline, Arc::downgrade(&caller));
        Self {
            session: Arc::new(Mutex::new(session)),
            memory,
            deadline,
            #[cfg(feature = "concurrent")]
            queue: Arc::default(),
            _caller: caller,
        }
    }

    /// Gives the plugin its whole running time again, as before a further call into it.
    pub fn restart_timer(&mut self) {
        self.deadline = self.deadline.restarted();
        self.session.lock().set_deadline(self.deadline);
    }

    /// Has the plugin speak `dialect`, and tells `observer` what it does.
    #[cfg(feature = "runner")]
    pub(crate) fn run_by(mut self, observer: Arc<dyn Observer>, dialect: Dialect) -> Self {
        self.memory.observer = Some(observer.clone());
        let mut session = self.session.lock();
        session.observer = Some(observer);
        session.dialect = dialect;
        drop(session);
        self
    }

    pub(super) fn session(&self) -> &Arc<Mutex<Session>> {
        &self.session
    }

    pub(super) fn memory_limit(&mut self) -> &mut MemoryLimit {
        &mut self.memory
    }

    pub(super) fn deadline(&self) -> Deadline {
        self.deadline
    }

    #[cfg(feature = "concurrent")]
    pub(super) fn queue(&self) -> &Arc<Queue> {
        &self.queue
    }
}

impl fmt::Debug for PluginContext {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("PluginContext").finish_non_exhaustive()
    }
}
