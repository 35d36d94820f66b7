//! When a supervisor runs a command.

use std::time::Duration;

use serde::Deserialize;

/// When a command that has ended is started again. The pause before that grows each time.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Restart {
    /// If it was stopped, or its exit status was not 0.
    #[default]
    OnFailure,
    /// However it ended.
    Always,
    /// Never.
    Never,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Schedule {
    Continuous(Restart),
    Periodic(Duration),
}

impl Default for Schedule {
    fn default() -> Self {
        Self::Continuous(Restart::default())
    }
}
