//! Holds a call into a plugin to its time limit, and says why it failed.

use std::sync::Arc;
use std::time::{Duration, Instant};

use ferrokv_protocol::{Error, ErrorCode};
use tracing::Level;

use super::activity::Activity;

pub(super) struct Deadline {
    started: Instant,
    limit: Option<Duration>,
    activity: Arc<Activity>,
}

/// Why an instance did not come to its end.
pub(super) enum Failure {
    Trap(String),
    OutOfTime(Duration),
}

impl Deadline {
    pub(super) fn new(started: Instant, limit: Option<Duration>, activity: &Arc<Activity>) -> Self {
        Self { started, limit, activity: activity.clone() }
    }

    /// The sandbox stops a plugin that spins, and this stops one that waits.
    pub(super) async fn enforce<T>(
        self,
        call: impl Future<Output = wasmtime::Result<T>>,
    ) -> Result<T, Failure> {
        let called = match self.limit {
            Some(limit) => {
                let left = limit.saturating_sub(self.started.elapsed());
                tokio::time::timeout(left, call).await.map_err(|_| Failure::OutOfTime(limit))?
            }
            None => call.await,
        };
        called.map_err(|trap| match self.limit {
            Some(limit) if self.started.elapsed() >= limit => Failure::OutOfTime(limit),
            _ => {
                let log = &self.activity.log;
                log.host_says(Level::DEBUG, &format!("{trap:?}"));
                Failure::Trap(log.clean(&trap.root_cause().to_string()))
            }
        })
    }
}

impl From<Failure> for Error {
    fn from(failure: Failure) -> Self {
        let (code, cause) = match failure {
            Failure::Trap(cause) => (ErrorCode::Other, cause),
            Failure::OutOfTime(limit) => {
                let limit = humantime::format_duration(limit);
                (ErrorCode::LimitExceeded, format!("it ran past its time limit of {limit}"))
            }
        };
        code.because(format!("the plugin was stopped: {cause}"))
    }
}
