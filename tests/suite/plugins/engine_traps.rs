//! If the engine itself traps, the host reopens it and no acknowledged write is lost.

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering::SeqCst};
use std::thread;

use ferrokv::Store;
use ferrokv::faults::{DiskCall, Fault};
use ferrokv_tests::plugins::relay::ErrorCode::{Closed, Io, Unavailable};
use ferrokv_tests::plugins::relay::{ALL, Order, Plugin, code, noise, put};
use tempfile::TempDir;

use super::{ONE, new_store, tiny};

/// A store that traps when the fuse, which each write of the chosen thread shortens, reaches 0.
fn store_with_fuse(in_worker: bool) -> (TempDir, Store, Arc<AtomicI64>) {
    let fuse = Arc::new(AtomicI64::new(0));
    let burning = fuse.clone();
    let (directory, store) = new_store(&tiny().intercept(move |call, _| {
        let burns = matches!(
            call,
            DiskCall::Create | DiskCall::Write | DiskCall::Rename | DiskCall::Remove
        ) && (thread::current().name() == Some("ferrokv-worker")) == in_worker;
        (burns && burning.fetch_sub(1, SeqCst) == 1).then_some(Fault::Trap)
    }));
    (directory, store, fuse)
}

fn write_through_traps(in_worker: bool) {
    let (directory, store, fuse) = store_with_fuse(in_worker);
    let mut plugin = Plugin::new(&store);
    let bucket = plugin.open("data").unwrap();
    let pair = |number: u64| ["a", "b"].map(|half| format!("{number}/{half}"));
    let mut acknowledged = Vec::new();
    for length in 1..=25 {
        fuse.store(length, SeqCst);
        while fuse.load(SeqCst) > 0 {
            let number = acknowledged.len() as u64;
            let answer =
                plugin.apply(bucket, &pair(number).map(|key| put(&key, noise(number, 300))), &[]);
            let failure = answer.err().map(|error| error.code);
            assert!(matches!(failure, None | Some(Io | Unavailable)), "{failure:?}");
            acknowledged.push(failure.is_none());
        }
        // The handle outlives the trap, and within a try or two writes go through again.
        assert!((0..3).any(|_| plugin.set(bucket, "after", &ONE).is_ok()));
    }
    assert!(in_worker || acknowledged.contains(&false));

    let check = |plugin: &mut Plugin| {
        let bucket = plugin.open("data").unwrap();
        for (number, &acknowledged) in (0..).zip(&acknowledged) {
            let found = plugin.get_many(bucket, &pair(number)).unwrap();
            let is_whole = found == vec![Some(noise(number, 300)); 2];
            assert!(is_whole || (!acknowledged && found == [None, None]), "commit {number}");
        }
    };
    check(&mut plugin);
    assert!(store.verify(drop).unwrap().damage.is_empty());
    drop((plugin, store));
    check(&mut Plugin::new(&Store::open(&directory).unwrap()));
}

#[test]
fn trap_in_the_serving_instance_loses_nothing() {
    write_through_traps(false);
}

#[test]
fn trap_in_the_worker_loses_nothing() {
    write_through_traps(true);
}

#[test]
fn transactions_cursors_and_watchers_from_before_a_trap_are_closed() {
    let (_directory, store, fuse) = store_with_fuse(false);
    let mut plugin = Plugin::new(&store);
    let (bucket, transaction) = (plugin.open("data").unwrap(), plugin.begin().unwrap());
    let inside = plugin.open_in(transaction, "data").unwrap();
    plugin.set(inside, "undone", &ONE).unwrap();
    let cursor = plugin.scan(bucket, &ALL, Order::Ascending).unwrap();
    let watcher = plugin.subscribe(bucket, &ALL).unwrap();

    fuse.store(1, SeqCst);
    assert_eq!(code(plugin.set(bucket, "key", &ONE)), Io);
    // The new instance hands out the same numbers again, which the old handles must not reach.
    let fresh = plugin.begin().unwrap();
    assert_eq!(code(plugin.commit(transaction)), Closed);
    assert_eq!(code(plugin.next(cursor, 1)), Closed);
    assert_eq!(code(plugin.events(watcher, 0)), Closed);
    [inside, transaction, cursor, watcher].into_iter().for_each(|slot| plugin.close(slot));
    plugin.commit(fresh).unwrap();
    assert_eq!(plugin.get(bucket, "undone"), Ok(None));
}
