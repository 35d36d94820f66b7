//! One suite of promises, which a local, a remote and a mirrored bucket must all keep.

use std::thread;
use std::time::{Duration, SystemTime};

use ferrokv::{
    Batch, Bucket, ErrorCode, Expiry, KeyRange, ManualClock, Options, Order, Store, Update, Value,
};
use ferrokv_tests::plugins::scripted::Scripted;

use super::{Release, code, events_until, open, open_with, own_prefix, remote, shared_cluster};

const HOUR: Duration = Duration::from_secs(3600);

struct Setting {
    store: Store,
    bucket: Bucket,
    clock: ManualClock,
}

fn run(options: Options, promise: fn(&Setting)) {
    let clock = ManualClock::new(SystemTime::now());
    let (_directory, store) = open(&options.clock(clock.clone()));
    promise(&Setting { bucket: store.bucket("shared").unwrap(), store, clock });
}

macro_rules! for_each_kind {
    ($($promise:ident),* $(,)?) => {
        mod local {$(
            #[test]
            fn $promise() {
                super::run(ferrokv::Options::new(), super::$promise);
            }
        )*}

        mod remote {$(
            #[test]
            fn $promise() {
                let cluster = super::shared_cluster();
                let remote = super::remote(&cluster.endpoints()).prefix(super::own_prefix());
                super::run(ferrokv::Options::new().remote(remote), super::$promise);
            }
        )*}

        mod mirrored {$(
            #[test]
            fn $promise() {
                for release in [super::Release::Oldest, super::Release::Newest] {
                    let cluster = release.shared();
                    let remote = super::remote(&cluster.endpoints()).prefix(super::own_prefix());
                    super::run(ferrokv::Options::new().remote(remote.mirror("shared*")), super::$promise);
                }
            }
        )*}
    };
}

for_each_kind! {
    values_come_back_as_they_were_stored,
    buckets_with_like_names_stay_apart,
    long_scan_shows_one_instant_in_either_order,
    batch_applies_in_order_or_not_at_all,
    racing_increments_each_get_their_own_sum,
    write_skew_ends_in_conflict,
    phantoms_conflict_only_inside_the_range_that_was_read,
    handles_end_with_their_transaction_or_store,
    key_is_absent_from_the_instant_that_it_expires,
    watcher_hears_each_commit_in_its_range_once_and_in_order,
    wasi_keyvalue_plugin_can_count_swap_and_list,
}

fn keys(entries: ferrokv::Entries) -> Vec<String> {
    entries.map(|entry| entry.unwrap().key).collect()
}

fn fill(bucket: &Bucket, keys: &[String]) {
    for chunk in keys.chunks(100) {
        let mut batch = Batch::new();
        for key in chunk {
            batch.set(key, key);
        }
        bucket.apply(&batch).unwrap();
    }
}

fn values_come_back_as_they_were_stored(Setting { bucket, .. }: &Setting) {
    let long = "k".repeat(8 << 10);
    let names = ["", "\0", "a/b@c", "\u{10ffff}", "é", &long];
    let values: [Value; 6] = [
        i64::MIN.into(),
        (-0.5).into(),
        "".into(),
        true.into(),
        b"".into(),
        vec![0xff; 1 << 20].into(),
    ];
    for (key, value) in names.iter().zip(&values) {
        bucket.set(key, value.clone()).unwrap();
    }
    assert_eq!(bucket.get_many(&names).unwrap(), values.map(Some));
    assert_eq!(code(bucket.get::<String>("")), ErrorCode::TypeMismatch);
    assert_eq!(keys(bucket.prefix("")), ["", "\0", "a/b@c", &long, "é", "\u{10ffff}"]);
    assert_eq!(keys(bucket.scan(&KeyRange::all().start("b").end("a"), Order::Ascending)), [""; 0]);
}

fn buckets_with_like_names_stay_apart(Setting { store, .. }: &Setting) {
    let mut names = vec!["shared", "shared%2Fa", "shared-a", "shared/", "shared/a", "shared0"];
    for name in &names {
        store.bucket(name).unwrap().set("a/key", *name).unwrap();
    }
    assert_eq!(store.buckets().unwrap(), names);
    store.drop_bucket(names.remove(0)).unwrap();
    assert_eq!(store.buckets().unwrap(), names);
    for name in names {
        let entries = store.bucket(name).unwrap().prefix("").map(|entry| entry.unwrap().value);
        assert_eq!(entries.collect::<Vec<_>>(), [name.into()]);
    }
}

fn long_scan_shows_one_instant_in_either_order(Setting { store, bucket, .. }: &Setting) {
    let mut all: Vec<_> = (0..1500).map(|number| format!("{number:04}")).collect();
    fill(bucket, &all);
    let snapshot = store.snapshot().unwrap();
    let frozen = snapshot.bucket("shared").unwrap();
    let (mut up, down) = (bucket.prefix(""), bucket.scan(&KeyRange::all(), Order::Descending));
    assert_eq!(up.next().unwrap().unwrap().key, "0000");
    bucket
        .apply(Batch::new().delete_range(&KeyRange::all().start("0100")).set("0700x", 1))
        .unwrap();

    assert_eq!(keys(up), all[1..]);
    let values: Vec<_> = all.iter().map(|key| Some(key.into())).collect();
    assert_eq!(frozen.get_many(&all).unwrap(), values);
    all.reverse();
    assert_eq!(keys(down), all);
    assert_eq!(bucket.prefix("").count(), 101);
}

fn batch_applies_in_order_or_not_at_all(Setting { bucket, .. }: &Setting) {
    let first = bucket.apply(Batch::new().check("a", None).set("a", 1).set("b", "text")).unwrap();
    assert_eq!(bucket.get_entry("a").unwrap().unwrap().version, first);
    assert_eq!(code(bucket.apply(Batch::new().set("c", 1).check("a", None))), ErrorCode::Conflict);
    let mismatch = bucket.apply(Batch::new().set("c", 1).increment("b", 1));
    assert_eq!(code(mismatch), ErrorCode::TypeMismatch);
    let overflow = bucket.apply(Batch::new().set("c", 1).increment("a", i64::MAX));
    assert_eq!(code(overflow), ErrorCode::InvalidArgument);
    assert_eq!(keys(bucket.prefix("")), ["a", "b"]);

    let mut batch = Batch::new();
    batch.check("a", Some(first)).set("c", 1).delete_range(&KeyRange::all());
    batch.increment("b", 2).increment("b", 3).set("d", 1).delete("d");
    assert!(bucket.apply(&batch).unwrap() > first);
    assert_eq!((keys(bucket.prefix("")), bucket.get("b")), (vec!["b".into()], Ok(Some(5_i64))));
}

fn racing_increments_each_get_their_own_sum(Setting { bucket, .. }: &Setting) {
    let count = || (0..25).map(|_| bucket.increment("hits", 1).unwrap()).collect::<Vec<_>>();
    let mut sums: Vec<_> = thread::scope(|scope| {
        [(); 8].map(|()| scope.spawn(count)).into_iter().flat_map(|it| it.join().unwrap()).collect()
    });
    sums.sort_unstable();
    assert_eq!(sums, Vec::from_iter(1..=200));
}

fn write_skew_ends_in_conflict(Setting { store, bucket, .. }: &Setting) {
    bucket.apply(Batch::new().set("a", true).set("b", true)).unwrap();
    let rivals = [("a", "b"), ("b", "a")].map(|(read, write)| {
        let transaction = store.begin().unwrap();
        let inside = transaction.bucket("shared").unwrap();
        assert_eq!(inside.get(read), Ok(Some(true)));
        inside.set(write, false).unwrap();
        transaction.bucket("shared-log").unwrap().set(write, "off").unwrap();
        transaction
    });
    let outcomes = rivals.map(|transaction| transaction.commit().map(drop).map_err(|it| it.code()));
    assert_eq!(outcomes, [Ok(()), Err(ErrorCode::Conflict)]);
    assert_eq!(keys(store.bucket("shared-log").unwrap().prefix("")), ["b"]);
}

fn phantoms_conflict_only_inside_the_range_that_was_read(Setting { store, bucket, .. }: &Setting) {
    let all: Vec<_> = (100..400).map(|number| format!("job/{number}")).collect();
    fill(bucket, &all);
    let commits_after = |taken: usize, rival: &mut Batch| {
        let transaction = store.begin().unwrap();
        let inside = transaction.bucket("shared").unwrap();
        let count = inside.prefix("job/").take(taken).count();
        inside.set("count", count as i64).unwrap();
        bucket.apply(rival).unwrap();
        let conflicts = |error: ferrokv::Error| assert_eq!(error.code(), ErrorCode::Conflict);
        transaction.commit().map_err(conflicts).is_ok()
    };
    assert!(!commits_after(1000, Batch::new().set("job/999", 1)));
    assert!(!commits_after(1000, Batch::new().set("job/200", 1)));
    assert!(!commits_after(1000, Batch::new().delete("job/201")));
    assert!(!commits_after(1000, Batch::new().delete("job/202").set("job/998", 1)));
    assert!(!commits_after(1000, Batch::new().delete_range(&KeyRange::prefix("job/39"))));
    assert!(commits_after(1000, Batch::new().set("other", 1)));
    assert!(commits_after(1000, Batch::new().delete("other")));
    assert!(commits_after(1, Batch::new().delete("job/300").set("job/997", 1)));
    assert!(!commits_after(1, Batch::new().delete("job/100")));
}

fn handles_end_with_their_transaction_or_store(Setting { store, bucket, .. }: &Setting) {
    let transaction = store.begin().unwrap();
    let inside = transaction.bucket("shared").unwrap();
    inside.set("draft", 1).unwrap();
    let mut cursor = inside.prefix("");
    transaction.rollback();
    assert_eq!(code(inside.contains("draft")), ErrorCode::Closed);
    assert_eq!(code(cursor.next().unwrap()), ErrorCode::Closed);
    assert_eq!(bucket.contains("draft"), Ok(false));
    store.clone().close().unwrap();
    assert_eq!(code(bucket.contains("draft")), ErrorCode::Unavailable);
    assert_eq!(code(bucket.set("draft", 1)), ErrorCode::Unavailable);
}

fn key_is_absent_from_the_instant_that_it_expires(Setting { store, bucket, clock }: &Setting) {
    bucket.increment_expiring("hits", 1, HOUR).unwrap();
    bucket.increment_expiring("hits", 1, 2 * HOUR).unwrap();
    bucket.set_expiring("hits", 5, Expiry::Keep).unwrap();
    bucket.set_expiring("past", 1, Expiry::AtMs(0)).unwrap();
    clock.advance(HOUR - Duration::from_millis(1));
    assert_eq!(keys(bucket.prefix("")), ["hits"]);

    clock.advance(Duration::from_millis(1));
    assert_eq!((bucket.get::<i64>("hits"), bucket.prefix("").count()), (Ok(None), 0));
    assert_eq!(store.buckets(), Ok(vec![]));
    bucket.apply(Batch::new().check("hits", None).increment("hits", 1)).unwrap();
    let entry = bucket.get_entry("hits").unwrap().unwrap();
    assert_eq!((entry.value, entry.expires_at_ms), (1.into(), None));
}

fn watcher_hears_each_commit_in_its_range_once_and_in_order(Setting { bucket, .. }: &Setting) {
    bucket.set("job/old", 1).unwrap();
    let mut watcher = bucket.watch(&KeyRange::prefix("job/")).unwrap();
    let mut of_nothing = bucket.watch(&KeyRange::all().start("b").end("a")).unwrap();
    bucket.set("other", 1).unwrap();
    let mut batch = Batch::new();
    let stored = bucket.apply(batch.set_expiring("job/1", 1, HOUR).set("other", 2)).unwrap();
    let entry = bucket.get_entry("job/1").unwrap().unwrap();
    let deleted = bucket.apply(Batch::new().delete("job/1")).unwrap();

    let heard = events_until(&mut watcher, deleted).into_iter().map(|it| (it.version, it.updates));
    let expected =
        [(stored, vec![Update::Stored(entry)]), (deleted, vec![Update::Deleted("job/1".into())])];
    assert_eq!(heard.collect::<Vec<_>>(), expected);
    assert_eq!(watcher.next(Duration::from_millis(1)), Ok(vec![]));
    assert_eq!(of_nothing.next(Duration::ZERO), Ok(vec![]));
}

fn wasi_keyvalue_plugin_can_count_swap_and_list(Setting { store, bucket, .. }: &Setting) {
    let mut plugin = Scripted::new("keyvalue-draft2", store, &["default=shared"]);
    plugin.ok("set-many default a one b two");
    assert_eq!(plugin.ok("increment default hits 7"), ["7"]);
    assert_eq!(plugin.ok("cas default a"), ["read", "one"]);
    bucket.set("a", b"rival").unwrap();
    assert_eq!(plugin.ok("swap mine"), ["failed", "rival"]);
    assert_eq!(plugin.ok("swap mine"), ["swapped"]);
    plugin.ok("delete default b");
    assert_eq!(plugin.ok("get-many default a b"), ["a=mine", "b=absent"]);
    assert_eq!(plugin.ok("list default"), ["", "a", "hits"]);
}

#[test]
fn keys_of_bytes_work_on_the_cluster_and_in_a_mirror_and_text_calls_stop_at_them() {
    let cluster = shared_cluster();
    let (_directory, store) = open_with(remote(&cluster.endpoints()).prefix(own_prefix()));
    crate::storage::binary_keys::check_every_call(&store, "shared");
    crate::plugins::flat::check_keys_of_bytes(&store, "shared");
    let mirrored = remote(&cluster.endpoints()).prefix(own_prefix()).mirror("shared");
    let (_directory, store) = open_with(mirrored);
    crate::storage::binary_keys::check_every_call(&store, "shared");
    crate::plugins::flat::check_keys_of_bytes(&store, "shared");
}
