//! What an instance of an HTTP plugin is given.

use ferrokv::{PluginContext, Sandbox, Store};
use wasmtime::component::Linker;
use wasmtime_wasi::{WasiCtx, WasiCtxView, WasiView};
use wasmtime_wasi_http::{WasiHttpCtx, WasiHttpCtxView, WasiHttpView};

use super::outgoing::Guard;
use super::settings::Serve;
use crate::plugin::PluginState;

/// Streams, headers and requests all live in the host, outside the plugin's limit on memory.
const WASI_HANDLES: usize = 1024;

/// The data of an instance's `wasmtime::Store`.
pub struct HttpState {
    plugin: PluginState,
    http: WasiHttpCtx,
    guard: Guard,
}

pub fn linker(sandbox: &Sandbox) -> wasmtime::Result<Linker<HttpState>> {
    let mut linker = Linker::new(sandbox.engine());
    wasmtime_wasi::p2::add_to_linker_async(&mut linker)?;
    wasmtime_wasi_http::p2::add_only_http_to_linker_async(&mut linker)?;
    if sandbox.engine().get_concurrency_support() {
        wasmtime_wasi::p3::add_to_linker(&mut linker)?;
        wasmtime_wasi_http::p3::add_to_linker(&mut linker)?;
    }
    ferrokv::add_to_linker_async(&mut linker, HttpState::context)?;
    Ok(linker)
}

pub fn confine(settings: &Serve, sandbox: &Sandbox, store: &Store) -> wasmtime::Store<HttpState> {
    let mut wasi = WasiCtx::builder();
    let mut plugin = settings.plugin.state(store, wasi.inherit_stdout().inherit_stderr());
    plugin.table.set_max_capacity(WASI_HANDLES);
    let guard = Guard(settings.allowed_hosts.clone());
    let state = HttpState { plugin, http: WasiHttpCtx::new(), guard };
    sandbox.confine_yielding(state, HttpState::context, tokio::task::yield_now)
}

impl HttpState {
    fn context(&mut self) -> &mut PluginContext {
        self.plugin.context()
    }
}

impl WasiView for HttpState {
    fn ctx(&mut self) -> WasiCtxView<'_> {
        self.plugin.ctx()
    }
}

impl WasiHttpView for HttpState {
    fn http(&mut self) -> WasiHttpCtxView<'_> {
        WasiHttpCtxView {
            ctx: &mut self.http,
            table: &mut self.plugin.table,
            hooks: &mut self.guard,
        }
    }
}
