//! The stores, backups and archives that the release wrote with `../stores/write.sh`.

use std::collections::BTreeMap;
use std::path::Path;

use ferrokv::{Entry, ErrorCode, KeyRange, Options, Order, Restore, Result, Secret, Store, Value};

use super::{NOW_MS, clock_at, code, harness};

/// In the order in which each round writes to them.
const BUCKETS: [&str; 2] = ["hot", "cold/é"];
const KEYS: u64 = 120;
/// How far apart the keys are that each round stores.
const STRIDES: [usize; 4] = [1, 5, 7, 11];
/// A round has three commits for each bucket.
const ROUND: u64 = 6;
const BACKED_UP: u64 = 2 * ROUND;
const LAST: u64 = 4 * ROUND;
const YEAR_2100_MS: u64 = 4_102_444_800_000;
const YEAR_2200_MS: u64 = 7_258_118_400_000;

#[derive(Clone, Debug, PartialEq)]
struct Stored {
    value: Value,
    version: u64,
    expires_at_ms: Option<u64>,
}

/// What a store must hold.
#[derive(Clone, Copy)]
enum History {
    /// The commits up to this one, each key with the version of its commit.
    Until(u64),
    /// The keys of all commits, under new versions.
    Copied,
}

fn key(number: u64) -> String {
    format!("key/{number:03}")
}

fn record(number: u64, round: u64, version: u64) -> Stored {
    let value = match (number + round) % 6 {
        0 => Value::Integer(round as i64 - 1000 * number as i64),
        1 => Value::Float(number as f64 + 0.5),
        2 => Value::Text(format!("é {number} of round {round}")),
        3 => Value::Boolean(true),
        4 => Value::Bytes(vec![0, 255]),
        _ => Value::Text(format!("{number:01100}")),
    };
    let expires_at_ms = match number % 7 {
        3 => Some(YEAR_2100_MS),
        5 => Some(YEAR_2200_MS),
        _ => None,
    };
    Stored { value, version, expires_at_ms }
}

/// What `bucket` holds after the commit `last`.
fn model(bucket: &str, last: u64) -> BTreeMap<String, Stored> {
    let mut keys = BTreeMap::new();
    for version in 1..=last {
        let (round, step) = ((version - 1) / ROUND + 1, (version - 1) % ROUND);
        if BUCKETS[step as usize / 3] != bucket {
            continue;
        }
        match step % 3 {
            0 => {
                let numbers = (0..KEYS).step_by(STRIDES[round as usize - 1]);
                keys.extend(numbers.map(|number| (key(number), record(number, round, version))));
            }
            1 => _ = keys.remove(&key(round)),
            _ => keys.retain(|key, _| !key.starts_with(&format!("key/0{}", round + 4))),
        }
    }
    keys
}

fn assert_holds(store: &Store, history: History, now_ms: u64) -> Result<()> {
    let report = store.verify(drop)?;
    assert!(report.damage.is_empty(), "{report:?}");
    for name in BUCKETS {
        let mut wanted = match history {
            History::Until(last) => model(name, last),
            History::Copied => model(name, LAST),
        };
        wanted.retain(|_, stored| stored.expires_at_ms.is_none_or(|at_ms| at_ms > now_ms));
        let found = |Entry { key, value, version, expires_at_ms, .. }| {
            let version = match (history, wanted.get(&key)) {
                (History::Copied, Some(stored)) => stored.version,
                _ => version,
            };
            (key, Stored { value, version, expires_at_ms })
        };

        let bucket = store.bucket(name)?;
        let scan = |order| -> Result<Vec<_>> {
            bucket.scan(&KeyRange::all(), order).map(|entry| entry.map(found)).collect()
        };
        assert_eq!(scan(Order::Ascending)?, Vec::from_iter(wanted.clone()));
        assert_eq!(scan(Order::Descending)?, Vec::from_iter(wanted.clone().into_iter().rev()));
        // Look-ups go by filters and indexes, which a scan can do without.
        for key in (0..KEYS).map(key) {
            let stored = bucket.get_entry(&key)?.map(|entry| found(entry).1);
            assert_eq!(stored.as_ref(), wanted.get(&key), "{key}");
        }
    }
    Ok(())
}

/// The store reads whole, takes a write, compacts, and reads whole again once keys have expired.
fn assert_usable(options: &Options, directory: &Path, history: History) -> Result<()> {
    let open = |now_ms| options.clone().create(false).clock(clock_at(now_ms)).open(directory);
    let store = open(NOW_MS)?;
    assert_eq!(store.buckets()?, ["cold/é", "hot"]);
    assert_holds(&store, history, NOW_MS)?;
    let (version, new) = (store.stats()?.version, store.bucket("cold/new")?);
    new.set("large", vec![7; 5000])?;
    assert!(new.get_entry("large")?.unwrap().version > version);
    store.close()?;

    let store = open(NOW_MS)?;
    assert_holds(&store, history, NOW_MS)?;
    store.compact(drop)?;
    store.close()?;

    let store = open(YEAR_2100_MS)?;
    assert_holds(&store, history, YEAR_2100_MS)?;
    assert_eq!(store.bucket("cold/new")?.get("large")?, Some(vec![7; 5000]));
    store.close()
}

fn assert_restores(options: &Options, restore: &Restore, version: u64) -> Result<()> {
    let directory = tempfile::tempdir().unwrap();
    assert_eq!(options.restore(restore, &directory, drop)?.version, version);
    assert_usable(options, directory.path(), History::Until(version))
}

fn unpack(name: &str) -> tempfile::TempDir {
    harness::unpack(&format!("0.1.0/stores/{name}.tar.gz"))
}

fn with_password() -> Options {
    Options::new().secret(Secret::password("the password of the release"))
}

#[test]
fn closed_store_opens_whole_with_its_partitions() -> Result<()> {
    let directory = unpack("plain-closed");
    let store = Store::open(&directory)?;
    let partitions = store.stats()?.partitions;
    assert_eq!(Vec::from_iter(partitions.iter().map(|it| &it.name)), ["default", "cold"]);
    assert!(partitions.iter().all(|partition| partition.value_files > 0));
    store.close()?;
    assert_usable(&Options::new(), directory.path(), History::Until(LAST))
}

#[test]
fn stores_of_killed_hosts_open_whole() -> Result<()> {
    assert_usable(&Options::new(), unpack("defaults-killed").path(), History::Until(LAST))?;
    assert_usable(&with_password(), unpack("password-killed").path(), History::Until(LAST))
}

#[test]
fn rekeyed_store_opens_whole_with_its_new_key_only() -> Result<()> {
    let directory = unpack("aes-rekeyed");
    let old = Options::new().secret(Secret::password("old"));
    assert_eq!(code(old.open(&directory)), ErrorCode::AccessDenied);
    let new = Options::new().secret(Secret::key(*b"the key of the release, 32 bytes"));
    assert_usable(&new, directory.path(), History::Until(LAST))
}

#[test]
fn restored_and_repaired_stores_open_whole() -> Result<()> {
    assert_usable(&Options::new(), unpack("restored").path(), History::Until(LAST))?;
    assert_usable(&Options::new(), unpack("repaired").path(), History::Copied)
}

#[test]
fn empty_store_opens_and_takes_writes() -> Result<()> {
    let directory = unpack("empty");
    let store = Options::new().create(false).open(&directory)?;
    assert_eq!(store.buckets()?, [""; 0]);
    assert_eq!(store.bucket("new")?.increment("key", 1)?, 1);
    Ok(())
}

#[test]
fn backups_restore_alone() -> Result<()> {
    for (name, options) in [("plain-backup", Options::new()), ("password-backup", with_password())]
    {
        let backup = unpack(name);
        assert_restores(&options, &Restore::from_backup(backup.path()), BACKED_UP)?;
    }
    Ok(())
}

#[test]
fn backups_restore_to_any_commit_of_their_archives() -> Result<()> {
    let (backup, store) = (unpack("plain-backup"), unpack("plain-closed"));
    let restore = Restore::from_backup(backup.path()).archive(store.path().join("archive"));
    assert_restores(&Options::new(), &restore, LAST)?;
    assert_restores(&Options::new(), &restore.until(LAST - 4), LAST - 4)?;

    let (backup, store) = (unpack("password-backup"), unpack("password-killed"));
    let restore = Restore::from_backup(backup.path()).archive(store.path().join("archive"));
    assert_restores(&with_password(), &restore.until(BACKED_UP + 3), BACKED_UP + 3)
}

#[test]
fn backup_and_archive_of_the_release_are_carried_on() -> Result<()> {
    let (backup, directory) = (unpack("plain-backup"), unpack("plain-closed"));
    let store = Options::new().archive_log(true).open(&directory)?;
    store.bucket("later")?.set("key", 1)?;
    let version = store.bucket("later")?.get_entry("key")?.unwrap().version;
    store.flush()?;
    let (old_backup, archive) = (unpack("plain-backup"), directory.path().join("archive"));
    assert_eq!(store.backup(&backup, drop)?.version, version);
    store.close()?;

    let replayed = Restore::from_backup(old_backup.path()).archive(archive);
    for restore in [Restore::from_backup(backup.path()), replayed] {
        let restored = tempfile::tempdir().unwrap();
        assert_eq!(Options::new().restore(&restore, &restored, drop)?.version, version);
        let store = Options::new().clock(clock_at(NOW_MS)).open(&restored)?;
        assert_holds(&store, History::Until(LAST), NOW_MS)?;
        assert_eq!(store.bucket("later")?.get("key")?, Some(1_i64));
    }
    Ok(())
}

#[test]
fn store_of_a_killed_host_is_repaired_whole() -> Result<()> {
    let (killed, repaired) = (unpack("password-killed"), tempfile::tempdir().unwrap());
    let report = with_password().repair(&killed, &repaired, drop)?;
    assert!(report.losses.is_empty(), "{report:?}");
    assert_usable(&with_password(), repaired.path(), History::Copied)
}

#[test]
fn store_with_a_damaged_manifest_is_refused_and_repaired() -> Result<()> {
    let (damaged, repaired) = (unpack("damaged-manifest"), tempfile::tempdir().unwrap());
    assert_eq!(code(Store::open(&damaged)), ErrorCode::Corrupt);
    assert!(!Options::new().repair(&damaged, &repaired, drop)?.damage.is_empty());
    let store = Store::open(&repaired)?;
    assert_eq!(store.bucket("hot")?.get("key/113")?, Some(-112_999_i64));
    Ok(())
}
