//! What `wit-bindgen c wit/kv` writes. It is committed, and `ferrokv new c` hands it out, so that a
//! plugin in C needs only a C compiler.

use std::path::Path;

use anyhow::{Result, ensure};
use wit_bindgen_core::Files;
use wit_bindgen_core::wit_parser::Resolve;

use crate::checkout;

pub const FOLDER: &str = "host/cli/src/commands/new/templates/bindings";

pub fn refresh() -> Result<()> {
    let folder = Path::new(FOLDER);
    generate()?.iter().try_for_each(|(name, contents)| checkout::write(folder.join(name), contents))
}

pub fn check() -> Result<()> {
    for (name, contents) in generate()?.iter() {
        ensure!(
            checkout::read(Path::new(FOLDER).join(name))? == contents,
            "{FOLDER}/{name} is stale; `cargo xtask c-bindings` writes it anew"
        );
    }
    Ok(())
}

fn generate() -> Result<Files> {
    let mut resolve = Resolve::new();
    let (package, _) = resolve.push_dir("wit/kv")?;
    let world = resolve.select_world(&[package], Some("plugin"))?;
    let mut files = Files::default();
    wit_bindgen_c::Opts::default().build().generate(&mut resolve, world, &mut files)?;
    Ok(files)
}
