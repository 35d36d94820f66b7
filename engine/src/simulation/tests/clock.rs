//! Wrong clocks.

use ferrokv_protocol::batch::{Batch, Expiry};
use ferrokv_protocol::control::writer::ManualJob;

use crate::simulation::disk::SimDisk;
use crate::simulation::driver::Driver;
use crate::simulation::machine::START_MS;
use crate::simulation::rig::Rig;

const HOUR: u64 = 3_600_000;
const YEAR: u64 = 8_766 * HOUR;

fn boot(rig: &mut Rig, wall_ms: u64) -> Driver {
    rig.opening.boot = rig.opening.boot.map(|boot| boot + 1);
    rig.machine.wall_ms.set(wall_ms);
    rig.machine.uptime_ms.set(0);
    rig.open()
}

fn store(engine: &mut Driver, key: &str, lifetime: u64) {
    engine.write("b", Batch::new().set_expiring(key, 1, Expiry::AfterMs(lifetime))).unwrap();
}

fn has(engine: &Driver, key: &str) -> bool {
    engine.entry(None, "b", key).unwrap().is_some()
}

fn compact_and_close(mut engine: Driver) -> u64 {
    engine.run_job(ManualJob::Compact).unwrap();
    let kept = engine.count_keys().unwrap();
    engine.close().unwrap();
    kept
}

#[test]
fn key_seen_as_expired_stays_so_when_the_clock_steps_back_even_across_a_reopen() {
    let rig = Rig::new();
    let mut engine = rig.open();
    store(&mut engine, "old", 1_000);
    engine.close().unwrap();
    drop(engine);
    let mut engine = rig.open();
    rig.machine.pass(1_000);
    assert!(!has(&engine, "old"));
    rig.machine.wall_ms.update(|time| time - 5_000);
    assert!(!has(&engine, "old"));
    engine.close().unwrap();
    drop(engine);

    let mut engine = rig.open();
    assert!(!has(&engine, "old"));
    store(&mut engine, "new", 1_000);
    rig.machine.pass(999);
    assert!(has(&engine, "new"));
    rig.machine.pass(1);
    assert!(!has(&engine, "new"));
}

#[test]
fn one_boot_with_a_wrong_clock_destroys_nothing() {
    for wrong_ms in [0, START_MS + 9 * HOUR, START_MS + 40 * YEAR] {
        let mut rig = Rig::new();
        let mut engine = boot(&mut rig, START_MS);
        store(&mut engine, "old", 8 * HOUR);
        compact_and_close(engine);

        let mut engine = boot(&mut rig, wrong_ms);
        store(&mut engine, "meanwhile", 1_000);
        rig.machine.pass(HOUR);
        assert!(!has(&engine, "meanwhile"));
        compact_and_close(engine);
        // A further process in the same boot is no second witness.
        compact_and_close(rig.open());

        let mut engine = boot(&mut rig, START_MS + 2 * HOUR);
        store(&mut engine, "new", HOUR);
        engine.run_job(ManualJob::Compact).unwrap();
        assert!(has(&engine, "old") && has(&engine, "new"), "{wrong_ms}");
        rig.machine.pass(HOUR);
        assert!(has(&engine, "old") && !has(&engine, "new"));
        rig.machine.pass(7 * HOUR);
        assert_eq!(compact_and_close(engine), 0);
    }
}

#[test]
fn clock_that_leaps_ahead_in_a_running_store_destroys_nothing() {
    let rig = Rig::new();
    let mut engine = rig.open();
    store(&mut engine, "old", HOUR);
    rig.machine.wall_ms.set(START_MS + 40 * YEAR);
    assert!(!has(&engine, "old"));
    engine.run_job(ManualJob::Compact).unwrap();
    rig.machine.wall_ms.set(START_MS);
    assert!(has(&engine, "old"));
}

#[test]
fn keys_that_expired_while_the_device_was_off_go_once_a_second_boot_agrees() {
    let mut rig = Rig::new();
    let mut engine = boot(&mut rig, START_MS);
    store(&mut engine, "old", YEAR);
    compact_and_close(engine);
    assert_eq!(compact_and_close(boot(&mut rig, START_MS + 2 * YEAR)), 1);
    assert_eq!(compact_and_close(boot(&mut rig, START_MS + 2 * YEAR + HOUR)), 0);
}

#[test]
fn repair_and_a_long_recovery_under_a_wrong_clock_destroy_nothing() {
    let mut rig = Rig::new().with(|settings| settings.memtable_size = Some(4 << 20));
    let mut engine = boot(&mut rig, START_MS);
    engine.fill(0..1, 0, 1);
    engine.run_job(ManualJob::Flush).unwrap();
    (0..2_000).for_each(|number| store(&mut engine, &format!("{number:0100}"), HOUR));
    rig.machine.wall_ms.set(START_MS + 40 * YEAR);

    let recovered = rig.killed().with(|settings| settings.memtable_size = Some(16 << 10));
    let repaired = recovered.on(SimDisk::default());
    recovered.killed().repair(&repaired.disk).unwrap();
    assert_eq!([recovered, repaired].map(|rig| compact_and_close(rig.open())), [2_001; 2]);
}

#[test]
fn repaired_store_frees_what_expires_whether_it_was_copied_or_stored_since() {
    let rig = Rig::new();
    let mut engine = rig.open();
    store(&mut engine, "in a table", HOUR);
    engine.run_job(ManualJob::Flush).unwrap();
    store(&mut engine, "in the log", HOUR);
    let repaired = rig.on(SimDisk::default());
    rig.killed().repair(&repaired.disk).unwrap();
    let mut engine = repaired.open();
    store(&mut engine, "since", HOUR);
    rig.machine.pass(HOUR);
    assert_eq!(compact_and_close(engine), 0);
}

#[test]
fn doubt_about_the_keys_that_a_repair_copied_does_not_extend_to_later_ones() {
    let mut rig = Rig::new();
    store(&mut boot(&mut rig, START_MS), "old", HOUR);
    rig.opening.boot = Some(99);
    rig.machine.wall_ms.set(START_MS + YEAR);
    let repaired = rig.on(SimDisk::default());
    rig.killed().repair(&repaired.disk).unwrap();
    let mut engine = repaired.open();
    store(&mut engine, "new", 1_000);
    rig.machine.pass(1_000);
    assert_eq!(compact_and_close(engine), 1);
}
