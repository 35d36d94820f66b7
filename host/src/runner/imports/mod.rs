//! Everything that a plugin can import, beside the store's own interfaces.
//!
//! It uses the `state`, `activity`, `log` and `settings` of `runner`.

#[cfg(feature = "server")]
mod candidate;
mod logging;
#[cfg(feature = "server")]
mod relative;
pub(super) mod stubs;
mod variables;

use wasmtime::Engine;
use wasmtime::component::Linker;

#[cfg(feature = "server")]
pub(super) use self::candidate::CANDIDATE;
use super::settings::PluginSettings;
use super::state::State;
use crate::plugin::{add_to_linker_async, add_to_linker_on_own_thread};

/// A linker with all that the host serves.
pub(super) fn linker(
    engine: &Engine,
    settings: &PluginSettings,
) -> wasmtime::Result<Linker<State>> {
    let mut linker = Linker::new(engine);
    match settings.is_handler() {
        true => add_to_linker_async(&mut linker, State::context)?,
        false => add_to_linker_on_own_thread(&mut linker, State::context)?,
    }
    wasmtime_wasi::p2::add_to_linker_async(&mut linker)?;
    logging::add_to_linker(&mut linker)?;
    variables::add_to_linker(&mut linker)?;
    #[cfg(feature = "server")]
    {
        wasmtime_wasi_http::p2::add_only_http_to_linker_async(&mut linker)?;
        if engine.get_concurrency_support() {
            wasmtime_wasi::p3::add_to_linker(&mut linker)?;
            wasmtime_wasi_http::p3::add_to_linker(&mut linker)?;
            candidate::add_to_linker(&mut linker)?;
        }
        if settings.origin == super::settings::Origin::SpinManifest {
            relative::add_to_linker(&mut linker)?;
        }
    }
    Ok(linker)
}
