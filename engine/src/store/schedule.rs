//! Decides when to seal, flush, merge and publish, and hands that out step by step.

use std::collections::BTreeMap;

use ferrokv_protocol::{Error, ErrorCode, Result};

use super::Engine;
use super::chores::Stage;
use super::data::Sealed;
use super::jobs::Job;
use super::rescue::Rescue;
use crate::compaction::{
    Failure, Lane, Mood, Obsolete, Order, Planner, Report, Worker, displaced_weight, erased_weight,
};
use crate::ids::{PartitionId, Seq};
use crate::memtable::Memtable;

/// After this many ticks without a commit the store is idle.
const IDLE_TICKS: u32 = 2;
/// With more look-ups than this in a tick, it is not.
const QUIET_LOOKUPS: u64 = 1_000;
/// A lane that keeps failing rests twice as many ticks each time, up to 2 to the power of this.
const LONGEST_REST: u32 = 6;
/// How many segments the log may have beyond those that a full memtable takes.
const SPARE_SEGMENTS: u64 = 16;
/// After merges have failed this often in a row, a file that cannot be read counts as damaged.
const READ_ATTEMPTS: u32 = 3;

#[derive(Default)]
pub struct Schedule {
    lanes: [LaneState; 3],
    pub planners: BTreeMap<PartitionId, Planner>,
    /// Counts the changes to the manifest, and how many of them are on the disk.
    pub edits: u64,
    pub published: u64,
    /// Files that go once the next manifest is durable.
    pub obsolete: Vec<Obsolete>,
    pub wants_flush: bool,
    /// Whether anything has happened that may call for a merge.
    stirred: bool,
    quiet_ticks: u32,
    /// The count of look-ups at the last tick.
    lookups: u64,
    pub chore: Option<Stage>,
    pub rescue: Option<Rescue>,
    /// The worker of an engine that has no other.
    inline: Option<Worker>,
}

#[derive(Default)]
struct LaneState {
    job: Option<Job>,
    /// Why the last job failed, until one succeeds.
    failure: Option<Error>,
    failures: u32,
    resting_ticks: u32,
    /// Whether the last attempt was made for a caller who is waiting.
    demanded: bool,
}

impl LaneState {
    fn is_free(&self) -> bool {
        self.job.is_none() && self.resting_ticks == 0
    }
}

impl Schedule {
    pub fn note_commit(&mut self) {
        self.quiet_ticks = 0;
    }

    pub fn note_pin_released(&mut self) {
        self.edits += u64::from(!self.obsolete.is_empty());
    }

    pub fn look_again(&mut self) {
        self.stirred = true;
    }

    pub fn is_failing(&self, lane: Lane) -> bool {
        self.lanes[lane as usize].failure.is_some()
    }

    pub fn is_running(&self, lane: Lane) -> bool {
        self.lanes[lane as usize].job.is_some()
    }

    pub fn failure(&self) -> Option<&Error> {
        self.lanes.iter().find_map(|lane| lane.failure.as_ref())
    }

    /// The damage that merges are working round, if there is any.
    pub fn damage(&self) -> Option<&Error> {
        self.planners.values().find_map(Planner::damage)
    }

    pub fn obsolete_size(&self) -> u64 {
        let in_flight =
            self.lanes.iter().filter_map(|lane| lane.job.as_ref()).flat_map(Job::obsolete);
        self.obsolete.iter().chain(in_flight).map(|file| file.size).sum()
    }

    pub fn set_job(&mut self, lane: Lane, job: Option<Job>) {
        self.lanes[lane as usize].job = job;
    }

    /// Forgets the jobs of a worker that has gone. The next open removes what they wrote.
    pub fn abandon_jobs(&mut self) {
        for job in std::mem::take(&mut self.lanes).iter().filter_map(|lane| lane.job.as_ref()) {
            self.obsolete.extend_from_slice(job.obsolete());
        }
        self.stirred = true;
    }
}

impl Engine {
    pub(super) fn mood(&self) -> Mood {
        match self.schedule.quiet_ticks {
            _ if self.room.pressed => Mood::Pressed,
            IDLE_TICKS.. => Mood::Idle,
            _ => Mood::Busy,
        }
    }

    /// Notes that about a second has passed with nothing for the worker to do.
    pub fn tick(&mut self) {
        let lookups = self.data.lookups.get();
        // Tidying would compete with readers for the processor and the disk.
        let was_read =
            std::mem::replace(&mut self.schedule.lookups, lookups) + QUIET_LOOKUPS < lookups;
        self.schedule.quiet_ticks =
            if was_read { 1 } else { self.schedule.quiet_ticks.saturating_add(1) };
        self.schedule.stirred = true;
        for lane in &mut self.schedule.lanes {
            lane.resting_ticks = lane.resting_ticks.saturating_sub(1);
        }
        if self.mood() == Mood::Idle {
            self.trim_reserve();
        }
        if !self.settings.read_only && !self.is_rescuing() {
            // With nobody to tell, the next write finds the same.
            drop(self.inspect_files());
        }
    }

    /// For a caller who waits on `lane`: if that has failed, it gets one fresh attempt, and the
    /// caller gets the error only if that fails too.
    pub(super) fn demand(&mut self, lane: Lane) -> Result<()> {
        let state = &mut self.schedule.lanes[lane as usize];
        let Some(failure) =
            state.failure.as_ref().filter(|_| state.job.is_none() && state.resting_ticks > 0)
        else {
            return Ok(());
        };
        state.demanded = !state.demanded;
        if !state.demanded {
            return Err(failure.clone());
        }
        state.resting_ticks = 0;
        self.schedule.stirred = true;
        Ok(())
    }

    /// Seals the memtable if it is time. Every commit in it must be in the log.
    pub(super) fn seal_if_due(&mut self) {
        if self.settings.read_only {
            return;
        }
        let most_segments = SPARE_SEGMENTS + self.budget.memtable / self.settings.log_segment_size;
        let is_due = self.schedule.wants_flush
            || self.data.active.size() >= self.budget.memtable
            || (self.room.pressed && self.log.size() > self.slack() / 2)
            || self.log.size()
                >= 2 * self.budget.memtable.max(self.settings.sector_size.unwrap_or(0))
            || self.log.segments().len() as u64 > most_segments;
        if is_due && self.data.sealed.is_none() {
            self.schedule.wants_flush = false;
            if self.data.active.last() > Seq::ZERO || !self.log.segments().is_empty() {
                self.log.finish_segment();
                self.seal(self.data.manifest.next_number);
            }
        }
    }

    pub(super) fn seal(&mut self, next_segment: u64) {
        let memtable =
            std::mem::replace(&mut self.data.active, Memtable::sized(self.budget.memtable));
        self.data.sealed = Some(Sealed { memtable, next_segment });
    }

    /// Whether a flush before its time would free enough of the disk.
    fn is_flush_worthwhile(&self) -> bool {
        let (data, mood) = (&self.data, self.mood());
        let (erasures, small) = (data.active.erasures(), self.budget.small_log());
        let (enough_log, enough_garbage) = match mood {
            Mood::Busy => (u64::MAX, small.max(self.room.stored / 4)),
            Mood::Idle | Mood::Pressed => {
                (small.max(self.room.stored / 16), (small / 4).max(self.room.stored / 16))
            }
        };
        let tables = || {
            data.manifest
                .trees
                .iter()
                .flat_map(|tree| tree.tables().map(move |table| (tree.id, table)))
        };
        let deleted = || {
            let erased = tables()
                .map(|(tree, table)| erased_weight(&data.files, tree, table, erasures, Seq::MAX));
            let tombstones =
                displaced_weight(tables().map(|(_, table)| table), data.active.tombstones(), 0);
            tombstones.saturating_add(erased.sum())
        };
        data.sealed.is_none()
            && (self.log.size() > enough_log || erasures.is_crowded() || deleted() > enough_garbage)
    }

    /// Gives each free lane the job that it should do, and returns whether any has one.
    pub(super) fn plan_jobs(&mut self) -> bool {
        if self.settings.read_only {
            return false;
        }
        self.advance_chore();
        self.is_rescuing();
        // While writers are busy, memtables fill up by themselves.
        if self.schedule.stirred && self.schedule.quiet_ticks > 0 {
            self.schedule.wants_flush |= self.is_flush_worthwhile();
        }
        // What a merge frees comes back only with the next manifest.
        let may_merge = self.schedule.lanes[Lane::Merge as usize].is_free()
            && !self.schedule.is_failing(Lane::Publish);
        if self.schedule.stirred && may_merge {
            self.schedule.stirred = false;
            let job = self.plan_merge();
            self.schedule.set_job(Lane::Merge, job);
        }
        if !self.group.is_in_flight() && self.data.last == self.visible {
            self.seal_if_due();
        }
        if self.schedule.lanes[Lane::Flush as usize].is_free() {
            let job = self.plan_flush();
            self.schedule.set_job(Lane::Flush, job);
        }
        if self.schedule.published < self.schedule.edits
            && self.schedule.lanes[Lane::Publish as usize].is_free()
        {
            self.schedule.set_job(Lane::Publish, Some(Job::unstarted_publish()));
        }
        self.schedule.lanes.iter().any(|lane| lane.job.is_some())
    }

    /// The next step for the worker, with its payload.
    pub fn instruct(&mut self) -> Option<(Order, Vec<u8>)> {
        self.plan_jobs();
        self.next_order()
    }

    fn next_order(&mut self) -> Option<(Order, Vec<u8>)> {
        loop {
            let lane = self.schedule.lanes.iter().position(|lane| lane.job.is_some())?;
            let mut job = self.schedule.lanes[lane].job.take()?;
            let order = self.step_of(&mut job);
            self.schedule.lanes[lane].job = Some(job);
            match order {
                Ok(order) => return Some(order),
                // Only the order to publish can fail to be made.
                Err(error) => self.report(Some((Lane::Publish, Err(error.into())))),
            }
        }
    }

    /// Takes what the worker says after a step.
    pub fn report(&mut self, report: Report) {
        let Some((lane, outcome)) = report else { return };
        let state = &mut self.schedule.lanes[lane as usize];
        let Some(job) = state.job.take() else { return };
        self.schedule.stirred = true;
        match outcome {
            Ok(outcome) => {
                *state = LaneState::default();
                self.install(job, outcome);
                // A busy store gets no ticks, so a flush ends every rest.
                if lane == Lane::Flush {
                    self.schedule.lanes.iter_mut().for_each(|lane| lane.resting_ticks = 0);
                }
            }
            Err(Failure { error, unreadable }) => {
                let is_damage =
                    error.code() == ErrorCode::Corrupt || state.failures + 1 >= READ_ATTEMPTS;
                if let (Job::Merge { tree, .. }, Some(file), true) = (&job, unreadable, is_damage) {
                    *state = LaneState::default();
                    return self.quarantine(*tree, file, error);
                }
                state.resting_ticks = 1 << state.failures.min(LONGEST_REST);
                let is_full = error.code() == ErrorCode::StorageFull;
                (state.failure, state.failures) = (Some(error), state.failures.saturating_add(1));
                self.schedule.obsolete.extend_from_slice(job.obsolete());
                if is_full && self.make_room_for(lane) {
                    self.schedule.lanes[lane as usize].resting_ticks = 0;
                }
            }
        }
    }

    /// Gives a lane what it may have of the reserve, and returns whether that is anything.
    fn make_room_for(&mut self, lane: Lane) -> bool {
        let before = self.room.reserve.size();
        match lane {
            // No file can be removed until a manifest is written.
            Lane::Publish => self.give_up_reserve(),
            _ => self.note_full_disk(),
        }
        self.room.reserve.size().is_some_and(|after| before.is_none_or(|before| after < before))
    }

    /// Does one step of background work here, and returns whether there was any.
    pub fn work_inline(&mut self) -> bool {
        self.plan_jobs();
        self.step_inline()
    }

    /// The same, for the jobs that are planned already.
    pub(super) fn step_inline(&mut self) -> bool {
        let Some((order, payload)) = self.next_order() else { return false };
        let new =
            || Worker::new(self.folder.clone(), self.log.folder().clone(), self.platform.clone());
        let report = self.schedule.inline.get_or_insert_with(new).carry_out(order, &payload);
        self.report(report);
        true
    }
}
