//! What plugins may take of the disk.

use std::time::Duration;

use ferrokv::{Options, Store, SyncMode};
use ferrokv_tests::plugins::relay::ErrorCode::StorageFull;
use ferrokv_tests::plugins::relay::{ALL, Plugin, Slot, Value, code, noise, prefix, put};
use ferrokv_tests::syncs::eventually;
use ferrokv_tests::understudy::{self, Understudy, report};

use super::{file_sizes, new_clock, new_store, tiny};

/// With a key of four bytes, it takes 100.
fn value() -> Value {
    noise(0, 96)
}

fn used(store: &Store) -> u64 {
    store.stats().unwrap().quotas[0].used
}

/// Writes keys of 100 bytes until the quota refuses one, and returns how many went in.
fn fill(plugin: &mut Plugin, bucket: Slot, stem: char) -> usize {
    let mut refused = |number: &usize| {
        let answer = plugin.set(bucket, &format!("{stem}{number:03}"), &value());
        answer.map_err(|error| assert_eq!(error.code, StorageFull, "{error:?}")).is_err()
    };
    (0..1000).find(&mut refused).expect("the quota never filled")
}

#[test]
fn quota_counts_live_keys_and_values_and_a_delete_frees_it_at_once() {
    let (_directory, store) = new_store(&tiny().quota("data", 1000));
    let mut plugin = Plugin::new(&store);
    let [bucket, other] = ["data", "other"].map(|name| plugin.open(name).unwrap());
    assert_eq!(fill(&mut plugin, bucket, 'a'), 10);
    for _ in 0..500 {
        plugin.set(bucket, "a000", &value()).unwrap();
    }
    assert_eq!(used(&store), 1000);
    plugin.set(other, "key", &noise(0, 5000)).unwrap();

    plugin.delete(bucket, "a000").unwrap();
    assert_eq!(fill(&mut plugin, bucket, 'b'), 1);
    plugin.delete_range(bucket, &prefix("a")).unwrap();
    assert_eq!(fill(&mut plugin, bucket, 'c'), 9);
    store.drop_bucket("data").unwrap();
    assert_eq!(used(&store), 0);
}

#[test]
fn batch_or_transaction_past_a_quota_changes_nothing() {
    let (_directory, store) = new_store(&Options::new().quota("data", 150));
    let mut plugin = Plugin::new(&store);
    let (bucket, batch) =
        (plugin.open("data").unwrap(), [put("a000", value()), put("a001", value())]);
    assert_eq!(code(plugin.apply(bucket, &batch, &[])), StorageFull);

    let transaction = plugin.begin().unwrap();
    for name in ["other", "data"] {
        let bucket = plugin.open_in(transaction, name).unwrap();
        plugin.apply(bucket, &batch, &[]).unwrap();
    }
    assert_eq!(code(plugin.commit(transaction)), StorageFull);
    assert_eq!((store.buckets().unwrap(), used(&store)), (vec![], 0));
}

#[test]
fn expired_keys_stop_counting_before_a_write_is_refused() {
    let clock = new_clock();
    let (_directory, store) = new_store(&Options::new().clock(clock.clone()).quota("data", 1000));
    let mut plugin = Plugin::new(&store);
    let bucket = plugin.open("data").unwrap();
    for seconds in 1..=10 {
        plugin.set_expiring(bucket, &format!("a{seconds:03}"), &value(), seconds * 1000).unwrap();
    }
    assert_eq!(fill(&mut plugin, bucket, 'b'), 0);
    clock.advance(Duration::from_secs(3));
    assert_eq!(fill(&mut plugin, bucket, 'c'), 3);
    store.compact(drop).unwrap();
    clock.advance(Duration::from_secs(2));
    assert_eq!(fill(&mut plugin, bucket, 'd'), 2);
}

#[test]
fn quota_on_a_pattern_is_shared_by_all_buckets_that_match() {
    let (_directory, store) = new_store(&Options::new().quota("logs-*", 1000));
    let mut plugin = Plugin::new(&store);
    let [web, mail, new] =
        ["logs-web", "logs-mail", "logs-"].map(|name| plugin.open(name).unwrap());
    plugin.apply(web, &[put("a000", value()), put("a001", value())], &[]).unwrap();
    assert_eq!(fill(&mut plugin, mail, 'a'), 8);
    assert_eq!(fill(&mut plugin, new, 'a'), 0);
    plugin.delete_range(web, &ALL).unwrap();
    assert_eq!(fill(&mut plugin, new, 'a'), 2);
}

#[test]
fn bucket_past_a_lowered_quota_can_still_shrink() {
    let (directory, store) = new_store(&Options::new());
    store.bucket("data").unwrap().set("big", vec![0; 5000]).unwrap();
    store.bucket("data").unwrap().set("small", 1).unwrap();
    drop(store);
    let mut plugin = Plugin::new(&Options::new().quota("data", 1000).open(&directory).unwrap());
    let bucket = plugin.open("data").unwrap();
    assert_eq!(fill(&mut plugin, bucket, 'a'), 0);
    plugin.delete(bucket, "small").unwrap();
    plugin.delete(bucket, "big").unwrap();
    assert_eq!(fill(&mut plugin, bucket, 'a'), 10);
}

#[test]
fn bucket_with_no_quota_pays_nothing_for_quotas() {
    let (_directory, store) = new_store(&Options::new().quota("other", 1000));
    let mut plugin = Plugin::new(&store);
    let bucket = plugin.open("data").unwrap();
    plugin.set(bucket, "key", &value()).unwrap();
    store.flush().unwrap();
    let reads = || store.stats().map(|it| (it.lookups, it.cache_hits, it.cache_misses)).unwrap();
    let before = reads();
    plugin.set(bucket, "key", &value()).unwrap();
    plugin.delete(bucket, "key").unwrap();
    plugin.delete_range(bucket, &prefix("k")).unwrap();
    assert_eq!(reads(), before);
}

#[test]
fn quota_is_right_after_a_crash() {
    let options = tiny().quota("data", 1 << 20);
    if let Some((directory, seed)) = understudy::part() {
        let (mut plugin, mut rng) =
            (Plugin::new(&options.open(directory).unwrap()), fastrand::Rng::with_seed(seed));
        let bucket = plugin.open("data").unwrap();
        loop {
            let key = rng.u32(..300).to_string();
            match rng.u32(..20) {
                0 => plugin.delete_range(bucket, &prefix(&key)),
                1..4 => plugin.delete(bucket, &key),
                _ => plugin.set(bucket, &key, &noise(0, rng.usize(..2000))),
            }
            .unwrap();
            report(0, 0);
        }
    }
    let directory = tempfile::tempdir().unwrap();
    for seed in 1..6 {
        let mut understudy = Understudy::start(directory.path(), seed);
        understudy.nth(seed as usize * 47).unwrap();
        understudy.kill();
        let store = options.open(&directory).unwrap();
        let size =
            |entry: ferrokv::Entry| entry.key.len() + Vec::try_from(entry.value).unwrap().len();
        let live: usize =
            store.bucket("data").unwrap().prefix("").map(Result::unwrap).map(size).sum();
        assert!(live > 0);
        assert_eq!(used(&store), live as u64);
    }
}

#[test]
fn disk_limit_refuses_writes_while_reads_and_deletes_work_and_make_room() {
    const LIMIT: u64 = 8 << 20;
    let (directory, store) = new_store(&Options::new().disk_limit(LIMIT));
    let mut plugin = Plugin::new(&store);
    let bucket = plugin.open("data").unwrap();
    let mut set = |key: u64| plugin.set(bucket, &key.to_string(), &noise(key, 32 << 10));
    let (stored, error) = (0..1000).find_map(|key| Some((key, set(key).err()?))).unwrap();
    assert_eq!(error.code, StorageFull);
    assert!(error.message.contains("disk-limit"), "{error:?}");
    assert!(stored * (32 << 10) > LIMIT / 4, "only {stored} values went in");
    let on_disk: u64 = file_sizes(directory.path()).iter().sum();
    assert!(on_disk <= LIMIT + store.stats().unwrap().reserve_bytes, "{on_disk} bytes are on disk");

    for key in 0..stored {
        assert!(plugin.get(bucket, &key.to_string()) == Ok(Some(noise(key, 32 << 10))));
        plugin.delete(bucket, &key.to_string()).unwrap();
    }
    eventually(|| plugin.set(bucket, "again", &noise(0, 1 << 20)).is_ok());
}

#[test]
fn ten_thousand_buckets_stay_within_the_memory_budget_and_a_few_dozen_files() {
    understudy::alone(|directory| {
        let options = Options::new().sync(SyncMode::Never);
        drop(Plugin::new(&options.open(directory).unwrap()));
        let batch = |bucket: u64| {
            (0..10).map(move |key| put(&format!("key-{key}"), noise(bucket * 10 + key, 100)))
        };
        let taken = understudy::memory_taken(|| {
            let mut plugin = Plugin::new(&options.open(directory).unwrap());
            for number in 0..10_000 {
                let bucket = plugin.open(&format!("tenant-{number}")).unwrap();
                plugin.apply(bucket, &batch(number).collect::<Vec<_>>(), &[]).unwrap();
                plugin.close(bucket);
            }
            drop(plugin);

            let store = options.open(directory).unwrap();
            store.flush().unwrap();
            assert_eq!(store.buckets().unwrap().len(), 10_000);
            let mut plugin = Plugin::new(&store);
            for number in 0..10_000 {
                let bucket = plugin.open(&format!("tenant-{number}")).unwrap();
                let entries = plugin.entries(bucket, &ALL).into_iter();
                assert!(entries.map(|entry| put(&entry.key, entry.value)).eq(batch(number)));
                plugin.close(bucket);
            }
        });
        let files = file_sizes(directory).len();
        eprintln!("10,000 buckets took {} MiB of memory and {files} files", taken >> 20);
        assert!(taken <= 64 << 20 && files <= 36);
    });
}
