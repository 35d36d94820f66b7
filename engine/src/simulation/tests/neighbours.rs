//! A neighbour that takes each byte or inode the moment that the store frees it.

use ferrokv_protocol::ErrorCode;
use ferrokv_protocol::batch::Batch;
use ferrokv_protocol::control::writer::{GroupSync, ManualJob};
use ferrokv_protocol::range::KeyRange;

use super::power_cuts::{cut_and_check, for_seeds};
use crate::simulation::disk::{Fault, SimDisk};
use crate::simulation::generate::{pick, wrapping_key};
use crate::simulation::rig::{Rig, key};
use crate::simulation::world::World;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Takes {
    Bytes,
    Inodes,
    Both,
    Nothing,
}

const GREEDS: [Takes; 3] = [Takes::Bytes, Takes::Inodes, Takes::Both];

fn crowd(disk: &SimDisk, takes: Takes) {
    for path in [".", "@log"] {
        disk.with_device(path, |device| {
            device.capacity = matches!(takes, Takes::Bytes | Takes::Both).then_some(0);
            device.lacks_inodes = matches!(takes, Takes::Inodes | Takes::Both);
        });
    }
}

#[test]
pub fn reads_and_deletes_work_in_process_after_process_however_each_ends() {
    for seed in 0..24 {
        let (takes, is_odd) = (GREEDS[seed % 3], |bit: usize| (seed / 3) >> bit & 1 == 1);
        let mut rig =
            Rig::new().with(|settings| settings.sync_commits = is_odd(0)).with_log_dir(is_odd(1));
        rig.opening.key = is_odd(2).then(|| wrapping_key(1));
        let mut engine = rig.open();
        engine.fill(0..500, 0, 100);
        engine.run_group(GroupSync::Forced).unwrap();
        rig = rig.cut(seed as u64);
        crowd(&rig.disk, takes);
        for round in 0..30 {
            let mut engine = rig.open();
            assert_eq!(engine.contents().unwrap().0.len(), 500 - 2 * round, "{seed} {takes:?}");
            for number in [2 * round, 2 * round + 1] {
                engine.write("b", Batch::new().delete(&key(number))).unwrap();
            }
            engine.run_group(GroupSync::Forced).unwrap();
            match round % 3 {
                0 => rig = rig.killed(),
                1 => rig = rig.cut(round as u64),
                _ => engine.close().unwrap(),
            }
        }
        rig.open().write("b", Batch::new().delete_range(&KeyRange::all())).unwrap();
        assert!(rig.cut(1).open().contents().unwrap().0.is_empty());

        crowd(&rig.disk, Takes::Nothing);
        let mut engine = rig.open();
        engine.fill(0..500, 1, 100);
        engine.run_job(ManualJob::Compact).unwrap();
        assert_eq!((rig.paths("SPARE-0").len(), rig.paths("SPARE-1").len()), (1, 1));
    }
}

#[test]
fn store_takes_no_key_without_its_reserve_and_goes_on_deleting_in_one_process() {
    for sync_commits in [false, true] {
        let rig = Rig::new().with(|settings| settings.sync_commits = sync_commits);
        let mut engine = rig.open();
        (0..100).for_each(|number| engine.fill(number..number + 1, 0, 100));
        crowd(&rig.disk, Takes::Both);
        let stored =
            (100..).find(|&number| engine.try_fill(number..number + 1, 0, 100).is_err()).unwrap();
        assert_eq!(engine.try_fill(0..1, 1, 100).unwrap_err().code(), ErrorCode::StorageFull);
        (0..60)
            .for_each(|number| _ = engine.write("b", Batch::new().delete(&key(number))).unwrap());
        engine.close().unwrap();
        assert_eq!(rig.cut(1).open().contents().unwrap().0.len(), stored - 60);
    }
}

/// Each process here makes the last one's segment void, and takes the one before that for its own.
#[test]
pub fn stop_at_any_call_while_spares_change_hands_loses_no_delete() {
    let rig = Rig::new().sample();
    crowd(&rig.disk, Takes::Both);
    let delete = |rig: &Rig, number| rig.try_open()?.write("b", Batch::new().delete(&key(number)));
    (10..13).for_each(|number| _ = delete(&rig, number).unwrap());
    let is_stopped_at = |rig: &Rig, call, number| {
        rig.disk.inject(call, Fault::Stop);
        delete(rig, number).is_err()
    };
    for first in (0..).take_while(|&call| is_stopped_at(&rig.killed(), call, 13)) {
        let killed = rig.killed();
        is_stopped_at(&killed, first, 13);
        for second in 0.. {
            let rig = killed.killed();
            let is_stopped = is_stopped_at(&rig, second, 14);
            let engine = rig.cut(first * 1_000 + second).open();
            assert!((10..13).all(|number| engine.value(number).is_none()), "{first} {second}");
            if !is_stopped {
                assert!(engine.value(14).is_none());
                break;
            }
        }
    }
}

#[test]
fn retired_segment_takes_the_place_of_a_spare_and_keeps_none_of_its_data() {
    let rig = Rig::new();
    let mut engine = rig.open();
    engine.fill(0..200, 0, 100);
    rig.disk.erase("log/SPARE-0");
    engine.run_job(ManualJob::Flush).unwrap();
    let files = rig.disk.files();
    assert_eq!(files["log/SPARE-0"], files["log/SPARE-1"]);
}

fn one_crowded_life(seed: u64) -> u64 {
    let mut world = World::new(seed);
    for _ in 0..8 {
        crowd(
            &world.disk,
            pick(
                &mut world.random,
                &[Takes::Nothing, Takes::Nothing, Takes::Bytes, Takes::Inodes, Takes::Both],
            ),
        );
        world.faulty = true;
        if world.random.bool() {
            world.disk.inject(world.random.u64(..300), Fault::Stop);
        }
        let actions = world.random.usize(..150);
        world.run(actions);
        let power_cut = world.random.bool();
        world = world.after_crash(power_cut);
    }
    crowd(&world.disk, Takes::Nothing);
    cut_and_check(&mut world)
}

#[test]
fn random_lives_beside_a_neighbour_lose_nothing() {
    for_seeds("FERROKV_NEIGHBOUR_SEEDS", 0..200, one_crowded_life);
}
