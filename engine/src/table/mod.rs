//! Tables and value files: immutable, and made of checksummed pieces.
//!
//! A table is a tree of three levels. Data blocks hold the keys. After every 64 of them, a section
//! holds their index and their Bloom filter. The root indexes the sections. Only roots stay in
//! memory, so a store can be far larger than the budget for its indexes and filters.

mod block;
mod caches;
mod cursor;
mod envelope;
mod files;
mod filter;
mod footer;
mod meta;
mod readahead;
mod reader;
mod referral;
mod root;
mod search;
mod section;
mod versions;
mod writer;

pub use caches::Cached;
pub use cursor::{Loss, RunCursor, is_unreadable};
pub use files::Files;
pub use filter::KeyHash;
pub use footer::FOOTER;
pub use meta::{TableMeta, ValueUse};
pub use reader::{check_file, read_root_offset};
pub use referral::Referral;
pub use search::{ColdBlock, Search};
pub use versions::{Versions, put_version};
pub use writer::{TableShape, TableWriter, ValueWriter};

/// Checksums have passed, and yet a table's keys do not rise.
#[cold]
pub fn out_of_order() -> ferrokv_protocol::Error {
    ferrokv_protocol::ErrorCode::Corrupt.because("the keys of a table are out of order")
}
