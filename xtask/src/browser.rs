//! Checks the gateway example's page in a real browser, and takes the manual's picture of it.

use std::process::Command;

use anyhow::Result;

use crate::shell::Run;
use crate::{checkout, install, native, prebuilt};

pub fn run() -> Result<()> {
    prebuilt::check()?;
    if std::env::var_os("CHROMIUM").is_none()
        && !Command::new("chromium").arg("--version").succeeds()
    {
        install::debian(&["chromium", "fonts-noto-core"])?;
    }
    native::build(&[])?;
    let mut python =
        install::python_tool_apart("python", "browser", "tests/browser/requirements.txt")?;
    python.env("FERROKV_CACHE_DIR", checkout::target("compile-cache"));
    python.arg("tests/browser/gateway.py").arg(native::program("ferrokv").get_program());
    python.arg("docs/gateway.png").run()
}
