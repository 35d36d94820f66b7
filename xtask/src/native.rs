//! The native build, which the tests and the benchmark share.

use std::path::PathBuf;
use std::process::Command;

use anyhow::Result;

use crate::shell::{self, Run};
use crate::{checkout, install};

/// A cargo command in the one profile and feature set. Any other would build wasmtime again.
pub fn cargo(subcommand: &str) -> Command {
    let mut cargo = shell::cargo();
    cargo.args([subcommand, "--release", "--workspace", "--all-features", "--locked"]);
    cargo
}

/// Builds the `ferrokv` command and the `extra` targets.
pub fn build(extra: &[&str]) -> Result<()> {
    install::native_tools()?;
    // With a test among the targets, cargo picks the same features as `cargo test` does.
    cargo("build").args(["--bin=ferrokv", "--test=suite"]).args(extra).run()
}

/// Builds the command for small devices, and with it wasmtime once more.
pub fn build_small() -> Result<()> {
    shell::cargo().args(["build", "--profile=small", "--no-default-features", "--locked"]).run()
}

pub fn program(name: &str) -> Command {
    Command::new(program_path(name))
}

pub fn program_path(name: &str) -> PathBuf {
    checkout::target("release").join(name)
}
