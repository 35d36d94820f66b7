//! Compiles components, with as many threads as the process can afford.

use std::num::NonZero;
use std::thread;

use ferrokv_protocol::{Error, ErrorCode, Result};
use rayon_core::ThreadPoolBuilder;
use wasmtime::component::Component;
use wasmtime::{Config, Engine};

use super::cache::{CHOOSE_ANOTHER, Cache, Miss};
#[cfg(feature = "runner")]
use super::plugin_file::PluginFile;
use super::recipe::Recipe;
use super::source::Source;
use super::{address_space, keep, name, wrap};
use crate::base::printable;

/// glibc takes 128 MiB of address space to give a thread a heap, and keeps half of that for good.
const SPACE_PER_THREAD: u64 = 256 << 20;

/// Compiles what `cache` did not have, and keeps it there if it can.
pub(super) fn make_up_for(
    miss: Miss,
    cache: &Cache,
    engine: &Engine,
    recipe: Recipe,
    source: Source<'_>,
) -> Result<Component> {
    let (Miss::Absent(cause) | Miss::BadFile(cause) | Miss::BadFolder { cause, .. }) = &miss;
    tracing::debug!("compiling, since {cause}");
    let code = compile(recipe.config()?, &wrap::as_component(source.wasm)?)?;
    let name = name::of(recipe, source.identity);
    if replenish(cache, miss, &name, &code)
        && let Ok(mapped) = cache.load(engine, &name)
    {
        return Ok(mapped);
    }
    load_fresh(engine, &code)
}

/// A component that imports what `plugin` does, and that takes only a moment to compile.
#[cfg(feature = "runner")]
pub(crate) fn imports_of(
    engine: &Engine,
    recipe: Recipe,
    plugin: &PluginFile,
) -> Result<Component> {
    let outline = || {
        let component = wrap::as_component(plugin.wasm())?;
        load_fresh(engine, &compile(recipe.config()?, wrap::up_to_last_import(&component))?)
    };
    outline().map_err(|error| plugin.blame(&error))
}

/// `code` must come straight from [`compile`].
fn load_fresh(engine: &Engine, code: &[u8]) -> Result<Component> {
    // SAFETY: wasmtime has just made these bytes.
    #[expect(unsafe_code, reason = "loads precompiled code")]
    unsafe { Component::deserialize(engine, code) }.map_err(|error| {
        ErrorCode::Other.because(format!("cannot load the compiled code: {error:#}"))
    })
}

/// Returns whether the cache now has `code`, and warns of whatever was amiss.
fn replenish(cache: &Cache, miss: Miss, name: &str, code: &[u8]) -> bool {
    let give_up = |cause: &str, remedy: &str| {
        cache.warn(&format!("{cause}, so each start compiles anew; {remedy}"));
        false
    };
    if let Miss::BadFolder { cause, remedy } = &miss {
        return give_up(cause, remedy);
    }
    let Some(folder) = &cache.folder else { return false };
    if let Err(error) = keep::in_cache(folder, name, code) {
        let cause = format!("cannot keep compiled code in {}: {error}", printable(folder));
        return give_up(&cause, &format!("put that right, or {CHOOSE_ANOTHER}"));
    }
    if let Miss::BadFile(cause) = miss {
        cache.warn(&format!("{cause}; it was compiled again and replaced"));
    }
    true
}

/// wasmtime would use rayon's global pool, which panics if a thread cannot start, and never ends.
pub(super) fn compile(mut config: Config, wasm: &[u8]) -> Result<Vec<u8>> {
    let mut compile = |is_parallel| {
        let engine = Engine::new(config.parallel_compilation(is_parallel));
        engine.and_then(|engine| engine.precompile_component(wasm)).map_err(cannot_compile)
    };
    let cores = thread::available_parallelism().map_or(1, NonZero::get);
    let threads = cores.min((address_space::spare() / SPACE_PER_THREAD) as usize);
    if threads < 2 {
        return compile(false);
    }
    let mut started = Vec::new();
    let pool = ThreadPoolBuilder::new().num_threads(threads).spawn_handler(|member| {
        started.push(thread::Builder::new().name("ferrokv-compile".into()).spawn(|| member.run())?);
        Ok(())
    });
    let compiled = pool.build().map(|pool| pool.install(|| compile(true)));
    // Under a limit on threads, the store's own can start only once these have gone.
    started.into_iter().for_each(|thread| drop(thread.join()));
    compiled.unwrap_or_else(|error| {
        tracing::debug!("compiling on one thread: {error}");
        compile(false)
    })
}

fn cannot_compile(error: wasmtime::Error) -> Error {
    ErrorCode::InvalidArgument.because(format!("cannot compile the component: {error:#}"))
}
