//! Errors that a plugin must get as errors, and never as a trap or in silence.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use ferrokv::Options;
use ferrokv::faults::{DiskCall, Fault};
use ferrokv_tests::plugins::relay::ErrorCode::{
    Closed, InvalidArgument, Io, LimitExceeded, TypeMismatch,
};
use ferrokv_tests::plugins::relay::{ALL, Order, Plugin, Slot, Value, code, put};
use ferrokv_tests::plugins::scripted::Scripted;

use super::{ONE, TWO, new_store};

#[test]
fn bucket_and_cursor_are_closed_after_their_transaction_or_snapshot() {
    let (_directory, store) = new_store(&Options::new());
    store.bucket("data").unwrap().set("key", 1).unwrap();
    let mut plugin = Plugin::new(&store);
    let commit = |plugin: &mut Plugin, slot| _ = plugin.commit(slot).unwrap();
    let ends = [
        (true, commit as fn(&mut Plugin, Slot)),
        (true, Plugin::end),
        (true, Plugin::close),
        (false, Plugin::end),
        (false, Plugin::close),
    ];
    for (is_transaction, end) in ends {
        let scope = if is_transaction { plugin.begin() } else { plugin.take_snapshot() }.unwrap();
        let bucket = plugin.open_in(scope, "data").unwrap();
        let cursor = plugin.scan(bucket, &ALL, Order::Ascending).unwrap();
        end(&mut plugin, scope);

        assert_eq!(code(plugin.next(cursor, 1)), Closed);
        assert_eq!(code(plugin.get(bucket, "key")), Closed);
        assert_eq!(code(plugin.get_many(bucket, &["key".into()])), Closed);
        assert_eq!(code(plugin.contains(bucket, "key")), Closed);
        assert_eq!(code(plugin.scan(bucket, &ALL, Order::Descending)), Closed);
        if is_transaction {
            assert_eq!(code(plugin.set(bucket, "key", &TWO)), Closed);
        }
        plugin.close(bucket);
        plugin.close(cursor);
    }
    assert_eq!(store.bucket("data").unwrap().get("key"), Ok(Some(1_i64)));
}

#[test]
fn transaction_ends_only_once() {
    let (_directory, store) = new_store(&Options::new());
    let mut plugin = Plugin::new(&store);
    let transaction = plugin.begin().unwrap();
    let bucket = plugin.open_in(transaction, "data").unwrap();
    plugin.increment(bucket, "key", 1).unwrap();
    plugin.commit(transaction).unwrap();
    assert_eq!(code(plugin.commit(transaction)), Closed);
    assert_eq!(code(plugin.open_in(transaction, "data")), Closed);
    plugin.end(transaction);
    assert_eq!(store.bucket("data").unwrap().get("key"), Ok(Some(1_i64)));
}

#[test]
fn increment_of_no_number_or_past_the_largest_integer_changes_nothing() {
    let (_directory, store) = new_store(&Options::new());
    let mut plugin = Plugin::new(&store);
    let bucket = plugin.open("data").unwrap();
    for (value, delta, expected) in [
        (Value::Text("7".into()), 1, TypeMismatch),
        (Value::Float(7.0), 1, TypeMismatch),
        (Value::Integer(i64::MAX), 1, InvalidArgument),
        (Value::Integer(-1), i64::MIN, InvalidArgument),
    ] {
        plugin.set(bucket, "key", &value).unwrap();
        let before = plugin.get_entry(bucket, "key");
        assert_eq!(code(plugin.increment(bucket, "key", delta)), expected);
        assert_eq!(plugin.get_entry(bucket, "key"), before);
    }
}

#[test]
fn argument_past_a_limit_is_refused_with_both_sizes_and_changes_nothing() {
    let (_directory, store) = new_store(&Options::new());
    let mut plugin = Plugin::new(&store);
    let bucket = plugin.open("data").unwrap();
    let batch = [put("fine", ONE), put(&"k".repeat(8193), ONE)];
    let error = plugin.apply(bucket, &batch, &[]).unwrap_err();
    assert_eq!(error.code, LimitExceeded);
    assert!(error.message.contains("8193") && error.message.contains("8192"), "{error:?}");
    assert_eq!(
        code(plugin.set(bucket, "key", &Value::Bytes(vec![0; (32 << 20) + 1]))),
        LimitExceeded
    );
    assert_eq!(code(plugin.open(&"b".repeat(256))), LimitExceeded);
    assert_eq!(code(plugin.open("")), InvalidArgument);
    let cursor = plugin.scan(bucket, &ALL, Order::Ascending).unwrap();
    assert_eq!(code(plugin.next(cursor, 0)), InvalidArgument);
    assert_eq!(plugin.next(cursor, u32::MAX), Ok(vec![]));
}

#[test]
fn write_that_fails_underneath_reaches_the_plugin_as_an_error() {
    for failing_call in [DiskCall::Write, DiskCall::Sync] {
        let failing = Arc::new(AtomicBool::new(false));
        let is_failing = failing.clone();
        let (_directory, store) = new_store(&Options::new().intercept(move |call, _| {
            (call == failing_call && is_failing.load(SeqCst)).then_some(Fault::Io)
        }));
        let mut plugin = Plugin::new(&store);
        let bucket = plugin.open("default").unwrap();
        plugin.set(bucket, "before", &ONE).unwrap();

        failing.store(true, SeqCst);
        assert_eq!(code(plugin.set(bucket, "key", &ONE)), Io);
        for name in super::existing::ALL {
            let error = Scripted::new(name, &store, &["*"]).error("set default key 1");
            assert!(error.starts_with("Error::Other"), "{error}");
        }
        assert_eq!(plugin.get(bucket, "before"), Ok(Some(ONE)));

        failing.store(false, SeqCst);
        plugin.set(bucket, "key", &TWO).unwrap();
        assert_eq!(plugin.get(bucket, "key"), Ok(Some(TWO)));
    }
}
