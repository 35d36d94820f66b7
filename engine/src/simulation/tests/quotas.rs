//! A quota is exact, and no write pays for counting it.

use ferrokv_protocol::batch::{self, Batch, Expiry};
use ferrokv_protocol::control::writer::{ManualJob, Target, WriteReply};
use ferrokv_protocol::range::KeyRange;
use ferrokv_protocol::{ErrorCode, Pattern, Result};

use super::{scale, steps_of};
use crate::simulation::driver::Driver;
use crate::simulation::rig::{Rig, key};

/// Of a key from [`key`] with an integer.
const SIZE: u64 = 19;
/// A step of a recount, and a little.
const MOST_STEPS: u64 = 4_500;

/// It leaves all background work to the test.
fn with_quota(buckets: &str, limit: u64) -> Rig {
    Rig::new().with(|settings| {
        settings.memtable_size = Some(4 << 20);
        settings.background = true;
        settings.sync_commits = false;
        settings.quotas = vec![(Pattern(buckets.into()), limit)];
    })
}

fn store(engine: &mut Driver, count: usize, expiry: impl Fn(usize) -> Expiry) {
    for thousand in (0..count).step_by(1_000) {
        let mut batch = Batch::new();
        for number in thousand..count.min(thousand + 1_000) {
            batch.set_expiring(&key(number), 1, expiry(number));
        }
        engine.write("b", &batch).unwrap();
    }
    engine.run_job(ManualJob::Flush).unwrap();
}

#[track_caller]
fn write_with_no_stall(engine: &mut Driver, batch: &Batch) -> Result<()> {
    let steps = batch::packed(batch).unwrap();
    let (work, written) = steps_of(|| {
        engine.run_write(|engine| {
            let reply = engine.apply(Target { view: None, bucket: "b" }, steps);
            assert!(!matches!(reply, WriteReply::Stalled));
            reply
        })
    });
    assert!(work <= MOST_STEPS, "{work} steps");
    written.map(drop)
}

fn used(engine: &mut Driver) -> u64 {
    engine.stats().unwrap().quotas[0].used
}

#[test]
fn full_quota_of_keys_that_keep_expiring_is_exact_and_stalls_no_write() {
    const KEYS: usize = 40_000;
    let rig = with_quota("b", KEYS as u64 * SIZE);
    let mut engine = rig.open();
    store(&mut engine, KEYS, |number| Expiry::AfterMs(number as u64 + 1));
    for turn in 0..3_000 {
        rig.machine.pass(10);
        let mut batch = Batch::new();
        for number in turn * 10..turn * 10 + 10 {
            batch.set_expiring(
                &key(KEYS + number),
                1,
                Expiry::AfterMs(KEYS as u64 + number as u64 % 10),
            );
        }
        write_with_no_stall(&mut engine, &batch).unwrap();
        let refusal =
            write_with_no_stall(&mut engine, Batch::new().set("one more", 1)).unwrap_err();
        assert_eq!(refusal.code(), ErrorCode::StorageFull);
        engine.work_inline();
    }
}

#[test]
fn first_write_after_a_close_a_kill_or_a_power_cut_counts_nothing() {
    let rig = with_quota("b", 20_010 * SIZE);
    let mut engine = rig.open();
    store(&mut engine, 20_000, |_| Expiry::Never);
    engine.write("b", Batch::new().set(&key(20_000), 1)).unwrap();
    let stopped = [rig.killed(), rig.cut(1)];
    engine.close().unwrap();
    for rig in stopped.iter().chain([&rig]) {
        let mut engine = rig.open();
        let (steps, written) = steps_of(|| engine.write("b", Batch::new().set(&key(20_000), 2)));
        assert!(written.is_ok() && steps == 0, "{steps} steps");
        write_with_no_stall(&mut engine, Batch::new().set(&key(20_001), 1)).unwrap();
        assert_eq!(used(&mut engine), 20_002 * SIZE);
    }
}

#[test]
fn quota_holds_though_a_power_cut_takes_back_deletes_that_the_manifest_knew_of() {
    for (seed, delete) in
        (0..20).zip([KeyRange::prefix("key-000000"), KeyRange::all()].iter().cycle())
    {
        let rig = with_quota("b", 3_000 * SIZE);
        let mut engine = rig.open();
        store(&mut engine, 3_000, |_| Expiry::Never);
        engine.write("other", Batch::new().set("begins a segment", 1)).unwrap();
        engine.write("b", Batch::new().delete_range(delete)).unwrap();
        engine.run_job(ManualJob::WriteManifest).unwrap();

        let mut engine = rig.cut(seed).open();
        let has_room = engine.value(0).is_none();
        assert_eq!(engine.write("b", Batch::new().set(&key(3_000), 1)).is_ok(), has_room);
    }
}

#[test]
fn writes_of_a_process_that_did_not_know_the_quota_count() {
    for closes in [true, false] {
        let rig = with_quota("b", 100 * SIZE);
        let mut engine = rig.open();
        store(&mut engine, 1, |_| Expiry::Never);
        engine.close().unwrap();
        let mut engine = rig.clone().with(|settings| settings.quotas.clear()).open();
        engine.fill(1..100, 0, 8);
        if closes {
            engine.close().unwrap();
        }
        let refusal = rig.killed().open().write("b", Batch::new().set("k", 1)).unwrap_err();
        assert_eq!(refusal.code(), ErrorCode::StorageFull);
    }
}

#[test]
fn dropping_a_large_bucket_is_quick_and_frees_its_quota() {
    let mut engine = with_quota("b", 20_000 * SIZE).open();
    store(&mut engine, 20_000, |_| Expiry::Never);
    let all_but_one = KeyRange::all().start(key(1));
    write_with_no_stall(&mut engine, Batch::new().delete_range(&all_but_one)).unwrap();
    store(&mut engine, 20_000, |_| Expiry::Never);

    // What such a batch frees counts even for its own writes.
    engine.write("b", Batch::new().delete_range(&all_but_one).set("k", vec![0; 300_000])).unwrap();
    assert_eq!(used(&mut engine), SIZE + 300_001);
}

#[test]
fn recount_is_right_whatever_is_written_between_its_steps() {
    const KEYS: usize = 12_000;
    for seed in 0..scale(6, 200) as u64 {
        let mut random = fastrand::Rng::with_seed(seed);
        let rig = with_quota("b", 1 << 30);
        let unlimited = rig.clone().with(|settings| settings.quotas.clear());
        store(&mut unlimited.open(), KEYS, |number| Expiry::AfterMs(1 + number as u64 % 500));
        let mut engine = rig.open();
        let mut growth = Batch::new();
        let steps = batch::packed(growth.set("new", 1)).unwrap();
        assert!(matches!(
            engine.apply(Target { view: None, bucket: "b" }, steps),
            WriteReply::Stalled
        ));
        // Until it is counted, only commits that add nothing get in.
        while engine.work_inline() {
            let mut batch = Batch::new();
            let lifetime = Expiry::AfterMs(random.u64(1..40));
            batch.delete_range(&KeyRange::prefix(&key(random.usize(..KEYS))[..9]));
            (0..300).for_each(|_| _ = batch.delete(&key(random.usize(..KEYS))));
            (0..100).for_each(|_| _ = batch.set_expiring(&key(random.usize(..KEYS)), 2, lifetime));
            engine.write("b", &batch).unwrap();
            rig.machine.pass(random.u64(..10));
        }
        let live = engine.contents().unwrap().0.len() as u64;
        assert_eq!(steps_of(|| used(&mut engine)), (0, live * SIZE), "seed {seed}");
    }
}

#[test]
fn pattern_has_a_cap_on_its_buckets_and_those_that_exist_take_writes() {
    let rig = with_quota("t-*", 1 << 10);
    let mut engine = rig.open();
    let make = |engine: &mut Driver, number: usize| {
        engine.write(&format!("t-{number:0200}"), Batch::new().set("", "")).map(drop)
    };
    (0..256).for_each(|number| make(&mut engine, number).unwrap());
    for _ in 0..2 {
        let refusal = make(&mut engine, 256).unwrap_err();
        assert!(
            refusal.code() == ErrorCode::StorageFull && refusal.message().contains("256 buckets")
        );
        engine.close().unwrap();
        engine = rig.open();
    }
    assert_eq!(used(&mut engine), 0);
    engine.write(&format!("t-{:0200}", 7), Batch::new().set("more", 1)).unwrap();

    engine.write(&format!("t-{:0200}", 8), Batch::new().delete("")).unwrap();
    make(&mut engine, 256).unwrap();
    make(&mut engine, 257).unwrap_err();
}

#[test]
fn new_bucket_past_the_cap_is_refused_though_others_keep_deleting() {
    let rig = with_quota("t-*", 64 << 10);
    let mut engine = rig.open();
    for bucket in 0..256 {
        let mut batch = Batch::new();
        (0..20).for_each(|number| _ = batch.set(&number.to_string(), ""));
        engine.write(&format!("t-{bucket}"), &batch).unwrap();
    }
    let mut batch = Batch::new();
    let steps = batch::packed(batch.set("k", "")).unwrap();
    let is_answered = (0..100).any(|_| {
        engine.write("t-0", Batch::new().delete("absent")).unwrap();
        let reply = engine.apply(Target { view: None, bucket: "t-new" }, steps);
        while engine.work_inline() {}
        !matches!(reply, WriteReply::Stalled)
    });
    assert!(is_answered);
}

#[test]
fn key_that_was_purged_does_not_count_again_when_the_clock_goes_back() {
    let rig = with_quota("b", SIZE);
    let mut engine = rig.open();
    store(&mut engine, 1, |_| Expiry::AfterMs(1_000));
    rig.machine.pass(1_000);
    engine.run_job(ManualJob::Compact).unwrap();
    rig.machine.wall_ms.update(|time| time - 100_000);
    engine.write("b", Batch::new().set(&key(1), 1)).unwrap();
}
