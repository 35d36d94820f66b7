//! The engine's runtime: its compiled code, its instances and what they import.

pub(crate) mod code;
mod descriptor;
mod directory;
pub(crate) mod growth;
mod imports;
mod instance;
mod node;
mod ownership;

use std::io;
use std::path::PathBuf;
use std::sync::Arc;

pub(crate) use directory::{Directory, printable};
pub(crate) use instance::Instance;
pub(crate) use node::Node;
pub(crate) use ownership::Ownership;

use crate::clock::{Clock, SystemClock};

/// A kind of call that the engine makes to the disk.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum DiskCall {
    /// Opens or lists what exists.
    Open,
    /// Creates a file or a directory.
    Create,
    /// Reads from a file.
    Read,
    /// Writes to a file.
    Write,
    /// Sets the size of a file.
    Resize,
    /// Syncs a file or a directory.
    Sync,
    /// Renames a file.
    Rename,
    /// Removes a file.
    Remove,
}

/// What an instance of the engine meets, beside its directories.
#[derive(Clone, Debug)]
pub(crate) struct Surroundings {
    pub(crate) clock: Arc<dyn Clock>,
    /// The folder for compiled code, if it is not the usual one.
    pub(crate) cache_dir: Option<PathBuf>,
    #[cfg(feature = "unstable-faults")]
    pub(crate) hook: Option<crate::faults::Hook>,
}

impl Default for Surroundings {
    fn default() -> Self {
        Self {
            clock: Arc::new(SystemClock),
            cache_dir: None,
            #[cfg(feature = "unstable-faults")]
            hook: None,
        }
    }
}

impl Surroundings {
    /// Makes a disk call. Every one passes through here, so that tests can make it fail.
    pub(crate) fn disk_call<T>(
        &self,
        call: DiskCall,
        path: &str,
        make: impl FnOnce() -> io::Result<T>,
    ) -> wasmtime::Result<io::Result<T>> {
        #[cfg(feature = "unstable-faults")]
        if let Some(fault) = self.hook.as_ref().and_then(|hook| hook.0(call, path)) {
            use crate::faults::Fault;
            use rustix::io::Errno;
            return match fault {
                Fault::Io => Ok(Err(Errno::IO.into())),
                Fault::IoAfter => Ok(make().and(Err(Errno::IO.into()))),
                Fault::Full => Ok(Err(Errno::NOSPC.into())),
                Fault::Trap => Err(wasmtime::format_err!("injected trap")),
            };
        }
        Ok(make().inspect_err(|error| tracing::debug!(?call, path, %error, "disk call failed")))
    }
}
