//! The grants and handles of one plugin, which every interface goes through.

use std::any::TypeId;
use std::sync::atomic::AtomicUsize;
use std::sync::{Arc, Weak};

use ferrokv_protocol::{Error, ErrorCode, Result, limits};
use wasmtime::component::{Resource, ResourceTable};

use super::grant::{self, Access, Grant};
use super::limits::{Account, Deadline, PluginLimits};
use super::observer::Observer;
use crate::api::{Bucket, Store, Watcher};

/// Each commit costs its writer a little for every watcher, so a plugin gets fewer of those.
const WATCHER_WEIGHT: usize = 40;

/// Whose ways `wasi:keyvalue@0.2.0-draft2` follows, where hosts differ.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Dialect {
    /// Keys are listed in pages, and a counter is an integer.
    #[default]
    Ours,
    /// Keys are listed all at once, and a counter is eight little-endian bytes.
    Spin,
}

pub(super) struct Session {
    pub(super) dialect: Dialect,
    pub(super) observer: Option<Arc<dyn Observer>>,
    store: Store,
    limits: PluginLimits,
    deadline: Deadline,
    /// Lives as long as the plugin's context. An asynchronous call can outlive that.
    caller: Weak<()>,
    grants: Vec<Grant>,
    table: ResourceTable,
    handles: usize,
    held_bytes: Arc<AtomicUsize>,
}

impl Session {
    pub(super) fn new(
        store: Store,
        grants: Vec<Grant>,
        limits: PluginLimits,
        deadline: Deadline,
        caller: Weak<()>,
    ) -> Self {
        Self {
            dialect: Dialect::default(),
            observer: None,
            store,
            limits,
            deadline,
            caller,
            grants,
            table: ResourceTable::new(),
            handles: 0,
            held_bytes: Arc::default(),
        }
    }

    pub(super) fn store(&self) -> &Store {
        &self.store
    }

    pub(super) fn limits(&self) -> &PluginLimits {
        &self.limits
    }

    pub(super) fn deadline(&self) -> Deadline {
        self.deadline
    }

    pub(super) fn set_deadline(&mut self, deadline: Deadline) {
        self.deadline = deadline;
    }

    /// Whether the plugin is gone or being stopped, so that nobody waits for an answer.
    pub(super) fn is_abandoned(&self) -> bool {
        self.caller.strong_count() == 0 || self.observer.as_ref().is_some_and(|it| it.is_stopped())
    }

    /// Makes one call of the plugin's.
    pub(super) fn call<P, R>(&mut self, call: impl FnOnce(&mut Self, P) -> R, params: P) -> R {
        if let Some(observer) = &self.observer {
            observer.note_call();
        }
        call(self, params)
    }

    /// Opens, by way of `open`, the bucket that the plugin knows as `name`, if it was granted.
    pub(super) fn granted(
        &self,
        name: &str,
        open: impl FnOnce(&str) -> Result<Bucket>,
    ) -> Result<Bucket> {
        limits::check_bucket_name(name)?;
        let granted = grant::resolve(&self.grants, name).inspect_err(|_| {
            if let Some(observer) = &self.observer {
                observer.note_denial(name);
            }
        })?;
        let bucket = open(&granted.bucket)?;
        Ok(match granted.access {
            Access::ReadWrite => bucket,
            Access::ReadOnly => bucket.read_only("the bucket was granted to this plugin read-only"),
        })
    }

    pub(super) fn account(&self) -> Account {
        Account::new(self.held_bytes.clone(), self.limits.transaction_size)
    }

    /// Gives the plugin a handle to what `make` makes, if it may have one more.
    pub(super) fn open<R: Send + 'static>(
        &mut self,
        make: impl FnOnce(&Self) -> Result<R>,
    ) -> Result<Resource<R>> {
        let handles = self.handles + weight::<R>();
        let limit = self.limits.handles;
        if handles > limit {
            return Err(ErrorCode::LimitExceeded.because(format!(
                "the plugin would hold {handles} handles, and its limit is {limit}"
            )));
        }
        let made = make(self)?;
        let handle = self
            .table
            .push(made)
            .map_err(|error| ErrorCode::LimitExceeded.because(error.to_string()))?;
        self.handles = handles;
        Ok(handle)
    }

    pub(super) fn get<R: 'static>(&self, handle: &Resource<R>) -> Result<&R> {
        self.table.get(handle).map_err(unknown)
    }

    pub(super) fn get_mut<R: 'static>(&mut self, handle: &Resource<R>) -> Result<&mut R> {
        self.table.get_mut(handle).map_err(unknown)
    }

    pub(super) fn close<R: 'static>(&mut self, handle: Resource<R>) -> Result<R> {
        let closed = self.table.delete(handle).map_err(unknown)?;
        debug_assert!(self.handles >= weight::<R>(), "every handle was counted by `open`");
        self.handles -= weight::<R>();
        Ok(closed)
    }
}

fn weight<R: 'static>() -> usize {
    if TypeId::of::<R>() == TypeId::of::<Watcher>() { WATCHER_WEIGHT } else { 1 }
}

fn unknown(error: wasmtime::component::ResourceTableError) -> Error {
    ErrorCode::Closed.because(format!("the handle is not open: {error}"))
}
