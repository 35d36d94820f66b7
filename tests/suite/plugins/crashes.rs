//! The host is killed with SIGKILL, again and again, while plugins write.

use std::path::Path;
use std::time::Duration;

use fastrand::Rng;
use ferrokv::{Store, SyncMode};
use ferrokv_tests::plugins::relay::{
    ALL, Answer, Change, Entry, ErrorCode, Plugin, Value, noise, prefix, put,
};
use ferrokv_tests::understudy::{self, Understudy, report};

use super::tiny;

const WRITERS: usize = 4;
/// How many items each writer keeps.
const KEPT: i64 = 40;

const TELLERS: usize = 8;
const BANKS: [&str; 2] = ["checking", "savings"];
const ACCOUNTS: u32 = 10;
const TOTAL: i64 = 1_000_000;

/// Runs the understudy up to a random moment, and returns all that it reported.
fn run_and_kill(directory: &Path, seed: u64) -> Vec<(usize, i64)> {
    let mut rng = Rng::with_seed(seed);
    let mut understudy = Understudy::start(directory, seed);
    // With no report to wait for, the kill comes during start-up or recovery.
    let (wanted, pause_us) = if seed % 5 == 4 { (0, 80_000) } else { (rng.usize(1..400), 3000) };
    let mut reports: Vec<_> = understudy.by_ref().take(wanted).collect();
    std::thread::sleep(Duration::from_micros(rng.u64(..pause_us)));
    understudy.kill();
    reports.extend(understudy);
    reports
}

fn integer(value: Option<Value>) -> i64 {
    match value.unwrap_or(Value::Integer(0)) {
        Value::Integer(integer) => integer,
        other => panic!("{other:?} is no integer"),
    }
}

fn item(number: i64) -> (String, Value) {
    (format!("item/{number:08}"), noise(number as u64, (number * 97 % 1500) as usize))
}

#[test]
fn killed_host_loses_no_acknowledged_write_and_shows_no_half_batch() {
    if let Some((directory, seed)) = understudy::part() {
        return write_batches(&directory, seed);
    }
    let directory = tempfile::tempdir().unwrap();
    let mut acknowledged = [0; WRITERS];
    for seed in 0..30 {
        for (writer, count) in run_and_kill(directory.path(), seed) {
            assert!(count > acknowledged[writer], "seed {seed}: a writer had to go back");
            acknowledged[writer] = count;
        }
        // Otherwise the next understudy is the one to recover.
        if seed % 5 == 3 {
            continue;
        }
        let mut plugin = Plugin::new(&tiny().open(&directory).unwrap());
        for (writer, acknowledged) in acknowledged.iter_mut().enumerate() {
            let bucket = plugin.open(&format!("writer-{writer}")).unwrap();
            let count = integer(plugin.get(bucket, "count").unwrap());
            assert!(count >= *acknowledged, "seed {seed}: {count} of {acknowledged} are left");
            let items = plugin.entries(bucket, &prefix("item/")).into_iter();
            let expected = (1.max(count - KEPT + 1)..=count).map(item);
            assert!(items.map(|it| (it.key, it.value)).eq(expected), "seed {seed}: half a batch");
            *acknowledged = count;
        }
    }
    assert!(acknowledged.iter().all(|&count| count > KEPT));
}

fn write_batches(directory: &Path, seed: u64) {
    // The relaxed modes, too, lose nothing when only the process dies.
    let relaxed = [SyncMode::Never, SyncMode::Interval(Duration::from_millis(5))];
    let mode = relaxed.get(seed as usize % 4).copied().unwrap_or_default();
    let store = tiny().sync(mode).background(seed % 3 < 2).open(directory).unwrap();
    understudy::work_until_killed(WRITERS, |writer| {
        let mut plugin = Plugin::new(&store);
        let bucket = plugin.open(&format!("writer-{writer}")).unwrap();
        for count in integer(plugin.get(bucket, "count").unwrap()) + 1.. {
            let ((key, value), (oldest, _)) = (item(count), item(0.max(count - KEPT)));
            let batch =
                [put("count", Value::Integer(count)), put(&key, value), Change::Delete(oldest)];
            plugin.apply(bucket, &batch, &[]).unwrap();
            report(writer, count);
        }
    });
}

#[test]
fn money_moved_by_eight_plugins_adds_up_in_every_audit_and_after_every_kill() {
    if let Some((directory, seed)) = understudy::part() {
        return run_bank(&directory, seed);
    }
    let directory = tempfile::tempdir().unwrap();
    Store::open(&directory).unwrap().bucket(BANKS[0]).unwrap().set("0", TOTAL).unwrap();
    let (mut transfers, mut audits) = ([0; TELLERS], 0);
    for seed in 0..15 {
        for (reporter, number) in run_and_kill(directory.path(), seed) {
            if reporter < TELLERS {
                transfers[reporter] = number;
            } else {
                assert_eq!(number, TOTAL, "seed {seed}");
                audits += 1;
            }
        }
        let store = tiny().open(&directory).unwrap();
        assert_eq!(audit(&mut Plugin::new(&store)), TOTAL, "seed {seed}");
        for (teller, acknowledged) in transfers.into_iter().enumerate() {
            let kept: Option<i64> =
                store.bucket("tellers").unwrap().get(&teller.to_string()).unwrap();
            assert!(kept.unwrap_or(0) >= acknowledged, "seed {seed}: a transfer was lost");
        }
    }
    println!("{audits} audits, transfers by teller: {transfers:?}");
    assert!(audits > 0 && transfers.iter().all(|&count| count > 0));
}

fn run_bank(directory: &Path, seed: u64) {
    let store = tiny().open(directory).unwrap();
    understudy::work_until_killed(TELLERS + 1, |index| {
        let (mut plugin, mut rng) = (Plugin::new(&store), Rng::with_seed(seed << 8 | index as u64));
        loop {
            if index == TELLERS {
                report(index, audit(&mut plugin));
                std::thread::sleep(Duration::from_millis(1));
                continue;
            }
            match transfer(&mut plugin, &mut rng, index) {
                Ok(count) => report(index, count),
                Err(error) => assert_eq!(error.code, ErrorCode::Conflict, "{error:?}"),
            }
        }
    });
}

/// Reads and then sets each balance, so that a lost update would show in the total.
fn transfer(plugin: &mut Plugin, rng: &mut Rng, teller: usize) -> Answer<i64> {
    let (transaction, amount) = (plugin.begin()?, rng.i64(1..500));
    for delta in [-amount, amount] {
        let bank = plugin.open_in(transaction, BANKS[rng.usize(..BANKS.len())])?;
        let account = rng.u32(..ACCOUNTS).to_string();
        let balance = integer(plugin.get(bank, &account)?);
        plugin.set(bank, &account, &Value::Integer(balance + delta))?;
        plugin.close(bank);
    }
    let tellers = plugin.open_in(transaction, "tellers")?;
    let count = plugin.increment(tellers, &teller.to_string(), 1)?;
    let committed = plugin.commit(transaction);
    plugin.close(tellers);
    plugin.close(transaction);
    committed.map(|_| count)
}

fn audit(plugin: &mut Plugin) -> i64 {
    let snapshot = plugin.take_snapshot().unwrap();
    let accounts = BANKS.map(|name| {
        let bank = plugin.open_in(snapshot, name).unwrap();
        let accounts = plugin.entries(bank, &ALL);
        plugin.close(bank);
        accounts
    });
    plugin.close(snapshot);
    accounts.into_iter().flatten().map(|Entry { value, .. }| integer(Some(value))).sum()
}
