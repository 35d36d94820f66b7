//! What plugins are promised, tested through real ones.

mod async_host;
mod crashes;
mod engine_traps;
mod existing;
mod expiry;
pub mod flat;
mod grants;
mod handles;
mod limits;
pub mod model;
mod quotas;
mod races;
mod serializable;
mod serve;
mod spin_service;
mod syncs;
mod watch;

use std::path::Path;
use std::time::{Duration, UNIX_EPOCH};

use ferrokv::{ManualClock, Options, Store};
use ferrokv_tests::plugins::relay::Value;
use tempfile::TempDir;

const ONE: Value = Value::Integer(1);
const TWO: Value = Value::Integer(2);
/// The time at which the tests' clocks start, in 2030.
const START_MS: u64 = 1_900_000_000_000;

/// The directory comes first, so that as a local variable it is dropped last.
fn new_store(options: &Options) -> (TempDir, Store) {
    let directory = tempfile::tempdir().unwrap();
    let store = options.open(&directory).unwrap();
    (directory, store)
}

fn new_clock() -> ManualClock {
    ManualClock::new(UNIX_EPOCH + Duration::from_millis(START_MS))
}

/// Sizes at which a few writes set off rotation, flush and compaction.
fn tiny() -> Options {
    Options::new().memtable_size(8 << 10).log_segment_size(16 << 10).compaction_trigger(2)
}

/// The size of each file under `directory`.
fn file_sizes(directory: &Path) -> Vec<u64> {
    let sizes = |entry: std::fs::DirEntry| match entry.metadata() {
        Ok(file) if file.is_file() => vec![file.len()],
        Ok(folder) if folder.is_dir() => file_sizes(&entry.path()),
        _ => Vec::new(),
    };
    directory.read_dir().unwrap().map(Result::unwrap).flat_map(sizes).collect()
}
