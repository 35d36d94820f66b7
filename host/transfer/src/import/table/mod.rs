//! CSV and TSV, as programs write them and as people save them.
//!
//! It uses `quoting` and `value`, and the `record` and `text` of `import`.

mod decimal;
mod header;
mod layout;
mod reader;
mod rows;

pub use layout::Layout;
pub use reader::Table;
