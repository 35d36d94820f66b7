//! Makes disk calls fail, for tests.

use std::sync::Arc;
use std::{fmt, io};

use rustix::io::Errno;

use super::disk_call::DiskCall;

/// What a hook does to a call.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Fault {
    /// The call is not made, and fails with an I/O error.
    Io,
    /// The call is made, and then fails with an I/O error.
    IoAfter,
    /// The call is not made, and fails for lack of space.
    Full,
    /// The call is not made, and the engine traps.
    Trap,
}

impl Fault {
    /// Fails the call that `make` would make. The outer error is a trap.
    pub(super) fn inject<T>(
        self,
        make: impl FnOnce() -> io::Result<T>,
    ) -> wasmtime::Result<io::Result<T>> {
        match self {
            Self::Io => Ok(Err(Errno::IO.into())),
            Self::IoAfter => Ok(make().and(Err(Errno::IO.into()))),
            Self::Full => Ok(Err(Errno::NOSPC.into())),
            Self::Trap => Err(wasmtime::format_err!("injected trap")),
        }
    }
}

type Decide = dyn Fn(DiskCall, &str) -> Option<Fault> + Send + Sync;

#[derive(Clone)]
pub(crate) struct Hook(Arc<Decide>);

impl Hook {
    pub(crate) fn new(
        decide: impl Fn(DiskCall, &str) -> Option<Fault> + Send + Sync + 'static,
    ) -> Self {
        Self(Arc::new(decide))
    }

    pub(super) fn fault_for(&self, call: DiskCall, path: &str) -> Option<Fault> {
        (self.0)(call, path)
    }
}

impl fmt::Debug for Hook {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("Hook")
    }
}
