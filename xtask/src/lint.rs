//! Checks the form of all code, and that it builds in the ways that the tests do not try.

use std::process::Command;

use anyhow::Result;

use crate::components::{rust, spin};
use crate::shell::{Run, cargo};
use crate::{checkout, floors, install, shared_build};

/// Only `ferrokv new` makes a crate of it, so cargo does not find it.
const RUST_TEMPLATE: &str = "host/cli/src/commands/new/templates/main.rs";
const TYPED_PYTHON: &str = "guest-examples/rate-limiter";

/// The quick checks come first.
pub fn run() -> Result<()> {
    let manifests = [
        "Cargo.toml",
        "engine/fuzz/Cargo.toml",
        "host/transfer/fuzz/Cargo.toml",
        spin::RUST_MANIFEST,
    ];
    for manifest in manifests.into_iter().chain(rust::MANIFESTS) {
        cargo().args(["fmt", "--all", "--check", "--manifest-path", manifest]).run()?;
    }
    Command::new("rustfmt").args(["--check", "--edition=2024", RUST_TEMPLATE]).run()?;
    floors::check()?;
    shared_build::check()?;
    python()?;
    javascript()?;
    components()?;
    host()
}

fn python() -> Result<()> {
    for check in [&["check"][..], &["format", "--check"]] {
        let mut ruff = install::python_tool("ruff")?;
        ruff.args(check).args(["--no-cache", "--config=xtask/tools/ruff.toml"]).run()?;
    }
    let bindings = checkout::scratch("lint/python")?;
    let mut generate = install::python_tool("componentize-py")?;
    generate.current_dir(TYPED_PYTHON).args(["-d", "wit", "bindings"]).arg(&bindings).run()?;
    let mut mypy = install::python_tool("mypy")?;
    mypy.env("MYPYPATH", &bindings).arg("--cache-dir").arg(bindings.join("cache"));
    mypy.args(["--strict", "--follow-imports=silent", TYPED_PYTHON]).run()
}

fn javascript() -> Result<()> {
    let mut eslint = install::node_tool("eslint")?;
    // The settings import packages, which Node looks for beside them.
    let settings = checkout::target("tools/node/eslint.config.js");
    checkout::write(&settings, checkout::read("xtask/tools/eslint.config.js")?)?;
    eslint.arg("--config").arg(settings).args(["--max-warnings=0", "."]).run()
}

fn components() -> Result<()> {
    let target_dir = format!("--target-dir={}", checkout::target("wasm").display());
    let has_target = install::rust_target(rust::TARGET);
    if has_target {
        clippy(&["--package=ferrokv-engine", "--target", rust::TARGET, &target_dir])?;
    } else {
        eprintln!("with no {}, clippy sees only the native build of the engine", rust::TARGET);
    }
    let apps = [(spin::RUST_MANIFEST, rust::WASI_TARGET)];
    for (manifest, target) in rust::MANIFESTS.map(|it| (it, rust::TARGET)).into_iter().chain(apps) {
        let target = if has_target && install::rust_target(target) { target } else { "host-tuple" };
        // Most of the time goes to macros. In this profile, the plugins' build finds them ready.
        let place = ["--manifest-path", manifest, "--target", target, &target_dir];
        clippy(&[&["--release", "--workspace"], &place[..]].concat())?;
    }
    Ok(())
}

fn host() -> Result<()> {
    install::native_tools()?;
    clippy(&["--workspace", "--all-features", "--all-targets"])?;
    clippy(&["--package=ferrokv"])?;
    clippy(&["--package=ferrokv", "--no-default-features"])?;
    let mut doc = cargo();
    doc.args(["doc", "--locked", "--workspace", "--all-features", "--no-deps"]);
    doc.env("RUSTDOCFLAGS", "--deny=warnings").run()
}

fn clippy(arguments: &[&str]) -> Result<()> {
    cargo().args(["clippy", "--locked"]).args(arguments).args(["--", "--deny=warnings"]).run()
}
