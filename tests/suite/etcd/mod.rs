//! Buckets on etcd, against real clusters on loopback.

mod access;
mod behaviour;
mod commands;
mod failover;
mod limits;
mod mirror;
mod outage;
mod races;
mod settings;

use std::fmt::Debug;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::sync::{Arc, Mutex, Weak};
use std::time::{Duration, Instant};

use etcd_client::Client;
use ferrokv::{ErrorCode, Event, Options, Remote, Store, Watcher};
use ferrokv_tests::built;
use ferrokv_tests::cluster::{Cluster, own_address};
use tempfile::TempDir;

/// How long a test waits for what must happen. Only a failing test waits it out.
const PATIENCE: Duration = Duration::from_secs(60);

fn start(size: usize, flags: &[&str]) -> Cluster {
    let server = built::artifact("tools/etcd/etcd");
    Cluster::start(&server, &std::env::temp_dir(), own_address(), size, flags).unwrap()
}

/// Three members for the tests that do them no harm. They run for as long as any test holds them.
fn shared_cluster() -> Arc<Cluster> {
    static SHARED: Mutex<Weak<Cluster>> = Mutex::new(Weak::new());
    let mut shared = SHARED.lock().unwrap();
    let cluster = shared.upgrade().unwrap_or_else(|| Arc::new(start(3, &[])));
    *shared = Arc::downgrade(&cluster);
    cluster
}

/// Puts the buckets `shared*` on `endpoints`.
fn remote(endpoints: &[String]) -> Remote {
    let remote = Remote::new("fleet").bucket("shared*").timeout(PATIENCE / 2);
    endpoints.iter().fold(remote.connect_timeout(PATIENCE / 4), Remote::endpoint)
}

/// A prefix that no other test uses.
fn own_prefix() -> String {
    static NEXT: AtomicU32 = AtomicU32::new(0);
    format!("test-{}/", NEXT.fetch_add(1, Relaxed))
}

fn open(options: &Options) -> (TempDir, Store) {
    let directory = tempfile::tempdir().unwrap();
    let store = options.open(&directory).unwrap();
    (directory, store)
}

fn open_with(remote: Remote) -> (TempDir, Store) {
    open(&Options::new().remote(remote))
}

#[track_caller]
fn code<T: Debug>(outcome: ferrokv::Result<T>) -> ErrorCode {
    outcome.expect_err("the call should have failed").code()
}

/// Talks to a member as its operator would.
fn operate<T>(
    endpoint: &str,
    work: impl AsyncFnOnce(Client) -> Result<T, etcd_client::Error>,
) -> T {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    runtime.block_on(async { work(Client::connect([endpoint], None).await?).await }).unwrap()
}

#[track_caller]
fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    let started = Instant::now();
    while !holds() {
        assert!(started.elapsed() < PATIENCE, "gave up waiting until {what}");
        std::thread::sleep(Duration::from_millis(20));
    }
}

/// The events up to the commit `version`.
#[track_caller]
fn events_until(watcher: &mut Watcher, version: u64) -> Vec<Event> {
    let mut heard = Vec::<Event>::new();
    while heard.last().is_none_or(|last| last.version < version) {
        let events = watcher.next(PATIENCE).unwrap();
        assert!(!events.is_empty(), "the commit {version} was never reported");
        heard.extend(events);
    }
    heard
}
