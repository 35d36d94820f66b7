//! The calls of `async` functions that one plugin has under way.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;

use ferrokv_protocol::{ErrorCode, Result, limits};

use super::limits::Account;
use super::pool;

/// What a waiting call counts beside its arguments.
const CALL_OVERHEAD: usize = 4096;

/// A plugin's calls take turns, so that they hold one thread between them.
#[derive(Default)]
pub(super) struct Queue {
    turn: Arc<tokio::sync::Mutex<()>>,
    bytes: Arc<AtomicUsize>,
}

impl Queue {
    pub(super) async fn run<A: Send + 'static>(
        &self,
        bytes: usize,
        call: impl FnOnce() -> A + Send + 'static,
    ) -> Result<A> {
        let waiting = Account::new(self.bytes.clone(), limits::BATCH);
        waiting.spend(bytes + CALL_OVERHEAD, || Ok(())).map_err(|_| {
            ErrorCode::LimitExceeded.because(format!(
                "the calls that this plugin has under way would hold more than {} bytes",
                limits::BATCH
            ))
        })?;
        // Both go with the call, which runs on even if the plugin cancels it.
        let turn = self.turn.clone().lock_owned().await;
        let run = move || {
            let answer = call();
            drop(waiting);
            drop(turn);
            answer
        };
        Ok(pool::unblock(run).await)
    }
}
