//! Keeps the busy requests of one plugin from holding up those of the others.
//!
//! All requests share a few threads, and one that computes gives way only every 20 ms. With many of
//! those in the queue, a quick request would wait for all of them at each of its steps.

use std::future::poll_fn;
use std::num::NonZero;
use std::pin::pin;
use std::sync::LazyLock;
use std::task::Poll;
use std::time::{Duration, Instant};

use tokio::sync::Semaphore;

/// A step that takes this long shows that the request is computing.
const LONG_STEP: Duration = Duration::from_millis(10);

/// All but one of the threads.
static TURNS: LazyLock<usize> =
    LazyLock::new(|| (std::thread::available_parallelism().map_or(1, NonZero::get) - 1).max(1));

/// The turns at the processor that one plugin's busy requests share.
pub(super) struct Turns(Semaphore);

impl Turns {
    pub(super) fn new() -> Self {
        Self(Semaphore::new(*TURNS))
    }

    /// Does `work`. After each long step, it waits for a turn before it takes another.
    pub(super) async fn share<T>(&self, work: impl Future<Output = T>) -> T {
        let mut work = pin!(work);
        let mut turn = None;
        loop {
            let until_long_step = poll_fn(|context| {
                let started = Instant::now();
                let step = work.as_mut().poll(context);
                turn = None;
                match step {
                    Poll::Ready(done) => Poll::Ready(Some(done)),
                    Poll::Pending if started.elapsed() >= LONG_STEP => Poll::Ready(None),
                    Poll::Pending => Poll::Pending,
                }
            });
            if let Some(done) = until_long_step.await {
                return done;
            }
            turn = self.0.acquire().await.ok();
            // With the turn in hand, so that only those who have one stand in the threads' queue.
            tokio::task::yield_now().await;
        }
    }
}
