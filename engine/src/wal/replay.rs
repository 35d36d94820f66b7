//! Reads the log back, and tells a torn tail from damage.
//!
//! Each frame says how far the log was durable when it was written, and so does the manifest. If
//! the readable commits end before any such point, acknowledged ones are lost: that is damage.
//! Otherwise whatever cannot be read was still being written, and is dropped.

use std::collections::VecDeque;

use ferrokv_protocol::{Error, ErrorCode, Result};

use super::folder::{LogFolder, Segment};
use super::segment_reader::{Frame, SegmentReader};
use crate::base::commit::Commit;
use crate::base::ids::{FileId, Seq};
use crate::env::crypto::Keyring;

/// What a manifest says of the log.
#[derive(Clone, Copy)]
pub struct ReplayStart {
    pub store: u64,
    pub flushed: Seq,
    pub durable: Seq,
    /// After a clean shutdown, no segment below this number holds a commit beyond `durable` that counts.
    pub closed_below: Option<u64>,
}

pub struct Replay {
    folder: LogFolder,
    keyring: Keyring,
    store: u64,
    unread: VecDeque<Unread>,
    current: Option<SegmentReader>,
    /// The last commit of the current segment that counts.
    limit: Seq,
    /// Nothing is read once this commit has been.
    until: Seq,
    /// The first place after `last` that could not be read.
    tear: Option<Error>,
    /// If present, damage is listed here and reading goes on behind it.
    damage: Option<Vec<Error>>,
    last: Seq,
    durable: Seq,
    segments: Vec<Segment>,
}

struct Unread {
    id: FileId,
    /// The last of its commits that counts.
    limit: Seq,
}

impl Replay {
    pub fn new(
        folder: &LogFolder,
        keyring: &Keyring,
        start: ReplayStart,
        segments: &[FileId],
    ) -> Result<Self> {
        let mut unread = VecDeque::new();
        let mut limit = Seq::MAX;
        for (index, &id) in segments.iter().enumerate().rev() {
            if start.closed_below.is_some_and(|number| id.number < number) {
                limit = limit.min(start.durable);
            }
            unread.push_front(Unread { id, limit });
            // A segment's first frame voids what earlier ones hold beyond the commit that it follows.
            if index > 0
                && let Some(first) =
                    SegmentReader::open(folder, keyring, start.store, id)?.frame()?
            {
                limit = limit.min(first.header.after);
            }
        }
        Ok(Self {
            folder: folder.clone(),
            keyring: keyring.clone(),
            store: start.store,
            unread,
            current: None,
            limit: Seq::MAX,
            until: Seq::MAX,
            tear: None,
            damage: None,
            last: start.flushed,
            durable: start.durable.max(start.flushed),
            segments: Vec::new(),
        })
    }

    pub fn until(self, until: Seq) -> Self {
        Self { until, ..self }
    }

    /// Goes on behind damage, and keeps it for [`take_damage`](Self::take_damage).
    pub fn salvaging(self) -> Self {
        Self { damage: Some(Vec::new()), ..self }
    }

    pub fn take_damage(&mut self) -> Vec<Error> {
        self.damage.as_mut().map(std::mem::take).unwrap_or_default()
    }

    /// The latest commit read.
    pub fn last(&self) -> Seq {
        self.last
    }

    /// The latest commit known to have been durable.
    pub fn durable(&self) -> Seq {
        self.durable
    }

    /// The segments opened so far.
    pub fn segments(&self) -> &[Segment] {
        &self.segments
    }

    /// Reads to the end, only to see whether that can be done.
    pub fn check(mut self) -> Result<()> {
        while self.next_frame()?.is_some() {}
        Ok(())
    }

    /// The commits of the next frame that the tables lack, or `None` at the end of the log.
    pub fn next_frame(&mut self) -> Result<Option<Vec<Commit>>> {
        while self.last < self.until {
            let Some(segment) = &mut self.current else {
                if self.open_next()? {
                    continue;
                }
                return self.require(self.durable).map(|()| None);
            };
            let Some(frame) = segment.frame()? else {
                self.pass_tear()?;
                continue;
            };
            let commits = self.commits_that_count(frame)?;
            if let Some(commit) = commits.last() {
                debug_assert!(self.last < commit.seq);
                self.last = commit.seq;
                self.tear = None;
                return Ok(Some(commits));
            }
        }
        // They are listed all the same, so that they go once the tables have taken over.
        self.segments.extend(self.unread.drain(..).map(|unread| Segment::empty(unread.id)));
        Ok(None)
    }

    /// Returns false if there is none.
    fn open_next(&mut self) -> Result<bool> {
        let Some(Unread { id, limit }) = self.unread.pop_front() else { return Ok(false) };
        let mut segment = SegmentReader::open(&self.folder, &self.keyring, self.store, id)?;
        if self.damage.is_some() {
            segment.salvage();
        }
        self.segments.push(Segment { size: segment.size(), ..Segment::empty(id) });
        self.current = Some(segment);
        self.limit = limit;
        Ok(true)
    }

    /// Moves on from a place that holds no frame, to the next sound header or the next segment.
    fn pass_tear(&mut self) -> Result<()> {
        let Some(segment) = &mut self.current else { return Ok(()) };
        // Where a segment merely ends, a later one may have the damage.
        if self.tear.is_none() || segment.is_torn()? {
            self.tear = Some(segment.damage());
        }
        match segment.skip_to_next_header()? {
            Some(header) => self.durable = self.durable.max(header.durable),
            None => self.current = None,
        }
        Ok(())
    }

    fn commits_that_count(&mut self, frame: Frame) -> Result<Vec<Commit>> {
        let Frame { header, mut commits, end } = frame;
        self.durable = self.durable.max(header.durable);
        if let Some(first) = commits.first().filter(|commit| commit.seq <= self.limit)
            && let Some(listed) = self.segments.last_mut()
        {
            listed.note_frame(first.seq, end);
        }
        if header.after > self.last {
            // Beyond a tear. Unless what was lost there had been durable, all of this is tail.
            if header.durable <= self.last {
                return Ok(Vec::new());
            }
            self.require(header.after)?;
        }
        commits.retain(|commit| self.last < commit.seq && commit.seq <= self.limit);
        if !commits.is_sorted_by(|earlier, later| earlier.seq < later.seq) {
            return Err(ErrorCode::Corrupt.because("the commits in the log are out of order"));
        }
        Ok(commits)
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
