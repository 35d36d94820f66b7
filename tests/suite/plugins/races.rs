//! Plugins that meet on the same keys.

use std::sync::Barrier;
use std::thread;

use ferrokv::{Options, Store};
use ferrokv_tests::plugins::relay::{Check, ErrorCode, Plugin, Slot, Value, code, prefix, put};

use super::{ONE, TWO, new_store};

const RIVALS: usize = 8;

/// Runs `race` in each of the rivals at once.
fn race<T: Send>(store: &Store, race: impl Fn(&mut Plugin, Slot, usize) -> T + Sync) -> Vec<T> {
    let start = Barrier::new(RIVALS);
    let run = |index| {
        let mut plugin = Plugin::new(store);
        let bucket = plugin.open("data").unwrap();
        start.wait();
        race(&mut plugin, bucket, index)
    };
    thread::scope(|scope| {
        let rivals: Vec<_> = (0..RIVALS).map(|index| scope.spawn(move || run(index))).collect();
        rivals.into_iter().map(|rival| rival.join().unwrap()).collect()
    })
}

#[test]
fn exactly_one_plugin_creates_an_absent_key() {
    let (_directory, store) = new_store(&Options::new());
    let keys: Vec<_> = (0..50).map(|key| key.to_string()).collect();
    let outcomes = race(&store, |plugin, bucket, index| {
        let create = |key: &String| {
            let absent = [Check { key: key.clone(), version: None }];
            plugin
                .apply(bucket, &[put(key, Value::Integer(index as i64))], &absent)
                .map_err(|it| it.code)
        };
        keys.iter().map(create).collect::<Vec<_>>()
    });
    for (round, key) in keys.iter().enumerate() {
        let winner: i64 = store.bucket("data").unwrap().get(key).unwrap().unwrap();
        for (index, outcomes) in outcomes.iter().enumerate() {
            let expected = if index as i64 == winner { Ok(()) } else { Err(ErrorCode::Conflict) };
            assert_eq!(outcomes[round].map(drop), expected);
        }
    }
}

#[test]
fn plain_increments_never_conflict_and_each_gets_its_own_sum() {
    let (_directory, store) = new_store(&Options::new());
    let sums = race(&store, |plugin, bucket, _| {
        (0..100).map(|_| plugin.increment(bucket, "hits", 1).unwrap()).collect::<Vec<_>>()
    });
    let mut sums = sums.concat();
    sums.sort_unstable();
    assert!(sums.into_iter().eq(1..=RIVALS as i64 * 100));
}

#[test]
fn swap_fails_after_the_key_went_from_a_to_b_and_back() {
    let (_directory, store) = new_store(&Options::new());
    let (mut plugin, other) = (Plugin::new(&store), store.bucket("data").unwrap());
    let bucket = plugin.open("data").unwrap();
    other.set("key", 1).unwrap();
    let version = plugin.get_entry(bucket, "key").unwrap().map(|entry| entry.version);
    other.set("key", 2).unwrap();
    other.set("key", 1).unwrap();
    let swap = plugin.apply(bucket, &[put("key", TWO)], &[Check { key: "key".into(), version }]);
    assert_eq!(code(swap), ErrorCode::Conflict);
    assert_eq!(plugin.get(bucket, "key"), Ok(Some(ONE)));
}

/// Two plugins each `read`, then each write a key of their own, and then commit in turn.
fn second_commit(read: impl Fn(&mut Plugin, Slot)) -> Result<(), ErrorCode> {
    let (_directory, store) = new_store(&Options::new());
    let [(mut first, one), (mut second, other)] = ["seat/1", "seat/2"].map(|key| {
        let mut plugin = Plugin::new(&store);
        let transaction = plugin.begin().unwrap();
        let bucket = plugin.open_in(transaction, "data").unwrap();
        read(&mut plugin, bucket);
        plugin.set(bucket, key, &ONE).unwrap();
        (plugin, transaction)
    });
    first.commit(one).unwrap();
    let outcome = second.commit(other).map(drop).map_err(|error| error.code);
    assert_eq!(store.bucket("data").unwrap().contains("seat/2"), Ok(outcome.is_ok()));
    outcome
}

#[test]
fn write_skew_ends_in_conflict() {
    let seats = ["seat/1".into(), "seat/2".into()];
    let outcome = second_commit(|plugin, bucket| drop(plugin.get_many(bucket, &seats)));
    assert_eq!(outcome, Err(ErrorCode::Conflict));
}

#[test]
fn phantom_ends_in_conflict_only_inside_the_range_that_was_scanned() {
    let scan = |range| second_commit(|plugin, bucket| drop(plugin.entries(bucket, &prefix(range))));
    assert_eq!(scan("seat/"), Err(ErrorCode::Conflict));
    assert_eq!(scan("table/"), Ok(()));
}
