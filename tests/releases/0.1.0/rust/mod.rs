//! Uses every public item of the crate `ferrokv`, and opens the stores that the release wrote.

mod care;
#[cfg(feature = "etcd")]
mod etcd;
mod keys;
mod options;
mod plugins;
mod stores;
mod transactions;
mod types;

use std::fmt::Debug;
use std::time::{Duration, UNIX_EPOCH};

use ferrokv::{Entries, ErrorCode, ManualClock, Options, Result, Store};
use tempfile::TempDir;

use super::harness;

/// How long a test waits for what must happen. Only a failing test waits it out.
const PATIENCE: Duration = Duration::from_secs(60);
/// A time in 2030.
const NOW_MS: u64 = 1_900_000_000_000;

fn clock_at(now_ms: u64) -> ManualClock {
    ManualClock::new(UNIX_EPOCH + Duration::from_millis(now_ms))
}

fn new_store(options: &Options) -> (TempDir, Store) {
    let directory = tempfile::tempdir().unwrap();
    let store = options.open(&directory).unwrap();
    (directory, store)
}

fn keys_of(entries: Entries) -> Vec<String> {
    entries.map(|entry| entry.unwrap().key).collect()
}

#[track_caller]
fn code<T: Debug>(outcome: Result<T>) -> ErrorCode {
    outcome.expect_err("the call should have failed").code()
}
