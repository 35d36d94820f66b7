//! A cache, with a choice of what to give up when it is full. It owns only what it is given to
//! keep, and uses no other folder.

mod clock;
mod doorkeeper;
mod lirs;
mod lru2;
mod policy;
mod slots;

pub use doorkeeper::Doorkeeper;
pub use policy::Key;
pub use slots::Cache;
