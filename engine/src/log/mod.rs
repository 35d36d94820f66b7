//! The write-ahead log: segments of frames, each frame one group of commits.
//!
//! One rule serves rotation, failed writes and recovery alike. A segment is only ever written by
//! the process that created it, and its first frame repeats every commit that is not yet known to
//! be durable. Whatever earlier segments hold beyond the durable point is thereby void.

mod commit;
mod frame;
mod replay;
mod writer;

pub use commit::{Changes, Commit, Mutation};
pub use replay::Replay;
pub use writer::Log;

use ferrokv_protocol::Result;

use crate::disk::Folder;
use crate::ids::FileId;
use crate::layout;

/// The segments in `directory` from the number `first` on, oldest first.
pub fn segments(folder: &Folder, directory: &str, first: u64) -> Result<Vec<FileId>> {
    let names = folder.list(directory)?;
    let found = names.iter().filter_map(|name| FileId::parse(name, layout::SEGMENT));
    let mut segments: Vec<_> = found.filter(|segment| segment.number >= first).collect();
    segments.sort_unstable();
    Ok(segments)
}
