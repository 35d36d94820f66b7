//! What plugins are served: a file for each interface, over one [`Session`].

mod binder;
mod compat;
#[cfg(feature = "concurrent")]
mod concurrent;
mod grant;
mod kv_store;
mod kv_types;
mod limits;
#[cfg(feature = "async")]
mod pool;
mod sandbox;
mod session;
mod timer;
mod watch;

use std::fmt;
use std::sync::Arc;

use parking_lot::Mutex;
use wasmtime::component::Linker;

use binder::{Binder, Mode};
pub use grant::Grant;
pub use limits::PluginLimits;
use limits::{Deadline, MemoryLimit};
pub use sandbox::Sandbox;
use session::Session;

use crate::api::Store;

/// What one instance of a plugin may do with a store, and the handles that it holds.
///
/// Dropping it rolls back the plugin's transactions and releases its snapshots.
pub struct PluginContext {
    session: Arc<Mutex<Session>>,
    memory: MemoryLimit,
    deadline: Deadline,
    #[cfg(feature = "concurrent")]
    queue: Arc<concurrent::Queue>,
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
        let (memory, deadline) = (MemoryLimit::new(&limits), Deadline::start(limits.time));
        let (grants, caller) = (grants.into_iter().collect(), Arc::new(()));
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
        self.session.lock().deadline = self.deadline;
    }
}

impl fmt::Debug for PluginContext {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("PluginContext").finish_non_exhaustive()
    }
}

/// Adds the store's interfaces to `linker`, for a host that calls its plugins synchronously.
///
/// They are `ferrokv:kv`, both drafts of `wasi:keyvalue`, and `fermyon:spin/key-value`.
/// `context` finds the plugin's [`PluginContext`] in the data of its `wasmtime::Store`.
pub fn add_to_linker<T: 'static>(
    linker: &mut Linker<T>,
    context: fn(&mut T) -> &mut PluginContext,
) -> wasmtime::Result<()> {
    bind(&mut Binder::new(linker, context, Mode::blocking()))
}

/// Like [`add_to_linker`], for a host that calls its plugins with `call_async`.
///
/// Each call runs on a pool of threads that may block, so it holds up no task, under any executor.
/// With the feature `concurrent`, and an engine that supports it, this adds `spin:key-value` too.
#[cfg(feature = "async")]
pub fn add_to_linker_async<T: Send + 'static>(
    linker: &mut Linker<T>,
    context: fn(&mut T) -> &mut PluginContext,
) -> wasmtime::Result<()> {
    bind(&mut Binder::new(linker, context, Mode::asynchronous()))
}

fn bind<T>(binder: &mut Binder<'_, T>) -> wasmtime::Result<()> {
    kv_store::bind(binder)?;
    watch::bind(binder)?;
    compat::bind(binder)
}
