//! The quick loop for work on the engine: its native tests and those of its protocol.

use anyhow::Result;

use crate::shell::{Run, cargo};

/// Tests that run a workload again for each of its disk calls or syncs. They take minutes, where
/// all the others together take seconds.
const EXHAUSTIVE: [&str; 3] = ["power_cut_at_every_call", "failure_of_every_call", "::bite::"];

pub fn run(filter: Option<&str>) -> Result<()> {
    let mut tests = cargo();
    tests.args(["test", "--profile=quick", "--locked", "--lib"]);
    tests.args(["--package=ferrokv-engine", "--package=ferrokv-protocol", "--", "--quiet"]);
    match filter {
        Some(filter) => tests.arg(filter),
        None => tests.args(EXHAUSTIVE.iter().flat_map(|name| ["--skip", name])),
    };
    tests.run()
}
