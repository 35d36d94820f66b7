//! Which calls sync, and who waits for that.

use std::thread;
use std::time::Duration;

use ferrokv::{Options, Store, SyncMode};
use ferrokv_tests::plugins::relay::{ALL, Plugin, Slot, prefix, put};
use ferrokv_tests::syncs::{Syncs, eventually};
use tempfile::TempDir;

use super::{ONE, TWO, new_store};

/// A store whose log is under way, so that no sync is owed to a new file.
fn started(options: &Options) -> (TempDir, Store, Plugin, Slot) {
    let (directory, store) = new_store(options);
    let mut plugin = Plugin::new(&store);
    let bucket = plugin.open("data").unwrap();
    plugin.set(bucket, "key", &ONE).and_then(|()| plugin.sync()).unwrap();
    (directory, store, plugin, bucket)
}

#[test]
fn commit_costs_one_sync_however_much_it_holds_and_a_read_none() {
    let syncs = Syncs::default();
    let (_directory, _store, mut plugin, bucket) = started(&syncs.options());
    let before = syncs.count();
    let batch: Vec<_> = (0..500).map(|key| put(&key.to_string(), ONE)).collect();
    plugin.apply(bucket, &batch, &[]).unwrap();
    assert_eq!(syncs.count() - before, 1);
    plugin.increment(bucket, "key", 1).unwrap();
    assert_eq!(syncs.count() - before, 2);

    let transaction = plugin.begin().unwrap();
    for name in ["data", "new", "newer"] {
        let bucket = plugin.open_in(transaction, name).unwrap();
        plugin.entries(bucket, &ALL);
        plugin.apply(bucket, &batch, &[]).unwrap();
    }
    assert_eq!(syncs.count() - before, 2);
    plugin.commit(transaction).unwrap();
    assert_eq!(syncs.count() - before, 3);
}

#[test]
fn deleting_a_range_or_a_bucket_writes_one_small_record() {
    let (directory, store, mut plugin, bucket) = started(&Options::new());
    // Segments are filled with zeros ahead of their records, so their size says nothing.
    let logged = || {
        let segments = directory.path().join("log").read_dir().unwrap();
        let bytes = segments.flat_map(|segment| std::fs::read(segment.unwrap().path()).unwrap());
        bytes.filter(|&byte| byte != 0).count()
    };
    let batch: Vec<_> = (0..10_000).map(|key| put(&key.to_string(), ONE)).collect();
    plugin.apply(bucket, &batch, &[]).unwrap();
    let before = logged();
    plugin.delete_range(bucket, &prefix("1")).unwrap();
    store.drop_bucket("data").unwrap();
    assert!((1..200).contains(&(logged() - before)));
    assert_eq!(plugin.entries(bucket, &ALL), []);
}

#[test]
fn read_never_waits_for_a_sync_and_never_sees_a_commit_before_it() {
    let syncs = Syncs::default();
    let (_directory, store, mut writer, written) = started(&syncs.options());
    let mut reader = Plugin::new(&store);
    let bucket = reader.open("data").unwrap();
    let watcher = reader.subscribe(bucket, &ALL).unwrap();
    thread::scope(|scope| {
        let hold = syncs.hold();
        let write = scope.spawn(|| writer.set(written, "key", &TWO).unwrap());
        eventually(|| hold.has_caught_one());

        let scopes = [reader.begin().unwrap(), reader.take_snapshot().unwrap()];
        let [in_transaction, in_snapshot] = scopes.map(|it| reader.open_in(it, "data").unwrap());
        for bucket in [bucket, in_transaction, in_snapshot] {
            assert_eq!(reader.get(bucket, "key"), Ok(Some(ONE)));
            assert_eq!(reader.entries(bucket, &ALL)[0].value, ONE);
        }
        reader.commit(scopes[0]).unwrap();
        assert_eq!(reader.events(watcher, 0), Ok(vec![]));
        assert!(!write.is_finished());
    });
    assert_eq!(reader.get(bucket, "key"), Ok(Some(TWO)));
    assert_eq!(reader.events(watcher, 0).unwrap().len(), 1);
}

#[test]
fn commits_that_come_during_a_sync_share_the_next() {
    let syncs = Syncs::default();
    let (_directory, store, mut plugin, bucket) = started(&syncs.options());
    let commits = || store.stats().unwrap().commits;
    let (syncs_before, commits_before) = (syncs.count(), commits());
    thread::scope(|scope| {
        let hold = syncs.hold();
        for _ in 0..16 {
            scope.spawn(|| {
                let mut plugin = Plugin::new(&store);
                let bucket = plugin.open("data").unwrap();
                plugin.increment(bucket, "hits", 1).unwrap();
            });
        }
        eventually(|| hold.has_caught_one() && commits() == commits_before + 16);
    });
    assert!(syncs.count() - syncs_before <= 2);
    assert_eq!(plugin.increment(bucket, "hits", 0), Ok(16));
}

#[test]
fn relaxed_modes_acknowledge_without_a_sync_until_one_is_asked_for() {
    for mode in [SyncMode::Never, SyncMode::Interval(Duration::from_secs(3600))] {
        let syncs = Syncs::default();
        let (_directory, _store, mut plugin, bucket) = started(&syncs.options().sync(mode));
        let (watcher, before) = (plugin.subscribe(bucket, &ALL).unwrap(), syncs.count());
        for sum in 1..=100 {
            assert_eq!(plugin.increment(bucket, "hits", 1), Ok(sum));
        }
        assert_eq!((syncs.count(), plugin.events(watcher, 0)), (before, Ok(vec![])));
        plugin.sync().unwrap();
        assert_eq!((syncs.count(), plugin.events(watcher, 0).unwrap().len()), (before + 1, 100));
    }
}

#[test]
fn interval_mode_syncs_by_itself() {
    let syncs = Syncs::default();
    let options = syncs.options().sync(SyncMode::Interval(Duration::from_millis(5)));
    let (_directory, _store, mut plugin, bucket) = started(&options);
    let before = syncs.count();
    plugin.set(bucket, "key", &TWO).unwrap();
    eventually(|| syncs.count() > before);
}
