//! The way of a commit to the disk. [`CommitPipeline`] owns the log and the commits on their way,
//! [`Quotas`] what each quota has used, [`DiskSpace`] the room that is held back, and [`FileGuard`]
//! the lock and what is known of the files on disk. It may use the folders up to `txn`, but not
//! `compaction`.

mod disk_space;
mod guard;
mod observation;
mod pipeline;
mod quota;
mod reserve;
mod stall;
mod watchers;

#[cfg(test)]
mod tests;

pub use disk_space::{DiskSpace, SpaceUse};
pub use guard::{FileGuard, Loss, Rescue};
pub use pipeline::{CommitPipeline, GroupContents};
pub use quota::{Quotas, Verdict};
pub use stall::{Admission, Backlog, StallReason};
