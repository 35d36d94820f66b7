//! Lengths of time as people type them.

use std::time::Duration;

use anyhow::{Result, ensure};

/// Reads a length of time that is not zero, such as `90s` or `1h 30m`.
pub fn parse_duration(text: &str) -> Result<Duration> {
    let time = humantime::parse_duration(text)?;
    ensure!(!time.is_zero(), "it must be longer than 0");
    Ok(time)
}
