//! The build script of the plugins that stand for those in the field. It finds the WIT that other
//! projects publish, so that no mistake in ferrokv's own declarations can carry over to them.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs, io};

fn main() -> io::Result<()> {
    let draft = unpacked("wasmtime-wasi-keyvalue", "48.0.8")?.join("wit/deps/keyvalue");
    let spin = unpacked("spin-sdk", "5.2.0")?.join("wit");
    let spin3 = unpacked("spin-sdk", "7.0.0")?.join("wit");

    // The other copy of draft2 differs from Spin's in that it kept the first draft's `batch`.
    let pairs = PathBuf::from(env::var_os("OUT_DIR").unwrap_or_default()).join("wit");
    fs::create_dir_all(&pairs)?;
    for file in fs::read_dir(spin.join("deps/keyvalue-2024-10-17"))? {
        let file = file?;
        fs::write(pairs.join(file.file_name()), fs::read(file.path())?)?;
    }
    fs::write(pairs.join("batch.wit"), fs::read(draft.join("batch.wit"))?)?;

    for (name, path) in
        [("DRAFT_WIT", draft), ("SPIN_WIT", spin), ("SPIN3_WIT", spin3), ("PAIRS_WIT", pairs)]
    {
        println!("cargo::rustc-env={name}={}", path.display());
    }
    println!("cargo::rerun-if-changed=../published_wit.rs");
    Ok(())
}

/// The source of a crate. `cargo info` fetches it without the hundreds that it depends on.
fn unpacked(name: &str, version: &str) -> io::Result<PathBuf> {
    let home = env::var_os("CARGO_HOME").map(PathBuf::from);
    let home = home.or_else(|| Some(env::home_dir()?.join(".cargo"))).unwrap_or_default();
    let folder = format!("{name}-{version}");
    if let Some(source) = find(&home, &folder) {
        return Ok(source);
    }
    Command::new(env!("CARGO")).args(["info", &format!("{name}@{version}")]).status()?;
    find(&home, &folder).ok_or_else(|| io::Error::other(format!("cargo did not fetch {folder}")))
}

fn find(cargo_home: &Path, folder: &str) -> Option<PathBuf> {
    let registries = fs::read_dir(cargo_home.join("registry/src")).ok()?.flatten();
    let mut sources = registries.map(|registry| registry.path().join(folder));
    sources.find(|source| source.join(".cargo-ok").exists())
}
