//! Maintenance that a caller asks for and waits on, and the clean close.

use ferrokv_protocol::control::{Chore, Handle};
use ferrokv_protocol::report::{self, Progress};
use ferrokv_protocol::settings::WrappingKey;
use ferrokv_protocol::{ErrorCode, Result};

use super::Engine;
use super::group::is_full;
use super::leases::Kind;
use super::rescue::Files;
use crate::compaction::{self, Lane};
use crate::errand::Listing;
use crate::ids::Seq;
use crate::layout;
use crate::log::Commit;

/// A close flushes a log of more segments than this, which every open would have to read.
const MOST_SEGMENTS_AT_CLOSE: usize = 8;
/// How much merging a close does, so that a store that is never open for long stays in shape.
const MERGE_STEPS_AT_CLOSE: usize = 32;

/// How far the chore has come. Callers who ask meanwhile share it, and it starts over for them.
#[derive(Clone, Copy)]
pub struct Stage {
    chore: Chore,
    awaits: Awaited,
    /// The bytes written before it began.
    baseline: u64,
    /// Whether a caller has given up on it, so that the next does not inherit it.
    failed: bool,
}

#[derive(Clone, Copy)]
enum Awaited {
    /// The flush of this commit and of the segments below this number.
    Flush(Seq, u64),
    Rewrite,
    Collection,
    /// The manifest with this many edits.
    Publish(u64),
    /// A compaction has done all that it could, and its caller has yet to hear of the damage.
    Nothing,
}

impl Engine {
    pub fn start_chore(&mut self, chore: Chore) -> Result<()> {
        self.check_writable()?;
        let chore = self
            .schedule
            .chore
            .filter(|running| !running.failed)
            .map_or(chore, |running| running.chore.max(chore));
        let awaits = match chore {
            Chore::Publish => Awaited::Publish(self.schedule.edits),
            _ => Awaited::Flush(self.visible, self.log.next_number()),
        };
        self.schedule.chore =
            Some(Stage { chore, awaits, baseline: self.counts.bytes_written, failed: false });
        Ok(())
    }

    pub(super) fn advance_chore(&mut self) {
        while let Some(stage) = self.schedule.chore {
            let (manifest, schedule) = (&mut self.data.manifest, &mut self.schedule);
            let is_merging = schedule.is_running(Lane::Merge);
            let is_thorough = schedule.planners.values().any(|planner| planner.is_thorough());
            let awaits = match stage.awaits {
                Awaited::Flush(seq, segment)
                    if manifest.flushed < seq || manifest.first_segment < segment =>
                {
                    let is_sealed = |sealed: &super::data::Sealed| {
                        sealed.memtable.last().max(manifest.flushed) >= seq
                            && sealed.next_segment >= segment
                    };
                    schedule.wants_flush |= !self.data.sealed.as_ref().is_some_and(is_sealed);
                    return;
                }
                Awaited::Flush(..) if stage.chore == Chore::Flush => {
                    Awaited::Publish(schedule.edits)
                }
                Awaited::Flush(..) if is_merging => return,
                Awaited::Flush(..) => {
                    manifest.trees.iter_mut().for_each(|tree| {
                        schedule.planners.entry(tree.id).or_default().rewrite_all(tree)
                    });
                    schedule.look_again();
                    Awaited::Rewrite
                }
                Awaited::Rewrite | Awaited::Collection if is_thorough => return,
                Awaited::Rewrite => {
                    manifest.trees.iter().for_each(|tree| {
                        schedule.planners.entry(tree.id).or_default().collect_all(tree)
                    });
                    schedule.look_again();
                    Awaited::Collection
                }
                Awaited::Collection => Awaited::Publish(schedule.edits),
                Awaited::Publish(edits) if schedule.published < edits => return,
                Awaited::Publish(_)
                    if stage.chore == Chore::Compact && schedule.damage().is_some() =>
                {
                    Awaited::Nothing
                }
                Awaited::Nothing if schedule.damage().is_some() => return,
                Awaited::Publish(_) | Awaited::Nothing => {
                    schedule.chore = None;
                    return self.trim_reserve();
                }
            };
            schedule.chore = Some(Stage { awaits, ..stage });
        }
    }

    /// How far the chore has come, or `None` once it is done.
    pub fn chore_progress(&mut self) -> Result<Option<Progress>> {
        self.plan_jobs();
        self.advance_chore();
        let Some(stage) = self.schedule.chore else { return Ok(None) };
        let lanes: &[Lane] = match stage.awaits {
            Awaited::Publish(_) => &[Lane::Publish],
            Awaited::Flush(..) => &[Lane::Flush],
            Awaited::Rewrite | Awaited::Collection => &[Lane::Publish, Lane::Merge],
            Awaited::Nothing => &[],
        };
        let damage =
            self.schedule.damage().filter(|_| matches!(stage.awaits, Awaited::Nothing)).cloned();
        if let Some(error) =
            damage.or_else(|| lanes.iter().find_map(|&lane| self.demand(lane).err()))
        {
            self.schedule.chore = Some(Stage { failed: true, ..stage });
            return Err(error);
        }
        Ok(Some(report::progress(self.counts.bytes_written - stage.baseline, self.disk_size())))
    }

    /// Sees a chore through to its end, where no host does.
    pub fn chore_inline(&mut self, chore: Chore) -> Result<()> {
        self.start_chore(chore)?;
        while self.chore_progress()?.is_some() {
            self.work_inline();
        }
        Ok(())
    }

    /// Notes that the next commit copies an expiring key, which another store took at `original`.
    /// The copy is young, but that says nothing of the clock by which it was to expire.
    pub fn note_copied_expiry(&mut self, original: Seq) {
        self.data.clock.distrust_unless_steady_since(original, self.data.last);
    }

    pub fn rekey(&mut self, key: &WrappingKey) -> Result<()> {
        self.check_writable()?;
        self.keyring = self.keyring.rewrapped(key, &*self.platform)?;
        self.schedule.edits += 1;
        Ok(())
    }

    /// Keeps the files of the store as they are until the handle is released, and lists them.
    pub fn pin(&mut self) -> (Handle, Listing) {
        self.log.finish_segment();
        let mut manifest = self.data.manifest.clone();
        (manifest.durable, manifest.sealed) = (self.log.durable(), true);
        manifest.clock = self.data.clock.read(self.data.last);
        let listing = Listing {
            manifest,
            keyring: self.keyring.clone(),
            segments: self.log.segments().to_vec(),
        };
        (self.leases.grant(Kind::Pin, None, None), listing)
    }

    /// Leaves a manifest that vouches for the whole log. The worker must have stopped.
    pub fn close(&mut self) -> Result<()> {
        if self.settings.read_only {
            return Ok(());
        }
        self.schedule.abandon_jobs();
        self.schedule.chore = None;
        self.finish_rescue()?;
        let is_stale =
            self.schedule.published < self.schedule.edits || !self.schedule.obsolete.is_empty();
        if self.untouched && !is_stale {
            if self.data.clock.has_hidden_since(&self.data.manifest.clock) {
                // Only keys were read, and that must work on a disk that takes no write.
                drop(self.write_sealed_manifest());
            }
            return Ok(());
        }
        let closed = self.close_log().and_then(|()| self.write_sealed_manifest());
        // With no room for that, the next open recovers as after a crash, and finds every commit.
        if is_full(&closed) && self.log.durable() >= self.visible { Ok(()) } else { closed }
    }

    /// Saves what only memory still holds. In a directory that has moved there is nothing to save.
    fn finish_rescue(&mut self) -> Result<()> {
        loop {
            match self.check_files() {
                Ok(Files::BeingRestored) => drop(self.work_inline()),
                Err(error) if self.is_rescuing() => return Err(error),
                Ok(Files::InPlace) | Err(_) => return Ok(()),
            }
        }
    }

    fn close_log(&mut self) -> Result<()> {
        if self.untouched {
            return Ok(());
        }
        if self.spoilt > self.data.last {
            // Keeps the next process, too, from using the numbers of failed commits.
            self.append(Commit { seq: self.spoilt.plus(1), changes: Vec::new() })?;
        }
        self.group.is_checked = true;
        self.group_inline(true)?;
        self.tidy_before_close();
        Ok(())
    }

    /// Makes the next open quick. Nothing is lost if it fails, so it reports nothing.
    fn tidy_before_close(&mut self) {
        let has_long_log = self.log.size() > self.budget.small_log()
            || self.log.segments().len() > MOST_SEGMENTS_AT_CLOSE;
        // The archive must not get a spare that cannot be replaced.
        let flushes =
            if self.settings.archive_log { self.hold_spares().is_ok() } else { has_long_log };
        if flushes {
            drop(self.chore_inline(Chore::Flush));
            (0..MERGE_STEPS_AT_CLOSE).all(|_| self.work_inline());
        }
        self.schedule.abandon_jobs();
        self.trim_reserve();
    }

    pub(super) fn write_sealed_manifest(&mut self) -> Result<()> {
        let bytes = self.seal_manifest(true)?;
        let obsolete = if self.leases.has_pins() {
            Vec::new()
        } else {
            std::mem::take(&mut self.schedule.obsolete)
        };
        let publish = |engine: &Self| {
            let log = engine.log.folder();
            compaction::publish(&engine.folder, log, engine.manifest_name, &bytes, &obsolete)
        };
        match publish(self) {
            Err(error) if error.code() == ErrorCode::StorageFull => {
                self.give_up_reserve();
                publish(self)
            }
            published => published,
        }
    }

    /// Makes a store of what a restore or a repair has put together, whose versions go on from
    /// above `floor`. Until the last step the directory is no store at all.
    pub fn promote(mut self, floor: Seq) -> Result<()> {
        self.group_inline(true)?;
        self.chore_inline(Chore::Flush)?;
        self.schedule.abandon_jobs();
        let manifest = &mut self.data.manifest;
        (manifest.store, manifest.flushed) = (self.platform.random(), manifest.flushed.max(floor));
        self.write_sealed_manifest()?;
        // No segment of the old store may come back and be taken for this one's.
        self.folder.sync_directory(layout::LOG)?;
        self.folder.rename(self.manifest_name, layout::MANIFEST)?;
        self.folder.sync_directory(layout::ROOT)
    }
}
