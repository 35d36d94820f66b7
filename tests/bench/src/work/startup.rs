//! The size of the `ferrokv` command, and the time that it takes from its start to its end.

use std::fs;
use std::path::Path;
use std::process::{Command, Stdio};

use anyhow::{Result, ensure};
use serde::{Deserialize, Serialize};

use crate::figures::{Figures, median};
use crate::process::{MIB, built, disk_bytes, now_ns};

const FULL: &str = "release/ferrokv";
pub const EXAMPLE_PLUGIN: &str = "guest-examples/sensor-log/sensor-log.wasm";

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Start {
    /// The full build, which compiles first.
    Compiling,
    /// The full build, with its code in the cache.
    Cached,
    /// The build with no compiler.
    Small,
}

/// Times a look-up, and a run of the example plugin with no input.
pub fn run(start: Start, directory: &Path) -> Result<Figures> {
    let program = built(if start == Start::Small { "small/ferrokv" } else { FULL })?;
    let (code, mut figures) = (directory.join("code"), Figures::default());
    let output = |program: &Path, arguments: &[&str]| {
        let mut command = Command::new(program);
        command.env_clear().env("FERROKV_DATA_DIR", directory.join("data"));
        let output = command
            .env("FERROKV_CACHE_DIR", &code)
            .args(arguments)
            .stdin(Stdio::null())
            .output()?;
        ensure!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        Ok(output.stdout)
    };
    output(&built(FULL)?, &["precompile", EXAMPLE_PLUGIN, "--to", &code.to_string_lossy()])?;
    output(&program, &["set", "greeting", "hello"])?;
    figures.set("program-mib", program.metadata()?.len() as f64 / MIB);
    figures.set("code-mib", disk_bytes(&code) / MIB);
    for (name, arguments, expected) in [
        ("get-ms", ["get", "greeting"].as_slice(), "hello"),
        ("run-ms", &["run", EXAMPLE_PLUGIN, "--grant", "readings"], "now:    count 0"),
    ] {
        let time = |_| {
            if start == Start::Compiling {
                fs::remove_dir_all(&code)?;
            }
            let started = now_ns();
            let printed = output(&program, arguments)?;
            ensure!(printed.starts_with(expected.as_bytes()), "wrong answer to {arguments:?}");
            Ok((now_ns() - started) as f64 / 1e6)
        };
        let times = if start == Start::Compiling { 3 } else { 31 };
        figures.set(name, median((0..times).map(time).collect::<Result<_>>()?));
    }
    Ok(figures)
}
