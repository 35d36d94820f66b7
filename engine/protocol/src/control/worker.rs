//! The call of the worker: an instance that writes tables and manifests for the writer.

use serde::{Deserialize, Serialize};

use super::encoding::Bytes;

/// Runs one of the writer's steps. If that ends a job, it replies with the job's result.
#[derive(Serialize, Deserialize)]
pub struct RunStep<'a> {
    /// The step.
    #[serde(borrow)]
    pub step: Bytes<'a>,
}
