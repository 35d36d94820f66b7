//! The tools with which the tests build the projects that `ferrokv new` writes.

use std::ffi::OsStr;
use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::process::Command;

use anyhow::Result;

use crate::components::rust;
use crate::{checkout, install};

/// What a new project in Rust builds for.
const RUST_TARGET: &str = "wasm32-wasip2";

/// Where rustup cannot add the Rust target, `tools/fallback/cargo` stands in for cargo.
pub fn install_tools() -> Result<()> {
    install::python_tool("componentize-py")?;
    install::node_tool("jco")?;
    let stand_in = checkout::scratch("tools/fallback")?.join("cargo");
    if let Some(cargo) = rust::wasi_fallback(RUST_TARGET)? {
        checkout::write(&stand_in, script(&cargo))?;
        fs::set_permissions(stand_in, Permissions::from_mode(0o755))?;
    }
    Ok(())
}

/// A shell script that runs `command` with further arguments.
fn script(command: &Command) -> String {
    let quote = |word: &OsStr| format!("'{}'", word.to_string_lossy().replace('\'', r"'\''"));
    let variables = command.get_envs();
    let variables =
        variables.filter_map(|(name, value)| Some(format!("{}={}", name.display(), quote(value?))));
    let words = [command.get_program()].into_iter().chain(command.get_args()).map(quote);
    format!("#!/bin/sh\nexec env {} \"$@\"\n", Vec::from_iter(variables.chain(words)).join(" "))
}
