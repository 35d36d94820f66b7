//! Appends groups of commits to the log, and knows how far it is durable.

use std::borrow::Cow;

use ferrokv_protocol::settings::Settings;
use ferrokv_protocol::{ErrorCode, Result};

use super::frame::{ALIGNMENT, FRAME_TRAILER, Framing, first_frame_size};
use super::{Commit, LogFolder, Segment, spare};
use crate::crypto::Keyring;
use crate::disk::OpenFile;
use crate::ids::{FileId, Seq};

/// Even where syncs are put off, one is made when this many bytes wait for it. That bounds what a
/// power cut can take, and what must be kept in memory to be written again.
const MOST_UNSYNCED: u64 = 1 << 20;
/// How far a segment is filled with zeros ahead of small frames, whose syncs then change no metadata.
const MOST_AHEAD: u64 = 256 << 10;
/// Beside a frame of this size, the change of metadata costs less than writing the zeros would.
const LARGE_FRAME: u64 = 16 << 10;

pub struct Log {
    folder: LogFolder,
    store: u64,
    alignment: u64,
    segment_size: u64,
    most_ahead: u64,
    /// The live segments, oldest first.
    segments: Vec<Segment>,
    /// Those whose commits are in tables, but which the manifest on disk may still need.
    retired: Vec<Segment>,
    active: Option<Active>,
    /// The commits after `durable`, in order.
    unsynced: Vec<Commit>,
    unsynced_size: u64,
    durable: Seq,
    /// Commits that were synced on a full disk, in a spare or where they lay. No frame says that they
    /// are durable, so the next segment can repeat them.
    repetition: Option<Repetition>,
    /// Whether a write or a sync has failed since the last sync, and not for lack of room.
    has_failed: bool,
    pub bytes_written: u64,
}

#[derive(Clone)]
struct Repetition {
    /// The commit before them.
    after: Seq,
    commits: Vec<Commit>,
}

struct Active {
    file: OpenFile,
    path: String,
    framing: Framing,
    /// Where the next frame goes, and where the zeros end.
    end: u64,
    size: u64,
    /// The latest commit in it.
    last: Seq,
    /// Whether the directory's entry for it is durable.
    listed: bool,
    /// Whether the next frame goes to a new segment.
    finished: bool,
    /// The size of the spare that it was, if it was one.
    spare_size: Option<u64>,
    /// The commit that its first frame follows.
    after: Seq,
    /// The last bytes of its last frame, and where they lie.
    trailer: Option<(u64, Vec<u8>)>,
}

impl Log {
    /// A log that goes on after `segments`, which hold `unsynced` and all before it.
    pub fn resume(
        folder: LogFolder,
        store: u64,
        settings: &Settings,
        segments: Vec<Segment>,
        durable: Seq,
        unsynced: Vec<Commit>,
    ) -> Self {
        Self {
            folder,
            store,
            alignment: settings.sector_size.unwrap_or(ALIGNMENT),
            segment_size: settings.log_segment_size,
            most_ahead: settings.disk_limit.map_or(MOST_AHEAD, |limit| MOST_AHEAD.min(limit / 256)),
            segments,
            retired: Vec::new(),
            active: None,
            unsynced_size: unsynced.iter().map(Commit::size).sum(),
            unsynced,
            durable,
            repetition: None,
            has_failed: false,
            bytes_written: 0,
        }
    }

    pub fn durable(&self) -> Seq {
        self.durable
    }

    /// The latest commit that a manifest may call durable. Those in a spare must stay open to be
    /// repeated, or it could never be used again.
    pub fn vouchable(&self) -> Seq {
        self.repetition.as_ref().map_or(self.durable, |repetition| repetition.after)
    }

    pub fn folder(&self) -> &LogFolder {
        &self.folder
    }

    pub fn segments(&self) -> &[Segment] {
        &self.segments
    }

    /// A number above that of every live segment.
    pub fn next_number(&self) -> u64 {
        self.segments.last().map_or(0, |segment| segment.id.number + 1)
    }

    pub fn size(&self) -> u64 {
        self.segments.iter().map(|segment| segment.size).sum()
    }

    /// About the bytes that a new segment would start with.
    pub fn unsynced_size(&self) -> u64 {
        self.unsynced_size
    }

    /// Queues a commit for the next group.
    pub fn push(&mut self, commit: Commit) {
        self.unsynced_size += commit.size();
        self.unsynced.push(commit);
    }

    /// Whether the next group starts a segment.
    pub fn needs_segment(&self) -> bool {
        let lacks = |last: Seq| {
            self.active.as_ref().is_none_or(|active| active.finished && active.last < last)
        };
        self.unsynced.last().is_some_and(|commit| lacks(commit.seq))
    }

    /// Whether the group just written must be synced, whatever the settings.
    pub fn needs_sync(&self) -> bool {
        self.unsynced_size >= MOST_UNSYNCED || self.is_segment_new()
    }

    /// Whether the frames written so far are the first of a segment.
    pub fn is_segment_new(&self) -> bool {
        self.active.as_ref().is_some_and(|active| !active.listed)
    }

    pub fn start_segment(&mut self, segment: FileId, keyring: &Keyring) -> Result<()> {
        self.active = None;
        let file = self.folder.root().create(&self.folder.path(segment))?;
        self.activate(segment, file, keyring, None)
    }

    /// Starts a segment that needs no free room, and returns false if there is no spare in which
    /// the unsynced commits fit. Void segments count as spares unless they are `pinned`.
    pub fn start_in_spare(
        &mut self,
        segment: FileId,
        keyring: &Keyring,
        pinned: bool,
    ) -> Result<bool> {
        self.active = None;
        let candidates = if pinned { [].as_slice() } else { &self.segments };
        let Some(spare) = spare::choose(&self.folder, candidates)? else { return Ok(false) };
        let size_with =
            |repeated: &[Commit]| first_frame_size(repeated.iter().chain(&self.unsynced));
        if size_with(&[]) > spare.size {
            return Ok(false);
        }
        // Only the last spare must make another void. The first keeps its room for deletes.
        let room = if spare.is_last { spare.size } else { spare.size / 4 };
        self.repetition.take_if(|repetition| size_with(&repetition.commits) > room);

        let (folder, path) = (self.folder.root().clone(), self.folder.path(segment));
        if spare.segment.is_some() {
            // The frame that voids it may be one that a killed process never synced.
            self.sync_all_segments()?;
        }
        let renamed = folder.rename(&spare.path, &path);
        // Even a rename that fails may have taken effect.
        self.segments.retain(|listed| Some(listed.id) != spare.segment);
        renamed?;
        self.activate(segment, folder.update(&path)?, keyring, Some(spare.size)).map(|()| true)
    }

    fn activate(
        &mut self,
        segment: FileId,
        file: OpenFile,
        keyring: &Keyring,
        spare_size: Option<u64>,
    ) -> Result<()> {
        let size = spare_size.unwrap_or(0);
        self.segments.push(Segment { size, ..Segment::empty(segment) });
        self.active = Some(Active {
            file,
            path: self.folder.path(segment),
            framing: Framing { segment, cipher: keyring.cipher(segment)? },
            end: 0,
            size,
            last: self.durable,
            listed: false,
            finished: false,
            spare_size,
            after: self.vouchable(),
            trailer: None,
        });
        Ok(())
    }

    /// Writes the commits that the active segment lacks as one frame.
    pub fn write_group(&mut self) -> Result<()> {
        let Some(active) = &mut self.active else { return Ok(()) };
        let commits =
            &self.unsynced[self.unsynced.partition_point(|commit| commit.seq <= active.last)..];
        let Some(last) = commits.last() else { return Ok(()) };
        let mut bytes = match active.end {
            0 => active.framing.segment_header(self.alignment, self.store),
            _ => Vec::new(),
        };
        let offset = active.end + bytes.len() as u64;
        let commits = match &self.repetition {
            Some(repetition) if active.end == 0 => {
                Cow::Owned([&repetition.commits, commits].concat())
            }
            _ => Cow::Borrowed(commits),
        };
        let after = if active.end == 0 { active.after } else { active.last };
        let durable =
            if active.spare_size.is_some() { active.after } else { self.durable.min(after) };
        active.framing.put_frame(&mut bytes, offset, after, durable, &commits)?;
        let (first, last) = (commits[0].seq, last.seq);
        let used = active.end + bytes.len() as u64;
        let end = used.next_multiple_of(self.alignment);
        let mut zeros = Vec::new();
        if end > active.size && end - active.end < LARGE_FRAME {
            zeros.resize(
                active.end.min(self.most_ahead).min(self.segment_size.saturating_sub(end)) as usize,
                0,
            );
        }
        // The zeros go first, so that a write which fails never leaves a whole frame behind.
        if let Err(error) =
            active.file.write(end, &zeros).and_then(|()| active.file.write(active.end, &bytes))
        {
            self.give_up_segment(error.code());
            return Err(error);
        }
        self.bytes_written += (bytes.len() + zeros.len()) as u64;
        active.size = active.size.max(end + zeros.len() as u64);
        (active.end, active.last, active.finished) = (end, last, end >= self.segment_size);
        let trailer = bytes[bytes.len() - FRAME_TRAILER as usize..].to_vec();
        active.trailer = Some((used - FRAME_TRAILER, trailer));
        if let Some(segment) = self.segments.last_mut() {
            segment.size = active.size;
            segment.note_frame(first, used);
        }
        Ok(())
    }

    /// Nothing more goes into a segment after a failed write. On a full disk its unused end is
    /// worth having back, but nothing depends on that.
    fn give_up_segment(&mut self, cause: ErrorCode) {
        let Some(active) = self.active.take().filter(|_| cause == ErrorCode::StorageFull) else {
            return;
        };
        match active.end.max(active.spare_size.unwrap_or(0)) {
            0 if self.folder.root().remove(&active.path).is_ok() => drop(self.segments.pop()),
            size => drop(active.file.resize(size)),
        }
    }

    /// Whether the active segment still ends as it was written. One that was emptied or overwritten
    /// does not.
    pub fn is_tail_intact(&self) -> Result<bool> {
        let Some(Active { file, trailer: Some((offset, trailer)), .. }) = &self.active else {
            return Ok(true);
        };
        Ok(file.read_up_to(*offset, FRAME_TRAILER)? == *trailer)
    }

    /// The name of a segment that is needed and no longer as it was written, if there is one.
    pub fn lost_segment(&self) -> Result<Option<String>> {
        let folder = self.folder.root();
        if let Some(active) = &self.active
            && !(active.file.is_in_place()? && self.is_tail_intact()?)
        {
            return Ok(Some(folder.describe(&active.path)));
        }
        for segment in self.segments.iter().filter(|segment| segment.used > 0) {
            if !self.folder.has_whole(segment)? {
                return Ok(Some(folder.describe(&self.folder.path(segment.id))));
            }
        }
        Ok(None)
    }

    /// The newest retired segment that is no longer as it was written, if there is one.
    pub fn lost_retired_segment(&self) -> Result<Option<FileId>> {
        for segment in self.retired.iter().rev() {
            if !self.folder.has_whole(segment)? {
                return Ok(Some(segment.id));
            }
        }
        Ok(None)
    }

    /// Notes that the manifest on disk needs no segment below the number `first`.
    pub fn forget_retired(&mut self, first: u64) {
        self.retired.retain(|segment| segment.id.number >= first);
    }

    /// What to sync, in order, to make the frames written so far durable.
    pub fn paths_to_sync(&self) -> Vec<&str> {
        let Some(active) = self.active.as_ref().filter(|active| active.last > self.durable) else {
            return Vec::new();
        };
        if active.listed { vec![&active.path] } else { vec![&active.path, self.folder.directory()] }
    }

    /// Makes those syncs here, where no host does.
    pub fn sync(&self) -> Result<()> {
        let Some(active) = &self.active else { return Ok(()) };
        active.file.sync()?;
        if !active.listed {
            self.folder.root().sync_directory(self.folder.directory())?;
        }
        Ok(())
    }

    /// Syncs whatever segments the folder has. A flush may have retired one that no manifest on
    /// disk has let go of yet.
    pub fn sync_all_segments(&self) -> Result<()> {
        let folder = self.folder.root();
        for segment in self.folder.segments(0)? {
            if let Some(file) = folder.find(&self.folder.path(segment))? {
                file.sync()?;
            }
        }
        folder.sync_directory(self.folder.directory())
    }

    /// Notes that the active segment is synced up to the commit `last`, and gives those commits up.
    pub fn confirm(&mut self, last: Seq) -> Vec<Commit> {
        self.has_failed = false;
        let Some(active) = &mut self.active else { return self.take_durable(last) };
        if !std::mem::replace(&mut active.listed, true) {
            let is_void = |segment: &&mut Segment| {
                segment.id != active.framing.segment && segment.first > active.after
            };
            self.segments.iter_mut().filter(is_void).for_each(|segment| segment.used = 0);
        }
        if active.spare_size.is_some() {
            return self.take_for_repetition(last);
        }
        self.repetition = None;
        self.take_durable(last)
    }

    /// With no room to write the commits up to `last` again, syncs them where they lie. Gives
    /// `None` after a failure, since a sync that failed cannot be tried again.
    pub fn confirm_in_place(&mut self, last: Seq) -> Result<Option<Vec<Commit>>> {
        if self.has_failed {
            return Ok(None);
        }
        self.sync_all_segments()?;
        Ok(Some(self.take_for_repetition(last)))
    }

    fn take_for_repetition(&mut self, last: Seq) -> Vec<Commit> {
        let after = self.durable;
        let commits = self.take_durable(last);
        let repetition = self.repetition.get_or_insert(Repetition { after, commits: Vec::new() });
        repetition.commits.extend_from_slice(&commits);
        commits
    }

    fn take_durable(&mut self, last: Seq) -> Vec<Commit> {
        self.durable = last;
        let later =
            self.unsynced.split_off(self.unsynced.partition_point(|commit| commit.seq <= last));
        self.unsynced_size = later.iter().map(Commit::size).sum();
        std::mem::replace(&mut self.unsynced, later)
    }

    /// After a failure, forgets the commits after `last`. Earlier ones that are not durable go into
    /// the next segment, since a sync that failed cannot be tried again.
    pub fn roll_back(&mut self, last: Seq, cause: ErrorCode) {
        self.active = None;
        self.has_failed |= cause == ErrorCode::Io;
        self.unsynced.retain(|commit| commit.seq <= last);
        self.unsynced_size = self.unsynced.iter().map(Commit::size).sum();
    }

    /// Makes the next frame start a new segment.
    pub fn finish_segment(&mut self) {
        if let Some(active) = &mut self.active {
            active.finished = true;
        }
    }

    /// The same if the active segment is a spare, whose frames show less of any damage.
    pub fn finish_spare(&mut self) {
        if self.active.as_ref().is_some_and(|active| active.spare_size.is_some()) {
            self.finish_segment();
        }
    }

    /// Gives up the segments below the number `first`, whose commits are all in tables.
    pub fn retire(&mut self, first: u64) -> Vec<Segment> {
        let count = self.segments.partition_point(|segment| segment.id.number < first);
        // An open file would keep its room after it is removed.
        self.active.take_if(|active| active.framing.segment.number < first);
        let retired: Vec<_> = self.segments.drain(..count).collect();
        self.retired.extend(retired.iter().filter(|segment| segment.used > 0));
        self.repetition.take_if(|_| self.segments.is_empty());
        retired
    }
}
