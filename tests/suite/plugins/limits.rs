//! A plugin that traps, spins or leaks harms no other.

use std::time::Duration;

use ferrokv::{Options, PluginLimits, Store};
use ferrokv_tests::plugins::relay::ErrorCode::{Closed, LimitExceeded};
use ferrokv_tests::plugins::relay::{ALL, Order, Plugin, code, noise};
use ferrokv_tests::plugins::scripted::Scripted;
use ferrokv_tests::understudy;

use super::{ONE, TWO, new_clock, new_store};

#[test]
fn plugin_stopped_inside_a_transaction_rolls_back_and_others_go_on() {
    let (_directory, store) = new_store(&Options::new());
    let mut other = Plugin::new(&store);
    let shared = other.open("data").unwrap();
    let limits = PluginLimits::new().memory(8 << 20);
    let cases: [(_, fn(&mut Plugin) -> _, _); 3] = [
        (limits, Plugin::trap, "unreachable"),
        (limits.time(Duration::from_secs(1)), Plugin::spin, "time limit of 1s"),
        (limits, |plugin| plugin.allocate(9 << 20), "its limit is 8388608 bytes"),
    ];
    for (limits, misbehave, cause) in cases {
        let mut plugin = Plugin::with(&store, &["data"], limits);
        plugin.restart_timer();
        let transaction = plugin.begin().unwrap();
        let bucket = plugin.open_in(transaction, "data").unwrap();
        plugin.set(bucket, "key", &TWO).unwrap();
        plugin.set(bucket, "half-done", &TWO).unwrap();

        let trap = std::thread::scope(|scope| {
            let stopped = scope.spawn(|| misbehave(&mut plugin));
            other.set(shared, "key", &ONE).unwrap();
            stopped.join().unwrap().unwrap_err()
        });
        assert!(trap.root_cause().to_string().contains(cause), "{trap:?}");
        drop(plugin);
        assert_eq!(
            other.get_many(shared, &["key".into(), "half-done".into()]),
            Ok(vec![Some(ONE), None])
        );
    }
}

#[test]
fn limit_on_handles_counts_every_kind_and_frees_with_a_drop() {
    let (_directory, store) = new_store(&Options::new());
    let mut plugin = Plugin::with(&store, &["data"], PluginLimits::new().handles(4));
    let bucket = plugin.open("data").unwrap();
    let cursor = plugin.scan(bucket, &ALL, Order::Ascending).unwrap();
    let (transaction, _snapshot) = (plugin.begin().unwrap(), plugin.take_snapshot().unwrap());
    assert_eq!(code(plugin.open("data")), LimitExceeded);
    assert_eq!(code(plugin.open_in(transaction, "data")), LimitExceeded);
    assert_eq!(code(plugin.scan(bucket, &ALL, Order::Ascending)), LimitExceeded);
    assert_eq!(code(plugin.begin()), LimitExceeded);
    assert_eq!(code(plugin.take_snapshot()), LimitExceeded);
    assert_eq!(code(plugin.subscribe(bucket, &ALL)), LimitExceeded);
    plugin.set(bucket, "key", &ONE).unwrap();
    plugin.close(cursor);
    plugin.open("data").unwrap();
}

#[test]
fn limit_on_transaction_size_is_shared_by_all_of_a_plugins_transactions() {
    let (_directory, store) = new_store(&Options::new());
    let mut plugin = Plugin::with(&store, &["data"], PluginLimits::new().transaction_size(10_000));
    let transactions = [plugin.begin().unwrap(), plugin.begin().unwrap()];
    let [first, second] = transactions.map(|it| plugin.open_in(it, "data").unwrap());
    plugin.set(first, "a", &noise(0, 6000)).unwrap();
    assert_eq!(code(plugin.set(first, "b", &noise(0, 6000))), LimitExceeded);
    assert_eq!(code(plugin.set(second, "c", &noise(0, 6000))), LimitExceeded);
    assert_eq!(code(plugin.get(second, &"k".repeat(6000))), LimitExceeded);

    plugin.commit(transactions[0]).unwrap();
    plugin.set(second, "d", &noise(0, 6000)).unwrap();
    plugin.commit(transactions[1]).unwrap();
    let keys = store.bucket("data").unwrap().prefix("").map(|entry| entry.unwrap().key);
    assert_eq!(keys.collect::<Vec<_>>(), ["a", "d"]);
}

#[test]
fn snapshot_transaction_and_cursor_end_at_their_age_limit_and_free_their_space() {
    let clock = new_clock();
    let (_directory, store) = new_store(&Options::new().clock(clock.clone()));
    let limits = PluginLimits::new().snapshot_age(Duration::from_secs(60));
    let mut plugin = Plugin::with(&store, &["data"], limits);
    let live = plugin.open("data").unwrap();
    plugin.set(live, "key", &noise(0, 1 << 20)).unwrap();
    let scopes = [plugin.begin().unwrap(), plugin.take_snapshot().unwrap()];
    let buckets = scopes.map(|scope| plugin.open_in(scope, "data").unwrap());
    let cursor = plugin.scan(live, &ALL, Order::Ascending).unwrap();
    plugin.delete(live, "key").unwrap();

    clock.advance(Duration::from_secs(59));
    store.compact(drop).unwrap();
    buckets.iter().for_each(|&bucket| assert_eq!(plugin.contains(bucket, "key"), Ok(true)));

    clock.advance(Duration::from_secs(2));
    store.compact(drop).unwrap();
    let stats = store.stats().unwrap();
    assert!(stats.disk_bytes - stats.log_bytes < 100_000, "{stats:?}");
    buckets.iter().for_each(|&bucket| assert_eq!(code(plugin.get(bucket, "key")), Closed));
    assert_eq!(code(plugin.next(cursor, 1)), Closed);
    assert_eq!(code(plugin.commit(scopes[0])), Closed);
}

#[test]
fn leaks_and_a_list_that_repeats_a_huge_string_meet_a_limit_with_the_hosts_memory_bounded() {
    understudy::alone(|directory| {
        let store = Store::open(directory).unwrap();
        let start = || Scripted::new("unruly", &store, &["default"]);
        drop(start());
        let taken = understudy::memory_taken(|| {
            for command in
                ["leak-snapshots", "leak-cursors 1", "leak-cursors 8192", "repeat 8192 10000"]
            {
                let error = start().error(command);
                assert!(error.contains("LimitExceeded"), "{command}: {error}");
            }
            // These would be 100 GB on the host's side, so they must be stopped on the way in.
            for command in ["repeat 10000000 10000", "repeat 8192 12000000"] {
                let trap = start().call(command).unwrap_err();
                assert!(trap.root_cause().to_string().contains("fuel"), "{command}: {trap:?}");
            }
        });
        assert!(taken < 512 << 20, "the host took {taken} bytes");
        store.bucket("default").unwrap().set("key", 1).unwrap();
    });
}

#[test]
fn list_that_repeats_the_key_of_a_huge_value_meets_a_limit() {
    let (_directory, store) = new_store(&Options::new());
    store.bucket("default").unwrap().set("k", vec![0; 4 << 20]).unwrap();
    let mut plugin = Scripted::new("unruly", &store, &["default"]);
    assert!(plugin.error("repeat 1 10000").contains("LimitExceeded"));
    assert_eq!(plugin.ok("repeat 1 2"), ["2"]);
}
