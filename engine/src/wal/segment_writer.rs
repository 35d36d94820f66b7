//! Appends frames to one segment.

use ferrokv_protocol::Result;
use ferrokv_protocol::settings::Settings;

use super::folder::Segment;
use super::frame::{ALIGNMENT, FRAME_TRAILER, Framing};
use crate::base::commit::Commit;
use crate::base::ids::{FileId, Seq};
use crate::env::OpenFile;

/// How far a segment is filled with zeros ahead of small frames, whose syncs then change no metadata.
const MOST_AHEAD: u64 = 256 << 10;
/// Beside a frame of this size, the change of metadata costs less than writing the zeros would.
const LARGE_FRAME: u64 = 16 << 10;

/// What all segments of one open store have in common.
#[derive(Clone, Copy)]
pub struct SegmentShape {
    store: u64,
    alignment: u64,
    size: u64,
    most_ahead: u64,
}

impl SegmentShape {
    pub fn new(store: u64, settings: &Settings) -> Self {
        Self {
            store,
            alignment: settings.sector_size.unwrap_or(ALIGNMENT),
            size: settings.log_segment_size,
            most_ahead: settings.disk_limit.map_or(MOST_AHEAD, |limit| MOST_AHEAD.min(limit / 256)),
        }
    }
}

/// Where a segment's file came from.
#[derive(Clone, Copy)]
pub enum Origin {
    Created,
    /// It was a spare, and has this many bytes already.
    Spare(u64),
}

pub struct SegmentWriter {
    file: OpenFile,
    framing: Framing,
    shape: SegmentShape,
    origin: Origin,
    /// The commit that its first frame follows.
    after: Seq,
    /// The latest commit in it, or with none yet `after`.
    last: Seq,
    /// Where the next frame goes.
    end: u64,
    /// Where the zeros end.
    size: u64,
    trailer: Option<Trailer>,
}

/// The last bytes of the last frame.
struct Trailer {
    offset: u64,
    bytes: Vec<u8>,
}

impl SegmentWriter {
    pub fn new(
        file: OpenFile,
        framing: Framing,
        shape: SegmentShape,
        origin: Origin,
        after: Seq,
    ) -> Self {
        let size = if let Origin::Spare(size) = origin { size } else { 0 };
        Self { file, framing, shape, origin, after, last: after, end: 0, size, trailer: None }
    }

    pub fn id(&self) -> FileId {
        self.framing.segment
    }

    pub fn after(&self) -> Seq {
        self.after
    }

    pub fn last(&self) -> Seq {
        self.last
    }

    pub fn is_empty(&self) -> bool {
        self.end == 0
    }

    pub fn is_full(&self) -> bool {
        self.end >= self.shape.size
    }

    pub fn is_spare(&self) -> bool {
        matches!(self.origin, Origin::Spare(_))
    }

    /// Writes `commits` as one frame, in a log that is synced up to `durable`. Notes that in
    /// `listed`, and returns the bytes written.
    pub fn append(
        &mut self,
        commits: &[Commit],
        durable: Seq,
        listed: &mut Segment,
    ) -> Result<u64> {
        debug_assert_eq!(listed.id, self.id());
        let (Some(first), Some(last)) = (commits.first(), commits.last()) else { return Ok(0) };
        let mut bytes = match self.end {
            0 => self.framing.segment_header(self.shape.alignment, self.shape.store),
            _ => Vec::new(),
        };
        // A spare claims nothing of its own commits, so that the next segment can void it.
        let durable = if self.is_spare() { self.after } else { durable.min(self.last) };
        debug_assert!(self.last <= first.seq && durable <= self.last);
        debug_assert!(self.end.is_multiple_of(self.shape.alignment));
        let offset = self.end + bytes.len() as u64;
        self.framing.put_frame(&mut bytes, offset, self.last, durable, commits)?;
        let used = self.end + bytes.len() as u64;
        let end = used.next_multiple_of(self.shape.alignment);
        let zeros = vec![0; self.zeros_ahead_of(end) as usize];
        // The zeros go first, so that a write which fails never leaves a whole frame behind.
        self.file.write(end, &zeros)?;
        self.file.write(self.end, &bytes)?;

        self.size = self.size.max(end + zeros.len() as u64);
        self.end = end;
        self.last = last.seq;
        self.trailer = Some(Trailer {
            offset: used - FRAME_TRAILER,
            bytes: bytes[bytes.len() - FRAME_TRAILER as usize..].to_vec(),
        });
        listed.size = self.size;
        listed.note_frame(first.seq, used);
        Ok((bytes.len() + zeros.len()) as u64)
    }

    /// How many zeros follow a frame that will reach to `end`.
    fn zeros_ahead_of(&self, end: u64) -> u64 {
        if end <= self.size || end - self.end >= LARGE_FRAME {
            return 0;
        }
        self.end.min(self.shape.most_ahead).min(self.shape.size.saturating_sub(end))
    }

    pub fn sync(&self) -> Result<()> {
        self.file.sync()
    }

    /// Gives the disk its unused end back, but never the room that it had as a spare.
    pub fn trim(&self) -> Result<()> {
        let kept = if let Origin::Spare(size) = self.origin { size } else { 0 };
        self.file.resize(self.end.max(kept))
    }

    pub fn is_in_place(&self) -> Result<bool> {
        self.file.is_in_place()
    }

    /// Whether it still ends as it was written. One that was emptied or overwritten does not.
    pub fn is_tail_intact(&self) -> Result<bool> {
        let Some(Trailer { offset, bytes }) = &self.trailer else { return Ok(true) };
        Ok(self.file.read_up_to(*offset, FRAME_TRAILER)? == *bytes)
    }
}
