//! Keeps a set of plugins running, and changes it while they run.
//!
//! It owns the tasks of the commands. It uses the `host`, `http` and `instance` of `runner`.

mod keeper;
mod set;

pub use set::Supervisor;
