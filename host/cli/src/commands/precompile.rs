use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;
use ferrokv::Sandbox;

use crate::globals::{Globals, home_path};
use crate::output::{self, count};

/// Compiles the storage engine and plugins for a ferrokv that was built without a compiler
#[derive(clap::Args)]
#[command(after_help = "\
Example:
  ferrokv precompile sensor-log.wasm --to code
  FERROKV_CACHE_DIR=code ferrokv run sensor-log.wasm --grant readings")]
pub struct Precompile {
    /// The plugins
    #[arg(value_name = "PLUGIN.wasm")]
    plugins: Vec<PathBuf>,
    /// The folder for the code, which the device names in FERROKV_CACHE_DIR or `cache-dir`
    #[arg(long, value_name = "DIR", value_parser = home_path())]
    to: PathBuf,
    /// Compiles for any processor of this kind, and not only for those like this one:
    /// `aarch64-unknown-linux-gnu`, `armv7-unknown-linux-gnueabihf` or `x86_64-unknown-linux-gnu`
    #[arg(long, value_name = "TRIPLE")]
    target: Option<String>,
}

impl Precompile {
    pub fn run(self, _: &Globals) -> Result<ExitCode> {
        Sandbox::precompile(&self.plugins, self.target.as_deref(), &self.to)?;
        let plugins = count(self.plugins.len() as u64, "plugin");
        output::say(format!("Compiled the engine and {plugins} into {}.", self.to.display()))?;
        Ok(ExitCode::SUCCESS)
    }
}
