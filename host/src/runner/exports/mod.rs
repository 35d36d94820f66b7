//! How a plugin is called: as a command or as an HTTP handler, in either version of WASI.
//!
//! It uses the `state` and `imports` of `runner`.

mod command;
#[cfg(feature = "server")]
mod handler;
#[cfg(feature = "server")]
mod wasi_0_3;

pub(super) use command::Command;
#[cfg(feature = "server")]
pub(super) use handler::{Handler, Request};
