//! Quotas on live keys and values, and on the buckets under a pattern.
//!
//! Each quota knows a bound that its use does not pass. Every commit adjusts the bound, and the
//! manifest carries it over a restart. Most writes fit under it, and need to know no more.
//!
//! Only a refusal needs the exact use. The bound is exact after a recount, until a large range is
//! deleted or more keys have expired than it keeps track of. A recount goes in short steps between
//! other calls, and starts ahead of time when the room runs short. Keys that cannot be read do not
//! count.

mod charge;
mod meter;
mod recount;
mod set;
mod usage;

pub use set::{Quotas, Verdict};
