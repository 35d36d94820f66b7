//! Keys that expire, under clocks that are right and clocks that are not.

use std::path::Path;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use ferrokv::{Clock, ManualClock, Options, Store};
use ferrokv_tests::plugins::relay::{ALL, Check, ErrorCode, Order, Plugin, Slot, code, noise};

use super::{ONE, new_clock, new_store};

const SECOND: Duration = Duration::from_secs(1);
const HOUR_MS: u64 = 3_600_000;

struct Boot {
    clock: ManualClock,
    store: Store,
    plugin: Plugin,
    bucket: Slot,
}

impl Boot {
    fn new(directory: impl AsRef<Path>, now: SystemTime) -> Self {
        let clock = ManualClock::new(now);
        let store = Options::new().clock(clock.clone()).open(directory).unwrap();
        let mut plugin = Plugin::new(&store);
        Self { bucket: plugin.open("data").unwrap(), clock, store, plugin }
    }

    fn set(&mut self, key: &str, ttl_ms: u64) {
        self.plugin.set_expiring(self.bucket, key, &ONE, ttl_ms).unwrap();
    }

    fn has(&mut self, key: &str) -> bool {
        self.plugin.contains(self.bucket, key).unwrap()
    }

    #[track_caller]
    fn assert_new_key_expires_on_time(&mut self) {
        self.set("new", 60_000);
        self.clock.advance(59 * SECOND);
        assert!(self.has("new"));
        self.clock.advance(SECOND);
        assert!(!self.has("new"));
    }
}

#[test]
fn key_is_absent_to_every_call_from_the_instant_that_it_expires() {
    let directory = tempfile::tempdir().unwrap();
    let mut boot = Boot::new(&directory, new_clock().now());
    boot.set("key", 1000);
    boot.clock.advance(Duration::from_millis(999));
    assert!(boot.has("key"));
    let Boot { clock, plugin, bucket, .. } = &mut boot;
    let snapshot = plugin.take_snapshot().unwrap();
    let cursor = plugin.scan(*bucket, &ALL, Order::Ascending).unwrap();

    clock.advance(Duration::from_millis(1));
    for bucket in [*bucket, plugin.open_in(snapshot, "data").unwrap()] {
        assert_eq!(plugin.get(bucket, "key"), Ok(None));
        assert_eq!(plugin.get_entry(bucket, "key"), Ok(None));
        assert_eq!(plugin.get_many(bucket, &["key".into()]), Ok(vec![None]));
        assert_eq!(plugin.contains(bucket, "key"), Ok(false));
        assert_eq!(plugin.entries(bucket, &ALL), []);
    }
    assert_eq!(plugin.next(cursor, 1), Ok(vec![]));
    plugin.apply(*bucket, &[], &[Check { key: "key".into(), version: None }]).unwrap();
    assert_eq!(plugin.increment(*bucket, "key", 5), Ok(5));
    assert_eq!(plugin.get_entry(*bucket, "key").unwrap().unwrap().expires_at_ms, None);
}

#[test]
fn transaction_that_read_a_lease_cannot_commit_once_it_has_expired() {
    let directory = tempfile::tempdir().unwrap();
    let mut boot = Boot::new(&directory, new_clock().now());
    boot.set("lease", 1000);
    let transaction = boot.plugin.begin().unwrap();
    let bucket = boot.plugin.open_in(transaction, "data").unwrap();
    assert_eq!(boot.plugin.contains(bucket, "lease"), Ok(true));
    boot.plugin.set(bucket, "work", &ONE).unwrap();
    boot.clock.advance(SECOND);
    assert_eq!(code(boot.plugin.commit(transaction)), ErrorCode::Conflict);
}

#[test]
fn key_seen_as_expired_stays_so_when_the_clock_steps_back() {
    let directory = tempfile::tempdir().unwrap();
    let mut boot = Boot::new(&directory, new_clock().now());
    boot.set("key", 10_000);
    boot.clock.advance(11 * SECOND);
    assert!(!boot.has("key"));
    boot.clock.set(boot.clock.now() - 5 * SECOND);
    for _ in 0..8 {
        assert!(!boot.has("key"));
        boot.clock.advance(SECOND);
    }
}

#[test]
fn one_boot_with_a_wrong_clock_destroys_nothing() {
    let right = new_clock().now();
    let (later, decades) = (right + 600 * SECOND, 30 * 365 * 86_400 * SECOND);
    for (wrong, reboots) in
        [UNIX_EPOCH, right + decades].into_iter().flat_map(|it| [(it, true), (it, false)])
    {
        println!("the clock shows {wrong:?}; put right by a reboot: {reboots}");
        let directory = tempfile::tempdir().unwrap();
        Boot::new(&directory, right).set("old", HOUR_MS);

        let mut boot = Boot::new(&directory, wrong);
        boot.set("meanwhile", 1000);
        boot.clock.advance(60 * SECOND);
        boot.store.compact(drop).unwrap();
        if reboots {
            drop(boot);
            boot = Boot::new(&directory, later);
        } else {
            boot.clock.set(later);
        }

        assert!(boot.has("old"));
        boot.assert_new_key_expires_on_time();
        boot.store.compact(drop).unwrap();
        assert!(boot.has("old"));
        boot.clock.advance(3000 * SECOND);
        assert!(!boot.has("old"));
    }
}

#[test]
fn compaction_frees_the_space_of_expired_keys() {
    let clock = new_clock();
    let (_directory, store) = new_store(&Options::new().clock(clock.clone()));
    let mut plugin = Plugin::new(&store);
    let bucket = plugin.open("data").unwrap();
    for key in 0..100 {
        plugin
            .set_expiring(bucket, &key.to_string(), &noise(key, key as usize * 200), HOUR_MS)
            .unwrap();
    }
    let compacted_size = || {
        store.compact(drop).unwrap();
        let stats = store.stats().unwrap();
        stats.disk_bytes - stats.log_bytes
    };
    assert!(compacted_size() > 900_000);
    clock.advance(Duration::from_millis(HOUR_MS));
    assert!(compacted_size() < 10_000);
}
