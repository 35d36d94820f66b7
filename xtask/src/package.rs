//! Checks the three ways in which users get ferrokv, far from the checkout.

use std::fs::File;
use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result, ensure};

use crate::checkout;
use crate::shell::{self, Run};

const CRATES: [&str; 5] =
    ["ferrokv-protocol", "ferrokv", "ferrokv-transfer", "ferrokv-cli", "ferrokv-capi"];
const VERSION: &str = env!("CARGO_PKG_VERSION");

pub fn run() -> Result<()> {
    let away = tempfile::tempdir()?;
    let away = away.path();
    unpack_crates(away)?;

    let repository = format!("file://{}", checkout::root().display());
    check_install(&away.join("from-git"), &["--git", &repository, "ferrokv-cli"])?;
    eprintln!("the command installs from git and runs a plugin");

    let cli = away.join(format!("ferrokv-cli-{VERSION}"));
    // The packaged lock file names the other crates by a registry that may not have them yet.
    cargo_in(&cli).args(["update", "--workspace"]).run()?;
    check_install(&away.join("from-crates"), &["--path", &cli.to_string_lossy()])?;
    eprintln!("the command installs from the packaged crates and runs a plugin");

    check_readme_example(&away.join("readme-example"))?;
    eprintln!("a new crate builds and runs the README's example");
    Ok(())
}

/// Unpacks the crates into `folder`, where they stand in for those of the registry.
fn unpack_crates(folder: &Path) -> Result<()> {
    let mut package = cargo_in(checkout::root());
    package.args(["package", "--no-verify"]);
    package.args(CRATES.iter().flat_map(|name| ["--package", name])).run()?;
    for name in CRATES {
        let archive = checkout::target(format!("install/package/{name}-{VERSION}.crate"));
        Command::new("tar").current_dir(folder).arg("-xzf").arg(archive).run()?;
    }
    let patch = |name| format!("{name} = {{ path = \"{name}-{VERSION}\" }}\n");
    let patches = ["ferrokv", "ferrokv-protocol", "ferrokv-transfer"].map(patch).concat();
    checkout::write(folder.join(".cargo/config.toml"), format!("[patch.crates-io]\n{patches}"))
}

fn check_install(root: &Path, source: &[&str]) -> Result<()> {
    let mut install = cargo_in(checkout::root());
    install.args(["install", "--locked", "--root"]).arg(root).args(source).run()?;
    std::fs::copy("guest-examples/sensor-log/sensor-log.wasm", root.join("plugin.wasm"))?;
    let run_plugin = || {
        let mut ferrokv = Command::new(root.join("bin/ferrokv"));
        // With no PATH, no toolchain is within reach.
        ferrokv.current_dir(root).env_clear().env("HOME", root);
        ferrokv.stdin(File::open("guest-examples/sensor-log/sample.csv")?);
        ferrokv.args(["run", "plugin.wasm", "--grant", "readings"]).read()
    };
    run_plugin()?;
    let report = run_plugin()?;
    ensure!(report.starts_with("before: count 24,"), "the second run reported:\n{report}");
    Ok(())
}

fn check_readme_example(folder: &Path) -> Result<()> {
    let readme = String::from_utf8(checkout::read("README.md")?)?;
    let example = readme.split("```rust\n").nth(1).and_then(|rest| rest.split("```").next());
    let example = example.context("README.md has no example in Rust")?;
    let program = if example.contains("fn main(") {
        example.to_owned()
    } else {
        format!("fn main() -> Result<(), Box<dyn std::error::Error>> {{\n{example}Ok(())\n}}\n")
    };
    checkout::write(folder.join("src/main.rs"), program)?;
    let manifest = "[package]\nname = \"readme-example\"\nedition = \"2024\"\n";
    let dependencies = format!("[dependencies]\nferrokv = \"{VERSION}\"\n");
    checkout::write(folder.join("Cargo.toml"), [manifest, &dependencies].concat())?;
    // The same versions as the installs had, so that what they built serves again.
    checkout::write(folder.join("Cargo.lock"), checkout::read("Cargo.lock")?)?;
    cargo_in(folder).args(["run", "--release"]).run()
}

fn cargo_in(folder: &Path) -> Command {
    let mut cargo = shell::cargo();
    cargo.current_dir(folder).env("CARGO_TARGET_DIR", checkout::target("install"));
    cargo
}
