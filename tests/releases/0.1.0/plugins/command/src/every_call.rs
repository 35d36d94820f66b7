//! Makes every call of `kv-store` and `watch`, and checks what comes back.
//!
//! It needs an empty store, with the grants `calls-*` and `shown:ro`.

use crate::ALL;
use crate::ferrokv::kv::kv_store::{
    self, Addition, Bucket, Change, Check, Entry, Error, ErrorCode, Expiry, KeyRange, Order, Put,
    Value,
};
use crate::ferrokv::kv::watch::{self, Event, Update, Watcher};

const HOUR_MS: u64 = 3_600_000;
/// The start of the year 2200.
const FAR_MS: u64 = 7_258_118_400_000;

/// A check that did not hold, or a call that should not have failed.
struct Failure(String);

type Outcome<T = ()> = Result<T, Failure>;

impl From<Error> for Failure {
    #[track_caller]
    fn from(error: Error) -> Self {
        Self(format!("{}: {error:?}", std::panic::Location::caller()))
    }
}

macro_rules! same {
    ($found:expr, $wanted:expr) => {
        let (found, wanted) = (&$found, &$wanted);
        if found != wanted {
            return Err(Failure(format!("{}:{}: {found:?} is not {wanted:?}", file!(), line!())));
        }
    };
}

/// The call fails with the code, and with some message.
macro_rules! fails {
    ($call:expr, $code:ident) => {
        let error = $call.err().map(|error| (error.code, error.message.is_empty()));
        same!(error, Some((ErrorCode::$code, false)));
    };
}

pub fn check() -> Result<(), String> {
    let checks = [
        values_come_back_as_they_were,
        counters_add_up,
        keys_expire,
        scans_keep_to_their_range_and_instant,
        batch_applies_whole_or_not_at_all,
        transaction_commits_whole_or_not_at_all,
        snapshot_stays_as_it_was,
        watcher_gets_each_commit,
        grants_and_limits_hold,
    ];
    checks.iter().try_for_each(|check| check()).map_err(|Failure(cause)| cause)
}

fn put(key: &str, integer: i64, expiry: Expiry) -> Change {
    Change::Set(Put { key: key.into(), value: Value::Integer(integer), expiry })
}

fn add(key: &str, delta: i64, expiry: Expiry) -> Change {
    Change::Increment(Addition { key: key.into(), delta, expiry })
}

fn prefix(prefix: &str) -> KeyRange {
    KeyRange { prefix: Some(prefix.into()), ..ALL }
}

fn between(start: &str, end: &str) -> KeyRange {
    KeyRange { prefix: None, start: Some(start.into()), end: Some(end.into()) }
}

fn entry(bucket: &Bucket, key: &str) -> Outcome<Entry> {
    bucket.get_entry(key)?.ok_or_else(|| Failure(format!("{key:?} is absent")))
}

/// The keys of a scan, read in pages of two.
fn keys(bucket: &Bucket, range: &KeyRange, order: Order) -> Outcome<Vec<String>> {
    let (cursor, mut keys) = (bucket.scan(range, order)?, Vec::new());
    loop {
        let page = cursor.next(2)?;
        if page.is_empty() {
            return Ok(keys);
        }
        same!(page.len() <= 2, true);
        keys.extend(page.into_iter().map(|entry| entry.key));
    }
}

fn values_come_back_as_they_were() -> Outcome {
    let bucket = kv_store::open("calls-values")?;
    let values = [
        ("integer", Value::Integer(i64::MIN)),
        ("float", Value::Float(-75.9)),
        ("text", Value::Text("é\0世".into())),
        ("boolean", Value::Boolean(true)),
        ("bytes", Value::Bytes(vec![0, 255])),
        ("", Value::Bytes(Vec::new())),
        ("large é\0世", Value::Bytes((0..=255).cycle().take(100_000).collect())),
    ];
    for (key, value) in values {
        same!(bucket.contains(key)?, false);
        bucket.set(key, &value)?;
        same!(bucket.contains(key)?, true);
        same!(bucket.get(key)?, Some(value.clone()));
        let stored = entry(&bucket, key)?;
        same!((stored.key, stored.value, stored.expires_at_ms), (key.to_owned(), value, None));
    }
    same!(entry(&bucket, "integer")?.version < entry(&bucket, "float")?.version, true);

    bucket.delete("text")?;
    bucket.delete("text")?;
    same!(bucket.get("text")?, None);
    same!(bucket.get_entry("text")?, None);
    let found = bucket.get_many(&["boolean", "text", "float"].map(String::from))?;
    same!(found, [Some(Value::Boolean(true)), None, Some(Value::Float(-75.9))]);
    Ok(kv_store::sync()?)
}

fn counters_add_up() -> Outcome {
    let bucket = kv_store::open("calls-counters")?;
    same!(bucket.increment("count", 5)?, 5);
    same!(bucket.increment("count", -7)?, -2);
    fails!(bucket.increment("count", i64::MIN), InvalidArgument);
    same!(bucket.get("count")?, Some(Value::Integer(-2)));
    bucket.set("word", &Value::Text("five".into()))?;
    fails!(bucket.increment("word", 1), TypeMismatch);

    same!(bucket.increment_expiring("window", 1, HOUR_MS)?, 1);
    let expiry = entry(&bucket, "window")?.expires_at_ms;
    same!(expiry.is_some(), true);
    same!(bucket.increment_expiring("window", 1, 9 * HOUR_MS)?, 2);
    same!(bucket.increment("window", 1)?, 3);
    same!(entry(&bucket, "window")?.expires_at_ms, expiry);
    Ok(())
}

fn keys_expire() -> Outcome {
    let bucket = kv_store::open("calls-expiry")?;
    let expiry = |key| entry(&bucket, key).map(|entry| entry.expires_at_ms);
    bucket.set_expiring("hour", &Value::Integer(1), HOUR_MS)?;
    bucket.set_expiring("gone", &Value::Integer(1), 0)?;
    let changes = [
        put("day", 1, Expiry::AfterMs(24 * HOUR_MS)),
        put("far", 1, Expiry::AtMs(FAR_MS)),
        put("past", 1, Expiry::AtMs(1)),
        put("never", 1, Expiry::Never),
        add("sum", 1, Expiry::AtMs(FAR_MS)),
    ];
    bucket.apply(&changes, &[])?;
    same!(keys(&bucket, &ALL, Order::Ascending)?, ["day", "far", "hour", "never", "sum"]);
    same!(expiry("never")?, None);
    same!(expiry("sum")?, Some(FAR_MS));
    same!(expiry("hour")?.is_some() && expiry("hour")? < expiry("day")?, true);

    bucket.apply(&[put("far", 2, Expiry::Keep), put("new", 2, Expiry::Keep)], &[])?;
    same!((expiry("far")?, expiry("new")?), (Some(FAR_MS), None));
    bucket.set("far", &Value::Integer(3))?;
    same!(expiry("far")?, None);
    Ok(())
}

fn scans_keep_to_their_range_and_instant() -> Outcome {
    let bucket = kv_store::open("calls-scans")?;
    bucket.apply(&["é", "b/2", "a", "b/1", "b/3"].map(|key| put(key, 1, Expiry::Never)), &[])?;
    same!(keys(&bucket, &ALL, Order::Ascending)?, ["a", "b/1", "b/2", "b/3", "é"]);
    same!(keys(&bucket, &prefix("b/"), Order::Descending)?, ["b/3", "b/2", "b/1"]);
    same!(keys(&bucket, &between("a", "b/2"), Order::Ascending)?, ["a", "b/1"]);
    let narrow = KeyRange { prefix: Some("b/".into()), ..between("b/2", "z") };
    same!(keys(&bucket, &narrow, Order::Ascending)?, ["b/2", "b/3"]);

    let first = entry(&bucket, "a")?;
    let cursor = bucket.scan(&ALL, Order::Ascending)?;
    bucket.delete_range(&between("a", "b/3"))?;
    fails!(cursor.next(0), InvalidArgument);
    same!(cursor.next(1)?, [first]);
    same!(keys(&bucket, &ALL, Order::Ascending)?, ["b/3", "é"]);
    Ok(())
}

fn batch_applies_whole_or_not_at_all() -> Outcome {
    let bucket = kv_store::open("calls-batches")?;
    let check = |key: &str, version| Check { key: key.into(), version };
    let first = ["a", "b", "c/1", "c/2"].map(|key| put(key, 1, Expiry::Never));
    let version = bucket.apply(&first, &[check("a", None)])?;
    same!(entry(&bucket, "a")?.version, version);

    let second = [
        add("a", 2, Expiry::Never),
        Change::Delete("b".into()),
        Change::DeleteRange(prefix("c/")),
        put("c/3", 1, Expiry::Never),
    ];
    fails!(bucket.apply(&second, &[check("a", None)]), Conflict);
    fails!(bucket.apply(&second, &[check("a", Some(version + 1))]), Conflict);
    same!(keys(&bucket, &ALL, Order::Ascending)?, ["a", "b", "c/1", "c/2"]);
    same!(bucket.apply(&second, &[check("a", Some(version))])? > version, true);
    same!(keys(&bucket, &ALL, Order::Ascending)?, ["a", "c/3"]);
    same!(bucket.get("a")?, Some(Value::Integer(3)));
    Ok(())
}

fn transaction_commits_whole_or_not_at_all() -> Outcome {
    let (stock, orders) = (kv_store::open("calls-stock")?, kv_store::open("calls-orders")?);
    let transaction = kv_store::begin()?;
    let inside = transaction.open("calls-stock")?;
    same!(inside.increment("bolts", 9)?, 9);
    same!(entry(&inside, "bolts")?.version, 0);
    same!(transaction.open("calls-orders")?.apply(&[put("17", 1, Expiry::Never)], &[])?, 0);
    same!(stock.get("bolts")?, None);
    let version = transaction.commit()?;
    same!((entry(&stock, "bolts")?.version, entry(&orders, "17")?.version), (version, version));
    fails!(inside.get("bolts"), Closed);
    fails!(transaction.commit(), Closed);

    let overtaken = kv_store::begin()?;
    overtaken.open("calls-stock")?.increment("bolts", -1)?;
    stock.increment("bolts", 1)?;
    fails!(overtaken.commit(), Conflict);

    let rolled_back = kv_store::begin()?;
    rolled_back.open("calls-stock")?.delete("bolts")?;
    rolled_back.rollback();
    fails!(rolled_back.open("calls-stock"), Closed);

    let dropped = kv_store::begin()?;
    dropped.open("calls-stock")?.delete_range(&ALL)?;
    drop(dropped);
    same!(stock.get("bolts")?, Some(Value::Integer(10)));
    Ok(())
}

fn snapshot_stays_as_it_was() -> Outcome {
    let bucket = kv_store::open("calls-snapshots")?;
    bucket.increment("count", 1)?;
    let snapshot = kv_store::take_snapshot()?;
    bucket.apply(&[add("count", 1, Expiry::Never), put("later", 1, Expiry::Never)], &[])?;
    let then = snapshot.open("calls-snapshots")?;
    same!(then.get("count")?, Some(Value::Integer(1)));
    same!(keys(&then, &ALL, Order::Descending)?, ["count"]);
    fails!(then.delete("count"), AccessDenied);
    fails!(watch::subscribe(&then, &ALL), InvalidArgument);
    snapshot.release();
    fails!(then.get("count"), Closed);
    Ok(())
}

fn events_until(watcher: &Watcher, version: u64) -> Outcome<Vec<Event>> {
    let mut heard = Vec::<Event>::new();
    while heard.last().is_none_or(|last| last.version < version) {
        let events = watcher.next(60_000)?;
        same!(events.is_empty(), false);
        heard.extend(events);
    }
    Ok(heard)
}

fn watcher_gets_each_commit() -> Outcome {
    let bucket = kv_store::open("calls-watch")?;
    bucket.increment("in/before", 1)?;
    let watcher = watch::subscribe(&bucket, &prefix("in/"))?;
    same!(watcher.next(0)?, []);

    let changes = [put("in/a", 1, Expiry::AtMs(FAR_MS)), put("out", 1, Expiry::Never)];
    let stored = bucket.apply(&changes, &[])?;
    let entry = entry(&bucket, "in/a")?;
    let deleted = bucket.apply(&[Change::Delete("in/a".into())], &[])?;
    let cleared = bucket.apply(&[Change::DeleteRange(prefix("in/b"))], &[])?;
    let wanted = [
        Event { version: stored, updates: vec![Update::Stored(entry)] },
        Event { version: deleted, updates: vec![Update::Deleted("in/a".into())] },
        Event { version: cleared, updates: vec![Update::DeletedRange(prefix("in/b"))] },
    ];
    same!(events_until(&watcher, cleared)?, wanted);
    Ok(())
}

fn grants_and_limits_hold() -> Outcome {
    fails!(kv_store::open("hidden"), AccessDenied);
    fails!(kv_store::begin()?.open("hidden"), AccessDenied);
    fails!(kv_store::take_snapshot()?.open("hidden"), AccessDenied);
    let shown = kv_store::open("shown")?;
    same!(shown.get("key")?, None);
    fails!(shown.set("key", &Value::Boolean(true)), AccessDenied);

    let bucket = kv_store::open("calls-limits")?;
    bucket.set(&"k".repeat(8192), &Value::Boolean(true))?;
    fails!(bucket.set(&"k".repeat(8193), &Value::Boolean(true)), LimitExceeded);
    Ok(())
}
