//! Standard error, which `ferrokv up` logs and `ferrokv run` passes on.

use std::io::Write;

use anyhow::Result;
use wasip2::cli::stderr;

pub fn say(line: &str) -> Result<()> {
    let mut output = stderr::get_stderr();
    output.write_all(format!("{line}\n").as_bytes())?;
    Ok(Write::flush(&mut output)?)
}
