//! The backend whose buckets live in the engine, in this process. It uses `base`, `backend`,
//! `options` and `runtime`.
//!
//! `store` owns the threads, and `shared` the one lock. Under that lie the `writer` instance and
//! the state of group commit. Each of `group`, `background`, `lookup` and `subscription` is one way
//! of using that lock.

mod admin;
mod background;
mod block_readers;
mod callers;
mod directories;
mod group;
mod group_state;
mod locks;
mod lookup;
mod offline;
mod opening;
mod shared;
mod store;
mod subscription;
mod view;
mod watchers;
mod writer;

pub(crate) use offline::{repair, restore};
pub(crate) use store::open;
