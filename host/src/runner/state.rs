//! The data of an instance's `wasmtime::Store`.

use std::sync::Arc;

use ferrokv_protocol::{ErrorCode, Result};
use tracing::Level;
use wasmtime::component::ResourceTable;
use wasmtime_wasi::{FsPerms, WasiCtx, WasiCtxView, WasiView};
#[cfg(feature = "server")]
use wasmtime_wasi_http::{WasiHttpCtx, WasiHttpCtxView, WasiHttpView};

use super::activity::{Activity, Run};
#[cfg(feature = "server")]
use super::outgoing::Guard;
use super::output::LoggedOutput;
use super::settings::{Origin, PluginSettings};
use crate::api::Store;
use crate::base::printable;
use crate::plugin::{Dialect, PluginContext};

/// Streams, files and requests all live in the host, outside the plugin's limit on memory. Only
/// a command in the foreground, which has the process to itself, may hold more.
const WASI_HANDLES: usize = 1024;

pub(super) struct State {
    context: PluginContext,
    wasi: WasiCtx,
    pub(super) table: ResourceTable,
    pub(super) settings: Arc<PluginSettings>,
    pub(super) activity: Arc<Activity>,
    pub(super) run: Arc<Run>,
    #[cfg(feature = "server")]
    http: WasiHttpCtx,
    #[cfg(feature = "server")]
    pub(super) guard: Guard,
}

impl State {
    /// The instance's running time starts now.
    pub(super) fn new(
        settings: &Arc<PluginSettings>,
        activity: &Arc<Activity>,
        store: &Store,
    ) -> Result<Self> {
        let wasi = wasi_for(settings, activity)?;
        let mut table = ResourceTable::new();
        if settings.is_handler() || settings.origin != Origin::CommandLine {
            table.set_max_capacity(WASI_HANDLES);
        }
        let dialect = match settings.origin {
            #[cfg(feature = "server")]
            Origin::SpinManifest => Dialect::Spin,
            Origin::Settings | Origin::CommandLine => Dialect::Ours,
        };
        let run = Run::start(activity);
        let grants = settings.grants.iter().cloned();
        let context = PluginContext::with_limits(store, grants, settings.limits);
        Ok(Self {
            context: context.run_by(run.clone(), dialect),
            wasi,
            table,
            settings: settings.clone(),
            activity: activity.clone(),
            run,
            #[cfg(feature = "server")]
            http: WasiHttpCtx::new(),
            #[cfg(feature = "server")]
            guard: Guard::new(settings, activity),
        })
    }

    pub(super) fn context(&mut self) -> &mut PluginContext {
        &mut self.context
    }
}

/// What `settings` give, and no sockets.
fn wasi_for(settings: &PluginSettings, activity: &Arc<Activity>) -> Result<WasiCtx> {
    let mut wasi = WasiCtx::builder();
    wasi.allow_tcp(false).allow_udp(false).allow_ip_name_lookup(false);
    let is_command = !settings.is_handler();
    // It is quicker, but a file that hangs then keeps the plugin from being stopped.
    wasi.allow_blocking_current_thread(is_command && settings.origin == Origin::CommandLine);
    if is_command {
        wasi.arg(settings.file.file_name().unwrap_or_default().to_string_lossy());
    }
    wasi.args(&settings.arguments);
    for (name, value) in &settings.environment {
        wasi.env(name, value);
    }
    match settings.origin {
        Origin::CommandLine if is_command => wasi.inherit_stdio(),
        Origin::CommandLine => wasi.inherit_stdout().inherit_stderr(),
        _ => wasi
            .stdout(LoggedOutput::new(activity, Level::INFO))
            .stderr(LoggedOutput::new(activity, Level::WARN)),
    };
    for folder in &settings.folders {
        wasi.preopened_dir(folder.path(), &folder.guest, FsPerms::ReadOnly).map_err(|error| {
            let folder = printable(folder.path());
            ErrorCode::Io.because(format!("cannot open the folder {folder}: {error:#}"))
        })?;
    }
    Ok(wasi.build())
}

impl WasiView for State {
    fn ctx(&mut self) -> WasiCtxView<'_> {
        WasiCtxView { ctx: &mut self.wasi, table: &mut self.table }
    }
}

#[cfg(feature = "server")]
impl WasiHttpView for State {
    fn http(&mut self) -> WasiHttpCtxView<'_> {
        WasiHttpCtxView { ctx: &mut self.http, table: &mut self.table, hooks: &mut self.guard }
    }
}
