//! The engine on a simulated disk, driven by a seed.

#![allow(
    clippy::unwrap_used,
    clippy::expect_used,
    clippy::panic,
    reason = "this is how tests fail"
)]
#![cfg_attr(fuzzing, allow(dead_code, reason = "the fuzz targets use only a part"))]

mod access;
mod clients;
mod device;
mod disk;
mod generate;
mod history;
mod inode;
mod machine;
mod model;
pub mod parsers;
mod rig;
pub(crate) mod sabotage;
#[cfg(test)]
mod tests;
mod workload;
mod world;
