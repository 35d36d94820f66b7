//! Gets the tools that tasks need: under the target folder, but for Debian's packages.

use std::env::{join_paths, split_paths};
use std::fs::File;
use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result, ensure};

use crate::shell::{Run, cargo, cargo_at};
use crate::{checkout, fingerprint};

const REQUIREMENTS: &str = "xtask/tools/requirements.txt";
const NODE_FILES: [&str; 2] = ["xtask/tools/package.json", "xtask/tools/package-lock.json"];

/// The C compiler, and `protoc` with its standard definitions, which the etcd client builds with.
pub fn native_tools() -> Result<()> {
    if !Command::new("cc").arg("--version").succeeds() {
        debian(&["gcc", "libc6-dev"])?;
    }
    let mut protoc = Command::new(std::env::var_os("PROTOC").unwrap_or_else(|| "protoc".into()));
    if !protoc.args(["-o/dev/null", "google/protobuf/descriptor.proto"]).succeeds() {
        debian(&["protobuf-compiler", "libprotobuf-dev"])?;
    }
    Ok(())
}

/// `openssl`, with which the tests make certificates, `strace`, which makes system calls fail, and
/// `systemd-analyze`, which checks the service's unit.
pub fn test_tools() -> Result<()> {
    debian_program("openssl", "version", "openssl")?;
    debian_program("strace", "--version", "strace")?;
    debian_program("systemd-analyze", "--version", "systemd")
}

/// Installs Debian's `package`, unless `program` succeeds when it is given `version_argument`.
pub fn debian_program(program: &str, version_argument: &str, package: &str) -> Result<()> {
    if !Command::new(program).arg(version_argument).succeeds() {
        debian(&[package])?;
    }
    Ok(())
}

/// A program from the pinned Python packages. Node is one of them, since Debian's is too old.
pub fn python_tool(name: &str) -> Result<Command> {
    let folder = checkout::target("tools/python");
    python_environment(&folder, REQUIREMENTS)?;
    tool(&folder.join("bin").join(name))
}

/// A program from packages that cannot lie beside the others, since their versions differ. They
/// get a virtual environment of their own, which is named `environment`.
pub fn python_tool_apart(name: &str, environment: &str, requirements: &str) -> Result<Command> {
    let folder = checkout::target("tools").join(environment);
    python_environment(&folder, requirements)?;
    let mut tool = tool(&folder.join("bin").join(name))?;
    tool.env("VIRTUAL_ENV", folder);
    Ok(tool)
}

fn python_environment(folder: &Path, requirements: &str) -> Result<()> {
    fingerprint::make(folder, &[requirements], || {
        if !Command::new("python3").args(["-c", "import ensurepip"]).succeeds() {
            debian(&["python3", "python3-venv"])?;
        }
        eprintln!("installing the packages of {requirements} into {}", folder.display());
        Command::new("python3").args(["-m", "venv", "--clear"]).arg(folder).run()?;
        Command::new(folder.join("bin/pip")).args(["install", "--quiet", "-r", requirements]).run()
    })
}

/// A program from the pinned npm packages.
pub fn node_tool(name: &str) -> Result<Command> {
    let mut npm = python_tool("npm")?;
    let folder = checkout::target("tools/node");
    fingerprint::make(&folder, &NODE_FILES, || {
        eprintln!("installing the packages of {} into {}", NODE_FILES[0], folder.display());
        for file in NODE_FILES.map(Path::new) {
            checkout::write(folder.join(file.strip_prefix("xtask/tools")?), checkout::read(file)?)?;
        }
        npm.current_dir(&folder).args(["ci", "--ignore-scripts", "--no-audit", "--no-fund"]).run()
    })?;
    tool(&folder.join("node_modules/.bin").join(name))
}

/// A program that is a crate of the same name: conda-forge's build if there is micromamba to fetch
/// it with, and otherwise built here.
pub fn cargo_tool(name: &str, version: &str) -> Result<Command> {
    let folder = checkout::target(format!("tools/{name}-{version}"));
    let program = folder.join("bin").join(name);
    if !Command::new(&program).arg("--version").succeeds()
        && let Err(error) = conda(&folder, &[&format!("{name}=={version}")])
    {
        eprintln!("{error:#}\nbuilding {name} {version} from crates.io instead");
        let mut install = cargo();
        install.args(["install", "--locked", "--force", "--version", version, name]);
        install.arg("--root").arg(&folder).run()?;
    }
    Ok(cargo_at(program))
}

fn tool(program: &Path) -> Result<Command> {
    let mut tool = Command::new(program);
    let path = std::env::var_os("PATH").unwrap_or_default();
    let folders = [checkout::target("tools/python/bin")].into_iter().chain(split_paths(&path));
    tool.env("PATH", join_paths(folders)?);
    tool.env("PYTHONDONTWRITEBYTECODE", "1");
    Ok(tool)
}

/// Installs conda-forge's `packages` into `folder`.
pub fn conda(folder: &Path, packages: &[&str]) -> Result<()> {
    eprintln!("installing conda-forge's {} into {}", packages.join(" and "), folder.display());
    let mut create = Command::new("micromamba");
    create.args(["create", "--yes", "--quiet", "--override-channels", "--channel=conda-forge"]);
    create.arg("--root-prefix").arg(checkout::target("tools/micromamba"));
    // The standard output is for a task's results.
    create.arg("--prefix").arg(folder).args(packages).read().map(drop)
}

/// Installs Debian's `packages`, as root or through sudo.
pub fn debian(packages: &[&str]) -> Result<()> {
    // Tasks run side by side, and apt takes no two installations at once.
    let lock = checkout::target("tools/apt.lock");
    checkout::write(&lock, "")?;
    let turn = File::open(lock)?;
    turn.lock()?;

    let names = packages.join(" ");
    eprintln!("installing the Debian packages {names}");
    let is_root = Command::new("id").arg("-u").read()? == "0";
    let apt = || {
        let mut apt = Command::new(if is_root { "env" } else { "sudo" });
        apt.args(["DEBIAN_FRONTEND=noninteractive", "apt-get", "--quiet", "--yes"]);
        // The standard output is for a task's results, such as the benchmark's tables.
        apt.stdout(std::io::stderr());
        apt
    };
    let install = || apt().args(["install", "--no-install-recommends"]).args(packages).read();
    let installed = apt().arg("update").read().and_then(|_| install()).map(drop);
    installed.with_context(|| format!("install what Debian calls {names}, and run this again"))
}

/// Whether the standard library for `target` is there.
pub fn has_rust_target(target: &str) -> bool {
    let folder =
        Command::new("rustc").args(["--print", "target-libdir", "--target", target]).read();
    folder.is_ok_and(|folder| Path::new(&folder).is_dir())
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

/// The same for a task that cannot do without `target`.
pub fn require_rust_target(target: &str) -> Result<()> {
    ensure!(rust_target(target), "rustup cannot add the target {target}");
    Ok(())
}
