//! The components that are committed, so that users need no WebAssembly toolchain.
//!
//! Beside each lies a stamp, with a hash of its sources and a hash of the component itself.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};

use crate::components::{self, is_chosen, rust};
use crate::shell::{self, Run};
use crate::{checkout, fingerprint};

pub struct Prebuilt {
    name: &'static str,
    pub path: &'static str,
    manifest: &'static str,
    sources: &'static [&'static str],
}

pub const ENGINE: Prebuilt = Prebuilt {
    name: components::ENGINE,
    path: "host/prebuilt/engine.wasm",
    manifest: "engine/Cargo.toml",
    sources: &["engine/src", "engine/protocol/Cargo.toml", "engine/protocol/src", "wit/engine"],
};

const SENSOR_LOG: Prebuilt = Prebuilt {
    name: "sensor-log",
    path: "guest-examples/sensor-log/sensor-log.wasm",
    manifest: "guest-examples/sensor-log/Cargo.toml",
    sources: &["guest-examples/sensor-log/src", "wit/kv"],
};

const GATEWAY_LOGGER: Prebuilt = Prebuilt {
    name: "gateway-logger",
    path: "guest-examples/gateway/logger.wasm",
    manifest: "guest-examples/gateway/logger/Cargo.toml",
    sources: &["guest-examples/gateway/logger/src", "wit/kv"],
};

const GATEWAY_SUMMARY: Prebuilt = Prebuilt {
    name: "gateway-summary",
    path: "guest-examples/gateway/summary.wasm",
    manifest: "guest-examples/gateway/summary/Cargo.toml",
    sources: &["guest-examples/gateway/summary/src", "wit/kv"],
};

const GATEWAY_DASHBOARD: Prebuilt = Prebuilt {
    name: "gateway-dashboard",
    path: "guest-examples/gateway/dashboard.wasm",
    manifest: "guest-examples/gateway/dashboard/Cargo.toml",
    sources: &["guest-examples/gateway/dashboard/src", "wit/kv"],
};

const ALL: [Prebuilt; 5] = [ENGINE, SENSOR_LOG, GATEWAY_LOGGER, GATEWAY_SUMMARY, GATEWAY_DASHBOARD];

/// Replaces the prebuilts among `names` with the components that were just built.
pub fn refresh(names: &[String]) -> Result<()> {
    for prebuilt in ALL.iter().filter(|it| is_chosen(names, it.name)) {
        let component = checkout::read(components::path(prebuilt.name))?;
        check_names_no_local_folder(prebuilt.name, &component)?;
        checkout::write(prebuilt.path, &component)?;
        checkout::write(prebuilt.stamp_path(), prebuilt.stamp(&component)?)?;
    }
    Ok(())
}

/// Fails if a prebuilt was not made from the sources as they are.
pub fn check() -> Result<()> {
    for prebuilt in ALL {
        let stamp = prebuilt.stamp(&checkout::read(prebuilt.path)?)?;
        ensure!(
            checkout::read(prebuilt.stamp_path())? == stamp.as_bytes(),
            "{} is stale; `cargo xtask components {} --prebuilt` rebuilds it",
            prebuilt.path,
            prebuilt.name
        );
    }
    Ok(())
}

impl Prebuilt {
    fn stamp_path(&self) -> PathBuf {
        Path::new(self.path).with_extension("stamp")
    }

    fn stamp(&self, component: &[u8]) -> Result<String> {
        let is_compiled_in =
            |file: &Path| !file.ends_with("tests.rs") && !file.starts_with("engine/src/simulation");
        let files =
            fingerprint::of_files(&[self.sources, &[self.manifest]].concat(), is_compiled_in)?;
        let sources = fingerprint::of_bytes(files + &self.dependencies()?);
        Ok(format!("sources {sources}\ncomponent {}\n", fingerprint::of_bytes(component)))
    }

    /// The name and version of each crate in the component. The rest of the lock file is free to
    /// change.
    fn dependencies(&self) -> Result<String> {
        let mut cargo = shell::cargo();
        cargo.args(["tree", "--edges=normal,no-proc-macro", "--prefix=none", "--color=never"]);
        let tree =
            cargo.args(["--target", rust::TARGET, "--manifest-path", self.manifest]).read()?;
        let crates: BTreeSet<_> = tree.lines().filter_map(|line| line.split(" (").next()).collect();
        Ok(Vec::from_iter(crates).join("\n"))
    }
}

fn check_names_no_local_folder(name: &str, component: &[u8]) -> Result<()> {
    let text = String::from_utf8_lossy(component);
    let sources = ["engine", "guest-examples", "wit"].map(|folder| checkout::root().join(folder));
    let tools =
        [rust::cargo_home()?, checkout::target(""), "registry/src".into(), ".rustup".into()];
    for folder in sources.iter().chain(&tools).map(|folder| folder.to_string_lossy()) {
        ensure!(!text.contains(&*folder), "{name} holds the local path {folder}");
    }
    Ok(())
}
