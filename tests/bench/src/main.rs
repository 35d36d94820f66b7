//! Measures ferrokv beside its peers. `cargo xtask bench` builds and runs it.

mod baseline;
mod contestants;
mod figures;
mod job;
mod process;
mod report;
mod stalls;
mod suites;
mod work;

use std::fs;
use std::path::{Path, PathBuf};
use std::time::Instant;

use anyhow::{Context, Result};
use clap::Parser;
use ferrokv_tests::cluster::{Cluster, own_address};

use contestants::Contestant;
use report::{Line, Results};
use suites::{Suite, all_unless_chosen};
use work::Stage;

/// Measures ferrokv beside its peers, each job in its own process on a fresh directory
#[derive(Parser)]
#[command(name = "cargo xtask bench")]
struct Arguments {
    /// The suites to run [default: all but `backup`, `small`, `pulley`, `mirror` and `soak`;
    /// `remote` only with --etcd, and `baseline` only with --baseline]
    #[arg(long, value_delimiter = ',')]
    suites: Vec<Suite>,
    /// The contestants, in every suite. `host` runs those that have no peer [default: all that are
    /// installed]
    #[arg(long, value_delimiter = ',')]
    contestants: Vec<Contestant>,
    /// The rows of the main suite beside put and load [default: all]
    #[arg(long, value_delimiter = ',')]
    rows: Vec<Stage>,
    /// Runs only the jobs whose label has one of these texts, such as `leveled` or `queue`
    #[arg(long, value_name = "TEXT", value_delimiter = ',')]
    only: Vec<String>,
    /// Reads in a row such as `get`. More of them make a row long enough to profile [default: 0.3
    /// for each key, and at most 300,000]
    #[arg(long, value_parser = clap::value_parser!(u64).range(100..=1 << 32))]
    reads: Option<u64>,
    /// Keys in the main suite. The other suites scale with it
    #[arg(long, default_value_t = 1_000_000, value_parser = clap::value_parser!(u64).range(1000..=1 << 32))]
    keys: u64,
    /// How often each job runs [default: 3 in main, cipher, cache, scale, memory, readers, sharing,
    /// backup and pulley; 20 in baseline; 1 in the others]
    #[arg(long, value_parser = clap::value_parser!(u32).range(1..))]
    rounds: Option<u32>,
    /// How long a store must be unchanged to count as idle in the suites `space`, `devices` and `scale`
    #[arg(long, value_name = "SECONDS", default_value_t = 5)]
    idle: u64,
    /// How long the suite `soak` lasts
    #[arg(long, value_name = "MINUTES", default_value_t = 20, value_parser = clap::value_parser!(u64).range(1..=1 << 20))]
    soak: u64,
    /// A cluster for the suite `remote`, which writes under `ferrokv-bench/` [default: three
    /// members that it starts on loopback]
    #[arg(long, value_name = "URL", value_delimiter = ',')]
    etcd: Vec<String>,
    /// Another build of the `ferrokv` command, for the suite `baseline`
    #[arg(long, value_name = "PROGRAM", required_if_eq("suites", "baseline"))]
    baseline: Option<PathBuf>,
    /// Where the stores go, which decides the disk that is measured [default: target/bench]
    #[arg(long)]
    directory: Option<PathBuf>,
    /// Prints the figures as JSON, and the tables to standard error
    #[arg(long)]
    json: bool,
    /// Draws the main suite into this SVG file
    #[arg(long, value_name = "FILE")]
    chart: Option<PathBuf>,
    /// What a job's own process is to do.
    #[arg(long, hide = true)]
    job: Option<String>,
}

fn main() -> Result<()> {
    let mut arguments = Arguments::parse();
    let directory = match &arguments.directory {
        Some(directory) => directory.clone(),
        None => process::target_folder()?.join("bench"),
    };
    if let Some(job) = &arguments.job {
        let figures = work::perform(&serde_json::from_str(job)?, &directory)?;
        println!("{}", serde_json::to_string(&figures)?);
        return Ok(());
    }
    fs::create_dir_all(&directory)
        .with_context(|| format!("cannot create {}", directory.display()))?;
    arguments.contestants = installed(&arguments.contestants)?;

    let show = |text: String| if arguments.json { eprint!("{text}") } else { print!("{text}") };
    let mut results = Results::new(arguments.keys);
    show(format!("{} keys, on {}.\n", results.keys, results.hardware));
    let mut suites = all_unless_chosen(&arguments.suites);
    if arguments.suites.is_empty() {
        suites.retain(|suite| match suite {
            Suite::Backup | Suite::Small | Suite::Pulley | Suite::Mirror | Suite::Soak => false,
            Suite::Remote => !arguments.etcd.is_empty(),
            Suite::Baseline => arguments.baseline.is_some(),
            _ => true,
        });
    }
    for suite in suites {
        let rounds = arguments.rounds.unwrap_or(suite.rounds());
        let lines = match (suite, &arguments.baseline) {
            (Suite::Baseline, Some(program)) => {
                baseline::run(program, arguments.keys, rounds, &directory)?
            }
            _ => run(suite, rounds, &arguments, &directory)?,
        };
        results.suites.insert(suite, lines);
        show(report::tables::of(suite, &results));
        if let (Suite::Main, Some(path)) = (suite, &arguments.chart) {
            fs::write(path, report::chart::draw(&results))
                .with_context(|| format!("cannot write {}", path.display()))?;
        }
    }
    results.targets = report::targets::judge(&results);
    show(report::targets::table(&results.targets));
    if arguments.json {
        println!("{}", serde_json::to_string_pretty(&results)?);
    }
    Ok(())
}

/// Runs the jobs in turn, round after round, so that a slow spell of the machine hits all alike.
fn run(suite: Suite, rounds: u32, arguments: &Arguments, root: &Path) -> Result<Vec<Line>> {
    let cluster = match suite == Suite::Remote && arguments.etcd.is_empty() {
        true => {
            Some(Cluster::start(&process::built("tools/etcd/etcd")?, root, own_address(), 3, &[])?)
        }
        false => None,
    };
    let endpoints = cluster.as_ref().map_or_else(|| arguments.etcd.clone(), Cluster::endpoints);
    let jobs = |round| {
        let mut jobs = suite.jobs(arguments, &endpoints, round);
        jobs.retain(|(label, job)| {
            let is_named = arguments.only.iter().any(|text| label.contains(text));
            arguments.contestants.contains(&job.contestant)
                && (is_named || arguments.only.is_empty())
        });
        jobs
    };
    let first_round = jobs(1);
    if first_round.is_empty() {
        eprintln!("  {suite:?}: --contestants and --only leave no job");
    }
    // No job is to count the compiler's time or memory.
    for ours in Contestant::OURS {
        if first_round.iter().any(|(_, job)| job.contestant == ours) {
            let directory = tempfile::tempdir_in(root)?;
            ours.open(directory.path(), &[])?;
        }
    }
    let mut measured = vec![Vec::new(); first_round.len()];
    for round in 1..=rounds {
        for ((label, job), rounds) in jobs(round).iter().zip(&mut measured) {
            let started = Instant::now();
            rounds.push(job.spawn(root).with_context(|| format!("{suite:?}: {label}"))?);
            eprintln!("  {suite:?}, round {round}: {label} took {:.1?}", started.elapsed());
        }
    }
    let labels = first_round.into_iter().map(|(label, _)| label);
    Ok(labels.zip(measured).map(|(label, rounds)| Line::new(label, rounds)).collect())
}

/// Those that were `chosen`, which must be installed, or else all that are.
fn installed(chosen: &[Contestant]) -> Result<Vec<Contestant>> {
    let mut contestants = Vec::new();
    for contestant in all_unless_chosen(chosen) {
        match contestant.check_installed() {
            Ok(()) => contestants.push(contestant),
            Err(error) if chosen.is_empty() => {
                eprintln!("{} is left out: {error}", contestant.label());
            }
            Err(error) => return Err(error),
        }
    }
    Ok(contestants)
}
