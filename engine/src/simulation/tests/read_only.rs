//! A disk that turns read-only, and a store that is opened for reading only.

use ferrokv_protocol::ErrorCode;
use ferrokv_protocol::batch::{self, Batch};
use ferrokv_protocol::control::writer::{GroupSync, ManualJob, Target};

use super::power_cuts::{cut_and_check, for_seeds};
use crate::simulation::disk::SimDisk;
use crate::simulation::generate::wrapping_key;
use crate::simulation::rig::{Rig, key};
use crate::simulation::world::World;

fn set_read_only(disk: &SimDisk, is_read_only: bool) {
    for path in [".", "@log"] {
        disk.with_device(path, |device| device.is_read_only = is_read_only);
    }
}

fn one_life_on_a_failing_card(seed: u64) -> u64 {
    let mut world = World::new(seed);
    world.tour();
    for _ in 0..4 {
        set_read_only(&world.disk, true);
        world.faulty = true;
        world.run(30);

        let power_cut = world.random.bool();
        let mut reader = world.after_crash(power_cut);
        reader.opening.settings.read_only = true;
        let before = reader.disk.files();
        assert!(reader.open());
        let rig = reader.rig();
        assert!(rig.at_checkpoint(reader.engine(), None).unwrap().damage.is_empty());
        rig.at_checkpoint(reader.engine(), Some(&SimDisk::default())).unwrap();
        reader.engine().idle();
        reader.engine().close().unwrap();
        assert_eq!(reader.disk.files(), before);

        set_read_only(&world.disk, false);
        world.run(60);
        cut_and_check(&mut world);
    }
    4
}

#[test]
fn disk_that_turns_read_only_loses_nothing_and_can_be_read_and_backed_up() {
    for_seeds("FERROKV_READ_ONLY_SEEDS", 0..60, one_life_on_a_failing_card);
}

#[test]
fn read_only_open_replays_a_long_log_in_memory_and_refuses_every_change() {
    let mut rig = Rig::new().with(|settings| settings.memtable_size = Some(2 << 20));
    rig.opening.key = Some(wrapping_key(1));
    rig.open().fill(0..5_000, 0, 100);
    let rig = rig
        .killed()
        .with(|settings| (settings.memtable_size, settings.read_only) = (Some(32 << 10), true));
    rig.disk.erase("LOCK");
    let (before, mut engine) = (rig.disk.files(), rig.open());
    assert_eq!(engine.contents().unwrap().0.len(), 5_000);
    let refusals = [
        engine.write("b", Batch::new().delete(&key(1))).map(drop),
        engine.run_job(ManualJob::Compact),
        engine.rekey(&wrapping_key(2)),
    ];
    assert!(
        refusals
            .iter()
            .all(|it| it.as_ref().is_err_and(|error| error.code() == ErrorCode::AccessDenied))
    );
    engine.close().unwrap();
    assert_eq!(rig.disk.files(), before);
}

#[test]
fn read_only_open_creates_no_store() {
    let rig = Rig::new().with(|settings| settings.read_only = true);
    assert!(rig.try_open().err().unwrap().message().contains("there is no store"));
    assert!(rig.disk.files().is_empty());
}

#[test]
fn what_a_read_only_open_shows_after_a_kill_survives_a_power_cut() {
    let rig = Rig::new();
    let mut engine = rig.open();
    engine.fill(0..2, 0, 20);
    engine.apply(
        Target { view: None, bucket: "b" },
        batch::packed(Batch::new().delete(&key(0))).unwrap(),
    );
    engine.start_group(GroupSync::AsConfigured).unwrap();
    let rig = rig.killed().with(|settings| settings.read_only = true);
    let shown = rig.open().contents().unwrap();
    assert_eq!(shown.0.len(), 1);
    (0..20).for_each(|seed| assert_eq!(rig.cut(seed).open().contents().unwrap(), shown));
}
