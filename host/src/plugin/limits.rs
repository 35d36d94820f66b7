//! What one plugin may use.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};

use ferrokv_protocol::{ErrorCode, Result, limits};

use super::observer::Observer;
use crate::runtime::growth;

/// The limits of one plugin. Those on memory and time take a [`Sandbox`](crate::Sandbox).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PluginLimits {
    pub(super) memory: usize,
    pub(crate) time: Option<Duration>,
    pub(super) handles: usize,
    pub(super) transaction_size: usize,
    pub(super) snapshot_age: Duration,
}

impl Default for PluginLimits {
    fn default() -> Self {
        Self {
            memory: 256 << 20,
            time: None,
            handles: 10_000,
            transaction_size: limits::BATCH,
            snapshot_age: Duration::from_secs(600),
        }
    }
}

impl PluginLimits {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// The bytes of WebAssembly memory, past which the plugin traps. 256 MiB by default.
    #[must_use]
    pub fn memory(self, bytes: usize) -> Self {
        Self { memory: bytes, ..self }
    }

    /// The running time, by the clock, after which the plugin traps. No limit by default.
    #[must_use]
    pub fn time(self, time: Duration) -> Self {
        Self { time: Some(time), ..self }
    }

    /// The buckets, cursors, transactions and snapshots open at once; a watcher counts as 40.
    /// 10,000 by default.
    #[must_use]
    pub fn handles(self, handles: usize) -> Self {
        Self { handles, ..self }
    }

    /// The bytes that the store holds for all of the plugin's open transactions and cursors:
    /// their writes, and the keys that they read. 64 MiB by default.
    #[must_use]
    pub fn transaction_size(self, bytes: usize) -> Self {
        Self { transaction_size: bytes, ..self }
    }

    /// The age at which a snapshot, a transaction or a cursor ends. Ten minutes by default.
    #[must_use]
    pub fn snapshot_age(self, age: Duration) -> Self {
        Self { snapshot_age: age, ..self }
    }
}

/// When a plugin's running time is up.
#[derive(Clone, Copy)]
pub(super) struct Deadline {
    started: Instant,
    time: Option<Duration>,
}

impl Deadline {
    pub(super) fn start(time: Option<Duration>) -> Self {
        Self { started: Instant::now(), time }
    }

    pub(super) fn restarted(self) -> Self {
        Self::start(self.time)
    }

    pub(super) fn remaining(self) -> Duration {
        self.time.map_or(Duration::MAX, |time| time.saturating_sub(self.started.elapsed()))
    }

    pub(super) fn check(self) -> Result<()> {
        match self.time {
            Some(time) if self.remaining().is_zero() => {
                Err(ErrorCode::LimitExceeded.because(format!(
                    "the plugin ran past its time limit of {}",
                    humantime::format_duration(time)
                )))
            }
            _ => Ok(()),
        }
    }
}

/// Bounds all of a plugin's memories and tables together.
pub(super) struct MemoryLimit {
    limit: usize,
    used: usize,
    pub(super) observer: Option<Arc<dyn Observer>>,
}

impl MemoryLimit {
    pub(super) fn new(limits: &PluginLimits) -> Self {
        Self { limit: limits.memory, used: 0, observer: None }
    }

    fn grow(&mut self, bytes: usize) -> wasmtime::Result<bool> {
        let wanted = self.used.saturating_add(bytes);
        let limit = self.limit;
        if wanted > limit {
            wasmtime::bail!(
                "the plugin asked for {wanted} bytes of memory, and its limit is {limit} bytes"
            );
        }
        self.used = wanted;
        if let Some(observer) = &self.observer {
            observer.note_growth(bytes);
        }
        Ok(true)
    }
}

impl wasmtime::ResourceLimiter for MemoryLimit {
    fn memory_growing(
        &mut self,
        current: usize,
        desired: usize,
        _: Option<usize>,
    ) -> wasmtime::Result<bool> {
        self.grow(desired.saturating_sub(current))
    }

    fn memory_grow_failed(&mut self, error: wasmtime::Error) -> wasmtime::Result<()> {
        growth::check_refusal(&error)
    }

    fn table_growing(
        &mut self,
        current: usize,
        desired: usize,
        _: Option<usize>,
    ) -> wasmtime::Result<bool> {
        self.grow(desired.saturating_sub(current).saturating_mul(size_of::<usize>()))
    }
}

/// The bytes that the store holds for one transaction or cursor, out of its plugin's allowance.
pub(super) struct Account {
    own: AtomicUsize,
    total: Arc<AtomicUsize>,
    limit: usize,
}

impl Account {
    pub(super) fn new(total: Arc<AtomicUsize>, limit: usize) -> Self {
        Self { own: AtomicUsize::new(0), total, limit }
    }

    /// Does `work` if `bytes` more are allowed, and counts them if it succeeds.
    pub(super) fn spend<T>(&self, bytes: usize, work: impl FnOnce() -> Result<T>) -> Result<T> {
        let total = self.total.load(Relaxed).saturating_add(bytes);
        limits::check(
            "what this plugin's open transactions and cursors would hold",
            total,
            self.limit,
        )?;
        work().inspect(|_| self.count(bytes))
    }

    pub(super) fn count(&self, bytes: usize) {
        self.own.fetch_add(bytes, Relaxed);
        self.total.fetch_add(bytes, Relaxed);
    }

    pub(super) fn settle(&self) {
        self.total.fetch_sub(self.own.swap(0, Relaxed), Relaxed);
    }
}

impl Drop for Account {
    fn drop(&mut self) {
        self.settle();
    }
}
