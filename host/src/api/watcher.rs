//! The events of a watched range.

use std::fmt;
use std::time::Duration;

use ferrokv_protocol::Result;
use ferrokv_protocol::event::Event;

use crate::backend::WatchStream;

/// The durable commits that touch a range of a bucket. Expiry makes no event.
pub struct Watcher(Box<dyn WatchStream>);

impl Watcher {
    pub(super) fn new(stream: Box<dyn WatchStream>) -> Self {
        Self(stream)
    }

    /// Returns the next events in commit order, or none after `timeout`.
    ///
    /// A watcher that falls too far behind fails with [`Closed`](crate::ErrorCode::Closed): it
    /// never skips an event.
    pub fn next(&mut self, timeout: Duration) -> Result<Vec<Event>> {
        self.0.next(timeout)
    }
}

impl fmt::Debug for Watcher {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Watcher").finish_non_exhaustive()
    }
}
