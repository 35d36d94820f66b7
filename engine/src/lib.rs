//! The storage engine of ferrokv: a log-structured merge tree, built as a WASI component.
//!
//! It has one thread and never waits. Whatever is slow, it hands to its host as a value: the paths
//! to sync for a group of commits, or a job for a second instance. With no host to take them, it
//! does those itself, in bounded steps. It compiles natively for its own tests only.

#![expect(
    missing_docs,
    reason = "nothing here is an API; the crate is public only to its fuzz targets"
)]

mod cache;
mod checksum;
mod compaction;
#[cfg(target_family = "wasm")]
mod component;
mod crypto;
pub mod disk;
mod erasures;
mod errand;
mod heads;
mod ids;
mod item;
mod key;
mod layout;
mod log;
mod manifest;
mod memtable;
mod merge;
pub mod service;
#[cfg(any(test, fuzzing))]
pub mod simulation;
mod store;
mod table;
mod time;
