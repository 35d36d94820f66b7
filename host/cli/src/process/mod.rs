//! The command as a process: the limits that it runs under, and the ways in which it ends.
//!
//! It uses only `output`.

pub mod failure;
mod limits;
pub mod panics;
pub mod room;
#[cfg(feature = "serve")]
pub mod service;
pub mod signals;
#[cfg(feature = "serve")]
pub mod systemd;
