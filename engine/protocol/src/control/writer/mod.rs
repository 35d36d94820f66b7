//! The calls of the writer: the one instance that has a store open.

mod jobs;
mod lifecycle;
mod reads;
mod writes;

pub use jobs::*;
pub use lifecycle::*;
pub use reads::*;
pub use writes::*;
