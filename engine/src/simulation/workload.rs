//! The random mix of all that can happen to an open store.

use ferrokv_protocol::ErrorCode;
use ferrokv_protocol::batch;
use ferrokv_protocol::control::writer::{GroupSync, ManualJob, Target};

use super::generate::{self, BUCKETS, QUOTA, pick};
use super::model::batch_of;
use super::world::World;

impl World {
    /// Takes `count` random actions, or fewer if the machine stops.
    pub fn run(&mut self, count: usize) {
        for _ in 0..count {
            if self.disk.is_stopped() {
                return;
            }
            if self.process.is_some() || self.open() {
                let choice = self.random.u8(..100);
                self.act(choice);
            }
        }
    }

    /// The same in a store that stays open.
    pub fn run_open(&mut self, count: usize) {
        for _ in 0..count {
            let choice = self.random.u8(..99);
            self.act(choice);
        }
    }

    /// A short workload that is sure to take in a transaction, a flush, a compaction and a reopen.
    pub fn tour(&mut self) {
        let stops: [fn(&mut Self); 4] = [
            Self::transact,
            |world| world.finish(ManualJob::Flush),
            |world| world.finish(ManualJob::Compact),
            Self::close,
        ];
        for stop in stops {
            self.run(15);
            if self.process.is_some() && !self.disk.is_stopped() {
                stop(self);
            }
        }
        self.run(10);
    }

    fn finish(&mut self, job: ManualJob) {
        self.sync();
        self.engine().start_job(job).unwrap();
        while !self.disk.is_stopped() {
            let progress = self.engine().poll_job();
            if self.tolerate(progress).flatten().is_none() {
                return;
            }
            self.step_worker();
        }
    }

    fn act(&mut self, choice: u8) {
        match choice {
            0..28 => self.write(),
            28..50 => self.step_group(GroupSync::AsConfigured),
            50..52 => self.step_group(GroupSync::Forced),
            52..68 => (0..self.random.u8(1..12)).for_each(|_| self.step_worker()),
            68..76 => {
                let visible = self.history.visible().clone();
                self.check_read(None, &visible);
            }
            76..79 => self.start_client(),
            79..92 => self.step_client(),
            92..95 => self.machine.pass(self.random.u64(..1_000)),
            95..97 => (0..self.random.u8(1..4)).for_each(|_| self.engine().tick()),
            97..99 => {
                let job = pick(
                    &mut self.random,
                    &[ManualJob::Flush, ManualJob::Flush, ManualJob::Compact],
                );
                self.engine().start_job(job).unwrap();
            }
            _ => {
                self.close();
                // All but the layout and the size of a sector may change between opens.
                let old = &self.opening.settings;
                let (sector_size, new) = (
                    old.sector_size,
                    generate::settings(&mut self.random, old.partitions.len() > 1),
                );
                self.opening.settings = ferrokv_protocol::settings::Settings { sector_size, ..new };
            }
        }
    }

    pub fn write(&mut self) {
        let (bucket, now_ms) = (pick(&mut self.random, &BUCKETS), self.now_ms());
        let changes = generate::changes(&mut self.random, self.history.latest(), bucket, now_ms);
        let batch = batch_of(&changes);
        let steps = batch::packed(&batch).unwrap();
        let Some(result) =
            self.see_through(|engine| engine.apply(Target { view: None, bucket }, steps))
        else {
            return;
        };
        let before = self.history.latest();
        let expected = before.apply(bucket, &changes, now_ms).and_then(|(next, sum)| {
            let used = next.usage(QUOTA.0, now_ms);
            if used > QUOTA.1 && used > before.usage(QUOTA.0, now_ms) {
                Err(ErrorCode::StorageFull)
            } else {
                Ok((next, sum))
            }
        });
        match (result, expected) {
            (Ok(applied), Ok((next, sum))) => {
                assert_eq!(applied.sum, sum);
                if applied.version > self.history.latest_version() {
                    self.history.commit(applied.version, next.stamp(applied.version));
                } else {
                    assert_eq!(next, *self.history.latest(), "{changes:?} made no commit");
                }
            }
            (Err(error), Err(code)) if error.code() == code => {}
            (Err(error), _) => self.expect_fault(&error),
            (Ok(_), Err(code)) => panic!("{changes:?} should have failed with {code:?}"),
        }
    }
}
