//! Components from Rust: cargo makes a core module, and wit-component wraps it.

use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result};
use serde_json::Value;
use wit_component::ComponentEncoder;

use super::{ENGINE, is_chosen};
use crate::shell::{self, Run};
use crate::{checkout, install};

/// With this target a component imports only the parts of WASI that it calls.
pub const TARGET: &str = "wasm32-unknown-unknown";
/// The target of Spin's Rust SDK 5.
pub const WASI_TARGET: &str = "wasm32-wasip1";
/// The cargo workspaces in which every `cdylib` is a plugin.
pub const MANIFESTS: [&str; 2] = ["guest-examples/Cargo.toml", "tests/plugins/Cargo.toml"];

const DEBIAN_CARGO: &str = "/usr/bin/cargo";
const DEBIAN_RUSTC: &str = "/usr/bin/rustc";
const DEBIAN_STD: &str = "/usr/lib/rustlib/src/rust/library";
const DEBIAN_WASI_LIBC: &str = "/usr/lib/wasm32-wasi";

pub struct Workspace {
    manifest: &'static str,
    /// Each plugin's package, and the name of its library.
    plugins: Vec<(String, String)>,
}

pub fn workspaces() -> Result<Vec<Workspace>> {
    MANIFESTS.into_iter().map(Workspace::read).collect()
}

impl Workspace {
    fn read(manifest: &'static str) -> Result<Self> {
        let mut cargo = shell::cargo();
        cargo.args(["metadata", "--no-deps", "--format-version=1", "--manifest-path"]);
        let metadata: Value = serde_json::from_str(&cargo.arg(manifest).read()?)?;
        let plugin = |package: &Value| {
            let mut targets = package["targets"].as_array()?.iter();
            let library = targets.find(|target| target["crate_types"][0] == "cdylib")?;
            Some((package["name"].as_str()?.to_owned(), library["name"].as_str()?.to_owned()))
        };
        let packages = metadata["packages"].as_array().context("cargo listed no packages")?;
        Ok(Self { manifest, plugins: packages.iter().filter_map(plugin).collect() })
    }

    pub fn plugins(&self) -> impl Iterator<Item = &str> {
        self.plugins.iter().map(|(name, _)| name.as_str())
    }

    pub(super) fn build(&self, names: &[String]) -> Result<()> {
        let chosen: Vec<_> =
            self.plugins.iter().filter(|(name, _)| is_chosen(names, name)).collect();
        if chosen.is_empty() {
            return Ok(());
        }
        let mut cargo = cargo("build")?;
        cargo.args(["--release", "--manifest-path", self.manifest]);
        cargo.args(chosen.iter().flat_map(|(name, _)| ["--package", name])).run()?;
        chosen.iter().try_for_each(|(name, library)| wrap("release", library, name))
    }
}

pub(super) fn build_engine() -> Result<()> {
    let mut cargo = cargo("rustc")?;
    cargo.args(["--package=ferrokv-engine", "--crate-type=cdylib", "--profile=component"]).run()?;
    wrap("component", "ferrokv_engine", ENGINE)
}

fn wrap(profile: &str, library: &str, name: &str) -> Result<()> {
    let module = checkout::target(format!("wasm/{TARGET}/{profile}/{library}.wasm"));
    let module = checkout::read(module)?;
    let component = ComponentEncoder::default().validate(true).module(&module)?.encode();
    checkout::write(super::path(name), component.with_context(|| format!("cannot wrap {name}"))?)
}

/// A cargo command that builds for [`TARGET`].
fn cargo(subcommand: &str) -> Result<Command> {
    let (mut cargo, rustc) = match toolchain(TARGET)? {
        Toolchain::Own => (shell::cargo(), "rustc"),
        Toolchain::Debian => (debian_cargo()?, DEBIAN_RUSTC),
    };
    cargo.args([subcommand, "--target", TARGET, "--target-dir"]).arg(checkout::target("wasm"));
    cargo.env("CARGO_ENCODED_RUSTFLAGS", flags(rustc)?.join("\x1f"));
    Ok(cargo)
}

/// Builds the package in `folder` for WASI 0.1, and returns the core module of its `library`.
pub(super) fn build_wasi_module(folder: &str, library: &str) -> Result<Vec<u8>> {
    let mut cargo = wasi_fallback(WASI_TARGET)?.unwrap_or_else(shell::cargo);
    cargo.current_dir(folder).args(["build", "--locked", "--release", "--target", WASI_TARGET]);
    cargo.arg("--target-dir").arg(checkout::target("wasm")).run()?;
    checkout::read(checkout::target(format!("wasm/{WASI_TARGET}/release/{library}.wasm")))
}

/// Where no toolchain of rustup's builds for `target`, a cargo that builds for [`WASI_TARGET`].
pub fn wasi_fallback(target: &str) -> Result<Option<Command>> {
    if let Toolchain::Own = toolchain(target)? {
        return Ok(None);
    }
    if !Path::new(DEBIAN_WASI_LIBC).exists() {
        install::debian(&["wasi-libc"])?;
    }
    let mut cargo = debian_cargo()?;
    cargo.env("CARGO_ENCODED_RUSTFLAGS", format!("-Lnative={DEBIAN_WASI_LIBC}"));
    Ok(Some(cargo))
}

enum Toolchain {
    /// The one that builds everything else.
    Own,
    /// For machines where rustup cannot add the target.
    Debian,
}

/// Installs a toolchain that builds for `target`, unless there is one.
fn toolchain(target: &str) -> Result<Toolchain> {
    // Where Debian's compiler is in place, rustup has most likely failed before.
    let has_debian = [DEBIAN_CARGO, DEBIAN_STD].iter().all(|path| Path::new(path).exists());
    let has_target = if has_debian { install::has_rust_target } else { install::rust_target };
    if has_target(target) {
        return Ok(Toolchain::Own);
    }
    if !has_debian {
        install::debian(&["rustc-web", "rust-web-src", "cargo-web"])?;
    }
    Ok(Toolchain::Debian)
}

/// Debian's compiler comes with the source of the standard library, but with no linker.
fn debian_cargo() -> Result<Command> {
    let libraries = Command::new("rustc").args(["--print", "target-libdir"]).read()?;
    let linker = Path::new(&libraries).with_file_name("bin").join("rust-lld");
    let mut cargo = shell::cargo_at(DEBIAN_CARGO);
    cargo.env("RUSTC", DEBIAN_RUSTC).env("RUSTC_BOOTSTRAP", "1");
    cargo.env("CARGO_TARGET_WASM32_UNKNOWN_UNKNOWN_LINKER", &linker);
    cargo.env("CARGO_TARGET_WASM32_WASIP1_LINKER", &linker);
    cargo.arg("-Zbuild-std=std,panic_abort");
    Ok(cargo)
}

/// Panic messages name source files, so every local folder is given a name that says nothing.
fn flags(rustc: &str) -> Result<Vec<String>> {
    let sysroot = Command::new(rustc).args(["--print", "sysroot"]).read()?;
    let mut folders = vec![(sysroot.into(), "rust"), (checkout::root().to_owned(), "ferrokv")];
    for registry in std::fs::read_dir(cargo_home()?.join("registry/src")).into_iter().flatten() {
        folders.push((registry?.path(), "crates"));
    }
    let remap = |(folder, name): &(PathBuf, &str)| {
        format!("--remap-path-prefix={}={name}", folder.display())
    };
    Ok(folders.iter().map(remap).chain(["-Ctarget-feature=+simd128".into()]).collect())
}

pub fn cargo_home() -> Result<PathBuf> {
    let home = std::env::var_os("CARGO_HOME").map(PathBuf::from);
    home.or_else(|| Some(std::env::home_dir()?.join(".cargo"))).context("HOME is not set")
}
