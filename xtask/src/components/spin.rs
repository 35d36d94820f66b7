//! Apps that are built with Spin's own SDKs. Each becomes a folder as `spin build` would leave it.

use std::path::Path;

use anyhow::Result;

use super::rust;
use crate::shell::Run;
use crate::{checkout, fingerprint, install};

pub const RUST_MANIFEST: &str = "tests/spin/rust5/Cargo.toml";

pub struct App {
    pub name: &'static str,
    source: &'static str,
    sdk: Sdk,
}

/// What the build command of the app's `spin.toml` says.
enum Sdk {
    Python { world: &'static str },
    Rust { library: &'static str },
}

pub const APPS: [App; 4] = [
    App {
        name: "spin-python3",
        source: "tests/spin/python3",
        sdk: Sdk::Python { world: "spin-http" },
    },
    App {
        name: "spin-python4",
        source: "tests/spin/python4",
        sdk: Sdk::Python { world: "spin:up/http-trigger@4.0.0" },
    },
    App {
        name: "spin-python5",
        source: "tests/spin/python5",
        sdk: Sdk::Python { world: "spin:up/http-trigger@4.1.0" },
    },
    App {
        name: "spin-rust5",
        source: "tests/spin/rust5",
        sdk: Sdk::Rust { library: "spin_rust5" },
    },
];

impl App {
    pub(super) fn build(&self) -> Result<()> {
        let product = Path::new("components").join(self.name);
        fingerprint::make(&checkout::target(&product), &[self.source, file!()], || {
            eprintln!("building {}", self.name);
            let folder = checkout::scratch(&product)?;
            for file in checkout::files(self.source)? {
                let copy = folder.join(file.strip_prefix(self.source)?);
                checkout::write(copy, checkout::read(&file)?)?;
            }
            match self.sdk {
                Sdk::Python { world } => self.build_python(world, &folder),
                Sdk::Rust { library } => {
                    let module = format!("target/{}/release/{library}.wasm", rust::WASI_TARGET);
                    let contents = rust::build_wasi_module(self.source, library)?;
                    checkout::write(folder.join(module), contents)
                }
            }
        })
    }

    fn build_python(&self, world: &str, folder: &Path) -> Result<()> {
        let requirements = format!("{}/requirements.txt", self.source);
        let mut tool = install::python_tool_apart("componentize-py", self.name, &requirements)?;
        tool.current_dir(folder).args(["--quiet", "-w", world]);
        tool.args(["componentize", "app", "-o", "app.wasm"]).run()
    }
}
