use std::fmt;
use std::time::Duration;

use crate::backend::Feed;
use crate::{Event, Result};

/// The durable commits that touch a range of a bucket. Expiry makes no event.
pub struct Watcher(Box<dyn Feed>);

impl Watcher {
    pub(crate) fn new(feed: Box<dyn Feed>) -> Self {
        Self(feed)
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
