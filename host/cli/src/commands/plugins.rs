use std::io::Write;
use std::process::ExitCode;

use anyhow::Result;
use ferrokv::PluginStatus;

use crate::globals::{Globals, StoreSettings};
use crate::output::Align::{Left, Right};
use crate::output::{self, Table, json, size};

/// Lists the plugins of the store's running host
#[derive(clap::Args)]
#[command(after_help = "\
Example:
  ferrokv plugins --json")]
pub struct Plugins {
    /// Prints one JSON object a line
    #[arg(long)]
    json: bool,
}

impl Plugins {
    pub fn run(self, globals: &Globals) -> Result<ExitCode> {
        let StoreSettings { options, directory } = globals.settings()?;
        let plugins = options.connect(directory)?.plugins()?;
        let mut out = output::stdout();
        if self.json {
            plugins.iter().try_for_each(|plugin| json::write(&mut out, plugin))?;
        } else {
            tabulate(&mut out, &plugins)?;
        }
        out.flush()?;
        Ok(ExitCode::SUCCESS)
    }
}

fn tabulate(out: impl Write, plugins: &[PluginStatus]) -> Result<()> {
    let mut table = Table::new(out, [Left, Left, Right, Right, Right, Right, Left]);
    table.headings(["PLUGIN", "STATE", "RESTARTS", "MEMORY", "CALLS", "ERRORS", "LAST ERROR"])?;
    for plugin in plugins {
        table.row([
            &plugin.name,
            &plugin.state.to_string(),
            &plugin.restarts.to_string(),
            &size(plugin.memory_bytes),
            &plugin.calls.to_string(),
            &plugin.errors.to_string(),
            plugin.last_error.as_deref().unwrap_or_default(),
        ])?;
    }
    Ok(table.flush()?)
}
