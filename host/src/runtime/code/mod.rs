//! Native code for components: from the cache, or else from the compiler.
//!
//! It owns the cache folder, and uses `base` and the `directory` of `runtime`.

pub(crate) mod address_space;
mod cache;
#[cfg(feature = "compiler")]
mod compiler;
mod file;
#[cfg(feature = "compiler")]
mod keep;
mod name;
mod plugin_file;
#[cfg(feature = "compiler")]
mod precompile;
mod recipe;
mod separation;
mod source;
#[cfg(feature = "compiler")]
mod wrap;

use std::path::Path;

use ferrokv_protocol::Result;
use wasmtime::Engine;
use wasmtime::component::Component;

use cache::Cache;
#[cfg(all(feature = "compiler", feature = "runner"))]
pub(crate) use compiler::imports_of;
pub(crate) use plugin_file::PluginFile;
#[cfg(feature = "compiler")]
pub(crate) use precompile::precompile;
pub(crate) use recipe::{Recipe, Role};
pub(super) use separation::{Claim, claim};
use source::Source;

pub(super) fn load_engine(cache_dir: Option<&Path>) -> Result<Component> {
    let recipe = Recipe::here(Role::Engine);
    let engine = recipe.engine()?;
    #[cfg(feature = "unstable-faults")]
    if let Some(path) = std::env::var_os("FERROKV_TEST_ENGINE") {
        let wasm = std::fs::read(path).map_err(|error| {
            ferrokv_protocol::ErrorCode::Io
                .because(format!("cannot read FERROKV_TEST_ENGINE: {error}"))
        })?;
        return load(&engine, recipe, Source::of(&wasm), cache_dir);
    }
    load(&engine, recipe, Source::ENGINE, cache_dir)
}

/// `engine` must be the one that `recipe` made.
pub(crate) fn load_plugin(
    engine: &Engine,
    recipe: Recipe,
    plugin: &PluginFile,
    cache_dir: Option<&Path>,
) -> Result<Component> {
    load(engine, recipe, Source::of(plugin.wasm()), cache_dir).map_err(|error| plugin.blame(&error))
}

/// The folder that keeps compiled code, where `chosen` is the setting.
#[cfg(feature = "runner")]
pub(crate) fn cache_folder(chosen: Option<&Path>) -> Option<std::path::PathBuf> {
    Cache::new(chosen).folder
}

fn load(
    engine: &Engine,
    recipe: Recipe,
    source: Source<'_>,
    cache_dir: Option<&Path>,
) -> Result<Component> {
    let cache = Cache::new(cache_dir);
    separation::admit(&cache)?;
    let cached = cache.load(engine, &name::of(recipe, source.identity));
    #[cfg(feature = "compiler")]
    return cached.or_else(|miss| compiler::make_up_for(miss, &cache, engine, recipe, source));
    #[cfg(not(feature = "compiler"))]
    cached.map_err(refusal)
}

#[cfg(not(feature = "compiler"))]
fn refusal(miss: cache::Miss) -> ferrokv_protocol::Error {
    const PRECOMPILE: &str = "make the code with `ferrokv precompile` of the same version, and \
                              name its folder in FERROKV_CACHE_DIR or the setting `cache-dir`";
    let (cause, remedy) = match miss {
        cache::Miss::Absent(cause) | cache::Miss::BadFile(cause) => (cause, PRECOMPILE.into()),
        cache::Miss::BadFolder { cause, remedy } => (cause, remedy),
    };
    ferrokv_protocol::ErrorCode::Unsupported
        .because(format!("this build has no compiler, and {cause}; {remedy}"))
}
