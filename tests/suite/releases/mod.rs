//! Runs what each release pinned in `tests/releases` against this build.

mod c_program;
mod checksums;
mod harness;
#[allow(clippy::all, reason = "pinned code cannot follow the advice of a later clippy")]
#[path = "../../releases/0.1.0/rust/mod.rs"]
mod rust_0_1_0;
mod scripts;
