//! Keys, values and stores at the ends of their ranges.

use std::os::unix::fs::MetadataExt;
use std::path::Path;

use ferrokv::{ErrorCode, Options, Store, SyncMode};
use ferrokv_tests::files;
use ferrokv_tests::understudy::{alone, memory_taken};
use rustix::process::{Resource, Rlimit, setrlimit};

use super::{assert_holds, put};

const MIB: usize = 1 << 20;
const LONGEST_KEY: usize = 8 << 10;
const LONGEST_VALUE: usize = 32 * MIB;

/// Each power of two up to `limit`, and the lengths on each side of it that are within that.
fn lengths(limit: usize) -> Vec<usize> {
    let powers = (0..=limit.ilog2()).map(|exponent| 1 << exponent);
    let mut lengths: Vec<_> = powers.flat_map(|power| [power - 1, power, power + 1]).collect();
    lengths.sort_unstable();
    lengths.dedup();
    lengths.retain(|&length| length <= limit);
    lengths
}

fn noise(length: usize) -> Vec<u8> {
    let mut bytes = vec![0; length];
    fastrand::Rng::with_seed(1).fill(&mut bytes);
    bytes
}

/// Reads `entries`, which are in order, back from memory, after a reopen and after compaction.
fn round_trip(options: &Options, entries: &[(String, &[u8])]) {
    let check = |store: &Store| {
        let bucket = store.bucket("data").unwrap();
        let mut scan = bucket.prefix("").map(Result::unwrap);
        for (key, value) in entries {
            let (entry, lengths) = (scan.next().unwrap(), (key.len(), value.len()));
            assert!(bucket.get(key).unwrap().as_ref() == Some(&entry.value), "{lengths:?}");
            let found = Vec::<u8>::try_from(entry.value).unwrap();
            assert!(entry.key == *key && found == *value, "{lengths:?}");
        }
        assert!(scan.next().is_none());
    };
    let directory = tempfile::tempdir().unwrap();
    let store = options.open(&directory).unwrap();
    for (key, value) in entries {
        store.bucket("data").unwrap().set(key, value.to_vec()).unwrap();
    }
    check(&store);
    store.close().unwrap();
    let store = options.open(&directory).unwrap();
    check(&store);
    store.compact(drop).unwrap();
    check(&store);
}

#[test]
fn keys_on_each_side_of_every_power_of_two_come_back_exactly() {
    let noise = noise(LONGEST_KEY);
    let entry = |length| ("k".repeat(length), &noise[..length]);
    round_trip(&Options::new(), &lengths(LONGEST_KEY).into_iter().map(entry).collect::<Vec<_>>());
}

#[test]
fn values_on_each_side_of_every_power_of_two_come_back_exactly() {
    let noise = noise(LONGEST_VALUE);
    let entry = |length| (format!("{length:08}"), &noise[LONGEST_VALUE - length..]);
    let mut entries: Vec<_> = lengths(LONGEST_VALUE).into_iter().map(entry).collect();
    round_trip(&Options::new(), &entries);
    // Now they lie in the blocks of tables, and not in value files. Of the huge ones, one will do.
    entries.retain(|(_, value)| value.len() <= MIB + 1 || value.len() == LONGEST_VALUE);
    round_trip(&Options::new().large_value_size(LONGEST_VALUE as u64), &entries);
}

#[test]
fn one_byte_past_a_limit_is_refused_and_changes_nothing() {
    let directory = tempfile::tempdir().unwrap();
    let store = Store::open(&directory).unwrap();
    let (bucket, key) = (store.bucket(&"b".repeat(255)).unwrap(), "k".repeat(LONGEST_KEY));
    bucket.set(&key, 1).unwrap();
    let refusals = [
        (store.bucket(&"b".repeat(256)).map(drop), 255),
        (bucket.set(&"k".repeat(LONGEST_KEY + 1), 2), LONGEST_KEY),
        (bucket.set(&key, vec![0_u8; LONGEST_VALUE + 1]), LONGEST_VALUE),
    ];
    for (outcome, limit) in refusals {
        let error = outcome.unwrap_err();
        assert_eq!(error.code(), ErrorCode::LimitExceeded);
        assert!(error.message().contains(&limit.to_string()), "{error}");
    }
    assert_eq!((bucket.get(&key), store.stats().unwrap().commits), (Ok(Some(1_i64)), 1));
}

#[test]
fn store_works_with_more_tables_than_the_process_may_open_files() {
    const FILES: u64 = 48;
    alone(|directory| {
        setrlimit(Resource::Nofile, Rlimit { current: Some(FILES), maximum: Some(FILES) }).unwrap();
        let options = Options::new().memtable_size(256 << 10).table_size(4 << 10);
        let path = directory.join("store");
        let store = options.open(&path).unwrap();
        for start in (0..4_000).step_by(500) {
            put(&store.bucket("small").unwrap(), start..start + 500, 200).unwrap();
            put(&store.bucket("large").unwrap(), start / 20..start / 20 + 25, 2_000).unwrap();
        }
        store.close().unwrap();

        let store = options.open(&path).unwrap();
        store.compact(drop).unwrap();
        let levels = &store.stats().unwrap().partitions[0].levels;
        assert!(levels.iter().map(|level| level.files).sum::<u64>() > 2 * FILES, "{levels:?}");
        assert_holds(&store.bucket("small").unwrap(), 0..4_000, 200);
        assert_holds(&store.bucket("large").unwrap(), 0..200, 2_000);
        assert_eq!(store.verify(drop).unwrap().damage, [""; 0]);
        assert!(store.backup(directory.join("backup"), drop).unwrap().files > 2 * FILES);
    });
}

/// `cargo xtask simulate --heavy` takes it past all that 32 bits can count.
#[test]
fn store_far_larger_than_its_memory_works_within_it() {
    const LENGTH: usize = 1_000;
    const STEP: usize = 200;
    let is_heavy = std::env::var_os("FERROKV_HEAVY").is_some();
    let (size, memory): (u64, u64) =
        if is_heavy { (4_200 << 20, 64 << 20) } else { (100 << 20, 8 << 20) };
    let count = (size.div_ceil(LENGTH as u64) as usize).next_multiple_of(STEP);
    alone(|directory| {
        let options = Options::new().memory(memory).sync(SyncMode::Never);
        let store = options.open(directory).unwrap();
        let taken = memory_taken(|| {
            let bucket = store.bucket("data").unwrap();
            for start in (0..count).step_by(STEP) {
                put(&bucket, start..start + STEP, LENGTH).unwrap();
            }
        });
        assert!(taken < 4 * memory, "it took {taken} bytes");
        store.close().unwrap();
        assert!(size_on_disk(directory) > size);

        let store = options.open(directory).unwrap();
        assert_holds(&store.bucket("data").unwrap(), 0..count, LENGTH);
        assert_eq!(store.verify(drop).unwrap().damage, [""; 0]);
    });
}

#[test]
fn empty_store_takes_under_5_mib() {
    let directory = tempfile::tempdir().unwrap();
    let store = Store::open(&directory).unwrap();
    assert!(size_on_disk(directory.path()) < 5 * MIB as u64);
    // The first write brings a log and a reserve.
    let bucket = store.bucket("data").unwrap();
    bucket.set("key", 1).and_then(|()| bucket.delete("key")).unwrap();
    assert!(size_on_disk(directory.path()) < 5 * MIB as u64);
}

fn size_on_disk(directory: &Path) -> u64 {
    let sizes = files::under(directory).into_iter().map(|file| file.metadata().unwrap());
    sizes.map(|file| file.len().max(file.blocks() * 512)).sum()
}

#[test]
fn batch_of_too_many_ranges_or_too_many_long_names_is_refused() {
    let directory = tempfile::tempdir().unwrap();
    let bucket = Store::open(&directory).unwrap().bucket(&"n".repeat(255)).unwrap();
    let (mut ranges, mut deletes) = (ferrokv::Batch::new(), ferrokv::Batch::new());
    (0..4_096).for_each(|number| {
        _ = ranges.delete_range(&ferrokv::KeyRange::prefix(format!("{number}/")))
    });
    bucket.apply(&ranges).unwrap();
    ranges.delete_range(&ferrokv::KeyRange::all());
    (0..300_000).for_each(|_| _ = deletes.delete("k"));
    for batch in [ranges, deletes] {
        assert_eq!(bucket.apply(&batch).unwrap_err().code(), ErrorCode::LimitExceeded);
    }
}
