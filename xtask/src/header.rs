//! The header of the C library, which is generated and committed.

use anyhow::{Result, ensure};

use crate::checkout;

const HEADER: &str = "host/capi/include/ferrokv.h";

pub fn refresh() -> Result<()> {
    checkout::write(HEADER, generate()?)
}

pub fn check() -> Result<()> {
    let is_fresh = checkout::read(HEADER)? == generate()?;
    ensure!(is_fresh, "{HEADER} is stale; `cargo xtask header` writes it again");
    Ok(())
}

fn generate() -> Result<Vec<u8>> {
    let config = cbindgen::Config::from_file("host/capi/cbindgen.toml");
    let builder = cbindgen::Builder::new().with_config(config.map_err(anyhow::Error::msg)?);
    let mut header = Vec::new();
    builder.with_src("host/capi/src/lib.rs").generate()?.write(&mut header);
    Ok(header)
}
