//! What `run` and `serve` share: a plugin, its grants and limits, and the state of an instance.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Result, anyhow};
use bytesize::ByteSize;
use ferrokv::{Grant, PluginContext, PluginLimits, Sandbox, Store};
use wasmtime::component::{InstancePre, Linker, ResourceTable};
use wasmtime_wasi::{WasiCtx, WasiCtxBuilder, WasiCtxView, WasiView};

use crate::duration::parse_duration;

#[derive(clap::Args, Clone)]
pub struct Plugin {
    /// The plugin, a WebAssembly component
    #[arg(value_name = "PLUGIN.wasm")]
    pub path: PathBuf,
    /// A bucket that the plugin may use: `readings`, `readings:ro`, `logs-*` for a prefix, or
    /// `default=tenant-a` for `tenant-a` under the name `default`. No grant, no access
    #[arg(long = "grant", value_name = "BUCKET[:ro]")]
    pub grants: Vec<Grant>,
    /// Stops the plugin after this long, such as `30s`
    #[arg(long, value_name = "TIME", value_parser = parse_duration)]
    pub timeout: Option<Duration>,
    /// Stops the plugin if it asks for more memory than this [default: 256MiB]
    #[arg(long, value_name = "SIZE")]
    pub max_memory: Option<ByteSize>,
}

impl Plugin {
    /// Loads the plugin and resolves its imports. No store is needed yet, so a bad plugin makes none.
    pub fn link<T: 'static>(
        &self,
        sandbox: &Sandbox,
        linker: &Linker<T>,
    ) -> Result<InstancePre<T>> {
        linker.instantiate_pre(&sandbox.load(&self.path)?).map_err(|error| {
            anyhow!("{} needs something that this host lacks: {error:#}", self.path.display())
        })
    }

    /// The state of one instance. Its running time starts now.
    ///
    /// It has the streams and arguments in `wasi`, and no files, network or environment.
    pub fn state(&self, store: &Store, wasi: &mut WasiCtxBuilder) -> PluginState {
        let mut limits = PluginLimits::new();
        if let Some(time) = self.timeout {
            limits = limits.time(time);
        }
        if let Some(ByteSize(bytes)) = self.max_memory {
            limits = limits.memory(bytes.try_into().unwrap_or(usize::MAX));
        }
        PluginState {
            context: PluginContext::with_limits(store, self.grants.iter().cloned(), limits),
            wasi: wasi.allow_tcp(false).allow_udp(false).allow_ip_name_lookup(false).build(),
            table: ResourceTable::new(),
        }
    }
}

/// The data of a plugin's `wasmtime::Store`.
pub struct PluginState {
    pub context: PluginContext,
    pub wasi: WasiCtx,
    pub table: ResourceTable,
}

impl PluginState {
    pub fn context(&mut self) -> &mut PluginContext {
        &mut self.context
    }
}

impl WasiView for PluginState {
    fn ctx(&mut self) -> WasiCtxView<'_> {
        WasiCtxView { ctx: &mut self.wasi, table: &mut self.table }
    }
}
