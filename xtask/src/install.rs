//! Gets the tools that tasks need: under the target folder, but for Debian's packages.

use std::process::Command;

use anyhow::{Context, Result};

use crate::shell::Run;

/// Installs Debian's `packages`, as root or through sudo.
pub fn debian(packages: &[&str]) -> Result<()> {
    let names = packages.join(" ");
    eprintln!("installing the Debian packages {names}");
    let is_root = Command::new("id").arg("-u").read()? == "0";
    let apt = || {
        let mut apt = Command::new(if is_root { "env" } else { "sudo" });
        apt.args(["DEBIAN_FRONTEND=noninteractive", "apt-get", "--quiet", "--yes"]);
        apt
    };
    let install = || apt().args(["install", "--no-install-recommends"]).args(packages).run();
    let installed = apt().arg("update").run().and_then(|()| install());
    installed.with_context(|| format!("install what Debian calls {names}, and run this again"))
}

/// Whether the standard library for `target` is there.
pub fn has_rust_target(target: &str) -> bool {
    let folder =
        Command::new("rustc").args(["--print", "target-libdir", "--target", target]).read();
    folder.is_ok_and(|folder| std::path::Path::new(&folder).is_dir())
}

/// Asks rustup for `target` if it is missing, and tells whether it is there now.
pub fn rust_target(target: &str) -> bool {
    has_rust_target(target) || {
        eprintln!("installing the Rust target {target}");
        let mut rustup = Command::new("rustup");
        rustup.env("RUSTUP_DOWNLOAD_TIMEOUT", "60").env("RUSTUP_MAX_RETRIES", "1");
        rustup.args(["target", "add", target]).run().is_ok() && has_rust_target(target)
    }
}
