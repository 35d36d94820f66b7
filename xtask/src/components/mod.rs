//! Builds the engine and the plugins, each into `target/components/NAME.wasm`, and the Spin
//! apps, each into the folder `target/components/NAME`.

mod foreign;
pub mod rust;
pub mod spin;
mod text;

use std::path::PathBuf;

use anyhow::{Result, bail};

use crate::checkout;

pub const ENGINE: &str = "engine";

/// Where the component `name` is once it is built.
pub fn path(name: &str) -> PathBuf {
    checkout::target(format!("components/{name}.wasm"))
}

/// Whether `name` is among `names`, where none stands for all.
pub fn is_chosen(names: &[String], name: &str) -> bool {
    names.is_empty() || names.iter().any(|chosen| chosen == name)
}

pub fn build(names: &[String]) -> Result<()> {
    let workspaces = rust::workspaces()?;
    let handwritten = text::names()?;
    let mut known = vec![ENGINE];
    known.extend(workspaces.iter().flat_map(rust::Workspace::plugins));
    known.extend(foreign::PLUGINS.iter().map(|plugin| plugin.name));
    known.extend(handwritten.iter().map(String::as_str));
    known.extend(spin::APPS.iter().map(|app| app.name));
    if let Some(unknown) = names.iter().find(|name| !known.contains(&name.as_str())) {
        bail!("there is no component `{unknown}`; there are {}", known.join(", "));
    }

    if is_chosen(names, ENGINE) {
        rust::build_engine()?;
    }
    workspaces.iter().try_for_each(|workspace| workspace.build(names))?;
    let mut foreign = foreign::PLUGINS.iter().filter(|plugin| is_chosen(names, plugin.name));
    foreign.try_for_each(foreign::Plugin::build)?;
    let mut handwritten = handwritten.iter().filter(|name| is_chosen(names, name));
    handwritten.try_for_each(|name| text::build(name))?;
    spin::APPS.iter().filter(|app| is_chosen(names, app.name)).try_for_each(spin::App::build)
}
