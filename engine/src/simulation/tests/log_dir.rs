//! A log on another device.

use ferrokv_protocol::ErrorCode;
use ferrokv_protocol::batch::Batch;

use crate::env::Platform;
use crate::simulation::disk::{Fault, SimDisk};
use crate::simulation::rig::{Rig, key};

/// A killed store whose latest commits are only in its log.
fn sample() -> Rig {
    let rig = Rig::new().with_log_dir(true).sample();
    rig.open().fill(100..110, 0, 20);
    rig.killed()
}

#[track_caller]
fn assert_refuses(rig: &Rig, cause: &str) {
    let before = rig.disk.files();
    let error = rig.try_open().err().unwrap();
    assert!(
        error.code() == ErrorCode::InvalidArgument && error.message().contains(cause),
        "{error}"
    );
    assert_eq!(rig.disk.files(), before);
}

/// Moves the files of one folder into another, as `mv` would.
fn move_files(from: (&SimDisk, &str), to: (&SimDisk, &str)) {
    for (path, bytes) in from.0.files() {
        if let Some(name) = path.strip_prefix(&format!("{}/", from.1)) {
            to.0.overwrite(&format!("{}/{name}", to.1), &bytes);
        }
    }
    from.0.erase(from.1);
}

#[test]
fn store_refuses_no_log_folder_an_empty_one_and_another_stores() {
    assert_refuses(&sample().with_log_dir(false), "keeps its log in another folder, last \"fast\"");

    let unmounted = sample();
    unmounted.disk.erase("@log");
    assert_refuses(&unmounted, "is its device mounted?");

    let other = Rig::new().with_log_dir(true);
    // Otherwise chance would give it the same identity.
    other.machine.random();
    let other = other.sample();
    move_files((&other.disk, "@log"), (&unmounted.disk, "@log"));
    assert_refuses(&unmounted, "holds the log of another store");
    unmounted.disk.erase("@log/STORE");
    assert_refuses(&unmounted, "holds the log of another store");

    let new = Rig::new().with_log_dir(true);
    move_files((&sample().disk, "@log"), (&new.disk, "@log"));
    assert_refuses(&new, "holds the log of another store");
    assert_refuses(&Rig::new().sample().with_log_dir(true), "move that folder there");
}

#[test]
pub fn log_moves_there_and_back_whenever_the_first_open_is_cut_short() {
    let rig = Rig::new().sample();
    rig.open().fill(100..110, 0, 20);
    let (moved, expected) =
        (rig.killed().with_log_dir(true), rig.killed().open().contents().unwrap());
    moved.log_dir();
    move_files((&moved.disk, "log"), (&moved.disk, "@log"));
    for call in 0.. {
        let rig = moved.killed();
        rig.disk.inject(call, Fault::Stop);
        drop(rig.try_open());
        for seed in 0..4 {
            assert_eq!(rig.cut(seed).open().contents().unwrap(), expected);
            let survivor = rig.killed();
            survivor.open().write("c", Batch::new().delete("absent")).unwrap();
            assert_refuses(&survivor.cut(seed).with_log_dir(false), "another folder");
        }
        if rig.disk.is_armed() {
            break;
        }
    }
    moved.open().write("b", Batch::new().delete(&key(100))).unwrap();
    let back = moved.killed().with_log_dir(false);
    back.disk.erase("log");
    back.disk.folder().ensure_directory("log").unwrap();
    move_files((&back.disk, "@log"), (&back.disk, "log"));
    assert_eq!(back.open().contents().unwrap().0.len(), expected.0.len() - 1);
}

#[test]
fn log_device_far_smaller_than_a_memtable_refuses_no_write() {
    let rig = Rig::new().with_log_dir(true).with(|settings| settings.memtable_size = Some(4 << 20));
    rig.disk.with_device("@log", |device| device.capacity = Some(1_300_000));
    let mut engine = rig.open();
    engine.fill(0..20_000, 0, 100);
    (0..20_000)
        .step_by(2)
        .for_each(|number| _ = engine.write("b", Batch::new().delete(&key(number))).unwrap());
    assert_eq!(rig.cut(1).open().contents().unwrap().0.len(), 10_000);
}

#[test]
fn either_device_that_is_full_is_named_and_deletes_go_on() {
    for (device, name) in [(".", "data/RESERVE"), ("@log", "fast/RESERVE")] {
        let rig = sample();
        let mut engine = rig.open();
        rig.disk.with_device(device, |device| device.capacity = Some(0));
        let error = (0..100).find_map(|round| engine.try_fill(200..300, round, 500).err()).unwrap();
        assert!(
            error.code() == ErrorCode::StorageFull && error.message().contains(name),
            "{error}"
        );
        engine.write("b", Batch::new().delete(&key(1))).unwrap();
        rig.disk.with_device(device, |device| device.capacity = None);
        engine.fill(200..300, 0, 500);
        assert_eq!(rig.cut(1).open().contents().unwrap(), engine.contents().unwrap());
    }
}

#[test]
fn repair_reads_the_log_folder_and_without_it_says_what_is_lost() {
    let (whole, bereft) = (sample(), sample());
    let count = whole.killed().open().contents().unwrap().0.len() as u64;
    let report = whole.repair(&SimDisk::default()).unwrap();
    assert_eq!((report.keys, report.losses.len()), (count, 0));

    bereft.disk.erase("@log");
    let report = bereft.repair(&SimDisk::default()).unwrap();
    assert!(
        report.keys == count - 10 && report.losses[0].contains("lost from the log"),
        "{report:?}"
    );

    let forgotten = sample().with_log_dir(false).repair(&SimDisk::default()).unwrap_err();
    assert!(forgotten.message().contains("name that folder in the setting log-dir"), "{forgotten}");
}

#[test]
pub fn creation_that_is_killed_at_any_call_leaves_marks_that_the_next_open_makes_durable() {
    for call in 0.. {
        let rig = Rig::new().with_log_dir(true);
        rig.disk.inject(call, Fault::Stop);
        drop(rig.try_open());
        let survivor = rig.killed();
        drop(survivor.open());
        (0..8).for_each(|seed| assert!(survivor.cut(seed).open().contents().unwrap().0.is_empty()));
        if rig.disk.is_armed() {
            break;
        }
    }
}
