//! The command and the library as processes: under limits, with a code cache, idle, and stopped.

mod address_space;
mod cache;
mod idle;
mod interpreter;
pub mod launch;
mod limits;
mod signals;
