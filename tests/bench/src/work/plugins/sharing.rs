//! A plugin's calls and watch events, beside plugins that do all that they can.

use std::path::Path;

use anyhow::{Result, ensure};
use ferrokv_workload::Plan;
use serde::{Deserialize, Serialize};

use super::plugin::{Plugin, UNDER_WAY};
use super::program::Program;
use super::service::Service;
use crate::figures::Figures;

/// Where the measured plugin runs.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub enum Place {
    /// Under `ferrokv up`.
    Host,
    /// Under `ferrokv run`, through the socket of `ferrokv up`.
    Socket,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub enum Neighbour {
    Spinner,
    Writer { keys_per_commit: u64 },
}

/// Measures the rows `put`, `load` and `get`, and then the delay of as many events as `put` has
/// commits. The neighbours and the sender of those commits run in the host.
pub fn sharing(
    plan: &Plan,
    place: Place,
    neighbours: &[Neighbour],
    directory: &Path,
) -> Result<Figures> {
    let mut service = Service::start(directory, &[])?;
    for (index, neighbour) in neighbours.iter().enumerate() {
        let part = match neighbour {
            Neighbour::Spinner => "spin".into(),
            Neighbour::Writer { keys_per_commit } => format!("write-flat-out {keys_per_commit}"),
        };
        service.add(&format!("neighbour-{index}"), Plugin::neighbour(&part)?)?;
        service.host.await_line(UNDER_WAY)?;
    }
    let mut figures = rates(&mut service, plan, place)?;
    figures.extend(delays(&mut service, plan.puts, place)?);
    for status in service.statuses()? {
        ensure!(status.errors == 0, "a plugin failed: {status:?}");
    }
    Ok(figures)
}

fn rates(service: &mut Service, plan: &Plan, place: Place) -> Result<Figures> {
    let beside = start(service, "bench", Plugin::bench(plan)?, place)?;
    let output = beside.as_ref().unwrap_or(&service.host);
    let mut figures = Figures::default();
    for row in ["put", "load", "get"] {
        figures.set(row, output.await_line(&format!("{row} per second: "))?.parse()?);
    }
    Ok(figures)
}

fn delays(service: &mut Service, commits: u64, place: Place) -> Result<Figures> {
    let receiver = Plugin::neighbour(&format!("receive {commits}"))?;
    let beside = start(service, "receiver", receiver, place)?;
    beside.as_ref().unwrap_or(&service.host).await_line(UNDER_WAY)?;
    service.add("sender", Plugin::neighbour(&format!("send {commits}"))?)?;
    let output = beside.as_ref().unwrap_or(&service.host);
    let mut figures = Figures::default();
    for span in ["from-call", "from-return"] {
        let delays_ns = output.await_line(&format!("{span}: "))?;
        for (rank, ns) in ["median", "p99", "worst"].into_iter().zip(delays_ns.split(' ')) {
            figures.set(&format!("{span}-{rank}-ms"), ns.parse::<f64>()? / 1e6);
        }
    }
    Ok(figures)
}

/// Returns the plugin's process, if it has one of its own.
fn start(
    service: &mut Service,
    name: &str,
    plugin: Plugin,
    place: Place,
) -> Result<Option<Program>> {
    match place {
        Place::Host => service.add(name, plugin).map(|()| None),
        Place::Socket => service.run_beside(&plugin).map(Some),
    }
}
