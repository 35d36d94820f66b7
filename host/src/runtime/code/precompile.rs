//! Compiles components ahead of time, for this machine or another.

use std::fmt::Display;
use std::path::Path;

use ferrokv_protocol::{Error, ErrorCode, Result};
use target_lexicon::{Architecture, Endianness, OperatingSystem, PointerWidth, Triple};

use super::compiler::compile;
use super::plugin_file::PluginFile;
use super::recipe::{Layout, Recipe, Role};
use super::source::Source;
use super::{keep, name, wrap};
use crate::base::printable;

/// The machines that code is made for.
struct Target<'a> {
    /// What wasmtime calls them, unless they are like this one.
    triple: Option<&'a str>,
    layouts: &'static [Layout],
}

impl<'a> Target<'a> {
    fn new(triple: Option<&'a str>) -> Result<Self> {
        let Some(triple) = triple else {
            return Ok(Self { triple: None, layouts: Layout::possible_here() });
        };
        let parsed: Triple = triple.parse().map_err(|error| unknown_target(triple, error))?;
        // wasmtime would compile for these, and no host would load the code.
        if parsed.operating_system == OperatingSystem::Unknown
            || parsed.architecture == Architecture::Wasm32
        {
            let remedy = "name the device's processor and system, as in aarch64-unknown-linux-gnu";
            return Err(unknown_target(triple, remedy));
        }
        Ok(match (parsed.pointer_width(), parsed.endianness()) {
            (Ok(PointerWidth::U32), Ok(Endianness::Little)) => {
                Self { triple: Some("pulley32"), layouts: &[Layout::Interpreted] }
            }
            _ => Self { triple: Some(triple), layouts: &Layout::NATIVE },
        })
    }

    fn compile_into(&self, folder: &Path, role: Role, source: Source<'_>) -> Result<()> {
        let component = wrap::as_component(source.wasm)?;
        for &layout in self.layouts {
            let recipe = Recipe { role, layout };
            let mut config = recipe.config()?;
            if let Some(triple) = self.triple {
                config.target(triple).map_err(|error| unknown_target(triple, error))?;
            }
            let code = compile(config, &component)?;
            keep::save(folder, &name::of(recipe, source.identity), &code).map_err(|error| {
                ErrorCode::Io.because(format!("cannot write to {}: {error}", printable(folder)))
            })?;
        }
        Ok(())
    }
}

/// Compiles the engine and `plugins` into `folder`, for `target` or else for this processor.
pub(crate) fn precompile(
    plugins: &[PluginFile],
    target: Option<&str>,
    folder: &Path,
) -> Result<()> {
    let target = Target::new(target)?;
    for plugin in plugins {
        let compiled = target.compile_into(folder, plugin.role(), Source::of(plugin.wasm()));
        compiled.map_err(|error| plugin.blame(&error))?;
    }
    target.compile_into(folder, Role::Engine, Source::ENGINE)
}

fn unknown_target(triple: &str, cause: impl Display) -> Error {
    ErrorCode::InvalidArgument.because(format!("cannot compile for {triple:?}: {cause:#}"))
}
