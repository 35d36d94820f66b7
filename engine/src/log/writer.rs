//! Appends groups of commits to the log, and knows how far it is durable.

use ferrokv_protocol::settings::Settings;
use ferrokv_protocol::{ErrorCode, Result};

use super::Commit;
use super::frame::{ALIGNMENT, Framing};
use crate::crypto::Keyring;
use crate::disk::{Folder, OpenFile};
use crate::ids::{FileId, Seq};
use crate::layout;

/// Even where syncs are put off, one is made when this many bytes wait for it. That bounds what a
/// power cut can take, and what must be kept in memory to be written again.
const MOST_UNSYNCED: u64 = 1 << 20;
/// How far a segment is filled with zeros ahead of small frames, whose syncs then change no metadata.
const MOST_AHEAD: u64 = 256 << 10;
/// Beside a frame of this size, the change of metadata costs less than writing the zeros would.
const LARGE_FRAME: u64 = 16 << 10;

pub struct Log {
    folder: Folder,
    store: u64,
    alignment: u64,
    segment_size: u64,
    most_ahead: u64,
    /// The live segments, oldest first, with their sizes.
    segments: Vec<(FileId, u64)>,
    active: Option<Active>,
    /// The commits after `durable`, in order.
    unsynced: Vec<Commit>,
    unsynced_size: u64,
    durable: Seq,
    pub bytes_written: u64,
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
}

impl Log {
    /// A log that goes on after `segments`, which hold `unsynced` and all before it.
    pub fn resume(
        folder: Folder,
        store: u64,
        settings: &Settings,
        segments: Vec<(FileId, u64)>,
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
            active: None,
            unsynced_size: unsynced.iter().map(Commit::size).sum(),
            unsynced,
            durable,
            bytes_written: 0,
        }
    }

    pub fn durable(&self) -> Seq {
        self.durable
    }

    pub fn segments(&self) -> &[(FileId, u64)] {
        &self.segments
    }

    pub fn size(&self) -> u64 {
        self.segments.iter().map(|(_, size)| size).sum()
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
        self.unsynced_size >= MOST_UNSYNCED
            || self.active.as_ref().is_some_and(|active| !active.listed)
    }

    pub fn start_segment(&mut self, segment: FileId, keyring: &Keyring) -> Result<()> {
        let framing = Framing { segment, cipher: keyring.cipher(segment)? };
        self.active = None;
        let path = layout::segment(layout::LOG, segment);
        let file = self.folder.create(&path)?;
        self.segments.push((segment, 0));
        self.active = Some(Active {
            file,
            path,
            framing,
            end: 0,
            size: 0,
            last: self.durable,
            listed: false,
            finished: false,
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
        active.framing.put_frame(&mut bytes, offset, active.last, self.durable, commits)?;
        let end = (active.end + bytes.len() as u64).next_multiple_of(self.alignment);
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
            // Nothing more goes into this segment. On a full disk its unused end is worth having
            // back, but nothing depends on that.
            if error.code() == ErrorCode::StorageFull {
                drop(active.file.resize(active.end));
            }
            self.active = None;
            return Err(error);
        }
        self.bytes_written += (bytes.len() + zeros.len()) as u64;
        active.size = active.size.max(end + zeros.len() as u64);
        (active.end, active.last, active.finished) = (end, last.seq, end >= self.segment_size);
        if let Some((_, size)) = self.segments.last_mut() {
            *size = active.size;
        }
        Ok(())
    }

    /// What to sync, in order, to make the frames written so far durable.
    pub fn paths_to_sync(&self) -> Vec<&str> {
        let Some(active) = self.active.as_ref().filter(|active| active.last > self.durable) else {
            return Vec::new();
        };
        if active.listed { vec![&active.path] } else { vec![&active.path, layout::LOG] }
    }

    /// Makes those syncs here, where no host does.
    pub fn sync(&self) -> Result<()> {
        let Some(active) = &self.active else { return Ok(()) };
        active.file.sync()?;
        if !active.listed {
            self.folder.sync_directory(layout::LOG)?;
        }
        Ok(())
    }

    /// Notes that the commits up to `last` are durable, and gives them up.
    pub fn confirm(&mut self, last: Seq) -> Vec<Commit> {
        self.durable = last;
        if let Some(active) = &mut self.active {
            active.listed = true;
        }
        let later =
            self.unsynced.split_off(self.unsynced.partition_point(|commit| commit.seq <= last));
        self.unsynced_size = later.iter().map(Commit::size).sum();
        std::mem::replace(&mut self.unsynced, later)
    }

    /// After a failure, forgets the commits after `last`. Earlier ones that are not durable go into
    /// the next segment, since a sync that failed cannot be tried again.
    pub fn roll_back(&mut self, last: Seq) {
        self.active = None;
        self.unsynced.retain(|commit| commit.seq <= last);
        self.unsynced_size = self.unsynced.iter().map(Commit::size).sum();
    }

    /// Makes the next frame start a new segment.
    pub fn finish_segment(&mut self) {
        if let Some(active) = &mut self.active {
            active.finished = true;
        }
    }

    /// Gives up the segments below the number `first`, whose commits are all in tables.
    pub fn retire(&mut self, first: u64) -> Vec<(FileId, u64)> {
        let count = self.segments.partition_point(|(segment, _)| segment.number < first);
        // An open file would keep its room after it is removed.
        self.active.take_if(|active| active.framing.segment.number < first);
        self.segments.drain(..count).collect()
    }
}
