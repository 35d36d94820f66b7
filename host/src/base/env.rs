//! What an instance of the engine is given beside its directories.

use std::io;
use std::path::PathBuf;
use std::sync::Arc;

use super::clock::{Clock, SystemClock};
use super::disk_call::DiskCall;
#[cfg(feature = "unstable-faults")]
use super::hook::Hook;

/// The clock, the code cache and the way to the disk. It never changes once a store is open.
#[derive(Clone, Debug)]
pub(crate) struct Env {
    pub(crate) clock: Arc<dyn Clock>,
    /// The folder for compiled code, if it is not the usual one.
    pub(crate) cache_dir: Option<PathBuf>,
    #[cfg(feature = "unstable-faults")]
    pub(crate) hook: Option<Hook>,
}

impl Default for Env {
    fn default() -> Self {
        Self {
            clock: Arc::new(SystemClock),
            cache_dir: None,
            #[cfg(feature = "unstable-faults")]
            hook: None,
        }
    }
}

impl Env {
    /// Makes a disk call. Every one passes through here, so that tests can make it fail.
    pub(crate) fn disk_call<T>(
        &self,
        call: DiskCall,
        path: &str,
        make: impl FnOnce() -> io::Result<T>,
    ) -> wasmtime::Result<io::Result<T>> {
        #[cfg(feature = "unstable-faults")]
        if let Some(hook) = &self.hook
            && let Some(fault) = hook.fault_for(call, path)
        {
            return fault.inject(make);
        }
        Ok(make().inspect_err(|error| tracing::debug!(?call, path, %error, "disk call failed")))
    }
}
