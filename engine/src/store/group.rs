//! Group commit. The engine writes all waiting commits as one frame; its host then syncs without
//! holding the engine up, and says how that went.

use ferrokv_protocol::control::{self, Applied, Event, Settled, Update, Write};
use ferrokv_protocol::range::Bounds;
use ferrokv_protocol::{Error, ErrorCode, Result, page, value};

use super::Engine;
use crate::ids::{FileId, Seq};
use crate::item::{Content, Item};
use crate::log::{Changes, Mutation};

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
}

impl Group {
    pub fn note(&mut self, size: u64, stores: bool) {
        self.size += size;
        self.stored += if stores { size } else { 0 };
    }

    pub fn is_in_flight(&self) -> bool {
        self.in_flight.is_some()
    }
}

impl Engine {
    /// Writes the waiting commits, and returns the paths to sync.
    pub fn start_group(&mut self, sync: bool) -> Result<Vec<&str>> {
        self.group.in_flight = Some((self.data.last, false));
        let small = SMALL_GROUP.max(self.room.reserve.unwrap_or(0) / 8);
        let is_small = std::mem::take(&mut self.group.stored) <= small;
        match self.write_log() {
            Err(error) if error.code() == ErrorCode::StorageFull && is_small => {
                self.give_up_reserve();
                self.write_log()
            }
            written => written,
        }?;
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
            let segment = FileId {
                number: self.data.manifest.take_number(),
                identity: self.platform.random(),
            };
            self.log.start_segment(segment, &self.keyring)?;
        }
        self.log.write_group()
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
            for commit in self.log.confirm(last) {
                for changes in commit
                    .changes
                    .iter()
                    .filter(|changes| self.watched.contains_key(&changes.bucket))
                {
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
        Ok(Settled { visible: self.visible.0, failure, wake_worker, events })
    }

    fn roll_back(&mut self, cause: &Error) {
        if cause.code() != ErrorCode::StorageFull {
            self.spoilt = self.spoilt.max(self.data.last);
        }
        self.data.last = self.visible;
        self.log.roll_back(self.visible);
        self.data.active.roll_back(self.visible);
        if let Some(sealed) = &mut self.data.sealed {
            sealed.memtable.roll_back(self.visible);
        }
        self.data.gaps.take();
        self.quotas.forget();
        if cause.code() == ErrorCode::StorageFull {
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
