//! The write-ahead log: segments of frames, each frame one group of commits.
//!
//! One rule serves rotation, failed writes and recovery alike. A segment is only ever written by
//! the process that created it, and its first frame repeats every commit that is not yet known to
//! be durable. Whatever earlier segments hold beyond the durable point is thereby void.

mod commit;
mod folder;
mod frame;
mod location;
mod replay;
mod spare;
mod writer;

pub use commit::{Changes, Commit, Mutation};
pub use folder::{LogFolder, Segment};
pub use location::{check_unclaimed, locate};
pub use replay::Replay;
pub use spare::{has_spares, hold_spares, recycle, spares_size};
pub use writer::Log;
