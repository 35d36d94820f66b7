//! What all admin tasks have in common.

use ferrokv_protocol::Result;
use ferrokv_protocol::report::{Progress, Report};

pub trait Task {
    /// Does one bounded step, and counts it in `report`.
    fn step(&mut self, report: &mut Report) -> Result<Remaining>;

    /// The bytes done, and an estimate of all.
    fn progress(&self, report: &Report) -> Progress;
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Remaining {
    More,
    Nothing,
}
