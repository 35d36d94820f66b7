//! Reads the log back, and tells a torn tail from damage.
//!
//! Each frame says how far the log was durable when it was written, and so does the manifest. If
//! the readable commits end before any such point, acknowledged ones are lost: that is damage.
//! Otherwise whatever cannot be read was still being written, and is dropped.

use std::collections::VecDeque;

use ferrokv_protocol::{Error, ErrorCode, Result};

use super::frame::{ALIGNMENT, FRAME_HEADER, FrameHeader, Framing, SEGMENT_HEADER};
use super::{Commit, LogFolder, Segment};
use crate::crypto::Keyring;
use crate::disk::OpenFile;
use crate::ids::{FileId, Seq};
use crate::manifest::Manifest;

const READ_AHEAD: u64 = 256 << 10;

pub struct Replay {
    folder: LogFolder,
    keyring: Keyring,
    store: u64,
    /// The segments still to read, each with the last of its commits that counts.
    waiting: VecDeque<(FileId, Seq)>,
    current: Option<(SegmentReader, Seq)>,
    /// Nothing is read once this commit has been.
    until: Seq,
    /// The first place after `last` that could not be read.
    tear: Option<Error>,
    /// If present, damage is listed here and reading goes on behind it.
    pub damage: Option<Vec<Error>>,
    /// The latest commit read.
    pub last: Seq,
    /// The latest commit known to have been durable.
    pub durable: Seq,
    /// The segments opened so far.
    pub segments: Vec<Segment>,
}

impl Replay {
    pub fn new(
        folder: &LogFolder,
        keyring: &Keyring,
        manifest: &Manifest,
        segments: &[FileId],
    ) -> Result<Self> {
        let mut waiting = VecDeque::new();
        let mut limit = Seq::MAX;
        for (index, &id) in segments.iter().enumerate().rev() {
            if manifest.sealed && id.number < manifest.next_number {
                limit = limit.min(manifest.durable);
            }
            waiting.push_front((id, limit));
            // A segment's first frame voids what earlier ones hold beyond the commit that it follows.
            if index > 0
                && let Some((header, _)) =
                    SegmentReader::open(folder, keyring, manifest.store, id)?.frame()?
            {
                limit = limit.min(header.after);
            }
        }
        Ok(Self {
            folder: folder.clone(),
            keyring: keyring.clone(),
            store: manifest.store,
            waiting,
            current: None,
            until: Seq::MAX,
            tear: None,
            damage: None,
            last: manifest.flushed,
            durable: manifest.durable.max(manifest.flushed),
            segments: Vec::new(),
        })
    }

    pub fn until(self, until: Seq) -> Self {
        Self { until, ..self }
    }

    /// The commits of the next frame that the tables lack, or `None` at the end of the log.
    pub fn next_frame(&mut self) -> Result<Option<Vec<Commit>>> {
        loop {
            if self.last >= self.until {
                // They are listed all the same, so that they go once the tables have taken over.
                let unread = self.waiting.drain(..).map(|(id, _)| Segment::empty(id));
                self.segments.extend(unread);
                return Ok(None);
            }
            let Some((segment, limit)) = &mut self.current else {
                let Some((id, limit)) = self.waiting.pop_front() else {
                    return self.require(self.durable).map(|()| None);
                };
                let mut segment = SegmentReader::open(&self.folder, &self.keyring, self.store, id)?;
                segment.is_usable |= self.damage.is_some();
                self.segments.push(Segment { size: segment.size, ..Segment::empty(id) });
                self.current = Some((segment, limit));
                continue;
            };
            let (limit, offset) = (*limit, segment.offset);
            let Some((header, mut commits)) = segment.frame()? else {
                // Where a segment merely ends, a later one may have the damage.
                if self.tear.is_none()
                    || (!segment.is_blank()? && (segment.is_usable || offset == 0))
                {
                    self.tear = Some(segment.file.damaged(offset));
                }
                let header = segment.skip_to_next_header()?;
                self.durable =
                    header.as_ref().map_or(self.durable, |header| self.durable.max(header.durable));
                if header.is_none() {
                    self.current = None;
                }
                continue;
            };
            self.durable = self.durable.max(header.durable);
            if let Some(first) = commits.first().filter(|commit| commit.seq <= limit)
                && let Some(listed) = self.segments.last_mut()
            {
                listed.note_frame(first.seq, offset + FRAME_HEADER + header.rest());
            }
            if header.after > self.last {
                // Beyond a tear. Unless what was lost there had been durable, all of this is tail.
                if header.durable <= self.last {
                    continue;
                }
                self.require(header.after)?;
            }
            commits.retain(|commit| self.last < commit.seq && commit.seq <= limit);
            if !commits.is_sorted_by(|earlier, later| earlier.seq < later.seq) {
                return Err(ErrorCode::Corrupt.because("the commits in the log are out of order"));
            }
            if let Some(commit) = commits.last() {
                (self.last, self.tear) = (commit.seq, None);
                return Ok(Some(commits));
            }
        }
    }

    /// Reports damage unless the commits up to `durable` have all been read.
    fn require(&mut self, durable: Seq) -> Result<()> {
        if self.last >= durable {
            return Ok(());
        }
        let place = match self.tear.take() {
            Some(tear) => format!("{tear}, or a segment after it is missing"),
            None => format!("a segment is missing from {}", self.folder.describe()),
        };
        let error = ErrorCode::Corrupt.because(format!(
            "{place}: the acknowledged commits after version {} cannot be read",
            self.last.0
        ));
        self.last = durable;
        self.damage.as_mut().map(|damage| damage.push(error.clone())).ok_or(error)
    }
}

struct SegmentReader {
    file: OpenFile,
    framing: Framing,
    size: u64,
    alignment: u64,
    /// Whether its frames count. Without a sound header they only tell how far the log was durable.
    is_usable: bool,
    /// Where the next frame is looked for; 0 if the segment's own header is not sound.
    offset: u64,
    window: Vec<u8>,
    window_start: u64,
}

impl SegmentReader {
    fn open(log: &LogFolder, keyring: &Keyring, store: u64, id: FileId) -> Result<Self> {
        let (folder, path) = (log.root(), log.path(id));
        let file = folder.open(&path)?;
        let framing = Framing { segment: id, cipher: keyring.cipher(id)? };
        let (mut alignment, mut offset) = (ALIGNMENT, 0);
        if let Some(header) = framing.read_segment_header(&file.read_up_to(0, SEGMENT_HEADER)?) {
            file.check_version(header.version)?;
            // A repair that has no manifest does not know the store.
            if header.store != store && store != 0 {
                return Err(ErrorCode::InvalidArgument
                    .because(format!("{} belongs to another store", folder.describe(&path))));
            }
            (alignment, offset) = (u64::from(header.alignment).max(ALIGNMENT), SEGMENT_HEADER);
        }
        Ok(Self {
            size: file.size()?,
            file,
            framing,
            alignment,
            is_usable: offset > 0,
            offset,
            window: Vec::new(),
            window_start: 0,
        })
    }

    /// Makes the window hold `length` bytes from `offset`, as far as the file has them.
    fn load(&mut self, offset: u64, length: u64) -> Result<std::ops::Range<usize>> {
        let end = (offset + length).min(self.size).max(offset);
        if offset < self.window_start || end > self.window_start + self.window.len() as u64 {
            let ahead = if offset > SEGMENT_HEADER { READ_AHEAD } else { 0 };
            self.window = self.file.read_up_to(offset, (end - offset).max(ahead))?;
            self.window_start = offset;
        }
        let within = |offset: u64| ((offset - self.window_start) as usize).min(self.window.len());
        Ok(within(offset)..within(end))
    }

    fn header(&mut self) -> Result<Option<FrameHeader>> {
        let bytes = self.load(self.offset, FRAME_HEADER)?;
        Ok(self.framing.read_frame_header(self.offset, &self.window[bytes]))
    }

    fn is_blank(&mut self) -> Result<bool> {
        let bytes = self.load(self.offset, FRAME_HEADER)?;
        Ok(self.window[bytes].iter().all(|&byte| byte == 0))
    }

    /// Reads the frame at `offset` and moves past it, if it is whole.
    fn frame(&mut self) -> Result<Option<(FrameHeader, Vec<Commit>)>> {
        let Some(header) = self.header()?.filter(|_| self.is_usable) else { return Ok(None) };
        let end = self.offset + FRAME_HEADER + header.rest();
        if end > self.size {
            return Ok(None);
        }
        let rest = self.load(self.offset + FRAME_HEADER, header.rest())?;
        let Some(commits) = self.framing.read_commits(self.offset, &self.window[rest]) else {
            return Ok(None);
        };
        self.offset = end.next_multiple_of(self.alignment);
        Ok(Some((header, commits)))
    }

    fn skip_to_next_header(&mut self) -> Result<Option<FrameHeader>> {
        while self.offset < self.size {
            self.offset += ALIGNMENT;
            if let Some(header) = self.header()? {
                return Ok(Some(header));
            }
        }
        Ok(None)
    }
}
