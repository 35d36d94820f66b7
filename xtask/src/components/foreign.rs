//! Components from Python, JavaScript and C, built as the examples' READMEs say.

use std::path::Path;

use anyhow::{Context, Result, bail};
use wasi_preview1_component_adapter_provider::{
    WASI_SNAPSHOT_PREVIEW1_ADAPTER_NAME, WASI_SNAPSHOT_PREVIEW1_COMMAND_ADAPTER,
};
use wit_component::ComponentEncoder;

use crate::shell::Run;
use crate::{c_bindings, checkout, fingerprint, install};

/// A plugin of one source file. For Python and JavaScript, the folder `wit` lies beside it.
pub struct Plugin {
    pub name: &'static str,
    source: &'static str,
    /// The features of the JavaScript runtime that it does without.
    disabled: &'static [&'static str],
}

pub const PLUGINS: [Plugin; 6] = [
    Plugin::new("rate-limiter", "guest-examples/rate-limiter/app.py"),
    Plugin::new("link-shortener", "guest-examples/link-shortener/app.js"),
    Plugin::new("boot-counter", "guest-examples/boot-counter/main.c"),
    Plugin::new("values-python", "tests/languages/values.py"),
    Plugin::new("values-c", "tests/languages/values.c"),
    Plugin {
        disabled: &["http", "fetch-event"],
        ..Plugin::new("values-javascript", "tests/languages/values.js")
    },
];

impl Plugin {
    const fn new(name: &'static str, source: &'static str) -> Self {
        Self { name, source, disabled: &[] }
    }

    /// These tools are slow and never give the same bytes twice, which would defeat the compile
    /// cache too. So they run only when an input has changed.
    pub(super) fn build(&self) -> Result<()> {
        let (folder, file) = self.source.rsplit_once('/').context("a plugin needs a folder")?;
        let inputs = [folder, "wit/kv", c_bindings::FOLDER, "xtask/tools", file!()];
        let component = super::path(self.name);
        fingerprint::make(&component, &inputs, || {
            eprintln!("building {}", self.name);
            match file.rsplit_once('.') {
                Some((module, "py")) => python(folder, module, &component),
                Some((_, "js")) => javascript(folder, file, self.disabled, &component),
                Some((_, "c")) => c(self.source, &component),
                _ => bail!("no toolchain builds {file}"),
            }
        })
    }
}

fn python(folder: &str, module: &str, component: &Path) -> Result<()> {
    let mut tool = install::python_tool("componentize-py")?;
    tool.current_dir(folder).args(["--quiet", "-d", "wit", "componentize", module, "-o"]);
    tool.arg(component).run()
}

fn javascript(folder: &str, file: &str, disabled: &[&str], component: &Path) -> Result<()> {
    let mut jco = install::node_tool("jco")?;
    jco.current_dir(folder).args(["componentize", file, "--wit", "wit", "-o"]).arg(component);
    jco.args(disabled.iter().flat_map(|feature| ["--disable", feature])).run()
}

fn c(source: &str, component: &Path) -> Result<()> {
    let module = checkout::scratch("wasm/c")?.join("module.wasm");
    let mut zig = install::python_tool("python")?;
    for cache in ["ZIG_GLOBAL_CACHE_DIR", "ZIG_LOCAL_CACHE_DIR"] {
        zig.env(cache, checkout::target("wasm/zig"));
    }
    zig.current_dir(c_bindings::FOLDER).args(["-m", "ziglang", "cc", "-target", "wasm32-wasi"]);
    zig.args(["-O2", "-s", "-Wall", "-Wextra", "-Werror", "-I.", "-o"]).arg(&module);
    zig.arg(checkout::root().join(source));
    zig.args(["plugin.c", "plugin_component_type.o"]).run()?;

    let wrapped = ComponentEncoder::default()
        .validate(true)
        .module(&checkout::read(module)?)?
        .adapter(WASI_SNAPSHOT_PREVIEW1_ADAPTER_NAME, WASI_SNAPSHOT_PREVIEW1_COMMAND_ADAPTER)?
        .encode()?;
    checkout::write(component, wrapped)
}
