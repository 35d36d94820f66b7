//! Tells a memory that the system would not enlarge from one that has reached its own maximum.

use std::fmt;

use rustix::io::Errno;

/// The system would not enlarge an instance's memory.
#[derive(Debug)]
pub(super) struct Refused(Errno);

impl fmt::Display for Refused {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "its memory cannot grow: {}", self.0)
    }
}

impl std::error::Error for Refused {}

/// The error to trap with, if it was the system that refused. An instance that was only told "no"
/// would abort, and all that anyone would see is `unreachable`.
pub(crate) fn check_refusal(error: &wasmtime::Error) -> wasmtime::Result<()> {
    error.downcast_ref().map_or(Ok(()), |&errno| Err(Refused(errno).into()))
}
