//! Threads for the calls of asynchronous hosts, which may block.
//!
//! The `blocking` crate's threads wake twice a second for ever, and tokio's pool panics if it
//! cannot start one.

use std::collections::VecDeque;
use std::sync::LazyLock;
use std::time::Duration;

use async_task::{Runnable, Task};
use parking_lot::{Condvar, Mutex, MutexGuard};

use crate::runtime::code::address_space;

/// A call that waits for a watcher holds its thread, so there must be plenty.
static MOST_THREADS: LazyLock<usize> = LazyLock::new(|| {
    let chosen = std::env::var("BLOCKING_MAX_THREADS").ok().and_then(|text| text.parse().ok());
    let affordable = || 500.min(address_space::spare() / SPACE_PER_THREAD) as usize;
    chosen.unwrap_or_else(affordable).clamp(1, 10_000)
});
/// With a stack of 2 MiB, the threads then take an eighth of a small address space at most.
const SPACE_PER_THREAD: u64 = 16 << 20;
/// A thread ends after this long without a call.
const LINGER: Duration = Duration::from_secs(2);

static POOL: Mutex<Pool> = Mutex::new(Pool { calls: VecDeque::new(), threads: 0, busy: 0 });
static CALLED: Condvar = Condvar::new();

struct Pool {
    calls: VecDeque<Runnable>,
    threads: usize,
    busy: usize,
}

/// Runs `call` on another thread. Dropping the task cancels it only if it has not begun.
pub(super) fn unblock<T: Send + 'static>(call: impl FnOnce() -> T + Send + 'static) -> Task<T> {
    let builder = async_task::Builder::new().propagate_panic(true);
    let (runnable, task) = builder.spawn(|()| async { call() }, schedule);
    runnable.schedule();
    task
}

fn schedule(call: Runnable) {
    let mut pool = POOL.lock();
    if pool.busy + pool.calls.len() >= pool.threads && pool.threads < *MOST_THREADS {
        match std::thread::Builder::new().name("ferrokv-call".into()).spawn(work) {
            Ok(_) => pool.threads += 1,
            Err(error) => tracing::debug!("cannot start a thread for a plugin's call: {error}"),
        }
    }
    if pool.threads == 0 {
        // Holding up the caller's executor is better than never answering.
        drop(pool);
        call.run();
        return;
    }
    pool.calls.push_back(call);
    drop(pool);
    CALLED.notify_one();
}

fn work() {
    let mut pool = POOL.lock();
    loop {
        if let Some(call) = pool.calls.pop_front() {
            pool.busy += 1;
            MutexGuard::unlocked(&mut pool, || call.run());
            pool.busy -= 1;
        } else if CALLED.wait_for(&mut pool, LINGER).timed_out() && pool.calls.is_empty() {
            pool.threads -= 1;
            return;
        }
    }
}
