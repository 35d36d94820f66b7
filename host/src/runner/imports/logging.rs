//! `wasi:logging`.

use wasmtime::StoreContextMut;
use wasmtime::component::{Linker, WasmStr};

use self::wasi::logging::logging::Level;
use crate::runner::state::State;

wasmtime::component::bindgen!({ path: "wit/existing/logging.wit" });

pub(super) fn add_to_linker(linker: &mut Linker<State>) -> wasmtime::Result<()> {
    for name in ["wasi:logging/logging@0.1.0-draft", "wasi:logging/logging"] {
        linker.instance(name)?.func_wrap("log", log)?;
    }
    Ok(())
}

/// The texts are read where they lie, since they may be as large as the plugin's memory.
fn log(
    store: StoreContextMut<'_, State>,
    (level, context, message): (Level, WasmStr, WasmStr),
) -> wasmtime::Result<()> {
    let level = match level {
        Level::Trace => tracing::Level::TRACE,
        Level::Debug => tracing::Level::DEBUG,
        Level::Info => tracing::Level::INFO,
        Level::Warn => tracing::Level::WARN,
        Level::Error | Level::Critical => tracing::Level::ERROR,
    };
    let log = &store.data().activity.log;
    log.plugin_says(level, &context.to_str(&store)?, &message.to_str(&store)?);
    Ok(())
}
