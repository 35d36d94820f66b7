//! Keys of any bytes in the Rust API, and in all that is done to a whole store.

use std::time::{Duration, SystemTime};

use ferrokv::binary::{Batch, Bucket, Entries, KeyRange, Update};
use ferrokv::{
    Backup, Destination, ErrorCode, Expiry, ManualClock, Options, Order, Restore, Store, Value,
};

/// In order. Each edge of the prefix `a\xff` has a key on either side.
const KEYS: [&[u8]; 9] =
    [b"", b"\0", b"a", b"a\xfe\xff", b"a\xff", b"a\xff\xff", b"b", b"\xff", b"\xff\xff\0"];
/// How long a test waits for an event. Only a failing test waits it out.
const PATIENCE: Duration = Duration::from_secs(60);

fn keys(entries: Entries) -> Vec<Vec<u8>> {
    entries.map(|entry| entry.unwrap().key).collect()
}

fn fill(bucket: &Bucket) {
    let mut batch = Batch::new();
    for key in KEYS.iter().rev() {
        batch.set(key, *key);
    }
    bucket.apply(&batch).unwrap();
}

/// Holds wherever the empty bucket `name` lives, and leaves it empty.
pub fn check_every_call(store: &Store, name: &str) {
    let text = store.bucket(name).unwrap();
    let bucket = text.binary();
    fill(&bucket);
    check_reads(&text);
    check_transactions(store, name);

    let mut watcher = text.watch(&ferrokv::KeyRange::prefix("a")).unwrap();
    let snapshot = store.snapshot().unwrap().bucket(name).unwrap().binary();
    assert_eq!(snapshot.delete(b"\xff").unwrap_err().code(), ErrorCode::AccessDenied);
    text.set("a", 1).unwrap();
    assert_eq!(bucket.increment(b"a\x80", 2), Ok(2));
    bucket.delete(b"a\x80").unwrap();
    text.delete("a").unwrap();
    assert_eq!(watcher.next(PATIENCE).unwrap().len(), 1);
    assert!(watcher.next(PATIENCE).unwrap_err().message().contains("`Watcher::binary`"));
    let (mut watcher, mut updates) = (watcher.binary(), Vec::new());
    while updates.len() < 3 {
        let events = watcher.next(PATIENCE).unwrap();
        assert!(!events.is_empty());
        updates.extend(events.into_iter().flat_map(|event| event.updates));
    }
    assert!(matches!(&updates[0], Update::Stored(entry) if entry.key == b"a\x80"));
    assert_eq!(updates[1..], [b"a\x80".to_vec(), b"a".to_vec()].map(Update::Deleted));

    bucket.delete_range(&KeyRange::prefix(b"a\xff")).unwrap();
    bucket.delete_range(&KeyRange::all().start(b"\xff\xff")).unwrap();
    assert_eq!(keys(bucket.prefix("")), [KEYS[0], KEYS[1], KEYS[3], KEYS[6], KEYS[7]]);
    store.drop_bucket(name).unwrap();
    assert!(keys(bucket.prefix("")).is_empty());
}

fn check_reads(text: &ferrokv::Bucket) {
    let bucket = text.binary();
    assert_eq!(keys(bucket.prefix("")), KEYS);
    assert_eq!(keys(bucket.prefix(b"a\xff")), KEYS[4..6]);
    assert_eq!(keys(bucket.prefix(b"\xff")), KEYS[7..]);
    let below = KeyRange::all().end(b"\xff\xff");
    assert_eq!(keys(bucket.scan_first(&below, Order::Descending, 2)), [KEYS[7], KEYS[6]]);
    assert_eq!(bucket.get_many(&KEYS).unwrap(), KEYS.map(|key| Some(Value::from(key))));
    assert_eq!(bucket.get_entry(b"\xff").unwrap().unwrap().key, b"\xff");
    assert_eq!(bucket.contains(b"\xff\xff"), Ok(false));
    assert_eq!(text.get::<Value>("a"), bucket.get(b"a"));

    let mut entries = text.prefix("");
    assert!(entries.by_ref().take(3).map(|entry| entry.unwrap().key).eq(["", "\0", "a"]));
    let error = entries.next().unwrap().unwrap_err();
    assert!(error.message().contains(r#""a\xfe\xff" is not UTF-8"#), "{error}");
    assert!(error.message().contains("`Bucket::binary`") && entries.next().is_none());
}

fn check_transactions(store: &Store, name: &str) {
    let bucket = store.bucket(name).unwrap().binary();
    let error = bucket.apply(Batch::new().check(b"\xff", None).delete("a")).unwrap_err();
    assert!(error.code() == ErrorCode::Conflict && !error.message().contains('\u{fffd}'));

    // Only a write within the prefix that it has read makes a transaction fail.
    for (rival, commits) in [(&b"b"[..], true), (b"a\xff\xff", false)] {
        let transaction = store.begin().unwrap();
        let inside = transaction.bucket(name).unwrap().binary();
        inside.set(b"a\xff\0", true).unwrap();
        assert_eq!(inside.prefix(b"a\xff").count(), 3);
        bucket.set(rival, 0).unwrap();
        let outcome = transaction.commit().map(drop).map_err(|error| error.code());
        assert_eq!(outcome, if commits { Ok(()) } else { Err(ErrorCode::Conflict) });
        assert_eq!(bucket.get(b"a\xff\0"), Ok(commits.then_some(true)));
        bucket.delete(b"a\xff\0").unwrap();
    }
}

#[test]
fn every_call_takes_keys_of_bytes_here_and_through_the_socket() {
    let directory = tempfile::tempdir().unwrap();
    let host = Options::new().operator_socket(true).open(&directory).unwrap();
    check_every_call(&host, "here");
    check_every_call(&Options::new().open_or_join(&directory).unwrap(), "there");
}

#[test]
fn keys_of_bytes_expire_and_count_against_a_quota_that_names_their_bucket() {
    let (directory, clock) = (tempfile::tempdir().unwrap(), ManualClock::new(SystemTime::now()));
    let store = Options::new().clock(clock.clone()).quota("logs-*", 20).open(&directory).unwrap();
    let bucket = store.bucket("logs-web").unwrap().binary();
    bucket.set_expiring([0xff; 12], 1, Expiry::AfterMs(1000)).unwrap();
    let error = bucket.set([0xfe], true).unwrap_err();
    assert_eq!(error.code(), ErrorCode::StorageFull);
    assert!(error.message().contains(r#"bucket "logs-web" would take the quota to 22"#), "{error}");

    clock.advance(Duration::from_secs(1));
    bucket.set([0xfe], true).unwrap();
    assert_eq!(keys(bucket.prefix("")), [[0xfe]]);
}

#[test]
fn continuous_backup_keeps_keys_of_bytes_in_its_base_and_in_its_commits() {
    let folder = tempfile::tempdir().unwrap();
    let path = |name| folder.path().join(name);
    let to = Destination::new(path("backup"));
    let store = Options::new().backup(Backup::to(to.clone())).open(path("data")).unwrap();
    let bucket = store.bucket("b").unwrap().binary();
    fill(&bucket);
    store.flush().unwrap();
    store.ship(Some(&to), drop).unwrap();
    let mut batch = Batch::new();
    batch.delete_range(&KeyRange::prefix(b"a\xff")).delete_range(&KeyRange::prefix(b"\xff"));
    bucket.apply(batch.delete(b"\0").set(b"\xff\0", 1)).unwrap();
    store.ship(Some(&to), drop).unwrap();

    Options::new().restore(&Restore::from_destination(to), path("restored"), drop).unwrap();
    let restored = Store::open(path("restored")).unwrap();
    let held = keys(restored.bucket("b").unwrap().binary().prefix(""));
    assert_eq!(held, [KEYS[0], KEYS[2], KEYS[3], KEYS[6], b"\xff\0"]);
}

#[test]
fn backup_and_repair_keep_keys_of_bytes_and_a_loss_names_its_key() {
    let folder = tempfile::tempdir().unwrap();
    let path = |name| folder.path().join(name);
    let options = Options::new().large_value_size(1024);
    let store = options.open(path("data")).unwrap();
    let bucket = store.bucket("b").unwrap().binary();
    let large: Vec<_> = std::iter::repeat_with(|| fastrand::u8(..)).take(4096).collect();
    bucket.set(b"lost\xff\0", large.clone()).unwrap();
    fill(&bucket);
    store.flush().unwrap();
    store.backup(path("copy"), drop).unwrap();
    let all = keys(bucket.prefix(""));
    store.close().unwrap();

    let held =
        |name| keys(options.open(path(name)).unwrap().bucket("b").unwrap().binary().prefix(""));
    options.restore(&Restore::from_backup(path("copy")), path("restored"), drop).unwrap();
    assert_eq!(held("restored"), all);

    for (file, mut bytes) in crate::command_line::shell::files(&path("data")) {
        let found = bytes.windows(16).position(|window| window == &large[2000..2016]);
        if let Some(at) = found.filter(|_| file.extension().is_none_or(|ending| ending != "log")) {
            bytes[at] ^= 1;
            std::fs::write(file, bytes).unwrap();
        }
    }
    let report = options.repair(path("data"), path("repaired"), drop).unwrap();
    assert_eq!(report.losses, [r#"The value of "lost\xff\x00" in the bucket "b" is lost."#]);
    assert_eq!(held("repaired"), KEYS);
}
