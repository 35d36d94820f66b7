//! Hooks at the engine's imports, for the project's own tests and benchmark. Not a stable API.
//!
//! With this feature, the variable `FERROKV_TEST_ENGINE` may also name a component to run in
//! place of the built-in engine.

use std::fmt;
use std::sync::Arc;

use crate::Options;
pub use crate::runtime::DiskCall;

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

type Decide = dyn Fn(DiskCall, &str) -> Option<Fault> + Send + Sync;

#[derive(Clone)]
pub(crate) struct Hook(pub(crate) Arc<Decide>);

impl fmt::Debug for Hook {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("Hook")
    }
}

impl Options {
    /// Calls `hook` before each disk call, with the path inside the data directory.
    #[must_use]
    pub fn intercept(
        mut self,
        hook: impl Fn(DiskCall, &str) -> Option<Fault> + Send + Sync + 'static,
    ) -> Self {
        self.surroundings.hook = Some(Hook(Arc::new(hook)));
        self
    }
}
