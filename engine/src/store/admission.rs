//! Whether a commit may come in now: is there room on the disk, and is the background keeping up?
//!
//! A store needs room to make room: deleting writes to the log, and compaction writes before it
//! removes. So it holds that much back in a file, and gives the file up when the disk is full.
//! A log on another device has a reserve of its own there, for the commits that are on their way.

use ferrokv_protocol::{ErrorCode, Result};

use super::Engine;
use super::reserve::Reserve;
use crate::compaction::Lane;
use crate::disk::Folder;
use crate::log::{self, Commit, LogFolder};

/// Room for the manifest, and for deletes in the log.
const SLACK: u64 = 512 << 10;
/// Writers wait when level 0 holds this many times the compaction trigger.
const MOST_BACKLOG: f64 = 3.0;
/// The pause per KiB committed, midway between where it sets in and where writers wait.
const PAUSE_US_PER_KIB: f64 = 8.0;
/// Writers who wait for room look again after this many jobs, in case the jobs never end.
const JOBS_PER_LOOK: u64 = 16;
const LONGEST_PAUSE_US: f64 = 100_000.0;

#[derive(Default)]
pub struct Room {
    pub reserve: Reserve,
    log_reserve: Reserve,
    /// Whether the log's spares are known to be there.
    has_spares: bool,
    /// Whether the last attempt to find room failed.
    pub pressed: bool,
    /// While writers wait for room: after how many flushes and merges they look for it next.
    next_look: Option<u64>,
    /// The bytes in live tables and value files.
    pub stored: u64,
    /// The most that a merge writes before it frees anything.
    pub merging: u64,
    /// The fullest level 0, in memtables. It falls as a merge gets on, and not only at its end.
    pub backlog: f64,
}

impl Room {
    /// Has the next write make again whatever was held back and has gone.
    pub fn recheck(&mut self, data: &Folder, log: &LogFolder, spare_size: u64) -> Result<()> {
        self.has_spares = self.has_spares && log::has_spares(log, spare_size)?;
        self.reserve.recheck(data)?;
        self.log_reserve.recheck(log.root())
    }

    pub fn note_spare_used(&mut self) {
        self.has_spares = false;
    }
}

impl Engine {
    /// Whether every write would have to wait, so that judging one is wasted work.
    pub(super) fn is_flush_behind(&self) -> bool {
        self.schedule.is_running(Lane::Flush)
            && !self.schedule.is_failing(Lane::Flush)
            && self.flush_lag() >= 1.0
    }

    /// How full the memtable is while the one before it still waits for its flush.
    fn flush_lag(&self) -> f64 {
        let fullness = || self.data.active.size() as f64 / self.budget.memtable as f64;
        self.data.sealed.as_ref().map_or(0.0, |_| fullness())
    }

    /// Returns how long the writer should pause after `commit`, or `None` if it must wait for the
    /// background and try again.
    pub(super) fn admit(&mut self, commit: &Commit, stores: bool) -> Result<Option<u64>> {
        let size = commit.size();
        let flush_lag = self.flush_lag();
        if flush_lag >= 1.0 {
            match self.demand(Lane::Flush) {
                Ok(()) => return Ok(None),
                // Deletes go on while flushes fail, since they may be what mends that.
                Err(_) if !stores && flush_lag < 4.0 => {}
                Err(error) => return Err(error),
            }
        }
        match self.find_log_room(size, stores) {
            Ok(false) => return Ok(None),
            Err(error) if stores => return Err(error),
            _ => {}
        }
        let most = MOST_BACKLOG * f64::from(self.settings.compaction_trigger);
        // Where merges fail, waiting for them would not help: reads get slower instead.
        let merge_lag =
            if self.schedule.is_failing(Lane::Merge) { 0.0 } else { self.room.backlog / most };
        if (merge_lag >= 1.0 && self.plan_jobs()) || (stores && !self.find_room(size)?) {
            return Ok(None);
        }
        let passes = |limit| self.disk_size() + self.reserve_needed(size) > limit;
        if !stores && self.settings.disk_limit.is_some_and(passes) {
            // Deletes are never refused, and only a reader can keep their tombstones on the disk.
            self.leases.end_limited_holders_of(&commit.changes);
            self.note_full_disk();
        }
        // The pause sets in halfway to a wait, and grows from there.
        let strain = (2.0 * flush_lag.max(merge_lag) - 1.0).clamp(0.0, 0.9);
        let pause_us = (strain / (1.0 - strain) * PAUSE_US_PER_KIB * size as f64 / 1024.0)
            .min(LONGEST_PAUSE_US);
        Ok(Some(if self.settings.background { pause_us as u64 } else { 0 }))
    }

    /// Returns false while the background may yet make room for `size` more bytes.
    fn find_room(&mut self, size: u64) -> Result<bool> {
        let jobs = self.counts.flushes + self.counts.compactions;
        let waiting = self.room.next_look.take();
        let mut is_reclaiming = waiting.is_some() && self.is_reclaiming();
        if is_reclaiming && waiting.is_some_and(|next_look| jobs < next_look) {
            self.room.next_look = waiting;
            return Ok(false);
        }
        let held = self.hold_room(size);
        self.room.pressed =
            held.as_ref().is_err_and(|error| error.code() == ErrorCode::StorageFull);
        if self.room.pressed && waiting.is_none() {
            // What was deleted or overwritten frees nothing until it is flushed.
            self.schedule.wants_flush = true;
            is_reclaiming = self.is_reclaiming();
        }
        if self.room.pressed && is_reclaiming {
            self.room.next_look = Some(jobs + JOBS_PER_LOOK);
            return Ok(false);
        }
        held.map(|()| true)
    }

    /// The same for a log on another device, where only a flush can make room.
    fn find_log_room(&mut self, size: u64, stores: bool) -> Result<bool> {
        let log = self.log.folder().clone();
        if !log.is_apart() {
            return Ok(true);
        }
        let needed = self.log_reserve_needed(size);
        let held = self.hold_spares().and_then(|()| self.room.log_reserve.hold(log.root(), needed));
        let Err(error) = held else { return Ok(true) };
        let has_segments = !self.log.segments().is_empty();
        // Archived segments stay on the device, and would take a spare with them.
        let may_help = !self.settings.archive_log
            && (has_segments || self.schedule.published < self.schedule.edits);
        // A delete has the spares, so it does not wait for what has failed before.
        let has_failed =
            [Lane::Flush, Lane::Publish].into_iter().any(|lane| self.schedule.is_failing(lane));
        if error.code() != ErrorCode::StorageFull || !may_help || (has_failed && !stores) {
            return Err(error);
        }
        self.schedule.wants_flush |= has_segments && self.data.sealed.is_none();
        self.demand(Lane::Flush)?;
        self.demand(Lane::Publish)?;
        Ok(false)
    }

    fn log_reserve_needed(&self, size: u64) -> u64 {
        Reserve::step(self.log.unsynced_size() + size + self.slack())
    }

    pub(super) fn hold_spares(&mut self) -> Result<()> {
        if !self.room.has_spares {
            log::hold_spares(self.log.folder(), self.spare_size())?;
            self.room.has_spares = true;
            self.log.finish_spare();
        }
        Ok(())
    }

    /// The size of each of the log's two spares.
    pub(super) fn spare_size(&self) -> u64 {
        self.slack() / 4
    }

    /// The bytes that are held back on either device.
    pub(super) fn reserved_size(&self) -> Result<u64> {
        let log = self.log.folder();
        let beside_log = if log.is_apart() { Reserve::measure(log.root())? } else { None };
        let reserves = Reserve::measure(&self.folder)?.into_iter().chain(beside_log);
        Ok(reserves.sum::<u64>() + log::spares_size(log)?)
    }

    fn is_reclaiming(&mut self) -> bool {
        self.schedule.look_again();
        [Lane::Publish, Lane::Flush, Lane::Merge].into_iter().all(|lane| self.demand(lane).is_ok())
            && self.plan_jobs()
    }

    pub(super) fn disk_size(&self) -> u64 {
        self.room.stored + self.log.size() + self.schedule.obsolete_size()
    }

    pub(super) fn slack(&self) -> u64 {
        SLACK.min(self.budget.memtable.max(16 << 10))
    }

    /// The reserve that the store needs with `size` more bytes.
    fn reserve_needed(&self, size: u64) -> u64 {
        Reserve::step((self.data.memtable_size() + size).max(self.room.merging) + self.slack())
    }

    fn hold_room(&mut self, size: u64) -> Result<()> {
        let needed = self.reserve_needed(size);
        // Twice, since flush and compaction write beside the reserve while the disk has room.
        let wanted = self.disk_size() + size + 2 * (needed + self.spare_size());
        if let Some(limit) = self.settings.disk_limit.filter(|&limit| wanted > limit) {
            self.note_full_disk();
            return Err(ErrorCode::StorageFull.because(format!(
                "with this write and its room for compaction the store would take {wanted} bytes, \
                 and its disk-limit is {limit} bytes"
            )));
        }
        let spares = if self.log.folder().is_apart() { Ok(()) } else { self.hold_spares() };
        let held = spares.and_then(|()| self.room.reserve.hold(&self.folder, needed));
        held.map_err(|error| match error.code() {
            ErrorCode::StorageFull => {
                self.note_full_disk();
                ErrorCode::StorageFull.because(format!("{error}; reads and deletes still work"))
            }
            _ => error,
        })
    }

    /// Gives back what the reserves hold beyond today's need.
    pub(super) fn trim_reserve(&mut self) {
        let (needed, log_needed) = (self.reserve_needed(0), self.log_reserve_needed(0));
        self.room.reserve.trim(&self.folder, needed);
        self.room.log_reserve.trim(self.log.folder().root(), log_needed);
    }

    /// Gives flush and compaction their part of the reserve. Nothing more is stored until it can
    /// be had again.
    pub(super) fn note_full_disk(&mut self) {
        self.shrink_reserve(self.slack());
    }

    /// Gives up the rest too, which was kept from them for the manifest and the log.
    pub(super) fn give_up_reserve(&mut self) {
        self.shrink_reserve(0);
    }

    /// Gives up whichever reserve lies on the log's device.
    pub(super) fn give_log_room(&mut self) {
        match self.log.folder() {
            log if log.is_apart() => self.room.log_reserve.release(log.root(), 0),
            _ => self.give_up_reserve(),
        }
    }

    fn shrink_reserve(&mut self, size: u64) {
        self.room.pressed = true;
        self.schedule.look_again();
        self.room.reserve.release(&self.folder, size);
    }
}
