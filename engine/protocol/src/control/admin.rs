//! The calls of an instance that runs one admin task: a verify, a backup, a restore or a repair.

use serde::{Deserialize, Serialize};

use crate::report::{Progress, Report};
use crate::settings::Opening;

/// Starts the task.
#[derive(Serialize, Deserialize)]
pub struct StartTask {
    /// Which.
    pub task: Box<AdminTask>,
}

/// Does one bounded step of it.
#[derive(Serialize, Deserialize)]
pub struct StepTask;

/// Long work on whole stores. It reads the first preopened directory and writes the second. If the
/// store that it reads has its log elsewhere, that directory comes last.
#[derive(Serialize, Deserialize)]
pub enum AdminTask {
    /// Checks the files of a checkpoint.
    Verify {
        /// As the writer gave it.
        checkpoint: Vec<u8>,
    },
    /// Copies the files of a checkpoint.
    Backup {
        /// As the writer gave it.
        checkpoint: Vec<u8>,
    },
    /// Makes a store from a backup. A third directory holds archived log segments, and a fourth
    /// the log that they come from.
    Restore {
        /// What opens the backup, and the new store.
        opening: Opening,
        /// The last version to restore.
        until: Option<u64>,
    },
    /// Makes a store from what can be read of a damaged one.
    Repair {
        /// What opens both.
        opening: Opening,
    },
}

/// The reply to [`StepTask`].
#[derive(Debug, Serialize, Deserialize)]
pub enum TaskState {
    /// There is more to do.
    Running(Progress),
    /// It is done, and what it wrote is durable.
    Done(Report),
}
