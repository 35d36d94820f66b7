//! End-to-end tests, through the real component, real files and real processes.

#![allow(
    clippy::unwrap_used,
    clippy::expect_used,
    clippy::panic,
    reason = "this is how tests fail"
)]

mod backup;
mod c_library;
mod command_line;
mod composition;
mod device;
#[cfg(feature = "etcd")]
mod etcd;
mod examples;
mod plugins;
mod process;
mod releases;
mod runner;
mod rust_examples;
mod storage;
