//! A disk that fills up, and a store that reaches its limit.

use ferrokv_protocol::ErrorCode;
use ferrokv_protocol::batch::Batch;
use ferrokv_protocol::control::writer::Target;
use ferrokv_protocol::range::{Bounds, KeyRange, Order};

use crate::simulation::driver::Driver;
use crate::simulation::rig::{Rig, key, value};

fn scattered(number: usize) -> usize {
    number * 7_919 % 100_003
}

/// Stores keys until there is no room, and returns how many.
fn fill_up(engine: &mut Driver, from: usize, length: usize, watch: impl Fn()) -> usize {
    let fails = |start: &usize| {
        watch();
        let stored = engine.try_fill((*start..start + 5).map(scattered), 0, length);
        stored.inspect_err(|error| assert_eq!(error.code(), ErrorCode::StorageFull)).is_err()
    };
    (from..).step_by(5).find(fails).unwrap()
}

/// Fills the store, deletes half of it in the way given, and fills it again.
fn recovers(rig: &Rig, length: usize, by_range: bool, room: usize) {
    let within = || assert!(rig.disk.used() <= room);
    let mut engine = rig.open();
    let count = fill_up(&mut engine, 0, length, within);
    assert!(count * length > room * 4 / 10, "only {count} values of {length} bytes fit in {room}");
    drop(engine);

    let mut engine = rig.open();
    assert!(
        (0..count)
            .map(scattered)
            .all(|number| engine.value(number) == Some(value(number, 0, length)))
    );
    if by_range {
        engine.write("b", Batch::new().delete_range(&KeyRange::all().end(key(50_000)))).unwrap();
    } else {
        (0..count).step_by(2).for_each(|number| {
            _ = engine.write("b", Batch::new().delete(&key(scattered(number)))).unwrap()
        });
    }
    let more = fill_up(&mut engine, count + 5, length, within) - count;
    assert!(
        more > count / 3,
        "{more} more after {count}, of {length} bytes in {room}, by range {by_range}: {:?}",
        engine.stats()
    );
}

#[test]
fn full_disk_refuses_writes_but_reads_deletes_and_compacts_its_way_back() {
    for (index, room) in (700_000..1_000_000).step_by(37_000).enumerate() {
        let rig = Rig::new();
        rig.disk.set_capacity(Some(room));
        recovers(&rig, [100, 1_500, 300][index % 3], index % 2 == 0, room);
    }
}

#[test]
fn disk_limit_is_never_passed_and_deletes_make_room_under_it() {
    for (length, by_range) in [(100, false), (100, true), (1_500, false), (1_500, true)] {
        let rig = Rig::new()
            .with(|settings| (settings.disk_limit, settings.memtable_size) = (Some(1 << 20), None));
        recovers(&rig, length, by_range, 1 << 20);
    }
}

#[test]
fn overwriting_for_ever_never_reaches_the_disk_limit() {
    let mut engine = Rig::new()
        .with(|settings| (settings.disk_limit, settings.memtable_size) = (Some(1 << 20), None))
        .open();
    (0..12).for_each(|round| engine.fill((0..3_500).map(scattered), round, 100));
}

#[test]
fn writes_resume_without_a_restart_whenever_others_fill_the_disk_and_free_it() {
    let rig = Rig::new();
    let (mut engine, mut count) = (rig.open(), 0);
    for round in 0..60 {
        engine.fill((count..count + 1 + 17 * round % 300).map(scattered), 0, 100);
        count += 1 + 17 * round % 300;
        rig.disk.set_capacity(Some(rig.disk.used()));
        count = fill_up(&mut engine, count, 100, || ());
        let deleted = engine.write("b", Batch::new().delete("absent"));
        assert!(deleted.is_ok(), "{deleted:?} in {:?}", engine.stats());
        rig.disk.set_capacity(None);
    }
    assert_eq!(rig.cut(1).open().contents().unwrap().0.len(), count);
}

#[test]
fn deleting_a_few_large_values_among_many_small_ones_makes_room() {
    let rig = Rig::new().with(|settings| settings.disk_limit = Some(4 << 20));
    let mut engine = rig.open();
    (0..5).for_each(|number| engine.fill(200_000 + number..200_001 + number, 0, 300_000));
    let count = fill_up(&mut engine, 0, 100, || ());
    (0..5).for_each(|number| {
        _ = engine.write("b", Batch::new().delete(&key(200_000 + number))).unwrap()
    });
    engine.fill((count..count + 5_000).map(scattered), 0, 100);
}

#[test]
fn plugin_that_holds_a_snapshot_and_deletes_absent_keys_cannot_fill_the_disk() {
    let rig = Rig::new().with(|settings| settings.disk_limit = Some(1 << 20));
    let mut engine = rig.open();
    let snapshot = engine.snapshot(Some(600_000));
    for number in 0..3_000 {
        engine.write("b", Batch::new().delete(&key(number).repeat(200))).unwrap();
        assert!(rig.disk.used() < 3 << 19);
    }
    assert_eq!(engine.entry(Some(snapshot), "b", "a").unwrap_err().code(), ErrorCode::Closed);
}

#[test]
fn cursor_that_deletes_each_key_of_a_full_store_gets_to_the_end() {
    const ROOM: usize = 1 << 20;
    let ways = [(Order::Ascending, 20), (Order::Descending, 100), (Order::Ascending, 1_500)];
    for ((order, length), has_limit) in ways.into_iter().flat_map(|way| [(way, false), (way, true)])
    {
        let rig =
            Rig::new().with(|settings| settings.disk_limit = has_limit.then_some(ROOM as u64));
        rig.disk.set_capacity((!has_limit).then_some(ROOM));
        let mut engine = rig.open();
        let mut left = fill_up(&mut engine, 0, length, || ());
        let bucket = Target { view: None, bucket: "b" };
        let cursor = engine.scan(bucket, &Bounds::default(), order, Some(600_000)).unwrap();
        while left > 0 {
            let page = engine.page(cursor, 64).unwrap();
            assert!(!page.is_empty());
            for entry in page {
                engine.write("b", Batch::new().delete(&entry.key)).unwrap();
                left -= 1;
            }
            assert!(rig.disk.used() <= ROOM);
        }
        assert_eq!(engine.page(cursor, 1), Ok(Vec::new()));
    }
}

#[test]
fn cursor_cannot_hold_a_store_past_its_limit_with_keys_that_it_has_yet_to_read() {
    let rig = Rig::new().with(|settings| settings.disk_limit = Some(1 << 20));
    let mut engine = rig.open();
    let bucket = Target { view: None, bucket: "b" };
    let cursor = engine.scan(bucket, &Bounds::default(), Order::Ascending, Some(600_000)).unwrap();
    for number in 0..3_000 {
        engine.write("b", Batch::new().delete(&key(number).repeat(200))).unwrap();
        assert!(rig.disk.used() < 3 << 19);
    }
    assert_eq!(engine.page(cursor, 1).unwrap_err().code(), ErrorCode::Closed);
}
