//! Threads that read more than the cache holds, whose look-ups end outside the engine's lock.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::thread;
use std::time::{Duration, Instant};

use ferrokv::faults::{DiskCall, Fault};
use ferrokv::{Bucket, ErrorCode, Options, Secret, Store, SyncMode};

use super::{key, put, value};

const KEYS: usize = 12_000;
const LENGTH: usize = 800;

/// A store of three times the size of its cache, which is full.
fn loaded(options: Options) -> (tempfile::TempDir, Store, Bucket) {
    let directory = tempfile::tempdir().unwrap();
    let store = options.memory(8 << 20).sync(SyncMode::Never).open(directory.path()).unwrap();
    let bucket = store.bucket("b").unwrap();
    (0..KEYS).step_by(500).for_each(|start| put(&bucket, start..start + 500, LENGTH).unwrap());
    store.compact(drop).unwrap();
    (0..KEYS / 4).for_each(|number| check(&bucket, number));
    (directory, store, bucket)
}

#[track_caller]
fn check(bucket: &Bucket, number: usize) {
    let key = key(number);
    assert!(bucket.get(&key).unwrap() == Some(value(&key, LENGTH)), "at {key}");
}

fn is_table_read_by_reader(call: DiskCall, path: &str) -> bool {
    call == DiskCall::Read && path.ends_with(".table") && thread::current().name() == Some("reader")
}

/// Runs `read` on a thread of its own, and `other` on this one again and again until that ends.
fn beside(read: impl FnOnce() + Send, mut other: impl FnMut()) {
    thread::scope(|scope| {
        let reader =
            thread::Builder::new().name("reader".into()).spawn_scoped(scope, read).unwrap();
        while !reader.is_finished() {
            other();
        }
    });
}

#[test]
fn readers_get_right_answers_while_merges_remove_the_tables_under_them() {
    for options in [Options::new(), Options::new().secret(Secret::key([7; 32]))] {
        let (_directory, store, bucket) = loaded(options);
        let (before, snapshot) = (store.stats().unwrap().compactions, store.snapshot().unwrap());
        let read = |bucket: &Bucket| {
            for number in (0..KEYS).cycle().take_while(|number| {
                number % 100 > 0 || store.stats().unwrap().compactions < before + 20
            }) {
                check(bucket, number);
                assert_eq!(bucket.get::<i64>(&key(KEYS + number)).unwrap(), None);
            }
        };
        let mut starts = (0..KEYS).step_by(500).cycle();
        beside(
            || beside(|| read(&bucket), || read(&snapshot.bucket("b").unwrap())),
            || starts.next().into_iter().for_each(|at| put(&bucket, at..at + 500, LENGTH).unwrap()),
        );
    }
}

#[test]
fn read_that_waits_for_the_disk_lets_a_writer_pass() {
    let [writes, passed] = [0, 0].map(|count| Arc::new(AtomicUsize::new(count)));
    let counts = (writes.clone(), passed.clone());
    let (_directory, _store, bucket) = loaded(Options::new().intercept(move |call, path| {
        if is_table_read_by_reader(call, path) {
            // A read that the cache wants keeps the lock, so it cannot wait for ever.
            let (before, started) = (counts.0.load(SeqCst), Instant::now());
            let is_passed = || counts.0.load(SeqCst) >= before + 2;
            while !is_passed() && started.elapsed() < Duration::from_millis(50) {
                thread::yield_now();
            }
            counts.1.fetch_add(usize::from(is_passed()), SeqCst);
        }
        None
    }));
    let numbers = (KEYS - 500..KEYS).take_while(|_| passed.load(SeqCst) < 20);
    beside(
        || numbers.for_each(|number| check(&bucket, number)),
        || writes.store(bucket.increment("writes", 1).unwrap() as usize, SeqCst),
    );
    assert!(passed.load(SeqCst) >= 20);
}

#[test]
fn read_that_fails_beside_other_threads_is_an_error_and_never_an_absent_key() {
    let failing = |call, path: &str| is_table_read_by_reader(call, path).then_some(Fault::Io);
    let (_directory, _store, bucket) = loaded(Options::new().intercept(failing));
    let read = |number| match bucket.get::<Vec<u8>>(&key(number)) {
        Ok(found) => {
            assert_eq!(found.map(Into::into), Some(value(&key(number), LENGTH)));
            None
        }
        Err(error) => Some(error.code()),
    };
    let read_all = || {
        let codes: Vec<_> = (0..KEYS).filter_map(read).collect();
        assert!(codes.len() > KEYS / 4 && codes.iter().all(|&code| code == ErrorCode::Io));
    };
    beside(read_all, || check(&bucket, 0));
}
