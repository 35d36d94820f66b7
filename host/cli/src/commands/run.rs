use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, Result};
use ferrokv::runner::{Host, Instance, PluginSettings};

use crate::globals::{Globals, StoreSettings};
#[cfg(feature = "serve")]
use crate::listen::MetricsFlag;
use crate::plugin::PluginFlags;
use crate::process::signals::CloseOnSignal;

/// Runs a wasi:cli plugin with the standard streams, and passes on its exit status
#[derive(clap::Args)]
#[command(after_help = "\
Example:
  ferrokv run sensor-log.wasm --grant readings --timeout 30s -- 2010/07")]
pub struct Run {
    /// The plugin: a WebAssembly component, or a core module that carries its WIT
    #[arg(value_name = "PLUGIN.wasm")]
    path: PathBuf,
    #[command(flatten)]
    plugin: PluginFlags,
    #[cfg(feature = "serve")]
    #[command(flatten)]
    metrics: MetricsFlag,
    /// The plugin's arguments
    #[arg(last = true, value_name = "ARGS")]
    arguments: Vec<String>,
}

impl Run {
    pub fn run(self, globals: &Globals) -> Result<ExitCode> {
        let StoreSettings { options, directory } = globals.settings()?;
        let settings =
            self.arguments.iter().fold(self.plugin.for_file(&self.path), PluginSettings::arg);
        // Before the store, so that a bad plugin makes none.
        let plugin = Host::new(&options, &directory)?.load(&settings)?;
        #[cfg(feature = "serve")]
        let metrics = self.metrics.bind()?;
        // The plugin has a thread of its own. This one keeps its timers and sends its requests.
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
        let runtime = runtime.context("cannot set up the plugin's timers")?;

        let store = options.open_or_join(&directory)?;
        let _signals = CloseOnSignal::new(&store);
        #[cfg(feature = "serve")]
        metrics.start(&runtime, &store)?;
        let status = runtime.block_on(async { Instance::new(&plugin, &store)?.run().await });
        let closed = store.close();
        // A plugin that was left behind would panic if its timers went away.
        std::mem::forget(runtime);
        let status = status?;
        closed?;
        Ok(status.into())
    }
}
