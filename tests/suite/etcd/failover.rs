//! Two host processes share a counter and accounts while the leader is killed again and again.

use std::collections::BTreeMap;
use std::path::Path;
use std::time::Duration;
use std::{fs, thread};

use fastrand::Rng;
use ferrokv::{Batch, Bucket, ErrorCode, KeyRange, Options, Store, Update};
use ferrokv_tests::understudy::{self, Understudy, report};

use super::{events_until, eventually, open_with, remote, start};

const HOSTS: u64 = 2;
const ACCOUNTS: usize = 5;
const OPENING_BALANCE: i64 = 1000;
/// Each host's counting thread and its teller number their attempts from a multiple of this.
const SERIES: i64 = 1_000_000;

const ACKNOWLEDGED: usize = 0;
const UNKNOWN: usize = 1;
const REFUSED: usize = 2;

/// The payer, the payee and the amount of an attempt, or nothing if it counts instead.
fn transfer(attempt: i64) -> Option<(usize, usize, i64)> {
    let mut rng = Rng::with_seed(attempt as u64);
    (attempt / SERIES % 2 == 1)
        .then(|| (rng.usize(..ACCOUNTS), rng.usize(..ACCOUNTS), rng.i64(1..50)))
}

/// Each attempt also increments a receipt of its own, which shows how often it was applied.
fn attempt(store: &Store, number: i64) -> ferrokv::Result<()> {
    let receipt = format!("receipt/{number:08}");
    let Some((payer, payee, amount)) = transfer(number) else {
        let mut batch = Batch::new();
        return store
            .bucket("shared")?
            .apply(batch.increment(&receipt, 1).increment("counter", 1))
            .map(drop);
    };
    store.transact(|transaction| {
        let accounts = transaction.bucket("shared-accounts")?;
        for (account, change) in [(payer.to_string(), -amount), (payee.to_string(), amount)] {
            let balance: i64 = accounts.get(&account)?.unwrap();
            accounts.set(&account, balance + change)?;
        }
        transaction.bucket("shared")?.increment(&receipt, 1).map(drop)
    })
}

fn host(directory: &Path, index: u64) {
    let endpoints = fs::read_to_string(directory.join("endpoints")).unwrap();
    let mut endpoints: Vec<_> = endpoints.lines().map(String::from).collect();
    endpoints.rotate_left(index as usize);
    let options = Options::new().remote(remote(&endpoints).timeout(Duration::from_secs(2)));
    let store = &options.open(directory.join(index.to_string())).unwrap();
    thread::scope(|scope| {
        for series in [2 * index as i64, 2 * index as i64 + 1] {
            scope.spawn(move || {
                for number in
                    (series * SERIES..).take_while(|_| directory.join("endpoints").exists())
                {
                    let outcome = match attempt(store, number).map_err(|error| error.code()) {
                        Ok(()) => ACKNOWLEDGED,
                        Err(ErrorCode::Io) => UNKNOWN,
                        Err(ErrorCode::Unavailable | ErrorCode::Conflict) => REFUSED,
                        Err(other) => panic!("attempt {number} failed with {other:?}"),
                    };
                    report(outcome, number);
                }
            });
        }
    });
}

fn numbers(bucket: &Bucket, prefix: &str) -> BTreeMap<i64, i64> {
    let entries = bucket.prefix(prefix).map(Result::unwrap);
    entries
        .map(|it| (it.key[prefix.len()..].parse().unwrap(), it.value.try_into().unwrap()))
        .collect()
}

/// Waits until every thread of every host has committed some more, and audits the total meanwhile.
fn await_progress(store: &Store) {
    let (shared, accounts) =
        (store.bucket("shared").unwrap(), store.bucket("shared-accounts").unwrap());
    for series in 0..2 * HOSTS {
        let count = || shared.prefix(&format!("receipt/{series:02}")).map(Result::unwrap).count();
        let before = count();
        eventually("the hosts go on", || {
            assert_eq!(
                numbers(&accounts, "").values().sum::<i64>(),
                ACCOUNTS as i64 * OPENING_BALANCE
            );
            count() >= before + 5
        });
    }
}

/// Tells the hosts to stop, also when the test fails.
struct Curtain<'a>(&'a Path);

impl Drop for Curtain<'_> {
    fn drop(&mut self) {
        fs::remove_file(self.0).unwrap();
    }
}

#[test]
fn killed_leader_loses_no_acknowledged_write_and_applies_none_twice() {
    if let Some((directory, index)) = understudy::part() {
        return host(&directory, index);
    }
    let mut cluster = start(3, &[]);
    let (_directory, store) = open_with(remote(&cluster.endpoints()));
    let (shared, accounts) =
        (store.bucket("shared").unwrap(), store.bucket("shared-accounts").unwrap());
    (0..ACCOUNTS).for_each(|account| accounts.set(&account.to_string(), OPENING_BALANCE).unwrap());
    let mut watcher = shared.watch(&KeyRange::prefix("counter")).unwrap();

    let stage = tempfile::tempdir().unwrap();
    let endpoints = stage.path().join("endpoints");
    fs::write(&endpoints, cluster.endpoints().join("\n")).unwrap();
    let reports: Vec<_> = thread::scope(|scope| {
        let curtain = Curtain(&endpoints);
        let hosts = (0..HOSTS).map(|index| Understudy::start(stage.path(), index));
        let listeners: Vec<_> = hosts.map(|host| scope.spawn(|| Vec::from_iter(host))).collect();
        for _ in 0..3 {
            await_progress(&store);
            cluster.kill(cluster.leader().unwrap()).unwrap();
            await_progress(&store);
            cluster.restart().unwrap();
        }
        drop(curtain);
        listeners.into_iter().flat_map(|listener| listener.join().unwrap()).collect()
    });

    let receipts = numbers(&shared, "receipt/");
    for (outcome, number) in &reports {
        let allowed: &[i64] = [&[1][..], &[0, 1], &[0]][*outcome];
        let applied = receipts.get(number).unwrap_or(&0);
        assert!(
            allowed.contains(applied),
            "attempt {number}: outcome {outcome}, applied {applied} times"
        );
    }
    let (mut counter, mut balances) = (0, [OPENING_BALANCE; ACCOUNTS]);
    for number in receipts.keys() {
        assert!(reports.iter().any(|(_, reported)| reported == number), "a host died");
        match transfer(*number) {
            Some((payer, payee, amount)) => {
                balances[payer] -= amount;
                balances[payee] += amount;
            }
            None => counter += 1,
        }
    }
    assert_eq!(Vec::from_iter(numbers(&accounts, "").into_values()), balances);
    let last = shared.get_entry("counter").unwrap().unwrap();
    assert_eq!(last.value, counter.into());

    let heard =
        events_until(&mut watcher, last.version).into_iter().flat_map(|event| event.updates);
    let sums = heard.map(|update| match update {
        Update::Stored(entry) => i64::try_from(entry.value).unwrap(),
        other => panic!("nobody did {other:?}"),
    });
    assert_eq!(Vec::from_iter(sums), Vec::from_iter(1..=counter));
    let unknown = reports.iter().filter(|(outcome, _)| *outcome == UNKNOWN).count();
    println!("{} attempts, {unknown} with an unknown outcome", reports.len());
}
