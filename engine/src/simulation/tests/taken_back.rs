//! Gaps and the bounds of quotas hold when the clock goes back, or a commit is taken back.

use ferrokv_protocol::batch::{self, Batch, Expiry};
use ferrokv_protocol::control::writer::{FinishGroup, GroupSync, ManualJob, Target};
use ferrokv_protocol::range::{KeyRange, Order};
use ferrokv_protocol::{ErrorCode, Pattern};

use crate::simulation::driver::Driver;
use crate::simulation::rig::{Rig, key};

/// It leaves all background work to the test.
fn with_quota() -> Rig {
    Rig::new().with(|settings| {
        settings.memtable_size = Some(4 << 20);
        settings.background = true;
        settings.quotas = vec![(Pattern("b".into()), 1_000)];
    })
}

fn submit(engine: &mut Driver, batch: &Batch) {
    engine.apply(Target { view: None, bucket: "b" }, batch::packed(batch).unwrap());
}

#[test]
fn delete_of_a_key_that_the_clock_brought_back_is_a_conflict() {
    let rig = Rig::new();
    let mut engine = rig.open();
    let mut batch = Batch::new();
    (0..100).for_each(|number| _ = batch.set_expiring(&key(number), 1, Expiry::AfterMs(1_000)));
    engine.write("b", &batch).unwrap();
    let count = |engine: &mut Driver, view| {
        let target = Target { view, bucket: "b" };
        engine.entries(target, &KeyRange::all(), Order::Ascending, 1_000).unwrap().len()
    };
    rig.machine.pass(1_000);
    assert_eq!(count(&mut engine, None), 0);
    rig.machine.wall_ms.update(|time| time - 100_000);

    let transaction = engine.begin(None);
    assert_eq!(count(&mut engine, Some(transaction)), 100);
    let target = Target { view: Some(transaction), bucket: "other" };
    engine.apply(target, batch::packed(Batch::new().set("count", 100)).unwrap());
    engine.write("b", Batch::new().delete(&key(50))).unwrap();
    let refusal = engine.run_write(|engine| engine.commit(transaction)).unwrap_err();
    assert_eq!(refusal.code(), ErrorCode::Conflict);
}

#[test]
fn commit_that_takes_the_number_of_one_that_found_the_disk_full_counts_after_a_kill() {
    let rig = with_quota();
    let mut engine = rig.open();
    engine.write("b", Batch::new().set("a", 1)).unwrap();
    submit(&mut engine, Batch::new().set("b", 1));
    engine.run_job(ManualJob::WriteManifest).unwrap();
    rig.disk.set_capacity(Some(0));
    engine.apply(
        Target { view: None, bucket: "other" },
        batch::packed(Batch::new().set("large", vec![1; 8 << 20])).unwrap(),
    );
    let failure = engine.run_group(GroupSync::AsConfigured).unwrap_err();
    assert_eq!(failure.code(), ErrorCode::StorageFull);
    rig.disk.set_capacity(None);
    engine.write("b", Batch::new().set("d", vec![0; 900])).unwrap();

    let refusal = rig.killed().open().write("b", Batch::new().set("e", vec![0; 900])).unwrap_err();
    assert_eq!(refusal.code(), ErrorCode::StorageFull);
}

#[test]
fn key_counts_again_if_the_commit_that_shortened_its_life_is_taken_back() {
    let rig = with_quota();
    let mut engine = rig.open();
    engine.write("b", Batch::new().set("a", vec![0; 900])).unwrap();
    submit(&mut engine, Batch::new().set_expiring("a", vec![0; 900], Expiry::AfterMs(1)));
    engine.start_group(GroupSync::AsConfigured).unwrap();
    rig.machine.pass(1);
    submit(&mut engine, Batch::new().set("b", 1));
    let failure = Some(ErrorCode::Io.because("the sync failed"));
    engine.writer.ask(FinishGroup { failure }).unwrap();

    let refusal = engine.write("b", Batch::new().set("c", vec![0; 900])).unwrap_err();
    assert_eq!(refusal.code(), ErrorCode::StorageFull);
}
