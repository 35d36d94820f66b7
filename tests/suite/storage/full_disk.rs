//! A real file system that fills up, under the default settings.

use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::path::Path;

use ferrokv::{Batch, Bucket, ErrorCode, KeyRange, Store};
use ferrokv_tests::understudy::on_small_disk;

use super::{assert_holds, key, put};

const DISK: usize = 32 << 20;
/// The keys in one commit.
const STEP: usize = 100;
const SMALL: usize = 400;
/// Values of this length go to value files.
const LARGE: usize = 4_000;

fn open(disk: &Path) -> (Store, Bucket) {
    let store = Store::open(disk.join("store")).unwrap();
    let bucket = store.bucket("data").unwrap();
    (store, bucket)
}

/// Stores keys from the number `from` on until there is no room, and returns the first refused.
fn fill_up(bucket: &Bucket, from: usize, length: usize) -> usize {
    let is_refused = |&start: &usize| {
        let stored = put(bucket, start..start + STEP, length);
        stored.inspect_err(|error| assert_eq!(error.code(), ErrorCode::StorageFull)).is_err()
    };
    (from..from + DISK / length).step_by(STEP).find(is_refused).expect("the disk never filled")
}

/// Takes every free byte, as another program might.
fn crowd(file: &Path) {
    let error = io::copy(&mut io::repeat(1), &mut File::create(file).unwrap()).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::StorageFull);
}

/// Fills the disk, has `delete` remove the keys below "8", which are half, and fills it again.
fn recovers(length: usize, delete: impl Fn(&Bucket, usize)) {
    on_small_disk(DISK, |disk| {
        let (store, bucket) = open(disk);
        let count = fill_up(&bucket, 0, length);
        assert!(count * length > DISK / 3, "only {count} values fit");
        assert_holds(&bucket, 0..count, length);
        store.close().unwrap();

        let (store, bucket) = open(disk);
        assert_holds(&bucket, 0..count, length);
        delete(&bucket, count);
        let end = fill_up(&bucket, count, length);
        let stats = store.stats().unwrap();
        assert!(end - count > count / 3, "{count} values fitted, then up to {end}: {stats:?}");
        drop((store, bucket));

        let (store, bucket) = open(disk);
        let kept = (0..end).filter(|&number| number >= count || key(number).as_str() >= "8");
        assert_holds(&bucket, kept, length);
        store.drop_bucket("data").unwrap();
        store.compact(drop).unwrap();
        let stats = store.stats().unwrap();
        assert!(stats.disk_bytes < 1 << 20 && stats.background_error.is_none(), "{stats:?}");
        assert_eq!(store.verify(drop).unwrap().damage, [""; 0]);
    });
}

fn by_key(bucket: &Bucket, count: usize) {
    for start in (0..count).step_by(STEP) {
        let mut batch = Batch::new();
        for key in (start..start + STEP).map(key).filter(|key| key.as_str() < "8") {
            batch.delete(&key);
        }
        bucket.apply(&batch).unwrap();
    }
}

fn by_range(bucket: &Bucket, _: usize) {
    bucket.delete_range(&KeyRange::all().end("8")).unwrap();
}

#[test]
fn full_store_opens_reads_and_gets_room_back_by_deleting_keys() {
    recovers(SMALL, by_key);
}

#[test]
fn full_store_opens_reads_and_gets_room_back_by_deleting_a_range() {
    recovers(SMALL, by_range);
}

#[test]
fn store_full_of_large_values_gets_room_back_by_deleting_keys() {
    recovers(LARGE, by_key);
}

#[test]
fn store_full_of_large_values_gets_room_back_by_deleting_a_range() {
    recovers(LARGE, by_range);
}

#[test]
fn writes_resume_without_a_restart_when_another_file_is_removed() {
    on_small_disk(DISK, |disk| {
        let (store, bucket) = open(disk);
        let mut count = 0;
        for _ in 0..4 {
            put(&bucket, count..count + 5_000, SMALL).unwrap();
            crowd(&disk.join("other"));
            count = fill_up(&bucket, count + 5_000, SMALL);
            assert_holds(&bucket, 0..count, SMALL);
            bucket.delete("absent").unwrap();
            fs::remove_file(disk.join("other")).unwrap();
        }
        put(&bucket, count..count + STEP, SMALL).unwrap();
        store.close().unwrap();
        assert_holds(&open(disk).1, 0..count + STEP, SMALL);
    });
}

#[test]
fn store_opens_reads_and_deletes_on_a_disk_that_filled_while_it_was_closed() {
    on_small_disk(DISK, |disk| {
        put(&open(disk).1, 0..20_000, SMALL).unwrap();
        crowd(&disk.join("other"));
        let (store, bucket) = open(disk);
        assert_holds(&bucket, 0..20_000, SMALL);
        store.drop_bucket("data").unwrap();
        put(&bucket, 0..2_000, SMALL).unwrap();
        assert_holds(&bucket, 0..2_000, SMALL);
    });
}
