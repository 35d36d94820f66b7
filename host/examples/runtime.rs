//! A plugin runtime that embeds the store. It gives each plugin a space of buckets to itself.
//!
//! Usage: `runtime DATA_DIR PLUGIN.wasm...`

use std::path::Path;
use std::time::Duration;

use ferrokv::{Grant, PluginContext, PluginLimits, Sandbox, Store};
use wasmtime::component::{Linker, ResourceTable};
use wasmtime_wasi::p2::bindings::sync::Command;
use wasmtime_wasi::{WasiCtx, WasiCtxView, WasiView};

struct State {
    kv: PluginContext,
    wasi: WasiCtx,
    table: ResourceTable,
}

impl WasiView for State {
    fn ctx(&mut self) -> WasiCtxView<'_> {
        WasiCtxView { ctx: &mut self.wasi, table: &mut self.table }
    }
}

fn main() -> wasmtime::Result<()> {
    let arguments: Vec<_> = std::env::args_os().collect();
    let [_, directory, plugins @ ..] = arguments.as_slice() else {
        wasmtime::bail!("usage: runtime DATA_DIR PLUGIN.wasm...");
    };
    let store = Store::open(directory)?;

    let sandbox = Sandbox::new()?;
    let mut linker = Linker::<State>::new(sandbox.engine());
    wasmtime_wasi::p2::add_to_linker_sync(&mut linker)?;
    ferrokv::add_to_linker(&mut linker, |state| &mut state.kv)?;

    for path in plugins.iter().map(Path::new) {
        let component = sandbox.load(path)?;
        let name = path.file_stem().unwrap_or_default().to_string_lossy();
        let grants = [Grant::read_write(format!("{name}/*")).named("*")];
        let limits = PluginLimits::new().memory(64 << 20).time(Duration::from_secs(10));
        let state = State {
            kv: PluginContext::with_limits(&store, grants, limits),
            wasi: WasiCtx::builder().inherit_stdio().arg(&name).build(),
            table: ResourceTable::new(),
        };
        let mut instance = sandbox.confine(state, |state| &mut state.kv);
        let outcome = Command::instantiate(&mut instance, &component, &linker)
            .and_then(|command| command.wasi_cli_run().call_run(&mut instance));
        match outcome {
            Ok(Ok(())) => {}
            Ok(Err(())) => eprintln!("{name} failed"),
            Err(trap) => eprintln!("{name} was stopped: {}", trap.root_cause()),
        }
    }
    println!("buckets: {:?}", store.buckets()?);
    Ok(store.close()?)
}
