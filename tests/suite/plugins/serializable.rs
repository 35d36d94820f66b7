//! Random concurrent transactions, and a checker for their history.
//!
//! A history is serializable if no cycle runs through its dependencies: from each write to the
//! reads of it and to the next write of its key, and from each read to the write that replaced it.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::atomic::{AtomicI64, Ordering::SeqCst};

use fastrand::Rng;
use ferrokv::{Store, SyncMode};
use ferrokv_tests::plugins::relay::{ErrorCode, Plugin, Value, prefix};
use ferrokv_tests::syncs::eventually;

use super::{new_store, tiny};

const PLUGINS: i64 = 8;
const ROUNDS: i64 = 150;
const BUCKETS: [&str; 2] = ["left", "right"];
/// The keys in each bucket that a round can use. Every few rounds they are new, and so absent.
const KEYS: u32 = 5;

/// A transaction's number, which is the value of all its writes.
type Id = i64;
type Key = (&'static str, String);

#[derive(Default)]
struct Committed {
    version: u64,
    /// Who wrote what it read; nobody, for a key that was absent.
    reads: Vec<(Key, Option<Id>)>,
    writes: BTreeSet<Key>,
}

#[derive(Clone, Copy, PartialEq)]
enum Detection {
    On,
    /// The reads go to a snapshot, so the store sees only blind writes.
    Off,
}

fn run(detection: Detection) -> BTreeMap<Id, Committed> {
    let (_directory, store) = new_store(&tiny().sync(SyncMode::Always));
    let rounds_read = AtomicI64::new(0);
    std::thread::scope(|scope| {
        let (store, rounds_read) = (&store, &rounds_read);
        let plugins: Vec<_> = (0..PLUGINS)
            .map(|index| scope.spawn(move || play(store, index, rounds_read, detection)))
            .collect();
        plugins.into_iter().flat_map(|plugin| plugin.join().unwrap()).collect()
    })
}

fn play(
    store: &Store,
    index: i64,
    rounds_read: &AtomicI64,
    detection: Detection,
) -> Vec<(Id, Committed)> {
    let (mut plugin, mut rng) = (Plugin::new(store), Rng::with_seed(index as u64));
    let mut history = Vec::new();
    for round in 0..ROUNDS {
        let (id, stem) = (round * PLUGINS + index, format!("{}/", round / 3));
        let key = |rng: &mut Rng| (BUCKETS[rng.usize(..2)], format!("{stem}{}", rng.u32(..KEYS)));
        let transaction = plugin.begin().unwrap();
        let source =
            if detection == Detection::On { transaction } else { plugin.take_snapshot().unwrap() };
        let mut record = Committed::default();

        for _ in 0..rng.u32(1..3) {
            let (name, key) = key(&mut rng);
            let bucket = plugin.open_in(source, name).unwrap();
            if rng.u32(..5) > 0 {
                record
                    .reads
                    .push(((name, key.clone()), plugin.get(bucket, &key).unwrap().map(writer)));
                continue;
            }
            let found = plugin.entries(bucket, &prefix(&stem)).into_iter();
            let found: BTreeMap<_, _> = found.map(|it| (it.key, writer(it.value))).collect();
            for key in (0..KEYS).map(|number| format!("{stem}{number}")) {
                record.reads.push(((name, key.clone()), found.get(&key).copied()));
            }
        }
        // So the transactions overlap however the threads are scheduled.
        rounds_read.fetch_add(1, SeqCst);
        eventually(|| rounds_read.load(SeqCst) >= (round + 1) * PLUGINS);
        for _ in 0..rng.u32(..3) {
            let (name, key) = key(&mut rng);
            let bucket = plugin.open_in(transaction, name).unwrap();
            plugin.set(bucket, &key, &Value::Integer(id)).unwrap();
            record.writes.insert((name, key));
        }
        match plugin.commit(transaction) {
            Ok(version) => history.push((id, Committed { version, ..record })),
            Err(error) => assert_eq!(error.code, ErrorCode::Conflict),
        }
        plugin.end(source);
    }
    history
}

fn writer(value: Value) -> Id {
    let Value::Integer(id) = value else { panic!("nobody wrote {value:?}") };
    id
}

fn is_serializable(history: &BTreeMap<Id, Committed>) -> bool {
    let mut writers = BTreeMap::<&Key, Vec<Id>>::new();
    for (&id, transaction) in history {
        transaction.writes.iter().for_each(|key| writers.entry(key).or_default().push(id));
    }
    let mut edges = BTreeSet::new();
    for order in writers.values_mut() {
        order.sort_by_key(|id| history[id].version);
        edges.extend(order.windows(2).map(|pair| (pair[0], pair[1])));
    }
    for (&reader, transaction) in history {
        for (key, source) in &transaction.reads {
            let order = writers.get(key).map_or(&[][..], Vec::as_slice);
            let place =
                |id| order.iter().position(|&it| it == id).expect("a read of an aborted write");
            edges.extend(source.map(|source| (source, reader)));
            edges.extend(
                order.get(source.map_or(0, |id| place(id) + 1)).map(|&next| (reader, next)),
            );
        }
    }
    edges.retain(|(from, to)| from != to);
    // Whatever waits for nothing can go next in a serial order. A cycle is never used up.
    loop {
        let (waiting, count): (BTreeSet<_>, _) =
            (edges.iter().map(|&(_, to)| to).collect(), edges.len());
        edges.retain(|(from, _)| waiting.contains(from));
        if edges.len() == count {
            return edges.is_empty();
        }
    }
}

#[test]
fn random_concurrent_histories_are_serializable() {
    let history = run(Detection::On);
    let writers = history.values().filter(|transaction| !transaction.writes.is_empty()).count();
    println!("{} of {} committed, {writers} with writes", history.len(), PLUGINS * ROUNDS);
    assert!(writers >= ROUNDS as usize && history.len() < (PLUGINS * ROUNDS) as usize);
    assert!(is_serializable(&history));
}

#[test]
fn checker_fails_a_history_made_without_conflict_detection() {
    assert!(!is_serializable(&run(Detection::Off)));
}
