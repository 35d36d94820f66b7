//! Verify, backup, restore and repair: long work on whole stores, which an instance of its own does
//! step by step. [`RunningTask`] owns one such task and its report. It may use `db` and all below.

mod archive;
mod backup;
mod repair;
mod restore;
mod running;
mod salvage;
mod target;
mod task;
mod verify;

pub use running::RunningTask;
