//! Group commit. The engine writes all waiting commits as one frame; its host then syncs without
//! holding the engine up, and says how that went.

use ferrokv_protocol::control::{self, Applied, Event, Settled, Update, Write};
use ferrokv_protocol::range::Bounds;
use ferrokv_protocol::{Error, ErrorCode, Result, page, value};

use super::Engine;
use super::rescue::Files;
use crate::compaction::Lane;
use crate::ids::{FileId, Seq};
use crate::item::{Content, Item};
use crate::log::{Changes, Commit, Mutation};

/// On a full disk, a group that stores no more than this, or little beside the reserve, may use it.
const SMALL_GROUP: u64 = 64 << 10;
/// With no worker, the most steps of its job that one group does.
const MOST_INLINE_STEPS: u64 = 16;

#[derive(Default)]
pub struct Group {
    /// The last commit of the group that the host is syncing, and whether it really syncs.
    in_flight: Option<(Seq, bool)>,
    /// The bytes committed since the last group: all, and in commits that store something.
    size: u64,
    stored: u64,
    /// Whether one of those commits only deletes.
    deletes: bool,
    /// Whether the store's files were checked for the only one of them.
    pub is_checked: bool,
    /// The commits that have become durable, which watchers have yet to hear of.
    confirmed: Vec<Commit>,
    /// With this many edits the manifest vouches for the newest segment.
    vouching_edits: u64,
}

impl Group {
    pub fn note(&mut self, size: u64, stores: bool) {
        self.size += size;
        self.stored += if stores { size } else { 0 };
        self.deletes |= !stores;
    }

    pub fn is_in_flight(&self) -> bool {
        self.in_flight.is_some()
    }
}

impl Engine {
    /// Writes the waiting commits, and returns the paths to sync.
    pub fn start_group(&mut self, sync: bool) -> Result<Vec<&str>> {
        self.group.in_flight = Some((self.data.last, false));
        let small = SMALL_GROUP.max(self.room.reserve.size().unwrap_or(0) / 8);
        let is_small = std::mem::take(&mut self.group.stored) <= small;
        let deletes = std::mem::take(&mut self.group.deletes);
        if !std::mem::take(&mut self.group.is_checked)
            && self.data.last > self.log.durable()
            && self.check_files()? == Files::BeingRestored
        {
            return Err(ErrorCode::Unavailable
                .because("a file of the store was removed, and is being put back; try again"));
        }
        let mut written = self.write_log();
        if is_full(&written) && (is_small || self.log.folder().is_apart()) {
            self.give_log_room();
            written = self.write_log();
        }
        let only_syncs = self.data.last == self.visible;
        if is_full(&written) && (deletes || only_syncs) && self.write_log_without_room()? {
            written = Ok(());
        }
        written?;
        self.seal_if_due();
        if !(sync || self.settings.sync_commits || self.log.needs_sync()) {
            return Ok(Vec::new());
        }
        let paths = self.log.paths_to_sync();
        self.group.in_flight = Some((self.data.last, !paths.is_empty()));
        Ok(paths)
    }

    fn write_log(&mut self) -> Result<()> {
        if self.log.needs_segment() {
            let segment = self.new_segment_id();
            self.log.start_segment(segment, &self.keyring)?;
        }
        self.log.write_group()
    }

    /// The last resort, when another program has taken even the reserve. Returns whether it worked.
    fn write_log_without_room(&mut self) -> Result<bool> {
        if self.log.durable() < self.visible {
            let Some(confirmed) = self.log.confirm_in_place(self.visible)? else {
                return Ok(false);
            };
            self.group.confirmed.extend(confirmed);
        }
        if self.data.last == self.visible {
            return Ok(true);
        }
        let segment = self.new_segment_id();
        self.room.note_spare_used();
        let is_started = self.log.start_in_spare(segment, &self.keyring, self.leases.has_pins())?;
        self.log.write_group().map(|()| is_started)
    }

    fn new_segment_id(&mut self) -> FileId {
        FileId { number: self.data.manifest.take_number(), identity: self.platform.random() }
    }

    /// Whether a manifest is on its way that vouches for the newest segment.
    pub fn awaits_manifest(&self) -> bool {
        self.schedule.published < self.group.vouching_edits
            && !self.schedule.is_failing(Lane::Publish)
    }

    /// Acknowledges the group, or after a `failure` takes back every commit that is not acknowledged.
    pub fn finish_group(&mut self, failure: Option<Error>) -> Result<Settled> {
        let (last, synced) = self
            .group
            .in_flight
            .take()
            .ok_or_else(|| ErrorCode::Other.because("no group was started"))?;
        let mut events = Vec::new();
        match &failure {
            Some(error) => self.roll_back(error),
            None => self.visible = last,
        }
        if synced && failure.is_none() {
            self.counts.syncs += 1;
            if self.log.is_segment_new() {
                // Only a manifest that counts these commits can tell that their segment is missing.
                self.schedule.edits += 1;
                self.group.vouching_edits = self.schedule.edits;
            }
            self.group.confirmed.append(&mut self.log.confirm(last));
        }
        for commit in self.group.confirmed.drain(..) {
            for changes in &commit.changes {
                if self.watched.contains_key(&changes.bucket) {
                    events.push((changes.bucket.clone(), event(commit.seq, changes)?));
                }
            }
        }
        let size = std::mem::take(&mut self.group.size);
        let wake_worker = self.plan_jobs();
        if !self.settings.background {
            // A byte is written several times before it comes to rest.
            let steps = (1 + 8 * size / self.budget.step as u64).min(MOST_INLINE_STEPS);
            (0..steps).all(|_| self.work_inline());
        }
        Ok(Settled {
            visible: self.visible.0,
            durable: self.log.durable().0,
            failure,
            wake_worker,
            awaits_manifest: self.awaits_manifest(),
            warnings: std::mem::take(&mut self.warnings),
            events,
        })
    }

    fn roll_back(&mut self, cause: &Error) {
        if cause.code() != ErrorCode::StorageFull {
            self.spoilt = self.spoilt.max(self.data.last);
        }
        self.data.last = self.visible;
        self.log.roll_back(self.visible, cause.code());
        self.data.active.roll_back(self.visible);
        if let Some(sealed) = &mut self.data.sealed {
            sealed.memtable.roll_back(self.visible);
        }
        self.data.gaps.take();
        self.quotas.forget();
        if cause.code() == ErrorCode::StorageFull && !self.log.folder().is_apart() {
            self.note_full_disk();
        }
    }

    /// Runs a whole group, where no host does the syncs.
    pub fn group_inline(&mut self, sync: bool) -> Result<()> {
        let is_done = self.start_group(sync).map(|paths| paths.is_empty());
        let synced = is_done.and_then(|is_done| match is_done {
            true => Ok(()),
            // The frame is written, so this is no `storage-full`, which promises that nothing is.
            false => self.log.sync().map_err(|error| ErrorCode::Io.because(error.message())),
        });
        self.finish_group(synced.err())?.failure.map_or(Ok(()), Err)
    }

    /// Sees a write through to its end, where no host does.
    pub fn write_inline(&mut self, mut write: impl FnMut(&mut Self) -> Write) -> Result<Applied> {
        loop {
            match write(self) {
                Write::Stalled => drop(self.work_inline()),
                Write::Judged { verdict, wait_for, .. } if wait_for <= self.visible.0 => {
                    return verdict;
                }
                Write::Judged { verdict, .. } => return self.group_inline(false).and(verdict),
            }
        }
    }

    /// Starts or stops reporting the commits to `bucket`, and returns the latest version.
    pub fn watch(&mut self, bucket: &str, start: bool) -> u64 {
        let watchers = self.watched.entry(bucket.to_owned()).or_default();
        *watchers = if start { *watchers + 1 } else { watchers.saturating_sub(1) };
        if *watchers == 0 {
            self.watched.remove(bucket);
        }
        self.visible.0
    }
}

pub(super) fn is_full<T>(result: &Result<T>) -> bool {
    result.as_ref().is_err_and(|error| error.code() == ErrorCode::StorageFull)
}

fn event(seq: Seq, changes: &Changes) -> Result<Event> {
    let text = |key: &[u8]| String::from_utf8_lossy(key).into_owned();
    let update = |mutation: Result<Mutation<'_>>| {
        Ok(match mutation? {
            Mutation::Erase(start, end) => {
                Update::DeletedRange(Bounds { start: text(start), end: end.map(text) }.to_range())
            }
            Mutation::Write(key, item) => match Item::unpack(item)? {
                Some(Item { content: Content::Inline(packed), expires_at_ms }) => Update::Stored(
                    page::entry(text(key), value::unpack(packed)?, seq.0, expires_at_ms),
                ),
                _ => Update::Deleted(text(key)),
            },
        })
    };
    Ok(control::event(seq.0, changes.mutations().map(update).collect::<Result<_>>()?))
}
