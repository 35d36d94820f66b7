//! `ferrokv up` on loopback, whose plugins come and go by reloads.

use std::collections::BTreeMap;
use std::fs;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Result, ensure};
use ferrokv::PluginStatus;
use rustix::process::Signal;

use super::plugin::Plugin;
use super::program::Program;
use crate::process::built;

/// What the host says when it has loaded its plugins.
pub const READY: &str = "ready, with";
/// A setting of the store that keeps code which is used only once out of the user's cache.
pub const OWN_CACHE: &str = "cache-dir = 'code'";

pub struct Service {
    pub host: Program,
    pub metrics_address: SocketAddr,
    /// By name. A change counts from the next [`reload`](Self::reload).
    pub plugins: BTreeMap<String, Plugin>,
    settings_file: PathBuf,
    store_settings: String,
}

impl Service {
    /// Returns once it runs, with no plugin. Its store and settings file are in `directory`.
    pub fn start(directory: &Path, store_settings: &[&str]) -> Result<Self> {
        let settings_file = directory.join("settings.toml");
        let store_settings = format!("data-dir = 'data'\n{}\n", store_settings.join("\n"));
        fs::write(&settings_file, &store_settings)?;
        let mut up = command("up", &settings_file)?;
        up.args(["--addr", "127.0.0.1:0", "--metrics-addr", "127.0.0.1:0"]);
        let host = Program::start(up)?;
        let metrics_address =
            host.await_line("metrics on http://")?.trim_end_matches("/metrics").parse()?;
        host.await_line(READY)?;
        Ok(Self { host, metrics_address, plugins: BTreeMap::new(), settings_file, store_settings })
    }

    /// Does not wait for the host, since a new plugin may speak before it is [`READY`].
    pub fn reload(&self) -> Result<()> {
        let tables: String = self.plugins.iter().map(|(name, plugin)| plugin.table(name)).collect();
        // The host may be about to read the file for an earlier reload.
        let draft = self.settings_file.with_extension("new");
        fs::write(&draft, format!("{}{tables}", self.store_settings))?;
        fs::rename(draft, &self.settings_file)?;
        self.host.signal(Signal::HUP)
    }

    pub fn add(&mut self, name: &str, plugin: Plugin) -> Result<()> {
        self.plugins.insert(name.into(), plugin);
        self.reload()
    }

    /// Waits for the reload that brings the first route, and returns where the host listens.
    pub fn await_address(&self) -> Result<SocketAddr> {
        let address = self.host.await_line("listening on http://")?.parse()?;
        self.host.await_line(READY)?;
        Ok(address)
    }

    /// Starts `ferrokv run`, which reaches the store through the host's socket.
    pub fn run_beside(&self, plugin: &Plugin) -> Result<Program> {
        let mut run = command("run", &self.settings_file)?;
        run.arg(&plugin.file).args(["--grant", plugin.bucket, "--"]).args(&plugin.arguments);
        Program::start(run)
    }

    /// What `ferrokv plugins` says.
    pub fn statuses(&self) -> Result<Vec<PluginStatus>> {
        let output = command("plugins", &self.settings_file)?.arg("--json").output()?;
        ensure!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        let statuses = serde_json::Deserializer::from_slice(&output.stdout).into_iter();
        Ok(statuses.collect::<Result<_, _>>()?)
    }
}

fn command(name: &str, settings_file: &Path) -> Result<Command> {
    let mut command = Command::new(built("release/ferrokv")?);
    command.env_remove("FERROKV_DATA_DIR").env_remove("FERROKV_PASSWORD");
    command.arg(name).arg("--config").arg(settings_file);
    Ok(command)
}
