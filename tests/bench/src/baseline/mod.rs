//! The suite `baseline`: this build's `ferrokv` command against another build of it.
//!
//! The two take short turns at the same work, so that a slow spell of the machine hits both alike.
//! Each round has new processes and new stores, so that the luck of one does not decide the result.

mod build;
mod host;
mod rows;

use std::fs::File;
use std::path::Path;
use std::time::Instant;

use anyhow::{Context, Result};
use ferrokv_workload::Plan;

use crate::figures::{Figures, median};
use crate::process::built;
use crate::report::Line;
use build::{Build, STARTS};
use host::Host;

pub const THIS_BUILD: &str = "this build";
pub const BASELINE: &str = "baseline";

/// How often each build starts for each command in a round.
const STARTS_PER_ROUND: usize = 20;

/// Returns a line for each build, in which rounds with the same index were measured together.
pub fn run(baseline: &Path, keys: u64, rounds: u32, root: &Path) -> Result<Vec<Line>> {
    let this = Build::warm_up(&built("release/ferrokv")?, root).context(THIS_BUILD)?;
    let other = Build::warm_up(baseline, root).context(BASELINE)?;
    let mut builds = [(THIS_BUILD, this, Vec::new()), (BASELINE, other, Vec::new())];
    for round in 1..=rounds {
        let started = Instant::now();
        let measured = run_round([&builds[0].1, &builds[1].1], keys, root)?;
        for ((_, _, rounds), figures) in builds.iter_mut().zip(measured) {
            rounds.push(figures);
        }
        // Whatever comes of being first falls to each build in turn.
        builds.reverse();
        eprintln!("  Baseline, round {round} took {:.1?}", started.elapsed());
    }
    Ok(builds.map(|(label, _, rounds)| Line::new(label.into(), rounds)).into())
}

fn run_round(builds: [&Build; 2], keys: u64, root: &Path) -> Result<[Figures; 2]> {
    builds.into_iter().try_for_each(Build::copy_program)?;
    // No round is to pay for writing back what the one before it left.
    rustix::fs::syncfs(File::open(root)?)?;
    let mut figures = [Figures::default(), Figures::default()];

    let stores = [builds[0].new_store(root)?, builds[1].new_store(root)?];
    for start in STARTS {
        let times_ms = take_turns(0..STARTS_PER_ROUND, |side, _| {
            builds[side].time_ms(&start, stores[side].path())
        })?;
        for (figures, times_ms) in figures.iter_mut().zip(times_ms) {
            figures.set(start.figure, median(times_ms));
        }
    }

    let mut hosts = [Host::start(builds[0], root)?, Host::start(builds[1], root)?];
    for (name, turns) in rows::in_turns(Plan::new(keys / 4)) {
        let measures = take_turns(&turns, |side, turn| hosts[side].run(turn))?;
        for (figures, measures) in figures.iter_mut().zip(measures) {
            let elapsed_ns: u64 = measures.iter().map(|turn| turn.elapsed_ns).sum();
            let operations: u64 = measures.iter().map(|turn| turn.operations).sum();
            figures.set(&format!("{name}-us"), elapsed_ns as f64 / 1e3 / operations as f64);
            let turns_us = measures.iter().map(|turn| 1e6 / turn.rate()).collect();
            figures.set(&format!("{name}-median-turn-us"), median(turns_us));
        }
    }
    Ok(figures)
}

/// Has the sides 0 and 1 do each of `turns`, in the order 0 1, 1 0, 0 1, which cancels a steady drift.
fn take_turns<Turn: Copy, T>(
    turns: impl IntoIterator<Item = Turn>,
    mut work: impl FnMut(usize, Turn) -> Result<T>,
) -> Result<[Vec<T>; 2]> {
    let (mut results, mut order) = ([Vec::new(), Vec::new()], [0, 1]);
    for turn in turns {
        for side in order {
            results[side].push(work(side, turn)?);
        }
        order.reverse();
    }
    Ok(results)
}
