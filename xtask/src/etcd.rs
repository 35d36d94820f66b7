//! Fetches the etcd server that the tests start, without installing it or a service for it.

use std::fs;
use std::process::Command;

use anyhow::{Context, Result};

use crate::shell::Run;
use crate::{checkout, install};

const PACKAGE: &str = "etcd-server";

/// Leaves a working server in `target/tools/etcd/etcd`.
pub fn fetch() -> Result<()> {
    let server = checkout::target("tools/etcd/etcd");
    let works = || Command::new(&server).arg("--version").succeeds();
    if works() {
        return Ok(());
    }
    let folder = checkout::scratch("tools/etcd")?;
    eprintln!("fetching the Debian package {PACKAGE} into {}", folder.display());
    let download =
        || Command::new("apt-get").args(["download", PACKAGE]).current_dir(&folder).run();
    // On a new machine apt has no list of packages yet, which installing nothing brings.
    let downloaded = download().or_else(|_| install::debian(&[]).and_then(|()| download()));
    downloaded.with_context(|| format!("put etcd 3.4 or later at {}", server.display()))?;

    let package = checkout::files(&folder)?.pop().context("apt-get left no package")?;
    let unpacked = folder.join("unpacked");
    Command::new("dpkg").arg("--extract").args([&package, &unpacked]).run()?;
    fs::rename(unpacked.join("usr/bin/etcd"), &server)?;
    fs::remove_dir_all(unpacked)?;
    fs::remove_file(package)?;
    Command::new(&server).arg("--version").read().map(drop)
}
