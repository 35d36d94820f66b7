//! Recent commits, in key order and with all their versions. A transaction's writes wait in a
//! [`Memtable`] too. It may use `base`.

mod arena;
mod filter;
mod hash_index;
mod index;
#[expect(clippy::module_inception, reason = "the file is named for its type")]
mod memtable;

pub use memtable::{Cursor, InternalValues, Memtable};
