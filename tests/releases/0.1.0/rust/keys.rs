//! Buckets, batches, expiry and watch.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use ferrokv::{
    Batch, Clock, Entry, ErrorCode, Event, Expiry, KeyRange, Options, Order, Result, Store, Update,
    Value, Watcher,
};

use super::{NOW_MS, PATIENCE, clock_at, code, keys_of, new_store};

#[test]
fn values_keep_their_type_across_a_reopen() -> Result<()> {
    let directory = tempfile::tempdir().unwrap();
    let store = Store::open(&directory)?;
    let things = store.bucket("things")?;
    things.set("integer", i64::MIN)?;
    things.set("float", f64::from_bits(0xfff8_0000_0000_0007))?;
    things.set("text", "é\0世")?;
    things.set("boolean", true)?;
    things.set("", b"\0\xff")?;
    assert_eq!(code(Store::open(&directory)), ErrorCode::Unavailable);
    store.clone().close()?;
    assert_eq!(code(things.set("late", 1)), ErrorCode::Unavailable);

    let things = Store::open(directory.path())?.bucket("things")?;
    assert_eq!(things.name(), "things");
    assert_eq!(things.get::<i64>("integer")?, Some(i64::MIN));
    assert_eq!(things.get::<f64>("float")?.map(f64::to_bits), Some(0xfff8_0000_0000_0007));
    assert_eq!(things.get::<String>("text")?.as_deref(), Some("é\0世"));
    assert_eq!(things.get::<bool>("boolean")?, Some(true));
    assert_eq!(things.get::<Vec<u8>>("")?, Some(vec![0, 255]));
    assert_eq!(things.get::<Value>("boolean")?, Some(Value::Boolean(true)));
    assert_eq!(code(things.get::<i64>("text")), ErrorCode::TypeMismatch);
    assert_eq!(things.get_many(&["late", "boolean"])?, [None, Some(Value::Boolean(true))]);
    assert_eq!(things.get_many(&["late".to_owned()])?, [None]);

    assert!(things.contains("text")?);
    things.delete("text")?;
    things.delete("text")?;
    assert!(!things.contains("text")?);
    Ok(())
}

#[test]
fn scan_keeps_to_its_range_and_its_instant() -> Result<()> {
    let (_directory, store) = new_store(&Options::new());
    let things = store.bucket("things")?;
    for key in ["é", "b/2", "a", "b/1", "b/3"] {
        things.set(key, key)?;
    }
    let all = things.scan(&KeyRange::all(), Order::Ascending);
    assert_eq!(keys_of(things.prefix("b/")), ["b/1", "b/2", "b/3"]);
    let middle = KeyRange::all().start("b/1").end("b/3");
    assert_eq!(keys_of(things.scan(&middle, Order::Descending)), ["b/2", "b/1"]);
    things.delete_range(&middle)?;
    assert_eq!(keys_of(things.prefix("")), ["a", "b/3", "é"]);
    assert_eq!(keys_of(all), ["a", "b/1", "b/2", "b/3", "é"]);

    store.bucket("other")?.set("key", 1)?;
    assert_eq!(store.buckets()?, ["other", "things"]);
    store.drop_bucket("things")?;
    assert_eq!(store.buckets()?, ["other"]);
    Ok(())
}

#[test]
fn batch_applies_whole_or_not_at_all() -> Result<()> {
    let (_directory, store) = new_store(&Options::new());
    let things = store.bucket("things")?;
    let mut first = Batch::new();
    assert_eq!(first.size(), 0);
    first.check("a", None).set("a", 1).set("b", 1).set("c/1", 1);
    assert!(first.size() >= "abc/1".len() + 3 * 8);
    let first_version = things.apply(&first)?;
    assert_eq!(code(things.apply(&first)), ErrorCode::Conflict);

    let mut second = Batch::default();
    second.check("a", Some(first_version)).increment("a", 2).delete("b");
    second.delete_range(&KeyRange::prefix("c/")).set("c/2", 1);
    let second_version = things.apply(&second)?;
    assert!(second_version > first_version);
    assert_eq!(code(things.apply(&second)), ErrorCode::Conflict);
    assert_eq!(keys_of(things.prefix("")), ["a", "c/2"]);
    let Entry { key, value, version, expires_at_ms, .. } = things.get_entry("a")?.unwrap();
    assert_eq!((key, value), ("a".to_owned(), Value::Integer(3)));
    assert_eq!((version, expires_at_ms), (second_version, None::<u64>));

    assert_eq!(things.increment("a", -5)?, -2);
    assert_eq!(code(things.increment("a", i64::MIN)), ErrorCode::InvalidArgument);
    Ok(())
}

#[test]
fn longest_name_and_key_are_taken() -> Result<()> {
    let (_directory, store) = new_store(&Options::new());
    let (bucket, key) = (store.bucket(&"b".repeat(255))?, "k".repeat(8192));
    assert_eq!(bucket.increment(&key, 1)?, 1);
    assert_eq!(code(bucket.increment(&(key + "k"), 1)), ErrorCode::LimitExceeded);
    assert_eq!(code(store.bucket("")), ErrorCode::InvalidArgument);
    Ok(())
}

#[test]
fn keys_expire_by_the_clock_of_the_store() -> Result<()> {
    let clock = clock_at(NOW_MS);
    let (_directory, store) = new_store(&Options::new().clock(clock.clone()));
    let things = store.bucket("things")?;
    things.set_expiring("a", 1, Duration::from_secs(1))?;
    things.set_expiring("b", 1, Expiry::AtMs(NOW_MS + 2000))?;
    things.set_expiring("b", 2, Expiry::Keep)?;
    assert_eq!(things.increment_expiring("c", 1, Expiry::AfterMs(3000))?, 1);
    assert_eq!(things.increment_expiring("c", 1, Duration::from_secs(99))?, 2);
    let mut batch = Batch::new();
    batch.set_expiring("d", 1, Duration::from_secs(4)).set_expiring("f", 1, Expiry::Never);
    things.apply(batch.increment_expiring("e", 1, Duration::from_secs(5)))?;

    let lifetime = |entry: Result<Entry>| entry.unwrap().expires_at_ms.map(|at| at - NOW_MS);
    let lifetimes: Vec<_> = things.prefix("").map(lifetime).collect();
    assert_eq!(lifetimes, [Some(1000), Some(2000), Some(3000), Some(4000), Some(5000), None]);
    clock.advance(Duration::from_secs(2));
    assert_eq!(keys_of(things.prefix("")), ["c", "d", "e", "f"]);

    let later = UNIX_EPOCH + Duration::from_millis(NOW_MS + 4000);
    clock.set(later);
    assert_eq!(keys_of(things.prefix("")), ["e", "f"]);
    assert_eq!((clock.now(), clock.uptime()), (later, Duration::from_secs(2)));
    assert_ne!(clock.boot(), clock_at(NOW_MS).boot());
    Ok(())
}

#[test]
fn program_can_bring_its_own_clock() -> Result<()> {
    #[derive(Debug)]
    struct Stopped;

    impl Clock for Stopped {
        fn now(&self) -> SystemTime {
            UNIX_EPOCH + Duration::from_millis(NOW_MS)
        }

        fn uptime(&self) -> Duration {
            Duration::ZERO
        }
    }

    assert_eq!((&Stopped as &dyn Clock).boot(), None::<u64>);
    let (_directory, store) = new_store(&Options::new().clock(Stopped));
    let things = store.bucket("things")?;
    things.set_expiring("key", 1, Expiry::AfterMs(5))?;
    assert_eq!(things.get_entry("key")?.unwrap().expires_at_ms, Some(NOW_MS + 5));
    Ok(())
}

#[test]
fn watcher_gets_each_commit_in_its_range() -> Result<()> {
    let (_directory, store) = new_store(&Options::new());
    let things = store.bucket("things")?;
    let mut watcher: Watcher = things.watch(&KeyRange::prefix("in/"))?;
    assert_eq!(watcher.next(Duration::ZERO)?, []);

    let stored = things.apply(Batch::new().set("in/a", 1).set("out", 1))?;
    let entry = things.get_entry("in/a")?.unwrap();
    let deleted = things.apply(Batch::new().delete("in/a"))?;
    let cleared = things.apply(Batch::new().delete_range(&KeyRange::prefix("in/b")))?;
    let mut heard = Vec::new();
    while heard.len() < 3 {
        let events = watcher.next(PATIENCE)?;
        assert_ne!(events, []);
        heard.extend(events.into_iter().map(|Event { version, updates, .. }| (version, updates)));
    }
    let wanted = [
        (stored, vec![Update::Stored(entry)]),
        (deleted, vec![Update::Deleted("in/a".to_owned())]),
        (cleared, vec![Update::DeletedRange(KeyRange::prefix("in/b"))]),
    ];
    assert_eq!(heard, wanted);
    Ok(())
}
