//! Output for scripts: one JSON object a line.

use std::io::{self, Write};

use serde::Serialize;

pub fn write(out: &mut impl Write, line: &impl Serialize) -> io::Result<()> {
    serde_json::to_writer(&mut *out, line)?;
    out.write_all(b"\n")
}
